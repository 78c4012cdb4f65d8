"""Histories of a stationary Gaussian process of unit variance, by FFT.

Each frequency has a Gaussian coefficient, so that the variance of a record scatters as it should. The FFT's period is
longer than the record, and is lengthened until the correlation that it gives is the one that was asked for.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule, enforce
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import frozen, nan_unless
from jaxrel.core.errors import AnalysisError, warn
from jaxrel.core.extrema import maximum
from jaxrel.core.quadrature import on_panels
from jaxrel.core.tracing import run
from jaxrel.loads.spectra.spectrum import Spectrum
from jaxrel.probability import points

_ERROR_WANTED, _ERROR_ALLOWED = 0.01, 0.05  # in the correlation: beyond the first it warns, and beyond the second fails
_SHORTEST, _LONGEST = 256, 2**22  # sizes of the FFT: enough cells for a spectrum, and a bound on lengthening it
_LENGTHENINGS = 4, 16, 128  # factors on its size that are tried in turn
_CHECKED_LAGS = 48
_LEAST_SHARE = 1e-16  # of the variance: a frequency with less is left out, since its root has no derivative at zero
_VALUES_AT_ONCE = 2**18  # which bounds the memory for many histories


class Recipe(NamedTuple):
    """How the variance is shared among the frequencies of an FFT, and the correlation that results."""

    shares: Array  # of the variance, at each frequency of the FFT
    achieved: Array  # the correlation that they give, at each step


def _binned(spectrum: Spectrum, step: Array, size: int) -> Array:
    """The share of the variance in each frequency's cell."""
    nyquist, own = math.pi / step, spectrum.edges()
    cuts = jnp.append(jnp.append(0.0, (np.arange(size // 2) + 0.5) * 2 * nyquist / size), nyquist)
    edges = jnp.sort(jnp.concatenate([cuts, own]))
    omega, weights = on_panels(edges, 3)
    masses = jnp.sum(weights * spectrum.per_radian(omega), axis=1)
    bins = jnp.round(omega[:, 1] * size / (2 * nyquist))
    shares = jnp.zeros(size // 2 + 1).at[jnp.minimum(bins, size // 2).astype(int)].add(masses * (omega[:, 1] < nyquist))
    # What is too quick for the step shows as white noise.
    shares += jnp.diff(cuts) / nyquist * jnp.sum(masses * (omega[:, 1] >= nyquist))
    return shares / shares.sum()


def _multiplicities(size: int) -> np.ndarray:
    """How often each frequency of a real FFT counts: twice, but once for zero and for the Nyquist frequency."""
    return np.r_[1.0, np.full(size // 2 - 1, 2.0), 1.0]


@compiled
def _recipe(shares: Array) -> Recipe:
    size = 2 * (len(shares) - 1)
    return Recipe(shares, size * jnp.fft.irfft(shares / _multiplicities(size))[: size // 2 + 1])


def from_spectrum(spectrum: Spectrum, step: Array, size: int) -> Recipe:
    """Each frequency carries the exact integral of the density over its cell, so a band's edges have derivatives."""
    return _recipe(run(lambda: _binned(spectrum, step, size)))


@compiled
def from_correlation(values: Array) -> Recipe:
    """Circulant embedding of the correlation at each step, with the nearest valid one where it is not valid."""
    shares = maximum(jnp.fft.hfft(values)[: len(values)], 0) * _multiplicities(2 * len(values) - 2)
    return _recipe(shares / shares.sum())


@compiled
def draw(shares: Array, state: Array, length: int, count: int) -> Array:
    """`count` histories of `length` values each, from the random stream `state`."""
    size, used = 2 * (len(shares) - 1), ~(shares <= _LEAST_SHARE)
    scales = jnp.where(used, jnp.sqrt(jnp.where(used, shares, 1.0)), 0.0) * size / _multiplicities(size)

    def one(number: Array) -> Array:
        z = points.random_normals(points.bits(state, number), jnp.arange(len(shares)), 2)
        return jnp.fft.irfft(scales * jax.lax.complex(z[:, 0], z[:, 1]))[:length]

    return jax.lax.map(one, jnp.arange(count), batch_size=max(1, _VALUES_AT_ONCE // size))


def fitted_shares(recipe: Callable[[Array, int], Recipe], wanted: Callable[[Array], Array], times: Any) -> Array:
    """The shares of the variance for histories at `times`, from an FFT that is long enough.

    `recipe` takes the step and the size of the FFT. `wanted` gives the correlation that is checked, at any lags.
    """
    length = len(times)
    step = (times[-1] - times[0]) / (length - 1)
    even = abs(times[1:] - times[:-1] - step) < 1e-4 * step
    enforce([Rule("times", even.all(), "must be evenly spaced, as from numpy.arange or numpy.linspace")])
    steps = np.round(np.geomspace(1, length - 1, _CHECKED_LAGS)).astype(int)
    target, size = frozen(wanted(steps * step)), max(_SHORTEST, 2 << (length - 1).bit_length())

    def attempt(size: int) -> tuple[Recipe, Array]:
        found = recipe(step, size)
        return found, jnp.max(jnp.abs(frozen(found.achieved)[steps] - target))

    found, error = attempt(size)
    for longer in (factor * size for factor in _LENGTHENINGS):
        if concrete(error) is not None and error > _ERROR_WANTED and longer <= _LONGEST:
            other, smaller = attempt(longer)
            found, error = (other, smaller) if smaller < 0.9 * error else (found, error)
    known = concrete(error)
    if known is not None and known > _ERROR_WANTED:
        problem = (
            f"The simulated correlation is off by up to {known:.2g}. Either the step is too long for the highest "
            'frequencies; or no process has this correlation with this marginal, and space="normal" avoids that.'
        )
        if known > _ERROR_ALLOWED:
            raise AnalysisError(problem)
        warn(problem)
    return nan_unless(even.all() & (error <= _ERROR_ALLOWED), found.shares)
