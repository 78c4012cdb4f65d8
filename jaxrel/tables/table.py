"""The one way in to a table, whatever kind of file holds it. The kind is told from the content, never from the name."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from numpy.lib.format import MAGIC_PREFIX

from jaxrel.core.errors import ModelError
from jaxrel.tables.arrays import open_array
from jaxrel.tables.cells import Row, Source
from jaxrel.tables.delimited import open_text
from jaxrel.tables.files import OLD_OFFICE, ZIP, as_text, opened, too_large
from jaxrel.tables.notation import Decimal, Notation, mark_of
from jaxrel.tables.workbook import open_workbook

MOST_BYTES = 4 * 10**9
MOST_CELLS = 2_000_000  # of a table that is held whole


@contextlib.contextmanager
def open_table(
    path: Path,
    sheet: str | None = None,
    decimal: Decimal | None = None,
    *,
    may_be_single: bool = True,
    is_long: bool = False,
) -> Iterator[Source]:
    """Errors do not name the file, so that the caller can.

    `may_be_single` allows a table of one column. One that `is_long` is gone through only once.
    """
    with opened(path) as file:
        if os.fstat(file.fileno()).st_size > MOST_BYTES:
            raise too_large(MOST_BYTES)
        start = file.peek()
        if start.startswith(OLD_OFFICE):
            raise ModelError("is an old or encrypted workbook. Save it as xlsx, with no password, or as CSV.")
        if start.startswith(ZIP):
            yield open_workbook(file, sheet)
        elif sheet is not None:
            raise ModelError("is not a workbook, so it has no sheets. Leave sheet out.")
        elif start.startswith(MAGIC_PREFIX):
            yield open_array(path)
        else:
            with as_text(file, search=not is_long) as text:
                yield open_text(text, mark_of(decimal), may_be_single, MOST_BYTES)


def read_rows(
    path: Path, sheet: str | None, decimal: Decimal | None, *, may_be_single: bool = False
) -> tuple[list[Row], Notation]:
    """All the rows of a table, and its notation. It must have two or more columns, unless it `may_be_single`."""
    with open_table(path, sheet, decimal, may_be_single=may_be_single) as source:
        rows, cells = list(source.head), 0
        for block in source.rest:
            more = block.rows()
            rows += more
            cells += sum(len(row.cells) for row in more)
            if cells > MOST_CELLS:
                raise ModelError(f"has more than the limit of {MOST_CELLS:,} cells, which only a record may exceed.")
        return rows, Notation(decimal, source.delimiter)
