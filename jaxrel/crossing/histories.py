"""First passage by counting among simulated histories. It assumes nothing about crossings, and checks the rest."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.arrays import Array, on_host
from jaxrel.core.errors import AnalysisError, ModelError, warn
from jaxrel.core.tracing import Program, stage
from jaxrel.crossing.exposure import uneven_shares
from jaxrel.crossing.passage import Passage
from jaxrel.crossing.settings import Curve, Settings
from jaxrel.crossing.signals import is_process
from jaxrel.probability import points
from jaxrel.reliability.drive import as_numpy, fused, is_plain, prepared
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.stopping import Loop, Span, Tally, sample

_MOST_STEPS = 2**22  # in one history, which must fit in memory
_BATCH = 2**19  # margins that are worked out in one call


@prepared
def _turns(passage: Passage, end: float) -> Array:
    """How often the margin changes direction with time alone, at the medians and for scores of either sign."""
    values, ones = passage.medians(), jnp.ones(len(passage.names))

    def at(score: Array) -> Array:
        margins = jax.vmap(lambda time: passage.margin(values, score * ones, ones, time))(end * uneven_shares(2**14))
        rises = jnp.diff(margins) > 1e-12 * jnp.abs(margins[1:])
        return jnp.sum(rises[1:] != rises[:-1])

    return jax.vmap(at)(jnp.array([-2.0, 2.0])).max()


def _step(settings: Settings, end: float) -> float:
    """A sixteenth of the mean period of the quickest smooth load or of `g`, or a fiftieth of the briefest jump."""
    if settings.step is not None:
        return float(settings.step)
    settings.limit_state.require_derivatives("step=, the time between the values that are simulated")
    speed, _, arrivals, presence = settings.limit_state.known_motion()  # type: ignore[misc]
    turns = 0 if settings.limit_state.passage.is_steady else int(_turns(settings.limit_state.passage, end))
    return 1 / max([max(200, 8 * turns) / end, *(speed * 16 / (2 * math.pi)), *(50 * arrivals / presence)])


def _first_failures(settings: Settings, grid: np.ndarray, count: int) -> Program:
    """A program that gives, from a random state, the time at which each of `count` histories first fails.

    That is infinite for a history that survives, and NaN for one whose margin is NaN first.
    """
    limit_state, passage = settings.limit_state, settings.limit_state.passage
    is_smooth = not any(passage.jumps) and np.all(limit_state.known_motion().speed < np.inf)  # type: ignore[union-attr]

    def one(u: Array, state: Array) -> Array:
        structure: Any
        leaves, structure = jax.tree.flatten(limit_state.template.fill(passage.values(u)), is_leaf=is_process)
        paths = {
            i: leaf.histories(grid, points.bits(state, i), 1)[0] for i, leaf in enumerate(leaves) if is_process(leaf)
        }

        def margin(now: dict[int, Array], time: Array) -> Array:
            x = structure.unflatten([now.get(i, leaf) for i, leaf in enumerate(leaves)])
            return jnp.reshape(limit_state.g(x, time), ())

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


@fused
def _histories(program: Program, state: Array) -> Array:
    return program(state)


class _Run(NamedTuple):
    times: np.ndarray
    effort: Effort
    most: int  # histories that the budget allows


def _draw(program: Program, _: Array, run: _Run, span: Span, __: Array) -> tuple[Tally, None]:
    """The failures by each time, and how many histories were undefined."""
    when = _histories(program, points.bits(points.stream(run.effort.key), span.numbers[0]))
    numbers = span.numbers[0] * len(when) + np.arange(len(when))
    when = when[(numbers >= span.start) & (numbers < span.stop)]
    counts, undefined = np.searchsorted(np.sort(when), run.times, side="right"), np.isnan(when).sum()
    return Tally(counts[None], undefined[None], np.zeros((1, 0))), None


def _judge(tally: Tally, done: Any, _: Program, run: _Run) -> tuple[Any, int]:
    """The stopping rule: how many histories the c.o.v. at the last time calls for, or 0 to stop."""
    failed = tally.total.max()
    needed = (done - failed) / (max(failed, 0.1) * run.effort.cov**2)
    is_done = tally.sums[0] or run.effort.samples or needed <= done
    return 0 if is_done else min(run.most, 8 * done, math.ceil(1.05 * needed)), int(done)


def _failures(settings: Settings) -> tuple[Any, int, int]:
    """The failures by each time, the number of histories, and the steps in each."""
    times, effort = np.asarray(settings.times), as_numpy(settings.effort)
    end = max(float(times.max()), 1e-9)
    steps = math.ceil(end / _step(settings, end))
    if steps > _MOST_STEPS:
        raise ModelError(
            f'a history would take {steps:,} steps, and the limit is {_MOST_STEPS:,}. Use "outer".', "method"
        )
    size = max(2, _BATCH >> steps.bit_length())
    program = _first_failures(settings, np.linspace(0, end, steps + 1), size)
    run = _Run(times, effort, max(1, int(effort.max_evaluations) // (steps + 1)))
    with on_host():
        first = min(int(effort.samples) or 1000, run.most)
        tally, done = sample(Loop(_draw, _judge, size=size), as_numpy(program), np.zeros((1, 1)), run, first)
    return tally.total[0] * (np.nan if tally.sums[0] else 1), done, steps + 1


def by_histories(settings: Settings) -> Curve:
    """Pf as the share of simulated histories that have failed, with its binomial error."""
    limit_state, effort = settings.limit_state, settings.effort
    numbers = jax.tree.leaves((limit_state.passage, settings.times, effort))
    if any(isinstance(leaf, jax.core.Tracer) for leaf in numbers) or not is_plain(()):
        raise AnalysisError('"simulation" counts failures, so it works under neither grad nor jit. Use method="outer".')
    counts, drawn, steps = _failures(settings)
    if np.isnan(counts).any() and settings.throw:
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
    return Curve._make([*map(np.asarray, (pf, cov, np.full(len(pf), converged), evaluations)), None])
