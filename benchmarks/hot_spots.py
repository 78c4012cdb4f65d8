"""The time of a structure's assessment, against its number of hot spots."""

import time
from collections.abc import Iterator

import numpy as np

import jaxrel as rel
from benchmarks.cold import MODELS
from benchmarks.timing import Row, duration, require


def _seconds(count: int) -> float:
    """A jacket of so many unlike hot spots, in which nothing was found at one in five."""
    case = rel.load_case(MODELS / "jacket.toml")
    options = {"between": case.structure.between, "tolerates": 2}
    structure = rel.Structure(case.component, {"cycles.scale": np.linspace(9, 5.2, count)}, **options)
    found = [rel.Inspection(10, pod=rel.ExponentialPOD(2), found=False, hot_spots=range(1, count + 1, 5))]
    start = time.process_time()
    require(bool(rel.assess(structure, times=25, inspections=found, period=None).converged), "the structure")
    return time.process_time() - start


def rows() -> Iterator[Row]:
    _, few, some, many = map(_seconds, (20, 20, 200, 2000))
    for job, ours, theirs in (("200 hot spots of a structure", some, few), ("2,000 of them", many, some)):
        yield Row(job, duration(ours), duration(theirs), ours / theirs, "12")
