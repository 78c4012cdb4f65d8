"""The interface of a power spectrum, and the moments, rates and correlation that follow from its density.

Each spectrum lists frequencies between which its density is smooth. Moments are Gauss-Legendre sums on those panels,
and the correlation is a cosine transform on them by Filon's rule.
"""

import abc
import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrel.core.checks import Rule, as_floats, enforce
from jaxrel.core.compiling import compiled
from jaxrel.core.errors import one_of
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Scalar, require_numbers
from jaxrel.core.quadrature import gauss_legendre, on_panels
from jaxrel.loads.spectra.frequency import TURN, one_measure, radians
from jaxrel.loads.spectra.transfer import TransferFunction
from jaxrel.probability.part import Part

_MANY_PANELS = 200  # with more, as in a measured table, each is narrow enough for a rule of low order
_SUBDIVISIONS = 8  # of each wider panel, since Filon's rule takes the density as a straight line
_SMALL_PHASE = 0.02  # across a panel, in radians: under it, Filon's weights would cancel and their series are used


class Spectrum(Part):
    """The base of power spectra. Add independent ones with `+`, and pass one `through` a transfer function.

    A subclass declares its fields and defines `per_radian` and `edges`. Rates are for the unit of time that the
    frequencies are in.

    Attributes:
        variance: The variance of the process.
        crossing_rate: Up-crossings of the mean in a unit of time.
        peak_rate: Peaks in a unit of time.
        regularity: Up-crossings of the mean for each peak.
        bandwidth: Vanmarcke's q.
    """

    @abc.abstractmethod
    def per_radian(self, omega: Array) -> Array:
        """The one-sided density, whose integral over ω is the variance.

        Args:
            omega: Frequencies, in radians per unit of time.
        """

    @abc.abstractmethod
    def edges(self) -> Array:
        """Rising values of ω between which the density is smooth and changes little. Outside them it is negligible."""

    def decay(self) -> float:
        """The p of a tail that falls as ω^−p, which decides the moments that are finite."""
        return math.inf

    def has_level(self) -> bool:
        """False for a mere shape, whose variance is 1."""
        return True

    def density(self, *, omega: ArrayLike | None = None, hertz: ArrayLike | None = None) -> Array:
        """The one-sided density, for each unit of the frequency that is given.

        Args:
            omega: Frequencies, in radians per unit of time.
            hertz: Frequencies in cycles per unit of time, in place of `omega`.
        """
        enforce([one_measure(omega, hertz)], "density")
        at = as_floats(omega, "omega") if hertz is None else radians(None, as_floats(hertz, "hertz"))
        require_numbers(self)
        return jnp.where(at < 0, 0, self.per_radian(jnp.abs(at))) * (1 if hertz is None else TURN)

    def moment(self, order: float, of: str) -> Scalar:
        """The integral of frequency^order times the one-sided density. It is infinite where it diverges.

        Args:
            order: The power of the frequency.
            of: `"omega"` for frequencies in radians, or `"hertz"` for cycles.
        """
        unit = TURN if one_of("of", of, ("omega", "hertz")) == "hertz" else 1.0
        return self.moments(order)[0] / unit**order

    def moments(self, *orders: float) -> Array:
        """Several moments at once, for frequencies in radians.

        Args:
            *orders: The powers of the frequency.
        """
        require_numbers(self)
        omega, weights = nodes_of(self.edges())
        masses = weights * self.per_radian(omega)
        sums = jnp.stack([jnp.sum(masses * omega**order) for order in orders])
        return jnp.where(np.array(orders) < self.decay() - 1, sums, jnp.inf)

    @property
    def variance(self) -> Scalar:
        """The variance of the process, which is the moment of order zero."""
        return self.moments(0)[0]

    @property
    def crossing_rate(self) -> Scalar:
        """Up-crossings of the mean in a unit of time."""
        zeroth, second = self.moments(0, 2)
        return jnp.sqrt(second / zeroth) / TURN

    @property
    def peak_rate(self) -> Scalar:
        """Peaks in a unit of time."""
        second, fourth = self.moments(2, 4)
        return jnp.sqrt(fourth / (second if self.decay() > 3 else 1)) / TURN

    @property
    def regularity(self) -> Scalar:
        """Up-crossings of the mean for each peak: 1 for a narrow band, and 0 where the rate of peaks is infinite."""
        return self.crossing_rate / self.peak_rate if self.decay() > 5 else jnp.zeros(())

    @property
    def bandwidth(self) -> Scalar:
        """Vanmarcke's q: 0 for a narrow band, and 1 where the rate of crossings is infinite."""
        zeroth, first, second = self.moments(0, 1, 2)
        return jnp.sqrt(maximum(1 - first**2 / (zeroth * second), 1e-16)) if self.decay() > 3 else jnp.ones(())

    def correlation(self, lag: ArrayLike) -> Array:
        """The correlation coefficient of two values of the process.

        Args:
            lag: The times between them, in the spectrum's unit.
        """
        require_numbers(self)
        edges = self.edges()
        if len(edges) < _MANY_PANELS:
            edges = jnp.interp(
                np.arange(_SUBDIVISIONS * (len(edges) - 1) + 1) / _SUBDIVISIONS, np.arange(len(edges)), edges
            )
        return _cosine_transform(edges, self.per_radian(on_panels(edges, 3)[0]), as_floats(lag, "lag"))

    def through(self, transfer: TransferFunction) -> "Spectrum":
        """The spectrum of the response of a linear system to this load.

        Args:
            transfer: The system, such as an `Oscillator` or a `TabulatedTransfer`.
        """
        return FilteredSpectrum(self, transfer)

    def __add__(self, other: "Spectrum") -> "Spectrum":
        if not isinstance(other, Spectrum):
            return NotImplemented
        return SpectrumSum((*(self.parts if isinstance(self, SpectrumSum) else (self,)), other))


