"""What every method returns for one time: a distribution function, as a table of normal scores against levels.

A *level* is the logarithm of a size, or minus that of a strength, so it always rises toward failure. The table is read
by monotone cubic interpolation.
"""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxrel.core.arrays import Array, running_maximum, with_host_version, xp
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import clip, maximum
from jaxrel.probability import normal

TIE = 1e-12  # levels that are closer than this are the same
REACH = 1e-9  # the smallest tail that a table holds


class Curve(NamedTuple):
    """The distribution at one time, and what the method knows of its own accuracy."""

    levels: Array  # ascending
    scores: Array  # of the probability of being at or under each, and not having reached the critical size
    failed: Array  # the share that has reached the critical size
    mean: Array
    std: Array
    error: Any = np.nan  # the largest standard error of the distribution function, where it is sampled
    failed_cov: Any = np.nan
    sound: Any = np.True_  # whether the method could follow the model
    neglected: Any = 0.0  # the share of the variance that it knows itself to leave out
    is_resolved: Any = np.True_  # whether the series of "kolmogorov" resolve the clock
    scatter: Any = 1.0  # the standard deviation of the method's clock, over the true one


def score_of(below: Array, above: Array) -> Array:
    """The normal score of a probability that is given from both sides, so that each tail keeps its digits."""
    return clip(-normal.beta_of(clip(below, 1e-300, 1), clip(above, 1e-300, 1)), -normal.FARTHEST, normal.FARTHEST)


def normal_weights(scores: np.ndarray) -> np.ndarray:
    """The weights of an expectation over evenly spaced normal scores."""
    return np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()


def non_decreasing(values: Array) -> Array:
    """The values, raised along the last axis so that they never fall. The raise has no derivative."""
    return values + (running_maximum(frozen(values)) - frozen(values))


def deviation(variance: Array, mean: Array) -> Array:
    """The root of a variance, which for a fixed quantity is zero and has a derivative of zero."""
    is_fixed = variance <= (TIE * mean) ** 2
    return xp.where(is_fixed, 0.0, xp.sqrt(xp.where(is_fixed, 1.0, variance)))


@with_host_version(
    lambda tables, rows: np.array([*map(functools.partial(np.searchsorted, side="right"), tables, rows)])
)
def _ranks(tables: Array, rows: Array) -> Array:
    """For each entry of a row, how many of that row's table are no larger."""
    return jnp.sum(rows[..., None] >= tables[:, None], axis=-1)


def monotone(x: Array, xs: Array, ys: Array) -> Array:
    """The monotone cubic through a table (Fritsch and Butland 1984), constant beyond its ends.

    Equal `xs` are a jump, whose top counts. A jump or a level stretch does not bend the cubics beside it. Leading axes
    of `xs` and `ys` hold more tables, and the vector `x` may have them too.
    """
    shape, count = xs.shape[:-1] + x.shape[-1:], math.prod(xs.shape[:-1])
    x, xs, ys = xp.broadcast_to(x, shape).reshape(count, shape[-1]), xs.reshape(count, -1), ys.reshape(count, -1)
    widths, rises = xp.diff(xs), xp.diff(ys)
    regular = (widths > TIE) & (rises > TIE)
    safe = xp.where(regular, widths, 1.0)
    secants, joined = xp.where(regular, rises, 1.0) / safe, regular[:, :-1] & regular[:, 1:]
    before, after = 2 * safe[:, 1:] + safe[:, :-1], safe[:, 1:] + 2 * safe[:, :-1]
    slopes = (before + after) / (before / secants[:, :-1] + after / secants[:, 1:])
    straight = xp.zeros((count, 1))
    starts = xp.concatenate([straight, xp.where(joined, slopes / secants[:, 1:] - 1, 0.0)], axis=1)
    ends = xp.concatenate([xp.where(joined, slopes / secants[:, :-1] - 1, 0.0), straight], axis=1)

    # One look-up of all six, since the derivative of each look-up is slow to compile.
    cubics = xp.stack([xs[:, :-1], widths, ys[:, :-1], rises, starts, ends]).reshape(6, -1)
    places = _ranks(xs[:, 1:-1], x + TIE) + widths.shape[1] * np.arange(count)[:, None]
    left, width, base, rise, start, end = xp.take(cubics, places, axis=1, mode="clip")
    t = xp.where(width > TIE, clip((x - left) / maximum(width, TIE), 0, 1), x + TIE >= left + width)
    return (base + rise * (t + t * (1 - t) * (start * (1 - t) - end * t))).reshape(shape)
