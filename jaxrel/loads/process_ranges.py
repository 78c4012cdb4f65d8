"""The stress ranges that follow from a stress process, for a component that is given no `cycles` of its own.

A Gaussian process has Dirlik's ranges, a translation process those of a narrow band in its normal score, and a pulse
process one cycle for each pulse.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import Scalar
from jaxrel.loads.mixtures import Mixture, mixture_of
from jaxrel.loads.processes.gaussian import GaussianProcess, Stationary
from jaxrel.loads.processes.poisson import Pulses
from jaxrel.loads.ranges import TINY, Cycles, RangeModel, from_zero, safe_log
from jaxrel.loads.spectra.frequency import TURN
from jaxrel.loads.weibull import exponential_nodes, mixture_cycles
from jaxrel.probability import normal
from jaxrel.probability.process import Process

_AMPLITUDES = np.linspace(0.0, 12.0, 97)  # of the normal score, in a table that turns a range into an amplitude
# Limits on x, where e^(−x) is the share of the cycles that are larger: it must neither underflow nor round to 1.
_LEAST_X, _LAST_EDGE, _LAST_NODE = 1e-16, 600, 650


class _GaussianRanges(RangeModel):
    """Dirlik's ranges, or those of a narrow band where the rate of peaks is infinite."""

    process: Any

    def _mixture(self, time: Scalar) -> Mixture:
        def moments(part: GaussianProcess) -> Array:
            second, fourth = part.curvatures()
            return part.std_at(time) ** 2 * jnp.stack([1, second, part.motion().mean_frequency, fourth])

        total: Any = sum(map(moments, self.process.channels()))  # of the orders 0, 2, 1 and 4
        fourth = jnp.where(total[3] < jnp.inf, total[3], total[1] ** 2 / total[0])
        return mixture_of("dirlik", total.at[3].set(fourth), m=None)

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        ranges, rates = mixture_cycles(*self._mixture(time), edges)
        return ranges, self.process.mean_at(time), rates

    def log_moment(self, m: Scalar, time: Scalar) -> Scalar:
        return self._mixture(time).log_moment(m)


class _TranslationRanges(RangeModel):
    """A cycle for each up-crossing of the median, between the values at the scores ±z, where z is Rayleigh."""

    process: Any

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        def ends(scores: Array) -> tuple[Array, Array]:
            return self.process.value(iter([(scores, 1.0)]), time), self.process.value(iter([(-scores, 1.0)]), time)

        first = jnp.interp(edges, jnp.subtract(*ends(jnp.asarray(_AMPLITUDES))), _AMPLITUDES)
        x, weights = exponential_nodes(first**2 / 2)
        high, low = ends(jnp.sqrt(2 * clip(x, TINY, _LAST_EDGE)))
        return high - low, (high + low) / 2, self.process.motion().speed / TURN * weights * jnp.exp(-x)


class _PulseRanges(RangeModel):
    """A cycle from zero for each pulse."""

    process: Any

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        marginal = self.process.marginal.distribution
        x, weights = exponential_nodes(clip(-marginal.log_tails(edges)[1], 0, _LAST_EDGE))
        x = clip(x, _LEAST_X, _LAST_NODE)
        values = marginal.from_normal(normal.score_of_tails(safe_log(-jnp.expm1(-x)), -x))
        return from_zero(values, maximum(self.process.rate, 0) * weights * jnp.exp(-x))


def is_gaussian(process: Process) -> bool:
    return all(isinstance(part, GaussianProcess) for part in process.channels())


def kind_of_ranges(process: Any) -> type[RangeModel] | None:
    """The range model that follows from a process, or None if there is none."""
    if not isinstance(process, Process):
        return None
    if is_gaussian(process):
        return _GaussianRanges
    if isinstance(process, Pulses):
        return _PulseRanges if process.trend is None and process.envelope is None else None
    return _TranslationRanges if isinstance(process, Stationary) else None


def ranges_of(process: Any) -> RangeModel:
    kind: Any = kind_of_ranges(process)
    if kind is None:
        raise ModelError("are needed, since they do not follow from this stress.", "cycles")
    return kind(process)
