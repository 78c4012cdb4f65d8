"""Writing the acceptance chart of a case to files."""

from pathlib import Path
from typing import TYPE_CHECKING

from jaxrel.cli.messages import tell, writing
from jaxrel.cli.outputs import check_output
from jaxrel.core.errors import ModelError
from jaxrel.tables.files import write_bytes, write_text

if TYPE_CHECKING:
    from jaxrel.cases.case import Case
    from jaxrel.cases.run import CaseResult

_FORMATS = (".csv", ".png", ".svg", ".pdf")


def check_chart_path(path: Path, case: "Case", report: Path | None) -> None:
    if case.chart is None:
        raise ModelError(f"{case.files[0]}: chart: this table is missing, and --chart needs it. Add it, with lengths.")
    is_suitable = path.suffix.lower() in _FORMATS and not (report and path.resolve() == report.resolve())
    check_output(path, "chart", case.files, is_suitable=is_suitable, endings=", ".join(_FORMATS))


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
