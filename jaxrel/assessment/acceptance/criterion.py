"""The probability that a target applies to, against the acceptance limit, and the largest limit that meets it."""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.acceptance.weld_line import WeldLine
from jaxrel.assessment.fragility.estimator import Curve
from jaxrel.assessment.fragility.grid import LOWEST_SCORE, BySize
from jaxrel.assessment.fragility.population import (
    Outcome,
    Sieve,
    Window,
    average,
    in_period,
    log_of,
    outcome_of,
    rejected_share,
    window_before,
)
from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.core.extrema import clip, largest, maximum, minimum
from jaxrel.core.model import Scalar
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

    def for_line(self, line: WeldLine) -> "Schedule":
        return self._replace(times=line.occasions(self.times), line=line)

    def of_each(self, target: Scalar) -> Scalar:
        """The least that the target can mean for one weld."""
        return target if self.line is None else target / self.line.welds

    def measure(self, outcome: Outcome) -> Scalar:
        """Pf over the life, or in the worst period."""
        outcome = outcome if self.line is None else self.line.outcome(outcome)
        if self.window is None:
            return outcome.pf[0]
        now, before = (Outcome(*(part[half] for part in outcome)) for half in (np.s_[:_PERIODS], np.s_[_PERIODS:]))
        return largest(in_period(now, before, self.window))


def schedule_of(life: Scalar, period: Scalar, yearly: bool) -> Schedule:
    """A life of more than 25 periods is tried at 25 of them, evenly spread, with the first and the last among them."""
    if not yearly:
        return Schedule(life[None], None)
    numbers = jnp.round(jnp.linspace(1, jax.lax.stop_gradient(jnp.ceil(life / period - 1e-9)), _PERIODS))
    ends = jnp.where(numbers > numbers[-1] - 0.5, life, numbers * period)
    window = window_before(ends, period)
    return Schedule(jnp.concatenate([ends, window.start]), window)


class Criterion(eqx.Module):
    """`data` is whatever was simulated. A position is a number of order one that rises with the limit."""

    schedule: Schedule

    @abc.abstractmethod
    def pf(self, data: Any, limit: Scalar) -> Scalar: ...

    @abc.abstractmethod
    def limit(self, position: Array) -> Array: ...

    @abc.abstractmethod
    def span(self, data: Any) -> Array:
        """The positions of the lowest limit that is worth trying, and of one that rejects nothing."""


class Population(Criterion):
    """The average over the welds that screening keeps, and over those that are repaired, if any are."""

    problem: ComponentLimitState
    sieve: Sieve
    repaired: Outcome | None = eqx.field(default=None, kw_only=True)

    def pf(self, data: Any, limit: Scalar) -> Scalar:
        outcome = jax.vmap(lambda curve: average(self.problem, curve, self.sieve, limit))(data)
        if self.repaired is not None:
            share = rejected_share(self.problem, self.sieve, limit)
            outcome = jax.tree.map(lambda kept, new: (1 - share) * kept + share * new, outcome, self.repaired)
        return self.schedule.measure(outcome)

    def limit(self, position: Array) -> Array:
        sizing, size = self.sieve.screening.sizing, self.problem.flaw_of_score(position).size
        return maximum(size if sizing is None else sizing.measured(size, position), 0)

    def span(self, data: Any) -> Array:
        return jnp.stack([LOWEST_SCORE, maximum(jnp.max(data.edges), 8.5)])


class OneFlaw(Criterion):
    """A flaw whose size is the limit."""

    axis: BySize

    def pf(self, data: Any, limit: Scalar) -> Scalar:
        return at_position(self.schedule, data, self.axis.position(limit))

    def limit(self, position: Array) -> Array:
        return self.axis.size(position)

    def span(self, data: Any) -> Array:
        return data.edges[0, np.array([0, -1])]


