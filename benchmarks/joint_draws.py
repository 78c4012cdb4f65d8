"""Joint draws and the band on Pf: their cost, and their stated errors against the scatter over seeds.

Run it with `python -m benchmarks.joint_draws`. The right answers come from the closed form of Paris' law for a constant
geometry factor, integrated over the load's bias by the trapezoid rule.
"""

import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy.special import ndtr

import jaxrel as rel
from benchmarks.timing import require

_DRAWS, _SEEDS, _LIFE = 1000, 40, 10.0
_SCORES = np.linspace(-8, 8, 401)
_WEIGHTS = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


def plate(c: Any, m: Any) -> rel.Component:
    cycles = rel.ConstantRanges(range=50, rate=1e5, bias=rel.LogNormal(log_mean=0, log_std=0.1))
    flaw = rel.LogNormal(log_mean=0, log_std=0.5)
    return rel.Component(flaw, 20.0, rel.ConstantGeometry(1.12), rel.Paris(c=c, m=m), cycles)


def exact_pf(c: np.ndarray, m: np.ndarray) -> np.ndarray:
    """Of the plate, for each draw."""
    c, m, power = c[:, None], m[:, None], 1 - m[:, None] / 2
    growth = c * (1.12 * 50 * np.exp(0.1 * _SCORES) * np.sqrt(np.pi)) ** m * 1e5 * _LIFE
    return ndtr(-np.log(20.0**power - power * growth) / power / 0.5) @ _WEIGHTS


def cpu_time(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return jax.block_until_ready(job()), time.process_time() - start


def main() -> None:
    generator = np.random.default_rng(0)
    m = 3 + 0.15 * generator.standard_normal(_DRAWS)
    c = 2e-13 * np.exp(-4.9 * (m - 3) + 0.4 * generator.standard_normal(_DRAWS))
    samples, exact = rel.Samples({"c": c, "m": m}), exact_pf(c, m)
    joint = plate(samples["c"], samples["m"])

    def each(count: int) -> np.ndarray:
        return np.array([rel.assess(plate(c[i], m[i]), times=_LIFE, key=i).pf for i in range(count)])

    rel.assess(joint, times=_LIFE, epistemic=samples), each(1)  # to compile
    (found, together), (pfs, apart) = cpu_time(lambda: rel.assess(joint, times=_LIFE)), cpu_time(lambda: each(_DRAWS))
    with_band = cpu_time(lambda: rel.assess(joint, times=_LIFE, epistemic=samples))[1]
    require(abs(found.pf / pfs.mean() - 1) < 3 * found.cov, "Samples is not the mean of assess over the draws")
    print(f"Exact: {exact.mean():.4e}. Mean of {_DRAWS:,} calls of assess: {pfs.mean():.4e}, in {apart:.1f} s.")
    print(f"Samples: {found.pf:.4e} with a c.o.v. of {found.cov:.2%}, in {together:.3f} s: {together / apart:.1%}.")
    print(f"With its band: {with_band:.3f} s.")
    marginals = plate(rel.Empirical(values=c), rel.Empirical(values=m))
    print(f"One Empirical for each column: {rel.assess(marginals, times=_LIFE, cov=0.02).pf:.3e}.")

    runs = [rel.assess(joint, times=_LIFE, epistemic=samples, key=seed) for seed in range(_SEEDS)]
    truths = np.append(exact.mean(), np.percentile(exact, [5, 50, 95], method="hazen"))
    errors = np.log([np.append(run.pf, run.band.pf) / truths for run in runs])  # type: ignore[union-attr]
    stated = np.array([np.append(run.cov, run.band.cov) for run in runs])  # type: ignore[union-attr]
    for name, error, cov in zip(("Pf", "5 %", "50 %", "95 %"), errors.T, stated.T, strict=True):
        inside = np.sum(np.abs(error) < 1.96 * cov)
        print(f"{name}: stated {cov.mean():.2%}, actual {np.mean(error**2) ** 0.5:.2%}, {inside} of {_SEEDS} inside.")


if __name__ == "__main__":
    main()
