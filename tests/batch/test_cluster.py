"""Every scheduler and worker here is started by the test, on loopback."""

import contextlib
import logging
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from pathlib import Path
from subprocess import PIPE

import distributed
import numpy as np
import pytest

import jaxrel as rel
from jaxrel.batch import cluster

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
ROWS = 24
STUCK = """
import time
from jaxrel.batch import solving
from jaxrel.cli.main import main

def solve(job, solve=solving._plainly):
    if job.index == 20:
        print(flush=True)
        time.sleep(600)
    return solve(job)

solving._plainly = solve
main()
"""


@pytest.fixture
def start():
    processes = []

    def start(*arguments, **options):
        processes.append(subprocess.Popen([sys.executable, "-m", *arguments], **options))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def unbroken(folder):
    (folder / "welds.csv").write_text("service.life\n" + "\n".join(map(str, np.linspace(10, 60, ROWS))))
    rel.run_batch("detail.toml", "welds.csv", out="unbroken.csv")
    return (folder / "unbroken.csv").read_bytes()


def until(condition):
    deadline = time.monotonic() + 200
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError, ValueError):
            if found := condition():
                return found
        time.sleep(0.02)
    raise TimeoutError


@pytest.fixture
def local():
    """Its one worker is in this process, and so has nothing to import or to compile."""
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "memory_limit": "1TB"}
    options |= {"scheduler_kwargs": {"dashboard": False}, "silence_logs": logging.CRITICAL, "local_directory": "."}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as local:
        yield local


def on(local, progress=None):
    rel.run_batch("detail.toml", "welds.csv", out="out.csv", scheduler=local.scheduler_address, progress=progress)


def rows_kept():
    with contextlib.closing(sqlite3.connect("out.csv.resume")) as journal:
        return journal.execute("SELECT count(*) FROM outcomes").fetchone()[0]


def test_a_missing_extra_names_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(rel.ModelError, match=r'pip install "jaxrel\[cluster\]"'):
        rel.run_batch("detail.toml", {"service.life": [20]}, workers=2)


@pytest.mark.parametrize("address", ["", " "])
def test_an_empty_address_is_refused(address):
    with pytest.raises(rel.ModelError, match="scheduler: is empty"):
        rel.run_batch("detail.toml", {"service.life": [20]}, scheduler=address)


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
    with pytest.raises(rel.ModelError, match=f'No Dask scheduler answers at "{address}"'):
        rel.run_batch("detail.toml", {"service.life": [20]}, scheduler=address)


def test_a_worker_is_killed_and_the_file_is_the_same(start, local, unbroken):
    options = [*LOOPBACK, "--nthreads", "1", "--no-nanny", "--local-directory", ".", "--name", "doomed"]
    worker = start("distributed.cli.dask_worker", local.scheduler_address, *options)
    doomed = until(lambda: [each for each in local.scheduler.workers.values() if each.name == "doomed"])[0]
    on(local, lambda done, total: done and doomed.processing and worker.kill())
    assert (worker.wait(10), Path("out.csv").read_bytes()) == (-signal.SIGKILL, unbroken)


def test_workers_that_are_paused_for_memory_stop_the_batch_with_its_rows_kept(local, unbroken, monkeypatch):
    memory = local.workers[0].memory_manager

    def run_short(done, total):
        if done:
            memory.memory_spill_fraction, memory.memory_limit = False, 1
            until(lambda: not local.scheduler.running)

    monkeypatch.setattr(cluster, "_PAUSED_SECONDS", 0.5)
    with pytest.raises(rel.AnalysisError, match="paused 1 of 1 workers for lack of memory"):
        on(local, run_short)
    assert 0 < rows_kept() < ROWS
    memory.memory_limit = 10**12
    until(lambda: local.scheduler.running)
    on(local)
    assert Path("out.csv").read_bytes() == unbroken


def test_the_scheduler_is_lost_and_a_local_cluster_resumes(local, unbroken):
    with pytest.raises(rel.AnalysisError, match="scheduler was lost"):
        on(local, lambda done, total: done and local.close())
    assert 0 < rows_kept() < ROWS
    rel.run_batch("detail.toml", "welds.csv", out="out.csv", workers=1)
    assert Path("out.csv").read_bytes() == unbroken


def test_a_script_with_no_guard_is_told_so_once():
    Path("script.py").write_text("import jaxrel\njaxrel.run_batch('detail.toml', {'service.life': [20]}, workers=1)")
    errors = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=200).stderr
    assert errors.count("Traceback") == 1
    assert (
        'start the batch again. Keep the script in a file, with its work under `if __name__ == "__main__":`' in errors
    )


@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_the_command_resumes_after_a_signal(start, unbroken, stop, status):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it, and so would its child
    Path("stuck.py").write_text(STUCK)
    process = start("stuck", "batch", "detail.toml", "welds.csv", "--out", "out.csv", stdout=PIPE, stderr=PIPE)
    process.stdout.readline()
    os.kill(process.pid, stop)
    assert b"Traceback" not in process.communicate()[1]
    assert (process.returncode, Path("out.csv").exists()) == (status, False)
    assert 0 < rows_kept() < ROWS
    rel.run_batch("detail.toml", "welds.csv", out="out.csv")
    assert Path("out.csv").read_bytes() == unbroken
