"""A survey of the failure modes of a limit state: every way to fail that matters, by searches from many starts.

Searches from fixed starts follow the gradient, and can all be led to the same design point. So a widely scattered
sample, the *scouts*, also looks for failed points. One that lies beyond none of the tangent planes found so far is
*unexplained*, and starts a search in the next round. A mode is *exact* if its search converged. Otherwise it is only a
failed place, such as a corner or a jump.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.core.arrays import Array, for_loop, put, while_loop, xp
from jaxrel.probability import normal, points
from jaxrel.reliability.design_point import probes_of
from jaxrel.reliability.drive import steering
from jaxrel.reliability.function import Function
from jaxrel.reliability.search import direction_of, dot, length, search

MOST_MODES = 32  # arrays have a fixed size under `jit`; a survey that fills them reports that it is not complete
_ROUNDS = 12  # of searches, at most
_HALVINGS = 7  # of a scout's ray, which place its crossing to under 1 %
_ALIKE = 0.9  # the cosine, about 25°, within which two directions are one mode
_PENALTY = 0.1  # on the distance of a mode that is not exact, so that a converged point beside it is preferred
_NEGLIGIBLE = 1e-5  # of the probability beyond the nearest design point
_NOTABLE = 100 * _NEGLIGIBLE  # a mode this likely is worth another round, or a warning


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
    """Slots for modes, some of them empty."""

    directions: Array
    betas: Array
    ranks: Array  # the distance, with a penalty for not being exact; infinite for an empty slot
    exact: Array


class _State(NamedTuple):
    found: _Found
    untried: Array  # the failed scouts that may still be a start
    finds: Array  # whether the last round found a new way to fail
    number: Array
    spent: Array


def _scouts(g: Function) -> Array:
    """Normal points with spreads from 1 to 6, stepped evenly in their logarithm by the golden ratio."""
    count = 64 if g.external else 1024
    spreads = 6.0 ** (np.arange(1, count + 1) * 0.6180339887 % 1) * (0.8 if g.external else 1.0)
    z = points.random_normals(xp.ones((), np.uint64), xp.arange(count), g.size)
    return xp.clip(spreads[:, None] * z, -10, 10)


def _nearest_distinct(directions: Array, ranks: Array, alike: Any, count: int) -> tuple[Array, Array, Array]:
    """Up to `count` rows of lowest rank, no two with a cosine above `alike`: their places, their ranks, and the ranks
    of the rows that remain.
    """

    def take(state: tuple[Array, ...]) -> tuple[Array, ...]:
        chosen, taken, ranks, i = state
        best = xp.argmin(ranks)
        dropped = (dot(directions, directions[best]) > alike) | (np.arange(len(ranks)) == best)
        return put(chosen, i, best), put(taken, i, ranks[best]), xp.where(dropped, np.inf, ranks), i + 1

    begin = xp.zeros(count, int), xp.full(count, np.inf), ranks, xp.zeros((), int)
    return while_loop(lambda state: (state[3] < count) & (state[2].min() < np.inf), take, begin)[:3]


def _move_inward(g: Function, starts: Array, budget: Array) -> tuple[Array, Array]:
    """Move failed points toward the origin with no gradient: each time, to the mean of the nearest failed neighbours.

    With many variables, a scout lands several times further out than the way to fail that it has found.
    """
    count = 32 if g.external else 128
    moves = xp.minimum(budget // (count * g.cost), 4 + int(4 * g.size**0.5)) * (g.size > 2)

    def move(i: Array, centres: Array) -> Array:
        numbers = i * count + xp.arange(count)
        near = centres[:, None] + points.random_normals(xp.full((), 3, np.uint64), numbers, g.size)
        moving = (i < moves)[:, None]
        distances = xp.where(moving & (g.evaluate(g.only_if(moving, near)) <= 0), length(near), np.inf)
        best = (distances < np.inf) & (distances <= xp.sort(distances, axis=1)[:, count // 6 - 1, None])
        found = best.sum(axis=1, keepdims=True)
        return xp.where(found > 0, xp.sum(best[..., None] * near, axis=1) / xp.maximum(found, 1), centres)

    ends = for_loop(0, moves.max(), move, starts)
    return xp.where((length(ends) < length(starts) - 1)[:, None], ends, starts), moves * count * g.cost


def _descend(g: Function, starts: Array, scouted: Array, origin_fails: Array, budget: Array) -> tuple[_Found, Array]:
    """A batch of searches, and their evaluations. A scout first moves inward, by bisection, to where its ray from the
    origin fails. If its search then gets lost, that place stands for the mode.
    """
    steps = xp.clip((budget - _HALVINGS * g.cost) // g.gradient_cost, 0, 25 if g.external else 60)
    scouted = scouted & (steps > 0)

    def halve(i: Array, reach: Array) -> Array:
        nearer = reach - 0.5 ** (i + 1.0)
        return xp.where(scouted & (g.evaluate(g.only_if(scouted, nearer[:, None] * starts)) <= 0), nearer, reach)

    starts = starts * for_loop(0, _HALVINGS * scouted.any(), halve, xp.ones(len(starts)))[:, None]
    found = search(g.tangent, starts, steps, tolerance=1e-6, resolution=g.resolution)
    direction, beta = direction_of(found)
    on_surface = found.point.usable & (xp.abs(found.point.gap) < 0.1) & (xp.abs(beta) < normal.FARTHEST)
    on_surface = on_surface & ((beta <= 0) == origin_fails)
    kept = on_surface & ~(scouted & (beta > length(starts) + 0.1))
    spent = found.evaluations * g.gradient_cost + scouted * _HALVINGS * g.cost
    starts, moved = _move_inward(g, starts, (scouted & ~kept) * (budget - spent) // (8 if g.external else 2))
    distance = length(starts)
    rank = xp.where(kept, xp.abs(beta) + _PENALTY * ~found.converged, xp.where(scouted, distance + _PENALTY, xp.inf))
    direction = xp.where(kept[:, None], direction, starts / xp.maximum(distance, 1e-9)[:, None])
    return _Found(direction, xp.where(kept, beta, distance), rank, kept & found.converged), spent + moved


def _relative(found: _Found) -> Array:
    """Each mode's probability over the first's. One that is not exact may reach a standard deviation further in."""
    betas = xp.where(found.exact, found.betas, xp.maximum(found.betas - 1, found.betas[0]))
    relative = normal.cdf(-betas) / normal.cdf(-found.betas[0])
    return xp.where((found.ranks < xp.inf) & (relative > _NEGLIGIBLE), relative, 0.0)


@steering
def survey(g: Function, budget: Array) -> Survey:
    """Find the modes within a budget of evaluations. Where the median point fails, only the nearest is kept."""
    budget = xp.where(g.transform.valid, budget, 0)
    width = 3 if g.external else 12
    scouts = xp.concatenate([xp.zeros((1, g.size)), _scouts(g)])
    sent = np.arange(1, len(scouts) + 1) * g.cost <= budget // 4
    failed = sent & (g.evaluate(g.only_if(sent, scouts)) <= 0)
    origin_fails, distances = failed[0], length(scouts)
    rays = scouts / xp.maximum(distances, 1e-9)[:, None]
    # The fixed starts: the origin, and then the probes of radius 3, 4, 8, 2, 5 and 6.5.
    probes = xp.asarray(np.concatenate([np.zeros((1, g.size)), probes_of(g.size)[np.r_[12:20, 28:32, 8:12, 20:28]]]))

    def unexplained(state: _State) -> Array:
        beyond = scouts @ state.found.directions.T > state.found.betas - 0.02
        return state.untried & ~xp.any(beyond & (state.found.ranks < xp.inf), axis=1)

    def searches_left(state: _State) -> Array:
        return (budget - state.spent) // (8 * g.gradient_cost + _HALVINGS * g.cost)

    def one_round(state: _State) -> _State:
        first, lanes = state.number == 0, np.arange(width)
        ranks = xp.where(unexplained(state) & ~first, distances, xp.inf)
        chosen, taken, left = _nearest_distinct(rays, ranks, _ALIKE, width)
        scouted = taken < xp.inf
        starts = xp.where(scouted[:, None], scouts[chosen], probes[(state.number * width + lanes) % len(probes)])
        probing = xp.where(first, (lanes == 0) | (not g.external), state.found.ranks[0] == xp.inf)
        active = (scouted | probing) & (lanes < searches_left(state))
        allowed = active * (budget - state.spent) // xp.maximum(active.sum(), 1)
        new, spent = _descend(g, starts, scouted, origin_fails, allowed)

        both = jax.tree.map(lambda old, new: xp.concatenate([old, new]), state.found, new)
        kept, taken, _ = _nearest_distinct(both.directions, both.ranks, xp.where(origin_fails, -2, _ALIKE), MOST_MODES)
        found = jax.tree.map(lambda leaf: leaf[kept], both)._replace(ranks=taken)
        known = xp.any((found.directions @ state.found.directions.T > _ALIKE) & (state.found.ranks < xp.inf), axis=1)
        untried = state.untried & ((left < xp.inf) | (ranks == xp.inf))
        finds = xp.any((_relative(found) > _NOTABLE) & ~known)
        return _State(found, untried, finds | first, state.number + 1, state.spent + spent.sum())

    def has_leads(state: _State) -> Array:
        return state.finds & xp.any(unexplained(state))

    def goes_on(state: _State) -> Array:
        lost = (state.found.ranks[0] == xp.inf) & (state.number < 3)
        return (has_leads(state) | lost) & (state.number < _ROUNDS) & (searches_left(state) > 0)

    slots = xp.zeros(MOST_MODES)
    empty = _Found(xp.zeros((MOST_MODES, g.size)), slots, slots + np.inf, slots > 0)
    begin = _State(empty, failed & ~origin_fails, xp.asarray(True), xp.zeros((), int), xp.sum(sent) * g.cost)
    state = while_loop(goes_on, one_round, begin)

    found, relative = state.found, _relative(state.found)
    used = relative > 0
    # A minor mode gets more than its share of the samples, up to 5 %, since its probability is only roughly known.
    shares = put(xp.maximum(relative, xp.minimum(0.05, xp.sqrt(relative))), 0, 1.0)
    directions = xp.where(used[:, None], found.directions, g.size**-0.5)
    modes = Modes(directions, xp.where(used, found.betas, 0.0), shares / shares.sum(), used & found.exact)
    smooth = used[0] & ~origin_fails & xp.all(found.exact | (relative < _NOTABLE))
    incomplete = (relative[-1] > _NOTABLE) | (has_leads(state) & (state.number > 1))
    return Survey(modes, smooth, ~incomplete, state.spent)
