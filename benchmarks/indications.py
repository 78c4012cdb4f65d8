"""1,000 surface flaws, each with its measured depth and length, to 2 % in Pf. Each batch is a process of its own."""

import csv
import resource
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.cold import MODELS, run_python
from benchmarks.timing import Row, duration, require

_FLAWS = 1000


def _seconds(folder: Path, count: int) -> tuple[float, int]:
    """Of CPU time; and how many flaws were rejected."""
    depths, aspects = np.random.default_rng(0).lognormal(np.log([2.2, 0.27]), [0.35, 0.25], (count, 2)).T
    lines = (f"{depth:.2f},{2 * depth / aspect:.1f}\n" for depth, aspect in zip(depths, aspects, strict=True))
    (folder / "list.csv").write_text("inspections.1.measured,inspections.1.measured_length\n" + "".join(lines))
    files = MODELS / "indications.toml", folder / "list.csv", "--out", folder / "out.csv"
    seconds = run_python(folder / f"cache{count}", "-m", "jaxrel", "batch", *map(str, files))[1]
    verdicts = [row["verdict"] for row in csv.DictReader((folder / "out.csv").read_text("utf-8-sig").splitlines())]
    require(all(verdicts), "a row has no verdict")
    return seconds, verdicts.count("reject")


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        few, (many, rejected) = _seconds(Path(name), _FLAWS // 10)[0], _seconds(Path(name), _FLAWS)
        imports = run_python(Path(name), "-c", "import jax, numpyro")[1]
    memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    job = f"CPU time, {_FLAWS:,} flaws of which {rejected} are rejected"
    yield Row(job, duration(many), f"{duration(imports)}, the import", many / imports, "100")
    yield Row("The same", duration(many), f"{duration(few)}, for {_FLAWS // 10}", many / few, "10")
    yield Row("Peak memory", f"{memory:.2f} GB", "2 GB", memory / 2, "1")
