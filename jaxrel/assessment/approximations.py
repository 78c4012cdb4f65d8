"""The classical methods for a cracked component, which `assess` runs beside its own (Beck 2003, ch. 11)."""

import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.component import Component
from jaxrel.assessment.course import Luck, course_of
from jaxrel.assessment.margins import margins
from jaxrel.assessment.overload import Exposed, hazard_margin
from jaxrel.assessment.problem import Problem, Reading, problem_of
from jaxrel.core.compiling import compiled, concrete, for_each
from jaxrel.core.derivatives import diagnostic, frozen, nan_unless
from jaxrel.core.errors import AnalysisError, ModelError, one_of, warn
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.core.results import Result, Table, columns
from jaxrel.crossing.barrier import Hazard, motion_of
from jaxrel.crossing.first_passage import first_passage
from jaxrel.crossing.passage import over_normals
from jaxrel.loads.ranges import safe_log
from jaxrel.probability import normal
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.gaussian import Normal
from jaxrel.probability.inputs import take_apart
from jaxrel.probability.process import Process
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.line_sampling import line_sampling
from jaxrel.reliability.linearization import linearize
from jaxrel.reliability.monte_carlo import monte_carlo

_BY_FORM = ("fpi", "critical-size", "time-integrated")
METHODS = (*_BY_FORM, "ensemble", "ensemble-corrected", "simulation")


class Approximation(Result):
    """What one classical method found, for each time."""

    pf: Array
    beta: Array
    cov: Array  # the numerical error of pf, which does not include that of the method
    importance: dict[str, Array] | None = None  # α² at the latest time, for the methods that use FORM

    def _tables(self) -> list[Table]:
        return [columns(pf=self.pf, beta=self.beta, cov=self.cov), self._fields("converged")]


def check_methods(component: Any, names: Sequence[str]) -> tuple[str, ...]:
    bare = without_correlation(component)
    found = tuple(
        dict.fromkeys(one_of("compare", name, METHODS) for name in ([names] if isinstance(names, str) else names))
    )
    for name in found:
        if name == "time-integrated" and bare.fracture is None:
            raise ModelError('"time-integrated" needs a stress and a fracture criterion. Use "fpi".', "compare")
        if name.startswith("ensemble") and (bare.fracture is None or not Luck.counts(bare)[0]):
            problem = (
                f'"{name}" needs a fracture criterion, and a stress that is a process or is drawn anew. Use "fpi".'
            )
            raise ModelError(problem, "compare")
        if name == "ensemble-corrected" and not isinstance(without_correlation(bare.stress), Process):
            raise ModelError('"ensemble-corrected" was fitted for a Gaussian process. Use "ensemble".', "compare")
    return found


def _exposed(sample: Component, luck: Luck, time: Scalar, crossings: str, *, at_end: bool = False) -> Exposed:
    course = course_of(sample, luck, time).stopped()
    return Exposed(sample, lambda times: course.present(time + 0 * times if at_end else times), crossings)


class _Linearized(eqx.Module):
    """The limit state of each method that uses FORM. `method` is a number, so they compile as one."""

    problem: Problem
    time: Scalar
    method: Array

    def __call__(self, u: Array) -> Scalar:
        (sample, luck), time, crossings = self.problem.sample(u), self.time, self.problem.reading.crossings
        whole = margins(sample, luck, time, crossings)
        if sample.fracture is None:
            return whole.total
        uncracked = eqx.tree_at(lambda sample: sample.fracture, sample, None)
        by_growth = margins(uncracked, luck, time).total
        # The extreme of the whole time meets the crack as it is at the end.
        exposed = _exposed(sample, luck, time, crossings, at_end=True)
        at_end = minimum(exposed.margin(luck, 0 * time, time), by_growth)
        return jnp.stack([whole.total, by_growth, at_end])[self.method]


@compiled
def _by_form(component: Any, reading: Reading, time: Scalar, method: Any) -> Approximation:
    problem = problem_of(component, reading)
    posed = over_normals(_Linearized(problem, time, method), problem.full_size, problem.valid)
    planes, course = linearize(posed, None, jnp.asarray(5000))
    beta = nan_unless(course.converged, planes.beta)
    importance = diagnostic(nan_unless(course.converged, problem.importance(frozen(planes.alpha))), beta)
    return Approximation(course.converged, normal.cdf(-beta), beta, jnp.zeros(()), importance)


def _cycle_rate(stress: Any, time: Scalar) -> Scalar:
    if not isinstance(stress, Process):
        return 1 / stress.every
    motion = motion_of(stress, time)
    return motion.speed / (2 * math.pi) + motion.arrivals


def _most_crossings(problem: Problem, time: Scalar) -> Scalar:
    """A bound on their number for any likely sample, which turns a mean number into a probability."""
    return 10 * (1 + time * _cycle_rate(problem.median().stress, time))


