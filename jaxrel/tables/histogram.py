"""A histogram of stress ranges: the classes down the table, and a column of counts for each weld or hot spot."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxrel.core.errors import ModelError, quoted
from jaxrel.tables.cells import NO_COUNT, Row, is_number, is_total
from jaxrel.tables.layout import Heading, Layout, choose
from jaxrel.tables.notation import Decimal, Notation, is_open_above
from jaxrel.tables.table import read_rows

_COUNTS = {"count", "counts", "cycles", "n", "occurrences", "frequency"}
_RANGES = {"range", "ranges", "amplitude", "amplitudes", "δσ", "δs"}
_LOWER, _UPPER = {"from", "lower", "low", "min", "start"}, {"to", "upper", "high", "max", "end"}
_RUNNING = {"cumulative", "cum", "exceedance", "exceedances", "exceedence"}
_AMPLITUDES = {"amplitude", "amplitudes", "amp", "ampl"}
# What a fatigue spreadsheet has beside the counts, or in place of them.
_NOT_COUNTS = re.compile(r"(?i)%|\b(per ?cent|percentage|probability|fraction|damage|allowable|failure|endurance)\b")


class Histogram(NamedTuple):
    """`bins` is what the table itself shows its `ranges` to be, and `spans` whether it gave both ends of each class."""

    ranges: np.ndarray
    counts: np.ndarray
    heading: Heading  # of the ranges
    bins: str
    spans: bool
    counted: Heading


def _classes(headings: list[Heading]) -> list[Heading]:
    """The column of the classes, or those of their lower and upper edges."""
    others = [heading for heading in headings if not _COUNTS & set(heading.words)] or headings
    lower, upper = ([heading for heading in others if words & set(heading.words)] for words in (_LOWER, _UPPER))
    if lower and upper and lower[0] != upper[0]:
        return [lower[0], upper[0]]
    for words in (_RANGES, {"stress", "s"}, {"centre", "center", "mid", "upper"}):
        if matches := [heading for heading in others if words & set(heading.words)]:
            return [min(matches, key=lambda heading: "mean" in heading.words)]
    return others[:1]


def _counts(headings: list[Heading], column: str | None) -> Heading:
    if column is None:
        headings = [heading for heading in headings if not _RUNNING & set(heading.words)] or headings
        headings = [heading for heading in headings if not is_total(heading.name)] or headings
        named = [heading for heading in headings if _COUNTS & set(heading.words)]
        headings = [heading for heading in named if not _NOT_COUNTS.search(heading.label)] or named or headings
    chosen = choose(headings, column, "counts")
    if _RUNNING & set(chosen.words):
        raise ModelError(f"{chosen} holds running totals. Give the cycles in each class.")
    if column is None and (_NOT_COUNTS.search(chosen.label) or {"half", "reversals"} & set(chosen.words)):
        raise ModelError(f"{chosen} seems not to count whole cycles. Give those, or if it does, name it with column.")
    return chosen


def _count(row: Row, cell: str, notation: Notation) -> float:
    count = 0.0 if cell in NO_COUNT else notation.number(row, cell)
    if count < 0 or cell.endswith("%"):
        raise row.error(f"a count must be a number of cycles, but is {quoted(cell)}.")
    return count


def read_histogram(
    path: Path, *, sheet: str | None = None, column: str | None = None, decimal: Decimal | None = None
) -> Histogram:
    """A class with two ends is given by its centre. An empty cell counts as no cycles."""
    rows, notation = read_rows(path, sheet, decimal)
    layout = Layout(rows, notation.delimiter)
    body = layout.whole_body()
    headings = [heading for heading in layout.headings if heading.kind == "number"]
    classes = _classes(headings)
    counted = _counts([heading for heading in headings if heading not in classes], column)
    last, words = classes[-1], set(classes[-1].words)
    if words & _AMPLITUDES:
        raise ModelError(f"{last} holds amplitudes. Give ranges, which are twice as large.")
    for heading in (*classes, counted):
        heading.require_plain()
    notation.learn(body, [heading.place for heading in (*classes, counted)])
    counts = np.array([_count(row, row.cell(counted.place), notation) for row in body])
    ranges = np.mean([notation.centres([(row, row.cell(h.place)) for row in body]) for h in classes], axis=0)
    for row, value, count in zip(body, ranges, counts, strict=True):
        if value < 0:
            raise row.error("a stress range is negative.")
        if count and is_open_above(row.cell(last.place)):
            raise row.error(f"the class {quoted(row.cell(last.place))} is open, but holds cycles. Give its upper end.")
    spans = len(classes) > 1 or not all(is_number(row.cell(last.place)) for row in body)
    if not spans and "lower" in words:
        raise ModelError(f"{last} holds lower edges. Give the centres, the upper edges, or both edges.")
    bins = "upper-edges" if "upper" in words and not spans else "centres"
    return Histogram(ranges, counts, last, bins, spans, counted)
