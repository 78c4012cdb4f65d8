"""The range in which a formula holds."""

from typing import Any, NamedTuple


class Bound(NamedTuple):
    """`formula` holds while `quantity`, which now has this `value`, is at most `most`."""

    formula: str
    quantity: str
    value: Any
    most: float
