"""Risk-based inspection planning: when to inspect, with which technique, and which cracks to repair.

This module checks the request and describes the plan. `schedules` searches for fixed times, and `jaxrel.structure` for
adaptive rules and rankings.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple, overload

import equinox as eqx
import jax
import numpy as np
from jax import Array

from jaxrel.assessment.inspection.diagnostics import Diagnostics, announce
from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.inspection.timetable import as_entries, last_time
from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.from_numpyro import ComponentLike, as_component
from jaxrel.assessment.model.limit_state import admit, limit_state_of
from jaxrel.core.checks import Rule, as_count, as_scalar, enforce, fraction, not_negative, positive
from jaxrel.core.errors import AnalysisError, ModelError, unknown, warn
from jaxrel.core.results import Result, Table, columns, show
from jaxrel.crossing.flux import CrossingRate
from jaxrel.nde.detection import DetectionCurve
from jaxrel.nde.technique import Technique
from jaxrel.reliability.effort import Effort, effort_of
from jaxrel.structure.adaptive import AdaptivePlan, plan_adaptively
from jaxrel.structure.ranking import Ranking, rank
from jaxrel.structure.request import Request, as_structure
from jaxrel.structure.structure import Structure
from jaxrel.updating.forecast import Costs, Forecast, Schedule
from jaxrel.updating.schedules import MOST_VISITS, Search, TooManyVisitsError

_CURVE = 20  # the times of a risk curve, beside those of the visits
_MOST_EVALUATIONS = 5_000_000  # of each figure on the way
_FIRST_THRESHOLDS = (0.002, 0.1)  # sizes to repair above from which the search starts, as shares of the critical size
_NOTABLE_PEAK = 1.1  # times the target: a peak between two inspections that is beyond the noise


class RiskCurve(eqx.Module):
    """The yearly Pf over time, with the plan and with no further inspection."""

    times: Array
    annual_pf: Array
    annual_pf_without: Array


class Plan(Result):
    """What `plan_inspections` found. The fields from `times` to `values` have an entry for each inspection.

    Attributes:
        technique: The one that was chosen.
        repair_above: The measured size above which a crack is repaired. None repairs every crack that is found.
        times: Of the inspections, in the model's unit.
        annual_pf: The Pf in the period just before each.
        find: The chance that each finds a crack, for a component that has reached it.
        repair: The chance that it leads to a repair.
        pf_removed: The rise in `total_pf` if it alone were left out.
        values: The rise in the expected cost if it alone were left out. None with no `failure_cost`.
        total_pf: From now to the end of the life, with the plan.
        total_pf_without: The same with no further inspection.
        cost: The expected cost, discounted to now. None with no `failure_cost`.
        cost_without: The same with no further inspection.
        curve: The yearly Pf over time, with the plan and without.
        target_pf: As it was given.
        inspections: The findings so far and then the plan, as `assess` takes them.
        converged: Whether the plan meets any target, and all its figures reached their accuracy.
    """

    technique: Technique
    repair_above: Any
    times: Array
    annual_pf: Array
    find: Array
    repair: Array
    pf_removed: Array
    values: Array | None
    total_pf: Array
    total_pf_without: Array
    cost: Array | None
    cost_without: Array | None
    curve: RiskCurve
    target_pf: Any
    inspections: tuple[Inspection, ...]

    def _tables(self) -> list[Table]:
        figures = {name: getattr(self, name) for name in ("annual_pf", "find", "repair", "pf_removed")}
        is_priced = self.cost is not None
        rows = [["technique", self.technique.name]] * bool(self.technique.name)
        rows += [["repair_above", "any size" if self.repair_above is None else show(self.repair_above)]]
        return [
            columns(time=self.times, **figures, **({"value": self.values} if is_priced else {})),
            rows + self._fields("total_pf", "total_pf_without", *["cost", "cost_without"] * is_priced, "converged"),
        ]


class _Choice(NamedTuple):
    """The best schedule for one technique."""

    merit: tuple[float, ...]  # the lower the better
    technique: Technique
    search: Search
    schedule: Schedule


def _visit(technique: Technique, repair_above: Any, repaired_size: Any) -> dict[str, Any]:
    """The keywords of each planned `Inspection`, but for its time."""
    keys = {name: getattr(technique, name) for name in ("pod", "sizing_std", "sizing")}
    return keys | {"repair_above": repair_above, "repaired_size": repaired_size}


def _described(choice: _Choice, findings: Sequence[Inspection], repaired_size: Any, is_met: bool) -> Plan:
    """The plan for a schedule, with what each of its inspections is worth."""
    search, schedule = choice.search, choice.schedule
    forecast, effort, times = search.forecast, search.effort, np.array(schedule.times, float)
    search.tell("Valuing the plan")
    bare = schedule._replace(times=[])
    others = [schedule._replace(times=np.delete(times, k)) for k in range(len(times))]  # each with one visit left out
    total, without, *rest = (forecast.total_pf(each, effort) for each in (schedule, bare, *others))
    priced = None if forecast.costs is None else np.array([forecast.cost(s, effort) for s in (schedule, bare, *others)])
    reach, find, repair = (flow[: len(times)] for flow in forecast.survey(schedule, effort).notes.flow or ())
    grid = np.linspace(forecast.now, forecast.life, _CURVE + 1)[1:]
    after = np.append(forecast.now, times) + forecast.period
    grid = np.unique(np.concatenate([grid, times, after[after < forecast.life]]))
    planned, unplanned = (forecast.annual_pf(each, search.rough, grid) for each in (schedule, bare))
    if len(times):
        planned[np.searchsorted(grid, times)] = forecast.annual_pf(schedule, effort, times)
    visit = _visit(choice.technique, schedule.repair_above, repaired_size)
    figures: dict[str, Any] = {
        "times": times,
        "annual_pf": planned[np.searchsorted(grid, times)],
        "find": find / reach,
        "repair": repair / reach,
        "pf_removed": np.array(rest) - total,
        "values": None if priced is None else priced[2:] - priced[0],
        "total_pf": total,
        "total_pf_without": without,
        "cost": None if priced is None else priced[0],
        "cost_without": None if priced is None else priced[1],
        "curve": RiskCurve(grid, planned, unplanned),
        "converged": is_met and all(each.ok and each.accurate for each in forecast.diagnostics),
    }
    return Plan(
        technique=choice.technique,
        repair_above=schedule.repair_above,
        target_pf=search.target,
        inspections=(*findings, *(Inspection(time, **visit) for time in times)),
        **jax.tree.map(np.asarray, figures),
    )


def findings_until(inspections: Any, now: Any, life: float) -> tuple[tuple[Inspection, ...], float]:
    """The findings, with survival until now added to them; and now, which by default is the time of the last."""
    entries = as_entries(inspections)
    for number, entry in enumerate(entries, 1):
        if entry.is_scheduled:
            raise ModelError("it has no finding, and the plan sets the later ones. Remove it.", f"inspections.{number}")
    last = max((float(last_time(entry)) for entry in entries), default=0.0)
    now = last if now is None else as_scalar(now, "now")
    enforce(
        [
            Rule("now", now >= last, "must not be before the last finding, at time {:g}", last),
            Rule("now", now < life, "must be before the end of the life", now),
        ]
    )
    return (*entries, *[Inspection(now)] * bool(now > last)), float(now)


def _worst(each: list[Diagnostics]) -> Diagnostics:
    """One report for all the figures that the search computed."""
    flags: Any
    flags, figures = np.array([one[:4] for one in each]), np.array([one[4:] for one in each])
    return Diagnostics(*flags.all(axis=0), *figures.max(axis=0))


def _numbers(others: Any, given: dict[str, Any]) -> dict[str, float]:
    """Those of `given` that are not None, checked. Neither they nor the `others` may be traced."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((others, given))):
        raise AnalysisError("A plan is steered from Python, so it works under no grad, jit or vmap. Use assess there.")
    numbers = {name: float(as_scalar(value, name)) for name, value in given.items() if value is not None}
    rules = {"life": positive, "period": positive, "target_pf": fraction, "failure_cost": positive}
    enforce(rules.get(name, not_negative)(name, value) for name, value in numbers.items())
    return numbers


