"""Scalar roots by a safeguarded secant method, with implicit derivatives of any order.

Line sampling solves millions of roots on lines that may have none, or run into NaN. So this solver needs no bracket,
and reports both cases instead of failing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.arrays import is_on_host, while_loop, xp
from jaxrel.core.derivatives import frozen, push_forward
from jaxrel.core.extrema import clip

Equation = Callable[[Array, Any], Array]
_MOST_STEPS = 120  # a search that creeps is bisected at every third step, so this closes any bracket
_OUTCOME = "x", "found", "high_is_nan", "steps"  # what a search keeps once it is done, while others go on


class Root(NamedTuple):
    x: Array  # the root; or `high` if the function stays positive, and `low` if it never is
    found: Array
    undefined: Array  # the search ended against a NaN
    evaluations: Array
    slope: Array  # of the last secant, where a single search has found its root


class _State(NamedTuple):
    x: Array
    last_x: Array
    last_value: Array
    older_step: Array
    low: Array
    high: Array
    low_seen: Array
    high_seen: Array
    high_is_nan: Array
    done: Array
    found: Array
    steps: Array


def _advance(state: _State, value: Array, first_slope: Any, tolerance: Any) -> _State:
    """One step: the secant's where it can be trusted, and else a bisection, or a widening stride with no bracket."""
    x, first = state.x, state.steps == 0
    positive = value > 0  # a NaN counts as past the root
    low, high = xp.where(positive, x, state.low), xp.where(positive, state.high, x)
    low_seen, high_seen = state.low_seen | positive, state.high_seen | ~positive
    bracketed = low_seen & high_seen

    last_step = xp.abs(x - state.last_x)
    slope = xp.where(first, first_slope, (value - state.last_value) / (x - state.last_x))
    step = -value / slope
    downhill = (slope < 0) & xp.isfinite(slope) & xp.isfinite(step)
    # A secant through a distant point can be steep enough to fake convergence, so only a close one is trusted.
    settled = (value == 0) | (downhill & ~first & (xp.abs(step) < tolerance) & (last_step < 1e3 * tolerance))

    length = xp.maximum(xp.abs(step), tolerance)
    widest = xp.maximum(2.0, 4 * last_step)
    toward = xp.where(positive, 1.0, -1.0)
    secant = x + toward * length
    slow = (length > 0.5 * state.older_step) & (length > tolerance)
    # On a steep exponential the secant creeps, so a search that has gone on for long is pushed.
    late = xp.maximum(state.steps - 7, 0)
    inside = xp.where(downhill & ~slow & (late % 3 < 2) & (secant > low) & (secant < high), secant, (low + high) / 2)
    stride = xp.where(downhill, xp.minimum(xp.where(slow, xp.maximum(length, 2 * last_step), length), widest), widest)
    stride = xp.maximum(stride, 0.1 * late**2)
    onward = xp.where(bracketed, inside, clip(x + toward * stride, low, high))

    closed = high - low <= xp.where(bracketed, 1e-3 * tolerance, 0)
    return _State(
        x=xp.where(settled, x + xp.where(value == 0, 0, step), onward),
        last_x=x,
        last_value=value,
        older_step=xp.where(first, xp.inf, last_step),
        low=low,
        high=high,
        low_seen=low_seen,
        high_seen=high_seen,
        high_is_nan=xp.where(positive, state.high_is_nan, xp.isnan(value)) & ~settled,
        done=settled | closed,
        found=settled | (closed & bracketed),
        steps=state.steps + 1,
    )


def locate_root(
    function: Callable[[Array], Array],
    start: Any,
    low: Any,
    high: Any,
    *,
    slope: Any = -1.0,
    tolerance: Any = 1e-6,
    most_steps: int = _MOST_STEPS,
    frugal: bool = False,
) -> Root:
    """Where a falling function of a variable of order one crosses zero, with no derivative.

    The arguments broadcast to a batch of searches, for which `function` works entry by entry. `slope` is a guess for
    the first step. The last step is under `tolerance`, so the error is far smaller. A `frugal` search that has finished
    passes NaN, which a kernel skips. One that starts at NaN is idle from the first.
    """
    start, low, high, slope = (xp.asarray(value, float) for value in frozen((start, low, high, slope)))
    start = clip(start, low, high)
    zero, no = xp.zeros(start.shape), xp.zeros(start.shape, bool)

    def step(state: _State) -> _State:
        value = function(xp.where(state.done, xp.nan, state.x) if frugal else state.x)
        new = _advance(state, frozen(value), slope, tolerance)
        if not start.shape:
            return new
        kept = {name: xp.where(state.done, getattr(state, name), getattr(new, name)) for name in _OUTCOME}
        return new._replace(done=state.done | new.done, **kept)

    idle = xp.isnan(start) if frugal else no
    state = _State(start, start, zero, zero + xp.inf, low + zero, high + zero, no, no, no, idle, no, zero.astype(int))
    state = while_loop(lambda state: xp.any(~state.done & (state.steps < most_steps)), step, state)
    undefined = state.high_is_nan | ~state.done
    last_slope = zero if start.shape else state.last_value / (state.last_x - state.x)
    return Root(state.x, state.found & ~undefined, undefined, state.steps, last_slope)


@eqx.filter_custom_jvp
def _implicit(args: Any, *rest: Array, equation: Equation, continuous: bool) -> Array:
    return rest[0]


@_implicit.def_jvp
def _(primals: Any, tangents: Any, *, equation: Equation, continuous: bool) -> tuple[Array, Array]:
    args, x, found, fallback, at_jump = primals
    x = _implicit(*primals, equation=equation, continuous=continuous)
    at = jnp.where(found, x, fallback)
    value, slope = jax.jvp(lambda x: equation(x, args), (at,), (jnp.ones_like(at),))
    change = push_forward(lambda args: equation(at, args), args, tangents[0])
    # Where the function jumps across zero, the implicit function theorem does not hold.
    smooth = found & (jnp.abs(value) < 1e-3 * jnp.abs(slope))
    change *= jnp.where(smooth, -1 / jnp.where(smooth, slope, 1.0), jnp.where(found, at_jump, 0.0))
    if not continuous:
        change += jnp.where(found & ~smooth, jnp.nan, 0.0) * sum(map(jnp.sum, jax.tree.leaves(tangents[0])))
    return x, change


def follow_root(
    equation: Equation, args: Any, x: Array, found: Any = True, fallback: Any = 0.0, *, continuous: Any = False
) -> Array:
    """Give a known root of `equation(x, args)` its derivatives with respect to `args`.

    `equation` must not close over traced values. Where there is no root, it is evaluated at `fallback`. A root at a
    jump has a derivative of NaN, unless the equation is known to be `continuous`: then it only looks like a jump, in
    the rare place that is too steep to resolve, and is held still.
    """
    if is_on_host():
        return x
    rest = frozen((x, jnp.asarray(found), jnp.asarray(fallback, float), jnp.where(continuous, 0.0, jnp.nan)))
    return _implicit(args, *rest, equation=equation, continuous=continuous is not False)


def find_root(
    equation: Equation, args: Any, start: Any, low: Any, high: Any, *, continuous: bool = False, **options: Any
) -> Root:
    """`locate_root`, and then `follow_root`."""
    fixed = frozen(args)
    root = locate_root(lambda x: equation(x, fixed), start, low, high, **options)
    fallback = xp.clip(start, low, high)
    return root._replace(x=follow_root(equation, args, root.x, root.found, fallback, continuous=continuous))
