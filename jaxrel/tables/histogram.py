"""Cycles of stress, a row for each: a histogram, a list of counted cycles, or a sequence."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxrel.core.errors import ModelError, quoted, warn
from jaxrel.tables.cells import is_number
from jaxrel.tables.headings import Heading, Role, listed, require_alike
from jaxrel.tables.notation import Decimal, is_open_above
from jaxrel.tables.reader import Table

_OF = "stress(es)?|s|σ|sig(ma)?|nominal|hot|spot|hotspot|local|axial|bending|membrane|tension|strain|load|force|cycle"
_CLASS = "ranges?|class|bin|edge|limit|bound(ary)?|interval|[dδ][sσ]"
_MIDDLE = "cent(re|er)|mid(dle|point)?"
RANGE = Role(
    "range_column",
    "stress ranges",
    "(s|stress)?ranges?|(d|δ|delta)(s|σ|sig(ma)?|stress)|delta|δ|sr",
    f"{_OF}|{_MIDDLE}|class|bin|point|rainflow",
)
STRESS = RANGE._replace(words=f"stress(es)?|s|σ|sigma|{_MIDDLE}", beside=f"{RANGE.beside}|level")
AMPLITUDE = Role("amplitude_column", "stress amplitudes", "amplitudes?|amp|alternating|[sσ]a", _OF)
LOWER = Role("lower_column", "lower edges", "lower", f"{_OF}|{_CLASS}")
UPPER = Role("upper_column", "upper edges", "upper", LOWER.beside)
FROM = Role("from_column", "turning points", "from|start|low|[sσ]?min(imum)?|valleys?|troughs?", LOWER.beside)
TO = Role("to_column", "turning points", "to|end|high|[sσ]?max(imum)?|peaks?", LOWER.beside)
MEAN = Role("mean_column", "mean stresses", "means?|[sσ]m(ean)?|average", _OF)
COUNT = Role(
    "column",
    "counts",
    "counts?|n?cycles|n|ni|number|occurr?ences?|freq(uency)?|repeats|repetitions",
    "cycle|no|nr|num|#|i|stress|load|applied|full|rainflow|annual|yearly|monthly|weekly|daily|hourly",
)
HISTOGRAM = (RANGE, STRESS, AMPLITUDE, LOWER, UPPER, FROM, TO, MEAN, COUNT)
PEAK = Role("peak_column", "peaks", "peaks?|[sσ]?max(imum)?", _OF)
VALLEY = Role("valley_column", "valleys", "valleys?|[sσ]?min(imum)?|troughs?", _OF)
SEQUENCE = (PEAK, VALLEY, COUNT)

_AMPLITUDES = (
    r"^(?!double).*(amplitud|\bampl?\b|alternating|\b(s|σ|sig|sigma) ?(a|alt|amp)\b(?!/)|(half|semi).*range|\(half\)"
    r"|(range|[dδ][sσ]) ?/ ?2|(½|1/2|0[.,]5).{0,9}range|(0|zero)[ -](to[ -])?peak)"
)
_RUNNING = r"[ck]umul|\bcum\b|\bacc\b|exceed|running|[>≥]|\b(greater|larger|above)\b|summenh"
_NOT_WHOLE = "seems not to count whole cycles. Give those, or if it does, add column = {name}."
# What a fatigue spreadsheet has beside the ranges and the counts, or in place of them.
_UNFIT = {
    _RUNNING: "holds running totals. Give the cycles in each class.",
    r"%|\b(per ?cent\w*|prob\w*|fraction|share|damage|allow\w*|failure|endurance|nf|hz)\b|\bn ?/ ?n\b": _NOT_WHOLE,
    r"half[ -]?cyc|reversals": _NOT_WHOLE,
    _AMPLITUDES: "holds amplitudes. To double them into ranges, add amplitude_column = {name}.",
    r"^(start|end) (time|index|idx|sample)|^(time|index|idx|[it]) ?(start|end)": "holds times, not stresses.",
}


class Histogram(NamedTuple):
    ranges: np.ndarray
    counts: np.ndarray
    means: np.ndarray | None
    bins: str | None  # what the headings say that the `ranges` are; None where the table gives both ends of each
    stresses: list[Heading]
    counted: Heading | None
    account: str


def _are_classes(table: Table, low: Heading, high: Heading, ranges: Heading | None) -> bool:
    """Whether two columns such as "from" and "to" are the edges of classes, and not the turning points of cycles."""
    words = " ".join(low.words + high.words)
    if table.named(FROM) or table.named(TO) or re.search("valley|trough|peak|[sσ]m(in|ax)", words):
        return False
    if table.named(LOWER) or table.named(UPPER) or re.search(rf"\b(lower|upper|{_CLASS})\b", words):
        return True
    rows = [row for row in table.rows if all(is_number(row.cell(h.place)) for h in (low, high, ranges or low))]
    starts, ends, given = (
        np.array([table.notation.rough(row.cell(h.place)) for row in rows]) for h in (low, high, ranges or low)
    )
    if (starts >= ends).any() or (starts < 0).any():
        return False
    spans = np.unique(np.c_[starts, ends], axis=0)
    is_apart, is_chain = (spans[1:, 0] >= spans[:-1, 1]).all(), 2 * np.isin(ends, starts).sum() >= max(len(rows) - 1, 1)
    if ranges:
        return bool(is_apart and (starts <= given).all() and (given <= ends).all() and (given != ends - starts).any())
    is_even = np.ptp(ends - starts) <= 1e-6 * ends.max() if len(rows) else True
    if is_apart and (is_even or "min" not in words) and (len(spans) > 1 or "min" not in words):
        if len(spans) == 1 or not (is_chain or is_even) or ("stress" in words and "min" in words):
            warn(f"{low} and {high} are taken as the edges of classes. {_say_which(low, high)}")
        return True
    if "min" in words and not is_chain:
        return False
    if not is_chain:
        raise ModelError(f"the spans from {low} to {high} overlap. {_say_which(low, high)}")
    warn(f"{low} and {high} are taken as the edges of classes. {_say_which(low, high)}")
    return True


def _say_which(low: Heading, high: Heading) -> str:
    """Advice on how to say whether two columns are turning points or the edges of classes."""
    return (
        f"If each row is a cycle between them, add {FROM.line(low)} and {TO.line(high)}. If it is a class of ranges, "
        f"add {LOWER.line(low)} and {UPPER.line(high)}."
    )


def _stress_columns(table: Table) -> tuple[Role, list[Heading]]:
    """The role of the first, and the one or two columns that give the ranges. There may be none yet."""
    for role in (AMPLITUDE, RANGE):
        if named := table.named(role):
            return role, [named]
    is_told = any(map(table.named, (LOWER, UPPER, FROM, TO)))
    stresses = [heading for heading in table.spare if not {"strain", "tension", "load", "force"} & {*heading.words}]
    ranges = None if is_told else table.find(RANGE, stresses) or table.find(RANGE)
    low = table.named(FROM) or table.find(LOWER)
    high = table.named(TO) or table.find(UPPER)
    if not ranges or sum(FROM.is_meant(heading) for heading in table.spare) < 2:
        low, high = low or table.find(FROM), high or table.find(TO)
    if low and high and _are_classes(table, low, high, ranges):
        return LOWER, [low, high]
    if low and high and not (ranges and "start" in low.words):
        return FROM, [low, high, *filter(None, [ranges])]
    if ranges:
        return RANGE, [ranges]
    for heading in table.headings:
        if heading.kind == "number" and heading not in table.taken and re.search(f"(?i){_AMPLITUDES}", heading.label):
            raise ModelError(f"{heading} {_UNFIT[_AMPLITUDES].format(name=heading.handle)}")
    if high and (table.named(UPPER) or UPPER.is_meant(high)):
        return UPPER, [high]
    if not any(map(RANGE.is_mentioned, table.spare)) and (stress := table.find(STRESS)):
        return RANGE, [stress]
    if low:
        raise ModelError(
            f"{low} holds lower edges or valleys alone. Give the other ends too, or add {RANGE.line(low)}."
        )
    if high and any(MEAN.is_meant(h) or re.search(r"(?i)ratio|^r\b", h.label) for h in table.headings):
        raise ModelError(f"{high} holds peaks, not ranges. Add a column of ranges or of valleys.")
    table.taken.discard(high)
    return RANGE, []


def _count_column(table: Table, stresses: list[Heading], is_list: bool) -> tuple[list[Heading], Heading | None]:
    """The columns of stresses, if they were still to be found, and that of the counts. A list of cycles has none."""
    totals = [heading for heading in table.spare if heading.words[:1] in (["total"], ["sum"])]
    others = [heading for heading in table.spare if heading not in totals]
    if len(others) > (not stresses):
        table.taken.update(h for h in totals if len(h.words) == 1 or any(map(COUNT.is_mentioned, others)))
    unfit = [h for h in table.headings if h.kind == "number" and h not in table.taken and not table.is_label(h)]
    if is_list and stresses and not table.named(COUNT) and not any(map(COUNT.is_mentioned, unfit)) and not table.spare:
        table.refuse_text(COUNT)
        warn(f"It has no column of counts, so each row is one cycle. If it has one, add {COUNT.line()}.")
        return stresses, None
    *found, counted = table.require(*[RANGE] * (not stresses), COUNT, first_leads=True)
    halves = [heading for heading in unfit if re.search(r"(?i)half[ -]?cyc", heading.label)]
    if halves and not table.named(COUNT):
        raise table.several(COUNT, [*halves, counted])
    if re.search(f"(?i){_RUNNING}", counted.label):
        raise ModelError(f"{counted} {_UNFIT[_RUNNING]}")
    return stresses or found, counted


def read_histogram(
    path: Path, *, sheet: str | None = None, decimal: Decimal | None = None, **names: str | None
) -> Histogram:
    """A class with two ends is given by its centre. An empty cell counts as no cycles."""
    table = Table.of(path, HISTOGRAM, names, sheet, decimal)
    table.set_aside(_UNFIT)
    role, stresses = _stress_columns(table)
    mean = table.find(MEAN) if stresses or len(table.spare) > 2 or table.named(MEAN) else None
    stresses, counted = _count_column(table, stresses, is_list=role == FROM or mean is not None)
    if mean and not table.named(MEAN) and not all(map(is_number, table.cells(mean)[:-1])):
        warn(f"{mean} is not filled in, and is not used.")
        mean = None
    read = [*stresses, *filter(None, [mean])]
    for heading in read:
        heading.multiplier()
    require_alike(read)
    counts_at = [*filter(None, [counted])]
    table.read([*read, *counts_at], counts_at)
    counts = table.counts(counted, "cycles") if counted else np.ones(len(table.rows))
    means = table.numbers(mean, MEAN.what) if mean else None
    if role == FROM:
        low, high = (table.numbers(heading, role.what) for heading in stresses[:2])
        ranges, middles = abs(high - low), (low + high) / 2
        if len(stresses) > 2:
            ranges, between = table.numbers(stresses[2], RANGE.what), ranges
            if not np.allclose(ranges, between, rtol=0.02, atol=0.02 * between.max()):
                warn(f"{stresses[2]} is not the difference of {listed(stresses[:2])}. It is used, and they are not.")
                middles = None
        means = middles if means is None else means
    else:
        cells = ([(row, row.cell(heading.place)) for row in table.rows] for heading in stresses)
        columns = [*map(table.notation.centres, cells)]
        for heading, values, each in zip(stresses, columns, (role, UPPER), strict=False):
            table.note(heading, each.what, values)
        ranges = np.mean(columns, axis=0) * (2 if role == AMPLITUDE else 1)
    for row, value, count in zip(table.rows, ranges, counts, strict=True):
        if value < 0:
            raise row.error("a stress range is negative.")
        if count and is_open_above(cell := row.cell(stresses[-1].place)):
            raise row.error(f"the class {quoted(cell)} is open, but holds cycles. Give its upper end.")
    spans = len(stresses) > 1 or not all(map(is_number, table.cells(stresses[0])))
    bins = "upper-edges" if role == UPPER or "upper" in stresses[0].words else "centres"
    if not spans and "lower" in stresses[0].words and not table.named(RANGE):
        raise ModelError(f"{stresses[0]} holds lower edges. Give the centres, the upper edges, or both edges.")
    return Histogram(ranges, counts, means, None if spans else bins, read, counted, table.close())


class Sequence(NamedTuple):
    values: dict[str, np.ndarray]  # the peaks, the valleys and any counts
    stresses: list[Heading]
    counted: Heading | None
    account: str


def read_sequence(
    path: Path, *, sheet: str | None = None, decimal: Decimal | None = None, **names: str | None
) -> Sequence:
    """With no headings, the columns are the peaks, the valleys and then any counts."""
    table = Table.of(path, SEQUENCE, names, sheet, decimal)
    table.set_aside(_UNFIT)
    found = {role: table.find(role) for role in SEQUENCE}
    if not found[COUNT]:
        table.refuse_text(COUNT)
    is_told = table.named(PEAK) and table.named(VALLEY)
    missing = [role for role, heading in found.items() if heading is None and not (role == COUNT and is_told)]
    for heading in table.spare if missing else ():
        if heading.name and not any(role.is_mentioned(heading) for role in missing):
            lines = ", ".join(role.line() for role in SEQUENCE)
            raise ModelError(
                f'{heading} is not understood. Head the columns "peak", "valley" and "count", or add {lines}.'
            )
    others = [h for h in table.headings if h.kind == "number" and h not in table.taken and not table.is_label(h)]
    has_counts = found[COUNT] or (COUNT in missing and len(others) >= len(missing))
    peak, valley, *counted = table.require(*SEQUENCE[: 3 if has_counts else 2])
    require_alike([peak, valley])
    table.read([peak, valley, *counted], counted)
    values = {role.what: table.numbers(h, role.what) * h.multiplier() for role, h in ((PEAK, peak), (VALLEY, valley))}
    if counted:
        values["counts"] = table.counts(counted[0], "cycles")
    return Sequence(values, [peak, valley], next(iter(counted), None), table.close())
