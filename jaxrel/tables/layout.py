"""Where the data of a table start, and what its columns are called.

The later rows show which columns hold values. The data are the unbroken run of rows that fit those columns, and the
headings are the best of the few rows above that run. Titles and notes lie further up, and are passed over.
"""

import itertools
import re
from collections import Counter
from collections.abc import Sequence

from jaxrel.core.errors import ModelError
from jaxrel.tables.cells import HEAD_ROWS, Kind, Row, is_faulty, is_missing, kind_of
from jaxrel.tables.headings import LABEL, ORDINAL, Heading, Role, is_unit
from jaxrel.tables.rows import summary_of

NO_TABLE = "holds no table of numbers."
_MOST_HEADING_ROWS = 4
_MOST_WORDS = 12  # that are tried in every grouping


def _kinds(rows: list[Row]) -> dict[int, Kind]:
    """The columns that mostly hold values, judged from the later rows that hold any."""
    kinds = [{i: kind for i, cell in enumerate(row.cells) if (kind := kind_of(cell))} for row in rows]
    data = [found for found, row in zip(kinds, rows, strict=True) if found and not summary_of(row.label)]
    data = data or [*filter(None, kinds)]
    later = data[len(data) // 3 :]
    counts = Counter(item for found in later for item in found.items())
    return dict(sorted(item for item, count in counts.items() if 2 * count >= len(later)))


def _may_be_samples(cells: list[str]) -> bool:
    """Whether a column of text may be a channel that failed: it has some number, or only words such as NaN."""
    if any(kind_of(cell) == "number" or re.fullmatch(r"[-+]?\d[\d.,]* [^\d\s]+", cell) for cell in cells):
        return True
    return bool(cells) and all(is_missing(cell) and cell.isalpha() for cell in cells)


def holds_units(row: Row) -> bool:
    """Whether most cells of a row are units."""
    cells = [cell for cell in row.cells if cell]
    if len(cells) > 1 and all(len(cell) == 1 and cell.isalpha() for cell in cells):
        return all(cell in "smh" for cell in cells)  # S and N are names
    known = [is_unit(cell) or re.fullmatch(r"[(\[].*[)\]]", cell) is not None for cell in cells]
    return bool(cells) and 2 * sum(known) + known[0] > len(cells)  # that of time is the likeliest to be known


class Layout:
    """The layout of a table that starts with `rows`: its `headings`, and its `body`, which has every row below them."""

    def __init__(self, rows: list[Row], delimiter: str = "", roles: Sequence[Role] = ()) -> None:
        self._roles, self.is_spaced = [*roles, LABEL, ORDINAL], delimiter == " "
        self._kinds = _kinds([row for row in rows if not row.comment][:HEAD_ROWS])
        # Unless the first column holds values, #1 is a label and no comment.
        self._has_labels = 0 not in self._kinds
        rows = [*map(self.restored, rows)]
        plain = [row for row in rows if not row.comment]
        self._kinds = self._kinds or _kinds(plain[:HEAD_ROWS])
        if not self._kinds:
            raise ModelError(NO_TABLE)
        self.lead = min(self._kinds)  # the first column of values
        sample = plain[self._first(plain) :][:HEAD_ROWS]
        self.width = Counter(len(row.cells) for row in sample).most_common(1)[0][0]
        before = [row for row in rows if row.number < sample[0].number]
        self.row_above = before[-1] if before else None  # the last row above the data
        self.above = above = self._heading_rows([self._aligned(row) for row in before])
        lost = [row for row in before if all(self._matches(row))]  # commented out, where there are no headings
        start = above[-1].number + 1 if above else [*lost, *sample][0].number
        self.body = [row for row in rows if row.number >= start]
        self.width = max(len(above[0].cells) if above else self.width, max(self._kinds) + 1)
        # A channel that has mostly failed is still one that the user may mean.
        data = [row for row in sample if self.is_data(row)]
        others = (
            (i, [cell for row in data if (cell := row.cell(i))]) for i in range(self.width) if i not in self._kinds
        )
        kinds: dict[int, Kind] = {i: "number" for i, cells in others if _may_be_samples(cells)}
        names, *below = above or [Row(0, [])]
        self.headings = [
            Heading(i, names.cell(i), tuple(row.cell(i) for row in below), (kinds | self._kinds).get(i, ""))
            for i in range(self.width)
        ]

    @property
    def doubtful_headings(self) -> list[Row]:
        """Rows under the names that hold neither units nor words that are known, and so may be faulty data."""
        rows = (row for row in self.above[1:] if row.cell(0) and row.label.strip("-=") and not holds_units(row))
        return [row for row in rows if self.known(row.cells) < row.filled]

    def restored(self, row: Row) -> Row:
        """The row with its # put back, where that belongs to a label such as #1 or is the heading of the labels."""
        is_label = self._has_labels and row.comment == "#" and row.cell(0)[:1].isdigit() and len(row.cells) > 1
        is_label |= not self._kinds and row.comment == "#"
        return Row(row.number, ["#" + row.cells[0], *row.cells[1:]]) if is_label else row

    def _matches(self, row: Row) -> list[bool]:
        """For each column of values, whether the row holds that kind of value there."""
        return [kind_of(row.cell(i)) == kind for i, kind in self._kinds.items()]

    def is_data(self, row: Row) -> bool:
        """Whether it is meant as a row of values, however faulty."""
        cells = [cell for i in self._kinds if (cell := row.cell(i))]
        return any(self._matches(row)) or (bool(cells) and all(is_faulty(cell) or kind_of(cell) for cell in cells))

    def known(self, cells: Sequence[str]) -> int:
        """How many are headings that mean something in this kind of table."""
        return sum(any(role.is_meant(Heading(0, cell)) for role in self._roles) for cell in cells[:50])

    def _first(self, rows: list[Row]) -> int:
        """The index of the first row of data. A title may hold a number too, so it goes up from the first full row."""
        scores = [sum(self._matches(row)) for row in rows[:HEAD_ROWS]]
        first = scores.index(max(scores))
        shape = re.sub(r"\d+", "0", rows[first].cell(0))  # of a label such as A1
        while first:
            row, over, lead = rows[first - 1], rows[first - 2] if first > 1 else None, rows[first - 1].cell(self.lead)
            is_labelled = self._has_labels and "0" in shape and re.sub(r"\d+", "0", row.cell(0)) == shape
            if not (is_labelled and over) and (not self.is_data(row) or self._is_heading(row, over, lead)):
                break
            first -= 1
        return first

    def _is_heading(self, row: Row, over: Row | None, lead: str) -> bool:
        """Whether a row that could be data is a heading. `over` is the row above it, and `lead` its first value."""
        if not any(self._matches(row)) and not "".join(row.cell(i) for i in self._kinds).strip("-"):
            return True  # a rule under the headings, or the unit of a ratio
        if not lead or kind_of(lead) or is_missing(lead) or summary_of(lead):
            return False
        # It has numbers for names, unless there are headings already.
        if is_faulty(lead):
            return over is None and lead[0].isdigit() and lead[-1].isalpha() and not re.search("[- .]", lead)
        return (
            not over or self.is_data(over) or over.filled < row.filled or self.known(row.cells) > self.known(over.cells)
        )

    def _aligned(self, row: Row) -> Row:
        """A row of headings that are parted by spaces and hold spaces too, grouped so that each column has one."""
        words = re.findall(r"[^\s(\[]+(?:\s*[(\[][^()\[\]]*[)\]])*|[(\[][^()\[\]]*[)\]]", " ".join(row.cells)[:2000])
        is_loose = self.is_spaced or (row.comment and len(row.cells) == 1)
        if not is_loose or len(row.cells) == self.width:
            return row
        if len(words) == self.width and (self.is_spaced or self.known(words)):
            return row._replace(cells=words)
        cuts = itertools.combinations(range(1, len(words)), self.width - 1) if len(words) <= _MOST_WORDS else ()
        groups = ([" ".join(words[a:b]) for a, b in itertools.pairwise([0, *cut, None])] for cut in cuts)
        fitting = [cells for cells in groups if self.known(cells) == self.width]
        return row._replace(cells=fitting[0] if len(fitting) == 1 else [])

    def _heading_rows(self, above: list[Row]) -> list[Row]:
        """The row of names, and then any under it. A comment has the names only where nothing else does."""
        needed = max(len(self._kinds) - (self.lead == 0 and len(self._kinds) > 1), 1)

        def filled(row: Row) -> int:
            return sum(bool(row.cell(i).strip("-=")) for i in self._kinds)

        def rank(row: Row) -> tuple[bool | int, ...]:
            known = self.known(row.cells) if self.width > 1 and len(self._roles) > 2 else 0
            return not holds_units(row), not row.comment, filled(row), known, row.number

        def continues(row: Row) -> bool:
            return holds_units(row) or (any(row.cells[self.width > 1 :]) and not any(self._matches(row)))

        above = [row for row in above if not (row.comment and all(self._matches(row)))]
        near = [row for row in above if not row.comment and filled(row)][-_MOST_HEADING_ROWS:]
        near += [row for row in above[-_MOST_HEADING_ROWS:] if row.comment]
        options = [row for row in near if filled(row) >= needed and row.cell(max(self._kinds))]
        if not options:
            return []
        names = max(options, key=rank)
        under = (row for row in above if row.number > names.number and (not row.comment or holds_units(row)))
        return [names, *itertools.takewhile(continues, under)]

    def check_width(self, row: Row) -> None:
        """A cell too many, or among spaces one too few, would shift the columns."""
        if any(map(kind_of, row.cells[self.width :])) or (self.is_spaced and len(row.cells) < self.width):
            raise row.error(f"has {len(row.cells)} cells, but the table has {self.width} columns.")
