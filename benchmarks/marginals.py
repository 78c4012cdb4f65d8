"""The CPU time that a distribution takes to map one value from normal space: `python -m benchmarks.marginals`."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

import jaxrel as rel
from benchmarks.timing import Row, duration, require
from jaxrel.probability.adoption import adopt

_VALUES, _ROUNDS = 100_000, 9
_AIM = "under 200 ns"


def _cpu_time(job: Callable[..., Any], *args: Any, rounds: int = _ROUNDS) -> float:
    """The least of several, summed over all threads."""
    times = []
    for _ in range(rounds):
        start = time.process_time()
        jax.block_until_ready(job(*args))
        times.append(time.process_time() - start)
    return min(times)


def _cases() -> Iterator[tuple[str, Any, Any, str]]:
    for shape in (0.05, 2.0, 1e4):
        yield f"Gamma, shape {shape:g}", rel.Gamma(shape=shape, scale=1), stats.gamma(shape), _AIM
    shapes = np.linspace(0.5, 3, 25)
    yield "Gamma, a vector of 25 shapes", rel.Gamma(shape=shapes, scale=1), stats.gamma(shapes), _AIM
    for a, b in ((0.5, 0.5), (2.0, 5.0), (300.0, 20.0)):
        yield f"Beta({a:g}, {b:g})", rel.Beta(alpha=a, beta=b), stats.beta(a, b), _AIM
    yield "SciPy's Rice, from its table", adopt(stats.rice(2.0)), stats.rice(2.0), ""


def rows() -> Iterator[Row]:
    from_normal = jax.jit(lambda marginal, u: marginal.from_normal(u))
    for name, marginal, twin, aim in _cases():
        u = np.random.default_rng(0).standard_normal(_VALUES).reshape(-1, *marginal.value_shape)
        few = special.ndtr(u[: len(u) // 20])
        require(np.allclose(from_normal(marginal, u)[: len(few)], twin.ppf(few), rtol=1e-7, atol=0), name)
        ours = _cpu_time(from_normal, marginal, jnp.asarray(u)) / u.size
        theirs = _cpu_time(twin.ppf, few, rounds=3) / few.size
        yield Row(name, duration(ours), f"{duration(theirs)}, SciPy's ppf", theirs / ours, aim)


if __name__ == "__main__":
    for row in rows():
        print(f"{row.job:30} {row.ours:>9}   {row.theirs:24} {row.target}")
