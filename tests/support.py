"""Models that several tests use, and right answers for them from NumPy and SciPy alone."""

import functools
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.special import ndtr

import jaxrel as rel

ROOT = Path(__file__).parent.parent
RISER = (ROOT / "models" / "riser.toml").read_text()
SHARED = ROOT.parent / "shared"
needs_public_data = pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="the public data sets are not here")


def close(expected, rel):
    """Unlike `pytest.approx` alone, which takes any number under 1e-12 for equal."""
    return pytest.approx(np.asarray(expected).tolist(), rel=rel, abs=0)


def example(name):
    """The names that a script of models/ defines."""
    return runpy.run_path(str(ROOT / "models" / f"{name}.py"))


def riser(scale=5.0, **changes):
    parts = {
        "initial_size": rel.LogNormal(mean=1.2, cov=0.8),
        "critical_size": rel.LogNormal(mean=20, cov=0.1),
        "geometry": rel.FixedShape(y=1.12, aspect=0.2),
        "growth": rel.Paris(c=rel.LogNormal(mean=2.5e-13, cov=0.5), m=3),
        "cycles": rel.WeibullRanges(scale=scale, shape=1, rate=4e6, bias=rel.LogNormal(mean=1, cov=0.15)),
    }
    return rel.Component(**parts | changes)


def plate(initial, critical, c, stress, **law):
    """Paris' law with m = 3 and y = 1.12, under 1e5 equal cycles in each unit of time."""
    cycles = rel.ConstantRanges(range=stress, rate=1e5)
    return rel.Component(initial, critical, rel.ConstantGeometry(1.12), rel.Paris(c=c, m=3, **law), cycles)


def shrinkage(c, stress, time):
    """The fall in 1/√a of a `plate`'s crack."""
    return 0.5 * c * (1.12 * np.maximum(stress, 0) * np.sqrt(np.pi)) ** 3 * 1e5 * time


def fatal_flaw(critical, c, stress, time):
    """The initial size at which a `plate` just fails by `time`."""
    return np.where(critical > 0, (np.maximum(critical, 1e-99) ** -0.5 + shrinkage(c, stress, time)) ** -2, 0)


def lognormal(mean, cov, u):
    spread = np.sqrt(np.log1p(cov**2))
    return mean * np.exp(spread * u - spread**2 / 2)


def lognormal_above(mean, cov, x):
    spread = np.sqrt(np.log1p(cov**2))
    return ndtr(-np.log(np.maximum(x, 1e-300) / mean) / spread - spread / 2)


def expectation(function, dimensions=1):
    """The mean of a function of independent standard normal variables, by the trapezoid rule."""
    u = np.linspace(-10, 10, {1: 200_001, 2: 1201, 3: 141}[dimensions])
    weights = np.exp(-(u**2) / 2) / np.exp(-(u**2) / 2).sum()
    values = np.broadcast_to(function(*np.meshgrid(*[u] * dimensions, sparse=True)), (len(u),) * dimensions)
    for _ in range(dimensions):
        values = values @ weights
    return float(values)


def slope(function, x, step=1e-3):
    return (function(x * (1 + step)) - function(x * (1 - step))) / (2 * step * x)


def cracked_plate():
    """That of models/inspected-plate.toml."""
    law = rel.Paris(log_c=rel.Normal(mean=-33, std=0.47), m=rel.Normal(mean=3.5, std=0.3))
    cycles = rel.ConstantRanges(range=rel.Normal(mean=60, std=10))
    component = rel.Component(rel.Exponential(mean=1), 50, rel.ConstantGeometry(1), law, cycles)
    return rel.Joint(component, correlation={("growth.log_c", "growth.m"): -0.9})


_PLATES, _MOST_VISITS = 4_000_000, 100


@functools.cache
def _draws():
    """The rates and the flaws of `simulate_schedule`, and its chance in detection, in sizing and in repair."""
    random, count = np.random.default_rng(0), _PLATES + _MOST_VISITS
    rates, flaws = (
        lognormal(3e-13, 0.4, random.standard_normal(count)),
        lognormal(1, 0.5, random.standard_normal(count)),
    )
    return rates, flaws**-0.5, random.standard_exponential(count), *random.standard_normal((2, count))


def simulate_schedule(visits, pod_mean, repair_above, repaired=1.0, stress=60, count=_PLATES):
    """Lives, and the shares found and repaired at each visit, of plates with a flaw LN(1, 0.5) and c LN(3e-13, 0.4).

    The detection curve is exponential, and the sizing error is 0.5.
    """
    rates, flaws, *chances = _draws()
    shrink = rates[:count] * shrinkage(1, stress, 1)
    lives = (flaws[:count] - 20**-0.5) / shrink
    finds, repairs = [], []
    for number, time in enumerate(visits):
        # At each visit a plate takes the next draws along, which are as new to it as fresh ones.
        detection, sizing, repair = (draws[number : number + count] for draws in chances)
        stands, sizes = lives > time, 1 / (20**-0.5 + shrink * np.maximum(lives - time, 0)) ** 2
        found = stands & (pod_mean * detection < sizes)
        mended = np.flatnonzero(found & (sizes + 0.5 * sizing > repair_above))
        left = (lognormal(repaired, 0.5, repair[mended]) ** -0.5 - 20**-0.5) / shrink[mended]
        lives[mended] = time + np.maximum(left, 1e-12)
        finds.append(np.count_nonzero(found) / np.count_nonzero(stands))
        repairs.append(len(mended) / np.count_nonzero(stands))
    return lives, np.array(finds), np.array(repairs)
