"""The search for a `Priced` policy, by turns: price each hot spot's failure, then find its best plan at that price.

A hot spot's price is the cost of the structure's failure times its Birnbaum importance: the rise in the structure's Pf
if it is lost, while the others follow their plans. A plan that is best at that price is also best for the structure.
Like hot spots start from unlike prices, so that they can settle on different years: the structure is safest if they are
not all at their weakest together.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrel.structure.beliefs import BeliefTree
from jaxrel.structure.own_tree import YearlyCosts, reachable, solve
from jaxrel.structure.policy import Even, Policy, Priced
from jaxrel.structure.redundancy import Redundancy
from jaxrel.structure.simulation import ExpectedHistory, Prices, simulate

# Hot spots of one kind are split into at most so many roles, each with its own price and plans. Each role costs an
# induction in each round, so the total is bounded too, unless there are more kinds than that.
_ROLES, _MOST_ROLES = 5, 10
_SPREAD = 2.0  # the first prices of like hot spots lie within this factor of their mean
_ROUNDS, _ROUNDS_FOR_A_TARGET = 12, 24
_INTERVALS = 24  # even intervals that are tried, spaced in their logarithm
_CALENDARS = 3  # even plans to start from, where a campaign has a cost. A search keeps to about the years of its start
_STRIDE = 30.0  # the largest factor by which a price is taken to be off, in one round
# The multipliers of a target may fall in the first rounds. After that they only rise, and by at least this factor.
_FREE_ROUNDS, _LEAST_RISE = 4, 1.08
_AIM = 0.92  # the share of the target that is aimed at, so that it holds in other samples too


class Trial(NamedTuple):
    """A policy, with its figures in the world of the search."""

    policy: Policy
    expected: ExpectedHistory
    cost: float
    excess: float  # the highest yearly Pf over the target, or 1

    @property
    def merit(self) -> tuple[float, float]:
        """Lower is better: first meet the target, and then cost least."""
        return self.excess, self.cost


class Search:
    """The search in one world. Every policy is simulated with the same random numbers."""

    def __init__(
        self,
        tree: BeliefTree,
        redundancy: Redundancy,
        prices: Prices,
        target: float | None,
        histories: int,
        seed: list[int],
    ) -> None:
        self.tree, self.prices, self.target, kinds = tree, prices, target, tree.world.kinds
        self._simulated = lambda policy: simulate(tree, redundancy, policy, histories, seed, with_importances=True)
        each = int(np.clip(_MOST_ROLES // (kinds.max() + 1), 1, _ROLES)) if redundancy.has_reserve else 1
        turns = np.array([np.sum(kinds[:at] == kind) % each for at, kind in enumerate(kinds)])
        names, self.roles = np.unique(kinds * each + turns, return_inverse=True)
        self.kinds, turns = np.divmod(names, each)
        counts = np.bincount(self.kinds)[self.kinds]
        self._first = _SPREAD ** ((counts - 1 - 2 * turns) / np.maximum(counts - 1, 1))
        self._beliefs = [reachable(tree.world, kind, seed) for kind in range(kinds.max() + 1)]

    def tried(self, policy: Policy) -> Trial:
        expected = self._simulated(policy)
        excess = 1.0 if self.target is None else max(1.0, expected.pf.max() / (np.sqrt(_AIM) * self.target))
        return Trial(policy, expected, float(expected.costs(self.prices).sum()), excess)

    def evens(self) -> list[Trial]:
        """The plans with even intervals, best first. One of them never inspects."""
        years, count = len(self.prices.discounts), len(self.roles)
        intervals = np.unique(np.round(np.geomspace(1, years, _INTERVALS)).astype(int))
        return sorted((self.tried(Even(int(each), count, years)) for each in intervals), key=lambda trial: trial.merit)

    def _by_role(self, values: np.ndarray, axis: int) -> np.ndarray:
        """The mean over the hot spots of each role, which lie along `axis`. The roles become the first axis."""
        return np.stack([np.compress(self.roles == role, values, axis).mean(axis) for role in range(len(self.kinds))])

    def _policy(self, importances: np.ndarray, alone: np.ndarray, failure: np.ndarray) -> Priced:
        """The best plans at these prices. A hot spot pays for a campaign as often as it `alone` would cause one."""
        prices, world, plans = self.prices, self.tree.world, []
        for kind, importance, campaign in zip(self.kinds, importances, prices.campaign * alone, strict=True):
            inspection, repair = (prices.discounts * (cost + campaign) for cost in (prices.inspection, prices.repair))
            at_start, at_end = (prices.discounts * failure)[:, None] * importance.swapaxes(0, 1)
            yearly = YearlyCosts(inspection, repair, if_failed=at_end, refund=at_start)
            plans.append(solve(world, kind, self._beliefs[kind], yearly))
        return Priced(self.tree, self.roles, plans)

    def _from(self, best: Trial, rounds: int, tell: Callable[[Trial], None]) -> Trial:
        """The best policy of a damped fixed-point iteration on the prices, which starts from those under `best`."""
        prices, expected = self.prices, best.expected
        importances = self._by_role(expected.importances, 2) * self._first[:, None, None, None]
        alone = self._by_role(expected.alone, 1)
        cost_of_failure = prices.failure
        if not cost_of_failure and self.target is not None:  # start where a risk at the target is worth acting on
            cost_of_failure = 0.1 * (prices.inspection + prices.repair) * len(self.roles) ** 0.5 / self.target
        failure = np.full(len(prices.discounts), cost_of_failure)
        for number in range(rounds):
            trial, step = self.tried(self._policy(importances, alone, failure)), 1 / (2 + number / 1.5)
            best, expected = min(best, trial, key=lambda trial: trial.merit), trial.expected
            # The level of each price moves in its logarithm, since it goes as a high power of the others' Pf.
            new = self._by_role(expected.importances, 2) + 1e-300
            old_level, new_level = (each.sum(axis=(1, 2, 3), keepdims=True) + 1e-300 for each in (importances, new))
            level = old_level * np.clip(new_level / old_level, 1 / _STRIDE, _STRIDE) ** step
            importances = level * ((1 - step) * importances / old_level + step * new / new_level)
            alone += step * (self._by_role(expected.alone, 1) - alone)
            if self.target is not None:  # each year's cost of failure is then a Lagrange multiplier
                over = np.clip(expected.pf / (_AIM * self.target), 1 / 3, _STRIDE)
                # An inspection moves by whole years, so multipliers that may fall never settle. Later ones only rise.
                rise = np.sqrt(over) if number < _FREE_ROUNDS else np.where(over > 1, _LEAST_RISE * over**0.3, 1)
                failure = np.maximum(failure * rise, prices.failure)
            tell(best)
            if self.target is not None and number >= _FREE_ROUNDS and trial.excess == 1 and not prices.failure:
                break
        return best

    def best(self, evens: list[Trial], progress: Callable[[str], None]) -> Trial:
        """The best policy that is found from the best `evens`. It is the best of those, if nothing beats it."""
        by_visits = {np.count_nonzero(trial.expected.inspections[:, 0]): trial for trial in reversed(evens)}
        starts = sorted((trial for visits, trial in by_visits.items() if visits), key=lambda trial: trial.merit)
        starts = starts[: _CALENDARS if self.prices.campaign and len(self.roles) > 1 else 1]
        rounds = (_ROUNDS if self.target is None else _ROUNDS_FOR_A_TARGET) * 2 // (1 + len(starts))
        rounds = 1 if len(self.roles) == 1 and self.target is None else rounds
        done = iter(range(1, rounds * len(starts) + 1))

        def tell(best: Trial) -> None:
            progress(f"Round {next(done)} of {rounds * len(starts)} of the rule: a cost of {best.cost:.4g}")

        return min([evens[0], *(self._from(start, rounds, tell) for start in starts)], key=lambda trial: trial.merit)
