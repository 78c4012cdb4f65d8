"""The important directions of line sampling, for each node of a conditional failure probability.

A component can fail in two ways that lie in different directions of normal space: by fast growth, and by weakness,
which is a small critical size or an overload. Half of a node's lines point at its design point. The other half do too,
unless the second way to fail matters. They then point at that, and each half keeps to its own part of space.
"""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.assessment.fragility.axes import Given, Known, Occasions, Slices
from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.assessment.model.lines import roots_on
from jaxrel.core.arrays import Array, choose, placeholder, stacked, traced_once, while_loop, xp
from jaxrel.core.extrema import clip, maximum
from jaxrel.probability import normal, points
from jaxrel.reliability.lines import entry, onto_plane, reflect
from jaxrel.reliability.search import across, direction_of, dot, search, unit_and_length

CERTAIN = -9.0  # the β below which survival is not resolved
_FARTHEST_START = 15.0  # of a search: further out, a model's numbers are seldom physical
# A direction need not be exact, since lines along any direction are unbiased.
_SEARCH_EVALUATIONS, _SEARCH_TOLERANCE = 7, 1e-2
_LEAST_TILT = 0.3  # toward the threshold: lines parallel to it would never cross it, and would miss its derivative
_SPREAD = 1.25  # of the lines, in the direction in which the limit state bends toward the origin
_ROUGH_SPREAD = 1.2  # what is added to the spread along a rough input. Several share it, to keep the weights even
_ALIKE = 0.8  # the cosine above which two ways to fail are one
_ALIKE_WITH_FLAW = 0.98  # the same where the flaw is free too. It is in every way to fail, so all are more alike
_RELEVANT = 20.0  # in β²: a way that is further off than this is under 1e-4 of the nearer
_STEP, _ROUGH_STEP = 1e-4, 4.0  # of a difference. That of a rough input spans it, so that a hump in its tail counts
_SCOUTS, _NEARER = 4, 0.4  # random points at each node, and by how much they lie inside its design point
_SCOUTED = (1.0, 8.0)  # the range of β in which a missed way to fail is both possible and important


def _unit(vector: Array) -> Array:
    return unit_and_length(vector)[0]


class FailureDirections(NamedTuple):
    """For each way to fail, the unit vector along which its margin falls fastest at the median; or else zero."""

    growth: Array
    weakness: Array
    threshold: Array  # toward passing the threshold of growth

    @property
    def together(self) -> Array:
        """Toward all three at once. Where nothing has any effect, it is the diagonal."""
        unit, length = unit_and_length(self.growth + self.weakness + self.threshold)
        return xp.where(length[..., None] > 0, unit, unit.shape[-1] ** -0.5)


def directions_at(slices: Slices) -> FailureDirections:
    """By central differences about the origin of slices with one node."""
    steps = np.where(slices.is_rough, _ROUGH_STEP, _STEP)
    margins = slices.margins(xp.zeros(()), np.concatenate([np.diag(steps), -np.diag(steps)]))

    def downhill(values: Array) -> Array:
        return _unit(slices.free((values[..., None, len(steps) :] - values[..., None, : len(steps)]) / steps))

    weakness = downhill(margins.start)
    weakness = weakness if margins.strength is None else _unit(weakness + downhill(margins.strength))
    return FailureDirections(downhill(margins.pace), weakness, downhill(margins.arrest))


def failure_directions(model: ComponentLimitState, occasions: Occasions) -> FailureDirections:
    """For a typical flaw. They have the axes of the occasions, and one of length 1 for the positions."""
    initial, critical = model.medians
    return directions_at(Slices(model, Known(clip(initial, 1e-3 * critical, 0.5 * critical)), occasions))


class _Plane(NamedTuple):
    """A tangent plane of the limit state."""

    direction: Array
    beta: Array
    slope: Array  # of the margin along the direction


