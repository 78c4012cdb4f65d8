"""Checking and running the deterministic assessment and the acceptance chart of a case."""

from typing import Any

import jax.numpy as jnp

from jaxrel.assessment.acceptance.chart import AcceptanceChart, acceptance_chart
from jaxrel.assessment.assess import Assessment
from jaxrel.assessment.deterministic import DeterministicAssessment, assess_deterministic, names_of, terms_of
from jaxrel.assessment.life import median_of
from jaxrel.cases.case import Case
from jaxrel.core.errors import ModelError

_TABLES = {"life_factor": "service", "sizing_allowance": "acceptance"}


def _terms(case: Case) -> dict[str, Any]:
    """The life factor and the sizing allowance, where the case gives them."""
    given = {key: getattr(getattr(case, table), key, None) for key, table in _TABLES.items()}
    return {key: value for key, value in given.items() if value is not None}


def check_deterministic(case: Case) -> None:
    """Refuse the keys of a deterministic assessment or a chart where they cannot apply."""
    terms = _terms(case)
    if case.is_fatigue:
        tables = [key for key in ("characteristic", "chart") if getattr(case, key) is not None]
        for key in (*tables, *(f"{_TABLES[key]}.{key}" for key in terms)):
            raise ModelError("is for a cracked component, not an S-N case. Remove it.", key)
        return
    try:
        median_of(case.component)  # which raises for a geometry that cannot shape a new flaw
    except ModelError as error:
        raise error.within("component") from None
    for key in () if case.is_deterministic else terms:
        if key == "life_factor" or case.chart is None:
            problem = "is for a deterministic assessment. Add [characteristic], to say where to fix the distributions."
            raise ModelError(problem, f"{_TABLES[key]}.{key}")
    if case.chart is not None and not case.is_deterministic and case.service.target_pf is None:
        raise ModelError("this key is missing, and [chart] needs it, or else [characteristic].", "service.target_pf")
    flaws = [case.component, *(() if case.chart is None else case.chart.components(case.component).values())]
    names = {alias: variable for flaw in flaws for alias, variable in names_of(flaw).items()}
    try:
        terms_of(names, case.service.life, terms.get("life_factor", 1), 0, case.characteristic)
    except ModelError as error:
        raise error.within(_TABLES.get(error.key, "")) from None


def deterministic_doubts(case: Case) -> list[str]:
    """Warnings of keys in `[acceptance]` that a deterministic assessment or a chart ignores."""
    settings = case.acceptance
    if settings is None:
        return []
    keys = "pod", "sizing_std", "sizing", "size", "repaired_size", "welds"
    given = [key for key in keys if getattr(settings, key) is not None]
    if case.is_certain:
        return [f"acceptance.{key}: does nothing in a case with no distributions." for key in given]
    doubts = {"welds": "the chart ignores it, and applies the target to each flaw."}
    if settings.sizing_allowance is None:
        doubts["sizing_std"] = doubts["sizing"] = (
            "the chart is of true heights, and ignores it. Add a sizing_allowance."
        )
    return [f"acceptance.{key}: {doubt}" for key, doubt in doubts.items() if key in given and case.chart is not None]


def _percentiles(case: Case, *flaws: Any) -> dict[str, Any] | None:
    """The characteristic percentiles of the variables that these flaws have."""
    if case.characteristic is None:
        return None
    names = {name for flaw in flaws for name in names_of(flaw)}
    return {name: value for name, value in case.characteristic.items() if name in names}


def run_deterministic(case: Case) -> DeterministicAssessment:
    options = {"characteristic": _percentiles(case, case.component), "crossings": case.analysis.crossings}
    return assess_deterministic(case.component, life=case.service.life, **options, **_terms(case))  # type: ignore[arg-type]


def certain_outcome(case: Case, found: DeterministicAssessment) -> Assessment:
    """With nothing random, Pf is 0 until the life is over and 1 from then on."""
    times = jnp.asarray(case.times)
    pf, none = (times >= found.life).astype(float), jnp.zeros(len(times))
    return Assessment(
        found.converged, times, pf, pf, jnp.where(pf > 0, -jnp.inf, jnp.inf), none, none, {}, jnp.zeros((), int)
    )


def run_chart(case: Case, common: dict[str, Any]) -> AcceptanceChart:
    assert case.chart is not None
    flaws, service = case.chart.components(case.component), case.service
    return acceptance_chart(
        flaws,
        lengths=case.chart.lengths,
        life=service.life,
        target_pf=service.target_pf,
        target_per=service.target_per,
        characteristic=_percentiles(case, *flaws.values()),
        step=case.chart.step,
        cov=case.chart.cov,
        **common,
        **_terms(case),
    )


def deterministic_json(found: DeterministicAssessment | None, carried: Any) -> dict[str, Any] | None:
    if found is None:
        return None
    figures = ("life", "critical_size", "critical_length", "required_life", "largest", "size", "fixed")
    document = {"status": str(found.status), "mode": str(found.mode)} | {key: getattr(found, key) for key in figures}
    document |= {"outcome": None if found.outcome is None else str(found.outcome), "reserve": found.path.reserve}
    risks = ("pf", "pf_cov", "pf_at_limit", "rejected")
    return document | {key: None if carried is None else getattr(carried, key) for key in risks}


def chart_json(chart: AcceptanceChart | None) -> dict[str, Any] | None:
    if chart is None:
        return None
    document: dict[str, Any] = {"lengths": chart.lengths, "step": chart.step, "deterministic": {}, "probabilistic": {}}
    for name, kind, curve in chart.curves():
        heights = [float(f"{height:.10g}") for height in curve.heights]
        document[kind][name] = {"heights": heights, "exact": curve.exact, "cov": curve.cov}
    return document
