"""A fragility curve, P(failure by a time | flaw), and its average over some flaws.

The curve is held as its reliability index β, which is smooth, at the Gauss nodes of each interval of the flaw-size
grid.
"""

from typing import NamedTuple

import numpy as np

from jaxrel.core.arrays import Array, xp
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.quadrature import gauss_legendre
from jaxrel.probability import normal

ORDER = 4  # the Gauss nodes of an interval
NOTHING = 1e-290  # a probability under this is the floor of the search, and stands for zero
_TO_POWERS = np.linalg.inv(np.vander(2 * gauss_legendre(ORDER)[0] - 1))
_SWING = 1.5  # a cubic through nodes at the floor of the search may swing far below them all, so it is held at this


class Outcome(NamedTuple):
    """The chances of failing and of surviving. Each loses its digits when the other is small, so both are kept."""

    pf: Array
    survival: Array


class Flaws(NamedTuple):
    """Positions on a curve, in rows that each lie within one interval, and the probability of each."""

    positions: Array
    weights: Array

    @classmethod
    def at(cls, position: Array) -> "Flaws":
        """One flaw, for all the curves along a further axis."""
        return cls(position[..., None, None, None], xp.ones((1, 1)))


class Curve(NamedTuple):
    """β of P(failure | flaw), a cubic on each interval of the flaw-size grid. There are leading axes of curves."""

    edges: Array
    betas: Array  # one row an interval

    def _at(self, positions: Array) -> tuple[Array, Array, Array]:
        """β; the place within the interval, from −1 to 1; and for each row of positions, a mark at its interval."""
        intervals = xp.sum(frozen(positions.mean(axis=-1, keepdims=True) >= self.edges[..., None, 1:-1]), axis=-1)
        marks = 1.0 * (intervals[..., None] == np.arange(self.betas.shape[-2]))
        least = xp.take_along_axis(self.betas, xp.argmin(self.betas, axis=-1)[..., None], axis=-1)
        columns = self.edges[..., :-1, None], self.edges[..., 1:, None], least, self.betas @ _TO_POWERS.T
        table = marks @ xp.concatenate(columns, axis=-1)
        low, high, least, a, b, c, d = (table[..., i, None] for i in range(3 + ORDER))
        x = clip(2 * (positions - low) / xp.where(high - low > 1e-13, high - low, 1.0) - 1, -1.001, 1.001)
        return maximum(((a * x + b) * x + c) * x + d, least - _SWING), x, marks

    def outcome(self, flaws: Flaws) -> Outcome:
        """The weighted mean over the flaws. Where screening leaves none with any weight, both figures are 1."""
        beta, total = self._at(flaws.positions)[0], flaws.weights.sum(axis=(-2, -1))
        smaller = normal.cdf(xp.where(beta < 0, beta, -beta))
        parts = xp.where(beta < 0, 1 - smaller, smaller), xp.where(beta < 0, smaller, 1 - smaller)
        return Outcome(
            *((flaws.weights * part).sum(axis=(-2, -1)) / maximum(total, 1e-100) + (total <= 1e-100) for part in parts)
        )

    def slopes(self, flaws: Flaws) -> Array:
        """The derivative of the outcome's Pf with respect to each of `betas`."""
        beta, x, marks = self._at(flaws.positions)
        weights = flaws.weights / maximum(flaws.weights.sum(axis=(-2, -1), keepdims=True), 1e-100)
        terms = -weights * xp.exp(normal.log_density(beta))
        moments = xp.stack([(terms * power).sum(axis=-1) for power in (x * x * x, x * x, x, 1)], axis=-1)
        return xp.swapaxes(marks, -1, -2) @ moments @ _TO_POWERS


def log_of(probability: Array) -> Array:
    return xp.log(maximum(probability, NOTHING))


def tidy(probability: Array) -> Array:
    """Zero in place of the floor of the search, or of noise below it."""
    return xp.where(probability < NOTHING, 0.0, probability)
