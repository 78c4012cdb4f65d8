"""The failure probability of a component, an S-N detail or a structure over time.

This module checks the request and hands it to the estimator that suits it. All of them are forms of line sampling.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrel.assessment.approximations import Approximation, approximate, check_methods
from jaxrel.assessment.epistemic.band import PfBand, band_by_lines, band_of
from jaxrel.assessment.epistemic.repeated import band_by_repeating
from jaxrel.assessment.epistemic.variables import Epistemic, Names, epistemic_of
from jaxrel.assessment.fatigue import assess_detail
from jaxrel.assessment.fragility.diagnostics import announce
from jaxrel.assessment.fragility.estimator import is_tight
from jaxrel.assessment.fragility.over_time import assess_over_time
from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.inspection.proof import ProofTests
from jaxrel.assessment.inspection.timetable import as_entries
from jaxrel.assessment.inspection.updated import (
    DEFAULT_COV,
    Breakthrough,
    Moments,
    Outlook,
    assess_inspected,
    split_by_outcome,
)
from jaxrel.assessment.model.common import Assembly
from jaxrel.assessment.model.detail import FatigueDetail
from jaxrel.assessment.model.from_numpyro import ComponentLike, convert
from jaxrel.assessment.model.joint_inputs import (
    has_aleatory_inputs,
    has_only_samples,
    redrawn_by,
    require_a_distribution,
)
from jaxrel.assessment.model.limit_state import admit, limit_state_of
from jaxrel.assessment.model.path import warn_of_failure
from jaxrel.core.checks import Rule, as_scalar, as_times, enforce, not_negative, positive
from jaxrel.core.compiling import concrete, is_traced
from jaxrel.core.derivatives import refuse_derivative
from jaxrel.core.errors import AnalysisError, ModelError, held_warnings, quoted, warn
from jaxrel.core.model import typical
from jaxrel.core.results import Result, Table, columns, show
from jaxrel.crossing.flux import CrossingRate
from jaxrel.fracture.elliptical import EllipticalFlaw
from jaxrel.growth.diffusion import LogNormalNoise
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.derived import refuse_derived
from jaxrel.probability.inputs import take_apart
from jaxrel.reliability.drive import as_jax, as_numpy, is_plain
from jaxrel.reliability.effort import Effort, effort_of

_DEFAULT_COV, _COV_OF_A_STRUCTURE = 0.002, 0.01
_ENDLESS = 1e300  # a period whose first holds every time
_ROUGH_ANNUAL_COV = 0.1  # above which the yearly Pf gets a warning
_NO_DERIVATIVE = (
    "With Samples as the only random input, Pf is a count of rows and has no derivative. "
    "Make another input a distribution, or fit distributions to the draws."
)


class Assessment(Result):
    """What `assess` found. A field that does not apply is None.

    `pf`, `annual_pf`, `beta`, `total_pf` and the evidence have derivatives. To ask for that of an error, an importance
    or the band raises.

    Attributes:
        times: Those that were asked for, in the model's unit. The next five fields have the same shape.
        pf: The probability of having failed by each time. With inspections it is that of failing since the last one,
            given the findings until then and survival to it.
        annual_pf: That of failing in the `period` before each time, given survival to its start.
        beta: The reliability index, −Φ⁻¹(pf).
        cov: The numerical error of `pf`, as a coefficient of variation.
        annual_cov: That of `annual_pf`.
        importance: The share α² of each random input at the last time. The shares add up to 1.
        evaluations: How often the model was evaluated.
        modes: With a fracture criterion, the shares of `pf` that are by "growth" and by "overload".
        methods: The result of each classical method that `compare` named.
        total_pf: With inspections, the probability of failing since the last finding, through any scheduled ones.
        total_cov: Its numerical error.
        finding_times: The times of the inspections that have findings.
        evidence: The probability of those findings. It is a density in each measured size.
        evidence_cov: Its numerical error.
        log_evidence: Its natural logarithm.
        posterior: The moments of each variable, given all the findings.
        scheduled: For each scheduled inspection, the chances of a find and of a repair.
        proof_tests: What each proof test shows.
        breakthrough: With `leak_before_break`, the probabilities of a leak and of a rupture by the last time.
        hot_spots: For a structure, the `pf` of each hot spot and its `share` of the risk.
        band: With `epistemic`, percentiles of Pf over those inputs, and which is most worth measuring.
        converged: Whether every Pf reached the accuracy that was asked for. The band has a flag of its own.
    """

    times: Array
    pf: Array
    annual_pf: Array | None
    beta: Array
    cov: Array
    annual_cov: Array | None
    importance: dict[str, Array]
    evaluations: Array
    modes: dict[str, Array] | None = None
    methods: dict[str, Approximation] | None = None
    total_pf: Array | None = None
    total_cov: Array | None = None
    finding_times: Array | None = None
    evidence: Array | None = None
    evidence_cov: Array | None = None
    log_evidence: Array | None = None
    posterior: dict[str, Moments] | None = None
    scheduled: Outlook | None = None
    proof_tests: ProofTests | None = None
    breakthrough: Breakthrough | None = None
    hot_spots: dict[str, Any] | None = None
    band: PfBand | None = None

    def by_hot_spot(self) -> Table:
        """A table of a structure's hot spots at the last time, from the largest share of the risk down."""
        times = concrete(self.times)
        if not self.hot_spots or times is None or np.ndim(self.converged) or concrete(self.pf) is None:
            return []
        last, risks = np.unravel_index(times.argmax(), times.shape), as_numpy(self.hot_spots)
        ranked = sorted(risks.items(), key=lambda item: -item[1].share)
        rows = ([name, *map(show, (risk.pf[last], risk.cov[last], risk.share))] for name, risk in ranked)
        return [["hot spot", "pf", "cov", "share"], *rows]

    def _tables(self) -> list[Table]:
        shares = {} if self.modes is None else {"by overload": self.modes["overload"]}
        ahead, total = self.scheduled, {} if self.scheduled is None else {"total_pf": self.total_pf}
        others = {name: found.pf for name, found in (self.methods or {}).items()}
        annual = {} if self.annual_pf is None else {"annual_pf": self.annual_pf}
        tests, split = self.proof_tests, self.breakthrough
        return [
            columns(time=self.times, pf=self.pf, **annual, beta=self.beta, cov=self.cov, **total, **shares),
            columns(inspection=ahead.times, find=ahead.find, repair=ahead.repair) if ahead else [],
            columns(proof_test=tests.times, pf=tests.pf, flaw=tests.flaw, life=tests.life) if tests else [],
            [["leak", show(split.leak)], ["rupture", show(split.rupture)]] if split else [],
            columns(time=self.times, pf=self.pf, **others) if others else [],
            [["variable", "importance"], *([name, show(value)] for name, value in self.importance.items())],
            *([] if self.band is None else self.band._tables()),
            self.by_hot_spot(),
            self._fields(*["evidence"] * (self.evidence is not None), "converged", "evaluations"),
        ]


