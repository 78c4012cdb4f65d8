"""Which fields of a class a case may give, and the annotation by which each is read.

jaxrel's own classes use only annotations that the reader knows. A user's class may also use `float`, an array type or
postponed annotations, and may have fields that no text can describe, such as a function. Those keep their defaults.
"""

import copy
import dataclasses
import functools
import inspect
import types
import typing
from typing import Any, Literal

import equinox as eqx
import jax
import numpy as np

from jaxrel.cases.kinds import KINDS
from jaxrel.core.errors import ModelError
from jaxrel.core.model import Parameter, quantity_of
from jaxrel.probability.process import OfTime

Fields = dict[str, dataclasses.Field[Any]]
UNIONS = (typing.Union, types.UnionType)
_RESERVED = ("kind", "distribution")  # the keys by which a table of a case names its class


def is_own(cls: type) -> bool:
    """Whether jaxrel defines the class, as opposed to a user."""
    return cls.__module__.partition(".")[0] == "jaxrel"


def is_required(field: dataclasses.Field[Any]) -> bool:
    return field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING


def first_number(item: Any) -> int:
    """That of the first entry in a list of this annotation. Parts of a model count from 0, as its variables do."""
    is_users = isinstance(item, type) and issubclass(item, eqx.Module) and not is_own(item)
    return 0 if item in KINDS or is_users or item is float else 1


def _is_array_type(annotation: Any) -> bool:
    """jaxtyping's `Float[Array, "n"]` names its array type, and NumPy's `NDArray[...]` has it as its origin."""
    bare = getattr(annotation, "array_type", None) or typing.get_origin(annotation) or annotation
    return bare in (jax.Array, np.ndarray, np.typing.NDArray)


def _readable(annotation: Any, is_static: bool, within: tuple[type, ...]) -> Any:
    """The annotation in the reader's terms, or None if a case cannot give such a value."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in UNIONS:
        choices = [choice for choice in arguments if choice is not types.NoneType]
        if any(map(_is_array_type, choices)):
            return np.ndarray
        choices = [float] if set(choices) == {int, float} else choices
        return _readable(choices[0], is_static, within) if len(choices) == 1 else None
    if origin is tuple:
        is_uniform = len(set(arguments) - {Ellipsis}) == 1 and quantity_of(annotation) is None
        item = _readable(arguments[0], True, within) if is_uniform else None
        return item and types.GenericAlias(tuple, tuple(each if each is Ellipsis else item for each in arguments))
    if origin is Literal:
        return annotation if all(isinstance(choice, str) for choice in arguments) else None
    if _is_array_type(annotation):
        return np.ndarray
    if annotation in (float, Any):
        return float if is_static else Parameter
    if origin is typing.Annotated:
        return annotation if quantity_of(annotation) else _readable(arguments[0], is_static, within)
    if annotation in (str, int, bool) or annotation in KINDS:
        return annotation
    return annotation if _is_nested_table(annotation, within) else None


def _is_nested_table(annotation: Any, within: tuple[type, ...]) -> bool:
    is_module = isinstance(annotation, type) and issubclass(annotation, eqx.Module)
    if not is_module or inspect.isabstract(annotation) or annotation in within:
        return False
    try:
        return is_own(annotation) or bool(_fields_of_users_class(annotation, within))
    except ModelError:
        return False


def _fields_of_users_class(cls: Any, within: tuple[type, ...] = ()) -> Fields:
    try:
        hints = typing.get_type_hints(cls, include_extras=True)
    except NameError as error:
        raise ModelError(f"an annotation of {cls.__name__} cannot be resolved: {error}.") from None
    _, *arguments = inspect.signature(cls.__init__).parameters.values()
    takes_any = any(argument.kind is argument.VAR_KEYWORD for argument in arguments)
    named = {each.name: each for each in arguments if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)}

    fields = {}
    for field in dataclasses.fields(cls):
        if field.name in _RESERVED:
            raise ModelError(f'{cls.__name__} has a field "{field.name}", which is a key of every case. Rename it.')
        annotation = _readable(hints[field.name], bool(field.metadata.get("static")), (*within, cls))
        if annotation is not None and (field.name in named or (takes_any and field.init)):
            fields[field.name] = readable = copy.copy(field)
            readable.type = annotation
            if field.name in named and is_required(field) and named[field.name].default is not inspect.Parameter.empty:
                readable.default = named[field.name].default  # that of the class's own __init__
    for name, argument in named.items():
        if name not in fields and argument.default is argument.empty:
            raise ModelError(
                f'{cls.__name__} needs "{name}", which a case cannot give. Give it a default, or make it a field that '
                "is annotated as rel.Parameter, float, jax.Array, int, bool or str."
            )
    return fields


def _fields_of_own_class(cls: type) -> Fields:
    fields = {}
    for field in dataclasses.fields(cls):
        if field.type != OfTime:  # which is a function, and a case has no code
            fields[field.name] = readable = copy.copy(field)
            readable.type = np.ndarray if _is_array_type(field.type) else field.type
    return fields


@functools.cache
def _fields(cls: Any) -> Fields:
    return _fields_of_own_class(cls) if is_own(cls) else _fields_of_users_class(cls)


def case_fields(cls: Any) -> Fields:
    """The fields by name, in a dict of the caller's own. It raises `ModelError` for a class that no case can build."""
    return dict(_fields(cls))
