"""A sheet of an xlsx workbook as a table. It is read row by row, with the values that its formulas last had."""

import contextlib
import datetime
import functools
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import IO, Any

from jaxrel.core.errors import ModelError, quoted, unknown
from jaxrel.tables.cells import HEAD_ROWS, UNSAVED, Row, Rows, Source, Stored, kind_of, tidy

MOST_UNPACKED_BYTES = 10**9
_MOST_ROWS = 1 << 20  # that a sheet can have


@contextlib.contextmanager
def _parsing() -> Iterator[None]:
    """A damaged workbook can raise almost anything. The warnings are about styles, which do not matter here."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (ModelError, MemoryError):
        raise
    except Exception:
        problem = "is a damaged workbook, or a zip archive of another kind, such as ods or npz."
        raise ModelError(f"{problem} Save it as xlsx or CSV.") from None


def _cell(value: Any) -> str:
    if type(value) in (int, float):
        return Stored(repr(value))
    if isinstance(value, datetime.datetime) and value.year <= 1900:  # a time of day, or 24:00 and beyond
        value -= datetime.datetime(1899, 12, 31 if value.year == 1900 else 30)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else tidy(" ".join(str(value).split()))


def _rows(sheet: Any, is_unsaved: Callable[[Any], bool] = lambda cell: False) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs declare a smaller sheet than they write
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > _MOST_ROWS:
            raise ModelError(f"has more than the limit of {_MOST_ROWS:,} rows in a sheet.")
        cells = [
            UNSAVED + cell.coordinate if not cell.value and is_unsaved(cell) else _cell(cell.value) for cell in row
        ]
        while cells and not cells[-1]:
            cells.pop()
        if cells and (mark := re.match(r"#(?!N/A|UNSAVED|[A-Z/0]+[!?]|#|$) ?", cells[0])):
            yield Row(number, [cells[0][mark.end() :], *cells[1:]], mark[0])
        elif cells:
            yield Row(number, cells)


class _Formulas:
    """Tells a formula with no saved value from an empty cell, by a second pass that goes only as far as it must."""

    def __init__(self, load: Callable[[], Any], zero_is_unsaved: bool) -> None:
        self._rows, self._zero_is_unsaved = self._of(load), zero_is_unsaved
        self._number, self._values = 0, tuple[Any, ...]()

    @staticmethod
    def _of(load: Callable[[], Any]) -> Iterator[tuple[int, tuple[Any, ...]]]:
        (sheet := load()).reset_dimensions()
        yield from enumerate(sheet.iter_rows(), 1)

    def is_unsaved(self, cell: Any) -> bool:
        if not hasattr(cell, "row") or cell.data_type != "n" or (cell.value == 0 and not self._zero_is_unsaved):
            return False
        while self._number < cell.row:
            self._number, self._values = next(self._rows)
        return self._values[cell.column - 1].data_type == "f"


def _some(rows: Iterator[Row]) -> list[Row]:
    with _parsing():
        return list(itertools.islice(rows, HEAD_ROWS))


def _holds_table(sheet: Any) -> bool:
    return sum(any(kind_of(cell) == "number" for cell in row.cells) for row in itertools.islice(_rows(sheet), 200)) > 1


def _choose(sheets: list[Any], name: str | None) -> Any:
    if name is not None:
        for fold in (str, lambda text: text.strip().casefold()):
            for sheet in sheets:
                if fold(sheet.title) == fold(name):
                    return sheet
        if name.isdecimal() and 1 <= int(name) <= len(sheets):
            return sheets[int(name) - 1]
        raise ModelError(unknown("sheet", name, [sheet.title for sheet in sheets]))
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    tables = list(filter(_holds_table, visible)) if len(visible) > 1 else visible
    if len(tables) > 1:
        names = ", ".join(quoted(sheet.title) for sheet in tables[:30])
        raise ModelError(f"has numbers on several sheets: {names}. Choose one with sheet (in a command, --sheet).")
    return (tables or visible)[0]


def open_workbook(file: IO[bytes], name: str | None) -> Source:
    with _parsing():
        # No member can unpack to more than it declares: zipfile stops there.
        archive = zipfile.ZipFile(file)
        if sum(member.file_size for member in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise ModelError("unpacks to more than the limit of 1 GB. Save the sheet as CSV.")
        import openpyxl

        load = functools.partial(openpyxl.load_workbook, file, read_only=True, keep_links=False)
        sheet = _choose(load(data_only=True).worksheets, name)
        # Some writers save 0 for every formula, and ask the spreadsheet to work them out when it opens the file.
        settings = b"".join(archive.read(part) for part in archive.namelist() if part.endswith("/workbook.xml"))
        is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', settings) is not None
        rows = _rows(sheet, _Formulas(lambda: load()[sheet.title], is_stale).is_unsaved)
    return Source(_some(rows), map(Rows, iter(lambda: _some(rows), [])))
