"""The probability that a target applies to, as a function of the acceptance limit, and the largest limit that meets it.

Nothing here evaluates the model: it all works on fragility curves, or on sums of samples, that are already known. The
limit is bracketed by a scan, solved for by the secant method, and differentiated by the implicit function theorem.

The search runs over a limit's *position*: a number of order one that rises with the limit. For a population it is the
normal score of the flaw, so that the scan is even in probability whatever the unit of length.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxrel.assessment.acceptance.screened_flaws import ScreenedFlaws, TrialLimit
from jaxrel.assessment.acceptance.weld_line import WeldLine
from jaxrel.assessment.fragility.axes import LOWEST_SCORE, BySize
from jaxrel.assessment.fragility.curve import Curve, Flaws, Outcome, log_of
from jaxrel.assessment.fragility.population import Window, alike, in_period, window_before
from jaxrel.core.arrays import Array, is_on_host, while_loop, xp
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.roots import follow_root, locate_root

STATUSES = ("found", "not-needed", "unreachable", "given", "failed")
FOUND, NOT_NEEDED, UNREACHABLE, GIVEN, FAILED = range(len(STATUSES))
_PERIODS = 25  # in which a yearly target is tried. A fixed number keeps the shapes, and so the kernel, the same
_SCAN = np.linspace(0, 1, 41)  # the trial limits, as shares of the span of positions
ABOVE_EVERY_FLAW = 8.5  # a normal score. The share of flaws above it, 1e-17, is lost in rounding
# A limit within `_NEAR_EDGE` of an edge of the flaw-size grid is at a jump if Pf rises by `_JUMP` across that edge.
_NEAR_EDGE, _BESIDE_EDGE, _JUMP = 2e-6, 1e-8, 1.01


class Schedule(NamedTuple):
    """The times whose probabilities a target needs: the life, or the ends and then the starts of the periods in it."""

    times: Array
    window: Window | None  # the periods, for a yearly target
    line: WeldLine | None = None  # if the target is for a line of welds
    scores: Array | None = None  # the normal score of the line's common inputs, beside each time

    def for_line(self, line: WeldLine) -> "Schedule":
        times, scores = line.occasions(self.times)
        return Schedule(times, self.window, line, scores)

    def for_one_weld(self, target: Array) -> Array:
        """The least that the target can mean for one weld: its equal share of a line's target."""
        return target if self.line is None else target / self.line.welds

    def measure(self, outcome: Outcome) -> Array:
        """Pf over the life, or in the worst period, from the outcomes along a last axis."""
        outcome = outcome if self.line is None else self.line.outcome(outcome)
        if self.window is None:
            return outcome.pf[..., 0]
        now, before = (Outcome(*(part[..., half] for part in outcome)) for half in np.s_[:_PERIODS, _PERIODS:])
        each = in_period(now, before, self.window)
        return xp.take_along_axis(each, xp.argmax(each, axis=-1)[..., None], axis=-1)[..., 0]


def schedule_of(life: Array, period: Array, yearly: bool) -> Schedule:
    """A life of more than 25 periods is tried at 25 of them, evenly spread, with the first and the last among them."""
    if not yearly:
        return Schedule(life[None], None)
    numbers = xp.round(xp.linspace(1, frozen(xp.ceil(life / period - 1e-9)), _PERIODS))
    ends = xp.where(numbers > numbers[-1] - 0.5, life, numbers * period)
    window = window_before(ends, period)
    return Schedule(xp.concatenate([ends, window.start]), window)


class Criterion(Protocol):
    """The probability that a target applies to. `data` is whatever was simulated, and limits may have any axes."""

    def trial(self, value: Array, *, is_position: bool = False) -> TrialLimit:
        """The trial limit at a size, or at a position."""

    def pf(self, data: Any, trial: TrialLimit) -> Array: ...

    def span(self, data: Any) -> tuple[Any, Any]:
        """The positions of the lowest limit that is worth trying, and of one that rejects nothing."""


class Population(NamedTuple):
    """For `basis="population"`: the average Pf of the welds that are kept, and of any that are repaired."""

    schedule: Schedule
    screened: ScreenedFlaws
    repaired: Outcome | None = None

    def trial(self, value: Array, *, is_position: bool = False) -> TrialLimit:
        return self.screened.trial(value, is_position=is_position)

    def flaws(self, curves: Curve, trial: TrialLimit) -> Flaws:
        if self.screened.flaw is not None:
            return self.screened.kept(curves.edges, trial)
        flaws = alike(curves.edges)
        return flaws._replace(weights=flaws.weights * xp.ones((*trial.limit.shape, 1, 1, 1)))

    def measure(self, outcome: Outcome, trial: TrialLimit) -> Array:
        if self.repaired is not None:
            share = self.screened.rejected_share(trial)[..., None]
            outcome = Outcome(
                *((1 - share) * old + share * new for old, new in zip(outcome, self.repaired, strict=True))
            )
        return self.schedule.measure(outcome)

    def pf(self, data: Curve, trial: TrialLimit) -> Array:
        return self.measure(data.outcome(self.flaws(data, trial)), trial)

    def span(self, data: Curve) -> tuple[Any, Any]:
        return LOWEST_SCORE, maximum(data.edges.max(), ABOVE_EVERY_FLAW)


