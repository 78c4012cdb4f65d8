"""A wave scatter diagram: a grid of heights against periods, either way round, or a row for each sea state."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from jaxrel.core.errors import ModelError, quoted, warn
from jaxrel.tables.cells import NO_COUNT, Row, is_number, kind_of
from jaxrel.tables.headings import LENGTHS, Heading, Role
from jaxrel.tables.layout import NO_TABLE, holds_units
from jaxrel.tables.notation import Decimal, Notation
from jaxrel.tables.reader import Table, account, span
from jaxrel.tables.rows import Skipped, data_rows, starts_as_total, summary_of
from jaxrel.tables.table import read_rows

Period = Literal["tz", "tp", "te", "tm01"]
Rows = Literal["heights", "periods"]
_MOST_CLASSES = 200
_PERIODS: dict[Period, str] = {
    "tz": r"t ?z|tm? ?0? ?2|tm0,2|zero|(up|down)[ -]?cross\w*",
    "tp": r"t ?p|tpeak|(peak|modal)( wave)? period",
    "te": r"t ?e|tm? ?-1,?0?|energy( wave)? period",
    "tm01": r"tm? ?0?,?1",
}
_ANY_PERIOD = "|".join([*_PERIODS.values(), "t|t ?[ms0]|tmean|tavg|periods?"])
_ANY_HEIGHT = r"h ?s|hm ?[0o]|hsig|h1/3|h|swh|wvht|heights?"
_SAY_ROWS = 'To be sure, add rows = "heights", or rows = "periods".'
_NO_GRID = "needs a row of periods, and below it a row for each wave height."
_WAVE = "wave|sig(nificant)?|class|bin|cent(re|er)"
HEIGHT = Role("height_column", "wave heights", "hs|hm|hmo|hsig|h|swh|wvht|heights?", _WAVE)
PERIOD = Role(
    "period_column", "periods", "t[zpem]?|periods?", f"{_WAVE}|[zpe]|zero|up|crossing|peak|energy|mean|spectral"
)
COUNT = Role(
    "column",
    "counts",
    "counts?|n|number|occurr?ences?|freq(uency)?|p|prob(ability)?|per ?cent(age)?|hours|weight",
    "no",
)
LONG_FORM = (HEIGHT, PERIOD, COUNT)


class Scatter(NamedTuple):
    """`counts` has a row for each height. The periods are of the kind `period`, and the heights in `unit`."""

    heights: np.ndarray
    periods: np.ndarray
    counts: np.ndarray
    period: Period
    unit: tuple[str, float] | None
    account: str


def _at(words: str, text: str) -> int | None:
    """Where the pattern `words` first stands in the text as a whole word, if it does."""
    match = re.search(rf"(?i)(?<![^\W_])(?:{words})(?![^\W_])", text.replace("_", " "))
    return match and match.start()


def _is_class(cell: str) -> bool:
    return kind_of(cell) == "number"


def _period(labels: list[str], given: Period | None) -> Period:
    """The kind of period: the `given` one, or that of the nearest of the `labels` that names one."""
    for at, label in enumerate(labels):
        named = [period for period, words in _PERIODS.items() if _at(words, label) is not None]
        if given and named and given not in named:
            warn(f"{quoted(label)} names another period, but they are read as {quoted(given)}, as the case says.")
        elif not given and named and (len(named) > 1 or (at > 1 and named != ["tz"])):
            fix = f"To be sure, add period = {quoted(named[0])}."
            warn(f"By {quoted(label)}, the periods are taken as {named[0].title()}. {fix}")
        if named:
            return given or named[0]
    if not given and any(_at(_ANY_PERIOD, label) is not None for label in labels[:2]):
        warn('The periods are taken as zero-crossing periods. Add period = "tz", or else "tp", "te" or "tm01".')
    return given or "tz"


def _height_unit(labels: list[str]) -> tuple[str, float] | None:
    for label in labels:
        if re.search(r"(?i)h ?max|h ?rms|max\w* (wave )?height", label) and _at(r"h ?s|hm0", label) is None:
            raise ModelError(f"{quoted(label)} names other wave heights. They must be significant ones, Hs.")
        words = re.findall(r"[^\W\d_]+", re.sub(r"(?i)\bin\b(?![)\]])", "", label))
        if unit := Heading(0, "", tuple(words)).unit_in(LENGTHS):
            return unit
    return None


def _too_steep(heights: np.ndarray, periods: np.ndarray, counts: np.ndarray) -> bool:
    """Whether most of the seas would break: Hs is over a seventh of the wavelength, which is 1.56 T² in metres."""
    return bool(counts[heights[:, None] > 1.56 / 7 * periods.clip(0, 1e9) ** 2].sum() > 0.5 * counts.sum())


def _without_units(row: Row) -> tuple[Row, list[str]]:
    """A row with classes such as "4.5 s" or "Tz = 4.5" as bare numbers, and the words that were taken off."""
    parts = [re.fullmatch(r"(?i)((?:hs|t[zpe])[ =_]+)?(.*\d) ?(s|m|ft)?", cell) for cell in row.cells]
    parts = [part if part and (part[1] or part[3]) and _is_class(part[2]) else None for part in parts]
    cells = [part[2] if part else cell for part, cell in zip(parts, row.cells, strict=True)]
    return row._replace(cells=cells), [word for part in parts if part for word in (part[1], part[3]) if word]


def _grid(rows: list[Row]) -> tuple[int, int]:
    """The index of the row that heads the grid, and the width of the margin on its left."""
    numbers = [[i for i, cell in enumerate(row.cells) if _is_class(cell)] for row in rows]
    full = [at for at, row in enumerate(rows) if len(numbers[at]) > 1 and not row.comment]
    if not full:
        raise ModelError(NO_TABLE)
    lowest = [numbers[at] for at in full[len(full) // 2 :]]
    margin, reach = min(places[0] for places in lowest), float(np.median([places[-1] for places in lowest]))

    def may_head(at: int) -> bool:
        """Rows about the site are shorter than the grid, or have words among their numbers."""
        rest = rows[at].cells[numbers[at][0] :] if numbers[at] else ["?"]
        is_plain = all(not cell or _is_class(cell) or summary_of(cell) or starts_as_total(cell) for cell in rest)
        return is_plain and len(numbers[at]) >= reach - margin - 1

    def names(at: int) -> int:
        corner = " ".join(rows[at].cells[: numbers[at][0]])
        return sum(_at(words, corner) is not None for words in (_ANY_HEIGHT, _ANY_PERIOD))

    options = [at for at in range(full[-1]) if may_head(at)]
    plain = [at for at in options if not rows[at].comment and (at in full or reach - margin == 1)]
    # The corner names both axes; or else, near the top, it names one or is empty. Failing that, the first row serves.
    tops = [at for at in plain[:3] if not rows[at].cell(margin) or (names(at) and not _is_class(rows[at].cell(margin)))]
    heads = [at for at in options if names(at) == 2] + [at for at in tops if _is_ordered(rows[at], numbers[at])] + plain
    if not heads:
        raise ModelError(_NO_GRID)
    return heads[0], margin


def _is_ordered(row: Row, places: list[int]) -> bool:
    """Whether its numbers rise or fall in steps that are nearly even, as classes do."""
    steps = np.diff([Notation(None, "").rough(row.cells[i]) for i in places if is_number(row.cells[i])])
    return not len(steps) or bool((steps * steps[0] > 0).all() and abs(steps).max() <= 2 * abs(steps).min())


def _are_sums(totals: np.ndarray, parts: np.ndarray) -> bool:
    """Whether `totals` are the sums of the rows of `parts`, as nearly as rounded figures can be."""
    return bool(np.abs(totals - parts.sum(axis=1)).sum() <= 0.03 * totals.sum())


def _counts(body: list[Row], columns: int, summaries: int, notation: Notation) -> np.ndarray:
    def count(row: Row, index: int) -> float:
        return 0.0 if row.cell(index) in NO_COUNT else notation.number(row, row.cell(index))

    counts = np.array([[count(row, index) for index in range(1, columns + 1)] for row in body])
    if not summaries and all(_is_class(row.cell(columns + 1)) for row in body):
        summaries = _are_sums(np.array([count(row, columns + 1) for row in body]), counts)
    for row, values in zip(body, counts, strict=True):
        # A workbook does not store the empty cells that end a row.
        if (notation.delimiter and len(row.cells) <= columns) or any(row.cells[columns + 1 + summaries :]):
            raise row.error(f"has {len(row.cells) - 1} counts, but there are {columns} periods.")
        if values.min() < 0:
            raise row.error("a count is negative.")
    return counts


def _rows_are_periods(corner: str, over: str, side: str, sound: tuple[bool, bool]) -> bool:
    """Whether periods run down the side of a grid, and heights across it.

    `over` and `side` are the words above the grid and beside it. `sound` says whether the seas would be physically
    possible with the rows as heights, and with the rows as periods.
    """
    height, period = _at(_ANY_HEIGHT, corner), _at(_ANY_PERIOD, corner)
    if height is not None and period is not None:
        says = period < height
    elif height is None and period is None:
        says = _at(_ANY_PERIOD, side) is not None or (
            _at(_ANY_HEIGHT, over) is not None and _at(_ANY_PERIOD, over) is None
        )
    else:  # a single name in the corner may be that of the first column, or of the first row
        other = _ANY_PERIOD if period is None else _ANY_HEIGHT
        if _at(other, side) is not None or _at(other, over) is not None:
            says = (period is None) == (_at(other, side) is not None)
        else:
            says = sound == (False, True)
            if says != (period is not None) and sound != (True, False):
                guess = "periods" if says else "heights"
                warn(f"With only {quoted(corner)} in its corner, the rows are taken as {guess}. {_SAY_ROWS}")
    if says and not sound[1]:
        raise ModelError('its labels say that the rows are periods, but such seas would break. Add rows = "heights".')
    if not says and sound == (False, True):
        warn(f"The rows are taken as wave heights, but such seas would break. {_SAY_ROWS}")
    return says


def _values(
    header: Row, classes: list[str], summaries: int, body: list[Row], notation: Notation, skipped: Skipped
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The classes down the side of a grid, those across its top, and its counts."""
    places = range(len(classes) + 1)
    if not (body := data_rows(body, places, notation, skipped)) or not classes:
        raise ModelError(_NO_GRID)
    if max(len(classes), len(body)) > _MOST_CLASSES:
        raise ModelError(f"has more than the limit of {_MOST_CLASSES} heights or periods.")
    # Programs write a header as text, so it may keep its decimal points above numbers with decimal commas.
    has_points = any(re.search(r"\d\.\d{1,2}(?!\d)", cell) for cell in classes)
    has_commas = any("," in cell for row in body for cell in row.cells)
    notation.learn(body if has_points and has_commas else [header, *body], counts=places[1:])
    across = (Notation("point", "") if has_points else notation).centres([(header, cell) for cell in classes])
    if not (np.all(across > 0) and abs(np.sign(np.diff(across)).sum()) == len(across) - 1):
        raise header.error("the first row must hold the periods, positive and in order.")
    counts = _counts(body, len(classes), summaries, notation)
    if len(body) > 1 and not body[-1].cells[0] and _are_sums(counts[-1], counts[:-1].T):
        skipped.add(body.pop())
    side = notation.centres([(row, row.cells[0]) for row in body])
    for at, (row, value) in enumerate(zip(body, side, strict=True)):
        if value < 0 or value in side[:at]:
            raise row.error(f"the class {value:g} {'is negative' if value < 0 else 'appears twice'}.")
    return side, across, counts[: len(body)]


