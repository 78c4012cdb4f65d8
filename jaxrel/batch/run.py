"""`run_batch`: one case, assessed once for each row of a table.

The table is read several times, so that it is never held whole: to check it, to join flaws that interact, to solve its
rows in chunks, and to write it out again with the results. Each finished chunk goes into a journal, from which a batch
that was stopped resumes.
"""

import contextlib
import dataclasses
import itertools
import os
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxrel import __version__
from jaxrel.batch.cluster import Cluster
from jaxrel.batch.flaws import FlawColumns, Joined, Joining, check_flaw, extent_of
from jaxrel.batch.journal import Journal, open_journal
from jaxrel.batch.output import added_columns, check_place
from jaxrel.batch.padding import padded
from jaxrel.batch.pools import Pool, Threads
from jaxrel.batch.results import BatchResult
from jaxrel.batch.solving import CHUNK, FEWEST_FOR_LOOP, Job, failure, has_deterministic_limit, suits_loop
from jaxrel.batch.source import Table, digest_of
from jaxrel.cases.case import Case
from jaxrel.cases.document import read_document
from jaxrel.cases.load import build_case, checked_case, digest
from jaxrel.cases.paths import Paths
from jaxrel.cases.plugin_code import code_digest
from jaxrel.cases.plugins import plugins_in, reporting_faults_of
from jaxrel.cases.variations import Variations
from jaxrel.core.checks import as_count
from jaxrel.core.errors import ModelError, warn
from jaxrel.fracture.interaction import RULES
from jaxrel.tables.cells import Row, is_number, tidy
from jaxrel.tables.files import replacing, write_text
from jaxrel.tables.headings import Heading
from jaxrel.tables.listing import survey, write_listing
from jaxrel.tables.notation import Decimal, mark_of
from jaxrel.tables.reader import account, span

Progress = Callable[[int, int], None]


def _load(given: Case | str | os.PathLike[str]) -> tuple[Case, dict[str, Any]]:
    """The case, and its document without what a batch leaves out."""
    path = given.files[0] if isinstance(given, Case) else Path(given)
    document = read_document(path)
    case = build_case(document, path)
    if isinstance(given, Case) and not eqx.tree_equal(vars(given), vars(case)):
        raise ModelError(f"differs from its file, {path}. A batch varies the file: make the change a column.", "case")
    left_out: dict[str, Any] = {
        "[plan]": case.plan,
        "[chart]": case.chart,
        "analysis.compare": case.analysis.compare or None,
        "analysis.epistemic": case.analysis.epistemic or None,
    }
    left_out["the deterministic limit"] = None if has_deterministic_limit(case) else case.characteristic
    for what in (what for what, given in left_out.items() if given is not None):
        warn(f"A batch leaves out {what}. Use `jaxrel run` for it.")
    document.pop("plan", None)
    for key in ("compare", "epistemic"):
        document.get("analysis", {}).pop(key, None)
    return case, document


