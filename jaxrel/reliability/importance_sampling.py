"""Importance sampling from a mixture over the design points, with scrambled Sobol points.

Choose it for a small Pf. Where a way to fail has no design point, as at a corner or a jump, cross entropy moves the
mixture. It is unbiased whatever the shape of the limit state, but its error can be trusted only if the search finds
every way to fail that matters.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.compiling import compiled, concrete
from jaxrel.reliability.adaptation import adapt
from jaxrel.reliability.effort import Effort, effort_of
from jaxrel.reliability.estimate import SimulationResult
from jaxrel.reliability.function import Function
from jaxrel.reliability.mixture import Mixture, in_use
from jaxrel.reliability.modes import Survey, survey
from jaxrel.reliability.problem import Problem, balanced
from jaxrel.reliability.simulation import Draw, Plan, Sampler, simulate, sobol_chunk

PART_COUNTS = (4, 24)


@compiled
def _around(found: Survey, spent: Array, budget: Array) -> tuple[Mixture, Array, Array]:
    """The mixture on the design points, the evaluations so far, and those that adapting it may take."""
    directions, betas, shares, _ = found.modes
    mixture = Mixture(jnp.maximum(betas, 0)[:, None] * directions, jnp.ones_like(betas), shares).guarded()
    spent += found.evaluations
    return mixture, spent, jnp.where(found.smooth, 0, (budget - spent) // 2)


class ImportanceSampling(Sampler):
    mixture: Mixture

    @classmethod
    def plan(cls, problem: Problem, effort: Effort) -> Plan:
        problem, spent = balanced(problem, effort.max_evaluations)
        found = survey(problem, effort.max_evaluations // 2)
        mixture, spent, allowed = _around(found, spent, effort.max_evaluations)
        if not concrete(found.smooth):
            adapted, more = adapt(problem, mixture, effort.key, allowed)
            mixture, spent = adapted.blend(mixture, jnp.asarray(found.smooth, float)), spent + more
        return Plan(cls(in_use(mixture, PART_COUNTS)), spent, found.complete)

    def chunk_size(self, g: Function) -> int:
        return 1024

    def draw(self, g: Function, state: Array, chunk: Array, active: Array) -> Draw:
        u = self.mixture.place(sobol_chunk(state, chunk, len(active), g.size + 1))
        weight, margin = jnp.exp(self.mixture.log_weights(u)), jax.vmap(g)(g.only_if(active, u))
        return Draw(u, weight, margin <= 0, jnp.isnan(margin) * weight)


def importance_sampling(
    g: Callable[[Any], Any],
    inputs: Any,
    *,
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    keep: bool | int = False,
    max_evaluations: int | None = None,
    throw: bool = True,
) -> SimulationResult:
    """The probability that `g(x) <= 0`, by sampling around all the design points.

    It stops when the estimate's coefficient of variation is `cov` (0.01 by default), or after `samples`. `keep=True`
    returns the weighted samples too, and `keep=n` the first n. Differentiating it raises an error.
    """
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=0.01)
    return simulate("importance_sampling", ImportanceSampling, g, inputs, effort, keep, throw)