@compiled
def _crossings(problem: Problem, u: Array, time: Scalar, is_start: Any) -> Scalar:
    """A limit state whose Pf is the mean number of crossings over its bound; or else the probability at the start.

    A crack that has reached the critical size has no strength, and every cycle from then on counts as a crossing.
    """
    sample, luck = problem.sample(u)
    span = jnp.where(is_start, 1e-12 * time, time)
    course = course_of(sample, luck, span).stopped()
    end = minimum(course.end, span)
    hazard = Exposed(sample, course.present, problem.reading.crossings).hazard(0 * time, end)
    count = jnp.logaddexp(hazard.crossings, safe_log((span - end) * _cycle_rate(sample.stress, time)))
    log_share = minimum(count - jnp.log(frozen(_most_crossings(problem, time))), -1e-3)
    total = jnp.log(-jnp.log1p(-jnp.exp(maximum(log_share, -30)))) + minimum(log_share + 30, 0)
    total = jnp.where(is_start, hazard.total, total)
    return hazard_margin(Hazard(total, total, jnp.asarray(-700.0)), luck, time)


def _ensemble(problem: Problem, times: Array, effort: Effort, throw: bool) -> Approximation:
    scores = Normal(mean=np.zeros(problem.full_size), std=1)

    def mean(time: Scalar, is_start: bool) -> tuple[Array, Array, Array]:
        def margin(u: Array) -> Scalar:
            return _crossings(problem, u, time, jnp.asarray(np.bool_(is_start)))

        found = line_sampling(margin, scores, key=effort.key, cov=0.005, throw=throw)
        return found.pf, found.cov, found.converged

    start = mean(jnp.max(times), True)[0] if isinstance(problem.median().stress, Process) else 0.0
    shares, covs, converged = for_each(lambda time: mean(time, False), times)
    counts = shares * frozen(jax.vmap(lambda time: _most_crossings(problem, time))(times))
    pf, survival = start - (1 - start) * jnp.expm1(-counts), (1 - start) * jnp.exp(-counts)
    return Approximation(converged.all(), pf, normal.beta_of(pf, survival), frozen(covs * counts * survival / pf))


def _corrected(component: Any, problem: Problem, times: Array, effort: Effort, throw: bool) -> Approximation:
    if problem.lucks[1]:
        raise ModelError('"ensemble-corrected" was fitted for a barrier with no noise. Use "ensemble".', "compare")
    stress, horizon = without_correlation(component).stress, jnp.max(times)

    def margin(x: Any, time: Scalar) -> Scalar:
        # Here `x.stress` is the process' value, and the ranges need the process itself.
        sample = eqx.tree_at(lambda sample: sample.stress, x, problem.median().stress)
        return _exposed(sample, Luck.middling(sample), horizon, "rice").strengths(time[None])[0] - x.stress

    if take_apart(stress)[0].layout.size:
        raise ModelError(
            '"ensemble-corrected" was fitted for a process with known parameters. Use "ensemble".', "compare"
        )
    try:
        found = first_passage(
            margin, component, times=times, method="ensemble-corrected", key=effort.key, cov=0.02, throw=throw
        )
    except ModelError as error:
        raise ModelError(error.problem.replace('"outer"', '"ensemble" or "fpi"'), "compare") from None
    return Approximation(found.converged, found.pf, found.beta, found.cov)


def _simulated(problem: Problem, times: Array, effort: Effort, throw: bool) -> Approximation:
    scores = Normal(mean=np.zeros(problem.full_size), std=1)

    def at(time: Scalar) -> Approximation:
        def margin(u: Array) -> Scalar:
            return problem.margins(*problem.split(u), time).total

        found = monte_carlo(margin, scores, key=effort.key, cov=0.03, max_evaluations=2_000_000, throw=throw)
        return Approximation(found.converged, found.pf, found.beta, found.cov)

    return for_each(at, times)


def _one(name: str, component: Any, reading: Reading, times: Array, effort: Effort, throw: bool) -> Approximation:
    if name in _BY_FORM:
        found = for_each(lambda time: _by_form(component, reading, time, np.int64(_BY_FORM.index(name))), times)
        converged = concrete(found.converged)
        if converged is not None and not converged.all():
            warn(f'"{name}" found no design point at time {times[np.argmin(converged)]:g}, and gives no Pf there.')
        importance = jax.tree.map(lambda shares: shares[jnp.argmax(times)], found.importance)
        return eqx.tree_at(lambda found: found.importance, found, importance)
    problem = _problem_of(component, reading)
    if name == "ensemble-corrected":
        return _corrected(component, problem, times, effort, throw)
    return (_ensemble if name == "ensemble" else _simulated)(problem, times, effort, throw)


def approximate(
    component: Any, reading: Reading, times: Array, names: tuple[str, ...], effort: Effort, throw: bool
) -> dict[str, Approximation]:
    """A method that turns out not to suit the model is left out, with a warning."""
    if _problem_of(component, reading).full_size == 0:
        raise ModelError("the component holds no distribution, so there is nothing to compare.", "compare")
    results = {}
    for name in names:
        try:
            found = _one(name, component, reading, times.ravel(), effort, throw)
        except (ModelError, AnalysisError) as error:
            warn(f'"{name}" is left out. {getattr(error, "problem", error)}')
            continue
        pf, beta, cov = (values.reshape(times.shape) for values in (found.pf, found.beta, found.cov))
        results[name] = Approximation(found.converged.all(), pf, beta, cov, found.importance)
    return results


_problem_of = compiled(problem_of)
