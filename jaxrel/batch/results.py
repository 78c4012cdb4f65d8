"""What a batch found, and its summary."""

import dataclasses
import sys
from collections.abc import Iterable

import numpy as np

from jaxrel.batch.solving import Outcome
from jaxrel.cases.case import Case
from jaxrel.core.errors import printable
from jaxrel.core.results import as_text, show

_WORST, _FAILED = 10, 5  # how many are shown


@dataclasses.dataclass(frozen=True, repr=False)
class BatchResult:
    """One entry for each row, in the order of the table."""

    case: Case
    pf: np.ndarray  # at the end of the life, before screening; NaN where the row failed
    acceptable_size: np.ndarray  # infinite where no limit is needed, and NaN where there is none
    status: list[str]  # "ok", or else it starts with "warning:", "unreachable:" or "error:"
    labels: dict[int, str] = dataclasses.field(default_factory=dict)  # of the rows in the summary
    accounts: list[str] = dataclasses.field(default_factory=list)  # what was read from each table

    @classmethod
    def of(cls, case: Case, outcomes: Iterable[Outcome], count: int) -> "BatchResult":
        result = cls(case, np.empty(count), np.empty(count), [])
        for outcome in outcomes:
            result.pf[outcome.index], result.acceptable_size[outcome.index] = outcome.pf, outcome.size
            result.status.append(sys.intern(outcome.status))
        return result

    @property
    def failed(self) -> np.ndarray:
        """The indices of the rows that have no answer."""
        return np.flatnonzero(np.isnan(self.pf))

    @property
    def worst(self) -> np.ndarray:
        """The indices of the others, from the highest Pf down."""
        return np.argsort(-self.pf, kind="stable")[: len(self.pf) - len(self.failed)]

    @property
    def converged(self) -> bool:
        """Whether every row has an answer."""
        return not len(self.failed)

    def shown(self) -> tuple[list[int], list[int]]:
        return self.worst[:_WORST].tolist(), self.failed[:_FAILED].tolist()

    def __repr__(self) -> str:
        def count(word: str) -> int:
            return sum(status.startswith(word) for status in self.status)

        counts = {"ok": count("ok"), "with a warning": count("warning"), "unreachable": count("unreachable")}
        tally = ", ".join(f"{n:,} {word}" for word, n in (counts | {"failed": len(self.failed)}).items() if n)
        parts = [f"{self.case.title}: {len(self.pf):,} row{'s' * (len(self.pf) != 1)}: {tally}."]
        parts[0] = "\nRead ".join([parts[0], *self.accounts])
        worst, failed = self.shown()
        if worst:
            sizes = self.case.acceptance is not None or self.case.is_deterministic
            rows = [["row", "pf", *["acceptable_size"] * sizes, "status"]]
            for index in worst:
                size = "" if np.isnan(self.acceptable_size[index]) else show(self.acceptable_size[index])
                word = self.status[index].partition(":")[0]
                rows.append([self.labels[index], show(self.pf[index]), *[size] * sizes, word])
            parts.append(f"The highest Pf at the end of the life{', before screening' * sizes}:\n{as_text(rows)}")
        if failed:
            lines = [f"  row {self.labels[at]}: {self.status[at].removeprefix('error: ')}" for at in failed]
            parts.append("\n".join(["The first that failed:" if len(self.failed) > _FAILED else "Failed:", *lines]))
        return printable("\n\n".join(parts))
