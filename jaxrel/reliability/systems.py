"""Limit states that fail together or one at a time."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxrel.core.arrays import Array, xp
from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import largest, smallest

Member = Callable[[Any], Any]


class Logic(NamedTuple):
    """A system without its functions. A part is the number of a member, or a system."""

    needs_all: bool  # of its parts to fail
    parts: tuple[Any, ...]

    def margin(self, margins: Sequence[Array]) -> Array:
        """The margin of the part that decides. A NaN in any part is passed on."""
        values = xp.stack([margins[part] if isinstance(part, int) else part.margin(margins) for part in self.parts])
        if values.ndim > 1:  # a batch of points, which only steers
            return values.max(axis=0) if self.needs_all else values.min(axis=0)
        return largest(values) if self.needs_all else smallest(values)


class System:
    """A limit state made of others. A function that appears twice is one member."""

    def __init__(self, needs_all: bool, parts: tuple[Any, ...]) -> None:
        name = "parallel" if needs_all else "series"
        parts = tuple(parts[0]) if len(parts) == 1 and isinstance(parts[0], list | tuple) else parts
        if not parts or not all(map(callable, parts)):
            raise ModelError("takes one or more limit states: functions of the inputs, or other systems.", name)
        self.members: list[Member] = []
        self.logic = Logic(needs_all, tuple(map(self._adopt, parts)))

    def _adopt(self, part: Member) -> Any:
        if isinstance(part, System):
            return _renumbered(part.logic, [self._adopt(member) for member in part.members])
        if not any(member is part for member in self.members):
            self.members.append(part)
        return next(i for i, member in enumerate(self.members) if member is part)

    def __call__(self, x: Any) -> Array:
        return self.logic.margin([jnp.asarray(member(x), float).reshape(()) for member in self.members])


def _renumbered(logic: Logic, numbers: list[int]) -> Logic:
    parts = (numbers[part] if isinstance(part, int) else _renumbered(part, numbers) for part in logic.parts)
    return Logic(logic.needs_all, tuple(parts))


def series(*limit_states: Member) -> System:
    """A limit state that fails when any of these does. They share the inputs, may differ in units, and may nest."""
    return System(False, limit_states)


def parallel(*limit_states: Member) -> System:
    """A limit state that fails when all of these do. They share the inputs, may differ in units, and may nest."""
    return System(True, limit_states)
