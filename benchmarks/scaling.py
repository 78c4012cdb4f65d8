"""How the warm time grows with ten times the samples, the variables, the times and the inspections."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import jaxrel as rel
from benchmarks.models import BAR, margin, riser
from benchmarks.timing import Row, duration, warm


def _cable(wires: int) -> Any:
    return rel.form(lambda x: x.sum() - wires + 0.35 * wires**0.5, rel.LogNormal(mean=np.ones(wires), std=0.1)).beta


def _inspected(count: int) -> Any:
    look = rel.Inspection(20 / count, pod=rel.ExponentialPOD(mean=count), found=False, every=20 / count, count=count)
    return rel.assess(riser(), times=25, period=25, inspections=[look], samples=2048).pf


_JOBS: dict[str, tuple[Callable[[int], Any], int]] = {
    "Samples of `monte_carlo`": (lambda n: rel.monte_carlo(margin, BAR, samples=n).pf, 10**6),
    "Samples of `assess`": (lambda n: rel.assess(riser(), times=25, samples=n).pf, 10**4),
    "Variables of `form`": (_cable, 1000),
    "Times of `assess`": (lambda n: rel.assess(riser(), times=np.linspace(5, 25, n)).pf, 5),
    "Inspections of `assess`": (_inspected, 10),
}


def rows() -> Iterator[Row]:
    for name, (job, count) in _JOBS.items():
        many, few = warm(lambda: job(10 * count), lambda: job(count), rounds=3)  # noqa: B023
        yield Row(name, f"{duration(many)}, {10 * count:,}", f"{duration(few)}, {count:,}", many / few, "10")