def _of_grid(path: Path, given: list[Row], notation: Notation, period: Period | None, down: Rows | None) -> Scatter:
    """A table with the classes of one quantity down its side, and those of the other across its top."""
    rows, units = [row for row, _ in map(_without_units, given)], [words for _, words in map(_without_units, given)]
    top, margin = _grid(rows)
    # The label of a total, or a note, may stand in the margin.
    header, *below = (
        row._replace(
            cells=[row.cell(margin) or "".join(row.cells[:margin]) * (row is not rows[top]), *row.cells[margin + 1 :]]
        )
        for row in rows[top:]
    )
    start = next((i for i, cell in enumerate(header.cells) if _is_class(cell)), 1)
    width = max((len(row.cells) for row in below if _is_class(row.cell(0))), default=0)
    # There may be no corner cell, and spaces may have split one.
    start = start if len(header.cells) - start == width - 1 and notation.delimiter else 1
    labels, corner, unused = header.cells[start:], " ".join(header.cells[:start]), list[Heading]()
    while labels and (not labels[-1] or summary_of(labels[-1]) or starts_as_total(labels[-1])):
        unused += [Heading(0, name)] if (name := labels.pop()) else []
    under = [] if not below or any(map(_is_class, below[0].cells)) or not holds_units(below[0]) else below.pop(0).cells
    side, across, counts = _values(header, labels, len(unused), below, notation, skipped := Skipped())
    if _is_class(corner) and corner != "0":
        warn(f"row {header.number} starts with a number, but is taken to hold the periods. Put Hs/Tz in its place.")

    beside = " ".join(cell for row in rows[top:] for cell in row.cells[:margin])
    over = " ".join([*(rows[top - 1].cells[margin + 1 :] if top else ()), *units[top]])
    titles = [" ".join(row.cells) for row in reversed(rows[:top])]
    near = " ".join([corner, beside, *under, *sorted({word for words in units[top:] for word in words})]).strip()
    heights = [re.search(rf"(?i)\b(?:{_ANY_HEIGHT})(?![a-z])\D*$", title) for title in titles]
    unit = _height_unit([near, *(match[0] for match in heights if match)])
    metres, size = unit[1] if unit else 1, len(side)
    sound = not _too_steep(side * metres, across, counts), not _too_steep(across * metres, side, counts.T)
    places = ["the first column", "the first row"]
    if down == "periods" or (down is None and _rows_are_periods(corner, over, beside, sound)):
        side, across, counts, places = across, side, counts.T, places[::-1]
    kind = _period([near, *titles], period)
    read = [f"{places[0]} as wave heights, {span(side)}", f"{places[1]} as periods {kind.title()}, {span(across)}"]
    read.append(f"counts {span(counts)}, total {counts.sum():,.8g}")
    for doubt in (*notation.doubts, *skipped.doubts):
        warn(doubt)
    return Scatter(side, across, counts, kind, unit, account(path.name, size, read, unused, skipped))