class OneFlaw(NamedTuple):
    """For `basis="flaw"`: the Pf of a flaw whose size is the limit. A trial's `scores` hold its position."""

    schedule: Schedule
    axis: BySize

    def trial(self, value: Array, *, is_position: bool = False) -> TrialLimit:
        return (
            TrialLimit(xp.exp(self.axis.coordinate(value)), value)
            if is_position
            else TrialLimit(value, self.axis.position(value))
        )

    def flaws(self, curves: Curve, trial: TrialLimit) -> Flaws:
        return Flaws.at(trial.scores)

    def measure(self, outcome: Outcome, trial: TrialLimit) -> Array:
        return self.schedule.measure(outcome)

    def pf(self, data: Curve, trial: TrialLimit) -> Array:
        return self.measure(data.outcome(self.flaws(data, trial)), trial)

    def span(self, data: Curve) -> tuple[Any, Any]:
        return data.edges[0, 0], data.edges[0, -1]


class Limit(NamedTuple):
    """What `find_limit` found."""

    status: Array  # an index into `STATUSES`
    position: Array  # of the limit; of no limit if none is needed; of the lowest Pf if the target is out of reach
    gain: Array  # d ln(limit) / d ln(Pf), which turns the error of Pf into that of the limit
    limits: Array  # that were scanned, with their probabilities
    pfs: Array


def find_limit(criterion: Criterion, data: Any, target: Any) -> Limit:
    """The largest limit that meets the target.

    With a sizing error Pf need not rise with the limit, so the whole span is scanned first. Where no limit meets the
    target, a second scan looks closely around the lowest Pf.
    """

    def scan(state: Any) -> Any:
        count, positions, rows, first = state
        around = positions[clip(xp.argmin(rows[1]) + np.array([-1, 1]), 0, len(_SCAN) - 1)]
        low, high = (xp.where(count == 0, *pair) for pair in zip(criterion.span(data), around, strict=True))
        positions = low + (high - low) * _SCAN
        trial = criterion.trial(positions, is_position=True)
        rows = xp.stack([trial.limit, criterion.pf(data, trial)])
        return count + 1, positions, rows, xp.where(count == 0, rows, first)

    empty = xp.zeros((2, len(_SCAN)))
    count, positions, (limits, pfs), first = while_loop(
        lambda state: (state[0] == 0) | ((state[0] == 1) & ~xp.any(state[2][1] <= target)),
        scan,
        (xp.zeros((), int), empty[0], empty, empty),
    )
    passes = pfs <= target
    passes_unscreened = passes[-1] & (count == 1)
    status = xp.where(passes.any(), xp.where(passes_unscreened, NOT_NEEDED, FOUND), UNREACHABLE)

    # The root lies between the last limit that passes and the next. Where there is no root, the bracket is one point.
    last_passing = xp.max(xp.where(passes, np.arange(len(_SCAN)), 0))
    low = xp.where(status == UNREACHABLE, xp.argmin(pfs), last_passing)
    bracket = xp.stack([low, xp.where(status == FOUND, minimum(low + 1, len(_SCAN) - 1), low)])
    (left, right), limits, margins = positions[bracket], limits[bracket], xp.log(target) - log_of(pfs[bracket])
    gain = xp.where(status == FOUND, (limits[1] - limits[0]) / limits.mean() / (margins[0] - margins[1]), 1.0)

    def margin(position: Array) -> Array:
        return xp.log(target) - log_of(criterion.pf(data, criterion.trial(position, is_position=True)))

    slope = (margins[1] - margins[0]) / (right - left)
    start = xp.where(right > left, left - margins[0] / slope, left)
    return Limit(status, locate_root(margin, start, left, right, slope=slope, tolerance=1e-9).x, gain, *first)


def _margin_at_log_limit(log_limit: Array, args: tuple[Criterion, Curve, Array]) -> Array:
    """ln(target / Pf), whose root is the limit."""
    criterion, curves, target = args
    return xp.log(target) - log_of(criterion.pf(curves, criterion.trial(xp.exp(log_limit))))


def follow_limit(criterion: Criterion, curves: Curve, target: Array, limit: Limit) -> Array:
    """The size at the limit's position. Where it was found, its derivatives keep Pf on the target."""
    position, found = limit.position, limit.status == FOUND
    if isinstance(criterion, OneFlaw):
        # Where Pf jumps past the target, the limit stands just short of the jump, and moves with its edge.
        edges = curves.edges.ravel()
        edge = edges[xp.argmin(xp.abs(edges - position))]
        sides = frozen(criterion.pf(curves, criterion.trial(edge + np.array([-1, 1]) * _BESIDE_EDGE, is_position=True)))
        at_jump = found & (xp.abs(edge - position) < _NEAR_EDGE) & (sides[1] > _JUMP * sides[0])
        position, found = xp.where(at_jump, edge - _BESIDE_EDGE, position), found & ~at_jump
    size = criterion.trial(position, is_position=True).limit
    if is_on_host():
        return size
    log_size = xp.log(maximum(size, 1e-100))
    log_size = follow_root(_margin_at_log_limit, (criterion, curves, target), log_size, found, log_size)
    return xp.where(found, xp.exp(log_size), size)
