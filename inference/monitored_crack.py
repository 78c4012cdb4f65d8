"""A crack that is measured again and again: the posterior of its inputs, its size and its remaining life.

The model is that of Kamariotis and others (2023). Its measurements are simulated, unless a CSV of cycles and sizes,
with a header, is named on the command line.
"""

import sys

import numpy as np
from matplotlib import pyplot

import jaxrel as rel

LAW = rel.Paris(log_c=rel.Normal(mean=-33, std=0.47), m=rel.Normal(mean=3.5, std=0.3))
CYCLES = rel.ConstantRanges(range=rel.Normal(mean=60, std=10))
PLATE = rel.Joint(
    rel.Component(rel.Exponential(mean=1), 100, rel.ConstantGeometry(), LAW, CYCLES),
    correlation={("growth.log_c", "growth.m"): -0.9},
)
GAUGE = rel.RegressionSizing(intercept=0.01125, slope=1, std=0.15, scale="log")


def simulated() -> np.ndarray:
    true = rel.Component(2, 100, rel.ConstantGeometry(), rel.Paris(log_c=-33.2, m=3.7), rel.ConstantRanges(range=50))
    times = 1e5 * np.arange(1, 71)
    return np.stack([times, rel.size_at_time(true, times) * np.random.default_rng(0).lognormal(0.01125, 0.15, 70)], 1)


if __name__ == "__main__":
    rows = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, usecols=(0, 1)) if len(sys.argv) > 1 else simulated()
    readings = [rel.Inspection(time, measured=size, sizing=GAUGE) for time, size in rows]
    posterior = rel.update(PLATE, readings, progress=rel.progress_bar())
    print(posterior)
    ahead = rows[-1, 0] + np.percentile(posterior.remaining_life, 50) * np.array([0.7, 0.8, 0.9])
    print(rel.assess(PLATE, times=ahead, period=1e5, inspections=readings, cov=0.02))
    figure, axes = pyplot.subplots(1, 3, figsize=(15, 4), layout="constrained")
    for kind, ax in zip(("sizes", "posterior", "life"), axes, strict=True):
        rel.plot(posterior, kind, ax=ax)
    pyplot.show()
