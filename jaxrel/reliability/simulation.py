"""What the methods with independent samples share: the loop, the budget, the error, the stop and the kept samples.

A method is a subclass of `Sampler` with `chunk_size` and `draw`, and a function that hands one to `simulate`. Pf is the
sum of the weights of the failed samples over the sum of their normalisers. The samples are dealt in turn to
`REPLICATES` independent groups, whose scatter gives the error, as it must for randomised Sobol points.
"""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxrel.core.arrays import Array, choose, cond, map_rows, xp
from jaxrel.core.checks import as_count
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import diagnostic, frozen, refuse_derivative, undefined
from jaxrel.core.errors import AnalysisError, ModelError
from jaxrel.probability import points
from jaxrel.reliability.drive import as_jax, drive, last_step, steering
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.estimate import Estimate, Samples, SimulationResult, Trouble, announce, trouble_of
from jaxrel.reliability.function import Function
from jaxrel.reliability.importance import Moments
from jaxrel.reliability.source import adapt, each_values_and_effects
from jaxrel.reliability.stopping import Loop, Span, Tally, sample

REPLICATES = 32  # with eight, stopping on their scatter gives 95 % intervals that hold the truth 80 % of the time
_STUDENT = 2.2  # Student's 2.04, and an allowance because a run tends to stop when its error looks small
_MOST_KEPT_NUMBERS = 2**28  # 2 GB of coordinates
_NEGLIGIBLE_NAN = 1e-6  # of Pf: the weight of samples with a NaN margin that cannot change the answer
_MOST_ROUGH = 0.01  # of Pf: if more of it has no derivative, the derivative of the rest is not to be trusted
_NUMBERS_IN_A_DRAW = 2**15  # coordinates of the samples that NumPy works on at once; more would leave the cache
NO_DERIVATIVE = (
    "This method counts failures, and a count has no derivative. Differentiate failure_probability, line_sampling, "
    "directional_simulation or form."
)


class Draw(NamedTuple):
    """The samples of some chunks, with a row for each. Sample i belongs to replicate i mod `REPLICATES`.

    A field other than `u` and `failed` may be one value for all.
    """

    u: Array  # the points, in standard normal space
    weight: Any  # 1 for plain Monte Carlo
    failed: Array
    undefined: Array  # the sample's weight if its margin is NaN, and else 0. Unless their sum is negligible, Pf is NaN
    evaluations: Any = 1  # of the margin
    normaliser: Any = 1.0  # what the sample adds to the divisor; 1 on average
    rough: Any = 0.0  # the part of the weight that has no derivative
    found: Any = ()  # what `Sampler.weights` needs, with a row for each sample


class Sums(NamedTuple):
    """What the samples so far add up to."""

    by_replicate: Array  # the weights of the failed samples
    counts: Array  # the normalisers, by replicate
    failures: Array  # their number
    undefined: Array
    rough: Array
    evaluations: Array
    moments: Moments | None


class Plan(NamedTuple):
    """A sampler that is ready for one problem."""

    sampler: "Sampler"
    spent: Any = np.int64(0)  # evaluations that it took to make
    complete: Any = np.True_  # no way to fail is known to be left out


