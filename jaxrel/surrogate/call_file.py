"""The table of calls as a CSV file that gains a line as each call ends, so that a crash loses no finished call."""

import contextlib
import csv
import io
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from jaxrel.core.errors import ModelError, quoted, warn
from jaxrel.surrogate.calls import Calls, Space
from jaxrel.tables.files import write_bytes


def _line(cells: Iterable[Any]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode()


class CallFile:
    def __init__(self, path: Any, space: Space) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ModelError(f"must be a path, but is of type {type(path).__name__}.", "file")
        self._path, self._space = Path(path).absolute(), space  # a solver may change the working folder
        self._name = str(path)

    @contextlib.contextmanager
    def _naming_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ModelError(f"cannot be used for the calls: {error.strerror or error}.", self._name) from None
        except (UnicodeDecodeError, csv.Error):
            raise ModelError("is not a CSV file of calls in UTF-8. Give another path.", self._name) from None

    def open(self) -> Calls:
        """The calls that the file holds. It is made if it is not there, and left as it is if it is for other inputs."""
        with self._naming_errors():
            data = self._path.read_bytes() if self._path.exists() else b""
            if not data:
                write_bytes(self._path, _line(self._space.columns))
                return self._space.no_calls()
            finished, line_end, unfinished = data.rpartition(b"\n")
            calls = self._parse((finished if line_end else data).decode("utf-8-sig"))
            if unfinished:  # its margin may have lost digits, and the next line must not join it
                write_bytes(self._path, finished + line_end or _line(self._space.columns))
                dropped = quoted(unfinished.decode(errors="replace"))
                warn(f"The last line of {self._name} was cut short, and is dropped: {dropped}")
            self._path.open("ab").close()  # a file that cannot be written must fail before a call is paid for
            return calls

    def _parse(self, text: str) -> Calls:
        header, *rows = list(csv.reader(io.StringIO(text, newline=""))) or [[]]
        self._space.require_own_columns(header, self._name)
        columns: dict[str, list[Any]] = {name: [] for name in header}
        for number, row in enumerate(rows, 2):
            if not row:
                continue
            try:
                for name, cell in zip(header, row, strict=True):
                    columns[name].append(cell if name in self._space.constants else float(cell))
            except ValueError:
                raise ModelError(f"line {number} is not a call. Mend or delete it.", self._name) from None
        return self._space.from_table(columns, self._name)

    def append(self, calls: Calls) -> None:
        """Return only when the lines are on the disk."""
        rows = zip(*(column.tolist() for column in self._space.to_table(calls).values()), strict=True)
        with self._naming_errors(), self._path.open("ab") as file:
            file.write(b"".join(map(_line, rows)))
            file.flush()
            os.fsync(file.fileno())
