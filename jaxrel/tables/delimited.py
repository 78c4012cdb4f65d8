"""A text file as a table: finding what separates its cells, and reading it a block at a time."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

from jaxrel.core.errors import ModelError, quoted
from jaxrel.tables.cells import DATE, HEAD_ROWS, Block, Row, Source, is_number, kind_of, tidy
from jaxrel.tables.files import too_large
from jaxrel.tables.notation import SAY_WHICH

if TYPE_CHECKING:
    import polars as pl

BLOCK_CHARACTERS = 1 << 22
_LONGEST_ROW = 1 << 20
_SNIFFED_CHARACTERS = 1 << 15
NONE = "\x1f"  # the delimiter of a file with one column
# A spreadsheet's error, such as #DIV/0! or ####, is no comment.
_COMMENT = re.compile(r"[ \t]*(#(?!N/A|[A-Z/0]+[!?]|#{2,}([,;\t]|$))#* ?|//)")
_MARKED = r"(?m)^[ \t]*[#/].*"
_WORD = re.compile(
    rf'"[^"]*"|(?:{DATE}) [0-9]+:\S+(?: [AP]M\b)?|[0-9.,]+ (?:[-–]|to) [0-9.,]+'
    r"|\S+(?: (?:[(\[][^()\[\]]*[)\]]|%(?!\S)))?"
)


def _words(line: str) -> list[str]:
    """Cells between spaces. A date stays with its time, a name with its unit, and a class with both of its ends."""
    return [word.strip('"') for word in _WORD.findall(line)]


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return _words(line)
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _whole_lines(text: str, start: int) -> Iterator[tuple[int, str]]:
    """Numbered lines. A quoted cell may go on over a few more, but a stray quote must not swallow rows of data."""
    lines = text.split("\n")
    at = 0
    while at < len(lines):
        end = at
        if lines[at].count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', lines[at]):
            for later in range(at + 1, min(at + 6, len(lines))):
                if re.match(r"\s*[-+]?[\d.]+([,;\t|]|$)", lines[later]):
                    break
                if lines[later].count('"') % 2:
                    end = later
                    break
        yield start + at, " ".join(lines[at : end + 1])
        at = end + 1


def _split(text: str, start: int, delimiter: str) -> list[Row]:
    rows = []
    for number, line in _whole_lines(text, start):
        comment = _COMMENT.match(line)
        cells = [tidy(cell) for cell in _cells(line[comment.end() :] if comment else line, delimiter)]
        if delimiter == " " and not any(map(kind_of, cells)) and "  " in line.strip():
            cells = _headings(line[comment.end() :] if comment else line, cells)
        if any(cells) and not line.startswith("sep="):
            rows.append(Row(number, cells, comment[1] if comment else ""))
    return rows


def _headings(line: str, words: list[str]) -> list[str]:
    """In aligned columns, a single space lies within a heading."""
    return words if '"' in line else [tidy(cell) for cell in re.split(r"\s{2,}|\t", line.strip())]


def _fit(rows: list[Row], delimiter: str) -> float:
    """A score for a delimiter: how many rows of the commonest width hold values when split by it.

    A comma or a space may be anywhere in a text, so for those a cell of text counts against its row.
    """
    widths: dict[int, float] = defaultdict(float)
    for row in rows:
        values = sum(bool(kind_of(cell)) for cell in row.cells)
        if row.comment or not values or any(cell.endswith((",", ";")) for cell in row.cells):
            continue
        if (len(row.cells) if delimiter in ";|" else row.filled) > 1:
            widths[len(row.cells)] += values / row.filled if delimiter in ", " else 1
    return max(widths.values(), default=0)


def _commas_are_in_numbers(lines: list[Row], mark: str | None) -> bool:
    """Whether rows such as 1,5 hold one number and not two."""
    data = [row for row in lines if re.match(r"[-+.,]?\d", row.cells[0])]
    cells = [row.cells[0] for row in data]
    if not any("," in cell for cell in cells) or sum(map(is_number, cells)) < 0.9 * len(cells):
        return False
    if mark == "," or len({cell.count(",") for cell in cells}) > 2:
        return True
    above = [row.cells[0] for row in lines if row.number < data[0].number]
    if sum("," not in cell for cell in cells) > 0.1 * len(cells) and not (above and "," in above[-1]):
        return True
    if mark == "." or any("." in cell for cell in cells):
        return False
    if len(above) > 1 and re.fullmatch(r"[^\s,]+,[^\s,\d]\S*", above[-2]) and len(above[-1].split()) > 2:
        return False  # two headings, and then a remark
    if any(re.search(r"^-0,|,0\d", cell) for cell in cells) or (above and "," not in above[-1]):
        return True
    firsts = [cell.split(",")[0] for cell in cells]
    if above or (all(map(str.isdigit, firsts)) and sorted(set(map(int, firsts))) == list(map(int, firsts))):
        return False
    doubtful = next(row for row in data if "," in row.cells[0])
    raise doubtful.error(f"{quoted(doubtful.cells[0])} may be two numbers, or one with a decimal comma. {SAY_WHICH}")


def _delimiter(head: str, mark: str | None, may_be_single: bool) -> str:
    """The delimiter with the best score. A semicolon, a tab or a bar is preferred, as seldom there by chance."""
    # The end of the head is the furthest from any titles.
    sample = head[head.rfind("\n", 0, max(len(head) - _SNIFFED_CHARACTERS, 0)) + 1 :]
    fits = {option: _fit(_split(sample, 1, option), option) for option in ";\t|, " if option in sample}
    if may_be_single:
        lines = [row for row in _split(head, 1, NONE) if not row.comment]
        # Spaces part thousands only beside a decimal comma, since 10 200 is likelier to be two numbers.
        whole = [row.cells[0] for row in _split(sample, 1, NONE) if kind_of(row.cells[0])]
        single = sum(bool(re.fullmatch(r"[^ ,]*|.*,.*|.*:.*", cell)) for cell in whole)
        quoted_cells = '"' in sample and single > 2 * max(fits.values(), default=0)
        if sum("," not in cell and " " not in cell for cell in whole) > 2 * max(fits.values(), default=0):
            return NONE
        if quoted_cells or _commas_are_in_numbers(lines, mark):
            return NONE
    best = max(fits.values(), default=0)
    if not best:
        return "," if "," in sample and '"' not in sample else NONE
    sure = (option for option in ";\t|" if 2 * fits.get(option, 0) > best)
    return next(sure, "," if fits.get(",", 0) == best else " ")


class _Lines(Block):
    def __init__(self, text: str, start: int, delimiter: str) -> None:
        self.text, self.start, self.delimiter = text, start, delimiter

    def rows(self) -> list[Row]:
        return _split(self.text, self.start, self.delimiter)

    def frame(self) -> "pl.DataFrame | None":
        import polars as pl

        text = self.text.removesuffix("\n")
        if "#" in text or "//" in text:
            number, at, self.comments = self.start, 0, []
            for line in re.finditer(_MARKED, text):
                number, at = number + text.count("\n", at, line.start()), line.start()
                if not _COMMENT.match(line[0]):
                    return None
                self.comments += _split(line[0], number, self.delimiter)
            text = re.sub(_MARKED, "", text)
        body = text.lstrip("\n")  # the first line sets the number of columns
        start, delimiter = self.start + len(text) - len(body), self.delimiter
        if delimiter == " ":
            joined = pl.Series([body]).str.replace_all(r"(?m)^[ \t]+|[ \t]+$", "").str.replace_all(r"[ \t]+", NONE)
            body, delimiter = joined.str.replace_all(rf"({DATE}){NONE}([0-9]+:)", "$1 $2").item(), NONE
        try:
            frame = pl.read_csv(f"{body}\n".encode(), has_header=False, separator=delimiter, infer_schema=False)
        except pl.exceptions.PolarsError:
            return None
        if frame.height != body.count("\n") + 1:
            return None
        is_empty = pl.all_horizontal(pl.all().is_null())
        numbered = frame.with_columns(is_empty.alias("empty"), row=pl.int_range(start, start + pl.len()))
        return numbered.filter(~pl.col("empty")).drop("empty")


def _line(file: io.TextIOWrapper) -> str:
    line = file.readline(_LONGEST_ROW)
    if len(line) == _LONGEST_ROW:
        raise ModelError(f"has a row of over {_LONGEST_ROW:,} characters. A series must go down a column.")
    return line


def _blocks(file: io.TextIOWrapper, start: int, delimiter: str, most_bytes: int) -> Iterator[Block]:
    size = 0
    while text := file.read(BLOCK_CHARACTERS):
        text += _line(file)
        size += len(text)
        if size > most_bytes:  # a pipe has no size to ask for
            raise too_large(most_bytes)
        yield _Lines(text, start, delimiter)
        start += text.count("\n")


def open_text(file: io.TextIOWrapper, mark: str | None, may_be_single: bool, most_bytes: int) -> Source:
    """A text file as a table. `mark` is its decimal mark, if that is known. `may_be_single` allows one column."""
    lines: list[str] = []
    size = 0
    while len(lines) < HEAD_ROWS and size < _LONGEST_ROW and (line := _line(file)):
        lines.append(line)
        size += len(line)
    head = "".join(lines)
    delimiter = _delimiter(head, mark, may_be_single)
    return Source(_split(head, 1, delimiter), _blocks(file, len(lines) + 1, delimiter, most_bytes), delimiter)
