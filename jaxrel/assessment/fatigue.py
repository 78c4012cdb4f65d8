"""The failure probability of a `FatigueDetail` over time, by line sampling.

The probability of failing between two times is sampled on the same lines for both, so that it stays accurate.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxrel.core.arrays import Array, xp
from jaxrel.core.derivatives import diagnostic, frozen, nan_unless
from jaxrel.core.extrema import clip, maximum, shortfall
from jaxrel.core.model import Scalar
from jaxrel.core.tracing import Program
from jaxrel.probability import normal
from jaxrel.probability.inputs import Template, Variables, take_apart
from jaxrel.probability.transform import Transform
from jaxrel.reliability.drive import as_jax, drive, for_rows, last_step, steering
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.estimate import Estimate, Trouble, announce
from jaxrel.reliability.function import Function
from jaxrel.reliability.methods.line_sampling import LineSampling
from jaxrel.reliability.row_order import with_rows_sorted
from jaxrel.reliability.simulation import Outcome, Plan, follow_plan
from jaxrel.reliability.source import Source, trace, values_and_effects

_NEGLIGIBLE = 1e-200  # a Pf under this counts as accurate, whatever its c.o.v.


class _MarginAt(eqx.Module):
    program: Program
    time: Scalar
    counts: Any  # nothing has failed before time zero

    def __call__(self, *values: Array) -> Scalar:
        return jnp.where(self.counts, self.program(*values, self.time), 1.0)


def _at(g: Function, time: Scalar, counts: Any = np.True_) -> Function:
    return dataclasses.replace(g, programs=(_MarginAt(g.programs[0], time, counts),))


@steering
def _plan(g: Function, effort: Effort) -> tuple[Plan, Effort, Array]:
    """Lines toward failure; the effort that they are worth; and their direction."""
    plan = LineSampling().plan(g, effort)
    modes = plan.sampler.modes  # type: ignore[attr-defined]
    # With no design point within reach, more lines would find no failure either.
    budget = xp.where(modes.betas[0] == 0, effort.max_evaluations // 20, effort.max_evaluations)
    return plan, effort._replace(max_evaluations=budget), modes.directions[0]


@last_step
def _since(now: Outcome, before: Outcome, plan: Plan) -> tuple[Estimate, Array, Array]:
    """Failure by now; and the probability of failing since the earlier time, with its c.o.v."""
    total, recent = now.estimate, now.estimate.pf - before.estimate.pf
    sums = now.sums._replace(by_replicate=now.sums.by_replicate - before.sums.by_replicate)
    converged, evaluations = total.converged | (total.pf < _NEGLIGIBLE), total.evaluations + before.sums.evaluations
    error = plan.sampler.error(frozen(recent), sums, now.samples)[0]
    return total._replace(converged=converged, evaluations=evaluations), recent, error


@drive
def _period(g: Function, time: Scalar, start: Scalar, effort: Effort) -> tuple[Estimate, Array, Array, Array]:
    at_end = _at(g, time)
    plan, effort, direction = _plan(at_end, effort)
    now = follow_plan(plan, at_end, effort)
    same = Effort(effort.key, np.asarray(np.inf), now.samples, 2 * effort.max_evaluations)
    return *_since(now, follow_plan(plan, _at(g, start, start > 0), same), plan), direction


@last_step
def _figures(periods: Any, times: Array, transform: Transform) -> dict[str, Any]:
    (total, recent, error, directions), shape, times = periods, times.shape, times.ravel()
    ok, pf = xp.all(total.trouble <= Trouble.CROWDED), total.pf + shortfall(total.pf, times)
    rises = recent > 1e-13 * total.pf  # by more than rounding
    annual = clip(rises * recent / maximum(1 - total.pf + recent, 1e-12), 0, 1)
    errors = {"cov": xp.where(pf > 0, total.cov, 0), "annual_cov": xp.where(rises, error, 0)}
    figures = nan_unless(ok, {"pf": pf, "annual_pf": annual, "beta": -normal.score(pf)})
    figures |= diagnostic(nan_unless(ok, errors), pf)
    direction = directions[xp.argmax(times)]
    importance = transform.layout.by_name(values_and_effects(frozen(transform), direction, direction)[1] ** 2)
    return {name: values.reshape(shape) for name, values in figures.items()} | {
        "importance": diagnostic(importance, pf),
        "evaluations": total.evaluations.sum(),
        "converged": total.converged.all(),
    }


@last_step
def _starts(times: Array, period: Array) -> Array:
    return maximum(times - period, 0)


def _certain(detail: Any, times: Array, starts: Array) -> dict[str, Any]:
    """The figures of a detail with nothing random, whose Pf is 0 or 1."""
    sample = take_apart(detail)[1].fill([])
    failed, before = (jnp.where(sample.damage(when) >= sample.capacity, 1.0, 0.0) for when in (times, starts))
    figures = {"pf": failed, "annual_pf": failed - before, "beta": -normal.score(failed)}
    figures |= {"cov": 0 * failed, "annual_cov": 0 * failed}
    return figures | {"importance": {}, "evaluations": jnp.asarray(2 * times.size), "converged": jnp.asarray(True)}


def _margin_by(g: Function, points: Array, times: Array) -> Array:
    return _at(g, xp.max(times)).evaluate(points)


def limit_state_of_detail(variables: Variables, template: Template, times: Array) -> Function:
    """Its margin, as a function of the variables and the time. The rows of any `Samples` are sorted for the `times`."""
    g = Function.of((trace(lambda x, time: x.margin(time), variables, template, ()),), variables)
    return with_rows_sorted(g, _margin_by, times)


def assess_detail(detail: Any, times: Array, period: Array, effort: Effort, throw: bool) -> dict[str, Any]:
    """The fields of an `Assessment`."""
    variables, template = take_apart(detail)
    starts = _starts(times, period)
    if variables.layout.size == 0:
        return _certain(detail, times, starts) | {"times": times}
    g = limit_state_of_detail(variables, template, times)
    source = Source(g, variables, template)

    def of(time: Scalar, start: Scalar) -> Any:
        found = _period(g, time, start, effort)
        announce("assess", found[0], source, effort, throw)
        return found

    periods = for_rows(of, times.ravel(), starts.ravel(), given=(g, effort))
    return as_jax(_figures(periods, times, g.transform)) | {"times": times}
