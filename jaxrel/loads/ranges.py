"""The interface of a range model: which stress ranges a crack sees, and how often.

Growth and damage are sums over the cycles. A model gives those as three vectors of ranges, mean stresses and rates,
which for a continuous distribution of ranges are the nodes and weights of a quadrature. A sum of models is taken apart
into its sources, each with its own bias and its own period of action.
"""

import abc
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Fixed, FixedOrZero, Positive, Scalar
from jaxrel.core.tracing import uses_argument
from jaxrel.probability.part import Part

TINY = 1e-100  # stands for a range, a rate or a size that a far tail has made zero or negative
Cycles = tuple[Array, Array, Array]  # stress ranges, their mean stresses, and their cycles per unit of time


@jax.custom_jvp
def _safe_log(value: Array) -> Array:
    return jnp.where(value < TINY, math.log(TINY), jnp.log(value))  # in this order, XLA cancels it with an exp


@_safe_log.defjvp
def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _safe_log(*primals), jnp.where(primals[0] < TINY, 0, 1 / maximum(primals[0], TINY)) * tangents[0]


def safe_log(value: Any) -> Array:
    """ln(value), which stays at ln(`TINY`), with a slope of zero, for a value that is zero or negative."""
    return _safe_log(jnp.asarray(value, float))


class RangeModel(Part):
    """The base of models of the stress ranges that a structure sees. Add sources of load with `+`.

    A subclass declares its fields and defines `cycles`.

    Args:
        bias: A factor on every stress, for the uncertainty of the load model. It may be a distribution. By default 1.
        start: When the load begins to act, in the model's unit of time. By default at zero.
        end: When it stops. By default never.
    """

    bias: Positive = eqx.field(default=1.0, kw_only=True)
    start: FixedOrZero | None = eqx.field(default=None, kw_only=True)
    end: Fixed | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        if self.start is not None and self.end is not None:
            yield Rule("end", self.end > self.start, "must be after the start", self.end)

    @abc.abstractmethod
    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        """The cycles that act at `time`, before the bias.

        A model with a few distinct ranges returns them, and ignores `edges`. A continuous one returns the nodes and
        weights of a quadrature that is split at `edges`.

        Args:
            time: In the model's unit.
            edges: The rising stress ranges at which the growth law has a jump or a corner. Ranges under the first do no
                harm, and may be left out.

        Returns:
            Three vectors: the stress ranges, their mean stresses, and their cycles per unit of time.
        """

    def bending_ratio(self) -> Any:
        """The range of through-wall bending stress that comes with each unit of membrane range."""
        return 0.0

    def log_moment(self, m: Scalar, time: Scalar) -> Scalar:
        """ln Σ rate · range^m, before the bias. It is all that a power law needs, and may have a closed form.

        Args:
            m: The exponent of the growth law or the S-N curve.
            time: In the model's unit.
        """
        ranges, _, rates = map(jnp.atleast_1d, self.cycles(time, jnp.zeros(1)))
        logs = m * safe_log(ranges)
        top = jax.lax.stop_gradient(jnp.max(logs))
        return top + safe_log(jnp.sum(maximum(rates, 0) * jnp.exp(logs - top)))

    def __call__(self, time: Scalar, edges: Array) -> Cycles:
        """`cycles` with the bias applied. A range or a rate that a far tail has made negative does no harm."""
        bias = maximum(self.bias, TINY)
        ranges, means, rates = jnp.broadcast_arrays(*map(jnp.atleast_1d, self.cycles(time, edges / bias)))
        return bias * maximum(ranges, TINY), bias * means, maximum(rates, 0)

    def cells(self) -> tuple[Cycles, float] | None:
        """For a model whose `cycles` condense many: a matrix of ranges and means, and its cell width in ln range."""
        return None

    def in_detail(self) -> tuple[Scalar, Cycles] | None:
        """For a model whose `cycles` condense many: a factor on the stresses, and the unscaled narrow classes."""
        return None

    def is_discrete(self) -> bool:
        """Whether there are a few distinct ranges, so that a sum over them jumps as each passes a threshold."""
        return not uses_argument(lambda edges: self.cycles(jnp.zeros(()), edges), jnp.zeros(1))

    def sources(self) -> list["Source"]:
        """The loads that this model is the sum of."""
        return [Source(self, 1.0, self.start, self.end)]

    def __add__(self, other: "RangeModel") -> "RangeSum":
        return RangeSum((self, other)) if isinstance(other, RangeModel) else NotImplemented


class Source(NamedTuple):
    """One of the loads in a sum, with the biases of the sums around it. A `start` or `end` of None is no limit."""

    model: RangeModel
    inner_bias: Any  # of the sums within the outermost one that it is part of
    start: Any
    end: Any
    outer_bias: Any = 1.0  # of that outermost sum, which all its sources share

    @property
    def bias(self) -> Any:
        """The factor of the sums around the model, on top of the model's own bias."""
        return self.inner_bias * self.outer_bias

    def __call__(self, time: Scalar, edges: Array) -> Cycles:
        bias = maximum(self.bias, TINY)
        ranges, means, rates = self.model(time, edges / bias)
        return bias * ranges, bias * means, rates

    @property
    def is_limited(self) -> bool:
        """Whether it acts for only a part of the life."""
        return self.start is not None or self.end is not None

    def window(self, time: Any) -> tuple[Any, Any]:
        """The start and the end of the period in which it has acted, up to `time`."""
        start = 0.0 if self.start is None else minimum(self.start, time)
        return start, maximum(start, time if self.end is None else minimum(self.end, time))


class RangeSum(RangeModel):
    """Several sources of load, each over its own part of the life. Their cycles add, and their stresses do not."""

    parts: tuple[RangeModel, ...]

    def rules(self) -> Iterator[Rule]:
        are_models = all(isinstance(part, RangeModel) for part in self.parts)
        yield Rule("parts", len(self.parts) > 0 and are_models, "must be one or more range models")
        yield from super().rules()

    def __add__(self, other: RangeModel) -> "RangeSum":
        is_plain = self.start is None and self.end is None and isinstance(self.bias, np.ndarray) and self.bias == 1
        return RangeSum((*self.parts, other)) if is_plain and isinstance(other, RangeModel) else super().__add__(other)

    def sources(self) -> list[Source]:
        def tighter(choose: Any, own: Any, other: Any) -> Any:
            return other if own is None else own if other is None else choose(own, other)

        return [
            Source(
                model, inner * outer, tighter(maximum, self.start, start), tighter(minimum, self.end, end), self.bias
            )
            for part in self.parts
            for model, inner, start, end, outer in part.sources()
        ]

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        """Those of all the sources, as if they acted at once."""
        ranges, means, rates = zip(*(part(time, edges) for part in self.parts), strict=True)
        return jnp.concatenate(ranges), jnp.concatenate(means), jnp.concatenate(rates)


def per_duration(counts: Any, duration: Any) -> Array:
    """The rates of `counts` cycles in every `duration`. A duration that a far tail has made negative has none."""
    return jnp.where(duration > 0, counts / maximum(duration, TINY), 0)


def from_zero(ranges: Array, rates: Array) -> Cycles:
    """Cycles that each rise from zero stress, which is the stress ratio R = 0."""
    return ranges, ranges / 2, rates


def about(mean: Any, ranges: Array, rates: Array) -> Cycles:
    """Cycles about one `mean` stress, or from zero if that is None."""
    return from_zero(ranges, rates) if mean is None else (ranges, mean + 0 * ranges, rates)
