"""The jaxrel command. JAX is imported only once there is a readable case to work on."""

import gc
import io
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxrel import __version__
from jaxrel.cases.document import read_document
from jaxrel.cli import batching, cache, counting
from jaxrel.cli.charts import check_chart_path, write_chart
from jaxrel.cli.examples import shipped_names, write_example
from jaxrel.cli.fit import distribution, growth, inspection
from jaxrel.cli.messages import INTERRUPTED, messages, tell, writing
from jaxrel.cli.outputs import check_output
from jaxrel.core.errors import printable
from jaxrel.tables.files import write_text

if TYPE_CHECKING:
    from jaxrel.cases.case import Case

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
_fit = typer.Typer(no_args_is_help=True, rich_markup_mode=None, help="Fit a model to test results.")
for _command in (distribution.distribution, inspection.pod, inspection.sizing, growth.growth):
    _fit.command()(_command)
app.add_typer(_fit, name="fit")
CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="A case file, in TOML.", readable=False)]


def _load(path: Path) -> "Case":
    document = read_document(path)
    from jaxrel.cases.load import build_case

    return build_case(document, path)


def _check_report_path(report: Path, inputs: tuple[Path, ...]) -> None:
    with writing(report):
        is_users_data = report.is_file() and report.suffix.lower() in (".toml", ".csv")
    check_output(report, "report", inputs, is_suitable=not is_users_data, endings=".html")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jaxrel {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Reliability of structures that crack under random loads.

    The exit status is 0 for an answer, 1 for a failed analysis, and 2 for bad input.

    Compiled programs are kept in your cache folder. Set JAXREL_CACHE to another folder, or to off.
    """


@app.command()
def run(
    path: CaseFile,
    json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a report.", readable=False)
    ] = None,
    chart: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="Write the acceptance chart: .csv, .png, .svg or .pdf. May be repeated.",
            readable=False,
        ),
    ] = None,
) -> None:
    """Assess a case, and find its acceptable flaw."""
    with messages(path):
        case = _load(path)
        if report is not None:
            _check_report_path(report, case.files)
        for file in chart or ():
            check_chart_path(file, case, report)
        from jaxrel.cases.as_json import as_json
        from jaxrel.cli.running import interruptibly, run_and_show

        result = interruptibly(lambda: run_and_show(case, on_standard_error=json))
        if json:
            print(as_json(result), flush=True)
        for file in chart or ():
            write_chart(file, result)
        if report is not None:
            from jaxrel.report.page import render

            tell("Drawing the report...")
            page = interruptibly(lambda: render(result))
            with writing(report):
                write_text(report, page)
            tell(f"Wrote {report}")


app.command()(batching.batch)


@app.command()
def check(path: CaseFile) -> None:
    """Validate a case, and show how it was understood."""
    with messages(path):
        case = _load(path)
        from jaxrel.cases.summary import case_text

        print(case_text(case))


app.command()(counting.rainflow)


@app.command()
def schema() -> None:
    """Print the JSON Schema of case files, for an editor."""
    from jaxrel.cases.json_schema import schema_text

    with messages(Path("schema")):
        print(schema_text())


@app.command(epilog="\b\nThe shipped cases:\n  " + "\n  ".join(shipped_names()))
def init(name: Annotated[str, typer.Argument(metavar="NAME", help="The case is written to NAME.toml.")]) -> None:
    """Write a case that runs as it is: the shipped one of that name, or else a commented example."""
    path = Path(name if name.lower().endswith(".toml") else f"{name}.toml")
    with messages(path), writing(path):
        written = ", ".join(map(str, write_example(path)))
    print(printable(f"Wrote {written}. Edit it, and then: jaxrel run {path} --report {path.with_suffix('.html')}"))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every console can show Δ or √
    cache.turn_on()
    gc.set_threshold(200_000, 20, 20)  # importing and tracing make millions of objects, and little garbage
    try:
        app(prog_name="jaxrel")
    except SystemExit as stop:
        if stop.code == INTERRUPTED:  # Python would wait for any thread that is still compiling
            sys.stdout.flush()
            os._exit(INTERRUPTED)
        gc.freeze()  # or Python would search them all once more on its way out
        raise
