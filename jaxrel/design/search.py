"""The whole search: a descent from the user's start, from beside its end, and from others if it leads nowhere."""

from typing import NamedTuple

import jax
import numpy as np

from jaxrel.core.arrays import Array, choose, put, xp
from jaxrel.core.derivatives import frozen
from jaxrel.design.descent import Descent, descend, distances, is_usable, next_trial, span_of, unstarted
from jaxrel.design.nudge import has_freedom, has_returned, is_cheaper, nudged
from jaxrel.design.problem import DesignProblem, Point, evaluate
from jaxrel.design.space import Box
from jaxrel.reliability.drive import is_plain, steering

_MOST_DESCENTS = 4  # that end with no optimum, before the constraints are taken to be out of reach
_OTHER_STARTS = 20  # that are tried in all, counting those at which an analysis fails at once
_POWERS = (0.4, 1.6, -0.7, 1, 3, -1.6, 2.3, 4.5, -3, 6)  # of ten, by which an unbounded start is scaled
_SCOUTS = 8  # other starts at which an optimum of an expected cost is compared with the cost
_HISTORY = 500  # rows. Under `jit` the history must have a fixed size
_BETA_TOLERANCE = 0.005  # by which a target may be missed: about 2 % in Pf at β = 4


class Search(NamedTuple):
    descent: Descent
    trial: Array
    best: Descent  # at its best point: the cheapest that meets the constraints, or else the nearest to that
    best_miss: Array  # zero if it does, and infinite if no design could be analysed
    units: Array  # in which misses are compared
    starts: Array
    descents: Array  # the starts from which a step could be taken
    steps: Array  # in this descent
    trials: Array  # likewise
    history: Array  # a row for each design that was taken: the vector, and then its values
    rows: Array
    evaluations: Array
    sloped: Array  # whether the cost had a gradient at any design
    testing: Array  # the descent began beside `best`, and has found nothing cheaper so far
    solved: Array
    ended: Array  # not by the budget


def are_met(point: Point, span: Array, is_target: np.ndarray) -> Array:
    """Whether each constraint holds: a target to within its tolerance in β, and any other to rounding."""
    return xp.where(is_target, point.values[1:] >= -_BETA_TOLERANCE, distances(point, span) >= -1e-6)


def _other_start(number: Array, box: Box) -> Array:
    """Points spread over the box; or where it is open, multiples of the user's start, the mildest first."""
    spread = np.random.default_rng(0).uniform(0.02, 0.98, (_OTHER_STARTS, len(box.start)))
    powers = 6 * spread - 3
    spread[:4], powers[: len(_POWERS)] = np.array([[0.6], [0.95], [0.3], [0.05]]), np.array(_POWERS)[:, None]
    share, factor = (xp.asarray(table)[number % _OTHER_STARTS] for table in (spread, 10**powers))
    outward, width = xp.where(box.start < 0, -1, 1) * span_of(box.start, box) * (factor - 1), box.high - box.low
    return xp.clip(xp.where(width < xp.inf, box.low + share * width, box.start + outward), box.low, box.high)


@steering
def begin(box: Box, is_target: np.ndarray) -> Search:
    size, rows, zero, no = len(box.start), len(is_target) + 1, xp.zeros((), int), xp.asarray(False)
    point = Point(box.start, xp.full(rows, xp.nan), xp.zeros((rows, size)), xp.zeros(rows, bool))
    history = xp.full((_HISTORY, size + rows), xp.nan)
    invalid = ~xp.all(box.low < box.high) | ~xp.all(xp.isfinite(box.start))
    units, miss = xp.where(is_target, 1.0, 0.0), xp.asarray(np.inf, float)
    idle = unstarted(point)
    return Search(idle, box.start, idle, miss, units, zero, zero, zero, zero, history, zero, zero, no, no, no, invalid)


@steering
def _advance(state: Search, trial: Point, box: Box, is_target: np.ndarray, scouts: np.int64) -> Search:
    fresh = state.descent.ended
    descent = descend(state.descent, trial, box)
    point, trials = descent.point, xp.where(fresh, 1, state.trials + 1)
    values, met = point.values[1:], are_met(point, descent.span, is_target)
    promising = xp.where(
        state.testing,
        xp.all(met) & is_cheaper(descent, state.best),
        is_usable(trial) & xp.all(trial.values[1:] >= 0) & (trial.values[0] < state.best.point.values[0]),
    )
    passed_over = state.solved & ~promising
    given_up = passed_over & (~state.testing | has_returned(descent, state.best))
    # A descent can creep for ever toward a design at which its analysis fails.
    creeping = trials > 70 + 30 * len(box.start)
    descent = descent._replace(ended=descent.ended | given_up | creeping, solved=descent.solved & ~passed_over)
    kept = descent.moved & is_usable(trial) & ~passed_over
    saving = state.best.point.values[0] - point.values[0]
    beaten = (state.descents > 0) & (state.best_miss == 0) & (saving < -1e-2 * descent.plan.units[0])
    found = descent.solved & xp.all(met) & ~beaten
    solved, to_test = found | passed_over, found & has_freedom(descent)
    testing = to_test | (passed_over & ~descent.ended)

    units = xp.where((state.units == 0) & kept, xp.maximum(descent.plan.units[1:], xp.abs(values)), state.units)
    miss = xp.sum(xp.where(met, 0, -values / units))
    better = kept & ((miss < state.best_miss) | ((miss == state.best_miss) & (saving > 0)))
    best, best_miss = choose(better | found, (descent, miss), (state.best, state.best_miss))

    starts, steps = state.starts + (fresh & ~state.testing), xp.where(fresh, 0, state.steps + kept)
    descents = state.descents + (descent.ended & (steps > 0))
    entry = put(state.history, xp.minimum(state.rows, _HISTORY - 1), xp.concatenate([point.x, point.values]))
    restart = xp.where(to_test, nudged(descent, box), _other_start(starts - 1, box))
    exhausted = descent.ended & ((descents >= _MOST_DESCENTS) | (starts > _OTHER_STARTS))
    return Search(
        descent=descent,
        trial=xp.where(descent.ended, restart, next_trial(descent, box)),
        best=best,
        best_miss=best_miss,
        units=units,
        starts=starts,
        descents=descents,
        steps=steps,
        trials=trials,
        history=xp.where(kept, entry, state.history),
        rows=state.rows + kept,
        evaluations=state.evaluations + 1,
        sloped=state.sloped | xp.any(xp.abs(trial.slopes[0]) > 0),
        testing=testing,
        solved=solved,
        ended=~testing & ((solved & (starts > scouts)) | exhausted),
    )


def search(problem: DesignProblem, box: Box, max_evaluations: int) -> Search:
    """Search for the optimum, within `max_evaluations` designs. The result has no derivative."""
    programs, box = frozen((problem.programs, box))
    is_target = problem.is_target
    # An expected cost has a false minimum where failure is certain, so other starts are tried for a lower cost.
    scouts = np.int64(_SCOUTS if problem.cost.analysed or not problem.constraints else 0)
    state = begin(box, is_target)

    def advance(state: Search) -> Search:
        return _advance(state, evaluate(programs, state.trial), box, is_target, scouts)

    def goes_on(state: Search) -> Array:
        return ~state.ended & (state.evaluations < max_evaluations)

    if not is_plain((programs, box)):
        return jax.lax.while_loop(goes_on, advance, state)
    while goes_on(state):
        state = advance(state)
    return state
