"""The failure probability given each of many values of some variables, by line sampling in all the others.

It serves two purposes. With the rows of `Samples` as those values, the mean of the results is Pf: every row is visited,
so none can be missed, and no line has to cross from one row to the next. With a sample of the epistemic variables, the
results are the distribution of Pf over them.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import ndtri

from jaxrel.assessment.fragility.axes import Given, Occasions, Slices
from jaxrel.assessment.fragility.curve import NOTHING, Outcome
from jaxrel.assessment.fragility.diagnostics import Diagnostics
from jaxrel.assessment.fragility.directions import CERTAIN, directions_at, important_directions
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
from jaxrel.assessment.model.lines import LINES, failure_on
from jaxrel.core.arrays import Array, xp
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.probability import normal
from jaxrel.reliability.drive import last_step, steering, without_derivative
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.search import unit_and_length
from jaxrel.reliability.stopping import Tally, sample

_COPIES = 32  # further nodes for the rows that matter most
_FIRST_GUESS = 3.0  # of a node's β
_MINOR = 0.2  # nodes with under this part of an equal share of the variance hold under this part of it together
_STUDENT = 1.7  # Student's 97.5 % point is about 1 + this / (degrees of freedom) times the normal one
# The error of each β of a band: a tenth of the scatter between them widens the band by 0.5 %.
_OF_THE_SCATTER, _BETA_ERRORS = 0.1, (0.001, 0.01)
_MOST_CHUNKS_IN_A_BAND = 64


@steering
def _nodes(model: ComponentLimitState, axis: Given, times: Array, key: Array, with_modes: bool) -> tuple[Nodes, Array]:
    """With the important directions of each node; and the evaluations that they took, summed over the occasions."""
    occasions, positions = Occasions(times), xp.zeros((*times.shape, len(axis.points)))
    slices = Slices(model, axis, occasions)
    ways = directions_at(Slices(model, axis._replace(points=xp.zeros((1, model.size))), occasions))
    toward = unit_and_length(ways.together * slices.is_continuous)[0]
    line = slices.line(positions, 0 * toward, toward)
    pilot, _ = failure_on(model, line, positions + _FIRST_GUESS, CERTAIN, tolerance=1e-2)
    directions, evaluations = important_directions(slices, positions, ways, pilot.x)
    spent = (pilot.evaluations + evaluations).sum(axis=(-2, -1))
    return Nodes(axis, occasions, positions, directions, key, with_modes), spent


@last_step
def _cells(times: Array, count: int, size: int) -> Array:
    """Only their times move."""
    column = (times[..., None] + xp.zeros(count)).reshape(-1, 1)
    return xp.concatenate([xp.zeros((len(column), size)), column], axis=-1)


def _free_coordinates(model: ComponentLimitState, is_held: np.ndarray) -> tuple[int, ...]:
    """Where no continuous variable is left, lines run along the idle coordinate of a flaw that is not random."""
    is_free = model.is_variable & ~is_held
    is_free[0] |= not np.any(is_free & ~model.is_row)
    return tuple(np.flatnonzero(is_free).tolist())


def _first_chunks(model: ComponentLimitState, axis: Given) -> int:
    return ROUGH_CHUNKS if model.is_rough[list(axis.free)].any() else 2


@steering
def _with_copies(nodes: Nodes) -> tuple[Nodes, Array]:
    """With further nodes for the rows that FORM expects to hold most of the variance; and the weight of each node.

    If one row held most of Pf, its four replicates alone would tell the error, and would often agree by chance.
    """
    axis, betas = nodes.axis, nodes.directions.beta[0, ..., 0, :]
    assert isinstance(axis, Given)
    count, logs = betas.shape[-1], 2 * normal.log_cdf(-xp.abs(xp.nan_to_num(betas)))
    below = xp.cumsum(_shares(xp.exp(logs - logs.max(axis=-1, keepdims=True))), axis=-1)
    copied = xp.sum(below[..., None, :-1] < (np.arange(_COPIES)[:, None] + 0.5) / _COPIES, axis=-1)
    rows = xp.concatenate([np.arange(count) + 0 * copied[..., :1], copied], axis=-1)[..., None, :]
    masses = 1 / (count * (1 + xp.sum(rows[..., None] == copied[..., None, None, :], axis=-1)))

    def of_rows(leaf: Array) -> Array:
        index = rows.reshape(1, *rows.shape, *[1] * (leaf.ndim - rows.ndim - 1))
        return xp.take_along_axis(leaf, index, axis=rows.ndim)

    positions = xp.zeros((*nodes.positions.shape[:-1], count + _COPIES))
    axis, directions = axis._replace(points=xp.asarray(axis.points)[rows]), jax.tree.map(of_rows, nodes.directions)
    return nodes._replace(axis=axis, positions=positions, directions=directions), masses


class _ForMean(NamedTuple):
    nodes: Nodes
    masses: Array
    spent: Array
    quantity: Any
    effort: Effort


def _control(sums: Sums, nodes: Nodes) -> Array:
    """The coefficient of the weights as a control variate: FORM's probability, unless the lines show it far too high.

    Dividing by the sum of the weights would lower the noise as much, but its small bias would not average out.
    """
    sampled = sums.by_replicate.sum(axis=-1) / sums.counts.sum(axis=-1)
    return minimum(normal.cdf(-xp.abs(nodes.directions.beta[0])), 3 * sampled)


def _outcomes(totals: Array, sums: Sums, nodes: Nodes) -> Outcome:
    """Of each node."""
    smaller = (totals - _control(sums, nodes) * (sums.counts.sum(axis=-1) - sums.lines)) / sums.lines
    fails = nodes.directions.side > 0
    return Outcome(xp.where(fails, smaller, 1 - smaller), xp.where(fails, 1 - smaller, smaller))


class MeanVerdict(NamedTuple):
    """What the stopping rule found, for each time."""

    diagnostics: Diagnostics
    covs: Array  # of each of the quantity's probabilities, along a last axis
    evaluations: Array
    overload_share: Array


def _shares(values: Array) -> Array:
    return values / maximum(values.sum(axis=-1, keepdims=True), 1e-300)


def _judge_mean(tally: Tally, chunks: Array, model: ComponentLimitState, plan: _ForMean) -> tuple[Array, MeanVerdict]:
    """The stopping rule for the mean over the nodes. More lines go to those that hold most of its variance."""
    nodes, effort, shape = plan.nodes, plan.effort, plan.nodes.positions.shape
    sums, count, masses = tally.sums.shaped(shape), shape[-1], plan.masses
    each = _outcomes(tally.total.reshape(shape), sums, nodes)
    mean = Outcome(*((masses * part).sum(axis=-1) for part in each))
    changes, step = relative_slopes(plan.quantity.probabilities, mean)

    by_replicate = (sums.by_replicate - _control(sums, nodes)[..., None] * sums.counts) / sums.lines[..., None]
    residuals = (masses * nodes.directions.side)[..., None] * (by_replicate - by_replicate.mean(axis=-1, keepdims=True))
    # A node has the same lines on every occasion, so its errors are summed over those before they are squared.
    effects = (changes[..., None, None] * (residuals / step[..., None, None])).sum(axis=-3)
    variances = (effects**2).sum(axis=-1) * REPLICATES / (REPLICATES - 1)
    # A node's own few replicates may agree by chance, so its variance is also foretold from its size and its lines.
    sizes = _shares(xp.abs(masses * minimum(*each))[..., 0, :])
    foretold = _shares(sizes**2 / sums.lines[..., 0, :])
    # Welch and Satterthwaite's degrees of freedom, by whichever of the two is the more uneven.
    unevenness = maximum((foretold**2).sum(axis=-1), (_shares(variances) ** 2).sum(axis=-1))
    freedom = (REPLICATES - 1) / maximum(unevenness, 1 / count)
    covs = xp.sqrt(variances.sum(axis=-1)) * (1 + _STUDENT / freedom) + 1e-9

    is_lost, witness = undefined_part(masses * sums.undefined / sums.lines, mean.pf, tally.witness)
    ok = model.valid & ~is_lost & ~xp.isnan(covs[0])
    diagnostics = Diagnostics(ok, ok & (covs[0] <= effort.cov), covs[0], 0 * covs[0], witness, xp.zeros(ok.shape, bool))
    overloaded = (masses * sums.overloaded / sums.lines)[..., 0, :].sum(axis=-1) / maximum(mean.pf[..., 0], NOTHING)
    evaluations = sums.evaluations.sum(axis=(-2, -1))
    verdict = MeanVerdict(diagnostics, xp.moveaxis(covs, 0, -1), plan.spent + evaluations, minimum(overloaded, 1))

    may_go_on = sums.lines.mean(axis=(-2, -1)) < LINES * CHUNKS_FOR_SIDE_FIGURES[model.has_several_sizes]
    is_inaccurate = (covs[0] > effort.cov) | (xp.any(covs[1:] > SIDE_FIGURES * effort.cov, axis=0) & may_go_on)
    matters = maximum(_shares(variances).max(axis=0), foretold) >= _MINOR / count
    next_round = chunks * LINES * (matters * (sums.evaluations / sums.lines).sum(axis=-2)).sum(axis=-1)
    more = ok & is_inaccurate & (verdict.evaluations + next_round <= effort.max_evaluations)
    asked = ok * -(-effort.samples // (count * LINES))
    wanted = xp.where(more[..., None] & matters, 2 * chunks, asked[..., None])
    return xp.broadcast_to(wanted[..., None, :], shape).ravel(), verdict


@last_step
def _mean(totals: Array, sums: Sums, nodes: Nodes, masses: Array) -> Outcome:
    shape = nodes.positions.shape
    each = _outcomes(totals.reshape(shape), sums.shaped(shape), nodes)
    return Outcome(*(clip((masses * part).sum(axis=-1), 0, 1) for part in each))


@steering
def _toward_failure(model: ComponentLimitState, totals: Array, sums: Sums, nodes: Nodes) -> tuple[Array, Array]:
    """On the first occasion: the design point of the likeliest node to fail; and a vector α of all the coordinates.

    The rows have no design point. Their α is that of a linear limit state whose failures would lie as far toward the
    harmful rows: E[z; failure] = α φ(β), where z is the normal score of a row's rank.
    """
    shape, axis = nodes.positions.shape, nodes.axis
    assert isinstance(axis, Given)
    each = _outcomes(totals.reshape(shape), sums.shaped(shape), nodes)
    count = shape[-1] - _COPIES
    pf, survival = (maximum(part[..., 0, :count], 0) for part in each)
    embed = np.eye(model.size)[list(axis.free)]
    design_points = (axis.points + nodes.directions.design_point @ embed)[..., 0, :count, :]
    nearest = xp.take_along_axis(design_points, xp.argmax(pf, axis=-1)[..., None, None], axis=-2)[..., 0, :]

    smaller = xp.sort(xp.where(pf.mean(axis=-1, keepdims=True) < 0.5, pf, survival), axis=-1)
    densities = np.exp(-(ndtri(np.linspace(0, 1, count + 1)) ** 2) / 2) / np.sqrt(2 * np.pi)
    density = xp.exp(normal.log_density(normal.score(clip(smaller.mean(axis=-1), 1e-300, 0.5))))
    is_held = model.is_row & ~embed.any(axis=0)
    of_rows = clip(smaller @ -np.diff(densities) / density, 0, 1)[..., None] * is_held.any()
    directions = nodes.directions.direction[0, ..., 0, :count, :] @ embed * model.is_variable
    of_others = unit_and_length((_shares(minimum(pf, survival))[..., None] * directions).sum(axis=-2))[0]
    return nearest, of_rows * is_held + xp.sqrt(1 - of_rows**2) * of_others


class Mean(NamedTuple):
    """What `mean_over_rows` found."""

    outcome: Outcome  # on each occasion, with derivatives
    verdict: MeanVerdict
    nearest: Array  # the design point of the row that is likeliest to fail
    alpha: Array


def rows_of(model: ComponentLimitState) -> Given:
    """A node for each row of the model's longest table of draws, if it has one."""
    is_held, scores = np.zeros(model.size, bool), np.zeros(1)
    if variables := model.transform.row_variables:
        longest = max(variables, key=lambda variable: model.transform.marginal(variable).count)
        is_held = model.places == model.transform.layout.offsets[longest]
        scores = model.transform.marginal(longest).scores
    return Given(scores[:, None] * is_held, _free_coordinates(model, is_held))


