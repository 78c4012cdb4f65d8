"""Spectra of the sea surface, in the forms of DNV-RP-C205 as secondary sources give them."""

import abc
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Positive, Scalar, typical
from jaxrel.loads.spectra.frequency import TURN
from jaxrel.loads.spectra.spectrum import Spectrum, nodes_of

_PEAK_WIDTHS = 0.07, 0.09  # JONSWAP's σ, below and above the peak frequency
_LOWEST_RATIO = 0.1  # to the peak frequency: the density has underflowed there, and at zero its formula is ∞ · 0
_LEAST_PERIOD, _LEAST_HEIGHT = 1e-10, 1e-30  # stand for a random period or height that a far tail has made negative
_GAMMA_LIMITS = 0.1, 20  # for a random gamma far in a tail: the normalising factor would be negative beyond 32
# The panels of integrals over frequency, as multiples of the peak frequency.
_EDGES = np.concatenate([[0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5], 2.0 ** np.arange(1, 19)])


def _shape(ratio: Array, gamma: Any) -> Array:
    """The density for a unit height and a unit peak frequency."""
    ratio = maximum(ratio, _LOWEST_RATIO)
    peak = jnp.exp(-0.5 * ((ratio - 1) / jnp.where(ratio <= 1, *_PEAK_WIDTHS)) ** 2)
    return 5 / 16 * ratio**-5 * jnp.exp(-1.25 * ratio**-4) * (1 - 0.287 * jnp.log(gamma)) * gamma**peak


def peakedness(gamma: Any) -> Rule:
    """The rule on JONSWAP's peak enhancement factor."""
    gamma = typical(gamma)
    return Rule("gamma", (gamma >= 1) & (gamma <= 7), "must lie from 1 to 7, where the formula holds", gamma)


def peak_omega(crossing_period: Any, gamma: Any) -> Array:
    """The peak frequency in radians, of the spectrum that has this zero-crossing period."""
    ratio, weights = nodes_of(jnp.asarray(_EDGES))
    masses = weights * _shape(ratio, gamma)
    return TURN / crossing_period * jnp.sqrt(masses.sum() / jnp.sum(masses * ratio**2))


def crossing_period_per(period: str, gamma: Any) -> float:
    """Tz = √(m0/m2) for each unit of "tp", the peak period; "te", which is m₋₁/m0; or "tm01", which is m0/m1."""
    if period == "tz":
        return 1.0
    ratio, weights = nodes_of(jnp.asarray(_EDGES))
    masses = np.asarray(weights * _shape(ratio, np.clip(gamma, 1, 7)))
    below, zeroth, first, second = (masses @ np.asarray(ratio) ** order for order in (-1, 0, 1, 2))
    return float(np.sqrt(zeroth / second) / {"tp": 1, "te": below / zeroth, "tm01": zeroth / first}[period])


def wave_density(omega: Array, peak: Scalar, gamma: Any) -> Array:
    """The one-sided density for a significant height of 1, with its peak at the frequency `peak`."""
    return _shape(omega / peak, gamma) / peak


def wave_edges(peak: Scalar) -> Array:
    return peak * jnp.asarray(_EDGES)


class _Waves(Spectrum):
    height: Positive
    peak_period: Positive | None = eqx.field(default=None, kw_only=True)
    crossing_period: Positive | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        one = (self.peak_period is None) != (self.crossing_period is None)
        yield Rule("", one, "needs peak_period (Tp) or crossing_period (Tz), and not both")
        yield from super().rules()

    @abc.abstractmethod
    def _gamma(self) -> Any: ...

    def _peak(self) -> Scalar:
        if self.peak_period is None:
            return peak_omega(maximum(self.crossing_period, _LEAST_PERIOD), self._gamma())
        return TURN / maximum(self.peak_period, _LEAST_PERIOD)

    def per_radian(self, omega: Array) -> Array:
        return maximum(self.height, _LEAST_HEIGHT) ** 2 * wave_density(omega, self._peak(), self._gamma())

    def edges(self) -> Array:
        return wave_edges(self._peak())

    def decay(self) -> float:
        return 5.0


class PiersonMoskowitz(_Waves):
    """The wave spectrum of a fully developed sea. Give `peak_period` or `crossing_period`.

    Args:
        height: The significant wave height Hs, in any unit of length.
        peak_period: The period Tp at the peak of the spectrum, usually in seconds.
        crossing_period: The mean zero-crossing period Tz, in place of `peak_period`.

    Source:
        Pierson and Moskowitz (1964).
    """

    def _gamma(self) -> Any:
        return 1.0


class Jonswap(_Waves):
    """The JONSWAP wave spectrum of a growing sea. Give `peak_period` or `crossing_period`.

    Its usual scaling is approximate: at `gamma` 3.3, four standard deviations are 0.12 % more than `height`.

    Args:
        height: The significant wave height Hs, in any unit of length.
        peak_period: The period Tp at the peak of the spectrum, usually in seconds.
        crossing_period: The mean zero-crossing period Tz, in place of `peak_period`.
        gamma: The peak enhancement over Pierson and Moskowitz's spectrum, from 1 to 7. By default 3.3.

    Source:
        Hasselmann and others (1973).
    """

    gamma: Positive = 3.3

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield peakedness(self.gamma)

    def _gamma(self) -> Any:
        return jnp.clip(self.gamma, *_GAMMA_LIMITS)
