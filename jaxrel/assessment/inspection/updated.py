"""The figures of `assess` for a component that is inspected, by Bayes' rule.

Each is a ratio of probabilities that are joint with the findings. For example, Pf is F / (F + S), where F is the
probability of the findings and of failure by the time, and S that of the findings and of survival. `_posed` lists
those windows, `estimator.py` samples them, and `_figures` takes the ratios.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.fragility.curve import tidy
from jaxrel.assessment.inspection import windows
from jaxrel.assessment.inspection.chain import MOST_CHAINED, Chain, chain_of, union
from jaxrel.assessment.inspection.diagnostics import Diagnostics, announce
from jaxrel.assessment.inspection.estimator import Notes, Probability, Sampled, plan_of, probabilities, sampled
from jaxrel.assessment.inspection.inspection import IMPOSSIBLE, Inspection
from jaxrel.assessment.inspection.limit_state import InspectedLimitState
from jaxrel.assessment.inspection.outlook import Outlook, conditional_chances, follow_flow
from jaxrel.assessment.inspection.proof import ProofTests, survivors
from jaxrel.assessment.inspection.renewal import Flow
from jaxrel.assessment.inspection.repairs import RepairHistory, repair_history, telling_leaks
from jaxrel.assessment.inspection.timetable import visit_count
from jaxrel.assessment.model.limit_state import ComponentLimitState, point_of
from jaxrel.assessment.model.path import has_bounds, warn_of_failure
from jaxrel.core.arrays import Array, choose, is_on_host, xp
from jaxrel.core.checks import Rule
from jaxrel.core.compiling import is_traced
from jaxrel.core.derivatives import diagnostic, frozen, nan_unless
from jaxrel.core.extrema import maximum, minimum
from jaxrel.probability import normal
from jaxrel.reliability.drive import as_jax, drive, is_plain, last_step, prepared, steering
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.search import unit_and_length

DEFAULT_COV = 0.005
# The factor on the c.o.v. for the total through scheduled inspections, at the last time. Its derivative in the time of
# an inspection is a small difference between failures gained before it and lost after it, so is several times as noisy.
_OF_WHOLE_LIFE = 0.4
_OF_OUTCOMES = 4.0  # times the c.o.v. of Pf: a leak or a rupture is counted, which converges more slowly


class Breakthrough(eqx.Module):
    """The probability of failing by the last time, split by what the failure is. The two add up to it.

    Attributes:
        leak: That of a crack that goes through the wall and is stable there.
        rupture: That of any other failure.
        leak_cov: The numerical error of `leak`, as a coefficient of variation.
        rupture_cov: That of `rupture`.
    """

    leak: Array
    rupture: Array
    leak_cov: Array
    rupture_cov: Array


class Moments(eqx.Module):
    """The mean and the standard deviation of a variable given the findings, and those of its normal score.

    Before the findings, the score has the mean 0 and the deviation 1.
    """

    mean: Array
    std: Array
    score_mean: Array
    score_std: Array


def share_of(failed: Probability, lasted: Probability) -> tuple[Array, Array, Array]:
    """F / (F + S), its c.o.v., and S / (F + S). If none lasts, all is taken to fail."""
    odds = xp.where(lasted.log > IMPOSSIBLE / 2, failed.log - lasted.log, 1e3)
    share, rest = (xp.exp(-xp.logaddexp(0, sign * odds)) for sign in (-1, 1))
    return tidy(share), frozen(rest) * xp.hypot(failed.cov, lasted.cov) + 1e-9, rest


class _Layout(NamedTuple):
    """Where each figure lies among the windows."""

    rows: Array  # for each time: of failing since the last inspection, at all, and in the period
    chain: Chain | None  # with one, the first two are sums of steps
    is_surveyed: Array  # the survey of the findings has a window of its own. If not, it is a sum too


@last_step
def _posed(
    model: InspectedLimitState, times: Array, period: Array, is_chained: bool, has_derivative: bool
) -> tuple[windows.Window, _Layout]:
    """For each time: lasting; and failing since the last inspection, at all, and in the period. Then failing each
    proof test, and passing it; leaking and rupturing by the last time; and the survey.

    Windows that are the same are sampled once.
    """
    times, ahead, survey, chain = times.ravel(), model.scheduled.times, windows.survey(model), None
    total = windows.failing(model, -1.0, times)
    year = windows.failing(model, windows.start_of_period(times, period), times, 2)
    if is_chained:
        lasting, since, chain = chain_of(model, times)
        total = since
    else:
        lasting = windows.lasting(model, times, 0.7)
        since = windows.failing(model, windows.latest(ahead, windows.count_before(ahead, times)), times, 0.7)
    # A sum would give the evidence a derivative with respect to what happens after the findings, from noise alone.
    is_surveyed = xp.all(since.seen < survey.seen) | (has_derivative or not is_chained)
    of_total, is_step = xp.where(total.start == since.start, 1, 2), xp.abs(year.start - since.start) <= 1e-12 * times
    of_year = xp.where(is_step, 1, xp.where(year.start == total.start, 2, 3))
    total = total._replace(looseness=xp.where(times == times.max(), _OF_WHOLE_LIFE, 1.0) * (of_total == 2))
    year = year._replace(looseness=2.0 * (of_year == 3))
    others = windows.proof_tests(model) if model.has_tests else []
    if model.tells_leaks:
        whole = windows.failing(model, -1.0, times.max()[None], _OF_OUTCOMES)
        others += [whole._replace(outcome=whole.outcome + kind) for kind in (windows.LEAK, windows.RUPTURE)]
    survey = survey._replace(looseness=survey.looseness * is_surveyed)
    rows = xp.stack([1 + 0 * of_total, of_total, of_year]) * len(times) + np.arange(len(times))
    return windows.parts_of(model, lasting, since, total, year, *others, survey), _Layout(rows, chain, is_surveyed)


def _by_time(found: Probability, layout: _Layout, last: Array) -> tuple[Probability, ...]:
    """Lasting, and the three kinds of failing, for each time; and the survey."""
    since, total, year = (found.rows(index) for index in layout.rows)
    if layout.chain is None:
        return found.rows(np.arange(layout.rows.shape[1])), since, total, year, found.rows(-1)
    failed, lasted = layout.chain
    survey = choose(layout.is_surveyed, found.rows(-1), union(found, (failed | lasted)[last][None]).rows(0))
    return union(found, lasted), *[union(found, failed)] * 2, year, survey


def _as_complement(lasted: Probability, failed: Probability, survey: Probability, applies: Array) -> Probability:
    """The same probability of lasting, with the derivative of all that passed the findings less those that then failed.

    Where failure is rare, lasting is near 1 and its value needs very few lines. But they hold next to none of the
    failures, which are all that moves it, so its own derivative would be mostly noise.
    """
    applies = applies & (frozen(failed.log) < frozen(lasted.log))
    odds = frozen(xp.exp(minimum(failed.log - lasted.log, 0)))
    of_survey, of_failed = (xp.exp(each.log - frozen(each.log)) for each in (survey, failed))  # both are 1 in value
    log = frozen(lasted.log) + xp.log(of_survey + odds * (of_survey - of_failed))
    return lasted._replace(log=xp.where(applies, log, lasted.log))


@prepared
def _importance(model: InspectedLimitState, shift: Array) -> dict[str, Array]:
    """By how far the mean point of those that fail lies from that of the rest."""
    is_repaired, shift = model.has_repairs or model.is_scheduled, jnp.linalg.solve(model.mixing, shift)
    direction = unit_and_length(shift if is_repaired else shift.at[-1].set(0))[0]
    return model.component.importance(direction[:-1]) | ({"repaired_size": direction[-1] ** 2} if is_repaired else {})


def _posterior(model: InspectedLimitState, notes: Notes) -> dict[str, Moments]:
    pairs = (notes.values, notes.value_squares), (notes.point, notes.squares)
    columns = [column for mean, square in pairs for column in (mean, xp.sqrt(maximum(square - mean**2, 0)))]
    layout = model.layout
    return dict(zip(layout.names, map(Moments, *(layout.split(c[: layout.size]) for c in columns)), strict=True))


@last_step
def _figures(
    model: InspectedLimitState, times: Array, sums: Sampled, layout: _Layout, cov: Array, counts: tuple[int, ...]
) -> tuple[dict[str, Any], Diagnostics, Array]:
    finding_times = model.observed.times[: counts[0]]
    model, found = frozen(model), probabilities(sums, windows.part_count(model))
    last = xp.argmax(times.ravel())
    lasted, since, total, year, survey = _by_time(found, layout, last)
    if model.is_scheduled and not is_on_host():
        lasted = _as_complement(lasted, total, survey, windows.count_before(model.scheduled.times, times.ravel()) > 0)
    (pf, pf_cov, survival), (annual, annual_cov, _) = share_of(since, lasted), share_of(year, lasted)
    total_pf, total_cov, _ = share_of(total, lasted)
    total_pf = maximum(total_pf, pf)
    diagnostics = Diagnostics.of(model.component.valid, found, survey)._replace(
        accurate=xp.all(pf_cov <= cov) & xp.all(found.cov <= 10 * cov) & found.is_settled.all(),
        cov=xp.where(pf_cov.max() > cov, pf_cov.max(), found.cov.max()),
    )
    annual = annual - frozen(maximum(annual - total_pf, 0))  # each has its own noise
    figures: dict[str, Any] = {
        "pf": pf,
        "annual_pf": annual,
        "beta": normal.beta_of(pf, survival),
        "total_pf": total_pf,
    }
    notes: dict[str, Any] = {"cov": pf_cov, "annual_cov": annual_cov, "total_cov": total_cov}
    if model.component.overloads:
        notes["modes"] = {"growth": 1 - since.notes.overloaded, "overload": since.notes.overloaded}
    figures, notes = jax.tree.map(lambda values: values.reshape(times.shape), (figures, notes))
    notes["importance"] = _importance(model, since.notes.point[last] - lasted.notes.point[last])
    if model.has_findings:
        log = survey.log - (0 if model.has_measurements else frozen(maximum(survey.log, 0)))  # noise can take it over 1
        figures |= {"evidence": xp.exp(log), "log_evidence": log, "finding_times": finding_times}
        notes["evidence_cov"] = survey.cov
        notes["posterior"] = _posterior(model, survey.notes)
    if survey.notes.flow is not None:
        figures["flow"] = survey.notes.flow
    if model.has_tests:
        tests = 4 * times.size + np.arange(len(model.tests))
        figures["test_pf"], notes["test_cov"], _ = share_of(found.rows(tests), found.rows(tests + len(tests)))
    if model.tells_leaks:
        leaks, ruptures = found.rows(-3), found.rows(-2)
        for name, pair in (("leak", (leaks, ruptures)), ("rupture", (ruptures, leaks))):
            figures[name], notes[f"{name}_cov"], _ = share_of(*pair)
    figures = nan_unless(diagnostics.ok, figures)
    figures |= diagnostic(nan_unless(diagnostics.ok, notes), figures["pf"])
    others = {
        "times": times,
        "evaluations": found.evaluations.sum(),
        "converged": diagnostics.ok & diagnostics.accurate,
    }
    return figures | others, diagnostics, since.notes.point[last]


@drive
def _assess(
    history: RepairHistory, times: Array, period: Array, effort: Effort, counts: tuple[int, ...], is_chained: bool
) -> Any:
    parts, layout = _posed(history.model, times, period, is_chained, is_traced())
    plan = plan_of(history, parts, effort._replace(max_evaluations=effort.max_evaluations // 2))
    model = history.model
    figures, *rest = _figures(model, times, sampled(history, parts.span, plan), layout, effort.cov, counts)
    if model.is_scheduled:
        flow = follow_flow(history, parts.span, plan, figures.pop("flow"))
        figures["scheduled"] = _outlook(model, flow, rest[0].ok, counts[1])
    if model.has_tests:
        flaws, lives = survivors(model, history.with_derivatives().model, times.max())
        figures |= _of_tests(model, figures.pop("test_pf"), figures.pop("test_cov"), flaws, lives)
    return figures, *rest


@last_step
def _outlook(model: InspectedLimitState, flow: Flow, is_ok: Array, count: int) -> Outlook:
    reach, find, repair = (chances[:count] for chances in conditional_chances(flow))
    return nan_unless(is_ok, Outlook(model.scheduled.times[:count], find, repair, reach))


@last_step
def _of_tests(model: InspectedLimitState, pf: Array, cov: Array, flaws: Array, lives: Array) -> dict[str, ProofTests]:
    flaws, lives = nan_unless(model.component.valid, (flaws, lives))
    return {"proof_tests": ProofTests(model.observed.times[model.tests], pf, cov, flaws, lives)}


@last_step
def split_by_outcome(shares: dict[str, Array], times: Array, pf: Array, cov: Array) -> Breakthrough:
    """From the shares that `assess_inspected` gives."""
    pf, cov = (values.ravel()[xp.argmax(times.ravel())] for values in (pf, cov))
    errors = diagnostic([xp.hypot(frozen(cov), frozen(shares[name])) for name in ("leak_cov", "rupture_cov")], pf)
    return Breakthrough(pf * shares["leak"], pf * shares["rupture"], *errors)


@steering
@prepared
def _of_component(model: InspectedLimitState, plain: ComponentLimitState, point: Array) -> Array:
    """The same point, without the inspections' variables."""
    own = dataclasses.replace(model.component.transform, factor=None, linked=())
    values = dict(zip(model.layout.names, own.values(point[: model.layout.size]), strict=True))
    u = (
        [plain.transform.coordinates([values[name] for name in plain.transform.layout.names])]
        if plain.transform.layout.size
        else []
    )
    return point_of(plain, jnp.concatenate([*u, point[model.layout.size : -1]]))


