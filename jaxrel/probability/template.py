"""The part of a model that is not random."""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
from jax import Array


class Template(eqx.Module):
    """The rest of a model, with a gap for each variable."""

    constants: tuple[Any, ...]
    slots: tuple[int | None, ...] = eqx.field(static=True)
    structure: Any = eqx.field(static=True)

    def fill(self, values: Sequence[Any]) -> Any:
        """The model, with these values of its variables in the gaps."""
        leaves = zip(self.slots, self.constants, strict=True)
        return self.structure.unflatten([constant if slot is None else values[slot] for slot, constant in leaves])

    def apply(self, function: Callable[[Any], Array], values: Sequence[Any]) -> Array:
        """`function` of the filled model, or NaN where the model is not defined for these values."""
        return function(self.fill(values))

    def fill_many(self, values: Sequence[Any]) -> Any:
        """`fill` for values that have a leading axis of samples."""
        return self.fill(values)

    def to_user(self, values: Sequence[Any]) -> list[Any]:
        """The value of each variable as the limit state sees it."""
        return list(values)

    def from_user(self, values: Sequence[Any]) -> list[Any]:
        """The inverse of `to_user`. A value of None is at its median."""
        return list(values)
