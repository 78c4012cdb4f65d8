"""Transfer functions: the amplitude of a linear system's response to a harmonic load of unit amplitude."""

import abc
import math
from collections.abc import Iterator

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.extrema import clip
from jaxrel.core.model import Column, Positive, Scalar
from jaxrel.loads.spectra.frequency import OCTAVES, ascending, given_frequencies, one_measure, radians
from jaxrel.probability.part import Part

_WIDEST = 0.7  # in ln ω, about an octave: further from a resonance, `OCTAVES` resolve the gain
# The edges of panels about a resonance, in half-widths of its peak.
_HALF_WIDTHS = np.concatenate([[0], 2.0 ** np.arange(-1, 11), -(2.0 ** np.arange(-1, 11))])


class TransferFunction(Part):
    """The base of transfer functions. A subclass gives its fields, `squared_gain` and `edges`."""

    @abc.abstractmethod
    def squared_gain(self, omega: Array) -> Array:
        """|H(ω)|², with ω in radians per unit of time."""

    @abc.abstractmethod
    def edges(self) -> Array:
        """Values of ω between which the gain is smooth and changes little."""

    def decay(self) -> float:
        """The p of a squared gain that falls as ω^−p."""
        return 0.0


def around_resonance(omega: Scalar, damping: Scalar) -> Array:
    """Rising edges that resolve a peak of any sharpness."""
    return omega * jnp.sort(jnp.concatenate([jnp.exp(clip(damping * _HALF_WIDTHS, -_WIDEST, _WIDEST)), OCTAVES]))


def magnification(ratio: Array, damping: Scalar) -> Array:
    """The square of the dynamic amplification, at a `ratio` of the frequency to the natural one."""
    return 1 / ((1 - ratio**2) ** 2 + (2 * damping * ratio) ** 2)


class Oscillator(TransferFunction):
    """The transfer function of one damped mode of vibration.

    Args:
        omega: The natural frequency, in radians per unit of time.
        hertz: The same in cycles per unit of time, in place of `omega`.
        damping: The share of critical damping, such as 0.02.
        gain: The response to a static load of 1, such as the stress for each metre of wave amplitude. By default 1.
    """

    omega: Positive | None = eqx.field(default=None, kw_only=True)
    hertz: Positive | None = eqx.field(default=None, kw_only=True)
    damping: Positive = eqx.field(kw_only=True)
    gain: Positive = eqx.field(default=1.0, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield one_measure(self.omega, self.hertz)
        yield from super().rules()

    def squared_gain(self, omega: Array) -> Array:
        return self.gain**2 * magnification(omega / radians(self.omega, self.hertz), self.damping)

    def edges(self) -> Array:
        return around_resonance(radians(self.omega, self.hertz), self.damping)

    def decay(self) -> float:
        return 4.0


class TabulatedTransfer(TransferFunction):
    """A transfer function from a table. It is linear between the rows, and zero outside them.

    A gain of 1 from zero to some frequency cuts a spectrum off there.

    Args:
        omega: The rising frequencies of the rows, in radians per unit of time.
        hertz: The same in cycles per unit of time, in place of `omega`.
        gain: The amplitude of the response for a unit amplitude of the load at each. It is not squared.
    """

    omega: Column | None = eqx.field(default=None, kw_only=True)
    hertz: Column | None = eqx.field(default=None, kw_only=True)
    gain: Column = eqx.field(kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield one_measure(self.omega, self.hertz)
        yield from super().rules()
        key, given = given_frequencies(self.omega, self.hertz)
        yield ascending(key, given)
        yield Rule("gain", self.gain.shape[-1] == given.shape[-1], "must have one entry for each frequency")

    def squared_gain(self, omega: Array) -> Array:
        return jnp.interp(omega, self.edges(), self.gain, left=0.0, right=0.0) ** 2

    def edges(self) -> Array:
        return jnp.asarray(radians(self.omega, self.hertz))

    def decay(self) -> float:
        return math.inf
