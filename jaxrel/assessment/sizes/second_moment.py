"""The second-moment method: a Taylor expansion about the means of the inputs (Beck 2003, §9.1.2 and 10.3).

The mean is of the second order and the variance of the first, and the distribution is then taken as lognormal. It is
quick, and poor in the tails or where growth is steep.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.model.limit_state import point_of
from jaxrel.assessment.sizes.curve import Curve, deviation, score_of
from jaxrel.assessment.sizes.fits import FAMILIES, LEAST_COV, SCORES, curve_of
from jaxrel.assessment.sizes.limit_state import SizeLimitState, State, states_at
from jaxrel.core.arrays import Array, xp
from jaxrel.core.compiling import compiled
from jaxrel.probability import nataf, normal
from jaxrel.probability.transform import Transform
from jaxrel.reliability.drive import last_step

_STEP = 0.05  # of the differences, in standard deviations
_LOGNORMAL = FAMILIES["lognormal"]


def _root_of_correlation(transform: Transform, count: int) -> Array:
    """The Cholesky factor of the correlation of the variables themselves, and not of their normal scores."""
    if transform.factor is None:
        return jnp.eye(count)
    linked = np.array(transform.linked, int)
    tables = jnp.stack([transform.marginal(i).from_normal(jnp.asarray(nataf.SCORES)) for i in transform.linked])
    of_pairs = jax.vmap(
        jax.vmap(lambda rho, a, b: nataf.pearson(rho, nataf.series_between(a, b)), (0, None, 0)), (0, 0, None)
    )
    pearson = jnp.where(np.eye(len(linked)), 1.0, of_pairs(transform.factor @ transform.factor.T, tables, tables))
    return jnp.eye(count).at[np.ix_(linked, linked)].set(jnp.linalg.cholesky(pearson))


@compiled
def _about_means(model: SizeLimitState) -> Array:
    """One row of points, by value: a step up in each coordinate, a step down, and the means."""
    transform, count, noises = model.transform, model.full_size, model.auxiliary_sizes[1]
    means = jnp.array([each.mean for each in transform.marginals] + [0.0] * noises)
    stds = jnp.sqrt(jnp.array([each.variance for each in transform.marginals] + [1.0] * noises))
    moves = _STEP * np.concatenate([np.eye(count), -np.eye(count), np.zeros((1, count))])
    values = means + stds * (moves @ _root_of_correlation(transform, count).T)
    return jax.vmap(lambda u: point_of(model, u))(values)[None]


def _expanded(values: Array) -> tuple[Array, Array, Array]:
    """The mean, the standard deviation, and the share of the variance that is left out."""
    (above, below), centre = values[:-1].reshape(2, -1), values[-1]
    slopes, bends = (above - below) / (2 * _STEP), (above + below - 2 * centre) / _STEP**2
    mean, variance = centre + bends.sum() / 2, slopes @ slopes
    return mean, deviation(variance, mean), bends @ bends / 2 / (variance + (LEAST_COV * mean) ** 2)


@last_step
def _curve(states: State, critical: Array, quantity: str) -> Curve:
    mean, std, neglected = _expanded(states.size[0])
    curve = curve_of(_LOGNORMAL, *_LOGNORMAL.with_moments(mean, std), critical)
    if quantity == "strength":
        mean, std, neglected = _expanded(xp.exp(-states.level[0]))
        centre, spread = _LOGNORMAL.with_moments(mean, std)
        below, above = ((1 - curve.failed) * normal.cdf(side * SCORES) for side in (1, -1))
        curve = curve._replace(levels=spread * SCORES - centre, scores=score_of(below, curve.failed + above))
    return curve._replace(mean=mean, std=std, sound=xp.all(states.total > 0) & (mean > 0), neglected=neglected)


def by_second_moments(model: SizeLimitState, critical: Array) -> Curve:
    """The distribution at the model's time. `critical` has the quantiles of the critical size."""
    states = states_at(dataclasses.replace(model, by_value=np.True_), _about_means(model))
    return _curve(states, critical, model.quantity)
