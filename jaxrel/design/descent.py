"""One descent from one start, by sequential quadratic programming with a line search.

It needs first derivatives only. Each variable is measured against its own size, and the cost and each constraint
against their own gradients, so no choice of units changes the path.
"""

from typing import NamedTuple

from jaxrel.core.arrays import Array, choose, put, xp
from jaxrel.design.curvature import Memory, curvature_of, empty_memory, remember
from jaxrel.design.problem import Point
from jaxrel.design.quadratic import solve_quadratic
from jaxrel.design.space import Box

# A span is the size of a variable, and the quadratic model is posed in spans.
_PRICE = 1e5  # of missing a constraint there. It is far above any true multiplier, so one that can be met is
_REACH = 10.0  # the most spans that the model looks ahead, which keeps it well scaled
_LONGEST = 0.5  # the most spans in one step, so that a positive size stays positive


class Plan(NamedTuple):
    """What the quadratic model at a point says. All is in the user's units."""

    move: Array
    multipliers: Array  # positive for the constraints that are active
    side: Array  # −1 for a variable that is held at its low bound, and 1 at its high bound
    blocked: Array  # the linearised constraints cannot all be met
    units: Array  # of the cost and of each constraint
    curvature: Array


class Descent(NamedTuple):
    point: Point
    plan: Plan
    length: Array  # the share of the plan's move to try next
    weights: Array  # of each constraint's shortfall in the merit
    memory: Memory
    span: Array  # the size of each variable
    swing: Array  # how fast each part of the Lagrangian's gradient changes along the path
    stalls: Array  # line searches that have failed since the last real step
    moved: Array  # whether the last trial was taken
    solved: Array
    ended: Array


def is_usable(point: Point) -> Array:
    return xp.all(xp.isfinite(point.values)) & xp.all(xp.isfinite(point.slopes))


def span_of(x: Array, box: Box) -> Array:
    """The size of each variable. One that is zero takes it from its bounds, or failing that is of order one."""
    ends = xp.abs(xp.stack([box.low, box.high]))
    bound = xp.max(xp.where(ends < xp.inf, ends, 0), axis=0)
    return xp.minimum(xp.where(x != 0, xp.abs(x), xp.where(bound > 0, bound, 1.0)), box.high - box.low)


def resolution(x: Array, span: Array) -> Array:
    """What tolerances are relative to."""
    return xp.clip(xp.abs(x), 1e-3 * span, span)


def distances(point: Point, span: Array) -> Array:
    """The relative change of the design that would bring each constraint to zero; negative where it is missed."""
    values = point.values[1:]
    return xp.where(values == 0, 0, values / xp.max(xp.abs(point.slopes[1:]) * span, axis=1))


def overshoots(point: Point, trial: Point, span: Array) -> Array:
    """Whether a step leaps from near a constraint to so far past it, as to a Pf of 1, that no gradient leads back."""
    return xp.any((distances(point, span) > -0.1) & (distances(trial, span) < -1))


def lagrangian_slope(point: Point, multipliers: Array) -> Array:
    return point.slopes[0] - multipliers @ point.slopes[1:]


def _units(point: Point, span: Array, memory: Memory) -> Array:
    units = xp.max(xp.abs(point.slopes) * span, axis=1)
    # The gradient of the cost vanishes at a free minimum, and its curvature does not.
    bend = xp.max(xp.abs(memory.changes[-1]) * span) / xp.max(xp.abs(memory.steps[-1]) / span)
    units = put(units, 0, xp.fmax(units[0], 1e-3 * bend))
    return xp.where(units > 1e-290, units, xp.where(point.values == 0, 1.0, xp.abs(point.values)))


