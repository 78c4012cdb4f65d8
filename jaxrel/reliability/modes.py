"""Every way to fail that matters, by batches of searches from many starts.

Searches from fixed starts follow the gradient, and can all be led the same way. So widely scattered scouts also look
for failed points, and any that the design points found so far do not explain is a start in the next round.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.compiling import compiled
from jaxrel.probability import normal, points
from jaxrel.reliability.design_point import probes_of
from jaxrel.reliability.function import Function
from jaxrel.reliability.problem import Problem
from jaxrel.reliability.search import direction_of, dot, evaluate, length, search

MOST_MODES = 32
_ROUNDS = 12
_HALVINGS = 7
_NEGLIGIBLE = 1e-5  # of the probability beyond the nearest design point


class Modes(NamedTuple):
    """Distinct ways to fail, nearest first. A slot that is not in use has no share."""

    directions: Array
    betas: Array
    shares: Array
    exact: Array  # whether it is a converged design point, or only a failed place such as a corner


class Survey(NamedTuple):
    modes: Modes
    smooth: Array  # the median point is safe, and each way to fail has a design point
    complete: Array  # the search ended because it found nothing new
    evaluations: Array


class _Found(NamedTuple):
    directions: Array
    betas: Array
    ranks: Array  # the distance, with a penalty for being rough; infinite for an empty slot
    exact: Array


class _State(NamedTuple):
    found: _Found
    untried: Array  # the failed scouts that may still be a start
    finds: Array  # whether the last round found a new way to fail
    number: Array
    spent: Array


def _scouts(g: Function) -> Array:
    count = 64 if g.external else 1024
    spreads = 6.0 ** (np.arange(1, count + 1) * 0.6180339887 % 1) * (0.8 if g.external else 1.0)
    z = points.random_normals(jnp.ones((), jnp.uint64), jnp.arange(count), g.size)
    return jnp.clip(spreads[:, None] * z, -10, 10)


def _nearest_distinct(directions: Array, ranks: Array, alike: Any, count: int) -> tuple[Array, Array, Array]:
    """Take the best, and drop those that point the same way, `count` times. Also returns the ranks that remain."""

    def take(ranks: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        best = jnp.argmin(ranks)
        dropped = (dot(directions, directions[best]) > alike) | (np.arange(len(ranks)) == best)
        return jnp.where(dropped, jnp.inf, ranks), (best, ranks[best])

    left, (chosen, taken) = jax.lax.scan(take, ranks, length=count)
    return chosen, taken, left


def _creep(g: Function, start: Array, budget: Array) -> tuple[Array, Array]:
    """Move a failed point toward the origin with no gradient: each time, to the mean of its nearest failed neighbours.

    With many variables, a scout lands several times further out than the way to fail that it has found.
    """
    count = 32 if g.external else 128
    moves = jnp.minimum(budget // (count * g.cost), 4 + int(4 * g.size**0.5)) * (g.size > 2)

    def move(i: Array, centre: Array) -> Array:
        near = centre + points.random_normals(jnp.full((), 3, jnp.uint64), i * count + jnp.arange(count), g.size)
        distances = jnp.where(jax.vmap(g)(g.only_if(i < moves, near)) <= 0, length(near), jnp.inf)
        best = (distances < jnp.inf) & (jnp.sum(distances < distances[:, None], axis=1) < count // 6)
        return jnp.where(best.any(), best @ near / jnp.maximum(best.sum(), 1), centre)

    end = jax.lax.fori_loop(0, moves, move, start)
    return jnp.where(length(end) < length(start) - 1, end, start), moves * count * g.cost


def _descend(g: Function, start: Array, scouted: Array, origin_fails: Array, budget: Array) -> tuple[_Found, Array]:
    """One search. A scout first moves to where its ray from the origin fails, and stands in if the search gets lost."""
    steps = jnp.clip((budget - _HALVINGS * g.cost) // g.gradient_cost, 0, 25 if g.external else 60)
    scouted &= steps > 0

    def halve(i: Array, reach: Array) -> Array:
        nearer = reach - 0.5 ** (i + 1.0)
        return jnp.where(scouted & (g(g.only_if(scouted, nearer * start)) <= 0), nearer, reach)

    start *= jax.lax.fori_loop(0, _HALVINGS, halve, jnp.ones(()))
    found = search(functools.partial(evaluate, g), start, steps, tolerance=1e-6, resolution=g.resolution)
    direction, beta = direction_of(found)
    on_surface = found.point.usable & (jnp.abs(found.point.gap) < 0.1) & (jnp.abs(beta) < normal.FARTHEST)
    on_surface &= (beta <= 0) == origin_fails
    kept = on_surface & ~(scouted & (beta > length(start) + 0.1))
    spent = found.evaluations * g.gradient_cost + scouted * _HALVINGS * g.cost
    start, crept = _creep(g, start, (scouted & ~kept) * (budget - spent) // (8 if g.external else 2))
    distance = length(start)
    # A converged point is preferred to one that stopped beside it.
    rank = jnp.where(kept, jnp.abs(beta) + 0.1 * ~found.converged, jnp.where(scouted, distance + 0.1, jnp.inf))
    direction = jnp.where(kept, direction, start / jnp.maximum(distance, 1e-9))
    return _Found(direction, jnp.where(kept, beta, distance), rank, kept & found.converged), spent + crept


def _relative(found: _Found) -> Array:
    """Each mode's probability beside the first's. A rough one may reach well inside the place where it was seen."""
    betas = jnp.where(found.exact, found.betas, jnp.maximum(found.betas - 1, found.betas[0]))
    relative = normal.cdf(-betas) / normal.cdf(-found.betas[0])
    return jnp.where((found.ranks < jnp.inf) & (relative > _NEGLIGIBLE), relative, 0.0)


@compiled
def survey(problem: Problem, budget: Array) -> Survey:
    g = problem.limit_state()
    budget = jnp.where(g.transform.valid, budget, 0)
    width = 3 if g.external else 12
    scouts = jnp.concatenate([jnp.zeros((1, g.size)), _scouts(g)])
    sent = np.arange(1, len(scouts) + 1) * g.cost <= budget // 4
    failed = sent & (jax.vmap(g)(g.only_if(sent, scouts)) <= 0)
    origin_fails, distances = failed[0], length(scouts)
    bearings = scouts / jnp.maximum(distances, 1e-9)[:, None]
    probes = jnp.asarray(np.concatenate([np.zeros((1, g.size)), probes_of(g.size)[np.r_[12:20, 28:32, 8:12, 20:28]]]))

    def unexplained(state: _State) -> Array:
        beyond = scouts @ state.found.directions.T > state.found.betas - 0.02
        return state.untried & ~jnp.any(beyond & (state.found.ranks < jnp.inf), axis=1)

    def searches_left(state: _State) -> Array:
        return (budget - state.spent) // (8 * g.gradient_cost + _HALVINGS * g.cost)

    def one_round(state: _State) -> _State:
        first, lanes = state.number == 0, np.arange(width)
        ranks = jnp.where(unexplained(state) & ~first, distances, jnp.inf)
        chosen, taken, left = _nearest_distinct(bearings, ranks, 0.9, width)
        scouted = taken < jnp.inf
        starts = jnp.where(scouted[:, None], scouts[chosen], probes[(state.number * width + lanes) % len(probes)])
        probing = jnp.where(first, (lanes == 0) | (not g.external), state.found.ranks[0] == jnp.inf)
        active = (scouted | probing) & (lanes < searches_left(state))
        allowed = active * (budget - state.spent) // jnp.maximum(active.sum(), 1)
        new, spent = jax.vmap(_descend, (None, 0, 0, None, 0))(g, starts, scouted, origin_fails, allowed)

        both = jax.tree.map(lambda old, new: jnp.concatenate([old, new]), state.found, new)
        kept, taken, _ = _nearest_distinct(both.directions, both.ranks, jnp.where(origin_fails, -2, 0.9), MOST_MODES)
        found = jax.tree.map(lambda leaf: leaf[kept], both)._replace(ranks=taken)
        known = jnp.any((found.directions @ state.found.directions.T > 0.9) & (state.found.ranks < jnp.inf), axis=1)
        untried = state.untried & ((left < jnp.inf) | (ranks == jnp.inf))
        finds = jnp.any((_relative(found) > 100 * _NEGLIGIBLE) & ~known)
        return _State(found, untried, finds | first, state.number + 1, state.spent + spent.sum())

    def has_leads(state: _State) -> Array:
        return state.finds & jnp.any(unexplained(state))

    def goes_on(state: _State) -> Array:
        lost = (state.found.ranks[0] == jnp.inf) & (state.number < 3)
        return (has_leads(state) | lost) & (state.number < _ROUNDS) & (searches_left(state) > 0)

    slots = jnp.zeros(MOST_MODES)
    empty = _Found(jnp.zeros((MOST_MODES, g.size)), slots, slots + np.inf, slots > 0)
    begin = _State(empty, failed & ~origin_fails, jnp.asarray(True), jnp.zeros((), int), jnp.sum(sent) * g.cost)
    state = jax.lax.while_loop(goes_on, one_round, begin)

    found, relative = state.found, _relative(state.found)
    used = relative > 0
    shares = jnp.maximum(relative, jnp.minimum(0.05, jnp.sqrt(relative))).at[0].set(1.0)
    directions = jnp.where(used[:, None], found.directions, g.size**-0.5)
    modes = Modes(directions, jnp.where(used, found.betas, 0.0), shares / shares.sum(), used & found.exact)
    smooth = used[0] & ~origin_fails & jnp.all(found.exact | (relative < 100 * _NEGLIGIBLE))
    crowded = (relative[-1] > 100 * _NEGLIGIBLE) | (has_leads(state) & (state.number > 1))
    return Survey(modes, smooth, ~crowded, state.spent)
