"""The format of a case as JSON Schema, from the annotations by which `Reader` reads it.

It has the keys, their types and the kinds. Rules between keys are left to `jaxrel check`.
"""

import dataclasses
import inspect
import json
import math
import types
import typing
from typing import Any, Literal

from jaxrel.cases.case import Tables
from jaxrel.cases.document import FORMAT
from jaxrel.cases.kinds import KINDS
from jaxrel.cases.schema import keys_of
from jaxrel.cases.sources import Codes, Label
from jaxrel.cases.structure_settings import HotSpots
from jaxrel.core.checks import fraction, not_negative, positive
from jaxrel.core.model import Parameter, Quantity, quantity_of
from jaxrel.fracture.residual import ResidualStress
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.process import Instantaneous

Schema = dict[str, Any]
_PLAIN = {str: "string", int: "integer", bool: "boolean"}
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
    is_shown = isinstance(value, str | int | float) and value != "" and value not in (math.inf, -math.inf)
    return {"default": value} if is_shown else {}


class _Describer:
    def __init__(self) -> None:
        self.definitions: dict[str, Schema] = {}

    def value(self, annotation: Any) -> Schema:
        origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
        if annotation == Codes:
            return {"type": ["number", "array"], "items": {"type": "number"}, "minItems": 1}
        if (quantity := quantity_of(annotation)) is not None:
            return (
                {"anyOf": [_numbers(quantity), self.kinds(Marginal)]} if quantity.may_be_random else _numbers(quantity)
            )
        if annotation == Instantaneous:
            return self.kinds(Marginal)
        if annotation in (Label, Label | None):
            return {"type": ["string", "integer"]}
        if origin in (typing.Union, types.UnionType):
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
            choices["anyOf"] = [_with_word(key, word, describe(cls)) for word, cls in KINDS[base].items()]
        return {"$ref": f"#/definitions/{base.__name__}"}

    def table(self, cls: Any) -> Schema:
        fields, extras, source, _, diagrams = keys_of(cls)
        properties = {key: self.value(field.type) | _default(field.default) for key, field in fields.items()}
        properties |= {key: {"anyOf": [{"type": "string"}, properties[key]]} for key in diagrams}
        properties |= {key: self.value(annotation) for key, annotation in extras.items()}
        filled = (*source.fills, *source.may_fill) if source else ()
        needed = [key for key, field in fields.items() if field.default is field.default_factory is dataclasses.MISSING]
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


def json_schema() -> Schema:
    describer = _Describer()
    top = describer.table(Tables) | {"title": f"A jaxrel case, format {FORMAT}"}
    return {"$schema": "http://json-schema.org/draft-07/schema#", **top, "definitions": describer.definitions}


def schema_text() -> str:
    return json.dumps(json_schema(), indent=1, allow_nan=False)
