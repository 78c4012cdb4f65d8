"""Importance sampling around the design points, with scrambled Sobol points.

Choose it for a small Pf when the limit state has a gradient to follow. It is unbiased whatever the shape of the limit
state, but its error can be trusted only if the search finds every way to fail that matters.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from jaxrel.probability import normal
from jaxrel.reliability.design_point import find_modes
from jaxrel.reliability.effort import effort_of
from jaxrel.reliability.limit_state import LimitState
from jaxrel.reliability.search import dot
from jaxrel.reliability.simulation import Draw, Sampler, SimulationResult, pick, simulate, sobol_chunk

_WIDE_SHARE = 0.25  # of the samples, which bound the weights where the limit state bends toward the origin


class _ImportanceSampling(Sampler):
    """A mixture of normal distributions: a unit one and a wider one on each design point."""

    name: ClassVar[str] = "importance_sampling"
    centres: Array
    spreads: Array
    shares: Array

    @classmethod
    def prepare(cls, g: LimitState, max_evaluations: Array) -> tuple[Self, Any]:
        modes, spent = find_modes(g, g.size, max_evaluations)
        centres = jnp.maximum(modes.betas, 0)[:, None] * modes.directions
        spreads = jnp.repeat(jnp.array([1, math.sqrt(1 + 3 / math.sqrt(g.size))]), len(centres))
        shares = jnp.concatenate([(1 - _WIDE_SHARE) * modes.shares, _WIDE_SHARE * modes.shares])
        return cls(1024, jnp.tile(centres, (2, 1)), spreads, shares), spent

    def draw(self, g: LimitState, state: Array, chunk: Array) -> Draw:
        z = sobol_chunk(state, chunk, self.chunk_size, g.size + 1)
        part = pick(self.shares, normal.cdf(z[:, 0]))
        u = self.centres[part] + self.spreads[part, None] * z[:, 1:]
        squared = dot(u, u)[:, None]
        distances = squared - 2 * u @ self.centres.T + dot(self.centres, self.centres)
        log_parts = jnp.log(self.shares) - g.size * jnp.log(self.spreads) + (squared - distances / self.spreads**2) / 2
        weight, margin, ones = jnp.exp(-logsumexp(log_parts, axis=1)), jax.vmap(g)(u), jnp.ones(len(u))
        # Around the origin the weights average 1 closely, and dividing by their sum keeps a large Pf under 1.
        count = jnp.where(jnp.all(self.centres == 0), weight, ones)
        return Draw(u, weight, margin <= 0, jnp.isnan(margin) * weight, count, ones.astype(int))


def importance_sampling(
    g: Callable[[Any], Any],
    inputs: Any,
    *,
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    keep: bool | int = False,
    max_evaluations: int = 10_000_000,
    throw: bool = True,
) -> SimulationResult:
    """The probability that `g(x) <= 0`, by sampling around the design points.

    It stops when the estimate's coefficient of variation is `cov` (0.01 by default), or after `samples`. `keep=True`
    returns the weighted samples too, and `keep=n` the first n. Differentiating it raises an error.
    """
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=0.01)
    return simulate(_ImportanceSampling, g, inputs, effort, keep, throw)
