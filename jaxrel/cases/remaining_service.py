"""How long the component of a case may stay in service: the time to its target, and its life after the last finding.

The first functions compute those, and the others put them into words, tables and JSON.
"""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrel.assessment.assess import Assessment
from jaxrel.assessment.inspection.remaining_life import RemainingLife, remaining_life
from jaxrel.assessment.time_to_target import DEFAULT_COV, Curve, TargetRequest, TimeToTarget, first_exceedance
from jaxrel.cases.case import Case
from jaxrel.cases.wording import duration, percent
from jaxrel.core.results import Table
from jaxrel.probability.points import key_data

if TYPE_CHECKING:
    from jaxrel.cases.run import CaseResult

# Pf grows as a high power of the time, so the search can bear this many times the c.o.v. of the case, up to a limit.
_LOOSER, _LOOSEST = 2.5, 0.05


def target_request_of(case: Case) -> TargetRequest | None:
    """The arguments of the search for the time to the target, or None where the case has no target.

    Each weld of a line is given an equal share of the target, which errs on the safe side.
    """
    if (target := case.service.target_pf) is None:
        return None
    welds, cov = getattr(case.acceptance, "welds", None), case.analysis.cov
    cov = np.asarray(DEFAULT_COV if cov is None else min(_LOOSER * cov, _LOOSEST))
    options = {"key": key_data(case.analysis.seed), "crossings": case.analysis.crossings, "cov": cov}
    period = np.asarray(case.period) if case.service.target_per == "year" else None
    share = target if welds is None else np.asarray(target / welds)
    return TargetRequest(case.subject, case.inspections, case.service.life, share, period, options)


def time_to_target_of(case: Case, found: Assessment) -> TimeToTarget | None:
    """When the target is first exceeded. `found`, the assessment at the times of the case, is reused if it can be."""
    if (request := target_request_of(case)) is None:
        return None
    is_yearly = request.period is not None
    is_whole = case.analysis.times is None and not (is_yearly and found.scheduled is not None)
    is_enough = is_whole or (not is_yearly and case.service.life in case.times)
    return first_exceedance(request, Curve.of(found, is_yearly) if is_enough else None, throw=False)


def time_to_certain_failure(case: Case, life: Any) -> TimeToTarget | None:
    """With nothing random, any target is exceeded when the flaw fails."""
    if case.service.target_pf is None:
        return None
    figures: Any = map(np.asarray, (True, life if life <= case.service.life else np.inf, 0.0, 0.0))
    return TimeToTarget(*figures)


def remaining_life_of(case: Case) -> RemainingLife | None:
    if case.is_timeless or case.structure is not None or all(entry.is_scheduled for entry in case.inspections):
        return None
    life, analysis = float(case.service.life), case.analysis
    return remaining_life(case.component, case.inspections, life, analysis.crossings, analysis.seed)


def _life(result: "CaseResult", life: float) -> str:
    assert result.remaining_life is not None
    longest = duration(result.case, result.remaining_life.longest)
    return duration(result.case, float(f"{life:.3g}")) if life < math.inf else f"over {longest}"


def _target_answer(result: "CaseResult") -> str:
    case, found = result.case, result.time_to_target
    if found is None or case.is_certain or case.is_timeless:
        return ""
    is_line, time = getattr(case.acceptance, "welds", None) is not None, float(found.time)
    subject = "one weld's share of the target" if is_line else "the target"
    subject = f"Unscreened, {subject}" if result.acceptance is not None else subject.capitalize()
    if math.isnan(time):
        return "The time at which the target is first exceeded could not be found."
    if time == math.inf:
        return "" if result.acceptance is not None else f"{subject} holds to the end of the life."
    if time == found.start:
        return f"{subject} is exceeded {'right after the last finding' if time else 'from the start'}."
    wait = f", which is {duration(case, time - found.start)} after the last finding" * bool(found.start > 0)
    return f"{subject} is first exceeded at {'' if case.units.time else 'time '}{duration(case, time)}{wait}."


def answer(result: "CaseResult") -> str:
    sentences = [_target_answer(result)]
    if (left := result.remaining_life) is not None:
        low, median, _ = (_life(result, life) for life in left.lives)
        sentences.append(f"The median remaining life is {median}, and its 5th percentile is {low}.")
    return " ".join(filter(None, sentences))


def sections(result: "CaseResult") -> dict[str, Table]:
    case, found, left = result.case, result.time_to_target, result.remaining_life
    rows: Table = []
    if found is not None and not case.is_timeless and not math.isnan(found.time):
        time = duration(case, found.time) if found.time < math.inf else "not within the life"
        rows.append(["time_to_target", time, f"c.o.v. {percent(float(f'{found.cov:.1g}'))}" * bool(found.cov > 0)])
    for level, life, cov in zip(left.percentiles, left.lives, left.cov, strict=True) if left else ():
        error = f"c.o.v. {percent(float(f'{cov:.1g}'))}" if math.isfinite(cov) else ""
        rows.append([f"remaining life after the last finding, {level:g} %", _life(result, life), error])
    return {"How long it may stay": rows}


def as_fields(result: "CaseResult") -> dict[str, Any]:
    """For the JSON."""
    found, left = result.time_to_target, result.remaining_life
    return {
        "time_to_target": found and found.time,
        "time_to_target_cov": found.cov if found is not None and found.time < math.inf else None,
        "remaining_life": left and left._asdict(),
    }
