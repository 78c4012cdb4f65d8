"""Where to put the lines: an importance density across them, fitted by the cross-entropy method with tempering.

The density is a mixture of three normals with one mean. Each round matches its moments to lines that are weighted by
a power of their integral, and the power rises to 1 as fast as enough lines keep a useful weight.

Every array has a first axis of cells, each with a proposal of its own.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxrel.assessment.inspection.inspection import IMPOSSIBLE
from jaxrel.core.arrays import Array, xp
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.roots import locate_root
from jaxrel.reliability.search import dot

_SHARES = np.array([0.625, 0.25, 0.125])  # the fit; wider where it is thin, for a curved ridge; and wide
_BLIND_ROUNDS = 4  # ever wider rounds that see no probability, after which a cell is taken to have none
_KEPT = 0.35  # the share of the effective sample size that a rise in the power must keep


def normalised(logs: Array, axis: int = -1) -> tuple[Array, Array]:
    """The shares that these logarithms stand for, and the logarithm of their sum."""
    top = logs.max(axis=axis, keepdims=True)
    terms = xp.exp(logs - top)
    total = terms.sum(axis=axis, keepdims=True)
    return terms / total, xp.squeeze(top + xp.log(total), axis)


def _outer(vector: Array) -> Array:
    return vector[..., None] * vector[..., None, :]


class Proposal(NamedTuple):
    mean: Array
    covariance: Array
    factors: Array
    inverses: Array
    log_scales: Array
    centre: Array  # of the integrand along the line through the mean
    tilt: Array  # its change across the lines
    width: Array

    def draw(self, scores: Array) -> tuple[Array, Array, Array]:
        """Points from one more score than they have coordinates; the logarithms of their weights; and their controls.

        A control is the density of the fit over that of the mixture. Its mean is 1, and an integrand that is like the
        fit strays from its own mean in step with it.
        """
        each, (first, second) = scores[:, None, :, 1:] @ self.factors.mT, ndtri(np.cumsum(_SHARES[:-1]))
        offsets = xp.where(
            scores[..., :1] > second, each[:, 2], xp.where(scores[..., :1] > first, each[:, 1], each[:, 0])
        )
        z, whitened = self.mean[:, None] + offsets, offsets[:, None] @ self.inverses.mT
        shares, log_density = normalised(self.log_scales[..., None] - dot(whitened, whitened) / 2, axis=1)
        return z, -dot(z, z) / 2 - log_density, shares[:, 0] / _SHARES[0]

    def guess(self, z: Array) -> tuple[Array, Array]:
        return self.centre[:, None] + dot(self.tilt[:, None], z - self.mean[:, None]), self.width[:, None]


def _proposal(mean: Array, covariance: Array, noise: Any, fork: Array, *along: Array) -> Proposal:
    """Variances within `noise` of 1, in their logarithms, are taken as 1. A second way to fail may lie along `fork`."""
    variances, axes = xp.linalg.eigh(covariance)
    logs = xp.log(maximum(variances, 1e-14))
    fit = xp.exp(xp.where(logs < 0, minimum(logs + noise, 0), clip(2 * (logs - noise), 0, logs)))
    wide = maximum(fit, 1) * (1 + 1 / mean.shape[-1] ** 0.5)
    matrices = (axes[:, None] * xp.stack([fit, minimum(4 * fit, wide), wide], axis=1)[:, :, None]) @ axes[:, None].mT
    widest = (9 * _outer(fork) + _outer(mean) / 4)[:, None] * np.array([0, 0, 1]).reshape(3, 1, 1)
    factors = xp.linalg.cholesky(
        matrices + widest + 1e-14 * xp.max(wide, axis=-1)[:, None, None, None] * np.eye(mean.shape[-1])
    )
    log_scales = np.log(_SHARES) - xp.log(xp.diagonal(factors, axis1=-2, axis2=-1)).sum(axis=-1)
    return Proposal(mean, covariance, factors, xp.linalg.inv(factors), log_scales, *along)


class Trial(NamedTuple):
    """A column for each line."""

    z: Array
    log_weight: Array
    log_integral: Array
    centre: Array
    width: Array
    evaluations: Array
    control: Array

    def weights(self, power: Array) -> Array:
        tempered = power[:, None] * (self.log_integral - self.log_integral.max(axis=-1, keepdims=True))
        return normalised(xp.where(self.log_integral > IMPOSSIBLE / 2, self.log_weight + tempered, IMPOSSIBLE))[0]


def _effective(weights: Array) -> Array:
    return 1 / xp.sum(weights**2, axis=-1)


def _next_power(trial: Trial, power: Array) -> Array:
    """The highest power of the integral, up to 1, that keeps enough of the lines in play."""
    least = _KEPT * _effective(trial.weights(power))

    def spare(log_rise: Array) -> Array:
        return xp.log(_effective(trial.weights(minimum(power + xp.exp(log_rise), 1))) / least)

    return minimum(power + xp.exp(locate_root(spare, 0 * power, -40.0, 0.0, tolerance=0.02, most_steps=20).x), 1)


def _refit(old: Proposal, trial: Trial, weights: Array, fork: Array) -> Proposal:
    count, size = _effective(weights)[:, None], old.mean.shape[-1]
    mean, centre = (weights[:, None] @ trial.z)[:, 0], xp.sum(weights * trial.centre, axis=-1)
    across, along = trial.z - mean[:, None], trial.centre - centre[:, None]
    memory, weighted = ((2 + size / 2) / (count + 2 + size / 2))[..., None], (weights[..., None] * across).mT
    covariance = (1 - memory) * weighted @ across + memory * old.covariance
    tilt = xp.linalg.solve(covariance + 1e-14 * np.eye(size), weighted @ along[..., None])
    width = xp.sqrt(xp.sum(weights * ((along - (across @ tilt)[..., 0]) ** 2 + trial.width**2), axis=-1))
    return _proposal(mean, covariance, 1.6 * xp.sqrt(size / count), fork, centre, tilt[..., 0], maximum(width, 1e-12))


class Fitted(NamedTuple):
    proposal: Proposal
    log_scale: Array  # a rough estimate of the whole integral
    power: Array  # of the integral, to which the proposal was fitted
    merit: Array  # rises with each round at the full power
    evaluations: Array
    rounds: Array
    source_mean: Array  # of the normal density from which the tempering sets out
    source_inverse: Array  # of its Cholesky factor

    @classmethod
    def unfitted(cls, fork: Array) -> "Fitted":
        zero, none = xp.zeros(len(fork)), xp.zeros(len(fork), int)
        start = _proposal(0 * fork, np.eye(fork.shape[-1]) + 0 * _outer(fork), 0.0, fork, zero, 0 * fork, zero + 1)
        return cls(start, zero + IMPOSSIBLE, zero, none, none, none, start.mean, start.inverses[:, 0])

    def setting_out_from(self, proposal: Proposal) -> "Fitted":
        return self._replace(proposal=proposal, source_mean=proposal.mean, source_inverse=proposal.inverses[:, 0])

    def _from_source(self, trial: Trial) -> Trial:
        """The same products of weight and integral, as if the lines stood for the source and not for the prior."""
        whitened = (trial.z - self.source_mean[:, None]) @ self.source_inverse.mT
        shift = (dot(trial.z, trial.z) - dot(whitened, whitened)) / 2
        return trial._replace(log_weight=trial.log_weight + shift, log_integral=trial.log_integral - shift)

    @property
    def is_settled(self) -> Array:
        """The lines have found where the probability lies, or that there is none."""
        return self.merit >= 2

    def improved(self, trial: Trial, fork: Array) -> "Fitted":
        """A trial that is blind, and has seen no probability at all, widens the proposal."""
        trial = self._from_source(trial)
        is_blind, power = trial.log_integral.max(axis=-1) < IMPOSSIBLE / 2, _next_power(trial, self.power)
        weights, count = trial.weights(power), trial.z.shape[1]
        new = _refit(self.proposal, trial._replace(z=trial.z * (1 + 0.5 * is_blind[:, None, None])), weights, fork)
        merit = xp.where(
            is_blind, 2 * (self.rounds + 1 >= _BLIND_ROUNDS), (power == 1) * (1 + (_effective(weights) > 0.6 * count))
        )
        log_scale = xp.where(is_blind, -690.0, normalised(trial.log_weight + trial.log_integral)[1] - np.log(count))
        spent = self.evaluations + trial.evaluations.sum(axis=-1)
        power = xp.where(is_blind, self.power, power)
        progress = self.merit + merit, spent, self.rounds + 1
        return Fitted(new, log_scale, power, *progress, self.source_mean, self.source_inverse)
