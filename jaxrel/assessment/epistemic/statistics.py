"""Percentiles and first-order Sobol' indices of the reliability index, from a weighted sample in replicates.

The points lie along a last axis, one replicate after another.
"""

import numpy as np

from jaxrel.assessment.fragility.grid import interpolated
from jaxrel.core.arrays import Array, xp
from jaxrel.core.extrema import clip, maximum
from jaxrel.probability import normal

REPLICATES = 16
_WINDOW = 0.02  # in probability, to each side of a quantile
_DEGREE = 3  # of the polynomial that gives the mean of β for a value of one variable


def _by_replicate(values: Array) -> Array:
    return values.reshape(*values.shape[:-1], REPLICATES, -1).sum(axis=-1)


def _middles(weights: Array) -> Array:
    """The cumulative probability at the middle of each sorted point's own weight."""
    return xp.cumsum(weights) - weights / 2


def quantiles(values: Array, noise: Array, weights: Array, levels: np.ndarray) -> tuple[Array, Array]:
    """The quantiles of values that each have a standard error of `noise`; and the standard errors of those.

    The error from the finite sample is that of the distribution function, turned into one of the quantile (Woodruff's
    interval). To it is added how far noise of this size moves a normal quantile outward.
    """
    order = xp.argsort(values)
    below, ranked = _middles(weights[order]), values[order]
    found = interpolated(levels, below, ranked)
    residuals = _by_replicate(weights * ((values <= found[:, None]) - levels[:, None]))
    spread = xp.sqrt((residuals**2).sum(axis=-1) * REPLICATES / (REPLICATES - 1))
    # The replicates of a well stratified sample may agree exactly, and still cannot resolve less than one point.
    spread = maximum(spread, interpolated(levels, below, weights[order]))
    # A few neighbouring points give a noisy slope, so that over a wider window counts too. The narrow one shows a gap.
    windows = xp.stack([2 * spread, maximum(2 * spread, _WINDOW)])
    ends = interpolated((levels + np.array([-1, 1]).reshape(2, 1, 1) * windows).ravel(), below, ranked)
    of_sample = spread * xp.max(xp.diff(ends.reshape(2, *windows.shape), axis=0)[0] / (2 * windows), axis=0)

    is_inner = (values >= found.min()) & (values <= found.max())
    variance = xp.sum(xp.where(is_inner, weights * noise**2, 0)) / xp.sum(weights * is_inner)
    distance, score = xp.abs(found - interpolated(np.full(1, 0.5), below, ranked)), xp.abs(normal.score(levels))
    widening = distance - xp.sqrt(maximum(distance**2 - score**2 * variance, 0))
    return found, xp.hypot(of_sample, widening)


def _rank_scores(values: Array, weights: Array) -> Array:
    """The normal score of each value's place in the sample. Equal values have the same score."""
    order = xp.argsort(values)
    ranked, below = values[order], xp.concatenate([xp.zeros(1), xp.cumsum(weights[order])])
    middle = (below[xp.searchsorted(ranked, values)] + below[xp.searchsorted(ranked, values, side="right")]) / 2
    return clip(normal.score(clip(middle, 1e-9, 1 - 1e-9)), -4, 4)


def linear_predictor(response: Array, scores: Array, weights: Array) -> Array:
    """The combination of some columns of scores that best predicts the response, by weighted least squares."""
    centred = scores - weights @ scores
    gram = (weights * centred.T) @ centred + 1e-12 * np.eye(scores.shape[1])
    return centred @ xp.linalg.solve(gram, (weights * response) @ centred)


def first_order_index(response: Array, variable: Array, weights: Array) -> tuple[Array, Array]:
    """Var E[response | variable] / Var response, by polynomial regression; and its standard error, by the jackknife."""
    basis = _rank_scores(variable, weights) ** np.arange(_DEGREE + 1)[:, None]
    response = response - weights @ response

    def sums(products: Array) -> Array:
        """Along a first axis: over all the points, and then without each replicate in turn."""
        each = xp.moveaxis(_by_replicate(weights * products), -1, 0)
        return each.sum(axis=0) - xp.concatenate([0 * each[:1], each])

    gram, moments, squares = sums(basis * basis[:, None]), sums(basis * response), sums(response**2)
    coefficients = xp.linalg.solve(gram + 1e-9 * np.eye(_DEGREE + 1), moments[..., None])[..., 0]
    of_mean = moments[:, 0] ** 2 / gram[:, 0, 0]
    shares = clip(((coefficients * moments).sum(axis=-1) - of_mean) / maximum(squares - of_mean, 1e-24), 0, 1)
    return shares[0], xp.sqrt((REPLICATES - 1) * xp.var(shares[1:]))
