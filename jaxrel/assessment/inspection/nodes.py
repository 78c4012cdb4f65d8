"""Quadrature nodes that follow a peaked integrand along a line, by importance sampling in one variable.

A few trial points give a *sketch* of the integrand: a density that is exponential between them. Nodes at stratified
levels of that density, weighted by its reciprocal, then give the integral with no bias.

Points lie along a first axis, and lines along the others. Nothing here has a derivative.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxrel.core.arrays import Array, choose, is_on_host, while_loop, with_host_version, xp
from jaxrel.core.extrema import clip, maximum, minimum

Trial = Callable[[Array], tuple[Array, Array]]  # the logarithm of the integrand, and the residual of the findings
FEWEST_ROUNDS, MOST_ROUNDS, _POINTS = 3, 6, 4
_STRIDE = 4.0  # standard deviations, by which a search steps beyond its trials
_LINEAR = 12.0  # the change in the residual over which it is still about linear, and can be interpolated
_LEVELS = np.array([0.06, 0.35, 0.65, 0.94])  # of the next trials: two near the peak, and one on each flank
_LEVEL = 1.0  # a logarithm that varies by less than this over the whole window needs no more trials
_SKEW, _DEEP = 1.0, 12.0  # the most third difference, and range, of logarithms that a parabola may stand in for


def _down(values: Any, like: Array) -> Any:
    """Along a first axis, before those of `like`."""
    return values.reshape(-1, *[1] * like.ndim)


class Sketch(NamedTuple):
    """A density along each line, whose logarithm is linear between some points."""

    points: Array  # ascending
    logs: Array
    reach: Array  # over which the density falls by e beyond them

    def nodes(self, levels: Array, low: Array, high: Array, softness: float = 6.0) -> tuple[Array, Array]:
        """At these levels of the distribution on (low, high), and the logarithm of one over its density there.

        A fall much over `softness` counts by its logarithm, so that a cliff between two points hides nothing.
        """
        heights = -softness * xp.log1p((self.logs.max(axis=0) - self.logs) / softness)
        edges = xp.concatenate([low[None], clip(self.points, low, high), high[None]])
        widths = xp.diff(edges, axis=0)
        outer = heights[:1] - widths[:1] / self.reach, heights[-1:] - widths[-1:] / self.reach
        heights = xp.concatenate([outer[0], heights, outer[1]])
        rises = xp.diff(heights, axis=0)
        falls, tops = maximum(xp.abs(rises), 1e-6), maximum(heights[1:], heights[:-1])
        masses = widths * xp.exp(tops) * -xp.expm1(-falls) / falls
        ends = xp.cumsum(masses, axis=0)
        whole, panel = ends[-1], xp.sum((levels * ends[-1])[:, None] > ends[:-1], axis=1)
        edge, width, rise, top, mass, end = (_take(rows, panel) for rows in (edges, widths, rises, tops, masses, ends))
        # Each panel is entered from its higher end.
        left, fall = (end - levels * whole) / maximum(mass, 1e-140), maximum(xp.abs(rise), 1e-6)
        drop = -xp.log1p(clip(xp.where(rise > 0, left, 1 - left), 0, 1 - 1e-15) * xp.expm1(-fall))
        return edge + xp.where(rise > 0, 1 - drop / fall, drop / fall) * width, xp.log(whole + 1e-300) - top + drop


@with_host_version(
    lambda rows, index: rows.ravel()[index * rows[0].size + np.arange(rows[0].size).reshape(rows.shape[1:])]
)
def _take(rows: Array, index: Array) -> Array:
    return jnp.take_along_axis(rows, index, axis=0, mode="promise_in_bounds")


@with_host_version(lambda points: np.argsort(points, axis=0, kind="stable"))
def _order(points: Array) -> Array:
    """By counting, since XLA sorts short rows slowly."""
    numbers = _down(np.arange(len(points)), points[0])
    is_after = (points[:, None] > points) | (points[:, None] == points) & (numbers[:, None] > numbers)
    return jnp.sum((is_after.sum(axis=1) == numbers[:, None]) * numbers, axis=1)


def _closer(points: Array, residuals: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """New trials around the residual's change of sign, and whether the old ones straddle it too widely."""
    edges = xp.concatenate([maximum(points[:1] - _STRIDE, low), points, minimum(points[-1:] + _STRIDE, high)])
    place = xp.min(xp.where(residuals > 0, len(points), _down(np.arange(len(points)), low)), axis=0)
    residuals, shares = (
        xp.concatenate([-residuals[:1], residuals, -residuals[-1:]]),
        _down(np.arange(1, _POINTS + 1) / (_POINTS + 1), low),
    )
    (left, right), (above, below) = (_take(rows, xp.stack([place, place + 1])) for rows in (edges, residuals))
    is_outside = (place == 0) | (place == len(points))
    aims = (1 - shares) * minimum(above, 2.5) + shares * maximum(below, -2.5)
    shares = xp.where((above - below < _LINEAR) & ~is_outside, (above - aims) / maximum(above - below, 1e-9), shares)
    return left + (right - left) * shares, (above - below > 2.5 + 2.5 * is_outside) & (right - left > 1e-4)


