"""The means, over equal blocks of time, of a translation process: a function of an Ornstein-Uhlenbeck process G.

The function's Hermite series gives the mean, the variance and the skewness of a block, and the covariance of any two,
in closed form. Each block is then modelled as the same function of one normal score, narrowed and scaled to have those
moments. So a noise process takes only `BLOCKS` normal coordinates, whatever its correlation time.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.fft import dct
from scipy.special import eval_hermitenorm, factorial

from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import Scalar

BLOCKS = 16
# the orthonormal cosine basis: a row for each cosine, the constant first
WAVES = dct(np.eye(BLOCKS), norm="ortho", axis=0)
# Nodes and weights for an expectation over a standard normal score, by the trapezoidal rule.
SCORES = np.linspace(-9.6, 9.6, 97)
WEIGHTS = np.exp(-(SCORES**2) / 2) / np.exp(-(SCORES**2) / 2).sum()
_ORDERS = np.arange(1, 13)  # of the Hermite series
_HERMITE = eval_hermitenorm(_ORDERS[:, None], SCORES) / np.sqrt(factorial(_ORDERS))[:, None]
_LAGS = np.abs(np.subtract.outer(np.arange(BLOCKS), np.arange(BLOCKS)))
_SHORTEST, _LONGEST = 1e-7, 1e6  # a block's length in correlation times, beyond which its shape changes no more
_PROBE = 0.1  # the step in ln(narrowing) over which the slope of the skewness is taken


def standardised(values: Array) -> tuple[Array, Array, Array]:
    """The mean and the standard deviation of a function given at `SCORES`, and the function standardised by them."""
    mean = values @ WEIGHTS
    std = jnp.sqrt((values - mean[..., None]) ** 2 @ WEIGHTS + (1e-12 * mean) ** 2 + 1e-200)
    return mean, std, (values - mean[..., None]) / std[..., None]


def _variance_shares(shape: Array) -> Array:
    """The share of a standardised function's variance that lies in each Hermite polynomial."""
    squares = (_HERMITE @ (WEIGHTS * shape)) ** 2 + 1e-30
    return squares / jnp.sum(squares)


def _variance_function(x: Any) -> tuple[Array, Array]:
    """The variance function of an exponential correlation, 2 (x − 1 + e^−x)/x², and one minus it.

    It is the share of its variance that a process keeps in its mean over x correlation times. A series serves for small
    x, where the formula cancels.
    """
    small = x < 0.1
    near, far = jnp.where(small, x, 0.1), jnp.where(small, 0.1, x)
    lost = near * jnp.polyval(np.array([2 / math.factorial(n) for n in range(11, 2, -1)]), -near)
    kept = 2 * (1 + jnp.expm1(-far) / far) / far
    return jnp.where(small, 1 - lost, kept), jnp.where(small, lost, 1 - kept)


class Translation(NamedTuple):
    """The translation process `function`(G). Every `length` is in correlation times of G."""

    function: Callable[[Array], Array]
    mean: Scalar
    std: Scalar
    shape: Array  # the function at `SCORES`, standardised

    @classmethod
    def of(cls, function: Callable[[Array], Array]) -> "Translation":
        return cls(function, *standardised(function(jnp.asarray(SCORES))))

    def memory(self) -> Scalar:
        """The process's correlation time, over that of G. The Hermite term of order n decays n times as fast as G."""
        return _variance_shares(self.shape) @ (1 / _ORDERS)

    def variance(self, length: Scalar) -> Scalar:
        """The variance of the process's mean over a `length`."""
        return self.std**2 * (_variance_shares(self.shape) @ _variance_function(_ORDERS * length)[0])

    def skewness(self, length: Scalar) -> Scalar:
        """The skewness of that mean.

        It uses the Markov property: given G at one time, before and after are independent.
        """
        terms, middle = _HERMITE @ (WEIGHTS * self.shape), (_HERMITE * WEIGHTS * self.shape) @ _HERMITE.T
        # The integral over the two lags is a divided difference, whose ends are kept apart where the orders are equal.
        first, second = _ORDERS[:, None] * length * (1 - 1e-4), _ORDERS * length * (1 + 1e-4)
        lags = 3 * (_variance_function(second)[1] - _variance_function(first)[1]) / (second - first)
        return (
            terms
            @ (middle * lags)
            @ terms
            / (_variance_shares(self.shape) @ _variance_function(_ORDERS * length)[0]) ** 1.5
        )

    def block(self, length: Scalar) -> "Translation":
        """The mean over a `length`, as a function of its own normal score."""
        limited = clip(length, _SHORTEST, _LONGEST)
        narrowing = jnp.sqrt(_variance_function(limited)[0])
        tried = standardised(self.function(narrowing * np.exp([[0.0], [_PROBE]]) * SCORES))[2] ** 3 @ WEIGHTS
        # A damped secant step, since the skewness of a symmetric function does not depend on the narrowing.
        slope, miss = (tried[1] - tried[0]) / _PROBE, self.skewness(limited) - tried[0]
        narrowing *= jnp.exp(clip(miss * slope / (slope**2 + (0.02 * narrowing) ** 2), -0.5, 0.5))
        centre, spread, shape = standardised(self.function(narrowing * SCORES))
        std = jnp.sqrt(self.variance(length))
        return Translation(
            lambda z: self.mean + std / spread * (self.function(narrowing * z) - centre), self.mean, std, shape
        )

    def _log_correlations(self, length: Scalar) -> Array:
        """The log correlation between the means of blocks of this `length` that are 1, 2, ... apart."""
        x, shares = _ORDERS * length, _variance_shares(self.shape)
        decays = jnp.exp(-np.arange(BLOCKS - 1)[:, None] * x)
        return jnp.log(
            maximum(decays @ (shares * (jnp.expm1(-x) / x) ** 2) / (shares @ _variance_function(x)[0]), 1e-30)
        )

    def blocks(self, scores: Array, length: Scalar) -> Array:
        """The means of `BLOCKS` blocks within a `length`.

        The first score sets their level, and the rest shorter waves.
        """
        block = self.block(length / BLOCKS)
        logs = wanted = self._log_correlations(clip(length / BLOCKS, _SHORTEST, _LONGEST))
        shares = _variance_shares(block.shape)
        for _ in range(3):  # Newton's steps, for the correlation of the scores that gives the blocks their own
            terms = shares * jnp.exp(logs[:, None] * _ORDERS)
            logs -= (jnp.log(terms.sum(axis=1)) - wanted) * terms.sum(axis=1) / (terms @ _ORDERS)
        correlation = jnp.append(1.0, jnp.exp(logs))[_LAGS]
        return block.function((WAVES.T @ jnp.linalg.cholesky(WAVES @ correlation @ WAVES.T)) @ scores)
