"""The shared reader of tables that are held whole. It gives each column its role, and says what it read."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from jaxrel.core.errors import ModelError, quoted, warn
from jaxrel.tables.cells import NO_COUNT, Row, found, is_number
from jaxrel.tables.headings import LABEL, LENGTHS, ORDINAL, STRESSES, Heading, Role, choose, listed
from jaxrel.tables.layout import NO_TABLE, Layout
from jaxrel.tables.missing import Extremes, as_codes
from jaxrel.tables.notation import Decimal, Notation
from jaxrel.tables.rows import IN_HEADINGS, Skipped, data_rows
from jaxrel.tables.table import read_rows

Names = Mapping[str, str | None]  # of the columns that the user has named, by the keys of their roles
Unfit = Mapping[str, str]  # for a pattern in a heading, why that column can fill no role unless it is named
# A column that may multiply the others is never passed over in silence.
_FACTOR = r"(?i)factor|\bscf|repe[at]|multipl|weight|\bscale|duration|exposure|ratio|^r$"


class FileOptions(TypedDict, total=False):
    sheet: str | None
    decimal: Decimal | None


def span(values: np.ndarray | Sequence[float]) -> str:
    """The least and the largest of the values, as text."""
    known = np.asarray(values, float)[~np.isnan(values)]
    return f"{known.min():,.8g} to {known.max():,.8g}" if len(known) else "none"


def account(name: str, rows: int, read: Sequence[str], unused: Sequence[Heading], skipped: Skipped) -> str:
    """One line, by which the user can check that the table was understood."""
    parts = [f"{name}: {rows:,} row{'s' * (rows != 1)}", *read]
    parts += [f"not used: {listed(unused)}"] * bool(unused) + [f"skipped: {skipped}"] * bool(str(skipped))
    return "; ".join(parts)


class Table:
    """Give columns their roles with `find` and `require`. Then `read`, take the values, and `close`."""

    def __init__(self, path: Path, rows: list[Row], notation: Notation, roles: Sequence[Role], names: Names) -> None:
        self.path, self.notation, self._roles = path, notation, roles
        self.layout = Layout(rows, notation.delimiter, roles)
        self.headings = self.layout.headings
        self.rows = [row for row in self.layout.body if not row.comment and self.layout.is_data(row)]
        self.skipped = Skipped()
        self.taken: set[Heading] = set()
        self._named: dict[str, Heading] = {}
        for role in roles:
            self.name(role, names.get(role.key))
        self._found: dict[Role, Heading] = {}
        self._read: dict[Heading, str] = {}
        self._unfit: Unfit = {}

    @classmethod
    def of(
        cls,
        path: Path,
        roles: Sequence[Role],
        names: Names,
        sheet: str | None = None,
        decimal: Decimal | None = None,
        may_be_single: bool = False,
    ) -> "Table":
        return cls(path, *read_rows(path, sheet, decimal, may_be_single=may_be_single), roles, names)

    def cells(self, heading: Heading) -> list[str]:
        return [row.cell(heading.place) for row in self.rows]

    def rough(self, heading: Heading) -> np.ndarray:
        """The numbers of a column before the decimal mark is settled: good enough to tell what it holds."""
        return np.array([self.notation.rough(cell) for cell in self.cells(heading) if is_number(cell)]).clip(
            -1e99, 1e99
        )

    def counts_rows(self, heading: Heading) -> bool:
        """Whether a column numbers the rows, from 0 or 1."""
        values = np.sort(self.rough(heading))
        return len(values) > 1 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))

    def is_label(self, heading: Heading) -> bool:
        """Whether a column of numbers only names the rows."""
        if LABEL.is_meant(heading) and not re.search(r"(?<!Unnamed: )\d", heading.name):  # "Weld 2" heads values
            has_unit = heading.units and heading.label.endswith((")", "]"))
            return not (has_unit or (self.rough(heading) % 1).any()) or self.counts_rows(heading)
        is_index = not heading.name and bool(self.layout.above) and heading.place == 0
        return (is_index or ORDINAL.is_meant(heading)) and self.counts_rows(heading)

    def set_aside(self, unfit: Unfit) -> None:
        """Keep the columns with these headings from filling any role, unless the user names them."""
        self._unfit = unfit

    def _why_unfit(self, heading: Heading) -> str | None:
        return next((why for words, why in self._unfit.items() if re.search(f"(?i){words}", heading.label)), None)

    @property
    def spare(self) -> list[Heading]:
        """The columns of numbers that have no role yet, and might have one."""
        left = [heading for heading in self.headings if heading.kind == "number" and heading not in self.taken]
        return [heading for heading in left if not self.is_label(heading) and self._why_unfit(heading) is None]

    def name(self, role: Role, column: str | None) -> None:
        """Give the role the column that the user has named, if any."""
        if column is None or role.key in self._named:
            return
        if (heading := choose(self.headings, column, role.what)) in self.taken:
            raise ModelError(f"{heading} is named twice, and cannot also hold the {role.what}.")
        self._named[role.key] = heading
        self.taken.add(heading)

    def named(self, role: Role) -> Heading | None:
        return self._named.get(role.key)

    def find(self, role: Role, among: Sequence[Heading] | None = None) -> Heading | None:
        """The column that the user has named, or else the one whose heading is known, whole, to mean the role."""
        if heading := self._named.get(role.key) or self._found.get(role):
            return heading
        known = [heading for heading in (self.spare if among is None else among) if role.is_meant(heading)]
        units = {heading.unit_in(STRESSES) or heading.unit_in(LENGTHS) for heading in known} - {None}
        names = {"".join(heading.words[:2]) for heading in known}
        if len(known) > 1 and (len(units) < len(known) or len(names) > 1):  # unless it is given twice, in two units
            raise self.several(role, known)
        self.taken.update(known)
        return self._found.setdefault(role, known[0]) if known else None

    def several(self, role: Role, headings: Sequence[Heading]) -> ModelError:
        """The error for a role that several columns could fill."""
        problem = f"has several columns of {role.what}: {listed(headings)}."
        return ModelError(f"{problem} Choose with {role.key.strip('=')}, as in {role.line(headings[-1])}.")

    def refuse_text(self, role: Role) -> None:
        """Refuse a column that is headed for the role but holds no numbers, such as classes turned into dates."""
        for heading in (h for h in self.headings if h.kind != "number" and h not in self.taken and role.is_meant(h)):
            for row in (row for row in self.rows if re.search(r"\d", row.cell(heading.place))):
                raise row.error(f"expected a number in {heading}, but found {found(row.cell(heading.place))}.")
            if not any(self.cells(heading)):
                raise ModelError(f"{heading} holds no numbers. Fill it in, or remove it.")

    def require(self, *roles: Role, first_leads: bool = False) -> list[Heading]:
        """A column for each role: by `find`, by a word in its heading, or by its place if just enough are left.

        With `first_leads`, the table's first column may fill the first role although others are left too.
        """
        chosen = {role: self.find(role) for role in roles}
        last = roles[-1]
        if chosen[last] and not self.named(last) and (rivals := [*filter(last.is_mentioned, self.spare)]):
            raise self.several(last, sorted([*rivals, *filter(None, [chosen[last]])]))
        for role in (role for role in reversed(roles) if chosen[role] is None):
            mentions = [heading for heading in self.spare if role.is_mentioned(heading)]
            if len(mentions) == 1:
                chosen[role] = self.guess(role, mentions[0])
        missing = [role for role in roles if chosen[role] is None]
        for role in missing:
            self.refuse_text(role)
        spare = self.spare
        if len(spare) < len(missing):
            spare = self._with_labels(missing)
        if len(spare) > len(missing) > 0:
            leads = spare[0] == next(h for h in self.headings if h.kind == "number") and not self.counts_rows(spare[0])
            if not (first_leads and leads and missing == [roles[0]]):
                raise self.several(missing[-1], spare[len(missing) - 1 :])
        for role, heading in zip(missing, spare, strict=False):
            chosen[role] = self.guess(role, heading, is_sure=len(spare) == len(missing))
        return [heading for heading in chosen.values() if heading]

    def _with_labels(self, missing: Sequence[Role]) -> list[Heading]:
        """The columns that are left, with those that look like labels, for when there are too few without them."""
        left = [heading for heading in self.headings if heading.kind == "number" and heading not in self.taken]
        for heading in left:
            if why := self._why_unfit(heading):
                raise ModelError(f"{heading} {why.format(name=heading.handle)}")
        left = [heading for heading in left if not LABEL.is_meant(heading) or not self.counts_rows(heading)]
        if len(left) < len(missing):
            wanted = " and ".join(role.what for role in missing)
            raise ModelError(
                f"has too few columns of numbers: none is left for the {wanted}. It has: {listed(self.headings)}."
            )
        return left

    def guess(self, role: Role, heading: Heading, is_sure: bool = True) -> Heading:
        """Give the role a column whose heading does not name it, with a warning if that is in doubt."""
        self.taken.add(heading)
        row_above = self.layout.row_above
        words = " ".join(row_above.cells).split() if row_above else []
        if self.layout.above or not is_sure:
            fix = f"If it is, add {role.line(heading)}."
            warn(f"{heading} is taken as the {role.what}, though its heading does not say so. {fix}")
        elif row_above and not self.layout.is_data(row_above) and (not row_above.comment or self.layout.known(words)):
            problem = f"row {row_above.number}: {quoted(' '.join(words))} does not line up with the columns"
            warn(f"{problem}, so {heading} is taken as the {role.what}.")
        return heading

    def read(self, headings: Sequence[Heading], counts: Sequence[Heading] = (), missing: Sequence[float] = ()) -> None:
        """Settle which rows are data in these columns. A row with a `missing` code in one of them is left out."""
        places = [heading.place for heading in headings]
        for row in self.layout.doubtful_headings:
            self.skipped.add(row, IN_HEADINGS)
        self.rows = data_rows(self.layout.body, places, self.notation, self.skipped)
        if not self.rows:
            raise ModelError(NO_TABLE)
        for row in self.rows:
            self.layout.check_width(row)
        self.notation.learn(self.rows, places, [heading.place for heading in counts])
        if codes := as_codes(missing):
            self.keep([not any(self.is_code(row, row.cell(i), codes) for i in places) for row in self.rows])

    def is_code(self, row: Row, cell: str, codes: Sequence[float]) -> bool:
        return bool(codes) and is_number(cell) and self.notation.number(row, cell) in codes

    def keep(self, are_kept: Sequence[bool]) -> None:
        for row in (row for row, is_kept in zip(self.rows, are_kept, strict=True) if not is_kept):
            self.skipped.add(row)
        self.rows = [row for row, is_kept in zip(self.rows, are_kept, strict=True) if is_kept]
        if not self.rows:
            raise ModelError("has no row with a value in each of the columns that are read.")

    def note(self, heading: Heading, what: str, values: Any = None, more: str = "") -> np.ndarray:
        """Record for the account what a column was read as, and return its `values`."""
        self._read[heading] = f"{heading} as {what}" + ("" if values is None else f", {span(values)}{more}")
        return values

    def numbers(self, heading: Heading, what: str) -> np.ndarray:
        return self.note(heading, what, self.notation.column(self.rows, heading.place))

    def counts(self, heading: Heading, what: str, may_be_shares: bool = False) -> np.ndarray:
        """A column of counts, times any multiplier in its heading. An empty cell counts as none."""

        def count(row: Row) -> float:
            value = 0.0 if (cell := row.cell(heading.place)) in NO_COUNT else self.notation.number(row, cell)
            if value < 0 or (cell.endswith("%") and not may_be_shares):
                raise row.error(f"a count must be a number of {what}, but is {quoted(cell)}.")
            return value

        factor = 1.0 if may_be_shares else heading.multiplier(counts_cycles=True)
        values = np.array([count(row) * factor for row in self.rows])
        times = f" (its figures × {factor:,.0f})" * (factor != 1)
        return self.note(heading, f"counts of {what}{times}", values, f", total {sum(values.tolist()):,.8g}")

    def doubt_codes(self, heading: Heading, values: np.ndarray) -> None:
        """Warn of values such as -999, which may stand for a missing one."""
        (extremes := Extremes()).add(values[~np.isnan(values)])
        for doubt in extremes.doubts(heading):
            warn(doubt)

    def close(self, *more: str, may_ignore: bool = False, used: Sequence[Heading] = ()) -> str:
        """Warn of what is left over, and give the account. Once the user has chosen a column, others may be ignored."""
        is_chosen = may_ignore or bool(self._named)
        left = [heading for heading in self.spare if not ORDINAL.is_meant(heading) or heading.name in "nN"]
        if left := [heading for heading in left if not is_chosen or re.search(_FACTOR, heading.label)]:
            warn(
                f"Not used: {listed(left)}. If that changes what the other columns mean, apply it to them in the file."
            )
        for doubt in (*self.notation.doubts, *self.skipped.doubts):
            warn(doubt)
        unused = [heading for heading in self.headings if heading.kind and heading not in {*self._read, *used}]
        read = [self._read[heading] for heading in sorted(self._read)]
        return account(self.path.name, len(self.rows), [*read, *more], unused, self.skipped)
