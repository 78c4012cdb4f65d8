"""A case and its result in words and small tables, for the terminal and for the report."""

import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrel.assessment.life import time_to_size
from jaxrel.assessment.model.detail import median_detail
from jaxrel.cases import (
    band_summary,
    deterministic_summary,
    inspection_summary,
    pipe_summary,
    remaining_service,
    structure_summary,
)
from jaxrel.cases.case import Case
from jaxrel.cases.input_tables import in_full, inputs
from jaxrel.cases.plausibility import TYPICAL_DELTA_K, mean_load, typical_growth
from jaxrel.cases.wording import duration, length, percent, period_name
from jaxrel.core.errors import printable
from jaxrel.core.results import Table, as_text, columns, show
from jaxrel.probability.inputs import unwrap

if TYPE_CHECKING:
    from jaxrel.cases.run import CaseResult

_COMMON = "Normal scores of the common parts, given the findings"


def _span(case: Case) -> str:
    """The words for what a target applies to, such as "over 25 years"."""
    life = duration(case, case.service.life) if case.units.time else f"a life of {duration(case, case.service.life)}"
    welds = case.acceptance and case.acceptance.welds
    life += f" for a line of {float(welds):,.0f} welds" if welds else ""
    if case.is_timeless and not welds:
        return "under the load"
    return f"over {life}" if case.service.target_per == "life" else f"in the worst {period_name(case)} of {life}"


def _assessment_answer(result: "CaseResult") -> str:
    """The sentence on Pf at the last time, and whether it meets the target."""
    if result.case.inspections:
        return inspection_summary.updated_answer(result)
    case, last = result.case, int(np.argmax(result.times))
    time, pf, target = float(result.times[last]), float(result.pf[last]), case.service.target_pf
    if result.damage is not None and not result.importance:
        verdict = "reaches" if pf else "is under"
        return (
            f"Miner's sum by {duration(case, time)} is {float(result.damage[last]):.3g}, which {verdict} the capacity."
        )
    sentence = f"The probability of failure by {'' if case.units.time else 'time '}{duration(case, time)} is {pf:.3g}"
    sentence = f"The probability of failure is {pf:.3g}" if case.is_timeless else sentence
    if target is None or time != case.service.life:
        return f"{sentence}."
    if case.service.target_per == "year":
        pf = float(np.max(np.asarray(result.annual_pf)))
        sentence += f", and in the worst {period_name(case)} shown it is {pf:.3g}"
    return f"{sentence}, which {'meets' if pf <= target else 'does not meet'} the target of {target:.3g}."


def answer(result: "CaseResult") -> str:
    """The answer in a few sentences."""
    fitted, case = result.calibration, result.case
    sentences = [
        f"To match the S-N curve, {fitted.fit} was multiplied by {float(fitted.factor):.4g}." if fitted else "",
        "" if case.is_certain else _main_answer(result),
        inspection_summary.updated_answer(result) if case.inspections and case.acceptance else "",
        band_summary.answer(result),
        remaining_service.answer(result),
        pipe_summary.answer(result),
        deterministic_summary.answer(result),
        inspection_summary.plan_answer(result),
        structure_summary.answer(result),
    ]
    return " ".join(filter(None, sentences))


