"""The distribution of the stress that a cracked component can carry, over time (Beck 2003, ch. 10)."""

from collections.abc import Sequence
from typing import Any

from jaxrel.assessment.sizes.methods import distribution
from jaxrel.assessment.sizes.results import StrengthDistribution


def strength(
    component: Any,
    *,
    times: Any,
    method: str | None = None,
    compare: Sequence[str] | str = (),
    key: Any = None,
    samples: int | None = None,
    throw: bool = True,
) -> StrengthDistribution:
    """The distribution at each of `times` of the membrane stress that the section carries, by its `fracture`.

    The default `method` is the accurate one, as for `crack_size`. The others are "form", "second-moment" and
    "simulation". It is the strength that the crack leaves, whether or not the load has exceeded it before.
    """
    return distribution("strength", component, times, method, compare, key, samples, throw)