def mean_failing_point(
    component: Any, findings: Sequence[Inspection], time: Array, crossings: str, effort: Effort
) -> tuple[RepairHistory, Array, Array]:
    """For a plain call: the model; the Pf from the last finding to the `time`; and the mean point of those failures."""
    history = telling_leaks(repair_history(component, findings, time, crossings, padded=True)[0], component)
    figures, _, point = _assess(history, time, np.asarray(np.inf), effort, (0, 0), True)
    return history, figures["pf"], point


def assess_inspected(
    component: Any,
    entries: Sequence[Inspection],
    times: Any,
    period: Any,
    rules: list[Rule],
    crossings: str,
    effort: Effort,
    throw: bool,
) -> dict[str, Any]:
    """The fields of an `Assessment`, but with shares in its `breakthrough`. The `rules` are on the times and period."""
    until = times.max()
    padded = is_plain((component, entries, times, period, effort))
    history, plain = repair_history(component, entries, until, crossings, padded=padded)
    model = telling_leaks(history, component).model
    model = dataclasses.replace(model, component=model.component.requiring(rules))
    counts = tuple(sum(visit_count(e, until) for e in entries if e.is_scheduled == ahead) for ahead in (False, True))
    # The derivative of a sum of steps with respect to one time would hold the noise of two that should cancel.
    are_fixed = not any(isinstance(each, jax.core.Tracer) for each in (times, period))
    is_chained = are_fixed and times.size <= MOST_CHAINED and not model.is_scheduled
    figures, diagnostics, typical = _assess(history._replace(model=model), times, period, effort, counts, is_chained)
    announce("assess", diagnostics, component, entries, effort, throw)
    if padded and has_bounds(component):
        warn_of_failure(
            plain, _of_component(model, plain, typical), times, figures["pf"], "for a typical crack that fails"
        )
    if model.tells_leaks:
        figures["breakthrough"] = {key: figures.pop(key) for key in ("leak", "rupture", "leak_cov", "rupture_cov")}
    return as_jax(figures)
