"""Each kernel against its limit: the time that its exp, log and erfc calls alone take, on all cores."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxrel as rel
from benchmarks.models import BAR, riser
from benchmarks.timing import Row, duration, require, warm
from jaxrel.assessment.life import median_of, size_of
from jaxrel.assessment.model.component import crack_of
from jaxrel.assessment.model.crack_history import Auxiliary, span_of
from jaxrel.assessment.model.margins import margins
from jaxrel.core.compiling import compiled
from jaxrel.growth.integrator import life
from jaxrel.probability import points

CORES, _CHUNK, _CHUNKS = os.cpu_count() or 1, 1024, 64
_BARE = {"exp": jnp.exp, "log": jnp.log, "erfc": jax.scipy.special.erfc}


def _job(pool: ThreadPoolExecutor, function: Callable[[Any], Any], rows: np.ndarray) -> Callable[[], Any]:
    """`function` of each row of each chunk, on every core at once."""
    program = compiled(lambda rows: jax.lax.map(lambda chunk: jax.vmap(function)(chunk).sum(), rows))
    placed = jnp.asarray(rows)
    require(np.isfinite(program(placed)).all(), "a kernel")
    return lambda: list(pool.map(lambda _: program(placed).block_until_ready(), range(CORES)))


def _kernels() -> Iterator[tuple[str, Callable[[Any], Any], int, dict[str, int], str]]:
    """A name; the work for a row of normal scores; their number; the calls that its formulas need; and the aim."""
    weld, panel = (
        median_of(c) for c in (riser(), rel.load_case(Path(__file__).parents[1] / "models/panel.toml").component)
    )
    state, noise = points.stream(jnp.asarray(points.key_data(0))), rel.LogNormalNoise(cov=0.3, correlation_time=2.0)

    def varied(sample: Any, u: Any, **changes: Any) -> Any:
        parts = {
            "initial_size": sample.initial_size * (1 + 0.1 * u[0]),
            "growth": rel.Paris(c=sample.growth.c * (1 + 0.1 * u[1]), m=3),
        }
        return rel.Component(**vars(sample) | parts | changes)

    def life_of(sample: Any) -> Callable[[Any], Any]:
        return lambda u: life(crack_of(each := varied(sample, u)), *span_of(each.initial_size, each.critical_size))

    def normals(u: Any) -> Any:
        return points.random_normals(state, (1e6 * u[0]).astype(int), 16).sum()

    def search(u: Any) -> Any:
        return rel.form(lambda x: x["strength"] * (1 + 0.03 * u[0]) - x["load"], BAR).beta

    def path(u: Any) -> Any:
        return size_of(varied(weld, u, noise=noise), Auxiliary(u[:0], u[2:]), jnp.asarray(25.0))

    def crossing(u: Any) -> Any:
        return margins(varied(panel, u), Auxiliary(u[2:], u[:0]), jnp.asarray(1e6)).total

    steps = int(rel.form(lambda x: x["strength"] - x["load"], BAR).evaluations)
    yield "16 normal variates", normals, 1, {"log": 16}, ""
    yield "The life in closed form", life_of(weld), 2, {"exp": 3, "log": 3}, "2"
    yield "The life integral, on 24 nodes", life_of(panel), 2, {"exp": 50, "log": 28}, "2"
    yield "A noisy path of 16 blocks", path, 18, {"exp": 19, "log": 3}, "2"
    yield "A design point", search, 1, {"exp": 2 * steps, "log": 2 * steps, "erfc": steps}, ""
    yield "The crossing integral along a crack", crossing, 3, {"exp": 200, "log": 150, "erfc": 50}, ""


def rows() -> Iterator[Row]:
    random, count = np.random.default_rng(0), CORES * _CHUNK * _CHUNKS
    with ThreadPoolExecutor(CORES) as pool:
        arguments = random.uniform(0.1, 3, (_CHUNKS, _CHUNK, 8))
        jobs = (_job(pool, bare, arguments) for bare in _BARE.values())
        limits = {name: time / count / 8 for name, time in zip(_BARE, warm(*jobs), strict=True)}
        for name, function, size, calls, aim in _kernels():
            time = warm(_job(pool, function, random.standard_normal((_CHUNKS, _CHUNK, size))), rounds=5)[0] / count
            limit = sum(number * limits[call] for call, number in calls.items())
            listed = ", ".join(f"{number} {call}" for call, number in calls.items())
            yield Row(name, duration(time), f"{duration(limit)}: {listed}", time / limit, aim)
