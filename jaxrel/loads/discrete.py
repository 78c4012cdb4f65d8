"""Range models with a few distinct ranges: constant amplitude, and a histogram."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.errors import unknown
from jaxrel.core.model import Column, Parameter, Positive, Quantity, Scalar
from jaxrel.loads.ranges import Cycles, RangeModel, about, per_duration


class ConstantRanges(RangeModel):
    """Cycles of constant amplitude.

    Args:
        range: The stress range from peak to trough, which is twice the amplitude, in the model's unit of stress.
        rate: Cycles per unit of the model's time. By default 1, so that time is counted in cycles.
        mean: The mean stress of the cycles, in the model's unit of stress. By default each cycle rises from zero (R =
            0).
        bias: A factor on every stress, for the uncertainty of the load model. It may be a distribution. By default 1.
        start: When the load begins to act, in the model's unit of time. By default at zero.
        end: When it stops. By default never.
    """

    range: Positive
    rate: Positive = 1.0
    mean: Parameter | None = eqx.field(default=None, kw_only=True)

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        return about(self.mean, self.range, self.rate)


class HistogramRanges(RangeModel):
    """A histogram of stress ranges that repeats, with no order among its cycles.

    Args:
        ranges: The stress range of each class, in the model's unit of stress.
        counts: The cycles in each class, in every `duration`.
        duration: The time that the histogram stands for, in the model's unit. By default 1.
        bins: `"centres"`, the default, if `ranges` are the centres of the classes, or `"upper-edges"`. With upper edges
            each class starts where the one below ends, the lowest is as wide as the next unless zero comes first, and
            the cycles lie at the centres.
        mean: The mean stress of the cycles, in the model's unit of stress. By default each cycle rises from zero (R =
            0).
        means: A mean stress for each class, in place of `mean`.
        bias: A factor on every stress, for the uncertainty of the load model. It may be a distribution. By default 1.
        start: When the load begins to act, in the model's unit of time. By default at zero.
        end: When it stops. By default never.
    """

    ranges: Column
    counts: Column
    duration: Positive = 1.0
    bins: Literal["centres", "upper-edges"] = eqx.field(default="centres", static=True, kw_only=True)
    mean: Parameter | None = eqx.field(default=None, kw_only=True)
    means: Annotated[Any, Quantity(dimensions=1)] | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        if self.means is not None:
            yield Rule("means", self.means.shape == self.ranges.shape, "must have one entry for each range")
            yield Rule("means", self.mean is None, "cannot be given with mean. Leave one out")
        yield Rule("counts", self.counts.shape == self.ranges.shape, "must have one entry for each range")
        yield Rule(
            "counts", (self.counts * self.ranges).sum(axis=-1) > 0, "must hold some cycles with a range above zero"
        )
        choices = ("centres", "upper-edges")
        yield Rule("bins", self.bins in choices, unknown("choice", self.bins, choices))
        if self.bins == "upper-edges":
            later = self.ranges[..., 1:]
            rising = later > self.ranges[..., :-1]
            yield Rule("ranges", rising, "must increase to be upper edges, and {:g} does not", later)

    def centres(self) -> Array:
        """The stress range at which the cycles of each class lie."""
        if self.bins == "centres":
            return self.ranges
        upper = self.ranges
        start = 2 * upper[0] - upper[1] if len(upper) > 1 else 0.0
        append = np.append if isinstance(upper, np.ndarray) else jnp.append  # JAX would compile for each length
        return (append(start * (start > 0), upper[:-1]) + upper) / 2

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        rates = per_duration(self.counts, self.duration)
        return about(self.mean if self.means is None else self.means, self.centres(), rates)
