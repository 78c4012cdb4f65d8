"""Building objects from the tables of a case.

There is no separate schema. Each key is a field of a class, and is read by that field's annotation. Where the
annotation is a base such as `Geometry`, the table's `kind` chooses the class. The class then checks its own values.
"""

import contextlib
import dataclasses
import datetime
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxrel.cases.codes import Percentiles
from jaxrel.cases.fields import UNIONS, Fields, case_fields, first_number, is_required
from jaxrel.cases.kinds import EXTENSIBLE, KINDS, MEANINGS, is_own_word, plain_word
from jaxrel.cases.plugins import find_plugin, plugin_words
from jaxrel.cases.simulated import Simulated
from jaxrel.cases.sources import SCATTER_KEYS, Codes, FileSource, Label, Read, Request, scatter, source_of
from jaxrel.cases.structure_settings import HotSpots
from jaxrel.cases.units import Units
from jaxrel.core.errors import AnalysisError, ModelError, held_warnings, quoted, unknown, warn
from jaxrel.core.model import Parameter, Quantity, quantity_of
from jaxrel.fracture.residual import ResidualStress
from jaxrel.loads.sea_states import ScatterDiagram
from jaxrel.probability.dependence import Shared
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.process import Instantaneous

_UNITS = {"stress_unit": "stress", "length_unit": "length"}
_LISTS = dict.fromkeys((str, Label), "names, in brackets") | dict.fromkeys((int, float), "numbers, in brackets")
_PLAIN = {str: "text in quotes", int: "a whole number", bool: "true or false, with no quotes"}


@contextlib.contextmanager
def under(key: str) -> Iterator[None]:
    """Put `key` at the front of the path of any `ModelError`."""
    try:
        yield
    except ModelError as error:
        raise error.within(key) from None


def _expected(what: str, value: Any) -> ModelError:
    names = {dict: "a table", list: "a list", bool: str(value).lower() if isinstance(value, bool) else ""}
    found = f"the text {quoted(value)}" if isinstance(value, str) else names.get(type(value))
    return ModelError(
        f"must be {what}, but is {found or ('a number' if isinstance(value, int | float) else 'a date')}."
    )


def _word(what: str, value: Any, choices: Iterable[str]) -> str:
    """The choice that `value` names, whatever its letter case, spaces and hyphens."""
    if not isinstance(value, str):
        raise _expected(f"one of {', '.join(choices)}", value)
    for choice in choices:
        if plain_word(value) == plain_word(choice):
            return choice
    notes = (f' A "{choice}" is {MEANINGS[choice]}.' for choice in choices if choice in MEANINGS)
    raise ModelError(unknown(what, value, choices) + "".join(notes))


def _numbers(value: Any, dimensions: int) -> Any:
    if dimensions:
        if not isinstance(value, list) or not value:
            raise _expected("a list of numbers", value) if value != [] else ModelError("must not be empty.")
        return [_numbers(item, dimensions - 1) for item in value]
    if isinstance(value, bool) or not isinstance(value, int | float):
        error = _expected("a number", value)
        raise ModelError(f"{error} Write it with no quotes and no unit.") if isinstance(value, str) else error
    return value


def _array(value: Any) -> np.ndarray:
    """A number, or lists of numbers to any depth, such as the weights of a network."""
    dimensions, first = 0, value
    while isinstance(first, list):
        dimensions, first = dimensions + 1, first[0] if first else None
    numbers = _numbers(value, dimensions)
    try:
        array = np.array(numbers, float)
    except (ValueError, OverflowError):
        raise ModelError("must be an array of numbers whose rows are all of one length.") from None
    if not np.isfinite(array).all():
        raise ModelError("must hold finite numbers.")
    return array


def _class_named(key: str, base: type, word: Any) -> type:
    """One of jaxrel's own, or else a plug-in."""
    if base not in EXTENSIBLE or not isinstance(word, str) or is_own_word(word):
        return KINDS[base][_word(key, word, KINDS[base])]
    with under(key):
        plugin = find_plugin(word)
    if plugin is None:
        return KINDS[base][_word(key, word, [*KINDS[base], *plugin_words(base)])]
    if plugin.base is not base:
        raise ModelError(f'"{plugin.kind}" is a {plugin.base.__name__}, but a {base.__name__} belongs here.', key)
    return plugin.cls


