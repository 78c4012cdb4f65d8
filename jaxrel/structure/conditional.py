"""One hot spot, given the common variables: the chance of its findings, and of failing by each time.

Each figure comes from a line through the hot spot's own variables, and has no bias. The lines of different hot spots
are independent, so any product of their figures has none either, and one line for each is mostly enough.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.inspection import windows
from jaxrel.assessment.inspection.estimator import directions
from jaxrel.assessment.inspection.inspection import IMPOSSIBLE
from jaxrel.assessment.inspection.limit_state import Observed
from jaxrel.assessment.inspection.lines import Integrand, Lines, integrate, margins_along, terms
from jaxrel.assessment.inspection.proposal import normalised
from jaxrel.assessment.inspection.repairs import RepairHistory
from jaxrel.assessment.model.lines import Line, failure_on
from jaxrel.core.arrays import Array, is_on_host, xp
from jaxrel.core.derivatives import frozen, undefined
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.roots import follow_root, locate_root
from jaxrel.probability import normal, points
from jaxrel.reliability.lines import onto_plane
from jaxrel.reliability.search import Point, dot, search, unit_and_length
from jaxrel.structure.hot_spots import HotSpot

_CERTAIN = -9.0  # a distance along a line from which the hot spot has surely failed
_TOGETHER = 64  # samples, in a derivative: more would only take memory
_WIDE, _SHARE_OF_WIDE = 2.5, 0.25  # of the lines, which are spread so far toward a second way to fail


class Aim(NamedTuple):
    """Where the lines of a hot spot go, and where they are likely to meet failure."""

    own: Array  # their direction, among its own variables
    harm: Array  # the direction toward failure, among all its coordinates
    fork: Array  # across the lines: where growth and weakness part, or zero
    distances: Array  # to failure by each time, along the line through the origin


class Masses(NamedTuple):
    """The last axis is of the samples of the common variables."""

    log_likelihood: Array  # of its findings, with its survival to the last of them
    pf: Array  # by each time, given that
    noise: Array  # the relative variance of the likelihood on one line
    is_lost: Array  # the model is NaN somewhere that counts


def _line(history: RepairHistory, origin: Array, direction: Array, times: Array) -> Line:
    """Of the crack that it has now."""
    model, none = history.model, xp.zeros((), int)
    seen = windows.survey(model).seen[0]
    service = jax.tree.map(
        lambda leaf: leaf[-1], history.cracks(times.max(), times.max(), seen, none - 1, none).service
    )
    service = service._replace(seen=none if model.has_findings and is_on_host() else None)
    service = service._replace(tested=none) if model.has_tests else service
    origin, direction = (history.points(u, seen, none - 1)[0][-1] for u in (origin, direction))
    return Line(origin, direction, maximum(times, 0), service)


def _total(found: Observed) -> Array:
    return found.margins.total


def _pull(found: Observed) -> Array:
    return found.fit.pull  # type: ignore[union-attr]


def _steepest(history: RepairHistory, rough: Array, time: Array, of: Any) -> Array:
    """The direction in which a margin falls at its design point, which is sought from its root along a `rough` one."""
    model, line = history.model, _line(history, xp.eye(len(rough)), rough, time)
    to_point, service = line.origin, line.given
    service = service._replace(seen=windows.survey(model).seen[0]) if of is _pull else service

    def linearized(u: Array) -> Point:
        value, gradient = model.gradients(u @ to_point, line.time, service, of=of)
        return Point.of(u, value, to_point @ gradient)

    root = locate_root(
        lambda s: of(model.evaluate(s * line.direction, line.time, service)), 2.0, -5.0, 12.0, tolerance=0.05
    )
    found = search(linearized, root.x * rough, 8, tolerance=0.02, memory=1).point
    return xp.where(dot(found.alpha, rough) > 0.1, found.alpha, rough)


def aim_of(spot: HotSpot, times: Array) -> Aim:
    """Toward the design point at the last time; but after a measurement, straight across the ridge that it leaves."""
    history, model = spot.history, spot.history.model
    rough, fork = (vector[0] for vector in directions(history, windows.lasting(model, times[-1:])))
    harm = _steepest(history, rough, times[-1], _total)
    along = _steepest(history, rough, times[-1], _pull) if model.has_measurements else harm
    own, length = unit_and_length(spot.own.T @ xp.where(dot(along, harm) > 0.3, along, rough))
    own = xp.where(length > 0, own, np.eye(len(own))[0])
    line = _line(history, 0 * own, spot.own @ own, times)
    distances = failure_on(model, line, xp.full(len(times), 3.0), _CERTAIN, tolerance=1e-2)[0].x
    across = spot.own.T @ onto_plane(fork, rough) * model.component.overloads
    return Aim(own, harm, unit_and_length(across - dot(across, own) * own)[0], distances)


class _Draws(NamedTuple):
    origins: Array  # among its own variables
    weights: Array
    shifts: Array


def _draws(aim: Aim, stream: Array, numbers: Array, lines: int) -> _Draws:
    """With axes of lines, and of samples."""
    pairs, sides = np.divmod(np.arange(lines)[:, None], 2)  # each second line mirrors the one before
    scores = points.random_normals(stream, numbers * lines + pairs, len(aim.own) + 1) * (1 - 2 * sides[..., None])
    origins, has_fork = onto_plane(scores[..., 2:], aim.own), dot(aim.fork, aim.fork)
    is_wide = normal.cdf(scores[..., 0]) < _SHARE_OF_WIDE
    origins = origins + (is_wide * (_WIDE - 1) * dot(origins, aim.fork))[..., None] * aim.fork
    wider = xp.exp(clip(dot(origins, aim.fork) ** 2 * (1 - _WIDE**-2) / 2, 0, 300)) / _WIDE
    return _Draws(origins, 1 / (1 + has_fork * _SHARE_OF_WIDE * (wider - 1)), normal.cdf(scores[..., 1]))


def _windows(spot: HotSpot, times: Array, shape: tuple[int, ...]) -> windows.Window:
    """Of failing in each step from its last finding on, and of lasting to the last time."""
    survey, ends = windows.survey(spot.history.model), xp.append(times, times[-1])
    spans = maximum(xp.stack([xp.append(-1.0, times), ends], axis=-1), survey.start)
    every = jax.tree.map(lambda leaf: xp.broadcast_to(leaf[0], (len(ends), *shape, *leaf.shape[1:])), survey)
    kinds = np.where(np.arange(len(ends)) < len(times), windows.ORIGINAL, windows.LASTING)
    first = (len(ends), *[1] * len(shape))
    return every._replace(
        span=spans.reshape(*first, 2) + 0 * every.span, kind=kinds.reshape(first) + 0 * every.kind, last=0 * every.last
    )


def _lines(spot: HotSpot, aim: Aim, times: Array, origins: Array) -> Lines:
    window = _windows(spot, times, origins.shape[:-1])
    origins = xp.broadcast_to(origins, (*window.kind.shape, origins.shape[-1]))
    return Lines(window, 0 * window.kind, 0 * window.kind - 1, origins, spot.own @ aim.own + 0 * origins, origins)


def _by_time(logs: Array) -> tuple[Array, Array]:
    """From the windows' logarithms, with axes of windows, lines and samples."""
    shares, log = normalised(normalised(logs, axis=1)[1], axis=0)
    return log - np.log(logs.shape[1]), xp.cumsum(shares[:-1], axis=0)


