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

from jaxrel.core.errors import ModelError, quoted, warn
from jaxrel.tables.cells import Row, Stored, is_number, tidy
from jaxrel.tables.files import OLD_OFFICE, ZIP, as_text, opened
from jaxrel.tables.headings import is_unit
from jaxrel.tables.notation import Decimal, Notation
from jaxrel.tables.rows import TOTAL, Skipped, agrees, summary_of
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
    is_tidy: bool = False  # whether every row is known to be data


def refuse_long(path: Path) -> None:
    """Refuse a pipe, or a table with too many rows. Only line ends are counted, which takes a moment."""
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


def _is_filled(row: Row) -> bool:
    return any(map(str.strip, row.cells))


def _of_text(text: io.TextIOWrapper, score: Score) -> Listing:
    """The header is the line, and the delimiter the mark, that together have the best `score`."""
    lines = _lines(text)
    head = list(itertools.islice(lines, _MOST_TITLES))
    if not any(map(str.strip, head)):
        raise ModelError("is empty.")
    bare = [re.sub(r"^# ?(?=[A-Za-z])", "", line) for line in head]  # the headings may be marked as a comment
    options = [(at, mark, _cells(line, mark)) for at, line in enumerate(bare) if line.strip() for mark in _DELIMITERS]
    at, delimiter, headings = max(options, key=lambda option: (score(option[2]), -option[0], len(option[2])))
    if len(headings) == 1:  # a comma can then only be in a number
        delimiter = "\t"
    rows = _records(itertools.chain(head[at + 1 :], lines), delimiter, at + 1)
    return Listing(headings, filter(_is_filled, rows), delimiter)


@contextlib.contextmanager
def open_listing(path: Path, score: Score, sheet: str | None = None) -> Iterator[Listing]:
    """A text file or a workbook as a list. Errors do not name the file, so that the caller can."""
    with opened(path) as file:
        if sheet is None and not file.peek().startswith((ZIP, OLD_OFFICE)):
            with as_text(file, newline="") as text:
                yield _of_text(text, score)
            return
    with open_table(path, sheet) as source:
        if not source.head:
            raise ModelError("is empty.")
        header = max(source.head[:_MOST_TITLES], key=lambda row: score(row.cells))
        rows = itertools.chain(source.head, (row for block in source.rest for row in block.rows()))
        below = (row for row in rows if row.number > header.number)
        yield Listing(
            header.cells, (Row(n, [mark + cells[0] if mark else cells[0], *cells[1:]]) for n, cells, mark in below)
        )


class Survey(NamedTuple):
    size: int  # the number of rows of data
    notation: Notation
    left_out: set[int]  # the numbers of the other rows
    skipped: Skipped


def _is_no_data(row: Row, headings: list[str], places: Sequence[int], units: Callable[[str], bool] | None) -> bool:
    """Whether it is a comment, a rule, the headings again, or with `units` a row of units.

    In a full row, #12 is a name and no comment.
    """
    filled, cells = [cell for cell in map(str.strip, row.cells) if cell], [tidy(row.cell(i)) for i in places]
    if len(headings) > 1 and not any(character.isalnum() for cell in filled for character in cell):
        return True  # a rule, or dashes for "no unit". In a table of one column it may be a value that is missing
    if units and any(cells) and all(not cell or (is_unit(cell) and not re.match(r"[-+.]?\d", cell)) for cell in cells):
        for cell in (cell for cell in cells if not units(cell.strip("()[] "))):
            raise row.error(f"gives the unit {quoted(cell)}, which is not the case's. Convert the column.")
        return any(cell.strip("-") for cell in cells)
    return (len(filled) == 1 and row.cells[0].startswith("# ")) or filled == [*filter(None, headings)]


def survey(
    listing: Listing, places: Sequence[int], decimal: Decimal | None, allows: Callable[[str], bool] = bool
) -> Survey:
    """Which rows are data, and how the numbers at `places` are written. Their order has no say in it.

    `allows` says whether a unit in a row under the headings is right.
    """
    count, patterns, voters, totals, left_out, skipped = 0, Counter[str](), [], [], set(), Skipped()
    notation, sums = Notation(decimal, listing.delimiter), dict.fromkeys(places, 0.0)
    for at, row in enumerate(listing.rows):
        if not listing.is_tidy and _is_no_data(row, listing.headings, places, None if at else allows):
            left_out.add(row.number)
            skipped.add(row, "no row of data, and left out")
            continue
        count += 1
        cells = {i: tidy(row.cell(i)) for i in places}
        if not listing.is_tidy and row.cell(0)[:1] in "SsTtGgAaOoΣ∑" and summary_of(row.cell(0).strip()) == TOTAL:
            totals.append((row, cells))
            continue
        for place, cell in (item for item in cells.items() if is_number(item[1])):
            sums[place] += notation.rough(cell)
            pattern = re.sub(r"(?<=\d)0|[2-9]", "1", cell)
            if patterns[pattern] < _MOST_VOTES and not isinstance(cell, Stored):
                patterns[pattern] += 1
                voters.append(Row(row.number, [cell]))
    for row, cells in totals:  # a weld may be called Sum
        agreed = [agrees(cell, notation.rough(cell), [sums[i]]) for i, cell in cells.items() if is_number(cell)]
        if len(agreed) < len(cells) or (any(agreed) and count - len(totals) > 1):
            left_out.add(row.number)
            skipped.add(row, "taken as a total, and left out")
        else:
            voters += [Row(row.number, [cell]) for cell in cells.values()]
    notation.learn(voters)
    for doubt in notation.doubts + skipped.doubts:
        warn(doubt)
    return Survey(count - sum(row.number in left_out for row, _ in totals), notation, left_out, skipped)


def _guarded(cell: str) -> str:
    """With an apostrophe before whatever a spreadsheet would take for a formula."""
    is_formula = cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith((*"=+-@", *"＝＋－＠"))
    return f"'{cell}" if is_formula and not is_number(cell) else cell


def write_listing(file: BinaryIO, rows: Iterable[Iterable[str]]) -> None:
    """Write rows as CSV in UTF-8."""
    for cells in rows:
        file.write((",".join(_quoted(_guarded(cell)) for cell in cells) + "\n").encode(errors="replace"))


def _quoted(cell: str) -> str:
    """A cell in quotes where CSV needs them, and where a semicolon or a tab would split it in some spreadsheets."""
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', cell) else cell
