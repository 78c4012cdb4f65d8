"""The distribution of a crack's size over time."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from jax import Array

from jaxrel.assessment.model.limit_state import Settings, limit_state_of
from jaxrel.assessment.sizes.fits import critical_sizes
from jaxrel.assessment.sizes.methods import Question
from jaxrel.assessment.sizes.results import SizeDistribution, fitted
from jaxrel.core.compiling import compiled

METHODS = (
    "exact",
    "line-sampling",
    "simulation",
    "kolmogorov",
    "lognormal",
    "diffusion",
    "convolution",
    "markov-chain",
    "jumps",
    "second-moment",
    "lognormal-fit",
    "weibull-fit",
)


@compiled
def _critical_sizes(component: Any, settings: Settings) -> Array:
    return critical_sizes(limit_state_of(component, settings))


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
    question = Question.of(component, times, key, "size")
    method, others = question.choose(method, compare, METHODS)
    critical = _critical_sizes(component, question.settings)

    def solve(name: str, is_main: bool) -> SizeDistribution:
        family, is_fit, _ = name.partition("-fit")
        source = question.choose(None, (), METHODS)[0] if is_fit else name
        fields = question.answer(source, samples if is_main else None, throw and is_main, warns=is_main)
        found = SizeDistribution(**fields, critical_sizes=critical)
        return found if not is_fit else found.fitted(family) if is_main else fitted(found, family, "moments")

    return dataclasses.replace(solve(method, True), methods={name: solve(name, False) for name in others} or None)
