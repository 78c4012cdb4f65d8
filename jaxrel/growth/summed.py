"""A law that is already summed over a continuous distribution of ranges, so that all samples share one sum.

Where only the biases of the law and of the load are random, a sample's rate in time is one curve of K, scaled along
each axis. That curve is smooth, and is kept as cubics in ln K.
"""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.extrema import clip
from jaxrel.core.model import Scalar
from jaxrel.growth.law import GrowthLaw
from jaxrel.loads.ranges import safe_log

_SPACING = 0.025  # of the knots, in ln K
_KNOTS = _SPACING * np.arange(-320, 321)  # in ln(K / a middling K)
_TO_POWERS = np.linalg.inv(np.vander([-1, 0, 1, 2], increasing=True))  # from four values in a row to their cubic


class SummedLaw(GrowthLaw):
    """The growth in a unit of time, as if by one cycle of unit range."""

    pieces: Array  # of ln(rate), one row for the span after each knot. The outer two are straight, and have no end
    origin: Scalar  # ln K at the middle knot

    @classmethod
    def of(cls, log_rate: Callable[[Scalar], Scalar], middling_k: Scalar) -> "SummedLaw":
        """Tabulate `log_rate`, which gives ln(da/dt) from K, on both sides of `middling_k`."""
        origin = jax.lax.stop_gradient(jnp.log(middling_k))
        logs = jax.vmap(log_rate)(jnp.exp(origin + _KNOTS))
        cubics = jnp.stack([logs[i : len(logs) - 3 + i] for i in range(4)], axis=1) @ _TO_POWERS.T
        first, last = (jnp.stack([logs[i], logs[i + 1] - logs[i], 0, 0])[None] for i in (0, -2))
        return cls(jnp.concatenate([first, cubics, last]), origin)

    def scaled(self, of_ranges: Scalar, of_rate: Scalar) -> "SummedLaw":
        """The law of a sample with these factors on its ranges and on its rate."""
        return eqx.tree_at(lambda law: (law.origin, law.bias), self, (self.origin - safe_log(of_ranges), of_rate))

    def log_rate(self, k: Array) -> Array:
        """ln(da/dt), before the bias."""
        position = (safe_log(k) - self.origin - _KNOTS[0]) / _SPACING
        piece = clip(jnp.floor(jax.lax.stop_gradient(position)), 0, len(self.pieces) - 1)
        (a, b, c, d), x = jnp.unstack(self.pieces[piece.astype(jnp.int32)], axis=-1), position - piece
        return a + x * (b + x * (c + x * d))

    def rate(self, delta_k: Array, k_max: Array) -> Array:
        return jnp.exp(self.log_rate(delta_k))
