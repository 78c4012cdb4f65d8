"""For a given flaw, the lines along which the other variables are sampled, and the probability on each.

A component can fail in two ways that pull in different directions: fast growth, and weakness, which is a small
critical size or an overload. Half the lines point at the design point. The other half do too, unless the other way
matters: then they point at that, and each half keeps to its own part of space.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.model.limit_state import ComponentLimitState, Flaw
from jaxrel.core.derivatives import frozen
from jaxrel.core.model import Scalar
from jaxrel.core.roots import Root, follow_root, locate_root
from jaxrel.probability import normal
from jaxrel.reliability.lines import entry, onto_plane, reflect, widen
from jaxrel.reliability.search import Margin, across, choose, direction_of, dot, evaluate, search, unit_and_length

CERTAIN = -9.0  # the β below which survival is not resolved
_SEARCH_EVALUATIONS = 7
_LEAST_TILT = 0.3
_SPREAD = 1.25
_ALIKE = 0.8  # the cosine above which two ways are one
_RELEVANT = 20.0  # in β²: a way that is further off than this is under 1e-4 of the nearer


class Pulls(NamedTuple):
    """Unit vectors that make a component worse in each way. One is zero where no variable has that effect."""

    pace: Array
    start: Array
    arrest: Array

    @property
    def together(self) -> Array:
        unit, length = unit_and_length(self.pace + self.start + self.arrest)
        return jnp.where(length > 0, unit, len(unit) ** -0.5)


def pulls_of(problem: ComponentLimitState, time: Scalar) -> Pulls:
    median = problem.median()
    size = jnp.clip(median.initial_size, 1e-3 * median.critical_size, 0.5 * median.critical_size)
    flaw = Flaw(size, jnp.zeros(()))
    slopes = jax.jacfwd(problem.sloped(lambda others: problem.margins(flaw, others, time)))(jnp.zeros(problem.others))
    pace, start, arrest = (unit_and_length(-slope)[0] for slope in (slopes.pace, slopes.start, slopes.arrest))
    if slopes.strength is not None:
        start = unit_and_length(start + unit_and_length(-slopes.strength)[0])[0]
    return Pulls(pace, start, arrest)


class _Way(NamedTuple):
    """A tangent plane of the limit state."""

    direction: Array
    beta: Scalar
    slope: Scalar


def _ways(margin: Margin, sloped: Margin, pulls: Pulls, guess: Scalar, two_ways: bool) -> tuple[_Way, _Way, Array]:
    """The nearest way to fail; another, or the same again; and the evaluations that it took to find them."""

    def touch(pull: Array) -> tuple[Array, _Way, Array]:
        """Where the limit state lies straight along a pull. Unlike a search, a root cannot slide to the other way."""
        root = locate_root(lambda b: margin(b * pull), guess, CERTAIN, normal.FARTHEST, tolerance=1e-2)
        point = evaluate(sloped, root.x * pull)
        way = _Way(point.alpha, jnp.where(root.found & point.usable, point.beta, jnp.inf), point.slope)
        return point.u, way, root.evaluations + 1

    start, spent = jnp.clip(guess, CERTAIN, 15) * pulls.together, jnp.zeros((), int)
    if two_ways:
        growth = unit_and_length(pulls.pace + pulls.arrest)[0]
        points, touched, counts = jax.vmap(touch)(jnp.stack([growth, pulls.start]))
        first, second = (_Way(*(both[i] for both in touched)) for i in (0, 1))
        nearer = jnp.where(jnp.abs(first.beta) < jnp.abs(second.beta), points[0], points[1])
        start, spent = jnp.where(jnp.min(touched.beta) < jnp.inf, nearer, start), jnp.sum(counts)
    found = search(functools.partial(evaluate, sloped), start, _SEARCH_EVALUATIONS, tolerance=1e-2, memory=1)
    direction, beta = direction_of(found)
    usable = found.point.usable & (jnp.abs(beta) < normal.FARTHEST) & (dot(direction, pulls.together) > 0)
    main = choose(usable, _Way(direction, beta, found.point.slope), _Way(pulls.together, guess, jnp.ones(())))
    other = main
    for way in (first, second) if two_ways else ():
        matters = (main.beta > 0) & (way.beta > main.beta - 0.2) & (way.beta**2 < main.beta**2 + _RELEVANT)
        other = choose(matters & (dot(way.direction, main.direction) < _ALIKE), way, other)
    return main, other, spent + found.evaluations


class Frame(NamedTuple):
    """Half of a node's lines."""

    direction: Array
    beta: Scalar  # where the line through `centre` meets the limit state
    slope: Scalar
    centre: Array  # of the lines, in the plane normal to them
    axis: Array  # along which they spread widely, in that plane's own coordinates

    @property
    def point(self) -> Array:
        """The design point."""
        return self.centre + self.beta[..., None] * self.direction


