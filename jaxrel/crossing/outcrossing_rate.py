"""The mean rate at which a limit state with processes among its inputs passes from safe to failed."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrel.core.arrays import xp
from jaxrel.core.checks import as_scalar, as_times, enforce, not_negative, positive
from jaxrel.core.compiling import concrete, for_each
from jaxrel.core.derivatives import diagnostic
from jaxrel.core.errors import AnalysisError, ModelError, one_of, warn
from jaxrel.core.results import Result, Table, columns
from jaxrel.core.tracing import has_branches
from jaxrel.crossing.exposure import Figure
from jaxrel.crossing.flux import CROSSINGS, CrossingRate, Scheme
from jaxrel.crossing.mean_flux import rates_by_lines
from jaxrel.crossing.passage import Passage, TracedLimitState
from jaxrel.crossing.settings import Settings
from jaxrel.crossing.tangents import design_points
from jaxrel.probability.transform import check_variables
from jaxrel.reliability.drive import drive, last_step
from jaxrel.reliability.effort import effort_of


class OutcrossingRate(Result):
    """The mean rate of entering failure, from `outcrossing_rate`. The arrays have one value for each time.

    `rate` and `beta` have derivatives. To differentiate `cov` raises.

    Attributes:
        t: The times that were asked for.
        rate: The mean number of crossings into failure, in a unit of time.
        beta: FORM's reliability index at that instant, or None from "simulation".
        cov: The numerical error of `rate`, as a coefficient of variation, or None from "parallel-system".
        evaluations: The work that was done, as the method counts it.
        converged: Whether every rate reached its accuracy.
    """

    t: Array
    rate: Array
    beta: Array | None
    cov: Array | None
    evaluations: Array

    def _tables(self) -> list[Table]:
        figures = {
            name: getattr(self, name) for name in ("t", "rate", "beta", "cov") if getattr(self, name) is not None
        }
        return [columns(**figures), self._fields("converged", "evaluations")]


@last_step
def _result(times: Array, figures: tuple[Any, ...], converged: Array, evaluations: Array) -> OutcrossingRate:
    """The result, from the rate, β and the error at each time."""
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
    """By lines about the design point where they are allowed and suit the model, and otherwise by sampling."""
    limit_state, times, effort = settings.limit_state, settings.times, settings.effort
    # Each branch of a minimum may be a way to fail, which lines about another's design point never meet.
    passage, branches = limit_state.passage, has_branches(limit_state.passage.g.code.jaxpr)
    if may_use_lines and not any(passage.jumps) and not (branches and passage.names):
        result = _by_lines(passage, times, settings.form_budget, effort.cov)
        if not passage.names:
            return _without_loads(limit_state, result, branches, settings.throw)
        if concrete(result.converged) is None or result.converged:
            return result
    limit_state.require_derivatives('method="parallel-system" with a step=')
    found = for_each(lambda time: settings.mean(settings.exposure(Figure.RATE, time, time, None)), times)
    return _result(times, (found.value, None, found.cov), found.converged, found.evaluations)


def _without_loads(
    limit_state: TracedLimitState, result: OutcrossingRate, branches: bool, throw: bool
) -> OutcrossingRate:
    """Check the rate by lines of a model with no process, for which there is no other method to go on to."""
    check_variables(limit_state.variables)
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
    t: ArrayLike | Sequence[float],
    method: str | None = None,
    crossings: CrossingRate = "rice",
    step: ArrayLike | None = None,
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    max_evaluations: int | None = None,
    throw: bool = True,
) -> OutcrossingRate:
    """The mean number of times, in a unit of time, that `g(x, t)` falls through zero.

    The rate is a mean over the variables, so its integral can be far above the probability of failure. For that, use
    `first_passage`.

    Args:
        g: The limit state `g(x, t)`, written in JAX. `x` has the structure of `inputs`.
        inputs: A pytree of distributions, processes and numbers.
        t: One time or several, in the processes' unit of time.
        method: By default the flow through the limit state is integrated along lines about the design point. Where
            those do not suit, as with several ways to fail, it goes on to "simulation", which samples the variables.
            "parallel-system" is first order, as FORM is.
        crossings: "rice", the default, counts every crossing. "vanmarcke" and "envelope" allow for the clumps of a
            narrow band, and are sampled.
        step: For "parallel-system" and a process with no derivative: the rate is then that of being safe at `t` and
            failed a step later (PHI2). By default none.
        key: A seed or a JAX key. The default is a fixed one.
        cov: The accuracy to reach, as a coefficient of variation. By default 0.005.
        samples: In place of `cov`, a fixed number of samples.
        max_evaluations: The budget. By default a million.
        throw: Whether a failed analysis raises `AnalysisError`, the default, or gives NaN.

    Returns:
        An `OutcrossingRate`.

    Raises:
        ModelError: If a process has no derivative and there is no `step`, or the method does not take an option.
        AnalysisError: If no design point is found, or the limit state is NaN where it counts.

    Source:
        Rice's formula. "parallel-system" is from Hagen and Tvedt (1991), and with a step from Andrieu-Renaud, Sudret
        and Lemaire (2004).

    Example:
        ```python
        import jaxrel as rel

        load = rel.GaussianProcess(mean=3, std=0.5, correlation=rel.SquaredExponential(length=10))
        inputs = {"strength": rel.Normal(mean=5, std=0.3), "load": load}
        result = rel.outcrossing_rate(lambda x, t: x["strength"] - 0.01 * t - x["load"], inputs, t=50)
        print(f"{result.rate:.3e}")  # 8.377e-04
        ```
    """
    if method is not None or step is not None:
        method = one_of("method", method or "parallel-system", ("parallel-system", "simulation"))
    limit_state, times, crossings = TracedLimitState(g, inputs), as_times(t), one_of("crossings", crossings, CROSSINGS)
    enforce([not_negative("t", times)])
    if step is not None:
        enforce([positive("step", step := as_scalar(step, "step"))])
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=0.005, default_budget=10**6)
    settings = Settings(limit_state, times, effort, Scheme(crossings), step, throw)
    if method == "parallel-system":
        if crossings != "rice":
            raise ModelError('is only for method="simulation".', "crossings")
        return settings.solve(_by_planes)
    if step is not None:
        raise ModelError('is only for method="parallel-system".', "step")
    return settings.solve(functools.partial(_by_any_way, may_use_lines=method is None and crossings == "rice"))
