"""The base of random processes of time.

A process is described by independent channels, each of which is a function of one standard normal score. That is what
the methods for crossing rates work with.
"""

import abc
import math
from collections.abc import Callable, Iterator
from typing import Annotated, Any, ClassVar, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule, all_hold, as_count, as_floats, enforce, finite, positive, rules_of
from jaxrel.core.derivatives import nan_unless
from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Kept, require_numbers, require_single
from jaxrel.probability import points
from jaxrel.probability.adoption import adopt, is_distribution
from jaxrel.probability.inputs import take_apart
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.part import Part
from jaxrel.probability.transform import transform_of

MOST_VALUES = 2**28  # in one simulation, which is 2 GB
Instantaneous: TypeAlias = Annotated[Any, Marginal]  # a field that is stored as `Held`
OfTime: TypeAlias = Callable[[Array], Any] | None


@jax.tree_util.register_pytree_with_keys_class
class Held(Kept):
    """A distribution that describes a process at each instant. An analysis must not take it for one variable."""

    def __init__(self, distribution: Any, name: str) -> None:
        if not is_distribution(distribution) or (marginal := adopt(distribution, name)).value_shape:
            raise ModelError("must be the distribution of one variable, such as Gumbel(mean=10, std=2).", name)
        self.distribution: Marginal = marginal

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], Any]:
        # A leaf that a filter has made None must stay a leaf, or the structure would differ.
        leaves, structure = jax.tree.flatten_with_path(self.distribution, is_leaf=lambda node: node is None)
        return [(path[-1], leaf) for path, leaf in leaves], structure

    @classmethod
    def tree_unflatten(cls, structure: Any, leaves: Any) -> "Held":
        held = object.__new__(cls)
        held.distribution = structure.unflatten(leaves)
        return held

    def rules(self) -> Iterator[Rule]:
        return rules_of(self.distribution)

    def __repr__(self) -> str:
        return repr(self.distribution)


class Motion(NamedTuple):
    """How the normal score of a process changes."""

    speed: Any = 0.0  # the standard deviation of its derivative; infinite if it has none
    mean_frequency: Any = 0.0  # of its spectrum, in radians
    arrivals: Any = 0.0  # the rate at which it is drawn anew
    presence: Any = 1.0  # the share of the time for which it is on


