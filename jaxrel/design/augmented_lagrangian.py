"""Constrained optimisation with any optax optimiser, by the augmented Lagrangian method of Powell and Hestenes.

With constraints c ≥ 0, multipliers λ and penalties ρ, the optimiser descends

    L = cost + Σ [max(0, λ − ρ c)² − λ²] / (2 ρ)

in rounds of a few steps, and each step is projected onto the bounds. After a round, λ becomes the mean of
max(0, λ − ρ c). Every test is made on the means of a round, so noise in single gradients does no harm, and no matrix is
kept, so the design may have hundreds of numbers.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxrel.design.descent import distances, is_usable, lagrangian_slope, overshoots, span_of, unstarted
from jaxrel.design.optax_steps import OptaxSteps
from jaxrel.design.problem import DesignProblem, Point, evaluate
from jaxrel.design.search import Search, are_met, begin
from jaxrel.design.space import Box
from jaxrel.reliability.drive import as_numpy

_ROUND = 10  # steps: about the memory of the usual momentum
_STIFFNESS = 10.0  # the first penalty balances the cost at a tenth of the design's size beyond the constraint
_STIFFEST = 1e6  # times the first penalty. A constraint that is still missed then cannot be met
_FASTEST = 10.0  # times the optimiser's own steps. Adam's shrink for long after one large gradient
_EXPLOSION = 3.0  # a rise in L by this many times its own size shows that the steps have become unstable
_BALANCE = 2e-3  # at an optimum, the gradient of L is under this share of those of the cost and the constraints
_SETTLED = 5e-3  # or the steps of a round only circle, within this share of each variable's size
_CANCELLING = 0.5  # the mean of gradients that circle, over their own length. For ten of pure noise it is about 0.3
_GAP = 2e-3  # and each active constraint is within this share of the design's size
_FAR = 1.0  # past a constraint, in sizes of the design
_CORRECTIONS = 4  # the most Newton steps that then close that gap


class _Round(NamedTuple):
    """The designs of one round. `mean` holds their mean position, values and gradients."""

    mean: Point
    multipliers: np.ndarray  # the mean of max(0, λ − ρ c)
    residual: float  # the length of the mean gradient of L, with each variable in units of its size
    scatter: float  # the root mean square length of the single gradients
    spread: float  # the largest range of a variable, over its size
    straightness: float  # the distance from the first design to the last, over the length of the path

    @property
    def circles(self) -> bool:
        """Whether the single gradients mostly cancel, as they do around an optimum."""
        return self.residual < _CANCELLING * self.scatter


class _Lagrangian:
    """L as a function of the design, and the record of each design at which it was analysed."""

    def __init__(self, problem: DesignProblem, box: Box) -> None:
        self.programs, self.box, self.span = as_numpy(problem.programs), box, np.asarray(span_of(box.start, box))
        self.evaluations = 0
        self._last: Any = None
        self.multipliers = np.zeros(len(problem.is_target))
        self.penalties = np.ones(len(problem.is_target))
        self.stiffening = np.ones(len(problem.is_target))  # of each penalty, over its natural value

    def analyse(self, x: np.ndarray) -> Point:
        x = np.clip(x, self.box.low, self.box.high)
        if self._last is None or not np.array_equal(x, self._last.x):
            self._last, self.evaluations = as_numpy(evaluate(self.programs, x)), self.evaluations + 1
        return self._last

    def lengths(self, slopes: Any) -> Any:
        """Of gradients, with each variable in units of its size."""
        return np.linalg.norm(slopes * self.span, axis=-1)

    def penalties_at(self, point: Point) -> np.ndarray:
        """Those that balance the cost at a share `1 / _STIFFNESS` of the design's size beyond each constraint."""
        cost, rows = np.abs(point.slopes[0]) * self.span, np.abs(point.slopes[1:]) * self.span
        cost = cost + 0.1 * (cost.mean() or abs(point.values[0]) or 1.0)  # for a variable that the cost does not hold
        penalties = _STIFFNESS * (rows @ cost) / np.sum(rows**2, axis=1) / rows.sum(axis=1)
        return self.stiffening * np.where(np.isfinite(penalties), penalties, 1.0)

    def forces(self, point: Point) -> np.ndarray:
        return np.maximum(self.multipliers - self.penalties * point.values[1:], 0)

    def held(self, x: Any, slope: Any) -> np.ndarray:
        """−1 for a variable that this slope presses against its low bound, 1 for its high bound, and else 0."""
        near = 1e-9 * self.span
        return 1.0 * ((x >= self.box.high - near) & (slope < 0)) - ((x <= self.box.low + near) & (slope > 0))

    def at(self, point: Point) -> tuple[float, np.ndarray]:
        """L, and its gradient along the directions that the bounds leave free."""
        if not is_usable(point):
            return np.inf, np.zeros(len(point.x))
        forces = self.forces(point)
        slope = lagrangian_slope(point, forces)
        value = point.values[0] + np.sum((forces**2 - self.multipliers**2) / (2 * self.penalties))
        return value, np.where(self.held(point.x, slope) == 0, slope, 0)

    def summary(self, points: list[Point]) -> _Round:
        x, values, slopes, accurate = map(np.stack, zip(*points, strict=True))
        gradients = np.stack([self.at(point)[1] for point in points])
        path = np.linalg.norm(np.diff(x, axis=0) / self.span, axis=1).sum()
        return _Round(
            mean=Point(x.mean(axis=0), values.mean(axis=0), slopes.mean(axis=0), accurate.all(axis=0)),
            multipliers=np.mean([self.forces(point) for point in points], axis=0),
            residual=self.lengths(gradients.mean(axis=0)),
            scatter=np.sqrt(np.mean(self.lengths(gradients) ** 2)),
            spread=np.max(np.ptp(x, axis=0) / self.span),
            straightness=np.linalg.norm((x[-1] - x[0]) / self.span) / path if path > 0 else 1.0,
        )


