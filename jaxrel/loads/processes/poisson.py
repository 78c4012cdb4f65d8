"""Loads that change at the events of a Poisson process, and are constant in between."""

import abc
from collections.abc import Iterator
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, as_floats
from jaxrel.core.derivatives import refuse_derivative
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Positive, Random, Scalar, require_numbers
from jaxrel.loads.processes.extremes import ArrivalMaximum
from jaxrel.probability import normal, points
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.process import Instantaneous, Motion, Process

_JUMPS = "A simulated history jumps as its rate or duration changes, so it has no derivative with respect to them."


class _Renewed(Process):
    """At each renewal it takes a new value from `marginal` with some probability, and is otherwise zero."""

    marginal: Instantaneous
    rate: Positive = eqx.field(kw_only=True)
    jumps: ClassVar[bool] = True

    @abc.abstractmethod
    def _renewals(self) -> tuple[Scalar, Any]:
        """Their rate, and that probability."""

    def _moments(self, times: Array) -> tuple[Any, Any]:
        present, marginal = self._renewals()[1], self.marginal.distribution
        return present * marginal.mean, present * (marginal.variance + (1 - present) * marginal.mean**2)

    def _histories(self, times: Array, state: Array, count: int) -> Array:
        rate, present = refuse_derivative(self._renewals(), _JUMPS)
        chance, presence, value = points.random_normals(state, jnp.arange(count * len(times)), 3).T.reshape(
            3, count, -1
        )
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

    def autocorrelation(self, lag: Any) -> Array:
        """The correlation coefficient of two values that are `lag` apart."""
        require_numbers(self)
        return jnp.exp(-self._renewals()[0] * jnp.abs(as_floats(lag, "lag")))

    def crossing_rate(self, level: Any) -> Array:
        """Up-crossings of `level` in a unit of time."""
        self.require_stationary("crossing rate")
        (rate, present), level = self._renewals(), as_floats(level, "level")
        below, above = (present * jnp.exp(tail) for tail in self.marginal.distribution.log_tails(level))
        return rate * (below + (1 - present) * (level >= 0)) * (above + (1 - present) * (level < 0))

    def _maximum(self, duration: Array) -> Marginal:
        return ArrivalMaximum(
            base=self.marginal.distribution, arrivals=self.rate * duration, present=self._renewals()[1]
        )


class SquareWave(_Renewed):
    """A load that is always on, and takes a new value from `marginal` at `rate` random times in a unit of time."""

    def _renewals(self) -> tuple[Scalar, Any]:
        return maximum(self.rate, 0), 1.0


class Pulses(_Renewed):
    """A load that is zero but for `rate` pulses in a unit of time, each with a value from `marginal`.

    A pulse lasts for an exponential time of mean `duration`, and pulses do not overlap (Wen 1977).
    """

    duration: Positive = eqx.field(kw_only=True)
    pauses: ClassVar[bool] = True

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        rate, duration = (value.typical if isinstance(value, Random) else value for value in (self.rate, self.duration))
        yield Rule("duration", rate * duration <= 1, "times the rate must be at most 1, as pulses do not overlap")

    def _renewals(self) -> tuple[Scalar, Any]:
        return 1 / maximum(self.duration, 1e-100), minimum(maximum(self.rate * self.duration, 0), 1)
