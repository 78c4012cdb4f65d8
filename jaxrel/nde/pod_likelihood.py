"""Maximum-likelihood fits of a detection curve, and the 95 % confidence bound on x90, as in MIL-HDBK-1823A.

x is the size or its logarithm, and x90 is where the POD reaches 0.9. Hits and misses are a logit or probit regression,
with the profile-likelihood bound. Signals are a censored normal regression, with Wald's bound by the delta method.
Both are fitted on standardised data, where Newton's method converges from a fixed start in any units.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.compiling import compiled
from jaxrel.core.derivatives import frozen
from jaxrel.core.newton import maximise
from jaxrel.core.roots import find_root
from jaxrel.nde.detection import LOGIT90, Z90
from jaxrel.probability import normal

Z95 = 1.6448536269514722  # the one-sided 95 % point of the normal distribution
_DEVIANCE = 3.841458820694124  # the 95 % point of χ² with one degree of freedom


class _Trial(NamedTuple):
    x: Array  # a column, with a mean of 0 and a variance of 1
    y: Array  # 1 for a hit and 0 for a miss, or the standardised signal
    weights: Array  # repeated inspections of a flaw count as one, and a site with no flaw as none
    side: Any  # of a signal: 1 where it is saturated, −1 where it is lost in the noise. Of hits: whether by probit


def _log_likelihood_of_hits(line: Array, trial: _Trial) -> Array:
    score = (2 * trial.y - 1) * (line[0] + line[1] * trial.x)
    return jnp.sum(trial.weights * jnp.where(trial.side, normal.log_cdf(score), jax.nn.log_sigmoid(score)))


def _log_likelihood_given_x90(slope: Array, args: tuple[_Trial, Array, Array]) -> Array:
    """Of the curve with this slope that reaches 0.9 at x90. Its maximum over the slope is the profile likelihood."""
    trial, x90, score = args
    return _log_likelihood_of_hits(jnp.stack([score - slope[0] * x90, slope[0]]), trial)


def _deviance_left(log_excess: Array, args: tuple[_Trial, Array, Array, Array]) -> Array:
    """χ²(95 %) less the deviance at an x90 that is exp(`log_excess`) above the best one. Its root is the bound."""
    trial, line, highest, score = args
    x90 = (score - line[0]) / line[1] + jnp.exp(log_excess)
    slope = maximise(_log_likelihood_given_x90, jnp.zeros(1), (trial, x90, score)).x
    return _DEVIANCE - 2 * (highest - _log_likelihood_given_x90(jnp.where(slope > 0, slope, 0.0), (trial, x90, score)))


def _mean_and_std(x: Array, weights: Array) -> tuple[Array, Array]:
    mean = jnp.sum(weights * x) / jnp.sum(weights * jnp.ones_like(x))
    return frozen((mean, jnp.sqrt(jnp.sum(weights * (x - mean) ** 2) / jnp.sum(weights * jnp.ones_like(x)))))


class Estimate(NamedTuple):
    """The fitted curve POD = F((x − mu)/sigma)."""

    mu: Array
    sigma: Array
    covariance: Array  # of mu and sigma
    x90: Array
    bound: Array  # the upper 95 % confidence bound on x90
    rises: Array  # whether detection rises with the size
    found: Array  # whether the likelihood has a maximum
    is_bounded: Array  # whether there is a bound
    line: Array | None = None  # of the signal on x: the intercept, the slope and the standard deviation about it


@compiled
def fit_hits(x: Array, hits: Array, weights: Array, is_probit: Any) -> Estimate:
    centre, unit = _mean_and_std(x, weights)
    trial = _Trial((x - centre) / unit, hits, weights, is_probit)
    score = jnp.where(is_probit, Z90, LOGIT90)  # at which the POD is 0.9
    best = maximise(_log_likelihood_of_hits, jnp.zeros(2), trial)

    def parameters(line: Array) -> Array:
        return jnp.stack([centre - unit * line[0] / line[1], unit / line[1]])

    (mu, sigma), change = parameters(best.x), jax.jacfwd(parameters)(best.x)
    root = find_root(_deviance_left, (trial, best.x, best.value, score), -1.0, -20.0, 6.0, tolerance=1e-8)
    x90, covariance = mu + score * sigma, change @ best.covariance @ change.T
    return Estimate(mu, sigma, covariance, x90, x90 + unit * jnp.exp(root.x), sigma > 0, best.found, root.found)


def _log_likelihood_of_signals(line: Array, trial: _Trial) -> Array:
    """`line` is (intercept, slope, 1) over the standard deviation, in which the log likelihood is concave."""
    z = line[2] * trial.y - line[0] - line[1] * trial.x
    logs = jnp.where(trial.side == 0, jnp.log(line[2]) + normal.log_density(z), normal.log_cdf(-trial.side * z))
    return jnp.sum(trial.weights * logs)


@compiled
def fit_signals(x: Array, y: Array, weights: Array, side: Array, threshold: Array) -> Estimate:
    (centre, unit), (level, size) = _mean_and_std(x, weights), _mean_and_std(y, weights)
    best = maximise(
        _log_likelihood_of_signals,
        jnp.array([0, 0, 1.0]),
        _Trial((x - centre) / unit, (y - level) / size, weights, side),
    )

    def parameters(line: Array) -> Array:
        return jnp.stack([centre + unit * (line[2] * (threshold - level) / size - line[0]) / line[1], unit / line[1]])

    (mu, sigma), change = parameters(best.x), jax.jacfwd(parameters)(best.x)
    covariance = change @ best.covariance @ change.T
    x90, to_x90 = mu + Z90 * sigma, np.array([1, Z90])  # and its gradient in mu and sigma
    scatter = size / best.x[2]
    line = jnp.stack([threshold - mu * scatter / sigma, scatter / sigma, scatter])
    is_bounded = best.x[1] > Z95 * jnp.sqrt(best.covariance[1, 1])  # or else a level line cannot be ruled out
    bound = x90 + Z95 * jnp.sqrt(to_x90 @ covariance @ to_x90)
    return Estimate(mu, sigma, covariance, x90, bound, sigma > 0, best.found, is_bounded, line)
