"""An adaptive plan: a rule that is found in one world of cracks, and is then costed in others."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import numpy as np

from jaxrel.core.arrays import on_host
from jaxrel.core.errors import AnalysisError, ModelError, warn
from jaxrel.core.results import Result, Table, show
from jaxrel.nde.technique import Technique
from jaxrel.structure.beliefs import Tree
from jaxrel.structure.cracks import Setting, outcome_names, world_of
from jaxrel.structure.description import described, listed
from jaxrel.structure.own_tree import INSPECT, REPAIR
from jaxrel.structure.policy import Even, Policy
from jaxrel.structure.pricing import Search, Trial
from jaxrel.structure.request import Request
from jaxrel.structure.simulation import Course, Prices, simulate

MOST_YEARS = 100
_WORLDS, _MOST_WORLDS = 8, 32  # in which the rule is costed
# The samples of the common variables and the cracks of each kind: in the world that chooses the rule, and the others.
_CHOOSING, _COSTING = (16, 2048), (32, 4096)
_LIVES, _FEWEST_HISTORIES = 12_800, 128  # of hot spots, over all the histories of one simulation
_ATTEMPTS = 3
_ROUGH = 0.05  # a c.o.v. of the cost that is worth a warning


class AdaptivePlan(Result):
    """What `plan_inspections(adaptive=True)` found. Costs are expected, and discounted to now.

    Every figure is from samples that had no part in choosing the rule, and each error is one standard error.
    """

    technique: Technique
    cost: Any
    cost_error: Any
    costs: dict[str, Any]  # its parts: "inspections", "repairs", "campaigns" and "failure"
    cost_without: Any  # with no further inspection or repair
    cost_without_error: Any
    even_interval: Any  # of the best plan that inspects all at even intervals and repairs each find. Infinite is never
    even_cost: Any
    even_cost_error: Any
    times: Any  # the end of each period
    annual_pf: Any  # of the structure, on average over what may be found
    annual_pf_without: Any
    target_pf: Any
    inspections: dict[str, Any]  # for each hot spot, the chance of an inspection at each of the times
    repairs: dict[str, Any]  # and of a repair in the period before
    inspect_now: tuple[str, ...] = eqx.field(static=True)  # by the end of this period
    repair_now: tuple[str, ...] = eqx.field(static=True)
    rule: tuple[tuple[str, ...], ...] = eqx.field(static=True)  # a table, while nothing is found at other hot spots
    _policy: Policy = eqx.field(static=True, repr=False)

    def figures(self) -> Table:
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
    years = math.ceil((request.life - request.now) / request.period - 1e-9)
    if not 2 <= years <= MOST_YEARS:
        raise ModelError(f"an adaptive plan takes from 2 to {MOST_YEARS} of them, and {years:,} are left.", "period")
    return np.append(request.now + request.period * np.arange(years), request.life)


def _costed(
    setting: Setting, request: Request, prices: Prices, pairs: Sequence[tuple[Policy, int]], cov: float, first: int
) -> list[list[Course]]:
    """Each policy, over its histories, in so many worlds from the `first` on as give a cost to twice that `cov`."""
    found: list[list[Course]] = []
    while len(found) < _WORLDS or (len(found) < _MOST_WORLDS and _rough([row[0] for row in found], prices) > 2 * cov):
        tree, seed = Tree(world_of(setting, first + len(found), *_COSTING)), [*request.seed, first + len(found)]
        found.append([simulate(tree, request.structure.redundancy, policy, count, seed) for policy, count in pairs])
    return [list(column) for column in zip(*found, strict=True)]


def _total(courses: list[Course], prices: Prices) -> tuple[float, float]:
    costs = [course.costs(prices).sum() for course in courses]
    return np.mean(costs), np.std(costs, ddof=1) / np.sqrt(len(costs))


def _rough(courses: list[Course], prices: Prices) -> float:
    cost, error = _total(courses, prices)
    return error / max(cost, 1e-300)


def plan_adaptively(
    request: Request,
    techniques: Sequence[Technique],
    target: float | None,
    cov: float,
    progress: Callable[[str], None],
    throw: bool,
) -> AdaptivePlan:
    times, names = _times(request), request.structure.names
    histories = max(_LIVES // len(names), _FEWEST_HISTORIES)

    def searched(technique: Technique, aim: float | None) -> tuple[Trial, Trial, Technique, Setting, Prices]:
        setting, costs = (
            request.setting(technique, times),
            (request.repair_cost, request.campaign_cost, request.failure_cost),
        )
        prices = Prices(float(technique.cost), *costs, request.discounts(times[:-1]))
        with on_host():
            is_small = len(names) <= 2 and not request.structure.redundancy.has_reserve  # so there is time to spare
            tree = Tree(world_of(setting, 0, _CHOOSING[0], _CHOOSING[1] * (1 + 3 * is_small)))
            search = Search(tree, request.structure.redundancy, prices, aim, min(histories, 2048), request.seed)
            evens = search.evens()
            return search.best(evens, progress), evens[0], technique, setting, prices

    aim, counts = target, min(histories, 1024)
    for attempt in range(_ATTEMPTS):  # a rule that meets its target only in its own world is sought again, for less
        found = (searched(technique, aim) for technique in techniques)
        best, even, technique, setting, prices = min(found, key=lambda found: found[0].merit)
        progress("Costing the rule in fresh samples")
        pairs = (best.policy, counts), (even.policy, counts), (Even(len(times), len(names), len(times) - 1), 1)
        with on_host():
            courses = _costed(setting, request, prices, pairs, cov, 1 + attempt * _MOST_WORLDS)
        course, without = (
            Course(*(np.mean(rows, axis=0) for rows in zip(*each, strict=True))) for each in courses[::2]
        )
        worst = np.argmax(course.pf)
        if (is_met := target is None or course.pf[worst] <= target) or best.excess > 1 or aim is None:
            break
        aim *= 0.95 * target / course.pf[worst]
    with on_host():
        best.policy.begin(1)
        now, rule = best.policy.actions(0)[:, 0], described(best.policy, names, times, outcome_names(setting))
    if not is_met and throw:
        raise AnalysisError(
            f"No rule was found that keeps the yearly Pf under {target:.3g}: the best gives {course.pf[worst]:.3g} "
            f"at {times[worst + 1]:.4g}. Use a technique that finds more, or lower the stresses."
        )
    if (rough := _rough(courses[0], prices)) > _ROUGH:
        warn(f"The cost of the adaptive plan has a c.o.v. of {rough:.2g}, since it rests on rare cracks or findings.")
    interval = getattr(even.policy, "interval", math.inf)
    figures: dict[str, Any] = {"converged": np.asarray(is_met and rough <= _ROUGH), "target_pf": target}
    for name, each in zip(("cost", "even_cost", "cost_without"), courses, strict=True):
        figures[name], figures[f"{name}_error"] = _total(each, prices)
    return AdaptivePlan(
        technique=technique,
        costs=dict(zip(("inspections", "repairs", "campaigns", "failure"), course.costs(prices), strict=True)),
        even_interval=interval * request.period if even.course.inspections.any() else math.inf,
        times=times[1:],
        annual_pf=course.pf,
        annual_pf_without=without.pf,
        inspections=dict(zip(names, course.inspections.T, strict=True)),
        repairs=dict(zip(names, course.repairs.T, strict=True)),
        inspect_now=tuple(names[at] for at in np.flatnonzero(now == INSPECT)),
        repair_now=tuple(names[at] for at in np.flatnonzero(now == REPAIR)),
        rule=tuple(map(tuple, rule)),
        _policy=best.policy,
        **figures,
    )
