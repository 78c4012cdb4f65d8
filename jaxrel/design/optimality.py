"""The derivative of an optimum with respect to whatever its problem depends on, from the conditions that define it.

The least cost, and a design that its constraints pin down, follow from exact first derivatives. Otherwise the
curvature of the Lagrangian matters too. That comes from exact gradients a short way to each side, so that no analysis
needs a second derivative; if the two sides disagree, or the optimum is not unique, the derivative is NaN.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.arrays import is_on_host
from jaxrel.core.derivatives import nan_unless, refuse_derivative, split_moving, undefined
from jaxrel.design.descent import Descent, resolution
from jaxrel.design.problem import Programs, values_at
from jaxrel.design.space import Box
from jaxrel.reliability.drive import last_step

_STEP = 1e-4  # relative to each variable


class Solution(NamedTuple):
    x: Array
    values: Array
    multipliers: Array


def _solution(end: Descent) -> Solution:
    return Solution(end.point.x, end.point.values, end.plan.multipliers)


@eqx.filter_custom_jvp
def _follow(problem: tuple[Programs, Box], end: Descent) -> Solution:
    return _solution(end)


def _combined(rates: list[Array], changes: list[Array]) -> Any:
    return sum(jnp.tensordot(rate, change, change.ndim) for rate, change in zip(rates, changes, strict=True))


def _undefined_unless(ok: Array, changes: Any, causes: list[Array]) -> Any:
    """Linear in `changes` and `causes`, as a rule of differentiation must be."""
    total = sum(jnp.sum(cause) for cause in causes)

    def mark(change: Array) -> Array:
        spoilt = jax.jvp(lambda total: undefined(jnp.zeros(change.shape), total), (jnp.zeros(()),), (total,))[1]
        return jnp.where(ok, change, spoilt)

    return jax.tree.map(mark, changes)


@_follow.def_jvp
def _(primals: Any, tangents: Any) -> tuple[Solution, Solution]:
    problem, end = primals
    problem = refuse_derivative(problem, "An optimum has first derivatives only.")
    moving, changes, rebuild = split_moving(problem, tangents[0])
    (x, _, slopes, _), plan = end.point, end.plan
    size, held, active = len(x), plan.side != 0, plan.multipliers > 0
    mix, scale = jnp.append(1.0, -plan.multipliers), resolution(x, end.span)
    # A variable that ends at zero has no size of its own.
    scale = jnp.where(jnp.abs(x) < scale, end.span, scale)

    def bounds(moving: list[Array]) -> Array:
        box = rebuild(moving)[1]
        return jnp.where(held, jnp.where(plan.side < 0, box.low, box.high), 0)

    def at(x: Array) -> tuple[Array, list[Array]]:
        def values(x: Array, moving: list[Array]) -> Array:
            return values_at(rebuild(moving)[0], x)

        by_x, by_moving = jax.jacrev(values, argnums=(0, 1))(x, moving)
        return mix @ by_x * scale / plan.units[0], by_moving

    shifts = jnp.diag(jnp.where(held, 0, _STEP * scale))
    gradients, effects = jax.lax.map(at, x + jnp.concatenate([jnp.zeros((1, size)), shifts, -shifts]))
    direct = _combined([effect[0] for effect in effects], changes)
    crossed = [jnp.tensordot(effect[1 : size + 1] - effect[size + 1 :], mix, (1, 0)) for effect in effects]
    tilt = _combined(crossed, changes) / (2 * _STEP * plan.units[0])
    pushed = jax.jvp(bounds, (moving,), (changes,))[1]

    above, below = (gradients[1 : size + 1] - gradients[0]) / _STEP, (gradients[0] - gradients[size + 1 :]) / _STEP
    curvature = (above + below) / 2
    rows = jnp.where(active[:, None], slopes[1:] * scale / plan.units[1:, None], 0)
    matrix = jnp.block(
        [
            [jnp.where(held[:, None], jnp.eye(size), curvature), jnp.where(held[:, None], 0, -rows.T)],
            [rows, jnp.diag(1.0 * ~active)],
        ]
    )
    balance = jnp.max(jnp.abs(matrix), axis=1)
    regular = jnp.linalg.cond(matrix / balance[:, None]) < 1e9
    inverse = jnp.where(regular, jnp.linalg.inv(matrix), 0)
    answer = inverse @ jnp.concatenate(
        [jnp.where(held, pushed / scale, -tilt), jnp.where(active, -direct[1:] / plan.units[1:], 0)]
    )
    # The share by which the disagreement of the two sides would change the answer.
    doubt = inverse[:, :size] @ jnp.where(held[:, None] | held, 0, above - below)
    sure = regular & (jnp.max(jnp.abs(doubt[:size])) < 0.05)

    move = answer[:size] * scale
    values = direct[1:] + slopes[1:] @ move
    cost = mix @ (direct + slopes @ pushed)
    multipliers = answer[size:] * plan.units[0] / plan.units[1:]
    causes = [direct, tilt, pushed]
    move, values = _undefined_unless(sure, (move, values), causes)
    multipliers = _undefined_unless(sure & (jnp.max(jnp.abs(doubt)) < 0.05), multipliers, causes)
    # Where more constraints meet than are needed, the multipliers are not unique and the cost has a corner.
    independent = jnp.linalg.matrix_rank(jnp.where(held, 0, rows), rtol=1e-8) == jnp.sum(active)
    cost = _undefined_unless(independent, cost, causes)
    return _follow(problem, end), Solution(move, jnp.append(cost, values), multipliers)


@last_step
def follow_optimum(programs: Programs, box: Box, end: Descent, solved: Array) -> Solution:
    """The end of a descent, with its first derivatives; or NaN if it is not an optimum."""
    return nan_unless(solved, _solution(end) if is_on_host() else _follow((programs, box), end))
