"""The default method for an acceptance limit: a root on smooth fragility curves, differentiated implicitly.

The estimator of `fragility/` samples P(failure | flaw) until a figure that is read from that curve is accurate enough.
This module gives it the figures: the limit that meets a target, Pf at a given limit, and Pf with no screening.
"""

from typing import Any, NamedTuple

from jaxrel.assessment.acceptance.criterion import GIVEN, Limit, OneFlaw, Population, Schedule, find_limit, follow_limit
from jaxrel.assessment.acceptance.screened_flaws import TrialLimit
from jaxrel.assessment.fragility.axes import Axis, BySize, Known, Occasions, population_axis
from jaxrel.assessment.fragility.curve import NOTHING, Curve, Outcome
from jaxrel.assessment.fragility.diagnostics import Diagnostics
from jaxrel.assessment.fragility.estimator import Estimate, Sampled, Solution, estimate, estimate_again
from jaxrel.assessment.fragility.population import alike, population
from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.core.arrays import Array, xp
from jaxrel.core.extrema import maximum
from jaxrel.probability import normal
from jaxrel.reliability.drive import last_step, steering
from jaxrel.reliability.effort import Effort

_SIDE_COV = 0.005  # the accuracy of a probability that is only reported beside the answer


class Answer(NamedTuple):
    """A limit and the probability at it, with their errors and the samples that they came from."""

    limit: Limit
    size: Array
    size_cov: Array
    pf: Array  # of the criterion, at that size
    pf_cov: Array
    diagnostics: Diagnostics
    evaluations: Array
    sampled: Sampled | None


class SideFigure(NamedTuple):
    """A figure that is reported beside the answer, such as the Pf of a flaw right at the limit."""

    value: Any
    diagnostics: Diagnostics
    evaluations: Array


@steering
def _loosened(effort: Effort) -> Effort:
    return effort._replace(cov=maximum(effort.cov, _SIDE_COV))


class Job(NamedTuple):
    """The model, and how hard to work on it."""

    model: ComponentLimitState
    effort: Effort
    is_tight: bool  # whether the accuracy that is asked for needs the fine flaw-size grid
    common: Array | None = None  # the direction of the inputs that a line of welds has in common
    earlier: dict[type, Estimate] | None = (
        None  # if given, each kind of figure is sampled once, and those lines are reused
    )

    def for_side_figure(self) -> "Job":
        """The same job with a looser accuracy."""
        return self._replace(effort=_loosened(self.effort), is_tight=False, earlier=None)

    def estimate(self, axis: Axis, schedule: Schedule, question: Any, least_pf: Any = 1.0) -> Estimate:
        earlier = {} if self.earlier is None else self.earlier
        if type(question) in earlier:
            return estimate_again(earlier[type(question)], self.model, axis, schedule.times, question)
        occasions = Occasions(schedule.times, schedule.scores, None if schedule.scores is None else self.common)
        found = estimate(self.model, axis, occasions, question, self.effort, is_tight=self.is_tight, least_pf=least_pf)
        return earlier.setdefault(type(question), found)


class _AtLimit(NamedTuple):
    """Asks the estimator for Pf at a limit: the given `size`, or else the one that meets the `target`."""

    criterion: Population | OneFlaw
    target: Array | None
    size: Array | None = None

    def solve(self, curves: Curve) -> Solution:
        if self.size is not None:
            trial = self.criterion.trial(self.size)
            return Solution(self.criterion.flaws(curves, trial), 1.0, (trial, None))
        limit = find_limit(self.criterion, curves, self.target)
        trial = self.criterion.trial(limit.position, is_position=True)
        return Solution(self.criterion.flaws(curves, trial), limit.gain, (trial, limit))

    def probabilities(self, outcome: Outcome, findings: tuple[TrialLimit, Any]) -> tuple[Array, Array]:
        pf = self.criterion.measure(outcome, findings[0])[None]
        return pf, maximum(pf, NOTHING)


