"""The findings of inspections, a plan and a calibration, in sentences and small tables."""

from typing import TYPE_CHECKING

import numpy as np

from jaxrel.assessment.inspection.timetable import last_time
from jaxrel.cases.wording import duration, length, percent, period_name
from jaxrel.core.results import Table, columns, show
from jaxrel.updating.planning import Plan

if TYPE_CHECKING:
    from jaxrel.cases.run import CaseResult

_MOST_ROWS = 60


def updated_answer(result: "CaseResult") -> str:
    """A sentence with the probability of failure given the inspections, and whether it meets the target."""
    case, found, last = result.case, result.assessment, int(np.argmax(result.times))
    assert found.total_pf is not None
    time, pf, target = float(result.times[last]), float(found.total_pf[last]), case.service.target_pf
    since = max(
        (t for t in np.ravel([] if found.finding_times is None else found.finding_times) if t < time), default=None
    )
    given = ["the findings"] * (since is not None) + ["the scheduled inspections"] * (found.scheduled is not None)
    given += ["no further inspection"] * (result.plan is not None and found.scheduled is None)
    span = (
        f"by {duration(case, time)}" if since is None else f"between {duration(case, since)} and {duration(case, time)}"
    )
    sentence = (
        f"{'Given ' + ' and '.join(given) + ', the' if given else 'The'} probability of failure {span} is {pf:.3g}"
    )
    if target is None or time != case.service.life:
        return f"{sentence}."
    if case.service.target_per == "year":
        pf = float(np.max(np.asarray(found.annual_pf)[np.asarray(result.times) > (-1 if since is None else since)]))
        sentence += f", and in the worst {period_name(case)} shown in that time it is {pf:.3g}"
    return f"{sentence}, which {'meets' if pf <= target else 'does not meet'} the target of {target:.3g}."


def plan_answer(result: "CaseResult") -> str:
    """A sentence that says when to inspect next, and what the plan achieves."""
    case, plan = result.case, result.plan
    if not isinstance(plan, Plan):
        return ""
    aim = "" if plan.target_pf is None else f"keep the Pf in each {period_name(case)} under {plan.target_pf:.3g}"
    if not len(plan.times):
        return f"No further inspection is needed to {aim}." if aim else "No further inspection is worth its cost."
    name, count = f" by {plan.technique.name}" * bool(plan.technique.name), len(plan.times)
    cracks = "that is found" if plan.repair_above is None else f"measured above {length(case, plan.repair_above)}"
    findings = [last_time(entry) for entry in case.inspections if not entry.is_scheduled]
    now = max(findings, default=0) if case.plan is None or case.plan.now is None else case.plan.now
    wait = f" ({duration(case, plan.times[0] - now)} from now)" if 0 < now < plan.times[0] else ""
    sentence = (
        f"Inspect next at {duration(case, plan.times[0])}{wait}{name}, and repair any crack {cracks}. "
        f"The plan has {count} inspection{'s' * (count > 1)}"
    )
    if plan.cost is None:
        return f"{sentence}, at the latest times that {aim}."
    costs = f"{float(plan.cost):.4g}, against {show(plan.cost_without)} with none"
    return f"{sentence}{' to ' + aim if aim else ''}, and an expected cost of {costs}."


def sections(result: "CaseResult") -> dict[str, Table]:
    found, plan, fitted = result.assessment, result.plan, result.calibration
    tables: dict[str, Table] = {"calibration": [], "findings": [], "posterior": [], "scheduled": [], "plan": []}
    if fitted is not None:
        tables["calibration"] = columns(time=fitted.times, beta=fitted.beta, **{"beta by S-N": fitted.class_beta})
    if found.evidence is not None:
        is_measured = any(entry.is_measured for entry in result.case.inspections)
        label = "probability density of the findings" if is_measured else "probability of the findings"
        tables["findings"] = [
            [f"{label}, with survival", show(found.evidence)],
            ["its logarithm", show(found.log_evidence)],
            ["its c.o.v.", percent(found.evidence_cov)],
        ]
    if found.posterior:
        tables["posterior"] = [["input", "mean", "standard deviation", "shift, in prior deviations"]] + [
            [name, show(each.mean), show(each.std), f"{float(each.score_mean):+.2f}"]
            for name, each in found.posterior.items()
        ]
    if (ahead := found.scheduled) is not None:
        rows = list(zip(*map(np.asarray, (ahead.times, ahead.find, ahead.repair)), strict=True))
        tables["scheduled"] = [["time", "chance of a find", "of a repair"]] + [
            [f"{time:.10g}", percent(find), percent(repair)]
            for time, find, repair in rows[:: -(-len(rows) // _MOST_ROWS)]
        ]
    if isinstance(plan, Plan) and len(plan.times):
        figures = {"annual_pf before": plan.annual_pf, "chance of a find": plan.find, "of a repair": plan.repair}
        figures |= {"Pf removed": plan.pf_removed} | ({} if plan.values is None else {"value": plan.values})
        tables["plan"] = columns(time=plan.times, **figures)
    return tables