def _warn_of_noise(component: Any, result: Assessment) -> None:
    """The blocks that stand for a noise process have its first three moments, and not its far tail."""
    noise = without_correlation(without_correlation(component).noise)
    if not isinstance(noise, LogNormalNoise):
        return
    cov, share, pf = map(concrete, (typical(noise.cov), result.importance["noise"], result.pf))
    if cov is not None and share is not None and pf is not None and cov > 0.5 and share > 0.5 and np.any(pf < 1e-4):
        warn(
            "Most of this Pf comes from the far tail of a noise process with a wide scatter, where it may be off by a "
            'factor of 2. Check it with crack_size(method="kolmogorov").'
        )


def _warn_of_annual_error(result: Assessment) -> None:
    covs, times = concrete(result.annual_cov), concrete(result.times)
    if covs is not None and times is not None and np.any(covs > _ROUGH_ANNUAL_COV):
        warn(
            f"annual_pf at time {times.flat[np.argmax(covs)]:g} has a c.o.v. of {covs.max():.2g}, because it "
            "is a small difference of two probabilities. Use a longer period, or fix the effort with samples."
        )


def check_request(component: Any, inspections: Sequence[Inspection], crossings: str, compare: Sequence[str]) -> None:
    """Refuse options that do not go with this kind of component, or with each other."""
    if isinstance(without_correlation(component), FatigueDetail):
        asked = {"inspections": inspections, "compare": compare, "crossings": crossings != "rice"}
        for key in filter(asked.get, asked):
            raise ModelError("is for a cracked component, not an S-N detail.", key)
        require_a_distribution(component, "an S-N detail")
    if isinstance(component, Assembly) and compare:
        raise ModelError("is for one component, and not a structure.", "compare")
    if inspections and compare:
        raise ModelError("the classical methods take no inspections. Leave out one or the other.", "compare")
    if compare:
        refuse_derived(component, "each classical method", "Leave out compare")


