"""The largest flaw that may be left in a weld."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.acceptance import hybrid, smooth
from jaxrel.assessment.acceptance.criterion import (
    FAILED,
    FOUND,
    GIVEN,
    NOT_NEEDED,
    STATUSES,
    UNREACHABLE,
    Population,
    Schedule,
    schedule_of,
)
from jaxrel.assessment.acceptance.elasticities import elasticities_of
from jaxrel.assessment.acceptance.weld_line import WeldLine, with_common
from jaxrel.assessment.fragility.diagnostics import Health, refine, worst_of
from jaxrel.assessment.fragility.population import Sieve, rejected_share, tidy
from jaxrel.assessment.model.component import with_fields
from jaxrel.assessment.model.limit_state import ComponentLimitState, Settings, admit, limit_state_of
from jaxrel.assessment.model.path import warn_of_limit
from jaxrel.core.checks import Rule, all_hold, as_scalar, enforce, fraction, not_negative, positive, rules_of
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import absent_unless, diagnostic, frozen, nan_unless, refuse_derivative
from jaxrel.core.errors import AnalysisError, ModelError, one_of, warn
from jaxrel.core.model import require_single
from jaxrel.core.results import Choice, Result, Table, show
from jaxrel.nde.detection import DetectionCurve
from jaxrel.nde.screening import Screening
from jaxrel.nde.sizing import AdditiveSizing, ProportionalSizing, RegressionSizing, SizingError, SizingLine
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.inputs import take_apart
from jaxrel.reliability.effort import Effort, effort_of

TARGET_PERIODS = ("life", "year")
BASES = ("population", "flaw")
METHODS = ("smooth", "hybrid")
_DEFAULTS = {"smooth": (0.002, 100_000_000), "hybrid": (0.03, 200_000_000)}  # accuracy and budget


class LimitCurve(eqx.Module):
    """The probability that the target applies to, and the share of welds rejected, at a range of limits."""

    sizes: Array
    pf: Array
    rejected: Array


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


class _Request(NamedTuple):
    life: Any
    target_pf: Any
    period: Any
    size: Any
    pod: Any
    sizing_std: Any
    sizing: Any
    welds: Any
    repaired_size: Any
    common: tuple[str, ...]
    target_per: str
    basis: str
    method: str

    @property
    def schedule(self) -> Schedule:
        """Of one weld."""
        return schedule_of(self.life, self.period, self.target_per == "year")

    @property
    def screening(self) -> Screening:
        if self.sizing is not None:
            return Screening(self.pod, self.sizing.line())
        return Screening(self.pod, None if self.sizing_std is None else SizingLine(0.0, 1.0, self.sizing_std))

    def rules(self) -> Iterator[Rule]:
        for name, rule in (
            ("life", positive),
            ("period", positive),
            ("target_pf", fraction),
            ("size", positive),
            ("sizing_std", not_negative),
        ):
            if getattr(self, name) is not None:
                yield rule(name, getattr(self, name))
        if self.welds is not None:
            yield Rule("welds", (self.welds >= 1) & (self.welds <= 1e9), "must be from 1 to 1e9", self.welds)
        yield Rule("welds", self.welds is not None or not self.common, "this is missing, and common needs it")
        is_plain = self.welds is None and self.repaired_size is None
        yield Rule("method", self.method == "smooth" or is_plain, 'must be "smooth" for repairs or a line of welds')
        yield Rule("sizing", self.sizing is None or self.sizing_std is None, "give this or sizing_std, but not both")
        for name in ("pod", "sizing"):
            yield from (rule._replace(key=f"{name}.{rule.key}") for rule in rules_of(getattr(self, name)))


def _curves_reach_limit(problem: ComponentLimitState, request: _Request) -> bool:
    """Whether the limit must be a size that a flaw can have, so that the population's curves give Pf at it."""
    if problem.flaw_at is None or any(given is not None for given in (request.size, request.welds, request.sizing)):
        return False
    unbounded = problem.initial_size.bounds[1] is None and "shift" not in problem.initial_size.given
    return request.sizing_std is None or unbounded