def _parabola(points: Array, logs: Array) -> tuple[Array, Array]:
    """Of four even trials: whether they lie on a peak that is nearly normal; and its logarithm, in powers of the
    distance from the first."""
    step = maximum(points[1] - points[0], 1e-100)
    curvature, third = (logs[0] - logs[1] - logs[2] + logs[3]) / 4, logs[3] - 3 * logs[2] + 3 * logs[1] - logs[0]
    powers = xp.stack([logs[0], (logs[1] - logs[0] - curvature) / step, curvature / step / step])
    return (curvature < 0) & (xp.abs(third) < _SKEW) & (logs.max(axis=0) - logs.min(axis=0) < _DEEP), powers


def sketch(trial: Trial, low: Array, high: Array, centre: Array, width: Array, rounds: int) -> tuple[Sketch, Array]:
    """Sketch the integrand between `low` and `high`, and count the evaluations that it took.

    `centre` and `width` are a guess at where the integrand lies. A line whose centre is NaN is idle.

    A size that runs away makes a measurement's peak very narrow, with a plain on one side and a cliff on the other.
    Only the sign of the residual shows where it is. Rounds beyond `FEWEST_ROUNDS` are for finding it.
    """
    centre = clip(centre, low, high)
    first, last = maximum(centre - 2.5 * width, low), minimum(centre + 2.5 * width, high)
    slots = _down(np.arange(rounds * _POINTS) // _POINTS, low)

    def in_order(rows: Any, filled: Any) -> list[Array]:
        """Slots that are not yet filled hold copies, which only JAX needs."""
        order = _order(rows[0][: filled * _POINTS] if is_on_host() else rows[0])
        return [_take(column, order) for column in rows]

    def refine(state: Any) -> Any:
        number, rows, trials, left, spent, is_normal, powers = state
        is_tried = (left > 0) & ~is_normal
        logs, residuals = trial(xp.where(is_tried, trials, xp.nan))
        logs = xp.where(is_normal, powers[0] + (trials - first) * (powers[1] + (trials - first) * powers[2]), logs)
        found = trials, xp.where(logs > -1e12, logs, -1e12), xp.where(residuals == residuals, residuals, 0)
        fits, fitted = _parabola(*found[:2])
        is_normal, powers = is_normal | fits & (number == 0), xp.where(number == 0, fitted, powers)
        is_new = (slots >= number) & (left > 0)
        rows = [xp.where(is_new, xp.concatenate([new] * rounds), old) for new, old in zip(found, rows, strict=True)]
        points, logs, residuals = in_order(rows, number + 1)
        is_level = (number == 0) & (first == low) & (last == high) & (logs.max(axis=0) - logs.min(axis=0) < _LEVEL)
        spent, left = spent + _POINTS * is_tried, xp.where(is_level, 0, left - 1)
        levels = _down(xp.where(number % 2 == 0, _LEVELS, 0.5 + 0.8 * (_LEVELS - 0.5)), low)
        trials = Sketch(points, logs, width).nodes(levels, low, high, 1.0)[0]
        if rounds > FEWEST_ROUNDS:
            closer, is_needed = _closer(points, residuals, low, high)
            is_needed = is_needed & (number < rounds - 2) & (left > 0) & ~is_normal
            trials, left = choose(is_needed[None], closer, trials), xp.where(is_needed, 3, left)
        return number + 1, rows, trials, left, spent, is_normal, powers

    trials = first + (last - first) * _down(np.linspace(1e-6, 1 - 1e-6, _POINTS), low)
    rows, left = [xp.zeros((len(slots), *low.shape))] * 3, FEWEST_ROUNDS * (centre == centre).astype(int)
    state = xp.zeros((), int), rows, trials, left, 0 * left, left < 0, xp.zeros((3, *low.shape))
    number, rows, _, _, spent, *_ = while_loop(lambda state: xp.any(state[3] > 0) & (state[0] < rounds), refine, state)
    points, logs = in_order(rows[:2], maximum(number, 1))
    return Sketch(points, logs, width), spent
