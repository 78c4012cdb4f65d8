"""Tables of crack size against cycles: long, wide, or in pairs of columns. No JAX is imported."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np

from jaxrel.core.errors import ModelError, warn
from jaxrel.tables.cells import Row, is_missing, is_number
from jaxrel.tables.headings import LABEL, Heading, Role, listed, require_alike
from jaxrel.tables.missing import as_codes
from jaxrel.tables.reader import FileOptions, Table, span

SIZE = Role("--size", "sizes", "a|2[ac]|sizes?|length|depth|crack", "half|measured|specimen")
CYCLES = Role("--cycles", "cycles", "n|cycles?", "number|no|count|elapsed|total|specimen")
SPECIMEN = Role("--specimen", "names", f"{LABEL.words}|number", LABEL.beside)
STRESS = Role("--stress-range", "stress ranges", "stress|load|force|range|amplitude|[dδ][sσ]|smax")
_NO_SPECIMEN = Role("", "", f"mean|average|avg|median|std?|sd|stdev|cov|min|max|[dδ]k|da|{STRESS.words}")


class Readings(NamedTuple):
    """An entry for each reading, and how the table was understood."""

    specimens: list[str]
    sizes: np.ndarray
    cycles: np.ndarray
    stress_ranges: np.ndarray | None
    described: str
    sized: Heading
    account: str


def _numeric(table: Table) -> list[Heading]:
    """A number with its unit counts, so that it is refused by its row, and not passed over."""
    return [
        h
        for h in table.headings
        if h.kind == "number" or (not h.kind and any(is_number(cell.split(" ")[0]) for cell in table.cells(h)))
    ]


def _column(table: Table, heading: Heading, codes: Sequence[float], are_cycles: bool = False) -> np.ndarray:
    """The numbers of a column, with NaN for a reading that is missing."""

    def value(row: Row) -> float:
        cell = row.cell(heading.place)
        if not cell or is_missing(cell) or table.is_code(row, cell, codes):
            return np.nan
        if (number := table.notation.number(row, cell)) < 0:
            raise row.error(
                f"{heading} cannot be negative, but is {number:g}. If that stands for none, add --missing {number:g}."
            )
        return number

    if (factor := heading.multiplier(are_cycles)) != 1:
        warn(
            f"Columns such as {heading} are in {'thousands' if factor == 1e3 else 'millions'}, and are multiplied out."
        )
    values = np.array([value(row) * factor for row in table.rows])
    table.taken.add(heading)
    return values


def _labels(table: Table, heading: Heading) -> list[str]:
    """The cells of a column of names. A blank takes the name above it, as under a merged cell."""
    cells = table.cells(heading)
    for i in range(1, len(cells)):
        cells[i] = cells[i] or cells[i - 1]
    return cells


def _is_label(table: Table, heading: Heading) -> bool:
    """Whether a column names the specimens, unlike "specimen 2", which heads the readings of one."""
    is_plain = (
        SPECIMEN.is_meant(heading) and not SIZE.is_mentioned(heading) and not re.search(r"\d|[ _][A-Z]$", heading.name)
    )
    return is_plain or (table.is_label(heading) and table.counts_rows(heading) and not _headed([heading], CYCLES))


def _label_column(table: Table) -> Heading | None:
    """That which names the specimens, if the table is long."""
    repeating = [h for h in table.headings if 2 <= len(set(_labels(table, h))) <= len(table.rows) / 2]
    texts = [h for h in repeating if h not in _numeric(table) and all(table.cells(h))]
    if len(found := [h for h in repeating if _is_label(table, h)] or texts) > 1:
        raise ModelError(f"does not show which column names the specimens. Choose with --specimen: {listed(found)}.")
    return found[0] if found else None


def _headed(headings: Sequence[Heading], role: Role) -> list[Heading]:
    """The columns that are headed for the role. "Cycles to this size" counts as what it names first."""

    def first(heading: Heading) -> str:
        words = heading.words[: -1 if re.search(r"[a-z][ _]A$", heading.name) else None]  # as in "panel A"
        return next((word for word in words if re.fullmatch(f"{SIZE.words}|{CYCLES.words}", word)), "")

    return [heading for heading in headings if re.fullmatch(role.words, first(heading))]


def _one(table: Table, headings: Sequence[Heading], role: Role) -> Heading:
    if named := table.named(role):
        return named
    if len(found := _headed([h for h in headings if not _NO_SPECIMEN.is_mentioned(h)], role)) != 1:
        raise ModelError(
            f"does not show which column holds the {role.what}. Choose with {role.key}: {listed(headings)}."
        )
    return found[0] if role.is_meant(found[0]) else table.guess(role, found[0])


def _doubt_lengths(sizes: Heading) -> None:
    if re.search(r"(?i)(?<![a-z\d])2 ?[ac](?![a-z])|(full|total) (crack )?length", sizes.label):
        warn(f"{sizes} may be a full length. It is taken as it stands, and the size of a centre crack is half of that.")


def _stress_column(table: Table, spare: Sequence[Heading]) -> Heading | None:
    if named := table.named(STRESS):
        return named
    loads = [h for h in spare if STRESS.is_mentioned(h) and not {"intensity", "k", "dk", "δk", "ratio"} & {*h.words}]
    if len(ranges := [h for h in loads if {"stress", "range"} <= {*h.words} and "half" not in h.words]) == 1:
        return ranges[0]
    if varying := [h for h in loads if len(set(_labels(table, h))) > 1]:
        raise ModelError(
            f"the load may differ between its specimens, by {listed(varying)}. Name the column of stress ranges with "
            "--stress-range, or if the tests were alike, remove it."
        )
    return None


def _long(table: Table, label: Heading, codes: Sequence[float]) -> Readings:
    """A table with a row for each reading, and a column that names its specimen."""
    table.taken.add(label)
    spare = [heading for heading in _numeric(table) if heading not in table.taken]
    sized, counted = _one(table, spare, SIZE), _one(table, spare, CYCLES)
    _doubt_lengths(sized)
    load = _stress_column(table, [heading for heading in spare if heading not in (sized, counted)])
    table.read([sized, counted, *filter(None, [load])], [counted])
    if not (names := _labels(table, label))[0]:
        raise table.rows[0].error(f"names no specimen in {label}.")
    table.note(label, f"the names of {len({*names})} specimens")
    sizes = table.note(sized, SIZE.what, _column(table, sized, codes))
    cycles = table.note(counted, CYCLES.what, _column(table, counted, codes, are_cycles=True))
    loads = None if load is None else table.note(load, STRESS.what, _column(table, load, codes))
    if loads is not None:
        for i in np.flatnonzero(np.isnan(loads)):
            loads[i] = loads[i - 1] if i and names[i] == names[i - 1] else np.nan
    table.doubt_codes(sized, sizes)
    table.taken.update(filter(_NO_SPECIMEN.is_mentioned, spare))
    described = f"{sized} against {counted}, by {label}" + ("" if load is None else f", under {load}")
    return Readings(names, sizes, cycles, loads, described, sized, table.close())


def _side_by_side(
    table: Table, pairs: Sequence[tuple[Heading, Heading]], own: int, described: str, codes: Sequence[float]
) -> Readings:
    """`pairs` are of sizes and cycles, and the entry `own` of each names its specimen."""
    sized, counted = ([*dict.fromkeys(side)] for side in zip(*pairs, strict=True))
    if unused := [h for h in _numeric(table) if h not in sized + counted and not _is_label(table, h)]:
        warn(f"These columns are not taken as specimens: {listed(unused)}.")
    # Specimens are named alike, so a column that is named otherwise may be something else.
    stems = [" ".join(word for word in pair[own].words if len(word) > 1) for pair in pairs]
    if odd := [pair[own] for pair, stem in zip(pairs, stems, strict=True) if stem and stems.count(stem) == 1]:
        warn(f"Taken as specimens, though the headings do not say so: {listed(odd)}. Remove any that is none.")
    _doubt_lengths(sized[0])
    require_alike(sized)
    table.read(sized + counted, counted)
    values = {heading: _column(table, heading, codes, heading in counted) for heading in sized + counted}
    names = [pair[own].name for pair in pairs]
    if "" in names or len(set(names)) < len(names):
        names = [str(number) for number in range(1, len(pairs) + 1)]
    sizes, cycles = (np.concatenate([values[pair[i]] for pair in pairs]) for i in (0, 1))
    table.doubt_codes(sized[0], sizes)
    table.taken.update(table.headings)
    read = [
        f"{each[0] if len(each) == 1 else f'{len(each)} columns, {each[0]} to {each[-1]},'} as {role.what}, {span(x)}"
        for each, role, x in ((sized, SIZE, sizes), (counted, CYCLES, cycles))
    ]
    account = table.close(*read, used=sized + counted)
    return Readings([name for name in names for _ in table.rows], sizes, cycles, None, described, sized[0], account)


def _wide(table: Table, codes: Sequence[float]) -> Readings:
    """A table with a column for each specimen beside a shared one, or with a pair of columns for each."""
    spare = [heading for heading in _numeric(table) if not _is_label(table, heading)]
    sizes, counts, named = _headed(spare, SIZE), _headed(spare, CYCLES), table.named(SIZE) or table.named(CYCLES)
    if named is None and len(sizes) == len(counts) > 1:
        pairs = [*zip(sizes, counts, strict=True)]
        tags = [[re.findall(r"\d+|\b[A-Z]$", _.name[1:].replace("_", " ")) for _ in side] for side in (sizes, counts)]
        if sorted(tags[0]) == sorted(tags[1]) and tags[0] != tags[1]:  # as in a1, a2, N2, N1
            pairs = [(size, counts[tags[1].index(tag)]) for size, tag in zip(sizes, tags[0], strict=True)]
        return _side_by_side(table, pairs, 0, "pairs of columns of size and of cycles", codes)
    sizes = [heading for heading in sizes if heading.name != "A" or heading == spare[0]]  # as among A, B and C
    # The shared column is the only one of its kind. Unless it is the first, the others must be of the other kind.
    lone = [
        own[0]
        for own, other in ((sizes, counts), (counts, sizes))
        if len(own) == 1 and (own[0] == spare[0] or len(other) > 1)
    ]
    if (table.named(SIZE) and table.named(CYCLES)) or not (named or lone):
        raise ModelError(
            "does not show its layout. With a column for each specimen, name the one that they share, with either "
            f"--size or --cycles. With a row for each reading, give --specimen too. It has: {listed(table.headings)}."
        )
    shared = named or lone[0]
    holds_sizes = table.named(SIZE) is not None if named else shared in sizes
    if len(values := table.rough(shared)) > 1.5 * len(np.unique(values)):
        raise ModelError(f"{shared} repeats, as with a row for each reading. Name the specimens with --specimen.")
    rest = [heading for heading in spare if heading != shared and not _NO_SPECIMEN.is_mentioned(heading)]
    fitting = _headed(rest, CYCLES if holds_sizes else SIZE)
    rest = fitting if len(fitting) > 1 and 2 * len(fitting) >= len(rest) else rest
    if not rest:
        raise ModelError(f"has no column of readings beside {shared}.")
    if holds_sizes:
        return _side_by_side(table, [(shared, each) for each in rest], 1, f"the cycles to each size in {shared}", codes)
    return _side_by_side(table, [(each, shared) for each in rest], 0, f"the sizes at the cycles in {shared}", codes)


def read_specimens(
    path: Path,
    *,
    size: str | None = None,
    cycles: str | None = None,
    specimen: str | None = None,
    stress: str | None = None,
    missing: Sequence[float] = (),
    **options: Unpack[FileOptions],
) -> Readings:
    """The options name columns. Sizes are never told from cycles by their order or their values."""
    names = {SIZE: size, CYCLES: cycles, SPECIMEN: specimen, STRESS: None}
    table = Table.of(path, [*names], {role.key: name for role, name in names.items()}, **options)
    if label := table.named(SPECIMEN) or _label_column(table):
        table.name(STRESS, stress)
        return _long(table, label, as_codes(missing))
    if stress is not None:
        raise ModelError("has a column for each specimen, so --stress-range must be a number.")
    return _wide(table, as_codes(missing))
