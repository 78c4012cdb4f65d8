"""The likelihood of one hot spot's findings and its Pf by each time, given the common variables: line sampling.

Each figure comes from a line through the hot spot's own variables, and has no bias. The lines of different hot spots
are independent, so a product of their figures has no bias either, and one line for each is mostly enough.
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
from jaxrel.core.derivatives import diagnostic, frozen
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.roots import follow_root, locate_root
from jaxrel.probability import normal, points
from jaxrel.reliability.lines import onto_plane
from jaxrel.reliability.search import Point, dot, search, unit_and_length
from jaxrel.structure.hot_spots import HotSpot

_CERTAIN = -9.0  # a root at this distance or less means sure failure, since Φ(9) rounds to 1
_TOGETHER = 64  # samples that are differentiated at once. More would only take memory
# A share of the lines is spread this much wider along the fork, so that they also meet a second way to fail.
_WIDE, _SHARE_OF_WIDE = 2.5, 0.25
# A direction from a search replaces the rough one only if its cosine with the one that it is checked by is over these.
_LEAST_COSINE_OF_SEARCH, _LEAST_COSINE_WITH_FAILURE = 0.1, 0.3
_LEAST_OWN = 0.05  # the component of α along the lines, under which a root's derivative is not to be trusted


class ImportantDirections(NamedTuple):
    """The direction of a hot spot's lines, and where they are likely to meet failure."""

    own: Array  # the direction of the lines, among its own variables
    alpha: Array  # the direction of the design point, among all its coordinates
    fork: Array  # across the lines, the direction that parts failure by growth from failure by overload; or zero
    distances: Array  # to failure by each time, along the line through the origin


class GivenCommon(NamedTuple):
    """A hot spot's figures at each sample of the common variables, which is the last axis."""

    log_likelihood: Array  # of its findings, with its survival to the last of them
    pf: Array  # by each time, given that
    noise: Array  # the relative variance of the likelihood on one line
    is_undefined: Array  # the model is NaN somewhere that counts


def _line(history: RepairHistory, origin: Array, direction: Array, times: Array) -> Line:
    """The line in the limit state of the crack that the hot spot has now, after any repairs."""
    model, none = history.model, xp.zeros((), int)
    seen = windows.survey(model).seen[0]
    service = jax.tree.map(
        lambda leaf: leaf[-1], history.cracks(times.max(), times.max(), seen, none - 1, none).service
    )
    service = service._replace(seen=none if model.has_findings and is_on_host() else None)
    service = service._replace(tested=none) if model.has_tests else service
    origin, direction = (history.points(u, seen, none - 1)[0][-1] for u in (origin, direction))
    return Line(origin, direction, maximum(times, 0), service)


def _total_margin(found: Observed) -> Array:
    """The margin against failure in any way."""
    return found.margins.total


def _measurement_residual(found: Observed) -> Array:
    """How far the measured sizes lie above the crack's, in about standard deviations. It is zero where they fit."""
    return found.fit.residual  # type: ignore[union-attr]


def _design_direction(history: RepairHistory, rough: Array, time: Array, of: Any) -> Array:
    """The unit vector α at the design point of the margin `of`. The search starts from the root along `rough`."""
    model, line = history.model, _line(history, xp.eye(len(rough)), rough, time)
    to_point, service = line.origin, line.given
    service = service._replace(seen=windows.survey(model).seen[0]) if of is _measurement_residual else service

    def linearized(u: Array) -> Point:
        value, gradient = model.gradients(u @ to_point, line.time, service, of=of)
        return Point.of(u, value, to_point @ gradient)

    root = locate_root(
        lambda s: of(model.evaluate(s * line.direction, line.time, service)), 2.0, -5.0, 12.0, tolerance=0.05
    )
    found = search(linearized, root.x * rough, 8, tolerance=0.02, memory=1).point
    return xp.where(dot(found.alpha, rough) > _LEAST_COSINE_OF_SEARCH, found.alpha, rough)


