"""Loads that change at the events of a Poisson process, and are constant in between."""

import abc
from collections.abc import Iterator
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxrel.core.checks import Rule, as_floats
from jaxrel.core.derivatives import refuse_derivative
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Positive, Scalar, require_numbers, typical
from jaxrel.loads.processes.extremes import ArrivalMaximum
from jaxrel.loads.ranges import TINY
from jaxrel.probability import normal, points
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.process import Instantaneous, Motion, Process

_JUMPS = "A simulated history jumps as its rate or duration changes, so it has no derivative with respect to them."


class _RenewalProcess(Process):
    """At each renewal it takes a new value from `marginal` with some probability, and is otherwise zero."""

    marginal: Instantaneous
    rate: Positive = eqx.field(kw_only=True)
    jumps: ClassVar[bool] = True

    @abc.abstractmethod
    def _renewals(self) -> tuple[Scalar, Any]:
        """The rate of renewals, and the probability that the load is on after one."""

    def _moments(self, times: Array) -> tuple[Any, Any]:
        present, marginal = self._renewals()[1], self.marginal.distribution
        return present * marginal.mean, present * (marginal.variance + (1 - present) * marginal.mean**2)

    def _histories(self, times: Array, state: Array, count: int) -> Array:
        rate, present = refuse_derivative(self._renewals(), _JUMPS)
        scores = points.random_normals(state, jnp.arange(count * len(times)), 3)
        chance, presence, value = scores.T.reshape(3, count, -1)
        # Only the last renewal before each time shows, so this is exact however far apart the times are.
        renewed = normal.cdf(chance) > jnp.exp(-rate * jnp.diff(times, prepend=times[0]))
        latest = jax.lax.cummax(renewed * jnp.arange(len(times)), axis=1)
        values = jnp.where(normal.cdf(presence) <= present, self.marginal.distribution.from_normal(value), 0.0)
        return jnp.take_along_axis(values, latest, axis=1)

    def _value(self, states: Iterator[tuple[Array, Array]], time: Array) -> Array:
        score, is_on = next(states)
        return is_on * self.marginal.distribution.from_normal(score)

    def score_of(self, values: Array, times: Array) -> Array:
        return self.marginal.distribution.to_normal(self.unchanged(values, times))

    def motion(self) -> Motion:
        return Motion(arrivals=maximum(self.rate, 0), presence=self._renewals()[1])

    def score_correlation(self, time: Array, lag: Array) -> Array:
        return self.autocorrelation(lag)

    def autocorrelation(self, lag: ArrayLike) -> Array:
        """The correlation coefficient of two values of the process.

        Args:
            lag: The times between them.
        """
        require_numbers(self)
        return jnp.exp(-self._renewals()[0] * jnp.abs(as_floats(lag, "lag")))

    def crossing_rate(self, level: ArrayLike) -> Array:
        """Up-crossings of a level in a unit of time, which is the rate of renewals from below it to above it.

        Args:
            level: In the unit of the process.
        """
        self.require_stationary("crossing rate")
        (rate, present), level = self._renewals(), as_floats(level, "level")
        below, above = (present * jnp.exp(tail) for tail in self.marginal.distribution.log_tails(level))
        return rate * (below + (1 - present) * (level >= 0)) * (above + (1 - present) * (level < 0))

    def _maximum(self, duration: Array) -> Marginal:
        return ArrivalMaximum(
            base=self.marginal.distribution, arrivals=self.rate * duration, present=self._renewals()[1]
        )


class SquareWave(_RenewalProcess):
    """A Poisson square wave: a load that is always on, and takes a new value at random times.

    Args:
        marginal: The distribution of each value. The values are independent.
        rate: The mean number of changes in a unit of time.
        trend: A JAX function of time that is added to the mean. By default there is none.
        envelope: A JAX function of time that multiplies the departures from the mean. By default there is none.
    """

    def _renewals(self) -> tuple[Scalar, Any]:
        return maximum(self.rate, 0), 1.0


class Pulses(_RenewalProcess):
    """A Poisson pulse process: a load that is zero but for pulses, which come at random times and do not overlap.

    Args:
        marginal: The distribution of the height of a pulse. The heights are independent.
        rate: The mean number of pulses in a unit of time.
        duration: The mean of the exponential time for which a pulse lasts. Times `rate`, it must be at most 1.
        trend: A JAX function of time that is added to the mean. By default there is none.
        envelope: A JAX function of time that multiplies the departures from the mean. By default there is none.

    Source:
        Wen (1977).
    """

    duration: Positive = eqx.field(kw_only=True)
    pauses: ClassVar[bool] = True

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        rate, duration = typical(self.rate), typical(self.duration)
        yield Rule("duration", rate * duration <= 1, "times the rate must be at most 1, as pulses do not overlap")

    def _renewals(self) -> tuple[Scalar, Any]:
        return 1 / maximum(self.duration, TINY), minimum(maximum(self.rate * self.duration, 0), 1)
