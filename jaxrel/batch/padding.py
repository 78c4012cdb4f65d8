"""Histograms and records of different lengths, padded with empty classes so that one compiled program serves them all.

Each is rounded up to a power of two, whatever the lengths of the others, so that no row's result depends on another.
"""

from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxrel.loads.discrete import HistogramRanges
from jaxrel.loads.record import RecordRanges

_LEAST = 64  # classes, which covers most histograms with one length


def _longer(values: Any, *, is_count: bool = False) -> np.ndarray:
    """The last class again and again, with no cycles in it."""
    length = np.shape(values)[-1]
    widths = [(0, 0)] * (np.ndim(values) - 1) + [(0, max(_LEAST, 1 << (length - 1).bit_length()) - length)]
    return np.pad(values, widths) if is_count else np.pad(values, widths, "edge")


def _padded(part: Any) -> Any:
    if type(part) is HistogramRanges:
        others = {name: getattr(part, name) for name in ("duration", "mean", "bias", "start", "end")}
        others["means"] = None if part.means is None else _longer(part.means)
        return HistogramRanges(_longer(part.centres()), _longer(part.counts, is_count=True), **others)
    if type(part) is RecordRanges:
        cells = (np.concatenate([_longer(r[:2]), _longer(r[2:], is_count=True)]) for r in (part.matrix, part.detail))
        new = _longer(part.ranges), _longer(part.means), _longer(part.counts, is_count=True), *cells
        return eqx.tree_at(lambda part: (part.ranges, part.means, part.counts, part.matrix, part.detail), part, new)
    return part


def padded(component: Any) -> Any:
    return jax.tree.map(_padded, component, is_leaf=lambda part: isinstance(part, HistogramRanges | RecordRanges))
