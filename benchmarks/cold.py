"""The whole command against the imports that it cannot avoid. Each run is a process of its own. It needs Unix."""

import compileall
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import Row, duration, require

RISER = Path(__file__).parent.parent / "models" / "riser.toml"
_ROUNDS = 5


def _run(folder: Path, *arguments: str) -> tuple[float, float, str]:
    """By the clock, in CPU time, and what it printed."""
    environment = os.environ | {"JAXREL_CACHE": str(folder / "cache")}
    before, start = sum(os.times()[2:4]), time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, check=True)
    return time.perf_counter() - start, sum(os.times()[2:4]) - before, done.stdout


def rows() -> Iterator[Row]:
    compileall.compile_dir(RISER.parent.parent / "jaxrel", quiet=1)  # as an install does, and has done for the peer
    with tempfile.TemporaryDirectory() as name:
        folder, command = Path(name), ("-m", "jaxrel", "run", "--json")
        first, imports, same, changed = [_run(folder, *command, str(RISER))], [], [], []
        for turn in range(_ROUNDS):
            (folder / "other.toml").write_text(RISER.read_text().replace("scale = 5", f"scale = 5.{turn + 1}"))
            imports.append(_run(folder, "-c", "import jax, numpyro"))
            same.append(_run(folder, *command, str(RISER)))
            changed.append(_run(folder, *command, str(folder / "other.toml")))
    sizes = [json.loads(run[2])["acceptance"]["size"] for run in first + changed]
    require(abs(sizes[0] - 1.199) < 0.005 and {run[2] for run in same} == {first[0][2]}, "the riser's limit")
    require(sizes == sorted(set(sizes), reverse=True), "the limits under higher stresses")
    jobs = ("The first time", first, "4"), ("Again", same, "1.5"), ("With a number changed", changed, "1.5")
    for job, runs, aim in jobs:
        for at, clock in enumerate(("", ", in CPU time")):
            ours, theirs = (statistics.median(run[at] for run in each) for each in (runs, imports))
            yield Row(job + clock, duration(ours), duration(theirs), ours / theirs, aim)