def mean_over_rows(model: ComponentLimitState, times: Array, quantity: Any, effort: Effort) -> Mean:
    """Pf at the `times`, whose last axis holds the occasions of one quantity, as the mean over the rows."""
    axis = rows_of(model)
    nodes, spent = _nodes(model, axis, times, effort.key, model.overloads)
    nodes, masses = _with_copies(nodes)
    cells = _cells(times, nodes.positions.shape[-1], model.size)
    plan = without_derivative(_ForMean(nodes, masses, spent, quantity, effort))
    tally, verdict = sample(sampling_loop(_judge_mean, cells), model, cells, plan, _first_chunks(model, axis))
    outcome = _mean(tally.total, tally.sums, nodes, masses)
    return Mean(outcome, verdict, *_toward_failure(model, tally.total, tally.sums, nodes))


class Conditional(NamedTuple):
    """The reliability index given each of some points, along a last axis."""

    beta: Array
    error: Array  # its standard error
    ok: Array  # whether the model was defined wherever that matters
    evaluations: Array


class _ForEach(NamedTuple):
    nodes: Nodes
    spent: Array
    budget: Array


def _judge_each(tally: Tally, chunks: Array, model: ComponentLimitState, plan: _ForEach) -> tuple[Array, Conditional]:
    """The stopping rule for a band: the noise of each β must be small beside the scatter between them."""
    shape = plan.nodes.positions.shape
    sums = tally.sums.shaped(shape)
    counts = sums.counts.sum(axis=-1)
    smaller = clip(tally.total.reshape(shape) / counts, 1e-300, 1 - 1e-15)
    beta = -plan.nodes.directions.side * normal.score(smaller)
    residuals = (sums.by_replicate - smaller[..., None] * sums.counts) / (counts * smaller)[..., None]
    cov = xp.sqrt((residuals**2).sum(axis=-1) * REPLICATES / (REPLICATES - 1))
    error = cov * xp.exp(xp.log(smaller) - normal.log_density(beta))
    is_lost, _ = undefined_part(sums.undefined / counts, normal.cdf(-beta).sum(axis=-1), tally.witness)
    evaluations = sums.evaluations.sum()
    found = Conditional(beta[0], error[0], model.valid & ~is_lost & ~xp.isnan(beta).any(), plan.spent + evaluations)

    # All nodes go on together: to stop each on its own four replicates would keep the lucky ones.
    is_relevant = xp.abs(beta) < xp.abs(beta).min() - CERTAIN
    noise = xp.sqrt(xp.where(is_relevant, error**2, 0).sum() / is_relevant.sum())
    is_noisy = noise > clip(_OF_THE_SCATTER * xp.std(beta), *_BETA_ERRORS)
    is_affordable = (chunks < _MOST_CHUNKS_IN_A_BAND) & (found.evaluations + evaluations <= plan.budget)
    return xp.where(found.ok & is_noisy & is_affordable & is_relevant, 2 * chunks, 0).ravel(), found


@steering
def betas_given(
    model: ComponentLimitState, scores: Array, held: tuple[int, ...], effort: Effort, time: Array
) -> Conditional:
    """β by one `time`, given each row of `scores` for the coordinates `held` of the variables. It has no derivative."""
    selection = model.places == np.array(held)[:, None]
    axis = Given(scores @ selection, _free_coordinates(model, selection.any(axis=0)))
    nodes, spent = _nodes(model, axis, time[None], effort.key, False)
    cells, plan = xp.zeros((len(scores), 1)), _ForEach(nodes, spent, effort.max_evaluations)
    return sample(sampling_loop(_judge_each, cells), model, cells, plan, _first_chunks(model, axis))[1]
