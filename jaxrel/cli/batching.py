"""`jaxrel batch`. JAX is imported only once there is a readable case, and a table of a size that can be run."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxrel.cases.document import about, read_document
from jaxrel.cli.fit.common import DecimalMark, Sheet
from jaxrel.cli.messages import FAILED_ANALYSIS, INTERRUPTED, messages, tell
from jaxrel.report.progress import progress_bar


def batch(
    path: Annotated[Path, typer.Argument(metavar="CASE", help="A case file, in TOML.", readable=False)],
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="A row for each weld: CSV or xlsx.", readable=False)],
    out: Annotated[Path, typer.Option(metavar="FILE.csv", help="The table, with the results.", readable=False)],
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1024, help="Run on a local Dask cluster of N processes.")
    ] = None,
    sheet: Sheet = None,
    decimal: DecimalMark = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a report, with the dig list.", readable=False)
    ] = None,
    join: Annotated[
        str | None,
        typer.Option(metavar="RULE", help="Join flaws that interact: bs7910, bs7910-proposed, asme-xi or api579."),
    ] = None,
    position: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="For --join: where the middle of each flaw lies.")
    ] = None,
    within: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="For --join: the weld of each flaw, if there are several.")
    ] = None,
) -> None:
    """Assess a case for each row of a table, whose columns are paths such as cycles.scale.

    Other columns are carried through. If it is stopped, the same command resumes.
    """
    from jaxrel.tables.listing import refuse_long

    options: dict[str, Any] = {"sheet": sheet, "decimal": decimal, "scheduler": scheduler, "workers": workers}
    options |= {"report": report, "join": join, "position": position, "within": within}
    with messages(path):
        read_document(path)
        with about(table):
            refuse_long(table)
        from jaxrel.batch.run import run_batch

        try:
            result = run_batch(path, table, out=out, progress=progress_bar("Assessing", "rows"), **options)
        except KeyboardInterrupt:
            tell("\nStopped. The same command will resume.")
            raise typer.Exit(INTERRUPTED) from None
        print(result)
        tell(f"Wrote {out}" + f" and {report}" * (report is not None))
    if not result.converged:
        raise typer.Exit(FAILED_ANALYSIS)
