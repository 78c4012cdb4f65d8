"""The population of flaws as a quadrature on a fragility curve; and the probability of failing in one period."""

from typing import NamedTuple

import numpy as np

from jaxrel.assessment.fragility.curve import ORDER, Flaws, Outcome
from jaxrel.core.arrays import Array, xp
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.quadrature import on_panels
from jaxrel.probability import normal

_ORDER = 6  # more than the curve's own, since the probability is not a polynomial where β is
_BULK = np.array(
    [-6.0, -4.0, -2.0, 0.0, 2.0, 4.0, 6.0]
)  # so that no interval is wide where the normal density is large
_FEWEST_SURVIVORS = 1e-12  # under this share they are not resolved, and their risk is given its bound, 1
_SHORTEST_WINDOW = 5e-4  # of the time


def population(edges: Array, cuts: Array | None = None) -> Flaws:
    """All the flaws, by their normal scores, on the intervals between `edges`, which are split further at `cuts`."""
    parts = [clip(part, edges[..., :1] + 1e-9, edges[..., -1:] - 1e-9) for part in (_BULK, cuts) if part is not None]
    batch = parts[-1].shape[:-1]
    edges = xp.sort(xp.concatenate([xp.broadcast_to(x, batch + x.shape[-1:]) for x in (edges, *parts)], axis=-1))
    positions, weights = on_panels(edges, _ORDER)
    return Flaws(positions, weights * xp.exp(normal.log_density(positions)))


def alike(edges: Array) -> Flaws:
    """The nodes of a known flaw, each of which is as good as any other."""
    positions = on_panels(edges, ORDER)[0]
    return Flaws(positions, xp.ones(positions.shape))


class Window(NamedTuple):
    """The span before a time over which the probability for one period is measured."""

    start: Array
    is_first: Array  # the first period includes failure at the start
    periods: Array  # in the span


def window_before(time: Array, period: Array) -> Window:
    """The window for the period before a time. It holds several where a difference would lose one."""
    is_first, periods = time <= period * (1 + 1e-12), maximum(1, xp.floor(_SHORTEST_WINDOW * time / period))
    return Window(xp.where(is_first, time, time - periods * period), is_first, periods)


def in_period(now: Outcome, before: Outcome, window: Window) -> Array:
    """The probability of failing in a period, given survival to its start. Noise can make it negative."""
    rise = xp.where(now.pf < 0.5, now.pf - before.pf, before.survival - now.survival)
    hazard = minimum(rise / maximum(before.survival, _FEWEST_SURVIVORS), 1 - 1e-15)
    hazard = xp.where(before.survival > _FEWEST_SURVIVORS, -xp.expm1(xp.log1p(-hazard) / window.periods), 1.0)
    return xp.where(window.is_first, now.pf, hazard)
