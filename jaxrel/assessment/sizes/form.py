"""The distribution by FORM (Beck 2003, §10.4), in its inverse form.

The level with the normal score β is the highest that is reached at the distance β from the origin. That holds the tails
where the level is nearly a function of one direction. Of two ways to be weak, only the likelier one counts.
"""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from jaxrel.assessment.model.margins import total_of
from jaxrel.assessment.sizes.curve import Curve, deviation, monotone, non_decreasing, normal_weights
from jaxrel.assessment.sizes.limit_state import SizeLimitState, State, states_at
from jaxrel.core.arrays import Array, choose, is_on_host, while_loop, xp
from jaxrel.core.derivatives import frozen, refuse_derivative
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.probability import normal
from jaxrel.reliability.drive import last_step, steering
from jaxrel.reliability.search import Point, direction_of, dot, search, unit_and_length

_FARTHEST = 6.5  # the largest score in the table, a tail of 4e-11
_SHARES = 1 - np.linspace(1, 0, 33) ** 1.5  # of the way to the highest score, where the curve bends most
_SCORES = np.linspace(-_FARTHEST, _FARTHEST, 261)
_WEIGHTS = normal_weights(_SCORES)
_SETTLED = 1e-3  # a search stops when it gains less level than this. The error that is left is about its square
_MOST_ROUNDS = 8
_STEP = 1e-6  # in a score, for the slope of the level


class _Points(NamedTuple):
    rows: Array  # the design point of each level, and then that of failure; and the same a `_STEP` lower
    beta: Array
    slope: Array  # of the margin. It is infinite where no design point is in sight
    sound: Array


@jax.custom_jvp
def _once_differentiable(value: Array) -> Array:
    """At an extremum the point may be held still for the first derivative, but not for the second: that raises."""
    return value


@_once_differentiable.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return refuse_derivative(primals[0], '"form" has first derivatives only. Use the default method.'), tangents[0]


def _level(state: State) -> Array:
    """The level, made to go on rising after the crack has failed, so that a search keeps a slope there."""
    return state.level - 10 * minimum(state.total, 0)


def _scores(beta: Array) -> Array:
    """The scores of the table, which end just short of the reliability index `beta` of the critical size."""
    top = minimum(beta - 1e-3, _FARTHEST)
    bottom = minimum(top - 3, -_FARTHEST)
    return bottom + (top - bottom) * _SHARES


def _extremes(model: SizeLimitState, scores: Array, starts: Array) -> tuple[Array, Array, Array]:
    """The directions of the extreme levels at the distances `scores`, their merits, and whether each has settled.

    The design point of the level that a direction reaches is nearer to the origin, so its direction reaches further.
    """

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        best, merits, active, tried, rounds = state
        nodes = xp.where(active[..., None], scores[..., None] * tried, xp.nan)
        levels = _level(model.evaluate(nodes))
        gains = xp.sign(scores) * levels - merits
        best, merits = choose(gains > 0, (tried, xp.sign(scores) * levels), (best, merits))

        def linearize(u: Array) -> Point:
            level, gradient = model.gradients(u, of=_level)
            return Point.of(u, levels - level, -gradient)

        found = search(linearize, xp.where(gains[..., None] > _SETTLED, nodes, xp.nan), 20, tolerance=3e-3, memory=1)
        return best, merits, (gains > _SETTLED) & found.point.usable, direction_of(found)[0], rounds + 1

    state = starts, xp.full(starts.shape[:-1], -np.inf), xp.ones(starts.shape[:-1], bool), starts, xp.zeros((), int)
    best, merits, active, *_ = while_loop(lambda state: state[2].any() & (state[4] < _MOST_ROUNDS), advance, state)
    return best, merits, ~active


@steering
def _design_points(model: SizeLimitState) -> _Points:
    """Find the design point of failure, and then that of each score, from two starts of which the better is kept."""
    found = search(lambda u: Point.of(u, *model.gradients(u, of=total_of)), xp.zeros(model.size), 80, 1e-4)
    (failing, beta), point = direction_of(found), found.point
    beta = clip(xp.where(point.usable, beta, xp.where(point.value > 0, 40, -40)), -normal.FARTHEST, normal.FARTHEST)
    scores, uphill = _scores(beta), unit_and_length(model.gradients(xp.zeros(model.size), of=_level)[1])[0]
    starts = xp.broadcast_to(xp.stack([uphill, failing])[:, None], (2, len(scores), model.size))
    ways, merits, settled = _extremes(model, scores, starts)
    is_first = (merits[0] >= merits[1]) & ((scores > 0) | (dot(ways[0], ways[0]) > 0))
    directions, settled = choose(is_first, (ways[0], settled[0]), (ways[1], settled[1]))
    is_sound = settled.all() & (found.converged | ~point.usable | (xp.abs(beta) > 8))
    rows = xp.stack([xp.vstack([(scores - step)[:, None] * directions, point.u]) for step in (0, _STEP)])
    return _Points(rows, beta, xp.where(point.usable, point.slope, np.inf), is_sound)


@last_step
def _curve(states: State, found: _Points, sign: float) -> Curve:
    """The curve, whose derivative is that of the levels at the design points (the envelope theorem)."""
    margin, levels = states.total[0, -1], states.level[:, :-1]
    beta = found.beta + (margin - frozen(margin)) / found.slope
    scores = _scores(beta)  # which move with it, and the levels with them
    levels = levels[0] + frozen(levels[0] - levels[1]) / _STEP * (scores - frozen(scores))
    levels, scores = non_decreasing(xp.append(levels, levels[-1])), xp.append(scores, maximum(beta, scores[-1]))
    if not is_on_host():
        levels, scores = _once_differentiable(levels), _once_differentiable(scores)
    values = xp.exp(sign * monotone(_SCORES, scores, levels))
    mean = values @ _WEIGHTS
    std = deviation((values - mean) ** 2 @ _WEIGHTS, mean)
    return Curve(levels, scores, normal.cdf(-scores[-1]), mean, std, sound=found.sound)


def by_form(model: SizeLimitState) -> Curve:
    """The distribution at the model's time."""
    model = dataclasses.replace(model, rough=(False,) * model.size)  # a design point needs the true slope of a table
    found = _design_points(model)
    return _curve(states_at(model, found.rows), found, model.sign)