class Process(Part):
    """The base of random processes. Add independent ones with `+`.

    A parameter that is a distribution takes one value for a whole history.

    Args:
        trend: A JAX function of time that is added to the mean, in the unit of the process. By default none.
        envelope: A JAX function of time that multiplies the departures from the mean. By default none.
    """

    trend: OfTime = eqx.field(default=None, kw_only=True)
    envelope: OfTime = eqx.field(default=None, kw_only=True)

    jumps: ClassVar[bool] = False
    pauses: ClassVar[bool] = False

    def _stored(self, name: str, value: Any) -> Any:
        if name in ("mean", "std") and callable(value) and not is_distribution(value):
            problem = (
                f"must be a number. To make it change with time, give {'trend' if name == 'mean' else 'envelope'}=."
            )
            raise ModelError(problem, name, type(self).__name__)
        if name == "marginal" and not isinstance(value, Held):
            return Held(value, f"{type(self).__name__}.marginal")
        return super()._stored(name, value)

    def rules(self) -> Iterator[Rule]:
        for name in ("trend", "envelope"):
            yield Rule(name, getattr(self, name) is None or callable(getattr(self, name)), "must be a function of time")
        yield from super().rules()

    @abc.abstractmethod
    def _moments(self, times: Array) -> tuple[Any, Any]:
        """The mean and the variance, before the trend and the envelope."""

    @abc.abstractmethod
    def _histories(self, times: Array, state: Array, count: int) -> Array:
        """A row for each history, before the trend and the envelope."""

    def _maximum(self, duration: Array) -> Marginal:
        raise ModelError(
            "has no formula for its maximum. Take the maxima of histories from simulate.", type(self).__name__
        )

    def _changes(self, times: Array) -> tuple[Any, Any]:
        """The trend and the envelope at these times."""

        def at(function: Any, default: float) -> Any:
            return (
                default if function is None else jnp.vectorize(lambda time: jnp.asarray(function(time), float))(times)
            )

        return at(self.trend, 0.0), at(self.envelope, 1.0)

    def mean_at(self, times: Any) -> Array:
        """The mean, with any trend. All the parameters must be numbers.

        Args:
            times: One time or an array, in the model's unit.
        """
        require_numbers(self)
        times = jnp.asarray(as_floats(times, "times"))
        return jnp.broadcast_to(self._moments(times)[0] + self._changes(times)[0], times.shape)

    def std_at(self, times: Any) -> Array:
        """The standard deviation, with any envelope. All the parameters must be numbers.

        Args:
            times: One time or an array, in the model's unit.
        """
        require_numbers(self)
        times = jnp.asarray(as_floats(times, "times"))
        return jnp.broadcast_to(jnp.sqrt(self._moments(times)[1]) * jnp.abs(self._changes(times)[1]), times.shape)

    def histories(self, times: Array, state: Array, count: int) -> Array:
        """For a process whose parameters are all numbers."""
        return self._changed(self._histories(times, state, count), times)

    def channels(self) -> list["Process"]:
        """The independent processes, each with one normal score, that this one is made of."""
        return [self]

    @abc.abstractmethod
    def _value(self, states: Iterator[tuple[Array, Array]], time: Array) -> Array: ...

    def value(self, states: Iterator[tuple[Array, Array]], time: Array) -> Array:
        """The value at a time. Each channel takes its score, and whether it is on, from `states`."""
        return self._changed(self._value(states, time), time)

    def motion(self) -> Motion:
        """How its normal score changes. By default it has no derivative."""
        return Motion(math.inf)

    def score_correlation(self, time: Array, lag: Array) -> Array:
        """Of a channel's scores at `time` and `lag` later."""
        raise ModelError("is a sum, which has no one score.")

    def _changed(self, values: Array, times: Array) -> Array:
        """Values with the trend and the envelope applied."""
        if self.trend is None and self.envelope is None:
            return values
        mean, (trend, envelope) = self._moments(times)[0], self._changes(times)
        return trend + mean + envelope * (values - mean)

    def unchanged(self, values: Array, times: Array) -> Array:
        """What `values` are without the trend and the envelope."""
        if self.trend is None and self.envelope is None:
            return values
        mean, (trend, envelope) = self._moments(times)[0], self._changes(times)
        return mean + (values - trend - mean) / maximum(jnp.abs(envelope), 1e-30)

    def score_of(self, values: Array, times: Array) -> Array:
        """The normal score at which a channel that is on takes each of `values`."""
        raise ModelError("has no crossing rate. Use a stationary process, a square wave or pulses.", "stress")

    def simulate(self, times: Any, *, samples: int | None = None, key: Any = None) -> Array:
        """Random histories of the process. With a fixed key, they have derivatives with respect to its parameters.

        Args:
            times: Two or more, rising, in the model's unit.
            samples: How many histories. By default one, with no axis for it.
            key: A seed or a JAX key. By default a fixed one, so that a call can be repeated.

        Returns:
            The value at each time, with a row for each history.
        """
        times, count = as_floats(times, "times"), 1 if samples is None else as_count(samples, "samples")
        enforce([Rule("times", times.ndim == 1 and len(times) > 1, "must be a list of two or more")])
        if count * len(times) > MOST_VALUES:
            raise ModelError(f"would make over the limit of {MOST_VALUES:,} values. Simulate in parts.", "samples")
        rules = [finite("times", times), Rule("times", times[1:] > times[:-1], "must rise"), *rules_of(self)]
        enforce(rules)
        require_single(self)
        state, (variables, template) = points.stream(jnp.asarray(points.key_data(key))), take_apart(self)
        if variables.layout.size == 0:
            values = self.histories(times, state, count)
        else:
            transform = transform_of(variables)
            u = points.random_normals(points.bits(state, 2**61), jnp.arange(count), variables.layout.size)
            values = jax.vmap(lambda u, state: template.fill(transform.values(u)).histories(times, state, 1)[0])(
                u, points.bits(state, np.arange(count))
            )
        return nan_unless(all_hold(rules), values[0] if samples is None else values)

    def require_stationary(self, what: str) -> None:
        require_numbers(self)
        if self.trend is not None or self.envelope is not None:
            raise ModelError(f"changes with time, so it has no one {what}. Use simulate.", type(self).__name__)

    def maximum(self, duration: Any) -> Marginal:
        """The distribution of the largest value of a stationary process. It serves as an input to any analysis.

        Args:
            duration: The span over which the largest is taken, in the model's unit of time.
        """
        self.require_stationary("distribution of its maximum")
        duration = as_floats(duration, "duration")
        enforce([positive("duration", duration)])
        return self._maximum(duration)

    def __add__(self, other: "Process") -> "Process":
        return ProcessSum((self, other)) if isinstance(other, Process) else NotImplemented


class ProcessSum(Process):
    """The sum of independent processes."""

    parts: tuple[Process, ...]

    def rules(self) -> Iterator[Rule]:
        yield Rule("parts", len(self.parts) > 0, "must hold at least one process")
        yield from super().rules()

    def _moments(self, times: Array) -> tuple[Any, Any]:
        return sum(part.mean_at(times) for part in self.parts), sum(part.std_at(times) ** 2 for part in self.parts)

    def _histories(self, times: Array, state: Array, count: int) -> Array:
        each = (part.histories(times, points.bits(state, 2**60 + i), count) for i, part in enumerate(self.parts))
        return sum(each, jnp.zeros(()))

    def channels(self) -> list[Process]:
        return [channel for part in self.parts for channel in part.channels()]

    def _value(self, states: Iterator[tuple[Array, Array]], time: Array) -> Array:
        return sum((part.value(states, time) for part in self.parts), jnp.zeros(()))
