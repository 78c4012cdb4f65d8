"""A lognormal or a Weibull distribution in place of a tabulated one (Beck 2003, §9.3 and 9.4)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.assessment.sizes.curve import Curve, monotone, score_of
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.probability import normal
from jaxrel.probability.extremes import Weibull
from jaxrel.probability.gaussian import LogNormal
from jaxrel.probability.marginal import Marginal

FAMILIES, CRITERIA = ("lognormal", "weibull"), ("moments", "chi-square", "least-squares")
SCORES = np.linspace(-8, 8, 65)
_CRITICAL_SCORES = np.linspace(-8, 8, 641)
_CRITICAL_WEIGHTS = np.exp(-(_CRITICAL_SCORES**2) / 2) / np.exp(-(_CRITICAL_SCORES**2) / 2).sum()
_CLASSES = 32  # of equal probability
LEAST_COV = 1e-9


def critical_sizes(problem: ComponentLimitState) -> Array:
    """The distribution of the critical size, as a table."""
    if problem.critical_at is None:
        return jnp.full(len(_CRITICAL_SCORES), problem.median().critical_size)
    marginal = problem.transform.marginal(problem.transform.layout.variable_at(problem.critical_at))
    return maximum(marginal.from_normal(jnp.asarray(_CRITICAL_SCORES)), 1e-100)


def curve_of(size: Marginal, critical: Array) -> Curve:
    """For a size with this distribution, which has failed where it exceeds an independent critical size."""
    sizes = jnp.append(minimum(size.from_normal(jnp.asarray(SCORES)), critical[-1]), critical[-1])
    scores = clip(size.to_normal(minimum(sizes[:, None], critical)), -40, 40)
    below, above = (normal.cdf(side * scores) @ _CRITICAL_WEIGHTS for side in (1, -1))
    return Curve(jnp.log(sizes), score_of(below, above), above[-1], size.mean, jnp.sqrt(size.variance))


def _member(family: str, centre: Scalar, spread: Scalar) -> Marginal:
    """In the logarithm of the size, each family has a location and a scale."""
    if family == "lognormal":
        return LogNormal(log_mean=centre, log_std=spread)
    return Weibull(scale=jnp.exp(centre), shape=1 / spread)


def _by_moments(family: str, mean: Scalar, std: Scalar) -> tuple[Scalar, Scalar]:
    cov = maximum(std / mean, LEAST_COV)
    if family == "lognormal":
        variance = jnp.log1p(cov**2)
        return jnp.log(mean) - variance / 2, jnp.sqrt(variance)
    solved = maximum(cov, 1e-3)
    found = Weibull(mean=1.0, cov=solved)
    return jnp.log(mean) + jnp.log(found.scale) * cov / solved, cov / solved / found.parameter("shape")


def fit(curve: Curve, critical: Array, family: str, by: str) -> tuple[Curve, Marginal, Scalar]:
    """The fitted curve, its distribution, and its largest distance from `curve`, which is Kolmogorov's statistic."""
    centre, spread = _by_moments(family, curve.mean, curve.std)
    shares = (1 - curve.failed) * np.arange(1, _CLASSES) / _CLASSES
    edges = jnp.exp(monotone(score_of(shares, 1 - shares), curve.scores, curve.levels))

    def member(shift: Array) -> Marginal:
        return _member(family, centre + spread * shift[0], spread * jnp.exp(shift[1]))

    def residuals(shift: Array) -> Array:
        fitted = normal.cdf(clip(member(shift).to_normal(edges), -8, 8))
        if by == "least-squares":
            return fitted - shares
        expected, seen = (jnp.diff(cdf, prepend=0.0, append=1.0) for cdf in (fitted, shares))
        return (expected - seen) / jnp.sqrt(expected + 1e-9)

    def step(shift: Array, _: Any) -> tuple[Array, None]:
        """Of Gauss and Newton."""
        slopes = jax.jacfwd(residuals)(shift)
        move = jnp.linalg.solve(slopes.T @ slopes + 1e-6 * np.eye(2), slopes.T @ residuals(shift))
        return shift - clip(move, -0.3, 0.3) * (curve.std > LEAST_COV * curve.mean), None

    size = member(jnp.zeros(2) if by == "moments" else jax.lax.scan(step, jnp.zeros(2), length=40)[0])
    fitted = curve_of(size, critical)
    # Just above each level, since a fixed size is a jump, which the narrowest member follows only so closely.
    above = normal.cdf(monotone(curve.levels + 100 * LEAST_COV, fitted.levels, fitted.scores))
    return fitted, size, jnp.max(jnp.abs(above - normal.cdf(curve.scores)))
