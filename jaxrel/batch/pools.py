"""Where chunks are solved: the threads of this process, or a cluster."""

import abc
from collections.abc import Iterable, Iterator, Sequence
from concurrent import futures
from typing import Any

from jaxrel.batch.solving import Job, Outcome, solve
from jaxrel.core.threads import cores


class Pool(abc.ABC):
    """Something that solves chunks of rows at the same time."""

    @property
    @abc.abstractmethod
    def threads(self) -> int: ...

    @abc.abstractmethod
    def submit(self, jobs: Sequence[Job]) -> Any:
        """Start to solve a chunk, and return its future."""

    @abc.abstractmethod
    def wait(self, pending: list[Any]) -> None:
        """Wait until one of the futures is done, or for a short while."""

    @abc.abstractmethod
    def close(self) -> None: ...

    def result(self, future: Any) -> list[Outcome]:
        return future.result()

    def outcomes(self, chunks: Iterable[Sequence[Job]]) -> Iterator[list[Outcome]]:
        """The outcomes of each chunk as soon as it is done. Only a few are built ahead, which bounds the memory."""
        pending: list[Any] = []

        def drain(most: int) -> Iterator[list[Outcome]]:
            while True:
                for future in [future for future in pending if future.done()]:
                    pending.remove(future)
                    yield self.result(future)
                if len(pending) <= most:
                    return
                self.wait(pending)

        for chunk in chunks:
            pending.append(self.submit(chunk))
            yield from drain(2 * self.threads)
        yield from drain(0)


class Threads(Pool):
    """Compiled code runs without Python's lock, so threads use every core."""

    def __init__(self) -> None:
        self._executor = futures.ThreadPoolExecutor(self.threads)

    @property
    def threads(self) -> int:
        return cores()

    def submit(self, jobs: Sequence[Job]) -> Any:
        return self._executor.submit(solve, jobs)

    def wait(self, pending: list[Any]) -> None:
        futures.wait(pending, 1, futures.FIRST_COMPLETED)

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)
