"""Peak memory with 100 times the samples. Each run is a process of its own. It needs Linux."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax

import jaxrel as rel
from benchmarks.models import BAR, margin, riser
from benchmarks.timing import Row

_JOBS: dict[str, tuple[Callable[[int], Any], int]] = {
    "`monte_carlo`": (lambda n: rel.monte_carlo(margin, BAR, samples=n).pf, 10**6),
    "`importance_sampling`": (lambda n: rel.importance_sampling(margin, BAR, samples=n).pf, 10**5),
    "`grad` of `line_sampling`": (lambda n: jax.grad(lambda x: rel.line_sampling(margin, x, samples=n).pf)(BAR), 10**4),
    "`assess`": (lambda n: rel.assess(riser(), times=25, samples=n).pf, 10**5),
    "`acceptable_flaw`, hybrid": (
        lambda n: rel.acceptable_flaw(riser(), life=25, target_pf=1e-4, method="hybrid", samples=n).size,
        3 * 10**5,
    ),
}


def _peak(name: str, samples: int) -> float:
    command = [sys.executable, "-m", "benchmarks.memory", name, str(samples)]
    return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def rows() -> Iterator[Row]:
    for name, (_, samples) in _JOBS.items() if sys.platform == "linux" else ():
        many, few = _peak(name, 100 * samples), _peak(name, samples)
        yield Row(name, f"{many:.0f} MB, {100 * samples:,} samples", f"{few:.0f} MB, {samples:,}", many / few, "1")


if __name__ == "__main__":
    jax.block_until_ready(_JOBS[sys.argv[1]][0](int(sys.argv[2])))
    # getrusage would count the parent's peak too.
    status = Path("/proc/self/status").read_text()
    print(float(status.split("VmHWM:")[1].split()[0]) / 1e3)
