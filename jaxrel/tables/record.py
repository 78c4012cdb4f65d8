"""A measured record: one column of samples, read a block at a time, and its time column if it has one."""

import contextlib
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxrel.core.errors import ModelError
from jaxrel.tables.cells import DATE, Block, Row, Rows, Source, found, is_faulty, is_missing, kind_of
from jaxrel.tables.headings import Heading, choose, find, listed
from jaxrel.tables.layout import Layout
from jaxrel.tables.missing import Extremes, as_codes
from jaxrel.tables.notation import Decimal, Notation
from jaxrel.tables.reader import account, span
from jaxrel.tables.rows import COMMENTED, IN_HEADINGS, SUMMARY, Skipped, starts_as_total, summary_of
from jaxrel.tables.stamps import DAY, read_stamps
from jaxrel.tables.table import open_table
from jaxrel.tables.timeline import COUNTERS, TIME, Timeline, is_counter, is_time, seconds_in

if TYPE_CHECKING:
    import polars as pl

_ALMOST_A_NUMBER = re.compile(r"\d[.,]\d+\W*$|^\W*\d[\W\d]*$|^-$")


class Record:
    """Go through `chunks` once. Then `samples`, `seconds`, `doubts` and `account` are known."""

    def __init__(
        self,
        path: Path,
        source: Source,
        column: str | None,
        time: str | None,
        decimal: Decimal | None,
        missing: Sequence[float],
    ) -> None:
        self._path, self._codes = path, as_codes(missing)
        self._layout = layout = Layout(source.head, source.delimiter, [TIME])
        self._notation = Notation(decimal, source.delimiter)
        self._blocks = itertools.chain([Rows(layout.body)], source.rest)
        self._head = [row for row in layout.body if not row.comment and layout.is_data(row)]
        self._skipped, self._extremes = Skipped(), Extremes()
        for row in layout.doubtful_headings:
            self._skipped.add(row, IN_HEADINGS)
        self.heading, self._clock = self._columns(column, time)
        self.samples = self._lost = 0
        # Dates such as 01/02/2024 can be read in two ways, so each way has a timeline while it remains possible.
        self._timelines = {0: Timeline()} | ({1: Timeline()} if self._is_stamped else {})
        self._unit = 1.0 if self._is_stamped else seconds_in(self._clock[0]) if self._clock else None
        self._footer: Row | None = None
        self._last_row = layout.above[-1].number if layout.above else layout.body[0].number
        self._first_empty = 0

    @property
    def _is_stamped(self) -> bool:
        return bool(self._clock) and self._clock[0].kind == "stamp"

    def _columns(self, column: str | None, time: str | None) -> tuple[Heading, list[Heading]]:
        """The column of samples, and that of the times, or those of the dates and of the times of day."""
        headings, rows = [heading for heading in self._layout.headings if heading.kind], self._head
        first = headings[0] if len(headings) > 1 else None
        times = [heading for heading in headings if is_time(heading, rows, self._notation, heading == first)]
        told = [] if time is None else [choose(headings, time, "times")]
        others = [heading for heading in headings if heading not in times + told]
        counters = [h for h in others if len(others) > 1 and is_counter(h, rows, self._notation, h == first)]
        signals = [heading for heading in others if heading not in counters] or others
        named = None if column is None else find(headings, column)
        if named in told or (named in times and (not told or named.kind == "stamp")):
            raise ModelError(f"{named} holds times, not samples. The choices are: {listed(signals)}.")
        if not signals and not named:
            raise ModelError(f"holds only times, in {listed(times + told)}, and no samples.")
        if column is None and len(signals) > 1:
            problem = f"has several columns of samples: {listed(signals)}."
            raise ModelError(f"{problem} Choose one, as in column = {signals[-1].handle} (in a command, --column).")
        chosen = named or (signals[0] if column is None else choose(signals, column, "samples"))
        for heading in counters if column is None else ():
            if heading != chosen and heading.name and not COUNTERS & {*heading.words}:
                self._skipped.kept.append(
                    f"{heading} rises evenly, so it is taken to number the rows, and {chosen} is counted. To be sure, "
                    f"add column = {chosen.handle} (in a command, --column)."
                )
        times = [heading for heading in times if heading != chosen]
        return chosen, told or self._clock_among(times) or [heading for heading in counters if heading != chosen][:1]

    def _clock_among(self, times: list[Heading]) -> list[Heading]:
        """Which of several columns of times to go by: one with a unit, a full stamp, or a date with a time of day."""

        def all_match(pattern: str, heading: Heading) -> bool:
            return all(re.fullmatch(pattern, row.cell(heading.place)) for row in self._head[:-1] or self._head)

        stamps = [heading for heading in times if heading.kind == "stamp"]
        numbers = [heading for heading in times if heading not in stamps]
        # A workbook, and what is exported from one, gives each date the time 00:00.
        dates = [heading for heading in stamps if all_match(r"[^:]*|.*[ T](0?0:00(:00)?|12:00(:00)? AM)", heading)]
        clocks = [heading for heading in stamps if heading not in dates]
        whole = [heading for heading in clocks if re.match(DATE, self._head[0].cell(heading.place))]
        timed = [heading for heading in numbers if seconds_in(heading)]
        if timed or (
            numbers and not clocks and len({row.cell(h.place) for h in dates for row in self._head}) < len(self._head)
        ):
            return (timed or numbers)[:1]
        return whole[:1] or dates[:1] + clocks[:1]

    def chunks(self) -> Iterator[np.ndarray]:
        """The samples, a block at a time."""
        for block in self._blocks:
            samples = self._read_by_columns(block)
            samples = self._read_by_rows(block) if samples is None else samples
            if self._codes:
                self._lost += int((is_lost := np.isin(samples, self._codes)).sum())
                samples = samples[~is_lost]
            self._extremes.add(samples)
            self.samples += len(samples)
            yield samples
        if not self.samples:
            raise ModelError("holds no samples.")

    def _is_footer(self, row: Row) -> bool:
        """Whether it is a note or a summary, rather than a sample that failed."""
        label = row.label
        if summary_of(label) or (starts_as_total(label) and not kind_of(row.cell(self._layout.lead))):
            return True
        if self._layout.is_data(row) or is_missing(label) or kind_of(label) or is_faulty(label):
            return False
        return len(label.split()) > 1 or (self._layout.width > 1 and not row.cell(self.heading.place))

    def _skip_comment(self, row: Row) -> None:
        self._skipped.add(row, COMMENTED * bool(kind_of(row.cell(self.heading.place))))

    def _read_by_rows(self, block: Block) -> np.ndarray:
        """The samples of a block, row by row. This defines how a record is read, and it alone says what is wrong."""
        rows: list[Row] = []
        for row in map(self._layout.restored, block.rows()):
            if row.comment:
                self._skip_comment(row)
            elif not (kind_of(row.cell(0)) and self._layout.lead == 0) and self._is_footer(row):
                if rows or self.samples or self._layout.is_data(row):
                    self._footer = self._footer or row
                self._skipped.add(row, "" if self._footer else "left out")
            elif self._footer is not None:
                if self._layout.is_data(row) and kind_of(row.cell(self._layout.lead)):
                    raise self._footer.error(f"expected a sample, but found {found(self._footer.label)}.")
                self._skipped.add(row)
            else:
                self._layout.check_width(row)
                rows.append(row)
        if not rows:
            return np.zeros(0)
        timed = [heading.place for heading in self._clock if heading.kind == "number"]
        self._notation.learn(rows, [self.heading.place, *timed])
        samples = self._notation.column(rows, self.heading.place)
        numbers = np.array([row.number for row in rows])
        if self._is_stamped:
            import polars as pl

            columns = [[row.cell(heading.place) for row in rows] for heading in self._clock]
            if (bad := self._add_stamps([*map(pl.Series, columns)], numbers)) is not None:
                cell = " ".join(column[bad] for column in columns).strip()
                raise rows[bad].error(f"expected a date or a time, but found {found(cell)}.")
        elif timed:
            self._timelines[0].add(self._notation.column(rows, timed[0]), numbers)
        self._note_rows(numbers)
        return samples

    def _read_by_columns(self, block: Block) -> np.ndarray | None:
        """The same far more quickly, if every row is plain. Otherwise None, with nothing changed."""
        frame = None if self._footer else block.frame()
        if frame is None or not frame.height or not self._is_plain(frame):
            return None
        if not all(self._layout.restored(row).comment for row in block.comments):
            return None
        samples, numbers = self._numbers(frame[:, self.heading.place]), frame[:, -1].to_numpy()
        if samples is None:
            return None
        if self._is_stamped:
            if self._add_stamps([frame[:, heading.place] for heading in self._clock], numbers) is not None:
                return None
        elif self._clock:
            if (times := self._numbers(frame[:, self._clock[0].place])) is None:
                return None
            self._timelines[0].add(times, numbers)
        for row in block.comments:
            self._skip_comment(row)
        self._note_rows(numbers)
        return samples

    def _is_plain(self, frame: "pl.DataFrame") -> bool:
        """Whether no row has shifted its cells, or starts with a word that may make it a summary."""
        width, layout = frame.width - 1, self._layout
        if width < layout.width or any(frame[:, i].null_count() < frame.height for i in range(layout.width, width)):
            return False
        if layout.is_spaced and frame[:, layout.width - 1].null_count():
            return False
        first = frame[:, 0]
        if first.dtype.is_numeric() or 0 in [heading.place for heading in (self.heading, *self._clock)]:
            return True
        return not first.str.contains(rf"(?i)^\W*(?:{SUMMARY})\b").any()

    def _numbers(self, cells: "pl.Series") -> np.ndarray | None:
        if not cells.dtype.is_numeric():
            mark = self._notation.mark
            if mark != "." and cells.str.contains(".", literal=True).any():
                return None
            cells = cells.str.replace(",", ".", literal=True) if mark == "," else cells
            cast = cells.cast(float, strict=False)
            cells = cells.str.strip_chars().cast(float, strict=False) if cast.null_count() else cast
        values = cells.to_numpy()
        return values if np.isfinite(values).all() else None

    def _add_stamps(self, columns: list["pl.Series"], numbers: np.ndarray) -> int | None:
        """Add dates and times to the timelines. It returns the index of the first row that has none, if any."""
        cells = columns[-1]
        if len(columns) > 1:
            cells = columns[0].str.replace(r"[ T][0-9]+:.*", "") + " " + cells
        seconds, has_date, is_vague = read_stamps(cells)
        failed = {way: np.isnan(seconds[way]) for way in self._timelines}
        if all(bad.any() for bad in failed.values()):
            return max(int(bad.argmax()) for bad in failed.values())
        self._timelines = {way: timeline for way, timeline in self._timelines.items() if not failed[way].any()}
        for way, timeline in self._timelines.items():
            timeline.add(seconds[way], numbers, None if has_date else DAY)
        self._unit = None if is_vague else self._unit
        return None

    def _note_rows(self, numbers: np.ndarray) -> None:
        """Note the first empty row, which may be a lost sample where there are no times to tell."""
        if not self._clock and not self._first_empty:
            skips = np.diff(numbers, prepend=self._last_row) > 1
            self._first_empty = int(numbers[skips][0]) - 1 if skips.any() else 0
        self._last_row = int(numbers[-1])

    def _likeliest(self) -> list[Timeline]:
        """The readings of the dates, day first or month first, that leave the fewest gaps."""
        fewest = min(timeline.gaps for timeline in self._timelines.values())
        return [timeline for timeline in self._timelines.values() if timeline.gaps == fewest]

    @property
    def why_no_duration(self) -> str | None:
        if not self._clock:
            return "it has no time column"
        first, *others = self._likeliest()
        if self._unit is None:
            return f"the unit of time of {self._clock[0]} is not stated"
        if any(not math.isclose(first.duration, other.duration) for other in others):
            return f"the dates of {self._clock[0]} may start with the day or with the month"
        return None if first.duration > 0 and self.samples > 1 else f"the times of {self._clock[0]} do not advance"

    @property
    def seconds(self) -> float | None:
        """From the first sample to the last, less the gaps. None where the table does not tell."""
        if self.why_no_duration or self._unit is None:
            return None
        kept = (self.samples - 1) / (self.samples + self._lost - 1)  # a missing sample takes its time with it
        return self._likeliest()[0].duration * self._unit * kept

    @property
    def doubts(self) -> list[str]:
        doubts, timeline = [], self._likeliest()[0]
        if timeline.gaps:
            row, step = timeline.first_gap
            scale, unit = (1.0, "") if self._unit is None else (self._unit, " s")
            what = "a gap: the time jumps" if step * timeline.usual > 0 else "out of order: the time goes back"
            more = f" There are {timeline.gaps:,} such rows." if timeline.gaps > 1 else ""
            doubts.append(
                f"row {row}: {what} by {abs(step) * scale:.6g}{unit}, where the usual step is "
                f"{abs(timeline.usual) * scale:.6g}{unit}.{more} The samples on each side are counted as neighbours, "
                "and the time between them is left out of the duration."
            )
        if self.seconds and timeline.ticks < min(10, self.samples / 2 - 1):
            doubts.append(f"{self._clock[0]} takes only {timeline.ticks + 1} values, so the duration is rough.")
        row_above = self._layout.row_above
        if not self._clock and row_above and _ALMOST_A_NUMBER.search(cell := row_above.cell(self.heading.place)):
            doubts.append(f"row {row_above.number}: {found(cell)} is taken as a heading, not as a sample.")
        if self._first_empty:
            doubts.append(
                f"row {self._first_empty}: holds no sample. The samples on each side of any such row are counted as "
                "neighbours."
            )
        if self._footer is not None:
            doubts.append(f"row {self._footer.number}: {found(self._footer.label)} is taken as the end of the record.")
        return doubts + self._notation.doubts + self._skipped.doubts + self._extremes.doubts(self.heading)

    @property
    def account(self) -> str:
        read = [f"{self.heading} as samples, {span(self._extremes.values)}"]
        read += [f"{self._lost:,} of them missing"] * bool(self._lost)
        lasts = "" if self.seconds is None else f", total {self.seconds:,.10g} s"
        read += [f"{listed(self._clock)} as times{lasts}"] * bool(self._clock)
        unused = [h for h in self._layout.headings if h.kind and h not in (self.heading, *self._clock)]
        return account(self._path.name, self.samples + self._lost, read, unused, self._skipped)


@contextlib.contextmanager
def open_record(
    path: Path,
    *,
    sheet: str | None = None,
    column: str | None = None,
    time_column: str | None = None,
    decimal: Decimal | None = None,
    missing: Sequence[float] = (),
) -> Iterator[Record]:
    """A column is named by its heading or its number from 1. `missing` has the numbers that stand for no sample."""
    with open_table(path, sheet, decimal, is_long=True) as source:
        yield Record(path, source, column, time_column, decimal, missing)
