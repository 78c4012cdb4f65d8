"""The distribution of a crack's size over time."""

from collections.abc import Sequence
from typing import Any

from jaxrel.assessment.sizes.methods import distribution
from jaxrel.assessment.sizes.results import SizeDistribution


def crack_size(
    component: Any,
    *,
    times: Any,
    method: str | None = None,
    compare: Sequence[str] | str = (),
    key: Any = None,
    samples: int | None = None,
    throw: bool = True,
) -> SizeDistribution:
    """The distribution of the crack's size at each of `times`, and the share that has reached the critical size.

    The default `method` is the accurate one: "exact" for random variables, and "line-sampling" with a noise process.
    The others are "simulation", "kolmogorov", "lognormal", "diffusion", "convolution", "markov-chain", "jumps",
    "second-moment", "lognormal-fit" and "weibull-fit". `compare` names more to run beside it, or is "all".

    `samples` is the number of lines (512), or of cracks for "simulation" (65,536). Every method but that one has
    derivatives. Overload removes no crack here; `assess` gives the probability of failing in either way.
    """
    return distribution("size", component, times, method, compare, key, samples, throw)
