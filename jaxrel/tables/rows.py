"""Which rows below the headings are data, and which are comments, notes or totals. Each that is left out is named."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from jaxrel.core.errors import quoted
from jaxrel.tables.cells import NO_COUNT, Row, Stored, is_faulty, is_number, kind_of
from jaxrel.tables.notation import Notation

TOTAL = r"(?:(?:grand|row|column|sub)[ -]?)?(?:sum|summe|sums|totals?|gesamt|all|overall|Σ|∑)"
# What each word may stand for, given the figures of a column.
_STATISTICS: dict[str, Callable[[np.ndarray], list[float]]] = {
    TOTAL: lambda x: [x.sum()],
    r"mean|average|avg": lambda x: [x.mean()],
    r"median": lambda x: [float(np.median(x))],
    r"s\.?d|st(?:an)?d(?:ard)?\.? ?(?:dev\w*)?|stdev": lambda x: [x.std(), x.std(ddof=1)],
    r"variance": lambda x: [x.var(), x.var(ddof=1)],
    r"c\.?o\.?v|cv": lambda x: [k * x.std(ddof=d) / x.mean() for k in (1, 100) for d in (0, 1)],
    r"min(?:imum)?": lambda x: [x.min()],
    r"max(?:imum)?": lambda x: [x.max()],
    r"count": lambda x: [len(x)],
}
SUMMARY = "|".join(_STATISTICS)
_MOST_NAMED = 8
_MOST_SUMMARIES = 200  # each is checked against every row; beyond these, the word is a label like any other
IN_HEADINGS = "taken as part of the headings"
COMMENTED = "commented out, and not read"


def summary_of(label: str) -> str | None:
    """The statistic that the label is, as a whole word."""
    return next((words for words in _STATISTICS if re.fullmatch(rf"(?i)(?:{words})(?: value)?[ .:=]*", label)), None)


def starts_as_total(label: str) -> bool:
    return re.match(rf"(?i){TOTAL}(?![^\W_])", label) is not None


class Skipped:
    """The rows that were left out. Those with a `doubt` get a warning too."""

    def __init__(self) -> None:
        self._named: dict[str, list[str]] = defaultdict(list)
        self._counts = Counter[str]()
        self.kept: list[str] = []  # warnings of rows that might have been left out

    def add(self, row: Row, doubt: str = "") -> None:
        self._counts[doubt] += 1
        if self._counts[doubt] <= _MOST_NAMED:
            text = row.comment + ", ".join(filter(None, row.cells))
            self._named[doubt].append(f"row {row.number}: {quoted(text, 40)}")

    def _listed(self, doubt: str) -> str:
        more = self._counts[doubt] - _MOST_NAMED
        return ", ".join(self._named[doubt]) + f" and {more:,} more" * (more > 0)

    @property
    def doubts(self) -> list[str]:
        left = [f"{self._listed(why)} {'is' if n == 1 else 'are'} {why}." for why, n in self._counts.items() if why]
        return left + self.kept[:_MOST_NAMED]

    def __str__(self) -> str:
        return ", ".join(map(self._listed, self._counts))


def agrees(cell: str, value: float, figures: Sequence[float]) -> bool:
    """Whether the number in `cell` is one of the `figures`, as nearly as a rounded one can be."""
    decimals = len(match[1]) if (match := re.search(r"[.,](\d+)$", cell)) else 0
    rounding = 0 if isinstance(cell, Stored) and not decimals and value < 10 else 0.5 * 10.0**-decimals
    return any(abs(value - figure) <= max(rounding, 0.01 * abs(figure)) for figure in figures)


def _agreement(
    row: Row, words: str, groups: Sequence[list[Row]], places: Sequence[int], notation: Notation
) -> list[bool]:
    """For each number of `row`, whether it is that statistic of one of the `groups` of rows."""

    def figures(place: int) -> list[float]:
        columns = ([notation.rough(cell) for other in rows if is_number(cell := other.cell(place))] for rows in groups)
        with np.errstate(all="ignore"):
            return [
                x for values in columns if len(values) > (words != TOTAL) for x in _STATISTICS[words](np.array(values))
            ]

    return [agrees(cell, notation.rough(cell), figures(i)) for i in places if is_number(cell := row.cell(i))]


def _is_note(row: Row, places: Sequence[int]) -> bool:
    """Whether a row that lies before or after the data is text, and no row of data with a fault in it."""
    is_wordy = not (kind_of(row.label) or is_faulty(row.label))
    if any(kind_of(cell) or is_faulty(cell) for cell in map(row.cell, places)):
        return is_wordy and row.filled == 2 < len(places) and not re.search(r"\d", row.label)  # as in Depth,120
    is_phrase = re.search(r"(?i)[^\W\d] +[^\W\d]|:|^(notes?|source|units?|end)$", row.label) is not None
    return is_phrase or (is_wordy and len(places) > 1)


def data_rows(body: list[Row], places: Sequence[int], notation: Notation, skipped: Skipped) -> list[Row]:
    """The rows of `body` that are data in the columns at `places`. A faulty one is kept, to be refused by its cell."""
    rows: list[Row] = []
    summaries: dict[int, str] = {}  # their labels, by the numbers of their rows
    for row in body:
        cells = [row.cell(i) for i in places]
        label = next((cell for cell in row.cells[: max(places)] or row.cells[:1] if cell and not kind_of(cell)), "")
        if row.comment:
            skipped.add(row, COMMENTED * any(map(kind_of, [*cells, row.label])))
        elif re.fullmatch(r"[-=_+| ]{3,}", "".join(row.cells)) and len(row.label) > 1:
            skipped.add(row)
        elif not any(cells):
            skipped.add(
                row, "left out, with nothing in the columns that are read" * (row.filled > 1 or " " not in row.label)
            )
        else:
            rows.append(row)
            if (summary_of(label) or starts_as_total(label)) and len(summaries) < _MOST_SUMMARIES:
                summaries[row.number] = label
    plain = [row for row in rows if row.number not in summaries]
    for row in (row for row in rows if row.number in summaries):
        last = max((number for number in summaries if number < row.number), default=0)
        stretch = [other for other in plain if last < other.number < row.number]  # that a subtotal is of
        if not _is_summary(row, summaries[row.number], [plain, stretch], places, notation, skipped):
            summaries[row.number] = ""
    kept = [row for row in rows if not summaries.get(row.number)]
    inner = [at for at, row in enumerate(kept) if not _is_note(row, places)] or [0, -1]
    for row in kept[: inner[0]] + kept[inner[-1] + 1 :]:
        skipped.add(row, "taken as a note, and left out" * (row.filled > 1 or " " not in row.label))
    return kept[inner[0] : inner[-1] + 1]


def _is_summary(
    row: Row, label: str, groups: list[list[Row]], places: Sequence[int], notation: Notation, skipped: Skipped
) -> bool:
    """Whether a row with a label such as "Total" is left out. Its figures are checked against the other rows."""
    words = summary_of(label)
    agreed = _agreement(row, words or TOTAL, groups, places, notation)
    if not all(kind_of(row.cell(i)) or (row.cell(i) in NO_COUNT and i != places[0]) for i in places):
        is_doubtful = bool(agreed) and not any(agreed)  # it could not be data
    elif agreed and len(groups[0]) > 1 and (all(agreed) or (words == TOTAL and any(agreed))):
        is_doubtful = not (words and all(agreed))
    elif words not in (None, TOTAL) and len(places) == 1:
        is_doubtful = True
    else:
        if words:
            skipped.kept.append(
                f"row {row.number}: {quoted(label)} is read as data, since its figures are not that of the other rows."
            )
        return False
    skipped.add(row, "left out as a summary, although its figures do not all agree with the other rows" * is_doubtful)
    return True
