"""Missing-value codes, such as -999: numbers that a logger writes where it has none."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from jaxrel.core.errors import ModelError

_KEPT = 5  # distinct values at each end, of which two may be codes
_USUAL = re.compile(r"-?(9{2,}(\.9+|\.25)?|9\.9+e\+\d+|1e\+[23]\d|32767|32768|65535|7999|8888)")


def as_codes(missing: Sequence[float]) -> list[float]:
    if not np.isfinite(missing).all():
        raise ModelError("must be a finite number, such as -999.", "missing")
    return [*missing]


class Extremes:
    """The least and the largest of the values that it is shown, and how often each came."""

    def __init__(self) -> None:
        self._counts = Counter[float]()
        self.values: list[float] = []

    def add(self, values: np.ndarray) -> None:
        if len(self.values) == 2 * _KEPT:
            values = values[(values <= self.values[_KEPT - 1]) | (values >= self.values[_KEPT])]
        distinct, counts = np.unique(values, return_counts=True)
        ends = {*range(len(distinct))[:_KEPT], *range(len(distinct))[-_KEPT:]}
        self._counts.update({float(distinct[at]): int(counts[at]) for at in ends})
        ordered = sorted(self._counts)
        self.values = sorted({*ordered[:_KEPT], *ordered[-_KEPT:]})
        self._counts = Counter({value: self._counts[value] for value in self.values})

    def _is_code(self, value: float, rest: list[float]) -> bool:
        """Whether a value stands far enough from the `rest`. A usual code may be nearer, and need not repeat."""
        gap, span, count = max(rest[0] - value, value - rest[-1]), rest[-1] - rest[0], self._counts[value]
        if _USUAL.fullmatch(f"{value:.7g}"):
            return gap > (0.25 if count > 1 else 1) * span
        return count > 1 and len(rest) > 2 and gap > 3 * span

    def doubts(self, column: object) -> list[str]:
        """Warnings of up to two values at each end that look like codes."""
        for low, high in ((2, 2), (2, 1), (1, 2), (2, 0), (1, 1), (0, 2), (1, 0), (0, 1)):
            rest = self.values[low : max(len(self.values) - high, 0)]
            codes = [value for value in self.values if value not in rest]
            if len(rest) > 1 and all(self._is_code(value, rest) for value in codes):
                return [
                    f"{column} holds {value:.10g} in {self._counts[value]:,} of its rows, far from the rest, which lie "
                    f"from {rest[0]:g} to {rest[-1]:g}. It is read as a value. If it stands for none, set "
                    f"missing = {value:.10g} (in a command, --missing {value:.10g})."
                    for value in codes
                ]
        return []