@last_step
def _size_and_pf(question: _AtLimit, sampled: Sampled, limit: Limit) -> tuple[Array, Array]:
    criterion, curves, size = question.criterion, sampled.curves(), question.size
    size = follow_limit(criterion, curves, question.target, limit) if size is None else size
    return size, criterion.pf(curves, criterion.trial(size))


@steering
def _least_pf_and_beta(schedule: Schedule, target: Array) -> tuple[Array, Array]:
    """The least Pf that the target can mean for one weld, and its β."""
    return schedule.for_one_weld(target), -normal.score(schedule.for_one_weld(target))


def _find(job: Job, question: _AtLimit, axis: Axis, least_pf: Array) -> Answer:
    sampled, verdict, *_ = job.estimate(axis, question.criterion.schedule, question, least_pf)
    limit, diagnostics = verdict.findings[1], verdict.diagnostics
    size, pf = _size_and_pf(question, sampled, limit)
    return Answer(limit, size, diagnostics.cov, pf, verdict.covs[0], diagnostics, verdict.evaluations, sampled)


def limit_for_population(job: Job, criterion: Population, target: Array) -> Answer:
    """The limit at which the welds that are kept meet the target, on average."""
    least_pf, beta = _least_pf_and_beta(criterion.schedule, target)
    return _find(job, _AtLimit(criterion, target), population_axis(job.model, target_beta=beta), least_pf)


@steering
def _axis_of_sizes(model: ComponentLimitState, beta: Array) -> BySize:
    return BySize(model.medians[1], beta)


def limit_for_flaw(job: Job, schedule: Schedule, target: Array) -> Answer:
    """The size of the flaw that just meets the target."""
    least_pf, beta = _least_pf_and_beta(schedule, target)
    axis = _axis_of_sizes(job.model, beta)
    return _find(job, _AtLimit(OneFlaw(schedule, axis), target), axis, least_pf)


@steering
def _score_at(criterion: Population, size: Array) -> Array:
    return criterion.trial(size).scores[0]


@steering
def _scanned(criterion: Population, sampled: Sampled) -> Limit:
    """The curve of Pf against the limit, for a limit that was given and not sought."""
    return find_limit(criterion, sampled.curves(), xp.inf)._replace(status=xp.asarray(GIVEN))


def population_at(job: Job, criterion: Population, size: Array) -> Answer:
    """The Pf of the welds that screening at a given limit keeps."""
    axis, question = population_axis(job.model, limit_score=_score_at(criterion, size)), _AtLimit(criterion, None, size)
    sampled, verdict, *_ = job.estimate(axis, criterion.schedule, question)
    limit, diagnostics = _scanned(criterion, sampled), verdict.diagnostics
    pf = _size_and_pf(question, sampled, limit)[1]
    return Answer(limit, size, 0 * diagnostics.cov, pf, diagnostics.cov, diagnostics, verdict.evaluations, sampled)


class _Unscreened(NamedTuple):
    """Asks the estimator for Pf with no screening."""

    schedule: Schedule
    has_one_flaw: bool

    def solve(self, curves: Curve) -> Solution:
        return Solution((alike if self.has_one_flaw else population)(curves.edges))

    def probabilities(self, outcome: Outcome, findings: None) -> tuple[Array, Array]:
        pf = self.schedule.measure(outcome)[None]
        return pf, maximum(pf, NOTHING)


@last_step
def _outcome(question: _Unscreened, sampled: Sampled) -> Outcome:
    curves = sampled.curves()
    return curves.outcome(question.solve(curves).flaws)


def unscreened(job: Job, schedule: Schedule, size: Array | None = None) -> SideFigure:
    """The outcome on each occasion of the schedule: of the whole population, or of a flaw of exactly `size`."""
    axis = population_axis(job.model) if size is None else Known(size)
    question = _Unscreened(schedule, isinstance(axis, Known))
    sampled, verdict, *_ = job.estimate(axis, schedule, question)
    return SideFigure(_outcome(question, sampled), verdict.diagnostics, verdict.evaluations)
