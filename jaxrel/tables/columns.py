"""Columns of numbers, found by their headings or by their places."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxrel.core.errors import ModelError, quoted
from jaxrel.tables.layout import Heading, Layout, choose, listed
from jaxrel.tables.notation import Decimal
from jaxrel.tables.table import read_rows

Names = Mapping[str, tuple[str, ...]]
_ROW_NUMBERS = {"step", "block", "row", "index", "id", "no", "nr", "level"}


def _first_word(heading: Heading) -> str:
    words = heading.words
    while len(words) > 1 and words[0] in ("crack", "stress", "no", "number", "of"):
        words = words[1:]
    return words[0] if words else ""


def _assign(
    headings: Sequence[Heading], names: Names, column: str | None, optional: tuple[str, ...]
) -> dict[str, Heading]:
    if optional and any(heading.name for heading in headings):
        headings = [heading for heading in headings if not heading.words or {*heading.words} - _ROW_NUMBERS]
    if len(headings) < len(names):
        names = {name: words for name, words in names.items() if name not in optional}
    chosen = {} if column is None else {list(names)[-1]: choose(headings, column, "numbers")}
    for name, words in names.items():
        matches = [heading for heading in headings if _first_word(heading) in words and heading not in chosen.values()]
        if name not in chosen and len(matches) == 1:
            chosen[name] = matches[0]
    spare = [heading for heading in headings if heading not in chosen.values()]
    missing = [name for name in names if name not in chosen]
    if missing and (len(spare) < len(missing) or (len(spare) > len(missing) and column is None)):
        wanted = " and ".join(quoted(words[0]) for words in names.values())
        if len(spare) < len(missing):
            raise ModelError(f"has too few columns of numbers: it needs {wanted}.")
        raise ModelError(
            f"has {len(headings)} columns: {listed(headings)}. Head just one each with {wanted}, keep only those, "
            f"or say with column which holds {quoted(list(names.values())[-1][0])}."
        )
    chosen |= dict(zip(missing, spare, strict=False))
    return {name: chosen[name] for name in names}


def read_headed(
    path: Path,
    names: Names,
    *,
    sheet: str | None = None,
    column: str | None = None,
    decimal: Decimal | None = None,
    optional: tuple[str, ...] = (),
) -> dict[str, tuple[Heading, np.ndarray]]:
    """A column, and its heading, for each of `names`, which gives the words that the heading may start with.

    A table of just that many columns needs no headings. `column` chooses the last of `names` among several. A
    table with fewer columns lacks those that are `optional`.
    """
    rows, notation = read_rows(path, sheet, decimal)
    layout = Layout(rows, notation.delimiter)
    body = layout.whole_body()
    chosen = _assign([heading for heading in layout.headings if heading.kind == "number"], names, column, optional)
    for heading in layout.others:
        if any(name not in chosen and _first_word(heading) in names[name] for name in optional):
            raise ModelError(f"{heading} holds no numbers. Fill it in, or remove it.")
    for heading in chosen.values():
        heading.require_plain()
    notation.learn(body, [heading.place for heading in chosen.values()])
    return {name: (heading, notation.column(body, heading.place)) for name, heading in chosen.items()}