def _counts(spot: HotSpot, times: Array) -> Array:
    """Zero for a window that has no length, and one for the rest."""
    spans = _windows(spot, times, (1, 1)).span
    return (spans[..., 1] > spans[..., 0]) | (np.arange(len(spans)) == len(times))[:, None, None]


def conditional(
    spot: HotSpot, aim: Aim, times: Array, common: Array, stream: Array, numbers: Array, lines: int
) -> tuple[Masses, Any]:
    """For the samples `common`, which have these `numbers`; and what `followed` needs. A time under zero is none."""
    history, draws = spot.history, _draws(aim, stream, numbers, lines)
    origins, direction = common @ spot.common.T + draws.origins @ spot.own.T, spot.own @ aim.own
    tilt = aim.harm / maximum(dot(aim.harm, direction), 1e-3)
    guesses = clip(aim.distances[:, None, None] - dot(origins, tilt), _CERTAIN, normal.FARTHEST)
    if not history.model.has_findings:
        line, is_due = _line(history, origins, direction, times[:, None, None]), (times >= 0)[:, None, None]
        root, which = failure_on(history.model, line, xp.where(is_due, guesses, np.nan), _CERTAIN, tolerance=1e-3)
        pf = xp.where(is_due, normal.cdf(-root.x), 0)
        is_lost = xp.any(root.undefined & (pf > 1e-9), axis=(0, 1))
        none = xp.zeros(len(common))
        found = draws, xp.where(is_due, root.x, normal.FARTHEST), root.found, which
        return Masses(none, xp.mean(draws.weights * pf, axis=1), none, is_lost), found
    centres = xp.concatenate([guesses, xp.minimum(guesses[-1:], 0)])
    integral = integrate(
        Integrand.of(history, _lines(spot, aim, times, origins)),
        centres,
        1 + 0 * centres,
        draws.shifts + 0 * centres,
        is_chain=True,
    )
    logs = xp.where(_counts(spot, times), integral.log, IMPOSSIBLE) + xp.log(draws.weights)
    log, pf = _by_time(logs)
    noise = xp.sum((xp.exp(normalised(logs, axis=0)[1] - log) - 1) ** 2, axis=0) / max(lines - 1, 1)
    is_lost = xp.any(integral.log_lost > maximum(log - 9, -600), axis=(0, 1))
    return Masses(log, pf, noise, is_lost), (draws, integral.found, log)


