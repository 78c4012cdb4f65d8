"""The base of every part of a model. Its annotations are also the schema of case files."""

import dataclasses
import functools
import numbers
import typing
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NamedTuple, TypeAlias

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.core.checks import (
    Checked,
    Rule,
    as_floats,
    enforce,
    finite,
    fraction,
    not_negative,
    parts_of,
    path_name,
    positive,
)
from jaxrel.core.errors import ModelError, join_path


class Quantity(NamedTuple):
    """What a numeric field may hold."""

    rule: Callable[[str, Any], Rule] = finite
    dimensions: int = 0
    may_be_random: bool = False


# A number or a distribution. Methods always see a number, because an analysis puts a sample in its place.
Parameter: TypeAlias = Annotated[Any, Quantity(may_be_random=True)]
Positive: TypeAlias = Annotated[Any, Quantity(positive, may_be_random=True)]
NotNegative: TypeAlias = Annotated[Any, Quantity(not_negative, may_be_random=True)]
# Data, which is never random.
Number: TypeAlias = Annotated[Any, Quantity()]
Fixed: TypeAlias = Annotated[Any, Quantity(positive)]
FixedOrZero: TypeAlias = Annotated[Any, Quantity(not_negative)]
Fraction: TypeAlias = Annotated[Any, Quantity(fraction)]
Column: TypeAlias = Annotated[Any, Quantity(not_negative, 1)]
Grid: TypeAlias = Annotated[Any, Quantity(not_negative, 2)]


class Random(Checked):
    """A leaf of a model that an analysis replaces by a sample."""

    @property
    def typical(self) -> Any:
        """A central value that is cheap to find, for checking signs."""
        raise AttributeError

    @property
    def value_shape(self) -> tuple[int, ...]:
        raise AttributeError


def typical(value: Any) -> Any:
    """A number itself, or a central value of a distribution, for a rule that compares two fields."""
    return value.typical if isinstance(value, Random) else value


class Kept(Checked):
    """A distribution in a field for a number, which an analysis leaves there."""


def quantity_of(annotation: Any) -> Quantity | None:
    """The quantity in an annotation such as `Positive | None`."""
    if isinstance(annotation, Quantity):
        return annotation
    return next(filter(None, map(quantity_of, typing.get_args(annotation))), None)


@functools.cache
def _quantities(cls: type) -> dict[str, Quantity | None]:
    fields = dataclasses.fields(cls)
    return {f.name: quantity_of(f.type) for f in fields if not f.metadata.get("static") and f.type not in (int, "int")}


def _as_weights(value: Any, field: dataclasses.Field[Any], owner: str) -> Any:
    """A field of a user's class in a form that can be compiled: a list as an array, and a function as no leaf."""
    if field.type in (Array, np.ndarray, "jax.Array", "Array") and isinstance(value, list | tuple):
        return as_floats(value, field.name, owner)
    if not any(map(callable, jax.tree.leaves(value))):
        return value
    return jax.tree.map(lambda leaf: jax.tree_util.Partial(leaf) if callable(leaf) else leaf, value)


class Model(eqx.Module, Checked):
    """An immutable pytree whose numbers are stored as float arrays, so that a new value compiles nothing."""

    def __check_init__(self) -> None:
        owner = type(self).__name__
        for name, quantity in _quantities(type(self)).items():
            value = self._stored(name, getattr(self, name))
            if quantity is None and not type(self).__module__.startswith("jaxrel."):
                value = _as_weights(value, self.__dataclass_fields__[name], owner)
            object.__setattr__(self, name, value)
            is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if (quantity is None and not is_number) or isinstance(value, Kept):
                continue
            if isinstance(value, Random):
                if quantity is not None and not quantity.may_be_random:
                    raise ModelError("must be a number, and cannot be a distribution.", name, owner)
            elif value is not None or self.__dataclass_fields__[name].default is not None:
                object.__setattr__(self, name, as_floats(value, name, owner))
        enforce(self.rules(), owner)

    def _stored(self, name: str, value: Any) -> Any:
        """What a field keeps of the value that it was given."""
        return value

    def rules(self) -> Iterator[Rule]:
        for name, quantity in _quantities(type(self)).items():
            value = getattr(self, name)
            if quantity is None or value is None or isinstance(value, Kept):
                continue
            if isinstance(value, Random):
                rule = quantity.rule(name, value.typical)
                yield rule._replace(requirement=f"its typical value {rule.requirement}")
            else:
                yield Rule(name, value.ndim >= quantity.dimensions, "must be a list of numbers")
                yield quantity.rule(name, value)


def require_single(model: Any) -> None:
    """Refuse a model that holds a batch of values where one belongs."""
    for path, part in parts_of(model):
        for name, quantity in _quantities(type(part)).items() if isinstance(part, Model) else ():
            value = getattr(part, name)
            if quantity is None or value is None:
                continue
            shape = value.value_shape if isinstance(value, Random) else np.shape(value)
            if len(shape) != quantity.dimensions:
                problem = f"has shape {shape}, where {quantity.dimensions} dimensions belong. Use jax.vmap for a batch."
                if not type(part).__module__.startswith("jaxrel."):
                    problem += " For an array of weights, annotate the field with jax.Array."
                raise ModelError(problem, join_path(path, name))


def require_numbers(model: Any) -> None:
    """Refuse a model that holds a distribution, for a figure that only one sample of it has."""
    for path, leaf in jax.tree.leaves_with_path(model, is_leaf=lambda node: isinstance(node, Random)):
        if isinstance(leaf, Random):
            problem = "is a distribution, so this figure is random too. Give a number, or ask within a limit state."
            raise ModelError(problem, path_name(path), type(model).__name__)


def keeps(instance: object, cls: type, *methods: str) -> bool:
    """Whether a subclass has left these methods of `cls` alone, so that a shortcut written for them still holds."""
    return all(getattr(type(instance), name) is getattr(cls, name) for name in methods)


Scalar: TypeAlias = Array
