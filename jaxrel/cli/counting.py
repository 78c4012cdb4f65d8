"""`jaxrel rainflow`. No JAX is imported."""

import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxrel.cases.document import about
from jaxrel.cli.fit.common import DecimalMark, Missing, Sheet
from jaxrel.cli.messages import messages
from jaxrel.core.errors import ModelError, printable, warn

if TYPE_CHECKING:
    from jaxrel.loads.rainflow import Rainflow
    from jaxrel.tables.record import Record


def rainflow(
    path: Annotated[Path, typer.Argument(metavar="TABLE", help="A record: text, xlsx or .npy.", readable=False)],
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="The column to count, by heading or by number from 1.")
    ] = None,
    time_column: Annotated[str | None, typer.Option(metavar="NAME", help="The column of times, likewise.")] = None,
    missing: Missing = None,
    sheet: Sheet = None,
    gate: Annotated[float, typer.Option(metavar="RANGE", help="Leave out cycles with a smaller range.")] = 0.0,
    residue: Annotated[
        str, typer.Option(metavar="half|repeat", help="Count open ranges as half cycles, or close them by repetition.")
    ] = "half",
    bins: Annotated[int, typer.Option(metavar="N", min=1, max=1000, help="The most classes in the histogram.")] = 20,
    decimal: DecimalMark = None,
    json: Annotated[bool, typer.Option("--json", help="Print every cycle as JSON.")] = False,
) -> None:
    """Count the cycles of a record by ASTM E1049, and show their histogram."""
    from jaxrel.loads.rainflow import count_chunks, least_range, repeats
    from jaxrel.tables.missing import as_codes
    from jaxrel.tables.notation import mark_of
    from jaxrel.tables.record import open_record

    options: dict[str, Any] = {"gate": gate, "residue": residue}
    reading: dict[str, Any] = {"sheet": sheet, "column": column, "time_column": time_column, "decimal": decimal}
    with messages(path):
        try:  # before the table is opened, so that the table is not blamed
            least_range(gate)
            repeats(residue)
            mark_of(reading["decimal"])
            codes = as_codes(missing or ())
        except ModelError as error:
            raise ModelError(f"--{error}") from None
        with about(path), open_record(path, missing=codes, **reading) as record:
            parts = count_chunks(record.chunks(), **options)
            pieces = as_json(list(parts), record) if json else [printable(as_text(parts, record, path, bins)), "\n"]
        for doubt in record.doubts:
            warn(doubt)
        sys.stdout.writelines(pieces)


def as_json(parts: list["Rainflow"], record: "Record") -> Iterator[str]:
    """In pieces, since there may be millions of cycles."""
    kept = [part for part in parts if len(part.counts)]
    about = {
        "column": record.heading.name or record.heading.place + 1,
        "samples": record.samples,
        "duration_seconds": record.seconds,
        "tables": [record.account],
        "warnings": record.doubts,
    }
    yield json.dumps(about).removesuffix("}")
    for name in ("ranges", "means", "counts"):
        yield f', "{name}": ['
        for number, part in enumerate(kept):
            yield ", " * (number > 0) + json.dumps(getattr(part, name).tolist(), allow_nan=False)[1:-1]
        yield "]"
    yield "}\n"


def _duration(seconds: float) -> str:
    units = (("days", 86_400), ("h", 3600), ("min", 60))
    longer = next((f" ({seconds / size:.4g} {unit})" for unit, size in units if seconds >= 2 * size), "")
    return f"{seconds:,.10g} s{longer}"


def as_text(parts: Iterable["Rainflow"], record: "Record", path: Path, bins: int) -> str:
    from jaxrel.loads.rainflow_tally import Tally

    tally = Tally()
    for part in parts:
        tally.add(part.ranges, part.counts)
    duration = f"unknown: {record.why_no_duration}" if record.seconds is None else _duration(record.seconds)
    return (
        f"Rainflow count of {record.heading} in {path.name}\nRead {record.account}\n\n"
        f"  samples           {record.samples:,}\n  duration          {duration}\n{tally.text(bins)}"
    )
