"""The fragility curve, P(failure by a time | flaw), by line sampling at the Gauss nodes of each panel.

Every answer about a component is a cheap, smooth function of such curves. Its error has two parts, both found from
its gradient with respect to the nodes: the scatter between replicates, and the highest term of each panel's cubic.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.fragility.directions import (
    Frame,
    Line,
    Placement,
    are_apart,
    cross,
    frames_of,
    place_line,
    pulls_of,
)
from jaxrel.assessment.fragility.grid import Axis, ByScore, Known, edges_of, trace
from jaxrel.assessment.model.limit_state import ComponentLimitState, Flaw, has_several_sizes
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import clip, maximum, minimum, smallest
from jaxrel.core.model import Scalar
from jaxrel.core.quadrature import gauss_legendre, interpolate, on_panels, panel_of
from jaxrel.probability import normal, points
from jaxrel.reliability.chunks import Loop, Tally, sum_chunks
from jaxrel.reliability.effort import Effort

ORDER = 4
_REPLICATES = 4  # at each node; the nodes are scrambled independently, so together they give many degrees of freedom
_LINES = 2 * _REPLICATES  # of a node, in a chunk: one of each replicate for each frame
_LOOSE = 0.004  # an accuracy for which one chunk may be enough
_CHUNKS_FOR_OTHERS = 128, 16  # the most that a cheap and a costly crack get for a figure that is not the answer
_NODES, _WEIGHTS = gauss_legendre(ORDER)
_TO_POWERS = np.linalg.inv(np.vander(2 * _NODES - 1))
_HIGHEST = np.polynomial.legendre.Legendre.basis(ORDER - 1)(2 * _NODES - 1)
_HIGHEST_PART = (2 * ORDER - 1) * np.outer(_HIGHEST * _WEIGHTS, _HIGHEST)
NOTHING = 1e-290  # a probability under this is the floor of the search, and stands for zero


class Curve(NamedTuple):
    """β of P(failure | flaw), a cubic on each panel. There may be a leading axis of times."""

    edges: Array
    betas: Array  # one row a panel

    def at(self, positions: Array, panel: Array | None = None) -> Array:
        panel = panel_of(positions, self.edges) if panel is None else panel
        low, width = self.edges[panel], jnp.diff(self.edges)[panel]
        x = clip(2 * (positions - low) / jnp.where(width > 1e-13, width, 1.0) - 1, -1.001, 1.001)
        powers = (self.betas @ _TO_POWERS.T)[panel]
        beta = functools.reduce(lambda total, term: total * x + term, jnp.unstack(powers, axis=-1))
        # A cubic through nodes that reach the floor of the search may swing far below them all.
        return maximum(beta, jax.vmap(smallest)(self.betas)[panel] - 1.5)


class Summary(NamedTuple):
    """What an analysis makes of the curves."""

    logs: Array  # of the probabilities whose errors are wanted, or whatever else changes as their logs do
    gain: Scalar  # turns the relative error of the first into that of the answer, which the stop looks at
    findings: Any


class Question(NamedTuple):
    summarise: Callable[[Curve, Any], Summary]  # must not close over traced values
    inner_panels: int
    with_modes: bool = False


class Verdict(NamedTuple):
    covs: Array  # of each probability of the summary
    cov: Scalar  # of the answer
    grid_cov: Scalar  # its part that more lines cannot lower
    undefined: Array
    worst_node: Array
    findings: Any


class Estimate(NamedTuple):
    curves: Curve
    verdict: Verdict
    converged: Array
    evaluations: Array
    nearest: tuple[Scalar, Array]  # the likeliest failure among the nodes at the first time: position, other variables
    witness: list[Array]  # the variables at a point where the model was NaN
    overload_share: Scalar  # of the failures by the first time


class _Node(NamedTuple):
    flaw: Flaw
    time: Scalar
    frames: Frame
    state: Array


class _Sums(NamedTuple):
    by_replicate: Array
    counts: Array
    undefined: Scalar
    evaluations: Array
    modes: Array  # the probability of failure, and of its being by overload


def _side(frames: Frame) -> Array:
    """1 where failure is the smaller probability, which is the one that is summed, and −1 where survival is."""
    return jnp.where(frames.beta[..., 0] < 0, -1.0, 1.0)


def _modes(problem: ComponentLimitState, node: _Node, place: Placement, direction: Array, s: Scalar, z: Array) -> Array:
    """Look at one point of a line's failed part, which `z` draws, to see which way of failing came first."""
    beyond = -normal.score(clip(normal.cdf(-s) * normal.cdf(z[0]), 1e-300, 1 - 1e-16))
    overload: Any = problem.margins(node.flaw, place.origin + beyond * direction, node.time).overload
    return place.weight * normal.cdf(-s) * jnp.stack([1.0, overload <= 0])


