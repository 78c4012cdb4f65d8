"""Fragility curves, P(failure by a time | flaw), by line sampling at the Gauss nodes of a flaw-size grid.

Every answer about a component is a cheap, smooth function of such curves. Its error has two parts, both found from its
slopes with respect to the nodes. One is the scatter between replicates, which more lines lower. The other is that of
the grid, whose worst intervals a plain call splits.
"""

from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxrel.assessment.fragility.axes import Axis, ByScore, Known, Occasions, Slices
from jaxrel.assessment.fragility.curve import NOTHING, ORDER, Curve, Flaws, Outcome
from jaxrel.assessment.fragility.diagnostics import Diagnostics
from jaxrel.assessment.fragility.directions import FailureDirections, failure_directions, important_directions
from jaxrel.assessment.fragility.grid import JUMP_START, Grid, grid_errors, grid_of, interpolated, margins_that_jump
from jaxrel.assessment.fragility.sampling import (
    CHUNKS_FOR_SIDE_FIGURES,
    REPLICATES,
    ROUGH_CHUNKS,
    SIDE_FIGURES,
    Nodes,
    Sums,
    relative_slopes,
    sampling_loop,
    undefined_part,
)
from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.assessment.model.lines import LINES, Line, followed, roots_on
from jaxrel.core.arrays import Array, xp
from jaxrel.core.compiling import concrete, is_traced
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.quadrature import on_panels
from jaxrel.probability import normal
from jaxrel.reliability.drive import last_step, steering, without_derivative
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.stopping import Tally, sample

_LOOSE, _TIGHT = 0.004, 5e-4  # accuracies for which one chunk may be enough, and the coarsest grid seldom is
_NEGLIGIBLE = 1e-5  # of the largest slope: such a node gets no more lines
# The inner intervals of the first grid. Near one target β, few will do; a tight accuracy or a rough flaw needs many.
_INTERVALS, _INTERVALS_BY_SIZE, _FINE_INTERVALS = 9, 5, 24
_MOST_SPLITS, _MOST_INTERVALS = 12, 400
_WORTH_SPLITTING = 0.03  # of the largest error of an interval


class Solution(NamedTuple):
    """What an analysis has made of some curves."""

    flaws: Flaws  # over which the answer averages
    gain: Any = 1.0  # turns the relative error of the first probability into that of the answer
    findings: Any = None  # anything else that the analysis wants back


class QuantityOfInterest(Protocol):
    """What an analysis computes from the curves along their last axis. Any axes before that are separate quantities."""

    def solve(self, curves: Curve) -> Solution: ...

    def probabilities(self, outcome: Outcome, findings: Any) -> tuple[Array, Array]:
        """Those whose errors are wanted, along a new first axis; and what each error is measured against."""


class _Plan(NamedTuple):
    nodes: Nodes
    grid: Grid
    masses: Array  # of each node in the population
    spent: Array  # evaluations, for each quantity
    quantity: Any
    effort: Effort
    least_pf: Any


class Sampled(NamedTuple):
    """Curves as they were sampled. The edges and the totals have derivatives."""

    edges: Array
    totals: Array
    counts: Array
    sides: Array  # 1 where the total is of failing, and −1 where it is of surviving

    def curves(self) -> Curve:
        smaller = clip(self.totals.reshape(self.sides.shape) / self.counts, 1e-300, 1 - 1e-15)
        return Curve(self.edges, (-self.sides * normal.score(smaller)).reshape(*self.edges.shape[:-1], -1, ORDER))


class Verdict(NamedTuple):
    """What the stopping rule found. Each field but the last has the axes of the quantities."""

    diagnostics: Diagnostics
    covs: Array  # of each of the quantity's probabilities, along a last axis
    interval_errors: Array
    evaluations: Array
    overload_share: Array  # of the failures on the first occasion
    findings: Any


def _slopes(quantity: QuantityOfInterest, curves: Curve, solution: Solution) -> Array:
    """The relative slope of each of the quantity's probabilities, with respect to the β of each node."""
    outcome = curves.outcome(solution.flaws)
    changes, step = relative_slopes(lambda moved: quantity.probabilities(moved, solution.findings), outcome)
    return changes[..., None, None] * (curves.slopes(solution.flaws) / step[..., None, None])


def _sampling_error(sums: Sums, total: Array, betas: Array, side: Array, slopes: Array) -> Array:
    """The c.o.v. of each probability from the scatter of the replicates, by the delta method."""
    counts = sums.counts.sum(axis=-1)
    residuals = (sums.by_replicate - (total / counts)[..., None] * sums.counts) / counts[..., None]
    in_beta = (side * xp.exp(-normal.log_density(betas)))[..., None] * residuals
    # A node has the same lines on every occasion, so its errors are summed over those before they are squared.
    effects = (slopes[..., None] * in_beta).sum(axis=-3)
    return xp.sqrt(xp.sum(effects**2, axis=(-2, -1)) * REPLICATES / (REPLICATES - 1))


