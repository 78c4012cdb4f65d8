"""The table of a batch, from a file or from columns in memory, and a digest of all that the results depend on."""

import contextlib
import hashlib
import math
import numbers
import os
from collections.abc import Container, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.cases.document import about
from jaxrel.core.errors import ModelError, quoted
from jaxrel.tables.cells import Row, Stored
from jaxrel.tables.listing import Listing, Score, open_listing, refuse_count, refuse_long


def _cell(value: Any) -> str:
    if value is None or isinstance(value, str | bool | np.bool_):
        return "" if value is None else str(value)
    if isinstance(value, numbers.Integral):
        return Stored(value)
    if isinstance(value, numbers.Real):
        return "" if math.isnan(value) else Stored(repr(float(value)))
    return str(value)


def _columns_of(table: Any) -> dict[str, list[Any]]:
    if not hasattr(table, "columns") and not hasattr(table, "keys"):
        raise ModelError("must be the name of a file, a dict of columns, or a data frame.", "table")
    columns: dict[str, list[Any]] = {}
    for name in table.columns if hasattr(table, "columns") else table.keys():
        values = table[name]
        if isinstance(values, str) or not hasattr(values, "__len__") or getattr(values, "ndim", 1) != 1:
            raise ModelError(f"the column {quoted(name)} must be a list of values.", "table")
        refuse_count(len(values))
        columns[str(name).strip()] = values.tolist() if hasattr(values, "tolist") else list(values)
    if len({*map(len, columns.values())}) > 1:
        raise ModelError("its columns must all be of one length.", "table")
    return columns


class Table:
    """The table of a batch. It is read anew for each pass, so that a long one is never held whole."""

    def __init__(self, table: Any, sheet: str | None) -> None:
        self.path, self.sheet = Path(table) if isinstance(table, str | os.PathLike) else None, sheet
        self.folder = Path() if self.path is None else self.path.parent
        if self.path is None:
            self._columns = _columns_of(table)
        else:
            with about(self.path):
                refuse_long(self.path)
        self._stamp = self._stamp_now()

    def _stamp_now(self) -> Any:
        found = self.path.stat() if self.path is not None and self.path.exists() else None
        return found and (found.st_size, found.st_mtime_ns)

    def require_unchanged(self) -> None:
        if self._stamp_now() != self._stamp:
            raise ModelError(f"{self.path}: was changed while the batch ran. Run it again.")

    @contextlib.contextmanager
    def open(self, score: Score) -> Iterator[Listing]:
        """Errors within the block are put down to the table."""
        if self.path is None:
            rows = zip(*self._columns.values(), strict=True)
            yield Listing([*self._columns], (Row(n, [*map(_cell, row)]) for n, row in enumerate(rows, 1)), is_tidy=True)
        else:
            with about(self.path), open_listing(self.path, score, self.sheet) as listing:
                yield listing

    def rows(self, score: Score, left_out: Container[int]) -> Iterator[Row]:
        with self.open(score) as listing:
            yield from (row for row in listing.rows if row.number not in left_out)


def digest_of(files: Iterable[Path], *others: Any) -> str:
    """The SHA-256 of these files and values. An unreadable file is no error here, since only its own rows fail."""
    digest = hashlib.sha256(repr(others).encode())
    for path in files:
        content = b"unreadable"
        with contextlib.suppress(OSError, ValueError):
            if path.is_file():
                with path.open("rb") as file:
                    content = hashlib.file_digest(file, "sha256").digest()
        digest.update(content)
    return digest.hexdigest()
