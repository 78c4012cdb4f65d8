"""The probability on one line: that the findings were as they were, and that the component fails in a window of time.

The ends of the window are roots along the line, so the estimate is smooth, and a short window costs no accuracy.
Between them, a few nodes follow the likelihood, however sharp a measurement makes it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.inspection.inspection import IMPOSSIBLE
from jaxrel.assessment.inspection.likelihood import fit_of, log_reached_repairs
from jaxrel.assessment.inspection.nodes import FEWEST_ROUNDS, MOST_ROUNDS, sketch
from jaxrel.assessment.inspection.record import Record, Weld
from jaxrel.assessment.inspection.renewal import Flow, Tree, failure_time, flow_of, log_kept
from jaxrel.assessment.model.component import crack_of
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.core.roots import find_root
from jaxrel.probability import normal

# A window is for the crack that no scheduled visit has repaired; for one that has; for all, to survey the visits; or
# for all, to tell whether one stands at the end.
ORIGINAL, REPAIRED, SURVEY, STANDING = range(4)
NODES, _LOWEST = 4, -15.0


class Prices(NamedTuple):
    """With these, a failure counts at its present value, and a survey gives the mean of a cost."""

    discount: Scalar  # a continuous rate, from time zero
    fixed: Scalar
    visits: Flow


class Window(NamedTuple):
    """Failure after `start` and by `end`; or, if it is `lasting`, survival to `start`. A start under zero is none."""

    start: Scalar
    end: Scalar
    lasting: Array
    seen: Array  # the number of findings that count
    first: Array  # the scheduled visits that are made by the start, and before the end
    last: Array
    kind: Array
    final: Array  # the last visit of a survey, or the first that a standing crack has yet to meet
    prices: Prices | None = None
    # Of one part of it: the least and the most visits made before failure; the range of those since the repair.
    pieces: Any = (0, 0)
    lags: Any = (0, 0)


class Notes(NamedTuple):
    """Figures whose means over a window are wanted beside its probability."""

    scores: Array  # of the crack in question
    coordinates: Array
    moments: Array  # of each variable in force: its value and its own score, and their squares
    undiscounted: Scalar
    shortfall: Scalar
    variance: Scalar
    overloaded: Scalar
    cut: Scalar  # the share that is due to the last generation of repairs
    flow: Flow


class Line(NamedTuple):
    record: Record
    window: Window
    origin: Array
    direction: Array
    draws: Array

    def point(self, s: Scalar) -> Array:
        return self.origin + s * self.direction

    def _choice(self, coordinate: int, count: Array) -> Array:
        return jnp.floor(normal.cdf(frozen(self.origin[coordinate])) * count * (1 - 1e-12)).astype(int)

    def piece(self) -> tuple[Scalar, Scalar, Array, Array, Scalar]:
        """The part of the window, between two visits, that this line stands for.

        That is its start and end, the visits before it, the one that began the crack, and the number of such choices.
        """
        window, times = self.window, self.record.orders[1].times
        if not len(times):
            return window.start, window.end, window.first, jnp.asarray(-1), jnp.ones(())
        (earliest, latest), (least, most) = window.pieces, window.lags
        made = earliest + self._choice(-1, pieces := latest - earliest + 1)
        start = jnp.where(made == window.first, window.start, times[maximum(made - 1, 0)])
        end = jnp.where(made == window.last, window.end, times[minimum(made, len(times) - 1)])
        births, is_repaired = maximum(minimum(most, made) - least, 0), window.kind == REPAIRED
        born = jnp.where(is_repaired, maximum(made - 1 - least - self._choice(-2, births), 0), -1)
        return start, end, made, born, pieces * jnp.where(is_repaired, births, 1.0)

    def welds(self, s: Scalar) -> tuple[Weld, Weld, Weld]:
        """All that are on record; the last that counts; and the one in question."""
        record, u = self.record, self.point(s)
        welds = record.welds(u)
        known = jax.tree.map(lambda leaf: leaf[record.epoch(self.window.seen)], welds)
        if not record.is_scheduled:
            return welds, known, known
        born = self.piece()[3]
        new = record.renewed(known, u[record.observed_size : -2], record.inputs(known.values)[2], maximum(born, 0))
        return welds, known, jax.tree.map(lambda new, old: jnp.where(born >= 0, new, old), new, known)


def size_of(record: Record) -> int:
    """The number of coordinates. The last two choose among scheduled visits."""
    return max(2, record.observed_size + (len(record.fresh) + 2) * record.is_scheduled)


def _margin_along(s: Scalar, args: tuple[Line, Scalar, Array]) -> Scalar:
    line, time, of_threshold = args
    return line.record.margins(line.welds(s)[2], time, line.window.end).one(of_threshold)


def _stretch(line: Line, guess: Scalar) -> tuple[Scalar, Scalar, Array, Array]:
    """Where the line is in the window; whether it met a NaN on the way; and the evaluations."""
    (start, end, _, born, _), weld = line.piece(), line.welds(jnp.zeros(()))[2]
    gates = jnp.array([False, True] if crack_of(line.record.sample(weld)[0]).can_arrest() else [False])

    def root(time: Scalar, of_threshold: Array) -> Any:
        options: dict[str, Any] = {"tolerance": 1e-6, "continuous": True}
        return find_root(_margin_along, (line, time, of_threshold), guess, _LOWEST, normal.FARTHEST, **options)

    lasting, is_renewed = line.window.lasting, (born >= 0) | (line.record.epoch(line.window.seen) > 0)
    roots = jax.vmap(jax.vmap(root, (None, 0)), (0, None))(jnp.stack([jnp.where(lasting, start, end), start]), gates)
    by_end, by_start = jnp.where(roots.x[:, 0] >= roots.x[:, -1], roots.x[:, 0], roots.x[:, -1])
    # A crack has survived nothing at its birth, and may fail at once.
    is_new = jnp.where(is_renewed, start <= weld.start, start < 0)
    low = jnp.where(lasting, _LOWEST, by_end)
    return low, jnp.where(is_new, normal.FARTHEST, by_start), roots.undefined.any(), roots.evaluations.sum()


def _log_sharp(line: Line, s: Scalar) -> tuple[Scalar, Any]:
    """The factors of the integrand that may change quickly along the line."""
    record, window, (welds, _, weld) = line.record, line.window, line.welds(s)
    fit = fit_of(record, welds, window.seen, window.end)
    log = normal.log_density(s) + fit.log_likelihood
    if record.is_scheduled:
        _, _, made, born, _ = line.piece()
        log += log_kept(record, weld, born, made, window.end)
    return log, fit


def _moments(record: Record, weld: Weld) -> Array:
    values = jnp.concatenate([jnp.zeros(0), *map(jnp.ravel, weld.values)])
    figures = jnp.stack([values, record.transform.own_scores(weld.scores[: len(values)])])
    return jnp.stack([figures, figures**2])


def _log_whole(line: Line, s: Scalar) -> tuple[Scalar, Notes]:
    record, window, (welds, known, weld) = line.record, line.window, line.welds(s)
    (log, fit), (_, end, _, born, choices) = _log_sharp(line, s), line.piece()
    log += log_reached_repairs(record, welds, window.seen, window.end)
    nothing = jnp.zeros(len(record.orders[1].times))
    flow, cut = Flow(nothing, nothing, nothing), jnp.zeros(())
    if record.is_scheduled:
        last, bare = jnp.where(window.kind >= SURVEY, window.final, born), Tree(flow, cut)
        (flow, stands), of_last = jax.lax.cond(
            window.kind == ORIGINAL, lambda: (bare, bare), lambda: flow_of(record, known, line.draws, last, window.end)
        )
        cost = 1.0 if window.prices is None else window.prices.fixed + sum(map(jnp.dot, window.prices.visits, flow))
        factor = jnp.array([1.0, flow.repair[born], cost, stands])[window.kind] * choices
        log += jnp.where(factor <= 1e-150, IMPOSSIBLE, jnp.log(jnp.where(factor <= 1e-150, 1.0, factor)))
        cuts = [0.0, of_last.flow.repair[born], of_last.flow.reach[last], of_last.stands]
        cut = jnp.array(cuts)[window.kind] / jnp.where(window.kind == SURVEY, 1, factor / maximum(choices, 1) + 1e-300)
    overload = frozen(record).margins(*frozen((weld, end, window.end))).overload
    overloaded = jnp.zeros(()) if overload is None else 1.0 * (overload <= 0)
    discount = jnp.zeros(())
    if window.prices is not None:
        time = clip(failure_time(record, weld, record.history(weld, window.end), window.end), 0, end)
        discount = jnp.where(window.lasting, 0, window.prices.discount * time)
    place = weld.scores, line.point(s)[: record.observed_size], _moments(*frozen((record, weld)))
    return log - discount, frozen(Notes(*place, jnp.exp(discount), fit.shortfall, fit.variance, overloaded, cut, flow))


class Integral(NamedTuple):
    log: Scalar
    notes: Notes
    centre: Scalar
    width: Scalar
    log_lost: Scalar  # a guess at what lies where the model is NaN
    evaluations: Array


def integrate(line: Line, centre: Scalar, width: Scalar, shift: Scalar) -> Integral:
    """With no bias if `shift` is uniform on (0, 1). `centre` and `width` are a guess at where the integrand lies."""
    low, high, undefined, evaluations = _stretch(line, centre)
    is_empty, still = high - low < 1e-13, frozen(line)
    high = jnp.where(is_empty, low + 1e-3, high)

    def trial(s: Scalar) -> tuple[Scalar, Scalar]:
        log, fit = _log_sharp(still, s)
        return log, fit.pull / jnp.sqrt(maximum(2 * fit.variance, 1))

    rounds = MOST_ROUNDS if line.record.has_finds else FEWEST_ROUNDS
    shape = sketch(trial, *frozen((low, high, centre, width)), rounds)
    shares = (np.arange(NODES) + jnp.where(np.arange(NODES) % 2 == 0, shift, 1 - shift)) / NODES
    nodes, widths = shape.nodes(shares, low, high)
    logs, notes = jax.vmap(lambda s: _log_whole(line, s))(nodes)
    widths -= np.log(NODES)

    # A node with a NaN in its notes is lost too, at the weight that it would have had.
    is_spoilt = jnp.isnan(jnp.hstack([leaf.reshape(NODES, -1) for leaf in jax.tree.leaves(notes)])).any(axis=1)
    lost = jnp.where(jnp.isnan(logs), normal.log_density(nodes), jnp.where(is_spoilt, frozen(logs), IMPOSSIBLE))
    lost = jnp.where(is_empty, IMPOSSIBLE, jnp.max(lost + widths))
    lost = jnp.where(undefined, normal.log_cdf(-jnp.where(line.window.lasting, high, low)), lost)
    logs = jnp.where(jnp.isnan(logs) | is_empty, IMPOSSIBLE, maximum(logs + widths, IMPOSSIBLE))
    weights = frozen(jax.nn.softmax(logs))
    notes = jax.tree.map(lambda leaf: jnp.tensordot(weights, jnp.nan_to_num(leaf), 1), notes)
    place = frozen((weights @ nodes, NODES * jnp.exp(weights @ widths) / 4, lost))
    return Integral(jax.nn.logsumexp(logs), notes, *place, evaluations + NODES + shape.evaluations)
