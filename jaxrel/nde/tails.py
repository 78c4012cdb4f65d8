"""A probability p as the pair ln p and ln(1 − p), so that it keeps its digits near 0 and near 1.

Either may be −∞, and still has a finite derivative.
"""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.extrema import clip, maximum, minimum

Tails: TypeAlias = tuple[Array, Array]
_LARGEST_EXPONENT = 600  # exp overflows at 710, and infinity times a weight of zero would be NaN


def _log(value: Any) -> Array:
    return jnp.where(value <= 0, -jnp.inf, jnp.log(jnp.where(value <= 0, 1.0, value)))


def tails_of(probability: Array) -> Tails:
    p = clip(probability, 0, 1)
    return _log(p), jnp.where(p >= 1, -jnp.inf, jnp.log1p(-jnp.where(p >= 1, 0.0, p)))


def _log_sum(logs: Tails, first: Any, second: Any) -> Array:
    """ln(first · exp(logs[0]) + second · exp(logs[1])). A weight of zero keeps its derivative."""
    top = jax.lax.stop_gradient(maximum(logs[0] + _log(first), logs[1] + _log(second)))
    top = jnp.where(top == -jnp.inf, 0.0, top)
    scaled = [jnp.exp(minimum(log - top, _LARGEST_EXPONENT)) for log in logs]
    return top + _log(first * scaled[0] + second * scaled[1])


def mixed(tails: Tails, low: Any, high: Any) -> Tails:
    """The tails of low + (high − low) p. The larger is taken from the smaller, which has the digits."""
    below, above = _log_sum(tails, high, low), _log_sum(tails, 1 - high, 1 - low)
    is_low = below < above
    larger = jnp.log1p(-jnp.exp(jnp.where(is_low, below, above)))
    return jnp.where(is_low, below, larger), jnp.where(is_low, larger, above)
