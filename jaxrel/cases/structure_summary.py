"""A structure, its ranking and its adaptive plan, in words, in small tables and for the JSON."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrel.cases.case import Case
from jaxrel.cases.wording import duration, percent
from jaxrel.core.results import Table, show
from jaxrel.structure.adaptive import AdaptivePlan
from jaxrel.structure.description import listed
from jaxrel.structure.hot_spots import distinct

if TYPE_CHECKING:
    from jaxrel.cases.run import CaseResult

_MOST_ROWS = 40
_OF_PLAN = (
    *("cost", "cost_error", "costs", "cost_without", "cost_without_error", "even_interval", "even_cost"),
    *("even_cost_error", "times", "annual_pf", "annual_pf_without", "target_pf", "inspections", "repairs"),
    *("inspect_now", "repair_now", "rule"),
)
_OF_RANKING = "values", "errors", "order", "chosen", "value", "value_error", "cost", "cost_without"


def _cut(table: Table) -> Table:
    more = len(table) - 1 - _MOST_ROWS
    return table if more <= 0 else [*table[: _MOST_ROWS + 1], [f"and {more:,} more", *[""] * (len(table[0]) - 1)]]


def inputs(case: Case) -> Table:
    if (structure := case.structure) is None:
        return []
    names, redundancy = structure.names, structure.redundancy
    rows = [["structure.hot_spots", f"{len(names):,}: {listed(names)}"]]
    rows.append(["structure.tolerates", "no limit" if redundancy.tolerates is None else str(redundancy.tolerates), "–"])
    rows += [[f"structure.between.{name}", f"{rho:.10g}", "–"] for name, rho in structure.between.items()]
    chances: list[Any] = [((at,), chance) for at, chance in enumerate(redundancy.alone) if chance]
    chances += zip(redundancy.groups, redundancy.together, strict=True)
    return rows + [
        [f"collapse without {' and '.join(names[at] for at in group)}", f"{chance:.10g}", "–"]
        for group, chance in chances[:200]
    ]


def answer(result: "CaseResult") -> str:
    case, plan, ranking, risks, sentences = result.case, result.plan, result.ranking, result.assessment.hot_spots, []
    if risks and len(risks) > 1 and np.max(result.pf) > 0:
        name = max(risks, key=lambda name: float(risks[name].share))
        is_alike = len(distinct(case.structure.components if case.structure else ())) == 1 and not case.inspections
        sentences += [f"Hot spot {name} has the largest share of the risk, {percent(risks[name].share)}."] * (
            not is_alike
        )
    if ranking is not None:
        worth = f"which is worth {ranking.value:.3g} and costs {ranking.cost:.3g}"
        best = f"The best campaign now inspects {listed(ranking.chosen)}, {worth}."
        sentences.append(best if ranking.chosen else "No inspection now is worth its cost, or fits the budget.")
    if isinstance(plan, AdaptivePlan):
        even = "" if plan.even_interval == math.inf else f"{plan.even_cost:.4g} for inspecting all at intervals of "
        even += f"{duration(case, plan.even_interval)}, and " if even else ""
        acts = [
            f"{verb} {listed(names)}"
            for verb, names in (("repair", plan.repair_now), ("inspect", plan.inspect_now))
            if names
        ]
        sentences += [
            f"The adaptive plan has an expected cost of {plan.cost:.4g} ± {plan.cost_error:.2g}, against {even}"
            f"{plan.cost_without:.4g} for doing nothing.",
            f"In the coming period, {' and '.join(acts) or 'nothing needs doing'}.",
        ]
    return " ".join(sentences)


def sections(result: "CaseResult") -> dict[str, Table]:
    risks, last, plan = result.assessment.hot_spots or {}, int(np.argmax(result.times)), result.plan
    ranked = sorted(risks.items(), key=lambda item: -float(item[1].share))
    rows = [
        [name, show(risk.pf[last]), percent(float(f"{risk.cov[last]:.2g}")), percent(risk.share)]
        for name, risk in ranked
    ]
    adaptive = plan if isinstance(plan, AdaptivePlan) else None
    return {
        "Hot spots, at the last time": _cut([["hot spot", "pf", "pf_cov", "share of the risk"], *rows]) if rows else [],
        "The value of inspecting each hot spot now": _cut(result.ranking.table()) if result.ranking else [],
        "The adaptive plan": adaptive.figures() if adaptive else [],
        "Its rule, while nothing is found at the other hot spots": _cut([*map(list, adaptive.rule)])
        if adaptive
        else [],
    }


def as_fields(result: "CaseResult") -> dict[str, Any]:
    """For the JSON."""
    risks, plan, ranking = result.assessment.hot_spots, result.plan, result.ranking
    found = {
        "hot_spots": risks
        and {
            name: {"pf": risk.pf, "pf_cov": risk.cov, "share": risk.share, "share_cov": risk.share_cov}
            for name, risk in risks.items()
        },
        "ranking": ranking and {name: getattr(ranking, name) for name in _OF_RANKING},
    }
    if isinstance(plan, AdaptivePlan):
        named = {"adaptive": True, "technique": plan.technique.name}
        found["plan"] = named | {name: getattr(plan, name) for name in _OF_PLAN}
    return found
