"""The mean rate at which a limit state with processes among its inputs passes from safe to failed."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxrel.core.arrays import xp
from jaxrel.core.checks import as_scalar, as_times, enforce, not_negative, positive
from jaxrel.core.compiling import concrete, for_each
from jaxrel.core.derivatives import diagnostic
from jaxrel.core.errors import AnalysisError, ModelError, one_of, warn
from jaxrel.core.results import Result, Table, columns
from jaxrel.core.tracing import has_branches
from jaxrel.crossing.exposure import Figure
from jaxrel.crossing.flux import CROSSINGS, Scheme
from jaxrel.crossing.mean_flux import rates_by_lines
from jaxrel.crossing.passage import Passage, Timed
from jaxrel.crossing.settings import Settings
from jaxrel.crossing.tangents import design_points
from jaxrel.probability.transform import check_variables
from jaxrel.reliability.drive import drive, last_step
from jaxrel.reliability.effort import effort_of


class OutcrossingRate(Result):
    """What `outcrossing_rate` found. The arrays have one value for each time."""

    t: Array
    rate: Array
    beta: Array | None  # by FORM at that instant, where the method finds it
    cov: Array | None  # the numerical error, which a first-order rate does not have
    evaluations: Array

    def _tables(self) -> list[Table]:
        figures = {
            name: getattr(self, name) for name in ("t", "rate", "beta", "cov") if getattr(self, name) is not None
        }
        return [columns(**figures), self._fields("converged", "evaluations")]


@last_step
def _result(times: Array, figures: tuple[Any, ...], converged: Array, evaluations: Array) -> OutcrossingRate:
    """From the rate, β and the error at each time."""
    rate, beta, cov = jax.tree.map(lambda figure: figure.reshape(times.shape), figures)
    return OutcrossingRate(converged.all(), times, rate, beta, diagnostic(cov, rate), evaluations.sum())


@drive
def _by_lines(passage: Passage, times: Array, budget: Array, cov: Array) -> OutcrossingRate:
    lines = rates_by_lines(passage, times.ravel(), design_points(passage, times.ravel(), budget))
    return _result(times, lines[:3], lines.cov <= xp.minimum(2 * cov, 0.01), lines.evaluations)


def _by_planes(settings: Settings) -> OutcrossingRate:
    planes = settings.tangents(settings.times.ravel())
    return _result(settings.times, (planes.rate, planes.beta, None), planes.converged, planes.evaluations)


def _by_any_way(settings: Settings, *, may_use_lines: bool) -> OutcrossingRate:
    timed, times, effort = settings.timed, settings.times, settings.effort
    # Each branch of a minimum may be a way to fail, which lines about another's design point never meet.
    passage, branches = timed.passage, has_branches(timed.passage.g.code.jaxpr)
    if may_use_lines and not any(passage.jumps) and not (branches and passage.names):
        result = _by_lines(passage, times, np.minimum(effort.max_evaluations, 5000), effort.cov)
        if not passage.names:
            return _without_loads(timed, result, branches, settings.throw)
        if concrete(result.converged) is None or result.converged:
            return result
    timed.require_derivatives('method="parallel-system" with a step=')
    found = for_each(lambda time: settings.mean(settings.exposure(Figure.RATE, time, time, None)), times)
    return _result(times, (found.value, None, found.cov), found.converged, found.evaluations)


def _without_loads(timed: Timed, result: OutcrossingRate, branches: bool, throw: bool) -> OutcrossingRate:
    """With no process there is nothing to go on to."""
    check_variables(timed.variables)
    rate, converged = concrete(result.rate), concrete(result.converged)
    if rate is not None and np.isnan(rate).any():
        if throw:
            raise AnalysisError("FORM found no design point at one of the times. Try first_passage.")
    elif branches or (converged is not None and not converged):
        warn("With no process, the rate is that of one way to fail, and there may be more. Try first_passage.")
    return result


def outcrossing_rate(
    g: Callable[[Any, Any], Any],
    inputs: Any,
    *,
    t: Any,
    method: str | None = None,
    crossings: str = "rice",
    step: Any = None,
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    max_evaluations: int | None = None,
    throw: bool = True,
) -> OutcrossingRate:
    """The mean number of times, in a unit of time, that `g(x, t)` falls through zero at the time or times `t`.

    By default the flow through the limit state is integrated along lines about the design point at each time. Where
    those do not suit, as with several ways to fail, it goes on to "simulation", which samples the variables until the
    error is `cov` (0.005), and takes `crossings` as `first_passage` does. "parallel-system" is first order, as FORM is.
    Give it a `step` for a process with no derivative: it then counts being safe at `t` and failed a step later.

    The rate is a mean over the variables, so its integral can be far above the probability of failure.
    """
    if method is not None or step is not None:
        method = one_of("method", method or "parallel-system", ("parallel-system", "simulation"))
    timed, times, crossings = Timed(g, inputs), as_times(t), one_of("crossings", crossings, CROSSINGS)
    enforce([not_negative("t", times)])
    if step is not None:
        enforce([positive("step", step := as_scalar(step, "step"))])
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=0.005, default_budget=10**6)
    settings = Settings(timed, times, effort, Scheme(crossings), step, throw)
    if method == "parallel-system":
        if crossings != "rice":
            raise ModelError('is only for method="simulation".', "crossings")
        return settings.solve(_by_planes)
    if step is not None:
        raise ModelError('is only for method="parallel-system".', "step")
    return settings.solve(functools.partial(_by_any_way, may_use_lines=method is None and crossings == "rice"))
