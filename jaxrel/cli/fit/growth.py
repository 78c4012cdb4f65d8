"""`jaxrel fit growth`."""

import math
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxrel.cases.document import about
from jaxrel.cli.fit.common import (
    DecimalMark,
    Json,
    PlotFile,
    Sheet,
    TableFile,
    check_plot,
    fields_of,
    fitting,
    of_table,
    print_fit,
    write_plot,
)
from jaxrel.cli.messages import tell
from jaxrel.core.errors import ModelError, one_of


def _geometry(kind: str | None, width: float | None, y: float | None, table: Path | None, decimal: Any) -> Any:
    from jaxrel.cases.kinds import COLUMNS, KINDS
    from jaxrel.fracture.geometry import Geometry
    from jaxrel.tables.columns import read_headed

    kinds = KINDS[Geometry]
    if table is not None:
        if (kind, width, y) != (None, None, None):
            raise ModelError("Give --k-table alone, with no --geometry, --width or --y.")
        with about(table):
            found = read_headed(table, COLUMNS[kinds["table"]], decimal=decimal)
            return kinds["table"](**{name: values for name, (_, values) in found.items()})
    kind = one_of("geometry", kind or "constant", ("constant", "centre-crack", "edge-crack"))
    if (kind == "constant") != (width is None):
        raise ModelError("goes with --geometry centre-crack or edge-crack, and they need it.", "width")
    if y is not None and kind != "constant":
        raise ModelError("is only for --geometry constant.", "y")
    return kinds[kind](1.0 if y is None else y) if width is None else kinds[kind](width)


def _stress_range(text: str | None) -> float | None:
    """The number, if it is one and not the name of a column."""
    try:
        number = float(text or "")
    except ValueError:
        return None
    if not 0 < number < math.inf:
        raise ModelError(f"must be positive and finite, but is {number:g}.", "stress_range")
    return number


def _tell_of_start(done: int, total: int) -> None:
    if done == 0:
        tell("Sampling...")


def _growth_figures(fit: Any) -> dict[str, Any]:
    check, (r_hat, size) = fit.check, fit.chains.worst()
    scores = "specimens", "lives", "medians", "inside", "life_ratio", "predicted_scatter", "measured_scatter"
    return {name: figures[0] for name, figures in fit.summary().items()} | {
        "intervals": {name: figures[1:] for name, figures in fit.summary().items()},
        "specimens": fit.specimens,
        "constants": fit.constants,
        "check": None if check is None else fields_of(check, *scores),
        "r_hat": r_hat,
        "effective_size": size,
        "divergences": fit.chains.divergences,
    }


def growth(
    path: TableFile,
    stress_range: Annotated[
        str | None, typer.Option(metavar="X|NAME", help="That of the tests, or in a long table its column.")
    ] = None,
    geometry: Annotated[
        str | None, typer.Option(metavar="KIND", help="constant (the default), centre-crack or edge-crack.")
    ] = None,
    width: Annotated[float | None, typer.Option(metavar="X", help="Of a plate with a centre or edge crack.")] = None,
    y: Annotated[float | None, typer.Option(metavar="X", help="The constant geometry factor; by default 1.")] = None,
    k_table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="K per unit of stress or load, against size.", readable=False)
    ] = None,
    size: Annotated[str | None, typer.Option(metavar="NAME", help="The sizes, by heading or number.")] = None,
    cycles: Annotated[str | None, typer.Option(metavar="NAME", help="The cycles, likewise.")] = None,
    specimen: Annotated[str | None, typer.Option(metavar="NAME", help="The names, in a long table.")] = None,
    check: Annotated[
        str, typer.Option(metavar="even|none|A,B", help="The specimens that a second fit leaves out and predicts.")
    ] = "even",
    draws: Annotated[int, typer.Option(metavar="N", help="For each of four chains.")] = 1000,
    warmup: Annotated[int, typer.Option(metavar="N", help="The steps before those.")] = 500,
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=2**63, help="Of the chains.")] = 0,
    sheet: Sheet = None,
    decimal: DecimalMark = None,
    plot: PlotFile = None,
    json: Json = False,
) -> None:
    """Fit Paris' law, with its scatter, to crack size against cycles for many specimens."""
    from jaxrel.report.progress import progress_bar
    from jaxrel.tables.specimens import read_specimens

    reading: dict[str, Any] = {"size": size, "cycles": cycles, "specimen": specimen, "sheet": sheet, "decimal": decimal}
    left_out = {"even": "even", "none": None}.get(check.lower(), [name.strip() for name in check.split(",")])
    options: dict[str, Any] = {"check": left_out, "key": seed, "draws": draws, "warmup": warmup}
    with fitting(path, plot, decimal) as heard:
        if k_table is not None:
            check_plot(plot, k_table)
        stress = _stress_range(stress_range)
        with of_table(path):
            table = read_specimens(path, stress=stress_range if stress is None else None, **reading)
            if stress is not None and table.stress_ranges is not None:
                raise ModelError("is a number, but the table has a column of them. Leave it out.", "stress_range")
        from jaxrel.updating.fit_growth import fit_growth

        options["geometry"] = _geometry(geometry, width, y, k_table, decimal)
        options["stress_range"] = table.stress_ranges if stress is None else stress
        options["progress"] = progress_bar() if sys.stderr.isatty() else _tell_of_start
        with of_table(path):
            fit = fit_growth(table.sizes, table.cycles, specimens=table.specimens, **options)
        print_fit(fit, f"Fit to {table.described} in {path.name}", json, heard, _growth_figures(fit))
        write_plot(fit, plot)
