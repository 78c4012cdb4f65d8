"""Beck's panel: its Pf at 20 times, against a simulation of every cycle in numba."""

import math
from collections.abc import Iterator
from pathlib import Path

import numba
import numpy as np

import jaxrel as rel
from benchmarks.timing import Row, require, speed_up, warm

TIMES, ACCURACY, PF = np.linspace(5e4, 1e6, 20), 0.02, 2.70e-2
_HISTORIES, _WIDTH = 1000, 152.4


@numba.njit(fastmath=True)
def _lognormal(mean: float, cov: float) -> float:
    spread = math.sqrt(math.log1p(cov**2))
    return mean * math.exp(spread * np.random.standard_normal() - spread**2 / 2)


@numba.njit(parallel=True, fastmath=True)
def _lives(count: int) -> np.ndarray:
    """Each cycle draws a range and a peak. K and the strength change slowly, so they are worked every 100 cycles."""
    lives = np.full(count, np.inf)
    for history in numba.prange(count):
        size, c = _lognormal(9, 0.2), _lognormal(1e-12, 0.2)
        strength, toughness = _lognormal(240, 0.05), _lognormal(2000, 0.05)
        for block in range(10_000):
            k = math.sqrt(math.pi * size / math.cos(math.pi * size / _WIDTH))
            collapse = strength * (1 - size / _WIDTH)
            x = (math.pi * toughness / k / collapse) ** 2 / 8
            limit = (collapse * 2 / math.pi * math.acos(math.exp(-x)) - 80) / 18
            cubes, peak = 0.0, 0.0
            for _ in range(100):
                energy = 2 * np.random.standard_exponential()
                cubes, peak = cubes + energy * math.sqrt(energy), max(peak, energy)
            size += c * (18 * k) ** 3 * cubes
            if size >= 65 or limit < 0 or peak > limit**2:
                lives[history] = 100 * block
                break
    return lives


def rows() -> Iterator[Row]:
    panel = rel.load_case(Path(__file__).parent.parent / "models" / "panel.toml").component

    def ours() -> np.ndarray:
        return rel.assess(panel, times=TIMES, cov=ACCURACY).pf

    pf = np.asarray(ours())
    require(abs(pf[-1] / PF - 1) < 3 * ACCURACY, "the panel's Pf")
    require(abs(np.mean(_lives(2 * _HISTORIES) <= 1e6) / PF - 1) < 4 / math.sqrt(2 * _HISTORIES * PF), "numba's Pf")
    mine, theirs = warm(ours, lambda: _lives(_HISTORIES // 10), rounds=3)
    # A history is followed only as far as the last time that needs it.
    needed = np.mean((1 - pf) / (pf * ACCURACY**2))
    peer = f"numba, {needed:,.0f} lives scaled from {_HISTORIES // 10}"
    yield speed_up("The panel's Pf at 20 times, to 2 %", mine, theirs * needed / (_HISTORIES // 10), peer, "1,000")
