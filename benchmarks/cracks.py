"""Analyses of cracks whose answers are known by quadrature in plain NumPy, for the measurement of their stated errors.

Each crack follows Paris' law with m = 3 and a constant Y, so 1/√a falls at a constant speed. That speed is lognormal,
and so is the initial flaw. A crack has failed by a time exactly if its flaw is above a fatal size, in closed form.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtr

import jaxrel as rel
from benchmarks.models import riser

_SCORES = np.linspace(-9, 9, 1441)  # of the trapezoid rule over a normal variable
_MASSES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(200)
_CRITICAL, _POD_MEAN, _SIZING_STD = 20.0, 2.0, 0.5


class Figure(NamedTuple):
    name: str
    read: Callable[[Any], tuple[Any, Any]]  # the value and its stated c.o.v., from a result
    reference: float


class Study(NamedTuple):
    name: str
    run: Callable[[int], Any]  # with a seed
    figures: list[Figure]


class Lognormal(NamedTuple):
    """By the mean and the standard deviation of its logarithm."""

    centre: float
    spread: float

    @classmethod
    def of(cls, mean: float, cov: float) -> "Lognormal":
        spread = math.sqrt(math.log1p(cov**2))
        return cls(math.log(mean) - spread**2 / 2, spread)

    def at(self, score: Any) -> Any:
        return np.exp(self.centre + self.spread * score)

    def score(self, value: Any) -> Any:
        return (np.log(value) - self.centre) / self.spread


def _speed(c: Lognormal, stress: Lognormal, y: float, cubes: float) -> Lognormal:
    """Of the fall in 1/√a. `cubes` is the sum of the cubed ranges in a year, for a unit of `stress`."""
    constant = math.log(0.5 * (y * math.sqrt(math.pi)) ** 3 * cubes)
    return Lognormal(constant + c.centre + 3 * stress.centre, math.hypot(c.spread, 3 * stress.spread))


def _fatal(speed: Any, time: float, critical: Any = _CRITICAL) -> Any:
    return (critical**-0.5 + speed * time) ** -2


def _between(flaw: Lognormal, low: Any, high: Any, weight: Callable[[Any], Any]) -> Any:
    """The mean of a weight over the flaws between two sizes, with a last axis of nodes."""
    low, high = (np.clip(flaw.score(size), -9, 9)[..., None] for size in (low, high))
    scores = low + (high - low) * (_NODES + 1) / 2
    densities = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
    return np.sum(weight(flaw.at(scores)) * densities * _WEIGHTS * (high - low) / 2, axis=-1)


def _mean_of_two(function: Callable[[Any, Any], Any]) -> float:
    return float(_MASSES @ function(_SCORES[:, None], _SCORES) @ _MASSES)


def _pf(result: Any) -> tuple[Any, Any]:
    return result.pf, result.cov


def _annual(result: Any) -> tuple[Any, Any]:
    return result.annual_pf, result.annual_cov


_RISER_FLAW, _RISER_CRITICAL = Lognormal.of(1.2, 0.8), Lognormal.of(20, 0.1)
_RISER_SPEED = _speed(
    Lognormal.of(2.5e-13, 0.5), Lognormal.of(1, 0.15), 1.12 / math.sqrt(1 + 1.464 * 0.2**1.65), 4e6 * 5**3 * 6
)
_FLAW, _C, _STRESS = Lognormal.of(1, 0.5), Lognormal.of(3e-13, 0.4), Lognormal.of(40, 0.1)
_SPEED = _speed(_C, _STRESS, 1.12, 1e5)


def _plate(threshold: float | None = None, **parts: Any) -> Any:
    law = rel.Paris(c=rel.LogNormal(mean=3e-13, cov=0.4), m=3, threshold=threshold)
    cycles = rel.ConstantRanges(range=40, rate=1e5, bias=rel.LogNormal(mean=1, cov=0.1))
    return rel.Component(rel.LogNormal(mean=1, cov=0.5), _CRITICAL, rel.ConstantGeometry(1.12), law, cycles, **parts)


def _assessments() -> Iterator[Study]:
    def of_riser(time: float) -> float:
        fatal = _fatal(_RISER_SPEED.at(_SCORES[:, None]), time, _RISER_CRITICAL.at(_SCORES))
        return float(_MASSES @ ndtr(-_RISER_FLAW.score(fatal)) @ _MASSES)

    for time in (5, 25):
        annual = (of_riser(time) - of_riser(time - 1)) / (1 - of_riser(time - 1))
        figures = [Figure("`pf`", _pf, of_riser(time)), Figure("`annual_pf`", _annual, annual)]
        yield Study(f"The riser, {time} years", lambda key, t=time: rel.assess(riser(), times=t, key=key), figures)

    def beyond_threshold(of_c: Any, of_stress: Any) -> Any:
        stress = _STRESS.at(of_stress)
        speed = 0.5 * _C.at(of_c) * (1.12 * stress * math.sqrt(math.pi)) ** 3 * 1e5
        moving = np.minimum((130 / (1.12 * stress)) ** 2 / math.pi, _CRITICAL)
        return ndtr(-_FLAW.score(np.maximum(_fatal(speed, 25), moving)))

    figures = [Figure("`pf`", _pf, _mean_of_two(beyond_threshold))]
    yield Study("A threshold", lambda key: rel.assess(_plate(130), times=25, period=None, key=key), figures)

    toughness, load = Lognormal.of(2000, 0.25), Lognormal.of(200, 0.15)
    ratio = Lognormal(toughness.centre - load.centre, math.hypot(toughness.spread, load.spread))

    def breaking(of_speed: Any, of_ratio: Any) -> Any:
        critical = np.minimum((ratio.at(of_ratio) / 1.12) ** 2 / math.pi, _CRITICAL)
        return ndtr(-_FLAW.score(_fatal(_SPEED.at(of_speed), 15, critical)))

    criterion = rel.BrittleFracture(rel.LogNormal(mean=2000, cov=0.25))
    brittle = _plate(stress=rel.LogNormal(mean=200, cov=0.15), fracture=criterion)
    figures = [Figure("`pf`", _pf, _mean_of_two(breaking))]
    yield Study("Brittle fracture", lambda key: rel.assess(brittle, times=15, period=None, key=key), figures)


def _limits() -> Iterator[Study]:
    def fragility(flaw: Any) -> Any:
        """Of the riser at 25 years."""
        needed = (np.asarray(flaw)[..., None] ** -0.5 - _RISER_CRITICAL.at(_SCORES) ** -0.5) / 25
        return ndtr(-_RISER_SPEED.score(np.maximum(needed, 1e-300))) @ _MASSES

    def screened(limit: float) -> float:
        return _between(_RISER_FLAW, 1e-9, limit, fragility) / ndtr(_RISER_FLAW.score(limit))

    flaws = _RISER_FLAW.at(_SCORES)
    found, risks = expit(math.log(9) * np.log(flaws / 0.8) / math.log(1.3 / 0.8)), fragility(flaws)

    def by_ultrasonics(limit: float) -> float:
        kept = _MASSES * (1 - found * ndtr((flaws - limit) / 0.4))
        return kept @ risks / kept.sum()

    ultrasonics = {"pod": rel.LogLogisticPOD(a50=0.8, a90=1.3), "sizing_std": 0.4}
    for name, pf, target, options in (
        ("Perfect screening, target 1e-5", screened, 1e-5, {}),
        ("Ultrasonics, target 3e-5", by_ultrasonics, 3e-5, ultrasonics),
        ('`basis="flaw"`, target 1e-5', fragility, 1e-5, {"basis": "flaw"}),
    ):
        limit = brentq(lambda size, pf=pf, target=target: math.log(pf(size) / target), 0.7, 5, xtol=1e-10)
        options = {"life": 25, "target_pf": target, **options}
        figures = [Figure("`size`", lambda result: (result.size, result.size_cov), limit)]
        yield Study(name, lambda key, options=options: rel.acceptable_flaw(riser(), key=key, **options), figures)


def _size(flaw: Any, speed: Any, time: float) -> Any:
    return np.maximum(flaw**-0.5 - speed[..., None] * time, _CRITICAL**-0.5) ** -2


def _missed(flaw: Any, speed: Any, time: float) -> Any:
    return np.exp(-_size(flaw, speed, time) / _POD_MEAN)


def _measured(flaw: Any, speed: Any, time: float, value: float) -> Any:
    error = (value - _size(flaw, speed, time)) / _SIZING_STD
    return (1 - _missed(flaw, speed, time)) * np.exp(-(error**2) / 2) / (_SIZING_STD * math.sqrt(2 * math.pi))


def _fits_and_fails(speed: Any, likelihood: Callable[[Any], Any], last: float, end: float) -> tuple[Any, Any]:
    """For each speed: the probability of the findings with survival to the last, and of failing by the end too."""
    stood = _fatal(speed, last)
    return _between(_FLAW, 1e-9, stood, likelihood), _between(_FLAW, _fatal(speed, end), stood, likelihood)


def _look(time: float, **finding: Any) -> Any:
    return rel.Inspection(time, pod=rel.ExponentialPOD(_POD_MEAN), **finding)


def _inspections() -> Iterator[Study]:
    speed, measured = _SPEED.at(_SCORES), {"measured": 3.0, "sizing_std": _SIZING_STD}

    def run(*looks: Any) -> Callable[[int], Any]:
        return lambda key: rel.assess(_plate(), times=20, period=None, inspections=looks, key=key)

    for name, second, of_second in (
        ("Nothing found twice", _look(10, found=False), lambda flaw: _missed(flaw, speed, 10)),
        ("A miss, then a measurement", _look(10, **measured), lambda flaw: _measured(flaw, speed, 10, 3.0)),
    ):
        masses = _fits_and_fails(speed, lambda flaw, of=of_second: _missed(flaw, speed, 5) * of(flaw), 10, 20)
        evidence, failed = (_MASSES @ each for each in masses)
        figures = [
            Figure("`pf`", _pf, failed / evidence),
            Figure("`evidence`", lambda result: (result.evidence, result.evidence_cov), evidence),
        ]
        yield Study(name, run(_look(5, found=False), second), figures)

    # It fails before the inspection; or is missed and fails after it; or is repaired, and the new crack fails.
    in_ten_years = ndtr(-_FLAW.score(_fatal(speed, 10)))
    missed, failed = _fits_and_fails(speed, lambda flaw: _missed(flaw, speed, 10), 10, 20)
    total = _MASSES @ (in_ten_years + failed + (1 - in_ten_years - missed) * in_ten_years)
    figures = [Figure("`total_pf`", lambda result: (result.total_pf, result.total_cov), total)]
    yield Study("A scheduled inspection, with repair", run(_look(10)), figures)


def _structures() -> Iterator[Study]:
    """Three like hot spots. Their speeds have a common part, along the first axis, and a part of their own."""
    between = {"growth.c": 0.6, "cycles.bias": 0.8}
    common = math.sqrt(0.6 * _C.spread**2 + 0.8 * (3 * _STRESS.spread) ** 2)
    scores, masses = _SCORES[::10], _MASSES[::10] / _MASSES[::10].sum()
    speed = np.exp(_SPEED.centre + common * scores[:, None] + math.sqrt(_SPEED.spread**2 - common**2) * scores)
    then, later = (ndtr(-_FLAW.score(_fatal(speed, time))) @ masses for time in (10, 25))

    def run(tolerates: int, *looks: Any, cov: float | None = None) -> Callable[[int], Any]:
        frame = rel.Structure(_plate(), 3, between=between, tolerates=tolerates)
        return lambda key: rel.assess(frame, times=25, period=None, inspections=looks, key=key, cov=cov)

    def of_second(result: Any) -> tuple[Any, Any]:
        return _pf(result.hot_spots["2"])

    figures = [Figure("`pf`", _pf, masses @ (1 - (1 - later) ** 3)), Figure("A hot spot", of_second, masses @ later)]
    yield Study("In series, with no findings", run(0), figures)

    measured = {"measured": 3.0, "sizing_std": _SIZING_STD}
    for name, finding, likelihood, cov in (
        ("One may fail; nothing found at one", {"found": False}, lambda flaw: _missed(flaw, speed, 10), None),
        ("The same; one measured, `cov=0.05`", measured, lambda flaw: _measured(flaw, speed, 10, 3.0), 0.05),
    ):
        fits, fails = (each @ masses for each in _fits_and_fails(speed, likelihood, 10, 25))
        stood = masses @ (fits * (1 - then**2))
        fell = masses @ (fits * (later**2 - then**2) + fails * 2 * later * (1 - later))
        second = masses @ (fits * (later - then**2)) / stood
        figures = [Figure("`pf`", _pf, fell / stood), Figure("Another hot spot", of_second, second)]
        yield Study(name, run(1, _look(10, hot_spots=["1"], **finding), cov=cov), figures)


SECTIONS = {
    "Components": _assessments,
    "Acceptable flaws": _limits,
    "Inspections": _inspections,
    "Structures": _structures,
}