def _gaps(lagrangian: _Lagrangian, seen: _Round) -> np.ndarray:
    """How far each constraint is from being met, or from being just met if it is active, over the design's size."""
    values, rates = seen.mean.values[1:], np.abs(seen.mean.slopes[1:]) @ lagrangian.span
    return np.where(seen.multipliers > 0, np.abs(values), np.maximum(-values, 0)) / np.maximum(rates, 1e-300)


def _next_pace(pace: float, fastest: float, seen: _Round, gain: float) -> float:
    """The factor on the optimiser's steps. It falls when they circle with no `gain` in L, and rises when straight."""
    if gain <= 0 and seen.straightness < 0.9:
        return pace / 2
    if seen.straightness < 0.3:
        return pace / 1.5
    return min(1.5 * pace, fastest) if seen.straightness > 0.95 and gain > 0 and seen.spread < 0.2 else pace


def _balance(lagrangian: _Lagrangian, points: list[Point], seen: _Round, first_length: float) -> tuple[bool, Any]:
    """Whether the cost cannot fall along the active constraints; and the multipliers that fit the gradients best.

    Only the part of each gradient along the constraints counts, since the penalty makes the rest swing widely.
    """
    from scipy.optimize import nnls  # it takes a while to import, and the default search does without

    free = lagrangian.held(seen.mean.x, lagrangian_slope(seen.mean, seen.multipliers)) == 0
    scale, is_active = lagrangian.span * free, seen.multipliers > 0
    multipliers = np.zeros(len(is_active))
    if is_active.any():
        multipliers[is_active] = nnls((seen.mean.slopes[1:][is_active] * scale).T, seen.mean.slopes[0] * scale)[0]
    gradients = np.stack([lagrangian_slope(point, multipliers) * scale for point in points])
    residual, scatter = np.linalg.norm(gradients.mean(axis=0)), np.sqrt(np.mean(np.sum(gradients**2, axis=1)))
    terms = np.linalg.norm(seen.mean.slopes * scale, axis=1) @ np.append(1, multipliers)
    # At a free minimum the cost's gradient vanishes too, so it is held against the cost and its gradient at the start.
    flat = max(1e-6 * first_length, 1e-4 * min(abs(seen.mean.values[0]), first_length))
    is_noise = residual < _CANCELLING * scatter and seen.spread < _SETTLED
    return bool(residual <= max(_BALANCE * terms, flat) or is_noise), multipliers


