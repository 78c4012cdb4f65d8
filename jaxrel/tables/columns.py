"""Two named columns of numbers from a text file."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from jaxrel.core.errors import ModelError, quoted
from jaxrel.tables.cells import Row, Sheet, is_total, looks_numeric


def _named(header: Row, names: Mapping[str, tuple[str, ...]]) -> dict[str, int]:
    """The columns whose first word says, beyond doubt, what they are."""
    words = [
        re.split(r"[^a-zδ]", cell.lower().removeprefix("crack").removeprefix("stress").strip(" _"))[0]
        for cell in header.cells
    ]
    found = {name: [i for i, word in enumerate(words) if word in choices] for name, choices in names.items()}
    return {name: columns[0] for name, columns in found.items() if len(columns) == 1}


def read_columns(path: Path, names: Mapping[str, tuple[str, ...]]) -> dict[str, np.ndarray]:
    """The two columns in `names`, each with the headings that it may have. A file of just two needs no headings."""
    sheet = Sheet(path)
    numeric = [
        i for i, row in enumerate(sheet.rows) if any(map(looks_numeric, row.cells)) and not is_total(row.cells[0])
    ]
    # A title may hold a number too. So the data are the unbroken run of rows with numbers around the first full row.
    first = next((i for i in numeric if sum(map(looks_numeric, sheet.rows[i].cells)) > 1), None)
    if first is None:
        raise ModelError("holds only totals.")
    while first and any(map(looks_numeric, sheet.rows[first - 1].cells)):
        first -= 1
    body = sheet.rows[first : numeric[-1] + 1]
    filled = sorted({i for row in body for i, cell in enumerate(row.cells) if cell})
    headings = (_named(row, names) for row in reversed(sheet.rows[:first]) if sum(map(bool, row.cells)) >= len(filled))
    columns = max(headings, key=len, default={})
    if len(columns) < len(names):
        if len(filled) != len(names):
            wanted = " and ".join(quoted(choices[0]) for choices in names.values())
            raise ModelError(f"has {len(filled)} columns. Head just one each with {wanted}, or keep only those two.")
        spare = iter(i for i in filled if i not in columns.values())
        columns = {name: columns[name] if name in columns else next(spare) for name in names}
    return {
        name: np.array([sheet.number(row.cells[i] if i < len(row.cells) else "", row.line) for row in body])
        for name, i in columns.items()
    }