def _main_answer(result: "CaseResult") -> str:
    """The sentences on the acceptance limit; or if there is none, on Pf."""
    case, found = result.case, result.acceptance
    if found is None or case.acceptance is None:
        return _assessment_answer(result)
    pf, target, span = f"{float(found.pf):.3g}", case.service.target_pf, _span(case)
    if math.isnan(found.pf):
        size, at_limit = length(case, found.size), f"{float(found.pf_at_limit):.3g}"
        return f"The limit of {size} rejects every weld. A flaw of that size has a Pf of {at_limit} {span}."
    if found.status == "not-needed":
        return f"No acceptance limit is needed: unscreened, Pf {span} is {pf}, within the target of {target:.3g}."
    if found.status == "unreachable":
        return f"The target of {target:.3g} {span} is unreachable: the lowest Pf that screening can give is {pf}."
    size, rejected = length(case, found.size), percent(found.rejected)
    at_limit = f"A flaw right at the limit has a Pf of {float(found.pf_at_limit):.3g}."
    by_flaw = case.acceptance.basis == "flaw"
    rest = "the rest" if case.acceptance.repaired_size is None else "the rest and the repaired"
    if found.status == "given":
        effect = f"A limit of {size} rejects {rejected} of the welds, and {rest} have a Pf of {pf} {span}."
        if target is None:
            return f"{effect} {at_limit}"
        verdict = "meets" if (found.pf_at_limit if by_flaw else found.pf) <= target else "does not meet"
        return f"{effect} {at_limit} On the {case.acceptance.basis} basis, it {verdict} the target of {target:.3g}."
    if by_flaw:
        return (
            f"The largest acceptable flaw is {size}: a flaw of that size meets the target Pf of {target:.3g} {span}. "
            f"That limit rejects {rejected} of the welds, and those that are kept have a Pf of {pf}."
        )
    return (
        f"The largest acceptable flaw is {size}: rejecting the {rejected} of welds that are measured above it brings "
        f"{rest}, on average, to the target Pf of {target:.3g} {span}. {at_limit}"
    )


def hand_checks(case: Case) -> Table:
    """A few figures with every input at its median, by which to catch a wrong unit."""
    if case.is_fracture_alone:
        return []
    if not case.is_fatigue and not case.has_law:
        return [["median life (every input at its median)", duration(case, time_to_size(case.component))]]
    count, size = mean_load(case)
    load = [
        [f"cycles in a {case.units.time or 'unit of time'}, on average", f"{count:.4g}"],
        ["their root-mean-cube range", f"{size:.4g} {case.units.stress or ''}".strip()],
    ]
    if case.is_fatigue:
        damage = median_detail(case.component).damage(case.service.life)
        return [*load, ["damage in the life (every input at its median)", f"{damage:.4g}"]]
    growth, units, life = typical_growth(case), case.units, float(time_to_size(case.component))
    at, rate = f"ΔK = {growth.delta_k:.4g}", f"{length(case, growth.rate)} a cycle"
    if growth.metres is not None:
        at = f"ΔK = {TYPICAL_DELTA_K:g} MPa√m ({growth.delta_k:.4g} {units.stress}√{units.length})"
        rate += f" ({growth.metres:.3g} m)"
    aside = "" if unwrap(case.component)[0].fracture is None else ", were there no overload"
    endless = "endless: the crack stays under the threshold"
    return [
        *load,
        [f"growth rate at {at}", rate],
        [f"median life (every input at its median){aside}", duration(case, life) if life < np.inf else endless],
    ]


def over_time(result: "CaseResult") -> Table:
    """The table of Pf at each time."""
    annual: dict[str, Any] = {} if result.annual_pf is None else {"annual_pf": result.annual_pf}
    annual |= {} if result.assessment.scheduled is None else {"total_pf": result.assessment.total_pf}
    damage = {} if result.damage is None else {"median damage": result.damage}
    table = columns(time=result.times, **damage, pf=result.pf, **annual, beta=result.beta, pf_cov=result.cov)
    for row, time, cov in zip(table[1:], np.asarray(result.times), np.asarray(result.cov), strict=True):
        row[0], row[-1] = in_full(time), _accuracy(cov)
    if (modes := result.assessment.modes) is not None:
        shares = (percent(share) if pf > 0 else "" for share, pf in zip(modes["overload"], result.pf, strict=True))
        table = [[*row, share] for row, share in zip(table, ["by overload", *shares], strict=True)]
    return table


def comparison(result: "CaseResult") -> Table:
    """Each classical method's Pf and β at each time, and its ratio to the accurate Pf."""
    rows = [
        [name, in_full(time), show(pf), show(beta), f"{pf / accurate:.3g}" if accurate > 0 else ""]
        for name, found in (result.assessment.methods or {}).items()
        for time, pf, beta, accurate in zip(result.times, found.pf, found.beta, result.pf, strict=True)
    ]
    return [["method", "time", "pf", "beta", "ratio to the accurate pf"], *rows] if rows else []


