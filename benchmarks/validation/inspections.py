"""Updating by inspections."""

import runpy
from collections.abc import Iterator

import jaxrel as rel
from benchmarks.validation.rows import MODELS, Row, each


def nothing_found() -> Iterator[Row]:
    """Ultrasonics finds nothing in a crack of size N(15, 3): Zheng and Ellingwood (1998), §6.4.2."""
    size, cycles = rel.Normal(mean=15, std=3), rel.ConstantRanges(20, 1e5)
    plate = rel.Component(size, 100, rel.ConstantGeometry(1.12), rel.Paris(c=1e-13, m=3), cycles)
    for (a1, a2), references in {
        (-1.7, 0.3): "0.07746 12.667 2.878",
        (-1.7, 0.15): "0.37166 14.189 2.933",
        (-7, 0.3): "0.90007 14.751 2.910",
    }.items():
        look = rel.Inspection(0, pod=rel.LogisticPOD(a50=-a1 / a2, spread=1 / a2), found=False)
        found = rel.assess(plate, times=1, inspections=[look], cov=0.002)
        flaw, names = found.posterior["initial_size"], ["its probability", "mean size", "standard deviation"]
        yield from each(
            f"POD = logistic({a1} + {a2} a): {{}}", names, references, [found.evidence, flaw.mean, flaw.std]
        )


def inspected_plate() -> Iterator[Row]:
    """`models/inspected-plate.toml`, at 5e6 cycles."""
    case = rel.load_case(MODELS / "inspected-plate.toml")
    misses = [rel.Inspection(time, pod=rel.ExponentialPOD(mean=10), found=False) for time in (1e6, 2e6, 3e6)]
    none, missed, measured = (
        rel.assess(case.component, times=5e6, period=5e6, inspections=looks) for looks in ((), misses, case.inspections)
    )
    yield Row("Pf with no inspection", "0.1082", none.pf)
    yield Row("Probability of three misses, with survival", "0.698", missed.evidence)
    yield Row("Pf after them", "2.17e-2", missed.pf)
    yield Row("Pf after a miss and a measurement", "0.1835", measured.pf)


def inspected_panel() -> Iterator[Row]:
    """Beck (2003), §11.6, from `inference/periodic_inspections.py`. The thesis gives about 7 %."""
    study = runpy.run_path(str(MODELS.parent / "inference" / "periodic_inspections.py"))
    once, twice = (
        rel.assess(study["PANEL"], times=1e6, period=1e6, inspections=study["LOOKS"][:count], cov=0.02).evidence
        for count in (1, 2)
    )
    labels = ["a third of the life", "two thirds, after that"]
    yield from each("Probability of finding nothing at {}", labels, "0.068 0.062", [once, twice / once])
