"""The classical methods for a cracked component, which `assess` runs beside its own (Beck 2003, ch. 11)."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.model.crack_history import Auxiliary, history_of
from jaxrel.assessment.model.limit_state import ComponentLimitState, point_of
from jaxrel.assessment.model.margins import growth_margins, margins
from jaxrel.assessment.model.overload import Exposed, hazard_margin
from jaxrel.core.arrays import xp
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import diagnostic, frozen, nan_unless
from jaxrel.core.errors import AnalysisError, ModelError, one_of, warn
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.core.results import Result, Table, columns
from jaxrel.crossing.barrier import Hazard, motion_of
from jaxrel.crossing.correction import Correction
from jaxrel.loads.ranges import safe_log
from jaxrel.probability import normal, points
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.gaussian import Normal
from jaxrel.probability.process import Process
from jaxrel.reliability.drive import as_jax, for_rows, last_step, prepared
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.methods.form import form
from jaxrel.reliability.methods.importance_sampling import importance_sampling
from jaxrel.reliability.methods.monte_carlo import monte_carlo

_BY_FORM = ("fpi", "critical-size", "time-integrated")
METHODS = (*_BY_FORM, "ensemble", "ensemble-corrected", "simulation")


class Approximation(Result):
    """What one classical method found, for each time.

    Attributes:
        converged: Whether its search or its sampling did.
        pf: The probability of failing by each time.
        beta: The reliability index, −Φ⁻¹(pf).
        cov: The numerical error of `pf`, which does not include the error of the method itself.
        importance: α² of each variable at the latest time, for the methods that use FORM.
    """

    pf: Array
    beta: Array
    cov: Array
    importance: dict[str, Array] | None = None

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


def _run(
    method: Callable[..., Any], margin: Callable[..., Scalar], model: ComponentLimitState, *given: Any, **options: Any
) -> Any:
    """A general method, on `margin(model, u, *given)`."""
    return method(lambda u: margin(model, u, *given), Normal(mean=np.zeros(model.full_size), std=1), **options)


@compiled
def _accurate(model: ComponentLimitState, u: Array, time: Scalar) -> Scalar:
    return model.at(point_of(model, u), time, False).total


@compiled
def _classical(model: ComponentLimitState, u: Array, time: Scalar, chosen: Array) -> Scalar:
    """The limit state of each method that uses FORM. They are `chosen` by flags, so that they share a kernel."""
    sample, auxiliary = model.sample(u)
    whole = margins(sample, auxiliary, time, model.settings.crossings).total
    if sample.fracture is None:
        return whole
    history = history_of(sample, auxiliary, time)
    by_growth = growth_margins(sample, history, 0 * time, time).total
    # The extreme of the whole time meets the crack as it is at the end.
    at_end = Exposed(sample, lambda times: history.stopped().present(time + 0 * times), model.settings.crossings)
    return jnp.stack([whole, by_growth, minimum(at_end.margin(auxiliary, 0 * time, time), by_growth)])[chosen.argmax()]


_importance = prepared(ComponentLimitState.importance)


@last_step
def _by_form(model: ComponentLimitState, times: Array, converged: Array, pf: Array, beta: Array, alpha: Array) -> Any:
    last = xp.argmax(times)
    return (
        converged,
        pf,
        beta,
        xp.zeros(pf.shape),
        diagnostic(_importance(frozen(model), frozen(alpha[last])), beta[last]),
    )


def _cycle_rate(stress: Any, time: Scalar) -> Scalar:
    if not isinstance(stress, Process):
        return 1 / stress.every
    motion = motion_of(stress, time)
    return motion.speed / (2 * math.pi) + motion.arrivals


@compiled
def _most_crossings(model: ComponentLimitState, start: Scalar, time: Scalar) -> Scalar:
    """A bound on their number for any likely sample, which turns a mean number into a probability."""
    return frozen(10 * (1 + (time - start) * _cycle_rate(model.median().stress, time)))


@compiled
def _crossings(model: ComponentLimitState, u: Array, start: Scalar, time: Scalar, is_standing: Any) -> Scalar:
    """A limit state whose Pf is the mean number of crossings over its bound; or else that of standing failed at first.

    A crack that has reached the critical size has no strength, and every cycle from then on counts as a crossing.
    """
    (sample, auxiliary), time = model.sample(u), time * jnp.where(is_standing, 1e-12, 1)
    history = history_of(sample, auxiliary, time).stopped()
    end = clip(history.end, start, time)
    hazard = Exposed(sample, history.present, model.settings.crossings).hazard(start, end)
    count = jnp.logaddexp(hazard.crossings, safe_log((time - end) * _cycle_rate(sample.stress, time)))
    log_share = minimum(count - jnp.log(_most_crossings(model, start, time)), -1e-3)
    total = jnp.log(-jnp.log1p(-jnp.exp(maximum(log_share, -30)))) + minimum(log_share + 30, 0)
    total = jnp.where(is_standing, hazard.total, total)
    return hazard_margin(Hazard(total, total, jnp.asarray(-700.0)), auxiliary, time)


@compiled
def _barrier(model: ComponentLimitState, time: Scalar, key: Array) -> tuple[Correction, Array, Array]:
    """The correction; and the mean and the variance of the strength at its instants, as a score of the stress."""
    correction = Correction(time, *motion_of(model.median().stress, time)[:2])  # type: ignore[arg-type]

    def scores(u: Array) -> Array:
        sample, auxiliary = model.sample(u)
        history = history_of(sample, auxiliary, correction.instants.max()).stopped()
        return Exposed(sample, history.present).scores(correction.instants)

    rows = jax.lax.map(scores, points.sobol_normals(points.stream(key), 0, 4096, model.full_size), batch_size=256)
    return correction, rows.mean(axis=0), rows.var(axis=0)


@last_step
def _spans(time: Scalar, barrier: tuple[Correction, Array, Array] | None) -> tuple[Array, Array, Array]:
    """The starts and the ends of some parts of the time, and the factor on the crossings of each."""
    if barrier is None:
        return xp.zeros(1), time[None], xp.ones(1)
    correction, mean, variance = barrier
    (factors, fitted), ends = correction.factors(mean, variance, '"ensemble" or "fpi"'), xp.cumsum(correction.weights)
    return ends - correction.weights, ends, nan_unless(fitted, factors)


@last_step
def _poisson(standing: Any, factors: Array, bounds: Array, shares: Array, covs: Array, converged: Array) -> Any:
    """Pf = 1 − (1 − P₀) exp(−N), from the probability P₀ of standing failed and the mean number N of crossings."""
    counts = (factors * bounds * shares).sum(axis=1)
    pf, survival = standing - (1 - standing) * xp.expm1(-counts), (1 - standing) * xp.exp(-counts)
    cov = frozen(covs.max(axis=1) * counts * survival / pf)
    return converged.all(axis=1) & ~xp.isnan(counts), pf, normal.beta_of(pf, survival), cov, None


def _ensemble(model: ComponentLimitState, times: Array, is_corrected: bool, **options: Any) -> Any:
    """The mean crossings of all samples together, taken as independent."""

    def mean(start: Any, end: Scalar, is_standing: Any = np.False_) -> tuple[Array, ...]:
        found = _run(importance_sampling, _crossings, model, start, end, is_standing, cov=0.008, **options)
        return _most_crossings(model, start, end), found.pf, found.cov, found.converged

    def at(time: Scalar) -> tuple[Array, ...]:
        *spans, factors = _spans(time, _barrier(model, time, options["key"]) if is_corrected else None)
        return factors, *for_rows(mean, *spans, given=(model, options))

    spans = for_rows(at, times, given=(model, options))
    is_process = isinstance(jax.eval_shape(model.median).stress, Process)
    return _poisson(mean(np.float64(0), times.max(), np.True_)[1] if is_process else np.float64(0), *spans)


def _figures(name: str, model: ComponentLimitState, times: Array, **options: Any) -> Any:
    """The fields of an `Approximation`, each with an axis of times."""
    if name.startswith("ensemble"):
        return _ensemble(model, times, name == "ensemble-corrected", **options)

    def at(time: Scalar) -> tuple[Array, ...]:
        if name == "simulation":
            found = _run(monte_carlo, _accurate, model, time, cov=0.03, max_evaluations=2_000_000, **options)
            return found.converged, found.pf, found.beta, found.cov
        found = _run(form, _classical, model, time, np.array(_BY_FORM) == name, throw=False)
        if concrete(found.converged) is not None and not found.converged:
            warn(f'"{name}" found no design point at time {concrete(time):g}, and gives no Pf there.')
        return found.converged, found.pf, found.beta, found.alpha["x"]

    rows = for_rows(at, times, given=(model, options))
    return (*rows, None) if name == "simulation" else _by_form(model, times, *rows)


@last_step
def _result(is_valid: Array, shape: tuple[int, ...], converged: Array, *figures: Any) -> Approximation:
    *by_time, importance = nan_unless(is_valid, figures)
    pf, beta, cov = (values.reshape(shape) for values in by_time)
    return Approximation(converged.all() & is_valid, pf, beta, diagnostic(cov, pf), importance)


def approximate(
    model: ComponentLimitState, times: Array, names: tuple[str, ...], effort: Effort, throw: bool
) -> dict[str, Approximation]:
    """A method that turns out not to suit the model is left out, with a warning."""
    if model.full_size == 0:
        raise ModelError("the component holds no distribution, so there is nothing to compare.", "compare")
    results = {}
    for name in names:
        try:
            figures = _figures(name, model, times.ravel(), key=effort.key, throw=throw)
            results[name] = as_jax(_result(model.valid, times.shape, *figures))
        except (ModelError, AnalysisError) as error:
            warn(f'"{name}" is left out. {getattr(error, "problem", error)}')
    return results
