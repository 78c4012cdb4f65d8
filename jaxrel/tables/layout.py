"""Where the data of a table start and end, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from jaxrel.core.errors import ModelError, quoted
from jaxrel.tables.cells import HEAD_ROWS, Kind, Row, is_missing, is_total, kind_of

NO_TABLE = "holds no table of numbers."
_MOST_HEADING_ROWS = 4
_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|[-%1]|[kmg]?pa.*|[kp]si.*|k?n|k?nm|n/mm.*|[cmµμu]?m|in|ft|[mµμun]?s|secs?|seconds?|min|h|hrs?"
    r"|hours?|d|days?|hz|rad/s|[µμu][eε]|microstrain|[µμu]m/m|m?v|°?c|ts|rn"
)
_SCALE = re.compile(
    r"(?i)\b(thousands?|millions?|billions?|(k|kilo|mega) ?cycles?)\b|'000|\b000s\b|(?<![\w.])(10\^|10[⁻³⁶⁹]|1e[-+]?\d)"
    r"|(?<![a-z])(?-i:[x×*]) ?(10|1,000|1e)[\d^,]*|(?<![a-z])(log|ln)(10)?(?![a-z])"
)


def folded(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name.casefold()).strip()


def _bare(name: str) -> str:
    """Without a unit in brackets."""
    return re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", name)


class Heading(NamedTuple):
    """`below` holds what stands between the name and the data, such as a unit."""

    place: int  # in a row, from 0
    name: str
    below: tuple[str, ...]
    kind: Kind

    @property
    def words(self) -> list[str]:
        spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", self.name)
        return re.findall(r"[^\W\d_]+", spaced.lower())

    @property
    def last_word(self) -> str:
        """Before any unit in brackets."""
        return "".join(self._replace(name=_bare(self.name)).words[-1:])

    @property
    def units(self) -> list[str]:
        """Whatever may be its unit: the cells under the name, and what ends the name, and what is in brackets."""
        ending = re.findall(r"[ _,/]([^ _,()\[\]]+)$", self.name)
        inside = [
            part.strip() for text in re.findall(r"[(\[]([^()\[\]]*)[)\]]", self.name) for part in text.split(", ")
        ]
        return [unit for unit in (*(cell.strip("()[] ") for cell in self.below), *ending, *inside) if unit]

    @property
    def label(self) -> str:
        """All that stands over the column."""
        return " ".join([self.name, *self.below]).replace("_", " ").strip()

    def require_plain(self) -> None:
        """Of a column whose numbers are taken as they stand."""
        if scale := _SCALE.search(self.label):
            raise ModelError(f"{self} is scaled, as {quoted(scale[0])} in its heading says. Give the plain values.")

    def __str__(self) -> str:
        return quoted(self.name) if self.name else f"column {self.place + 1}"


def listed(headings: Sequence[Heading]) -> str:
    names = Counter(heading.name for heading in headings)
    shown = [str(h) if names[h.name] == 1 or not h.name else f"{h} (column {h.place + 1})" for h in headings]
    return ", ".join(shown[:30]) + (f" and {len(shown) - 30} more" if len(shown) > 30 else "")


def choose(headings: Sequence[Heading], column: str | None, what: str) -> Heading:
    """The one that `column` names, or else numbers from 1. With no `column`, there must be only one."""
    if not headings:
        raise ModelError(f"has no column of {what}.")
    if column is None:
        if len(headings) > 1:
            raise ModelError(
                f"has several columns of {what}: {listed(headings)}. Choose one with column (in a command, --column)."
            )
        return headings[0]
    if (named := find(headings, column)) is None:
        raise ModelError(f"has no column {quoted(column)} of {what}. The choices are: {listed(headings)}.")
    return named


def find(headings: Sequence[Heading], column: str) -> Heading | None:
    wanted = folded(column)
    for matches in (
        [h for h in headings if h.name == column],
        [h for h in headings if folded(h.name) == wanted],
        [h for h in headings if wanted in map(folded, (_bare(h.name), *h.below))],
        [h for h in headings if re.sub(r"[\W_]", "", wanted) == re.sub(r"[\W_]", "", h.name.casefold()) != ""],
        [h for h in headings if wanted.removeprefix("column ") == str(h.place + 1)],
    ):
        if len(matches) > 1:
            raise ModelError(f"has several columns called {quoted(column)}: {listed(matches)}. Give its number.")
        if matches:
            return matches[0]
    return None


def _kinds(rows: list[Row]) -> dict[int, Kind]:
    """The columns that mostly hold values, judged from the later rows that hold any."""
    kinds = [{i: kind for i, cell in enumerate(row.cells) if (kind := kind_of(cell))} for row in rows]
    data = [found for found, row in zip(kinds, rows, strict=True) if found and not is_total(row.cells[0])]
    later = data[len(data) // 3 :]
    counts = Counter(item for found in later for item in found.items())
    return dict(sorted(item for item, count in counts.items() if 2 * count >= len(later)))


def _may_be_sample(cell: str) -> bool:
    has_unit = re.fullmatch(r"[-+]?\d[\d.,]* [^\d\s]+", cell)
    return kind_of(cell) == "number" or (is_missing(cell) and cell.isalpha()) or bool(has_unit)


class Layout:
    """Of a table that starts with `rows`: the `headings` of its columns of values, and the rows of its `body`."""

    def __init__(self, rows: list[Row], delimiter: str = "") -> None:
        plain = [row for row in rows if not row.is_comment]
        self._kinds = _kinds(plain[:HEAD_ROWS])
        if not self._kinds:
            raise ModelError(NO_TABLE)
        self.lead = min(self._kinds)
        self.body = plain[self._first(plain) :]
        sample = self.body[:HEAD_ROWS]
        above = self._heading_rows([row for row in rows if row.number < sample[0].number])
        # The last row above the data. With one column, nothing but its place says that it is no sample.
        self.brow = next((row for row in reversed(rows) if row.number < sample[0].number), None)
        widths = Counter(len(row.cells) for row in sample)
        self.width = widths.most_common(1)[0][0] if delimiter == " " or not above else len(above[0].cells)
        self.is_spaced = delimiter == " "
        if self.is_spaced:  # only the count of its cells says which column a heading is over
            above = [row for row in above if len(row.cells) == self.width]
        self.width = max(self.width, max(self._kinds) + 1)
        # A channel that has mostly failed is still one that the user may mean.
        data = [row for row in sample if self.is_data(row)]
        faulty: dict[int, Kind] = {
            i: "number"
            for row in data
            for i, cell in enumerate(row.cells[: self.width])
            if i not in self._kinds and _may_be_sample(cell)
        }
        self.headings = [
            Heading(i, above[0].cell(i) if above else "", tuple(row.cell(i) for row in above[1:]), kind)
            for i, kind in sorted((faulty | self._kinds).items())
        ]
        # The columns of text, such as names.
        texts = [i for i in range(self.width) if i not in faulty | self._kinds]
        self.others = [Heading(i, above[0].cell(i) if above else "", (), "") for i in texts]

    def _matches(self, row: Row) -> list[bool]:
        return [kind_of(row.cell(i)) == kind for i, kind in self._kinds.items()]

    def is_data(self, row: Row) -> bool:
        """Whether it is meant as a row of values, however faulty."""
        cells = [row.cell(i) for i in self._kinds]
        if is_total(next(filter(None, row.cells))):
            return False
        return any(self._matches(row)) or (any(cells) and all(is_missing(cell) for cell in cells if cell))

    def _first(self, rows: list[Row]) -> int:
        """A title may hold a number too. So the data are the unbroken run of rows around the first full one."""
        scores = [sum(self._matches(row)) * self.is_data(row) for row in rows[:HEAD_ROWS]]
        first = scores.index(max(scores))
        while first and self.is_data(rows[first - 1]):
            row, lead = rows[first - 1], rows[first - 1].cell(self.lead)
            if not any(self._matches(row)) and not "".join(row.cell(i) for i in self._kinds).strip("-"):
                break  # a rule under the header, or the unit of a ratio
            if lead and not kind_of(lead) and not is_missing(lead):
                # It is a header with numbers for names, unless there is a header already.
                over = rows[first - 2] if first > 1 else None
                if over is None or self.is_data(over) or over.filled < row.filled:
                    break
            first -= 1
        return first

    def _heading_rows(self, above: list[Row]) -> list[Row]:
        """The row of names, and then any rows under it. A comment serves only where there is nothing else."""
        needed = max(len(self._kinds) - (self.lead == 0 and len(self._kinds) > 1), 1)

        def spans(row: Row) -> bool:
            over = [row.cell(i) for i in self._kinds]
            return sum(map(bool, over)) >= needed and bool(over[-1])

        def holds_units(row: Row) -> bool:
            cells = [cell for cell in row.cells if cell]
            if len(cells) > 1 and all(len(cell) == 1 and cell.isalpha() for cell in cells):
                return all(cell in "smh" for cell in cells)  # S and N are names
            known = [bool(_UNIT.fullmatch(cell)) for cell in cells]
            return 2 * sum(known) + known[0] > len(cells)  # that of time is the likeliest to be known

        for rows in ([row for row in above if not row.is_comment], above):
            near = rows[-_MOST_HEADING_ROWS:]
            options = [at for at, row in enumerate(near) if spans(row)]
            names = [at for at in options if not holds_units(near[at])]
            if options:
                # Of several, the fullest; and of those, the one nearest to the data.
                fullest = max(sum(bool(near[at].cell(i)) for i in self._kinds) for at in names or options)
                full = [at for at in names or options if sum(bool(near[at].cell(i)) for i in self._kinds) == fullest]
                return near[full[-1] :]
        return []

    def check_width(self, row: Row) -> None:
        """A cell too many, or among spaces one too few, would shift the columns."""
        if any(map(kind_of, row.cells[self.width :])) or (self.is_spaced and len(row.cells) < self.width):
            raise row.error(f"has {len(row.cells)} cells, but the table has {self.width} columns.")

    def whole_body(self) -> list[Row]:
        """The body without the totals and notes under it."""
        end = max((at for at, row in enumerate(self.body) if self.is_data(row)), default=-1) + 1
        if not end:
            raise ModelError(NO_TABLE)
        for row in self.body[:end]:
            self.check_width(row)
        return self.body[:end]