def _answers(job: smooth.Job, population: Population, request: _Request) -> tuple[smooth.Answer, smooth.Answer, Any]:
    """The limit; what screening at it does; and Pf for one flaw at it, with that figure's health and evaluations."""
    schedule, target, size = population.schedule, request.target_pf, request.size

    def of_one(size: Array, curves: Any = None) -> Any:
        alone = job.aside()._replace(problem=dataclasses.replace(job.problem, common=None))
        return smooth.flaw_at(alone, request.schedule, size, curves)

    if size is None and request.basis == "flaw":
        answer = smooth.limit_for_flaw(job, schedule, target)
        if request.method == "hybrid":
            sampled = hybrid.for_flaw(job, schedule, target, answer.size)
            # The window is around the smooth limit, so a sample that puts the limit outside it is too small to tell.
            lost = (sampled.limit.status != FOUND) & (answer.limit.status == FOUND)
            health = sampled.health._replace(
                accurate=sampled.health.accurate & ~lost, cov=jnp.where(lost, 0.5, sampled.health.cov)
            )
            answer = sampled._replace(
                limit=sampled.limit._replace(status=answer.limit.status),
                health=health,
                size_cov=jnp.maximum(health.cov, sampled.size_cov),
            )
        at_limit = (answer.pf, None, 0) if request.welds is None else of_one(answer.size)
        return answer, smooth.population_at(job.aside(), population, answer.size), at_limit
    if request.method == "hybrid":
        answer = hybrid.for_population(job, population, target, size)
        job = job._replace(effort=job.effort._replace(cov=jnp.zeros(()), samples=jnp.zeros((), int)))
    else:
        answer = (
            smooth.limit_for_population(job, population, target)
            if size is None
            else smooth.population_at(job, population, size)
        )
    curves = answer.curves if _curves_reach_limit(job.problem, request) else None
    return answer, answer, of_one(answer.size, curves)


def _posed(component: Any, request: _Request, effort: Effort, panels: int, settings: Settings) -> Any:
    """The job and its criterion; and, if there are repairs, the health and the evaluations of their Pf."""
    problem, schedule = limit_state_of(component, settings), request.schedule
    problem = eqx.tree_at(lambda problem: problem.valid, problem, problem.valid & all_hold(request.rules()))
    if request.common:
        problem = with_common(problem, request.common, request.life, needs_own=request.basis == "flaw")
    if request.welds is not None:
        schedule = schedule.for_line(WeldLine(request.welds, bool(request.common)))
    screening, job = request.screening, smooth.Job(problem, effort, panels)
    sieve = Sieve(screening, frozen(screening).detection_edges(frozen(problem.median().critical_size)))
    if request.repaired_size is None:
        return job, Population(schedule, problem, sieve), None, 0
    if problem.flaw_at in problem.transform.linked:
        raise ModelError("needs an initial size that is not correlated with other inputs.", "repaired_size")
    mended = limit_state_of(with_fields(component, initial_size=request.repaired_size), settings)
    outcome, *rest = smooth.unscreened(
        job._replace(problem=dataclasses.replace(mended, common=problem.common)), schedule
    )
    return job, Population(schedule, problem, sieve, repaired=outcome), *rest