def rules_of_plan(
    is_structure: bool, adaptive: bool, replace: bool, campaign_cost: Any, repair_above: Any
) -> Iterator[Rule]:
    """Which options go with an adaptive plan, and which with fixed times."""
    yield Rule("adaptive", adaptive or not is_structure, "must be true for a structure. Or ask for rank_inspections")
    yield Rule("replace", adaptive or not replace, "is for an adaptive plan")
    yield Rule(
        "campaign_cost", adaptive or not campaign_cost, "is for an adaptive plan. Add it to the technique's cost"
    )
    yield Rule(
        "repair_above", not adaptive or repair_above is None, "is not for an adaptive plan, which chooses itself"
    )


def _request(
    subject: Any, findings: Sequence[Inspection], now: float, numbers: dict[str, float], *rest: Any
) -> Request:
    costs = (numbers.get(name, 0.0) for name in ("failure_cost", "repair_cost", "campaign_cost", "discount_rate"))
    return Request._make([*as_structure(subject, findings), now, numbers["life"], numbers["period"], *costs, *rest])


def rank_inspections(
    structure: Structure | Component,
    *,
    life: Any,
    technique: Technique | DetectionCurve,
    failure_cost: Any,
    repair_cost: Any,
    discount_rate: Any = 0.0,
    inspections: Sequence[Inspection] = (),
    now: Any = None,
    campaign_size: int | None = None,
    budget: Any = None,
    costs: Mapping[str, Any] | None = None,
    campaign_cost: Any = 0.0,
    repaired_size: Any = None,
    replace: bool = False,
    period: Any = 1.0,
    crossings: CrossingRate = "rice",
    key: Any = None,
) -> Ranking:
    """The value of inspecting each hot spot now, with what that tells of the others; and the best set to inspect.

    Args:
        structure: A `Structure`.
        life: The end of its service, in the model's unit of time.
        technique: With the cost of inspecting one hot spot.
        failure_cost: Of the structure's failure.
        repair_cost: Of one hot spot's repair.
        discount_rate: For each `period`. Default 0.
        inspections: The findings so far. By default none.
        now: The time of the campaign. By default that of the last finding.
        campaign_size: How many hot spots to choose. With neither this nor a budget, all that are worth their cost.
        budget: The most that the campaign may cost.
        costs: Of inspecting some hot spots, by their names, in place of the technique's.
        campaign_cost: Of any campaign, whatever its size. Default 0.
        repaired_size: The flaw that a repair leaves. By default a new draw of the initial size.
        replace: Whether a repair draws anew all of a hot spot's own variables, and not only its flaw. Default False.
        period: A year, in the model's unit of time. Default 1.
        crossings: As for `assess`. Default "rice".
        key: A seed or a JAX key. By default a fixed one, so that a call can be repeated.

    Returns:
        The `values` by hot spot, their `order`, and the set that is `chosen`. A value is the fall in the expected cost
        of repairs and failure, if repairs are then chosen for the best and there is no later inspection.

    Source:
        The value of information of Bayesian preposterior analysis.
    """
    given = {"life": life, "period": period, "failure_cost": failure_cost, "repair_cost": repair_cost, "budget": budget}
    numbers = _numbers(
        (structure, inspections, technique, now, repaired_size),
        given | {"discount_rate": discount_rate, "campaign_cost": campaign_cost},
    )
    technique = Technique(technique) if isinstance(technique, DetectionCurve) else technique
    enforce([Rule("technique", isinstance(technique, Technique), "must be a Technique, or a detection curve")])
    request = _request(
        structure, *findings_until(inspections, now, numbers["life"]), numbers, repaired_size, replace, crossings, key
    )
    own = _numbers(None, {f"costs.{name}": cost for name, cost in (costs or {}).items()})
    own = {name.removeprefix("costs."): cost for name, cost in own.items()}
    for name in set(own) - set(request.structure.names):
        raise ModelError(unknown("hot spot", name, request.structure.names), "costs")
    count = math.inf if campaign_size is None else as_count(campaign_size, "campaign_size")
    return rank(request, technique, own, count, numbers.get("budget", math.inf))


