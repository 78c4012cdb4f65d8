"""From `[structure]` to a `Structure`. Each hot spot is the case's component, with its own values in place of some."""

import dataclasses
import itertools
from pathlib import Path
from typing import Any

from jaxrel.assessment.model.component import Component
from jaxrel.cases.case import Tables
from jaxrel.cases.codes import flattened
from jaxrel.cases.document import about
from jaxrel.cases.paths import Paths
from jaxrel.cases.schema import Reader, under
from jaxrel.cases.variations import Rereader, Variations
from jaxrel.core.errors import ModelError, quoted, warn
from jaxrel.structure.structure import MOST_HOT_SPOTS, Structure
from jaxrel.tables.cells import tidy
from jaxrel.tables.headings import Heading
from jaxrel.tables.listing import open_listing, refuse_long, survey
from jaxrel.tables.reader import account

_NAMES = ("name", "hot spot", "hot_spot", "hotspot", "id")  # of the column that has them
_CHANCE = "collapse"


def _merged(common: Any, own: Any) -> Any:
    """A hot spot's own keys over the common ones. A table that names its kind or distribution replaces the whole."""
    if not isinstance(common, dict) or not isinstance(own, dict) or {"kind", "distribution"} & own.keys():
        return own
    return common | {key: _merged(common.get(key), value) for key, value in own.items()}


def _from_file(
    name: str, document: dict[str, Any], reader: Reader, build: Any
) -> tuple[dict[str, Any], dict[Any, Any]]:
    """The component of each hot spot in a table, and any chances of collapse, by name."""
    path, paths = reader.folder / name.replace("\\", "/"), Paths({"component": document["component"]}, ("component",))
    reader.files.append(path)
    found: dict[str, Any] = {}
    chances: dict[Any, Any] = {}
    with about(Path(name)):
        refuse_long(path)
        with open_listing(path, lambda cells: paths.score(cells) + any(c.lower() in _NAMES for c in cells)) as listing:
            headings, rows = listing.headings, list(itertools.islice(listing.rows, 2 * MOST_HOT_SPOTS))
        lowered = [heading.lower() for heading in headings]
        columns = paths.columns(headings, (*_NAMES, _CHANCE), needs_one=False)
        named = next((lowered.index(word) for word in _NAMES if word in lowered), None)
        if named is None:
            raise ModelError('no column has the names of the hot spots. Head one "name".')
        chance = [lowered.index(_CHANCE)] if _CHANCE in lowered else []
        numbers = [at for at, key in columns.items() if key.kind in (float, int)] + chance
        count, notation, left_out, skipped = survey(
            listing._replace(rows=iter(rows)), numbers, None, reader.units.allows
        )
        variations = Variations(document, reader.folder, columns, len(headings), notation, path.parent, build)
        for row in (row for row in rows if row.number not in left_out):
            if not (spot := tidy(row.cell(named))) or spot in found:
                raise row.error(f"a second hot spot is named {quoted(spot)}." if spot else "the name is missing.")
            try:
                found[spot], warnings = variations.of(row, {})
                if chance and tidy(row.cell(chance[0])):
                    chances[spot] = variations.number(row, row.cell(chance[0]), _CHANCE)
            except ModelError as error:
                raise row.error(str(error)) from None
            reader.files += [file for file in variations.files if file not in reader.files]
            for message in warnings:
                warn(f"{name}, {spot}: {message}")
    used = [headings[at] for at in (named, *columns, *chance)]
    unused = [Heading(at, heading) for at, heading in enumerate(headings) if heading not in used]
    reader.accounts.append(account(path.name, count, used, unused, skipped))
    return found, chances


def structure_of(tables: Tables, document: dict[str, Any], reader: Reader, correlated: Any) -> Structure:
    """The structure of a case. `correlated` gives a component the correlations of the case."""
    settings, chances = tables.structure, {}  # type: ignore[var-annotated]
    assert settings is not None
    if tables.component is None:
        raise ModelError("needs a [component], with what its hot spots have in common.", "structure")

    def build(document: dict[str, Any], reader: Reader) -> Any:
        component = reader.value(Component, document["component"])
        return correlated(dataclasses.replace(tables, component=component))

    try:
        hot_spots: Any = settings.hot_spots.given
        if isinstance(hot_spots, str):
            with under("hot_spots"):
                hot_spots, chances = _from_file(hot_spots, document, reader, build)
        elif isinstance(hot_spots, dict):
            again, own, hot_spots = Rereader(document, reader.folder), hot_spots, {}
            for name, table in own.items():
                with under(f"hot_spots.{name}"):
                    hot_spots[name] = build({"component": _merged(document["component"], table)}, again)
            reader.files += [file for file in again.files if file not in reader.files]
        for entry in settings.collapse:
            if (group := entry.hot_spots[0] if len(entry.hot_spots) == 1 else entry.hot_spots) in chances:
                raise ModelError(f"{' and '.join(map(str, entry.hot_spots))} has two chances. Remove one.", "collapse")
            chances[group] = entry.chance
        between = {name.removeprefix("component."): value for name, value in flattened(settings.between or {})}
        options: dict[str, Any] = {"between": between, "tolerates": settings.tolerates, "collapse": chances}
        return Structure(correlated(tables) if isinstance(hot_spots, int) else None, hot_spots, **options)
    except ModelError as error:
        raise error.within("structure") from None
