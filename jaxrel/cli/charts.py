"""Writing the acceptance chart of a case to files."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from jaxrel.cli.messages import tell, writing
from jaxrel.core.errors import ModelError
from jaxrel.tables.files import write_bytes, write_text

if TYPE_CHECKING:
    from jaxrel.cases.case import Case
    from jaxrel.cases.run import CaseResult

_FORMATS = (".csv", ".png", ".svg", ".pdf")


def check_chart_path(path: Path, case: "Case", report: Path | None) -> None:
    """Refuse before the work, not after it."""
    if case.chart is None:
        raise ModelError(f"{case.files[0]}: chart: this table is missing, and --chart needs it. Add it, with lengths.")
    with writing(path):
        if path.exists() and any(path.samefile(source) for source in case.files):
            raise ModelError(f"{path}: is an input of the case, and the chart would overwrite it. Choose another name.")
        if path.is_dir() or path.suffix.lower() not in _FORMATS or (report and path.resolve() == report.resolve()):
            raise ModelError(
                f"{path}: is not a place for a chart. Give a file name that ends in {', '.join(_FORMATS)}."
            )
        if not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise ModelError(f"{path}: cannot be written: its folder is missing or read-only.")


def write_chart(path: Path, result: "CaseResult") -> None:
    assert result.chart is not None
    with writing(path):
        if path.suffix.lower() == ".csv":
            write_text(path, result.chart.csv(result.case.units.length))
        else:
            from jaxrel.report.page import picture
            from jaxrel.report.plots import charts_of

            write_bytes(path, picture(charts_of(result)["chart"], 4.5, path.suffix.lower()[1:]))
    tell(f"Wrote {path}")
