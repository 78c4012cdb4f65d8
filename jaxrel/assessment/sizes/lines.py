"""The distribution by line sampling in normal space. It is the accurate method, and suits every model.

Along each line the level rises, so the probability of being under a given one is Φ of a root, which is interpolated
between nodes. Sobol points place the lines. The share that has failed comes from the fragility curve of `assess`, which
keeps it accurate however small it is. The axes of an array are lines, phases and nodes, or those that it needs.
"""

import numpy as np

from jaxrel.assessment.fragility.curve import Outcome, tidy
from jaxrel.assessment.fragility.estimator import is_tight
from jaxrel.assessment.fragility.over_time import pf_at
from jaxrel.assessment.sizes.curve import TIE, Curve, deviation, monotone, non_decreasing, score_of
from jaxrel.assessment.sizes.limit_state import SizeLimitState, State, states_at
from jaxrel.core.arrays import Array, xp
from jaxrel.core.derivatives import frozen, nan_unless
from jaxrel.core.extrema import clip, largest, maximum, minimum
from jaxrel.probability import normal, points
from jaxrel.probability.normal import FARTHEST
from jaxrel.reliability.drive import last_step, steering
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.search import across, dot, length, unit_and_length

REPLICATES, LINES = 8, 512  # independent Sobol sequences, whose scatter is the error; and the default number of lines
_COV, _EVALUATIONS = 0.002, 256  # for the failed share: its accuracy with that many lines, and its budget for each line
_STEP = 0.25  # between the nodes of a line, in standard deviations
_NODES = np.arange(-7, 7.1, _STEP)
_WIDEST = 1.6  # the most by which the lines are spread toward failure
_MOST_TWISTED = 2e-3  # the probability that may lie where the level falls along a line, before the method is refused


@steering
def _toward_larger(model: SizeLimitState) -> Array:
    """A direction in which the level rises and every phase ends. Wide differences see past a level stretch."""
    steps = 0.3 * np.eye(model.size)
    states = model.evaluate(np.stack([steps, -steps]))

    def unit(values: Array, kept: np.ndarray | bool = True) -> Array:
        direction, norm = unit_and_length(kept * (values[0] - values[1]))
        return direction * (norm > 1e3 * TIE)

    critical, flaw = model.critical_at, model.flaw_at
    place = None if critical is None else critical + (flaw is None or critical < flaw)  # a point has the flaw first
    larger = unit(states.levels[..., -1], np.arange(model.size) != place)
    sooner = xp.where(xp.all(states.life > 0), 1e-3, 1) * unit(states.life) + sum(map(unit, states.phase_margins))
    direction, norm = unit_and_length(larger - sooner)
    return xp.where(norm > 0, direction, np.eye(model.size)[0])


@steering
def _nodes(direction: Array, nearest: Array, key: Array, count: int) -> tuple[Array, Array, Array]:
    """The points and the scores of the nodes, and each line's weight. Lines spread further toward failure."""
    size, streams = len(direction), points.bits(points.stream(key), np.arange(REPLICATES))
    failing = unit_and_length(nearest)[0]
    axes = xp.linalg.qr(xp.column_stack([direction, failing, np.roll(np.eye(size), -1, axis=1)]))[0]
    drawn = points.sobol_normals(streams, 0, count, size)
    stretched = drawn * xp.where(np.arange(size) == 1, minimum(1 + 4 * length(across(failing, direction)), _WIDEST), 1)
    weights = xp.exp((dot(drawn, drawn) - dot(stretched, stretched)) / 2)
    places = stretched.reshape(-1, size) @ axes.T
    # Each line has its nodes in other places, so that the errors of interpolation average out.
    scores = _NODES + _STEP * (normal.cdf(places @ direction)[:, None] - 0.5)
    nodes = across(places, direction)[:, None] + scores[..., None] * direction
    return nodes, scores, (weights / weights.mean(axis=1, keepdims=True)).ravel()


def _passing(levels: Array, values: Array, scores: Array) -> Array:
    """The scores at which rising `values` pass `levels`."""
    values, rises, scores = non_decreasing(values), xp.diff(values), xp.broadcast_to(scores, values.shape)
    # After a level stretch, the rise starts somewhere within a step. The next step tells where.
    before, this, after = rises[..., :-2], rises[..., 1:-1], rises[..., 2:]
    kinked = (before <= TIE) & (this > TIE) & (after > this)
    starts = scores[..., 2:-1] - xp.diff(scores)[..., 2:] * this / xp.where(kinked, after, 1.0)
    scores = xp.concatenate([scores[..., :1], xp.where(kinked, starts, scores[..., 1:-2]), scores[..., -2:]], axis=-1)
    roots = xp.where(levels + TIE >= values[..., -1:], FARTHEST, monotone(levels, values, scores))
    return xp.where(levels + TIE < values[..., :1], -FARTHEST, roots)


def _between(low: Array, high: Array) -> Array:
    """Φ(high) − Φ(low), from the nearer tail."""
    side = xp.where(low > 0, -1.0, 1.0)
    return side * (normal.cdf(side * high) - normal.cdf(side * low))


