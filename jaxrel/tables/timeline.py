"""The time column of a record: which it is, how long it lasts, and where it has gaps."""

import numpy as np

from jaxrel.tables.cells import Row, is_number
from jaxrel.tables.headings import Heading, Role
from jaxrel.tables.notation import Notation

_SECONDS = {
    **dict.fromkeys(("us", "µs", "μs", "microseconds"), 1e-6),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds", "millis"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86_400.0),
}
_TIME = {"time", "times", "timestamp", "datetime", "date", "elapsed", "epoch", "zeit", "temps", "tiempo", "tid", "tijd"}
TIME = Role("time_column", "times", "|".join(sorted(_TIME)))
COUNTERS = {"t", "i", "n", "no", "nr", "id", "index", "sample", "scan", "step", "row", "record", "unnamed", "#"}
_SPELT_OUT = {name for name in _SECONDS if len(name) > 3 or name == "sec"}


def seconds_in(heading: Heading) -> float | None:
    """The seconds in the column's unit, where its heading gives one."""
    if heading.scale:
        return None
    return next((_SECONDS[unit] for unit in map(str.lower, [*heading.units, heading.name]) if unit in _SECONDS), None)


def _steps(heading: Heading, rows: list[Row], notation: Notation) -> np.ndarray:
    cells = (row.cell(heading.place) for row in rows)
    values = np.array([notation.rough(cell) for cell in cells if is_number(cell)])
    return np.diff(values[abs(values) < 1e300])


def is_time(heading: Heading, rows: list[Row], notation: Notation, is_first: bool) -> bool:
    """Whether it holds times beyond doubt. T may be a temperature and S a stress, so those must be in order too."""
    words = heading.words
    if heading.kind == "stamp" or heading.last_word in _TIME or heading.name.lower() in _SPELT_OUT:
        return True
    if not (_TIME & set(words) or words[:1] == ["t"] or (is_first and seconds_in(heading))):
        return False
    steps = _steps(heading, rows, notation)
    return bool(max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.8 and steps.any()) if len(steps) else True


def is_counter(heading: Heading, rows: list[Row], notation: Notation, is_first: bool) -> bool:
    """Whether it looks like the number of each row, or like times with no heading."""
    steps = _steps(heading, rows, notation)
    if not len(steps):
        return False
    if not heading.name:
        return is_first and bool(np.mean(steps >= 0) > 0.9 and steps.any())
    is_even = np.median(steps) > 0 and np.mean(np.isclose(steps, np.median(steps), rtol=0.02, atol=0)) > 0.8
    return bool(is_even) and (is_first or bool(COUNTERS & set(heading.words)))


class Timeline:
    """Follows times as they come. A step is a gap if it goes back, or is half as long again as all but the longest."""

    def __init__(self) -> None:
        self.duration = 0.0  # without the gaps
        self.gaps = self.ticks = 0
        self.first_gap = (0, 0.0)  # its row and its step
        self.usual = 0.0  # negative if the newest row comes first
        self._last: float | None = None

    def add(self, times: np.ndarray, rows: np.ndarray, wraps_at: float | None = None) -> None:
        steps = np.diff(times, prepend=times[0] if self._last is None else self._last)
        self._last = times[-1]
        if wraps_at is not None:  # midnight
            steps = np.where(abs(steps) > wraps_at / 2, steps - np.sign(steps) * wraps_at, steps)
        if not self.usual and steps.any():
            sign = 1 if np.count_nonzero(steps > 0) >= np.count_nonzero(steps < 0) else -1
            self.usual = sign * float(np.quantile(sign * steps[sign * steps > 0], 0.9, method="lower"))
        forward = steps * np.sign(self.usual)
        is_gap = (forward < 0) | (forward > 1.5 * abs(self.usual))
        if is_gap.any() and not self.gaps:
            self.first_gap = int(rows[is_gap][0]), float(steps[is_gap][0])
        self.ticks += int(np.count_nonzero(steps))
        self.gaps += int(is_gap.sum())
        self.duration += float(np.where(is_gap, abs(self.usual), forward).sum())