@contextlib.contextmanager
def _writing(file: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ModelError(f"{file}: cannot be written: {error.strerror}. The same command will resume.") from None


class _Batch:
    """A case and a table that are known to fit each other."""

    def __init__(
        self, given: Case | str | os.PathLike[str], table: Table, decimal: Decimal | None, **join: str | None
    ) -> None:
        self.case, document = _load(given)
        self.table, self.paths, self.plugins = table, Paths(document), plugins_in(document)
        with table.open(self.paths.score) as listing:
            named = {name.strip().casefold() for name in join.values() if name}
            self.headings, self.columns = listing.headings, self.paths.columns(listing.headings, named)
            self.flaw = FlawColumns.of(self.columns)
            self.joining = None if join["join"] is None else Joining(self.case, self.flaw, self.headings, **join)
            self.numbers = [place for place, key in self.columns.items() if key.kind in (float, int)]
            self.numbers += [] if self.joining is None else [self.joining.position]
            found = survey(listing, self.numbers, decimal, self.case.units.allows)
            self.count, self.notation, self._left_out, self._skipped = found
            if not self.count:
                raise ModelError("the table has no rows under its headings.")
        path = self.case.files[0]
        self.variations = Variations(
            document,
            path.parent,
            self.columns,
            len(self.headings),
            self.notation,
            table.folder,
            lambda document, reader: checked_case(document, path, reader),
        )
        self.joined: list[Joined] = []
        self._changes: dict[int, dict[int, float]] = {}  # to the cells of the rows that are joined

    def _number(self, row: Row, place: int) -> float:
        return self.variations.number(row, row.cell(place), self.headings[place])

    def _case(self, row: Row, index: int = -1) -> tuple[Case, list[str]]:
        """The case for one row, and its warnings. With its `index`, a joined row has the size of the joined flaw."""
        changes = self._changes.get(index, {})
        with reporting_faults_of(self.plugins):
            case, warnings = self.variations.of(row, changes)
        check_flaw(case, self.flaw, self.columns, lambda place: changes.get(place) or self._number(row, place))
        if self.joining is not None:
            # A flaw that may lie anywhere, or in any weld, cannot be judged alone.
            self._number(row, self.joining.position)
            if (within := self.joining.within) is not None and not tidy(row.cell(within)):
                raise ModelError("the cell is empty. Name the weld in every row.", self.headings[within])
        return case, warnings

    def join(self) -> None:
        """Find the groups of flaws that interact, if that was asked for."""
        if self.joining is not None:
            self.joined = self.joining.groups(self.rows(), self._number, lambda row: self._case(row)[0])
            self._changes = {index: self.joining.changes(group) for group in self.joined for index in group.rows}

    def extents(self) -> np.ndarray:
        """The size of every flaw: a row of the depths, and one of the lengths."""
        found = np.full((2, self.count), np.nan)
        for index, row in enumerate(self.rows()):
            with contextlib.suppress(ModelError):
                found[:, index] = extent_of(self._case(row, index)[0])
        return found

    def rows(self) -> Iterator[Row]:
        return self.table.rows(self.paths.score, self._left_out)

    def inputs(self) -> list[Path]:
        """Every file that is read, which an output must not overwrite."""
        places = [place for place, key in self.columns.items() if key.kind is Path]
        named = dict.fromkeys(row.cell(place) for row in (self.rows() if places else ()) for place in places)
        return [*self.case.files, *filter(None, [self.table.path]), *map(self.variations.file, named)]

    def _state_of_plugins(self) -> list[Any]:
        """Their source, the numbers that they set by default, and what they compute.

        A word, a switch or a whole number in a row may take the code down another branch, so each choice is traced.
        """
        places = [place for place, key in self.columns.items() if key.kind in (str, int, bool)]
        codes: dict[tuple[str, ...], str] = {(): code_digest(self.case)}
        for row in self.rows():
            if (choice := tuple(map(row.cell, places))) not in codes:
                with contextlib.suppress(ModelError), reporting_faults_of(self.plugins):
                    codes[choice] = code_digest(self._case(row)[0])
        numbers = [np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(vars(self.case)) if eqx.is_array_like(leaf)]
        return [[(plugin.origin, plugin.source) for plugin in self.plugins], numbers, codes]

    def fingerprint(self, inputs: list[Path]) -> str:
        """A digest of all that the results depend on. A journal with another one is not resumed."""
        cells = [row.cells for row in self.rows()] if self.table.path is None else self.table.sheet
        reading = self.headings, cells, self.notation.mark, self.joined, self.joining and self.joining.position
        return digest_of(
            inputs, __version__, jax.__version__, *reading, *(self._state_of_plugins() if self.plugins else ())
        )

    def _chunks(self, is_done: np.ndarray, size: int, fail: Callable[[Any], None]) -> Iterator[list[Job]]:
        """The jobs that are still to do, `size` at a time. Rows that give no valid case are passed to `fail`."""
        keys = self.columns.values()
        has_own_law = any({"growth", "surface_growth"} & set(key.steps) for key in keys)
        # Another column or sheet of one file may be of another length too, and so may a record's classes.
        has_own_tables = any(key.kind in (Path, str, int) or key.steps[-1] == "gate" for key in keys)
        waiting = ((index, row) for index, row in enumerate(self.rows()) if not is_done[index % self.count])
        while rows := list(itertools.islice(waiting, size)):
            self.table.require_unchanged()
            jobs, failures = [], []
            for index, row in rows:
                try:
                    case, warnings = self._case(row, index)
                    if has_own_tables:
                        case = dataclasses.replace(case, component=padded(case.component))
                    alone = self._case(row)[0] if index in self._changes and self.flaw.is_measured else None
                    jobs.append(Job(index, case, warnings, has_own_law, size > 1, alone, self.plugins))
                except ModelError as error:
                    failures.append(failure(index, self.variations.explain(error)))
            if failures:
                fail(failures)
            if jobs:
                yield jobs

    def solve(self, journal: Journal, pool: Pool, progress: Progress) -> None:
        """Solve each row that the journal lacks, and add it there."""
        is_done = np.zeros(self.count, bool)
        for outcome in journal:
            is_done[outcome.index] = True
        done = int(is_done.sum())

        def record(outcomes: Any) -> None:
            nonlocal done
            journal.add(outcomes)
            done += len(outcomes)
            progress(done, self.count)

        progress(done, self.count)
        size = CHUNK if self.count >= FEWEST_FOR_LOOP and suits_loop(self.case) else 1
        for outcomes in pool.outcomes(self._chunks(is_done, size, record)):
            record(outcomes)

    def _carried(self, row: Row) -> list[str]:
        """The row's own cells, for the output. Its numbers get a decimal point, like those that are added."""
        cells = [row.cell(place) for place in range(len(self.headings))]
        for place in self.numbers if self.notation.mark == "," else ():
            if is_number(cell := tidy(cells[place])) and "," in cell:
                cells[place] = cell.replace(".", "").replace(",", ".")
        return cells

    def write(self, result: BatchResult, out: Path) -> None:
        def lines() -> Iterator[list[str]]:
            added = added_columns(result, self.headings, self.joining is not None)
            yield [*self.headings, *next(added)]
            yield from ([*self._carried(row), *cells] for row, cells in zip(self.rows(), added, strict=False))
            self.table.require_unchanged()

        with _writing(out), replacing(out) as file:
            write_listing(file, lines())

    def write_report(self, result: BatchResult, report: Path) -> None:
        from jaxrel.batch.page import render  # which imports matplotlib

        listing = [] if self.table.path is None else [self.table.path.name, digest(self.table.path)]
        page = render(result, self.extents(), listing)
        with _writing(report):
            write_text(report, page)

    def account(self) -> str:
        """What was read from the table. A cell that is no number fails its own row, and does not count here."""
        ends: dict[int, list[float]] = {place: [] for place in self.numbers if place in self.columns}
        for row, place in ((row, place) for row in self.rows() for place in ends):
            with contextlib.suppress(ModelError):
                values = [*ends[place], self.notation.number(row, tidy(row.cell(place)))]
                ends[place] = [min(values), max(values)]
        read = [key.short_name + (f", {span(ends[at])}" if at in ends else "") for at, key in self.columns.items()]
        placing = () if self.joining is None else (self.joining.position, self.joining.within)
        read += [self.headings[at] for at in placing if at is not None]
        carried = [Heading(at, name) for at, name in enumerate(self.headings) if at not in (*self.columns, *placing)]
        return account(
            self.table.path.name if self.table.path else "the table", self.count, read, carried, self._skipped
        )

    def _label(self, row: Row) -> str:
        """A row is known by its number, and by the first column that sets no number."""
        names = [place for place in range(len(self.headings)) if place not in self.numbers][:1]
        words = [" ".join(row.cell(place).split())[:40] for place in names]
        return " ".join([str(row.number), *(f"({word})" for word in words if word)])

    def labels(self, wanted: Collection[int]) -> dict[int, str]:
        rows = enumerate(itertools.islice(self.rows(), max(wanted) + 1))
        return {index: self._label(row) for index, row in rows if index in wanted}


def run_batch(
    case: Case | str | os.PathLike[str],
    table: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    sheet: str | None = None,
    decimal: Decimal | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    report: str | os.PathLike[str] | None = None,
    join: str | None = None,
    position: str | None = None,
    within: str | None = None,
) -> BatchResult:
    """Assess a case once for each row of a table, such as a list of welds or of the flaws that an inspection found.

    A column that is headed with a path, such as "cycles.scale" or "cycles.table", sets that key of the case, in the
    case's units. Other columns are carried through. A bad row gets its reason in `status`, and the others go on.

    Args:
        case: The name of a case file, or a `Case` as `load_case` gave it.
        table: The name of a CSV or xlsx file, a dict of columns, or a data frame.
        out: A CSV file, to which the table is written with the results. With it, a batch that was stopped resumes,
            unless an input or a plug-in's code has changed. By default nothing is written.
        sheet: The name or number of a workbook's sheet. By default, the only one that holds a table.
        decimal: "point" or "comma", the table's decimal mark. By default it is told from the numbers.
        scheduler: The address of a Dask scheduler to run on. By default the batch uses this machine's cores.
        workers: The number of processes of a local Dask cluster, in place of `scheduler`. By default there is none.
        progress: A function that is given the number of rows done and the number in all. By default there is none.
        report: An HTML file, to which a report on the whole list is written. By default there is none.
        join: The rule by which flaws that interact are assessed as one: "bs7910", "bs7910-proposed", "asme-xi" or
            "api579". By default each flaw stands alone.
        position: For `join`, the heading of the column that says where the middle of each flaw lies along its weld.
        within: For `join`, the heading of the column that names the weld of each flaw. By default there is one weld.

    Returns:
        The probability of failure, the acceptable size and the verdict of each row.

    Raises:
        ModelError: If the case, the table as a whole or an option is wrong, or a file cannot be written.
        AnalysisError: If a cluster fails. The same call then resumes.
    """
    if join is None and (position is not None or within is not None):
        raise ModelError(f"this is missing. Name the rule by which flaws interact: {', '.join(RULES)}.", "join")
    if scheduler is not None and workers is not None:
        raise ModelError("Give a scheduler or a number of workers, and not both.")
    if isinstance(scheduler, str) and not scheduler.strip():
        raise ModelError("is empty. Give an address such as tcp://127.0.0.1:8786, or leave it out.", "scheduler")
    workers = None if workers is None else as_count(workers, "workers")
    mark_of(decimal)
    batch = _Batch(case, Table(table, sheet), decimal, join=join, position=position, within=within)
    out, report = (None if path is None else Path(path) for path in (out, report))
    inputs = batch.inputs() if out or report else []
    for file, suffixes in ((out, (".csv",)), (report, (".html", ".htm"))):
        if file is not None:
            check_place(file, suffixes, inputs)
    batch.join()
    pool = Threads() if scheduler is None and workers is None else Cluster(scheduler, workers)
    with contextlib.closing(pool), open_journal(out, "" if out is None else batch.fingerprint(inputs)) as journal:
        batch.solve(journal, pool, progress or (lambda done, total: None))
        batch.table.require_unchanged()
        result = BatchResult.of(batch.case, journal, batch.count, batch.joined)
        shown = set(itertools.chain(*result.shown(), *(group.rows for group in result.joined)))
        result.labels.update(batch.labels(shown if report is None else range(batch.count)))
        result.accounts.extend([batch.account(), *batch.case.accounts])
        result.notes.extend([] if batch.joining is None else [batch.joining.account(batch.joined, result.labels)])
        if out is not None:
            batch.write(result, out)
        if report is not None:
            batch.write_report(result, report)
    return result
