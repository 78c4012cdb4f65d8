"""Range models with a few distinct ranges."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Column, Positive, Scalar
from jaxrel.loads.ranges import TINY, Cycles, RangeModel, from_zero


class ConstantRanges(RangeModel):
    """`rate` cycles per unit of time, all of one stress `range` (peak to trough, twice the amplitude)."""

    range: Positive
    rate: Positive = 1.0

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        return from_zero(self.range, self.rate)


class HistogramRanges(RangeModel):
    """`counts` cycles of each of the stress `ranges`, in every `duration` of time."""

    ranges: Column
    counts: Column
    duration: Positive = 1.0

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule("counts", self.counts.shape == self.ranges.shape, "must have one entry for each range")
        yield Rule(
            "counts", (self.counts * self.ranges).sum(axis=-1) > 0, "must hold some cycles with a range above zero"
        )

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        return from_zero(self.ranges, jnp.where(self.duration > 0, self.counts / maximum(self.duration, TINY), 0))