def _check_keys(table: Any, known: Iterable[str]) -> None:
    if not isinstance(table, dict):
        raise _expected("a table", table)
    for key in table:
        if key not in known:
            raise ModelError(unknown("key", key, known))


class Keys(NamedTuple):
    """What the table of a class may hold."""

    fields: Fields
    extras: Mapping[str, Any]  # the keys that name a file and say how to read it, with their annotations
    source: FileSource | None
    units: Fields  # the fields that [units] fills
    diagrams: list[str]  # the fields that may be the name of a file


def keys_of(cls: type) -> Keys:
    fields = case_fields(cls)
    source, units = source_of(cls), {key: fields.pop(key) for key in _UNITS if key in fields}
    if source is not None and source.is_required:
        fields = {key: field for key, field in fields.items() if key not in source.fills}
    diagrams = [key for key, field in fields.items() if field.type is ScatterDiagram]
    extras = {"table": str, **source.keys} if source else SCATTER_KEYS if diagrams else {}
    return Keys(fields, extras, source, units, diagrams)


class Reader:
    """Reads the tables of a case that lies in `folder`, and notes the `files` that they name."""

    def __init__(self, folder: Path, units: Any = None) -> None:
        self.folder = folder
        self.files: list[Path] = []
        self.accounts: list[str] = []  # a line for each, that says what was read
        self.units = Units()
        if units is not None:  # they come first, since files are converted to them
            with under("units"):
                self.units = self.instance(Units, units)

    def value(self, annotation: Any, value: Any) -> Any:
        """What a value of the document stands for, in a field with this annotation."""
        quantity = quantity_of(annotation)
        origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
        if annotation == Codes:
            return _numbers(value if isinstance(value, list) else [value], 1)
        if quantity is not None:
            return self._quantity(quantity, value)
        if annotation is float:
            return float(_numbers(value, 0))
        if annotation is np.ndarray:
            return _array(value)
        if annotation == Instantaneous:
            return self._marginal(value)
        if annotation in (Label, Label | None):
            return str(value) if type(value) in (int, datetime.date) else self.value(str, value)
        if origin in UNIONS:
            return self.value(arguments[0], value)  # the other choice is None
        if origin is Literal:
            return _word("choice", value, arguments)
        if origin is tuple:
            return self._list(arguments, value)
        if annotation in _PLAIN:
            if type(value) is not annotation:
                raise _expected(_PLAIN[annotation], value)
            return value
        if annotation is HotSpots:
            return HotSpots.from_value(value)
        if annotation is dict:
            _check_keys(value, value if isinstance(value, dict) else ())
            return value
        if annotation is Percentiles:
            return Percentiles.from_table(value)
        if annotation is ResidualStress and (not isinstance(value, dict) or "distribution" in value):
            return ResidualStress(self.value(Parameter, value))
        if annotation in KINDS:
            return self.instance(*self.choose("kind", annotation, value))
        return self.instance(annotation, value)

    def instance(self, cls: type, table: Any) -> Any:
        """An instance of `cls`, from the keys of a table and from any file that it names."""
        fields, extras, source, units, diagrams = keys_of(cls)
        _check_keys(table, [*fields, *extras])
        options = self._values(extras, table)
        files = [key for key in diagrams if isinstance(table.get(key), str)]
        if options and not files and "table" not in options:
            raise ModelError("says how to read a file, but no file is named.", next(iter(options)))
        if source is not None and source.is_required and "table" not in table:
            raise ModelError("this key is missing. Add it, with the name of a file.", "table")

        arguments = self._values({key: field.type for key, field in fields.items() if key not in files}, table)
        if "thickness" in fields and "thickness" not in table:  # the only length in an S-N curve
            units.pop("length_unit", None)
        if units and (not hasattr(cls, "needs_units") or cls.needs_units(arguments)):
            arguments |= self._preset_units(units)
        filled = (*source.fills, *source.may_fill) if source and "table" in table else ()
        for key, field in fields.items():
            if key not in (*table, *filled) and is_required(field):
                is_table = quantity_of(field.type) is None and dataclasses.is_dataclass(field.type)
                other = ", or name a file with table" if source and key in source.fills else ""
                raise ModelError(f"this {'table' if is_table else 'key'} is missing. Add it{other}.", key)
        for key in files:
            found = self._file(lambda path: scatter(Request(path, options, arguments, self.units)), table[key], key)
            with under(key):
                arguments[key] = ScatterDiagram(**found)
        if source is not None and "table" in table:
            arguments |= self._from_file(source, options, arguments)
        try:
            made = cls(**arguments)
            return made.ranges() if isinstance(made, Simulated) else made
        except AnalysisError as error:
            raise ModelError(str(error)) from None
        except ModelError as error:
            if source is not None and "table" in table and error.key in source.fills:
                raise ModelError(f"{quoted(table['table'])}: {error.key}: {error.problem}", "table") from None
            raise error.within("") from None

    def _preset_units(self, keys: Iterable[str]) -> dict[str, str]:
        """The case's units, for a class whose constants come from a code and must be converted."""
        units = {key: getattr(self.units, _UNITS[key]) for key in keys}
        for key in (key for key, unit in units.items() if unit is None):
            raise ModelError(f"a preset is converted to the units of the case. Add {_UNITS[key]} to [units].", "kind")
        return units

    def _values(self, annotations: Mapping[str, Any], table: dict[str, Any]) -> dict[str, Any]:
        values = {}
        for key, annotation in annotations.items():
            if key in table:
                with under(key):
                    values[key] = self.value(annotation, table[key])
        return values

    def _list(self, arguments: tuple[Any, ...], value: Any) -> tuple[Any, ...]:
        any_length = arguments[-1] is Ellipsis
        if not isinstance(value, list) or not (any_length or len(value) == len(arguments)):
            items_are = _LISTS.get(arguments[0], "tables, each headed with [[ ]]") if any_length else len(arguments)
            raise ModelError(f"must be a list of {items_are}.")
        items = []
        for number, item in enumerate(value, first_number(arguments[0])):
            with under(str(number)):
                items.append(self.value(arguments[0], item))
        return tuple(items)

    @staticmethod
    def choose(key: str, base: type, table: Any) -> tuple[Any, dict[str, Any]]:
        """The class that `key` names, and the rest of the table."""
        if not isinstance(table, dict):
            raise _expected(f"a table with a {key}", table)
        if key not in table:
            raise ModelError(f"this key is missing. The choices are: {', '.join(KINDS[base])}.", key)
        return _class_named(key, base, table[key]), {name: item for name, item in table.items() if name != key}

    def _quantity(self, quantity: Quantity, value: Any) -> Any:
        """A number or a list of them; or, where the field allows it, a distribution."""
        if not (quantity.may_be_random and isinstance(value, dict)):
            return _numbers(value, quantity.dimensions)
        marginal = self._marginal(value, ("shared",))
        if "shared" not in value:
            return marginal
        if not isinstance(value["shared"], str) or not value["shared"]:
            raise _expected("a name in quotes", value["shared"]).within("shared")
        return Shared(value["shared"], marginal)

    def _marginal(self, table: Any, others: tuple[str, ...] = ()) -> Marginal:
        cls, table = self.choose("distribution", Marginal, table)
        _check_keys(table, [*cls.keywords(), *others])
        arguments = {}
        for key in cls.keywords():
            if key in table:
                with under(key):
                    arguments[key] = (
                        self._marginal(table[key]) if key == "base" else _numbers(table[key], key in cls.lists)
                    )
        return cls(**arguments)

    def _from_file(self, source: FileSource, options: dict[str, Any], fields: dict[str, Any]) -> dict[str, Any]:
        if fields.keys() & source.fills:
            raise ModelError(f"give either a file, or {' and '.join(source.fills)}, but not both.", "table")
        name = options.pop("table")
        return self._file(lambda path: source.read(Request(path, options, fields, self.units)), name, "table")

    def _file(self, read: Callable[[Path], Read], name: str, key: str) -> dict[str, Any]:
        """What `read` finds in the named file. Its errors and warnings are given the name of that file."""
        path = self.folder / name.replace("\\", "/")
        self.files.append(path)
        try:
            if path.exists() and not path.is_file():
                raise ModelError("is not a file.")
            with held_warnings() as doubts:
                arguments, account = read(path)
        except OSError as error:
            raise ModelError(f"{quoted(name)}: cannot be read: {error.strerror}.", key) from None
        except ModelError as error:
            if error.key:
                raise
            raise ModelError(f"{quoted(path, 300)}: {error}", key) from None
        self.accounts.append(account)
        for doubt in doubts:
            warn(f"{path.name}: {doubt}")
        return arguments