def _chunk(problem: ComponentLimitState, node: _Node, index: Array, with_modes: bool) -> Tally:
    apart, side, size = are_apart(node.frames), _side(node.frames), problem.others - 1 + with_modes

    def on_line(frame: Frame, rival: Frame, z: Array) -> Any:
        place = place_line(frame, rival, apart, z[: problem.others - 1])
        root = cross(Line(problem, node.flaw, node.time, place.origin, frame.direction), frame)
        s = maximum(root.x, place.begin)
        lost = jnp.where(root.undefined, place.weight * normal.cdf(-frozen(s)), 0)
        point = place.origin + (frozen(root.x) + 1e-3) * frame.direction
        modes = _modes(*frozen((problem, node, place, frame.direction, s, z[-1:]))) if with_modes else jnp.zeros(2)
        return place.weight * normal.cdf(-side * s), place.normaliser, lost, root.evaluations, point, modes

    def points_of(half: Array) -> Array:
        # Two frames that are the same take turns in one sequence, which is more even than two.
        states = points.bits(node.state, np.arange(_REPLICATES) + _REPLICATES * half * apart)
        number = jnp.where(apart, index, 2 * index + half)
        return jax.vmap(lambda state: points.sobol_normals(state, number, 1, size)[0])(states)

    frames = jax.tree.map(lambda both: jnp.repeat(both, _REPLICATES, axis=0), node.frames)
    rivals = jax.tree.map(lambda both: jnp.repeat(both[::-1], _REPLICATES, axis=0), node.frames)
    z = jax.vmap(points_of)(jnp.arange(2)).reshape(_LINES, size)
    terms, counts, lost, evaluations, where, modes = jax.vmap(on_line)(frames, rivals, z)
    by_replicate, counts = (values[:_REPLICATES] + values[_REPLICATES:] for values in (terms, counts))
    witness = jnp.where(lost.sum() > 0, where[jnp.argmax(lost)], jnp.nan)
    sums = _Sums(by_replicate, counts, lost.sum(), evaluations.sum(), modes.sum(axis=0))
    return Tally(by_replicate.sum(), sums, witness)


class _Context(NamedTuple):
    edges: Array
    sides: Array
    masses: Array  # of each node in the population
    effort: Effort
    spent: Array
    least_pf: Scalar
    details: Any


def _curves(tally: Tally, edges: Array, sides: Array) -> Curve:
    smaller = clip(tally.total / tally.sums.counts.sum(axis=1), 1e-300, 1 - 1e-15)
    return Curve(edges, (-sides * normal.score(smaller)).reshape(len(edges), -1, ORDER))


