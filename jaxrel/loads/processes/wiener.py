"""The Wiener process. Its histories are sums of normal steps, and its maximum is by the reflection principle."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import enforce, not_negative
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Parameter, Positive
from jaxrel.loads.processes.extremes import WienerMaximum
from jaxrel.probability import points
from jaxrel.probability.gaussian import Normal
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.process import Process


class WienerProcess(Process):
    """Brownian motion with drift: a process whose steps are independent and normal.

    Args:
        std: The standard deviation of the change in one unit of time.
        drift: The mean change in one unit of time. By default 0.
        start: The value at time zero. By default 0.
        trend: A JAX function of time that is added to the mean. By default there is none.
        envelope: A JAX function of time that multiplies the departures from the mean. By default there is none.
    """

    std: Positive = eqx.field(kw_only=True)
    drift: Parameter = eqx.field(default=0.0, kw_only=True)
    start: Parameter = eqx.field(default=0.0, kw_only=True)

    def _moments(self, times: Array) -> tuple[Any, Any]:
        enforce([not_negative("times", times)])
        return self.start + self.drift * times, self.std**2 * times

    def _histories(self, times: Array, state: Array, count: int) -> Array:
        steps = jnp.sqrt(jnp.diff(times, prepend=0.0)) * points.random_normals(state, jnp.arange(count), len(times))
        return self._moments(times)[0] + self.std * jnp.cumsum(steps, axis=1)

    def _value(self, states: Iterator[tuple[Array, Array]], time: Array) -> Array:
        return self.start + self.drift * time + self.std * jnp.sqrt(time) * next(states)[0]

    def score_correlation(self, time: Array, lag: Array) -> Array:
        return jnp.sqrt(time / (time + lag))

    def _maximum(self, duration: Array) -> Marginal:
        spread = self.std * duration**0.5
        end = Normal(mean=self.start + maximum(self.drift, 0) * duration, std=spread)
        return WienerMaximum(base=end, drift=self.drift * duration / spread)
