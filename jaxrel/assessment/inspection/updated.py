"""The figures of `assess` for a component that is inspected."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.fragility.curve import tidy
from jaxrel.assessment.inspection.inspection import IMPOSSIBLE, Inspection
from jaxrel.assessment.inspection.record import Record, record_of, with_inspections
from jaxrel.assessment.inspection.timetable import Timetable, check_entries, timetable_of
from jaxrel.assessment.inspection.windows import Found, estimate, survey_of, window_of
from jaxrel.assessment.model.crack_history import Auxiliary
from jaxrel.assessment.model.limit_state import (
    Settings,
    admit,
    check_component,
    importance_of,
    limit_state_of,
    point_of,
)
from jaxrel.assessment.model.path import warn_of_failure
from jaxrel.core.checks import all_hold, not_negative, positive
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import diagnostic, frozen, nan_unless
from jaxrel.core.errors import AnalysisError, warn
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Scalar
from jaxrel.probability import normal
from jaxrel.probability.inputs import take_apart
from jaxrel.probability.transform import check_variables
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.search import unit_and_length

T = TypeVar("T")
DEFAULT_COV = 0.005
_GENERATIONS = (4, 12, 36, 108)
_SURPRISING = 6.0  # about 3.5 standard deviations, or one time in 3,000


class Outlook(eqx.Module):
    """For each scheduled inspection, in the order of time. The chances are for a component that has reached it."""

    times: Array
    find: Array
    repair: Array


class Moments(eqx.Module):
    """Of a variable, given the findings. Before them, its normal score has the mean 0 and the deviation 1."""

    mean: Array
    std: Array
    score_mean: Array
    score_std: Array


class Health(NamedTuple):
    valid: Array
    defined: Array  # the model gave a number wherever it matters
    possible: Array  # the findings are
    accurate: Array
    cov: Scalar
    cut: Scalar  # the largest share of a probability that is due to the last generation of repairs
    surprise: Scalar

    @property
    def ok(self) -> Array:
        return self.valid & self.defined & self.possible


def _surprise(shift: Any, shortfall: Any, variance: Any) -> Scalar:
    """Findings surprise if they move the variables far, or if no value of the variables fits them."""
    return shift @ shift / 2 + maximum(shortfall - 2 * jnp.sqrt(variance), 0)


def _warn_if_far(surprise: Any) -> None:
    if surprise > _SURPRISING:
        warn(
            f"The findings contradict the model: they lie about {np.sqrt(2 * surprise):.1f} standard deviations from "
            "what it expects, so the update rests on its far tails. Check both, and their units."
        )


def warn_of_surprise(shift: Any, shortfall: Any, variance: Any) -> None:
    """From the posterior means of the coordinates, and of those fields of a `Fit`."""
    _warn_if_far(_surprise(shift, shortfall, variance))


def health_of(record: Record, found: Found, survey: Found) -> Health:
    surprise = _surprise(survey.notes.coordinates, survey.notes.shortfall, survey.notes.variance)
    return Health(
        record.valid,
        jnp.all(found.log_lost <= maximum(found.log - 9, -600)),
        survey.log > IMPOSSIBLE / 2,
        found.accurate.all() & found.settled.all(),
        jnp.max(found.cov),
        jnp.max(found.notes.cut),
        surprise,
    )


def share_of(failed: Found, lasted: Found) -> tuple[Array, Array, Array]:
    """Of the two together: that which failed, with its c.o.v., and the rest. If none lasts, all is taken to fail."""
    odds = jnp.where(lasted.log > IMPOSSIBLE / 2, failed.log - lasted.log, 1e3)
    rest = jax.nn.sigmoid(-odds)
    return tidy(jax.nn.sigmoid(odds)), frozen(rest) * jnp.hypot(failed.cov, lasted.cov) + 1e-9, rest


def start_of_period(time: Any, period: Any, library: Any = jnp) -> Any:
    """The first period includes failure at the start, so it begins before that."""
    return library.where(time > period * (1 + 1e-12), time - period, -1.0)


def _importance(record: Record, failed: Found, lasted: Found) -> dict[str, Array]:
    """By how far the mean of those that fail lies from that of the rest."""
    shift, layout = failed.notes.scores - lasted.notes.scores, record.transform.layout
    direction = unit_and_length(shift if record.repairs or record.is_scheduled else shift.at[-1].set(0))[0]
    auxiliary = Auxiliary(*jnp.split(direction[layout.size : -1], [record.auxiliary_sizes[0]]))
    shares = importance_of(record.transform, direction[: layout.size], auxiliary)
    return shares | ({"repaired_size": direction[-1] ** 2} if record.repairs or record.is_scheduled else {})


@compiled
def _solve(
    component: Any,
    timetable: Timetable,
    times: Array,
    period: Array,
    effort: Effort,
    settings: Settings,
    generations: int,
) -> tuple[dict[str, Any], Health]:
    record, flat = record_of(component, timetable, settings, generations), times.ravel()
    valid = record.valid & all_hold([not_negative("times", times), positive("period", period)])
    record, scheduled = eqx.tree_at(lambda record: record.valid, record, valid), record.orders[1].times

    def windows_at(time: Scalar) -> Any:
        total = window_of(record, -1.0, time)
        since = window_of(record, jnp.append(-1.0, scheduled)[total.last], time)
        year = window_of(record, start_of_period(time, period), time)
        rows = [window_of(record, -1.0, time, lasting=True), since, year, total]
        wanted = jnp.array([True, True, year.start != since.start, total.last > 0])
        return jax.tree.map(lambda *leaves: jnp.stack(leaves), *rows), wanted

    each = jax.vmap(windows_at)(flat)
    windows, wanted = jax.tree.map(lambda rows, row: jnp.append(rows, row), each, (survey_of(record), True))
    looser = np.append(np.tile([0.7, 0.7, 2, 1], len(flat)), 1)
    efforts = jax.vmap(lambda factor: effort._replace(cov=factor * effort.cov))(looser)
    efforts = efforts._replace(max_evaluations=efforts.max_evaluations // 2)
    found = estimate(record, windows, efforts, wanted, jnp.max(flat))

    def column(number: int, stand_in: int = 0) -> Found:
        rows = 4 * np.arange(len(flat)) + jnp.where(wanted[number:-1:4], number, stand_in)
        return jax.tree.map(lambda leaf: leaf[rows], found)

    lasted, since, survey = column(0), column(1), jax.tree.map(lambda leaf: leaf[-1], found)
    (pf, cov, survival), (annual, annual_cov, _) = share_of(since, lasted), share_of(column(2, 1), lasted)
    health, last = health_of(record, found, survey), jnp.argmax(flat)
    is_accurate = jnp.all(cov <= effort.cov) & jnp.all(found.cov <= 10 * effort.cov) & found.settled.all()
    health = health._replace(accurate=is_accurate, cov=jnp.max(jnp.where(cov.max() > effort.cov, cov.max(), found.cov)))
    total_pf, total_cov, _ = share_of(column(3, 1), lasted)
    total_pf = maximum(total_pf, pf)
    figures: dict[str, Any] = {
        "pf": pf,
        "annual_pf": annual - frozen(maximum(annual - total_pf, 0)),  # each has its own noise
        "beta": normal.beta_of(pf, survival),
        "total_pf": total_pf,
    }
    notes: dict[str, Any] = {"cov": cov, "annual_cov": annual_cov, "total_cov": total_cov}
    median = record.as_built(jnp.zeros(record.base_size))
    if record.sample(median)[0].fracture is not None:
        notes["modes"] = {"growth": 1 - since.notes.overloaded, "overload": since.notes.overloaded}
    figures, notes = jax.tree.map(lambda values: values.reshape(times.shape), (figures, notes))
    notes["importance"] = _importance(record, *jax.tree.map(lambda leaf: leaf[last], (since, lasted)))
    if len(record.orders[0].times):
        is_density = any(group.measured is not None for group in record.inputs(median.values)[1].groups)
        log = survey.log - (0 if is_density else frozen(maximum(survey.log, 0)))  # noise can take it over 1
        figures |= {"evidence": jnp.exp(log), "log_evidence": log}
        notes["evidence_cov"] = survey.cov
        notes["finding_times"] = record.orders[0].times
        means, squares = survey.notes.moments
        columns = jnp.stack([means, jnp.sqrt(maximum(squares - means**2, 0))], axis=1).reshape(4, -1)
        layout = record.transform.layout
        notes["posterior"] = dict(zip(layout.names, map(Moments, *map(layout.split, columns)), strict=True))
    if record.is_scheduled:
        reach, find, repair = survey.notes.flow
        notes["scheduled"] = Outlook(scheduled, find / (reach + 1e-300), repair / (reach + 1e-300))
    figures = nan_unless(health.ok, figures)
    figures |= diagnostic(nan_unless(health.ok, notes), figures["pf"])
    figures["typical"] = frozen(since.notes.scores[last])
    converged = health.ok & health.accurate & (health.cut <= jnp.minimum(effort.cov, DEFAULT_COV))
    return figures | {"times": times, "evaluations": found.evaluations.sum(), "converged": converged}, health


def read(component: Any, entries: Sequence[Inspection], until: Any, crossings: str) -> tuple[Timetable, Settings]:
    timetable = timetable_of(entries, until)
    if timetable.uncertain:
        check_variables(take_apart(with_inspections(component, timetable))[0])
    groups = (*timetable.observed, *timetable.scheduled)
    forms = [jax.tree.map(lambda leaf: leaf[0], group.stacked) for group in groups if group.stacked is not None]
    forms += timetable.uncertain.values()

    def probe(forms: list[Inspection], size: Scalar) -> Any:
        return [form.chances(size) if form.is_scheduled else form.fit(size) for form in forms]

    return timetable, admit(component, crossings, forms, probe)


def settle(
    name: str,
    solve: Callable[[int], tuple[T, Health]],
    component: Any,
    entries: Sequence[Inspection],
    effort: Effort,
    throw: bool,
) -> T:
    """Call `solve` with more and more generations of repairs, and say what is amiss. Under `jit` there is one try."""
    known_cov = concrete(effort.cov)
    asked = DEFAULT_COV if known_cov is None else float(known_cov)
    for generations in _GENERATIONS:
        result, traced = solve(generations)
        if concrete(traced.cut) is None:
            return result
        health = jax.tree.map(concrete, traced)
        if not health.ok or health.cut <= min(asked, DEFAULT_COV):
            break
    else:
        warn(f"The schedule repairs more than {generations} times in a life, and Pf leaves the later cracks out.")
    if health.ok:
        if not health.accurate:
            warn(f"{name} reached a c.o.v. of {health.cov:.2g}, not the {asked:.2g} asked for. Raise max_evaluations.")
        _warn_if_far(health.surprise)
    elif throw:
        check_component(component)
        check_entries(entries)
        raise AnalysisError(
            "The findings are impossible under the model: no crack gives them, and survives. Check their sizes, their "
            "times and the detection curves."
            if health.defined
            else "The component's growth, a detection curve or a sizing error is NaN for some likely values."
        )
    return result


def assess_inspected(
    component: Any, entries: Sequence[Inspection], times: Any, period: Any, crossings: str, effort: Effort, throw: bool
) -> dict[str, Any]:
    timetable, settings = read(component, entries, times.max(), crossings)

    def solve(generations: int) -> tuple[dict[str, Any], Health]:
        return _solve(component, timetable, times, period, effort, settings, generations if timetable.scheduled else 0)

    figures = settle("assess", solve, component, entries, effort, throw)
    model, scores = limit_state_of(component, settings), figures.pop("typical")
    warn_of_failure(model, point_of(model, scores), times, figures["pf"], "for a typical crack that fails")
    return figures
