"""The format of a case as JSON Schema, from the annotations by which `Reader` reads it.

It has the keys, their types and the kinds. Rules between keys are left to `jaxrel check`.
"""

import inspect
import json
import math
import typing
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from jaxrel.cases.case import Tables
from jaxrel.cases.document import FORMAT
from jaxrel.cases.fields import UNIONS, is_required
from jaxrel.cases.kinds import KINDS
from jaxrel.cases.plugins import all_kinds
from jaxrel.cases.schema import keys_of
from jaxrel.cases.sources import Codes, Label
from jaxrel.cases.structure_settings import HotSpots
from jaxrel.core.checks import fraction, not_negative, positive
from jaxrel.core.model import Parameter, Quantity, quantity_of
from jaxrel.fracture.residual import ResidualStress
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.process import Instantaneous

Schema = dict[str, Any]
_PLAIN = {str: "string", float: "number", int: "integer", bool: "boolean"}
_BOUNDS: dict[Any, Schema] = {
    positive: {"exclusiveMinimum": 0},
    not_negative: {"minimum": 0},
    fraction: {"exclusiveMinimum": 0, "exclusiveMaximum": 1},
}


def _numbers(quantity: Quantity) -> Schema:
    schema = {"type": "number", **_BOUNDS.get(quantity.rule, {})}
    for _ in range(quantity.dimensions):
        schema = {"type": "array", "items": schema, "minItems": 1}
    return schema


def _object(cls: type, properties: dict[str, Schema], required: list[str]) -> Schema:
    own = cls.__doc__ and not cls.__doc__.startswith(f"{cls.__name__}(")  # a dataclass makes one up
    summary = " ".join(inspect.cleandoc(cls.__doc__ or "").split("\n\n")[0].split()) if own else ""
    table = {"type": "object", "properties": properties, "required": required, "additionalProperties": False}
    return {"title": cls.__name__, "description": summary, **table}


def _with_word(key: str, word: str, table: Schema) -> Schema:
    return table | {"properties": {key: {"enum": [word]}, **table["properties"]}, "required": [key, *table["required"]]}


def _default(value: Any) -> Schema:
    is_shown = math.isfinite(value) if isinstance(value, int | float) else isinstance(value, str) and value != ""
    return {"default": value} if is_shown else {}


class _Describer:
    def __init__(self, kinds: Mapping[type, Mapping[str, type]]) -> None:
        self._kinds = kinds
        self.definitions: dict[str, Schema] = {}

    def value(self, annotation: Any) -> Schema:
        origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
        if annotation == Codes:
            return {"type": ["number", "array"], "items": {"type": "number"}, "minItems": 1}
        if (quantity := quantity_of(annotation)) is not None:
            return (
                {"anyOf": [_numbers(quantity), self.kinds(Marginal)]} if quantity.may_be_random else _numbers(quantity)
            )
        if annotation is np.ndarray:  # of any shape
            return {"type": ["number", "array"], "items": {"type": ["number", "array"]}, "minItems": 1}
        if annotation == Instantaneous:
            return self.kinds(Marginal)
        if annotation in (Label, Label | None):
            return {"type": ["string", "integer"]}
        if origin in UNIONS:
            return self.value(arguments[0])
        if origin is Literal:
            return {"enum": list(arguments)}
        if origin is tuple:
            length = {} if arguments[-1] is Ellipsis else {"minItems": len(arguments), "maxItems": len(arguments)}
            return {"type": "array", "items": self.value(arguments[0]), **length}
        if annotation in _PLAIN:
            return {"type": _PLAIN[annotation]}
        if annotation is HotSpots:
            return {"anyOf": [{"type": "integer"}, {"anyOf": [{"type": "string"}, {"type": "object"}]}]}
        if issubclass(annotation, dict):  # its keys are the user's own
            return {"type": "object"}
        if annotation is ResidualStress:
            return {"anyOf": [*self.value(Parameter)["anyOf"], self.table(annotation)]}
        return self.kinds(annotation) if annotation in KINDS else self.table(annotation)

    def kinds(self, base: type) -> Schema:
        if base.__name__ not in self.definitions:
            self.definitions[base.__name__] = choices = {}  # first, since a kind may hold another of its own family
            key, describe = ("distribution", self.marginal) if base is Marginal else ("kind", self.table)
            choices["anyOf"] = [_with_word(key, word, describe(cls)) for word, cls in self._kinds[base].items()]
        return {"$ref": f"#/definitions/{base.__name__}"}

    def table(self, cls: Any) -> Schema:
        fields, extras, source, _, diagrams = keys_of(cls)
        properties = {key: self.value(field.type) | _default(field.default) for key, field in fields.items()}
        properties |= {key: {"anyOf": [{"type": "string"}, properties[key]]} for key in diagrams}
        properties |= {key: self.value(annotation) for key, annotation in extras.items()}
        filled = (*source.fills, *source.may_fill) if source else ()
        needed = [key for key, field in fields.items() if is_required(field)]
        required = [key for key in needed if key not in filled] + ["table"] * bool(source and source.is_required)
        return _object(cls, properties, required)

    def marginal(self, cls: Any) -> Schema:
        properties = {
            key: _numbers(Quantity(dimensions=key in cls.lists)) | _default(cls.optional.get(key))
            for key in cls.keywords()
        }
        if "base" in properties:
            properties["base"] = self.kinds(Marginal)
        required = [key for key in properties if all(key in form for form in cls.forms)]
        return _object(cls, properties | {"shared": {"type": "string"}}, required)


def json_schema(kinds: Mapping[type, Mapping[str, type]] = KINDS) -> Schema:
    """The schema with these classes for each base: by default, jaxrel's own."""
    describer = _Describer(kinds)
    top = describer.table(Tables) | {"title": f"A jaxrel case, format {FORMAT}"}
    return {"$schema": "http://json-schema.org/draft-07/schema#", **top, "definitions": describer.definitions}


def case_schema() -> dict[str, Any]:
    """The JSON Schema of case files, as `jaxrel schema` prints it, for completion and checks in an editor.

    It has every key and every kind, with those of `register_kind` and of installed plug-ins. A plug-in that cannot be
    used is left out, with a warning. Rules between keys are left to `load_case`.

    Returns:
        The schema, in draft 7, ready for `json.dump`.
    """
    return json_schema(all_kinds())


def schema_text() -> str:
    return json.dumps(case_schema(), indent=1, allow_nan=False)
