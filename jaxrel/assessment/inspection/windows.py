"""The probability of each of some windows, jointly with the findings, by adaptive line sampling."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.inspection import proposal
from jaxrel.assessment.inspection.inspection import IMPOSSIBLE
from jaxrel.assessment.inspection.lines import (
    ORIGINAL,
    REPAIRED,
    STANDING,
    SURVEY,
    Integral,
    Line,
    Notes,
    Window,
    integrate,
    size_of,
)
from jaxrel.assessment.inspection.record import Record
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import Scalar
from jaxrel.probability import normal, points
from jaxrel.reliability.chunks import Loop, Tally, sum_chunks
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.search import unit_and_length

T = TypeVar("T")
_REPLICATES, _LINES = 16, 16  # of each, in a chunk
_LAGS = (0, 1, 2, 4, 10**6)  # the visits since a repair, at which the parts of a window are split
_NEGLIGIBLE = 1e-5  # a share of a window


class Bearings(NamedTuple):
    """In the coordinates of one crack."""

    worse: Array
    fork: Array  # across which growth and weakness part


def bearings_of(record: Record, time: Scalar) -> Bearings:
    record, time = frozen((record, time))

    def at(scores: Array) -> Any:
        weld = record.as_built(scores)
        median = record.sample(record.as_built(0 * frozen(scores)))[0]
        usual = jnp.clip(median.initial_size, 1e-3 * median.critical_size, 0.5 * median.critical_size)
        # The last coordinate stands for a repaired size, which may be random where the initial one is not.
        flaw = usual * jnp.exp((weld.flaw - median.initial_size) / maximum(abs(median.initial_size), 1e-100))
        return record.margins(weld._replace(flaw=flaw), time, time)

    slopes = jax.jacfwd(at)(jnp.zeros(record.base_size))
    pace, start, arrest = (unit_and_length(-slope)[0] for slope in (slopes.pace, slopes.start, slopes.arrest))
    weak = 0.3 * start + (0 if slopes.strength is None else unit_and_length(-slopes.strength)[0])
    return Bearings(pace + weak + arrest, unit_and_length(weak)[0] - pace)


class _Frame(NamedTuple):
    record: Record
    window: Window
    basis: Array  # orthonormal rows, the first along the lines
    state: Array

    def try_line(self, source: proposal.Proposal, scores: Array) -> tuple[Array, Scalar, Integral]:
        size = len(self.basis)
        z, log_weight = source.draw(scores[:size])
        draws = scores[size + 1 :].reshape(self.record.generations, len(self.record.fresh) + 1)
        line = Line(self.record, self.window, z @ self.basis[1:], self.basis[0], draws)
        return z, log_weight, integrate(line, *source.guess(z), normal.cdf(scores[size]))

    def scores(self, stream: Any, chunk: Any, count: int) -> Array:
        dimensions = len(self.basis) + 1 + self.record.generations * (len(self.record.fresh) + 1)
        return points.sobol_normals(points.bits(self.state, stream), chunk, count, dimensions)


def _frame(record: Record, window: Window, bearings: Bearings, key: Array) -> tuple[_Frame, Array]:
    size, still = size_of(record), frozen((record, window))

    def weld_at(u: Array) -> Any:
        return Line(*still, u, 0 * u, jnp.zeros(0)).welds(jnp.zeros(()))[2]

    weld, back = jax.vjp(lambda u: (weld_at(u).scores, weld_at(u).flaw), jnp.zeros(size))
    # A repaired size counts as the initial one does, whichever coordinate moves it.
    of_flaw = unit_and_length(back((0 * weld[0], jnp.ones(())))[0])[0]
    worse, fork = (back((vector, jnp.zeros(())))[0] for vector in bearings)
    direction, length = unit_and_length(worse + maximum(0.7 - worse @ of_flaw, 0) * of_flaw)
    direction = jnp.where(length > 0, direction, np.eye(size)[0])
    mirror = direction + jnp.where(direction[0] < 0, -1, 1) * np.eye(size)[0]
    basis = (jnp.eye(size) - 2 * jnp.outer(mirror, mirror) / (mirror @ mirror)).at[0].set(direction)
    return _Frame(record, window, basis, points.stream(key)), unit_and_length(basis[1:] @ fork)[0]


class _Sums(NamedTuple):
    by_replicate: Array
    notes: Notes
    lost: Scalar
    evaluations: Array


def _chunk(shared: tuple[_Frame, proposal.Fitted], _: Any, number: Array) -> Tally:
    frame, fitted = shared
    scores = jax.vmap(lambda replicate: frame.scores(replicate, number, _LINES))(np.arange(_REPLICATES))
    _, log_weights, found = jax.vmap(frame.try_line, (None, 0))(fitted.proposal, jnp.concatenate(scores))
    terms, lost = (
        jnp.exp(clip(log_weights + log - fitted.log_scale, -700, 300)) for log in (found.log, found.log_lost)
    )
    terms = jnp.where(found.log > IMPOSSIBLE / 2, terms, 0)
    notes = jax.tree.map(lambda leaf: jnp.tensordot(frozen(terms), leaf, 1), found.notes)
    sums = _Sums(terms.reshape(_REPLICATES, _LINES).sum(axis=1), notes, lost.sum(), found.evaluations.sum())
    return Tally(terms.sum(), sums, jnp.zeros(0))


class _Aim(NamedTuple):
    cov: Scalar
    fewest: Array  # chunks
    budget: Array


def _judge(tally: Tally, chunks: Array, aim: _Aim) -> tuple[Array, tuple[Array, Scalar, Array]]:
    sums, count = tally.sums, chunks * _REPLICATES * _LINES
    error = jnp.std(sums.by_replicate, ddof=1) * _REPLICATES**0.5
    is_accurate = error <= aim.cov * tally.total + 1e-300
    more = ~is_accurate & (2 * sums.evaluations <= aim.budget)
    return jnp.where(more, 2 * chunks, aim.fewest), (count, error / (tally.total + 1e-300), is_accurate)


class Found(NamedTuple):
    log: Scalar
    cov: Scalar
    notes: Notes
    settled: Array  # the lines have found where the probability lies
    accurate: Array
    log_lost: Scalar
    evaluations: Array


def _fit(frame: _Frame, fork: Array) -> proposal.Fitted:
    still, count = frozen(frame), 128 if len(fork) < 8 else 256 if len(fork) < 20 else 512

    def attempt(source: proposal.Proposal, number: Array) -> proposal.Trial:
        z, logs, found = jax.vmap(still.try_line, (None, 0))(source, still.scores(_REPLICATES + number, 0, count))
        return proposal.Trial(z, logs, found.log, found.centre, found.width, found.evaluations)

    return proposal.fit(attempt, fork)


def _sample(frame: _Frame, fitted: proposal.Fitted, effort: Effort) -> Found:
    record, window = frame.record, frame.window
    # The means that a survey gives are rougher than its probability, which may be exactly 1.
    for_means = jnp.ceil(jnp.minimum(0.02 / effort.cov, 16) * (4 if record.is_scheduled else 1)).astype(int)
    fewest = maximum(-(-effort.samples // (_REPLICATES * _LINES)), jnp.where(window.kind == SURVEY, for_means, 1))
    budget = jnp.where(record.valid, effort.max_evaluations - fitted.evaluations, 0)
    aim = _Aim(jnp.minimum(effort.cov, 1e9), fewest, budget)

    def judge(tally: Tally, chunks: Array, aim: _Aim) -> Any:
        return _judge(jax.tree.map(lambda leaf: leaf[0], tally), chunks, aim)

    tally, (lines, cov, is_accurate) = sum_chunks(Loop(_chunk, judge, 1), (frame, fitted), jnp.zeros(1), aim)
    total, sums = jax.tree.map(lambda leaf: leaf[0], tally[:2])
    log, log_lost = (
        jnp.where(mass > 1e-290, jnp.log(maximum(mass, 1e-290) / lines) + fitted.log_scale, IMPOSSIBLE)
        for mass in (total, sums.lost)
    )
    notes = jax.tree.map(lambda leaf: leaf / (frozen(total) + 1e-300), sums.notes)
    return Found(log, cov, notes, fitted.settled, is_accurate, log_lost, sums.evaluations)


def _added(first: Found, second: Found) -> Found:
    log = jnp.logaddexp(first.log, second.log)
    share = frozen(jax.nn.sigmoid(second.log - first.log))
    return Found(
        log,
        jnp.hypot((1 - share) * first.cov, share * second.cov),
        jax.tree.map(lambda one, other: one + share * (other - one), first.notes, second.notes),
        first.settled & second.settled,
        first.accurate & second.accurate,
        jnp.maximum(first.log_lost, second.log_lost),
        first.evaluations + second.evaluations,
    )


def _parts(record: Record, window: Window) -> tuple[Window, Array]:
    """Each has one likeliest way to fail: in the last piece of the window or before, by a crack of about one age."""
    if not record.is_scheduled:
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], window), jnp.ones(1, bool)
    lags = [(0, 0), *(lag for lag in itertools.pairwise(_LAGS) if lag[0] < len(record.orders[1].times))]
    parts = [
        window._replace(kind=jnp.where(lag[1] > 0, REPAIRED, window.kind), pieces=pieces, lags=lag)
        for pieces in ((window.last, window.last), (window.first, window.last - 1))
        for lag in lags
    ]
    exist = [(p.pieces[0] <= p.pieces[1]) & ((p.lags[1] == 0) | (p.lags[0] < p.pieces[1])) for p in parts]
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *parts), jnp.stack(exist)


def _zeros(function: Callable[..., T], *args: Any) -> T:
    return jax.tree.map(lambda shape: jnp.zeros(shape.shape, shape.dtype), jax.eval_shape(function, *args))


def estimate(record: Record, windows: Window, efforts: Effort, wanted: Array, time: Scalar) -> Found:
    """For each of the windows that is `wanted`, over all the cracks that may be in it. `time` is a typical one.

    Each has its own effort. One that is not wanted has no probability.
    """
    bearings = bearings_of(record, time)

    def whole(row: tuple[Window, Effort, Array]) -> Found:
        window, effort, is_wanted = row
        parts, exist = _parts(record, window)
        first = jax.tree.map(lambda leaf: leaf[0], parts)

        @jax.jit  # each is traced once, although its shapes are needed first
        def fit(part: Window) -> tuple[Array, proposal.Fitted]:
            frame, fork = _frame(record, part, bearings, effort.key)
            return frame.basis, _fit(frame, fork)

        @jax.jit
        def sample(part: Window, basis: Array, fitted: proposal.Fitted, share: Scalar) -> Found:
            frame = _Frame(record, part, basis, points.stream(effort.key))
            return _sample(frame, fitted, effort._replace(cov=effort.cov / jnp.sqrt(share)))

        blank = _zeros(fit, first)
        unfitted = blank[0], blank[1]._replace(log_scale=blank[1].log_scale + IMPOSSIBLE, settled=~blank[1].settled)
        bases, fits = frozen(
            jax.lax.map(lambda row: jax.lax.cond(row[1], fit, lambda _: unfitted, row[0]), (parts, exist & is_wanted))
        )
        shares = jax.nn.softmax(fits.log_scale) * exist * is_wanted

        def add(so_far: Found, row: Any) -> tuple[Found, None]:
            return jax.lax.cond(row[-1] > _NEGLIGIBLE, lambda: _added(so_far, sample(*row)), lambda: so_far), None

        empty = _zeros(sample, first, *blank, jnp.ones(()))
        nothing, spent = empty.log + IMPOSSIBLE, fits.evaluations.sum()
        empty = Found(nothing, empty.cov, empty.notes, fits.settled.all(), ~empty.accurate, nothing, spent)
        return jax.lax.scan(add, empty, (parts, bases, fits, shares))[0]

    return jax.lax.map(whole, (windows, efforts, wanted))


def window_of(record: Record, start: Any, end: Scalar, *, lasting: bool = False) -> Window:
    """With the findings before `end`. The start is moved up to the last of them, which the component survived."""
    observed, scheduled = (visits.times for visits in record.orders)
    is_before = frozen(observed < end * (1 - 1e-12))
    start = maximum(start, jnp.append(-1.0, observed)[is_before.sum()])
    last = jnp.sum(frozen(scheduled < end * (1 - 1e-12)))
    if lasting:
        start, kind = jnp.where(last > 0, start, end), jnp.where(last > 0, STANDING, ORIGINAL)
        return Window(start, end, jnp.asarray(True), is_before.sum(), 0 * last, 0 * last, kind, last)
    first = jnp.minimum(jnp.sum(frozen(scheduled <= start * (1 + 1e-12))), last)
    return Window(start, end, jnp.asarray(False), is_before.sum(), first, last, 0 * last + ORIGINAL, last)


def survey_of(record: Record) -> Window:
    """All the findings, and survival to the last of them."""
    times, none = record.orders[0].times, jnp.zeros((), int)
    last = times[-1] if len(times) else jnp.asarray(-1.0)
    horizon = record.orders[1].times[-1] if record.is_scheduled else maximum(last, 0)
    return Window(
        last,
        horizon,
        jnp.asarray(True),
        none + len(times),
        none,
        none,
        none + SURVEY,
        none + len(record.orders[1].times) - 1,
    )
