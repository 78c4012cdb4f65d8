"""For each flaw, the important directions along which the other variables are sampled by lines.

A component can fail in two ways that pull in different directions: fast growth, and weakness, which is a small
critical size or an overload. Half the lines point at the design point. The other half do too, unless the other way
matters: then they point at that, and each half keeps to its own part of space.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.assessment.fragility.axes import Known, Occasions, Slices
from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.assessment.model.lines import roots_on
from jaxrel.core.arrays import Array, choose, placeholder, stacked, traced_once, while_loop, xp
from jaxrel.core.extrema import clip, maximum
from jaxrel.probability import normal, points
from jaxrel.reliability.lines import entry, onto_plane, reflect
from jaxrel.reliability.search import across, direction_of, dot, search, unit_and_length

CERTAIN = -9.0  # the β below which survival is not resolved
_SEARCH_EVALUATIONS = 7  # a direction need not be exact, since lines along any are unbiased
_LEAST_TILT = 0.3  # toward the threshold: lines parallel to it would never cross it, and would miss its derivative
_SPREAD = 1.25  # of the lines, in the direction in which the limit state bends toward the origin
_ALIKE = 0.8  # the cosine above which two ways to fail are one
_RELEVANT = 20.0  # in β²: a way that is further off than this is under 1e-4 of the nearer
_STEP, _ROUGH_STEP = 1e-4, 4.0  # of a difference. That of a rough input spans it, so that a hump in its tail counts
_SCOUTS, _NEARER = 4, 0.4  # at each node, and by how much they lie inside its design point


def _unit(vector: Array) -> Array:
    return unit_and_length(vector)[0]


class FailureDirections(NamedTuple):
    """For each way to fail, the unit vector along which its margin falls fastest at the median; or else zero."""

    pace: Array
    weakness: Array
    arrest: Array

    @property
    def together(self) -> Array:
        unit, length = unit_and_length(self.pace + self.weakness + self.arrest)
        return xp.where(length[..., None] > 0, unit, unit.shape[-1] ** -0.5)


def failure_directions(model: ComponentLimitState, occasions: Occasions) -> FailureDirections:
    """They have the axes of the occasions, and one of length 1 for the positions."""
    initial, critical = model.medians
    slices = Slices(model, Known(clip(initial, 1e-3 * critical, 0.5 * critical)), occasions)
    steps = np.where(model.is_rough[1:], _ROUGH_STEP, _STEP)
    margins = slices.margins(xp.zeros(()), np.concatenate([np.diag(steps), -np.diag(steps)]))

    def downhill(values: Array) -> Array:
        return _unit(slices.free((values[..., None, len(steps) :] - values[..., None, : len(steps)]) / steps))

    weakness = downhill(margins.start)
    weakness = weakness if margins.strength is None else _unit(weakness + downhill(margins.strength))
    return FailureDirections(downhill(margins.pace), weakness, downhill(margins.arrest))


class _Way(NamedTuple):
    """A tangent plane of the limit state."""

    direction: Array
    beta: Array
    slope: Array


def _ways(slices: Slices, positions: Array, together: Array, rays: Array, guess: Array) -> tuple[_Way, _Way, Array]:
    """The nearest way to fail; another, or the same again; and the evaluations that it took to find them.

    Each of the two `rays` is first followed to the limit state: unlike a search, a root cannot slide to the other way.
    """
    start = xp.where(dot(rays, rays) > 0, guess, xp.nan)
    line = slices.line(positions, 0 * rays, rays)
    root = roots_on(slices.model, line, start, CERTAIN, normal.FARTHEST, tolerance=1e-2)
    point = slices.linearized(positions, xp.where(root.found, root.x, xp.nan)[..., None] * rays)
    touched = _Way(point.alpha, xp.where(root.found & point.usable, point.beta, xp.inf), point.slope)
    nearer = choose(xp.abs(touched.beta[0]) < xp.abs(touched.beta[1]), point.u[0], point.u[1])
    start = choose(touched.beta.min(axis=0) < xp.inf, nearer, clip(guess, CERTAIN, 15)[..., None] * together)

    found = search(functools.partial(slices.linearized, positions), start, _SEARCH_EVALUATIONS, 1e-2, memory=1)
    direction, beta = direction_of(found)
    usable = found.point.usable & (xp.abs(beta) < normal.FARTHEST) & (dot(direction, together + rays[0]) > 0)
    other = main = choose(usable, _Way(direction, beta, found.point.slope), _Way(together, guess, xp.ones(())))
    for way in (_Way(*(both[i] for both in touched)) for i in (0, 1)):
        matters = (main.beta > 0) & (way.beta > main.beta - 0.2) & (way.beta**2 < main.beta**2 + _RELEVANT)
        other = choose(matters & (dot(way.direction, main.direction) < _ALIKE), way, other)
    return main, other, (root.evaluations + root.found).sum(axis=0) + found.evaluations


def _missed(slices: Slices, positions: Array, betas: Array) -> Array:
    """For each curve, the direction of a way to fail that the searches have missed, or zero.

    Scouts lie all around, nearer to the origin than the design point. If one has failed, that is not the nearest.
    """
    count, size = positions.shape[-1], slices.model.others
    z = points.random_normals(xp.ones((), np.uint64), xp.arange(_SCOUTS * count), size)
    bearings = _unit(slices.free(z)).reshape(_SCOUTS, *[1] * (positions.ndim - 1), count, size)
    radii = xp.where((betas > 1) & (betas < 8), betas - _NEARER, xp.nan)
    has_failed = (slices.margins(positions, radii[..., None] * bearings).total <= 0) & (radii > 0)
    return _unit((has_failed[..., None] * bearings).sum(axis=(0, -2)))[..., None, :]


class Frame(NamedTuple):
    """The lines of each node, with a first axis for their two halves."""

    direction: Array
    beta: Array  # where the line through `centre` meets the limit state
    slope: Array
    centre: Array  # of the lines, in the plane normal to them
    bend: Array  # the direction in that plane along which the limit state bends toward the origin

    @property
    def design_point(self) -> Array:
        return self.centre[0] + self.beta[0][..., None] * self.direction[0]

    @property
    def are_apart(self) -> Array:
        return dot(self.direction[0], self.direction[1]) < 1 - 1e-9

    @property
    def side(self) -> Array:
        """1 where failure is the smaller probability, which is the one that is summed, and −1 where survival is."""
        return xp.where(self.beta[0] < 0, -1.0, 1.0)


def frames_of(slices: Slices, positions: Array, pulls: FailureDirections, guess: Array) -> tuple[Frame, Array]:
    """Of a limit state that lies about `guess` away, with the nearer half first; and each node's evaluations."""
    model, together, nothing = slices.model, pulls.together, xp.zeros(positions.shape)
    has_two_ways = model.critical_at is not None or model.overloads
    rays = xp.stack([_unit(pulls.pace + pulls.arrest), pulls.weakness]) * has_two_ways + nothing[..., None]

    @traced_once
    def attempt(state: Any) -> Any:
        count, _, rays, _, spent = state
        *ways, more = _ways(slices, positions, together, rays, guess)
        missed = _missed(slices, positions, ways[0].beta)
        again = dot(missed, missed) > 0
        rays = choose(again[None], xp.stack([missed + nothing[..., None], ways[0].direction]), rays)
        return count + 1, again.any(), rays, stacked(ways), spent + more + _SCOUTS

    state: Any = xp.zeros((), int), xp.asarray(True), rays, None, nothing.astype(int)
    state = *state[:3], placeholder(lambda: attempt(state)[3]), state[4]
    way, spent = while_loop(lambda state: state[1] & (state[0] < 2), attempt, state)[3:]

    direction = _unit(
        way.direction + maximum(_LEAST_TILT - dot(way.direction, pulls.arrest), 0)[..., None] * pulls.arrest
    )
    cosine, centre = dot(direction, way.direction), maximum(way.beta, 0)[..., None] * across(way.direction, direction)
    bend = _in_plane(pulls.weakness - pulls.pace, direction)
    return Frame(direction, way.beta * cosine, way.slope * cosine, centre, bend), spent


