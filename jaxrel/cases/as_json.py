"""The result of a case as strict JSON, in which a number that is not finite is null."""

import json
import math
from typing import Any

import numpy as np

from jaxrel import __version__
from jaxrel.cases import band_summary, remaining_service, structure_summary
from jaxrel.cases.deterministic import chart_json, deterministic_json
from jaxrel.cases.document import FORMAT
from jaxrel.cases.run import CaseResult
from jaxrel.updating.planning import Plan

_ACCEPTANCE_FIGURES = ("size", "size_cov", "rejected", "pf", "pf_cov", "pf_at_limit", "elasticities")
_PLAN_FIGURES = (
    *("times", "repair_above", "target_pf", "annual_pf", "find", "repair", "pf_removed", "values"),
    *("total_pf", "total_pf_without", "cost", "cost_without"),
)


def plain_json(value: Any) -> Any:
    """With lists in place of arrays, and None in place of NaN and infinities."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: plain_json(item) for key, item in value.items()}
    return list(map(plain_json, value)) if isinstance(value, list | tuple) else plain_json(np.asarray(value).tolist())


def _fields(part: Any, *names: str) -> dict[str, Any] | None:
    return None if part is None else {name: getattr(part, name) for name in names}


def _of_inspections(result: CaseResult) -> dict[str, Any]:
    """The keys of the findings, the scheduled inspections, the plan and the calibration."""
    found, plan = result.assessment, result.plan if isinstance(result.plan, Plan) else None
    posterior = {name: _fields(each, "mean", "std") for name, each in (found.posterior or {}).items()}
    findings = {"times": found.finding_times, "evidence": found.evidence, "log_evidence": found.log_evidence}
    return {
        "total_pf": found.pf if found.total_pf is None else found.total_pf,
        "findings": None if found.evidence is None else findings | {"posterior": posterior},
        "scheduled": _fields(found.scheduled, "times", "find", "repair"),
        "proof_tests": _fields(found.proof_tests, "times", "pf", "cov", "flaw", "life"),
        "breakthrough": _fields(found.breakthrough, "leak", "rupture", "leak_cov", "rupture_cov"),
        "plan": plan and {name: getattr(plan, name) for name in _PLAN_FIGURES} | {"technique": plan.technique.name},
        "calibration": _fields(result.calibration, "fit", "factor", "times", "pf", "beta", "class_pf", "class_beta"),
    }


def as_json(result: CaseResult) -> str:
    """The text that `jaxrel run --json` prints. Every key is always there, and is null where it does not apply."""
    case, acceptance = result.case, None
    if result.acceptance is not None and case.acceptance is not None:
        acceptance = {"status": str(result.acceptance.status), "method": str(result.acceptance.method)}
        acceptance |= {"basis": case.acceptance.basis}
        acceptance |= {name: getattr(result.acceptance, name) for name in _ACCEPTANCE_FIGURES}
    document = {
        "format": FORMAT,
        "version": __version__,
        "title": case.title,
        "units": {"length": case.units.length, "stress": case.units.stress, "time": case.units.time},
        "seed": case.analysis.seed,
        "converged": result.converged,
        "target_pf": case.service.target_pf,
        "target_per": case.service.target_per,
        "period": case.period,
        "times": result.times,
        "pf": result.pf,
        "annual_pf": result.annual_pf,
        "pf_cov": result.cov,
        "annual_pf_cov": None if result.annual_pf is None else result.assessment.annual_cov,
        "beta": result.beta,
        "damage": result.damage,
        "importance": result.importance,
        "warnings": result.warnings,
        "modes": result.assessment.modes,
        "methods": {
            name: {"pf": found.pf, "beta": found.beta} for name, found in (result.assessment.methods or {}).items()
        },
        "acceptance": acceptance,
        "deterministic": deterministic_json(result.deterministic, result.carried),
        "chart": chart_json(result.chart),
        "tables": case.accounts,
        "files": [
            {"name": path.name, "sha256": sha or None} for path, sha in zip(case.files, case.digests, strict=False)
        ],
    }
    for part in (remaining_service.as_fields, _of_inspections, structure_summary.as_fields, band_summary.as_fields):
        document |= part(result)
    return json.dumps(plain_json(document), indent=2, allow_nan=False)
