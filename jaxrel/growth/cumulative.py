"""Cumulative moments of any number of stress ranges, from which a sum over them is a few look-ups.

Between two ranges, Σ n c (k s)^m is c k^m times a difference of the cumulative moment Σ n s^m. The moments are kept on
an even grid in ln s, so that a look-up needs no search. They are smooth at the scale of that grid, and so is a life.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.extrema import clip

_SPACING, _CELLS = 0.02, 640  # in ln s, down to a 300,000th of the largest range. Smaller ones count as that size
_MARGIN = 4  # empty cells at each end, so that the moments level off


def _position(log_ranges: Array) -> Array:
    """The place of each range on the grid, in cells."""
    return log_ranges / _SPACING + (_CELLS - 1 - _MARGIN)


def _cell(position: Array) -> tuple[Array, Array]:
    """The cell that holds each position, and how far through it that is."""
    cell = jnp.floor(jax.lax.stop_gradient(position))
    return cell.astype(jnp.int32), position - cell


class Cumulative(NamedTuple):
    """Several cumulative sums over the same ranges, which are given as ln(range / the largest)."""

    parabolas: Array  # for each sum and each cell, the coefficients of a quadratic B-spline

    @classmethod
    def of(cls, log_ranges: Array, terms: Array) -> "Cumulative":
        """`terms` has a row for each sum. Sums run up from the smallest range, or rounding would lose a steep power."""
        cell, part = _cell(clip(_position(log_ranges), _MARGIN, _CELLS - 1 - _MARGIN))
        # Sharing a term between two cells, and then the spline, spread it with a variance of a third of a cell. That
        # would bias a steep tail by a per cent, so a sixth of the second difference is taken off.
        shares = jnp.stack([part - 1, 8 - 9 * part, 9 * part - 1, -part]) / 6
        cells = cell + np.arange(-1, 3, dtype=np.int32)[:, None]
        steps = jnp.zeros((len(terms), _CELLS + 1)).at[:, cells].add(terms[:, None] * shares)
        first, second = steps[:, :-1], steps[:, 1:]
        return cls(jnp.stack([jnp.cumsum(first, axis=1) - first / 2, first, (second - first) / 2], axis=-1))

    def below(self, log_ranges: Array) -> Array:
        """Each sum over the ranges that lie under each entry in its own row of `log_ranges`."""
        cell, part = _cell(clip(_position(log_ranges), 0, _CELLS - 1))
        a, b, c = jnp.unstack(self.parabolas[np.arange(len(self.parabolas))[:, None], cell], axis=-1)
        return a + part * (b + part * c)
