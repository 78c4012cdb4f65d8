"""The standard normal distribution, accurate in both tails and in derivatives of any order.

Φ(u) rounds to 1 beyond u = 8.3, so each tail is taken from its own side. Beyond u = 37 a tail underflows, and its
logarithm comes from the asymptotic series of Mills' ratio. The "score" of a probability p is Φ⁻¹(p).
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import erfc, ndtri
from scipy import special

from jaxrel.core.arrays import with_host_version, xp

FARTHEST = 37.0  # Φ(−37) is 6e-300, close to the smallest float
_LEAST_LOG = -690.0  # the log of that probability
_NEWTON_STEPS = 3  # which bring the asymptotic guess of so far a score to rounding
_LOG_OF_A_HALF = -0.7  # roughly: above it expm1 keeps more digits of 1 − p, and below it log1p does
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


def log_density(u: Any) -> Array:
    """ln φ(u)."""
    return -0.5 * xp.square(u) - _LOG_ROOT_TWO_PI


@with_host_version(special.ndtr)
def cdf(u: Any) -> Array:
    """Φ(u)."""
    return 0.5 * erfc(-u * math.sqrt(0.5))


def _mills_series(depth: Array) -> Array:
    """ln(depth · Φ(−depth) / φ(depth)), by its asymptotic series."""
    r = 1 / (depth * depth)
    return r * (-1 + r * (2.5 + r * (-37 / 3 + r * 88.25)))


def _far_log_tail(depth: Array) -> Array:
    """ln Φ(−depth) by its asymptotic series, good to 1e-15 beyond `FARTHEST`."""
    return log_density(depth) - jnp.log(depth) + _mills_series(depth)


@jax.custom_jvp
def _log_cdf(u: Array) -> Array:
    """ln Φ(u), for any u."""
    tail = cdf(-jnp.abs(u))
    return jnp.where(u > 0, jnp.log1p(-tail), jnp.where(u < -FARTHEST, _far_log_tail(-u), jnp.log(tail)))


@_log_cdf.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = log_cdf(primals[0])
    return value, jnp.exp(log_density(primals[0]) - value) * tangents[0]


log_cdf = with_host_version(special.log_ndtr)(_log_cdf)


@jax.custom_jvp
def score_of_log(log_p: Array) -> Array:
    """The u with ln Φ(u) = `log_p`, for probabilities up to a half, however small."""
    depth = jnp.sqrt(-2 * log_p - jnp.log(-4 * math.pi * log_p))
    for _ in range(_NEWTON_STEPS):
        depth += (_far_log_tail(depth) - log_p) / (depth + 1 / depth)
    return jnp.where((log_p < _LEAST_LOG) & (log_p > -jnp.inf), -depth, ndtri(jnp.exp(log_p)))


@score_of_log.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    u = score_of_log(primals[0])
    finite = jnp.isfinite(u)
    slope = jnp.exp(jnp.where(finite, primals[0], 0) - log_density(jnp.where(finite, u, 0)))
    return u, jnp.where(finite, slope, 0) * tangents[0]


def score_of_tails(log_below: Array, log_above: Array) -> Array:
    """The normal score of a point, from whichever of its two tails is the smaller."""
    lower = log_below < log_above
    return jnp.where(lower, 1, -1) * score_of_log(jnp.where(lower, log_below, log_above))


@jax.custom_jvp
def _score(p: Array) -> Array:
    """Φ⁻¹(p). Where it is infinite its slope is zero, so that it spoils no other derivative."""
    return ndtri(p)


@_score.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    u = score(primals[0])
    return u, jnp.where(jnp.isinf(u), 0, jnp.exp(-log_density(jnp.where(jnp.isinf(u), 0, u)))) * tangents[0]


score = with_host_version(special.ndtri)(_score)


def beta_of(pf: Array, survival: Array) -> Array:
    """The reliability index, from whichever of the two probabilities is the smaller."""
    return xp.where(pf < survival, -1, 1) * score(xp.where(pf < survival, pf, survival))


@jax.custom_jvp
def log_exponential(u: Array) -> Array:
    """ln E for the unit exponential variable E with normal score u. Every extreme-value law is a function of it."""
    depth = jnp.abs(u)
    far = depth > FARTHEST
    tail = cdf(-depth)
    # Both sides share one logarithm, and −ln(1 − tail) has its series where the subtraction would lose digits.
    rest = 1 - tail
    log = jnp.log(jnp.where(far, depth, jnp.where(u > 0, tail, rest)))
    far_log_tail = log_density(depth) - log + _mills_series(depth)
    lower = jnp.where(tail < 1e-4, tail * (1 + tail * (1 / 2 + tail * (1 / 3 + tail / 4))), -log)
    near = jnp.log(jnp.where(far, -far_log_tail, jnp.where(u > 0, -log, lower)))
    return jnp.where(far & (u < 0), far_log_tail, near)


@log_exponential.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = log_exponential(primals[0])
    return value, jnp.exp(log_density(primals[0]) + jnp.exp(value) - value) * tangents[0]


def log_complement(log_p: Array) -> Array:
    """ln(1 − p) from ln p, with a finite derivative everywhere."""
    large, certain = log_p > _LOG_OF_A_HALF, log_p >= 0
    near_one = jnp.log(-jnp.expm1(jnp.where(large & ~certain, log_p, -1.0)))
    near_zero = jnp.log1p(-jnp.exp(jnp.where(large, -1.0, log_p)))
    return jnp.where(certain, -jnp.inf, jnp.where(large, near_one, near_zero))