def _tangent_planes(
    slices: Slices, positions: Array, together: Array, rays: Array, guess: Array
) -> tuple[_Plane, _Plane, Array]:
    """That of the nearest way to fail; that of another, or the same again; and the evaluations that it took.

    Each of the two `rays` is first followed to the limit state: unlike a search, a root cannot slide to the other way.
    """
    start = xp.where(dot(rays, rays) > 0, guess, xp.nan)
    line = slices.line(positions, 0 * rays, rays)
    root = roots_on(slices.model, line, start, CERTAIN, normal.FARTHEST, tolerance=_SEARCH_TOLERANCE)
    point = slices.linearized(positions, xp.where(root.found, root.x, xp.nan)[..., None] * rays)
    on_rays = _Plane(point.alpha, xp.where(root.found & point.usable, point.beta, xp.inf), point.slope)
    nearer = choose(xp.abs(on_rays.beta[0]) < xp.abs(on_rays.beta[1]), point.u[0], point.u[1])
    guessed = clip(guess, CERTAIN, _FARTHEST_START)[..., None] * together
    start = choose(on_rays.beta.min(axis=0) < xp.inf, nearer, guessed)

    linearized = functools.partial(slices.linearized, positions)
    found = search(linearized, start, _SEARCH_EVALUATIONS, _SEARCH_TOLERANCE, memory=1)
    direction, beta = direction_of(found)
    usable = found.point.usable & (xp.abs(beta) < normal.FARTHEST) & (dot(direction, together + rays[0]) > 0)
    other = main = choose(usable, _Plane(direction, beta, found.point.slope), _Plane(together, guess, xp.ones(())))
    alike = _ALIKE_WITH_FLAW if isinstance(slices.axis, Given) else _ALIKE
    for plane in (_Plane(*(both[i] for both in on_rays)) for i in (0, 1)):
        matters = (main.beta > 0) & (plane.beta > main.beta - 0.2) & (plane.beta**2 < main.beta**2 + _RELEVANT)
        other = choose(matters & (dot(plane.direction, main.direction) < alike), plane, other)
    return main, other, (root.evaluations + root.found).sum(axis=0) + found.evaluations


def _missed(slices: Slices, positions: Array, betas: Array) -> Array:
    """For each curve, the direction of a way to fail that the searches have missed, or zero.

    Scouts lie all around, nearer to the origin than the design point. If one has failed, that is not the nearest.
    """
    count, size = positions.shape[-1], len(slices.others)
    z = points.random_normals(xp.ones((), np.uint64), xp.arange(_SCOUTS * count), size)
    directions = _unit(slices.free(z)).reshape(_SCOUTS, *[1] * (positions.ndim - 1), count, size)
    radii = xp.where((betas > _SCOUTED[0]) & (betas < _SCOUTED[1]), betas - _NEARER, xp.nan)
    has_failed = (slices.margins(positions, radii[..., None] * directions).total <= 0) & (radii > 0)
    return _unit((has_failed[..., None] * directions).sum(axis=(0, -2)))[..., None, :]


class ImportantDirections(NamedTuple):
    """How the lines of each node lie, with a first axis for their two halves."""

    direction: Array
    beta: Array  # where the line through `centre` meets the limit state
    slope: Array  # of the margin there
    centre: Array  # of the lines, in the plane normal to them
    bend: Array  # the direction in that plane along which the limit state bends toward the origin

    @property
    def design_point(self) -> Array:
        return self.centre[0] + self.beta[0][..., None] * self.direction[0]

    @property
    def are_apart(self) -> Array:
        """Whether the two halves point at different ways to fail."""
        return dot(self.direction[0], self.direction[1]) < 1 - 1e-9

    @property
    def side(self) -> Array:
        """1 where failure is the smaller probability, which is the one that is summed, and −1 where survival is."""
        return xp.where(self.beta[0] < 0, -1.0, 1.0)


