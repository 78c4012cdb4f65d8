"""Spectra of a fixed shape: band-limited white noise, Kanai and Tajimi's, and that of a Markov process.

The level of each is set by a standard deviation or by a density.
"""

import abc
import math
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrel.core.checks import Rule, as_floats
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Column, Positive, Scalar, require_numbers
from jaxrel.loads.spectra.frequency import (
    OCTAVES,
    Sides,
    ascending,
    given_frequencies,
    one_measure,
    per_radian,
    radians,
    sides_stated,
)
from jaxrel.loads.spectra.spectrum import Spectrum
from jaxrel.loads.spectra.transfer import around_resonance, magnification

_LEAST_STD = 1e-30  # stands for a random deviation that a far tail has made negative


class _Shaped(Spectrum):
    omega: Positive | None = eqx.field(default=None, kw_only=True)
    hertz: Positive | None = eqx.field(default=None, kw_only=True)
    std: Positive | None = eqx.field(default=None, kw_only=True)
    level: Positive | None = eqx.field(default=None, kw_only=True)
    sides: Sides | None = eqx.field(default=None, kw_only=True, static=True)

    def rules(self) -> Iterator[Rule]:
        yield one_measure(self.omega, self.hertz)
        yield Rule("", self.std is None or self.level is None, "takes std or level, and not both")
        yield sides_stated(self.level, self.sides)
        yield from super().rules()

    @abc.abstractmethod
    def _shape(self, omega: Array) -> Array:
        """The density at a level of 1."""

    @abc.abstractmethod
    def _area(self) -> Scalar:
        """The integral of `_shape` over ω."""

    @property
    def _omega(self) -> Any:
        return radians(self.omega, self.hertz)

    def per_radian(self, omega: Array) -> Array:
        if self.level is not None:
            return maximum(per_radian(self.level, self.sides, self.hertz), 0) * self._shape(omega)
        return (1 if self.std is None else maximum(self.std, _LEAST_STD) ** 2) * self._shape(omega) / self._area()

    def has_level(self) -> bool:
        return self.std is not None or self.level is not None


class Band(_Shaped):
    """Band-limited white noise: an even density between two frequencies.

    Args:
        omega: The two ends of the band, in radians per unit of time.
        hertz: The same in cycles per unit of time, in place of `omega`.
        std: The standard deviation of the process, in its own unit. With neither `std` nor `level`, the spectrum is
            only a shape, for a process that has a `std` of its own.
        level: In place of `std`: the density within the band, in the process' unit squared for each unit of the
            frequency that is given.
        sides: With `level`: `"one"` if the density gives the variance over positive frequencies, or `"two"` if over
            all.
    """

    omega: Column | None = eqx.field(default=None, kw_only=True)
    hertz: Column | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        key, given = given_frequencies(self.omega, self.hertz)
        yield Rule(key, given.shape[-1] == 2, "must be the two ends of the band")
        yield ascending(key, given)

    def _shape(self, omega: Array) -> Array:
        return jnp.where((omega >= self._omega[0]) & (omega <= self._omega[1]), 1.0, 0.0)

    def _area(self) -> Scalar:
        return self._omega[1] - self._omega[0]

    def edges(self) -> Array:
        return jnp.asarray(self._omega)


class KanaiTajimi(_Shaped):
    """The spectrum of ground acceleration in an earthquake: white noise at the bedrock, filtered by the soil.

    Args:
        omega: The natural frequency of the soil, in radians per unit of time.
        hertz: The same in cycles per unit of time, in place of `omega`.
        damping: The soil's share of critical damping.
        std: The standard deviation of the process, in its own unit. With neither `std` nor `level`, the spectrum is
            only a shape, for a process that has a `std` of its own.
        level: In place of `std`: the density of the white noise, in the process' unit squared for each unit of the
            frequency that is given.
        sides: With `level`: `"one"` if the density gives the variance over positive frequencies, or `"two"` if over
            all.

    Source:
        Kanai (1957) and Tajimi (1960).
    """

    damping: Positive = eqx.field(kw_only=True)

    def _shape(self, omega: Array) -> Array:
        ratio = omega / self._omega
        return (1 + (2 * self.damping * ratio) ** 2) * magnification(ratio, self.damping)

    def _area(self) -> Scalar:
        return math.pi * self._omega * (self.damping + 1 / (4 * self.damping))

    def edges(self) -> Array:
        return jnp.concatenate([jnp.zeros(1), around_resonance(self._omega, self.damping)])

    def decay(self) -> float:
        return 2.0


class MarkovSpectrum(_Shaped):
    """The spectrum of a first-order Markov process, whose correlation is exp(−omega |τ|).

    Args:
        omega: The frequency at which the density has halved, in radians per unit of time.
        hertz: The same in cycles per unit of time, in place of `omega`.
        std: The standard deviation of the process, in its own unit. With neither `std` nor `level`, the spectrum is
            only a shape, for a process that has a `std` of its own.
        level: In place of `std`: the density at a frequency of zero, in the process' unit squared for each unit of the
            frequency that is given.
        sides: With `level`: `"one"` if the density gives the variance over positive frequencies, or `"two"` if over
            all.
    """

    def _shape(self, omega: Array) -> Array:
        return 1 / (1 + (omega / self._omega) ** 2)

    def _area(self) -> Scalar:
        return math.pi / 2 * self._omega

    def edges(self) -> Array:
        return jnp.append(0.0, self._omega * OCTAVES)

    def decay(self) -> float:
        return 2.0

    def correlation(self, lag: ArrayLike) -> Array:
        require_numbers(self)
        return jnp.exp(-self._omega * jnp.abs(as_floats(lag, "lag")))
