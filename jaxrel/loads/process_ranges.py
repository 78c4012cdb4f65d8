"""The ranges that follow from a stress process."""

from typing import Any

import jax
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
from jaxrel.loads.weibull import exponential_nodes, weibull_cycles
from jaxrel.probability import normal
from jaxrel.probability.process import Process

_AMPLITUDES = np.linspace(0.0, 12.0, 97)


class _OfGaussian(RangeModel):
    """Dirlik's ranges, or those of a narrow band where the peaks are countless."""

    process: Any

    def _mixture(self, time: Scalar) -> Mixture:
        def moments(part: GaussianProcess) -> Array:
            second, fourth = part.curvatures()
            return part.std_at(time) ** 2 * jnp.stack([1, second, part.motion().mean_frequency, fourth])

        total: Any = sum(map(moments, self.process.channels()))
        return mixture_of(
            "dirlik", total.at[3].set(jnp.where(total[3] < jnp.inf, total[3], total[1] ** 2 / total[0])), 3
        )

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        rates, scales, shapes = self._mixture(time)
        ranges, shares = jax.vmap(weibull_cycles, (0, 0, None))(scales, jnp.asarray(shapes), edges)
        return ranges.ravel(), self.process.mean_at(time), (rates[:, None] * shares).ravel()

    def log_moment(self, m: Scalar, time: Scalar) -> Scalar:
        return self._mixture(time).log_moment(m)


class _OfTranslation(RangeModel):
    """A cycle for each crossing of the median, between the values at a Rayleigh score and at its opposite."""

    process: Any

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        def ends(scores: Array) -> tuple[Array, Array]:
            return self.process.value(iter([(scores, 1.0)]), time), self.process.value(iter([(-scores, 1.0)]), time)

        first = jnp.interp(edges, jnp.subtract(*ends(jnp.asarray(_AMPLITUDES))), _AMPLITUDES)
        x, weights = exponential_nodes(first**2 / 2)
        high, low = ends(jnp.sqrt(2 * clip(x, TINY, 600)))
        return high - low, (high + low) / 2, self.process.motion().speed / TURN * weights * jnp.exp(-x)


class _OfPulses(RangeModel):
    """A cycle from zero for each pulse."""

    process: Any

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        marginal = self.process.marginal.distribution
        x, weights = exponential_nodes(clip(-marginal.log_tails(edges)[1], 0, 600))
        x = clip(x, 1e-16, 650)
        values = marginal.from_normal(normal.score_of_tails(safe_log(-jnp.expm1(-x)), -x))
        return from_zero(values, maximum(self.process.rate, 0) * weights * jnp.exp(-x))


def is_gaussian(process: Process) -> bool:
    return all(isinstance(part, GaussianProcess) for part in process.channels())


def kind_of_ranges(process: Any) -> type[RangeModel] | None:
    if not isinstance(process, Process):
        return None
    if is_gaussian(process):
        return _OfGaussian
    if isinstance(process, Pulses):
        return _OfPulses if process.trend is None and process.envelope is None else None
    return _OfTranslation if isinstance(process, Stationary) else None


def ranges_of(process: Any) -> RangeModel:
    kind: Any = kind_of_ranges(process)
    if kind is None:
        raise ModelError("are needed, since they do not follow from this stress.", "cycles")
    return kind(process)
