"""Stress ranges from the rainflow count of a measured record, condensed into a few classes that do the same damage."""

from collections.abc import Iterator
from typing import Annotated, Any

import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Column, Positive, Quantity, Scalar, keeps
from jaxrel.loads.rainflow import Rainflow, Residue, chunks_of, count_chunks, is_traced, rainflow
from jaxrel.loads.ranges import TINY, Cycles, RangeModel, per_duration
from jaxrel.loads.record_classes import CELL_WIDTH, CLASSES, MOST_CLASSES, condensed, detail_of, matrix_of, pooled


class RecordRanges(RangeModel):
    """The rainflow cycles of a measured record, which recur in every `duration` of the model's time.

    Args:
        series: The record: an array, an iterator of arrays that follow one another, or a result of `rainflow`.
        duration: The time that the record stands for, in the model's unit.
        gate: Cycles with a smaller range are left out, in the record's unit. By default 0.
        residue: `"half"`, the default, or `"repeat"`, as in `rainflow`.
        stress_per_unit: The stress for each unit of the record: for microstrain, Young's modulus over a million. By
            default 1.
        classes: The most classes that the cycles are condensed into, from 4 to 100. By default 24.
        bias: A factor on every stress, for the uncertainty of the load model. It may be a distribution. By default 1.
        start: When the load begins to act, in the model's unit of time. By default at zero.
        end: When it stops. By default never.

    Attributes:
        ranges: The range of each class, in the record's unit. The classes grow a crack as the record does under a
            smooth law.
        means: The mean of each class.
        counts: The cycles in each class.
        matrix: Rows of ranges, means and counts in cells of range and mean, which an S-N curve reads.
        detail: The same rows in classes that are 1 % wide, which a threshold or a knee reads.

    Raises:
        ModelError: If the record is not finite, or holds no cycle as large as the gate.

    Source:
        Counting is by ASTM E1049. The classes are the Gauss rule of the ranges (Golub and Welsch 1969).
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
        rates = per_duration(self.counts, self.duration)
        return scale * self.ranges, scale * self.means, rates

    def in_detail(self) -> tuple[Scalar, Cycles] | None:
        if not keeps(self, RecordRanges, "cycles"):
            return None
        ranges, means, counts = self.detail
        rates = per_duration(counts, self.duration)
        return maximum(self.stress_per_unit, TINY), (ranges, means, rates)

    def cells(self) -> tuple[Cycles, float]:
        scale, (ranges, means, counts) = maximum(self.stress_per_unit, TINY), self.matrix
        return (scale * ranges, scale * means, counts / maximum(self.duration, TINY)), CELL_WIDTH
