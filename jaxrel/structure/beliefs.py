"""Bayesian updating of each hot spot as findings come in, by reweighting the cracks of a `World`.

A belief is the weight of each crack, given the common variables and the findings so far. Beliefs are the nodes of a
tree whose branches are the outcomes of inspections, and repairs. Like hot spots with like findings share a node, so
each node is worked out once, however many histories are simulated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrel.structure.cracks import World

_MOST_WEIGHTS = 5e7  # in all the nodes, which is 200 MB
_PARENTS_TOGETHER = 256  # nodes whose children are worked out in one array, which bounds the memory


class Beliefs(NamedTuple):
    """The state of knowledge in each of many histories. `nodes` and `births` have axes of hot spots and histories."""

    nodes: np.ndarray  # in the `BeliefTree`
    births: np.ndarray  # the year in which its crack was new
    log_weights: np.ndarray  # of the common variables, for each history


class BeliefTree:
    """The beliefs that have been reached so far. It grows as new ones are asked for.

    Its roots are the world's sets of cracks, with their own weights. The branches of a node are an inspection at each
    age, which has one child for each outcome, and last a repair. A branch that is not yet worked out holds −1.
    """

    def __init__(self, world: World) -> None:
        self.world = world
        self.ages, self.outcomes = world.outcomes.shape[1:3]
        self._count, commons = 0, len(world.log_weights)
        self._weights = np.empty((0, *world.weights.shape[1:]), np.float32)
        self._sets, self._children = np.empty(0, int), np.empty((0, self.ages + 1), np.int32)
        self._chances, self._pf = np.empty((0, commons)), np.empty((0, self.ages, commons))
        self._add(world.weights, np.arange(len(world.weights)))

    def prune(self) -> None:
        """Drop all but the roots, if the tree has grown large. No `Beliefs` from before may be used again."""
        if self._count * self.world.weights[0].size > _MOST_WEIGHTS:
            self._count = len(self.world.weights)
            self._children[: self._count] = -1

    def weights(self, nodes: np.ndarray) -> np.ndarray:
        return self._weights[nodes]

    def sets(self, nodes: np.ndarray) -> np.ndarray:
        """The set of cracks that each node weighs: twice the kind of its hot spot, plus one after a repair."""
        return self._sets[nodes]

    def _add(self, weights: np.ndarray, sets: np.ndarray) -> np.ndarray:
        """Append nodes, and return their numbers. The sum of a node's weights is the likelihood of its finding."""
        start, self._count = self._count, self._count + len(sets)
        if self._count > len(self._sets):
            for name in ("_weights", "_sets", "_children", "_chances", "_pf"):
                old = getattr(self, name)
                setattr(self, name, np.empty((2 * self._count, *old.shape[1:]), old.dtype))
                getattr(self, name)[:start] = old[:start]
        new, totals = slice(start, self._count), weights.sum(axis=(2, 3), dtype=float)
        self._weights[new] = weights / np.maximum(totals, 1e-30).astype(np.float32)[..., None, None]
        self._sets[new], self._children[new], self._chances[new] = sets, -1, totals
        # Pf by each age is the running sum of a histogram of the ages at failure, for each node and common sample.
        bins = self.world.years[sets] + (self.ages + 1) * np.arange(totals.size).reshape(*totals.shape, 1, 1)
        masses = np.bincount(bins.ravel(), self._weights[new].ravel(), totals.size * (self.ages + 1))
        self._pf[new] = np.minimum(np.cumsum(masses.reshape(*totals.shape, -1)[..., :-1], axis=-1), 1).swapaxes(1, 2)
        return np.arange(start, self._count)

    def start(self, histories: int) -> Beliefs:
        """The beliefs of now, the same in each history."""
        nodes = np.repeat(2 * self.world.kinds[:, None], histories, axis=1)
        return Beliefs(nodes, 0 * nodes, np.tile(self.world.log_weights, (histories, 1)))

    def pf(self, beliefs: Beliefs, year: int) -> np.ndarray:
        """The probability of failure by the end of `year`, with axes of hot spots, histories and common samples."""
        rows = beliefs.nodes * self.ages + np.clip(year - beliefs.births, 0, self.ages - 1)
        return np.take(self._pf.reshape(-1, self._pf.shape[-1]), rows, axis=0)

    def inspected(self, nodes: np.ndarray, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Inspect each node at its age. Returns the child for each outcome, and its probability by common sample."""
        keys = np.unique((nodes * self.ages + ages)[self._children[nodes, ages] < 0])
        for some in np.array_split(keys, 1 + len(keys) // _PARENTS_TOGETHER) if len(keys) else ():
            parents, at = np.divmod(some, self.ages)
            weights = self._weights[parents, None] * self.world.outcomes[self._sets[parents], at]
            first = self._add(weights.reshape(-1, *weights.shape[2:]), np.repeat(self._sets[parents], self.outcomes))
            self._children[parents, at] = first[:: self.outcomes]
        children = self._children[nodes, ages][..., None] + np.arange(self.outcomes)
        return children, self._chances[children]

    def _repaired(self, nodes: np.ndarray) -> np.ndarray:
        """The nodes after a repair: a new flaw, and all that was learnt of the variables that a repair leaves."""
        if self.world.renews_all:
            return self._sets[nodes] | 1
        if len(parents := np.unique(nodes[self._children[nodes, -1] < 0])):
            sets = self._sets[parents] | 1
            new = self._add(self._weights[parents].sum(axis=3, keepdims=True) * self.world.weights[sets], sets)
            self._children[parents, -1] = new
        return self._children[nodes, -1]

    def after_repairs(self, beliefs: Beliefs, is_repaired: np.ndarray, year: int) -> Beliefs:
        """A repair takes up its year, and the new crack grows from the end of that year."""
        nodes = beliefs.nodes.copy()
        nodes[is_repaired] = self._repaired(nodes[is_repaired])
        return beliefs._replace(nodes=nodes, births=np.where(is_repaired, year + 1, beliefs.births))

    def after_findings(
        self, beliefs: Beliefs, is_seen: np.ndarray, year: int, choose: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[Beliefs, np.ndarray]:
        """The beliefs after inspections at the end of `year`, and the outcome at each hot spot.

        `choose` picks the outcomes, given their probabilities. Each finding also updates the common variables.
        """
        (nodes, births, log_weights), outcomes = beliefs, np.zeros(is_seen.shape, int)
        children, chances = self.inspected(nodes[is_seen], year - births[is_seen])
        outcomes[is_seen] = found = choose(chances)
        nodes, each = nodes.copy(), np.arange(len(found))
        nodes[is_seen] = children[each, found]
        if log_weights.shape[1] > 1:
            log_weights = log_weights.copy()
            np.add.at(log_weights, np.nonzero(is_seen)[1], np.log(np.maximum(chances[each, found], 1e-30)))
        return Beliefs(nodes, births, log_weights), outcomes


def shares_of(log_weights: np.ndarray) -> np.ndarray:
    """Probabilities that sum to 1 along the last axis."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)