def _in_plane(vector: Any, direction: Array) -> Array:
    """The unit vector of its part across the lines, or zero where it has next to none."""
    unit, length = unit_and_length(across(vector, direction))
    return unit * (length[..., None] > 1e-6)


class Placement(NamedTuple):
    origin: Array
    begin: Array  # where the line enters its frame's part of space
    weight: Array
    normaliser: Array  # the part of the weight that is self-normalised


def place_lines(frame: Frame, z: Array, is_rough: np.ndarray) -> Placement:
    """The lines that normal points `z` stand for, with axes of (..., replicates, halves, nodes).

    They spread widely along the bend, and along each rough input, where a hump that the design point gives no sign of
    may hold much of the probability. Without that, a run that misses the remote lines is both low and sure of itself.
    """
    rough = [_in_plane(axis, frame.direction) for axis in np.eye(len(is_rough))[is_rough]]
    stretches = [*((axis, 1 + 1.2 / len(rough) ** 0.5) for axis in rough), (frame.bend, _SPREAD)]
    # Sobol points are most even along an axis, so their first is turned to the widest stretch.
    first = reflect(stretches[0][0], frame.direction)[..., 1:]
    offset, volume = onto_plane(reflect(z, first) if z.shape[-1] else z, frame.direction), xp.ones(())
    for axis, spread in stretches:
        offset = offset + (spread - 1) * dot(offset, axis)[..., None] * axis
        volume = volume * (1 + (spread - 1) * dot(axis, axis))
    normaliser, origin, apart = (
        volume * xp.exp((dot(z, z) - dot(offset, offset)) / 2),
        frame.centre + offset,
        frame.are_apart,
    )
    rival = jax.tree.map(lambda both: both[::-1], frame[:2])
    begin = xp.where(apart, entry(origin, frame.direction, frame.beta, *rival), -xp.inf)
    weight = normaliser * xp.exp(-dot(frame.centre, offset + frame.centre / 2)) * (1 + apart)
    return Placement(origin, begin, weight, normaliser)
