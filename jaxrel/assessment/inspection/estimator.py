"""The probability of failing in each of some windows of time, jointly with the findings, by adaptive line sampling.

Each window is split into parts that have one likeliest way to fail (`windows.py`). Each part is a *cell*, which is
sampled on its own in three steps:

1. `directions` finds the direction of its lines in normal space, from the slopes of the margins at the median.
2. `plan_of` fits a density for the places of the lines (`proposal.py`), and shares the accuracy among the cells.
3. `sampled` draws scrambled Sobol lines in independent replicates, and integrates along each (`lines.py`), until the
   scatter between the replicates shows that accuracy.

`probabilities` then adds up the parts of each window.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxrel.assessment.inspection.inspection import IMPOSSIBLE
from jaxrel.assessment.inspection.lines import Found, Integral, Integrand, Lines, integrate, piece_of, term
from jaxrel.assessment.inspection.proposal import Fitted, Proposal, Trial, normalised
from jaxrel.assessment.inspection.renewal import EVEN_DRAWS, Flow
from jaxrel.assessment.inspection.repairs import RepairHistory
from jaxrel.assessment.inspection.windows import ANY, LASTING, SURVEY, Window, part_count
from jaxrel.core.arrays import Array, choose, is_on_host, placeholder, while_loop, xp
from jaxrel.core.compiling import is_traced
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.probability import normal, points
from jaxrel.reliability.drive import is_plain, steering
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.lines import onto_plane, reflect
from jaxrel.reliability.search import dot, unit_and_length
from jaxrel.reliability.stopping import Loop, Span, Tally, sample

T = TypeVar("T")
REPLICATES = 16  # with eight, a rule that stops on their scatter understates the error
_LINES = {True: 4, False: 16}  # of each replicate in a chunk: few on the host, where cells share a call of the kernel
_FEWEST_LINES, _ROUGH = 256, 0.02  # that are trusted to show their own error, unless a c.o.v. above this will do
_MOST_ROUNDS = 40  # of fitting a proposal
_NEGLIGIBLE = 1e-5  # a part with less than this share of its window is not sampled
_RAREST = 1e-9  # the least share of leaks or of ruptures that is told from none
_STEPS = np.array([0.25, 4.0])  # of the differences that give a direction: for the margins, and across any flat flaw
_LINES_IN_A_BATCH = 2**12  # on the host; more would leave the processor's cache


def _by_cells(function: Callable[[Any], T], wanted: Array, cells: Any, lines: int) -> T:
    """`function` of batches of the cells that are wanted, each of so many lines. The others get zeros."""
    if len(wanted) == 1:
        return function(cells)
    if is_on_host():
        index, size = np.flatnonzero(wanted), max(1, _LINES_IN_A_BATCH // lines)
        parts = [function(jax.tree.map(itemgetter(at), cells)) for at in np.split(index, range(size, len(index), size))]

        def placed(*leaves: Any) -> Any:
            rows = np.zeros((len(wanted), *leaves[0].shape[1:]), leaves[0].dtype)
            rows[index] = np.concatenate(leaves)
            return rows

        return jax.tree.map(placed, *parts)

    @jax.jit  # so that it is traced once, although its shapes are needed first
    def of_cell(cell: Any) -> T:
        return jax.tree.map(lambda leaf: leaf[0], function(jax.tree.map(lambda leaf: leaf[None], cell)))

    blank = placeholder(of_cell, jax.tree.map(lambda leaf: leaf[0], cells))
    return jax.lax.map(lambda row: jax.lax.cond(row[0], of_cell, lambda _: blank, row[1]), (wanted, cells))


class _Cells(NamedTuple):
    window: Window
    stream: Array
    direction: Array
    fork: Array  # across the lines, where growth and weakness part


def _spread(window: Window, count: int) -> Window:
    """With a second axis, of lines."""
    return jax.tree.map(lambda leaf: xp.broadcast_to(leaf[:, None], (len(leaf), count, *leaf.shape[1:])), window)


def directions(history: RepairHistory, window: Window) -> tuple[Array, Array]:
    """For each cell: the direction in which the median crack gets worse in every way, and its flaw grows; and the fork.

    The fork is the direction across the lines in which failure by growth and failure by low strength part ways.
    """
    size = history.size
    # No line may run along the coordinate that chooses a row of `Samples`, so no step is taken along it.
    transform = history.model.component.transform
    axes = np.eye(size) * ~np.isin(np.arange(size), [transform.layout.offsets[v] for v in transform.row_variables])
    u = xp.asarray(np.concatenate([sign * step * axes for step in _STEPS for sign in (-1, 1)]))
    window = _spread(window, len(u))
    made, visit, _ = piece_of(window, xp.full((*window.kind.shape, 2), 3.0) * np.array([1, 0]))
    u = u + xp.zeros((*made.shape, 1))
    line = Integrand.of(history, Lines(window, made, visit, u, u, u)).to_ends
    found = history.model.evaluate(line.origin, window.end, history.model.completed(line.given, 0 * made))

    def downhill(values: Array, step: int = 0) -> Array:
        below, above = xp.moveaxis(values.reshape(-1, len(_STEPS), 2, size)[:, step], 1, 0)
        return unit_and_length(below - above)[0]

    margins, of_flaw = found.margins, downhill(-found.flaw, 1)
    weak = 0.3 * downhill(margins.start) + (0 if margins.strength is None else downhill(margins.strength))
    worse = downhill(margins.pace) + weak + downhill(margins.arrest)
    direction, length = unit_and_length(worse + maximum(0.7 - dot(worse, of_flaw), 0)[:, None] * of_flaw)
    direction = choose(length > 0, direction, axes[axes.any(axis=1)][:1])
    fork = unit_and_length(reflect(unit_and_length(weak)[0] - downhill(margins.pace), direction)[:, 1:])[0]
    return direction, xp.concatenate([fork, xp.zeros((len(fork), 2 * history.model.is_scheduled))], axis=-1)


def _dimensions(history: RepairHistory, cells: _Cells) -> int:
    """A line's scores choose its part of the mixture, its place, the shift of its nodes, and its tree of repairs."""
    return 2 + cells.fork.shape[-1] + EVEN_DRAWS * (len(history.fresh) + 1) * history.model.is_scheduled


