"""The k-out-of-n systems of IMP-MARL (Leroy, Morato, Pisane, Kolios and Ernst, NeurIPS 2023), in plain NumPy.

Their scores rest on a chain of 30 classes of depth, which forgets each crack's own rate of growth. A policy is scored
here on that chain, by their timing and accounting, and also on true cracks. Either way it sees only what it finds.
"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import jaxrel as rel
from benchmarks.timing import require

WAIT, INSPECT, REPAIR = range(3)
_YEARS, _CRITICAL, _POWER = 30, 20.0, 1 - 3.5 / 2
_EDGES = np.geomspace(1e-4, _CRITICAL, 29)
# By the count of hot spots: how many may fail, their heuristic's interval and its share, and their published costs.
_SYSTEMS = {3: (1, 10, 2), 5: (1, 10, 5), 10: (1, 8, 10), 50: (2, 10, 50), 100: (5, 16, 100)}
_HEURISTIC = {3: 12.55, 5: 25.17, 10: 63.70, 50: 268.07, 100: 262.44}
_LEARNED = {
    False: {3: 9.7, 5: 20.4, 10: 51.0, 50: 212.8, 100: 220.7},
    True: {3: 13.5, 5: 26.6, 10: 58.9, 50: 160.8, 100: 144.9},
}


def _new_cracks(random: np.random.Generator, shape: Any, stress: float = 70) -> tuple[np.ndarray, np.ndarray]:
    """The power of the depth that falls at a steady rate, and that rate."""
    ranges, c = np.maximum(random.normal(stress, 10, shape), 0), np.exp(random.normal(-35.2, 0.5, shape))
    return random.exponential(1, shape) ** _POWER, -_POWER * c * (ranges * np.sqrt(np.pi)) ** 3.5 * 1e6


def _depth(power: np.ndarray) -> np.ndarray:
    return np.maximum(power, 1e-3) ** (1 / _POWER)


def _spent(actions: np.ndarray, campaigns: bool) -> np.ndarray:
    counts = [np.sum(actions == action, axis=0) for action in (INSPECT, REPAIR)]
    return (0.2 if campaigns else 1) * counts[0] + 20 * counts[1] + 5 * campaigns * (sum(counts) > 0)


def _mean(costs: np.ndarray) -> tuple[float, float]:
    return costs.mean(), costs.std() / np.sqrt(len(costs))


def with_true_cracks(
    policy: Any,
    count: int,
    tolerates: int,
    histories: int,
    campaigns: bool = False,
    years: int = _YEARS,
    stress: float = 70,
) -> tuple[float, float]:
    """The mean cost and its error. Failure is charged whenever the system passes from working to failed."""
    random, costs = np.random.default_rng(0), np.zeros(histories)
    power, rate = _new_cracks(random, (count, histories), stress)
    policy.begin(histories)
    for year in range(years):
        actions = policy.actions(year)
        is_repaired = actions == REPAIR
        power[is_repaired], rate[is_repaired] = _new_cracks(random, is_repaired.sum(), stress)
        worked = np.sum(_depth(power) > _CRITICAL, axis=0) <= tolerates
        depths = _depth(power := power - rate * ~is_repaired)
        fails = worked & (np.sum(depths > _CRITICAL, axis=0) > tolerates)
        costs += 0.95**year * (_spent(actions, campaigns) + 1e4 * fails)
        is_found = random.exponential(8, power.shape) < np.minimum(depths, _CRITICAL)
        policy.learn(year, actions, 1 * (is_found & (actions == INSPECT)))
    return _mean(costs)


def _chain() -> tuple[np.ndarray, np.ndarray]:
    """The classes of a new crack, and for each age the moves between them."""
    power, rate = _new_cracks(np.random.default_rng(1), 10_000_000)
    classes, moves = np.searchsorted(_EDGES, _depth(power)), []
    first = np.bincount(classes, minlength=30) / len(classes)
    for age in range(1, _YEARS + 1):
        later = np.searchsorted(_EDGES, _depth(power - age * rate))
        counts = np.bincount(30 * classes + later, minlength=900).reshape(30, 30) + 1e-12 * np.eye(30)
        classes = later
        moves.append(counts / counts.sum(axis=1, keepdims=True))
    return first, np.array(moves)


def _system_pf(pf: np.ndarray, tolerates: int) -> np.ndarray:
    counts = np.eye(tolerates + 1, 1) + 0 * pf[0]
    for each in pf:
        counts = counts * (1 - each) + np.vstack([0 * counts[:1], counts[:-1]]) * each
    return 1 - counts.sum(axis=0)


class _Heuristic:
    """Theirs: every so many years it inspects the hot spots with the highest Pf, and in the next repairs each find."""

    def __init__(self, interval: int, inspected: int) -> None:
        self.interval, self.inspected, self.pf = interval, inspected, np.zeros(0)

    def begin(self, histories: int) -> None:
        self.found: Any = False

    def actions(self, year: int) -> np.ndarray:
        is_due = (
            (year > 0)
            & (year % self.interval == 0)
            & (np.argsort(np.argsort(-self.pf, axis=0), axis=0) < self.inspected)
        )
        return np.where(self.found, REPAIR, INSPECT * is_due)

    def learn(self, year: int, actions: np.ndarray, outcomes: np.ndarray) -> None:
        self.found = outcomes > 0


def _on_the_chain(
    policy: Any, chain: Any, count: int, tolerates: int, histories: int, campaigns: bool = False
) -> tuple[float, float]:
    (first, moves), random, costs = chain, np.random.default_rng(2), np.zeros(histories)
    pod = -np.expm1(-np.append((np.append(0, _EDGES[:-1]) + _EDGES) / 2, 21) / 8)
    beliefs, ages = np.tile(first, (count, histories, 1)), np.zeros((count, histories), int)
    policy.begin(histories)
    for year in range(_YEARS):
        policy.pf = beliefs[..., -1]
        actions, before = policy.actions(year), _system_pf(policy.pf, tolerates)
        beliefs = beliefs.copy()
        for age in np.unique(ages):
            beliefs[ages == age] = beliefs[ages == age] @ moves[age]
        beliefs[actions == REPAIR], ages = first, np.where(actions == REPAIR, 0, ages + 1)
        after, is_seen = _system_pf(beliefs[..., -1], tolerates), actions == INSPECT
        costs += 0.95**year * (_spent(actions, campaigns) + 1e4 * np.where(after < before, after, after - before))
        is_found = is_seen & (random.random(ages.shape) < np.where(beliefs @ pod < 1e-5, 0, beliefs @ pod))
        seen = beliefs[is_seen] * np.where(is_found[is_seen, None], pod, 1 - pod)
        beliefs[is_seen] = seen / seen.sum(axis=1, keepdims=True)
        policy.learn(year, actions, 1 * is_found)
    return _mean(costs)


def rows() -> Iterator[list[str]]:
    component, chain = rel.load_case(Path(__file__).parent.parent / "models" / "four-of-five.toml").component, _chain()
    for campaigns, learned in _LEARNED.items():
        for count, (tolerates, *heuristic) in _SYSTEMS.items():
            histories, theirs, start = 100_000 // count, "", time.perf_counter()
            plan = rel.plan_inspections(
                rel.Structure(component, count, tolerates=tolerates),
                life=_YEARS,
                techniques=rel.Technique(rel.ExponentialPOD(8), cost=0.2 if campaigns else 1),
                failure_cost=1e4,
                repair_cost=20,
                campaign_cost=5 * campaigns,
                discount_rate=1 / 0.95 - 1,
                adaptive=True,
                replace=True,
            )
            seconds = time.perf_counter() - start
            if not campaigns:
                cost, error = _on_the_chain(_Heuristic(*heuristic), chain, count, tolerates, histories)
                require(abs(cost - _HEURISTIC[count]) < 0.01 * cost + 3 * error, "their heuristic")
                theirs = f"{cost:.1f} ± {error:.1f} ({_HEURISTIC[count]})"
            scores = (
                (plan.cost, plan.cost_error),
                _on_the_chain(plan._policy, chain, count, tolerates, histories, campaigns),
            )
            ours = [f"{cost:.2f} ± {error:.2f}" for cost, error in scores]
            yield [f"{count}{', campaigns' * campaigns}", theirs, str(learned[count]), *ours, f"{seconds:.0f} s"]