def followed(spot: HotSpot, aim: Aim, times: Array, common: Array, found: Any) -> tuple[Array, Array]:
    """In JAX: the log-likelihood and the Pf again, at the points that were found, with their derivatives."""
    history = spot.history.with_derivatives()
    draws, rest = found[0], jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), found[1:])

    @jax.checkpoint
    def of_sample(sample: Any) -> tuple[Array, Array]:
        common, origins, weights, rest = sample
        origins = spot.common @ common + origins @ spot.own.T
        if not history.model.has_findings:
            distances, is_root, which = rest
            line = _line(history, origins, spot.own @ aim.own, times[:, None])._replace(which=which)
            distances = follow_root(margins_along, (history.model, line), distances, is_root, 0.0, continuous=True)
            return jnp.zeros(()), jnp.mean(weights * normal.cdf(-distances), axis=1)
        (steered, log), lines = rest, _lines(spot, aim, times, origins)
        flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), lines)
        steered = jax.tree.map(lambda leaf: leaf.reshape(len(leaf), -1), steered)
        log_weights = jnp.where(_counts(spot, times)[..., 0], jnp.log(weights) - log, IMPOSSIBLE).ravel()
        masses = terms(history, flat, steered, log_weights).reshape(lines.made.shape).mean(axis=1)
        whole = maximum(masses.sum(), 1e-100)
        return jnp.log(whole), jnp.cumsum(masses[:-1]) / whole

    samples = common, jnp.swapaxes(draws.origins, 0, 1), draws.weights.T, rest
    log, pf = jax.lax.map(of_sample, samples, batch_size=_TOGETHER)
    # With next to nothing of its own, a hot spot fails by the common variables alone, and no line sees that move.
    has_own = frozen(dot(spot.own.T @ aim.harm, aim.own)) > 0.05
    return log, pf.T + jnp.where(has_own, 0.0, undefined(0 * pf.T, pf))
