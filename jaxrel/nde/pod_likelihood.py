"""The likelihoods of hits and of signals, their maxima, and the confidence bound on x90 that goes with each.

x is the size or its logarithm. Hits have the profile-likelihood bound, and signals Wald's, as in MIL-HDBK-1823A.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.compiling import compiled
from jaxrel.core.derivatives import frozen
from jaxrel.core.newton import maximise
from jaxrel.core.roots import find_root
from jaxrel.probability import normal

Z90, Z95 = 1.2815515655446004, 1.6448536269514722
_DEVIANCE = 3.841458820694124  # the 95 % point of χ² with one degree of freedom


class _Trial(NamedTuple):
    x: Array  # a column, with a mean of 0 and a variance of 1
    y: Array
    weights: Array  # repeated inspections of a flaw count as one, and a site with no flaw as none
    side: Any  # of a signal: 1 where it is saturated, −1 where it is lost in the noise. Of hits: whether by probit


def _of_hits(line: Array, trial: _Trial) -> Array:
    score = (2 * trial.y - 1) * (line[0] + line[1] * trial.x)
    return jnp.sum(trial.weights * jnp.where(trial.side, normal.log_cdf(score), jax.nn.log_sigmoid(score)))


def _through(slope: Array, args: tuple[_Trial, Array, Array]) -> Array:
    trial, x90, score = args
    return _of_hits(jnp.stack([score - slope[0] * x90, slope[0]]), trial)


def _deviance_left(log_excess: Array, args: tuple[_Trial, Array, Array, Array]) -> Array:
    trial, line, top, score = args
    x90 = (score - line[0]) / line[1] + jnp.exp(log_excess)
    slope = maximise(_through, jnp.zeros(1), (trial, x90, score)).x
    return _DEVIANCE - 2 * (top - _through(jnp.where(slope > 0, slope, 0.0), (trial, x90, score)))


def _standard(x: Array, weights: Array) -> tuple[Array, Array]:
    mean = jnp.sum(weights * x) / jnp.sum(weights * jnp.ones_like(x))
    return frozen((mean, jnp.sqrt(jnp.sum(weights * (x - mean) ** 2) / jnp.sum(weights * jnp.ones_like(x)))))


class Estimate(NamedTuple):
    mu: Array
    sigma: Array
    covariance: Array
    x90: Array
    bound: Array
    rises: Array
    found: Array
    is_bounded: Array
    line: Array | None = None


@compiled
def fit_hits(x: Array, hits: Array, weights: Array, is_probit: Any) -> Estimate:
    centre, unit = _standard(x, weights)
    trial, score = _Trial((x - centre) / unit, hits, weights, is_probit), jnp.where(is_probit, Z90, math.log(9))
    best = maximise(_of_hits, jnp.zeros(2), trial)

    def parameters(line: Array) -> Array:
        return jnp.stack([centre - unit * line[0] / line[1], unit / line[1]])

    (mu, sigma), change = parameters(best.x), jax.jacfwd(parameters)(best.x)
    root = find_root(_deviance_left, (trial, best.x, best.value, score), -1.0, -20.0, 6.0, tolerance=1e-8)
    x90, covariance = mu + score * sigma, change @ best.covariance @ change.T
    return Estimate(mu, sigma, covariance, x90, x90 + unit * jnp.exp(root.x), sigma > 0, best.found, root.found)


def _of_signals(line: Array, trial: _Trial) -> Array:
    """The line is divided by the standard deviation about it, and its last entry is one over that."""
    z = line[2] * trial.y - line[0] - line[1] * trial.x
    logs = jnp.where(trial.side == 0, jnp.log(line[2]) + normal.log_density(z), normal.log_cdf(-trial.side * z))
    return jnp.sum(trial.weights * logs)


@compiled
def fit_signals(x: Array, y: Array, weights: Array, side: Array, threshold: Array) -> Estimate:
    (centre, unit), (level, size) = _standard(x, weights), _standard(y, weights)
    best = maximise(_of_signals, jnp.array([0, 0, 1.0]), _Trial((x - centre) / unit, (y - level) / size, weights, side))

    def parameters(line: Array) -> Array:
        return jnp.stack([centre + unit * (line[2] * (threshold - level) / size - line[0]) / line[1], unit / line[1]])

    (mu, sigma), change = parameters(best.x), jax.jacfwd(parameters)(best.x)
    covariance, to_x90, scatter = change @ best.covariance @ change.T, np.array([1, Z90]), size / best.x[2]
    x90, line = mu + Z90 * sigma, jnp.stack([threshold - mu * scatter / sigma, scatter / sigma, scatter])
    is_bounded = best.x[1] > Z95 * jnp.sqrt(best.covariance[1, 1])  # or else a level line cannot be ruled out
    bound = x90 + Z95 * jnp.sqrt(to_x90 @ covariance @ to_x90)
    return Estimate(mu, sigma, covariance, x90, bound, sigma > 0, best.found, is_bounded, line)
