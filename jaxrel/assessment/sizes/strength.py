"""The distribution of the stress that a cracked component can carry, over time (Beck 2003, ch. 10)."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.assessment.model.limit_state import limit_state_of
from jaxrel.assessment.model.overload import Exposed
from jaxrel.assessment.sizes.load import largest_stress
from jaxrel.assessment.sizes.methods import Question
from jaxrel.assessment.sizes.results import StrengthDistribution
from jaxrel.core.compiling import compiled
from jaxrel.core.derivatives import diagnostic, frozen, nan_unless
from jaxrel.core.errors import ModelError
from jaxrel.probability.dependence import without_correlation

METHODS = ("exact", "line-sampling", "simulation", "form", "second-moment")


@compiled
def _loads(question: Question) -> Array:
    problem, times = frozen((limit_state_of(question.component, question.settings), question.times))
    sample = problem.median()
    sizes = 1e-3 * sample.geometry.initial_sizes(jnp.minimum(sample.initial_size, sample.critical_size))
    near = Exposed(sample, lambda _: sizes[None]).strengths(jnp.zeros(1))[0]
    loads = jax.lax.map(lambda time: largest_stress(problem, time, question.key, near), times.ravel())
    moving = sum(jnp.sum(leaf) for leaf in jax.tree.leaves((question.component, question.times)) if eqx.is_array(leaf))
    return diagnostic(nan_unless(problem.valid, loads.reshape(*times.shape, -1)), jnp.asarray(moving))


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
    question = Question.of(component, times, key, "strength")
    if without_correlation(component).fracture is None:
        raise ModelError(
            "is needed for a strength. Add a criterion, such as StripYield(...), and a stress.", "fracture"
        )
    method, others = question.choose(method, compare, METHODS)
    load = _loads(question)

    def solve(name: str, is_main: bool) -> StrengthDistribution:
        fields = question.answer(name, samples if is_main else None, throw and is_main, warns=is_main)
        return StrengthDistribution(**fields, load=load)

    return dataclasses.replace(solve(method, True), methods={name: solve(name, False) for name in others} or None)
