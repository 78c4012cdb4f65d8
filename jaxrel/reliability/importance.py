"""Importance measures from the failed samples of a simulation, with no gradient and no further evaluations.

A variable matters as far as failure changes its distribution. With m the mean of its normal score over the failures,
and Δv the change in that score's variance, its importance is m² + |Δv|, scaled so that all sum to 1.

For a plane limit state both terms are in proportion to α², so this is FORM's importance at any β. Design points on
opposite sides cancel in m but not in Δv, so several design points each count by their share of Pf.
"""

from typing import NamedTuple

import numpy as np

from jaxrel.core.arrays import Array, put, xp
from jaxrel.probability.transform import Transform

_STANDARD_ERRORS = 3.3  # a smaller change counts as none, or the noise of many idle variables would add up to a share
_GROUPS = 32  # whose scatter gives the noise; each holds one of a simulation's independent Sobol sequences


class Moments(NamedTuple):
    """Weighted sums over failed samples, with a row for each group of them. Those of two sets of samples add."""

    weight: Array
    scores: Array
    squared_scores: Array

    @classmethod
    def none(cls, size: int) -> "Moments":
        return cls(xp.zeros((_GROUPS, 1)), xp.zeros((_GROUPS, size)), xp.zeros((_GROUPS, size)))

    @classmethod
    def of(cls, transform: Transform, u: Array, weights: Array) -> "Moments":
        """`u` has a row for each sample, and a sample that did not fail has no weight."""
        scores, weights = u, weights[:, None]
        if transform.factor is not None:  # as in `Transform.own_effects`, so that the variables' order does not matter
            linked = np.array(transform.linked)
            scores = put(u, (slice(None), linked), u[:, linked] @ xp.linalg.inv(transform.factor))

        def by_group(rows: Array) -> Array:
            rows = xp.pad(rows, ((0, -len(rows) % _GROUPS), (0, 0))) if len(rows) % _GROUPS else rows
            return rows.reshape(-1, _GROUPS, rows.shape[1]).sum(axis=0)

        weighted = weights * scores
        return cls(by_group(weights), by_group(weighted), by_group(weighted * scores))


class Importance(NamedTuple):
    shares: Array  # one for each coordinate; NaN if failure changes none beyond the noise
    samples: Array  # the number of independent failed samples that they are worth

    @classmethod
    def unknown(cls, size: int) -> "Importance":
        return cls(xp.full(size, np.nan), xp.zeros(()))

    def pooled(self, counts: Array) -> Array:
        """The mean of those rows that count and are known, each weighted by its samples. NaN if there is none."""
        counts = counts & ~xp.isnan(self.shares[:, 0])
        weights = xp.where(counts, self.samples, 0.0)
        return weights @ xp.where(counts[:, None], self.shares, 0.0) / weights.sum()


def _mean_and_noise(sums: Array, weights: Array) -> tuple[Array, Array]:
    """A weighted mean from its sums by group, and the variance of that estimate."""
    mean = sums.sum(axis=0) / weights.sum()
    residuals = (sums - mean * weights) / weights.sum()
    return mean, xp.sum(residuals**2, axis=0) * _GROUPS / (_GROUPS - 1)


def importance_of(moments: Moments, transform: Transform, cov: Array) -> Importance:
    """From the moments of a simulation whose Pf has this `cov`."""
    usual = xp.ones(transform.layout.size)  # the variance of each score over all samples
    if transform.factor is not None:
        usual = put(usual, np.array(transform.linked), xp.sum(xp.linalg.inv(transform.factor) ** 2, axis=0))
    mean, mean_noise = _mean_and_noise(moments.scores, moments.weight)
    deviations = moments.squared_scores - 2 * mean * moments.scores + mean**2 * moments.weight
    variance, variance_noise = _mean_and_noise(deviations, moments.weight)
    # Markov chains correlate the groups, so the noise is at least that of the 1/cov² samples which Pf is worth.
    mean_noise = xp.maximum(mean_noise, usual * cov**2)
    variance_noise = xp.maximum(variance_noise, 2 * (usual * cov) ** 2)
    has_shifted = mean**2 > _STANDARD_ERRORS**2 * mean_noise
    has_spread = (variance - usual) ** 2 > _STANDARD_ERRORS**2 * variance_noise
    effects = xp.maximum(mean**2 - mean_noise, 0) + has_spread * xp.abs(variance - usual)
    shares = xp.where(xp.any(has_shifted | has_spread), effects / effects.sum(), np.nan)
    return Importance(shares, 1 / xp.mean(mean_noise / usual))
