"""The classical methods for a cracked component, which `assess` runs beside its own (Beck 2003, ch. 11)."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.crack_history import Auxiliary, history_of
from jaxrel.assessment.model.limit_state import ComponentLimitState, Settings, limit_state_of
from jaxrel.assessment.model.margins import margins
from jaxrel.assessment.model.overload import Exposed, hazard_margin
from jaxrel.core.compiling import compiled, concrete, for_each
from jaxrel.core.derivatives import diagnostic, frozen, nan_unless
from jaxrel.core.errors import AnalysisError, ModelError, one_of, warn
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.core.results import Result, Table, columns
from jaxrel.crossing.barrier import Hazard, motion_of
from jaxrel.crossing.correction import Correction
from jaxrel.crossing.passage import over_normals
from jaxrel.loads.ranges import safe_log
from jaxrel.probability import normal, points
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.gaussian import Normal
from jaxrel.probability.process import Process
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.linearization import linearize
from jaxrel.reliability.methods.importance_sampling import importance_sampling
from jaxrel.reliability.methods.monte_carlo import monte_carlo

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
        if name.startswith("ensemble") and (bare.fracture is None or not Auxiliary.counts(bare)[0]):
            problem = (
                f'"{name}" needs a fracture criterion, and a stress that is a process or is drawn anew. Use "fpi".'
            )
            raise ModelError(problem, "compare")
        stress = without_correlation(bare.stress)
        if name == "ensemble-corrected" and (not isinstance(stress, Process) or stress.jumps):
            raise ModelError('"ensemble-corrected" was fitted for a smooth process. Use "ensemble".', "compare")
    return found


def _exposed(sample: Component, auxiliary: Auxiliary, time: Scalar, crossings: str, *, at_end: bool = False) -> Exposed:
    course = history_of(sample, auxiliary, time).stopped()
    return Exposed(sample, lambda times: course.present(time + 0 * times if at_end else times), crossings)


class _Linearized(eqx.Module):
    """The limit state of each method that uses FORM. `method` is a number, so they compile as one."""

    problem: ComponentLimitState
    time: Scalar
    method: Array

    def __call__(self, u: Array) -> Scalar:
        (sample, auxiliary), time, crossings = self.problem.sample(u), self.time, self.problem.settings.crossings
        whole = margins(sample, auxiliary, time, crossings)
        if sample.fracture is None:
            return whole.total
        uncracked = eqx.tree_at(lambda sample: sample.fracture, sample, None)
        by_growth = margins(uncracked, auxiliary, time).total
        # The extreme of the whole time meets the crack as it is at the end.
        exposed = _exposed(sample, auxiliary, time, crossings, at_end=True)
        at_end = minimum(exposed.margin(auxiliary, 0 * time, time), by_growth)
        return jnp.stack([whole.total, by_growth, at_end])[self.method]


@compiled
def _by_form(component: Any, settings: Settings, time: Scalar, method: Any) -> Approximation:
    problem = limit_state_of(component, settings)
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


def _most_crossings(problem: ComponentLimitState, start: Scalar, time: Scalar) -> Scalar:
    """A bound on their number for any likely sample, which turns a mean number into a probability."""
    return frozen(10 * (1 + (time - start) * _cycle_rate(problem.median().stress, time)))


@compiled
def _crossings(problem: ComponentLimitState, u: Array, start: Scalar, time: Scalar, is_standing: Any) -> Scalar:
    """A limit state whose Pf is the mean number of crossings over its bound; or else that of standing failed.

    A crack that has reached the critical size has no strength, and every cycle from then on counts as a crossing.
    """
    sample, auxiliary = problem.sample(u)
    course = history_of(sample, auxiliary, time).stopped()
    end = clip(course.end, start, time)
    hazard = Exposed(sample, course.present, problem.settings.crossings).hazard(start, end)
    count = jnp.logaddexp(hazard.crossings, safe_log((time - end) * _cycle_rate(sample.stress, time)))
    log_share = minimum(count - jnp.log(_most_crossings(problem, start, time)), -1e-3)
    total = jnp.log(-jnp.log1p(-jnp.exp(maximum(log_share, -30)))) + minimum(log_share + 30, 0)
    total = jnp.where(is_standing, hazard.total, total)
    return hazard_margin(Hazard(total, total, jnp.asarray(-700.0)), auxiliary, time)


class _Ensemble(NamedTuple):
    """The mean crossings of all samples together, taken as independent."""

    problem: ComponentLimitState
    effort: Effort
    throw: bool

    def _mean(self, start: Scalar, time: Scalar, is_standing: bool) -> tuple[Array, Array, Array]:
        def margin(u: Array) -> Scalar:
            return _crossings(self.problem, u, start, time, jnp.asarray(np.bool_(is_standing)))

        scores = Normal(mean=np.zeros(self.problem.full_size), std=1)
        found = importance_sampling(margin, scores, key=self.effort.key, cov=0.008, throw=self.throw)
        return found.pf, found.cov, found.converged

    def counts(self, starts: Array, times: Array) -> tuple[Array, Array, Array]:
        shares, covs, converged = for_each(lambda start, time: self._mean(start, time, False), starts, times)
        return shares * jax.vmap(_most_crossings, (None, 0, 0))(self.problem, starts, times), covs, converged

    def result(self, times: Array, counts: Array, covs: Array, converged: Array) -> Approximation:
        is_process = isinstance(self.problem.median().stress, Process)
        start = self._mean(0 * times[0], 1e-12 * jnp.max(times), True)[0] if is_process else 0.0
        pf, survival = start - (1 - start) * jnp.expm1(-counts), (1 - start) * jnp.exp(-counts)
        return Approximation(converged.all(), pf, normal.beta_of(pf, survival), frozen(covs * counts * survival / pf))


@compiled
def _barrier(problem: ComponentLimitState, times: Array, key: Array) -> tuple[Array, Array]:
    """The mean and the variance of the strength at each time, as a score of the stress."""

    def scores(u: Array) -> Array:
        return _exposed(*problem.sample(u), times.max(), problem.settings.crossings).scores(times)

    rows = jax.lax.map(scores, points.sobol_normals(points.stream(key), 0, 4096, problem.full_size), batch_size=256)
    return rows.mean(axis=0), rows.var(axis=0)


def _corrected(ensemble: _Ensemble, times: Array) -> Approximation:
    problem = ensemble.problem

    def at(time: Scalar) -> tuple[Array, Array, Array]:
        correction = Correction(time, *motion_of(problem.median().stress, time)[:2])  # type: ignore[arg-type]
        mean, variance = _barrier(problem, correction.instants, ensemble.effort.key)
        factors, fitted = correction.factors(mean, variance, '"ensemble" or "fpi"')
        ends = jnp.cumsum(correction.weights)
        counts, covs, converged = ensemble.counts(ends - correction.weights, ends)
        return nan_unless(fitted, factors @ counts), covs.max(), converged.all() & fitted

    return ensemble.result(times, *for_each(at, times))


def _simulated(problem: ComponentLimitState, times: Array, effort: Effort, throw: bool) -> Approximation:
    scores = Normal(mean=np.zeros(problem.full_size), std=1)

    def at(time: Scalar) -> Approximation:
        def margin(u: Array) -> Scalar:
            return problem.margins(*problem.split(u), time).total

        found = monte_carlo(margin, scores, key=effort.key, cov=0.03, max_evaluations=2_000_000, throw=throw)
        return Approximation(found.converged, found.pf, found.beta, found.cov)

    return for_each(at, times)


def _one(name: str, component: Any, settings: Settings, times: Array, effort: Effort, throw: bool) -> Approximation:
    if name in _BY_FORM:
        found = for_each(lambda time: _by_form(component, settings, time, np.int64(_BY_FORM.index(name))), times)
        converged = concrete(found.converged)
        if converged is not None and not converged.all():
            warn(f'"{name}" found no design point at time {times[np.argmin(converged)]:g}, and gives no Pf there.')
        importance = jax.tree.map(lambda shares: shares[jnp.argmax(times)], found.importance)
        return eqx.tree_at(lambda found: found.importance, found, importance)
    problem = limit_state_of(component, settings)
    if name == "simulation":
        return _simulated(problem, times, effort, throw)
    ensemble = _Ensemble(problem, effort, throw)
    if name == "ensemble":
        return ensemble.result(times, *ensemble.counts(0 * times, times))
    return _corrected(ensemble, times)


def approximate(
    component: Any, settings: Settings, times: Array, names: tuple[str, ...], effort: Effort, throw: bool
) -> dict[str, Approximation]:
    """A method that turns out not to suit the model is left out, with a warning."""
    if limit_state_of(component, settings).full_size == 0:
        raise ModelError("the component holds no distribution, so there is nothing to compare.", "compare")
    results = {}
    for name in names:
        try:
            found = _one(name, component, settings, times.ravel(), effort, throw)
        except (ModelError, AnalysisError) as error:
            warn(f'"{name}" is left out. {getattr(error, "problem", error)}')
            continue
        pf, beta, cov = (values.reshape(times.shape) for values in (found.pf, found.beta, found.cov))
        results[name] = Approximation(found.converged.all(), pf, beta, cov, found.importance)
    return results