def important_directions(spot: HotSpot, times: Array) -> ImportantDirections:
    """Lines point at the design point of the last time.

    A measured size confines the posterior to a narrow ridge. Lines then cross that ridge squarely instead.
    """
    history, model = spot.history, spot.history.model
    rough, fork = (vector[0] for vector in directions(history, windows.lasting(model, times[-1:])))
    alpha = _design_direction(history, rough, times[-1], _total_margin)
    along = _design_direction(history, rough, times[-1], _measurement_residual) if model.has_measurements else alpha
    along = xp.where(dot(along, alpha) > _LEAST_COSINE_WITH_FAILURE, along, rough)
    own, length = unit_and_length(spot.own.T @ along)
    own = xp.where(length > 0, own, np.eye(len(own))[0])
    line = _line(history, 0 * own, spot.own @ own, times)
    distances = failure_on(model, line, xp.full(len(times), 3.0), _CERTAIN, tolerance=1e-2)[0].x
    across = spot.own.T @ onto_plane(fork, rough) * model.component.overloads
    return ImportantDirections(own, alpha, unit_and_length(across - dot(across, own) * own)[0], distances)


class _Draws(NamedTuple):
    """Random lines, with axes of lines and samples."""

    origins: Array  # among its own variables
    weights: Array  # importance weights, which undo the wider spread along the fork
    shifts: Array  # uniform numbers that shift the quadrature nodes on a line, so that its integral has no bias


def _draws(aim: ImportantDirections, stream: Array, numbers: Array, lines: int) -> _Draws:
    pairs, sides = np.divmod(np.arange(lines)[:, None], 2)  # antithetic: each second line mirrors the one before
    scores = points.random_normals(stream, numbers * lines + pairs, len(aim.own) + 1) * (1 - 2 * sides[..., None])
    origins, has_fork = onto_plane(scores[..., 2:], aim.own), dot(aim.fork, aim.fork)
    is_wide = normal.cdf(scores[..., 0]) < _SHARE_OF_WIDE
    origins = origins + (is_wide * (_WIDE - 1) * dot(origins, aim.fork))[..., None] * aim.fork
    wider = xp.exp(clip(dot(origins, aim.fork) ** 2 * (1 - _WIDE**-2) / 2, 0, 300)) / _WIDE
    return _Draws(origins, 1 / (1 + has_fork * _SHARE_OF_WIDE * (wider - 1)), normal.cdf(scores[..., 1]))


def _windows(spot: HotSpot, times: Array, shape: tuple[int, ...]) -> windows.Window:
    """The windows of failing in each step of time since the last finding, and one of lasting to the last time."""
    survey, ends = windows.survey(spot.history.model), xp.append(times, times[-1])
    spans = maximum(xp.stack([xp.append(-1.0, times), ends], axis=-1), survey.start)
    every = jax.tree.map(lambda leaf: xp.broadcast_to(leaf[0], (len(ends), *shape, *leaf.shape[1:])), survey)
    kinds = np.where(np.arange(len(ends)) < len(times), windows.ORIGINAL, windows.LASTING)
    first = (len(ends), *[1] * len(shape))
    return every._replace(
        span=spans.reshape(*first, 2) + 0 * every.span, kind=kinds.reshape(first) + 0 * every.kind, last=0 * every.last
    )


def _lines(spot: HotSpot, aim: ImportantDirections, times: Array, origins: Array) -> Lines:
    """A line from each origin, in each window."""
    window = _windows(spot, times, origins.shape[:-1])
    origins = xp.broadcast_to(origins, (*window.kind.shape, origins.shape[-1]))
    return Lines(window, 0 * window.kind, 0 * window.kind - 1, origins, spot.own @ aim.own + 0 * origins, origins)


def _by_time(logs: Array) -> tuple[Array, Array]:
    """The log-likelihood and the Pf by each time, from log probabilities with axes of windows, lines and samples."""
    shares, log = normalised(normalised(logs, axis=1)[1], axis=0)
    return log - np.log(logs.shape[1]), xp.cumsum(shares[:-1], axis=0)


