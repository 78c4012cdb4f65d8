"""Telling a minimum from a saddle or a maximum, by a second descent from just beside it.

First derivatives cannot tell them apart, and a descent from a symmetric start never leaves its plane of symmetry: two
equal members in parallel end at the dearest design that just meets their target.
"""

import numpy as np
from jax import Array

from jaxrel.core.arrays import xp
from jaxrel.design.descent import Descent, is_usable, lagrangian_slope
from jaxrel.design.space import Box

_NUDGE = 0.05  # in spans
_FIRM = 1e-5  # the least multiplier that holds a design, in the units of a plan


def _held(end: Descent) -> Array:
    push = lagrangian_slope(end.point, end.plan.multipliers) * -end.plan.side
    return push * end.span > _FIRM * end.plan.units[0]


def has_freedom(end: Descent) -> Array:
    """Whether the design can move along its active constraints and bounds. If not, it is a minimum."""
    units, held = end.plan.units, _held(end)
    active = end.plan.multipliers * units[1:] > _FIRM * units[0]
    rows = xp.where(active[:, None] & ~held, end.point.slopes[1:] * end.span / units[1:, None], 0)
    rows = xp.where(xp.isfinite(rows), rows, 0)  # a descent whose analysis failed is asked too, and NumPy would raise
    return xp.linalg.eigvalsh(rows.T @ rows + xp.diag(1.0 * held))[0] < 1e-8


def nudged(end: Descent, box: Box) -> Array:
    x, count = end.point.x, len(end.span)
    shares = np.random.default_rng(0).uniform(0.4, 1, count) * (-1) ** np.arange(count)
    move = xp.where(_held(end), 0, _NUDGE * shares * end.span)
    return xp.where((x + move < box.low) | (x + move > box.high), x - move, x + move)


def has_returned(now: Descent, end: Descent) -> Array:
    return xp.all(xp.abs(now.point.x - end.point.x) < 0.01 * _NUDGE * end.span)


def is_cheaper(now: Descent, end: Descent) -> Array:
    """By more than noise, once each design has paid for the little by which it misses its constraints."""
    old, new = end.point.values, now.point.values
    prices = xp.maximum(end.plan.multipliers, now.plan.multipliers)
    saving = old[0] - end.plan.multipliers @ old[1:] - new[0] - prices @ xp.maximum(-new[1:], 0)
    noise = 1e-3 * xp.minimum(end.plan.units[0], now.plan.units[0]) + 1e-13 * xp.abs(old[0])
    return is_usable(now.point) & (saving > noise)
