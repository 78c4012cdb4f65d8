"""The riser's Pf at 25 years to 0.5 %, against OpenTURNS and damocles.

Each peer's error is measured over seeds, and it is timed at the effort where that error is 0.5 %.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import damocles
import jax
import numpy as np
import openturns as ot
from damocles.fracture import CustomGeometry, ParisLaw, grow
from damocles.random_vars import Lognormal
from scipy.optimize import brentq
from scipy.special import ndtr

import jaxrel as rel
from benchmarks.effort import effort_for, error_of
from benchmarks.models import VARIABLES, riser
from benchmarks.timing import Row, once, require, speed_up, warm

PF, LIMIT, ACCURACY, CYCLES = 8.777e-4, 1.199, 0.005, 25 * 4e6
_Y = 1.12 / math.sqrt(1 + 1.464 * 0.2**1.65)
_RANGE = 5 * 6 ** (1 / 3)  # the constant range that does the same damage
_SHRINKAGE = 0.5 * CYCLES * (_Y * _RANGE * math.sqrt(math.pi)) ** 3  # of 1/√a, for unit c and bias


def _openturns() -> Callable[..., float]:
    """A closed-form life, written by hand in normal space; FORM; then importance sampling with Sobol points.

    The flaws above a `limit` are rejected. The likeliest failure is then at the limit, so FORM holds the flaw there.
    """
    spreads = [math.sqrt(math.log1p(cov**2)) for _, cov in VARIABLES.values()]
    means = [math.log(mean) - spread**2 / 2 for (mean, _), spread in zip(VARIABLES.values(), spreads, strict=True)]
    flaw, critical, c, bias = (f"({means[i]} + {spreads[i]} * u{i})" for i in range(4))
    formula = f"-0.5 * {flaw} - log(exp(-0.5 * {critical}) + {_SHRINKAGE} * exp({c} + 3 * {bias}))"
    g = ot.SymbolicFunction([f"u{i}" for i in range(4)], [formula])

    def design_point(margin: Any) -> np.ndarray:
        size, solver = margin.getInputDimension(), ot.AbdoRackwitz()
        solver.setStartingPoint([0.0] * size)
        vector = ot.CompositeRandomVector(margin, ot.RandomVector(ot.Normal(size)))
        analysis = ot.FORM(solver, ot.ThresholdEvent(vector, ot.LessOrEqual(), 0.0))
        analysis.run()
        return np.array(analysis.getResult().getStandardSpaceDesignPoint())

    def estimate(samples: int, seed: int, limit: float = math.inf) -> float:
        ot.RandomGenerator.SetSeed(seed)
        top = (math.log(limit) - means[0]) / spreads[0]
        centre = (
            design_point(g)
            if top == math.inf
            else np.append(top - 0.5, design_point(ot.ParametricFunction(g, [0], [top])))
        )
        experiment = ot.LowDiscrepancyExperiment(ot.SobolSequence(), ot.Normal(centre, [1.0] * 4), samples)
        experiment.setRandomize(True)
        points = experiment.generate()
        u = np.asarray(points)
        failed = (np.asarray(g(points))[:, 0] <= 0) & (u[:, 0] <= top)
        return np.mean(failed * np.exp(centre @ centre / 2 - u @ centre)) / ndtr(top)

    return estimate


def _limit_rows(peer: Callable[..., float]) -> Iterator[Row]:
    """The peer's search is by Brent's method in logarithms, on the same points at every step."""
    weld = riser()

    def ours(seed: int = 0) -> Any:
        return rel.acceptable_flaw(weld, life=25, target_pf=1e-5, cov=ACCURACY, key=seed).size

    def search(samples: int, seed: int) -> float:
        return math.exp(brentq(lambda x: math.log(peer(samples, seed, math.exp(x)) / 1e-5), -0.7, 1.1, xtol=1e-3))

    require(error_of(ours, LIMIT, 30) < ACCURACY, "the riser's limit")
    samples, share = effort_for(search, LIMIT, ACCURACY, 2**10, 30)
    compiled = jax.jit(lambda weld: rel.acceptable_flaw(weld, life=25, target_pf=1e-5, cov=ACCURACY).size)
    mine, jitted, theirs = warm(ours, lambda: compiled(weld), lambda: search(samples, 0))
    name = f"a root search over OpenTURNS, {share * samples:,.0f} samples a step"
    yield speed_up("Acceptable flaw to 0.5 %, under `jit`", jitted, share * theirs, name, "50")
    yield speed_up("The same, a plain call", mine, share * theirs, "the same")


def _closed_form(x: dict[str, np.ndarray]) -> np.ndarray:
    return x["flaw"] ** -0.5 - x["critical"] ** -0.5 - _SHRINKAGE * x["c"] * x["bias"] ** 3


def _integrated(sizes: int, x: dict[str, np.ndarray]) -> np.ndarray:
    """By damocles' own integrator, on a grid of `sizes` in place of its 250."""
    stress = _RANGE * x["bias"]
    toughness = _Y * stress * np.sqrt(np.pi * x["critical"])  # it knows a critical size only through this
    geometry = CustomGeometry(lambda a: np.full_like(a, _Y), a_max=100.0)
    return grow(x["flaw"], stress, geometry, ParisLaw(x["c"], 3.0), toughness, n_grid=sizes).cycles_to_failure - CYCLES


def _damocles(margin: Callable[[Any], np.ndarray], samples: int, seed: int) -> float:
    variables = {name: Lognormal(mean, cov) for name, (mean, cov) in VARIABLES.items()}
    return damocles.estimate_pof(margin, variables, n=samples, method="sobol", seed=seed).pof


def rows() -> Iterator[Row]:
    weld = riser()

    def ours(seed: int = 0, period: float | None = None) -> Any:
        return rel.assess(weld, times=25, period=period, cov=ACCURACY, key=seed).pf

    error = error_of(ours, PF, 30)
    require(error < ACCURACY, "the riser's Pf")
    job = f"Riser Pf to 0.5 % (ours is within {100 * error:.2g} %), under `jit`"

    peer = _openturns()
    samples, share = effort_for(peer, PF, ACCURACY, 2**13, 100)
    compiled = jax.jit(lambda weld: rel.assess(weld, times=25, period=None, cov=ACCURACY).pf)
    jitted, mine, yearly, theirs = warm(lambda: compiled(weld), ours, lambda: ours(period=1), lambda: peer(samples, 0))
    yield speed_up(job, jitted, share * theirs, f"OpenTURNS, {share * samples:,.0f} samples", "30")
    yield speed_up("The same, a plain call", mine, share * theirs, "the same")
    yield speed_up("A plain call with `annual_pf` too, as by default", yearly, share * theirs, "OpenTURNS, Pf alone")

    samples, share = effort_for(functools.partial(_damocles, _closed_form), PF, ACCURACY, 2**19, 16)
    exact = _damocles(_closed_form, 2**20, 0)
    grids = (functools.partial(_integrated, sizes) for sizes in (16, 24, 32, 48, 64, 250))
    coarsest = next(grid for grid in grids if abs(_damocles(grid, 2**20, 0) / exact - 1) < ACCURACY)
    theirs = share * once(lambda: _damocles(coarsest, samples, 0))
    yield speed_up(
        "Riser Pf to 0.5 %, a plain call", mine, theirs, f"damocles, {share * samples:,.0f} Sobol points", "1,000"
    )
    theirs = share * min(once(lambda: _damocles(_closed_form, samples, 0)) for _ in range(3))
    yield speed_up("The same", mine, theirs, "damocles' sampler, with a closed-form life written by hand")
    yield from _limit_rows(peer)
