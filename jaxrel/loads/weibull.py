"""Stress ranges with a Weibull distribution, of which the Rayleigh is one.

With x = (range / scale)^shape, the cycles have the density e^(−x), and a sum over them is a double-exponential
quadrature in x. A power law needs only a moment, which is a gamma function.
"""

import abc
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Parameter, Positive, Scalar, keeps
from jaxrel.loads.ranges import Cycles, RangeModel, about, safe_log

# The double-exponential rule from 0 to infinity. It suits x^p e^(−x) for any p up to 15, to 1e-6.
_STEP = 0.3
_T = np.arange(-2.6, 5.0, _STEP)
_NODES = np.exp(_T - np.exp(-_T))
_WEIGHTS = _STEP * _NODES * (1 + np.exp(-_T))
_LEAST_SHAPE = 0.05  # for a random shape far in its tail: with a smaller one, the ranges would overflow
LARGEST_LOG_X = 7.0  # no cycle lies beyond it, since exp(−e^7) underflows


def exponential_nodes(edges: Array) -> tuple[Array, Array]:
    """Nodes and weights from the first edge to infinity, split at the others, for integrands that decay like e^(−x)."""
    widths = jnp.diff(edges)[:, None]
    decay = jnp.exp(-_NODES / (widths + 1))
    nodes = jnp.concatenate([edges[:-1, None] + widths * (1 - decay), edges[-1:, None] + _NODES])
    weights = jnp.concatenate([_WEIGHTS * decay * widths / (widths + 1), _WEIGHTS[None]])
    return nodes.ravel(), weights.ravel()


def weibull_cycles(scale: Any, shape: Any, edges: Array) -> tuple[Array, Array]:
    """Ranges from the first edge on, and the share of the cycles that each stands for."""
    log_scale, shape = safe_log(scale), maximum(shape, _LEAST_SHAPE)
    x, weights = exponential_nodes(jnp.exp(minimum(shape * (safe_log(edges) - log_scale), LARGEST_LOG_X)))
    return jnp.exp(log_scale + jnp.log(x) / shape), weights * jnp.exp(-x)


def mixture_cycles(rates: Array, scales: Array, shapes: np.ndarray, edges: Array) -> tuple[Array, Array]:
    """Ranges and their rates, for a mixture of Weibull distributions with these cycles per unit of time."""
    ranges, shares = jax.vmap(weibull_cycles, (0, 0, None))(scales, jnp.asarray(shapes), edges)
    return ranges.ravel(), (rates[:, None] * shares).ravel()


class _WeibullFamily(RangeModel):
    """The cycles are about a `mean` stress, and by default rise from zero."""

    mean: Parameter | None = eqx.field(default=None, kw_only=True)

    @abc.abstractmethod
    def _weibull(self) -> tuple[Any, Any, Any]:
        """The scale, the shape and the rate."""

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        scale, shape, rate = self._weibull()
        ranges, shares = weibull_cycles(scale, shape, edges)
        return about(self.mean, ranges, rate * shares)

    def log_moment(self, m: Scalar, time: Scalar) -> Scalar:
        if not keeps(self, _WeibullFamily, "cycles"):
            return super().log_moment(m, time)
        scale, shape, rate = self._weibull()
        return safe_log(rate) + m * safe_log(scale) + gammaln(1 + m / maximum(shape, _LEAST_SHAPE))


class WeibullRanges(_WeibullFamily):
    """Stress ranges that exceed s with the probability exp(−(s / scale)^shape), the usual long-term model for waves.

    Args:
        scale: In the model's unit of stress.
        shape: Positive, with no unit. A shape of 1 gives exponential ranges.
        rate: Cycles per unit of the model's time. By default 1, so that time is counted in cycles.
        mean: The mean stress of the cycles, in the model's unit of stress. By default each cycle rises from zero (R =
            0).
        bias: A factor on every stress, for the uncertainty of the load model. It may be a distribution. By default 1.
        start: When the load begins to act, in the model's unit of time. By default at zero.
        end: When it stops. By default never.
    """

    scale: Positive
    shape: Positive
    rate: Positive = 1.0

    def _weibull(self) -> tuple[Any, Any, Any]:
        return self.scale, self.shape, self.rate


class RayleighRanges(_WeibullFamily):
    """Stress ranges that exceed s with the probability exp(−s² / (2 scale²)), as those of a narrow-band stress do.

    Args:
        scale: In the model's unit of stress. For a narrow-band Gaussian stress, it is twice the standard deviation.
        rate: Cycles per unit of the model's time. By default 1, so that time is counted in cycles.
        mean: The mean stress of the cycles, in the model's unit of stress. By default each cycle rises from zero (R =
            0).
        bias: A factor on every stress, for the uncertainty of the load model. It may be a distribution. By default 1.
        start: When the load begins to act, in the model's unit of time. By default at zero.
        end: When it stops. By default never.
    """

    scale: Positive
    rate: Positive = 1.0

    def _weibull(self) -> tuple[Any, Any, Any]:
        return math.sqrt(2) * self.scale, 2.0, self.rate
