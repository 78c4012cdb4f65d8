"""The figures of `acceptable_flaw`: the limit, what screening at it does, and the risk of a flaw right at it.

`screen` sets up the problem, finds the limit by `smooth.py` or `hybrid.py`, and estimates whichever of the other
figures did not come with it. `_figures` then marks those that have no value, so that their derivatives are NaN too.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, get_args

import equinox as eqx
import numpy as np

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
from jaxrel.assessment.acceptance.screened_flaws import ScreenedFlaws
from jaxrel.assessment.acceptance.weld_line import WeldLine, common_direction
from jaxrel.assessment.fragility.curve import Flaws, tidy
from jaxrel.assessment.fragility.diagnostics import Diagnostics, worst_of
from jaxrel.assessment.model.component import with_fields
from jaxrel.assessment.model.limit_state import ComponentLimitState, Settings, limit_state_of
from jaxrel.core.arrays import Array, is_on_host, stacked, xp
from jaxrel.core.checks import Rule, fraction, not_negative, positive, rules_of
from jaxrel.core.derivatives import absent_unless, diagnostic, frozen, nan_unless
from jaxrel.core.errors import ModelError
from jaxrel.core.model import require_single
from jaxrel.core.results import Choice
from jaxrel.nde.screening import Screening
from jaxrel.reliability.drive import drive, last_step, prepared
from jaxrel.reliability.effort import Effort

Method = Literal["smooth", "hybrid"]
METHODS: tuple[Method, ...] = get_args(Method)
# The arguments that have an elasticity, beside the numbers of the component.
_VARIED = ("life", "target_pf", "size", "pod", "sizing_std", "sizing", "welds", "repaired_size")


class LimitCurve(eqx.Module):
    """The probability that the target applies to, and the share of welds rejected, at a range of limits."""

    sizes: Array
    pf: Array
    rejected: Array


class Request(NamedTuple):
    """The arguments of `acceptable_flaw`, as arrays."""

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
    def screening(self) -> Screening:
        return Screening.of(self.pod, self.sizing, self.sizing_std)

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
        is_of_size = getattr(self.pod, "against", "size") == "size"
        yield Rule("pod.against", is_of_size, 'must be "size" for the screening of new welds, whose limit is a size')
        for name in ("pod", "sizing"):
            yield from (rule._replace(key=f"{name}.{rule.key}") for rule in rules_of(getattr(self, name)))


class _Problem(eqx.Module):
    """A request, set up on its model."""

    model: ComponentLimitState
    population: Population
    of_one: Schedule  # for one weld, where the target is for a line
    is_unbounded: bool = eqx.field(static=True)  # a flaw can have any size


@prepared
def _problem_of(model: ComponentLimitState, request: Request) -> _Problem:
    require_single({"pod": request.pod, "sizing": request.sizing})
    model = model.requiring([*request.rules(), *request.screening.rules(model.medians[0])])
    of_one = schedule_of(request.life, request.period, request.target_per == "year")
    schedule = of_one if request.welds is None else of_one.for_line(WeldLine(request.welds, bool(request.common)))
    screened = ScreenedFlaws.of(model, request.screening)
    is_unbounded = screened.flaw is not None and screened.flaw.bounds[1] is None and "shift" not in screened.flaw.given
    return _Problem(model, Population(schedule, screened), of_one, is_unbounded)


class _Found(NamedTuple):
    job: smooth.Job
    problem: _Problem
    answer: smooth.Answer
    repairs: smooth.SideFigure | None


def _find(
    component: Any, request: Request, effort: Effort, is_tight: bool, settings: Settings, earlier: Any = None
) -> _Found:
    """The limit, or the Pf at a given one, by the method and on the basis that are asked for."""
    problem = _problem_of(limit_state_of(component, settings), request)
    job = smooth.Job(problem.model, effort, is_tight, earlier=earlier)
    population, repairs = problem.population, None
    if request.common:
        job = job._replace(common=common_direction(job.model, request.common, request.life, request.basis == "flaw"))
    if request.repaired_size is not None:
        if job.model.flaw_at in job.model.transform.linked:
            raise ModelError("needs an initial size that is not correlated with other inputs.", "repaired_size")
        repaired = limit_state_of(with_fields(component, initial_size=request.repaired_size), settings)
        repairs = smooth.unscreened(job._replace(model=repaired), population.schedule)
        population = population._replace(repaired=repairs.value)
    target, size = request.target_pf, request.size
    if size is None and request.basis == "flaw":
        answer = smooth.limit_for_flaw(job, population.schedule, target)
        answer = hybrid.for_flaw(job, population.schedule, target, answer) if request.method == "hybrid" else answer
    elif request.method == "hybrid":
        answer = hybrid.for_population(job, population, target, size)
        # The hybrid method's accuracy and count of samples do not suit the side figures, which get their default.
        job = job._replace(effort=effort._replace(cov=np.zeros(()), samples=np.zeros((), int)))
    elif size is None:
        answer = smooth.limit_for_population(job, population, target)
    else:
        answer = smooth.population_at(job, population, size)
    return _Found(job, dataclasses.replace(problem, population=population), answer, repairs)


def _curves_reach_limit(problem: _Problem, request: Request) -> bool:
    """Whether the limit must be a size that a flaw can have, so that the population's curves give Pf at it."""
    if problem.model.flaw_at is None or any(
        given is not None for given in (request.size, request.welds, request.sizing)
    ):
        return False
    return request.method == "smooth" and (request.sizing_std is None or problem.is_unbounded)


