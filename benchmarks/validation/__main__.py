"""Compute sections of docs/reference/validation.md again. The others are left as they are."""

import argparse
import functools
import inspect
from pathlib import Path

from benchmarks import pages
from benchmarks.validation import cracks, inspections, loads, public_data
from benchmarks.validation.rows import HEADINGS

PAGE = "reference/validation.md"
SECTIONS = {
    "riser": cracks.riser,
    "north-atlantic": public_data.north_atlantic,
    "surface-crack": cracks.surface_crack,
    "panel": cracks.panel,
    "noise": cracks.noise,
    "cycles": loads.cycles,
    "crossings": loads.crossings,
    "worn-threshold": loads.worn_threshold,
    "nothing-found": inspections.nothing_found,
    "inspected-plate": inspections.inspected_plate,
    "inspected-panel": inspections.inspected_panel,
}


def title(name: str) -> str:
    return name.replace("-", " ").capitalize().replace("atlantic", "Atlantic")


def regenerate(name: str, data: Path | None) -> None:
    rows = functools.partial(SECTIONS[name], data) if name == "north-atlantic" else SECTIONS[name]
    table = pages.table(HEADINGS, (row.cells() for row in rows()))
    texts = pages.sections_of(PAGE) | {title(name): f"{inspect.getdoc(SECTIONS[name])}\n\n{table}"}
    missing = "Not computed yet."
    pages.rewrite(
        PAGE, "make validation", [f"## {head}\n\n{texts.get(head, missing)}" for head in map(title, SECTIONS)]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"by default, all: {', '.join(SECTIONS)}")
    parser.add_argument("--data", type=Path, help="the folder of the scatter diagram")
    arguments = parser.parse_args()
    possible = [name for name in SECTIONS if arguments.data or name != "north-atlantic"]
    for name in set(arguments.sections) - set(possible):
        parser.error(f"{name} needs --data." if name in SECTIONS else f"{name} is none of {', '.join(SECTIONS)}.")
    for name in arguments.sections or possible:
        regenerate(name, arguments.data)
