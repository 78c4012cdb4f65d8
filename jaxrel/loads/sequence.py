"""Cycles in the order in which they come."""

from collections.abc import Iterator
from typing import Annotated, Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Column, Positive, Quantity, Scalar
from jaxrel.loads.ranges import TINY, Cycles, RangeModel

MOST_ROWS = 100_000


class SequenceRanges(RangeModel):
    """A history that repeats in every `duration`: row by row, `counts` cycles (1) between `peaks` and `valleys`.

    The order matters only to a law with `retardation`. Each row is taken as whole cycles, and nothing is recounted.
    """

    peaks: Annotated[Any, Quantity(dimensions=1)]
    valleys: Annotated[Any, Quantity(dimensions=1)]
    counts: Column | None = None
    duration: Positive = eqx.field(default=1.0, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule("peaks", 1 <= self.peaks.shape[-1] <= MOST_ROWS, f"must have from 1 to {MOST_ROWS:,} entries")
        yield Rule("valleys", self.valleys.shape == self.peaks.shape, "must have one entry for each peak")
        yield Rule("valleys", self.valleys < self.peaks, "must each be under its peak", self.valleys)
        if self.counts is not None:
            yield Rule("counts", self.counts.shape == self.peaks.shape, "must have one entry for each peak")
            yield Rule("counts", self.counts >= 1, "must be 1 or more", self.counts)

    @property
    def repeats(self) -> Array:
        return jnp.ones(len(self.peaks)) if self.counts is None else jnp.asarray(self.counts)

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        rates = jnp.where(self.duration > 0, self.repeats / maximum(self.duration, TINY), 0)
        return self.peaks - self.valleys, (self.peaks + self.valleys) / 2, rates