def at_position(schedule: Schedule, curves: Curve, position: Scalar) -> Scalar:
    return schedule.measure(jax.vmap(lambda curve: outcome_of(curve.at(position)))(curves))


class Limit(NamedTuple):
    status: Array
    position: Scalar  # of the limit; of no limit if none is needed; of the lowest Pf if the target is out of reach
    gain: Scalar  # d ln(limit) / d ln(Pf)
    limits: Array  # that were scanned, with their probabilities
    pfs: Array


def scan(criterion: Criterion, data: Any, target: Scalar) -> tuple[Limit, Array]:
    """Bracket the largest limit that meets the target. With a sizing error, Pf is not monotone in the limit.

    Where no limit meets it, a second scan looks closely around the lowest Pf.
    """

    def zoom(state: Any) -> Any:
        count, positions, pfs, first = state
        best = jnp.argmin(pfs)
        around = positions[clip(best + np.array([-1, 1]), 0, len(_SCAN) - 1)]
        low, high = jnp.where(count == 0, criterion.span(data), around)
        positions = low + (high - low) * _SCAN
        limits = criterion.limit(positions)
        pfs = jax.vmap(lambda limit: criterion.pf(data, limit))(limits)
        return count + 1, positions, pfs, jnp.where(count == 0, jnp.stack([limits, pfs]), first)

    empty = jnp.zeros(len(_SCAN))
    count, positions, pfs, first = jax.lax.while_loop(
        lambda state: (state[0] == 0) | ((state[0] == 1) & ~jnp.any(state[2] <= target)),
        zoom,
        (0, empty, empty, jnp.stack([empty, empty])),
    )
    passes = pfs <= target
    last = jnp.max(jnp.where(passes, np.arange(len(_SCAN)), 0))
    status = jnp.where(jnp.any(passes), jnp.where(passes[-1] & (count == 1), NOT_NEEDED, FOUND), UNREACHABLE)
    low = jnp.where(status == UNREACHABLE, jnp.argmin(pfs), last)
    pair = jnp.stack([low, jnp.where(status == FOUND, minimum(low + 1, len(_SCAN) - 1), low)])
    limits, logs = criterion.limit(positions[pair]), log_of(pfs[pair])
    gain = jnp.where(status == FOUND, (limits[1] - limits[0]) / limits.mean() / (logs[1] - logs[0]), 1.0)
    return Limit(status, positions[low], gain, *first), positions[pair]


def solve_limit(criterion: Criterion, data: Any, target: Scalar) -> Limit:
    limit, (low, high) = scan(criterion, data, target)

    def room(position: Scalar) -> Scalar:
        return jnp.log(target) - log_of(criterion.pf(data, criterion.limit(position)))

    return limit._replace(position=locate_root(room, (low + high) / 2, low, high, slope=-2.0, tolerance=1e-9).x)


def _log_room(log_limit: Scalar, args: tuple[Criterion, Any, Scalar]) -> Scalar:
    criterion, data, target = args
    return jnp.log(target) - log_of(criterion.pf(data, jnp.exp(log_limit)))


def follow_limit(criterion: Criterion, data: Any, target: Scalar, limit: Limit) -> Scalar:
    """The size at the limit's position. Where it was found, its derivatives keep Pf on the target."""
    position, found = limit.position, limit.status == FOUND
    if isinstance(criterion, OneFlaw):
        # Where Pf jumps past the target, the limit stands just short of the jump, and moves with its edge.
        edges = data.edges.ravel()
        edge = edges[jnp.argmin(jnp.abs(edges - position))]
        at_jump = found & (jnp.abs(edge - position) < 1e-8)
        position, found = jnp.where(at_jump, edge - 1e-8, position), found & ~at_jump
    size = criterion.limit(position)
    log_size = jnp.log(maximum(size, 1e-100))
    root = follow_root(_log_room, (criterion, data, target), log_size, found, log_size)
    return jnp.where(found, jnp.exp(root), size)
