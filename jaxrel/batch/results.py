"""The result of a batch, with its summary as text."""

import dataclasses
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jaxrel.batch.flaws import Joined
from jaxrel.batch.solving import FIGURES, Outcome, has_deterministic_limit
from jaxrel.batch.verdict import ACCEPT, REJECT, Check, verdict_of
from jaxrel.cases.case import Case
from jaxrel.core.errors import printable
from jaxrel.core.results import Table, as_text, show

_WORST, _FAILED = 10, 5  # how many of the most urgent rows, and of those that failed, a summary shows


def _cell(name: str, value: float) -> str:
    return "" if math.isnan(value) else "–" if name == "time_to_target" and value == math.inf else show(value)


@dataclasses.dataclass(frozen=True, repr=False)
class BatchResult:
    """What `run_batch` found, with one entry for each row, in the order of the table. A figure that a row lacks is NaN.

    Attributes:
        case: The case, before any row has changed it.
        pf: The probability of failure by the end of the life, before any screening.
        acceptable_size: The acceptance limit, in the case's unit of length. It is infinite where none is needed.
        status: How the calculation went: "ok", or a text that starts with "warning:", "unreachable:" or "error:".
        verdict: "accept" or "reject". It is empty where the case has no criterion, or the row could not be judged.
        time_to_target: When the target is first exceeded, in the case's unit of time. It is infinite where the target
            holds to the end of the life.
        life: In a deterministic assessment, the life of the flaw.
        kr: In a deterministic assessment, the fracture ratio Kr of the flaw before it grows.
        lr: Its load ratio Lr, likewise.
        reserve_factor: The factor on the load at which that flaw would just fail.
        joined: The groups of flaws that interact, each with its `rows` and its `depth`, `length` and `ligament`.
        labels: By index, the names by which the summary calls the rows.
        accounts: A line for each table, which says what was read from it.
        notes: How the flaws were joined.
        failed: The indices of the rows that have no answer.
        worst: The indices of the other rows, from the highest Pf down.
        urgent: The same by urgency: the rejected first, and of those the ones whose time or life runs out soonest.
        converged: Whether every row has an answer.
        has_criterion: Whether the case has a target or a deterministic limit to judge a flaw by.
    """

    case: Case
    pf: np.ndarray
    acceptable_size: np.ndarray
    status: list[str]
    verdict: list[str]
    time_to_target: np.ndarray
    life: np.ndarray
    kr: np.ndarray
    lr: np.ndarray
    reserve_factor: np.ndarray
    joined: list[Joined]
    labels: dict[int, str] = dataclasses.field(default_factory=dict)
    accounts: list[str] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)

    @classmethod
    def of(cls, case: Case, outcomes: Iterable[Outcome], count: int, joined: list[Joined]) -> "BatchResult":
        figures, status, verdicts = np.empty((len(FIGURES), count)), [], []
        for outcome in outcomes:
            figures[:, outcome.index] = outcome[-len(FIGURES) :]
            status.append(sys.intern(outcome.status))
            verdicts.append(sys.intern(outcome.verdict))
        named: dict[str, Any] = dict(zip(FIGURES, figures, strict=True))
        for group in joined:  # the rows may differ in more than their flaws, and the worst of them decides
            verdict = verdict_of(*({ACCEPT: True, REJECT: False}.get(verdicts[index]) for index in group.rows))
            time = np.fmin.reduce(named["time_to_target"][list(group.rows)])
            for index in (index for index in group.rows if verdicts[index]):
                verdicts[index], named["time_to_target"][index] = verdict, time
        return cls(case, status=status, verdict=verdicts, joined=joined, **named)

    def to_dict(self) -> dict[str, np.ndarray]:
        """The figures, the status and the verdict as NumPy columns, for `pandas.DataFrame` or `polars.DataFrame`."""
        return {name: np.array(getattr(self, name)) for name in (*FIGURES, "status", "verdict")}

    @property
    def failed(self) -> np.ndarray:
        """The indices of the rows that have no answer."""
        return np.flatnonzero(np.isnan(self.pf))

    @property
    def worst(self) -> np.ndarray:
        """The indices of the others, from the highest Pf down."""
        return np.argsort(-self.pf, kind="stable")[: len(self.pf) - len(self.failed)]

    @property
    def urgent(self) -> np.ndarray:
        """The same by urgency: the rejected first, and of those the ones whose time or life runs out soonest."""
        times = np.nan_to_num(np.fmin(self.time_to_target, self.life), nan=np.inf, posinf=np.inf)
        is_kept = np.array([verdict != REJECT for verdict in self.verdict])
        order = np.lexsort((self.reserve_factor, -self.pf, times, is_kept))
        return order[~np.isnan(self.pf[order])]

    @property
    def converged(self) -> bool:
        """Whether every row has an answer."""
        return not len(self.failed)

    @property
    def has_criterion(self) -> bool:
        return self.case.service.target_pf is not None or has_deterministic_limit(self.case)

    def shown(self) -> tuple[list[int], list[int]]:
        """The indices of the most urgent rows and of the first that failed, as the summary lists them."""
        return self.urgent[:_WORST].tolist(), self.failed[:_FAILED].tolist()

    def verdicts(self) -> str:
        """How many rows have each verdict, in words."""
        counts = {"rejected": self.verdict.count(REJECT), "accepted": self.verdict.count(ACCEPT)}
        counts |= {"with no verdict": none} if (none := self.verdict.count("")) else {}
        return ", ".join(f"{count:,} {word}" for word, count in counts.items())

    def table(self, indices: Sequence[int], further: dict[str, np.ndarray] | None = None) -> Table:
        """The rows at these `indices` as text, with any `further` columns and then the figures that the case has."""
        case, figures = self.case, further or {}
        names = ["time_to_target"] * (case.service.target_pf is not None) + ["pf"] * (not case.is_certain)
        names += [name for name in Check._fields if not np.isnan(getattr(self, name)).all()]
        names += ["acceptable_size"] * (case.acceptance is not None or case.is_deterministic)
        figures |= {name: getattr(self, name) for name in names if name != "life" or not case.is_timeless}
        rows = [["row", *["verdict"] * self.has_criterion, *figures, "status"]]
        for index in indices:
            cells = (_cell(name, values[index]) for name, values in figures.items())
            word = self.status[index].partition(":")[0]
            rows.append([self.labels[index], *[self.verdict[index]] * self.has_criterion, *cells, word])
        return rows

    def __repr__(self) -> str:
        def count(word: str) -> int:
            return sum(status.startswith(word) for status in self.status)

        counts = {"ok": count("ok"), "with a warning": count("warning"), "unreachable": count("unreachable")}
        tally = ", ".join(f"{n:,} {word}" for word, n in (counts | {"failed": len(self.failed)}).items() if n)
        tally = f"{self.verdicts()}.\nThe calculations: {tally}" if self.has_criterion else tally
        head = f"{self.case.title}: {len(self.pf):,} row{'s' * (len(self.pf) != 1)}: {tally}."
        parts = ["\n".join([head, *(f"Read {account}" for account in self.accounts), *self.notes])]
        urgent, failed = self.shown()
        if urgent:
            heading = "The most urgent" if self.has_criterion else "The highest Pf at the end of the life"
            screened = ", before screening" * (self.case.acceptance is not None and not self.case.is_certain)
            parts.append(f"{heading}{screened}:\n{as_text(self.table(urgent))}")
        if failed:
            lines = [f"  row {self.labels[at]}: {self.status[at].removeprefix('error: ')}" for at in failed]
            parts.append("\n".join(["The first that failed:" if len(self.failed) > _FAILED else "Failed:", *lines]))
        return printable("\n\n".join(parts))
