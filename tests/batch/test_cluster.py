"""Every scheduler and worker here is started by the test, on loopback."""

import contextlib
import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import jaxrel as rel

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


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
    (folder / "welds.csv").write_text("service.life\n" + "\n".join(map(str, np.linspace(10, 60, 800))))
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


def start_cluster(start, workers):
    scheduler = start("distributed.cli.dask_scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", "where.json")
    address = until(lambda: json.loads(Path("where.json").read_text())["address"])
    options = [*LOOPBACK, "--nthreads", "1", "--no-nanny", "--local-directory", "."]
    return address, scheduler, [start("distributed.cli.dask_worker", address, *options) for _ in range(workers)]


def test_a_missing_extra_names_the_command_that_installs_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(rel.ModelError, match=r'pip install "jaxrel\[cluster\]"'):
        rel.run_batch("detail.toml", {"service.life": [20]}, workers=2)


@pytest.mark.slow
def test_an_unreachable_scheduler_is_named():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
    with pytest.raises(rel.ModelError, match=f'No Dask scheduler answers at "{address}"'):
        rel.run_batch("detail.toml", {"service.life": [20]}, scheduler=address)


@pytest.mark.slow
def test_a_worker_is_killed_and_the_file_is_the_same(start, unbroken):
    address, _, workers = start_cluster(start, 2)

    def kill_one(done, total):
        if done > 200:
            workers[0].kill()

    rel.run_batch("detail.toml", "welds.csv", out="out.csv", scheduler=address, progress=kill_one)
    assert (workers[0].poll(), Path("out.csv").read_bytes()) == (-signal.SIGKILL, unbroken)


@pytest.mark.slow
def test_the_scheduler_is_lost_and_a_local_cluster_resumes(start, unbroken):
    address, scheduler, _ = start_cluster(start, 1)
    with pytest.raises(rel.AnalysisError, match="scheduler was lost"):
        rel.run_batch(
            "detail.toml", "welds.csv", out="out.csv", scheduler=address, progress=lambda n, _: n and scheduler.kill()
        )
    assert start("jaxrel", "batch", "detail.toml", "welds.csv", "--out", "out.csv", "--workers", "1").wait() == 0
    assert Path("out.csv").read_bytes() == unbroken


@pytest.mark.slow
@pytest.mark.parametrize(("stop", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_the_command_resumes_after_a_signal(start, unbroken, stop, status):
    arguments = "jaxrel", "batch", "detail.toml", "welds.csv", "--out", "out.csv"
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it, and so would its child
    process = start(*arguments, stderr=subprocess.PIPE)
    until(lambda: Path("out.csv.resume").stat().st_size > 16_384)
    os.kill(process.pid, stop)
    assert b"Traceback" not in process.communicate()[1]
    assert (process.returncode, Path("out.csv").exists()) == (status, False)
    with contextlib.closing(sqlite3.connect("out.csv.resume")) as journal:
        assert 0 < journal.execute("SELECT count(*) FROM rows").fetchone()[0] < 800
    assert start(*arguments).wait() == 0
    assert Path("out.csv").read_bytes() == unbroken
