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

Trial = Callable[[Scalar], tuple[Scalar, Scalar]]  # the logarithm of the integrand, and the pull of the findings
FEWEST_ROUNDS, MOST_ROUNDS, _POINTS = 3, 6, 4
_STRIDE, _LINEAR = 4.0, 12.0  # of a search beyond the trials; the change in the pull over which it is about linear
_LEVELS = np.array([0.06, 0.35, 0.65, 0.94])


class Sketch(NamedTuple):
    points: Array  # ascending
    logs: Array
    reach: Scalar  # over which the density falls by e beyond them

    @property
    def evaluations(self) -> int:
        return len(self.points)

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


def _in_order(points: Array, *columns: Array) -> list[Array]:
    count = len(points)
    ranks = jnp.sum((points[:, None] > points) | (points[:, None] == points) & np.tri(count, k=-1, dtype=bool), axis=1)
    order = jnp.argmax(ranks == np.arange(count)[:, None], axis=1)
    return [column[order] for column in (points, *columns)]


def _closer(points: Array, pulls: Array, low: Scalar, high: Scalar) -> tuple[Array, Array]:
    """Trials where the pull changes its sign, and whether they are needed because it does so between two far apart."""
    edges = jnp.concatenate([maximum(points[:1] - _STRIDE, low), points, minimum(points[-1:] + _STRIDE, high)])
    pulls, place = jnp.concatenate([-pulls[:1], pulls, -pulls[-1:]]), jnp.sum(jnp.cumprod(pulls > 0))
    (left, right), (above, below) = (column[place + np.arange(2)] for column in (edges, pulls))
    is_smooth = (above - below < _LINEAR) & (place > 0) & (place < len(points))
    aims = jnp.linspace(minimum(above, 2.5), maximum(below, -2.5), _POINTS + 2)[1:-1]
    shares = jnp.where(is_smooth, (above - aims) / maximum(above - below, 1e-9), np.arange(1, 5) / 5)
    is_outside = (place == 0) | (place == len(points))
    return left + (right - left) * shares, (above - below > 2.5 + 2.5 * is_outside) & (right - left > 1e-4)


def sketch(trial: Trial, low: Scalar, high: Scalar, centre: Scalar, width: Scalar, rounds: int) -> Sketch:
    """`centre` and `width` are a guess at where the integrand lies. It has no derivative.

    A size that runs away makes a measurement's peak very narrow, with a plain on one side and a cliff on the other.
    Only the sign of the pull shows where it is. Rounds beyond `FEWEST_ROUNDS` are for finding it.
    """
    centre = clip(centre, low, high)
    first, last = maximum(centre - 2.5 * width, low), minimum(centre + 2.5 * width, high)

    def refine(number: Array, state: Any) -> Any:
        rows, trials = state
        logs, pulls = jax.vmap(trial)(trials)
        found = jnp.stack([trials, jnp.where(logs > -1e12, logs, -1e12), jnp.nan_to_num(pulls)])
        rows = jnp.where(np.arange(rounds * _POINTS) // _POINTS >= number, jnp.tile(found, rounds), rows)
        points, logs, pulls = _in_order(*rows)
        levels = jnp.where(number % 2 == 0, _LEVELS, 0.5 + 0.8 * (_LEVELS - 0.5))
        trials = Sketch(points, logs, width).nodes(levels, low, high, 1.0)[0]
        if rounds > FEWEST_ROUNDS:
            closer, is_needed = _closer(points, pulls, low, high)
            trials = jnp.where(is_needed & (number < rounds - 2), closer, trials)
        return rows, trials

    start = jnp.zeros((3, rounds * _POINTS)), first + (last - first) * np.linspace(1e-6, 1 - 1e-6, _POINTS)
    points, logs = _in_order(*jax.lax.fori_loop(0, rounds, refine, start)[0][:2])
    return Sketch(points, logs, width)
