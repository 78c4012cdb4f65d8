"""The best plan for one hot spot whose failure has a price, by backward induction over its tree of findings.

This is a partially observable Markov decision process, solved by point-based value iteration (Pineau, Gordon and Thrun
2003). A plan's expected cost is linear in the weights of the cracks, so a plan is stored as the vector of its cost for
each crack (an α-vector). Year by year from the last, the best plan is kept for each of some beliefs that findings can
lead to. Those plans then serve for the beliefs nearby.
"""

from typing import NamedTuple

import numpy as np

from jaxrel.structure.cracks import World

WAIT, INSPECT, REPAIR = range(3)
_BELIEFS = 96  # the belief points at each age
_INSPECTED_SHARE = 0.3  # of those points, on average, that are inspected in a year to reach the points of the next
_FLATTENING = 0.7  # outcomes are drawn by this power of their probability, so that rare findings get points too
_BIRTHS = 5  # the years of repair for which a plan is made. A crack repaired between two follows the earlier plan
_MANY_KINDS = 8  # with more kinds than this only two such plans are made, to save time


class YearlyCosts(NamedTuple):
    """What one hot spot pays in each year, discounted to now. The last two have a further axis of common samples."""

    inspection: np.ndarray
    repair: np.ndarray
    if_failed: np.ndarray  # for being failed at the end of the year
    refund: np.ndarray  # for having been failed at its start


class Plans(NamedTuple):
    """The plans that start in one year."""

    costs: np.ndarray  # of each plan, for each crack
    actions: np.ndarray  # the first action of each plan


def births_of(world: World) -> np.ndarray:
    """The years of repair for which a plan is made."""
    years = world.outcomes.shape[1] - 1
    count = _BIRTHS if world.kinds.max() < _MANY_KINDS else 2
    return np.unique(np.arange(count) * years // (count + 1))


def reachable(world: World, kind: int, seed: list[int]) -> list[np.ndarray]:
    """The belief points at each age, from random findings: for the present crack, and for one after a repair."""
    random, found, shares = np.random.default_rng(seed), [], np.exp(world.log_weights)[:, None, None]
    present, renewed = world.weights[2 * kind : 2 * kind + 2]
    renewed = renewed if world.renews_all else renewed * present.sum(axis=2, keepdims=True)
    for outcomes, first in zip(world.outcomes[2 * kind :], (present, renewed), strict=False):
        rows = [np.tile((shares * first).ravel().astype(np.float32), (_BELIEFS, 1))]
        inspected_share = 2 * _INSPECTED_SHARE * np.arange(_BELIEFS) / _BELIEFS  # so that the first is never inspected
        for chances in outcomes[1:-1].reshape(len(outcomes) - 2, len(outcomes[0]), -1):
            beliefs, odds = rows[-1], np.cumsum(np.maximum(rows[-1] @ chances.T, 0) ** _FLATTENING, axis=1)
            drawn = np.sum(odds < odds[:, -1:] * random.random((_BELIEFS, 1)), axis=1)
            after = beliefs * np.where(random.random((_BELIEFS, 1)) < inspected_share[:, None], chances[drawn], 1)
            rows.append(after / np.maximum(after.sum(axis=1, keepdims=True), 1e-30))
        found.append(np.stack(rows))
    return found


def _induction(
    world: World, which: int, birth: int, beliefs: np.ndarray, yearly: YearlyCosts, renewals: np.ndarray
) -> list[Plans]:
    """The plans of each year from `birth` on, for the set of cracks `which`, by the Bellman backup.

    `renewals` holds the cost from then on of a crack that is new at the start of each year.
    """
    shape, years = world.weights.shape[1:], len(yearly.repair)
    later, found = np.zeros((1, world.weights[0].size), np.float32), []
    for year in reversed(range(birth, years)):
        age, repair = year - birth, np.broadcast_to(renewals[year + 1], shape).ravel() + yearly.repair[year]
        failed_at_start, failed_at_end = (world.years[which] <= at for at in (age, age + 1))
        risk = (
            yearly.if_failed[year, :, None, None] * failed_at_end - yearly.refund[year, :, None, None] * failed_at_start
        ).ravel()
        points, chances = beliefs[age], world.outcomes[which, age + 1].reshape(-1, risk.size)
        values = (points * chances[:, None]) @ later.T  # for each outcome, belief and later plan
        waits, looks = values.sum(axis=0), values.min(axis=2).sum(axis=0) + yearly.inspection[year]
        # Keep the best plan that waits and the best that inspects, at each point where one beats a repair.
        is_kept = np.minimum(waits.min(axis=1), looks) + points @ risk < points @ repair
        is_kept[0] = True
        waiting = later[np.unique(waits.argmin(axis=1)[is_kept])]
        looking = np.einsum("oj,aoj->aj", chances, later[np.unique(values.argmin(axis=2).T[is_kept], axis=0)])
        later = np.concatenate([waiting + risk, looking + (risk + yearly.inspection[year]), [repair]], dtype=np.float32)
        found.append(Plans(later, np.repeat([WAIT, INSPECT, REPAIR], [len(waiting), len(looking), 1])))
    return found[::-1]


def solve(world: World, kind: int, beliefs: list[np.ndarray], yearly: YearlyCosts) -> list[list[Plans]]:
    """The plans of each year: for the present crack, and then for one repaired in each of `births_of`."""
    years, shape, new = len(yearly.repair), world.weights.shape[1:], world.weights[2 * kind + 1]
    new = new / np.maximum(new.sum(axis=2, keepdims=True), 1e-30)
    renewals, found, known = np.zeros((years + 1, *shape[:2], 1)), [], years
    for birth in births_of(world)[::-1]:
        renewals[birth:known] = renewals[known]
        found.append(_induction(world, 2 * kind + 1, birth, beliefs[1], yearly, renewals))
        costs = found[-1][0].costs
        best = np.sum(costs[np.argmin(costs @ beliefs[1][0, 0])].reshape(shape) * new, axis=2, keepdims=True)
        # The cost of a crack that is new between two of those years is interpolated.
        between = np.linspace(0, 1, known - birth + 1).reshape(-1, 1, 1, 1)
        renewals[birth : known + 1], known = best + between * (renewals[known] - best), birth
    return [_induction(world, 2 * kind, 0, beliefs[0], yearly, renewals), *found[::-1]]
