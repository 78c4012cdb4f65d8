"""The default route to an acceptance limit: a root on smooth fragility curves, differentiated implicitly."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.assessment.acceptance.criterion import (
    GIVEN,
    Criterion,
    Limit,
    OneFlaw,
    Population,
    Schedule,
    at_position,
    follow_limit,
    scan,
    solve_limit,
)
from jaxrel.assessment.fragility.diagnostics import Health, health_of
from jaxrel.assessment.fragility.estimator import Curve, Estimate, Question, Summary, estimate
from jaxrel.assessment.fragility.grid import Axis, BySize, Known, population_axis
from jaxrel.assessment.fragility.population import Outcome, average, log_of, of_known_flaw
from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.core.derivatives import frozen
from jaxrel.core.model import Scalar
from jaxrel.probability import normal
from jaxrel.reliability.effort import Effort

_SIDE_COV = 0.005  # for probabilities that are reported beside the answer


class Answer(NamedTuple):
    limit: Limit
    size: Scalar
    size_cov: Scalar
    pf: Scalar  # of the criterion, at that size
    pf_cov: Scalar
    health: Health
    evaluations: Array
    curves: Curve | None


class Job(NamedTuple):
    problem: ComponentLimitState
    effort: Effort
    panels: int

    def aside(self) -> "Job":
        """The job for a figure that is not the answer."""
        return self._replace(effort=self.effort._replace(cov=jnp.maximum(self.effort.cov, _SIDE_COV)))

    def estimate(self, axis: Axis, schedule: Schedule, summarise: Any, details: Any, least_pf: Any = 1.0) -> Estimate:
        return estimate(
            self.problem, axis, schedule.times, Question(summarise, self.panels), details, self.effort, least_pf
        )


def _summarise_search(curves: Curve, details: tuple[Criterion, Scalar]) -> Summary:
    criterion, target = details
    limit = solve_limit(criterion, frozen(curves), target)
    return Summary(log_of(criterion.pf(curves, criterion.limit(limit.position)))[None], limit.gain, limit)


def _find(job: Job, criterion: Criterion, axis: Axis, target: Scalar) -> Answer:
    found = job.estimate(
        axis, criterion.schedule, _summarise_search, (criterion, target), criterion.schedule.of_each(target)
    )
    verdict = found.verdict
    size = follow_limit(criterion, found.curves, target, verdict.findings)
    pf, health = criterion.pf(found.curves, size), health_of(found, job.problem.valid)
    return Answer(verdict.findings, size, verdict.cov, pf, verdict.covs[0], health, found.evaluations, found.curves)


def limit_for_population(job: Job, criterion: Population, target: Scalar) -> Answer:
    beta = jnp.maximum(-normal.score(criterion.schedule.of_each(target)), 1e-3)
    return _find(job, criterion, population_axis(job.problem, beta), target)


def limit_for_flaw(job: Job, schedule: Schedule, target: Scalar) -> Answer:
    axis = frozen(BySize(job.problem.median().critical_size, -normal.score(schedule.of_each(target))))
    return _find(job, OneFlaw(schedule, axis), axis, target)


def _summarise_limit(curves: Curve, details: tuple[Criterion, Scalar]) -> Summary:
    criterion, size = details
    return Summary(log_of(criterion.pf(curves, size))[None], jnp.ones(()), None)


def population_at(job: Job, criterion: Population, size: Scalar) -> Answer:
    """What screening at a given limit does."""
    axis = population_axis(job.problem, limit_score=job.problem.score_of(criterion.sieve.screening.true_size(size)))
    found = job.estimate(axis, criterion.schedule, _summarise_limit, (criterion, size))
    limit = scan(*frozen((criterion, found.curves)), jnp.asarray(jnp.inf))[0]._replace(status=jnp.asarray(GIVEN))
    pf, health = criterion.pf(found.curves, size), health_of(found, job.problem.valid)
    return Answer(limit, size, jnp.zeros(()), pf, found.verdict.cov, health, found.evaluations, found.curves)


def _unscreened(curves: Curve, problem: ComponentLimitState) -> Outcome:
    return jax.vmap(lambda curve: average(problem, curve))(curves)


def _summarise_unscreened(curves: Curve, details: tuple[ComponentLimitState, Schedule]) -> Summary:
    return Summary(log_of(details[1].measure(_unscreened(curves, details[0])))[None], jnp.ones(()), None)


def unscreened(job: Job, schedule: Schedule) -> tuple[Outcome, Health, Array]:
    """On each occasion of the schedule, with its health and evaluations."""
    found = job.estimate(population_axis(job.problem), schedule, _summarise_unscreened, (job.problem, schedule))
    return _unscreened(found.curves, job.problem), health_of(found, job.problem.valid), found.evaluations


def _of_flaw(curves: Curve, schedule: Schedule) -> Scalar:
    return schedule.measure(jax.vmap(of_known_flaw)(curves))


def _summarise_flaw(curves: Curve, schedule: Schedule) -> Summary:
    return Summary(log_of(_of_flaw(curves, schedule))[None], jnp.ones(()), None)


def flaw_at(job: Job, schedule: Schedule, size: Scalar, curves: Curve | None) -> tuple[Scalar, Health | None, Any]:
    """Pf for a flaw of exactly `size`, with its health and evaluations. Population `curves` serve if they reach it."""
    if curves is not None:
        return at_position(schedule, curves, job.problem.score_of(size)), None, 0
    found = job.estimate(Known(job.problem.flaw_of_size(size)), schedule, _summarise_flaw, schedule)
    return _of_flaw(found.curves, schedule), health_of(found, job.problem.valid), found.evaluations
