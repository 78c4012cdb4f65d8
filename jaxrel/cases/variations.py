"""A case, or its component, for each row of a table. It is read and checked as a file with those values would be."""

import copy
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxrel.cases.document import tables_in
from jaxrel.cases.paths import Key, Steps
from jaxrel.cases.schema import Reader
from jaxrel.cases.sources import FileSource
from jaxrel.core.errors import ModelError, held_warnings, quoted, warn
from jaxrel.tables.cells import Row, tidy
from jaxrel.tables.notation import Notation

_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_MOST_FILES_KEPT = 32
_EMPTY = "the cell is empty. Give a value."


class Rereader(Reader):
    """Reads variations of one document. What they share with it is built once, and a file is not read for each."""

    def __init__(self, document: dict[str, Any], folder: Path) -> None:
        self._shared: dict[int, Any] = {id(table): None for _, table in tables_in(document)}
        self._read: dict[Any, tuple[dict[str, Any], list[str]]] = {}
        super().__init__(folder, document.get("units"))

    def value(self, annotation: Any, value: Any) -> Any:
        if id(value) not in self._shared:
            return super().value(annotation, value)
        if self._shared[id(value)] is None:
            self._shared[id(value)] = super().value(annotation, value)
        return self._shared[id(value)]

    def _once(self, request: Any, read: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """What `read` gives, from a cache of the latest files. Its warnings are given again each time."""
        if request not in self._read:
            if len(self._read) >= _MOST_FILES_KEPT:
                del self._read[next(iter(self._read))]
            with held_warnings() as warnings:
                self._read[request] = read(), warnings
        self._read[request] = found, warnings = self._read.pop(request)
        for message in warnings:
            warn(message)
        return found

    def _from_file(self, source: FileSource, options: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
        # How a file is read depends on which fields are given, and on their words, but never on their numbers.
        words = {key: value if isinstance(value, str) else None for key, value in fields.items()}
        read = functools.partial(super()._from_file, source, options, fields)
        return self._once((id(source), repr(options), repr(words)), read)


def _with(value: Any, steps: Steps, key: Key, new: Any) -> Any:
    """A copy of only what lies on the way to the key."""
    changed = copy.copy(value)
    if len(steps) > 1:
        inner = value[int(steps[0])] if isinstance(value, list) else value.get(steps[0], {})
        changed[steps[0]] = _with(inner, steps[1:], key, new)
        return changed
    return {name: item for name, item in changed.items() if name not in key.displaces} | {steps[0]: new}


class Variations:
    """The variations of a document that lies in `home`, by a table that is `width` columns wide and lies in `folder`.

    `build` makes what is wanted of each varied document: a whole case, or only its component.
    """

    def __init__(
        self,
        document: dict[str, Any],
        home: Path,
        columns: dict[int, Key],
        width: int,
        notation: Notation,
        folder: Path,
        build: Callable[[dict[str, Any], Reader], Any],
    ) -> None:
        self.document, self.columns, self._build = document, columns, build
        self.width, self.notation, self.folder = width, notation, folder
        self._reader = Rereader(document, home)
        self.files = self._reader.files  # that the last row named
        with held_warnings() as self._warnings_of_case:  # once, of the case itself
            build(document, self._reader)

    def file(self, cell: str) -> Path:
        return self.folder / tidy(cell).replace("\\", "/")

    def number(self, row: Row, cell: str, name: str) -> float:
        if not tidy(cell):
            raise ModelError(_EMPTY, name)
        try:
            return self.notation.number(row, tidy(cell))
        except ModelError as error:
            raise ModelError(error.problem.partition(": ")[2], name) from None

    def _value(self, key: Key, row: Row, cell: str) -> Any:
        cell = tidy(cell)
        if not cell:
            raise ModelError(_EMPTY, key.short_name)
        if key.kind is Path:
            return str(self.file(cell).absolute())
        if key.kind is bool:
            if cell.lower() not in _TRUTHS:
                raise ModelError(f"must be true or false, but is {quoted(cell)}.", key.short_name)
            return _TRUTHS[cell.lower()]
        if key.kind is str:
            return str(cell)
        number = self.number(row, cell, key.short_name)
        if key.kind is int and number.is_integer():
            return int(cell) if cell.isdecimal() else int(number)
        return number

    def of(self, row: Row, changes: dict[int, float]) -> tuple[Any, list[str]]:
        """What `build` makes for a row, and the row's own warnings. `changes` stand in for cells, by their places."""
        if any(map(str.strip, row.cells[self.width :])):
            raise ModelError(f"the row has {len(row.cells)} cells, but the table has {self.width} columns.")
        document = self.document
        for place, key in self.columns.items():
            value = changes[place] if place in changes else self._value(key, row, row.cell(place))
            document = _with(document, key.steps, key, value)
        self._reader.files.clear()
        self._reader.accounts.clear()
        with held_warnings() as warnings:
            case = self._build(document, self._reader)
        return case, [message for message in warnings if message not in self._warnings_of_case]

    def explain(self, error: ModelError) -> str:
        """An error's text, with files named as in the table, so that it does not depend on where the folder is."""
        return str(error).replace(str(self.folder.absolute() / "_")[:-1], "")
