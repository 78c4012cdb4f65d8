"""Solving chunks on a Dask cluster. A worker is sent numbers, so it needs none of the files."""

import contextlib
import logging
import pickle
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from jaxrel import __version__
from jaxrel.batch.pools import Pool
from jaxrel.batch.solving import Job, Outcome, solve
from jaxrel.core.errors import AnalysisError, ModelError, quoted

_CONNECT_SECONDS = 5
_IDLE_SECONDS = 60  # with no worker
_RESUME = "The same command will resume."


def _dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise ModelError('A cluster needs Dask. Install it with: pip install "jaxrel[cluster]"') from None
    return distributed


def _work(version: str, jobs: bytes) -> list[Outcome]:
    if version != __version__:
        raise AnalysisError(f"A worker has jaxrel {__version__}, but this is {version}. Install the same on all.")
    return solve(pickle.loads(jobs))


def _connect(address: str) -> Any:
    dask = _dask()
    try:
        return dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError):
        raise ModelError(
            f"No Dask scheduler answers at {quoted(address)}. Check that `dask scheduler` is running, and give the "
            "address that it prints, such as tcp://127.0.0.1:8786."
        ) from None


class Cluster(Pool):
    """That of a `scheduler`, or else a new one of so many `workers` on loopback. Dask reruns a lost worker's chunks."""

    def __init__(self, scheduler: str | None, workers: int | None) -> None:
        self._dask, self._own = _dask(), None
        if scheduler is None:
            self._own = self._dask.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.ERROR,
            )
        self._client = _connect(scheduler or self._own.scheduler_address)  # type: ignore[union-attr]
        self._threads, self._counted, self._last_seen = 0, -float("inf"), time.monotonic()

    @contextlib.contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except self._dask.KilledWorker:
            raise AnalysisError(f"Several workers died on the same rows. Check their memory. {_RESUME}") from None
        except ImportError as error:
            raise AnalysisError(f"The cluster lacks a package: {error}. Install jaxrel wherever Dask runs.") from None
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise AnalysisError(f"The connection to the scheduler was lost. {_RESUME}") from None

    @property
    def threads(self) -> int:
        """Workers may come and go."""
        now = time.monotonic()
        if now > self._counted + 1:
            with self._faults():
                self._threads, self._counted = sum(self._client.nthreads().values()), now
        if self._threads:
            self._last_seen = now
        elif now > self._last_seen + _IDLE_SECONDS:
            raise AnalysisError(f"The scheduler has no workers. Start some with `dask worker`. {_RESUME}")
        return max(self._threads, 1)

    def submit(self, jobs: Sequence[Job]) -> Any:
        with self._faults():  # as bytes, which Dask does not search for tasks
            return self._client.submit(_work, __version__, pickle.dumps(jobs), pure=False)

    def wait(self, pending: list[Any]) -> None:
        _ = self.threads  # which raises if none is left
        time.sleep(0.01)

    def result(self, future: Any) -> list[Outcome]:
        with self._faults():
            return future.result()

    def close(self) -> None:
        for each in filter(None, (self._client, self._own)):
            with contextlib.suppress(OSError):
                each.close(timeout=_CONNECT_SECONDS)
