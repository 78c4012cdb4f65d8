"""The failure probability of a component over time."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.approximations import Approximation, approximate, check_methods
from jaxrel.assessment.fatigue import assess_detail
from jaxrel.assessment.fragility.diagnostics import Health, health_of, on_enough_panels, voice, worst_of
from jaxrel.assessment.fragility.estimator import NOTHING, Curve, Question, Summary, estimate
from jaxrel.assessment.fragility.grid import population_axis
from jaxrel.assessment.fragility.population import Outcome, Window, average, in_period, log_of, tidy, window_before
from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.inspection.timetable import as_entries
from jaxrel.assessment.inspection.updated import DEFAULT_COV, Moments, Outlook, assess_inspected
from jaxrel.assessment.model.detail import FatigueDetail
from jaxrel.assessment.model.limit_state import ComponentLimitState, Settings, admit, limit_state_of
from jaxrel.assessment.model.path import excursions_of, warn_of_failures
from jaxrel.core.checks import Rule, all_hold, as_scalar, as_times, enforce, not_negative, positive
from jaxrel.core.compiling import compiled, concrete, is_traced, stacked
from jaxrel.core.derivatives import diagnostic, frozen, nan_unless
from jaxrel.core.errors import ModelError, warn
from jaxrel.core.extrema import clip, maximum, shortfall
from jaxrel.core.model import Scalar, typical
from jaxrel.core.results import Result, Table, columns, show
from jaxrel.core.threads import spread
from jaxrel.fracture.elliptical import EllipticalFlaw
from jaxrel.growth.diffusion import LogNormalNoise
from jaxrel.probability import normal
from jaxrel.probability.dependence import without_correlation
from jaxrel.reliability.effort import Effort, effort_of
from jaxrel.reliability.search import direction_of, evaluate, search

_ENDLESS = 1e300  # a period whose first holds every time


class Assessment(Result):
    """What `assess` found. The first six fields have one value for each time."""

    times: Array
    pf: Array  # of failing by that time
    annual_pf: Array | None  # of failing in the period before it, given survival until then
    beta: Array
    cov: Array  # of the estimate of pf
    annual_cov: Array | None
    importance: dict[str, Array]  # α² at the design point, at the latest time
    evaluations: Array
    modes: dict[str, Array] | None = None  # the shares of pf that are by "growth" and by "overload"
    methods: dict[str, Approximation] | None = None  # what `compare` asked for
    # With inspections, pf is of failing since the last one, given the findings and survival to it.
    total_pf: Array | None = None  # of failing since the last finding, through any scheduled inspections
    total_cov: Array | None = None
    finding_times: Array | None = None
    evidence: Array | None = None  # the probability of the findings; a density in each measured size
    evidence_cov: Array | None = None
    log_evidence: Array | None = None
    posterior: dict[str, Moments] | None = None  # of each variable, given all the findings
    scheduled: Outlook | None = None

    def _tables(self) -> list[Table]:
        shares = {} if self.modes is None else {"by overload": self.modes["overload"]}
        ahead, total = self.scheduled, {} if self.scheduled is None else {"total_pf": self.total_pf}
        others = {name: found.pf for name, found in (self.methods or {}).items()}
        annual = {} if self.annual_pf is None else {"annual_pf": self.annual_pf}
        return [
            columns(time=self.times, pf=self.pf, **annual, beta=self.beta, cov=self.cov, **total, **shares),
            columns(inspection=ahead.times, find=ahead.find, repair=ahead.repair) if ahead else [],
            columns(time=self.times, pf=self.pf, **others) if others else [],
            [["variable", "importance"], *([name, show(value)] for name, value in self.importance.items())],
            self._fields(*["evidence"] * (self.evidence is not None), "converged", "evaluations"),
        ]


def _probabilities(curves: Curve, problem: ComponentLimitState, window: Window | None) -> tuple[Outcome, Array]:
    each = jax.vmap(lambda curve: average(problem, curve))(curves)
    now, before = (Outcome(each.pf[i], each.survival[i]) for i in (0, -1))
    return now, now.pf if window is None else in_period(now, before, window)


def _summarise(curves: Curve, details: tuple[ComponentLimitState, Window | None]) -> Summary:
    now, annual = _probabilities(curves, *details)
    if details[1] is None:
        return Summary(log_of(now.pf)[None], jnp.ones(()), None)
    # A yearly figure far under Pf is lost in the difference, and its error is then measured against that floor.
    scale = frozen(maximum(jnp.abs(annual), 1e-5 * now.pf / details[1].periods) + NOTHING)
    return Summary(jnp.stack([log_of(now.pf), annual / scale]), jnp.ones(()), None)


def _importance(
    problem: ComponentLimitState, time: Scalar, nearest: tuple[Scalar, Array]
) -> tuple[dict[str, Array], Any]:
    """With the formulas outrun at the design point of all the variables, sought from the likeliest failed node."""
    if problem.full_size == 0:
        return {}, ()
    start = clip(problem.coordinates(*nearest), -normal.FARTHEST, normal.FARTHEST)
    margin = problem.sloped(lambda u: problem.margins(*problem.split(u), time).total)
    found = search(functools.partial(evaluate, margin), start, 40, tolerance=1e-5, memory=1)
    return problem.importance(direction_of(found)[0]), excursions_of(*problem.sample(found.point.u), time)


def _rules(times: Any, period: Any) -> list[Rule]:
    return [not_negative("times", times), *([] if period is None else [positive("period", period)])]


class _AtTime(NamedTuple):
    now: Outcome
    annual: Array
    covs: Array
    nearest: tuple[Scalar, Array]
    evaluations: Array
    overload_share: Scalar
    health: Health


def _at(problem: ComponentLimitState, time: Scalar, period: Scalar | None, effort: Effort, panels: int) -> _AtTime:
    window = None if period is None else window_before(time, period)
    ends = jnp.stack([time] if window is None else [time, window.start])
    question = Question(_summarise, panels, problem.overloads)
    found = estimate(problem, population_axis(problem), ends, question, (problem, window), effort)
    now, annual = _probabilities(found.curves, problem, window)
    health = health_of(found, problem.valid)
    return _AtTime(now, annual, found.verdict.covs, found.nearest, found.evaluations, found.overload_share, health)


def _gather(problem: ComponentLimitState, times: Array, period: Any, each: _AtTime) -> tuple[dict[str, Any], Health]:
    now, annual, covs, nearest, evaluations, shares, healths = each
    flat, valid = times.ravel(), problem.valid & all_hold(_rules(times, period))
    health, last = worst_of(healths._replace(ok=healths.ok & valid)), jnp.argmax(flat)
    importance, excursions = _importance(*frozen((problem, flat[last], jax.tree.map(lambda leaf: leaf[last], nearest))))

    pf, survival = tidy(now.pf), now.survival
    if len(flat) > 1:
        lift = shortfall(pf, flat)
        pf, survival = pf + lift, maximum(survival - lift, 0)
    figures: dict[str, Any] = {"pf": pf, "annual_pf": tidy(annual), "beta": normal.beta_of(pf, survival)}
    figures = nan_unless(health.ok, figures)
    figures |= diagnostic(nan_unless(health.ok, {"cov": covs[:, 0], "annual_cov": covs[:, -1]}), figures["pf"])
    figures = {name: values.reshape(times.shape) for name, values in figures.items()}
    figures["importance"] = diagnostic(nan_unless(health.ok, importance), figures["pf"])
    figures["excursions"] = excursions
    if problem.overloads:
        modes = {"growth": 1 - shares.reshape(times.shape), "overload": shares.reshape(times.shape)}
        figures["modes"] = diagnostic(nan_unless(health.ok, modes), figures["pf"])
    return figures | {"times": times, "evaluations": evaluations.sum(), "converged": health.accurate & valid}, health


@compiled
def _solve_at_once(component: Any, times: Array, period: Any, effort: Effort, panels: int, settings: Settings) -> Any:
    problem = limit_state_of(component, settings)
    each = jax.lax.map(lambda time: _at(problem, time, period, effort, panels), times.ravel())
    return _gather(problem, times, period, each)


@compiled
def _solve_one(component: Any, time: Array, period: Any, effort: Effort, panels: int, settings: Settings) -> _AtTime:
    return _at(limit_state_of(component, settings), time, period, effort, panels)


@compiled
def _gather_all(component: Any, times: Array, period: Any, each: _AtTime, settings: Settings) -> Any:
    return _gather(limit_state_of(component, settings), times, period, each)


def _solve(component: Any, times: Array, period: Any, effort: Effort, settings: Settings) -> tuple[Any, Health]:
    """A plain call gives each time a core, and the panels that it needs. Its program serves any number of times."""
    if times.size == 1 or is_traced():
        return on_enough_panels(
            lambda panels: _solve_at_once(component, times, period, effort, panels, settings), effort
        )

    def on(time: Any, panels: int) -> tuple[_AtTime, Health]:
        found = jax.tree.map(np.asarray, _solve_one(component, time, period, effort, panels, settings))
        return found, found.health

    each = spread(lambda time: on_enough_panels(functools.partial(on, time), effort)[0], list(np.ravel(times)))
    return _gather_all(component, times, period, stacked(each), settings)


def _remark_on_noise(component: Any, result: Assessment) -> None:
    """The blocks that stand for a noise process have its first three moments, and not its far tail."""
    noise = without_correlation(without_correlation(component).noise)
    if not isinstance(noise, LogNormalNoise):
        return
    if concrete((typical(noise.cov) > 0.5) & (result.importance["noise"] > 0.5) & jnp.any(result.pf < 1e-4)):
        warn(
            "Most of this Pf comes from the far tail of a noise process with a wide scatter, where it may be off by a "
            'factor of 2. Check it with crack_size(method="kolmogorov").'
        )


def check_request(component: Any, inspections: Sequence[Inspection], crossings: str, compare: Sequence[str]) -> None:
    if isinstance(without_correlation(component), FatigueDetail):
        asked = {"inspections": inspections, "compare": compare, "crossings": crossings != "rice"}
        for key in filter(asked.get, asked):
            raise ModelError("is for a cracked component, not an S-N detail.", key)
    if inspections and compare:
        raise ModelError("the classical methods take no inspections. Leave out one or the other.", "compare")


def assess(
    component: Any,
    *,
    times: Any,
    inspections: Sequence[Inspection] = (),
    period: Any = 1.0,
    crossings: str = "rice",
    compare: Sequence[str] = (),
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    max_evaluations: int = 20_000_000,
    throw: bool = True,
) -> Assessment:
    """The probability that `component` has failed by each of `times`, in total and in the `period` before each.

    It is a `Component` or a `FatigueDetail`.

    `period` is a year in the model's unit of time, or any other span, such as a flight. With `None` there is no
    `annual_pf`, which saves up to half the time.

    Each Pf is estimated to a coefficient of variation `cov`, or else from `samples` lines, within `max_evaluations` a
    time. By default `cov` is 0.002; or 0.005 with inspections or for a surface or embedded flaw, whose samples cost far
    more. `pf`, `annual_pf` and `beta` have derivatives with respect to every number of the model, and to the times.

    With `inspections`, `pf` is the probability of failing between the last of them and each time, given the findings
    until then and survival to that inspection. At an inspection's own time, it is the value just before.

    `crossings` is as for `first_passage`. `compare` names classical methods to run beside the accurate one:
    "time-integrated", "fpi", "ensemble", "ensemble-corrected", "critical-size" and "simulation".
    """
    times, period = as_times(times), None if period is None else as_scalar(period, "period")
    enforce(_rules(times, period))
    entries = as_entries(inspections)
    geometry = without_correlation(getattr(without_correlation(component), "geometry", None))
    is_costly = bool(entries) or isinstance(geometry, EllipticalFlaw)
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=DEFAULT_COV if is_costly else 0.002)
    check_request(component, entries, crossings, compare)
    span: Any = np.asarray(_ENDLESS) if period is None else period
    if isinstance(without_correlation(component), FatigueDetail):
        result = Assessment(**assess_detail(component, times, span, effort, throw))
    elif entries:
        result = Assessment(**assess_inspected(component, entries, times, span, crossings, effort, throw))
    else:
        settings, names = admit(component, crossings=crossings), check_methods(component, compare)
        figures, health = _solve(component, times, period, effort, settings)
        voice("assess", health, component, effort, throw)
        warn_of_failures(figures.pop("excursions"), figures["pf"], "at the design point")
        methods = approximate(component, settings, times, names, effort, throw) if names else None
        result = Assessment(**figures, methods=methods)
    if "noise" in result.importance:
        _remark_on_noise(component, result)
    if period is None:
        return dataclasses.replace(result, annual_pf=None, annual_cov=None)
    roughness, when = concrete(result.annual_cov), concrete(times)
    if roughness is not None and when is not None and effort.samples == 0 and np.any(roughness > 0.1):
        warn(
            f"annual_pf at time {when.flat[np.argmax(roughness)]:g} has a c.o.v. of {roughness.max():.2g}, because it "
            "is a small difference of two probabilities. Use a longer period, or fix the effort with samples."
        )
    return result
