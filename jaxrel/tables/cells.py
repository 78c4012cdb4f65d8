"""A delimited text file as rows of cells, and the numbers in them, in whichever convention the file uses."""

import csv
import io
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from jaxrel.core.errors import ModelError, quoted
from jaxrel.tables.files import read_text

MOST_BYTES = 4_000_000
_NUMERIC = re.compile(r"[+-]?(?=[.,]?\d)[\d.,' ]{1,40}([eEdD][+-]?\d{1,3})? ?%?", re.ASCII)
_COMMENT = r"(?m)^[ \t]*(#(?!N/A|[A-Z/0]+[!?])|//|sep=.$).*"  # a spreadsheet's error, such as #DIV/0!, is no comment
_PLAIN = str.maketrans(
    {"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "\ufeff": None, "\u200b": None}
)


class Row(NamedTuple):
    line: int
    cells: list[str]


def looks_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def _grammar(decimal: str) -> re.Pattern[str]:
    group = "[ '.]" if decimal == "," else "[ ',]"
    whole = rf"(\d*|[1-9]\d{{0,2}}({group}\d{{3}})+)"
    return re.compile(rf"[+-]?{whole}([{decimal}]\d*)?([eEdD][+-]?\d+)? ?%?")


_GRAMMARS = {mark: _grammar(mark) for mark in ".,"}


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        rows = [Row(number, line.split()) for number, line in enumerate(text.split("\n"), 1)]
    else:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            rows = [Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error:
            return []
    rows = [Row(line, [cell.translate(_PLAIN).strip().removeprefix("'") for cell in cells]) for line, cells in rows]
    return [row for row in rows if any(row.cells)]


def _fit(rows: list[Row]) -> int:
    """How many rows are mostly numbers, in the commonest width."""
    counts = ((len(cells), sum(map(looks_numeric, cells)), sum(map(bool, cells))) for _, cells in rows)
    widths = Counter(width for width, numbers, filled in counts if numbers > 1 and numbers >= filled - 2)
    return max(widths.values(), default=0)


class Sheet:
    """The rows of a file that are neither empty nor comments."""

    def __init__(self, path: Path) -> None:
        text = re.sub(_COMMENT, "", read_text(path, MOST_BYTES))
        # A comma comes late, since it also splits decimals.
        candidates = [_split(text, delimiter) for delimiter in ";\t|, " if delimiter in text]
        fits = [_fit(rows) for rows in candidates]
        if not any(fits):
            raise ModelError("holds no table of numbers with two or more columns.")
        rows = next(rows for rows, fit in zip(candidates, fits, strict=True) if 2 * fit > max(fits))
        margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows if sum(map(bool, cells)) > 1)
        self.rows = [Row(line, cells[margin:]) for line, cells in rows if any(cells[margin:])]
        self._decimal = self._decimal_mark()

    def _decimal_mark(self) -> str:
        cells = [(line, cell) for line, row in self.rows for cell in row if looks_numeric(cell)]
        misfits = {mark: [item for item in cells if not rule.fullmatch(item[1])] for mark, rule in _GRAMMARS.items()}
        doubtful = next((item for item in cells if "," in item[1]), None)
        if doubtful and not misfits["."] and not misfits[","]:
            raise ModelError(
                f"line {doubtful[0]}: in {quoted(doubtful[1])} the comma may mark decimals or thousands. "
                "Write the numbers with a decimal point and no separator."
            )
        return "," if len(misfits[","]) < len(misfits["."]) else "."

    def number(self, cell: str, line: int) -> float:
        if not looks_numeric(cell) or not _GRAMMARS[self._decimal].fullmatch(cell):
            found = quoted(cell) if cell else "an empty cell"
            raise ModelError(
                f'line {line}: expected a number with "{self._decimal}" as its decimal mark, but found {found}.'
            )
        digits = re.sub(rf"[^\deEdD+{self._decimal}-]", "", cell).replace(",", ".")
        return float(re.sub("[dD]", "e", digits)) / (100 if cell.endswith("%") else 1)


def is_total(cell: str) -> bool:
    return re.match(r"(?i)(grand |row |column )?(sum|total|all\b|Σ|∑)", cell) is not None
