"""A policy in words: what a hot spot does while nothing is found, and what it does after a find."""

import itertools
from collections.abc import Sequence

import numpy as np

from jaxrel.core.results import Table
from jaxrel.structure.beliefs import Beliefs
from jaxrel.structure.own_tree import INSPECT, REPAIR, WAIT
from jaxrel.structure.policy import Even, Policy, Priced

_MOST_NAMES = 6  # in a list, before the rest are only counted
_DEPTH = 3  # finds in a row whose response is spelt out
HEADINGS = ["hot spots", "inspect at", "if it finds a crack"]


def listed(names: Sequence[str]) -> str:
    """The names in one line, cut short if there are many."""
    shown = ", ".join(names[:_MOST_NAMES])
    return shown if len(names) <= _MOST_NAMES else f"{shown} and {len(names) - _MOST_NAMES:,} more"


class _Follower:
    """Follows the policy for one hot spot through given findings, while nothing is found at any other."""

    def __init__(self, policy: Priced, place: int, times: np.ndarray) -> None:
        self.policy, self.times, self.role = policy, times, policy.roles[place : place + 1]
        start = policy.tree.start(1)
        self.first = Beliefs(start.nodes[place : place + 1], start.births[:1], start.log_weights)

    def next_action(self, beliefs: Beliefs, since: int) -> tuple[int, int]:
        """The first year from `since` on in which the policy does not wait, and what it does then."""
        actions = (
            (year, int(self.policy.choices(beliefs, self.role, year)[0, 0]))
            for year in range(since, len(self.times) - 1)
        )
        return next(((year, action) for year, action in actions if action != WAIT), (since, WAIT))

    def after(self, beliefs: Beliefs, year: int, outcome: int) -> Beliefs:
        """The beliefs after that outcome of an inspection at the end of that year."""
        is_seen = np.ones((1, 1), bool)
        return self.policy.tree.after_findings(beliefs, is_seen, year + 1, lambda _: np.full(1, outcome))[0]

    def response(self, beliefs: Beliefs, year: int, outcome: int, depth: int) -> str:
        """In words, what the policy does after that outcome, and after up to `depth` of the same in a row."""
        beliefs = self.after(beliefs, year, outcome)
        later, action = self.next_action(beliefs, year + 1)
        if action != INSPECT:
            return "leave it" if action == WAIT else "repair" + f" at {self.times[later]:.4g}" * (later > year + 1)
        again = f"; if it is found again, {self.response(beliefs, later, outcome, depth - 1)}" if depth > 1 else ""
        return f"inspect again at {self.times[later + 1]:.4g}{again}"

    def rows(self, classes: Sequence[str]) -> Table:
        """A row for each inspection while nothing is found, and for each different response to a find."""
        beliefs, (year, action), rows = self.first, self.next_action(self.first, 0), []
        depth = _DEPTH if len(classes) == 1 else 1  # a size that is measured again may be of any class
        while action == INSPECT:
            each = [(name, self.response(beliefs, year, number, depth)) for number, name in enumerate(classes, 1)]
            runs = [([name for name, _ in run], text) for text, run in itertools.groupby(each, lambda pair: pair[1])]
            texts = [text if len(runs) == 1 else f"measured {' or '.join(names)}: {text}" for names, text in runs]
            rows += [[f"{self.times[year + 1]:.4g}" * (not number), text] for number, text in enumerate(texts)]
            beliefs = self.after(beliefs, year, 0)
            year, action = self.next_action(beliefs, year + 1)
        if action == REPAIR:
            rows.append([f"repair at {self.times[year]:.4g}, whatever was found", ""])
        return rows or [["never", ""]]


def described(policy: Policy, names: Sequence[str], times: np.ndarray, classes: Sequence[str]) -> Table:
    """The policy as a table. `classes` names the outcomes that find a crack. Hot spots that act alike share rows."""
    if isinstance(policy, Even):
        visits = ", ".join(f"{time:.4g}" for time in times[policy.interval : -1 : policy.interval])
        return [HEADINGS, ["all", visits or "never", "repair" * bool(visits)]]
    assert isinstance(policy, Priced)
    alike: dict[tuple[tuple[str, ...], ...], list[int]] = {}
    for places in (np.flatnonzero(policy.roles == role) for role in np.unique(policy.roles)):
        alike.setdefault(tuple(map(tuple, _Follower(policy, int(places[0]), times).rows(classes))), []).extend(places)
    table = [HEADINGS]
    for rows, members in sorted(alike.items(), key=lambda item: min(item[1])):
        whose = "all" if len(members) == len(names) else listed([names[at] for at in sorted(members)])
        table += [[whose * (not number), *row] for number, row in enumerate(rows)]
    return table