@last_step
def _figures(
    found: _Found, kept_welds: smooth.Answer | None, at_limit: smooth.SideFigure | None, method: str
) -> tuple[dict[str, Any], Diagnostics]:
    """The fields of an `Acceptance`. `kept_welds` and `at_limit` are None where the answer itself gives them."""
    _, problem, answer, repairs = found
    screened = problem.population.screened
    parts = [part for part in (answer, kept_welds, at_limit, repairs) if part is not None]
    diagnostics = worst_of(stacked([part.diagnostics for part in parts]))
    trial = screened.trial(answer.size)
    if at_limit is not None:
        pf_at_limit = problem.of_one.measure(at_limit.value)
    elif kept_welds is None and answer.sampled is not None:
        pf_at_limit = problem.of_one.measure(answer.sampled.curves().outcome(Flaws.at(trial.scores[0])))
    else:
        pf_at_limit = answer.pf
    kept_welds = kept_welds or answer
    size_cov, pf_cov = answer.size_cov, kept_welds.pf_cov
    if repairs is not None:  # as if the repaired welds carried all the risk
        size_cov = xp.hypot(size_cov, answer.limit.gain * repairs.diagnostics.cov)
        pf_cov = xp.hypot(pf_cov, repairs.diagnostics.cov)

    ok, rejected = diagnostics.ok, screened.rejected_share(trial)
    status = xp.where(ok, answer.limit.status, FAILED)
    has_size, answered = (status == FOUND) | (status == GIVEN), (status != UNREACHABLE) & ok
    # Where there is no answer, the size may not depend on the model at all, and Pf carries the NaN to its derivative.
    size = nan_unless(answered, answer.size) + xp.where(answered, 0.0, xp.nan) * answer.pf
    pf = nan_unless(ok, tidy(xp.where(status == UNREACHABLE, answer.pf, kept_welds.pf)))
    scanned = frozen(screened).rejected_share(frozen(screened).trial(frozen(answer.limit.limits)))
    errors = {
        "size_cov": nan_unless(answered, xp.where(status == FOUND, size_cov, 0.0)),
        "pf_cov": nan_unless(ok, pf_cov),
        "curve": nan_unless(ok, LimitCurve(answer.limit.limits, tidy(answer.limit.pfs), scanned)),
    }
    return diagnostic(errors, pf + answer.size) | {
        "size": xp.where(status == NOT_NEEDED, xp.inf, size),
        "rejected": xp.where(status == NOT_NEEDED, 0.0, nan_unless(answered, rejected)),
        "pf": absent_unless(~has_size | (rejected < 1 - 1e-14) | (repairs is not None), pf),
        "pf_at_limit": absent_unless(has_size, tidy(pf_at_limit)),
        "evaluations": sum(part.evaluations for part in parts),
        "status": Choice(status, STATUSES),
        "method": Choice(xp.asarray(METHODS.index(method)), METHODS),
        "converged": diagnostics.accurate & answered,
    }, diagnostics


def _finish(found: _Found, request: Request) -> tuple[dict[str, Any], Diagnostics]:
    """Estimate the figures that the search for the limit has not given, and put them all together."""
    job, problem, answer, _ = found
    by_flaw = request.size is None and request.basis == "flaw"
    kept_welds = smooth.population_at(job.for_side_figure(), problem.population, answer.size) if by_flaw else None
    is_known = request.welds is None if by_flaw else _curves_reach_limit(problem, request)
    at_limit = None if is_known else smooth.unscreened(job.for_side_figure(), problem.of_one, answer.size)
    # The last step needs nothing of the models.
    bare = found._replace(job=None, problem=dataclasses.replace(problem, model=None))  # type: ignore[arg-type]
    return _figures(bare, kept_welds, at_limit, request.method)


@drive
def screen(component: Any, request: Request, *rest: Any) -> tuple[dict[str, Any], Diagnostics, ComponentLimitState]:
    """The fields of an `Acceptance`, the diagnostics, and the limit state. The `rest` are as for `_find`."""
    found = _find(component, request, *rest)
    return *_finish(found, request), found.job.model


@last_step
def _unless_absent(status: Array, elasticities: dict[str, Array]) -> dict[str, Array]:
    return nan_unless((status == FOUND) | (status == GIVEN), elasticities)


@drive
def screen_with_elasticities(
    component: Any, request: Request, effort: Effort, is_tight: bool, settings: Settings
) -> Any:
    """As `screen`, with how the answer depends on each input."""
    earlier: Any = {} if is_on_host() else None

    def answer_of(inputs: dict[str, Any]) -> tuple[Array, _Found]:
        changed = request._replace(method="smooth", **{name: value for name, value in inputs.items() if name})
        found = _find(inputs[""], changed, effort, is_tight, settings, earlier)
        return nan_unless(found.job.model.valid, found.answer.size if request.size is None else found.answer.pf), found

    inputs = {"": component} | {name: getattr(request, name) for name in _VARIED}
    inputs.pop("size" if request.size is None else "target_pf")
    elasticities, found = elasticities_of(answer_of, inputs)
    if request.method == "smooth":
        figures, diagnostics, model = *_finish(found, request), found.job.model
    else:
        figures, diagnostics, model = screen(component, request, effort, is_tight, settings)
    return figures | {"elasticities": _unless_absent(figures["status"].index, elasticities)}, diagnostics, model
