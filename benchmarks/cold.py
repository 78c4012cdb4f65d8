"""First answers against the imports that they cannot avoid. Each is a process of its own. It needs Unix."""

import compileall
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks.timing import Row, duration, require

MODELS = Path(__file__).parent.parent / "models"
RISER = MODELS / "riser.toml"


def run_python(cache: Path, *arguments: str) -> tuple[float, float, str]:
    """By the clock, in CPU time, and what it printed."""
    environment = os.environ | {"JAXREL_CACHE": str(cache)}
    before, start = sum(os.times()[2:4]), time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True, text=True, check=True)
    return time.perf_counter() - start, sum(os.times()[2:4]) - before, done.stdout


def _case(path: Path) -> tuple[str, ...]:
    return "-m", "jaxrel", "run", "--json", str(path)


def _call(name: str) -> tuple[str, ...]:
    return "-m", "benchmarks.first_answers", name


def _near(expected: float, tolerance: float) -> Callable[[Any], bool]:
    return lambda found: abs((found["pf"][-1] if isinstance(found, dict) else found) / expected - 1) < tolerance


def rows() -> Iterator[Row]:
    compileall.compile_dir(MODELS.parent / "jaxrel", quiet=1)  # as an install does, and has done for the peer
    with tempfile.TemporaryDirectory() as name:
        folder, girth = Path(name), _near(1.315e-4, 0.03)
        (folder / "other.toml").write_text(RISER.read_text().replace("scale = 5", "scale = 5.1"))
        (folder / "found.toml").write_text((MODELS / "indications.toml").read_text().replace("cov = 0.02\n", ""))
        # A name, a cache, the arguments, a check of the answer, and the aim.
        jobs: list[tuple[str, str, tuple[str, ...], Callable[[Any], bool], str]] = [
            ("`run` of the girth weld, with its charts", "a", _case(MODELS / "riser-girth-weld.toml"), girth, "30"),
            ("The same, with the cache kept", "a", _case(MODELS / "riser-girth-weld.toml"), girth, ""),
            ("Its Pf at 25 years, to 1 %", "", _call("girth_weld_pf"), girth, "6"),
            ("`run` of the riser", "b", _case(RISER), _near(8.777e-4, 0.005), "3"),
            ("With a number changed and the cache kept", "b", _case(folder / "other.toml"), _near(1e-3, 0.1), "1.8"),
            ("`run` of the surface crack", "c", _case(MODELS / "surface-crack.toml"), lambda x: x["converged"], "8"),
            ("`run` of the inspected plate", "d", _case(MODELS / "inspected-plate.toml"), _near(0.1835, 0.02), "4"),
            ("`run` of a flaw found in service", "f", _case(folder / "found.toml"), _near(1.16e-2, 0.04), "8"),
            ("`run` of the jacket", "g", _case(MODELS / "jacket.toml"), _near(0.1157, 0.03), "6"),
            ("HELPR's demo, for a Pf near 1e-5, to 2 %", "", _call("helpr_pf"), _near(1.2e-5, 0.1), "8"),
            ("`run` of the hydrogen line", "e", _case(MODELS / "hydrogen-line.toml"), _near(5.9e-5, 0.1), "8"),
            ("A gradient of `assess` with one inspection", "", _call("gradient"), lambda slope: slope < 0, "6"),
            ("`optimize` of a wall with it", "", _call("wall"), lambda wall: 12 < wall < 35, "8"),
            ("A plan that meets a target", "", _call("plan"), lambda count: count > 0, "10"),
            ("The cheapest plan", "", _call("cheapest_plan"), lambda cost: cost > 0, "10"),
        ]
        for job, cache, arguments, is_right, aim in jobs:
            before = run_python(folder, "-c", "import jax, numpyro")[1]
            wait, ours, printed = run_python(folder / cache, *arguments)
            imports = statistics.mean([before, run_python(folder, "-c", "import jax, numpyro")[1]])
            require(is_right(json.loads(printed)), job)
            yield Row(job, f"{duration(ours)}, in a wait of {duration(wait)}", duration(imports), ours / imports, aim)
