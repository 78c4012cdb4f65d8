"""The `[structure]` table of a case, as it is written. `structure.py` builds a `Structure` from it."""

import dataclasses
from typing import Any, NamedTuple

from jaxrel.core.errors import ModelError
from jaxrel.core.model import FixedOrZero


class HotSpots(NamedTuple):
    """A count, the name of a file, or a table of what differs under the name of each."""

    given: int | str | dict[str, Any]

    @classmethod
    def from_value(cls, value: Any) -> "HotSpots":
        is_named = isinstance(value, dict) and all(isinstance(own, dict) for own in value.values())
        if type(value) not in (int, str) and not is_named:
            raise ModelError("must be a whole number, the name of a file, or a table for each hot spot.")
        return cls(value)


@dataclasses.dataclass(frozen=True)
class Collapse:
    hot_spots: tuple[str | int, ...]
    chance: FixedOrZero


@dataclasses.dataclass(frozen=True)
class StructureSettings:
    hot_spots: HotSpots
    tolerates: int | None = None
    between: dict | None = None
    collapse: tuple[Collapse, ...] = ()
