"""Nodes that follow an integrand of one variable, from a density that is exponential between a few trial points."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Scalar

_ROUNDS, _POINTS = 3, 4
TRIALS = _ROUNDS * _POINTS
_LEVELS = np.array([0.06, 0.35, 0.65, 0.94])


class Sketch(NamedTuple):
    points: Array  # ascending
    logs: Array
    reach: Scalar  # over which the density falls by e beyond them

    def nodes(self, levels: Any, low: Scalar, high: Scalar, softness: float = 6.0) -> tuple[Array, Array]:
        """At these levels of the distribution on (low, high), and the logarithm of one over its density there.

        A fall much over `softness` counts by its logarithm, so that a cliff between two points hides nothing.
        """
        heights = -softness * jnp.log1p((jnp.max(self.logs) - self.logs) / softness)
        inner = clip(self.points, low, high)
        edges = jnp.concatenate([low[None], inner, high[None]])
        outer = heights[np.array([0, -1])] - frozen(jnp.diff(edges))[np.array([0, -1])] / self.reach
        heights = jnp.concatenate([outer[:1], heights, outer[1:]])
        rises = jnp.diff(heights)
        falls, tops = maximum(jnp.abs(rises), 1e-6), maximum(heights[1:], heights[:-1])
        masses = jnp.diff(edges) * jnp.exp(tops) * -jnp.expm1(-falls) / falls
        ends = jnp.cumsum(masses)
        panel = minimum(jnp.sum(frozen(levels[:, None] * ends[-1] > ends), axis=1), len(masses) - 1)
        # Each panel is entered from its higher end.
        left, is_rising = (ends[panel] - levels * ends[-1]) / maximum(masses[panel], 1e-140), rises[panel] > 0
        drop = -jnp.log1p(clip(jnp.where(is_rising, left, 1 - left), 0, 1 - 1e-15) * jnp.expm1(-falls[panel]))
        share = jnp.where(is_rising, 1 - drop / falls[panel], drop / falls[panel])
        return edges[panel] + share * jnp.diff(edges)[panel], jnp.log(ends[-1] + 1e-300) - tops[panel] + drop


def sketch(log_of: Callable[[Scalar], Scalar], low: Scalar, high: Scalar, centre: Scalar, width: Scalar) -> Sketch:
    """`centre` and `width` are a guess at where the integrand lies. It has no derivative."""
    centre = clip(centre, low, high)
    first, last = maximum(centre - 2.5 * width, low), minimum(centre + 2.5 * width, high)

    def in_order(points: Array, logs: Array) -> Sketch:
        ranks = jnp.sum((points[:, None] > points) | (points[:, None] == points) & np.tri(TRIALS, k=-1, dtype=bool), 1)
        order = jnp.argmax(ranks == np.arange(TRIALS)[:, None], axis=1)
        return Sketch(points[order], logs[order], width)

    def refine(number: Array, state: Any) -> Any:
        points, logs, trials = state
        found = jax.vmap(log_of)(trials)
        is_open = np.arange(TRIALS) // _POINTS >= number
        points = jnp.where(is_open, jnp.tile(trials, _ROUNDS), points)
        logs = jnp.where(is_open, jnp.tile(jnp.where(found > -1e12, found, -1e12), _ROUNDS), logs)
        levels = jnp.where(number == 0, _LEVELS, 0.5 + 0.8 * (_LEVELS - 0.5))
        return points, logs, in_order(points, logs).nodes(levels, low, high, 1.0)[0]

    start = jnp.zeros(TRIALS), jnp.zeros(TRIALS), first + (last - first) * np.linspace(1e-6, 1 - 1e-6, _POINTS)
    return in_order(*jax.lax.fori_loop(0, _ROUNDS, refine, start)[:2])
