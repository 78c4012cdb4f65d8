"""What to inspect now: the value of information of each hot spot, and the best set for one campaign.

This is a preposterior analysis of one step. After the findings, each hot spot is repaired if that pays, whether it was
inspected or not. The value of an inspection is the fall in the expected cost of those repairs and of failure over the
rest of the life, with no later inspection. The set is built greedily.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jaxrel.core.arrays import on_host
from jaxrel.core.results import Result, Table, show
from jaxrel.nde.technique import Technique
from jaxrel.structure.beliefs import Beliefs, BeliefTree, shares_of
from jaxrel.structure.cracks import world_of
from jaxrel.structure.description import listed
from jaxrel.structure.redundancy import consequence
from jaxrel.structure.request import Request

_STEPS = 4  # into which the life that is left is split. A failure is discounted from the middle of its step
_WORLDS, _CHOOSING = 12, 4  # the first few worlds choose the set, and the others value it without that bias
_COMMONS, _CRACKS = 32, 4096  # the samples of the common variables in a world, and the cracks of each kind
_CASES = 48  # combinations of findings that are kept. Their number would otherwise multiply with each hot spot
_CANDIDATES = 12  # the most promising hot spots, which alone are valued again for the next place in the set
_MOST_NUMBERS = 2e6  # in the cases that are costed together, which bounds the memory


class Ranking(Result):
    """The value of inspecting each hot spot now, and the best set to inspect. It comes from `rank_inspections`.

    Values are expected savings in the unit of the costs given, discounted to now, before the cost of inspecting. A
    ranking has no derivative.

    Attributes:
        values: The value of inspecting each hot spot alone, by name.
        errors: One standard error of each of `values`.
        value: The value of inspecting the chosen set. It is less than the sum where its findings tell the same.
        value_error: One standard error of `value`.
        cost: The cost of inspecting the chosen set, with that of the campaign.
        cost_without: The expected cost of repairs and failure, with no inspection.
        order: The names of the hot spots, from the highest value down.
        chosen: The names of those to inspect, in the order in which they were chosen.
        converged: Whether the posterior of the common variables, given the findings so far, was found.
    """

    values: dict[str, Any]
    errors: dict[str, Any]
    value: Any
    value_error: Any
    cost: Any
    cost_without: Any
    order: tuple[str, ...] = eqx.field(static=True)
    chosen: tuple[str, ...] = eqx.field(static=True)

    def table(self) -> Table:
        """A heading, and a row for each hot spot from the highest value down."""
        rows = (
            [name, show(self.values[name]), f"{self.errors[name]:.2g}", "yes" * (name in self.chosen)]
            for name in self.order
        )
        return [["hot spot", "value", "error", "chosen"], *rows]

    def _tables(self) -> list[Table]:
        return [
            self.table(),
            [["chosen", listed(self.chosen) or "none"], *self._fields("value", "value_error", "cost", "cost_without")],
        ]


class _Cases(NamedTuple):
    """The combinations of findings that a set of inspections may give, with their probabilities."""

    beliefs: Beliefs
    chances: np.ndarray

    def rows(self, at: np.ndarray) -> "_Cases":
        nodes, births, log_weights = self.beliefs
        return _Cases(Beliefs(nodes[:, at], births[:, at], log_weights[at]), self.chances[at])


class _Preposterior:
    """The preposterior analysis in one world, of a set of inspections that grows by `add`."""

    def __init__(self, tree: BeliefTree, request: Request, times: np.ndarray) -> None:
        self.tree, self.request, self.redundancy = tree, request, request.structure.redundancy
        self.cases = _Cases(tree.start(1), np.ones(1))
        stood = 1 - self.redundancy.failure(tree.pf(self.cases.beliefs, 0))[0] @ np.exp(tree.world.log_weights)
        self.prices = request.failure_cost * request.discounts((times[1:] + times[:-1]) / 2) / stood
        self.cost = self.least_costs(self.cases.beliefs)[0]

    def least_costs(self, beliefs: Beliefs) -> np.ndarray:
        """The expected cost of each case, with its best repairs.

        Repairs are added in the order of the risk that they remove, until two in a row have not lowered the cost.
        """
        tree, shares = self.tree, shares_of(beliefs.log_weights)
        repaired = tree.after_repairs(beliefs, np.ones(beliefs.nodes.shape, bool), -1)
        pf, new = (np.stack([tree.pf(each, step) for step in range(tree.ages)], axis=1) for each in (beliefs, repaired))
        removed = np.sum((pf - new)[:, -1] * consequence(*self.redundancy.given_each(pf[:, -1])) * shares, axis=-1)
        order, least, live = np.argsort(-removed, axis=0), np.full(len(shares), np.inf), np.arange(len(shares))
        idle = np.zeros(len(shares), int)
        for count in range(len(order) + 1):
            risk = self.prices @ np.diff(
                np.sum(self.redundancy.failure(pf[:, :, live]) * shares[live], axis=-1), axis=0
            )
            cost = count * self.request.repair_cost + risk
            idle, least[live] = np.where(cost < least[live], 0, idle + 1), np.minimum(least[live], cost)
            goes_on = (idle < 2) & ((count + 1) * self.request.repair_cost < least[live])
            if count == len(order) or not goes_on.any():
                break
            live, idle = live[goes_on], idle[goes_on]
            pf[order[count, live], :, live] = new[order[count, live], :, live]
        return least

    def with_one_more(self, place: int) -> _Cases:
        """Each case, split by the outcome of an inspection at that hot spot."""
        count, outcomes = len(self.cases.chances), self.tree.outcomes
        cases, found = self.cases.rows(np.repeat(np.arange(count), outcomes)), np.tile(np.arange(outcomes), count)
        is_seen = (np.arange(len(cases.beliefs.nodes)) == place)[:, None] & (found >= 0)
        chances = self.tree.inspected(cases.beliefs.nodes[place], 0 * found)[1][np.arange(len(found)), found]
        beliefs = self.tree.after_findings(cases.beliefs, is_seen, 0, lambda _: found)[0]
        return _Cases(beliefs, cases.chances * np.sum(chances * shares_of(cases.beliefs.log_weights), axis=-1))

    def gains(self, places: np.ndarray) -> np.ndarray:
        """The value of adding each of these hot spots, alone, to the set."""
        size = self.cases.beliefs.nodes.size * self.tree.outcomes * self.tree.ages * len(self.tree.world.log_weights)
        before, found = self.cases.chances @ self.least_costs(self.cases.beliefs), []
        for some in np.array_split(places, min(len(places), int(len(places) * size / _MOST_NUMBERS) + 1)):
            each = [self.with_one_more(place) for place in some]
            nodes, births, logs = zip(*(cases.beliefs for cases in each), strict=True)
            costs = self.least_costs(Beliefs(np.hstack(nodes), np.hstack(births), np.vstack(logs))).reshape(
                len(some), -1
            )
            found.append(before - np.sum(costs * [cases.chances for cases in each], axis=1))
        return np.concatenate(found)

    def add(self, place: int, random: np.random.Generator) -> None:
        """Add a hot spot to the set. Too many cases are thinned by systematic resampling that favours rare ones."""
        cases = self.with_one_more(place)
        if len(cases.chances) > _CASES:
            kept = np.minimum(_CASES * np.sqrt(cases.chances) / np.sqrt(cases.chances).sum(), 1)
            at = np.flatnonzero(np.diff(np.floor(np.cumsum(kept) + random.random()), prepend=0))
            cases = cases.rows(at)._replace(chances=cases.chances[at] / kept[at])
        self.cases = cases


def _chosen(
    worlds: list[_Preposterior], alone: np.ndarray, costs: np.ndarray, count: float, budget: float, random: Any
) -> list[int]:
    """The set, one hot spot at a time. With no limit, it grows only while the gain is more than the cost."""
    chosen: list[int] = []
    gains, is_limited = alone.copy(), min(count, budget) < np.inf

    def merits() -> np.ndarray:
        """Within a budget, the gain for each unit of cost; otherwise the net gain."""
        return gains / (costs + 1e-300) if budget < np.inf and costs.all() else gains - costs

    while len(chosen) < count:
        is_open = (costs <= budget * (1 + 1e-12) - costs[chosen].sum()) & ~np.isin(np.arange(len(costs)), chosen)
        if not len(tried := np.flatnonzero(is_open)[np.argsort(-merits()[is_open])][:_CANDIDATES]):
            break
        if chosen:
            gains[tried] = np.mean([world.gains(tried) for world in worlds], axis=0)
        best = tried[np.argmax(merits()[tried])]
        if not is_limited and gains[best] <= costs[best]:
            break
        chosen.append(int(best))
        for world in worlds:
            world.add(best, random)
    return chosen


def rank(request: Request, technique: Technique, costs: Mapping[str, float], count: float, budget: float) -> Ranking:
    """Value each hot spot, and choose at most `count` within `budget`. `costs` overrides the technique's, by name."""
    names, times = request.structure.names, np.linspace(request.now, request.life, _STEPS + 1)
    setting, random = request.setting(technique, times), np.random.default_rng(request.seed)
    prices = np.array([costs.get(name, float(technique.cost)) for name in names])
    with on_host():
        worlds = [
            _Preposterior(BeliefTree(world_of(setting, at, _COMMONS, _CRACKS)), request, times) for at in range(_WORLDS)
        ]
        alone = np.array([world.gains(np.arange(len(names))) for world in worlds])
        values = np.maximum(alone.mean(axis=0), 0)
        chosen = _chosen(worlds[:_CHOOSING], values, prices, count, budget - request.campaign_cost, random)
        of_set = np.zeros(_WORLDS - _CHOOSING)
        for place in chosen:
            for at, world in enumerate(worlds[_CHOOSING:]):
                of_set[at] += world.gains(np.array([place]))[0]
                world.add(place, random)
    cost = float(prices[chosen].sum()) + request.campaign_cost * bool(chosen)
    if min(count, budget) == np.inf and of_set.mean() <= cost:
        chosen, of_set, cost = [], 0 * of_set, 0.0
    errors = np.std(alone, axis=0, ddof=1) / np.sqrt(_WORLDS)
    return Ranking(
        converged=np.asarray(setting.survey.is_settled),
        values=dict(zip(names, values, strict=True)),
        errors=dict(zip(names, errors, strict=True)),
        value=of_set.mean(),
        value_error=np.std(of_set, ddof=1) / np.sqrt(len(of_set)),
        cost=np.float64(cost),
        cost_without=np.mean([world.cost for world in worlds]),
        order=tuple(names[at] for at in np.argsort(-values, kind="stable")),
        chosen=tuple(names[at] for at in chosen),
    )
