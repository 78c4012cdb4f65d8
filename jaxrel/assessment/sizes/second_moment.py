"""The mean to the second order and the variance to the first, about the means of the inputs (Beck 2003, §9.1.2, 10.3).

The distribution is then taken as lognormal. It is quick, and poor in the tails or where growth is steep.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.sizes.curve import Curve, deviation, score_of
from jaxrel.assessment.sizes.fits import LEAST_COV, SCORES, critical_sizes, curve_of
from jaxrel.assessment.sizes.subject import Subject
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Scalar
from jaxrel.probability import nataf, normal
from jaxrel.probability.gaussian import LogNormal
from jaxrel.probability.transform import Transform

_STEP = 0.05  # of the differences, in standard deviations


def _root_of_correlation(transform: Transform) -> Array:
    """Of the variables themselves, not of their scores."""
    count, linked = transform.layout.size, np.array(transform.linked, int)
    if transform.factor is None:
        return jnp.eye(count)
    tables = jnp.stack([transform.marginal(i).from_normal(jnp.asarray(nataf.SCORES)) for i in transform.linked])
    of_pairs = jax.vmap(
        jax.vmap(lambda rho, a, b: nataf.pearson(rho, nataf.series_between(a, b)), (0, None, 0)), (0, 0, None)
    )
    pearson = jnp.where(np.eye(len(linked)), 1.0, of_pairs(transform.factor @ transform.factor.T, tables, tables))
    return jnp.eye(count).at[np.ix_(linked, linked)].set(jnp.linalg.cholesky(pearson))


def _expanded(subject: Subject) -> tuple[Scalar, Scalar, Scalar, Array]:
    """The mean, the standard deviation, the share of the variance that is left out, and whether the centre survives."""
    transform, count = subject.problem.transform, subject.size
    root = _root_of_correlation(transform)

    def at(move: Array) -> tuple[Scalar, Scalar]:
        scores = root @ move[: subject.variables]
        values = [each.mean + jnp.sqrt(each.variance) * z for each, z in zip(transform.marginals, scores, strict=True)]
        state = subject.of_values(values, move[subject.variables :][: subject.noises])
        return jnp.exp(subject.sign * state.level), state.margin

    values, margins = jax.vmap(at)(_STEP * jnp.concatenate([np.eye(count), -np.eye(count), np.zeros((1, count))]))
    above, below, centre = values[:count], values[count:-1], values[-1]
    slopes, bends = (above - below) / (2 * _STEP), (above + below - 2 * centre) / _STEP**2
    mean, variance = centre + bends.sum() / 2, slopes @ slopes
    return (
        mean,
        deviation(variance, mean),
        bends @ bends / 2 / (variance + (LEAST_COV * mean) ** 2),
        jnp.all(margins > 0),
    )


def _lognormal(mean: Scalar, std: Scalar) -> LogNormal:
    return LogNormal(mean=mean, std=maximum(std, LEAST_COV * mean))


def by_second_moments(subject: Subject) -> tuple[Curve, Scalar]:
    """Also returns the share of the variance that the second order would add."""
    of_size = Subject(subject.problem, subject.time, subject.clock, "size")
    mean, std, neglected, survives = _expanded(of_size)
    curve = curve_of(_lognormal(mean, std), critical_sizes(subject.problem))
    if subject.quantity == "strength":
        mean, std, neglected, _ = _expanded(subject)
        levels = -jnp.log(_lognormal(mean, std).from_normal(jnp.asarray(-SCORES)))
        below, above = ((1 - curve.failed) * normal.cdf(side * SCORES) for side in (1, -1))
        curve = Curve(levels, score_of(below, curve.failed + above), curve.failed, mean, std)
    return curve._replace(mean=mean, std=std, sound=survives & (mean > 0)), neglected
