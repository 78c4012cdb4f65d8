"""Fragility curves by line sampling at the Gauss nodes of each panel of the flaw-size grid.

Every answer about a component is a cheap, smooth function of such curves. Its error has two parts, both found from
its slopes with respect to the nodes: the scatter between replicates, which more lines lower; and that of the grid,
whose worst panels a plain call splits.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxrel.assessment.fragility.axes import Axis, ByScore, Known, Occasions, Slices
from jaxrel.assessment.fragility.curve import NOTHING, ORDER, Curve, Flaws, Outcome
from jaxrel.assessment.fragility.diagnostics import Diagnostics
from jaxrel.assessment.fragility.directions import (
    CERTAIN,
    FailureDirections,
    Frame,
    failure_directions,
    frames_of,
    place_lines,
)
from jaxrel.assessment.fragility.grid import JUMP_START, Grid, grid_errors, grid_of, interpolated, margins_that_jump
from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.assessment.model.lines import LINES, Crossing, Line, failure_on, followed, roots_on, term
from jaxrel.core.arrays import Array, choose, xp
from jaxrel.core.compiling import concrete, is_traced
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.quadrature import on_panels
from jaxrel.probability import normal, points
from jaxrel.reliability.drive import last_step, steering, without_derivative
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.stopping import Loop, Span, Tally, sample

_REPLICATES = LINES // 2  # of a node. Nodes are scrambled apart, so together they have many degrees of freedom
_LOOSE, _TIGHT = 0.004, 5e-4  # accuracies for which one chunk may be enough, and the coarsest grid seldom is
_ROUGH_CHUNKS = 8  # the fewest that are likely to meet a hump
_CHUNKS_FOR_OTHERS = {False: 128, True: 16}  # the most that a crack of one size, or of several, gets for a side figure
_NEGLIGIBLE = 1e-5  # of the largest slope: such a node gets no more lines
_MOST_SPLITS, _MOST_PANELS = 12, 400
_LINES_IN_A_DRAW = 2**14  # on the host; more would leave the processor's cache


class Solution(NamedTuple):
    flaws: Flaws  # over which the answer averages
    gain: Any = 1.0  # turns the relative error of the first probability into that of the answer
    findings: Any = None


class Question(Protocol):
    """What an analysis makes of the curves along their last axis. Any axes before that are separate questions."""

    def solve(self, curves: Curve) -> Solution: ...

    def probabilities(self, outcome: Outcome, findings: Any) -> tuple[Array, Array]:
        """Those whose errors are wanted, along a new first axis; and what each error is measured against."""


class _Plan(NamedTuple):
    axis: Axis
    occasions: Occasions
    grid: Grid
    positions: Array
    masses: Array  # of each node in the population
    frames: Frame
    spent: Array  # evaluations, for each question
    question: Any
    effort: Effort
    least_pf: Any
    with_modes: bool
    most_chunks: Any = np.inf  # of each node


class _Sums(NamedTuple):
    by_replicate: Array
    counts: Array
    undefined: Array
    evaluations: Array
    overloaded: Array  # the probability of failure by overload
    lines: Array


def _scores(plan: _Plan, numbers: Array, size: int) -> Array:
    """Sobol points, with axes of (chunks, replicates, halves, nodes). A node has the same ones on every occasion."""
    apart, ones = plan.frames.are_apart, (1,) * plan.positions.ndim
    of_node = points.bits(points.stream(plan.effort.key), np.arange(apart.shape[-1]))
    replicate, half = np.arange(_REPLICATES).reshape(-1, 1, *ones), np.arange(2).reshape(-1, *ones)
    number = numbers.reshape(-1, 1, 1, *ones)
    # Two halves that are the same take turns in one sequence, which is more even than two.
    states = points.bits(of_node, replicate + _REPLICATES * half * apart)
    return points.sobol_normals(states, xp.where(apart, number, 2 * number + half), 1, size)[..., 0, :]


def _draw(model: ComponentLimitState, cells: Array, plan: _Plan, span: Span, active: Array) -> tuple[Tally, Crossing]:
    slices, frame, shape = Slices(model, plan.axis, plan.occasions), plan.frames, plan.positions.shape
    active = active.reshape(shape) & (span.numbers.reshape(-1, *[1] * (2 + len(shape))) < plan.most_chunks)
    z = _scores(plan, span.numbers, model.others - 1 + plan.with_modes)
    place = place_lines(frame, z[..., : model.others - 1], model.is_rough[1:])
    line = slices.line(plan.positions, place.origin, frame.direction)
    start = xp.where(active, frame.beta, xp.nan) + 0 * place.weight
    root, which = failure_on(model, line, start, CERTAIN, slope=-frame.slope, tolerance=1e-4)
    distance, side = maximum(root.x, place.begin), frame.side
    beyond = xp.where(active, place.weight * normal.cdf(-distance), 0)
    terms = xp.where(active, place.weight * normal.cdf(-side * distance), 0)
    overloaded = 0 * beyond
    if plan.with_modes:  # one point of the line's failed part tells which way of failing came first
        within = -normal.score(clip(normal.cdf(-distance) * normal.cdf(z[..., -1]), 1e-300, 1 - 1e-16))
        overloaded = beyond * (model.evaluate(*line.at(within)).overload <= 0)

    def by_line(values: Array) -> Array:
        return values.reshape(-1, len(cells), *values.shape[root.x.ndim :])

    def by_replicate(values: Array) -> Array:
        return values.sum(axis=(0, 2)).reshape(_REPLICATES, -1).T

    lost = by_line(xp.where(root.undefined, beyond, 0))
    worst = xp.argmax(lost, axis=0)[None, :, None]
    witness = choose(lost.sum(axis=0) > 0, xp.take_along_axis(by_line(line.at(root.x + 1e-3)[0]), worst, 0)[0], xp.nan)
    sums = _Sums(
        by_replicate(terms),
        by_replicate(place.normaliser * active),
        lost.sum(axis=0),
        *(by_line(values).sum(axis=0) for values in (root.evaluations, overloaded, root.evaluations > 0)),
    )
    from_cell = Line(line.origin * (np.arange(model.size) > 0), line.direction, 0.0, line.given, which)
    fallback = clip(frame.beta, CERTAIN, normal.FARTHEST)
    found = Crossing(from_cell, root.x, root.found, fallback, place.weight, side, place.begin)
    return Tally(sums.by_replicate.sum(axis=1), sums, witness), found.in_cells(3)


class Sampled(NamedTuple):
    """Curves as they were sampled. The edges and the totals have derivatives."""

    edges: Array
    totals: Array
    counts: Array
    sides: Array

    def curves(self) -> Curve:
        smaller = clip(self.totals.reshape(self.sides.shape) / self.counts, 1e-300, 1 - 1e-15)
        return Curve(self.edges, (-self.sides * normal.score(smaller)).reshape(*self.edges.shape[:-1], -1, ORDER))


class Verdict(NamedTuple):
    """Each field but the last has the axes of the questions."""

    diagnostics: Diagnostics
    covs: Array  # of each of the question's probabilities, along a last axis
    panel_errors: Array
    evaluations: Array
    overload_share: Array  # of the failures on the first occasion
    findings: Any


def _relative_slopes(question: Question, curves: Curve, solution: Solution) -> Array:
    """Of each of the question's probabilities, with respect to the β of each node."""
    outcome = curves.outcome(solution.flaws)
    step, count = 1e-6 * minimum(*outcome) + 1e-306, outcome.pf.shape[-1]
    moves = np.eye(count + 1, count, -1).reshape(-1, *[1] * (step.ndim - 1), count) * step
    values, scales = question.probabilities(Outcome(outcome.pf + moves, outcome.survival - moves), solution.findings)
    changes = xp.moveaxis((values[:, 1:] - values[:, :1]) / scales[:, :1], 1, -1)
    return changes[..., None, None] * (curves.slopes(solution.flaws) / step[..., None, None])


