"""Making a round of calls side by side, and recording each one as soon as it ends."""

import contextlib
import functools
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np

from jaxrel.core.arrays import in_jax
from jaxrel.core.checks import require_arguments
from jaxrel.core.errors import ModelError
from jaxrel.reliability.black_box import BlackBox, as_batch
from jaxrel.reliability.solver import as_margins, as_workers, attempt
from jaxrel.surrogate.call_file import CallFile
from jaxrel.surrogate.calls import Calls, Space

_WORKERS_OF_AN_EXECUTOR = 4  # for one that does not say; `batch=` overrides it


class Member(NamedTuple):
    """One limit state, and how to call it."""

    function: Callable[[Any], Any]
    vectorized: bool
    workers: int | Executor

    @classmethod
    def of(cls, function: Callable[[Any], Any], workers: Any) -> "Member":
        """`workers`, if it is given, overrides that of a black box."""
        member = cls(function, False, 1)
        if isinstance(function, BlackBox):
            options = function.solver.options
            member = cls(function.solver.function, options.vectorized, options.workers)
        require_arguments(member.function, "the limit state", "It gets all the inputs in one argument.", None)
        return member if workers is None else member._replace(workers=as_workers(workers))

    @property
    def width(self) -> int:
        """How many calls it can make at once."""
        if isinstance(self.workers, int):
            return self.workers
        return getattr(self.workers, "_max_workers", _WORKERS_OF_AN_EXECUTOR)


class _Job(NamedTuple):
    """One call of a member's function. A vectorized function gets several points."""

    member: Member
    argument: Any
    calls: Calls  # with no margins yet


class Runner:
    """It holds the calls of this run. One that raises counts as NaN, and the first such error is kept."""

    def __init__(self, members: list[Member], space: Space, file: CallFile | None) -> None:
        self._members, self._space, self._file = members, space, file
        self._lock = threading.Lock()
        self._fatal: ModelError | None = None
        self.calls = space.no_calls()
        self.error: Exception | None = None

    def _jobs(self, u: np.ndarray, numbers: np.ndarray) -> list[_Job]:
        values = np.array([self._space.row(point) for point in u])
        calls, jobs = Calls(u, values, numbers, np.full(len(u), np.nan)), []
        for number in np.unique(numbers):
            member, rows = self._members[number], np.flatnonzero(numbers == number)
            for group in np.array_split(rows, min(len(rows), member.width) if member.vectorized else len(rows)):
                arguments = [self._space.argument(point) for point in u[group]]
                jobs.append(_Job(member, as_batch(arguments) if member.vectorized else arguments[0], calls.rows(group)))
        return jobs

    def _record(self, job: _Job, outcome: Any) -> None:
        with self._lock:
            try:
                if isinstance(outcome, Exception):
                    self.error, calls = self.error or outcome, job.calls
                else:
                    count = len(job.calls.margin) if job.member.vectorized else None
                    calls = job.calls._replace(margin=as_margins(outcome, count))
                self.calls = self.calls.plus(calls)
                if self._file is not None:
                    self._file.append(calls)
            except ModelError as error:  # this may be a worker's thread, so it is raised when the round ends
                self._fatal = self._fatal or error

    def _submit(self, pool: Executor, job: _Job) -> tuple[Future, Future]:
        """The call, and a future that ends when the call is on record."""
        recorded: Future = Future()

        def finish(call: Future) -> None:
            try:
                if not call.cancelled():
                    self._record(job, call.exception() or call.result())
            finally:
                recorded.set_result(None)

        call = pool.submit(attempt, job.member.function, job.argument)
        call.add_done_callback(finish)
        return call, recorded

    def run(self, u: np.ndarray, members: np.ndarray) -> None:
        """Call these members at these points. Ctrl-C cancels the calls that wait, and records those that run."""
        with in_jax(), contextlib.ExitStack() as stack:
            pool_of = functools.cache(lambda threads: stack.enter_context(ThreadPoolExecutor(threads)))
            pending = []
            try:
                for job in self._jobs(u, members):
                    workers = job.member.workers
                    if workers != 1:
                        pending.append(self._submit(pool_of(workers) if isinstance(workers, int) else workers, job))
                    elif self._fatal is None:
                        self._record(job, attempt(job.member.function, job.argument))
                wait([recorded for _, recorded in pending])
            finally:
                for call, _ in pending:
                    call.cancel()
                wait([recorded for _, recorded in pending])
        if self._fatal is not None:
            raise self._fatal
