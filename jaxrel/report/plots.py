"""`plot`, and the charts that each kind of result has. The modules beside this one draw them."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.typing import ArrayLike
from matplotlib.axes import Axes

from jaxrel.assessment.acceptance.acceptable_flaw import Acceptance
from jaxrel.assessment.acceptance.chart import AcceptanceChart
from jaxrel.assessment.assess import Assessment
from jaxrel.assessment.deterministic import DeterministicAssessment
from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.detail import median_detail
from jaxrel.assessment.sizes.results import SizeDistribution, StrengthDistribution
from jaxrel.cases.case import Case
from jaxrel.cases.run import CaseResult, assessment_of
from jaxrel.cases.summary import ranked
from jaxrel.cases.wording import period_name, time_unit
from jaxrel.core.checks import as_times
from jaxrel.core.errors import ModelError, held_warnings, one_of
from jaxrel.core.model import keeps
from jaxrel.crossing.comparison import Comparison
from jaxrel.crossing.first_passage import FirstPassage
from jaxrel.crossing.outcrossing_rate import OutcrossingRate
from jaxrel.design.partial_factors import PartialFactors
from jaxrel.design.results import Optimum
from jaxrel.fracture.criterion import FractureCriterion
from jaxrel.loads.rainflow import Rainflow
from jaxrel.loads.spectra.spectrum import Spectrum
from jaxrel.nde.pod_fit import PODFit
from jaxrel.nde.sizing_fit import SizingFit
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.inputs import unwrap
from jaxrel.reliability.methods.form import FormResult
from jaxrel.reliability.methods.sensitivities import Sensitivities, by_entry
from jaxrel.report import (
    charts,
    crossing_charts,
    design_charts,
    fit_charts,
    growth_charts,
    inspection_charts,
    load_charts,
    size_charts,
    structure_charts,
    weld_charts,
)
from jaxrel.report.charts import Setting
from jaxrel.report.walks import Followed, cracks_of
from jaxrel.updating.calibration import Calibration
from jaxrel.updating.distribution_fit import DistributionFit
from jaxrel.updating.growth_fit import GrowthFit
from jaxrel.updating.planning import Plan
from jaxrel.updating.posterior import Posterior

Charts = dict[str, Callable[[Axes], None]]
_FEWEST_TIMES = 5  # that make a curve
_EVALUATIONS_FOR_A_POINT = 40_000  # of a curve with inspections that is drawn only for the eye


def _setting(case: Case) -> Setting:
    target = case.service.target_pf
    return Setting(
        case.units.length or "",
        time_unit(case),
        None if case.period is None else period_name(case),
        None if target is None else float(target),
        case.service.target_per == "year",
        case.acceptance is not None and case.acceptance.basis == "flaw",
    )


def _of_assessment(result: Assessment, setting: Setting) -> Charts:
    over_time = charts.pf_over_time if result.total_pf is None else inspection_charts.pf_over_time
    found: Charts = {
        "pf": lambda ax: over_time(ax, result, setting),
        "importance": lambda ax: charts.importance(ax, result.importance),
    }
    if (band := result.band) is not None:
        found["measure"] = lambda ax: charts.worth_measuring(ax, band)
    if result.hot_spots:
        found["hot_spots"] = lambda ax: structure_charts.by_hot_spot(ax, result)
    if result.methods:
        found["methods"] = lambda ax: charts.methods(ax, result, setting)
    if result.posterior:
        found["posterior"] = lambda ax: inspection_charts.prior_and_posterior(ax, result.posterior or {})
    return found


def _pf_over_life(ax: Axes, result: CaseResult, span: np.ndarray, setting: Setting) -> None:
    """Pf at more times than the case asks for, to draw a curve. The eye needs less accuracy than a table does."""
    times, effort = span[span > 0], {"cov": 0.02}
    if result.case.inspections:  # each time is then sampled apart, and the early ones are the hardest
        times = times[:: 1 if result.assessment.scheduled else 2]
        effort["max_evaluations"] = _EVALUATIONS_FOR_A_POINT
    with held_warnings():
        curve = assessment_of(result.case, times=np.union1d(times, result.times), compare=(), **effort)
    if curve.total_pf is None:
        charts.pf_over_time(ax, result.assessment, setting, curve)
    else:
        inspection_charts.pf_over_time(ax, dataclasses.replace(curve, band=result.assessment.band), setting)


def _before_and_after(ax: Axes, result: CaseResult) -> None:
    """The Pf of each hot spot, with the findings and without."""
    with held_warnings():
        changes = {"times": result.times.max(), "inspections": (), "period": None, "cov": 0.03}
        structure_charts.by_hot_spot(ax, result.assessment, assessment_of(result.case, **changes))


def _of_plan_and_calibration(plan: Any, calibration: Calibration | None, setting: Setting) -> Charts:
    found = structure_charts.charts_of(plan, setting)
    if isinstance(plan, Plan):
        found["plan"] = lambda ax: inspection_charts.plan(ax, plan, setting)
    if calibration is not None:
        found["calibration"] = lambda ax: inspection_charts.calibration(ax, calibration, setting)
    return found


def _of_deterministic(result: DeterministicAssessment, setting: Setting) -> Charts:
    found: Charts = {"growth": lambda ax: weld_charts.growth(ax, result.path, setting)}
    if result.path.outline is not None:
        found["diagram"] = lambda ax: weld_charts.diagram(ax, {"Deterministic": result.path})
    return found


def diagram_of(cracks: dict[str, Followed]) -> Callable[[Axes], None]:
    """The failure assessment diagram, with the paths of these cracks."""
    return lambda ax: weld_charts.diagram(ax, {name: crack.path for name, crack in cracks.items()})


def _of_welds(result: CaseResult, setting: Setting) -> Charts:
    chart, fracture = result.chart, unwrap(result.case.component)[0].fracture
    found: Charts = (
        {} if chart is None else {"chart": lambda ax: weld_charts.acceptance(ax, chart, setting.length_unit)}
    )
    found |= {} if result.deterministic is None else _of_deterministic(result.deterministic, setting)
    if result.case.is_fracture_alone:
        found.pop("growth", None)
    if fracture is not None and not keeps(fracture, FractureCriterion, "outline"):
        found["diagram"] = lambda ax: diagram_of(cracks_of(result))(ax)
    return found


def _of_posterior(result: Posterior, times: Any) -> Charts:
    ahead = np.minimum(np.median(result.remaining_life), 3 * result.now)
    span = np.linspace(0, min(result.now + ahead, result.inspected.until), 101) if times is None else as_times(times)
    return {
        "sizes": lambda ax: inspection_charts.sizes(ax, result, np.sort(np.ravel(span))),
        "posterior": lambda ax: inspection_charts.prior_and_posterior(ax, result.moments()),
        "life": lambda ax: inspection_charts.remaining_life(ax, result),
    }


def _of_acceptance(result: Acceptance, setting: Setting) -> Charts:
    found: Charts = {"limit": lambda ax: charts.against_limit(ax, result, setting)}
    if ranked(result.elasticities):
        answer = "Pf" if result.status == "given" else "the limit"
        found["elasticities"] = lambda ax: charts.elasticities(ax, result.elasticities or {}, answer)
    return found


def _of_sensitivities(result: Sensitivities) -> Charts:
    return {
        "pf": lambda ax: charts.elasticities(ax, by_entry(result.pf_elasticity), "Pf"),
        "beta": lambda ax: charts.elasticities(ax, by_entry(result.beta_elasticity), "β"),
    }


def _of_rainflow(result: Rainflow) -> Charts:
    if not result.converged:
        raise ModelError("is the count of a series that was not finite.", "result")
    return {
        "histogram": lambda ax: charts.cycle_histogram(ax, result),
        "exceedance": lambda ax: charts.cycle_exceedance(ax, result),
        "matrix": lambda ax: charts.cycle_matrix(ax, result),
    }


def _of_case(result: CaseResult, times: Any) -> Charts:
    case, setting = result.case, _setting(result.case)
    span = np.linspace(0, max(case.service.life, *case.times), 26) if times is None else np.sort(as_times(times))
    found = _of_assessment(result.assessment, setting)
    if len(case.times) < _FEWEST_TIMES and not case.is_certain:
        found["pf"] = lambda ax: _pf_over_life(ax, result, span, setting)
    if case.is_fatigue:
        median, life = median_detail(case.component), float(case.service.life)
        curve: Charts = {"curve": lambda ax: load_charts.against_curve(ax, median, life, case.units.stress or "")}
        return (found if result.importance else {}) | curve
    if case.is_certain:
        return _of_welds(result, setting)
    if not result.assessment.importance:
        del found["importance"]
    if case.is_timeless:
        del found["pf"]
    if case.structure is not None:
        found |= {"hot_spots": lambda ax: _before_and_after(ax, result)} if case.inspections else {}
        return (
            found
            | structure_charts.charts_of(result.ranking, setting)
            | _of_plan_and_calibration(result.plan, None, setting)
        )
    if not case.is_fracture_alone:
        found["sizes"] = lambda ax: charts.sizes_over_time(ax, case.component, span, case.analysis.seed, setting)
    if result.assessment.modes is not None:
        details = case.component, span, case.analysis.seed, setting, case.units.stress or ""
        found["strength"] = lambda ax: size_charts.strength_over_time(ax, *details)
    found |= _of_plan_and_calibration(result.plan, result.calibration, setting) | _of_welds(result, setting)
    return found | ({} if result.acceptance is None else _of_acceptance(result.acceptance, setting))


def charts_of(result: Any, times: Any = None) -> Charts:
    """The charts of `result`, its main one first."""
    if isinstance(result, CaseResult):
        return _of_case(result, times)
    if isinstance(without_correlation(result), Component):
        if times is None:
            raise ModelError("are needed to plot the sizes of a component's crack.", "times")
        return {"sizes": lambda ax: charts.sizes_over_time(ax, result, np.sort(as_times(times)), None, Setting())}
    if isinstance(result, Spectrum):
        return {"density": lambda ax: load_charts.spectrum(ax, result)}
    if np.ndim(getattr(result, "converged", True)):
        raise ModelError("is a batch. Take one of them, with jax.tree.map(lambda leaf: leaf[0], result).", "result")
    if isinstance(result, Assessment):
        return _of_assessment(result, Setting())
    if isinstance(result, Acceptance):
        target = None if result.target_pf is None else float(result.target_pf)
        return _of_acceptance(
            result, Setting(target=target, yearly=result.target_per == "year", by_flaw=result.basis == "flaw")
        )
    if isinstance(result, DeterministicAssessment):
        return _of_deterministic(result, Setting())
    if isinstance(result, AcceptanceChart):
        return {"chart": lambda ax: weld_charts.acceptance(ax, result)}
    if isinstance(result, Posterior):
        return _of_posterior(result, times)
    if isinstance(result, Plan):
        return _of_plan_and_calibration(result, None, Setting())
    if of_structure := structure_charts.charts_of(result, Setting()):
        return of_structure
    if isinstance(result, Calibration):
        return _of_plan_and_calibration(None, result, Setting())
    if isinstance(result, SizeDistribution | StrengthDistribution):
        return size_charts.charts_of(result)
    if isinstance(result, FormResult):
        return {"importance": lambda ax: charts.importance(ax, result.importance)}
    if isinstance(result, Sensitivities):
        return _of_sensitivities(result)
    if isinstance(result, FirstPassage):
        found: Charts = {"pf": lambda ax: crossing_charts.over_time(ax, [result])}
        return found | (
            {"importance": lambda ax: charts.importance(ax, result.importance or {})} if result.importance else {}
        )
    if isinstance(result, Comparison):
        results = [result.results[name] for name in result.methods]
        return {
            "pf": lambda ax: crossing_charts.over_time(ax, results),
            "ratio": lambda ax: crossing_charts.over_time(ax, results, results[0]),
        }
    if isinstance(result, OutcrossingRate):
        return {"rate": lambda ax: crossing_charts.rate(ax, result)}
    if isinstance(result, Optimum):
        return {"history": lambda ax: design_charts.history(ax, result)}
    if isinstance(result, PartialFactors):
        return {"factors": lambda ax: design_charts.factors(ax, result)}
    if isinstance(result, DistributionFit | PODFit | SizingFit):
        return fit_charts.charts_of(result)
    if isinstance(result, GrowthFit):
        return growth_charts.charts_of(result)
    if isinstance(result, Rainflow):
        return _of_rainflow(result)
    raise ModelError(
        f"{type(result).__name__} has no plot. Pass a spectrum, or a result such as that of form, assess or run."
    )


def plot(
    result: object, kind: str | None = None, *, ax: Axes | None = None, times: ArrayLike | Sequence[float] | None = None
) -> Axes:
    """Draw a result with matplotlib.

    Args:
        result: The result of an analysis, a fit or `run`; or a spectrum; or a component, for the percentiles of its
            size.
        kind: Which of the result's plots. By default the main one, and a wrong name lists the others. An assessment has
            "pf" and "importance", and with `epistemic` its "pf" shows the band and "measure" what is worth measuring.
        ax: The axes to draw on. By default those of a new figure.
        times: For a plot of crack sizes, in the model's unit. A component needs them. A case and a posterior have
            their own by default.

    Returns:
        The axes.

    Raises:
        ModelError: If the result has no plot, is a batch, or is of an analysis that failed.
    """
    available = charts_of(result, times)
    draw = available[next(iter(available)) if kind is None else one_of("kind", kind, tuple(available))]
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=(7.5, 4), layout="constrained").add_subplot()
    draw(ax)
    return ax
