"""A spectrum that is given as a table, and its estimate from a record by Welch's method."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import jax.scipy.signal
from jax import Array
from jax.typing import ArrayLike

from jaxrel.core.checks import Rule, as_count, as_floats, as_scalar, enforce, finite, positive
from jaxrel.core.compiling import compiled
from jaxrel.core.errors import ModelError
from jaxrel.core.model import Column
from jaxrel.loads.spectra.frequency import (
    Sides,
    ascending,
    given_frequencies,
    one_measure,
    per_radian,
    radians,
    sides_stated,
)
from jaxrel.loads.spectra.spectrum import Spectrum

MOST_ROWS = 100_000
_SHORTEST = 16  # samples in a segment, which then has only nine frequencies
_LONGEST_DEFAULT = 4096  # samples in a segment: a longer record then averages more of them


class TabulatedSpectrum(Spectrum):
    """A spectrum from a table. It is linear between the rows, and zero outside them.

    Args:
        omega: The rising frequencies of the rows, in radians per unit of time.
        hertz: The same in cycles per unit of time, in place of `omega`.
        levels: The density at each, in the process' unit squared for each unit of those frequencies.
        sides: `"one"` if the density gives the variance over positive frequencies, or `"two"` if over all. Give only
            the positive half of a two-sided density.
    """

    omega: Column | None = eqx.field(default=None, kw_only=True)
    hertz: Column | None = eqx.field(default=None, kw_only=True)
    levels: Column = eqx.field(kw_only=True)
    sides: Sides = eqx.field(kw_only=True, static=True)

    def rules(self) -> Iterator[Rule]:
        yield one_measure(self.omega, self.hertz)
        yield sides_stated(self.levels, self.sides)
        yield from super().rules()
        key, given = given_frequencies(self.omega, self.hertz)
        yield Rule(key, given.shape[-1] <= MOST_ROWS, f"may have at most {MOST_ROWS:,} rows")
        yield ascending(key, given)
        yield Rule("levels", self.levels.shape[-1] == given.shape[-1], "must have one entry for each frequency")
        yield Rule("levels", self.levels.sum(axis=-1) > 0, "must not all be zero")

    def per_radian(self, omega: Array) -> Array:
        return per_radian(jnp.interp(omega, self.edges(), self.levels, left=0.0, right=0.0), self.sides, self.hertz)

    def edges(self) -> Array:
        return jnp.asarray(radians(self.omega, self.hertz))


@compiled
def _welch(series: Array, step: Array, segment: int) -> tuple[Array, Array]:
    _, levels = jax.scipy.signal.welch(series - series.mean(), nperseg=segment, detrend=False)  # type: ignore[arg-type]
    # Welch's two end rows stand for half a cell each, as do those of a table that is linear between its rows.
    return jnp.arange(len(levels)) / (segment * step), step * levels.at[jnp.array([0, -1])].multiply(2)


def estimate_spectrum(series: Any, *, step: ArrayLike, segment: int | None = None) -> TabulatedSpectrum:
    """Estimate the spectrum of a record.

    Args:
        series: At least 16 evenly spaced samples. Their mean is removed.
        step: The time between two samples.
        segment: The samples in each of the segments that are averaged. A longer one resolves sharper peaks with more
            noise. By default it is a power of two near an eighth of the record, and at most 4,096.

    Returns:
        The one-sided density, in cycles per unit of time.

    Source:
        Welch's method, with Hann's window and segments that overlap by half.
    """
    series, step = as_floats(series, "series"), as_scalar(step, "step")
    if series.ndim != 1 or len(series) < _SHORTEST:
        raise ModelError(f"must be a list of at least {_SHORTEST} numbers.", "series")
    enforce([finite("series", series), positive("step", step)])
    enforce([Rule("series", series.max() > series.min(), "is constant, so it has no spectrum")])
    if segment is None:
        segment = min(_LONGEST_DEFAULT, max(_SHORTEST, 1 << (len(series) // 8).bit_length() - 1))
    if not _SHORTEST <= as_count(segment, "segment") <= len(series):
        raise ModelError(f"must be from {_SHORTEST} to the length of the series, {len(series):,}.", "segment")
    hertz, levels = _welch(series, step, int(segment) // 2 * 2)
    return TabulatedSpectrum(hertz=hertz, levels=levels, sides="one")