@compiled
def _solve(
    component: Any, request: _Request, effort: Effort, panels: int, settings: Settings
) -> tuple[dict[str, Any], Health]:
    if request.method == "hybrid":
        message = 'The hybrid method counts samples, and has no derivative. Differentiate method="smooth".'
        component, request = refuse_derivative((component, request), message)
    require_single({"pod": request.pod, "sizing": request.sizing})
    job, population, repair_health, on_repairs = _posed(component, request, effort, panels, settings)
    problem, sieve = job.problem, population.sieve
    answer, screened, (pf_at_limit, flaw_health, spent) = _answers(job, population, request)
    if repair_health is not None:  # as if the repaired welds carried all the risk
        size_cov = jnp.hypot(answer.size_cov, answer.limit.gain * repair_health.cov)
        pf_cov, spent = jnp.hypot(screened.pf_cov, repair_health.cov), spent + on_repairs
        repair_health = repair_health._replace(witness=answer.health.witness)
    else:
        size_cov, pf_cov = answer.size_cov, screened.pf_cov

    healths = [health for health in (answer.health, screened.health, flaw_health, repair_health) if health is not None]
    health = worst_of(jax.tree.map(lambda *leaves: jnp.stack(leaves), *healths))
    status = jnp.where(health.ok, answer.limit.status, FAILED)
    has_size, answered = (status == FOUND) | (status == GIVEN), (status != UNREACHABLE) & health.ok
    rejected = jax.vmap(lambda size: rejected_share(problem, sieve, size))(jnp.append(answer.limit.limits, answer.size))
    figures: dict[str, Any] = nan_unless(answered, {"size": answer.size, "rejected": rejected[-1]})
    # Where there is no answer, the size may not depend on the model at all, and Pf carries the NaN to its derivative.
    figures["size"] += jnp.where(answered, 0.0, jnp.nan) * answer.pf
    figures["size"] = jnp.where(status == NOT_NEEDED, jnp.inf, figures["size"])
    figures["rejected"] = jnp.where(status == NOT_NEEDED, 0.0, figures["rejected"])
    pf = nan_unless(health.ok, tidy(jnp.where(status == UNREACHABLE, answer.pf, screened.pf)))
    figures["pf"] = absent_unless(~has_size | (rejected[-1] < 1 - 1e-14) | (repair_health is not None), pf)
    figures["pf_at_limit"] = absent_unless(has_size, tidy(pf_at_limit))
    errors: dict[str, Any] = {
        "size_cov": nan_unless(answered, jnp.where(status == FOUND, size_cov, 0.0)),
        "pf_cov": nan_unless(health.ok, pf_cov),
        "curve": nan_unless(health.ok, LimitCurve(answer.limit.limits, tidy(answer.limit.pfs), rejected[:-1])),
    }
    figures |= diagnostic(errors, pf + answer.size)
    figures["evaluations"] = answer.evaluations + spent + (0 if screened is answer else screened.evaluations)
    figures |= {
        "status": Choice(status, STATUSES),
        "method": Choice(jnp.asarray(METHODS.index(request.method)), METHODS),
    }
    return figures | {"converged": health.accurate & answered}, health


@compiled
def _solve_with_elasticities(component: Any, request: _Request, *rest: Any) -> tuple[dict[str, Any], Health]:
    def log_answer(inputs: dict[str, Any]) -> tuple[Array, Any]:
        changed = request._replace(method="smooth", **{name: value for name, value in inputs.items() if name != ""})
        figures, health = _solve(inputs[""], changed, *rest)
        return jnp.log(figures["size" if request.size is None else "pf"]), (figures, health)

    inputs = {"": component} | {
        name: getattr(request, name)
        for name in ("life", "target_pf", "size", "pod", "sizing_std", "sizing", "welds", "repaired_size")
    }
    inputs.pop("size" if request.size is None else "target_pf")
    elasticities, (figures, health) = elasticities_of(log_answer, inputs)
    if request.method != "smooth":
        figures, health = _solve(component, request, *rest)
    has_size = (figures["status"] == "found") | (figures["status"] == "given")
    return figures | {"elasticities": nan_unless(has_size, elasticities)}, health


def _remark(result: Acceptance, request: _Request, throw: bool) -> None:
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
    settings = admit(component, crossings, pod, lambda pod, size: pod.probability(size[None]))
    if target_pf is None and size is None:
        raise ModelError("is needed to find a limit. To evaluate a given limit instead, pass size.", "target_pf")
    if sizing is not None and type(sizing) not in (AdditiveSizing, ProportionalSizing, RegressionSizing):
        raise ModelError("must be AdditiveSizing, ProportionalSizing or RegressionSizing.", "sizing")
    for name, part in (("pod", pod), ("sizing", sizing)):
        if part is not None and take_apart(part)[0].layout.size:
            raise ModelError("must have numbers as its parameters, not distributions.", name)
    numbers = {"life": life, "period": period} | {"target_pf": target_pf, "size": size, "sizing_std": sizing_std}
    numbers["welds"], names = welds, (common,) if isinstance(common, str) else tuple(common)
    if repaired_size is not None:
        repaired_size = _as_flaw(component, repaired_size)
    request = _Request(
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
    default_cov, default_budget = _DEFAULTS[request.method]
    effort = effort_of(
        key, cov, samples, default_budget if max_evaluations is None else max_evaluations, default_cov=default_cov
    )

    def solve(panels: int) -> tuple[dict[str, Any], Health]:
        return (_solve_with_elasticities if elasticities else _solve)(component, request, effort, panels, settings)

    figures: dict[str, Any] = {"elasticities": None} | refine("acceptable_flaw", solve, component, effort, throw)
    result = Acceptance(
        target_pf=request.target_pf,
        target_per=request.target_per,
        basis=request.basis,
        **figures,
    )
    _remark(result, request, throw)
    warn_of_limit(component, request.life, result.size, settings.crossings)
    return result
