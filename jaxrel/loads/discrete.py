"""Range models with a few distinct ranges."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.errors import unknown
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Column, Parameter, Positive, Quantity, Scalar
from jaxrel.loads.ranges import TINY, Cycles, RangeModel, about


class ConstantRanges(RangeModel):
    """`rate` cycles per unit of time, all of one stress `range` (peak to trough, twice the amplitude).

    They are about a `mean` stress, and by default rise from zero.
    """

    range: Positive
    rate: Positive = 1.0
    mean: Parameter | None = eqx.field(default=None, kw_only=True)

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        return about(self.mean, self.range, self.rate)


class HistogramRanges(RangeModel):
    """`counts` cycles of each of the stress `ranges`, in every `duration` of time.

    `ranges` are the centres of the classes, or with `bins="upper-edges"` their upper edges. Each class then starts
    where the one below ends, the lowest is as wide as the next unless zero comes first, and cycles lie at the centres.
    They are about one `mean` stress, or each about its own of `means`, and by default rise from zero.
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
        if self.bins == "centres":
            return self.ranges
        upper = self.ranges
        start = 2 * upper[0] - upper[1] if len(upper) > 1 else 0.0
        append = np.append if isinstance(upper, np.ndarray) else jnp.append  # JAX would compile for each length
        return (append(start * (start > 0), upper[:-1]) + upper) / 2

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        rates = jnp.where(self.duration > 0, self.counts / maximum(self.duration, TINY), 0)
        return about(self.mean if self.means is None else self.means, self.centres(), rates)
