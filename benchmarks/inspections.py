"""An updated Pf near 1e-5, against likelihood-weighted Monte Carlo in NumPy."""

import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import jaxrel as rel
from benchmarks.effort import error_of
from benchmarks.timing import Row, require, speed_up, warm

_LOOKS, _END, _STRESS, _MEAN, _CHUNK, _CHUNKS = (4.0, 9.0), 13.0, 53.3, 1.5, 2**14, 256
_FLAW, _RATE = math.sqrt(math.log1p(0.5**2)), math.sqrt(math.log1p(0.4**2))
_SHRINK = 0.5 * 3e-13 * (1.12 * _STRESS * math.sqrt(math.pi)) ** 3 * 1e5


def _sums(seed: int) -> np.ndarray:
    """Of the weights, of those that fail, and of their squares. The life has a closed form, in chunks for the cache."""
    random, sums = np.random.default_rng(seed), np.zeros(3)
    for _ in range(_CHUNKS):
        u, v = random.standard_normal((2, _CHUNK), np.float32)
        start, shrink = np.exp(-_FLAW / 2 * (u - _FLAW / 2)), _SHRINK * np.exp(_RATE * (v - _RATE / 2))
        first, last = (np.maximum(start - shrink * time, 0.1) for time in _LOOKS)
        weights = np.exp(-(1 / (first * first) + 1 / (last * last)) / _MEAN) * (last > 20**-0.5)
        failed = weights[start - shrink * _END <= 20**-0.5]
        sums += weights.sum(), failed.sum(), failed @ failed
    return sums


def rows() -> Iterator[Row]:
    law, cycles = rel.Paris(c=rel.LogNormal(mean=3e-13, cov=0.4), m=3), rel.ConstantRanges(range=_STRESS, rate=1e5)
    weld = rel.Component(rel.LogNormal(mean=1, cov=0.5), 20, rel.ConstantGeometry(1.12), law, cycles)
    looks = [rel.Inspection(time, pod=rel.ExponentialPOD(mean=_MEAN), found=False) for time in _LOOKS]

    def ours(seed: int = 0, cov: float = 0.005) -> float:
        return float(rel.assess(weld, times=_END, period=_END, inspections=looks, key=seed, cov=cov).pf)

    def theirs() -> np.ndarray:
        with ThreadPoolExecutor(2) as pool:
            return np.sum(list(pool.map(_sums, range(2))), axis=0)

    weights, failed, squares = theirs()
    pf, their_error = ours(cov=3e-4), math.sqrt(squares) / failed
    require(abs(failed / weights / pf - 1) < 4 * their_error, "the updated Pf")
    error, (mine, peer) = error_of(ours, pf, 50), warm(ours, theirs, rounds=5)
    scale = (their_error / error) ** 2
    name = f"NumPy on two cores, {scale * 2 * _CHUNK * _CHUNKS:.2g} samples, scaled"
    yield speed_up(f"An updated Pf of {pf:.2g}, to {100 * error:.2g} %", mine, peer * scale, name, "100")
