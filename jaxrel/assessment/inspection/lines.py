"""The probability on a line: that the findings were as they were, and that the component fails in a window of time.

The ends of the window are roots along the line, so the estimate is smooth, and a short window costs no accuracy.
Between them, a few nodes follow the likelihood, however sharp a measurement makes it.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.assessment.inspection.inspection import IMPOSSIBLE, Fit
from jaxrel.assessment.inspection.likelihood import either
from jaxrel.assessment.inspection.limit_state import InspectedLimitState, Observed
from jaxrel.assessment.inspection.nodes import FEWEST_ROUNDS, MOST_ROUNDS, sketch
from jaxrel.assessment.inspection.proposal import normalised
from jaxrel.assessment.inspection.renewal import Flow, renewal
from jaxrel.assessment.inspection.repairs import Cracks, RepairHistory
from jaxrel.assessment.inspection.windows import ANY, LASTING, LEAK, REPAIRED, SURVEY, Window, latest
from jaxrel.assessment.model.lines import Line, failure_on
from jaxrel.core.arrays import Array, choose, is_on_host, xp
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.roots import Root, follow_root
from jaxrel.probability import normal

_NODES = 4  # on each line. The sketch follows the integrand closely enough that more would gain little
_LOWEST = -15.0  # where a line begins, in standard deviations
# The widths within which samples give the derivative of a jump: in ln(life), and in ln(strength).
_MARGIN_BAND, _LEAK_BAND = 0.1, 0.02
_UNCOUNTED, _GUIDANCE = -35.0, 1e3  # the log weight of a failure of the other kind, and its fall with ln(strength)


class Lines(NamedTuple):
    """Each stands for the piece of its window between two visits, and for a crack of one age."""

    window: Window
    made: Array  # the scheduled visits before the piece
    visit: Array  # the one that began the crack, or −1
    origin: Array
    direction: Array
    draws: Array  # for the tree of repairs


def piece_of(window: Window, scores: Array) -> tuple[Array, Array, Array]:
    """The `made` and the `visit` that two normal scores choose, and the number of such choices."""
    shares, pieces = normal.cdf(scores) * (1 - 1e-12), window.pieces[..., 1] - window.pieces[..., 0] + 1
    made = window.pieces[..., 0] + xp.floor(shares[..., 0] * pieces).astype(int)
    ages = maximum(minimum(window.lags[..., 1], made) - window.lags[..., 0], 0)
    visit = maximum(made - 1 - window.lags[..., 0] - xp.floor(shares[..., 1] * ages).astype(int), 0)
    return made, xp.where(window.kind == REPAIRED, visit, -1), pieces * xp.where(window.kind == REPAIRED, ages, 1)


def _of_outcome(outcome: Array, leak: Array, is_trial: bool) -> Array:
    """The logarithm of whether a failure counts. For one that does not, how far off it is guides the lines.

    Trials see a slope in place of the cliff, so that nodes are put right up to its edge.
    """
    margin = xp.where(outcome == ANY, 1.0, xp.where(outcome == LEAK, leak, -leak))
    if is_trial:
        return minimum(margin / _LEAK_BAND, 0)
    return either(margin / _LEAK_BAND, 0.0, _UNCOUNTED + frozen(minimum(margin, 0)) * _GUIDANCE)


class Integrand(NamedTuple):
    """The normal density times the likelihood of the findings, along some lines.

    Positions along the lines have a first axis of their own. One that is NaN is idle.
    """

    history: RepairHistory
    lines: Lines
    ends: Array  # the times by which the crack must fail, and must not, along a first axis
    is_new: Array  # it has survived nothing, and so may fail at once
    cracks: Cracks
    origins: tuple[Array, Array]  # of those cracks, and of the last on record
    directions: tuple[Array, Array]

    @classmethod
    def of(cls, history: RepairHistory, lines: Lines) -> "Integrand":
        (window, made, visit), model = lines[:3], history.model
        times, fails = model.scheduled.times, window.kind < LASTING
        start = xp.where(fails & (made != window.first), latest(times, made), window.start)
        end = xp.where(made == window.last, window.end, latest(times, minimum(made + 1, len(times))))
        end = xp.where(fails, end, start)
        birth = maximum(latest(times, visit + 1), latest(model.observed.times, history.last_repair(window.seen) + 1))
        cracks = history.cracks(end, window.end, window.seen, visit, made)
        vectors = (history.points(vector, window.seen, visit) for vector in (lines.origin, lines.direction))
        is_new = start <= birth
        if model.has_tests:  # a test may come at the moment of birth
            last = jax.tree.map(lambda leaf: leaf[-1, ..., None], cracks.service)
            tested = last.tested + (window.is_test & ~fails)[..., None]
            is_new = is_new & ~xp.any((model.tests > last.finding) & (model.tests < tested), axis=-1)
        return cls(history, lines, xp.stack([end, start]), is_new, cracks, *vectors)

    @property
    def to_ends(self) -> Line:
        """Of the crack in question. Its margins need no findings, but the one kernel takes a number of them."""
        service = jax.tree.map(lambda leaf: leaf[-1], self.cracks.service)
        model = self.history.model
        shares_kernel = is_on_host() and (model.has_findings or model.is_scheduled or model.tells_leaks)
        service = service._replace(seen=0 * service.seen if shares_kernel else None, made=0 * service.made)
        if service.tested is not None:  # those on record were passed by the start, and have no part in failing after it
            window, tested = self.lines.window, service.tested
            tested = xp.stack([(tested + 1) * window.is_test, tested + (window.is_test & (window.kind == LASTING))])
            service = service._replace(tested=tested)
        return Line(self.origins[0][-1], self.directions[0][-1], self.ends, service)

    def sharp(self, s: Array, is_trial: bool = False) -> tuple[Array, Fit, Observed]:
        """The logarithm of the factors that may change quickly; the fit of all the findings; the crack in question."""
        cracks, is_idle = self.cracks, xp.isnan(s)
        s = xp.where(is_idle, 0, s)
        points = self.origins[0] + s[:, None, ..., None] * self.directions[0]
        points = choose(cracks.exists & ~is_idle[:, None], points, xp.nan)
        service = cracks.service
        if service.may_leak is not None:
            service = service._replace(may_leak=service.may_leak | (self.lines.window.outcome != ANY))
        found = self.history.model.evaluate(points, cracks.times, service)
        fit = Fit(*(xp.where(cracks.exists, figure, 0).sum(axis=1) for figure in found.fit))
        log = normal.log_density(s) + fit.log_likelihood
        if self.history.repairs or (found.proof is not None and len(cracks.exists) > 1):
            lasted = xp.where(cracks.must_last, found.margins.total, 1)
            if found.proof is not None:  # for the crack in question, that is an end of the line
                is_earlier = xp.concatenate([cracks.exists[:-1], cracks.must_last[-1:]])
                lasted = minimum(lasted, xp.where(is_earlier, found.proof[..., 1], 1))
            log = log + either(lasted / _MARGIN_BAND, 0.0, IMPOSSIBLE).sum(axis=1)
        if found.leak is not None:
            log = log + _of_outcome(self.lines.window.outcome, found.leak[:, -1], is_trial)
        return log, fit, jax.tree.map(lambda leaf: leaf[:, -1], found)

    def whole(self, s: Array) -> tuple[Array, Fit, Observed, Flow | None]:
        """As `sharp`, but times the factors that change slowly: the tree of scheduled repairs, and the prices."""
        (log, fit, crack), model, window = self.sharp(s), self.history.model, self.lines.window
        if not model.is_scheduled:
            return log, fit, crack, None
        last = xp.where(window.kind == REPAIRED, self.lines.visit, window.last)
        has_tree = (window.kind == REPAIRED) | (window.kind >= LASTING) & (last >= (window.kind == LASTING))
        known = self.origins[1] + xp.where(xp.isnan(s), 0, s)[..., None] * self.directions[1]
        known = choose(has_tree & ~xp.isnan(s), known, xp.nan)
        figure, flow = renewal(self.history, known, window, last, self.lines.draws)
        factor = xp.where(xp.where(window.kind == SURVEY, window.is_priced, has_tree), figure, 1 + 0 * frozen(figure))
        log = log + xp.where(factor <= 1e-150, IMPOSSIBLE, xp.log(xp.where(factor <= 1e-150, 1.0, factor)))
        if model.prices is not None:
            is_discounted = window.is_priced & (window.kind < LASTING)
            log = log - xp.where(is_discounted, model.prices.discount * clip(crack.failure_time, 0, self.ends[0]), 0)
        return log, fit, crack, flow


class Found(NamedTuple):
    """Where the steering put the ends of the window and the nodes, along a first axis."""

    ends: Array
    is_root: Array
    which: Array
    nodes: Array
    log_widths: Array


class Integral(NamedTuple):
    log: Array
    shares: Array  # of each node
    found: Found
    at_nodes: tuple[Fit, Observed, Flow | None]
    log_lost: Array  # a guess at what lies where the model is NaN
    evaluations: Array


def _chained(root: Root, which: Array, is_new: Array) -> tuple[Root, Array]:
    """The start of each window is the end of the one before, but no further than the start of the first."""
    first, earlier = (jax.tree.map(rows, (root, which)) for rows in (lambda x: x[1, :1], lambda x: x[0, :-1]))
    later = choose(earlier[0].x < xp.where(is_new[:1], np.inf, first[0].x), earlier, first)
    both = jax.tree.map(lambda x, *starts: xp.stack([x[0], xp.concatenate(starts)]), (root, which), first, later)
    return both[0]._replace(evaluations=root.evaluations), both[1]


def integrate(integrand: Integrand, centre: Array, width: Array, shift: Array, is_chain: bool = False) -> Integral:
    """The integral along each line, between the roots at which the crack fails at the two ends of its window.

    It has no bias if `shift` is uniform on (0, 1). `centre` and `width` are a guess at where the integrand lies.

    In a chain, the first axis is of windows that follow each other along the same lines, and the last of them is of
    lasting. They share their ends, and one sketch of the likelihood.
    """
    model, window = integrand.history.model, integrand.lines.window
    lasts = window.kind >= LASTING
    is_open = xp.stack([lasts, integrand.is_new])
    is_shared = (np.arange(2)[:, None] * np.arange(len(lasts)) * is_chain > 0).reshape(2, -1, *[1] * (lasts.ndim - 1))
    start = xp.where(is_open | is_shared, xp.nan, centre)
    root, which = failure_on(model, integrand.to_ends, start, _LOWEST, tolerance=1e-4 if is_chain else 1e-6)
    root, which = _chained(root, which, integrand.is_new) if is_chain else (root, which)
    low, high = xp.where(lasts, _LOWEST, root.x[0]), xp.where(integrand.is_new, normal.FARTHEST, root.x[1])
    is_empty, sketched = ~(high - low >= 1e-13), integrand
    span = low, high, xp.where(is_empty, xp.nan, centre), width
    if is_chain:
        sketched = Integrand.of(integrand.history, jax.tree.map(lambda leaf: leaf[-1:], integrand.lines))
        span, window = (low[-1:], high[:1], centre[-1:], width[-1:]), sketched.lines.window
    is_weighed = model.has_likelihood & (model.is_scheduled | (window.seen > 0)) | (window.outcome != ANY)

    def trial(s: Array) -> tuple[Array, Array]:
        log, fit, _ = sketched.sharp(xp.where(is_weighed, s, xp.nan), is_trial=True)
        return xp.where(is_weighed, log, normal.log_density(s)), fit.residual / xp.sqrt(maximum(2 * fit.variance, 1))

    shape, spent = sketch(trial, *span, MOST_ROUNDS if model.has_finds else FEWEST_ROUNDS)
    shape = shape._replace(logs=shape.logs + xp.zeros(low.shape)) if is_chain else shape
    levels = xp.stack([node + (1 - shift if node % 2 else shift) for node in range(_NODES)]) / _NODES
    nodes, widths = shape.nodes(levels, low, high)
    nodes, widths = xp.where(is_empty, xp.nan, nodes), xp.where(is_empty, IMPOSSIBLE, widths - np.log(_NODES))
    logs, fit, crack, flow = integrand.whole(nodes)

    is_lost = xp.isnan(logs) & ~is_empty
    lost = xp.max(xp.where(is_lost, normal.log_density(nodes) + widths, IMPOSSIBLE), axis=0)
    lost = xp.where(root.undefined.any(axis=0), normal.log_cdf(-xp.where(lasts, high, low)), lost)
    shares, log = normalised(xp.where(is_lost | is_empty, IMPOSSIBLE, maximum(logs + widths, IMPOSSIBLE)), axis=0)
    is_root = root.found & ~is_open & ~is_empty
    found = Found(xp.stack([low, high]), is_root, which, xp.where(is_lost, xp.nan, nodes), widths)
    return Integral(
        log, shares, found, (fit, crack, flow), lost, root.evaluations.sum(axis=0) + spent * is_weighed + _NODES
    )


def margins_along(distances: Array, args: tuple[InspectedLimitState, Line]) -> Array:
    model, line = args
    return model.evaluate(*line.at(distances)).pick(line.which)


def with_span(lines: Lines, span: Array) -> Lines:
    """The same lines, with a start and an end of their window that carry derivatives."""
    return lines._replace(window=lines.window._replace(span=span + xp.zeros(lines.window.span.shape)))


def term(history: RepairHistory, span: Array, steered: tuple[Lines, Found, Array]) -> Array:
    """What some lines add to a window, from their log weights, with its derivatives."""
    lines, found, log_weights = steered
    return terms(history.with_derivatives(), with_span(lines, span), found, log_weights).sum()


def terms(history: RepairHistory, lines: Lines, found: Found, log_weights: Array) -> Array:
    """The weighted integral along each of the lines, which lie along one axis."""
    return node_terms(history, lines, found, log_weights)[0].sum(axis=0)


def node_terms(history: RepairHistory, lines: Lines, found: Found, log_weights: Array) -> tuple[Array, Flow | None]:
    """What each node adds to the integral along its line, and then each of the two ends; and the flow at them all.

    The nodes stand still. An end that moves adds a sliver by Leibniz's rule, and taking the integrand in the middle of
    that sliver makes the second derivative right too.
    """
    integrand = Integrand.of(history, lines)
    args: Any = history.model, integrand.to_ends._replace(which=found.which)
    ends = follow_root(margins_along, args, found.ends, found.is_root, 0.0, continuous=True)
    moves, outward = ends - frozen(ends), np.array([[-1.0], [1.0]])
    # At a threshold the integrand jumps, so it is taken from just inside.
    inside = found.ends - 1e-4 * outward * minimum(found.ends[1] - found.ends[0], 1) + moves / 2
    s = xp.concatenate([found.nodes, xp.where(found.is_root, inside, xp.nan)])
    logs, _, _, flow = integrand.whole(s)
    logs = logs + log_weights + xp.concatenate([found.log_widths, 0 * found.ends])
    values = xp.exp(xp.where(xp.isnan(s), -xp.inf, minimum(logs, 300)))
    return xp.concatenate([values[:_NODES], values[_NODES:] * outward * moves]), flow
