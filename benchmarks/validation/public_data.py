"""Data of others, which are not in this repository."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import jaxrel as rel
from benchmarks.validation.rows import Row, component, each
from jaxrel.tables.scatter import read_scatter


def north_atlantic(data: Path) -> Iterator[Row]:
    """The riser in the North Atlantic scatter diagram of IACS Recommendation 34, with 0.7 MPa for each metre of Hs.
    The diagram is not in this repository: `DATA=` names the folder that holds `scatter_north_atlantic.csv`."""
    scatter = rel.ScatterDiagram(*read_scatter(data / "scatter_north_atlantic.csv")[:3])
    bias = rel.LogNormal(mean=1, cov=0.15)
    cycles = rel.SeaStates(scatter=scatter, stress_per_height=0.7, exposure=31_557_600, bias=bias)
    limit = rel.acceptable_flaw(dataclasses.replace(component("riser"), cycles=cycles), life=25, target_pf=1e-5)
    ours = np.array([limit.curve.pf[-1], limit.size, limit.rejected])
    names = ["Pf with no screening", "Limit for a target of 1e-5", "Share rejected"]
    yield from each("{}", names, "6.429e-4 1.443 0.270", ours)
