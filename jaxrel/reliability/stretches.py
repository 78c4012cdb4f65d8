"""The probability of the failed stretches of lines in normal space, with its derivative.

Line sampling and directional simulation both integrate along lines. The margin is tried at fixed *stations* on each,
and its root is solved for wherever it changes sign. A stretch can hide between two stations, so one more point is tried
at random. If it contradicts the stations, its weight is added or taken away, which leaves no bias. That part of the
probability is *rough*: it has no derivative.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.core.arrays import Array, cond, scan, xp
from jaxrel.core.roots import follow_root, locate_root
from jaxrel.reliability.function import Function

_CROSSINGS = 3  # solved exactly on each line; any further from the origin are placed midway between two stations
_STEPS = 20  # of the search for one root, at most


class Lines(NamedTuple):
    """A row for each line: a point on it, and its unit direction."""

    origins: Array
    directions: Array

    def at(self, s: Array) -> Array:
        """`s` has the lines along its last axis."""
        return self.origins + s[..., None] * self.directions


class Measure(NamedTuple):
    """The distribution of the distance along a line."""

    beyond: Callable[[Array, Array], Array]  # signs times the probability beyond each distance, summed down the rows
    density: Callable[[Array], Array]


class Crossings(NamedTuple):
    """What the derivative of each line's probability needs."""

    lines: Lines
    places: Array
    senses: Array  # 1 into failure, −1 out of it, and 0 for a slot with no crossing that moves
    defined_at: Array  # a place where the margin is known to be defined, for such a slot


class Stretches(NamedTuple):
    """What `integrate` found on each line."""

    probability: Array
    rough: Array  # the part of it that the random point added
    undefined: Array  # the probability that met a NaN
    shown: Array  # such a point, or else the nearest crossing
    evaluations: Array
    crossings: Crossings


def most_margins(stations: int) -> int:
    """The most evaluations that one line can take."""
    return stations + 1 + _CROSSINGS * _STEPS


def _falling(margin: Array, sense: Array) -> Array:
    """The margin, turned over where the sense is −1, which looks for a way out of failure."""
    return xp.where(sense > 0, margin, xp.where(margin > 0, -margin, xp.fmax(-margin, 1e-300)))


def _of_each(rows: Array, row: Array) -> Array:
    """One row's entry for each line."""
    return xp.take_along_axis(rows, row[None], axis=0)[0]


def integrate(
    g: Function,
    lines: Lines,
    measure: Measure,
    begin: Array,
    stations: Array,
    random_point: tuple[Array, float],
    active: Array,
) -> Stretches:
    """The failed probability of each line from the distance `begin` on.

    `stations` has a column for each line. `random_point` is a distance on each, and the width of the range that it was
    drawn from.
    """
    tried = xp.concatenate([stations, random_point[0][None]])
    values = g.evaluate(g.only_if(active, lines.at(tried)))
    failed = ~(values > 0)
    signs, middles = xp.diff(failed[:-1].astype(float), axis=0), (stations[1:] + stations[:-1]) / 2

    def solve(i: Array, crosses: Array) -> tuple[Array, Array, Array, Array]:
        """The root between stations i and i + 1, its sense, whether it met a NaN, and its evaluations."""
        sense, low, high = crosses * _of_each(signs, i), _of_each(stations, i), _of_each(stations, i + 1)
        before, after = _of_each(values, i), _of_each(values, i + 1)
        slope = sense * (after - before) / (high - low)
        guess = low - sense * before / slope
        guess = xp.where(crosses, xp.where(xp.isfinite(guess), guess, (low + high) / 2), np.nan)
        root = locate_root(
            lambda s: _falling(g.evaluate(lines.at(s)), sense),
            *(guess, low, high),
            slope=slope,
            tolerance=max(1e-6, g.resolution),
            most_steps=_STEPS,
            frugal=True,
        )
        undefined = crosses & root.undefined & ((root.evaluations < _STEPS) | xp.isnan(before + after))
        return xp.where(crosses, root.x, middles[0]), sense * ~undefined, undefined, root.evaluations * crosses

    def next_slot(state: tuple[Array, Array], _: Array) -> Any:
        """The nearest crossing that is left on each line. Lines that cross only once spend nothing on the others."""
        distances, places = state
        crosses, none = xp.min(distances, axis=0) < np.inf, xp.zeros(len(active), int)

        def solved() -> Any:
            i = xp.argmin(distances, axis=0)
            root, chosen = solve(i, crosses), crosses & (np.arange(len(signs))[:, None] == i)
            return (xp.where(chosen, np.inf, distances), xp.where(chosen, root[0], places)), root

        return cond(crosses.any(), solved, lambda: (state, (middles[0], 0.0 * none, none > 0, none)))

    distances = xp.where((signs != 0) & active, xp.abs(middles), np.inf)
    (_, places), (roots, senses, against_nan, evaluations) = scan(next_slot, (distances, middles), _CROSSINGS)
    places, steps = xp.concatenate([begin[None], places]), xp.concatenate([failed[:1], signs])
    contradiction = (failed[-1] - xp.sum(steps * (places <= random_point[0]), axis=0)) * (random_point[0] > begin)
    rough = contradiction * measure.density(random_point[0]) * random_point[1]
    probability = measure.beyond(places, steps) + rough
    marked = xp.concatenate([xp.isnan(values) & active, against_nan])

    def likeliest_nan() -> tuple[Array, Array]:
        where = xp.concatenate([tried, roots + 1e-5])
        densities = marked * measure.density(where)
        undefined = densities.max(axis=0)
        return undefined, xp.where(undefined > 1e-6 * probability, _of_each(where, densities.argmax(axis=0)), roots[0])

    undefined, shown = cond(marked.any(), likeliest_nan, lambda: (xp.zeros(len(active)), roots[0]))
    # A station with a finite margin, near the origin but not at it, where a gradient may be singular.
    defined_at = _of_each(
        stations, xp.argmin(xp.where(xp.isfinite(values[:-1]), xp.abs(stations - 0.3), np.inf), axis=0)
    )
    crossings = Crossings(lines, roots.T, senses.T, defined_at)
    return Stretches(probability, rough, undefined, lines.at(shown), len(tried) + evaluations.sum(axis=0), crossings)


def _equation(s: Array, args: tuple[Function, Lines]) -> Array:
    return args[0].at(args[1].at(s))


def moving_part(g: Function, measure: Measure, crossings: Crossings) -> Array:
    """In JAX, the part of each line's probability that has a derivative."""

    def follow(line: Lines, place: Array, sense: Array, defined_at: Array) -> Array:
        return follow_root(_equation, (g, line), place, sense != 0, defined_at)

    places = jax.vmap(jax.vmap(follow, (None, 0, 0, None)))(*crossings)
    return measure.beyond(places.T, crossings.senses.T)