def _plan(point: Point, box: Box, span: Array, memory: Memory, units: Array) -> Plan:
    count, identity = len(units) - 1, xp.eye(len(span))
    slopes, curvature = point.slopes * span / units[:, None], xp.asarray(curvature_of(memory, span, units[0]))
    room = xp.concatenate([(point.x - box.low) / span, (box.high - point.x) / span])
    out_of_reach = 2 * _REACH * len(span)
    step = solve_quadratic(
        curvature,
        slopes[0],
        xp.concatenate([slopes[1:], identity, -identity]),
        xp.concatenate([xp.clip(point.values[1:] / units[1:], -out_of_reach, out_of_reach), room.clip(max=_REACH)]),
        _PRICE * xp.concatenate([xp.ones(count), xp.full(len(room), 10.0 * (count + 1))]),
    )
    at_low, at_high = ((step.multipliers[count:] > 0) & (room < _REACH)).reshape(2, -1)
    return Plan(
        move=xp.where(at_low, box.low - point.x, xp.where(at_high, box.high - point.x, step.move * span)),
        multipliers=step.multipliers[:count] * units[0] / units[1:],
        side=1.0 * at_high - 1.0 * at_low,
        blocked=xp.any(step.missed[:count]),
        units=units,
        curvature=curvature * units[0] / span / span[:, None],
    )


def _misfits(point: Point, plan: Plan, span: Array) -> tuple[Array, Array]:
    """What is left of the conditions of an optimum: the Lagrangian's gradient, and the distance to each constraint."""
    slope, gaps = lagrangian_slope(point, plan.multipliers), distances(point, span)
    return (
        xp.where(slope * plan.side < 0, 0, xp.abs(slope)),
        xp.where(plan.multipliers > 0, xp.abs(gaps), xp.maximum(-gaps, 0)),
    )


def _is_optimal(point: Point, plan: Plan, span: Array, swing: Array, *, balance: float, gap: float) -> Array:
    """Each variable is tested against the terms of its own equation, so a poor span cannot hide one."""
    fine = resolution(point.x, span)
    slope, gaps = _misfits(point, plan, fine)
    terms = xp.abs(point.slopes[0]) + plan.multipliers @ xp.abs(point.slopes[1:])
    balanced = xp.all(slope <= balance * (terms + 0.05 * swing))
    on_bounds = xp.all(xp.abs(plan.move * plan.side) <= gap * fine)
    return balanced & on_bounds & xp.all(gaps <= gap) & ~plan.blocked


def _merit_change(state: Descent, values: Array) -> Array:
    old = state.point.values
    return values[0] - old[0] + state.weights @ (xp.maximum(-values[1:], 0) - xp.maximum(-old[1:], 0))


def _judge(state: Descent, trial: Point) -> tuple[Array, Array]:
    """Whether to take the trial; and if not, the factor by which to shorten it."""
    point, plan, span = state.point, state.plan, state.span
    step = trial.x - point.x
    foreseen, seen = _merit_change(state, point.values + point.slopes @ step), _merit_change(state, trial.values)

    def error(point: Point) -> Array:
        slope, gaps = _misfits(point, plan, span)
        return xp.maximum(xp.max(slope * span) / plan.units[0], xp.max(gaps, initial=0.0))

    # Near the optimum the merit is spoilt by rounding, by noise and by curved constraints, and the gradients are not.
    closer = (xp.max(xp.abs(plan.move) / span) < 0.03) & (error(trial) < 0.5 * error(point)) & ~plan.blocked
    # A constraint has no weight until it is active, so the merit alone would let a step leap past it.
    sound = is_usable(trial) & ~overshoots(point, trial, span)
    shorter = xp.clip(xp.nan_to_num(0.5 * foreseen / (foreseen - seen)), 0.1, 0.5)
    return sound & (((seen < 0) & (seen <= 1e-4 * foreseen)) | closer), xp.where(sound, shorter, 0.4)