def _is_long(table: Table) -> bool:
    """Whether it is headed with words for a height and a period, or else is three full columns of numbers."""
    columns = [heading for heading in table.headings if heading.kind == "number"]
    names = _without_units(Row(0, [heading.name for heading in columns]))[0].cells
    if table.layout.above and not (all(names) and not any(map(_is_class, names))):
        return False
    if all(any(map(role.is_meant, columns)) for role in (HEIGHT, PERIOD)):
        return True
    first = [cell for heading in columns for cell in table.cells(heading)[:1]]
    return len(first) == 3 and all(map(_is_class, first)) and first[0] != "0"


def _of_long_form(table: Table, period: Period | None) -> Scatter:
    """A table with a row for each sea state. Rows of one height and period, as for several directions, are added up."""
    table.set_aside({r"[ck]umul|\bcum\b|exceed": "holds running totals. Give the count of each sea state."})
    height, timed, counted = table.require(*LONG_FORM)
    if not table.layout.above and not table.named(COUNT):
        warn(f"With no headings, it is read as a row for each sea state. If it is, add {COUNT.line(counted)}.")
    kind, unit = _period([timed.label], period), _height_unit([height.label])
    table.read([height, timed, counted], [counted])
    axes = []
    for heading, what in ((height, HEIGHT.what), (timed, f"periods {kind.title()}")):
        cells = {cell: row for row in table.rows for cell in [row.cell(heading.place)]}
        if len(cells) > _MOST_CLASSES:
            raise ModelError(f"has more than the limit of {_MOST_CLASSES} heights or periods.")
        centres = dict(zip(cells, table.notation.centres([(row, cell) for cell, row in cells.items()]), strict=True))
        values = np.array([centres[cell] for cell in table.cells(heading)]) * heading.multiplier()
        axes.append(np.unique(table.note(heading, what, values), return_inverse=True))
    (heights, rows), (periods, columns) = axes
    counts = np.zeros((len(heights), len(periods)))
    np.add.at(counts, (rows, columns), table.counts(counted, "sea states", may_be_shares=True))
    if _too_steep(heights * (unit[1] if unit else 1), periods, counts):
        warn(f"With {height} as the heights and {timed} as the periods, most of the seas would break.")
    return Scatter(heights, periods, counts, kind, unit, table.close())


def read_scatter(
    path: Path,
    *,
    sheet: str | None = None,
    decimal: Decimal | None = None,
    period: Period | None = None,
    rows: Rows | None = None,
    **names: str | None,
) -> Scatter:
    """Read either form. `rows` says what runs down the side of a grid. An empty cell is 0. Totals are left out."""
    cells, notation = read_rows(path, sheet, decimal)
    table = Table(path, cells, notation, LONG_FORM, names)
    if any(names.values()) or (rows is None and _is_long(table)):
        return _of_long_form(table, period)
    return _of_grid(path, cells, notation, period, rows)
