"""What a batch found, and its summary."""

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

_WORST, _FAILED = 10, 5  # how many are shown


def _cell(name: str, value: float) -> str:
    return "" if math.isnan(value) else "–" if name == "time_to_target" and value == math.inf else show(value)


@dataclasses.dataclass(frozen=True, repr=False)
class BatchResult:
    """One entry for each row, in the order of the table. A figure that a row does not have is NaN."""

    case: Case
    pf: np.ndarray  # at the end of the life, before screening
    acceptable_size: np.ndarray  # infinite where no limit is needed
    status: list[str]  # of the calculation alone: "ok", or else it starts with "warning:", "unreachable:" or "error:"
    verdict: list[str]  # "accept" or "reject"; empty where the case has no criterion, or the row was not assessed
    time_to_target: np.ndarray  # infinite where the target holds to the end of the life
    life: np.ndarray  # of the flaw, in a deterministic assessment; as are the next three
    kr: np.ndarray
    lr: np.ndarray
    reserve_factor: np.ndarray  # on the load
    joined: list[Joined]  # the groups of rows whose flaws interact
    labels: dict[int, str] = dataclasses.field(default_factory=dict)  # of the rows in the summary
    accounts: list[str] = dataclasses.field(default_factory=list)  # what was read from each table
    notes: list[str] = dataclasses.field(default_factory=list)  # how the flaws were joined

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
        return self.urgent[:_WORST].tolist(), self.failed[:_FAILED].tolist()

    def verdicts(self) -> str:
        """Their counts."""
        counts = {"rejected": self.verdict.count(REJECT), "accepted": self.verdict.count(ACCEPT)}
        counts |= {"with no verdict": none} if (none := self.verdict.count("")) else {}
        return ", ".join(f"{count:,} {word}" for word, count in counts.items())

    def table(self, indices: Sequence[int], further: dict[str, np.ndarray] | None = None) -> Table:
        """Of those rows, with the figures that the case has."""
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
