"""What the fitting commands share: options, messages, and the writing of results and plots."""

import contextlib
import io
import json
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxrel.cases.document import about
from jaxrel.cli.messages import messages, tell, writing
from jaxrel.cli.outputs import check_output
from jaxrel.core.errors import ModelError, ReliabilityWarning, one_of, printable
from jaxrel.tables.files import write_bytes

TableFile = Annotated[Path, typer.Argument(metavar="TABLE", help="A table: text, xlsx or .npy.", readable=False)]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]
DecimalMark = Annotated[
    str | None, typer.Option(metavar="point|comma", help="The decimal mark, where the table leaves it in doubt.")
]
Missing = Annotated[
    list[float] | None,
    typer.Option(metavar="X", help="A number that stands for no value, such as -999. May be repeated."),
]
Count = Annotated[str | None, typer.Option(metavar="NAME", help="A column that says how often each row was observed.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
PlotFile = Annotated[
    Path | None, typer.Option(metavar="FILE.png", help="Also write a plot, as .png, .svg or .pdf.", readable=False)
]
Scale = Annotated[str, typer.Option(metavar="log|linear", help="Whether the size enters by its logarithm.")]
_OPTIONS = {"distribution", "shift", "shape", "threshold", "noise", "saturation", "scale", "link", "signal_scale"}
_OPTIONS |= {"geometry", "width", "y", "check", "stress_range", "draws", "warmup", "missing"}


def check_plot(plot: Path | None, table: Path) -> None:
    if plot is not None:
        is_image = plot.suffix.lower() in (".png", ".svg", ".pdf")
        check_output(plot, "plot", [table], is_suitable=is_image, endings=".png, .svg or .pdf", whose="the table")


def write_plot(result: Any, plot: Path | None) -> None:
    """All the charts of `result`, one under the other."""
    if plot is None:
        return
    from matplotlib.figure import Figure

    from jaxrel.report.plots import charts_of

    charts, image = charts_of(result), io.BytesIO()
    figure = Figure(figsize=(7.5, 4.2 * len(charts)), layout="constrained")
    for place, draw in enumerate(charts.values(), 1):
        draw(figure.add_subplot(len(charts), 1, place))
    figure.savefig(image, format=plot.suffix.lower()[1:], dpi=130)
    with writing(plot):
        write_bytes(plot, image.getvalue())
    tell(f"Wrote {plot}")


@contextlib.contextmanager
def fitting(path: Path, plot: Path | None, decimal: str | None) -> Iterator[list[Any]]:
    """The context of a fitting command. It gives a list of the warnings so far, and names any option at fault."""
    with messages(path):
        check_plot(plot, path)
        warned: list[Any] = []
        show = warnings.showwarning

        def note(message: Any, category: Any, *rest: Any, **more: Any) -> None:
            warned.extend([str(message)] * issubclass(category, ReliabilityWarning))
            show(message, category, *rest, **more)

        warnings.showwarning = note
        try:
            if decimal is not None:
                one_of("decimal", decimal, ("point", "comma"))
            yield warned
        except ModelError as error:
            if error.key in {*_OPTIONS, "decimal"}:
                raise ModelError(f"--{error.key.replace('_', '-')}: {error.problem}") from None
            raise


@contextlib.contextmanager
def of_table(path: Path) -> Iterator[None]:
    """As `about`, for an error that is not an option's."""
    try:
        yield
    except ModelError as error:
        if error.key in _OPTIONS:
            raise
        with about(path):
            raise


def print_fit(
    fit: Any, title: str, read: list[str], as_json: bool, warned: list[Any], figures: dict[str, Any], more: str = ""
) -> None:
    """Print a fit as text or as JSON. `read` has a line for each table, which says what was read from it."""
    if as_json:
        from jaxrel.cases.as_json import plain_json  # it loads JAX, which the command's --help does without

        document = figures | {"converged": fit.converged, "lines": fit.lines, "tables": read, "warnings": warned}
        print(json.dumps(plain_json(document), allow_nan=False))
    else:
        tables = re.sub(r"^.*\n", "", repr(fit)).removesuffix(fit.lines).rstrip()
        print(printable("\n\n".join(filter(None, ["\nRead ".join([title, *read]), tables, more, fit.lines]))))


def fields_of(fit: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(fit, name) for name in names}
