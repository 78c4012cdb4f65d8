"""A list of things, one to a row, in which any column may be text. Its header is known by the names in it.

Text is kept as it was written, so that it can be written out again. No JAX is imported.
"""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

from jaxrel.core.errors import ModelError
from jaxrel.tables.cells import Row, Stored, is_number, tidy
from jaxrel.tables.files import OLD_OFFICE, ZIP, encoding_of, opened
from jaxrel.tables.notation import Decimal, Notation
from jaxrel.tables.table import open_table

MOST_ROWS = 10_000_000
_MOST_TITLES = 200
_LONGEST_ROW = 1 << 20
_MOST_VOTES = 100  # on the decimal mark, from numbers of one pattern
_DELIMITERS = ",;\t|"
Score = Callable[[Sequence[str]], float]  # how much a row looks like the header


class Listing(NamedTuple):
    headings: list[str]
    rows: Iterator[Row]
    delimiter: str = ""


def refuse_long(path: Path) -> None:
    """By its line ends alone, which takes a moment."""
    if path.exists() and not path.is_file():
        raise ModelError("is not a file. A batch reads its table more than once, so it cannot take a pipe.")
    feeds = returns = 0
    with opened(path) as file:
        while not (feeds == returns == 0 and file.peek().startswith(ZIP)) and (block := file.read(1 << 22)):
            feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
            refuse_count(max(feeds, returns) - 1)


def refuse_count(rows: int) -> None:
    if rows > MOST_ROWS:
        raise ModelError(f"has more than the limit of {MOST_ROWS:,} rows. Split it.")


def _lines(text: io.TextIOWrapper) -> Iterator[str]:
    while line := text.readline(_LONGEST_ROW):
        if len(line) == _LONGEST_ROW:
            raise ModelError(f"has a row of over {_LONGEST_ROW:,} characters.")
        yield line.replace("\ufeff", "").rstrip("\x1a")


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [tidy(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _records(lines: Iterable[str], delimiter: str, before: int) -> Iterator[Row]:
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True), before + 1
    try:
        for cells in reader:
            yield Row(number, cells)
            number = before + reader.line_num + 1
    except csv.Error:
        raise Row(number, []).error("a cell that starts with a quote must end with one.") from None


def _body(rows: Iterable[Row], headings: list[str]) -> Iterator[Row]:
    """Without empty rows, comments, totals and repeats of the header. In a full row, #12 is a name."""
    for row in rows:
        filled = [cell for cell in map(str.strip, row.cells) if cell]
        is_comment = len(filled) == 1 and row.cells[0].startswith("# ")
        is_total = row.cell(0).strip(" :").lower() in ("total", "totals", "grand total", "sum")
        if filled and not is_comment and not is_total and filled != [*filter(None, headings)]:
            yield row


def _of_text(file: BinaryIO, encoding: str, score: Score) -> Listing:
    lines = _lines(io.TextIOWrapper(file, encoding, errors="replace", newline=""))
    head = list(itertools.islice(lines, _MOST_TITLES))
    if not any(map(str.strip, head)):
        raise ModelError("is empty.")
    options = [(at, mark, _cells(line, mark)) for at, line in enumerate(head) if line.strip() for mark in _DELIMITERS]
    at, delimiter, headings = max(options, key=lambda option: (score(option[2]), -option[0], len(option[2])))
    if len(headings) == 1:  # a comma can then only be in a number
        delimiter = "\t"
    rows = _records(itertools.chain(head[at + 1 :], lines), delimiter, at + 1)
    return Listing(headings, _body(rows, headings), delimiter)


@contextlib.contextmanager
def open_listing(path: Path, score: Score, sheet: str | None = None) -> Iterator[Listing]:
    """Errors do not name the file, so that the caller can."""
    with opened(path) as file:
        start = file.peek()
        if sheet is None and not start.startswith((ZIP, OLD_OFFICE)):
            yield _of_text(file, encoding_of(start), score)
            return
    with open_table(path, sheet) as source:
        if not source.head:
            raise ModelError("is empty.")
        header = max(source.head[:_MOST_TITLES], key=lambda row: score(row.cells))
        rows = itertools.chain(source.head, (row for block in source.rest for row in block.rows()))
        yield Listing(header.cells, _body((row for row in rows if row.number > header.number), header.cells))


def survey(listing: Listing, places: Sequence[int], decimal: Decimal | None) -> tuple[int, Notation]:
    """The count of the rows, and how the numbers at `places` are written. Their order has no say in it."""
    count, patterns, voters = 0, Counter[str](), []
    for row in listing.rows:
        count += 1
        for cell in (tidy(cell) for cell in map(row.cell, places) if not isinstance(cell, Stored)):
            pattern = re.sub(r"(?<=\d)0|[2-9]", "1", cell)
            if patterns[pattern] < _MOST_VOTES and is_number(cell):
                patterns[pattern] += 1
                voters.append(Row(row.number, [cell]))
    notation = Notation(decimal, listing.delimiter)
    notation.learn(voters)
    return count, notation


def as_text(cell: str) -> str:
    """With an apostrophe before whatever a spreadsheet would take for a formula."""
    is_formula = cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith((*"=+-@", *"＝＋－＠"))
    return f"'{cell}" if is_formula and not is_number(cell) else cell


def write_listing(file: BinaryIO, rows: Iterable[Iterable[str]]) -> None:
    """As CSV in UTF-8."""
    for cells in rows:
        file.write((",".join(_quoted(as_text(cell)) for cell in cells) + "\n").encode(errors="replace"))


def _quoted(cell: str) -> str:
    """Also where it holds a semicolon or a tab, at which some spreadsheets would start a new cell."""
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', cell) else cell
