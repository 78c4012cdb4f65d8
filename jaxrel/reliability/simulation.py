"""What the methods with independent samples share: the loop, the budget, the error, the stop and the kept samples."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import as_count
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import diagnostic, frozen, refuse_derivative
from jaxrel.core.errors import ModelError
from jaxrel.probability import points
from jaxrel.reliability.chunks import Loop, Span, Tally, sum_chunks
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.estimate import Estimate, Samples, SimulationResult, Trouble, announce
from jaxrel.reliability.function import Function
from jaxrel.reliability.problem import Posed, Problem

REPLICATES = 32  # with eight, stopping on their scatter gives 95 % intervals that hold the truth 80 % of the time
_STUDENT = 2.2  # Student's 2.04, and an allowance because a run tends to stop when its error looks small
_MOST_KEPT_NUMBERS = 2**28
NO_DERIVATIVE = (
    "This method counts failures, and a count has no derivative. Differentiate failure_probability, line_sampling, "
    "directional_simulation or form."
)


class Draw(NamedTuple):
    """One chunk. Sample i belongs to replicate i mod `REPLICATES`. A field may be one value for all."""

    u: Array
    weight: Any
    failed: Array
    undefined: Array  # the weight that met a NaN, at `u`
    evaluations: Any = 1  # margins
    normaliser: Any = 1.0  # what the sample adds to the divisor; 1 on average
    rough: Any = 0.0  # the part of the weight that has no derivative


class Sums(NamedTuple):
    by_replicate: Array
    counts: Array
    failures: Array
    undefined: Array
    rough: Array
    evaluations: Array


class Plan(NamedTuple):
    sampler: "Sampler"
    spent: Any = np.int64(0)  # evaluations that it took to make
    complete: Any = np.True_  # no way to fail is known to be left out


class Sampler(eqx.Module):
    """A simulation method."""

    smooth: ClassVar[bool] = False  # whether the estimate is differentiable
    fewest: ClassVar[int] = REPLICATES

    @classmethod
    @abc.abstractmethod
    def plan(cls, problem: Problem, effort: Effort) -> Plan: ...

    @abc.abstractmethod
    def chunk_size(self, g: Function) -> int: ...

    @abc.abstractmethod
    def draw(self, g: Function, state: Array, chunk: Array, active: Array) -> Draw: ...

    def most_margins(self, g: Function) -> int:
        """That one sample can take."""
        return 1

    def first_count(self, g: Function) -> int:
        return self.chunk_size(g) // (4 if g.external else 1)

    def next_count(self, g: Function, count: Array, shortfall: Array) -> Array:
        """The samples to have next, when the error is `shortfall` times too large. Sobol points work in powers of 2."""
        return 2 * count

    def error(self, pf: Array, sums: Sums, count: Array) -> tuple[Array, Array]:
        """The c.o.v. and the 95 % interval, from the scatter between replicates."""
        residuals = (sums.by_replicate / pf - sums.counts) / jnp.sum(sums.counts)
        cov = jnp.sqrt(jnp.sum(residuals**2) * REPLICATES / (REPLICATES - 1))
        # Replicates can agree by chance. A count is only sure to one sample, and lines may have missed a corner.
        cov = jnp.maximum(cov, (0.02 if self.smooth else 1) / sums.failures)
        cov = jnp.where(count < REPLICATES, jnp.inf, cov)
        return cov, jnp.minimum(pf * jnp.exp(_STUDENT * cov * jnp.array([-1, 1])), 1)


def sobol_chunk(state: Array, chunk: Array, size: int, dimensions: int) -> Array:
    """`size` normal points, dealt in turn from independently scrambled sequences."""
    states = points.bits(state, np.arange(REPLICATES))
    draw = jax.vmap(lambda state: points.sobol_normals(state, chunk, size // REPLICATES, dimensions), out_axes=1)
    return draw(states).reshape(size, dimensions)


def _chunk(shared: tuple[Function, Sampler], state: Array, span: Span) -> Tally:
    g, sampler = shared
    size = sampler.chunk_size(g)
    numbers = span.number * size + jnp.arange(size)
    active = (numbers >= span.start) & (numbers < span.stop)
    draw = sampler.draw(g, state, span.number, active)

    ends = jnp.clip(jnp.stack([span.start, span.stop]) - numbers[0], 0, size)
    before, after = (ends[:, None] + np.arange(REPLICATES)[::-1]) // REPLICATES

    def by_replicate(values: Any) -> Array:
        if np.ndim(values) == 0:
            return values * (after - before)
        return jnp.where(active, values, 0).reshape(-1, REPLICATES).sum(axis=0)

    failures = by_replicate(draw.failed)
    weights = by_replicate(jnp.where(draw.failed, draw.weight, 0.0)) if np.ndim(draw.weight) else draw.weight * failures
    rest = (by_replicate(values).sum() for values in (draw.undefined, draw.rough, draw.evaluations))
    sums = Sums(weights, by_replicate(draw.normaliser), failures.sum(), *rest)
    witness = jax.lax.cond(
        sums.undefined > 0,
        lambda: draw.u[jnp.argmax(jnp.where(active, draw.undefined, 0))],
        lambda: jnp.full(g.size, jnp.nan),
    )
    return Tally(sums.by_replicate.sum(), sums, witness)


class _Verdict(NamedTuple):
    cov: Array
    interval: Array
    undefined: Array
    converged: Array
    samples: Array


def _judge(tally: Tally, count: Array, context: tuple[Function, Sampler, Effort]) -> tuple[Array, _Verdict]:
    g, sampler, effort = context
    total, sums = jax.tree.map(lambda leaf: leaf[0], (tally.total, tally.sums))
    cov, interval = sampler.error(total / sums.counts.sum(), sums, count)
    cov = jnp.where(total > 0, cov, jnp.inf)
    interval = jnp.where(total > 0, interval, jnp.array([0, 1 - 0.025 ** (1 / count)]))
    # A weighted method visits points so remote that a NaN there cannot change the answer.
    undefined = (sums.undefined > 1e-6 * jnp.abs(total)) | (sums.undefined >= 1)
    least = jnp.where(effort.samples > 0, effort.samples, sampler.first_count(g))
    converged = (total > 0) & (cov <= effort.cov) & (count >= least)
    wanted = jnp.where(count < least, least, sampler.next_count(g, count, cov / effort.cov))
    done = converged | undefined | ((effort.samples > 0) & (count >= least))
    affordable = count + (effort.max_evaluations // g.cost - sums.evaluations) // sampler.most_margins(g)
    return jnp.where(done, 0, jnp.minimum(wanted, affordable)), _Verdict(cov, interval, undefined, converged, count)


@compiled
def follow_plan(plan: Plan, problem: Problem, effort: Effort) -> tuple[Estimate, Array]:
    """The estimate, and the number of samples that it took."""
    g, sampler = problem.limit_state(), frozen(plan.sampler)
    if not sampler.smooth:
        g = refuse_derivative(g, NO_DERIVATIVE)
    valid = g.transform.valid
    effort = effort._replace(max_evaluations=jnp.where(valid, effort.max_evaluations - plan.spent, 0))
    loop = Loop(_chunk, _judge, 1, sampler.chunk_size(g))
    tally, verdict = sum_chunks(loop, (g, sampler), points.stream(effort.key)[None], (g, sampler, effort))
    pf = tally.total[0] / tally.sums.counts.sum()
    pf = jnp.where(tally.sums.rough[0] > 0.01 * tally.total[0], diagnostic(pf, pf), pf)
    trouble = jnp.select(
        [~valid | verdict.undefined, verdict.samples == 0, ~plan.complete],
        [Trouble.UNDEFINED, Trouble.STARVED, Trouble.CROWDED],
    )
    evaluations = plan.spent + tally.sums.evaluations[0] * g.cost
    figures = pf, verdict.cov, verdict.interval, verdict.converged, evaluations, trouble, tally.witness[0]
    return Estimate.of(*figures), verdict.samples


def estimate_by(method: type[Sampler], problem: Problem, effort: Effort) -> Estimate:
    return follow_plan(method.plan(frozen(problem), effort), problem, effort)[0]


@compiled
def _replay(sampler: Sampler, problem: Problem, key: Array, count: int) -> Any:
    """The first `count` samples again."""
    g = problem.limit_state()
    size = sampler.chunk_size(g)

    def again(chunk: Array) -> Any:
        draw = sampler.draw(g, points.stream(key), chunk, chunk * size + jnp.arange(size) < count)
        return draw.u, *jnp.broadcast_arrays(draw.weight, draw.failed, draw.normaliser)

    draws = jax.lax.map(again, jnp.arange(-(-count // size)))
    u, weight, failed, normaliser = (leaf.reshape(-1, *leaf.shape[2:])[:count] for leaf in draws)
    return jax.vmap(g.transform.values)(u), u, weight / normaliser.sum(), failed


def _kept_count(keep: Any, effort: Effort, drawn: Array, size: int) -> int:
    known = concrete(drawn) or concrete(effort.samples) or None
    if keep is True and known is None:
        raise ModelError("under jit or vmap it needs a number, or else samples=.", "keep")
    count = int(known) if keep is True else min(as_count(keep, "keep"), int(concrete(effort.samples) or 2**62))  # type: ignore[arg-type]
    if count * size > _MOST_KEPT_NUMBERS:
        raise ModelError(
            f"{count:,} samples are too many to keep. Give a number up to {_MOST_KEPT_NUMBERS // size:,}.", "keep"
        )
    return count


def simulate(
    name: str,
    method: type[Sampler],
    g: Callable[[Any], Any],
    inputs: Any,
    effort: Effort,
    keep: bool | int,
    throw: bool,
) -> SimulationResult:
    posed = Posed(g, inputs)
    problem = posed.problem
    if 0 < effort.samples < method.fewest:
        raise ModelError(f"{name} needs at least {method.fewest} to estimate its error.", "samples")
    if keep and problem.external:
        raise ModelError("would call the black box again for every sample. Record the points inside it.", "keep")
    plan = method.plan(frozen(problem), effort)
    estimate, drawn = follow_plan(plan, problem, effort)
    figures = estimate.figures(posed)
    announce(name, estimate, posed, effort, throw)
    samples = None
    if keep:
        count = _kept_count(keep, effort, drawn, problem.size)
        *numbers, failed = _replay(plan.sampler, frozen(problem), effort.key, count)
        values, u, weights = diagnostic(numbers, estimate.pf)
        samples = Samples(posed.template.fill_many(values), u, weights, failed)
    return SimulationResult(samples=samples, **figures)