class Sampler(eqx.Module):
    """A simulation method. Its fields hold its options, and whatever `plan` has found, such as a sampling density.

    It is written on `xp`, for whole batches, so that it runs both in NumPy and under `jit`. Only `weights` is
    differentiated. Under `jit` a number in a field is traced, so one that sets a shape needs `eqx.field(static=True)`.
    """

    takes_samples: ClassVar[bool] = True  # False if it must move along every coordinate, as one of `Samples` forbids
    smooth: ClassVar[bool] = False  # whether it has `weights`
    fewest: ClassVar[int] = REPLICATES  # samples that give an error
    sums_moments: ClassVar[bool] = False  # of the failed samples, for importance measures
    __getattribute__ = object.__getattribute__  # Equinox's own wraps each method on every call, which is slow

    def plan(self, g: Function, effort: Effort) -> Plan:
        """Prepare for this limit state, for example by finding its design points. By default there is nothing to do."""
        return Plan(self)

    @abc.abstractmethod
    def chunk_size(self, g: Function) -> int:
        """The samples in a chunk: a multiple of `REPLICATES`, and a power of 2 for Sobol points."""

    @abc.abstractmethod
    def draw(self, g: Function, state: Array, chunks: Array, active: Array) -> Draw:
        """The samples of some chunks, end to end.

        Args:
            g: The limit state. `g.size` is the number of its normal coordinates, and `g.evaluate(u)` gives its margins.
            state: The seed of the run.
            chunks: The numbers of the chunks, which are consecutive. The samples must depend only on these and on
                `state`, as those of `sobol_chunks` and `points.random_normals` do.
            active: Whether each sample counts. One that lies past the budget, or was drawn at an earlier stage, does
                not, and `g.only_if` spares a black box its call.
        """

    @classmethod
    def weights(cls, g: Function, found: Any) -> Array:
        """In JAX, the weights of a chunk again, or any part of them that has the same derivatives."""
        raise NotImplementedError

    @classmethod
    def term(cls, g: Function, _: Array, chunk: tuple[Array, Any]) -> Array:
        """What a chunk adds to the sum of weights, with its derivative.

        A sample that adds nothing is evaluated as a copy of one that does, since its own derivative may be NaN.
        """
        if not cls.smooth:
            raise AnalysisError(NO_DERIVATIVE)
        counts, found = chunk
        stand_in = jax.tree.map(lambda rows: rows[xp.argmax(counts)][None], found)
        return xp.sum(xp.where(counts, cls.weights(g, choose(counts, found, stand_in)), 0))

    def together(self, g: Function) -> int:
        """The most chunks in one draw on the host."""
        return max(1, _NUMBERS_IN_A_DRAW // (self.chunk_size(g) * g.size))

    def tally(self, g: Function, state: Array, span: Span) -> tuple[Tally, Any]:
        """The sums over a span of samples, and what `term` needs to differentiate each of its chunks.

        The stopping loop serves several probabilities at once, so each sum has a first axis, here of length 1.
        """
        size = self.chunk_size(g)
        numbers = span.numbers[0] * size + xp.arange(len(span.numbers) * size)
        active = (numbers >= span.start) & (numbers < span.stop)
        draw = self.draw(g, state, span.numbers, active)
        # How many samples of each replicate come before the start of the span, and before its end.
        ends = xp.clip(xp.stack([span.start, span.stop]) - numbers[0], 0, len(numbers))
        before, after = (ends[:, None] + np.arange(REPLICATES)[::-1]) // REPLICATES

        def by_replicate(values: Any) -> Array:
            if np.ndim(values) == 0:
                return values * (after - before)
            return xp.where(active, values, 0).reshape(-1, REPLICATES).sum(axis=0)

        failures = by_replicate(draw.failed)
        weights = (
            by_replicate(xp.where(draw.failed, draw.weight, 0)) if np.ndim(draw.weight) else draw.weight * failures
        )
        rest = (by_replicate(values).sum() for values in (draw.undefined, draw.rough, draw.evaluations))
        moments = None
        if self.sums_moments:
            moments = Moments.of(g.transform, draw.u, xp.where(active & draw.failed, draw.weight, 0.0))
        sums = Sums._make([weights, by_replicate(draw.normaliser), failures.sum(), *rest, moments])
        witness = cond(
            sums.undefined > 0,
            lambda: draw.u[xp.argmax(xp.where(active, draw.undefined, 0))],
            lambda: xp.full(g.size, np.nan),
        )
        found = (active & draw.failed, draw.found) if self.smooth else ()
        return (
            jax.tree.map(lambda leaf: leaf[None], Tally(weights.sum(), sums, witness)),
            jax.tree.map(lambda rows: rows.reshape(len(span.numbers), 1, size, *rows.shape[1:]), found),
        )

    def most_margins(self, g: Function) -> int:
        """The most evaluations of the margin that one sample can take."""
        return 1

    def first_count(self, g: Function) -> int:
        """The samples to draw before the error is first judged."""
        return self.chunk_size(g) // (4 if g.external else 1)

    def next_count(self, g: Function, count: Array, shortfall: Array) -> Array:
        """The samples to have next, when the error is `shortfall` times too large. Sobol points work in powers of 2."""
        return 2 * count

    def error(self, pf: Array, sums: Sums, count: Array) -> tuple[Array, Array]:
        """The c.o.v. and the 95 % interval, from the scatter between replicates."""
        residuals = (sums.by_replicate / pf - sums.counts) / xp.sum(sums.counts)
        cov = xp.sqrt(xp.sum(residuals**2) * REPLICATES / (REPLICATES - 1))
        # Replicates can agree by chance. A count is only sure to one sample, and lines may have missed a corner.
        cov = xp.maximum(cov, (0.02 if self.smooth else 1) / sums.failures)
        cov = xp.where(count < REPLICATES, xp.inf, cov)
        return cov, xp.minimum(pf * xp.exp(_STUDENT * cov * xp.array([-1, 1])), 1)


def sobol_chunks(state: Array, chunks: Array, size: int, dimensions: int) -> Array:
    """`size` normal points for each chunk, dealt in turn from independently scrambled sequences."""
    if size & (size - 1):
        raise ValueError(f"A chunk of Sobol points must be a power of 2, and chunk_size gave {size}.")
    z = points.sobol_normals(points.bits(state, np.arange(REPLICATES)), chunks[:, None], size // REPLICATES, dimensions)
    return xp.swapaxes(z, 1, 2).reshape(len(chunks) * size, dimensions)


class _Verdict(NamedTuple):
    cov: Array
    interval: Array
    undefined: Array
    converged: Array
    samples: Array


def _draw(g: Function, _: Array, settings: tuple[Plan, Effort], span: Span, __: Array) -> tuple[Tally, Any]:
    return settings[0].sampler.tally(g, points.stream(settings[1].key), span)


def _least(g: Function, plan: Plan, effort: Effort) -> Array:
    """The fewest samples with which the run may stop."""
    return xp.where(effort.samples > 0, effort.samples, plan.sampler.first_count(g))


def _affordable(g: Function, plan: Plan, effort: Effort, margins: Any) -> Array:
    """The samples that are sure to fit in what is left of the budget."""
    budget = xp.where(g.transform.valid, xp.maximum(effort.max_evaluations - plan.spent, 0), 0)
    return (budget // g.cost - margins) // plan.sampler.most_margins(g)


def _judge(tally: Tally, count: Array, g: Function, settings: tuple[Plan, Effort]) -> tuple[Array, _Verdict]:
    """The samples that are wanted in all, which is zero when the run is done, and the error so far."""
    (plan, effort), (total, sums) = settings, jax.tree.map(lambda leaf: leaf[0], (tally.total, tally.sums))
    cov, interval = plan.sampler.error(total / sums.counts.sum(), sums, count)
    cov = xp.where(total > 0, cov, np.inf)
    # With no failure, the upper end is Clopper and Pearson's.
    interval = xp.where(total > 0, interval, xp.array([0, 1 - 0.025 ** (1 / count)]))
    # A weighted method visits points so remote that a NaN there cannot change the answer.
    undefined = (sums.undefined > _NEGLIGIBLE_NAN * xp.abs(total)) | (sums.undefined >= 1)
    least = _least(g, plan, effort)
    converged = (total > 0) & (cov <= effort.cov) & (count >= least)
    wanted = xp.where(count < least, least, plan.sampler.next_count(g, count, cov / effort.cov))
    done = converged | undefined | ((effort.samples > 0) & (count >= least))
    wanted = xp.minimum(wanted, count + _affordable(g, plan, effort, sums.evaluations))
    return xp.where(done, 0, wanted), _Verdict(cov, interval, undefined, converged, count)


@steering
def _first(g: Function, plan: Plan, effort: Effort) -> Array:
    """The samples of the first stage."""
    return xp.minimum(_least(g, plan, effort), _affordable(g, plan, effort, 0))


class Outcome(NamedTuple):
    """An estimate, the number of its samples, and their sums."""

    estimate: Estimate
    samples: Array
    sums: Sums


@last_step
def _outcome(tally: Tally, verdict: _Verdict, spent: Array, complete: Array, valid: Array, cost: int) -> Outcome:
    total, sums, witness = jax.tree.map(lambda leaf: leaf[0], tally)
    pf = total / sums.counts.sum()
    pf = xp.where(sums.rough > _MOST_ROUGH * total, undefined(pf, pf), pf)
    trouble = trouble_of(~valid | verdict.undefined, verdict.samples == 0, ~complete, Trouble.CROWDED)
    figures = pf, verdict.cov, verdict.interval, verdict.converged, spent + sums.evaluations * cost, trouble, witness
    return Outcome(Estimate.of(*figures), verdict.samples, sums)


@drive
def follow_plan(plan: Plan, g: Function, effort: Effort) -> Outcome:
    """Draw samples until the accuracy is reached or the budget ends."""
    sampler, size = plan.sampler, plan.sampler.chunk_size(g)
    if size <= 0 or size % REPLICATES:
        raise ValueError(f"{type(sampler).__name__}.chunk_size must be a multiple of {REPLICATES}, and it gave {size}.")
    g = g if sampler.smooth else refuse_derivative(g, NO_DERIVATIVE)
    loop = Loop(_draw, _judge, type(sampler).term, size, sampler.together(g), g.external)
    tally, verdict = sample(loop, g, np.zeros((1, 1)), (plan, effort), _first(g, plan, effort))
    return _outcome(tally, verdict, plan.spent, plan.complete, g.transform.valid, g.cost)


@drive
def run(method: Sampler, g: Function, effort: Effort) -> tuple[Plan, Outcome]:
    """Plan a method for a limit state, and follow the plan."""
    plan = steering(type(method).plan)(method, g, effort)
    return plan, follow_plan(plan, g, effort)


@last_step
def _replay(sampler: Sampler, g: Function, key: Array, count: int) -> Any:
    """The first `count` samples again."""
    size = sampler.chunk_size(g)

    def again(chunk: Array) -> Any:
        draw = sampler.draw(g, points.stream(key), chunk[None], chunk * size + xp.arange(size) < count)
        return draw.u, *xp.broadcast_arrays(draw.weight, draw.failed, draw.normaliser)

    draws = map_rows(again, xp.arange(-(-count // size)))
    u, weight, failed, normaliser = (leaf.reshape(-1, *leaf.shape[2:])[:count] for leaf in draws)
    return each_values_and_effects(g.transform, u, u, chunk=g.chunk)[0], u, weight / normaliser.sum(), failed


_without_derivative = last_step(diagnostic)


def _kept_count(keep: Any, effort: Effort, drawn: Array, size: int) -> int:
    """How many samples `keep=` asks for."""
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
    method: Sampler,
    g: Callable[[Any], Any],
    inputs: Any,
    effort: Effort,
    keep: bool | int,
    throw: bool,
) -> SimulationResult:
    """Run a sampler on a user's limit state and inputs, warn or raise in the method's `name`, and build the result."""
    model, source = adapt(g, inputs, takes_samples=method.takes_samples)
    if 0 < effort.samples < method.fewest:
        raise ModelError(f"{name} needs at least {method.fewest} to estimate its error.", "samples")
    if keep and model.external:
        raise ModelError("would call the black box again for every sample. Record the points inside it.", "keep")
    plan, (estimate, drawn, _) = run(method, model, effort)
    figures = estimate.figures(source)
    announce(name, estimate, source, effort, throw)
    samples = None
    if keep:
        count = _kept_count(keep, effort, drawn, model.size)
        *numbers, failed = _replay(plan.sampler, frozen(model), effort.key, count)
        (values, u, weights), failed = as_jax((_without_derivative(numbers, estimate.pf), failed))
        samples = Samples(source.template.fill_many(values), u, weights, failed)
    return SimulationResult(samples=samples, **figures)
