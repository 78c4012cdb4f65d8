"""The probability of the failed stretches of one line in normal space, with its derivative.

The margin is tried at stations, and solved for where it changes sign. A stretch can hide between two stations, so one
more point is tried at random, and what it shows is added with its weight. That leaves no bias.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.derivatives import frozen
from jaxrel.core.roots import Root, follow_root, locate_root
from jaxrel.reliability.function import Function
from jaxrel.reliability.search import dot

_CROSSINGS = 3  # solved exactly on each line; any further from the origin are placed midway between two stations
_STEPS = 20


class Line(NamedTuple):
    g: Function
    origin: Array
    direction: Array

    def at(self, s: Array) -> Array:
        return self.origin + s * self.direction


class Measure(NamedTuple):
    """The distribution of the distance along a line."""

    beyond: Callable[[Array, Array], Array]  # the sum of signs times the probability beyond each distance
    density: Callable[[Array], Array]


class Stretches(NamedTuple):
    probability: Array
    rough: Array  # the part of it that the random point added
    undefined: Array  # the probability that met a NaN
    shown: Array  # such a point, or else the nearest crossing
    evaluations: Array


def most_margins(stations: int) -> int:
    return stations + 1 + _CROSSINGS * _STEPS


def _falling(s: Array, args: tuple[Line, Array]) -> Array:
    """The margin, turned over where the sense is −1, which looks for a way out of failure."""
    line, sense = args
    margin = line.g(line.at(s))
    return jnp.where(sense > 0, margin, jnp.where(margin > 0, -margin, jnp.fmax(-margin, 1e-300)))


def _likeliest(measure: Measure, places: Array, marked: Array) -> tuple[Array, Array]:
    """The density at the likeliest of the marked places, and that place. A batch with no marks skips the work."""

    def look(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        densities = marked * measure.density(places + state[2])
        return jnp.asarray(False), jnp.max(densities), places[jnp.argmax(densities)]

    # Under vmap a cond would run both of its branches.
    return jax.lax.while_loop(lambda state: state[0], look, (marked.any(), jnp.zeros(()), jnp.zeros(())))[1:]


def integrate(
    line: Line, measure: Measure, begin: Array, stations: Array, spot: tuple[Array, Array], active: Array
) -> Stretches:
    """From `begin` on. `spot` is the random point, and the width within which it was drawn."""
    fixed = frozen(line)
    g = fixed.g
    tried = jnp.append(stations, spot[0])
    values = jax.vmap(lambda s: g(g.only_if(active, fixed.at(s))))(tried)
    failed = ~(values > 0)
    signs = jnp.diff(failed[:-1].astype(float))
    middles = (stations[1:] + stations[:-1]) / 2
    order = jax.lax.top_k(jnp.where(signs != 0, -jnp.abs(middles), -jnp.inf).astype(jnp.float32), _CROSSINGS)[1]

    def solve(i: Array) -> Root:
        crosses = (signs[i] != 0) & active
        low, high = stations[i], jnp.where(crosses, stations[i + 1], stations[i])
        slope = signs[i] * (values[i + 1] - values[i]) / (high - low)
        guess = low - signs[i] * values[i] / slope
        guess = jnp.where(jnp.isfinite(guess), guess, middles[i])
        root = locate_root(
            lambda s: _falling(s, (fixed._replace(origin=g.only_if(crosses, fixed.origin)), signs[i])),
            *(guess, low, high),
            slope=slope,
            tolerance=max(1e-6, g.resolution),
            most_steps=_STEPS,
            frugal=g.external,
        )
        undefined = crosses & root.undefined & ((root.evaluations < _STEPS) | jnp.isnan(values[i] + values[i + 1]))
        return Root(root.x, crosses, undefined, root.evaluations * crosses)

    def follow(sense: Array, root: Root) -> Root:
        return root._replace(x=follow_root(_falling, (line, sense), root.x, root.found & ~root.undefined, calm))

    # A slot with no crossing borrows a point where the margin is known to be defined, and takes no derivative.
    calm = stations[jnp.argmin(jnp.where(jnp.isfinite(values[:-1]), jnp.abs(stations - 0.3), jnp.inf))]
    # One slot after another, so that a chunk of lines that cross only once spends nothing on the others.
    roots = jax.vmap(follow)(signs[order], jax.lax.map(solve, order))
    crossings = jnp.concatenate([begin[None], middles.at[order].set(roots.x)])
    steps = jnp.concatenate([failed[:1], signs])
    surprise = (failed[-1] - dot(steps, (frozen(crossings) <= spot[0]))) * (spot[0] > begin)
    rough = surprise * measure.density(spot[0]) * spot[1]
    probability = measure.beyond(crossings, steps) + rough

    places = jnp.concatenate([tried, frozen(roots.x) + 1e-5])
    undefined, shown = _likeliest(measure, places, jnp.concatenate([jnp.isnan(values), roots.undefined]))
    shown = jnp.where(undefined > 1e-6 * probability, shown, roots.x[0])
    return Stretches(probability, rough, undefined, frozen(line.at(shown)), len(tried) + roots.evaluations.sum())
