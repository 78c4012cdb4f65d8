"""The expected history of a structure under a policy, by conditional Monte Carlo.

Only the findings are drawn. The probability of failure in each year is worked out from the beliefs that they lead to,
so even a small one has little noise. A year opens with any repairs, and closes with any inspections.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxrel.core.arrays import Array, xp
from jaxrel.reliability.drive import fused
from jaxrel.structure.beliefs import BeliefTree, shares_of
from jaxrel.structure.own_tree import INSPECT, REPAIR, WAIT
from jaxrel.structure.policy import Policy
from jaxrel.structure.redundancy import Redundancy


class Prices(NamedTuple):
    """The cost of one of each."""

    inspection: float
    repair: float
    campaign: float  # of each year in which anything is done
    failure: float
    discounts: np.ndarray  # of each year, at its start


class ExpectedHistory(NamedTuple):
    """Means over the simulated histories. Each has a first axis of years."""

    inspections: np.ndarray  # the chance of one, at each hot spot
    repairs: np.ndarray
    campaigns: np.ndarray
    pf: np.ndarray  # that the structure passes from standing to failed in that year
    alone: np.ndarray  # for each hot spot, the chance that nothing is done at any other
    # The Birnbaum importance of each hot spot by common sample, at the year's start and at its end: the rise in the
    # structure's Pf if that hot spot is lost. It is only worked out on request.
    importances: np.ndarray

    def costs(self, prices: Prices) -> np.ndarray:
        """The expected costs of inspections, repairs, campaigns and failure, discounted to now."""
        counts = np.stack([self.inspections.sum(axis=1), self.repairs.sum(axis=1), self.campaigns, self.pf])
        return np.array(prices[:4]) * (counts @ prices.discounts)


@fused
def _importances(redundancy: Redundancy, pf: Array) -> tuple[Array, Array]:
    """The structure's Pf, and the Birnbaum importance of each hot spot."""
    stands, lost = redundancy.given_each(pf)
    return stands[0] + pf[0] * (lost[0] - stands[0]), xp.maximum(lost - stands, 0)


_failure = fused(Redundancy.failure)


def _mean_by_common(values: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
    """The mean over the histories, given each sample of the common variables."""
    shares = shares_of(log_weights) + 1e-300
    return np.sum(values * shares, axis=-2) / shares.sum(axis=0)


def simulate(
    tree: BeliefTree,
    redundancy: Redundancy,
    policy: Policy,
    histories: int,
    seed: list[int],
    with_importances: bool = False,
) -> ExpectedHistory:
    """Follow a policy in the world of the `tree`, on the host. One seed gives every policy the same random numbers."""
    tree.prune()
    policy.begin(histories)
    random, beliefs, rows = np.random.default_rng(seed), tree.start(histories), []
    weights = np.exp(tree.world.log_weights)
    # Each history has a true sample of the common variables, by systematic sampling. The policy does not know it.
    truths = np.searchsorted(np.cumsum(weights)[:-1], (np.arange(histories) + random.random()) / histories)
    stood = 1 - _failure(redundancy, tree.pf(beliefs, 0))[0] @ weights
    for year in range(tree.ages - 1):
        actions = policy.actions(year)
        is_seen, acts = actions == INSPECT, actions != WAIT
        beliefs = tree.after_repairs(beliefs, actions == REPAIR, year)
        pfs = tree.pf(beliefs, year), tree.pf(beliefs, year + 1)
        ends: Any = [
            _importances(redundancy, pf) if with_importances else (_failure(redundancy, pf), None) for pf in pfs
        ]
        pf = np.sum((ends[1][0] - ends[0][0]) * shares_of(beliefs.log_weights), axis=-1).mean() / stood
        importances = [_mean_by_common(end[1], beliefs.log_weights) for end in ends if with_importances]
        alone = np.mean(acts.sum(axis=0) == acts, axis=1)
        rows.append(
            (is_seen.mean(axis=1), (actions == REPAIR).mean(axis=1), acts.any(axis=0).mean(), pf, alone, importances)
        )
        # Each outcome is drawn by inverting its distribution at a uniform auxiliary variable.
        auxiliary, truth = random.random(actions.shape)[is_seen], truths[np.nonzero(is_seen)[1]]

        def drawn(chances: np.ndarray, auxiliary: np.ndarray = auxiliary, truth: np.ndarray = truth) -> np.ndarray:
            return np.sum(
                np.cumsum(chances[np.arange(len(auxiliary)), :-1, truth], axis=1) < auxiliary[:, None], axis=1
            )

        beliefs, outcomes = tree.after_findings(beliefs, is_seen, year + 1, drawn)
        policy.learn(year, actions, outcomes)
    return ExpectedHistory(*map(np.array, zip(*rows, strict=True)))
