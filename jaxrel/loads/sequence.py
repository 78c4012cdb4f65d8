"""A load history that keeps its cycles in the order in which they come, for growth with retardation."""

from collections.abc import Iterator
from typing import Annotated, Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.model import Column, Positive, Quantity, Scalar
from jaxrel.loads.ranges import Cycles, RangeModel, per_duration

MOST_ROWS = 100_000


class SequenceRanges(RangeModel):
    """A sequence of cycles that repeats, such as a flight or a block program.

    The order matters only to a law with `retardation`. Each row is taken as whole cycles, and nothing is recounted.

    Args:
        peaks: The largest stress of each row, in the model's unit of stress. There may be up to 100,000 rows.
        valleys: The smallest stress of each row.
        counts: The cycles in each row. By default 1.
        duration: The time of one pass through the sequence, in the model's unit. By default 1.
        bias: A factor on every stress, for the uncertainty of the load model. It may be a distribution. By default 1.
        start: When the load begins to act, in the model's unit of time. By default at zero.
        end: When it stops. By default never.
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
        """The cycles in each row."""
        return jnp.ones(len(self.peaks)) if self.counts is None else jnp.asarray(self.counts)

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        rates = per_duration(self.repeats, self.duration)
        return self.peaks - self.valleys, (self.peaks + self.valleys) / 2, rates
