"""Series and parallel systems of limit states, which may be nested.

The margin of a series system is the smallest of its members' margins, and that of a parallel system the largest.
"""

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
    """A limit state made of others, as `series` and `parallel` make it. Called with the inputs, it gives its margin.

    Args:
        needs_all: True if it fails only when all its parts do (parallel), and False if any one is enough (series).
        parts: Limit states, or other systems.

    Attributes:
        members: The functions within it at any depth, in the order in which they first appear. One that appears twice
            is one member.
        logic: How the members combine.
    """

    def __init__(self, needs_all: bool, parts: tuple[Any, ...]) -> None:
        name = "parallel" if needs_all else "series"
        parts = tuple(parts[0]) if len(parts) == 1 and isinstance(parts[0], list | tuple) else parts
        if not parts or not all(map(callable, parts)):
            raise ModelError("takes one or more limit states: functions of the inputs, or other systems.", name)
        self.members: list[Member] = []
        self.logic = Logic(needs_all, tuple(map(self._adopt, parts)))

    def _adopt(self, part: Member) -> Any:
        """A part as the logic holds it: the number of a member, or a system's logic with this one's numbers."""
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
    """A limit state that fails when any of these does.

    Args:
        *limit_states: Functions of the inputs, black boxes or other systems; or one list of them. They share the
            inputs, and may differ in units.

    Returns:
        A system, which any method takes as its limit state. Its margin is the smallest of theirs.

    Raises:
        ModelError: There is no limit state, or one is not a function.

    Example:
        ```python
        import jaxrel as rel

        system = rel.series(lambda x: x["strength"] - x["load"], lambda x: 7 - x["load"])
        print(system({"strength": 10.0, "load": 4.0}))  # 3.0
        ```
    """
    return System(False, limit_states)


def parallel(*limit_states: Member) -> System:
    """A limit state that fails when all of these do.

    Args:
        *limit_states: Functions of the inputs, black boxes or other systems; or one list of them. They share the
            inputs, and may differ in units.

    Returns:
        A system, which any method takes as its limit state. Its margin is the largest of theirs.

    Raises:
        ModelError: There is no limit state, or one is not a function.
    """
    return System(True, limit_states)
