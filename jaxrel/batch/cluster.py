"""Solving chunks on a Dask cluster. A worker is sent numbers, so it needs none of the files."""

import contextlib
import io
import logging
import multiprocessing
import os
import pickle
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

import equinox as eqx
import jax

from jaxrel import __version__
from jaxrel.batch.pools import Pool
from jaxrel.batch.solving import Job, Outcome, solve
from jaxrel.cases.plugin_code import code_digest
from jaxrel.cases.plugins import reporting_faults_of
from jaxrel.core.errors import AnalysisError, ModelError, quoted

_CONNECT_SECONDS = 5
_IDLE_SECONDS = 60  # with no worker
_PAUSED_SECONDS = 15  # with nothing running. A worker that can free some memory does so at once
_UNGUARDED = 86  # the exit status of a process that has found no guard in the script
_RESUME = "The same command will resume."
_IMPORTABLE = "Define its class in a module that every worker can import, and not in a notebook or a function."


def _dask() -> Any:
    try:
        import distributed
    except ImportError:
        raise ModelError('A cluster needs Dask. Install it with: pip install "jaxrel[cluster]"') from None
    return distributed


def _code_in(jobs: Sequence[Job]) -> list[str]:
    """The digest of the plug-ins' code, for each form of model among the jobs."""
    forms = {jax.tree.structure(job.case.subject): job for job in jobs if job.plugins}
    try:
        with reporting_faults_of(jobs[0].plugins):
            return [code_digest(job.case) for job in forms.values()]
    except ModelError:  # each row will say why
        return []


def _pickled(jobs: Sequence[Job]) -> bytes:
    """As Dask would pickle them, but with every class by its name: by value, an Equinox module loses its fields."""
    import cloudpickle  # type: ignore[import-untyped]  # which comes with Dask

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            is_module = isinstance(value, type) and issubclass(value, eqx.Module)
            return NotImplemented if is_module else super().reducer_override(value)

    try:
        Pickler(file := io.BytesIO()).dump(jobs)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise ModelError(f"a plug-in cannot be sent to the workers: {error}. {_IMPORTABLE}") from None
    return file.getvalue()


def _work(version: str, code: list[str], pickled: bytes) -> list[Outcome]:
    """What a worker runs. It refuses unless its jaxrel and its plug-ins are the same as those of the sender."""
    if version != __version__:
        raise AnalysisError(f"A worker has jaxrel {__version__}, but this is {version}. Install the same on all.")
    try:
        jobs = pickle.loads(pickled)
    except (ImportError, AttributeError) as error:
        raise AnalysisError(f"A worker cannot import a plug-in: {error}. {_IMPORTABLE}") from None
    if _code_in(jobs) != code:
        kinds = ", ".join(quoted(plugin.kind) for plugin in jobs[0].plugins)
        raise AnalysisError(
            f"A worker computes something else for the plug-ins of this case: {kinds}. Install the same code and the "
            "same JAX on all, and restart the workers. A global that is set after the import does not reach them."
        )
    return solve(jobs)


def _connect(address: str) -> Any:
    dask = _dask()
    try:
        return dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, AssertionError):
        raise ModelError(
            f"No Dask scheduler answers at {quoted(address)}. Check that `dask scheduler` is running, and give the "
            "address that it prints, such as tcp://127.0.0.1:8786."
        ) from None


def _check_script() -> None:
    """A new process imports the script of this one. Without a guard, each worker would start the batch again."""
    trial = multiprocessing.get_context("spawn").Process(target=int)
    try:
        trial.start()
    except RuntimeError:  # this is the trial itself, and the script must go no further
        os._exit(_UNGUARDED)
    trial.join()
    if trial.exitcode:
        cause = "and this one would start the batch again" if trial.exitcode == _UNGUARDED else "which failed here"
        raise ModelError(
            f"each worker imports your script, {cause}. Keep the script in a file, with its work under "
            '`if __name__ == "__main__":`. Or leave workers out, which uses every core too.',
            "workers",
        )


class Cluster(Pool):
    """The Dask cluster of a `scheduler`, or else a new one of so many `workers` on loopback.

    Dask itself reruns the chunks of a worker that is lost.
    """

    def __init__(self, scheduler: str | None, workers: int | None) -> None:
        self._dask, self._own = _dask(), None
        if scheduler is None:
            _check_script()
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
        """Turn Dask's errors into messages that say what to do."""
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

    def _count(self, now: float) -> None:
        """Dask pauses a worker that is short of memory. It then starts nothing, and keeps the chunks that it has."""
        with self._faults():
            present, running = self._client.nthreads(), self._client.sync(self._client.scheduler.ncores_running)
            paused = present.keys() - running.keys()
            if present and (not paused or self._client.call_stack()):
                self._last_seen = now
        self._threads, self._counted = sum(running.values()), now
        if paused and now > self._last_seen + _PAUSED_SECONDS:
            advice = "Raise --memory-limit in `dask worker`" if self._own is None else "Use fewer workers"
            raise AnalysisError(
                f"Dask has paused {len(paused)} of {len(present)} workers for lack of memory, and no row is being "
                f"solved. {advice}. {_RESUME}"
            )
        if now > self._last_seen + _IDLE_SECONDS:
            raise AnalysisError(f"The scheduler has no workers. Start some with `dask worker`. {_RESUME}")

    @property
    def threads(self) -> int:
        """How many chunks can run now. Workers may come and go, so it is counted again each second."""
        if (now := time.monotonic()) > self._counted + 1:
            self._count(now)
        return max(self._threads, 1)

    def submit(self, jobs: Sequence[Job]) -> Any:
        pickled, code = _pickled(jobs), _code_in(jobs)  # as bytes, which Dask does not search for tasks
        with self._faults():
            return self._client.submit(_work, __version__, code, pickled, pure=False)

    def wait(self, pending: list[Any]) -> None:
        _ = self.threads  # which raises if none can work
        time.sleep(0.01)

    def result(self, future: Any) -> list[Outcome]:
        self._last_seen = time.monotonic()
        with self._faults():
            return future.result()

    def close(self) -> None:
        for each in filter(None, (self._client, self._own)):
            with contextlib.suppress(OSError):
                each.close(timeout=_CONNECT_SECONDS)