def _corrected(lagrangian: _Lagrangian, x: Any, multipliers: np.ndarray, is_target: np.ndarray) -> Point:
    """A design beside `x` that meets the constraints and lies on the active ones, by Newton steps of least length."""
    point, span = lagrangian.analyse(x), lagrangian.span
    for number in range(_CORRECTIONS):
        if not is_usable(point):
            break
        missed, near = ~are_met(point, span, is_target), np.abs(distances(point, span)) < 10 * _GAP
        if not missed.any() and (number > 0 or not np.any(near & (multipliers > 0))):
            break
        rows, free = (
            missed | (near & (multipliers > 0)),
            (point.x > lagrangian.box.low) & (point.x < lagrangian.box.high),
        )
        move = np.linalg.lstsq((point.slopes[1:] * span * free)[rows], -point.values[1:][rows])[0]
        point = lagrangian.analyse(point.x + np.clip(move, -0.1, 0.1) * span)
    return point


def _as_search(lagrangian: _Lagrangian, problem: DesignProblem, taken: list[Point], end: Point, ended: bool) -> Search:
    """The outcome in the form that the default search gives it, so that the check and the result are shared."""
    span, multipliers, is_target = lagrangian.span, lagrangian.multipliers, problem.is_target
    miss = np.sum(~are_met(end, span, is_target)) if is_usable(end) else np.inf
    blank = unstarted(end)
    plan = blank.plan._replace(
        multipliers=multipliers,
        side=lagrangian.held(end.x, lagrangian_slope(end, multipliers)),
        units=np.maximum(lagrangian.lengths(end.slopes), 1e-300),
    )
    return begin(lagrangian.box, is_target)._replace(
        best=blank._replace(point=end, plan=plan, span=span),
        best_miss=np.float64(miss),
        starts=np.int64(1),
        history=np.stack([np.append(point.x, point.values) for point in (*taken, end)]),
        rows=np.int64(len(taken) + 1),
        evaluations=np.int64(lagrangian.evaluations),
        sloped=np.any([point.slopes[0] != 0 for point in (*taken, end)]),
        solved=np.bool_(miss == 0),
        ended=np.bool_(ended),
    )


def _is_sound(lagrangian: _Lagrangian, point: Point, trial: Point) -> bool:
    """Whether a step may stand: its analyses worked, L did not explode, and it did not leap far past a constraint."""
    if not is_usable(trial) or overshoots(point, trial, lagrangian.span):
        return False
    most = abs(point.values[0]) + np.abs(point.slopes[0]) @ lagrangian.span + abs(lagrangian.at(point)[0])
    return lagrangian.at(trial)[0] - lagrangian.at(point)[0] <= _EXPLOSION * most


def _one_round(
    lagrangian: _Lagrangian, steps: OptaxSteps, point: Point, pace: float, budget: int
) -> tuple[list[Point], float]:
    """The designs after each step, and the pace. A step that is not sound is taken back, and later ones are shorter."""

    def objective(x: np.ndarray) -> tuple[float, np.ndarray]:
        return lagrangian.at(lagrangian.analyse(x)) if lagrangian.evaluations < budget else (np.inf, 0 * x)

    points: list[Point] = []
    while len(points) < _ROUND and (lagrangian.evaluations < budget or not points):
        # A constraint that has not yet acted may still be far off, where its gradient says little of its scale.
        is_new = (lagrangian.multipliers == 0) & (point.values[1:] > 0)
        lagrangian.penalties = np.where(is_new, lagrangian.penalties_at(point), lagrangian.penalties)
        move = np.nan_to_num(steps.step(point.x, *lagrangian.at(point), objective))
        trial = lagrangian.analyse(point.x + pace * move)
        point, pace = (trial, pace) if _is_sound(lagrangian, point, trial) else (point, pace / 2)
        points.append(point)
    return points, pace


