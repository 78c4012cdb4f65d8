"""A wave scatter diagram from a text file: a row for each wave height, and a column for each period."""

import re
from pathlib import Path

import numpy as np

from jaxrel.core.errors import ModelError, quoted
from jaxrel.tables.cells import Row, Sheet, is_total, looks_numeric

_NONE = ("", "-", "–", "—")
_MOST_CLASSES = 200


def _is_data(row: Row) -> bool:
    return looks_numeric(row.cells[0]) or sum(map(looks_numeric, row.cells)) > 1


def _periods(header: Row, width: int) -> list[str]:
    cells = header.cells
    if looks_numeric(cells[0]) and len(cells) == width - 1:  # no corner cell
        return cells
    if re.match(r"(?i)t(z|p|0|m|\b).*[/\\].*h", cells[0]):
        raise ModelError(
            f"line {header.line}: {quoted(cells[0])} says that the rows are periods. They must be wave heights."
        )
    if re.search(r"(?i)(?<![a-z])tp(?![a-z])", cells[0]):
        raise ModelError(
            f"line {header.line}: the columns are peak periods, Tp. They must be zero-crossing periods, Tz."
        )
    label = next((i for i, cell in enumerate(cells[1:], 1) if looks_numeric(cell)), 1)
    return cells[label:] if len(cells) - label == width - 1 else cells[1:]  # spaces may have split the corner cell


def read_scatter(path: Path) -> dict[str, np.ndarray]:
    """`heights`, `periods` and `counts`. Totals are left out, and an empty cell counts as none."""
    sheet = Sheet(path)
    rows = [row for row in sheet.rows if _is_data(row) and not is_total(row.cells[0])]
    if len(rows) < 2:
        raise ModelError("needs a row of periods, and below it a row for each wave height.")
    header, *body = rows
    labels = _periods(header, len(body[0].cells))
    while labels and (not labels[-1] or is_total(labels[-1])):
        labels = labels[:-1]
    if max(len(labels), len(body)) > _MOST_CLASSES:
        raise ModelError(f"has more than the limit of {_MOST_CLASSES} heights or periods.")
    periods = np.array([sheet.number(cell, header.line) for cell in labels])
    steps = np.diff(periods)
    if not (np.all(periods > 0) and (np.all(steps > 0) or np.all(steps < 0))):
        raise ModelError(f"line {header.line}: the first row must hold the periods, positive and in order.")

    has_totals = any(map(is_total, header.cells[1:]))
    heights: dict[float, list[float]] = {}
    for line, cells in body:
        height, counts, rest = sheet.number(cells[0], line), cells[1 : len(periods) + 1], cells[len(periods) + 1 :]
        if len(counts) < len(periods) or any(rest[has_totals:]):
            raise ModelError(f"line {line}: has {len(cells) - 1} counts, but there are {len(periods)} periods.")
        if height in heights:
            raise ModelError(f"line {line}: the wave height {height:g} appears twice.")
        heights[height] = [0.0 if cell in _NONE else sheet.number(cell, line) for cell in counts]
        if min(height, *heights[height]) < 0:
            raise ModelError(f"line {line}: a wave height or a count is negative.")
    return {"heights": np.array(list(heights)), "periods": periods, "counts": np.array(list(heights.values()))}