def _is_counted(spot: HotSpot, times: Array) -> Array:
    """Whether each window counts: it has a length, or is the one of lasting."""
    spans = _windows(spot, times, (1, 1)).span
    return (spans[..., 1] > spans[..., 0]) | (np.arange(len(spans)) == len(times))[:, None, None]


def conditional(
    spot: HotSpot, aim: ImportantDirections, times: Array, common: Array, stream: Array, numbers: Array, lines: int
) -> tuple[GivenCommon, Any]:
    """A hot spot's figures at the samples `common`, and the roots and nodes that `followed` needs.

    `numbers` seed the lines of each sample. A time under zero stands for "before the start", when nothing has failed.
    """
    history, draws = spot.history, _draws(aim, stream, numbers, lines)
    origins, direction = common @ spot.common.T + draws.origins @ spot.own.T, spot.own @ aim.own
    # Each root is first guessed from the plane that touches the limit state at the design point.
    tilt = aim.alpha / maximum(dot(aim.alpha, direction), 1e-3)
    guesses = clip(aim.distances[:, None, None] - dot(origins, tilt), _CERTAIN, normal.FARTHEST)
    if not history.model.has_findings:
        line, is_due = _line(history, origins, direction, times[:, None, None]), (times >= 0)[:, None, None]
        root, which = failure_on(history.model, line, xp.where(is_due, guesses, np.nan), _CERTAIN, tolerance=1e-3)
        pf = xp.where(is_due, normal.cdf(-root.x), 0)
        is_undefined = xp.any(root.undefined & (pf > 1e-9), axis=(0, 1))
        none = xp.zeros(len(common))
        found = draws, xp.where(is_due, root.x, normal.FARTHEST), root.found, which
        return GivenCommon(none, xp.mean(draws.weights * pf, axis=1), none, is_undefined), found
    # With findings, their likelihood is integrated along each line, within each window.
    centres = xp.concatenate([guesses, xp.minimum(guesses[-1:], 0)])
    integral = integrate(
        Integrand.of(history, _lines(spot, aim, times, origins)),
        centres,
        1 + 0 * centres,
        draws.shifts + 0 * centres,
        is_chain=True,
    )
    logs = xp.where(_is_counted(spot, times), integral.log, IMPOSSIBLE) + xp.log(draws.weights)
    log, pf = _by_time(logs)
    noise = xp.sum((xp.exp(normalised(logs, axis=0)[1] - log) - 1) ** 2, axis=0) / max(lines - 1, 1)
    is_undefined = xp.any(integral.log_lost > maximum(log - 9, -600), axis=(0, 1))
    return GivenCommon(log, pf, noise, is_undefined), (draws, integral.found, log)


def has_own_scatter(spot: HotSpot, aim: ImportantDirections) -> Array:
    """Whether its Pf has a derivative here.

    With next to no scatter of its own, a hot spot's Pf is a step in the common variables, and no line sees that move.
    """
    return frozen(dot(spot.own.T @ aim.alpha, aim.own)) > _LEAST_OWN


def followed(spot: HotSpot, aim: ImportantDirections, times: Array, common: Array, found: Any) -> tuple[Array, Array]:
    """The log-likelihood and the Pf again, in JAX and with their derivatives, at the points `conditional` found."""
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
        log_weights = jnp.where(_is_counted(spot, times)[..., 0], jnp.log(weights) - log, IMPOSSIBLE).ravel()
        masses = terms(history, flat, steered, log_weights).reshape(lines.made.shape).mean(axis=1)
        whole = maximum(masses.sum(), 1e-100)
        return jnp.log(whole), jnp.cumsum(masses[:-1]) / whole

    samples = common, jnp.swapaxes(draws.origins, 0, 1), draws.weights.T, rest
    log, pf = jax.lax.map(of_sample, samples, batch_size=_TOGETHER)
    return log, pf.T + jnp.where(has_own_scatter(spot, aim), 0.0, diagnostic(0 * pf.T, pf))