@np.errstate(all="ignore")
def search_with_optax(problem: DesignProblem, box: Box, optimizer: Any, max_evaluations: int) -> Search:
    """Descend from the start, on the host. The result has no derivative.

    It is `solved` if its design meets the constraints, and has `ended` if the steps settled.
    """
    box = as_numpy(box)
    lagrangian, steps = _Lagrangian(problem, box), OptaxSteps(optimizer, problem.space, box.start)
    point = lagrangian.analyse(box.start)
    if not is_usable(point):
        return _as_search(lagrangian, problem, [], point, False)
    taken, x = [point], point.x
    first_length, least_span = lagrangian.lengths(point.slopes[0]), 0.1 * lagrangian.span
    lagrangian.penalties = lagrangian.penalties_at(point)
    pace, fastest, last_gaps, ended = 1.0, _FASTEST, np.full(len(problem.is_target), np.inf), False
    budget = max_evaluations - 1 - _CORRECTIONS * bool(problem.constraints)

    # A step that leaves the design where it is needs no analysis, so the steps are limited as well.
    while not ended and max(lagrangian.evaluations, len(taken)) < budget:
        before = taken[-_ROUND:]
        points, pace = _one_round(lagrangian, steps, taken[-1], pace, budget)
        taken += points
        # Far past a constraint its gradient may vanish, as where Pf is 1. So go back, and make it stiffer.
        is_lost = distances(points[-1], lagrangian.span) < -_FAR
        if is_lost.any() and (safe := [each for each in taken if np.all(each.values[1:] >= 0)]):
            lagrangian.stiffening, lagrangian.multipliers = (
                lagrangian.stiffening * np.where(is_lost, 10, 1),
                0 * last_gaps,
            )
            taken, x, pace = [*taken, safe[-1]], safe[-1].x, min(pace, 1) / 2
            steps.restart(x)
            continue
        seen, point = lagrangian.summary(points), points[-1]
        gaps, (is_stationary, fitted) = _gaps(lagrangian, seen), _balance(lagrangian, points, seen, first_length)
        ended = (
            len(points) == _ROUND
            and is_stationary
            and bool(np.all(gaps < _GAP) or np.any(lagrangian.stiffening > _STIFFEST))
        )
        x = seen.mean.x if seen.circles else point.x
        if steps.searches_lines:
            pace = 1.0
        else:
            heights = [np.mean([lagrangian.at(each)[0] for each in some]) for some in (before, points)]
            fastest = max(1.0, pace / 1.5) if heights[1] > heights[0] and pace > 1 else fastest
            crawls = seen.spread < _SETTLED / 2 and not is_stationary  # shorter steps would gain nothing
            pace = min(1.5 * pace, fastest) if crawls else _next_pace(pace, fastest, seen, heights[0] - heights[1])

        is_stubborn = (is_stationary or seen.circles) & (gaps > np.maximum(_GAP, last_gaps / 2))
        is_stubborn &= seen.mean.values[1:] < 0
        lagrangian.stiffening, last_gaps = lagrangian.stiffening * np.where(is_stubborn, 3, 1), gaps
        size = np.minimum(np.maximum(np.abs(point.x), least_span), box.high - box.low)
        lagrangian.span = np.maximum(0.7 * lagrangian.span, size)
        lagrangian.multipliers = fitted if is_stationary and np.all(gaps < 10 * _GAP) else seen.multipliers
        natural = lagrangian.penalties_at(seen.mean)
        lagrangian.penalties = np.clip(natural, lagrangian.penalties / 3, lagrangian.penalties * 3)
        if steps.searches_lines and problem.constraints:  # the curvature that it learnt was of another L
            steps.restart(point.x)
    end = _corrected(lagrangian, x, lagrangian.multipliers, problem.is_target)
    return _as_search(lagrangian, problem, taken, end if is_usable(end) else point, ended)
