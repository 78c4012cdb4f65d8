"""The quadratic programme that gives each step of the optimiser, by a primal-dual interior-point method.

It minimises g·p + ½ p·B·p + Σ price·max(0, −(c + A p)). A row is met whenever its multiplier is below its price, and
rows that contradict each other still give a step: the one that misses them least.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxrel.core.arrays import while_loop, xp

_MOST_STEPS = 150  # several times what a well-scaled problem takes
_GAP = 1e-14  # of duality, at which rounding stops any further gain


class Step(NamedTuple):
    move: Array
    multipliers: Array  # zero for a row that is not active
    missed: Array  # for each row


class _Iterate(NamedTuple):
    """All but `move` stay positive."""

    move: Array
    slack: Array
    shortfall: Array
    multiplier: Array
    headroom: Array  # the price less the multiplier

    @property
    def gap(self) -> Array:
        return xp.mean(self.slack * self.multiplier + self.shortfall * self.headroom) / 2


def _solve(matrix: Array, right: Array) -> Array:
    """Not finite where the matrix is singular, for which NumPy would raise."""
    try:
        return xp.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return right * np.nan


def solve_quadratic(curvature: Array, gradient: Array, rows: Array, values: Array, prices: Array) -> Step:
    """The problem must be scaled so that its gradient, its rows and its answer are of order one."""

    def improve(state: tuple[_Iterate, Array, Array]) -> tuple[_Iterate, Array, Array]:
        now, last_length, count = state
        aim = xp.where(last_length > 0.5, 0.1, 0.5) * now.gap
        weight = 1 / (now.slack / now.multiplier + now.shortfall / now.headroom)
        miss = aim / now.multiplier - aim / now.headroom - values - rows @ now.move
        right_side = rows.T @ (now.multiplier + weight * miss) - gradient - curvature @ now.move
        move = _solve(curvature + (rows.T * weight) @ rows, right_side)
        rise = weight * (miss - rows @ move)
        slack = (aim - now.slack * rise) / now.multiplier - now.slack
        shortfall = (aim + now.shortfall * rise) / now.headroom - now.shortfall
        change = _Iterate(move, slack, shortfall, rise, -rise)
        length = 1 / xp.maximum(1, xp.max(-xp.stack(change[1:]) / xp.stack(now[1:])) / 0.99)
        sound = xp.all(xp.isfinite(move))  # rounding can make the last systems singular
        new = _Iterate(*(xp.where(sound, old + length * step, old) for old, step in zip(now, change, strict=True)))
        return new, length, xp.where(sound, count + 1, _MOST_STEPS)

    begin = _Iterate(0 * gradient, xp.maximum(values, 0) + 1, xp.maximum(-values, 0) + 1, prices / 2, prices / 2)
    end, _, _ = while_loop(
        lambda state: (state[0].gap > _GAP) & (state[2] < _MOST_STEPS),
        improve,
        (begin, xp.zeros(()), xp.zeros((), int)),
    )
    return Step(end.move, xp.where(end.multiplier > end.slack, end.multiplier, 0), end.shortfall > end.headroom)
