"""The time of a structure's assessment, against its number of hot spots."""

import time
from collections.abc import Iterator

import numpy as np

import jaxrel as rel
from benchmarks.cold import MODELS
from benchmarks.timing import Row, duration, require


def _seconds(count: int, inspected: int = 4) -> float:
    """A jacket of so many unlike hot spots, in which nothing was found at the first few."""
    case = rel.load_case(MODELS / "jacket.toml")
    options = {"between": case.structure.between, "tolerates": 2}
    structure = rel.Structure(case.component, {"cycles.scale": np.linspace(9, 5.2, count)}, **options)
    found = [rel.Inspection(10, pod=rel.ExponentialPOD(2), found=False, hot_spots=range(1, inspected + 1))]
    start = time.process_time()
    require(bool(rel.assess(structure, times=25, inspections=found, period=None).converged), "the structure")
    return time.process_time() - start


def rows() -> Iterator[Row]:
    _, few, some, many = map(_seconds, (20, 20, 200, 2000))
    jobs = {
        "200 hot spots, of which 4 were inspected": (some, few),
        "2,000, of which 4 were inspected": (many, some),
        "200, of which 40 were inspected": (_seconds(200, 40), few),
    }
    for job, (ours, theirs) in jobs.items():
        yield Row(job, duration(ours), duration(theirs), ours / theirs, "12")
