"""Plain Monte Carlo. It assumes nothing of the limit state, and needs about 1/(Pf cov²) samples."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.probability.points import random_normals
from jaxrel.reliability.effort import Effort, effort_of
from jaxrel.reliability.estimate import SimulationResult
from jaxrel.reliability.function import Function
from jaxrel.reliability.problem import Problem
from jaxrel.reliability.simulation import REPLICATES, Draw, Plan, Sampler, Sums, simulate


class MonteCarlo(Sampler):
    fewest: ClassVar[int] = 1

    @classmethod
    def plan(cls, problem: Problem, effort: Effort) -> Plan:
        return Plan(cls())

    def chunk_size(self, g: Function) -> int:
        within_cache = 2**16 >> (g.size - 1).bit_length()
        return max(REPLICATES, min(8192, within_cache))

    def draw(self, g: Function, state: Array, chunk: Array, active: Array) -> Draw:
        u = random_normals(state, chunk * len(active) + jnp.arange(len(active)), g.size)
        margin = jax.vmap(g)(g.only_if(active, u))
        return Draw(u, 1.0, margin <= 0, jnp.isnan(margin).astype(float))

    def first_count(self, g: Function) -> int:
        return 256 if g.external else 8192

    def error(self, pf: Array, sums: Sums, count: Array) -> tuple[Array, Array]:
        """Wilson's interval, with a correction for continuity that keeps it honest for a few failures."""
        n, z, sides = count.astype(float), 1.959964, jnp.array([-1, 1])
        p = jnp.clip(pf + sides * 0.5 / n, 0, 1)
        interval = (p + z**2 / (2 * n) + sides * z * jnp.sqrt(p * (1 - p) / n + z**2 / (4 * n**2))) / (1 + z**2 / n)
        return jnp.sqrt((1 - pf) / (n * pf)), jnp.where(p == 1, 1.0, interval)

    def next_count(self, g: Function, count: Array, shortfall: Array) -> Array:
        return jnp.clip(jnp.ceil(count * shortfall**2), 1.02 * count + 32, 4 * count).astype(int)


def monte_carlo(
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
    """The probability that `g(x) <= 0`, by counting failures among independent samples.

    It stops when the estimate's coefficient of variation is `cov` (0.02 by default), or after `samples`. `keep=True`
    returns the samples too, and `keep=n` the first n. Differentiating it raises an error.
    """
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=0.02, default_budget=10**8)
    return simulate("monte_carlo", MonteCarlo, g, inputs, effort, keep, throw)
