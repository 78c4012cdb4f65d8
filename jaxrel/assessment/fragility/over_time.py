"""The figures of `assess` with no inspections: a fragility curve at each time, averaged over the flaws.

With `Samples`, or a flaw that has no distribution of its own, the average is over the rows instead.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.assessment.fragility.axes import Occasions, population_axis
from jaxrel.assessment.fragility.conditional import mean_over_rows, rows_of
from jaxrel.assessment.fragility.curve import NOTHING, Curve, Outcome, tidy
from jaxrel.assessment.fragility.diagnostics import Diagnostics, worst_of
from jaxrel.assessment.fragility.estimator import Sampled, Solution, estimate, needs_finer_grid
from jaxrel.assessment.fragility.population import Window, alike, in_period, population, window_before
from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.assessment.model.margins import total_of
from jaxrel.core.arrays import Array, map_rows, put, xp
from jaxrel.core.derivatives import diagnostic, nan_unless
from jaxrel.core.extrema import clip, maximum, shortfall
from jaxrel.probability import normal
from jaxrel.reliability.drive import as_numpy, drive, is_plain, last_step, prepared, steering
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.search import Point, direction_of, search

_TIMES_TOGETHER = 32  # in a plain call: enough to fill the kernel's chunks and the cores
_ROWS_TOGETHER = 1024  # likewise, the times multiplied by the rows of `Samples`


class _ByTime(NamedTuple):
    """Pf at the time of the first curve; and with a window, in the period from the time of the second."""

    window: Window | None
    has_one_flaw: bool

    def solve(self, curves: Curve) -> Solution:
        return Solution((alike if self.has_one_flaw else population)(curves.edges))

    def probabilities(self, outcome: Outcome, findings: None = None) -> tuple[Array, Array]:
        now, before = (Outcome(outcome.pf[..., i], outcome.survival[..., i]) for i in (0, -1))
        if self.window is None:
            return now.pf[None], now.pf[None] + NOTHING
        annual = in_period(now, before, self.window)
        # A yearly figure far under Pf is lost in the difference, and its error is then measured against that floor.
        floor = 1e-5 * now.pf / self.window.periods
        return xp.stack([now.pf, annual]), xp.stack([now.pf, maximum(xp.abs(annual), floor)]) + NOTHING


class _AtTimes(NamedTuple):
    """The figures of each time, along a first axis."""

    now: Outcome
    annual: Array
    covs: Array
    nearest: Array
    evaluations: Array
    overload_share: Array
    diagnostics: Diagnostics
    alpha: Array | None = None  # where no search for a design point is possible


@last_step
def _occasions(times: Array, period: Array | None) -> tuple[Array, Window | None]:
    """For each time, the times at which Pf is needed: that time, and the start of the window before it."""
    window = None if period is None else window_before(times, period)
    return xp.stack([times] if window is None else [times, window.start], axis=-1), window


@last_step
def _averages(sampled: Sampled, quantity: _ByTime) -> tuple[Outcome, Array]:
    curves = sampled.curves()
    return _now_and_annual(curves.outcome(quantity.solve(curves).flaws), quantity)


@last_step
def _now_and_annual(outcome: Outcome, quantity: _ByTime) -> tuple[Outcome, Array]:
    return Outcome(outcome.pf[..., 0], outcome.survival[..., 0]), quantity.probabilities(outcome)[0][-1]


def _is_by_rows(model: ComponentLimitState) -> bool:
    """Whether to condition on the rows of `Samples`, or on nothing, in place of the flaw."""
    return model.has_derived_flaw or bool(model.is_row.any())


def pf_at(model: ComponentLimitState, times: Array, period: Array | None, effort: Effort, is_tight: bool) -> _AtTimes:
    """Pf by each of the `times`, and in the `period` before each if that is given."""
    ends, window = _occasions(times, period)
    quantity, axis = _ByTime(window, model.flaw_at is None), population_axis(model)
    if _is_by_rows(model):
        outcome, (diagnostics, covs, evaluations, share), nearest, alpha = mean_over_rows(model, ends, quantity, effort)
        return _AtTimes(*_now_and_annual(outcome, quantity), covs, nearest, evaluations, share, diagnostics, alpha)
    found = estimate(model, axis, Occasions(ends), quantity, effort, is_tight=is_tight, with_modes=model.overloads)
    verdict = found.verdict
    figures = verdict.covs, found.nearest, verdict.evaluations, verdict.overload_share, verdict.diagnostics
    return _AtTimes(*_averages(found.sampled, quantity), *figures)


@last_step
def _joined(groups: list[_AtTimes]) -> _AtTimes:
    return jax.tree.map(lambda *parts: xp.concatenate(parts), *groups)


@last_step
def _with_row(each: _AtTimes, index: Array, one: _AtTimes) -> _AtTimes:
    return jax.tree.map(lambda rows, row: put(rows, index, row), each, one)


def _at_each(model: ComponentLimitState, times: Array, *rest: Any) -> _AtTimes:
    """Each time has its own lines and its own stop, so its figures do not depend on the other times."""
    if not is_plain((model, times, rest)):
        return map_rows(lambda time: pf_at(model, time, *rest), times)
    together = (
        max(1, _ROWS_TOGETHER // max(len(rows_of(model).points), _TIMES_TOGETHER))
        if _is_by_rows(model)
        else _TIMES_TOGETHER
    )
    groups = [pf_at(model, times[i : i + together], *rest) for i in range(0, len(times), together)]
    each = groups[0] if len(groups) == 1 else _joined(groups)
    for index in np.flatnonzero(needs_finer_grid(*as_numpy((each.diagnostics, rest[1])))):
        each = _with_row(each, index, pf_at(model, times[index], *rest))
    return each


@prepared
def _importance(model: ComponentLimitState, direction: Array) -> dict[str, Array]:
    return model.importance(model.coordinates(direction[0], direction[1:])) if model.full_size else {}


@steering
def _design_point(
    model: ComponentLimitState, times: Array, nearest: Array, alpha: Array | None
) -> tuple[Array, dict[str, Array]]:
    """Of all the variables at the latest time, sought from the likeliest failed node; and the importance of each."""
    last = xp.argmax(times)
    if alpha is not None:
        return nearest[last], _importance(model, alpha[last])

    def linearized(point: Array) -> Point:
        return Point.of(point, *model.gradients(point, times[last], False, of=total_of))

    found = search(linearized, clip(nearest[last], -normal.FARTHEST, normal.FARTHEST), 40, tolerance=1e-4, memory=1)
    return found.point.u, _importance(model, direction_of(found)[0])


@last_step
def _figures(times: Array, each: _AtTimes, importance: dict[str, Array], has_modes: bool) -> tuple[Any, Diagnostics]:
    """The fields of an `Assessment`. Noise must not make Pf fall with time, so it is lifted where it would."""
    diagnostics, pf, survival = worst_of(each.diagnostics), tidy(each.now.pf), each.now.survival
    if times.size > 1:
        lift = shortfall(pf, times.ravel())
        pf, survival = pf + lift, maximum(survival - lift, 0)
    figures = {"pf": pf, "annual_pf": tidy(each.annual), "beta": normal.beta_of(pf, survival)}
    notes: dict[str, Any] = {"cov": each.covs[:, 0], "annual_cov": each.covs[:, -1]}
    if has_modes:
        notes["modes"] = {"growth": 1 - each.overload_share, "overload": each.overload_share}
    figures, notes = jax.tree.map(lambda values: values.reshape(times.shape), (figures, notes))
    figures, notes = nan_unless(diagnostics.ok, (figures, notes | {"importance": importance}))
    others = {"times": times, "evaluations": each.evaluations.sum(), "converged": diagnostics.accurate}
    return figures | diagnostic(notes, figures["pf"]) | others, diagnostics


@drive
def assess_over_time(
    model: ComponentLimitState, times: Array, period: Array | None, effort: Effort, is_tight: bool
) -> tuple[dict[str, Any], Diagnostics, Array]:
    """The fields of an `Assessment`; how it went; and the design point at the latest time."""
    each = _at_each(model, times.ravel(), period, effort, is_tight)
    point, importance = _design_point(model, times.ravel(), each.nearest, each.alpha)
    return *_figures(times, each, importance, model.overloads), point
