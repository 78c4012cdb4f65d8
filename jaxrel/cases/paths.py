"""The keys of a case that a column may set, and which of a table's headings name them."""

import difflib
import re
import typing
from collections.abc import Container, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jaxrel.cases.case import Tables
from jaxrel.cases.fields import UNIONS, case_fields, first_number
from jaxrel.cases.kinds import KINDS
from jaxrel.cases.schema import Reader
from jaxrel.cases.sources import SCATTER_KEYS, Label, source_of
from jaxrel.core.errors import ModelError, quoted, warn
from jaxrel.core.model import quantity_of
from jaxrel.core.spelling import meant
from jaxrel.loads.sea_states import ScatterDiagram
from jaxrel.probability.marginal import Marginal

_MODELS = ("component", "fatigue")
_TABLES = (*_MODELS, "service", "analysis", "acceptance", "inspections", "correlations", "calibrate")
Steps = tuple[str | int, ...]


class Key(NamedTuple):
    """One value of a case that a column may set."""

    steps: Steps  # to its place in the document
    name: str  # in full, as in `component.cycles.scale`
    kind: type  # float, int, bool, str or Path
    given: Any  # what the case has there
    displaces: tuple[str, ...] = ()  # the keys beside it, for which a file stands in

    @property
    def short_name(self) -> str:
        return self.name.partition(".")[2] if self.steps[0] in _MODELS else self.name


def _of_table(cls: type, table: dict[str, Any], steps: Steps, name: str) -> Iterator[Key]:
    annotations: dict[str, Any] = {name: field.type for name, field in case_fields(cls).items()}
    if (source := source_of(cls)) is not None:
        yield Key((*steps, "table"), f"{name}.table", Path, table.get("table"), source.fills)
        annotations |= source.keys
    if ScatterDiagram in annotations.values():
        annotations |= SCATTER_KEYS
    for key, annotation in annotations.items():
        yield from _keys(annotation, table.get(key), (*steps, key), f"{name}.{key}")


def _of_distribution(table: dict[str, Any], steps: Steps, name: str) -> Iterator[Key]:
    cls = Reader.choose("distribution", Marginal, table)[0]
    for key, value in (dict.fromkeys(cls.optional, 0) | table).items():
        if isinstance(value, dict):
            yield from _of_distribution(value, (*steps, key), f"{name}.{key}")
        elif isinstance(value, int | float):
            yield Key((*steps, key), f"{name}.{key}", float, table.get(key))


def _keys(annotation: Any, value: Any, steps: Steps, name: str) -> Iterator[Key]:
    """Every key at or under one value. It follows `Reader.value`, in a document that is known to be valid."""
    quantity, origin, arguments = quantity_of(annotation), typing.get_origin(annotation), typing.get_args(annotation)
    if quantity is not None and not quantity.dimensions:
        yield Key(steps, name, float, value)
    if isinstance(value, dict) and "distribution" in value:
        yield from _of_distribution(value, steps, name)
    elif quantity is not None:
        return
    elif annotation == Label or origin is typing.Literal:
        yield Key(steps, name, str, value)
    elif origin in UNIONS:
        yield from _keys(arguments[0], value, steps, name)
    elif annotation in (str, int, float, bool):
        yield Key(steps, name, annotation, value)
    elif annotation is ScatterDiagram and isinstance(value, str):
        yield Key(steps, name, Path, value)
    elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
        for at, item in enumerate(value):
            yield from _keys(arguments[0], item, (*steps, at), f"{name}.{at + first_number(arguments[0])}")
    elif isinstance(value, dict):
        cls = Reader.choose("kind", annotation, value)[0] if annotation in KINDS else annotation
        yield from _of_table(cls, value, steps, name)


class Paths:
    """The keys of one case, by their paths. A path may leave out `component.` or `fatigue.`."""

    def __init__(self, document: dict[str, Any], roots: Sequence[str] = _TABLES) -> None:
        annotations = typing.get_type_hints(Tables)
        tables: dict[str, Any] = {"analysis": {}} | document
        found = [key for name in roots for key in _keys(annotations[name], tables.get(name), (name,), name)]
        self.keys = {name: key for key in found for name in (key.short_name, key.name)}
        # Letter case matters only where a plug-in has fields that differ by no more, such as `c` and `C`.
        self._any_case = {name.lower(): key for name, key in self.keys.items()}
        self._roots = {name.split(".")[0] for name in self.keys} | {*annotations}

    def score(self, cells: Sequence[str]) -> float:
        """How much a row looks like a header."""
        known = sum(cell.lower() in self._any_case for cell in cells)
        return known + 0.5 * any(re.fullmatch(r"[A-Za-z_]{2,}(\.\w+)+( [(\[].*)?", cell) for cell in cells)

    def _refuse_near_miss(self, heading: str) -> None:
        """A mistyped path would be carried through in silence, and every row would get the value of the case."""
        bare = re.sub(r"\s*[(\[].*[)\]]$", "", heading.lower())[:200]
        words = [word.strip() for word in bare.split(".")]
        is_path = len(words) > 1 and all(words)
        if is_path:
            ends = {name.rpartition(".")[2] for name in self.keys}
            is_path = words[-1] in ends or bool(difflib.get_close_matches(words[0], self._roots, cutoff=0.8))
        if not is_path and bare in self._roots and bare not in self.keys:
            return
        spaced = {re.sub(r"[._]", " ", name): name for name in self.keys}
        close = difflib.get_close_matches(re.sub(r"[._/-]", " ", bare), spaced, 1, 0.5 if is_path else 0.86)
        if close or is_path:
            hint = f' Did you mean "{path}"?' if (path := meant(bare, self.keys)) else ""
            raise ModelError(
                f"the column {quoted(heading)} looks like a path, but is none that a table can set in this case.{hint} "
                "To carry it through, rename it."
            )
        for key in self.keys.values():
            if key.steps[-1] == bare.replace(" ", "_") and key.given is not None and key.kind is float:
                warn(f'The column {quoted(heading)} is only carried through. To use it, head it "{key.short_name}".')
                return

    def columns(self, headings: Sequence[str], named: Container[str], needs_one: bool = True) -> dict[int, Key]:
        """What each column sets, by its place. The others are carried through, with no doubt if they are `named`."""
        chosen: dict[int, Key] = {}
        for place, heading in enumerate(headings):
            if (key := self.keys.get(heading) or self._any_case.get(heading.lower())) is None:
                if heading.casefold() not in named:
                    self._refuse_near_miss(heading)
                continue
            for at, other in chosen.items():
                if all(ours == theirs for ours, theirs in zip(key.steps, other.steps, strict=False)):
                    raise ModelError(f"the columns {quoted(headings[at])} and {quoted(heading)} clash. Keep one.")
            chosen[place] = key
        if needs_one and not chosen:
            example = next(key for key in self.keys.values() if isinstance(key.given, int | float))
            raise ModelError(f'no column sets a key of the case. Head one with a path, such as "{example.short_name}".')
        for key in (key for key in chosen.values() if isinstance(key.given, dict)):
            part = next((other for other in self.keys.values() if other.steps[:-1] == key.steps and other.given), None)
            hint = f' To keep its scatter, set a parameter, such as "{part.short_name}".' if part else ""
            warn(f'The column "{key.short_name}" puts a known number in place of a distribution.{hint}')
        return chosen
