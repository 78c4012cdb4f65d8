"""Ranges from a measured record."""

from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Column, Positive, Quantity, Scalar, keeps
from jaxrel.loads.rainflow import Rainflow, Residue, chunks_of, count_chunks, is_traced, rainflow
from jaxrel.loads.ranges import TINY, Cycles, RangeModel
from jaxrel.loads.record_classes import CELL_WIDTH, CLASSES, MOST_CLASSES, condensed, detail_of, matrix_of, pooled


class RecordRanges(RangeModel):
    """The rainflow cycles of `series`, which recur in every `duration` of the model's time.

    `series`, `gate` and `residue` are those of `rainflow`, whose result may stand for all three. `stress_per_unit`
    turns the record into stress: for microstrain it is Young's modulus over a million. The cycles are kept as at most
    so many `classes`, with their mean stresses, that grow a crack as the record does under a smooth law. A threshold
    or a knee reads the `detail`, in classes 1 % wide, and an S-N curve a `matrix` of ranges and means.
    """

    ranges: Column
    means: Annotated[Any, Quantity(dimensions=1)]
    counts: Column
    matrix: Annotated[Any, Quantity(dimensions=2)]
    detail: Annotated[Any, Quantity(dimensions=2)]
    duration: Positive
    stress_per_unit: Positive

    def __init__(
        self,
        series: Any,
        *,
        duration: Any,
        gate: Any = 0.0,
        residue: Residue = "half",
        stress_per_unit: Any = 1.0,
        classes: int = CLASSES,
        bias: Any = 1.0,
        start: Any = None,
        end: Any = None,
    ) -> None:
        if type(classes) is not int or not 4 <= classes <= MOST_CLASSES:
            raise ModelError(f"must be a whole number from 4 to {MOST_CLASSES}.", "classes", "RecordRanges")
        if isinstance(series, Rainflow):
            if is_traced(gate) or gate != 0 or residue != "half":
                raise ModelError("is counted already. Give gate and residue to rainflow.", "series", "RecordRanges")
            if jnp.ndim(series.counts) != 1 or not (is_traced(*series) or series.converged):
                raise ModelError("must be the count of one finite series.", "series", "RecordRanges")
            cycles = series
        elif is_traced(series, gate):
            cycles = rainflow(series, gate=gate, residue=residue)
        else:
            cycles = pooled(count_chunks(chunks_of(series), gate=gate, residue=residue))
        self.ranges, self.means, self.counts = condensed(cycles, classes) if len(cycles.counts) else cycles
        if not len(self.counts):
            raise ModelError("holds no cycles, or none as large as the gate.", "series", "RecordRanges")
        self.matrix, self.detail = matrix_of(cycles), detail_of(cycles)
        self.duration, self.stress_per_unit, self.bias = duration, stress_per_unit, bias
        self.start, self.end = start, end

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule("counts", self.counts.sum(axis=-1) > 0, "must hold some cycles")

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        scale = maximum(self.stress_per_unit, TINY)
        rates = jnp.where(self.duration > 0, self.counts / maximum(self.duration, TINY), 0)
        return scale * self.ranges, scale * self.means, rates

    def in_detail(self) -> tuple[Scalar, Cycles] | None:
        if not keeps(self, RecordRanges, "cycles"):
            return None
        ranges, means, counts = self.detail
        rates = jnp.where(self.duration > 0, counts / maximum(self.duration, TINY), 0)
        return maximum(self.stress_per_unit, TINY), (ranges, means, rates)

    def cells(self) -> tuple[Cycles, float]:
        scale, (ranges, means, counts) = maximum(self.stress_per_unit, TINY), self.matrix
        return (scale * ranges, scale * means, counts / maximum(self.duration, TINY)), CELL_WIDTH
