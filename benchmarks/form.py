"""FORM on a bar with a lognormal strength and a Gumbel load, against OpenTURNS."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
import openturns as ot

import jaxrel as rel
from benchmarks.models import BAR
from benchmarks.timing import Row, require, speed_up, warm

BATCH = np.linspace(0.8, 1.2, 10_000)
_PEER_ROWS = BATCH[::250]  # the peer solves these, and its time is scaled to the whole batch


def beta(area: Any) -> jax.Array:
    return rel.form(lambda x: x["strength"] * area - x["load"], BAR).beta


def _openturns(solver: Any, margin: Any, inputs: Any, start: Any) -> Callable[[float], float]:
    """Symbolic functions with exact gradients, and all that can be built once is."""
    vector = ot.RandomVector(inputs)
    solver.setStartingPoint(start)

    def solve(area: float) -> float:
        g = ot.ParametricFunction(margin, [2], [area])
        analysis = ot.FORM(solver, ot.ThresholdEvent(ot.CompositeRandomVector(g, vector), ot.LessOrEqual(), 0.0))
        analysis.run()
        return analysis.getResult().getHasoferReliabilityIndex()

    return solve


def _fastest(margin: Any, inputs: Any, start: Any) -> tuple[str, Callable[[float], float]]:
    kinds = ot.AbdoRackwitz, ot.SQP, ot.Cobyla
    solvers = {kind.__name__: _openturns(kind(), margin, inputs, start) for kind in kinds}
    for name, solve in solvers.items():
        require(math.isclose(solve(1.0), beta(1.0), rel_tol=1e-5), f"β by {name}")
    times = warm(*(functools.partial(solve, 1.0) for solve in solvers.values()), rounds=5)
    return list(solvers.items())[int(np.argmin(times))]


def _many(size: int = 1000) -> Row:
    """A cable of lognormal wires, each with its own mean."""
    means, load = np.linspace(0.9, 1.1, size), size - 0.35 * math.sqrt(size)
    inputs = ot.JointDistribution([ot.LogNormalMuSigma(mean, 0.1).getDistribution() for mean in means])
    linear = ot.LinearFunction([0.0] * size, [-load], ot.Matrix([[1.0] * size]))
    event = ot.ThresholdEvent(ot.CompositeRandomVector(linear, ot.RandomVector(inputs)), ot.LessOrEqual(), 0.0)
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(inputs.getMean())
    wires = rel.LogNormal(mean=means, std=0.1)

    def ours() -> jax.Array:
        return rel.form(lambda x: x.sum() - load, wires).beta

    def theirs() -> float:
        analysis = ot.FORM(solver, event)
        analysis.run()
        return analysis.getResult().getHasoferReliabilityIndex()

    require(math.isclose(ours(), theirs(), rel_tol=1e-4), "β with many variables")
    return speed_up(f"FORM, {size:,} variables", *warm(ours, theirs, rounds=3), "OpenTURNS (AbdoRackwitz)", "100")


def rows() -> Iterator[Row]:
    inputs = ot.JointDistribution(
        [ot.LogNormalMuSigma(300, 30).getDistribution(), ot.GumbelMuSigma(150, 20).getDistribution()]
    )
    name, peer = _fastest(ot.SymbolicFunction(["r", "s", "area"], ["r * area - s"]), inputs, inputs.getMean())
    single, batch = jax.jit(beta), jax.jit(jax.vmap(beta))
    require(np.allclose(batch(BATCH)[::250], [peer(area) for area in _PEER_ROWS], rtol=1e-4), "β in a batch")

    plain, jitted, theirs = warm(lambda: beta(1.0), lambda: single(1.0), lambda: peer(1.0))
    yield speed_up("FORM, a plain call", plain, theirs, f"OpenTURNS ({name})", "1")
    yield speed_up("FORM under `jit`", jitted, theirs, f"OpenTURNS ({name})", "10")
    ours, theirs = warm(lambda: batch(BATCH), lambda: [peer(area) for area in _PEER_ROWS])
    yield speed_up(
        "FORM, a batch of 10,000", ours, theirs * len(BATCH) / len(_PEER_ROWS), f"OpenTURNS ({name})", "5,000"
    )
    yield _many()