@overload
def plan_inspections(
    component: Structure | ComponentLike,
    *,
    life: Any,
    techniques: Technique | DetectionCurve | Sequence[Technique],
    target_pf: Any = ...,
    failure_cost: Any = ...,
    repair_cost: Any = ...,
    discount_rate: Any = ...,
    inspections: Sequence[Inspection] = ...,
    now: Any = ...,
    repair_above: Any = ...,
    repaired_size: Any = ...,
    period: Any = ...,
    crossings: CrossingRate = ...,
    key: Any = ...,
    cov: float = ...,
    progress: Callable[[str], None] | None = ...,
    throw: bool = ...,
    adaptive: Literal[False] = ...,
    replace: bool = ...,
    campaign_cost: Any = ...,
) -> Plan: ...


@overload
def plan_inspections(
    component: Structure | ComponentLike,
    *,
    life: Any,
    techniques: Technique | DetectionCurve | Sequence[Technique],
    target_pf: Any = ...,
    failure_cost: Any = ...,
    repair_cost: Any = ...,
    discount_rate: Any = ...,
    inspections: Sequence[Inspection] = ...,
    now: Any = ...,
    repair_above: Any = ...,
    repaired_size: Any = ...,
    period: Any = ...,
    crossings: CrossingRate = ...,
    key: Any = ...,
    cov: float = ...,
    progress: Callable[[str], None] | None = ...,
    throw: bool = ...,
    adaptive: Literal[True],
    replace: bool = ...,
    campaign_cost: Any = ...,
) -> AdaptivePlan: ...


