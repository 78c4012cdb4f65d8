"""Any number of counted cycles as a few classes that do the same damage.

They are the nodes and weights of the Gauss rule for the distribution of the ranges (Golub and Welsch 1969), which keeps
Σ n range^m for every whole m up to twice their number. The largest range is a class of its own, since it alone decides
whether a crack grows at all. A sum with a step in it needs narrow classes instead, and those are here too.
"""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxrel.loads.rainflow import Rainflow, is_traced

CLASSES, MOST_CLASSES = 24, 100  # by default, and at most
# The matrix has rows of this width in ln range, down to e^−6 of the largest, and columns of one width in the mean.
CELL_WIDTH, _ROWS, _COLUMNS = 0.04, 150, 16
_DETAIL_WIDTH, _DETAIL_ROWS = 0.01, 1200  # the narrow classes reach down to e^−12 of the largest range
_LARGEST_APART = 16  # cycles that each keep a class, since near a threshold they alone grow the crack
_SMALLEST_SHARE = 1e-9  # of the largest range: it keeps the logarithm of an empty entry finite
_LEVEL_BITS, _LEVELS_PER_UNIT = 7, 8  # pooled cycles share one of 128 levels of asinh(mean / range)
_DROPPED_BITS = 42  # of a float's 52, which leaves cells at most 0.1 % wide
_SPENT = 1e-14  # a squared Lanczos step this small means that every distinct range has its node


def pooled(parts: Iterable[Rainflow]) -> Rainflow:
    """Cycles of nearly equal range and like mean as one, keeping Σ n and Σ n range³. Memory stays bounded."""
    cells, sums = np.zeros(0, np.int64), np.zeros((3, 0))
    for part in parts:
        ranges, means, counts = (np.asarray(values, float) for values in part)
        ranges, means, counts = (values[(ranges > 0) & (counts > 0)] for values in (ranges, means, counts))
        middle = 1 << (_LEVEL_BITS - 1)
        levels = np.clip(np.round(_LEVELS_PER_UNIT * np.arcsinh(means / ranges)), 1 - middle, middle - 1)
        # The leading bits of a positive float rise with its logarithm, so they number the cells of the range.
        keys = (ranges.view(np.int64) >> _DROPPED_BITS << _LEVEL_BITS) + levels.astype(np.int64) + middle
        cubes = counts * ranges * ranges * ranges
        cells, places = np.unique(np.concatenate([cells, keys]), return_inverse=True)
        sums = np.array(
            [np.bincount(places, row, len(cells)) for row in np.hstack([sums, [counts, cubes, cubes * means]])]
        )
    counts, cubes, moments = sums[:, sums[1] > 0]
    return Rainflow(np.cbrt(cubes / counts), moments / cubes, counts)


def _row_of(xp: Any, ranges: Any, width: float, count: int) -> Any:
    """The class of each range, among `count` classes of this `width` in ln range, from the largest down."""
    return xp.minimum(-xp.log(xp.maximum(ranges / ranges.max(), _SMALLEST_SHARE)) / width, count - 1).astype(int)


def matrix_of(cycles: Rainflow) -> Any:
    """Rows of ranges, means and counts, in cells of `CELL_WIDTH` in ln range by a sixteenth of the span of the means.

    A sum that has a step in it, or that depends on the mean, needs these in place of a few classes.
    """
    xp: Any = jnp if is_traced(*cycles) else np
    ranges, means, _ = cycles
    lowest, highest = means.min(), means.max()
    columns = xp.minimum(_COLUMNS * (means - lowest) / xp.maximum(highest - lowest, 1e-300), _COLUMNS - 1).astype(int)
    return _merged(xp, cycles, _COLUMNS * _row_of(xp, ranges, CELL_WIDTH, _ROWS) + columns, _COLUMNS * _ROWS)