def _judge(tally: Tally, chunks: Array, model: ComponentLimitState, plan: _Plan) -> tuple[Array, Verdict]:
    """The stopping rule: the chunks that each node should have, and the verdict on those drawn so far."""
    axis, shape, side = plan.nodes.axis, plan.nodes.positions.shape, plan.nodes.directions.side
    effort, sums = plan.effort, tally.sums.shaped(shape)
    counts, total = sums.counts.sum(axis=-1), tally.total.reshape(shape)
    curves = Sampled(plan.grid.edges, total, counts, side).curves()
    solution, betas = plan.quantity.solve(curves), curves.betas.reshape(shape)
    slopes = _slopes(plan.quantity, curves, solution)
    by_node = slopes.reshape(-1, *shape)

    of_sampling = _sampling_error(sums, total, betas, side, by_node)
    is_rough = bool(model.is_rough[0]) and not axis.by_size
    interval_errors = grid_errors(curves, slopes, is_rough, plan.grid.jumps.x) * (not isinstance(axis, Known))
    # The errors of a smooth curve's intervals may all have one sign. Those of a rough one are as good as independent.
    of_grid = xp.sqrt((interval_errors**2).sum(axis=-1)) if is_rough else interval_errors.sum(axis=-1)
    covs = xp.hypot(of_sampling, of_grid) + 1e-9
    cov, grid_cov = covs[0] * solution.gain, of_grid[0] * solution.gain

    failed = (plan.masses * normal.cdf(-betas)).sum(axis=-1)
    lost = plan.masses * sums.undefined / counts
    is_lost, witness = undefined_part(lost, minimum(failed, plan.least_pf), tally.witness)
    ok = model.valid & ~is_lost & ~xp.isnan(covs[0])
    diagnostics = Diagnostics(ok, ok & (cov <= effort.cov), cov, grid_cov, witness, xp.full(ok.shape, axis.by_size))
    overloaded = (plan.masses * sums.overloaded / counts)[..., 0, :].sum(axis=-1)
    share = minimum(overloaded / maximum(failed[..., 0], NOTHING), 1)
    evaluations = sums.evaluations.sum(axis=(-2, -1))
    spent = plan.spent + evaluations
    verdict = Verdict(diagnostics, xp.moveaxis(covs, 0, -1), interval_errors[0], spent, share, solution.findings)

    is_grid_at_fault = grid_cov > maximum(0.9 * effort.cov, 3 * of_sampling[0] * solution.gain)
    may_go_on = chunks < CHUNKS_FOR_SIDE_FIGURES[model.has_several_sizes]
    is_inaccurate = (cov > effort.cov) | (xp.any(covs[1:] > SIDE_FIGURES * effort.cov, axis=0) & may_go_on)
    more = ok & is_inaccurate & ~is_grid_at_fault & (spent + evaluations <= effort.max_evaluations)
    weights = xp.abs(by_node).max(axis=-2, keepdims=True)
    matters = xp.any(weights >= _NEGLIGIBLE * weights.max(axis=-1, keepdims=True), axis=0)
    asked = ok * -(-effort.samples // (shape[-1] * LINES))
    wanted = xp.where(more[..., None, None] & matters, 2 * chunks, asked[..., None, None])
    return xp.broadcast_to(wanted, shape).ravel(), verdict


@steering
def _first_grid(slices: Slices, inner: int) -> tuple[Grid, FailureDirections]:
    ways = failure_directions(slices.model, slices.occasions)
    return grid_of(slices, ways.together, inner), ways


@steering
def _plan(
    slices: Slices, grid: Grid, ways: FailureDirections, quantity: Any, effort: Effort, least_pf: Any, with_modes: bool
) -> _Plan:
    positions, widths = (values.reshape(*grid.edges.shape[:-1], -1) for values in on_panels(grid.edges, ORDER))
    directions, evaluations = important_directions(slices, positions, ways, interpolated(positions, *grid.pilot))
    masses = widths * xp.exp(normal.log_density(positions)) if isinstance(slices.axis, ByScore) else widths
    spent = (grid.evaluations + evaluations.sum(axis=-1)).sum(axis=-1)
    nodes = Nodes(slices.axis, slices.occasions, positions, directions, effort.key, with_modes)
    return _Plan(nodes, grid, masses, spent, quantity, effort, least_pf)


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
    flaws = axis.coordinate(on_panels(edges, ORDER)[0])
    times = times[..., None, None] + 0 * flaws
    return edges, xp.concatenate([flaws.reshape(-1, 1), xp.zeros((flaws.size, size - 1)), times.reshape(-1, 1)], -1)


class Estimate(NamedTuple):
    """What `estimate` found."""

    sampled: Sampled
    verdict: Verdict
    nearest: Array  # the likeliest failed point among the nodes, on the first occasion
    plan: _Plan  # with which `estimate_again` draws the same lines


@steering
def _summary(plan: _Plan, sums: Sums) -> tuple[Array, Array, Array, _Plan]:
    """The counts and the sides of a `Sampled`, and the last two fields of an `Estimate`."""
    nodes: Any = plan.nodes
    positions, directions, shape = nodes.positions[..., 0, :], nodes.directions, nodes.positions.shape
    best = xp.argmin(positions**2 + directions.beta[0, ..., 0, :] ** 2, axis=-1)[..., None, None]
    every = xp.concatenate([nodes.axis.coordinate(positions)[..., None], directions.design_point[..., 0, :, :]], -1)
    nearest = xp.take_along_axis(every, best, axis=-2)[..., 0, :]
    drawn = plan._replace(nodes=nodes._replace(most_chunks=sums.lines.reshape(shape) // LINES))
    return sums.counts.sum(axis=-1).reshape(shape), directions.side, nearest, drawn


@steering
def _first_chunks(effort: Effort, is_rough: bool) -> Array:
    return xp.where(effort.samples > 0, 2, ROUGH_CHUNKS if is_rough else 1 + (effort.cov < _LOOSE))


def needs_finer_grid(diagnostics: Diagnostics, effort: Effort) -> Any:
    return diagnostics.ok & ~diagnostics.accurate & (diagnostics.grid_cov >= 0.5 * effort.cov)


def estimate(
    model: ComponentLimitState,
    axis: Axis,
    occasions: Occasions,
    quantity: QuantityOfInterest,
    effort: Effort,
    *,
    is_tight: bool,
    least_pf: Any = 1.0,
    with_modes: bool = False,
) -> Estimate:
    """Curves for the occasions, sampled until the quantity is as accurate as asked.

    `least_pf` is the smallest probability that matters, if that is under Pf. The grid is refined only for a single
    quantity, and not under `jit` or `vmap`.
    """
    model = model.with_rows_sorted(occasions.times)
    slices, settings = without_derivative((Slices(model, axis, occasions), (quantity, effort, least_pf, with_modes)))
    is_fine = is_tight or (model.is_rough[0] and not axis.by_size)
    inner = _FINE_INTERVALS if is_fine else _INTERVALS_BY_SIZE if axis.by_size else _INTERVALS
    (grid, ways), jumps, spent = _first_grid(slices, inner), None, 0
    if is_traced() and not isinstance(axis, Known):
        line = _lines_to_jumps(slices)._replace(time=occasions.times[..., None])
        jumps = followed(model, line, grid.jumps, JUMP_START, continuous=True)
    first = _first_chunks(effort, bool(slices.is_rough.any()))
    for _ in range(_MOST_SPLITS):
        plan = _plan(slices, grid, ways, *settings)
        edges, cells = _cells(axis, occasions.times, grid, jumps, model.size)
        loop = sampling_loop(_judge, cells)
        tally, verdict = sample(loop, model, cells, plan._replace(spent=plan.spent + spent), first)
        spent, errors = verdict.evaluations, concrete(verdict.interval_errors)
        if errors is None or errors.ndim > 1 or not needs_finer_grid(verdict.diagnostics, plan.effort):
            break
        parts = np.where(errors > _WORTH_SPLITTING * errors.max(), 3, 1)
        if parts.sum() > _MOST_INTERVALS or spent > plan.effort.max_evaluations:
            break
        grid = grid.split(parts)
    counts, side, *rest = _summary(plan, tally.sums)
    return Estimate(Sampled(edges, tally.total, counts, side), verdict, *rest)


def estimate_again(
    earlier: Estimate, model: ComponentLimitState, axis: Axis, times: Array, quantity: QuantityOfInterest
) -> Estimate:
    """On the host, for slightly different numbers: the same lines, on a grid that moves only with its jumps.

    So a difference of two answers is the derivative that `grad` gives, with no noise from the steering.
    """
    plan, grid, model = earlier.plan, earlier.plan.grid, model.with_rows_sorted(times)
    slices, edges = Slices(model, axis, plan.nodes.occasions._replace(times=times)), grid.edges
    if grid.jumps.found.any():
        start, line = xp.where(grid.jumps.found, grid.jumps.x, xp.nan), _lines_to_jumps(slices)
        jumps = roots_on(model, line, start, start - 1, start + 1, tolerance=1e-9)
        edges = edges + (grid.motion @ xp.where(jumps.found, jumps.x - start, 0)[..., None])[..., 0]
    positions = on_panels(edges, ORDER)[0].reshape(plan.nodes.positions.shape)
    plan = plan._replace(
        nodes=plan.nodes._replace(axis=axis, occasions=slices.occasions, positions=positions),
        grid=grid._replace(edges=edges),
        quantity=quantity,
        effort=plan.effort._replace(cov=xp.inf, samples=xp.asarray(0)),
    )
    cells = positions.reshape(-1, 1)
    tally, verdict = sample(sampling_loop(_judge, cells), model, cells, plan, plan.nodes.most_chunks.max())
    return earlier._replace(sampled=earlier.sampled._replace(edges=edges, totals=tally.total), verdict=verdict)


def is_tight(effort: Effort) -> bool:
    """Whether to start with a fine grid. Compiled code cannot refine it, and so must be told beforehand."""
    return (cov := concrete(effort.cov)) is not None and bool(cov < _TIGHT)
