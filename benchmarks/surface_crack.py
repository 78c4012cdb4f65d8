"""A surface crack's life, and its Pf to 1 %, against damocles with Sobol points.

damocles keeps a crack's shape, so both grow one of fixed shape, until K at its ends or its deepest point reaches the
toughness. Its error is measured over seeds, and it is timed at the effort where that is 1 %, on the coarsest grid of
sizes that is good enough. The stress range gives about the Pf of models/surface-crack.toml: a rarer failure favours us.
"""

import functools
from collections.abc import Iterator
from typing import Any

import damocles
import numpy as np
from damocles.fracture import ParisLaw, grow
from damocles.newman_raju import NewmanRajuSurfaceCrack
from damocles.random_vars import Lognormal

import jaxrel as rel
from benchmarks.effort import effort_for, error_of
from benchmarks.timing import Row, duration, once, require, speed_up, warm

THICKNESS, WIDTH, ASPECT, RANGE, PEAK, CYCLES, ACCURACY = 25.0, 900.0, 0.3, 9.75, 220.0, 1e8, 0.01
VARIABLES = {"flaw": (1.2, 0.8), "c": (2.5e-13, 0.5), "bias": (1.0, 0.15), "toughness": (2000.0, 0.15)}
_PLATE = NewmanRajuSurfaceCrack(THICKNESS, WIDTH / 2, ASPECT, tip="depth")
_PLATE.a_max = 20.0


def _component(x: dict[str, Any], shape: str = "fixed") -> Any:
    geometry = rel.SurfaceCrack(THICKNESS, WIDTH, aspect=ASPECT, shape=shape)
    parts = geometry, rel.Paris(c=x["c"], m=3), rel.ConstantRanges(RANGE, bias=x["bias"])
    return rel.Component(x["flaw"], 20, *parts, stress=PEAK, fracture=rel.BrittleFracture(x["toughness"]))


def _lives(sizes: int, x: dict[str, np.ndarray]) -> np.ndarray:
    """At this aspect the deepest point has the larger K. damocles takes the range for the peak, so Kc is scaled."""
    stress = RANGE * x["bias"]
    return grow(
        x["flaw"], stress, _PLATE, ParisLaw(x["c"], 3.0), x["toughness"] * stress / PEAK, n_grid=sizes
    ).cycles_to_failure


def _damocles(sizes: int, samples: int, seed: int) -> float:
    variables = {name: Lognormal(mean, cov) for name, (mean, cov) in VARIABLES.items()}
    return damocles.estimate_pof(
        lambda x: _lives(sizes, x) - CYCLES, variables, n=samples, method="sobol", seed=seed
    ).pof


def life_error() -> float:
    """The largest relative difference, over flaws that fracture and flaws that reach the critical size."""
    grid = np.meshgrid([0.2, 1.2, 5.0], [1200.0, 2000.0, 4000.0])
    flaws = [{"flaw": a, "c": 2.5e-13, "bias": 1.0, "toughness": k} for a, k in zip(*map(np.ravel, grid), strict=True)]
    ours = np.array([rel.assess_deterministic(_component(x), life=CYCLES).life for x in flaws])
    return float(
        np.max(np.abs(ours / _lives(250, {name: np.array([x[name] for x in flaws]) for name in VARIABLES}) - 1))
    )


def rows() -> Iterator[Row]:
    difference = life_error()
    require(difference < ACCURACY, "a surface crack's life")
    random = {name: rel.LogNormal(mean=mean, cov=cov) for name, (mean, cov) in VARIABLES.items()}
    fixed, free = _component(random), _component(random, "free")

    def ours(seed: int = 0, weld: Any = fixed, cov: float = ACCURACY, period: float | None = None) -> Any:
        return rel.assess(weld, times=CYCLES, period=period, cov=cov, key=seed).pf

    pf = float(ours(cov=0.001))
    require(error_of(ours, pf, 30) < ACCURACY, "a surface crack's Pf")
    finest = _damocles(128, 2**18, 0)
    sizes = next(
        sizes for sizes in (16, 24, 32, 48, 64, 128) if abs(_damocles(sizes, 2**18, 0) / finest - 1) < ACCURACY / 2
    )
    samples, share = effort_for(functools.partial(_damocles, sizes), pf, ACCURACY, 2**15, 8)
    theirs = share * once(lambda: _damocles(sizes, samples, 0))
    mine, yearly, with_length = warm(ours, lambda: ours(period=CYCLES / 25), lambda: ours(weld=free), rounds=5)
    job = f"Pf of {pf:.2g} to 1 %, fixed shape (lives agree within {100 * difference:.2g} %)"
    yield speed_up(job, mine, theirs, f"damocles, {share * samples:,.0f} Sobol points", "50")
    yield speed_up("With `annual_pf` too, as by default", yearly, theirs, "damocles, Pf alone")
    yield speed_up("Pf alone, but our crack's length grows too", with_length, theirs, "damocles, fixed shape")


def chart_rows() -> Iterator[Row]:
    random = {name: rel.LogNormal(mean=mean, cov=cov) for name, (mean, cov) in VARIABLES.items()}
    weld, options = (
        _component(random, "free"),
        {"life": CYCLES, "target_pf": 1e-4, "characteristic": {"growth.c": 97.7}},
    )
    jobs = (
        functools.partial(rel.acceptance_chart, weld, lengths=x, **options) for x in (np.linspace(20, 210, 20), [115])
    )
    many, one = warm(*jobs, rounds=3)
    yield Row("An acceptance chart, both kinds of curve", duration(many), duration(one), many / one, "20")