def _tables(lines: State, scores: Array, end: Array) -> tuple[Array, Array]:
    """The levels of each phase, and their scores. That of growth stops at `end`, the score of the critical size."""
    end = clip(end, scores[:, :1], scores[:, -1:])[:, None]
    steps = xp.diff(lines.last)[:, None] * clip((end - scores[:, None, :-1]) / _STEP, 0, 1)
    last, levels = lines.last[:, None, :1] + steps.sum(axis=-1, keepdims=True), xp.moveaxis(lines.levels, 2, 1)
    past = (lines.life <= 0)[:, None] & (np.arange(levels.shape[1]) == levels.shape[1] - 1)[:, None]
    return xp.where(past, last, levels), xp.where(past, minimum(end, scores[:, None]), scores[:, None])


def _levels(tables: Array) -> Array:
    """The levels at which to tabulate: those of the median line, and even ones for where only others survive."""
    middling = xp.sort(tables, axis=0)[len(tables) // 2]
    low, top = middling[-1, len(_NODES) // 2], largest(tables.ravel())
    even = low + (minimum(top, low + 5) - low) * np.linspace(0, 1, 25)[1:]
    return xp.sort(xp.concatenate([middling.ravel(), even, top[None]]))


def _moments(values: Array, scores: Array, weights: Array, ends: Array) -> tuple[Array, Array]:
    """The mean and the standard deviation over the nodes.

    A step that holds the end of a phase is shared between the two, which gives the jump there its derivative.
    """
    weights = -xp.diff(clip((scores[..., None] - ends[:, None]) / _STEP + 0.5, 0, 1)) * weights[..., None]
    mean = xp.sum(weights * values) / weights.sum()
    return mean, deviation(xp.sum(weights * (values - mean) ** 2) / weights.sum(), mean)


@last_step
def _curve(lines: State, scores: Array, shares: Array, outcome: Outcome, covs: Array, ok: Array, sign: float) -> Curve:
    """The curve, from the states at the nodes. It holds no model, so models with as many phases share its program."""
    # Where each line leaves each phase, and where it fails.
    margins = xp.stack([*lines.phase_margins, lines.life, lines.total], axis=1)
    *of_phases, of_life, of_margin = xp.moveaxis(_passing(np.array([-2 * TIE]), -margins, scores[:, None]), 1, 0)
    edges = [xp.full(of_life.shape, -FARTHEST)]
    for root in of_phases:
        edges.append(maximum(edges[-1], root))
    ends = xp.concatenate([*edges, -edges[0]], axis=1)
    limits = minimum(ends, of_margin)[..., None]  # of the phases, from the start of the first to the crack's failure
    low, high = limits[:, :-1], limits[:, 1:]

    # The probability on each side of each level, scaled to the accurate share that survives.
    tables, table_scores = _tables(lines, scores, of_life)
    levels, failed, alive = _levels(tables), tidy(outcome.pf), outcome.survival
    cuts = clip(_passing(levels, tables, table_scores), low, high)
    below, above = (shares[:, None] * _between(*span).sum(axis=1) for span in ((low, cuts), (cuts, high)))
    surviving = xp.mean(below + above, axis=0)
    scale = xp.where(surviving > 1e-100, alive / maximum(surviving, 1e-100), 0)
    table = non_decreasing(score_of(scale * below.mean(axis=0), failed + scale * above.mean(axis=0)))
    replicates = frozen(below).reshape(REPLICATES, -1, len(levels)).mean(axis=1)
    error = xp.max(replicates.std(axis=0, ddof=1)) / REPLICATES**0.5

    # The probability that lies where the level falls, which a line's one root would misjudge.
    weights = shares[:, None] * _STEP * xp.exp(normal.log_density(scores)) / len(shares)
    falls = (scores[:, None, :-1] > low) & (scores[:, None, 1:] < high) & (xp.diff(tables) < -1e-6)
    misjudged = (lines.total > 0) & (scores > of_margin + _STEP)  # by a line's one root
    twisted = xp.sum(falls * weights[:, None, 1:]) + xp.sum(misjudged * weights)
    moments = _moments(xp.exp(sign * lines.levels), scores, weights, ends)
    is_defined = ok & ~xp.isnan(lines.levels.sum() + lines.last.sum() + margins.sum())
    figures = nan_unless(is_defined, (levels, table, failed, *moments, error, covs[0]))
    return Curve(*figures, sound=twisted < _MOST_TWISTED)


def by_lines(model: SizeLimitState, key: Array, count: int) -> Curve:
    """The distribution at the model's time, from `count` lines, a power of two, in each of the replicates."""
    lines = REPLICATES * count
    effort = Effort(key, np.asarray(_COV * (LINES / lines) ** 0.5), np.int64(0), np.int64(_EVALUATIONS * lines))
    failure = pf_at(model, np.zeros(()), None, effort, is_tight(effort))
    nodes, scores, shares = _nodes(_toward_larger(model), failure.nearest, key, count)
    return _curve(
        states_at(model, nodes), scores, shares, failure.now, failure.covs, failure.diagnostics.ok, model.sign
    )
