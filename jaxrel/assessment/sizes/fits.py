"""A lognormal or a Weibull distribution, fitted to a tabulated one (Beck 2003, §9.3 and 9.4).

In the logarithm of the size each is a family of location and scale, here the centre and the spread. A fit matches two
moments, and Gauss-Newton steps take it on to the least χ² or the least squares. Arrays may have a leading axis of
times.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.assessment.sizes.curve import Curve, monotone, normal_weights, score_of
from jaxrel.core.arrays import Array, for_loop, with_host_version, xp
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.roots import find_root
from jaxrel.probability import normal
from jaxrel.probability.extremes import Weibull
from jaxrel.probability.gaussian import LogNormal
from jaxrel.probability.marginal import Marginal

CRITERIA = ("moments", "chi-square", "least-squares")
SCORES = np.linspace(-8, 8, 65)  # at which a fit is tabulated
LEAST_COV = 1e-9  # stands for the scatter of a fixed size
_CRITICAL_SCORES = np.linspace(-8, 8, 641)
_CRITICAL_WEIGHTS = normal_weights(_CRITICAL_SCORES)
_CLASSES = 32  # of equal probability
_STEP = 1e-5  # of the finite differences, in the centre and in ln(spread)
_log_gamma = with_host_version(special.gammaln)(jax.scipy.special.gammaln)


class Family(NamedTuple):
    """A family of location and scale in ln(size). Its standard member has a centre of zero and a spread of one."""

    tails: Callable[[Array], tuple[Array, Array]]  # of the standard member, below and above a level
    levels: np.ndarray  # of the same, at `SCORES`
    log_mean: Callable[[Array], Array]  # of the size, for a centre of zero and a spread
    member: Callable[[Array, Array], Marginal]  # the distribution with a centre and a spread

    def log_variance(self, spread: Array) -> Array:
        """ln(1 + c.o.v.²). The difference has no digits left for a narrow member, whose c.o.v. goes as its spread."""
        wide = maximum(spread, 1e-4)
        return (self.log_mean(2 * wide) - 2 * self.log_mean(wide)) * (spread / wide) ** 2

    def with_moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        """The centre and the spread of the member with this mean and standard deviation."""

        def too_narrow(log_spread: Array, wanted: Array) -> Array:
            return wanted - xp.log(self.log_variance(xp.exp(log_spread)))

        wanted = xp.log(xp.log1p(maximum(std / mean, LEAST_COV) ** 2))
        spread = xp.exp(find_root(too_narrow, wanted, wanted / 2, -30.0, 5.0, slope=-2.0).x)
        return xp.log(mean) - self.log_mean(spread), spread


FAMILIES = {
    "lognormal": Family(
        lambda level: (normal.cdf(level), normal.cdf(-level)),
        SCORES,
        lambda spread: spread**2 / 2,
        lambda centre, spread: LogNormal(log_mean=centre, log_std=spread),
    ),
    "weibull": Family(  # beyond a level of 7 its upper tail is under the smallest float
        lambda level: (-xp.expm1(-(hazard := xp.exp(minimum(level, 7)))), xp.exp(-hazard)),
        np.log(-special.log_ndtr(-SCORES)),
        lambda spread: _log_gamma(1 + spread),
        lambda centre, spread: Weibull(scale=xp.exp(centre), shape=1 / spread),
    ),
}


def critical_sizes(model: ComponentLimitState) -> Array:
    """The quantiles of the critical size, at evenly spaced normal scores."""
    if model.critical_at is None:
        return jnp.full(len(_CRITICAL_SCORES), model.median().critical_size)
    marginal = model.transform.marginal(model.transform.layout.variable_at(model.critical_at))
    return maximum(marginal.from_normal(jnp.asarray(_CRITICAL_SCORES)), 1e-100)


def curve_of(family: Family, centre: Array, spread: Array, critical: Array) -> Curve:
    """The curve of a size with this distribution. A crack has failed where it exceeds an independent critical size."""
    mean, cov = xp.exp(centre + family.log_mean(spread)), xp.sqrt(xp.expm1(family.log_variance(spread)))
    centre, spread, critical = centre[..., None], spread[..., None], xp.log(critical)
    levels = minimum(centre + spread * family.levels, critical[-1])
    levels = xp.concatenate([levels, critical[-1] + 0 * centre], axis=-1)
    tails = family.tails((minimum(levels[..., None], critical) - centre[..., None]) / spread[..., None])
    below, above = (tail @ _CRITICAL_WEIGHTS for tail in tails)
    return Curve(levels, score_of(below, above), above[..., -1], mean, mean * cov)


def fit(curve: Curve, critical: Array, family: Family, by: str) -> tuple[Curve, tuple[Array, Array], Array]:
    """The fitted curve, its centre and spread, and its largest distance from `curve`: Kolmogorov's statistic."""
    centre, spread = family.with_moments(curve.mean, curve.std)
    shares = (1 - curve.failed[:, None]) * np.arange(1, _CLASSES) / _CLASSES
    edges = (monotone(score_of(shares, 1 - shares), curve.scores, curve.levels) - centre[:, None]) / spread[:, None]

    def residuals(shifts: Array) -> Array:
        fitted = family.tails((edges - shifts[..., :1]) * xp.exp(-shifts[..., 1:]))[0]
        if by == "least-squares":
            return fitted - shares
        expected, seen = (xp.diff(cdf, prepend=0.0, append=1.0) for cdf in (fitted, shares))
        return (expected - seen) / xp.sqrt(expected + 1e-9)

    def step(_: Any, shifts: Array) -> Array:
        """One Gauss-Newton step."""
        found = residuals(shifts + _STEP * np.eye(3, 2, -1)[:, None])
        slopes = xp.moveaxis(found[1:] - found[0], 0, 1) / _STEP
        move = xp.linalg.solve(slopes @ slopes.mT + 1e-6 * np.eye(2), slopes @ found[0][..., None])[..., 0]
        return shifts - clip(move, -0.3, 0.3) * (curve.std > LEAST_COV * curve.mean)[:, None]

    if by != "moments":
        shifts = for_loop(0, 40, step, xp.zeros((len(centre), 2)))
        centre, spread = centre + spread * shifts[:, 0], spread * xp.exp(shifts[:, 1])
    fitted = curve_of(family, centre, spread, critical)
    # Just above each level, since a fixed size is a jump, which the narrowest member follows only so closely.
    above = normal.cdf(monotone(curve.levels + 100 * LEAST_COV, fitted.levels, fitted.scores))
    return fitted, (centre, spread), xp.max(xp.abs(above - normal.cdf(curve.scores)), axis=-1)