def nodes_of(edges: Array) -> tuple[Array, Array]:
    """The nodes and weights of an integral over frequency, on the panels between `edges`."""
    omega, weights = on_panels(edges, 6 if len(edges) < _MANY_PANELS else 3)
    return omega.ravel(), weights.ravel()


@compiled
def _cosine_transform(edges: Array, densities: Array, lags: Array) -> Array:
    """Filon's rule: on each panel a line stands for the density, and is integrated exactly however long the lag."""
    nodes, weights = gauss_legendre(3)
    widths, centres = jnp.diff(edges), (edges[1:] + edges[:-1]) / 2
    masses, tilts = widths * (densities @ weights), 3 * widths * (densities @ (weights * (2 * nodes - 1)))

    def at(lag: Scalar) -> Scalar:
        small = jnp.abs(widths * lag) < _SMALL_PHASE
        half, x = widths * lag / 2, jnp.where(small, 1.0, widths * lag / 2)
        even = jnp.where(small, 1 - half**2 / 6, jnp.sin(x) / x)
        odd = jnp.where(small, half / 3, (jnp.sin(x) - x * jnp.cos(x)) / x**2)
        return jnp.sum(masses * even * jnp.cos(centres * lag) - tilts * odd * jnp.sin(centres * lag))

    return jax.lax.map(at, lags.ravel(), batch_size=64).reshape(lags.shape) / masses.sum()


def needs_level(key: str, spectrum: Any) -> Iterator[Rule]:
    """The rules for an input that must be a spectrum with a level, and not a mere shape."""
    yield Rule(key, isinstance(spectrum, Spectrum), "must be a spectrum, such as Band(...)")
    yield Rule(key, spectrum.has_level(), "is only a shape. Give it a std or a level")


class SpectrumSum(Spectrum):
    """The spectrum of a sum of independent processes."""

    parts: tuple[Spectrum, ...]

    def rules(self) -> Iterator[Rule]:
        yield Rule("parts", len(self.parts) > 0, "must hold at least one spectrum")
        for number, part in enumerate(self.parts):
            yield from needs_level(f"parts.{number}", part)

    def per_radian(self, omega: Array) -> Array:
        return sum((part.per_radian(omega) for part in self.parts), jnp.zeros(()))

    def edges(self) -> Array:
        return jnp.sort(jnp.concatenate([part.edges() for part in self.parts]))

    def decay(self) -> float:
        return min(part.decay() for part in self.parts)


class FilteredSpectrum(Spectrum):
    """The spectrum `load`, times the squared gain of `transfer`."""

    load: Spectrum
    transfer: TransferFunction

    def rules(self) -> Iterator[Rule]:
        yield Rule("load", isinstance(self.load, Spectrum), "must be a spectrum")
        yield Rule("transfer", isinstance(self.transfer, TransferFunction), "must be such as Oscillator(...)")

    def per_radian(self, omega: Array) -> Array:
        return self.load.per_radian(omega) * self.transfer.squared_gain(omega)

    def edges(self) -> Array:
        return jnp.sort(jnp.concatenate([self.load.edges(), self.transfer.edges()]))

    def decay(self) -> float:
        return self.load.decay() + self.transfer.decay()

    def has_level(self) -> bool:
        return self.load.has_level()
