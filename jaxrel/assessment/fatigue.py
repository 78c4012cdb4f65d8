"""The failure probability of a `FatigueDetail` over time, by line sampling.

The probability of failing between two times is sampled on the same lines for both, so that it stays accurate.
"""

import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.compiling import compiled, for_each
from jaxrel.core.derivatives import diagnostic, frozen, nan_unless
from jaxrel.core.extrema import clip, maximum, shortfall
from jaxrel.core.model import Scalar
from jaxrel.core.tracing import Program
from jaxrel.probability import normal
from jaxrel.probability.inputs import take_apart
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.estimate import Estimate, Trouble, announce
from jaxrel.reliability.function import Function
from jaxrel.reliability.line_sampling import LineSampling
from jaxrel.reliability.problem import Posed, Problem, trace
from jaxrel.reliability.simulation import Draw, Plan, Sampler, follow_plan
from jaxrel.reliability.systems import Logic

_NEGLIGIBLE = 1e-200


class _Between(Sampler):
    """Failure of the first member of a system, less that of the second."""

    smooth: ClassVar[bool] = True
    lines: LineSampling

    @classmethod
    def plan(cls, problem: Problem, effort: Effort) -> Plan:
        plan = LineSampling.plan(problem, effort)
        return plan._replace(sampler=cls(plan.sampler))  # type: ignore[arg-type]

    def chunk_size(self, g: Function) -> int:
        return self.lines.chunk_size(g)

    def most_margins(self, g: Function) -> int:
        return 2 * self.lines.most_margins(g)

    def draw(self, g: Function, state: Array, chunk: Array, active: Array) -> Draw:
        def of(member: Array) -> Draw:
            return self.lines.draw(g.alone(member), state, chunk, active)

        both = jax.lax.map(of, jnp.arange(2))
        now = jax.tree.map(lambda leaf: leaf[0], both)
        weight, rough = both.weight[0] - both.weight[1], jnp.abs(both.rough[0] - both.rough[1])
        return now._replace(weight=weight, rough=rough, evaluations=both.evaluations.sum(axis=0))


class _MarginAt(eqx.Module):
    """Nothing has failed before time zero."""

    program: Program
    time: Scalar
    counts: Array

    def __call__(self, *values: Array) -> Scalar:
        return jnp.where(self.counts, self.program(*values, self.time), 1.0)


def _at(
    posed: Posed, margin: Program, time: Scalar, start: Scalar, effort: Effort, throw: bool
) -> tuple[Estimate, Estimate, Array]:
    """Failure by `time`, and since `start`; and the direction toward it."""
    now, alone = _MarginAt(margin, time, jnp.asarray(True)), posed.problem

    def since(start: Scalar) -> Problem:
        members: Any = now, _MarginAt(margin, start, start > 0)
        return dataclasses.replace(alone, programs=members, logic=Logic(False, (0, 1)), boxes=2 * alone.boxes)

    plan = _Between.plan(frozen(dataclasses.replace(alone, programs=(now,))), effort)  # type: ignore[arg-type]
    # With no design point within reach, more lines would find no failure either.
    modes = plan.sampler.lines.modes  # type: ignore[attr-defined]
    hopeless = modes.betas[0] == 0
    effort = effort._replace(max_evaluations=jnp.where(hopeless, effort.max_evaluations // 20, effort.max_evaluations))
    total, count = follow_plan(plan, since(0 * start), effort)
    total = total._replace(converged=total.converged | (total.pf < _NEGLIGIBLE))
    announce("assess", total, posed, effort, throw)
    same = effort._replace(cov=np.asarray(np.inf), samples=count, max_evaluations=2 * effort.max_evaluations)
    return total, follow_plan(plan, since(start), same)[0], modes.directions[0]


@compiled
def _figures(total: Estimate, recent: Estimate, times: Array) -> dict[str, Array]:
    ok, pf = jnp.all(total.trouble <= Trouble.CROWDED), total.pf + shortfall(total.pf, times)
    rises = recent.pf > 1e-13 * total.pf  # by more than rounding
    annual = clip(rises * recent.pf / maximum(1 - total.pf + recent.pf, 1e-12), 0, 1)
    errors = {"cov": jnp.where(pf > 0, total.cov, 0), "annual_cov": jnp.where(rises, recent.cov, 0)}
    figures = nan_unless(ok, {"pf": pf, "annual_pf": annual, "beta": -normal.score(pf)})
    return figures | diagnostic(nan_unless(ok, errors), pf)


@compiled
def _importance(problem: Problem, direction: Array) -> dict[str, Array]:
    transform = problem.limit_state().transform
    return transform.layout.by_name(transform.own_effects(direction) ** 2)


def _certain(detail: Any, times: Array, starts: Array) -> dict[str, Any]:
    sample = take_apart(detail)[1].fill([])
    failed, before = (jnp.where(sample.damage(when) >= sample.capacity, 1.0, 0.0) for when in (times, starts))
    figures = {"pf": failed, "annual_pf": failed - before, "beta": -normal.score(failed)}
    figures |= {"cov": 0 * failed, "annual_cov": 0 * failed}
    return figures | {"importance": {}, "evaluations": jnp.asarray(2 * times.size), "converged": jnp.asarray(True)}


def assess_detail(detail: Any, times: Array, period: Array, effort: Effort, throw: bool) -> dict[str, Any]:
    """The fields of an `Assessment`."""
    starts = maximum(times - period, 0)
    if take_apart(detail)[0].layout.size == 0:
        return _certain(detail, times, starts) | {"times": times}
    pairs = jnp.ravel(times), jnp.ravel(starts)
    posed = Posed(lambda x: 1.0, detail)
    margin = trace(lambda x, time: x.margin(time), posed.problem.variables, posed.template, ())
    total, recent, directions = for_each(lambda time, start: _at(posed, margin, time, start, effort, throw), *pairs)
    figures = {name: values.reshape(times.shape) for name, values in _figures(total, recent, pairs[0]).items()}
    importance = _importance(frozen(posed.problem), directions[jnp.argmax(pairs[0])])
    return figures | {
        "times": times,
        "importance": diagnostic(importance, figures["pf"]),
        "evaluations": total.evaluations.sum() + recent.evaluations.sum(),
        "converged": total.converged.all(),
    }
