"""Tables of test results: samples with censored entries, and trials of an inspection method. No JAX is imported."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np

from jaxrel.core.errors import ModelError, quoted, warn
from jaxrel.core.words import CHOICES, TRUTHS
from jaxrel.tables.cells import Row, found, is_missing, is_number
from jaxrel.tables.headings import Heading, Role, choose, find, folded, listed, require_alike
from jaxrel.tables.reader import FileOptions, Table

MOST_RESULTS = 100_000
_THINGS = "specimens|results|tests|samples|flaws|cracks|trials|observations"
COUNT = Role("--count", "counts", f"counts?|occurr?ences?|quantity|qty|{_THINGS}", "number|no|n")
RESULT = Role("--column", "results", "")
ABOVE = Role("--above", "marks of run-outs", "run|runouts?|survived|suspended|unbroken", "outs?|is")
BELOW = Role("--below", "marks of results below their value", "")
FAILED = Role("--failed", "marks of failure", "failed|failure|broken|broke|fractured|event", "is")
_FLAW = "flaw|crack|defect|a|size|depth|height|length"
TRUE = Role("--size", "true sizes", "true|actual|real|macro", _FLAW)
SIZE = TRUE._replace(words="a|sizes?|length|depth|height", beside=_FLAW)
MEASURED = Role("--measured", "measured sizes", "measured|measurement|reported|indicated|estimated|nd[te]|ut", _FLAW)
HIT = Role("--hit", "hits", "hits?|found|detected|detection|outcome", "miss|inspector|inspection|operator")
SIGNAL = Role("--signal", "signals", "signals?|response|amplitude|ahat|â", "inspector|inspection|operator|peak")

_RUN_OUT = (
    r"run[ _-]?outs?|ran out|r[./]?o\.?|surviv\w+|suspen\w+|(right[ -])?censored|unbroken|unfailed|intact|dnf|n\.?f\.?"
    r"|(no|not|did not|non)[ -](fail|br[eo]|fractur|crack)\w*|durchl\w+|stopped|discontinued"
)
_FAILURE = r"fail\w*|f|br[eo][ak]\w*|fractur\w*|crack\w*|ruptur\w*|bruch|(un|not )censored|-?"
_CENSORED = r"(?i)\b(censor\w*|(in)?valid)\b"
_LIMIT = re.compile(rf"(?i)([<>≤≥])=? ?(.+)|(.+?) ?(?:\+|\(?(?:{_RUN_OUT})\)?)")


def _truth(cell: str) -> int | None:
    return TRUTHS.get(re.sub(r"[.,]0+$", "", cell.lower()))


def _truths(table: Table, heading: Heading) -> np.ndarray:
    for row in (row for row in table.rows if _truth(row.cell(heading.place)) is None):
        raise row.error(f"expected {CHOICES} in {heading}, but found {found(row.cell(heading.place))}.")
    return np.array([*map(_truth, table.cells(heading))], float)


def _is_binary(table: Table, heading: Heading) -> bool:
    """Whether most cells say yes or no. It need not be all, so that a faulty one is refused by its row."""
    cells = [cell for cell in table.cells(heading) if cell]
    return 2 * sum(_truth(cell) is not None for cell in cells) > len(cells) and {*table.rough(heading)} <= {0, 1}


def _free(table: Table) -> list[Heading]:
    """The columns that have no role yet, of words too."""
    return [h for h in table.headings if h not in table.taken and not table.is_label(h) and any(table.cells(h))]


def _one(table: Table, role: Role, *guesses: Sequence[Heading]) -> Heading:
    """The column that the user has named, or else the first guess that has any, if it has just one."""
    guess = [named] if (named := table.named(role)) else next(filter(None, guesses), [])
    if len(guess) != 1:
        numeric = [heading for heading in table.headings if heading.kind == "number"]
        raise ModelError(
            f"does not show which column holds the {role.what}. Choose with {role.key} from: {listed(numeric)}."
        )
    if role.words and not named and not any(known.is_meant(guess[0]) for known in (role, SIZE)):
        return table.guess(role, guess[0])
    table.taken.add(guess[0])
    return guess[0]


def _repeats(table: Table, counted: Heading | None) -> np.ndarray:
    """How many results each row stands for."""
    if counted is None:
        return np.ones(len(table.rows), int)
    counts = table.counts(counted, "results")
    for row in (row for row, count in zip(table.rows, counts, strict=True) if count % 1):
        raise row.error(f"a count must be a whole number, but {counted} is {found(row.cell(counted.place))}.")
    if sum(counts.tolist()) > MOST_RESULTS:
        raise ModelError(
            f"{counted} counts more than the limit of {MOST_RESULTS:,} results. If it holds no counts, rename it."
        )
    return counts.astype(int)


def _count_column(table: Table) -> Heading | None:
    """The column of counts, unless it is the only one of numbers and so holds the results themselves."""
    others = [heading for heading in (*table.spare, *table.taken) if heading.kind and not COUNT.is_meant(heading)]
    return table.find(COUNT) if others else table.named(COUNT)


def _likely_counts(table: Table, results: Heading) -> Heading | None:
    """Grouped results stand in order, each once. Beside those, whole numbers may well count them."""
    steps = np.diff(table.rough(results))
    for heading in table.spare if len(steps) > 1 and (steps * steps[0] > 0).all() else ():
        values = table.rough(heading)
        if (
            len({*values} | {0, 1}) > 2
            and np.ptp(values)
            and not (values % 1).any()
            and values.min() >= 0
            and values.sum() <= MOST_RESULTS
        ):
            if re.fullmatch(r"(?i)n|f|freq(uency)?\.?|anzahl|häufigkeit", heading.label):
                warn(f"{heading} is taken as the count of each result. If it is not, rename it.")
                table.taken.add(heading)
                return heading
            warn(f"{heading} is not used. If it counts the results of each row, add {COUNT.line(heading)}.")
    return None


def _marks(table: Table) -> dict[Role, Heading]:
    """The columns that say which results are censored: by their headings, or by their words."""
    if named := {role: heading for role in (ABOVE, BELOW, FAILED) if (heading := table.named(role))}:
        return named
    marks: dict[Role, Heading] = {}
    for heading in _free(table):
        cells = [cell for cell in table.cells(heading) if cell]
        role = next((role for role in (ABOVE, FAILED) if role.is_meant(heading) and _is_binary(table, heading)), None)
        has_words = heading.kind != "number" and any(re.search(rf"(?i)\b({_RUN_OUT})(?!\w)", cell) for cell in cells)
        has_words |= {cell.upper() for cell in cells} in ({"F", "S"}, {"F", "R"})
        has_outcomes = _is_binary(table, heading) or any(re.fullmatch(f"(?i){_FAILURE}", cell) for cell in cells)
        if (role or has_words) and not marks:
            marks[role or ABOVE] = heading
        elif re.search(rf"{_CENSORED}|run[ -]?out", heading.label) or role or has_words:
            problem = f"has a column {heading}. If a yes or a 1 in it marks a censored result, name it with"
            raise ModelError(f"{problem} --above or --below; if it marks a failure, with --failed. If not, remove it.")
        elif has_outcomes and len({*cells}) > 1 and (table.named(RESULT) or table.spare != [heading]):
            warn(f"{heading} is not used. If it tells run-outs from failures, name it with --above or --failed.")
    table.taken.update(marks.values())
    return marks


def _is_marked(row: Row, heading: Heading, role: Role, is_named: bool) -> bool:
    """Whether the result is censored. Among remarks, one that names no run-out is of a failure."""
    cell = row.cell(heading.place)
    if (truth := _truth(cell)) is not None:
        return truth != (role == FAILED)
    if re.fullmatch(rf"(?i){_RUN_OUT}|[rs]", cell) or re.match(r"(?i)run[ _-]?out\b(?!\?)", cell):
        return True
    if re.fullmatch(f"(?i){_FAILURE}", cell) and (cell or role != FAILED):
        return False
    if is_named or role.is_meant(heading) or re.search(rf"(?i)\b({_RUN_OUT})(?!\w)", cell):
        raise row.error(f"expected {CHOICES}, run-out or failure in {heading}, but found {found(cell)}.")
    warn(f"{quoted(cell)} in {heading} is taken as a failure.")
    return False


class Sample(NamedTuple):
    values: np.ndarray
    above: np.ndarray
    below: np.ndarray
    heading: Heading
    account: str


def read_sample(
    path: Path,
    *,
    column: str | None = None,
    above: str | None = None,
    below: str | None = None,
    failed: str | None = None,
    count: str | None = None,
    missing: Sequence[float] = (),
    **options: Unpack[FileOptions],
) -> Sample:
    """A censored result is written as >120 or <0.5, or is marked in another column."""
    names = {RESULT: column, ABOVE: above, BELOW: below, FAILED: failed, COUNT: count}
    table = Table.of(path, [*names], {role.key: name for role, name in names.items()}, may_be_single=True, **options)
    marks, counted = _marks(table), _count_column(table)
    heading = _one(table, RESULT, table.spare)
    counted = counted or _likely_counts(table, heading)
    table.read([heading], missing=missing)
    rows, sides = [], []
    for row in table.rows:
        cell = row.cell(heading.place)
        marked = {
            -1 if role == BELOW else 1 for role, h in marks.items() if _is_marked(row, h, role, bool(table.named(role)))
        }
        if limit := None if is_number(cell) else _LIMIT.fullmatch(cell):
            cell, marked = limit[2] or limit[3], marked | {-1 if limit[1] in ("<", "≤") else 1}
        if len(marked) > 1:
            raise row.error("is marked as both above and below its value.")
        rows.append(row._replace(cells=[*row.cells[: heading.place], cell, *row.cells[heading.place + 1 :]]))
        sides.append(sum(marked))
    table.rows = rows
    table.notation.learn(rows, [heading.place])
    values = table.numbers(heading, RESULT.what)
    repeats = _repeats(table, counted)
    values, side = np.repeat(values, repeats), np.repeat(sides, repeats)
    table.doubt_codes(heading, values[side == 0])
    for role, mark in marks.items():
        table.note(mark, role.what)
    tally = f"{len(values):,} results in all, {np.count_nonzero(side):,} of them censored"
    return Sample(values[side == 0], values[side == 1], values[side == -1], heading, table.close(tally))


def _sizes(table: Table, heading: Heading, what: str) -> np.ndarray:
    sizes = table.numbers(heading, what)
    for row, size in zip(table.rows, sizes, strict=True):
        if size < 0:
            raise row.error(f"a size cannot be negative, but {heading} is {size:g}.")
    table.doubt_codes(heading, sizes)
    return sizes


def _size_column(table: Table) -> Heading:
    spare = table.spare
    sized = [heading for heading in spare if heading.words[:1] == ["a"] or "size" in heading.words]
    return _one(table, TRUE, [*filter(TRUE.is_mentioned, spare)], sized, spare)


def _several(table: Table, names: Sequence[str]) -> list[Heading]:
    """The columns with these names. A name may be several with commas between, or the start that several share."""
    chosen: list[Heading] = []
    for name in names:
        for part in [name] if find(table.headings, name) else name.split(","):
            starting = [h for h in _free(table) if part.strip() and folded(h.name).startswith(folded(part))]
            exact = find(table.headings, part) or not starting
            chosen += [choose(table.headings, part, "values")] if exact else starting
    return list(dict.fromkeys(chosen))


class Trial(NamedTuple):
    sizes: np.ndarray
    readings: np.ndarray
    are_hits: bool
    headings: list[Heading]  # that of the sizes first
    account: str


def read_detections(
    path: Path,
    *,
    size: str | None = None,
    hits: Sequence[str] = (),
    signals: Sequence[str] = (),
    wants_signals: bool = False,
    count: str | None = None,
    missing: Sequence[float] = (),
    **options: Unpack[FileOptions],
) -> Trial:
    """A row for each flaw, and a column of hits or of signals for each inspection."""
    table = Table.of(path, (TRUE, SIZE, HIT, SIGNAL, COUNT), {TRUE.key: size, COUNT.key: count}, **options)
    are_hits, named = bool(hits) or not (signals or wants_signals), _several(table, [*hits, *signals])
    table.taken.update(named)
    counted, chosen = _count_column(table), named
    binary = [heading for heading in _free(table) if _is_binary(table, heading)]
    if not chosen and are_hits:
        chosen = [h for h in _free(table) if HIT.is_mentioned(h) and (h.kind == "number" or h in binary)] or binary
    if not chosen:
        are_hits, chosen = False, [*filter(SIGNAL.is_mentioned, table.spare)]
    if not chosen:
        problem = "does not show which columns hold the outcomes. Choose with --hit or --signal from"
        raise ModelError(f"{problem}: {listed(table.headings)}.")
    role = HIT if are_hits else SIGNAL
    for each in (
        h for h in chosen if not named and re.search(r"(?i)^(miss(ed|es)?|undetected|no[nt]?[ -].*)$", h.name)
    ):
        raise ModelError(f"{each} seems to mark misses, not hits. Give the hits, or if it does, add {HIT.line(each)}.")
    unknown = [heading for heading in chosen if heading.words not in ([], ["result"]) and not role.is_meant(heading)]
    if unknown and not named:
        warn(f"Taken as {role.what}, though the headings do not say so: {listed(unknown)}. Name them with {role.key}.")
    table.taken.update(chosen)
    if (heading := _size_column(table)) in chosen:
        raise ModelError(f"{heading} cannot hold both the sizes and the outcomes.")
    if are_hits:  # a hit written as 1.0 says nothing of the decimal mark
        table.notation.learn(table.rows, [heading.place])
    table.read([heading, *(each for each in chosen if each.kind == "number")], missing=missing)
    sizes = _sizes(table, heading, "sizes")
    for label in (h for h in table.headings if h.kind == "number" and table.is_label(h)):
        if 2 * len({*zip(table.cells(label), sizes, strict=True)}) <= len(sizes):
            warn(
                f"{label} and the size repeat from row to row. Each row counts as a flaw of its own, so if they are "
                "repeated inspections a90/95 is too small. Put those side by side, in columns."
            )
    columns = [_truths(table, each) if are_hits else table.numbers(each, role.what) for each in chosen]
    repeats = _repeats(table, counted)
    for each, values in zip(chosen, columns, strict=True):
        if are_hits:
            table.note(each, role.what, values, f", total {values @ repeats:,.0f}")
        else:
            table.doubt_codes(each, values)
    sizes, readings = (np.repeat(values, repeats, axis=0) for values in (sizes, np.stack(columns, axis=1)))
    return Trial(sizes, readings, are_hits, [heading, *chosen], table.close(may_ignore=bool(named)))


def read_measurements(
    path: Path,
    *,
    size: str | None = None,
    measured: str | None = None,
    count: str | None = None,
    missing: Sequence[float] = (),
    **options: Unpack[FileOptions],
) -> Trial:
    """True and measured sizes. Which is which is never told from the order. A flaw with no measurement is left out."""
    names = {TRUE.key: size, MEASURED.key: measured, COUNT.key: count}
    table = Table.of(path, (TRUE, SIZE, MEASURED, COUNT), names, **options)
    counted = _count_column(table)
    others = [heading for heading in table.spare if size is not None or not TRUE.is_mentioned(heading)]
    is_true_known = size is not None or others != table.spare
    second = _one(table, MEASURED, [*filter(MEASURED.is_mentioned, others)], others * is_true_known)
    first = _size_column(table)
    require_alike([first, second])
    if first.scale != second.scale:
        raise ModelError(f"{first} and {second} are not on one scale. Give the plain values of both.")
    table.read([first, second], missing=missing)
    are_measured = [bool(cell) and not is_missing(cell) for cell in table.cells(second)]
    if not all(are_measured):
        warn(f"Rows with nothing in {second} are left out: {are_measured.count(False)} of them.")
    table.keep(are_measured)
    sizes, readings = _sizes(table, first, TRUE.what), _sizes(table, second, MEASURED.what)
    for row in (row for row, is_zero in zip(table.rows, (sizes == 0) | (readings == 0), strict=True) if is_zero):
        raise row.error("a size is zero. Leave out false calls, and flaws that were missed.")
    repeats = _repeats(table, counted)
    return Trial(np.repeat(sizes, repeats), np.repeat(readings, repeats), False, [first, second], table.close())
