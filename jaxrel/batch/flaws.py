"""The flaw that each row of a list describes: its columns, the checks on it, and its joining with its neighbours."""

import contextlib
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrel.assessment.inspection.consistency import rules_of_flaw
from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.life import median_of
from jaxrel.cases.case import Case
from jaxrel.cases.paths import Key
from jaxrel.core.checks import enforce
from jaxrel.core.errors import ModelError, one_of, unknown
from jaxrel.fracture.geometry import Modified
from jaxrel.fracture.interaction import RULES, Flaws, joined
from jaxrel.probability.inputs import unwrap
from jaxrel.tables.cells import Row, tidy

_MOST_NAMED = 12  # rows or groups in one sentence


class FlawColumns(NamedTuple):
    """The places in the table of the columns that size a flaw. A column may also set the mean of a distribution."""

    depth: int | None
    length: int | None
    ligament: int | None
    is_measured: bool  # by an inspection, as opposed to the component's own flaw

    @classmethod
    def of(cls, columns: dict[int, Key]) -> "FlawColumns":
        """Of several inspections, the last entry that the table measures counts."""
        places = {key.short_name.replace(".base.", ".").removesuffix(".mean"): at for at, key in columns.items()}
        sized = [key.steps[1] for key in columns.values() if key.steps[-1] in ("measured", "measured_length")]
        names = "initial_size", "geometry.length"
        if sized:
            entry = f"inspections.{max(map(int, sized)) + 1}"
            names = f"{entry}.measured", f"{entry}.measured_length"
        return cls(places.get(names[0]), places.get(names[1]), places.get("geometry.ligament"), bool(sized))


def check_flaw(case: Case, flaw: FlawColumns, columns: dict[int, Key], value: Callable[[int], float]) -> None:
    """Refuse a row whose flaw cannot fit its geometry. An inspection checks its own measurements."""
    if not flaw.is_measured and not case.is_fatigue:
        size, length = (("", None) if at is None else (columns[at].short_name, value(at)) for at in flaw[:2])
        enforce(rules_of_flaw(unwrap(case.component)[0].geometry, size, length))


def last_measured(case: Case) -> Inspection | None:
    """The latest inspection that gives a size. Of several at one time, it is the last in the case."""
    measured = [entry for entry in case.inspections if entry.is_measured]
    return max(reversed(measured), key=lambda entry: entry.time, default=None)


def extent_of(case: Case) -> tuple[float, float]:
    """The depth and the full length, as last measured; or else of the median new flaw. NaN where there is none."""
    if case.is_fatigue:
        return math.nan, math.nan
    if (last := last_measured(case)) is not None:
        found = last.measured, last.measured_length
    else:
        median = median_of(case.component)
        found = median.initial_size, median.geometry.full_length(median.geometry.initial_sizes(median.initial_size))
    depth, length = (math.nan if value is None else float(value) for value in found)
    return depth, length


class Joined(NamedTuple):
    """Rows whose flaws are assessed as one."""

    rows: tuple[int, ...]  # their indices
    depth: float
    length: float
    ligament: float

    def name(self, labels: Mapping[int, str]) -> str:
        names = [labels[index] for index in self.rows[:_MOST_NAMED]]
        return " + ".join(names + [f"{len(self.rows) - len(names):,} more"] * (len(self.rows) > len(names)))


class Joining:
    """The request to join the flaws of a table, once it is known to fit that table and its case."""

    def __init__(self, case: Case, flaw: FlawColumns, headings: Sequence[str], **asked: str | None) -> None:
        self.rule, self.flaw = RULES[one_of("join", asked["join"], tuple(RULES))], flaw
        if asked["position"] is None:
            raise ModelError("is needed to join flaws. Name the column that has the middle of each.", "position")
        if flaw.depth is None or flaw.length is None:
            examples = '"initial_size" and "geometry.length", or "inspections.1.measured" and its "measured_length"'
            raise ModelError(f"needs a column of depths and one of lengths: {examples}.", "join")
        self.position, self.within = (_place(headings, key, asked[key]) for key in ("position", "within"))
        if self.geometry_of(case).is_buried() and self.rule.of_embedded is None:
            raise ModelError(f"the rule of {self.rule.title} is for surface flaws, and these are embedded.", "join")

    @staticmethod
    def geometry_of(case: Case) -> Any:
        """The crack itself, with its inputs at their medians, and without any wrapper such as corrosion."""
        geometry = median_of(case.component).geometry
        while isinstance(geometry, Modified):
            geometry = geometry.base
        return geometry

    def groups(
        self, rows: Iterable[Row], number: Callable[[Row, int], float], case_of: Callable[[Row], Case]
    ) -> list[Joined]:
        """The flaws that the rule joins, weld by weld. A bad row joins nothing. A weld has its first row's wall."""
        welds: dict[str, tuple[Any, list[tuple[float, ...]]]] = {}
        for index, row in enumerate(rows):
            with contextlib.suppress(ModelError):
                case, name = case_of(row), "" if self.within is None else tidy(row.cell(self.within)).casefold()
                geometry, flaws = welds.get(name) or welds.setdefault(name, (self.geometry_of(case), []))
                middle, length, depth = (number(row, at) for at in (self.position, *self.flaw[1::-1]))  # type: ignore[arg-type]
                own = self.flaw.ligament
                ligament = float(getattr(geometry, "ligament", 0.0)) if own is None else number(row, own)
                flaws.append((index, middle, length, depth, ligament))
        found = []
        for geometry, flaws in (weld for weld in welds.values() if len(weld[1]) > 1):
            columns, around = np.transpose(flaws), geometry.circumference()
            owners, merged = joined(Flaws(*columns[1:]), self.rule, float(geometry.thickness), around and float(around))
            for owner in np.flatnonzero(np.bincount(owners) > 1):
                indices = tuple(columns[0, owners == owner].astype(int).tolist())
                _, length, depth, ligament = (float(column[owner]) for column in merged)
                found.append(Joined(indices, depth, length, ligament))
        return sorted(found)

    def account(self, groups: list[Joined], labels: Mapping[int, str]) -> str:
        """A sentence that says which flaws were joined, and by which rule."""
        names = [group.name(labels) for group in groups[:_MOST_NAMED]] + ["and more"] * (len(groups) > _MOST_NAMED)
        count = sum(len(group.rows) for group in groups)
        done = f"{count:,} flaws were joined into {len(groups):,}: rows {'; '.join(names)}."
        return (
            f"By the rule of {self.rule.title} (status: {self.rule.status}), with each position as the middle of its "
            f"flaw, {done if groups else 'no flaws interact.'}"
        )

    def changes(self, group: Joined) -> dict[int, float]:
        """The sizes of the joined flaw, by the places of the cells that they replace in each of its rows."""
        return {place: value for place, value in zip(self.flaw[:3], group[1:], strict=True) if place is not None}


def _place(headings: Sequence[str], key: str, heading: str | None) -> Any:
    if heading is None:
        return None
    places = [at for at, name in enumerate(headings) if name.casefold() == heading.strip().casefold()]
    if len(places) != 1:
        raise ModelError("names two columns. Rename one." if places else unknown("column", heading, headings), key)
    return places[0]
