"""A mixture of isotropic normal densities in standard normal space, from which importance samples are drawn."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxrel.core.arrays import Array, is_on_host, xp
from jaxrel.probability import normal
from jaxrel.reliability.lines import reflect
from jaxrel.reliability.search import dot, unit_and_length

_WIDE_SHARE = 0.25  # of the samples, which bound the weights where the limit state bends toward the origin


def pick(shares: Array, uniform: Array) -> Array:
    """The part of a mixture that each uniform number falls in."""
    ends = xp.cumsum(shares)
    return xp.sum(uniform * ends[-1] > ends[:-1, None], axis=0)


def log_sum(logs: Array) -> Array:
    """ln Σ exp, along the first axis."""
    top = xp.max(logs, axis=0)
    return top + xp.log(xp.sum(xp.exp(logs - top), axis=0))


class Mixture(NamedTuple):
    """A row for each part: its mean, its standard deviation in every direction, and its share of the samples."""

    centres: Array
    spreads: Array
    shares: Array

    def place(self, z: Array) -> Array:
        """Turn standard normal points, with one more coordinate to choose the part, into points of the mixture."""
        ends = xp.cumsum(self.shares)
        part = xp.sum(z[:, 0] > normal.score(ends[:-1] / ends[-1])[:, None], axis=0)
        # Sobol points are most even along an axis, so one axis is turned to where the margin changes.
        turned = reflect(z[:, 1:], unit_and_length(self.centres)[0][part])
        return self.centres[part] + self.spreads[part, None] * turned

    def log_ratios(self, u: Array) -> Array:
        """ln of each part's density over the standard normal one, with a row for each part."""
        squared, spreads = dot(u, u), self.spreads[:, None]
        distances = squared - 2 * self.centres @ u.T + dot(self.centres, self.centres)[:, None]
        return xp.log(self.shares)[:, None] - u.shape[1] * xp.log(spreads) + (squared - distances / spreads**2) / 2

    def log_weights(self, u: Array) -> Array:
        """ln of the importance weight at each point: the standard normal density over the mixture's."""
        return -log_sum(self.log_ratios(u))

    def blend(self, other: "Mixture", share: Any) -> "Mixture":
        """With this `share` of the samples given to the `other` mixture."""
        centres, spreads = (xp.concatenate(pair) for pair in zip(self[:2], other[:2], strict=True))
        return Mixture(centres, spreads, xp.concatenate([(1 - share) * self.shares, share * other.shares]))

    def guarded(self, share: Any = _WIDE_SHARE) -> "Mixture":
        """With a wider copy of each part: a defensive mixture. The copy is less wide in many dimensions, where width
        soon spoils the weights.
        """
        wider = xp.maximum(self.spreads, 1) * math.sqrt(1 + 3 / math.sqrt(self.centres.shape[1]))
        return self.blend(self._replace(spreads=wider), share)


def in_use(parts: Any, multiple: int = 1) -> Any:
    """On the host, drop the rows that have no share, but for padding to a `multiple`. The samples stay the same."""
    if not is_on_host():
        return parts
    kept = np.argsort(parts.shares <= 0, stable=True)[: multiple * max(1, -(-np.sum(parts.shares > 0) // multiple))]
    return type(parts)(*(leaf[kept] for leaf in parts))
