"""The search for a priced policy: the price of each hot spot's failure, and its best plan at that price, in turn.

A hot spot's price is the rise in the structure's risk if it fails, while the others follow their plans. A plan that is
best at that price is then best for the structure too. Like hot spots start from unlike prices, so that they can settle
on different years: the structure is safest if they are not all at their weakest together.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrel.structure.beliefs import Tree
from jaxrel.structure.own_tree import Tariff, reachable, solve
from jaxrel.structure.policy import Even, Policy, Priced
from jaxrel.structure.redundancy import Redundancy
from jaxrel.structure.simulation import Course, Prices, simulate

_ROLES, _MOST_ROLES = 5, 10  # of one kind; and of all, unless there are more kinds than that
_SPREAD = 2.0  # the first prices of like hot spots lie within this factor of their mean
_ROUNDS, _ROUNDS_FOR_A_TARGET = 12, 24
_CALENDARS = 3  # even plans to start from, where a campaign has a cost. A search keeps to about the years of its start
_STRIDE = 30.0  # the most by which a price is taken to be off, in one round
_FREE_ROUNDS, _LEAST_RISE = 4, 1.08
_AIM = 0.92  # of the target, so that it holds in other samples too


class Trial(NamedTuple):
    policy: Policy
    course: Course
    cost: float
    excess: float  # the highest yearly Pf over the target, or 1

    @property
    def merit(self) -> tuple[float, float]:
        return self.excess, self.cost


class Search:
    def __init__(
        self, tree: Tree, redundancy: Redundancy, prices: Prices, target: float | None, histories: int, seed: list[int]
    ) -> None:
        self.tree, self.prices, self.target, kinds = tree, prices, target, tree.world.kinds
        self._simulated = lambda policy: simulate(tree, redundancy, policy, histories, seed, with_pivots=True)
        each = int(np.clip(_MOST_ROLES // (kinds.max() + 1), 1, _ROLES)) if redundancy.has_reserve else 1
        turns = np.array([np.sum(kinds[:at] == kind) % each for at, kind in enumerate(kinds)])
        names, self.roles = np.unique(kinds * each + turns, return_inverse=True)
        self.kinds, turns = np.divmod(names, each)
        counts = np.bincount(self.kinds)[self.kinds]
        self._first = _SPREAD ** ((counts - 1 - 2 * turns) / np.maximum(counts - 1, 1))
        self._beliefs = [reachable(tree.world, kind, seed) for kind in range(kinds.max() + 1)]

    def tried(self, policy: Policy) -> Trial:
        course = self._simulated(policy)
        excess = 1.0 if self.target is None else max(1.0, course.pf.max() / (np.sqrt(_AIM) * self.target))
        return Trial(policy, course, float(course.costs(self.prices).sum()), excess)

    def evens(self) -> list[Trial]:
        """From the best on. One of them never inspects."""
        years, count = len(self.prices.discounts), len(self.roles)
        intervals = np.unique(np.round(np.geomspace(1, years, 24)).astype(int))
        return sorted((self.tried(Even(int(each), count, years)) for each in intervals), key=lambda trial: trial.merit)

    def _by_role(self, values: np.ndarray, axis: int) -> np.ndarray:
        return np.stack([np.compress(self.roles == role, values, axis).mean(axis) for role in range(len(self.kinds))])

    def _policy(self, pivots: np.ndarray, alone: np.ndarray, failure: np.ndarray) -> Priced:
        prices, world, plans = self.prices, self.tree.world, []
        for kind, pivot, campaign in zip(self.kinds, pivots, prices.campaign * alone, strict=True):
            acts = (prices.discounts * (cost + campaign) for cost in (prices.inspection, prices.repair))
            ends = (prices.discounts * failure)[:, None] * pivot.swapaxes(0, 1)
            plans.append(solve(world, kind, self._beliefs[kind], Tariff._make([*acts, ends[1], ends[0]])))
        return Priced(self.tree, self.roles, plans)

    def _from(self, best: Trial, rounds: int, tell: Callable[[Trial], None]) -> Trial:
        """The level of each price moves in its logarithm, since it goes as a high power of the others' Pf."""
        prices, course = self.prices, best.course
        pivots, alone = (
            self._by_role(course.pivots, 2) * self._first[:, None, None, None],
            self._by_role(course.alone, 1),
        )
        scale = (
            0
            if self.target is None
            else 0.1 * (prices.inspection + prices.repair) * len(self.roles) ** 0.5 / self.target
        )
        failure = np.full(len(prices.discounts), prices.failure or scale)
        for number in range(rounds):
            trial, step = self.tried(self._policy(pivots, alone, failure)), 1 / (2 + number / 1.5)
            best, course = min(best, trial, key=lambda trial: trial.merit), trial.course
            new = self._by_role(course.pivots, 2) + 1e-300
            old_level, new_level = (each.sum(axis=(1, 2, 3), keepdims=True) + 1e-300 for each in (pivots, new))
            level = old_level * np.clip(new_level / old_level, 1 / _STRIDE, _STRIDE) ** step
            pivots = level * ((1 - step) * pivots / old_level + step * new / new_level)
            alone += step * (self._by_role(course.alone, 1) - alone)
            if self.target is not None:  # each year's cost of failure is then a Lagrange multiplier
                over = np.clip(course.pf / (_AIM * self.target), 1 / 3, _STRIDE)
                # An inspection moves by whole years, so multipliers that may fall never settle. Later ones only rise.
                rise = np.sqrt(over) if number < _FREE_ROUNDS else np.where(over > 1, _LEAST_RISE * over**0.3, 1)
                failure = np.maximum(failure * rise, prices.failure)
            tell(best)
            if self.target is not None and number >= _FREE_ROUNDS and trial.excess == 1 and not prices.failure:
                break
        return best

    def best(self, evens: list[Trial], progress: Callable[[str], None]) -> Trial:
        by_visits = {np.count_nonzero(trial.course.inspections[:, 0]): trial for trial in reversed(evens)}
        starts = sorted((trial for visits, trial in by_visits.items() if visits), key=lambda trial: trial.merit)
        starts = starts[: _CALENDARS if self.prices.campaign and len(self.roles) > 1 else 1]
        rounds = (_ROUNDS if self.target is None else _ROUNDS_FOR_A_TARGET) * 2 // (1 + len(starts))
        rounds = 1 if len(self.roles) == 1 and self.target is None else rounds
        done = iter(range(1, rounds * len(starts) + 1))

        def tell(best: Trial) -> None:
            progress(f"Round {next(done)} of {rounds * len(starts)} of the rule: a cost of {best.cost:.4g}")

        return min([evens[0], *(self._from(start, rounds, tell) for start in starts)], key=lambda trial: trial.merit)