@overload
def plan_inspections(
    component: Structure | ComponentLike,
    *,
    life: Any,
    techniques: Technique | DetectionCurve | Sequence[Technique],
    target_pf: Any = ...,
    failure_cost: Any = ...,
    repair_cost: Any = ...,
    discount_rate: Any = ...,
    inspections: Sequence[Inspection] = ...,
    now: Any = ...,
    repair_above: Any = ...,
    repaired_size: Any = ...,
    period: Any = ...,
    crossings: CrossingRate = ...,
    key: Any = ...,
    cov: float = ...,
    progress: Callable[[str], None] | None = ...,
    throw: bool = ...,
    adaptive: bool,
    replace: bool = ...,
    campaign_cost: Any = ...,
) -> Plan | AdaptivePlan: ...


def plan_inspections(
    component: Structure | ComponentLike,
    *,
    life: Any,
    techniques: Technique | DetectionCurve | Sequence[Technique],
    target_pf: Any = None,
    failure_cost: Any = None,
    repair_cost: Any = 0.0,
    discount_rate: Any = 0.0,
    inspections: Sequence[Inspection] = (),
    now: Any = None,
    repair_above: Any = None,
    repaired_size: Any = None,
    period: Any = 1.0,
    crossings: CrossingRate = "rice",
    key: Any = None,
    cov: float = 0.01,
    progress: Callable[[str], None] | None = None,
    throw: bool = True,
    adaptive: bool = False,
    replace: bool = False,
    campaign_cost: Any = 0.0,
) -> Plan | AdaptivePlan:
    """Plan the inspections from now to the end of the life, given the findings so far.

    With `target_pf` alone, they are the latest that keep the Pf of each period under it. With a `failure_cost`, they
    have the least expected cost of inspections, repairs and failure that meets the target, if there is one. All figures
    are averages over the tree of finds and repairs. Costs are in any one currency.

    Args:
        component: A `Component`, a `Joint` of one, or a NumPyro model that returns one; or if `adaptive`, a
            `Structure`.
        life: The end of the service, in the model's unit of time.
        techniques: A `Technique`, a detection curve, or a list of techniques, of which the best serves throughout.
        target_pf: The most that the Pf of any one period may be. By default there is no target.
        failure_cost: The cost of failure. By default costs are not weighed. This or `target_pf` is needed.
        repair_cost: The cost of one repair. Default 0.
        discount_rate: For each period, such as 0.05. Default 0.
        inspections: The findings so far. By default none.
        now: The time from which to plan, to which the component has survived. By default that of the last finding.
        repair_above: The measured size above which a crack is repaired. By default it is chosen too if there is a
            `failure_cost`, and otherwise every crack that is found is repaired.
        repaired_size: The flaw that a repair leaves. By default a new draw of the initial size.
        period: A year, in the model's unit of time. Default 1.
        crossings: As for `assess`. Default "rice".
        key: A seed or a JAX key. By default a fixed one, so that a call can be repeated.
        cov: The accuracy of each Pf, as a coefficient of variation. Default 0.01.
        progress: A function that is told each step in words, such as `rel.progress_bar()`. By default none.
        throw: Whether a target that cannot be met raises (the default), or gives a plan with `converged=False`.
        adaptive: Whether to give a rule in place of fixed times. It says in each period, from all that has been found,
            what to inspect and what to repair. Default False.
        replace: For an adaptive plan: whether a repair draws anew all of a hot spot's own variables, its loads too, and
            not only its flaw. Default False.
        campaign_cost: For an adaptive plan: the cost of each period in which anything is done. Default 0.

    Returns:
        A `Plan`; or if `adaptive`, an `AdaptivePlan`. It is a local optimum.

    Raises:
        ModelError: If the request is not valid.
        AnalysisError: If no plan meets the target, or the call is under `grad`, `jit` or `vmap`.

    Source:
        The threshold rule of risk-based inspection for a target; and for the least cost, Adam on an augmented
        Lagrangian.
    """
    given = {"life": life, "period": period, "target_pf": target_pf, "failure_cost": failure_cost}
    given |= {"repair_cost": repair_cost, "discount_rate": discount_rate, "repair_above": repair_above}
    component = as_component(component)
    numbers = _numbers(
        (component, inspections, techniques, now, repaired_size), given | {"campaign_cost": campaign_cost}
    )
    enforce(rules_of_plan(isinstance(component, Structure), adaptive, replace, numbers["campaign_cost"], repair_above))
    if target_pf is None and failure_cost is None:
        raise ModelError("a plan needs this, for the latest times, or a failure_cost, for the cheapest.", "target_pf")
    listed = techniques if isinstance(techniques, list | tuple) else [techniques]
    choices: list[Any] = [Technique(each) if isinstance(each, DetectionCurve) else each for each in listed]
    if not choices or not all(isinstance(each, Technique) for each in choices):
        raise ModelError("must be one or more of Technique, or a detection curve.", "techniques")
    if failure_cost is not None and any(each.cost == 0 for each in choices):
        raise ModelError("each needs a cost, or the cheapest plan would never stop inspecting.", "techniques")
    findings, now = findings_until(inspections, now, numbers["life"])
    effort: Effort = effort_of(key, cov, None, _MOST_EVALUATIONS, default_cov=0.01)
    if adaptive:
        request = _request(component, findings, now, numbers, repaired_size, replace, crossings, key)
        return plan_adaptively(request, choices, numbers.get("target_pf"), cov, progress or (lambda step: None), throw)
    span = now, numbers["life"], numbers["period"]
    _, critical_size = np.asarray(limit_state_of(component, admit(component, crossings, takes_derived=True)).medians)
    thresholds = [float(critical_size) * share for share in _FIRST_THRESHOLDS]
    thresholds = thresholds if repair_above is None else [max(numbers["repair_above"], 1e-30)]

    def choose(technique: Technique) -> _Choice:
        threshold, costs = numbers.get("repair_above") if failure_cost is None else thresholds[0], None
        if failure_cost is not None:
            discount = math.log1p(numbers["discount_rate"]) / numbers["period"]
            costs = Costs(float(technique.cost), numbers["repair_cost"], numbers["failure_cost"], discount)
        forecast = Forecast(
            component, findings, _visit(technique, threshold, repaired_size), span, crossings, costs, effort
        )
        search = Search(forecast, effort, numbers.get("target_pf"), progress or (lambda step: None))
        none = Schedule([], threshold)
        if not forecast.diagnostics[0].ok:
            return _Choice((np.inf,), technique, search, none)
        if costs is None:
            found = search.latest(threshold)
            merit = (np.inf,) if found is None else (len(found.times) * technique.cost, len(found.times))
            return _Choice(merit, technique, search, found or none)
        cost, schedule = search.cheapest(thresholds) or (np.inf, none)
        return _Choice((cost,), technique, search, schedule)

    plans = []
    for technique in choices:
        with contextlib.suppress(TooManyVisitsError):
            plans.append(choose(technique))
    if not plans:
        raise AnalysisError(f"The plan needs over {MOST_VISITS} inspections. Try a better technique.")
    best = min(plans, key=lambda choice: choice.merit)
    announce("plan_inspections", _worst(best.search.forecast.diagnostics), component, findings, effort, throw)
    if not (is_met := best.merit[0] < np.inf) and throw:
        raise AnalysisError(
            f"No inspections keep the yearly Pf under {numbers['target_pf']:.3g}: it passes that at once, or again "
            "right after an inspection. Use a technique that finds more, repair smaller cracks, or lower the stresses."
        )
    plan = _described(best, findings, repaired_size, is_met)
    if (
        is_met
        and target_pf is not None
        and (worst := plan.curve.annual_pf.max()) > _NOTABLE_PEAK * numbers["target_pf"]
    ):
        warn(f"Between two inspections, the yearly Pf peaks at {worst:.3g}, above the target.")
    return plan