def important_directions(
    slices: Slices, positions: Array, ways: FailureDirections, guess: Array
) -> tuple[ImportantDirections, Array]:
    """For a limit state that lies about `guess` away, with the nearer half first; and each node's evaluations.

    Where the scouts show that the searches missed a way to fail, they are made once more, starting toward it.
    """
    together, nothing = _unit(ways.together * slices.is_continuous), xp.zeros(positions.shape)
    rays = xp.stack([_unit(ways.growth + ways.threshold), ways.weakness])
    # A flaw that is free can always be critical from the start, which is a way to fail by weakness.
    rays = rays * (slices.model.may_fail_by_weakness or isinstance(slices.axis, Given)) + nothing[..., None]

    @traced_once
    def attempt(state: Any) -> Any:
        count, _, rays, _, spent = state
        *planes, more = _tangent_planes(slices, positions, together, rays, guess)
        missed = _missed(slices, positions, planes[0].beta)
        again = dot(missed, missed) > 0
        rays = choose(again[None], xp.stack([missed + nothing[..., None], planes[0].direction]), rays)
        return count + 1, again.any(), rays, stacked(planes), spent + more + _SCOUTS

    state: Any = xp.zeros((), int), xp.asarray(True), rays, None, nothing.astype(int)
    state = *state[:3], placeholder(lambda: attempt(state)[3]), state[4]
    plane, spent = while_loop(lambda state: state[1] & (state[0] < 2), attempt, state)[3:]

    tilt = maximum(_LEAST_TILT - dot(plane.direction, ways.threshold), 0)
    direction = _unit(plane.direction + tilt[..., None] * ways.threshold)
    cosine = dot(direction, plane.direction)
    centre = maximum(plane.beta, 0)[..., None] * across(plane.direction, direction)
    bend = _in_plane(ways.weakness - ways.growth, direction)
    return ImportantDirections(direction, plane.beta * cosine, plane.slope * cosine, centre, bend), spent


def _in_plane(vector: Any, direction: Array) -> Array:
    """The unit vector of its part across the lines, or zero where it has next to none."""
    unit, length = unit_and_length(across(vector, direction))
    return unit * (length[..., None] > 1e-6)


class Placement(NamedTuple):
    """Where some lines are, and what each stands for."""

    origin: Array
    begin: Array  # where the line enters the part of space that belongs to its half
    weight: Array
    normaliser: Array  # the part of the weight that comes from the spread. Its mean is 1


def place_lines(lines: ImportantDirections, z: Array, is_rough: np.ndarray) -> Placement:
    """The lines that normal points `z` stand for, with axes of (..., replicates, halves, nodes).

    They spread widely along the bend, and along each rough input, where a hump that the design point gives no sign of
    may hold much of the probability. Without that, a run that misses the remote lines is both low and sure of itself.
    """
    rough = [_in_plane(axis, lines.direction) for axis in np.eye(len(is_rough))[is_rough]]
    stretches = [*((axis, 1 + _ROUGH_SPREAD / len(rough) ** 0.5) for axis in rough), (lines.bend, _SPREAD)]
    # Sobol points are most even along an axis, so their first is turned to the widest stretch.
    first = reflect(stretches[0][0], lines.direction)[..., 1:]
    offset, volume = onto_plane(reflect(z, first) if z.shape[-1] else z, lines.direction), xp.ones(())
    for axis, spread in stretches:
        offset = offset + (spread - 1) * dot(offset, axis)[..., None] * axis
        volume = volume * (1 + (spread - 1) * dot(axis, axis))
    normaliser = volume * xp.exp((dot(z, z) - dot(offset, offset)) / 2)
    origin, apart = lines.centre + offset, lines.are_apart
    other_half = jax.tree.map(lambda both: both[::-1], (lines.direction, lines.beta))
    begin = xp.where(apart, entry(origin, lines.direction, lines.beta, *other_half), -xp.inf)
    of_shift = xp.exp(-dot(lines.centre, offset + lines.centre / 2))
    return Placement(origin, begin, normaliser * of_shift * (1 + apart), normaliser)
