"""A histogram of counted ranges with round class edges, gathered in bounded memory before the largest is known."""

import math
from typing import NamedTuple, Self

import numpy as np

_CELLS = 100_000  # so that the narrowest of `MOST_BINS` classes still holds ten of them
MOST_BINS = 1000
_BAR = 30  # characters in the longest bar


class Classes(NamedTuple):
    """A class holds the ranges above its lower edge, up to its upper edge."""

    edges: np.ndarray
    counts: np.ndarray
    cubes: np.ndarray  # Σ n range³, which is in proportion to the damage for m = 3


def _cycles(count: float) -> str:
    return f"{count:,.1f}".removesuffix(".0")


class Tally:
    """Counts in fine cells whose width is a power of ten, so that cells merge exactly when a larger range comes."""

    def __init__(self) -> None:
        self.largest, self.halves = 0.0, 0
        self._power = -300
        self._sums = np.zeros((2, _CELLS))

    def add(self, ranges: np.ndarray, counts: np.ndarray) -> Self:
        """Add cycles, and widen the cells first if a range would not fit."""
        self.largest = max(self.largest, float(ranges.max(initial=0)))
        if self.largest == 0:
            return self
        self.halves += int(np.count_nonzero(counts == 0.5))
        power = max(self._power, math.ceil(math.log10(self.largest) - math.log10(_CELLS)))
        if power > self._power:
            merged = self._sums.reshape(2, -1, min(10 ** (power - self._power), _CELLS)).sum(axis=2)
            self._sums, self._power = np.pad(merged, ((0, 0), (0, _CELLS - merged.shape[1]))), power
        # The margin keeps a range of 0.1 + 0.2 in the class that ends at 0.3.
        cells = np.clip(np.ceil(ranges / 10.0**power - 1e-7) - 1, 0, _CELLS - 1).astype(int)
        for sums, weights in zip(self._sums, (counts, counts * ranges**3), strict=True):
            sums += np.bincount(cells, weights, _CELLS)
        return self

    def classes(self, most: int) -> Classes:
        """The narrowest classes of width 1, 2, 2.5 or 5 times a power of ten of which `most` hold every range."""
        used = int(np.flatnonzero(self._sums[0]).max(initial=-1)) + 1
        if not used:
            return Classes(np.zeros(1), np.zeros(0), np.zeros(0))
        widths = (step * 10**power for power in range(5) for step in (10, 20, 25, 50))
        width = next(width for width in widths if width * most >= used)
        counts, cubes = np.add.reduceat(self._sums[:, :used], np.arange(0, used, width), axis=1)
        return Classes(np.arange(len(counts) + 1) * width * 10.0**self._power, counts, cubes)

    def text(self, most: int) -> str:
        """A summary, and a table of at most `most` classes with a bar for each."""
        edges, counts, cubes = self.classes(most)
        if not len(counts):
            return "  no cycles"
        total = counts.sum()
        lines = [
            f"  cycles            {_cycles(total)} ({_cycles(total - self.halves / 2)} whole, {self.halves:,} half)",
            f"  largest range     {self.largest:.6g}",
            f"  equivalent range  {np.cbrt(cubes.sum() / total):.6g} (m = 3)",
            "",
        ]
        rows = [("range over", "up to", "cycles", "damage (m = 3)")] + [
            (f"{low:.6g}", f"{high:.6g}", _cycles(count), f"{100 * cube / (cubes.sum() or 1):.1f} %")
            for low, high, count, cube in zip(edges[:-1], edges[1:], counts, cubes, strict=True)
        ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        bars = ["", *("#" * math.ceil(_BAR * count / counts.max()) for count in counts)]
        lines += ["  ".join(["", *map(str.rjust, row, widths), bar]) for row, bar in zip(rows, bars, strict=True)]
        return "\n".join(line.rstrip() for line in lines)
