"""What every kind of file is read as: rows of cells, which hold numbers, classes, dates or text."""

import abc
import re
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

from jaxrel.core.errors import ModelError, quoted

if TYPE_CHECKING:
    import polars as pl

HEAD_ROWS = 1000  # the first rows, from which the layout of a table is found
NO_COUNT = ("", "-", "–", "—")  # cells that stand for a count of zero
Kind = Literal["number", "stamp", ""]  # a stamp is a date or a time of day, and "" is text


def _grammar(decimal: str) -> str:
    """The pattern of a number with this decimal mark, and with any separator of thousands."""
    group = "[ '.]" if decimal == "," else "[ ',]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+)"
    return rf"[+-]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eEdD][+-]?[0-9]{{1,3}})? ?%?"


GRAMMARS = {mark: re.compile(_grammar(mark)) for mark in ".,"}
_EDGE = r"([0-9.,][0-9.,]{0,20}(?:[eE][+-]?[0-9]+)?)"
# A class of values, such as 10-20, <10, >20 or 20+.
CLASS = re.compile(
    rf"[\[(]?{_EDGE} ?(?:[-–—…;]|to|bis|\.\.\.?|, )(?: ?<)? ?{_EDGE}[\])]?|[<≤]=? ?{_EDGE}|[>≥]=? ?{_EDGE}|{_EDGE} ?\+"
)
# Written so that both Python and Polars take them.
DATE = (
    r"[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{2,4}|[0-9]{4}[-/.][0-9]{1,2}[-/.][0-9]"
    r"|(?:[0-9]{1,2}[-. ]{1,2}[A-Za-z]{3,9}[-. ]{1,2}|[A-Za-z]{3,9}\.? [0-9]{1,2},? )[0-9]{2,4}"
)
CLOCK = (
    r"(?P<hour>[0-9]{1,4}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}))?(?:[.,:](?P<fraction>[0-9]+))?"
    r" ?(?P<noon>[AaPp]\.?[Mm]\.?)? ?(?:Z|UTC|GMT)?(?:(?P<east>[+-])(?P<zone>[0-9]{2}):?(?P<past>[0-9]{2})?)?"
)
STAMP = rf"(?P<date>{DATE})?[T_, ]{{0,2}}(?:{CLOCK})?"
_STAMP = re.compile(STAMP)
_MISSING = re.compile(
    r"(?i)[+-]?(nan|inf|infinity|∞|1\.#\w+)|n/?a|null|none|missing|err(or)?|over(?!all)\w*|broken|void|lost|tb[cd]"
    r"|[-–—?*]+|#.*[#!?A]"
)
# Such as 61* or 12 mm, or a class that a spreadsheet has made into a date. Not the unit 1/day, nor the heading 2a.
_NEAR_NUMBER = re.compile(
    r"(?!1/\D|10\^|2 ?[ac]\b|\(\d\)|\(1/)[<>≤≥~≈(]?=? ?[-+]?\d[\d.,]* ?\S{0,8}|[A-Z][a-z]{2}-\d\d"
)
UNSAVED = "#UNSAVED "  # and then the cell of a formula that has no saved value
_PLAIN = str.maketrans(
    {"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "\ufeff": None, "\u200b": None, "\x1a": None}
) | {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1B)}  # full-width digits and signs


class Stored(str):
    """A number that the file holds as a number, so that no decimal mark is in doubt."""

    __slots__ = ()


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[str]
    comment: str = ""  # the mark that makes it one, with any space after that

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def label(self) -> str:
        """The first cell that is not empty."""
        return next(filter(None, self.cells), "")

    def error(self, problem: str) -> ModelError:
        return ModelError(f"row {self.number}: {problem}")


class Block(abc.ABC):
    """A run of rows of a table, which can be read row by row or column by column."""

    comments: Sequence[Row] = ()  # that `frame` has left out

    @abc.abstractmethod
    def rows(self) -> list[Row]:
        """The rows that are not empty."""

    def frame(self) -> "pl.DataFrame | None":
        """The same rows by columns, if that is quicker and certain to agree. The last column has their numbers."""
        return None


class Rows(Block):
    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows

    def rows(self) -> list[Row]:
        return self._rows


class Source(NamedTuple):
    """An open table: its first rows, from which its layout is found, and then the rest."""

    head: list[Row]
    rest: Iterator[Block]
    delimiter: str = ""


def tidy(cell: str) -> str:
    """Without the spaces, typographic signs and guards against formulas that spreadsheets add."""
    if isinstance(cell, Stored):
        return cell
    cell = (cell if cell.isascii() and "\x1a" not in cell else cell.translate(_PLAIN)).strip().removeprefix("'")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def is_number(cell: str) -> bool:
    return len(cell) < 100 and bool(GRAMMARS["."].fullmatch(cell) or GRAMMARS[","].fullmatch(cell))


def kind_of(cell: str) -> Kind:
    """What a cell holds. A class such as 10-20 counts as a number."""
    if is_number(cell) or cell.startswith(UNSAVED):
        return "number"
    stamp = _STAMP.fullmatch(cell)
    if stamp and (stamp["date"] or stamp["hour"]):
        return "stamp"
    return "number" if CLASS.fullmatch(cell) else ""


def is_missing(cell: str) -> bool:
    """Whether it is a word that loggers and spreadsheets write in place of a number."""
    return _MISSING.fullmatch(cell) is not None and not cell.startswith(UNSAVED)


def is_faulty(cell: str) -> bool:
    """Whether it stands where a number should, rather than being a word of a heading or a note."""
    return is_missing(cell) or _NEAR_NUMBER.fullmatch(cell) is not None


def found(cell: str) -> str:
    """A cell as a message names it, after "but found"."""
    if cell.startswith(UNSAVED):
        return f"a formula with no saved value in cell {cell.removeprefix(UNSAVED)}. Recalculate and save the workbook"
    return quoted(cell) if cell else "an empty cell"
