"""The failure probability of a component over time."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array

from jaxrel.assessment.approximations import Approximation, approximate, check_methods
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
from jaxrel.assessment.model.limit_state import admit, limit_state_of
from jaxrel.assessment.model.path import warn_of_failure
from jaxrel.core.checks import as_scalar, as_times, enforce, not_negative, positive
from jaxrel.core.compiling import concrete
from jaxrel.core.errors import ModelError, held_warnings, warn
from jaxrel.core.model import typical
from jaxrel.core.results import Result, Table, columns, show
from jaxrel.fracture.elliptical import EllipticalFlaw
from jaxrel.growth.diffusion import LogNormalNoise
from jaxrel.probability.dependence import without_correlation
from jaxrel.reliability.drive import as_jax, as_numpy
from jaxrel.reliability.effort import effort_of

_OF_A_STRUCTURE = 0.01  # the c.o.v. by default
_ENDLESS = 1e300  # a period whose first holds every time


class Assessment(Result):
    """What `assess` found. The first six fields have one value for each time."""

    times: Array
    pf: Array  # of failing by that time
    annual_pf: Array | None  # of failing in the period before it, given survival until then
    beta: Array
    cov: Array  # of the estimate of pf
    annual_cov: Array | None
    importance: dict[str, Array]  # α² at the design point, at the latest time
    evaluations: Array
    modes: dict[str, Array] | None = None  # the shares of pf that are by "growth" and by "overload"
    methods: dict[str, Approximation] | None = None  # what `compare` asked for
    # With inspections, pf is of failing since the last one, given the findings and survival to it.
    total_pf: Array | None = None  # of failing since the last finding, through any scheduled inspections
    total_cov: Array | None = None
    finding_times: Array | None = None
    evidence: Array | None = None  # the probability of the findings; a density in each measured size
    evidence_cov: Array | None = None
    log_evidence: Array | None = None
    posterior: dict[str, Moments] | None = None  # of each variable, given all the findings
    scheduled: Outlook | None = None
    proof_tests: ProofTests | None = None
    breakthrough: Breakthrough | None = None  # with `leak_before_break`
    hot_spots: dict[str, Any] | None = None  # of a structure: the `pf` of each, and its `share` of the risk

    def by_hot_spot(self) -> Table:
        """At the last time, from the largest share of the risk down."""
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
            self.by_hot_spot(),
            self._fields(*["evidence"] * (self.evidence is not None), "converged", "evaluations"),
        ]


def _remark_on_noise(component: Any, result: Assessment) -> None:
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


def check_request(component: Any, inspections: Sequence[Inspection], crossings: str, compare: Sequence[str]) -> None:
    if isinstance(without_correlation(component), FatigueDetail):
        asked = {"inspections": inspections, "compare": compare, "crossings": crossings != "rice"}
        for key in filter(asked.get, asked):
            raise ModelError("is for a cracked component, not an S-N detail.", key)
    if isinstance(component, Assembly) and compare:
        raise ModelError("is for one component, and not a structure.", "compare")
    if inspections and compare:
        raise ModelError("the classical methods take no inspections. Leave out one or the other.", "compare")


def assess(
    component: Any,
    *,
    times: Any,
    inspections: Sequence[Inspection] = (),
    period: Any = 1.0,
    crossings: str = "rice",
    compare: Sequence[str] = (),
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    max_evaluations: int = 20_000_000,
    throw: bool = True,
) -> Assessment:
    """The probability that `component` has failed by each of `times`, in total and in the `period` before each.

    It is a `Component`, a `FatigueDetail` or a `Structure`.

    `period` is a year in the model's unit of time, or any other span, such as a flight. With `None` there is no
    `annual_pf`, which saves up to half the time.

    Each Pf is estimated to a coefficient of variation `cov`, or else from `samples` lines, within `max_evaluations` a
    time. By default `cov` is 0.002; or 0.005 with inspections or for a surface or embedded flaw, whose samples cost far
    more; or 0.01 for a structure.
    `pf`, `annual_pf` and `beta` have derivatives with respect to every number of the model, and to the times.

    With `inspections`, `pf` is the probability of failing between the last of them and each time, given the findings
    until then and survival to that inspection. At an inspection's own time, it is the value just before.
    `proof_tests` tells what each proof test among them shows. For a component with `leak_before_break`,
    `breakthrough` splits the probability by the last time into that of a leak and that of a rupture.

    `crossings` is as for `first_passage`. `compare` names classical methods to run beside the accurate one:
    "time-integrated", "fpi", "ensemble", "ensemble-corrected", "critical-size" and "simulation".
    """
    times, period = as_times(times), None if period is None else as_scalar(period, "period")
    enforce(rules := [not_negative("times", times), *([] if period is None else [positive("period", period)])])
    entries = as_entries(inspections)
    geometry = without_correlation(getattr(without_correlation(component), "geometry", None))
    is_costly = bool(entries) or isinstance(geometry, EllipticalFlaw)
    default_cov = _OF_A_STRUCTURE if isinstance(component, Assembly) else DEFAULT_COV if is_costly else 0.002
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=default_cov)
    check_request(component, entries, crossings, compare)
    span: Any = np.asarray(_ENDLESS) if period is None else period
    if isinstance(component, Assembly):
        result = Assessment(**component.assessed(entries, times, span, crossings, effort, throw))
    elif isinstance(without_correlation(component), FatigueDetail):
        result = Assessment(**assess_detail(component, times, span, effort, throw))
    elif entries:
        result = Assessment(**assess_inspected(component, entries, times, span, rules, crossings, effort, throw))
    else:
        settings, names = admit(component, crossings=crossings), check_methods(component, compare)
        model = limit_state_of(component, settings).requiring(rules)
        figures, diagnostics, design_point = assess_over_time(model, times, period, effort, is_tight(effort))
        announce("assess", diagnostics, component, settings, effort, throw)
        warn_of_failure(model, design_point, times, figures["pf"], "at the design point")
        methods = approximate(model, times, names, effort, throw) if names else None
        result = Assessment(**as_jax(figures), methods=methods)
    if getattr(without_correlation(component), "leak_before_break", False):
        shares: Any = result.breakthrough
        if shares is None:
            with held_warnings():  # they would repeat those above
                shares = assess_inspected(
                    component, (), times.max(), np.asarray(_ENDLESS), rules, crossings, effort, throw
                )["breakthrough"]
        total = (result.pf, result.cov) if result.total_pf is None else (result.total_pf, result.total_cov)
        result = dataclasses.replace(result, breakthrough=as_jax(split_by_outcome(shares, times, *total)))
    if "noise" in result.importance:
        _remark_on_noise(component, result)
    if period is None:
        return dataclasses.replace(result, annual_pf=None, annual_cov=None)
    if isinstance(component, Assembly):  # whose yearly figures are no rougher than its Pf
        return result
    roughness, when = concrete(result.annual_cov), concrete(times)
    if roughness is not None and when is not None and effort.samples == 0 and np.any(roughness > 0.1):
        warn(
            f"annual_pf at time {when.flat[np.argmax(roughness)]:g} has a c.o.v. of {roughness.max():.2g}, because it "
            "is a small difference of two probabilities. Use a longer period, or fix the effort with samples."
        )
    return result
