"""Correlation functions of a stationary process.

Rice's formulas need the variances of the process' derivatives, which are the derivatives of the correlation at a lag of
zero. For a user's own function they come from automatic differentiation.
"""

import abc
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.model import Positive, Scalar
from jaxrel.core.quadrature import on_panels
from jaxrel.probability.part import Part

_PANELS = np.concatenate([np.arange(60.0), 60 * 1.5 ** np.arange(12)])  # in radians of the mean oscillation
_ROUNDING = 1e-16  # an odd derivative at zero counts as none if its square is this small, relative to the second


class Correlation(Part):
    """The base of correlation functions. A subclass declares its fields and defines `coefficient`."""

    @abc.abstractmethod
    def coefficient(self, lag: Array) -> Array:
        """The correlation coefficient of two values of the process, which is 1 at a lag of zero.

        Args:
            lag: The times between them, which are never negative.
        """

    def __call__(self, lag: Array) -> Array:
        return self.coefficient(jnp.abs(jnp.asarray(lag, float)))

    def curvatures(self) -> tuple[Scalar, Scalar]:
        """The variances of the first two derivatives of a unit process. One that does not exist is infinite."""
        derivative, values = self.coefficient, []
        for _ in range(4):
            derivative = jax.jacfwd(derivative)
            values.append(derivative(jnp.zeros(())))
        first, second, third, fourth = values
        smooth = (first**2 <= _ROUNDING * jnp.abs(second)) & (second < 0)
        smoother = smooth & (third**2 <= _ROUNDING * jnp.abs(second) ** 3)
        return jnp.where(smooth, -second, math.inf), jnp.where(smoother, fourth, math.inf)

    def mean_frequency(self) -> Scalar:
        """The mean frequency of the spectrum in radians, which is 2/π times the integral of (1 − ρ)/τ²."""
        speed = jnp.sqrt(self.curvatures()[0])
        lags, weights = on_panels(jnp.asarray(_PANELS), 6)
        return 2 / math.pi * speed * (jnp.sum(weights * (1 - self(lags / speed)) / lags**2) + 1 / _PANELS[-1])


class SquaredExponential(Correlation):
    """The correlation exp(−(τ / length)²), that of a smooth process.

    Args:
        length: The lag at which the correlation has fallen to 1/e, in the unit of time.
    """

    length: Positive

    def coefficient(self, lag: Array) -> Array:
        return jnp.exp(-jnp.square(lag / self.length))

    def curvatures(self) -> tuple[Scalar, Scalar]:
        return 2 / self.length**2, 12 / self.length**4

    def mean_frequency(self) -> Scalar:
        return 2 / math.sqrt(math.pi) / self.length


class ExponentialCorrelation(Correlation):
    """The correlation exp(−|τ| / length), that of a Markov process, which has no derivative.

    Args:
        length: The lag at which the correlation has fallen to 1/e, in the unit of time.
    """

    length: Positive

    def coefficient(self, lag: Array) -> Array:
        return jnp.exp(-lag / self.length)

    def curvatures(self) -> tuple[Scalar, Scalar]:
        return jnp.asarray(math.inf), jnp.asarray(math.inf)