def check_epistemic(names: Names | None, converted: Any, inspections: Sequence[Inspection]) -> Epistemic | None:
    """The variables that `names` covers, if any. `converted` holds the component, and the sites of its model."""
    if names is None or (isinstance(names, list | tuple) and not names):
        return None
    if isinstance(component := converted.component, Assembly):
        raise ModelError("is for one component, and not a structure. Assess a hot spot alone.", "epistemic")
    epistemic, layout = epistemic_of(names, converted), take_apart(component)[0].layout
    held = {layout.names[variable] for variable in epistemic.variables}
    if not has_aleatory_inputs(component, held):
        problem = "leaves no distribution to describe the scatter, so Pf would be 0 or 1. Leave some input out of it."
        raise ModelError(problem, "epistemic")
    for name in sorted(held):
        if name.split(".")[0] in redrawn_by(inspections):
            problem = f"holds {quoted(name)}, which a repair or a replacement draws anew, so it cannot be learnt."
            raise ModelError(f"{problem} Make it Shared, or leave it out.", "epistemic")
    return epistemic


def _default_cov(component: Any, inspections: Sequence[Inspection]) -> float:
    if isinstance(component, Assembly):
        return _COV_OF_A_STRUCTURE
    geometry = without_correlation(getattr(without_correlation(component), "geometry", None))
    return DEFAULT_COV if inspections or isinstance(geometry, EllipticalFlaw) else _DEFAULT_COV


def _inspected_or_detail(
    component: Any,
    inspections: Sequence[Inspection],
    times: Array,
    effort: Effort,
    *,
    crossings: str,
    period: Any = None,
    rules: Sequence[Rule] = (),
    throw: bool = False,
) -> dict[str, Any]:
    """The fields of an `Assessment`, by one of the two estimators whose band is found by repeating them."""
    span: Any = np.asarray(_ENDLESS) if period is None else period
    if isinstance(without_correlation(component), FatigueDetail):
        return assess_detail(component, times, span, effort, throw)
    return assess_inspected(component, inspections, times, span, list(rules), crossings, effort, throw)


def _with_breakthrough(
    result: Assessment, component: Any, rules: list[Rule], crossings: str, effort: Effort, throw: bool
) -> Assessment:
    """With the probability by the last time split into that of a leak and that of a rupture."""
    shares: Any = result.breakthrough
    if shares is None:
        with held_warnings():  # they would repeat those of the assessment itself
            shares = _inspected_or_detail(
                component, (), result.times.max(), effort, crossings=crossings, rules=rules, throw=throw
            )["breakthrough"]
    total = (result.pf, result.cov) if result.total_pf is None else (result.total_pf, result.total_cov)
    return dataclasses.replace(result, breakthrough=as_jax(split_by_outcome(shares, result.times, *total)))


def _with_band(result: Assessment, found: dict[str, Any], throw: bool) -> Assessment:
    band = band_of(found, result.times, result.pf)
    if is_plain(band) and not band.converged and not np.isnan(as_numpy(result.pf)).any():
        if not np.isnan(covs := as_numpy(band.cov)).all():
            warn(
                f"The band on Pf is rough: its c.o.v. reaches {np.nanmax(covs):.2g}, or findings leave few of its "
                "points in play. Name fewer epistemic inputs."
            )
        elif throw:
            raise AnalysisError("There is no band, since the model is NaN for some values of the epistemic inputs.")
    return dataclasses.replace(result, band=band)