def _judge(tally: Tally, chunks: Array, model: ComponentLimitState, plan: _Plan) -> tuple[Array, Verdict]:
    shape, effort, side = plan.positions.shape, plan.effort, plan.frames.side
    sums = _Sums(*(leaf.reshape(*shape, *leaf.shape[1:]) for leaf in tally.sums))
    counts, total = sums.counts.sum(axis=-1), tally.total.reshape(shape)
    curves = Sampled(plan.grid.edges, total, counts, side).curves()
    solution, betas = plan.question.solve(curves), curves.betas.reshape(shape)
    slopes = _relative_slopes(plan.question, curves, solution)

    residuals = (sums.by_replicate - (total / counts)[..., None] * sums.counts) / counts[..., None]
    shifts, by_node = (side * xp.exp(-normal.log_density(betas)))[..., None] * residuals, slopes.reshape(-1, *shape)
    # A node has the same lines on every occasion, so its errors are summed over those before they are squared.
    scatter = xp.sqrt(
        xp.sum((by_node[..., None] * shifts).sum(axis=-3) ** 2, axis=(-2, -1)) * _REPLICATES / (_REPLICATES - 1)
    )
    is_rough = bool(model.is_rough[0]) and not plan.axis.by_size
    panel_errors = grid_errors(curves, slopes, is_rough, plan.grid.jumps.x) * (not isinstance(plan.axis, Known))
    # The errors of a smooth curve's panels may all have one sign. Those of a rough one are as good as independent.
    grid = xp.sqrt((panel_errors**2).sum(axis=-1)) if is_rough else panel_errors.sum(axis=-1)
    covs = xp.hypot(scatter, grid) + 1e-9
    cov, grid_cov = covs[0] * solution.gain, grid[0] * solution.gain

    lost, failed = plan.masses * sums.undefined / counts, (plan.masses * normal.cdf(-betas)).sum(axis=-1)
    is_lost = xp.any(lost.sum(axis=-1) > 1e-4 * minimum(failed, plan.least_pf) + NOTHING, axis=-1) | xp.isnan(covs[0])
    ok, evaluations = model.valid & ~is_lost, sums.evaluations.sum(axis=(-2, -1))
    worst = xp.argmax(lost.reshape(*shape[:-2], -1), axis=-1)[..., None, None]
    witness = xp.take_along_axis(tally.witness.reshape(*shape[:-2], -1, model.size), worst, axis=-2)[..., 0, :]
    diagnostics = Diagnostics(
        ok, ok & (cov <= effort.cov), cov, grid_cov, witness, xp.full(ok.shape, plan.axis.by_size)
    )
    share = minimum(
        (plan.masses * sums.overloaded / counts)[..., 0, :].sum(axis=-1) / maximum(failed[..., 0], NOTHING), 1
    )
    spent = plan.spent + evaluations
    verdict = Verdict(diagnostics, xp.moveaxis(covs, 0, -1), panel_errors[0], spent, share, solution.findings)

    is_hopeless = grid_cov > maximum(0.9 * effort.cov, 3 * scatter[0] * solution.gain)
    others_rough = xp.any(covs[1:] > 10 * effort.cov, axis=0) & (chunks < _CHUNKS_FOR_OTHERS[model.has_several_sizes])
    more = ok & ((cov > effort.cov) | others_rough) & ~is_hopeless & (spent + evaluations <= effort.max_evaluations)
    weights = xp.abs(by_node).max(axis=-2, keepdims=True)
    matters = xp.any(weights >= _NEGLIGIBLE * weights.max(axis=-1, keepdims=True), axis=0)
    asked = ok * -(-effort.samples // (shape[-1] * LINES))
    wanted = xp.where(more[..., None, None] & matters, 2 * chunks, asked[..., None, None])
    return xp.broadcast_to(wanted, shape).ravel(), verdict


@steering
def _first_grid(slices: Slices, inner: int) -> tuple[Grid, FailureDirections]:
    pulls = failure_directions(slices.model, slices.occasions)
    return grid_of(slices, pulls.together, inner), pulls


@steering
def _plan(slices: Slices, grid: Grid, pulls: FailureDirections, *rest: Any) -> _Plan:
    positions, widths = (values.reshape(*grid.edges.shape[:-1], -1) for values in on_panels(grid.edges, ORDER))
    frames, evaluations = frames_of(slices, positions, pulls, interpolated(positions, *grid.pilot))
    masses = widths * xp.exp(normal.log_density(positions)) if isinstance(slices.axis, ByScore) else widths
    spent = (grid.evaluations + evaluations.sum(axis=-1)).sum(axis=-1)
    return _Plan(slices.axis, slices.occasions, grid, positions, masses, frames, spent, *rest)


@steering
def _lines_to_jumps(slices: Slices) -> Line:
    which, none = margins_that_jump(slices), xp.zeros(slices.model.others)
    return slices.line(xp.zeros(len(which)), none, none, 1.0, which)


@last_step
def _cells(axis: Axis, times: Array, grid: Grid, jumps: Array | None, size: int) -> tuple[Array, Array]:
    """The edges, which follow the jumps; and the point and the time of each node."""
    edges = grid.edges
    if jumps is not None:
        edges = edges + (grid.motion @ (jumps - frozen(jumps)).reshape(*grid.jumps.x.shape, 1))[..., 0]
    first = axis.coordinate(on_panels(edges, ORDER)[0])
    columns = (
        first.reshape(-1, 1),
        xp.zeros((first.size, size - 1)),
        (times[..., None, None] + 0 * first).reshape(-1, 1),
    )
    return edges, xp.concatenate(columns, axis=-1)


class Estimate(NamedTuple):
    sampled: Sampled
    verdict: Verdict
    nearest: Array  # the likeliest failed point among the nodes, on the first occasion
    plan: _Plan  # with which `estimate_again` draws the same lines


@steering
def _summary(plan: _Plan, sums: _Sums) -> tuple[Array, Array, Array, _Plan]:
    positions, frames, shape = plan.positions[..., 0, :], plan.frames, plan.positions.shape
    best = xp.argmin(positions**2 + frames.beta[0, ..., 0, :] ** 2, axis=-1)[..., None, None]
    every = xp.concatenate([plan.axis.coordinate(positions)[..., None], frames.design_point[..., 0, :, :]], axis=-1)
    nearest = xp.take_along_axis(every, best, axis=-2)[..., 0, :]
    drawn = plan._replace(most_chunks=sums.lines.reshape(shape) // LINES)
    return sums.counts.sum(axis=-1).reshape(shape), frames.side, nearest, drawn


def _loop(cells: Array) -> Loop:
    return Loop(_draw, _judge, term, together=max(1, _LINES_IN_A_DRAW // (LINES * len(cells))))


@steering
def _first_chunks(effort: Effort, is_rough: bool) -> Array:
    return xp.where(effort.samples > 0, 2, _ROUGH_CHUNKS if is_rough else 1 + (effort.cov < _LOOSE))


def needs_finer_grid(diagnostics: Diagnostics, effort: Effort) -> Any:
    return diagnostics.ok & ~diagnostics.accurate & (diagnostics.grid_cov >= 0.5 * effort.cov)


def estimate(
    model: ComponentLimitState,
    axis: Axis,
    occasions: Occasions,
    question: Question,
    effort: Effort,
    *,
    is_tight: bool,
    least_pf: Any = 1.0,
    with_modes: bool = False,
) -> Estimate:
    """Curves for the occasions, sampled until the answer to the question is as accurate as asked.

    `least_pf` is the smallest probability that matters, if that is under Pf. The grid is refined only for a single
    question, and not under `jit` or `vmap`.
    """
    slices, settings = without_derivative((Slices(model, axis, occasions), (question, effort, least_pf, with_modes)))
    inner = 24 if is_tight or (model.is_rough[0] and not axis.by_size) else 5 if axis.by_size else 9
    (grid, pulls), jumps, spent = _first_grid(slices, inner), None, 0
    if is_traced() and not isinstance(axis, Known):
        line = _lines_to_jumps(slices)._replace(time=occasions.times[..., None])
        jumps = followed(model, line, grid.jumps, JUMP_START, continuous=True)
    first = _first_chunks(effort, bool(model.is_rough[1:].any()))
    for _ in range(_MOST_SPLITS):
        plan = _plan(slices, grid, pulls, *settings)
        edges, cells = _cells(axis, occasions.times, grid, jumps, model.size)
        tally, verdict = sample(_loop(cells), model, cells, plan._replace(spent=plan.spent + spent), first)
        spent, errors = verdict.evaluations, concrete(verdict.panel_errors)
        if errors is None or errors.ndim > 1 or not needs_finer_grid(verdict.diagnostics, plan.effort):
            break
        parts = np.where(errors > 0.03 * errors.max(), 3, 1)
        if parts.sum() > _MOST_PANELS or spent > plan.effort.max_evaluations:
            break
        grid = grid.split(parts)
    counts, side, *rest = _summary(plan, tally.sums)
    return Estimate(Sampled(edges, tally.total, counts, side), verdict, *rest)


def estimate_again(
    earlier: Estimate, model: ComponentLimitState, axis: Axis, times: Array, question: Question
) -> Estimate:
    """On the host, for slightly different numbers: the same lines, on a grid that moves only with its jumps.

    So a difference of two answers is the derivative that `grad` gives, with no noise from the steering.
    """
    plan, grid = earlier.plan, earlier.plan.grid
    slices, edges = Slices(model, axis, plan.occasions._replace(times=times)), grid.edges
    if grid.jumps.found.any():
        start, line = xp.where(grid.jumps.found, grid.jumps.x, xp.nan), _lines_to_jumps(slices)
        jumps = roots_on(model, line, start, start - 1, start + 1, tolerance=1e-9)
        edges = edges + (grid.motion @ xp.where(jumps.found, jumps.x - start, 0)[..., None])[..., 0]
    plan = plan._replace(
        axis=axis,
        occasions=slices.occasions,
        grid=grid._replace(edges=edges),
        positions=on_panels(edges, ORDER)[0].reshape(plan.positions.shape),
        question=question,
        effort=plan.effort._replace(cov=xp.inf, samples=xp.asarray(0)),
    )
    cells = plan.positions.reshape(-1, 1)
    tally, verdict = sample(_loop(cells), model, cells, plan, plan.most_chunks.max())
    return earlier._replace(sampled=earlier.sampled._replace(edges=edges, totals=tally.total), verdict=verdict)


def is_tight(effort: Effort) -> bool:
    """Whether to start with a fine grid. Compiled code cannot refine it, and so must be told beforehand."""
    return (cov := concrete(effort.cov)) is not None and bool(cov < _TIGHT)
