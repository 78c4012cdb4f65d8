"""Where to put the lines: a mixture of three normal densities across them, fitted by tempered matching of moments."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtri

from jaxrel.assessment.inspection.inspection import IMPOSSIBLE
from jaxrel.core.model import Scalar

_SHARES = np.array([0.625, 0.25, 0.125])  # the fit; wider where it is thin, for a curved ridge; and wide
_MOST_ROUNDS, _BLIND_ROUNDS, _KEPT = 40, 4, 0.35


class Proposal(NamedTuple):
    mean: Array
    covariance: Array
    factors: Array
    inverses: Array
    log_scales: Array
    centre: Scalar  # of the integrand along the line through the mean
    tilt: Array  # its change across the lines
    width: Scalar

    def draw(self, scores: Array) -> tuple[Array, Scalar]:
        """A point from one more score than it has coordinates, and the logarithm of its weight."""
        z = self.mean + self.factors[jnp.sum(scores[0] > ndtri(np.cumsum(_SHARES[:-1])))] @ scores[1:]
        logs = self.log_scales - jnp.sum((self.inverses @ (z - self.mean)) ** 2, axis=1) / 2
        return z, -(z @ z) / 2 - jax.nn.logsumexp(logs)

    def guess(self, z: Array) -> tuple[Scalar, Scalar]:
        return self.centre + self.tilt @ (z - self.mean), self.width


def _proposal(mean: Array, covariance: Array, noise: Any, fork: Array, along: tuple[Any, Array, Any]) -> Proposal:
    """Variances within `noise` of 1, in their logarithms, are taken as 1. A second way to fail may lie along `fork`."""
    variances, axes = jnp.linalg.eigh(covariance)
    logs = jnp.log(jnp.maximum(variances, 1e-14))
    fit = jnp.exp(jnp.where(logs < 0, jnp.minimum(logs + noise, 0), jnp.clip(2 * (logs - noise), 0, logs)))
    wide = jnp.maximum(fit, 1) * (1 + 1 / len(mean) ** 0.5)
    matrices = (axes * jnp.stack([fit, jnp.minimum(4 * fit, wide), wide])[:, None, :]) @ axes.T
    factors = jnp.linalg.cholesky(matrices.at[2].add(9 * jnp.outer(fork, fork) + jnp.outer(mean, mean) / 4))
    log_scales = jnp.log(jnp.array(_SHARES)) - jnp.log(jnp.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
    inverses = jax.scipy.linalg.solve_triangular(factors, jnp.eye(len(mean)) + 0 * factors, lower=True)
    return Proposal(mean, covariance, factors, inverses, log_scales, *along)


class Trial(NamedTuple):
    """A row for each line."""

    z: Array
    log_weight: Array
    log_integral: Array
    centre: Array
    width: Array
    evaluations: Array


def _weights(trial: Trial, power: Any) -> Array:
    is_live = trial.log_integral > IMPOSSIBLE / 2
    top = jnp.max(trial.log_integral)
    return jax.nn.softmax(jnp.where(is_live, trial.log_weight + power * (trial.log_integral - top), IMPOSSIBLE))


def _effective(weights: Array) -> Scalar:
    return 1 / jnp.sum(weights**2)


def _next_power(trial: Trial, power: Scalar) -> Scalar:
    """The highest power of the integral, up to 1, that keeps enough of the lines in play."""
    least = _KEPT * _effective(_weights(trial, power))

    def halve(step: Array, log_rise: Scalar) -> Scalar:
        is_enough = _effective(_weights(trial, jnp.minimum(power + jnp.exp(log_rise), 1))) >= least
        return log_rise + jnp.where(is_enough, 10.0, -10.0) * 0.5**step

    return jnp.minimum(power + jnp.exp(jax.lax.fori_loop(0, 24, halve, jnp.asarray(-19.0))), 1)


def _refit(old: Proposal, trial: Trial, weights: Array, fork: Array) -> Proposal:
    count, size = _effective(weights), len(old.mean)
    mean, centre = weights @ trial.z, weights @ trial.centre
    across, along = trial.z - mean, trial.centre - centre
    memory = (2 + size / 2) / (count + 2 + size / 2)
    covariance = (1 - memory) * (weights * across.T) @ across + memory * old.covariance
    tilt = jnp.linalg.solve(covariance, (weights * along) @ across)
    width = jnp.sqrt(weights @ ((along - across @ tilt) ** 2 + trial.width**2))
    return _proposal(mean, covariance, 1.6 * jnp.sqrt(size / count), fork, (centre, tilt, width))


class Fitted(NamedTuple):
    proposal: Proposal
    log_scale: Scalar  # a rough estimate of the whole integral
    settled: Array
    evaluations: Array


def fit(attempt: Callable[[Proposal, Array], Trial], fork: Array) -> Fitted:
    """`attempt` tries some lines from a proposal, in the round that it is told."""

    def improve(state: Any) -> Any:
        (old, _, _, spent), power, rounds, at_full = state
        trial = attempt(old, rounds)
        is_blind, power = jnp.max(trial.log_integral) < IMPOSSIBLE / 2, _next_power(trial, power)
        weights = _weights(trial, power)
        new = _refit(old, trial._replace(z=jnp.where(is_blind, 1.5 * trial.z, trial.z)), weights, fork)
        at_full += jnp.where(is_blind | (power < 1), 0, jnp.where(_effective(weights) > 0.6 * len(weights), 2, 1))
        log_scale = jax.nn.logsumexp(trial.log_weight + trial.log_integral) - np.log(len(weights))
        settled = (at_full >= 2) | is_blind & (rounds + 1 >= _BLIND_ROUNDS)
        found = Fitted(new, jnp.where(is_blind, -690.0, log_scale), settled, spent + trial.evaluations.sum())
        return found, jnp.where(is_blind, state[1], power), rounds + 1, at_full

    zero, none = jnp.zeros(()), jnp.zeros((), int)
    start = _proposal(0 * fork, jnp.eye(len(fork)), 0.0, fork, (zero, 0 * fork, zero + 1))
    state = Fitted(start, zero, jnp.asarray(False), none), zero, none, none
    return jax.lax.while_loop(lambda state: ~state[0].settled & (state[2] < _MOST_ROUNDS), improve, state)[0]
