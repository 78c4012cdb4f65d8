"""For a given flaw, the lines along which the other variables are sampled, and the probability on each.

A component can fail in two ways that pull in different directions: fast growth, or a small critical size. The lines
point at the nearer design point, and spread widely toward the other.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.problem import Flaw, Problem
from jaxrel.core.model import Scalar
from jaxrel.core.roots import Root, find_root
from jaxrel.probability import normal
from jaxrel.reliability.design_point import direction_of
from jaxrel.reliability.lines import onto_plane, reflect, widen
from jaxrel.reliability.search import across, choose, dot, search, unit_and_length

CERTAIN = -9.0  # the β below which survival is not resolved
_SEARCH_EVALUATIONS = 10
_LEAST_TILT = 0.3
_SPREAD = 1.25


class Pulls(NamedTuple):
    """Unit vectors that make a component worse in each way. One is zero where no variable has that effect."""

    pace: Array
    start: Array
    arrest: Array

    @property
    def together(self) -> Array:
        unit, length = unit_and_length(self.pace + self.start + self.arrest)
        return jnp.where(length > 0, unit, len(unit) ** -0.5)


def pulls_of(problem: Problem, time: Scalar) -> Pulls:
    median = problem.median()
    size = jnp.clip(median.initial_size, 1e-3 * median.critical_size, 0.5 * median.critical_size)
    slopes = jax.jacfwd(lambda others: problem.margins(Flaw(size, jnp.zeros(())), others, time))(
        jnp.zeros(problem.size)
    )
    return Pulls(*(unit_and_length(-slope)[0] for slope in (slopes.pace, slopes.start, slopes.arrest)))


class Frame(NamedTuple):
    direction: Array
    beta: Scalar  # where the line through `centre` meets the limit state
    slope: Scalar
    centre: Array  # of the lines, in the plane normal to them
    axis: Array  # along which they spread widely, in that plane's own coordinates
    spread: Scalar

    @property
    def point(self) -> Array:
        """The design point."""
        return self.centre + self.beta * self.direction


class _Way(NamedTuple):
    direction: Array
    beta: Scalar
    slope: Scalar
    usable: Array


def frame_of(margin: Callable[[Array], Scalar], pulls: Pulls, guess: Scalar, two_ways: bool) -> tuple[Frame, Array]:
    """The frame for a limit state that lies about `guess` away, and the evaluations that it took."""
    starts = jnp.stack([pulls.pace, pulls.start] if two_ways else [pulls.together]) * jnp.clip(guess, CERTAIN, 15)
    found = jax.vmap(lambda start: search(margin, start, _SEARCH_EVALUATIONS, tolerance=1e-2, memory=1))(starts)
    directions, betas = jax.vmap(direction_of)(found)
    usable = found.point.usable & (jnp.abs(betas) < normal.FARTHEST)
    distances = jnp.where(usable, jnp.abs(betas) + jnp.abs(found.point.gap), jnp.inf)
    first = distances[0] <= distances[-1] + 1e-2
    ways = [
        jax.tree.map(lambda both, i=i: both[i], _Way(directions, betas, found.point.slope, usable)) for i in (0, -1)
    ]
    near, far = choose(first, ways, ways[::-1])
    direction, beta, slope = choose(near.usable, near[:3], (pulls.together, guess, 1.0))

    # Lines that ran parallel to the threshold would never cross it, and would miss its derivative.
    tilted = direction + jnp.maximum(_LEAST_TILT - dot(direction, pulls.arrest), 0) * pulls.arrest
    tilted = unit_and_length(tilted)[0]
    cosine = dot(tilted, direction)
    centre = jnp.maximum(beta, 0) * across(direction, tilted)

    rival = far.usable & (dot(far.direction, direction) < 0.9) & (far.beta**2 < beta**2 + 25) & (beta > 0)
    toward = jnp.where(rival, far.direction, pulls.start - pulls.pace)
    axis, length = unit_and_length(reflect(across(toward, tilted), tilted))
    axis = jnp.where(length > 1e-6, axis[1:], np.eye(1, len(axis) - 1)[0])
    spread = jnp.where(rival, jnp.maximum(_SPREAD, far.beta / 2), _SPREAD)
    return Frame(tilted, beta * cosine, slope * cosine, centre, axis, spread), jnp.sum(found.evaluations)


class Line(NamedTuple):
    problem: Problem
    flaw: Flaw
    time: Scalar
    origin: Array
    direction: Array


def margin_along(s: Scalar, line: Line) -> Scalar:
    return line.problem.margins(line.flaw, line.origin + s * line.direction, line.time).total


def place_line(frame: Frame, z: Array) -> tuple[Array, Scalar, Scalar]:
    """From a normal point: the line's origin, its weight, and the part of that weight that is self-normalised."""
    spread = jnp.where(np.arange(len(z)) == 0, frame.spread, 1.0)
    z, count = widen(z, spread)
    offset = onto_plane(reflect(z, frame.axis) if len(z) else z, frame.direction)
    return frame.centre + offset, count * jnp.exp(-dot(frame.centre, offset + frame.centre / 2)), count


def cross(line: Line, frame: Frame) -> Root:
    """Where the line passes into failure."""
    return find_root(margin_along, line, frame.beta, CERTAIN, normal.FARTHEST, slope=-frame.slope, tolerance=1e-4)