def _accuracy(cov: Any) -> str:
    return "< 0.001 %" if cov < 1e-5 else f"{100 * float(cov):.2g} %"


def limit_figures(result: "CaseResult") -> Table:
    """The table of the acceptance limit."""
    found = result.acceptance
    if found is None:
        return []
    rows = [["status", str(found.status)]]
    if math.isfinite(found.size):
        error = f" (c.o.v. {_accuracy(float(found.size_cov))})" if found.status == "found" else ""
        rows += [["limit", length(result.case, found.size) + error], ["welds rejected", percent(found.rejected)]]
    label = "lowest Pf that screening reaches" if found.status == "unreachable" else "Pf of the welds kept"
    rows += [[label, f"{show(found.pf)} (c.o.v. {_accuracy(found.pf_cov)})"]] * math.isfinite(found.pf)
    return rows + [["Pf of a flaw at the limit", show(found.pf_at_limit)]] * math.isfinite(found.size)


def ranked(values: dict[str, Any] | None) -> list[tuple[str, float]]:
    """The finite values, largest in size first."""
    totals = ((name, float(np.asarray(value).sum())) for name, value in (values or {}).items())
    return sorted(
        ((name, value) for name, value in totals if np.isfinite(value)), key=lambda item: -round(abs(item[1]), 9)
    )


def section_text(heading: str, table: Table) -> str:
    return printable(f"{heading}\n{as_text(table)}")


def _sections(title: str, sections: dict[str, Table]) -> str:
    return "\n\n".join([printable(title), *(section_text(*section) for section in sections.items() if section[1])])


def case_text(case: Case) -> str:
    """What `jaxrel check` prints: the inputs as they were understood, and the hand checks."""
    times = [["times", in_full(case.times)], ["seed", str(case.analysis.seed)]]
    times += [["compare", ", ".join(case.analysis.compare)]] * bool(case.analysis.compare)
    times += [["epistemic", ", ".join(case.analysis.epistemic)]] * bool(case.analysis.epistemic)
    given = [row[:2] for row in inputs(case)[1:]]
    return _sections(case.title, {"Inputs": given + times, "Checks": hand_checks(case)})


def answer_text(result: "CaseResult") -> str:
    return printable(textwrap.fill(answer(result), 100))


def result_sections(result: "CaseResult") -> dict[str, Table]:
    """The tables of a result by their headings. Those that it has nothing for are empty."""
    found, inspected = result.acceptance, inspection_summary.sections(result)
    of = "Pf" if found is not None and found.status == "given" else "the limit"
    by_time = "Before screening" if result.case.seeks_limit else "Over time"
    return {
        "Acceptance": limit_figures(result),
        **deterministic_summary.sections(result),
        f"Per cent change in {of} for +1 % in each input": [
            [name, f"{value:+.3g}"] for name, value in ranked(found.elasticities if found else None)
        ],
        by_time: [] if result.case.is_certain else over_time(result),
        **band_summary.sections(result),
        **remaining_service.sections(result),
        **pipe_summary.sections(result),
        "Findings": inspected["findings"],
        "Inputs, given the findings" if result.case.structure is None else _COMMON: inspected["posterior"],
        **structure_summary.sections(result),
        "Scheduled inspections": inspected["scheduled"],
        "Plan": inspected["plan"],
        "Calibration": inspected["calibration"],
        "Classical methods": comparison(result),
        "Importance at the last time": [[name, percent(value)] for name, value in ranked(result.importance)],
        "Tables": [[account] for account in result.case.accounts],
    }


def result_text(result: "CaseResult") -> str:
    """What `jaxrel run` prints."""
    return _sections(f"{result.case.title}\n\n{answer_text(result)}", result_sections(result))
