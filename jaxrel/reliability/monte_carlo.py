"""Plain Monte Carlo. It assumes nothing of the limit state, and needs about 1/(Pf cov²) samples."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.probability.points import random_normals
from jaxrel.reliability.effort import effort_of
from jaxrel.reliability.limit_state import LimitState
from jaxrel.reliability.simulation import REPLICATES, Draw, Sampler, SimulationResult, Sums, simulate


class _MonteCarlo(Sampler):
    name: ClassVar[str] = "monte_carlo"
    fewest: ClassVar[int] = 1

    @classmethod
    def prepare(cls, g: LimitState, max_evaluations: Array) -> tuple[Self, Any]:
        within_cache = 2**16 >> (g.size - 1).bit_length()
        return cls(max(REPLICATES, min(8192, within_cache))), jnp.zeros((), int)

    def draw(self, g: LimitState, state: Array, chunk: Array) -> Draw:
        size = self.chunk_size
        u = random_normals(state, chunk * size + jnp.arange(size), g.size)
        margin, ones = jax.vmap(g)(u), jnp.ones(size)
        return Draw(u, ones, margin <= 0, jnp.isnan(margin) * ones, ones, ones.astype(int))

    def error(self, pf: Array, sums: Sums) -> tuple[Array, Array]:
        """Wilson's interval, with a correction for continuity that keeps it honest for a few failures."""
        n, z, sides = sums.samples, 1.959964, jnp.array([-1, 1])
        p = jnp.clip(pf + sides * 0.5 / n, 0, 1)
        interval = (p + z**2 / (2 * n) + sides * z * jnp.sqrt(p * (1 - p) / n + z**2 / (4 * n**2))) / (1 + z**2 / n)
        return jnp.sqrt((1 - pf) / (n * pf)), jnp.where(p == 1, 1.0, interval)

    def next_count(self, chunks: Array, shortfall: Array) -> Array:
        return jnp.clip(jnp.ceil(chunks * shortfall**2), chunks + 1, 4 * chunks).astype(int)


def monte_carlo(
    g: Callable[[Any], Any],
    inputs: Any,
    *,
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    keep: bool | int = False,
    max_evaluations: int = 100_000_000,
    throw: bool = True,
) -> SimulationResult:
    """The probability that `g(x) <= 0`, by counting failures among independent samples.

    It stops when the estimate's coefficient of variation is `cov` (0.02 by default), or after `samples`. `keep=True`
    returns the samples too, and `keep=n` the first n. Differentiating it raises an error.
    """
    return simulate(
        _MonteCarlo, g, inputs, effort_of(key, cov, samples, max_evaluations, default_cov=0.02), keep, throw
    )
