"""Rainflow counting by ASTM E1049: the closed cycles in a series of stress or strain.

This module checks the input and gathers the result, and `rainflow_counter` does the counting. JAX is imported only for
a series that is being traced.
"""

import html
import sys
from collections.abc import Iterable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxrel.core.errors import ModelError, one_of
from jaxrel.loads.rainflow_counter import BLOCK, cycle_ends
from jaxrel.loads.rainflow_tally import Tally

Residue = Literal["half", "repeat"]


def is_traced(*values: Any) -> bool:
    jax = sys.modules.get("jax")
    return jax is not None and any(isinstance(value, jax.core.Tracer) for value in values)


class Rainflow(NamedTuple):
    """The cycles that `rainflow` has counted, with an entry for each. They are not in the order of time.

    Attributes:
        ranges: From peak to trough, in the unit of the series.
        means: The mean of the peak and the trough.
        counts: 1 for a whole cycle, 0.5 for a half cycle, and 0 for padding under `jit` or `vmap`.
        converged: False where a traced series was not finite.
    """

    ranges: Any
    means: Any
    counts: Any

    @property
    def converged(self) -> Any:
        """False where a traced series was not finite."""
        return (self.counts >= 0).all(axis=-1)

    def tally(self) -> Tally:
        """The cycles as a histogram of their ranges, for printing."""
        return Tally().add(np.asarray(self.ranges), np.asarray(self.counts))

    def __repr__(self) -> str:
        if is_traced(*self) or np.ndim(self.counts) != 1 or not self.converged:
            return f"Rainflow(ranges={self.ranges!r}, means={self.means!r}, counts={self.counts!r})"
        return f"Rainflow\n{self.tally().text(10)}"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _as_series(series: Any) -> np.ndarray:
    try:
        values = np.asarray(series)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "fiu":
        raise ModelError("must be an array of numbers, with none missing.", "series")
    require_one_series(values.shape)
    if np.ma.is_masked(series):
        return np.where(series.mask, np.nan, values)
    return values


def require_one_series(shape: tuple[int, ...]) -> None:
    if len(shape) != 1:
        raise ModelError(f"must have one dimension, but has shape {shape}. Use jax.vmap for a batch.", "series")


def finite_blocks(chunks: Iterable[Any]) -> Iterator[np.ndarray]:
    """The samples as blocks of floats. A `ModelError` gives the index of the first that is not finite."""
    seen = 0
    for chunk in map(_as_series, chunks):
        for start in range(0, len(chunk), BLOCK):
            block = chunk[start : start + BLOCK].astype(float, copy=False)
            if not np.isfinite(block).all():
                at = int(np.argmin(np.isfinite(block)))
                found = "NaN" if np.isnan(block[at]) else "infinite"
                raise ModelError(
                    f"the sample at index {seen + at} is {found}. Fill the gap, or count each side of it.", "series"
                )
            seen += len(block)
            yield block


def least_range(gate: Any) -> float:
    """The smallest range that is kept. The margin keeps 0.3 − 0.1, which rounds down, at a gate of 0.2."""
    value = np.asarray(gate)
    if value.shape or value.dtype.kind not in "fiu" or not 0 <= value < np.inf:
        raise ModelError(f"must be a finite number that is not negative, but is {gate!r}.", "gate")
    return max(float(value) * (1 - 1e-12), sys.float_info.min)


def repeats(residue: str) -> bool:
    """Whether the option `residue` asks to close the residue by repeating the series."""
    return one_of("residue", residue, ("half", "repeat")) == "repeat"


def count_chunks(chunks: Iterable[Any], *, gate: Any = 0.0, residue: Residue = "half") -> Iterator[Rainflow]:
    """The cycles of a series that comes in `chunks`, a few thousand at a time. Only the open cycles stay in memory."""
    least = least_range(gate)
    for (first,), (second,), count in cycle_ends(finite_blocks(chunks), repeat=repeats(residue)):
        ranges, means = np.abs(second - first), (first + second) * 0.5
        if len(ranges) and ranges.min() < least:
            kept = np.flatnonzero(ranges >= least)
            ranges, means = ranges.take(kept), means.take(kept)
        yield Rainflow(ranges, means, np.broadcast_to(count, len(ranges)))


def joined(parts: Iterable[Rainflow]) -> Rainflow:
    return Rainflow(*map(np.concatenate, zip(np.zeros((3, 0)), *parts, strict=True)))


def chunks_of(series: Any) -> Iterable[Any]:
    return series if isinstance(series, Iterator) else [series]


def rainflow(series: Any, *, gate: Any = 0.0, residue: Residue = "half") -> Rainflow:
    """Count the cycles in a series by the rainflow method, with no binning.

    The ranges and the means are differentiable in the series. Under `jit` or `vmap`, n samples give n − 1 entries,
    padded with zeros, and a series that is not finite gives NaN throughout.

    Args:
        series: An array of stress or strain in any unit, or an iterator of arrays that follow one another.
        gate: Cycles with a smaller range are left out, in the unit of the series. By default 0.
        residue: What becomes of the ranges that never close. With `"half"`, the default, they count as half cycles.
            With `"repeat"` they close as they would if the series came again and again.

    Returns:
        The range, the mean and the count of each cycle.

    Raises:
        ModelError: If the series has more than one dimension, or a sample that is missing or infinite.

    Source:
        ASTM E1049, Standard Practices for Cycle Counting in Fatigue Analysis.

    Example:
        ```python
        import jaxrel as rel

        cycles = rel.rainflow([-2, 1, -3, 5, -1, 3, -4, 4, -2])
        print(cycles.counts.sum(), cycles.ranges.max())  # 4.0 9.0
        ```
    """
    if is_traced(series, gate) or (isinstance(series, list | tuple) and is_traced(*series)):
        from jaxrel.loads.rainflow_traced import traced_rainflow

        return traced_rainflow(series, gate, repeats(residue))
    return joined(count_chunks(chunks_of(series), gate=gate, residue=residue))
