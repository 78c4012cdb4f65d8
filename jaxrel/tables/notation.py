"""The numbers in cells, in whichever convention the table uses."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from jaxrel.core.errors import one_of, quoted
from jaxrel.tables.cells import CLASS, GRAMMARS, Row, Stored, found, is_number

Decimal = Literal["point", "comma"]
Cell = tuple[Row, str]
SAY_WHICH = 'Set decimal to "point" or "comma" (in a command, --decimal).'
_DIGITS = {
    ".": str.maketrans("dD", "ee", " ',%"),
    ",": str.maketrans("dD,", "ee.", " '.%"),
}


def mark_of(decimal: Decimal | None) -> str | None:
    return None if decimal is None else {"point": ".", "comma": ","}[one_of("decimal", decimal, ("point", "comma"))]


class Notation:
    """`mark` is the decimal mark, or None while only whole numbers have been seen."""

    def __init__(self, decimal: Decimal | None, delimiter: str) -> None:
        self.mark, self.delimiter = mark_of(decimal), delimiter
        self.doubts: list[str] = []

    def learn(self, rows: Iterable[Row], columns: Sequence[int] | None = None, counts: Sequence[int] = ()) -> None:
        """Settle the mark from `rows`. It is an error if that fails for a number in one of `columns`.

        `counts` are those of the columns in which thousands are likelier than decimals.
        """
        if self.mark is not None:
            return
        numbers = [
            (row, part, index)
            for row in rows
            for index, cell in enumerate(row.cells)
            if not isinstance(cell, Stored)
            for part in ([cell] if is_number(cell) else _edges(cell))
            if part
        ]
        read = [number for number in numbers if columns is None or number[2] in columns]
        for voters in (read, numbers):  # the columns that are read have the first say
            point, comma = (sum(not GRAMMARS[mark].fullmatch(part) for _, part, _ in voters) for mark in ",.")
            if point or comma:
                self.mark = "," if comma > point else "."
                return
        # Every mark that is left has three digits after it. A program that writes three decimals does so everywhere.
        is_fixed = all("." in part for _, part, _ in read)
        for row, part, index in (number for number in read if re.search("[.,]", number[1])):
            problem = f"in {quoted(part)} the {'comma' if ',' in part else 'point'} may mark decimals or thousands."
            if "," in part or self.delimiter == ";" or (self.delimiter != "," and index in counts and not is_fixed):
                raise row.error(f"{problem} {SAY_WHICH}")
            if self.mark is None and self.delimiter != ",":
                self.doubts.append(f"row {row.number}: {problem} It is taken for decimals. {SAY_WHICH}")
            self.mark = "."

    def number(self, row: Row, cell: str) -> float:
        mark = "." if isinstance(cell, Stored) else self.mark or "."
        if len(cell) >= 100 or not GRAMMARS[mark].fullmatch(cell):
            how = f' with "{mark}" as its decimal mark' if is_number(cell) else ""
            raise row.error(f"expected a number{how}, but found {found(cell)}.")
        value = float(cell.translate(_DIGITS[mark]))
        if not math.isfinite(value):
            raise row.error(f"{quoted(cell)} is too large to be a number.")
        return value / 100 if cell.endswith("%") else value

    def rough(self, cell: str) -> float:
        """A number's value before the mark is settled, good enough to tell whether a column rises."""
        marks = ",." if self.mark == "," or (self.mark is None and "." not in cell) else ".,"
        return float(cell.translate(_DIGITS[next(mark for mark in marks if GRAMMARS[mark].fullmatch(cell))]))

    def column(self, rows: Iterable[Row], index: int) -> np.ndarray:
        return np.array([self.number(row, row.cell(index)) for row in rows])

    def centres(self, cells: Sequence[Cell]) -> np.ndarray:
        """The centres of classes, each given as one or as a span. An open class is as wide as its neighbour."""
        spans = [self._span(row, cell) for row, cell in cells]
        centres = []
        for at, (low, high) in enumerate(spans):
            if math.isinf(high - low):
                near = [b - a for a, b in spans[max(at - 1, 0) : at + 2] if 0 < b - a < math.inf]
                if not near:
                    raise cells[at][0].error(f"the class {quoted(cells[at][1])} is open. Give both of its ends.")
                low, high = (low, low + near[0]) if math.isinf(high) else (max(high - near[0], 0), high)
            centres.append((low + high) / 2)
        return np.array(centres)

    def _span(self, row: Row, cell: str) -> tuple[float, float]:
        if is_number(cell) or not CLASS.fullmatch(cell):
            return (value := self.number(row, cell)), value
        low, high, under, over, plus = _edges(cell)
        low, high = low or over or plus, high or under
        span = self.number(row, low) if low else -math.inf, self.number(row, high) if high else math.inf
        if span[0] >= span[1]:
            raise row.error(f"the class {quoted(cell)} must end above its start.")
        return span


def _edges(cell: str) -> tuple[str, ...]:
    match = CLASS.fullmatch(cell)
    return match.groups("") if match else ()


def is_open_above(cell: str) -> bool:
    return re.match(r"[>≥]|.*\+$", cell) is not None
