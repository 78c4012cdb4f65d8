"""The distribution of rainflow ranges in a stationary Gaussian stress, from the moments of its spectrum.

Each method gives a mixture of Weibull distributions of shape 2, which is Rayleigh's, or of shape 1, the exponential.
With λk the moment of order k, the formulas use the bandwidth parameters alpha1 = λ1 / √(λ0 λ2) and alpha2 = λ2 / √(λ0
λ4). Each returns, for the parts of its mixture, their rates and their scales relative to those of a narrow band.
"""

import math
from typing import Any, Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import Scalar
from jaxrel.loads.ranges import TINY, safe_log
from jaxrel.loads.spectra.frequency import TURN

Method: TypeAlias = Literal["dirlik", "tovo-benasciutti", "wirsching-light", "narrow-band"]
_NARROW = 1e-5  # a regularity this near to 1 makes the formulas 0/0, and they tend to the narrow band's
_LEAST_WEIGHT, _LEAST_SCALE = 1e-12, 1e-6  # of a part of a mixture, so that its logarithms stay finite


class Mixture(NamedTuple):
    """Weibull distributions of ranges, each with its cycles per unit of time. The last axis is that of `shapes`."""

    rates: Array
    scales: Array
    shapes: np.ndarray

    def log_moment(self, m: Scalar) -> Scalar:
        """ln Σ rate · range^m."""
        logs = m * safe_log(self.scales) + gammaln(1 + m / self.shapes)
        top = jax.lax.stop_gradient(jnp.max(logs))
        return top + safe_log(jnp.sum(self.rates * jnp.exp(logs - top)))


def _dirlik(alpha1: Array, alpha2: Array) -> tuple[list[Any], list[Any]]:
    """An exponential and two Rayleigh distributions, with a cycle for each peak (Dirlik 1985)."""
    d1 = maximum(2 * alpha2 * (alpha1 - alpha2) / (1 + alpha2**2), _LEAST_WEIGHT)
    rest = 1 - alpha2 - d1 + d1**2
    r = (alpha2 - alpha1 * alpha2 - d1**2) / rest
    d2 = rest / (1 - r)
    return [d1 / alpha2, d2 / alpha2, (1 - d1 - d2) / alpha2], [1.25 * d1 / math.sqrt(2), jnp.abs(r), 1.0]


def _tovo_benasciutti(alpha1: Array, alpha2: Array) -> tuple[list[Any], list[Any]]:
    """A blend of the narrow band and of the ranges between successive turning points (Benasciutti and Tovo 2005)."""
    gap = alpha1 - alpha2
    share = clip(gap * (1.112 * (1 - alpha1) * (1 - alpha2) * jnp.exp(2.11 * alpha2) + gap) / (1 - alpha2) ** 2, 0, 1)
    return [share, (1 - share) / alpha2], [1.0, alpha2]


def _wirsching_light(alpha2: Array, m: Scalar) -> tuple[list[Any], list[Any]]:
    """The narrow band's ranges, fewer by a factor that depends on the slope (Wirsching and Light 1980)."""
    floor = 0.926 - 0.033 * m
    return [floor + (1 - floor) * (1 - jnp.sqrt(1 - alpha2**2)) ** (1.587 * m - 2.323)], [1.0]


def orders_for(method: Method) -> tuple[int, ...]:
    """The orders of the spectral moments that a method needs."""
    return (0, 2) if method == "narrow-band" else (0, 2, 1, 4)


def mixture_of(method: Method, moments: Array, m: Any) -> Mixture:
    """The ranges by `method`. `moments` are those of `orders_for`, along the first axis and in radians."""
    moments = maximum(moments, TINY)
    lambda0, lambda2 = moments[0], moments[1]
    rate, scale = (jnp.sqrt(lambda2 / lambda0) / TURN)[..., None], jnp.sqrt(8 * lambda0)[..., None]  # of a narrow band
    if method == "narrow-band":
        return Mixture(rate, scale, np.array([2.0]))
    lambda1, lambda4 = moments[2], moments[3]
    alpha1, alpha2 = lambda1 / jnp.sqrt(lambda0 * lambda2), lambda2 / jnp.sqrt(lambda0 * lambda4)
    narrow = alpha2 > 1 - _NARROW
    # Any harmless values stand in for a narrow band, whose result is replaced below.
    alpha1, alpha2 = jnp.where(narrow, 0.9, alpha1), jnp.where(narrow, 0.7, alpha2)
    if method == "wirsching-light":
        parts = _wirsching_light(alpha2, m)
    else:
        parts = (_dirlik if method == "dirlik" else _tovo_benasciutti)(alpha1, alpha2)
    shares, sizes = (jnp.stack(jnp.broadcast_arrays(alpha2, *column)[1:], axis=-1) for column in parts)
    shapes = np.array([1.0, 2, 2] if method == "dirlik" else [2.0] * shares.shape[-1])
    shares = jnp.where(narrow[..., None], np.eye(len(shapes))[-1], maximum(shares, 0))
    return Mixture(rate * shares, scale * jnp.where(narrow[..., None], 1.0, maximum(sizes, _LEAST_SCALE)), shapes)
