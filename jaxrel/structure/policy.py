"""Rules that say each year what to inspect and what to repair, from all that has been found.

In a priced rule each hot spot follows the best plan of its own tree of findings. What is found at the others moves it
by what that tells of the common variables.
"""

from typing import Protocol

import numpy as np

from jaxrel.structure.beliefs import Beliefs, Tree, shares_of
from jaxrel.structure.own_tree import INSPECT, REPAIR, WAIT, Plans, births_of

_ACTIONS = WAIT, INSPECT, REPAIR


class Policy(Protocol):
    def begin(self, histories: int) -> None: ...

    def actions(self, year: int) -> np.ndarray:
        """For each hot spot and history."""

    def learn(self, year: int, actions: np.ndarray, outcomes: np.ndarray) -> None: ...


class Even:
    """Every hot spot is inspected at the end of every so many years, and what is found is repaired at once."""

    def __init__(self, interval: int, count: int, years: int) -> None:
        self.interval, self._count, self._years = interval, count, years

    def begin(self, histories: int) -> None:
        self._found = np.zeros((self._count, histories), bool)

    def actions(self, year: int) -> np.ndarray:
        is_due = (year + 1) % self.interval == 0 and year < self._years - 1
        return np.where(self._found, REPAIR, INSPECT if is_due else WAIT)

    def learn(self, year: int, actions: np.ndarray, outcomes: np.ndarray) -> None:
        self._found = outcomes > 0


class Priced:
    """Hot spots of one of the `roles` are of one kind, and pay one price. `plans` has those of each role."""

    def __init__(self, tree: Tree, roles: np.ndarray, plans: list[list[list[Plans]]]) -> None:
        self.tree, self.roles, self.plans = tree, roles, plans
        self._births = np.append(0, births_of(tree.world))

    def begin(self, histories: int) -> None:
        self.tree.prune()
        self.beliefs = self.tree.start(histories)

    def _candidates(self, nodes: np.ndarray, plans: Plans) -> np.ndarray:
        """For each node and each action: the cost of the best plan that starts with it, for each common sample."""
        weights, shares = self.tree.weights(nodes), np.exp(self.tree.world.log_weights)
        weights, costs = (each.reshape(len(each), len(shares), -1) for each in (weights, plans.costs))
        costs = np.moveaxis(weights.swapaxes(0, 1) @ costs.transpose(1, 2, 0), 0, -1)
        best = [np.where(plans.actions == action, costs @ shares, np.inf).argmin(axis=1) for action in _ACTIONS]
        return costs[np.arange(len(nodes))[:, None], np.transpose(best)]

    def choices(self, beliefs: Beliefs, roles: np.ndarray, year: int) -> np.ndarray:
        is_repaired, count = self.tree.sets(beliefs.nodes) % 2 == 1, len(self._births)
        stages = is_repaired * np.searchsorted(self._births[1:], beliefs.births, "right")
        keys, places = np.unique((roles[:, None] * count + stages) << 32 | beliefs.nodes, return_inverse=True)
        shares, (alike, starts) = shares_of(beliefs.log_weights), np.unique(keys >> 32, return_index=True)
        costs = [
            self._candidates(nodes, self.plans[role][stage][year - self._births[stage]])
            for role, stage, nodes in zip(*np.divmod(alike, count), np.split(keys % 2**32, starts[1:]), strict=True)
        ]
        return np.einsum("nhag,hg->nha", np.concatenate(costs)[places], shares.astype(np.float32)).argmin(axis=-1)

    def actions(self, year: int) -> np.ndarray:
        return self.choices(self.beliefs, self.roles, year)

    def learn(self, year: int, actions: np.ndarray, outcomes: np.ndarray) -> None:
        repaired, is_seen = self.tree.after_repairs(self.beliefs, actions == REPAIR, year), actions == INSPECT
        self.beliefs = self.tree.after_findings(repaired, is_seen, year + 1, lambda _: outcomes[is_seen])[0]
