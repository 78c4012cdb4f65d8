"""`acceptable_flaw`: the largest flaw that may be left in a weld, for a target probability of failure.

This module checks the request and reports on the result. `figures.py` computes it.
"""

from collections.abc import Callable, Sequence
from typing import Any, Literal, get_args

import equinox as eqx
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrel.assessment.acceptance.criterion import (
    FOUND,
    GIVEN,
    NOT_NEEDED,
    UNREACHABLE,
)
from jaxrel.assessment.acceptance.figures import METHODS, LimitCurve, Method, Request, screen, screen_with_elasticities
from jaxrel.assessment.fragility.diagnostics import announce
from jaxrel.assessment.fragility.estimator import is_tight
from jaxrel.assessment.life import median_of
from jaxrel.assessment.model.component import Component, with_fields
from jaxrel.assessment.model.from_numpyro import as_component
from jaxrel.assessment.model.joint_inputs import check_for_screening
from jaxrel.assessment.model.limit_state import admit
from jaxrel.assessment.model.path import warn_of_limit
from jaxrel.core.checks import as_scalar, enforce
from jaxrel.core.compiling import concrete, is_traced
from jaxrel.core.derivatives import refuse_derivative
from jaxrel.core.errors import AnalysisError, ModelError, one_of, warn
from jaxrel.core.results import Choice, Result, Table, show
from jaxrel.crossing.flux import CrossingRate
from jaxrel.nde.detection import DetectionCurve
from jaxrel.nde.screening import evaluate_at, is_straight
from jaxrel.nde.sizing import SizingError
from jaxrel.probability.dependence import Correlated, without_correlation
from jaxrel.probability.inputs import take_apart
from jaxrel.reliability.drive import as_jax
from jaxrel.reliability.effort import effort_of

TargetPeriod = Literal["life", "year"]
TARGET_PERIODS: tuple[TargetPeriod, ...] = get_args(TargetPeriod)
Basis = Literal["population", "flaw"]
BASES: tuple[Basis, ...] = get_args(Basis)
NEARLY_ALL = 0.99  # a limit that rejects a larger share of the welds gets a warning
# For each method, the default c.o.v. of the size and the most evaluations. Counting samples is far slower to converge.
_DEFAULTS = {"smooth": (0.002, 100_000_000), "hybrid": (0.03, 200_000_000)}


class Acceptance(Result):
    """What `acceptable_flaw` found. With a yearly target, each probability is that of the worst period.

    Attributes:
        status: "found"; "not-needed", where the target is met with no screening; "unreachable", where no limit meets
            it; "given", for a limit that was only evaluated; or "failed".
        size: The acceptance limit on the measured size, in the model's unit of length. It is infinite if none is
            needed, and NaN if there is none.
        size_cov: The coefficient of variation of `size`, from the numerical error alone.
        rejected: The share of welds that the limit rejects, from 0 to 1.
        pf: The probability of failure of the welds that are kept or repaired, or of a line of them. Where the target is
            unreachable, it is the lowest that screening can give.
        pf_cov: The coefficient of variation of `pf`.
        pf_at_limit: The probability of failure of one weld whose flaw is exactly `size`.
        target_pf: The target, as it was given.
        curve: The probability that the target applies to (`curve.pf`) and the share rejected (`curve.rejected`), at a
            range of limits (`curve.sizes`).
        elasticities: If they were asked for, d ln(size) / d ln(input) by the name of each input. For a given limit they
            are those of `pf`.
        method: "smooth" or "hybrid".
        evaluations: How many times the model was evaluated.
        target_per: "life" or "year", as it was given.
        basis: "population" or "flaw", as it was given.
        converged: Whether there is an answer, and it has the accuracy that was asked for.
    """

    status: Choice
    size: Array
    size_cov: Array
    rejected: Array
    pf: Array
    pf_cov: Array
    pf_at_limit: Array
    target_pf: Array | None
    curve: LimitCurve
    elasticities: dict[str, Array] | None
    method: Choice
    evaluations: Array
    target_per: str = eqx.field(static=True)
    basis: str = eqx.field(static=True)

    def _tables(self) -> list[Table]:
        fields = self._fields("status", "size", "size_cov", "rejected", "pf", "pf_at_limit", "method", "converged")
        rows = [[name, show(value)] for name, value in (self.elasticities or {}).items()]
        return [fields, [["input", "elasticity"], *rows] if rows else []]


def _warn_or_raise(result: Acceptance, request: Request, throw: bool) -> None:
    """Raise for a target that cannot be reached, and warn of a doubtful answer. A traced result says nothing."""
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
    if status == FOUND and rejected > NEARLY_ALL and request.basis == "population":
        warn(
            f"The limit rejects all but {1 - rejected:.2g} of the welds, so it rests on the lower tail of initial_size."
        )


def _as_flaw(component: Any, size: Any) -> Any:
    """The repaired size, checked and stored as an initial size of the component would be."""
    try:
        return without_correlation(with_fields(component, initial_size=size)).initial_size
    except ModelError as error:
        raise ModelError(error.problem, "repaired_size") from None


