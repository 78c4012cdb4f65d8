"""Running a case: each analysis that its tables ask for, in turn, with the warnings that they give."""

import dataclasses
import os
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jax import Array

from jaxrel.assessment.acceptance.acceptable_flaw import Acceptance, acceptable_flaw
from jaxrel.assessment.acceptance.chart import AcceptanceChart
from jaxrel.assessment.assess import Assessment, assess
from jaxrel.assessment.deterministic import DeterministicAssessment
from jaxrel.assessment.inspection.remaining_life import RemainingLife
from jaxrel.assessment.model.limit_state import admit, limit_state_of
from jaxrel.assessment.time_to_target import TimeToTarget
from jaxrel.cases import remaining_service
from jaxrel.cases.case import AcceptanceSettings, Case
from jaxrel.cases.deterministic import certain_outcome, run_chart, run_deterministic
from jaxrel.cases.inspection_planning import CalibrationSettings
from jaxrel.cases.load import load_case
from jaxrel.cases.plausibility import doubts_about, median_damage
from jaxrel.core.errors import ModelError, ReliabilityWarning
from jaxrel.structure.adaptive import AdaptivePlan
from jaxrel.structure.ranking import Ranking
from jaxrel.updating.calibration import Calibration, calibrate
from jaxrel.updating.planning import Plan, plan_inspections, rank_inspections


@dataclasses.dataclass(frozen=True, repr=False)
class CaseResult:
    """All that `jaxrel run` computes. It prints as the command's summary. What the case does not ask for is None.

    Attributes:
        case: What was run. After a calibration, it holds the calibrated component.
        assessment: The result of `assess`, before any screening. It holds the `band`, if there is one.
        times: Those of the assessment, as are the next five.
        pf: The probability of failure by each time.
        annual_pf: That in the period before each, or None if the case has no year.
        beta: The reliability index.
        cov: The numerical error of `pf`, as a coefficient of variation.
        importance: The share of each random input at the last time.
        acceptance: The acceptance limit, or what a given one does.
        warnings: All that the run gave, as text.
        damage: Of an S-N case: Miner's sum at each time, with every input at its median.
        calibration: The fit to an S-N curve.
        plan: The inspection plan.
        deterministic: The assessment with characteristic values.
        carried: The Pf that the deterministic limit carries, where the case has distributions.
        chart: The acceptance chart.
        time_to_target: When the target is first exceeded.
        remaining_life: Its percentiles, given the findings.
        ranking: Of a structure's hot spots, by the value of inspecting them.
        converged: Whether every part reached its accuracy. An unreachable target is an answer too.
    """

    case: Case
    assessment: Assessment
    acceptance: Acceptance | None
    warnings: tuple[str, ...]
    damage: Array | None
    calibration: Calibration | None = None
    plan: Plan | AdaptivePlan | None = None
    deterministic: DeterministicAssessment | None = None
    carried: Acceptance | None = None
    chart: AcceptanceChart | None = None
    time_to_target: TimeToTarget | None = None
    remaining_life: RemainingLife | None = None
    ranking: Ranking | None = None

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
        others: tuple[Any, ...] = (
            self.plan,
            self.deterministic,
            self.carried,
            self.chart,
            self.time_to_target,
            self.ranking,
        )
        others += (self.assessment.band,)
        settled = acceptance is None or acceptance.converged or acceptance.status == "unreachable"
        return bool(self.assessment.converged and settled and all(part is None or part.converged for part in others))

    def __repr__(self) -> str:
        from jaxrel.cases.summary import result_text  # which imports this module

        return result_text(self)


def common_options(case: Case) -> dict[str, Any]:
    """What every analysis of a case is given."""
    return {"key": case.analysis.seed, "period": case.period or case.service.life, "crossings": case.analysis.crossings}


def acceptance_options(case: Case, settings: AcceptanceSettings) -> dict[str, Any]:
    """The keywords of `acceptable_flaw` that the tables of a case give."""
    options = {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)}
    del options["sizing_allowance"]
    if settings.cov is None and settings.method == "smooth":
        options["cov"] = case.analysis.cov
    return options | {name: getattr(case.service, name) for name in ("life", "target_pf", "target_per")}


def accept(case: Case, settings: AcceptanceSettings, common: dict[str, Any], elasticities: bool = True) -> Acceptance:
    """The acceptance limit of a case. An unreachable target is a result, and any other failure raises."""
    # Each elasticity takes the samples once more, which for a crack with several sizes would be most of a run.
    model = limit_state_of(case.component, admit(case.component, case.analysis.crossings))
    elasticities = elasticities and not model.has_several_sizes
    options: dict[str, Any] = acceptance_options(case, settings) | {"elasticities": elasticities}
    acceptance = acceptable_flaw(case.component, **common, **options, throw=False)
    if acceptance.status == "failed":
        acceptable_flaw(case.component, **common, **options)  # raises, with the reason
    return acceptance


def calibration_of(case: Case, settings: CalibrationSettings) -> Calibration:
    times = case.service.life * np.linspace(0.2, 1, 5) if settings.times is None else settings.times
    options = {"times": times, "capacity": settings.capacity, "fit": settings.fit, "key": case.analysis.seed}
    try:
        return calibrate(case.component, settings.curve, **options)
    except ModelError as error:
        raise error.within("calibrate") from None


def assessment_of(case: Case, **changes: Any) -> Assessment:
    """`assess` with the options of a case, but for these changes. It has no band unless they ask for one."""
    options: dict[str, Any] = common_options(case) | {"times": case.times, "period": case.period}
    options |= {"inspections": case.inspections, "cov": case.analysis.cov, "compare": case.analysis.compare}
    return assess(case.subject, **options | changes)


