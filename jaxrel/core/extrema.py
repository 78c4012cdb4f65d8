"""Maxima and minima for code that is differentiated.

JAX finds the derivative of a maximum by testing which operand equals it. XLA may compute an operand twice, with
different rounding, and then none does: the derivative is zero, or 0/0. These select by order instead.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array


def maximum(a: Any, b: Any) -> Array:
    return jnp.where((a < b) | (b != b), b, a)


def minimum(a: Any, b: Any) -> Array:
    return jnp.where((a > b) | (b != b), b, a)


def clip(x: Any, low: Any, high: Any) -> Array:
    return jnp.where(x < low, low, jnp.where(x > high, high, x))


def largest(vector: Array) -> Array:
    return vector[jnp.argmax(vector)]


def smallest(vector: Array) -> Array:
    return vector[jnp.argmin(vector)]
