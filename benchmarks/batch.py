"""10,000 riser welds, each with its Pf and its acceptable flaw. The batch is a process of its own. It needs Linux."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import jaxrel as rel
from benchmarks.cold import RISER
from benchmarks.models import riser
from benchmarks.timing import Row, duration, require

_WELDS, _CALLS = 10_000, 200


def _clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])


def _measure(folder: Path) -> dict[str, list[float]]:
    """Seconds for each row, by the clock and in CPU time, once everything is compiled."""
    scales, means = np.random.default_rng(0).uniform([3.5, 0.8], [6.0, 1.4], (_WELDS, 2)).round(4).T
    figures = {}
    for name, count in (("first", _WELDS // 20), ("few", _WELDS // 10), ("many", _WELDS)):
        lines = (f"W{at},{scales[at]},{means[at]}\n" for at in range(count))
        (folder / "welds.csv").write_text("weld,cycles.scale,initial_size.mean\n" + "".join(lines))
        start = _clocks()
        result = rel.run_batch(RISER, folder / "welds.csv", out=folder / "out.csv")
        figures[name] = ((_clocks() - start) / count).tolist()
        require(result.converged, "a row failed")
    figures["memory"] = [float(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6]

    def call(at: int) -> list[float]:
        weld = riser(scales[at], means[at])
        pf = rel.assess(weld, times=25, period=None).pf
        return [float(pf), float(rel.acceptable_flaw(weld, life=25, target_pf=1e-5).size)]

    call(0)
    start, found = _clocks(), np.array([call(at) for at in range(_CALLS)])
    figures["call"] = ((_clocks() - start) / _CALLS).tolist()
    require(np.allclose(found.T, [result.pf[:_CALLS], result.acceptable_size[:_CALLS]], 1e-6, 0), "the rows")
    return figures


def rows() -> Iterator[Row]:
    if sys.platform != "linux":
        return
    done = subprocess.run([sys.executable, "-m", "benchmarks.batch"], stdout=subprocess.PIPE, text=True, check=True)
    found = json.loads(done.stdout)
    yield Row(f"Peak memory, {_WELDS:,} welds", f"{found['memory'][0]:.2f} GB", "2 GB", found["memory"][0] / 2, "1")
    for at, clock in enumerate(("", ", in CPU time")):
        many, few, call = (found[name][at] for name in ("many", "few", "call"))
        yield Row(f"A row{clock}", duration(many), f"{duration(call)}, warm calls", many / call, "" if at else "1")
        yield Row(f"A row{clock}", duration(many), f"{duration(few)}, of {_WELDS // 10:,}", many / few, "1")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        print(json.dumps(_measure(Path(name))))
