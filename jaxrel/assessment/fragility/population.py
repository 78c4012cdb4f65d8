"""Averages of a fragility curve over the population of flaws, with or without screening."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.fragility.estimator import NOTHING, Curve
from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.core.quadrature import on_panels, panel_of
from jaxrel.nde.screening import Screening
from jaxrel.probability import normal

_ORDER = 6
_FEWEST_SURVIVORS = 1e-12  # under this share they are not resolved, and their risk is given its bound, 1
_SHORTEST_WINDOW = 5e-4  # of the time
_BULK = np.array([-6.0, -4.0, -2.0, 0.0, 2.0, 4.0, 6.0])
_UNDER_LIMIT = np.array([-1.5, -0.5, 0.0])


class Outcome(NamedTuple):
    """Both are kept, because each loses its digits when the other is small."""

    pf: Array
    survival: Array


class Sieve(NamedTuple):
    """Screening, and the sizes at which its detection curve needs the quadrature split."""

    screening: Screening
    detection_edges: Array


def _nodes(
    problem: ComponentLimitState, edges: Array, sieve: Sieve | None, limit: Scalar | None
) -> tuple[Array, Array, Array]:
    """Normal scores of the flaw, with the probability that is kept and that is rejected at each."""
    cuts = [jnp.asarray(_BULK)]
    if sieve is not None:
        assert limit is not None
        screening = sieve.screening
        sizes = [screening.true_size(limit)[None], screening.limit_edges(limit), sieve.detection_edges]
        scores = problem.score_of(jnp.concatenate(sizes))
        cuts += [scores[0] + _UNDER_LIMIT, scores[1:]]
    inside = clip(jnp.concatenate(cuts), edges[0] + 1e-9, edges[-1] - 1e-9)
    edges = jnp.sort(jnp.concatenate([edges, inside]))
    positions, weights = on_panels(edges, _ORDER)
    mass = weights * jnp.exp(normal.log_density(positions))
    if sieve is None:
        return positions, mass, 0 * mass
    assert limit is not None
    middles = (edges[1:] + edges[:-1]) / 2
    under = jnp.broadcast_to(middles[:, None] < scores[0] + 1e-12, positions.shape).astype(float)
    kept, rejected = sieve.screening.outcomes(problem.initial_size.from_normal(positions), limit, under)
    return positions, mass * kept, mass * rejected


def outcome_of(beta: Array) -> Outcome:
    smaller = normal.cdf(jnp.where(beta < 0, beta, -beta))
    return Outcome(jnp.where(beta < 0, 1 - smaller, smaller), jnp.where(beta < 0, smaller, 1 - smaller))


def of_known_flaw(curve: Curve) -> Outcome:
    return Outcome(*map(jnp.mean, outcome_of(curve.betas)))


def average(
    problem: ComponentLimitState, curve: Curve, sieve: Sieve | None = None, limit: Scalar | None = None
) -> Outcome:
    """The outcome for the welds that are kept."""
    if problem.flaw_at is None:
        return of_known_flaw(curve)
    positions, kept, _ = _nodes(problem, curve.edges, sieve, limit)
    beta = curve.at(positions, panel_of(positions.mean(axis=1), curve.edges)[:, None])
    total = jnp.sum(kept)
    return Outcome(*(jnp.sum(kept * part) / maximum(total, 1e-100) + (total <= 1e-100) for part in outcome_of(beta)))


def rejected_share(problem: ComponentLimitState, sieve: Sieve, limit: Scalar) -> Scalar:
    if problem.flaw_at is None:
        size = problem.median().initial_size
        return sieve.screening.outcomes(size, limit, jnp.asarray(size <= limit, float))[1]
    _, kept, rejected = _nodes(problem, jnp.array([-12.0, -8.0, 8.0, 12.0]), sieve, limit)
    return jnp.sum(rejected) / jnp.sum(kept + rejected)


class Window(NamedTuple):
    """The span before a time over which the probability for one period is measured."""

    start: Array
    is_first: Array  # the first period includes failure at the start
    periods: Array  # in the span


def window_before(time: Array, period: Scalar) -> Window:
    """A period that is a minute part of the time would lose its digits in a difference, so several are taken."""
    is_first, periods = time <= period * (1 + 1e-12), maximum(1, jnp.floor(_SHORTEST_WINDOW * time / period))
    return Window(jnp.where(is_first, time, time - periods * period), is_first, periods)


def in_period(now: Outcome, before: Outcome, window: Window) -> Array:
    """The probability of failing in a period, given survival to its start. Noise can make it negative."""
    rise = jnp.where(now.pf < 0.5, now.pf - before.pf, before.survival - now.survival)
    hazard = minimum(rise / maximum(before.survival, _FEWEST_SURVIVORS), 1 - 1e-15)
    hazard = jnp.where(before.survival > _FEWEST_SURVIVORS, -jnp.expm1(jnp.log1p(-hazard) / window.periods), 1.0)
    return jnp.where(window.is_first, now.pf, hazard)


def log_of(probability: Array) -> Array:
    return jnp.log(maximum(probability, NOTHING))


def tidy(probability: Array) -> Array:
    """Zero in place of the floor of the search, or of noise below it."""
    return jnp.where(probability < NOTHING, 0.0, probability)