def _swing(state: Descent, change: Array, stride: Array) -> Array:
    """A short step may only lower it: noise would fake a high one, and so would a long step down from a cliff."""
    rate = xp.abs(change) / stride
    fall = xp.fmin(1, xp.max(rate * state.span) / xp.max(state.swing * state.span))
    return xp.where((stride > 1e-2) | (state.swing == 0), xp.abs(change) / stride.clip(1e-2), fall * state.swing)


def unstarted(point: Point) -> Descent:
    """A state of the right shape, for `descend` to begin anew from."""
    x, rows, no = xp.ones_like(point.x), xp.ones_like(point.values), xp.asarray(False)
    plan = Plan(0 * x, 0 * rows[1:], 0 * x, no, rows, xp.eye(len(x)))
    return Descent(point, plan, xp.ones(()), rows[1:], empty_memory(len(x)), x, x, xp.zeros((), int), no, no, ~no)


def next_trial(state: Descent, box: Box) -> Array:
    return xp.clip(state.point.x + state.length * state.plan.move, box.low, box.high)


def descend(state: Descent, trial: Point, box: Box) -> Descent:
    """Take or refuse `trial`, and plan the next. After a descent has ended, the trial is the start of a new one."""
    fresh, old = state.ended, state.plan
    taken, shorter = _judge(state, trial)
    taken = taken | fresh
    step = trial.x - state.point.x
    stride = xp.max(xp.abs(step) / resolution(state.point.x, state.span))
    stalled = ~taken & ~(stride > 1e-6)
    point = choose(taken, trial, state.point)

    # A span follows its variable up at once, and down slowly, since the variable may only be passing through zero.
    span = xp.where(taken & (xp.abs(step) > 0.1 * state.span), 0.7, 1.0) * state.span
    span = xp.minimum(xp.maximum(xp.abs(point.x), xp.where(stalled, 1e-2, 1) * span), box.high - box.low)
    span = xp.where(fresh, span_of(point.x, box), span)

    change = lagrangian_slope(trial, old.multipliers) - lagrangian_slope(state.point, old.multipliers)
    memory = remember(state.memory, step, change, old.curvature @ step)
    # While the constraints are out of reach, the multipliers are only prices, and the curvature is that of the miss.
    freed = old.blocked & xp.all(distances(point, span) > -1e-3)
    forget = fresh | stalled | freed
    memory = choose(forget, empty_memory(len(span)), memory)
    swing = xp.where(fresh | old.blocked, 0, xp.where(taken, _swing(state, change, stride), state.swing))

    held = old.blocked & ~fresh & ~freed
    plan = _plan(point, box, span, memory, xp.where(held, old.units, _units(point, span, memory)))
    weights = xp.maximum(2 * plan.multipliers, xp.where(forget, 0, state.weights / 2 + plan.multipliers))
    length = xp.minimum(1, _LONGEST / xp.max(xp.abs(plan.move) / span))

    still = xp.all(xp.abs(plan.move) <= 1e-6 * resolution(point.x, span))
    solved = taken & still & _is_optimal(point, plan, span, swing * (stride < 1e-2), balance=1e-6, gap=1e-8)
    stalls = xp.where(fresh | (taken & (stride > 1e-4)), 0, state.stalls + stalled)
    stuck = (stalls >= 2) | (taken & plan.blocked & still & (fresh | (stride < 1e-4)))
    # The noise of a simulation or of finite differences ends a descent just short of the strict test.
    nearly = stuck & is_usable(trial) & _is_optimal(point, plan, span, swing, balance=2e-2, gap=1e-3)
    solved = (solved | nearly) & is_usable(point)

    # Where failure is certain, Pf has no slope to follow.
    missed = point.values[1:] < 0
    stranded = xp.any(missed) & xp.all(~missed | (distances(point, span) < -1e200))
    ended = solved | stuck | stranded | ~is_usable(point)
    planned = Descent(point, plan, length, weights, memory, span, swing, stalls, taken, solved, ended)
    return choose(taken | stalled, planned, state._replace(length=state.length * shorter, moved=taken))
