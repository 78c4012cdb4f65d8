"""`jaxrel fit growth`."""

import math
import re
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxrel.cases.document import about
from jaxrel.cli.fit.common import (
    DecimalMark,
    Json,
    Missing,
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
from jaxrel.core.errors import ModelError, held_warnings, one_of, warn


def _tabulated(path: Path, given: list[str], sized: Any, decimal: Any) -> tuple[Any, str]:
    """The geometry in a table of K, and the account of that. `sized` heads the specimens' sizes."""
    from jaxrel.fracture.tabulated import TabulatedGeometry
    from jaxrel.tables.columns import K_TABLE, read_curve
    from jaxrel.tables.headings import require_alike

    keys = {"k": "column", **{role: f"{role}_column" for role in ("size", "length", "y")}}
    names = {}
    for role, _, name in (text.partition("=") for text in given):
        names[keys[one_of("k_column", role, (*keys,))]] = name

    def as_option(message: object) -> str:
        return re.sub(r"\b(?:(size|length|y)_)?column = ", lambda key: f"--k-column {key[1] or 'k'}=", str(message))

    with about(path), held_warnings() as doubts:
        try:
            found = read_curve(path, K_TABLE, sheet=None, decimal=decimal, **names)
        except ModelError as error:
            raise ModelError(as_option(error)) from None
        require_alike([sized, found.headings["sizes"]])
        geometry = TabulatedGeometry(**found.values)
    for doubt in doubts:
        warn(f"{path.name}: {as_option(doubt)}")
    return geometry, found.account


def _geometry(kind: str | None, width: float | None, y: float | None) -> Any:
    from jaxrel.cases.kinds import KINDS
    from jaxrel.fracture.geometry import Geometry

    kinds = KINDS[Geometry]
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
    k_column: Annotated[
        list[str] | None,
        typer.Option(metavar="ROLE=NAME", help="A column of that table: size, length, k or y. May be repeated."),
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
    missing: Missing = None,
    sheet: Sheet = None,
    decimal: DecimalMark = None,
    plot: PlotFile = None,
    json: Json = False,
) -> None:
    """Fit Paris' law, with its scatter, to crack size against cycles for many specimens."""
    from jaxrel.report.progress import progress_bar
    from jaxrel.tables.specimens import read_specimens

    reading: dict[str, Any] = {"size": size, "cycles": cycles, "specimen": specimen, "sheet": sheet, "decimal": decimal}
    reading["missing"] = missing or ()
    left_out = {"even": "even", "none": None}.get(check.lower(), [name.strip() for name in check.split(",")])
    options: dict[str, Any] = {"check": left_out, "key": seed, "draws": draws, "warmup": warmup}
    with fitting(path, plot, decimal) as warned:
        if k_table is not None:
            check_plot(plot, k_table)
            if (geometry, width, y) != (None, None, None):
                raise ModelError("Give --k-table alone, with no --geometry, --width or --y.")
        elif k_column:
            raise ModelError("--k-column: goes with --k-table.")
        stress = _stress_range(stress_range)
        with of_table(path):
            table = read_specimens(path, stress=stress_range if stress is None else None, **reading)
            if stress is not None and table.stress_ranges is not None:
                raise ModelError("is a number, but the table has a column of them. Leave it out.", "stress_range")
        from jaxrel.updating.fit_growth import fit_growth

        if k_table is None:
            options["geometry"], read = _geometry(geometry, width, y), [table.account]
        else:
            options["geometry"], account = _tabulated(k_table, k_column or [], table.sized, decimal)
            read = [table.account, account]
        options["stress_range"] = table.stress_ranges if stress is None else stress
        options["progress"] = progress_bar() if sys.stderr.isatty() else _tell_of_start
        with of_table(path):
            fit = fit_growth(table.sizes, table.cycles, specimens=table.specimens, **options)
        print_fit(fit, f"Fit to {table.described} in {path.name}", read, json, warned, _growth_figures(fit))
        write_plot(fit, plot)
