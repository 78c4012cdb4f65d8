"""Noisy growth paths of the fastener hole, against a numba loop on every core.

The loop takes exact Ornstein-Uhlenbeck steps with ziggurat normals, sums the factor by the trapezoid rule, and has the
size in closed form. Its steps are the fewest that give the scatter of the size to 0.5 %.
"""

import math
import os
import runpy
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np

import jaxrel as rel
from benchmarks.effort import effort_for
from benchmarks.timing import Row, require, speed_up, warm

_STUDY = runpy.run_path(str(Path(__file__).parent.parent / "models" / "noisy_growth.py"))
SPREAD, TIME, POWER, PATHS, CORES = _STUDY["SPREAD"], 8000.0, 1 - 0.9297, 2**18, os.cpu_count() or 1
ACCURACY = 0.01  # of the 99th percentile, as a share of the standard deviation


@numba.njit(nogil=True, fastmath=True)
def _grow(random: np.random.Generator, sizes: np.ndarray, alpha: float, steps: int) -> None:
    kept = math.exp(-alpha * TIME / steps)
    fresh = SPREAD * math.sqrt(1 - kept**2)
    for path in range(len(sizes)):
        log_factor = SPREAD * random.standard_normal()
        factor = math.exp(log_factor)
        total = factor / 2
        for _ in range(steps):
            log_factor = kept * log_factor + fresh * random.standard_normal()
            factor = math.exp(log_factor)
            total += factor
        sizes[path] = (0.004**POWER + POWER * 1.1051e-4 * (total - factor / 2) * TIME / steps) ** (1 / POWER)


def _fewest_steps(alpha: float) -> int:
    def scatter(steps: int) -> float:
        weights = np.r_[0.5, np.ones(steps - 1), 0.5] / steps
        lags = np.abs(np.arange(-steps, steps + 1)) * TIME / steps
        return math.sqrt(np.correlate(weights, weights, "full") @ np.expm1(SPREAD**2 * np.exp(-alpha * lags)))

    true = scatter(20_000)
    return next(steps for steps in range(1, 20_000) if abs(scatter(steps) / true - 1) < 0.005)


def _rows(name: str, alpha: float, pool: ThreadPoolExecutor) -> Iterator[Row]:
    component, steps = _STUDY["fastener_hole"](_STUDY["lognormal"](alpha)), _fewest_steps(alpha)
    exact = rel.crack_size(component, times=TIME, method="kolmogorov")

    def ours(samples: int, seed: int = 0) -> float:
        found = rel.crack_size(component, times=TIME, method="simulation", samples=samples, key=seed)
        return float(found.quantile(0.99))

    def theirs(samples: int, seed: int = 0) -> float:
        sizes = np.empty((CORES, samples // CORES))
        streams = [np.random.Generator(np.random.SFC64([seed, core])) for core in range(CORES)]
        list(pool.map(lambda core: _grow(streams[core], sizes[core], alpha, steps), range(CORES)))
        return float(np.quantile(sizes, 0.99))

    truth, peer = float(exact.quantile(0.99)), f"numba with {steps} steps"
    require(all(abs(each(PATHS) - truth) < 0.05 * exact.std for each in (ours, theirs)), "the 99th percentile")
    yield speed_up(f"{PATHS:,} paths, {name}", *warm(lambda: ours(PATHS), lambda: theirs(PATHS), rounds=5), peer, "2")

    # The loop's error is that of sampling alone, which is known in closed form: the bias of its steps is forgiven.
    density = float(exact.cdf(truth + 0.05 * exact.std) - exact.cdf(truth - 0.05 * exact.std)) / 0.1
    needed = int(0.99 * 0.01 / (density * ACCURACY) ** 2)
    samples, _ = effort_for(ours, truth, ACCURACY * float(exact.std) / truth, 1024, 20)
    times = warm(lambda: ours(samples), lambda: theirs(needed), rounds=5)
    job = f"Their 99th percentile to 1 % of a standard deviation: {samples:,} Sobol paths"
    yield speed_up(job, *times, f"{needed:,} paths", "2")


def rows() -> Iterator[Row]:
    with ThreadPoolExecutor(CORES) as pool:
        yield from _rows("memory of half the life", 2.5e-4, pool)
        yield from _rows("memory of 0.5 % of the life", 2.5e-2, pool)
