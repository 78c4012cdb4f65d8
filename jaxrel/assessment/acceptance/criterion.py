"""The probability that a target applies to, against the acceptance limit, and the largest limit that meets it."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxrel.assessment.acceptance.sieve import Cut, Sieve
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
_PERIODS = 25
_SCAN = np.linspace(0, 1, 41)


class Schedule(NamedTuple):
    """The times whose probabilities a target needs: the life, or the ends and then the starts of the periods in it."""

    times: Array
    window: Window | None
    line: WeldLine | None = None  # if the target is for one
    scores: Array | None = None  # of its common inputs, beside each time

    def for_line(self, line: WeldLine) -> "Schedule":
        times, scores = line.occasions(self.times)
        return Schedule(times, self.window, line, scores)

    def of_each(self, target: Array) -> Array:
        """The least that the target can mean for one weld."""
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
    """`data` is whatever was simulated. Limits may have any axes."""

    def cut(self, value: Array, *, is_position: bool = False) -> Cut:
        """At a limit. A position is a number of order one that rises with the limit."""

    def pf(self, data: Any, cut: Cut) -> Array: ...

    def span(self, data: Any) -> tuple[Any, Any]:
        """The positions of the lowest limit that is worth trying, and of one that rejects nothing."""


class Population(NamedTuple):
    """The average over the welds that screening keeps, and over those that are repaired, if any are."""

    schedule: Schedule
    sieve: Sieve
    repaired: Outcome | None = None

    def cut(self, value: Array, *, is_position: bool = False) -> Cut:
        return self.sieve.cut(value, is_position=is_position)

    def flaws(self, curves: Curve, cut: Cut) -> Flaws:
        if self.sieve.flaw is not None:
            return self.sieve.kept(curves.edges, cut)
        flaws = alike(curves.edges)
        return flaws._replace(weights=flaws.weights * xp.ones((*cut.limit.shape, 1, 1, 1)))

    def measure(self, outcome: Outcome, cut: Cut) -> Array:
        if self.repaired is not None:
            share = self.sieve.rejected_share(cut)[..., None]
            outcome = Outcome(
                *((1 - share) * old + share * new for old, new in zip(outcome, self.repaired, strict=True))
            )
        return self.schedule.measure(outcome)

    def pf(self, data: Curve, cut: Cut) -> Array:
        return self.measure(data.outcome(self.flaws(data, cut)), cut)

    def span(self, data: Curve) -> tuple[Any, Any]:
        return LOWEST_SCORE, maximum(data.edges.max(), 8.5)


class OneFlaw(NamedTuple):
    """A flaw whose size is the limit. The scores of its cut are its position."""

    schedule: Schedule
    axis: BySize

    def cut(self, value: Array, *, is_position: bool = False) -> Cut:
        return Cut(xp.exp(self.axis.coordinate(value)), value) if is_position else Cut(value, self.axis.position(value))

    def flaws(self, curves: Curve, cut: Cut) -> Flaws:
        return Flaws.at(cut.scores)

    def measure(self, outcome: Outcome, cut: Cut) -> Array:
        return self.schedule.measure(outcome)

    def pf(self, data: Curve, cut: Cut) -> Array:
        return self.measure(data.outcome(self.flaws(data, cut)), cut)

    def span(self, data: Curve) -> tuple[Any, Any]:
        return data.edges[0, 0], data.edges[0, -1]


class Limit(NamedTuple):
    status: Array
    position: Array  # of the limit; of no limit if none is needed; of the lowest Pf if the target is out of reach
    gain: Array  # d ln(limit) / d ln(Pf)
    limits: Array  # that were scanned, with their probabilities
    pfs: Array


def find_limit(criterion: Criterion, data: Any, target: Any) -> Limit:
    """The largest that meets the target. With a sizing error Pf is not monotone in the limit, so it is first scanned.

    Where no limit meets the target, a second scan looks closely around the lowest Pf.
    """

    def scan(state: Any) -> Any:
        count, positions, rows, first = state
        around = positions[clip(xp.argmin(rows[1]) + np.array([-1, 1]), 0, len(_SCAN) - 1)]
        low, high = (xp.where(count == 0, *pair) for pair in zip(criterion.span(data), around, strict=True))
        positions = low + (high - low) * _SCAN
        cut = criterion.cut(positions, is_position=True)
        rows = xp.stack([cut.limit, criterion.pf(data, cut)])
        return count + 1, positions, rows, xp.where(count == 0, rows, first)

    empty = xp.zeros((2, len(_SCAN)))
    count, positions, (limits, pfs), first = while_loop(
        lambda state: (state[0] == 0) | ((state[0] == 1) & ~xp.any(state[2][1] <= target)),
        scan,
        (xp.zeros((), int), empty[0], empty, empty),
    )
    passes = pfs <= target
    status = xp.where(passes.any(), xp.where(passes[-1] & (count == 1), NOT_NEEDED, FOUND), UNREACHABLE)
    low = xp.where(status == UNREACHABLE, xp.argmin(pfs), xp.max(xp.where(passes, np.arange(len(_SCAN)), 0)))
    pair = xp.stack([low, xp.where(status == FOUND, minimum(low + 1, len(_SCAN) - 1), low)])
    (left, right), limits, rooms = positions[pair], limits[pair], xp.log(target) - log_of(pfs[pair])
    gain = xp.where(status == FOUND, (limits[1] - limits[0]) / limits.mean() / (rooms[0] - rooms[1]), 1.0)

    def room(position: Array) -> Array:
        return xp.log(target) - log_of(criterion.pf(data, criterion.cut(position, is_position=True)))

    slope = (rooms[1] - rooms[0]) / (right - left)
    start = xp.where(right > left, left - rooms[0] / slope, left)
    return Limit(status, locate_root(room, start, left, right, slope=slope, tolerance=1e-9).x, gain, *first)


def _log_room(log_limit: Array, args: tuple[Criterion, Curve, Array]) -> Array:
    criterion, curves, target = args
    return xp.log(target) - log_of(criterion.pf(curves, criterion.cut(xp.exp(log_limit))))


def follow_limit(criterion: Criterion, curves: Curve, target: Array, limit: Limit) -> Array:
    """The size at the limit's position. Where it was found, its derivatives keep Pf on the target."""
    position, found = limit.position, limit.status == FOUND
    if isinstance(criterion, OneFlaw):
        # Where Pf jumps past the target, the limit stands just short of the jump, and moves with its edge.
        edges = curves.edges.ravel()
        edge = edges[xp.argmin(xp.abs(edges - position))]
        sides = frozen(criterion.pf(curves, criterion.cut(edge + np.array([-1e-8, 1e-8]), is_position=True)))
        at_jump = found & (xp.abs(edge - position) < 2e-6) & (sides[1] > 1.01 * sides[0])
        position, found = xp.where(at_jump, edge - 1e-8, position), found & ~at_jump
    size = criterion.cut(position, is_position=True).limit
    if is_on_host():
        return size
    log_size = xp.log(maximum(size, 1e-100))
    return xp.where(found, xp.exp(follow_root(_log_room, (criterion, curves, target), log_size, found, log_size)), size)
