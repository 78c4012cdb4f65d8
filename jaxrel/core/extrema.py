"""Maxima and minima for code that is differentiated.

JAX finds the derivative of a maximum by testing which operand equals it. XLA may compute an operand twice, with
different rounding, and then none does: the derivative is zero, or 0/0. These select by order instead.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.arrays import put, running_maximum, with_host_version, xp
from jaxrel.core.derivatives import frozen


@with_host_version(np.maximum)
def maximum(a: Any, b: Any) -> Array:
    return jnp.where((a < b) | (b != b), b, a)


@with_host_version(np.minimum)
def minimum(a: Any, b: Any) -> Array:
    return jnp.where((a > b) | (b != b), b, a)


@with_host_version(lambda x, low, high: np.maximum(np.minimum(x, high), low))
def clip(x: Any, low: Any, high: Any) -> Array:
    return jnp.where(x < low, low, jnp.where(x > high, high, x))


def largest(vector: Array) -> Array:
    return vector[xp.argmax(vector)]


def smallest(vector: Array) -> Array:
    return vector[xp.argmin(vector)]


def shortfall(values: Array, times: Array) -> Array:
    """What must be added, with no derivative, for `values` never to fall with time.

    Each time is estimated on its own, so where a probability is level the noise could make it fall.
    """
    values, order = frozen(values), xp.argsort(times, stable=True)
    return put(xp.zeros_like(values), order, running_maximum(values[order]) - values[order])
