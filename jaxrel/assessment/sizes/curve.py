"""What every method returns for one time: the normal score of a distribution, tabulated against a level.

A level rises toward failure. It is the logarithm of a size, or minus that of a strength.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import Scalar
from jaxrel.probability import normal

TIE = 1e-12  # levels that are closer than this are the same
REACH = 1e-9  # the smallest tail that a table holds


class Curve(NamedTuple):
    levels: Array  # ascending
    scores: Array  # of the probability of being at or under each, and not having reached the critical size
    failed: Scalar
    mean: Scalar
    std: Scalar
    error: Any = jnp.nan  # the largest standard error of the distribution function, where it is sampled
    failed_cov: Any = jnp.nan
    sound: Any = True  # whether the method could follow the model


def score_of(below: Array, above: Array) -> Array:
    logs = (jnp.log(clip(tail, 1e-300, 1)) for tail in (below, above))
    return clip(normal.score_of_tails(*logs), -normal.FARTHEST, normal.FARTHEST)


def lifted(values: Array) -> Array:
    """Raised, with no derivative, so that they never fall."""
    return values + jax.lax.stop_gradient(jax.lax.cummax(jax.lax.stop_gradient(values), values.ndim - 1) - values)


def deviation(variance: Scalar, mean: Scalar) -> Scalar:
    """The root of a variance, which for a fixed quantity is zero and has a derivative of zero."""
    is_fixed = variance <= (TIE * mean) ** 2
    return jnp.where(is_fixed, 0.0, jnp.sqrt(jnp.where(is_fixed, 1.0, variance)))


def monotone(x: Array, xs: Array, ys: Array) -> Array:
    """The monotone cubic through a table (Fritsch and Butland 1984), constant beyond its ends.

    Equal `xs` are a jump, whose top counts. A jump or a level stretch does not bend the cubics beside it.
    """
    widths, rises = jnp.diff(xs), jnp.diff(ys)
    regular = (widths > TIE) & (rises > TIE)
    safe = jnp.where(regular, widths, 1.0)
    secants, joined = jnp.where(regular, rises, 1.0) / safe, regular[:-1] & regular[1:]
    before, after = 2 * safe[1:] + safe[:-1], safe[1:] + 2 * safe[:-1]
    slopes = (before + after) / (before / secants[:-1] + after / secants[1:])
    starts = jnp.append(1.0, jnp.where(joined, slopes / secants[1:], 1.0))
    ends = jnp.append(jnp.where(joined, slopes / secants[:-1], 1.0), 1.0)

    i = jnp.sum(x[..., None] + TIE >= xs[1:-1], axis=-1)
    t = jnp.where(widths[i] > TIE, clip((x - xs[i]) / maximum(widths[i], TIE), 0, 1), x + TIE >= xs[i + 1])
    return ys[i] + rises[i] * (t + t * (1 - t) * ((starts[i] - 1) * (1 - t) - (ends[i] - 1) * t))
