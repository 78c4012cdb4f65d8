"""Running a case."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from jaxrel.assessment.acceptance.acceptable_flaw import Acceptance, acceptable_flaw
from jaxrel.assessment.acceptance.chart import AcceptanceChart
from jaxrel.assessment.assess import Assessment, assess
from jaxrel.assessment.deterministic import DeterministicAssessment
from jaxrel.assessment.life import median_of
from jaxrel.assessment.model.limit_state import has_several_sizes
from jaxrel.cases.case import AcceptanceSettings, Case
from jaxrel.cases.deterministic import certain_outcome, run_chart, run_deterministic
from jaxrel.cases.load import load_case
from jaxrel.cases.plausibility import doubts_about, median_damage
from jaxrel.cases.upkeep import CalibrationSettings, PlanSettings
from jaxrel.core.errors import ModelError, ReliabilityWarning
from jaxrel.core.threads import started
from jaxrel.updating.calibration import Calibration, calibrate
from jaxrel.updating.planning import Plan, plan_inspections


@dataclasses.dataclass(frozen=True, repr=False)
class CaseResult:
    """All that `jaxrel run` computes. `pf` is before screening; `acceptance` is None unless asked for."""

    case: Case
    assessment: Assessment
    acceptance: Acceptance | None
    warnings: tuple[str, ...]
    damage: Array | None  # of an S-N case at each time, with every input at its median
    calibration: Calibration | None = None  # with one, `case` holds the calibrated component
    plan: Plan | None = None
    deterministic: DeterministicAssessment | None = None
    carried: Acceptance | None = None  # what the deterministic limit does, where the case has distributions
    chart: AcceptanceChart | None = None

    @property
    def times(self) -> Array:
        return self.assessment.times

    @property
    def pf(self) -> Array:
        return self.assessment.pf

    @property
    def annual_pf(self) -> Array | None:
        return None if self.case.period is None else self.assessment.annual_pf

    @property
    def beta(self) -> Array:
        return self.assessment.beta

    @property
    def cov(self) -> Array:
        return self.assessment.cov

    @property
    def importance(self) -> dict[str, Array]:
        return self.assessment.importance

    @property
    def converged(self) -> bool:
        """An unreachable target is an answer too."""
        acceptance = self.acceptance
        others = self.plan, self.deterministic, self.carried, self.chart
        settled = acceptance is None or acceptance.converged or acceptance.status == "unreachable"
        return bool(self.assessment.converged and settled and all(part is None or part.converged for part in others))

    def __repr__(self) -> str:
        from jaxrel.cases.summary import result_text  # which imports this module

        return result_text(self)


def common_options(case: Case) -> dict[str, Any]:
    """What every analysis of a case is given."""
    return {"key": case.analysis.seed, "period": case.period or case.service.life, "crossings": case.analysis.crossings}


def acceptance_options(case: Case, settings: AcceptanceSettings) -> dict[str, Any]:
    options = {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)}
    del options["sizing_allowance"]
    if settings.cov is None and settings.method == "smooth":
        options["cov"] = case.analysis.cov
    return options | {name: getattr(case.service, name) for name in ("life", "target_pf", "target_per")}


def accept(case: Case, settings: AcceptanceSettings, common: dict[str, Any], elasticities: bool = True) -> Acceptance:
    # For a crack with several sizes they would double a compilation of minutes.
    elasticities = elasticities and not has_several_sizes(lambda: median_of(case.component))
    options: dict[str, Any] = acceptance_options(case, settings) | {"elasticities": elasticities}
    acceptance = acceptable_flaw(case.component, **common, **options, throw=False)
    if acceptance.status == "failed":
        acceptable_flaw(case.component, **common, **options)  # raises, with the reason
    return acceptance


def seeks_limit(case: Case, settings: AcceptanceSettings) -> bool:
    return not case.is_certain and (settings.size is not None or case.service.target_pf is not None)


def _carried(case: Case, size: Any, common: dict[str, Any]) -> Acceptance:
    settings = dataclasses.replace(case.acceptance or AcceptanceSettings(), size=size, method="smooth")
    return accept(case, settings, common, elasticities=False)


def calibration_of(case: Case, settings: CalibrationSettings) -> Calibration:
    times = case.service.life * np.linspace(0.2, 1, 5) if settings.times is None else settings.times
    options = {"times": times, "capacity": settings.capacity, "fit": settings.fit, "key": case.analysis.seed}
    try:
        return calibrate(case.component, settings.curve, **options)
    except ModelError as error:
        raise error.within("calibrate") from None


def _plan(case: Case, settings: PlanSettings, common: dict[str, Any], tell: Callable[[str], None]) -> Plan:
    names = "now", "repair_above", "repaired_size", "failure_cost", "repair_cost", "discount_rate", "cov"
    return plan_inspections(
        case.component,
        life=case.service.life,
        techniques=settings.choices,
        target_pf=case.yearly_target,
        inspections=[entry for entry in case.inspections if not entry.is_scheduled],
        progress=tell,
        **{name: getattr(settings, name) for name in names},
        **common,
    )


def run(case: Case | str | os.PathLike[str], *, progress: Callable[[str], None] | None = None) -> CaseResult:
    """Assess a case, and find its acceptable flaw if it has `[acceptance]`. `progress` is told of each step."""
    case = case if isinstance(case, Case) else load_case(case)
    tell = progress or (lambda step: None)
    common, acceptance = common_options(case), None
    with warnings.catch_warnings(record=True) as caught, contextlib.ExitStack() as aside:
        warnings.simplefilter("always", ReliabilityWarning)
        calibration = None
        if case.calibrate is not None:
            tell("Calibrating the crack to the S-N curve")
            calibration = calibration_of(case, case.calibrate)
            case = dataclasses.replace(case, component=calibration.component)
        tell("Assessing the component")
        limit = None
        if case.acceptance is not None and seeks_limit(case, case.acceptance):
            # On another thread, so that one analysis is traced while the other compiles.
            limit = aside.enter_context(started(lambda settings: accept(case, settings, common), [case.acceptance], 1))
        fixed = run_deterministic(case) if case.is_deterministic else None
        if fixed is not None and case.is_certain:
            assessment = certain_outcome(case, fixed)
        else:
            options: Any = {"inspections": case.inspections, "cov": case.analysis.cov, "compare": case.analysis.compare}
            options = common | options | {"period": case.period}
            assessment = assess(case.component, times=case.times, **options)
        if case.acceptance is not None and limit is not None:
            tell("Finding the acceptable flaw" if case.acceptance.size is None else "Evaluating the limit")
            acceptance = next(limit)
        carried = chart = None
        if fixed is not None and fixed.status == "found" and not case.is_certain:
            tell("Finding the Pf of the deterministic limit")
            carried = _carried(case, fixed.size, common)
        if case.chart is not None:
            tell("Drawing up the acceptance chart")
            chart = run_chart(case, common)
        plan = None if case.plan is None else _plan(case, case.plan, common, tell)
        doubts = doubts_about(case)
    distinct = {str(warning.message): warning for warning in caught}
    for warning in distinct.values():
        warnings.warn(warning.message, stacklevel=2)
    raised = [text for text, warning in distinct.items() if warning.category is ReliabilityWarning]
    return CaseResult(
        case,
        assessment,
        acceptance,
        (*doubts, *raised),
        median_damage(case) if case.is_fatigue else None,
        calibration,
        plan,
        fixed,
        carried,
        chart,
    )