def _frame(way: _Way, pulls: Pulls) -> Frame:
    # Lines that ran parallel to the threshold would never cross it, and would miss its derivative.
    tilt = jnp.maximum(_LEAST_TILT - dot(way.direction, pulls.arrest), 0) * pulls.arrest
    direction = unit_and_length(way.direction + tilt)[0]
    cosine, centre = dot(direction, way.direction), jnp.maximum(way.beta, 0) * across(way.direction, direction)
    # The limit state bends toward the origin in the plane of the two pulls.
    axis, length = unit_and_length(reflect(across(pulls.start - pulls.pace, direction), direction))
    axis = jnp.where(length > 1e-6, axis[1:], np.eye(1, len(axis) - 1)[0])
    return Frame(direction, way.beta * cosine, way.slope * cosine, centre, axis)


def frames_of(
    problem: ComponentLimitState, flaw: Flaw, time: Scalar, pulls: Pulls, guess: Scalar
) -> tuple[Frame, Array]:
    """The two frames, nearer first, of a limit state that lies about `guess` away; and the evaluations used."""
    two_ways = problem.critical_at is not None or problem.overloads

    def margin(others: Array) -> Scalar:
        return problem.margins(flaw, others, time).total

    *ways, spent = _ways(margin, problem.sloped(margin), pulls, guess, two_ways)
    return jax.vmap(_frame, (0, None))(jax.tree.map(lambda *both: jnp.stack(both), *ways), pulls), spent


class Line(NamedTuple):
    problem: ComponentLimitState
    flaw: Flaw
    time: Scalar
    origin: Array
    direction: Array


class Placement(NamedTuple):
    origin: Array
    begin: Scalar  # where the line enters its frame's part of space
    weight: Scalar
    normaliser: Scalar  # the part of the weight that is self-normalised


def are_apart(frames: Frame) -> Array:
    return dot(frames.direction[0], frames.direction[1]) < 1 - 1e-9


def place_line(frame: Frame, rival: Frame, apart: Array, z: Array) -> Placement:
    """The line of `frame` that the normal point `z` stands for."""
    z, normaliser = widen(z, np.where(np.arange(len(z)) == 0, _SPREAD, 1.0))
    offset = onto_plane(reflect(z, frame.axis) if len(z) else z, frame.direction)
    origin = frame.centre + offset
    begin = jnp.where(apart, entry(origin, frame.direction, frame.beta, rival.direction, rival.beta), -jnp.inf)
    weight = normaliser * jnp.exp(-dot(frame.centre, offset + frame.centre / 2)) * jnp.where(apart, 2, 1)
    return Placement(origin, begin, weight, normaliser)


def _margin_along(s: Scalar, args: tuple[Line, Array | None]) -> Scalar:
    line, of_gate = args
    return line.problem.margins(line.flaw, line.origin + s * line.direction, line.time).one(of_gate)


def cross(line: Line, frame: Frame) -> Root:
    """Where the line passes into failure, which is where both its margins have."""
    still = frozen(line)

    def locate(of_gate: Array | None, start: Scalar, low: Any) -> Root:
        options: dict[str, Any] = {"slope": -frame.slope, "tolerance": 1e-4}
        return locate_root(lambda s: _margin_along(s, (still, of_gate)), start, low, normal.FARTHEST, **options)

    def onward(last: tuple[Scalar, Scalar], of_gate: Array) -> tuple[tuple[Scalar, Scalar], Root]:
        """The gate has mostly been passed where the life runs out, and one evaluation then tells."""
        root = locate(of_gate, *last)
        return (jnp.where(root.found, root.x, frozen(frame.beta)), root.x), root

    of_gate = None
    if line.problem.can_arrest:
        roots = jax.lax.scan(onward, (frozen(frame.beta), jnp.asarray(CERTAIN)), jnp.array([False, True]))[1]
        of_gate = roots.x[1] > roots.x[0]
        x, found = (jnp.where(of_gate, both[1], both[0]) for both in roots[:2])
        root = Root(x, found, jnp.any(roots.undefined), jnp.sum(roots.evaluations))
    else:
        root = locate(None, frame.beta, CERTAIN)
    fallback = jnp.clip(frame.beta, CERTAIN, normal.FARTHEST)
    return root._replace(x=follow_root(_margin_along, (line, of_gate), root.x, root.found, fallback, continuous=True))
