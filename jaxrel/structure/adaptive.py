"""An adaptive plan of inspections and repairs, and what it is expected to cost.

The policy is sought in one sample of cracks (a `World`), and is then costed in fresh ones, so that its cost is not
flattered by the search. The scatter between those worlds is the standard error.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from jaxrel.core.arrays import on_host
from jaxrel.core.errors import AnalysisError, ModelError, warn
from jaxrel.core.results import Result, Table, show
from jaxrel.nde.technique import Technique
from jaxrel.structure.beliefs import BeliefTree
from jaxrel.structure.cracks import Setting, World, outcome_names, world_of
from jaxrel.structure.description import described, listed
from jaxrel.structure.own_tree import INSPECT, REPAIR
from jaxrel.structure.policy import Even, Policy
from jaxrel.structure.pricing import Search, Trial
from jaxrel.structure.request import Request
from jaxrel.structure.simulation import ExpectedHistory, Prices, simulate

MOST_YEARS = 100  # the memory grows with the years, and the search with their square
_WORLDS, _MOST_WORLDS = 8, 32  # the fewest and the most worlds in which the policy is costed
# The samples of the common variables, and the cracks of each kind: in the world of the search, and in the others.
_CHOOSING, _COSTING = (16, 2048), (32, 4096)
# One simulation follows about this many lives of hot spots, so a large structure has fewer histories, down to a floor.
_LIVES, _FEWEST_HISTORIES = 12_800, 128
_MOST_TO_SEARCH, _MOST_TO_COST = 2048, 1024  # histories in one simulation, which bounds the time of a small structure
_ATTEMPTS = 3  # searches for a policy that still meets its target in fresh worlds
_MARGIN = 0.95  # a further search aims a little lower than the last miss alone would call for
_ROUGH = 0.05  # a c.o.v. of the cost that is worth a warning


class AdaptivePlan(Result):
    """A rule for what to inspect and repair, given all that has been found. It comes from `plan_inspections`.

    Costs are expected values in the unit of the costs given, discounted to now. Every figure is from samples that had
    no part in choosing the rule, and each error is one standard error. A plan has no derivative.

    Attributes:
        technique: The technique of inspection that was chosen.
        cost: The cost of following the rule.
        cost_error: The error of `cost`.
        costs: The parts of `cost`: "inspections", "repairs", "campaigns" and "failure".
        cost_without: The cost with no further inspection or repair.
        cost_without_error: The error of `cost_without`.
        even_interval: The interval of the best plan that inspects every hot spot at even intervals and repairs each
            find. It is infinite if it is best never to inspect.
        even_cost: The cost of that plan.
        even_cost_error: The error of `even_cost`.
        times: The end of each period.
        annual_pf: The structure's probability of failure in each period, on average over what may be found.
        annual_pf_without: The same with no further inspection or repair.
        target_pf: The limit on `annual_pf` that was asked for, or None.
        inspections: For each hot spot, by name, the probability of an inspection at each of `times`.
        repairs: For each hot spot, by name, the probability of a repair in each period.
        inspect_now: The hot spots to inspect by the end of this period.
        repair_now: The hot spots to repair now.
        rule: The rule in words, as the rows of a table. It holds while nothing is found at the other hot spots.
        converged: Whether the target is met, and `cost` has a c.o.v. of at most 5 %.

    Source:
        Point-based value iteration (Pineau, Gordon and Thrun 2003) for each hot spot.
    """

    technique: Technique
    cost: Any
    cost_error: Any
    costs: dict[str, Any]
    cost_without: Any
    cost_without_error: Any
    even_interval: Any
    even_cost: Any
    even_cost_error: Any
    times: Any
    annual_pf: Any
    annual_pf_without: Any
    target_pf: Any
    inspections: dict[str, Any]
    repairs: dict[str, Any]
    inspect_now: tuple[str, ...] = eqx.field(static=True)
    repair_now: tuple[str, ...] = eqx.field(static=True)
    rule: tuple[tuple[str, ...], ...] = eqx.field(static=True)
    _policy: Policy = eqx.field(static=True, repr=False)

    def figures(self) -> Table:
        """The costs and the actions due now, as the rows of a table."""
        even = f"the best even plan, {'never' if self.even_interval == math.inf else f'every {self.even_interval:.4g}'}"
        pairs = {
            "this plan": (self.cost, self.cost_error),
            even: (self.even_cost, self.even_cost_error),
            "doing nothing": (self.cost_without, self.cost_without_error),
        }
        rows = [[f"cost of {name}", f"{cost:.4g} ± {error:.2g}"] for name, (cost, error) in pairs.items()]
        rows[1:1] = ([f"  of which {name}", show(cost)] for name, cost in self.costs.items() if cost)
        now = {"inspect in this period": self.inspect_now, "repair now": self.repair_now}
        return rows + [[name, listed(names) or "nothing"] for name, names in now.items()]

    def _tables(self) -> list[Table]:
        return [self.figures() + self._fields("converged"), [list(row) for row in self.rule]]


def _times(request: Request) -> np.ndarray:
    """Now, and the end of each period that is left. The last period may be a short one."""
    years = math.ceil((request.life - request.now) / request.period - 1e-9)
    if not 2 <= years <= MOST_YEARS:
        raise ModelError(f"an adaptive plan takes from 2 to {MOST_YEARS} of them, and {years:,} are left.", "period")
    return np.append(request.now + request.period * np.arange(years), request.life)


def _total(by_world: list[ExpectedHistory], prices: Prices) -> tuple[float, float]:
    """The mean cost over the worlds, and its standard error."""
    costs = [history.costs(prices).sum() for history in by_world]
    return np.mean(costs), np.std(costs, ddof=1) / np.sqrt(len(costs))


def _cov_of_cost(by_world: list[ExpectedHistory], prices: Prices) -> float:
    cost, error = _total(by_world, prices)
    return error / max(cost, 1e-300)


def _mean(by_world: list[ExpectedHistory]) -> ExpectedHistory:
    return ExpectedHistory(*(np.mean(rows, axis=0) for rows in zip(*by_world, strict=True)))


class _Option(NamedTuple):
    """A technique, with all that a search needs and that no target changes."""

    technique: Technique
    setting: Setting
    prices: Prices
    world: World


def _option(request: Request, technique: Technique, times: np.ndarray) -> _Option:
    setting, structure = request.setting(technique, times), request.structure
    costs = float(technique.cost), request.repair_cost, request.campaign_cost, request.failure_cost
    commons, cracks = _CHOOSING
    if len(structure.names) <= 2 and not structure.redundancy.has_reserve:
        cracks *= 4  # the search is short, so there is time to spare
    with on_host():
        world = world_of(setting, 0, commons, cracks)
    return _Option(technique, setting, Prices(*costs, request.discounts(times[:-1])), world)


def _costed(
    option: _Option, request: Request, policies: Sequence[tuple[Policy, int]], cov: float, first: int
) -> list[list[ExpectedHistory]]:
    """Simulate each policy, with its number of histories, in the fresh worlds from number `first` on.

    Worlds are added until the first policy's cost has a c.o.v. of at most twice `cov`.
    """
    found: list[list[ExpectedHistory]] = [[] for _ in policies]
    for count in range(_MOST_WORLDS):
        if count >= _WORLDS and not _cov_of_cost(found[0], option.prices) > 2 * cov:
            break
        tree, seed = BeliefTree(world_of(option.setting, first + count, *_COSTING)), [*request.seed, first + count]
        for by_world, (policy, histories) in zip(found, policies, strict=True):
            by_world.append(simulate(tree, request.structure.redundancy, policy, histories, seed))
    return found


def plan_adaptively(
    request: Request,
    techniques: Sequence[Technique],
    target: float | None,
    cov: float,
    progress: Callable[[str], None],
    throw: bool,
) -> AdaptivePlan:
    """The cheapest policy that is found, with any one of the techniques, whose yearly Pf stays under `target`."""
    times, names, redundancy = _times(request), request.structure.names, request.structure.redundancy
    histories = max(_LIVES // len(names), _FEWEST_HISTORIES)
    to_search, to_cost = min(histories, _MOST_TO_SEARCH), min(histories, _MOST_TO_COST)
    never = Even(interval=len(times), count=len(names), years=len(times) - 1)

    def searched(option: _Option, aim: float | None) -> tuple[Trial, Trial, _Option]:
        """The best policy, and the best one with even intervals."""
        with on_host():
            search = Search(BeliefTree(option.world), redundancy, option.prices, aim, to_search, request.seed)
            evens = search.evens()
            return search.best(evens, progress), evens[0], option

    options: Iterable[_Option] = (_option(request, technique, times) for technique in techniques)
    if target is not None:  # Only a target can call for a second search, and a world is too large to keep idly.
        options = list(options)
    aim = target
    for attempt in range(_ATTEMPTS):
        best, even, option = min((searched(option, aim) for option in options), key=lambda found: found[0].merit)
        progress("Costing the rule in fresh samples")
        policies = (best.policy, to_cost), (even.policy, to_cost), (never, 1)
        with on_host():
            of_best, of_even, of_never = _costed(option, request, policies, cov, 1 + attempt * _MOST_WORLDS)
        expected = _mean(of_best)
        worst = np.argmax(expected.pf)
        is_met = target is None or expected.pf[worst] <= target
        if is_met or best.excess > 1 or aim is None or target is None:
            break
        # The policy met its target only in the world of the search, so seek one for a lower target.
        aim *= _MARGIN * target / expected.pf[worst]
    with on_host():
        best.policy.begin(1)
        now, rule = best.policy.actions(0)[:, 0], described(best.policy, names, times, outcome_names(option.setting))
    if not is_met and throw:
        raise AnalysisError(
            f"No rule was found that keeps the yearly Pf under {target:.3g}: the best gives {expected.pf[worst]:.3g} "
            f"at {times[worst + 1]:.4g}. Use a technique that finds more, or lower the stresses."
        )
    prices = option.prices
    if (rough := _cov_of_cost(of_best, prices)) > _ROUGH:
        warn(f"The cost of the adaptive plan has a c.o.v. of {rough:.2g}, since it rests on rare cracks or findings.")
    interval = getattr(even.policy, "interval", math.inf)
    figures: dict[str, Any] = {"converged": np.asarray(is_met and rough <= _ROUGH), "target_pf": target}
    for name, by_world in {"cost": of_best, "even_cost": of_even, "cost_without": of_never}.items():
        figures[name], figures[f"{name}_error"] = _total(by_world, prices)
    return AdaptivePlan(
        technique=option.technique,
        costs=dict(zip(("inspections", "repairs", "campaigns", "failure"), expected.costs(prices), strict=True)),
        even_interval=interval * request.period if even.expected.inspections.any() else math.inf,
        times=times[1:],
        annual_pf=expected.pf,
        annual_pf_without=_mean(of_never).pf,
        inspections=dict(zip(names, expected.inspections.T, strict=True)),
        repairs=dict(zip(names, expected.repairs.T, strict=True)),
        inspect_now=tuple(names[at] for at in np.flatnonzero(now == INSPECT)),
        repair_now=tuple(names[at] for at in np.flatnonzero(now == REPAIR)),
        rule=tuple(map(tuple, rule)),
        _policy=best.policy,
        **figures,
    )