def detail_of(cycles: Rainflow) -> Any:
    """Rows of ranges, means and counts: the few largest cycles one by one, and the others in classes 1 % wide."""
    xp: Any = jnp if is_traced(*cycles) else np
    ranges = cycles.ranges * (cycles.counts > 0)
    rows = _row_of(xp, ranges, _DETAIL_WIDTH, _DETAIL_ROWS)
    ranks = xp.argsort(xp.argsort(-ranges))
    places = xp.where(ranks < _LARGEST_APART, ranks, _LARGEST_APART + rows)
    return _merged(xp, cycles, places, _LARGEST_APART + _DETAIL_ROWS)


def _merged(xp: Any, cycles: Rainflow, places: Any, size: int) -> Any:
    """The cycles in each place as one, keeping Σ n and Σ n range³. Empty places stay only if the cycles are traced."""
    ranges, means, counts = cycles
    cubes, length = counts * ranges**3, {"minlength" if xp is np else "length": size}
    total, damage, moment = (xp.bincount(places, terms, **length) for terms in (counts, cubes, cubes * means))
    used = damage > 0
    damage = xp.where(used, damage, 1)
    matrix = xp.stack([xp.cbrt(damage / xp.where(used, total, 1)), moment / damage, total]) * used
    return matrix[:, used] if xp is np else matrix


def _gauss_rule(xp: Any, x: Any, weights: Any, size: int) -> tuple[Any, Any]:
    """Nodes and weights for points `x` in [0, 1], from the tridiagonal matrix that Lanczos' iteration builds.

    Where there are too few distinct points, the spare nodes are negative.
    """
    total = weights.sum()
    has_more = total > 0
    basis = xp.zeros((size, len(x)))
    vector = xp.where(weights > 0, xp.sqrt(xp.where(weights > 0, weights, 1) / xp.where(has_more, total, 1)), 0)
    diagonal, off_diagonal = [], []
    for step in range(size):
        basis = basis + (np.arange(size) == step)[:, None] * vector
        diagonal.append(xp.where(has_more, vector @ (x * vector), -1.0 - step))  # distinct, for the derivative's sake
        vector = x * vector
        for _ in range(2):  # once is not enough to keep the basis orthogonal
            vector = vector - (basis @ vector) @ basis
        square = vector @ vector
        has_more = square > _SPENT * diagonal[-1] ** 2
        length = xp.sqrt(xp.where(has_more, square, 1))
        off_diagonal.append(has_more * length)
        vector = has_more * vector / length
    off = xp.diag(xp.stack(off_diagonal[:-1]), 1)
    nodes, vectors = xp.linalg.eigh(xp.diag(xp.stack(diagonal)) + off + off.T)
    return nodes, total * vectors[0] ** 2


def condensed(cycles: Rainflow, size: int = CLASSES) -> Rainflow:
    """At most `size` classes, ascending. Traced cycles give exactly `size`, of which some may be empty.

    The mean of a class is that of the cycles nearest to it in range, weighted by their damage for m = 3.
    """
    xp: Any = jnp if is_traced(*cycles) else np
    ranges, means, counts = cycles if xp is jnp else pooled([cycles])
    if xp is np and len(ranges) <= size:
        return Rainflow(ranges, means, counts)
    largest = ranges.max()
    x = ranges / largest
    on_top = x > 1 - 1e-12
    nodes, weights = _gauss_rule(xp, x, counts * ~on_top, size - 1)
    nodes, weights = xp.append(nodes, 1.0), xp.append(weights * (nodes > 0), (counts * on_top).sum())
    nearest = xp.searchsorted((nodes[1:] + nodes[:-1]) / 2, x) == np.arange(size)[:, None]
    damage = counts * x**3
    shares = nearest @ damage
    # A class that is nearest to no cycle takes the mean of them all.
    overall = damage @ means / damage.sum()
    centres = xp.where(shares > 0, nearest @ (damage * means) / xp.where(shares > 0, shares, 1), overall)
    found = Rainflow(largest * nodes * (nodes > 0), centres, weights)
    return found if xp is jnp else Rainflow(*(values[weights > 0] for values in found))
