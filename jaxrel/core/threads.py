"""Spreading independent calls over the cores. Compiled code runs without Python's lock, so threads are enough."""

import contextlib
import os
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from typing import Any, TypeVar

from jaxrel.core.errors import held_warnings, warn

T = TypeVar("T")
_MOST_THREADS = 16  # Python's part of each call would keep more waiting
_MOST_FORMS = 1000
is_worker: ContextVar[bool] = ContextVar("is_worker", default=False)


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(count or 1, _MOST_THREADS)


class FirstAlone:
    """Lets the first call of each form finish before another starts, so that threads do not each compile it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._forms: set[Hashable] = set()

    @contextlib.contextmanager
    def __call__(self, form: Hashable) -> Iterator[None]:
        if form not in self._forms:
            with self._lock:
                if form not in self._forms:
                    yield
                    self._forms = {form, *(self._forms if len(self._forms) < _MOST_FORMS else ())}
                    return
        yield


def spread(function: Callable[[Any], T], rows: Sequence[Any]) -> list[T]:
    """`function` of each row, which must hold nothing traced. Their warnings and errors come in their order."""
    threads = 1 if is_worker.get() else min(cores(), len(rows))
    if threads <= 1:
        return [function(row) for row in rows]

    def work(row: Any) -> tuple[T, list[str]]:
        is_worker.set(True)
        with held_warnings() as heard:
            return function(row), heard

    executor, results = ThreadPoolExecutor(threads), []
    try:
        for result, heard in executor.map(work, rows):
            results.append(result)
            for message in heard:
                warn(message)
    finally:
        executor.shutdown(wait=False, cancel_futures=True)
    return results
