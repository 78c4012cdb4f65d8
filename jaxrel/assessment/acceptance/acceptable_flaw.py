"""The largest flaw that may be left in a weld."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jax import Array

from jaxrel.assessment.acceptance.criterion import (
    FOUND,
    GIVEN,
    NOT_NEEDED,
    UNREACHABLE,
)
from jaxrel.assessment.acceptance.screened import METHODS, LimitCurve, Request, screen, screen_with_elasticities
from jaxrel.assessment.fragility.diagnostics import announce
from jaxrel.assessment.fragility.estimator import is_tight
from jaxrel.assessment.life import median_of
from jaxrel.assessment.model.component import with_fields
from jaxrel.assessment.model.from_numpyro import as_component
from jaxrel.assessment.model.joint_inputs import check_for_screening
from jaxrel.assessment.model.limit_state import admit
from jaxrel.assessment.model.path import warn_of_limit
from jaxrel.core.checks import as_scalar, enforce
from jaxrel.core.compiling import concrete, is_traced
from jaxrel.core.derivatives import refuse_derivative
from jaxrel.core.errors import AnalysisError, ModelError, one_of, warn
from jaxrel.core.results import Choice, Result, Table, show
from jaxrel.nde.detection import DetectionCurve
from jaxrel.nde.screening import evaluate_at, is_straight
from jaxrel.nde.sizing import SizingError
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.inputs import take_apart
from jaxrel.reliability.drive import as_jax
from jaxrel.reliability.effort import effort_of

TARGET_PERIODS = ("life", "year")
BASES = ("population", "flaw")
_DEFAULTS = {"smooth": (0.002, 100_000_000), "hybrid": (0.03, 200_000_000)}  # accuracy and budget


class Acceptance(Result):
    """What `acceptable_flaw` found. With a yearly target, each probability is that of the worst year.

    `status` is "found"; "not-needed", with an infinite size; "unreachable", where `pf` is the lowest that screening
    can reach; "given", for a limit that was only evaluated; or "failed".
    """

    status: Choice
    size: Array
    size_cov: Array
    rejected: Array  # share of welds
    pf: Array  # of the welds that are kept
    pf_cov: Array
    pf_at_limit: Array  # of a flaw of exactly that size
    target_pf: Array | None
    curve: LimitCurve
    elasticities: dict[str, Array] | None  # d ln(size) / d ln(input); of pf instead for a given limit
    method: Choice
    evaluations: Array
    target_per: str = eqx.field(static=True)
    basis: str = eqx.field(static=True)

    def _tables(self) -> list[Table]:
        fields = self._fields("status", "size", "size_cov", "rejected", "pf", "pf_at_limit", "method", "converged")
        rows = [[name, show(value)] for name, value in (self.elasticities or {}).items()]
        return [fields, [["input", "elasticity"], *rows] if rows else []]


def _remark(result: Acceptance, request: Request, throw: bool) -> None:
    status, pf, pf_cov, rejected, target = map(
        concrete, (result.status.index, result.pf, result.pf_cov, result.rejected, request.target_pf)
    )
    if status is None or pf is None or pf_cov is None or rejected is None:
        return
    if status in (FOUND, GIVEN) and np.isnan(pf):
        warn("The limit rejects every weld, so there is no Pf for the welds that are kept.")
    if target is None:
        return
    if status == UNREACHABLE and throw:
        raise AnalysisError(
            f"No acceptance limit reaches the target of {target:.3g}: the lowest Pf that screening can reach is "
            f"{pf:.3g}. Improve the detection or the sizing, lower the stresses, or review the target."
        )
    if status in (NOT_NEEDED, UNREACHABLE) and abs(pf - target) < 2 * pf_cov * pf:
        warn(
            f'Pf of {pf:.4g} is within its own error of the target, so "{result.status}" is not certain. '
            "Ask for a smaller cov."
        )
    if status == FOUND and rejected > 0.99 and request.basis == "population":
        warn(
            f"The limit rejects all but {1 - rejected:.2g} of the welds, so it rests on the lower tail of initial_size."
        )


def _as_flaw(component: Any, size: Any) -> Any:
    try:
        return without_correlation(with_fields(component, initial_size=size)).initial_size
    except ModelError as error:
        raise ModelError(error.problem, "repaired_size") from None


def acceptable_flaw(
    component: Any,
    *,
    life: Any,
    target_pf: Any = None,
    target_per: str = "life",
    period: Any = 1.0,
    basis: str = "population",
    pod: DetectionCurve | None = None,
    sizing_std: Any = None,
    sizing: SizingError | None = None,
    repaired_size: Any = None,
    welds: Any = None,
    common: Sequence[str] = (),
    size: Any = None,
    method: str = "smooth",
    crossings: str = "rice",
    elasticities: bool = False,
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    max_evaluations: int | None = None,
    throw: bool = True,
) -> Acceptance:
    """The largest acceptance limit on the initial flaw at which `component` meets `target_pf`.

    A weld is rejected when its flaw is found, by the curve `pod`, and is measured above the limit, with a normal error
    of `sizing_std`, or with a biased error `sizing`. The target is for the whole `life`, or with `target_per="year"`
    for the worst `period` in it. It applies to the average of the welds that are kept, or with `basis="flaw"` to a flaw
    whose true size is the limit.

    A rejected weld is replaced by one that passes, or with `repaired_size` is repaired and left with a flaw of that
    distribution. With `welds`, the target and `pf` are for a line of so many, which fails when any does. They are
    independent, but for the inputs named in `common`, such as "cycles" or "growth.c".

    `size` evaluates a given limit instead. `elasticities=True` adds how the answer depends on each input. `cov` is the
    accuracy of the size: by default 0.002 for the differentiable `"smooth"` method, and 0.03 for `"hybrid"`.
    """
    if pod is not None and not isinstance(pod, DetectionCurve):
        raise ModelError("must be a detection curve, such as LogLogisticPOD(a50=0.8, a90=1.3).", "pod")
    if sizing is not None and not isinstance(sizing, SizingError):
        raise ModelError("must be a sizing error, such as AdditiveSizing(0.3). For a number, use sizing_std.", "sizing")
    component = as_component(component)
    settings = admit(component, crossings, (pod, sizing), evaluate_at, takes_derived=True)
    if target_pf is None and size is None:
        raise ModelError("is needed to find a limit. To evaluate a given limit instead, pass size.", "target_pf")
    for name, part in (("pod", pod), ("sizing", sizing)):
        if part is not None and take_apart(part)[0].layout.size:
            raise ModelError("must have numbers as its parameters, not distributions.", name)
    numbers = {"life": life, "period": period} | {"target_pf": target_pf, "size": size, "sizing_std": sizing_std}
    numbers["welds"], names = welds, (common,) if isinstance(common, str) else tuple(common)
    if repaired_size is not None:
        repaired_size = _as_flaw(component, repaired_size)
    request = Request(
        **{
            name: None if value is None and name not in ("life", "period") else as_scalar(value, name)
            for name, value in numbers.items()
        },
        pod=pod,
        sizing=sizing,
        repaired_size=repaired_size,
        common=tuple(map(str, names)),
        target_per=one_of("target_per", target_per, TARGET_PERIODS),
        basis=one_of("basis", basis, BASES),
        method=one_of("method", method, METHODS),
    )
    enforce(request.rules())
    check_for_screening(component, request.method, request.common)
    if isinstance(sizing, SizingError) and not is_straight(sizing):
        enforce(request.screening.rules(median_of(component).initial_size))
    default_cov, default_budget = _DEFAULTS[request.method]
    effort = effort_of(
        key, cov, samples, default_budget if max_evaluations is None else max_evaluations, default_cov=default_cov
    )

    if request.method == "hybrid" and is_traced():
        message = 'The hybrid method counts samples, and has no derivative. Differentiate method="smooth".'
        component, request = refuse_derivative((component, request), message)
    solve = screen_with_elasticities if elasticities else screen
    figures, diagnostics, model = solve(component, request, effort, is_tight(effort), settings)
    announce("acceptable_flaw", diagnostics, component, settings, effort, throw)
    figures = {"elasticities": None} | as_jax(figures)
    result = Acceptance(target_pf=request.target_pf, target_per=request.target_per, basis=request.basis, **figures)
    _remark(result, request, throw)
    warn_of_limit(model, request.life, result.size)
    return result