def assess(
    component: ComponentLike | FatigueDetail | Assembly,
    *,
    times: ArrayLike | Sequence[float],
    inspections: Sequence[Inspection] = (),
    period: ArrayLike | None = 1.0,
    crossings: CrossingRate = "rice",
    compare: Sequence[str] = (),
    epistemic: Names | None = None,
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    max_evaluations: int = 20_000_000,
    throw: bool = True,
) -> Assessment:
    """The probability that a component has failed by each of some times, in total and in the period before each.

    With `inspections`, `pf` is the probability of failing between the last of them and each time, given the findings
    until then and survival to that inspection. At an inspection's own time, it is the value just before.

    Args:
        component: A `Component`, a `FatigueDetail`, a `Joint` of either, or a `Structure`; or a NumPyro model of no
            arguments that returns a component or a detail.
        times: One time or a list of them, in the model's unit.
        inspections: Those with findings, proof tests, and any that are scheduled. By default none.
        period: A year in the model's unit of time, or any other span, such as a flight. Default 1. With None there is
            no `annual_pf`, which saves up to half the time.
        crossings: How the crossings of a stress process are counted, as for `first_passage`. Default "rice".
        compare: Classical methods to run beside the accurate one: "time-integrated", "fpi", "ensemble",
            "ensemble-corrected", "critical-size" and "simulation". By default none.
        epistemic: The random inputs that stand for lack of knowledge: paths such as "growth.c", whole parts such as
            "cycles", names of `Shared` variables or of NumPyro sites, or `Samples`. The result then has a `band`, and
            its other figures are the same. By default none.
        key: A seed or a JAX key. By default a fixed one, so that a call can be repeated.
        cov: The accuracy of each Pf, as a coefficient of variation. By default 0.002; or 0.005 with inspections or
            for a surface or embedded flaw, whose samples cost far more; or 0.01 for a structure.
        samples: A fixed number of lines, in place of `cov`.
        max_evaluations: The most evaluations of the model for each time. Default 20 million.
        throw: Whether a failed analysis raises `AnalysisError` (the default), or returns NaN.

    Returns:
        The probabilities with their errors. `pf`, `annual_pf` and `beta` have derivatives with respect to every number
        of the model, and to the times.

    Raises:
        ModelError: If the model or the request is not valid.
        AnalysisError: If the model is NaN where that matters, or the findings are impossible.

    Source:
        Line sampling, conditional on the initial flaw and integrated over it by Gauss quadrature. With `Samples` it is
        conditional on each row. With inspections the lines come from an adaptive importance density.

    Example:
        ```python
        import jaxrel as rel

        plate = rel.Component(
            initial_size=rel.LogNormal(mean=1.0, cov=0.5),
            critical_size=20.0,
            geometry=rel.ConstantGeometry(1.12),
            growth=rel.Paris(c=rel.LogNormal(mean=2e-13, cov=0.5), m=3),
            cycles=rel.ConstantRanges(range=50, rate=1e5),
        )
        print(f"{rel.assess(plate, times=20).beta:.1f}")  # 2.7
        ```
    """
    when, span = as_times(times), None if period is None else as_scalar(period, "period")
    enforce(rules := [not_negative("times", when), *([] if span is None else [positive("period", span)])])
    entries, converted = as_entries(inspections), convert(component)
    subject = converted.component
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=_default_cov(subject, entries))
    check_request(subject, entries, crossings, compare)
    uncertain, band = check_epistemic(epistemic, converted, entries), None
    if isinstance(subject, Assembly):
        endless: Any = np.asarray(_ENDLESS)
        result = Assessment(
            **subject.assessed(entries, when, endless if span is None else span, crossings, effort, throw)
        )
    elif entries or isinstance(without_correlation(subject), FatigueDetail):
        analysis = functools.partial(_inspected_or_detail, crossings=crossings)
        figures = analysis(subject, entries, when, effort, period=span, rules=rules, throw=throw)
        result = Assessment(**figures)
        if uncertain is not None:
            band = band_by_repeating(analysis, subject, entries, uncertain, figures, effort)
    else:
        settings, names = admit(subject, crossings=crossings, takes_derived=True), check_methods(subject, compare)
        if is_traced() and has_only_samples(subject):
            subject, when = refuse_derivative((subject, when), _NO_DERIVATIVE)
        model = limit_state_of(subject, settings).requiring(rules).with_rows_sorted(when)
        figures, diagnostics, design_point = assess_over_time(model, when, span, effort, is_tight(effort))
        announce("assess", diagnostics, subject, settings, effort, throw)
        warn_of_failure(model, design_point, when, figures["pf"], "at the design point")
        methods = approximate(model, when, names, effort, throw) if names else None
        result = Assessment(**as_jax(figures), methods=methods)
        if uncertain is not None:
            band = band_by_lines(model, uncertain, when, effort)
    if getattr(without_correlation(subject), "leak_before_break", False):
        result = _with_breakthrough(result, subject, rules, crossings, effort, throw)
    if "noise" in result.importance:
        _warn_of_noise(subject, result)
    if band is not None:
        result = _with_band(result, band, throw)
    if converted.sites:
        posterior = result.posterior and converted.by_site(result.posterior, scores=False)
        result = dataclasses.replace(result, importance=converted.by_site(result.importance), posterior=posterior)
    if span is None:
        return dataclasses.replace(result, annual_pf=None, annual_cov=None)
    if effort.samples == 0 and not isinstance(subject, Assembly):  # a structure's yearly Pf is no rougher than its Pf
        _warn_of_annual_error(result)
    return result
