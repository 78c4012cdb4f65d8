"""Policies: rules that say each year what to inspect and what to repair, from all that has been found.

`Even` inspects at fixed intervals. Under `Priced` each hot spot follows the best plan for its own findings, and what is
found at the others moves it only through the common variables.
"""

from typing import Protocol

import numpy as np

from jaxrel.structure.beliefs import Beliefs, BeliefTree, shares_of
from jaxrel.structure.own_tree import INSPECT, REPAIR, WAIT, Plans, births_of

_ACTIONS = WAIT, INSPECT, REPAIR


class Policy(Protocol):
    """A rule that is followed in many histories at once. Its arrays have axes of hot spots and histories."""

    def begin(self, histories: int) -> None:
        """Start that many histories from now."""

    def actions(self, year: int) -> np.ndarray:
        """`WAIT`, `INSPECT` or `REPAIR`, in that year."""

    def learn(self, year: int, actions: np.ndarray, outcomes: np.ndarray) -> None:
        """Take in what was done and found. Outcome 0 is that nothing was found."""


class Even:
    """Inspect every hot spot at the end of every `interval` years, and repair what is found at once."""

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
    """Each hot spot takes the first action of its cheapest plan, under its present belief.

    Hot spots with the same number in `roles` are of one kind and pay one price for failure. `plans` holds what `solve`
    gave for each role.
    """

    def __init__(self, tree: BeliefTree, roles: np.ndarray, plans: list[list[list[Plans]]]) -> None:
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
        """The cheapest action in that year, for hot spots of these roles with these beliefs."""
        is_repaired, count = self.tree.sets(beliefs.nodes) % 2 == 1, len(self._births)
        # Stage 0 is the present crack, and each later stage is one of the years of repair that has a plan.
        stages = is_repaired * np.searchsorted(self._births[1:], beliefs.births, "right")
        # Role, stage and node are packed into one integer, so that each distinct case is costed once.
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