def _try_lines(
    history: RepairHistory, cells: _Cells, proposal: Proposal, scores: Array
) -> tuple[Lines, Trial, Integral]:
    """Place a line for each row of normal `scores`, and integrate along it."""
    count, size = scores.shape[1], cells.fork.shape[-1]
    (z, log_weight, control), window = proposal.draw(scores[..., : size + 1]), _spread(cells.window, count)
    made, visit, choices = piece_of(window, z[..., -2:] if history.model.is_scheduled else xp.zeros(2))
    origin = onto_plane(z[..., : history.size - 1], cells.direction[:, None])
    draws = scores[..., size + 2 :].reshape(*made.shape, EVEN_DRAWS, (scores.shape[-1] - size - 2) // EVEN_DRAWS)
    lines = Lines(window, made, visit, origin, xp.broadcast_to(cells.direction[:, None], origin.shape), draws)
    found = integrate(Integrand.of(history, lines), *proposal.guess(z), normal.cdf(scores[..., size + 1]))
    nodes, is_live = found.found, (choices > 0) & (found.log > IMPOSSIBLE / 2)
    centre = xp.where(
        is_live, xp.sum(xp.where(found.shares > 0, found.shares * nodes.nodes, 0), axis=0), proposal.guess(z)[0]
    )
    width = xp.where(is_live, xp.exp(xp.sum(found.shares * nodes.log_widths, axis=0)), proposal.width[:, None])
    log_weight, log = log_weight + xp.log(maximum(choices, 1)), xp.where(is_live, found.log, IMPOSSIBLE)
    return lines, Trial(z, log_weight, log, centre, width, found.evaluations, control), found


def _sources(history: RepairHistory, window: Window) -> Array:
    """For each cell, the one whose proposal it sets out from; or −1, for the prior.

    Measurements leave a thin posterior. A search that goes from the prior to failure, and only then feels the
    measurements, can end on a far less likely way to fail. So it goes from the cracks that last, which fit them.
    """
    if not history.model.has_measurements or history.model.is_scheduled:
        return xp.full(len(window.kind), -1, int)
    lasts = (window.kind >= LASTING) & (window.looseness > 0) & ~window.is_test
    keys = xp.where(lasts, window.seen, -1)
    order = xp.argsort(keys, stable=True)
    found = order[minimum(xp.searchsorted(keys[order], window.seen), len(keys) - 1)]
    return xp.where((window.kind < LASTING) & (window.seen > 0) & (keys[found] == window.seen), found, -1)


def _fitted(history: RepairHistory, cells: _Cells, start: Fitted) -> Fitted:
    """Improve the proposal of each cell, round by round, until it has found where the probability lies."""
    size = cells.fork.shape[-1]
    count = 128 if size < 8 else 256 if size < 20 else 512
    sources = _sources(history, cells.window)

    def is_active(fitted: Fitted) -> Array:
        return (cells.window.looseness > 0) & ~fitted.is_settled

    def improve(state: tuple[Array, Fitted]) -> tuple[Array, Fitted]:
        rounds, fitted = state

        def of_batch(batch: tuple[_Cells, Fitted]) -> Fitted:
            some, old = batch
            scores = points.sobol_normals(
                points.bits(some.stream, REPLICATES + rounds), 0, count, _dimensions(history, some)
            )
            return old.improved(_try_lines(history, some, old.proposal, scores)[1], some.fork)

        is_due = (sources < 0) | fitted.is_settled[sources] | (rounds >= _MOST_ROUNDS // 2)
        onward = fitted.setting_out_from(jax.tree.map(itemgetter(sources), fitted.proposal))
        fitted = choose((sources >= 0) & is_due & (fitted.rounds == 0), onward, fitted)
        active = is_active(fitted) & is_due
        return rounds + 1, choose(active, _by_cells(of_batch, active, (cells, fitted), count), fitted)

    state = xp.zeros((), int), start
    return while_loop(lambda state: xp.any(is_active(state[1])) & (state[0] < _MOST_ROUNDS), improve, state)[1]


class Plan(NamedTuple):
    """How each cell is to be sampled."""

    cells: _Cells
    fitted: Fitted
    cov: Array
    fewest: Array  # lines; none for a cell that does not matter
    budget: Array


@steering
def plan_of(history: RepairHistory, parts: Window, effort: Effort, start: Fitted | None = None) -> Plan:
    """How to sample the `parts` of some windows. Those proposals of a `start` that are settled are kept."""
    model, count = history.model, part_count(history.model)
    # The windows that are divided by each other have independent errors, and so do the parts of one.
    streams = points.bits(
        points.stream(effort.key), np.arange(len(parts.kind)) % count + count * maximum(parts.kind - 1, 0)
    )
    wanted = parts.looseness > 0
    cells = _Cells(parts, streams, *_by_cells(lambda some: directions(history, some), wanted, parts, 4 * history.size))
    fitted = _fitted(history, cells, Fitted.unfitted(cells.fork) if start is None else start)
    if model.tells_leaks:
        is_split = wanted & (parts.outcome != ANY)
        least = xp.max(xp.where(is_split, fitted.log_scale, IMPOSSIBLE)) + np.log(_RAREST)
        wanted = wanted & ~(is_split & (fitted.log_scale < least))
        cells = cells._replace(window=parts._replace(looseness=parts.looseness * wanted))
    shares = normalised(xp.where(wanted, fitted.log_scale, IMPOSSIBLE).reshape(-1, count))[0].ravel() * wanted
    cov = minimum(effort.cov, 1e9) * parts.looseness / xp.sqrt(maximum(shares, _NEGLIGIBLE))
    fewest = xp.where(effort.samples > 0, effort.samples, xp.where(cov < _ROUGH, _FEWEST_LINES, 1))
    # The means that a survey gives are rougher than its probability, which may be exactly 1.
    for_means = _FEWEST_LINES * 2 ** xp.ceil(xp.log2(clip(0.02 / effort.cov, 1, 16))) * (1 + 3 * model.is_scheduled)
    may_survey = (parts.kind == SURVEY) | (parts.kind == LASTING) & (parts.seen > 0) & (not model.is_scheduled)
    fewest = maximum(fewest, (may_survey & ~parts.is_priced) * for_means).astype(int)
    budget = xp.where(model.component.valid, effort.max_evaluations - fitted.evaluations, 0)
    return Plan(cells, fitted, cov, fewest * (shares > _NEGLIGIBLE), budget)


class Notes(NamedTuple):
    """Figures whose means over a window are wanted beside its probability."""

    point: Array  # of the crack in question
    squares: Array  # of that
    values: Array  # of its variables
    value_squares: Array
    coordinates: Array
    shortfall: Array
    variance: Array
    overloaded: Array
    flow: Flow | None


def _notes(history: RepairHistory, lines: Lines, found: Integral, terms: Array) -> Notes:
    (fit, crack, flow), weights = found.at_nodes, found.shares * terms
    u = lines.origin + found.found.nodes[..., None] * lines.direction
    point = history.points(u, lines.window.seen, lines.visit)[0][-1]
    overloaded = 0 * weights if crack.margins.overload is None else 1.0 * (crack.margins.overload <= 0)
    notes = Notes(
        point,
        point**2,
        crack.values,
        crack.values**2,
        u[..., : history.observed_size],
        fit.shortfall,
        fit.variance,
        overloaded,
        flow,
    )
    return jax.tree.map(lambda leaf: xp.einsum("ncl,ncl...->c...", weights, choose(weights > 0, leaf, 0)), notes)


class _Sums(NamedTuple):
    by_replicate: Array
    controls: Array  # of each replicate. They stand for its number of lines
    lost: Array
    evaluations: Array
    notes: Notes


class _Drawing(NamedTuple):
    plan: Plan
    lines: int  # of each replicate, in a chunk
    has_derivative: bool


def _scores(history: RepairHistory, cells: _Cells, chunks: Array, lines: int) -> Array:
    """For each cell, those of so many `lines` of each replicate, in one chunk after another."""
    streams = points.bits(cells.stream[:, None, None], np.arange(REPLICATES))
    scores = points.sobol_normals(streams, chunks[:, None], lines, _dimensions(history, cells))
    return scores.reshape(len(cells.stream), -1, scores.shape[-1])


def weighted_nodes(history: RepairHistory, plan: Plan, chunks: int) -> tuple[Lines, Array, Array]:
    """A sample of each cell, on the host: its lines, the nodes along them, and the weight of each node."""
    scores = _scores(history, plan.cells, np.arange(chunks), _LINES[True])
    lines, trial, found = _try_lines(history, plan.cells, plan.fitted.proposal, scores)
    return lines, found.found.nodes, found.shares * normalised(trial.log_weight + trial.log_integral)[0]


@steering
def lines_of_cell(history: RepairHistory, plan: Plan, cell: int, chunks: int) -> tuple[Lines, Found, Array]:
    """A sample of one cell, of a fixed size, with a leading axis of chunks: its lines, their nodes and log weights."""
    cells, fitted = jax.tree.map(lambda leaf: leaf[cell][None], (plan.cells, plan.fitted))
    scores = _scores(history, cells, np.arange(chunks), _LINES[False])
    lines, trial, found = _try_lines(history, cells, fitted.proposal, scores)
    log_weights = xp.where(trial.log_integral > IMPOSSIBLE / 2, trial.log_weight - fitted.log_scale, IMPOSSIBLE)
    lines, log_weights = jax.tree.map(lambda leaf: leaf.reshape(chunks, -1, *leaf.shape[2:]), (lines, log_weights))
    nodes = jax.tree.map(lambda leaf: xp.swapaxes(leaf.reshape(len(leaf), chunks, -1), 0, 1), found.found)
    return lines, nodes, log_weights


def _draw(history: RepairHistory, spans: Array, drawing: _Drawing, span: Span, active: Array) -> tuple[Tally, Any]:
    """One step of the stopping loop: the sums over some chunks of lines, and the lines for their derivative."""
    chunks, size = len(span.numbers), REPLICATES * drawing.lines

    def of_batch(plan: Plan) -> tuple[Tally, Any]:
        scores, count = _scores(history, plan.cells, span.numbers, drawing.lines), len(plan.cov)
        lines, trial, found = _try_lines(history, plan.cells, plan.fitted.proposal, scores)
        log_weights = trial.log_weight - plan.fitted.log_scale[:, None]
        terms, lost = (xp.exp(minimum(log_weights + log, 300)) for log in (trial.log_integral, found.log_lost))
        by_replicate, controls = (
            each.reshape(count, chunks, REPLICATES, -1).sum(axis=(1, 3)) for each in (terms, trial.control)
        )
        counts = controls, lost.sum(axis=1), trial.evaluations.sum(axis=1)
        sums = _Sums(by_replicate, *counts, _notes(history, lines, found, terms))
        tally = Tally(by_replicate.sum(axis=1), sums, xp.zeros((count, 0)))
        if not drawing.has_derivative:
            return tally, None
        lines, log_weights = jax.tree.map(
            lambda leaf: leaf.reshape(count, chunks, size, *leaf.shape[2:]),
            (lines, xp.where(terms > 0, log_weights, IMPOSSIBLE)),
        )
        nodes = jax.tree.map(lambda leaf: xp.moveaxis(leaf.reshape(-1, count, chunks, size), 0, 2), found.found)
        return tally, (lines, nodes, log_weights)

    tally, steered = _by_cells(of_batch, active, drawing.plan, chunks * size)
    return tally, jax.tree.map(lambda leaf: xp.swapaxes(leaf, 0, 1), steered)


def _judge(tally: Tally, chunks: Array, history: RepairHistory, drawing: _Drawing) -> tuple[Array, Array]:
    """The chunks that each cell wants in all, and its c.o.v. from the scatter between the replicates."""
    sums, plan = tally.sums, drawing.plan
    expected = tally.total[:, None] * sums.controls / maximum(sums.controls.sum(axis=1, keepdims=True), 1)
    cov = xp.std(sums.by_replicate - expected, axis=1, ddof=1) * REPLICATES**0.5 / (tally.total + 1e-300)
    is_rough = (cov > plan.cov) & (2 * sums.evaluations <= plan.budget)
    return xp.where(is_rough, 2 * chunks, minimum(2 * chunks, -(-plan.fewest // (REPLICATES * drawing.lines)))), cov


class Sampled(NamedTuple):
    """The sums of each cell. Only the totals have derivatives."""

    totals: Array
    sums: _Sums
    covs: Array
    plan: Plan


@steering
def _first_chunks(fewest: Array, lines: int) -> Array:
    return (fewest > 0) * -(-xp.min(xp.where(fewest > 0, fewest, fewest.max())) // (REPLICATES * lines))


def sampled(history: RepairHistory, spans: Array, plan: Plan) -> Sampled:
    """Sample each cell to its accuracy. The totals have derivatives in the model and in the `spans` of time."""
    plain = is_plain((history, spans, plan))
    loop = Loop(_draw, _judge, term, together=int(np.clip(4096 // len(spans), 1, 32)))

    def of_batch(batch: tuple[Array, Plan]) -> tuple[Array, _Sums, Array]:
        drawing = _Drawing(batch[1], _LINES[plain], is_traced())
        tally, covs = sample(loop, history, batch[0], drawing, _first_chunks(batch[1].fewest, drawing.lines))
        return tally.total, tally.sums, covs

    return Sampled(
        *(of_batch((spans, plan)) if plain else _by_cells(of_batch, plan.fewest > 0, (spans, plan), 1)), plan
    )


class Probability(NamedTuple):
    """The probability of each window, as a logarithm, with its error and the means over its samples."""

    log: Array
    cov: Array
    notes: Notes
    is_settled: Array
    is_accurate: Array
    log_lost: Array
    evaluations: Array

    def rows(self, index: Any) -> "Probability":
        return jax.tree.map(lambda leaf: leaf[index], self)


def probabilities(found: Sampled, count: int) -> Probability:
    """Add up the `count` parts of each window. A window that is not wanted has no probability."""
    totals, sums, covs, plan = jax.tree.map(
        lambda leaf: leaf.reshape(len(leaf) // count, count, *leaf.shape[1:]), found
    )

    def log_of(mass: Array) -> Array:
        log = xp.log(maximum(mass, 1e-290) / maximum(sums.controls.sum(axis=-1), 1)) + plan.fitted.log_scale
        return xp.where(mass > 1e-290, log, IMPOSSIBLE)

    shares, log = normalised(log_of(totals))
    weights = frozen(shares / maximum(totals, 1e-290))
    return Probability(
        log,
        xp.sqrt(xp.sum(frozen(shares * covs) ** 2, axis=1)),
        jax.tree.map(lambda leaf: xp.einsum("wp,wp...->w...", weights, leaf), sums.notes),
        xp.all(plan.fitted.is_settled | (plan.cells.window.looseness == 0), axis=1),
        xp.all(covs <= plan.cov, axis=1),
        log_of(sums.lost).max(axis=1),
        xp.sum(sums.evaluations + plan.fitted.evaluations, axis=1),
    )
