"""Tables of test results: samples with censored entries, and trials of an inspection method. No JAX is imported."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxrel.core.errors import ModelError, warn
from jaxrel.core.words import CHOICES, TRUTHS
from jaxrel.tables.cells import Row, Stored, found, is_missing, is_number, kind_of
from jaxrel.tables.layout import Heading, Layout, choose, find, folded, listed
from jaxrel.tables.notation import Decimal
from jaxrel.tables.table import read_rows

_LABELS = {"id", "no", "nr", "number", "specimen", "sample", "test", "row", "index", "flaw", "crack", "weld", "unnamed"}
_HITS = {"hit", "hits", "found", "detected", "detection", "outcome"}
_SIGNALS = {"signal", "signals", "response", "amplitude", "ahat", "â"}
_MEASURED = {"measured", "measurement", "reported", "indicated", "estimated", "ndt", "nde", "ut"}
_TRUE = {"true", "actual", "real", "macro"}
_CENSORED = {"censored", "censor", "censoring", "runout", "suspended", "valid", "invalid"}
_STATISTIC = re.compile(
    r"(?i)(mean|average|avg|median|s\.?d\.?|st(an)?d(ard)?\.? ?(dev\w*\.?)?|c\.?o?\.?v\.?|variance"
    r"|min(imum)?|max(imum)?|count)( value)? ?[:=]?"
)
_NEARLY_A_NUMBER = re.compile(r"[<>≤≥~(]?=? ?[-+]?[0-9][0-9.,]* ?\S{0,8}")
_LIMIT = re.compile(r"([<>≤≥])=? ?(.+)|(.+?) ?\+")


class _Word(Stored):
    """A yes or a no, which stands in the table as 1 or 0."""

    __slots__ = ()


def _with_digits(row: Row) -> Row:
    """So that a column of words counts as one of values. A heading such as "hit" has no number beside it."""
    if not any(map(kind_of, row.cells)):
        return row
    words = [cell.lower() if cell.isalpha() else "" for cell in row.cells]
    cells = [_Word(TRUTHS[word]) if word in TRUTHS else cell for word, cell in zip(words, row.cells, strict=True)]
    return row._replace(cells=cells)


def _is_label(heading: Heading) -> bool:
    return {*heading.words} <= _LABELS if heading.words else heading.name == "#"


class _Sheet:
    def __init__(self, path: Path, sheet: str | None, decimal: Decimal | None, may_be_single: bool = False) -> None:
        rows, self.notation = read_rows(path, sheet, decimal, may_be_single=may_be_single)
        self.layout = Layout([*map(_with_digits, rows)], self.notation.delimiter)
        self.body = self.layout.whole_body()
        while len(self.body) > 1 and _STATISTIC.fullmatch(next(filter(None, self.body[-1].cells))):
            self.body.pop()
        self.headings = [heading for heading in self.layout.headings if heading.kind == "number"]

    def headed(self, words: set[str], taken: Sequence[Heading] = ()) -> list[Heading]:
        return [heading for heading in self.spare(taken) if words & {*heading.words}]

    def spare(self, taken: Sequence[Heading] = ()) -> list[Heading]:
        return [heading for heading in self.headings if heading not in taken and not _is_label(heading)]

    def named(self, names: Sequence[str]) -> list[Heading]:
        """A name may also be several with commas between, or the start that several share."""
        chosen: list[Heading] = []
        for name in names:
            for part in [name] if find(self.headings, name) else name.split(","):
                starting = [h for h in self.headings if part.strip() and folded(h.name).startswith(folded(part))]
                exact = find(self.headings, part) or not starting
                chosen += [choose(self.headings, part, "values")] if exact else starting
        return list(dict.fromkeys(chosen))

    def one(self, name: str | None, guesses: Sequence[Sequence[Heading]], what: str, option: str) -> Heading:
        """That of `name`, or else the first guess that has any, if it has just one."""
        if name is not None:
            return choose(self.headings, name, "numbers")
        guess = next(filter(None, guesses), [])
        if len(guess) != 1:
            raise ModelError(
                f"does not show which column holds {what}. Choose with {option} from: {listed(self.headings)}."
            )
        return guess[0]

    def numbers(self, headings: Sequence[Heading], rows: Sequence[Row] | None = None) -> np.ndarray:
        rows = self.body if rows is None else rows
        self.notation.learn(rows, [heading.place for heading in headings])
        for row, heading in ((row, h) for row in rows for h in headings if isinstance(row.cell(h.place), _Word)):
            raise row.error(f"expected a number in {heading}, but found a word.")
        return np.stack([self.notation.column(rows, heading.place) for heading in headings], axis=1)

    def sizes(self, heading: Heading, rows: Sequence[Row] | None = None) -> np.ndarray:
        sizes = self.numbers([heading], rows)[:, 0]
        for row, size in zip(self.body if rows is None else rows, sizes, strict=True):
            if size < 0:
                raise row.error(f"a size cannot be negative, but {heading} is {size:g}.")
        return sizes

    def truths(self, heading: Heading, blank: int | None = None) -> np.ndarray:
        def truth(row: Row) -> int:
            cell = row.cell(heading.place)
            value = TRUTHS.get(re.sub(r"[.,]0+$", "", cell)) if cell else blank
            if value is None:
                raise row.error(f"expected {CHOICES} in {heading}, but found {found(cell)}.")
            return value

        return np.array([*map(truth, self.body)], float)

    def check_ends(self, heading: Heading) -> None:
        """A faulty first or last result would pass for a heading or a note."""
        after = [row for row in self.layout.body if row.number > self.body[-1].number]
        for row in filter(None, [self.layout.brow, *after[:1]]):
            cell = row.cell(heading.place)
            if row.filled == 1 and _NEARLY_A_NUMBER.fullmatch(cell) and not is_number(cell):
                raise row.error(f"expected a number, but found {found(cell)}.")

    def is_binary(self, heading: Heading) -> bool:
        return all(row.cell(heading.place) in ("0", "1") for row in self.body)


class Sample(NamedTuple):
    values: np.ndarray
    above: np.ndarray
    below: np.ndarray
    heading: Heading


def read_sample(
    path: Path,
    *,
    column: str | None = None,
    above: str | None = None,
    below: str | None = None,
    sheet: str | None = None,
    decimal: Decimal | None = None,
) -> Sample:
    """A censored result is written as >120 or <0.5, or is marked with a yes in the column `above` or `below`."""
    table = _Sheet(path, sheet, decimal, may_be_single=True)
    marks = {
        side: choose(table.headings, name, "marks") for side, name in ((1, above), (-1, below)) if name is not None
    }
    brow = table.layout.brow
    for name in brow.cells if brow is not None and not marks else ():
        if _CENSORED & {*re.findall(r"[a-z]+", name.lower().replace("run-out", "runout"))}:
            problem = f"has a column {found(name)}. If a yes or a 1 in it marks a censored result, name it with"
            raise ModelError(f"{problem} --above or --below. If not, remove it.")
    heading = table.one(column, [table.spare([*marks.values()])], "the results", "--column")
    table.check_ends(heading)
    sides = {side: table.truths(mark, blank=0) for side, mark in marks.items()}
    rows, censored = [], []
    for at, row in enumerate(table.body):
        cell, marked = row.cell(heading.place), {side for side, truths in sides.items() if truths[at]}
        if limit := None if is_number(cell) else _LIMIT.fullmatch(cell):
            cell, marked = limit[2] or limit[3], marked | {-1 if limit[1] in ("<", "≤") else 1}
        if len(marked) > 1:
            raise row.error("is marked as both above and below its value.")
        if cell:
            rows.append(row._replace(cells=[*row.cells[: heading.place], cell, *row.cells[heading.place + 1 :]]))
            censored.append(sum(marked))
    _note_left_out(len(table.body) - len(rows), heading)
    values = table.numbers([heading], rows)[:, 0]
    return Sample(values[np.equal(censored, 0)], values[np.equal(censored, 1)], values[np.equal(censored, -1)], heading)


def _note_left_out(count: int, heading: Heading) -> None:
    if count:
        warn(f"Rows with nothing in {heading} are left out: {count} of them.")


def _size_guesses(table: _Sheet, taken: Sequence[Heading]) -> list[list[Heading]]:
    spare = table.spare(taken)
    return [table.headed(_TRUE, taken), [h for h in spare if h.words[:1] == ["a"] or "size" in h.words], spare]


class Trial(NamedTuple):
    sizes: np.ndarray
    readings: np.ndarray
    are_hits: bool
    headings: list[Heading]  # that of the sizes first


def read_detections(
    path: Path,
    *,
    size: str | None = None,
    hits: Sequence[str] = (),
    signals: Sequence[str] = (),
    wants_signals: bool = False,
    sheet: str | None = None,
    decimal: Decimal | None = None,
) -> Trial:
    """A row for each flaw, and a column of hits or of signals for each inspection."""
    table = _Sheet(path, sheet, decimal)
    taken = [] if size is None else [choose(table.headings, size, "numbers")]
    are_hits, chosen = bool(hits) or not (signals or wants_signals), table.named([*hits, *signals])
    if not chosen and are_hits:
        chosen = table.headed(_HITS, taken) or [*filter(table.is_binary, table.spare(taken))]
    if not chosen:
        are_hits, chosen = False, table.headed(_SIGNALS, taken)
    if not chosen:
        problem = "does not show which columns hold the outcomes. Choose with --hit or --signal from"
        raise ModelError(f"{problem}: {listed(table.headings)}.")
    heading = table.one(size, _size_guesses(table, chosen), "the sizes", "--size")
    if heading in chosen:
        raise ModelError(f"{heading} cannot hold both the sizes and the outcomes.")
    sizes = table.sizes(heading)
    for label in filter(_is_label, table.headings):
        pairs = [(row.cell(label.place), size) for row, size in zip(table.body, sizes, strict=True)]
        if 2 * len({*pairs}) <= len(pairs):
            warn(
                f"{label} and the size repeat from row to row. Each row counts as a flaw of its own, so if they are "
                "repeated inspections a90/95 is too small. Put those side by side, in columns."
            )
    readings = np.stack([*map(table.truths, chosen)], axis=1) if are_hits else table.numbers(chosen)
    return Trial(sizes, readings, are_hits, [heading, *chosen])


def read_measurements(
    path: Path,
    *,
    size: str | None = None,
    measured: str | None = None,
    sheet: str | None = None,
    decimal: Decimal | None = None,
) -> Trial:
    """True and measured sizes. Which is which is never told from the order. A flaw with no measurement is left out."""
    table = _Sheet(path, sheet, decimal)
    true = table.headed(_TRUE) if size is None else [choose(table.headings, size, "numbers")]
    guesses = [table.headed(_MEASURED, true), table.spare(true) if true else []]
    second = table.one(measured, guesses, "the measured sizes", "--measured")
    first = table.one(size, _size_guesses(table, [second]), "the true sizes", "--size")
    if first == second:
        raise ModelError(f"{first} cannot hold both the true and the measured sizes.")
    rows = [row for row in table.body if (cell := row.cell(second.place)) and not is_missing(cell)]
    _note_left_out(len(table.body) - len(rows), second)
    sizes, readings = table.sizes(first, rows), table.sizes(second, rows)
    for row in (row for row, is_zero in zip(rows, sizes * readings == 0, strict=True) if is_zero):
        raise row.error("a size is zero. Leave out false calls, and flaws that were missed.")
    return Trial(sizes, readings, False, [first, second])