def acceptable_flaw(
    component: Component | Correlated | Callable[[], Any],
    *,
    life: ArrayLike,
    target_pf: ArrayLike | None = None,
    target_per: TargetPeriod = "life",
    period: ArrayLike = 1.0,
    basis: Basis = "population",
    pod: DetectionCurve | None = None,
    sizing_std: ArrayLike | None = None,
    sizing: SizingError | None = None,
    repaired_size: Any = None,
    welds: ArrayLike | None = None,
    common: Sequence[str] = (),
    size: ArrayLike | None = None,
    method: Method = "smooth",
    crossings: CrossingRate = "rice",
    elasticities: bool = False,
    key: int | Array | None = None,
    cov: float | None = None,
    samples: int | None = None,
    max_evaluations: int | None = None,
    throw: bool = True,
) -> Acceptance:
    """The largest acceptance limit on the initial flaw at which a weld meets a target probability of failure.

    Each new weld is inspected once. It is rejected if its flaw is found and is measured above the limit. The limit is
    the root at which the Pf of the welds that are kept equals the target. Every number is in the model's own units.

    Args:
        component: The cracked weld, whose `initial_size` is the population of flaws before the inspection. It may also
            be a `Joint` of one, or a NumPyro model that returns one.
        life: The service life, in the unit of time.
        target_pf: The largest probability of failure that is allowed. It is needed unless `size` is given.
        target_per: "life" (the default) applies the target to the whole life, and "year" to the worst `period` in it.
        period: The length of a year in the unit of time, by default 1. It matters only for a yearly target.
        basis: "population" (the default) applies the target to the average of the welds that are kept. "flaw" applies
            it to a flaw whose true size is the limit.
        pod: The detection curve, whose parameters must be numbers. By default every flaw is found.
        sizing_std: The standard deviation of an unbiased normal error in the measured size, in the unit of length. By
            default sizes are exact.
        sizing: Any other sizing error, in place of `sizing_std`: one of jaxrel's, or your own subclass of
            `SizingError`. Its parameters must be numbers.
        repaired_size: The flaw that a rejected weld has after its repair: a size or a distribution. By default a
            rejected weld is replaced by one that passes.
        welds: The number of welds in a line that fails when any of them does. The target and `pf` are then for the
            line. By default they are for one weld.
        common: The inputs that all the `welds` share, such as "cycles" or "growth.c". By default they share none.
        size: A limit to evaluate, in the unit of length. By default the limit is sought.
        method: "smooth" (the default) integrates a fragility curve over the flaws, and is differentiable. "hybrid" is
            plain simulation with FORM, as a check. It has no derivative, and takes no repairs or line of welds.
        crossings: For a stress that is a smooth process, the rate of overloads: "rice" (the default), "vanmarcke" or
            "envelope".
        elasticities: Whether to add how the answer depends on each input. By default, no.
        key: The seed of the samples: a whole number or a JAX key. By default 0.
        cov: The coefficient of variation to reach: of the size, or of Pf for a given limit. By default 0.002 for
            "smooth", and 0.03 for "hybrid".
        samples: A fixed number of samples, in place of `cov`. By default they are drawn until `cov` is reached.
        max_evaluations: The most evaluations of the model. By default 1e8 for "smooth", and 2e8 for "hybrid".
        throw: Whether a failed analysis or an unreachable target raises (the default), or is left to `status`. Under
            `jit` and `vmap` it is always left to `status`.

    Returns:
        The limit with its error, the share of welds that it rejects, and the risk that it leaves.

    Raises:
        ModelError: If the model or an argument is wrong.
        AnalysisError: If no limit reaches the target, or the model gives no number somewhere.

    Source:
        P(failure | flaw) is found by line sampling on a grid of flaw sizes, and integrated over the flaws that pass.
        The manual's theory of the assessment has the equations, and the hybrid method of the riser paper.

    Example:
        ```python
        import jaxrel as rel

        weld = rel.Component(
            initial_size=rel.LogNormal(mean=1.2, cov=0.8),
            critical_size=20,
            geometry=rel.ConstantGeometry(1.12),
            growth=rel.Paris(c=rel.LogNormal(mean=5e-13, cov=0.4), m=3),
            cycles=rel.ConstantRanges(range=30, rate=1e5),
        )
        found = rel.acceptable_flaw(weld, life=25, target_pf=1e-4)
        print(f"{found.size:.1f} mm rejects {found.rejected:.0%}")  # 3.0 mm rejects 5%
        ```
    """
    if pod is not None and not isinstance(pod, DetectionCurve):
        raise ModelError("must be a detection curve, such as LogLogisticPOD(a50=0.8, a90=1.3).", "pod")
    if sizing is not None and not isinstance(sizing, SizingError):
        raise ModelError("must be AdditiveSizing or another SizingError. For a number, use sizing_std.", "sizing")
    component = as_component(component)
    settings = admit(component, crossings, (pod, sizing), evaluate_at, takes_derived=True)
    if target_pf is None and size is None:
        raise ModelError("is needed to find a limit. To evaluate a given limit instead, pass size.", "target_pf")
    for name, part in (("pod", pod), ("sizing", sizing)):
        if part is not None and take_apart(part)[0].layout.size:
            raise ModelError("must have numbers as its parameters, not distributions.", name)
    optional = {"target_pf": target_pf, "size": size, "sizing_std": sizing_std, "welds": welds}
    names = (common,) if isinstance(common, str) else tuple(common)
    if repaired_size is not None:
        repaired_size = _as_flaw(component, repaired_size)
    request = Request(
        life=as_scalar(life, "life"),
        period=as_scalar(period, "period"),
        **{name: None if value is None else as_scalar(value, name) for name, value in optional.items()},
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
    _warn_or_raise(result, request, throw)
    warn_of_limit(model, request.life, result.size)
    return result
