"""The Nataf model: the correlation of two normal scores that gives two variables a Pearson correlation.

By Mehler's formula, the Pearson correlation is a power series in that of the scores, whose coefficients are the
products of the two variables' Hermite coefficients.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.extrema import largest
from jaxrel.core.roots import find_root

SCORES = np.linspace(-16, 16, 2049)  # the nodes of a trapezoid rule, wide enough for a very skewed lognormal variable
_TERMS = 96  # of the series, which converges slowly for a variable with a kink or a bound


@functools.cache
def _projection() -> np.ndarray:
    """Rows that take a function on `SCORES` to its orthonormal Hermite coefficients, without the constant."""
    weights = np.exp(-0.5 * SCORES**2)
    rows = [weights / weights.sum(), SCORES * weights / weights.sum()]
    for k in range(1, _TERMS):
        rows.append((SCORES * rows[k] - np.sqrt(k) * rows[k - 1]) / np.sqrt(k + 1))
    return np.array(rows[1:])


def _coefficients(values: Array) -> Array:
    """The Hermite coefficients of a variable that is given on `SCORES`, scaled to a unit variance."""
    centred = values - values[len(SCORES) // 2]
    terms = _projection() @ (centred / largest(jnp.abs(centred[np.abs(SCORES) < 6])))  # free of the units
    return terms / jnp.linalg.norm(terms)


def series_of(values: Array) -> Array:
    """For a variable given on `SCORES`, its correlation with a copy of itself as a series in that of their scores."""
    return _coefficients(values) ** 2


def series_between(first: Array, second: Array) -> Array:
    """The series of the Pearson correlation of two variables that are given on `SCORES`."""
    return _coefficients(first) * _coefficients(second)


def pearson(normal_rho: Array, series: Array) -> Array:
    """The Pearson correlation that follows from the correlation `normal_rho` of the scores."""
    return normal_rho * jnp.polyval(series[::-1], normal_rho, unroll=1)


def normal_correlation(rho: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """The correlation in normal space, and the lowest and highest `rho` possible, for variables given on `SCORES`."""
    series = series_between(first, second)
    root = find_root(lambda r, args: args[0] - pearson(r, args[1]), (rho, series), rho, -1.0, 1.0, tolerance=1e-9)
    return root.x, jnp.array([jnp.sum(series * (-1.0) ** np.arange(1, _TERMS + 1)), jnp.sum(series)])
