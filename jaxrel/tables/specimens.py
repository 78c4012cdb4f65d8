"""Tables of crack size against cycles: long, wide, or in pairs of columns. No JAX is imported."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxrel.core.errors import ModelError, warn
from jaxrel.tables.cells import Row, is_missing, is_number
from jaxrel.tables.layout import Heading, Layout, choose, listed
from jaxrel.tables.notation import Decimal, Notation
from jaxrel.tables.table import read_rows

_SIZES = {"a", "size", "sizes", "length", "depth", "crack"}
_CYCLES = {"n", "cycle", "cycles", "kcycles", "kilocycles", "megacycles"}
_LABELS = {"specimen", "sample", "test", "panel", "coupon", "path", "unit", "id", "name", "no", "nr", "number", "index"}
_LOADS = {"stress", "load", "force", "range", "amplitude"}
_NO_SPECIMEN = {
    "mean",
    "average",
    "avg",
    "median",
    "std",
    "sd",
    "stdev",
    "cov",
    "min",
    "max",
    "dk",
    "δk",
    "da",
} | _LOADS
_SCALED = re.compile(r"(?i)kilo|mega|thousand|million|\bk ?cyc|[x×*/] ?10|10\^|1e[36]|\([km]\)")
_DOUBLED = re.compile(r"(?i)(?<![a-z\d])2 ?[ac](?![a-z])")


class Readings(NamedTuple):
    """An entry for each reading, and how the table was understood."""

    specimens: list[str]
    sizes: np.ndarray
    cycles: np.ndarray
    stress_ranges: np.ndarray | None
    described: str


class _Table:
    def __init__(self, rows: list[Row], notation: Notation) -> None:
        layout = Layout(rows, notation.delimiter)
        self.body, self.notation = layout.whole_body(), notation
        self.all = sorted(layout.headings + layout.others)
        # A number with its unit counts, so that it is refused by its row, and not passed over.
        self.numeric = [
            h
            for h in self.all
            if h.kind != "stamp" and any(is_number(row.cell(h.place).split(" ")[0]) for row in self.body)
        ]

    def column(self, heading: Heading) -> np.ndarray:
        """With NaN for a reading that is missing."""

        def value(row: Row) -> float:
            cell = row.cell(heading.place)
            if not cell or is_missing(cell):
                return np.nan
            if (number := self.notation.number(row, cell)) < 0:
                raise row.error(f"{heading} cannot be negative, but is {number:g}.")
            return number

        return np.array([*map(value, self.body)])

    def columns(self, headings: Sequence[Heading]) -> list[np.ndarray]:
        self.notation.learn(self.body, [heading.place for heading in headings])
        return [*map(self.column, headings)]

    def labels(self, heading: Heading) -> list[str]:
        """A blank takes the name above it, as under a merged cell."""
        cells = [row.cell(heading.place) for row in self.body]
        for i in range(1, len(cells)):
            cells[i] = cells[i] or cells[i - 1]
        return cells

    def label(self) -> Heading | None:
        """The column that names the specimens, if the table is long."""
        repeating = [h for h in self.all if 2 <= len(set(self.labels(h))) <= len(self.body) / 2]
        named = [h for h in repeating if _is_label(h)]
        texts = [h for h in repeating if h not in self.numeric and all(row.cell(h.place) for row in self.body)]
        if len(found := named or texts) > 1:
            raise ModelError(
                f"does not show which column names the specimens. Choose with --specimen: {listed(found)}."
            )
        return found[0] if found else None


def _is_label(heading: Heading) -> bool:
    """Unlike "specimen 2", which heads the readings of one."""
    is_plain = bool(heading.words) and {*heading.words} <= _LABELS and not re.search(r"\d", heading.name)
    return is_plain or heading.name == "#"


def _headed(headings: Sequence[Heading], words: set[str]) -> list[Heading]:
    """A heading such as "cycles to this size" counts as what it names first."""
    return [h for h in headings if next((word for word in h.words if word in _SIZES | _CYCLES), "") in words]


def _one(headings: Sequence[Heading], name: str | None, words: set[str], option: str) -> Heading:
    if name is not None:
        return choose(headings, name, "numbers")
    if len(found := _headed([h for h in headings if not _NO_SPECIMEN & {*h.words}], words)) != 1:
        raise ModelError(f"does not show which column holds the {option}. Choose with --{option}: {listed(headings)}.")
    return found[0]


def _doubt_units(sizes: Heading, cycles: Heading) -> None:
    if _SCALED.search(" ".join([cycles.name.replace("_", " "), *cycles.below])):
        warn(f"{cycles} may be in thousands or millions. Its numbers are taken as they stand, so C is for that unit.")
    if _DOUBLED.search(" ".join([sizes.name, *sizes.below])):
        warn(f"{sizes} may be a full length. It is taken as it stands, and the size of a centre crack is half of that.")


def _stress_column(table: _Table, spare: Sequence[Heading], name: str | None) -> Heading | None:
    if name is not None:
        return choose(spare, name, "stress ranges")
    loads = [h for h in spare if _LOADS & {*h.words} and not {"intensity", "k", "dk", "δk", "ratio"} & {*h.words}]
    if len(ranges := [h for h in loads if {"stress", "range"} <= {*h.words}]) == 1:
        return ranges[0]
    if varying := [h for h in loads if len(set(table.labels(h))) > 1]:
        raise ModelError(
            f"the load may differ between its specimens, by {listed(varying)}. Name the column of stress ranges with "
            "--stress-range, or if the tests were alike, remove it."
        )
    return None


def _long(table: _Table, label: Heading, size: str | None, cycles: str | None, stress: str | None) -> Readings:
    spare = [heading for heading in table.numeric if heading != label]
    chosen = [_one(spare, size, _SIZES, "size"), _one(spare, cycles, _CYCLES, "cycles")]
    if chosen[0] == chosen[1]:
        raise ModelError(f"{chosen[0]} cannot hold both the sizes and the cycles.")
    _doubt_units(*chosen)
    load, names = _stress_column(table, [h for h in spare if h not in chosen], stress), table.labels(label)
    if not names[0]:
        raise table.body[0].error(f"names no specimen in {label}.")
    sizes, counts, *loads = table.columns(chosen + ([] if load is None else [load]))
    for i in np.flatnonzero(np.isnan(loads[0])) if loads else ():
        loads[0][i] = loads[0][i - 1] if i and names[i] == names[i - 1] else np.nan
    described = f"{chosen[0]} against {chosen[1]}, by {label}" + ("" if load is None else f", under {load}")
    return Readings(names, sizes, counts, loads[0] if loads else None, described)


def _side_by_side(table: _Table, pairs: Sequence[tuple[Heading, Heading]], own: int, described: str) -> Readings:
    """`pairs` are of sizes and cycles, and the entry `own` of each names its specimen."""
    used = list(dict.fromkeys(heading for pair in pairs for heading in pair))
    if unused := [heading for heading in table.numeric if heading not in used and not _is_label(heading)]:
        warn(f"These columns are not taken as specimens: {listed(unused)}.")
    _doubt_units(*pairs[0])
    values, names = dict(zip(used, table.columns(used), strict=True)), [pair[own].name for pair in pairs]
    if "" in names or len(set(names)) < len(names):
        names = [str(number) for number in range(1, len(pairs) + 1)]
    sizes, cycles = (np.concatenate([values[pair[i]] for pair in pairs]) for i in (0, 1))
    return Readings([name for name in names for _ in table.body], sizes, cycles, None, described)


def _wide(table: _Table, size: str | None, cycles: str | None) -> Readings:
    spare = [heading for heading in table.numeric if not _is_label(heading)]
    sizes, counts = _headed(spare, _SIZES), _headed(spare, _CYCLES)
    if size is None and cycles is None and len(sizes) == len(counts) > 1:
        return _side_by_side(table, [*zip(sizes, counts, strict=True)], 0, "pairs of columns of size and of cycles")
    name = cycles if size is None else size
    sizes = [heading for heading in sizes if heading.name != "A" or heading == spare[0]]  # as among A, B and C
    # The shared column is the only one of its kind. Unless it is the first, the others must be of the other kind.
    lone = [
        own[0]
        for own, other in ((sizes, counts), (counts, sizes))
        if len(own) == 1 and (own[0] == spare[0] or len(other) > 1)
    ]
    if (size is not None and cycles is not None) or (name is None and not lone):
        raise ModelError(
            "does not show its layout. With a column for each specimen, name the one that they share, with either "
            f"--size or --cycles. With a row for each reading, give --specimen too. It has: {listed(table.all)}."
        )
    shared = lone[0] if name is None else choose(spare, name, "numbers")
    holds_sizes = shared in sizes if name is None else size is not None
    values = table.columns([shared])[0]
    if np.count_nonzero(~np.isnan(values)) > 1.5 * len(np.unique(values)):
        raise ModelError(f"{shared} repeats, as with a row for each reading. Name the specimens with --specimen.")
    rest = [heading for heading in spare if heading != shared and not _NO_SPECIMEN & {*heading.words}]
    fitting = _headed(rest, _CYCLES if holds_sizes else _SIZES)
    rest = fitting if len(fitting) > 1 and 2 * len(fitting) >= len(rest) else rest
    if not rest:
        raise ModelError(f"has no column of readings beside {shared}.")
    if holds_sizes:
        return _side_by_side(table, [(shared, each) for each in rest], 1, f"the cycles to each size in {shared}")
    return _side_by_side(table, [(each, shared) for each in rest], 0, f"the sizes at the cycles in {shared}")


def read_specimens(
    path: Path,
    *,
    size: str | None = None,
    cycles: str | None = None,
    specimen: str | None = None,
    stress: str | None = None,
    sheet: str | None = None,
    decimal: Decimal | None = None,
) -> Readings:
    """The options name columns. Sizes are never told from cycles by their order or their values."""
    table = _Table(*read_rows(path, sheet, decimal))
    label = table.label() if specimen is None else choose(table.all, specimen, "names")
    if label is not None:
        return _long(table, label, size, cycles, stress)
    if stress is not None:
        raise ModelError("has a column for each specimen, so --stress-range must be a number.")
    return _wide(table, size, cycles)