def _judge(
    tally: Tally, chunks: Array, context: _Context, question: Question, is_costly: bool
) -> tuple[Array, Verdict]:
    curves, sums, effort = _curves(tally, context.edges, context.sides), tally.sums, context.effort
    times = len(curves.edges)

    def logs(betas: Array) -> tuple[Array, Summary]:
        summary = question.summarise(curves._replace(betas=betas), context.details)
        return summary.logs, summary

    slopes, summary = jax.jacrev(logs, has_aux=True)(curves.betas)
    count = sums.counts.sum(axis=1, keepdims=True)
    residuals = (sums.by_replicate - tally.total[:, None] * sums.counts / count) / count
    shifts = -(context.sides * jnp.exp(-normal.log_density(curves.betas.ravel())))[:, None] * residuals
    # A node has the same lines at every time, so its errors are summed over the times before they are squared.
    scatter = jnp.sum(slopes[..., None] * shifts.reshape(*curves.betas.shape, _REPLICATES), axis=1)
    variances = jnp.sum(scatter**2, axis=(1, 2, 3)) * _REPLICATES / (_REPLICATES - 1)
    by_panel = jnp.sum(slopes * (curves.betas @ _HIGHEST_PART), axis=(1, 3))
    grid = jnp.sum(jnp.abs(by_panel), axis=1) * (context.masses.std() > 0)
    covs = jnp.sqrt(variances + grid**2) + 1e-9

    lost = (context.masses * sums.undefined / count[:, 0]).reshape(times, -1)
    pf = jnp.sum(context.masses.reshape(times, -1) * normal.cdf(-curves.betas).reshape(times, -1), axis=1)
    undefined = jnp.any(lost.sum(axis=1) > 1e-4 * minimum(pf, context.least_pf) + NOTHING) | jnp.isnan(covs[0])
    verdict = Verdict(
        covs, covs[0] * summary.gain, grid[0] * summary.gain, undefined, jnp.argmax(lost), summary.findings
    )

    hopeless = verdict.grid_cov > maximum(0.9 * effort.cov, 3 * jnp.sqrt(variances[0]) * summary.gain)
    affordable = context.spent + 2 * jnp.sum(sums.evaluations) <= effort.max_evaluations
    others_rough = jnp.any(covs[1:] > 10 * effort.cov) & (chunks < _CHUNKS_FOR_OTHERS[is_costly])
    more = ((verdict.cov > effort.cov) | others_rough) & ~hopeless & affordable
    asked = -(-effort.samples // (curves.betas[0].size * _LINES))
    return jnp.where(undefined, 0, jnp.where(more, 2 * chunks, asked)), verdict


def _plan(problem: ComponentLimitState, axis: Axis, time: Scalar, inner: int) -> Any:
    fixed_problem, fixed_axis, fixed_time = frozen((problem, axis, time))
    pulls = pulls_of(fixed_problem, fixed_time)
    pilot = trace(fixed_problem, fixed_axis, fixed_time, pulls)
    edges = edges_of(problem, axis, time, pilot, inner)
    positions, widths = (values.ravel() for values in on_panels(edges, ORDER))
    flaws = jax.vmap(lambda position: axis.flaw(problem, position))(positions)

    def frame(flaw: Flaw, guess: Scalar) -> tuple[Frame, Array]:
        return frames_of(fixed_problem, flaw, fixed_time, pulls, guess)

    guesses = pilot.reaches[0] + 0 * positions if isinstance(axis, Known) else interpolate(positions, *pilot[:2])
    frames, evaluations = jax.vmap(frame)(*frozen((flaws, guesses)))
    masses = widths * jnp.exp(normal.log_density(positions)) if isinstance(axis, ByScore) else widths
    masses = jnp.full(len(widths), 1 / len(widths)) if isinstance(axis, Known) else masses
    return edges, positions, flaws, frames, masses, pilot.evaluations + jnp.sum(evaluations)


def estimate(
    problem: ComponentLimitState,
    axis: Axis,
    times: Array,
    question: Question,
    details: Any,
    effort: Effort,
    least_pf: Any = 1.0,
) -> Estimate:
    """Curves at `times`, sampled until the answer to the question is as accurate as asked.

    `details` goes to the question. `least_pf` is the smallest probability that matters, if that is under Pf.
    """
    edges, positions, flaws, frames, masses, spent = jax.vmap(lambda t: _plan(problem, axis, t, question.inner_panels))(
        times
    )
    count = positions.shape[1]
    states = jnp.broadcast_to(points.bits(points.stream(effort.key), np.arange(count)), positions.shape)
    nodes = _Node(flaws, jnp.repeat(times[:, None], count, axis=1), frames, states)
    nodes = jax.tree.map(lambda leaf: leaf.reshape(positions.size, *leaf.shape[2:]), nodes)
    effort = effort._replace(max_evaluations=jnp.where(problem.valid, effort.max_evaluations, 0))
    context = _Context(edges, _side(nodes.frames), masses.ravel(), effort, spent.sum(), least_pf, details)
    chunk, is_costly = functools.partial(_chunk, with_modes=question.with_modes), has_several_sizes(problem.median)
    # A batch waits for its slowest line. Where each line sums over many ranges, it need not be large to be quick.
    batch = ORDER if is_costly and problem.can_arrest else count // 2
    loop = Loop(chunk, functools.partial(_judge, question=question, is_costly=is_costly), batch)
    first = jnp.where((effort.cov >= _LOOSE) & (effort.samples == 0), 1, 2)
    tally, verdict = sum_chunks(loop, problem, nodes, context, first)

    curves = _curves(tally, edges, context.sides)
    distances = frozen(positions[0] ** 2 + jnp.square(frames.beta[0, :, 0]))
    best = jnp.argmin(distances)
    nearest = frozen((positions[0, best], frames.point[0, best, 0]))
    witness = frozen(problem).values(
        *frozen(jax.tree.map(lambda leaf: leaf[verdict.worst_node], (nodes.flaw, tally.witness)))
    )
    converged = (verdict.cov <= effort.cov) & ~verdict.undefined & problem.valid
    failed, overloaded = (frozen(masses[0]) / tally.sums.counts[:count].sum(axis=1)) @ tally.sums.modes[:count]
    spent = context.spent + jnp.sum(tally.sums.evaluations)
    return Estimate(curves, verdict, converged, spent, nearest, witness, overloaded / maximum(failed, NOTHING))
