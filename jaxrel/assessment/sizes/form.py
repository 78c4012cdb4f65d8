"""The distribution by FORM (Beck 2003, §10.4), turned about: the level with a score β is the highest at that distance.

It holds the tails where the level is nearly a function of one direction. Two ways to be weak count as the likelier one.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.sizes.curve import Curve, deviation, lifted, monotone
from jaxrel.assessment.sizes.subject import Subject
from jaxrel.core.derivatives import diagnostic, frozen
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.probability import normal
from jaxrel.reliability.search import choose, direction_of, evaluate, search, unit_and_length

_FARTHEST = 6.5
_SHARES = 1 - np.linspace(1, 0, 33) ** 1.5  # of the way to the highest score, where the curve bends most
_SCORES = np.linspace(-_FARTHEST, _FARTHEST, 261)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


@jax.custom_jvp
def _once_differentiable(value: Array) -> Array:
    """At an extremum the point may be held still for the first derivative, but not for the second: that is NaN."""
    return value


@_once_differentiable.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return primals[0], tangents[0] * diagnostic(1.0, primals[0])


def _level(subject: Subject, u: Array) -> Scalar:
    """It goes on rising after the crack has failed."""
    state = subject(u)
    return state.level - 10 * minimum(state.margin, 0)


def _climb(subject: Subject, beta: Scalar, start: Array) -> tuple[Array, Scalar, Array]:
    """The direction of the extreme level at a distance `beta`, its merit, and whether the search has settled."""

    def step(state: Any, _: None) -> tuple[Any, Scalar]:
        best, merit, uphill, share = state
        tried = unit_and_length(best + share * (uphill - best))[0]
        level, gradient = jax.value_and_grad(lambda u: _level(subject, u))(beta * tried)
        better = (tried, jnp.sign(beta) * level, unit_and_length(gradient)[0], minimum(1.5 * share, 2))
        state = choose(better[1] > merit, better, (best, merit, uphill, share / 3))
        return state, state[1]

    (best, *_), merits = jax.lax.scan(step, (start, jnp.asarray(-jnp.inf), start, jnp.ones(())), length=40)
    return best, merits[-1], merits[-1] - merits[-8] < 1e-3


def by_form(subject: Subject) -> Curve:
    still = frozen(subject)
    found = search(functools.partial(evaluate, lambda u: still(u).margin), jnp.zeros(subject.size), 80, tolerance=1e-4)
    (failing, beta), point = direction_of(found), found.point
    margin = subject(point.u).margin
    beta += (margin - frozen(margin)) / jnp.where(point.usable, point.slope, jnp.inf)
    beta = clip(jnp.where(point.usable, beta, jnp.where(margin > 0, 40, -40)), -normal.FARTHEST, normal.FARTHEST)

    top = minimum(beta - 1e-3, _FARTHEST)
    bottom = minimum(top - 3, -_FARTHEST)
    scores = bottom + (top - bottom) * _SHARES

    def level_at(score: Scalar) -> tuple[Scalar, Array]:
        starts = jnp.stack([0 * failing, failing])  # from none, the first step is along the gradient at the median
        ways, merits, settled = jax.vmap(lambda start: _climb(still, frozen(score), start))(starts)
        chosen = jnp.where(score < 0, 1 - (merits[0] > merits[1]) * jnp.any(ways[0] != 0), jnp.argmax(merits))
        return subject(score * ways[chosen]).level, settled[chosen]

    levels, settled = jax.vmap(level_at)(scores)
    levels, scores = lifted(jnp.append(levels, levels[-1])), jnp.append(scores, maximum(beta, scores[-1]))
    levels, scores = _once_differentiable(levels), _once_differentiable(scores)
    values = jnp.exp(subject.sign * monotone(jnp.asarray(_SCORES), scores, levels))
    mean = values @ _WEIGHTS
    is_sound = settled.all() & (found.converged | ~point.usable | (jnp.abs(beta) > 8))
    std = deviation((values - mean) ** 2 @ _WEIGHTS, mean)
    return Curve(levels, scores, normal.cdf(-scores[-1]), mean, std, sound=is_sound)