# Each step takes the case and a function to tell of its progress, and gives some fields of the result.
Tell = Callable[[str], None]
Fields = dict[str, Any]


def _calibrate(case: Case, _: Tell) -> Fields:
    assert case.calibrate is not None
    calibration = calibration_of(case, case.calibrate)
    return {"calibration": calibration, "case": dataclasses.replace(case, component=calibration.component)}


def _assess(case: Case, _: Tell) -> Fields:
    if case.is_deterministic and case.is_certain:
        fixed = run_deterministic(case)
        until = remaining_service.time_to_certain_failure(case, fixed.life)
        return {"assessment": certain_outcome(case, fixed), "deterministic": fixed, "time_to_target": until}
    found = assessment_of(case, epistemic=case.analysis.epistemic)
    remaining = {
        "time_to_target": remaining_service.time_to_target_of(case, found),
        "remaining_life": remaining_service.remaining_life_of(case),
    }
    return {"assessment": found, "damage": median_damage(case) if case.is_fatigue else None} | remaining


def _accept(case: Case, _: Tell) -> Fields:
    assert case.acceptance is not None
    return {"acceptance": accept(case, case.acceptance, common_options(case))}


def _deterministic(case: Case, _: Tell) -> Fields:
    """The deterministic assessment, and the Pf that its limit carries."""
    fixed, carried = run_deterministic(case), None
    if fixed.status == "found":
        settings = dataclasses.replace(case.acceptance or AcceptanceSettings(), size=fixed.size, method="smooth")
        carried = accept(case, settings, common_options(case), elasticities=False)
    return {"deterministic": fixed, "carried": carried}


def _chart(case: Case, tell: Tell) -> Fields:
    def progress(done: int, total: int) -> None:
        tell(f"Found {done} of the chart's {total} heights")

    return {"chart": run_chart(case, common_options(case) | {"progress": progress})}


def _of_plan(case: Case, *names: str) -> dict[str, Any]:
    """What a plan and a ranking are both given, and these further keys."""
    names += "now", "repaired_size", "failure_cost", "repair_cost", "discount_rate", "replace", "campaign_cost"
    findings = [entry for entry in case.inspections if not entry.is_scheduled]
    given = {name: value for name in names if (value := getattr(case.plan, name)) is not None}
    return given | {"life": case.service.life, "inspections": findings} | common_options(case)


def _rank(case: Case, _: Tell) -> Fields:
    assert case.plan is not None
    options = _of_plan(case, "campaign_size", "budget")
    return {"ranking": rank_inspections(case.subject, technique=case.plan.choices[0], **options)}


def _plan(case: Case, tell: Tell) -> Fields:
    assert case.plan is not None
    options: dict[str, Any] = _of_plan(case, "repair_above", "cov", "adaptive") | {
        "target_pf": case.yearly_target,
        "progress": tell,
    }
    return {"plan": plan_inspections(case.subject, techniques=case.plan.choices, **options)}


def steps_of(case: Case) -> dict[str, Callable[[Case, Tell], Fields]]:
    """The steps that a case asks for, in their order, by the words that say what each does."""
    limit = (
        "Evaluating the limit" if getattr(case.acceptance, "size", None) is not None else "Finding the acceptable flaw"
    )
    every = [
        (case.calibrate is not None, "Calibrating the crack to the S-N curve", _calibrate),
        (True, f"Assessing the {'component' if case.structure is None else 'structure'}", _assess),
        (case.seeks_limit, limit, _accept),
        (case.is_deterministic and not case.is_certain, "Finding the deterministic limit and its Pf", _deterministic),
        (case.chart is not None, "Drawing up the acceptance chart", _chart),
        (case.ranks, "Ranking the hot spots", _rank),
        (case.plan is not None and (case.plan.adaptive or case.structure is None), "Planning the inspections", _plan),
    ]
    return {name: step for is_asked, name, step in every if is_asked}


def results_so_far(case: Case, tell: Tell) -> Iterator[CaseResult]:
    """The result after each step from the assessment on. The last is the whole result."""
    fields: Fields = {"case": case, "acceptance": None, "damage": None}
    seen: dict[str, bool] = {}  # each warning, and whether it is one of ours
    doubts = None
    for name, step in steps_of(case).items():
        tell(name)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ReliabilityWarning)
            fields |= step(fields["case"], tell)
            doubts = doubts_about(fields["case"]) if doubts is None else doubts
        for warning in caught:
            if str(warning.message) not in seen:
                seen[str(warning.message)] = warning.category is ReliabilityWarning
                warnings.warn(warning.message, stacklevel=3)
        if "assessment" in fields:
            yield CaseResult(warnings=(*doubts, *filter(seen.get, seen)), **fields)


def run(case: Case | str | os.PathLike[str], *, progress: Callable[[str], None] | None = None) -> CaseResult:
    """Run every analysis that a case asks for, as `jaxrel run` does.

    Args:
        case: The path of a case file, or a `Case` from `load_case`.
        progress: A function that is told each step in words, such as `rel.progress_bar()`. By default none.

    Returns:
        All the results, in the units of the case. It prints as a summary, and `rel.plot` draws it.

    Raises:
        ModelError: If the case is not valid. The message names the file and the key.
        AnalysisError: If an analysis has no answer.
    """
    *_, result = results_so_far(case if isinstance(case, Case) else load_case(case), progress or (lambda step: None))
    return result
