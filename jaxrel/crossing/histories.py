"""First passage by counting among simulated histories. It assumes nothing about crossings, and checks the rest."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.errors import AnalysisError, ModelError, warn
from jaxrel.core.tracing import Program, stage
from jaxrel.crossing.exposure import uneven_shares
from jaxrel.crossing.passage import Passage
from jaxrel.crossing.question import Answer, Question
from jaxrel.crossing.signals import is_process
from jaxrel.probability import points

_MOST_STEPS = 2**22
_BATCH = 2**19  # values


@compiled
def _turns(passage: Passage, end: float) -> Array:
    """How often the margin changes direction with time alone, at the medians and for scores of either sign."""
    values, ones = passage.values(jnp.zeros(passage.size)), jnp.ones(len(passage.names))

    def at(score: Array) -> Array:
        margins = jax.vmap(lambda time: passage.margin(values, score * ones, ones, time))(end * uneven_shares(2**14))
        rises = jnp.diff(margins) > 1e-12 * jnp.abs(margins[1:])
        return jnp.sum(rises[1:] != rises[:-1])

    return jax.vmap(at)(jnp.array([-2.0, 2.0])).max()


def _step(question: Question, end: float) -> float:
    """A sixteenth of the mean period of the quickest smooth load or of `g`, or a fiftieth of the briefest jump."""
    if question.step is not None:
        return float(question.step)
    question.timed.require_derivatives("step=, the time between the values that are simulated")
    speed, _, arrivals, presence = question.timed.typical()[0]  # type: ignore[index]
    turns = 0 if question.timed.passage.is_steady else int(_turns(question.timed.passage, end))
    return 1 / max([max(200, 8 * turns) / end, *(speed * 16 / (2 * math.pi)), *(50 * arrivals / presence)])


def _first_failures(question: Question, grid: np.ndarray, count: int) -> Program:
    """A program of a random state, for the time at which each of `count` histories first fails. NaN is undefined."""
    timed, passage = question.timed, question.timed.passage
    is_smooth = not any(passage.jumps) and np.all(timed.typical()[0].speed < np.inf)  # type: ignore[index]

    def one(u: Array, state: Array) -> Array:
        structure: Any
        leaves, structure = jax.tree.flatten(timed.template.fill(passage.values(u)), is_leaf=is_process)
        paths = {
            i: leaf.histories(grid, points.bits(state, i), 1)[0] for i, leaf in enumerate(leaves) if is_process(leaf)
        }

        def margin(now: dict[int, Array], time: Array) -> Array:
            return jnp.reshape(
                timed.g(structure.unflatten([now.get(i, leaf) for i, leaf in enumerate(leaves)]), time), ()
            )

        margins = jax.vmap(margin)(paths, jnp.asarray(grid))
        failed = ~(margins > 0)
        if is_smooth:  # a parabola through each dip finds the failures that begin and end between two steps
            before, at, after = margins[:-2], margins[1:-1], margins[2:]
            dips = (at <= before) & (at < after) & (8 * at * (before - 2 * at + after) <= (after - before) ** 2)
            failed |= jnp.pad(dips, 1)
        first = jnp.min(jnp.where(failed, np.arange(len(grid), dtype=np.int32), len(grid)))
        earlier, later = margins[first - 1], margins[first]
        share = jnp.where(is_smooth & (later <= 0), later / (later - earlier), 0.5)
        time = jnp.where(first == 0, 0.0, (first - share) * grid[1])
        return jnp.where(first == len(grid), jnp.inf, jnp.where(jnp.isnan(later), jnp.nan, time))

    def batch(state: Array) -> Array:
        u = points.random_normals(points.bits(state, 2**61), jnp.arange(count), passage.size)
        return jax.vmap(one)(u, points.bits(state, np.arange(count)))

    return stage(batch, jax.ShapeDtypeStruct((), np.uint64))


@compiled
def _count(program: Program, key: Array, first: Any, last: Any, size: int, times: Any) -> tuple[Array, Array]:
    """The failures by each of `times` among histories `first` to `last`, and how many were undefined."""

    def add(batch: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        numbers, when = batch * size + jnp.arange(size), program(points.bits(points.stream(key), batch))
        when = jnp.where((numbers >= first) & (numbers < last), when, jnp.inf)
        return sums[0] + jnp.sum(when <= times[:, None], axis=1), sums[1] + jnp.isnan(when).sum()

    return jax.lax.fori_loop(first // size, -(-last // size), add, (jnp.zeros(len(times), int), jnp.zeros((), int)))


def failures(question: Question, times: np.ndarray) -> tuple[np.ndarray, int, int]:
    """The failures by each time, the number of histories, and the steps in each. The accuracy is for the last time."""
    key, cov, samples, budget = question.effort
    end = max(float(times.max()), 1e-9)
    steps = math.ceil(end / _step(question, end))
    if steps > _MOST_STEPS:
        raise ModelError(
            f'a history would take {steps:,} steps, and the limit is {_MOST_STEPS:,}. Use "outer".', "method"
        )
    size = max(2, _BATCH >> steps.bit_length())
    program = _first_failures(question, np.linspace(0, end, steps + 1), size)
    counts, done, most = np.zeros(len(times), int), 0, max(1, int(budget) // (steps + 1))
    wanted = min(int(samples) or 1000, most)
    while wanted > done:
        more, undefined = _count(program, key, np.int64(done), np.int64(wanted), size, times)
        if undefined:
            return counts * np.nan, wanted, steps + 1
        counts, done = counts + np.asarray(more), wanted
        needed = done * (1 - counts.max() / done) / (max(counts.max(), 0.1) * float(cov) ** 2)
        wanted = 0 if samples or needed <= done else min(most, 8 * done, math.ceil(1.05 * needed))
    return counts, done, steps + 1


def by_histories(question: Question) -> Answer:
    timed, effort = question.timed, question.effort
    numbers = jax.tree.leaves((timed.passage, question.times, effort))
    if any(isinstance(leaf, jax.core.Tracer) for leaf in numbers) or concrete(jnp.zeros(())) is None:
        raise AnalysisError('"simulation" counts failures, so it works under neither grad nor jit. Use method="outer".')
    counts, drawn, steps = failures(question, np.asarray(question.times))
    if np.isnan(counts).any() and question.throw:
        raise AnalysisError(
            "The limit state is NaN in a history that had not yet failed. Give such values their meaning."
        )
    pf = counts / drawn
    with np.errstate(divide="ignore"):
        cov = np.sqrt((1 - pf) / counts)
    converged = drawn >= effort.samples and counts.max() > 0 and cov.min() <= effort.cov
    if not converged and not np.isnan(counts).any():
        warn(
            f"{drawn:,} histories gave {counts.max():,} failures, and Pf is under "
            f"{(counts.max() ** 0.5 + 2) ** 2 / drawn:.2g}. For the accuracy that was asked for, raise max_evaluations."
        )
    evaluations = (np.arange(len(pf)) == 0) * drawn * steps
    return Answer._make([*map(jnp.asarray, (pf, cov, np.full(len(pf), converged), evaluations)), None])
