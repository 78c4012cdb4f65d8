"""Figures by which an engineer can tell at a glance that a case is sensible, and warnings where it may not be."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.assessment.life import median_of, time_to_size
from jaxrel.assessment.model.component import Component, crack_of
from jaxrel.assessment.model.detail import median_detail
from jaxrel.assessment.model.limit_state import Settings, admit
from jaxrel.cases.case import Case
from jaxrel.cases.deterministic import deterministic_doubts
from jaxrel.cases.units import Units, megapascals
from jaxrel.core.compiling import compiled
from jaxrel.core.tracing import run
from jaxrel.growth.hydrogen import HydrogenGrowth
from jaxrel.loads.blend import Blend
from jaxrel.loads.sequence import SequenceRanges
from jaxrel.loads.stress import ExtremeStress
from jaxrel.probability.dependence import without_correlation

TYPICAL_DELTA_K = 20.0  # MPa√m, which is in the Paris regime of any structural metal
_USUAL_RATES = (1e-8, 3e-6)  # metres a cycle, for structural metals at that ΔK
# Wide enough for structural metals, and narrow enough to catch the factor of 31.6 between √m and √mm.
_USUAL = {
    ("growth", "threshold"): (0.4, 30, "MPa√m"),
    ("surface_growth", "threshold"): (0.4, 30, "MPa√m"),
    ("growth", "toughness"): (10, 800, "MPa√m"),
    ("fracture", "toughness"): (10, 800, "MPa√m"),
    ("fracture", "ctod"): (3e-6, 5e-3, "m"),
    ("fracture", "j_integral"): (5e-4, 5, "MPa m"),
}
_HIGHEST_HOOP_STRESS = 1000.0  # MPa, which no line pipe carries
_FEWEST_PASSES = 100  # retardation is taken as steady, which is out by about one unretarded pass


class TypicalGrowth(NamedTuple):
    delta_k: float  # in the case's units
    rate: float
    metres: float | None  # the rate in metres a cycle, where the units are known


@compiled
def _rate(median: Component, delta_k: float | None, settings: Settings) -> tuple[float, float]:
    """ΔK and the growth per cycle there. The `settings` make it compile again when a user's code has changed."""
    if delta_k is None:  # that of the root-mean-cube range, midway in ln a
        crack, now = crack_of(median), jnp.zeros(())
        ranges, _, rates = crack.cycles(now, jnp.zeros(1))
        sizes = crack.geometry.initial_sizes(jnp.sqrt(median.initial_size * median.critical_size))
        delta_k = crack.intensity(sizes, now)[0] * jnp.cbrt(jnp.sum(rates * ranges**3) / jnp.sum(rates))  # type: ignore[assignment]
    return delta_k, median.growth(delta_k)  # type: ignore[return-value]


def typical_growth(case: Case) -> TypicalGrowth:
    """The median growth per cycle at 20 MPa√m; or, with no units to go by, at a ΔK typical of the case itself."""
    unit, metres = case.units.intensity, case.units.metres
    median, settings = median_of(case.component), admit(case.component, checks_collapse=False, takes_derived=True)
    delta_k, rate = map(float, _rate(median, None if unit is None else TYPICAL_DELTA_K / unit, settings))
    return TypicalGrowth(delta_k, rate, None if unit is None or metres is None else rate * metres)


def mean_load(case: Case) -> tuple[float, float]:
    """Over the life, with every input at its median: the cycles in a unit of time, and their root-mean-cube range."""
    cycles = median_detail(case.component).cycles if case.is_fatigue else median_of(case.component).ranges

    def figures() -> Array:
        ranges, _, rates = Blend.of(cycles).between(0.0, case.service.life)(jnp.zeros(()), jnp.zeros(1))
        return jnp.stack([rates.sum(), jnp.cbrt(jnp.sum(rates * ranges**3) / rates.sum())])

    rate, size = run(figures).tolist()
    return rate, size


def median_damage(case: Case) -> Array:
    """Miner's sum at each of the times, with every input at its median."""
    return median_detail(case.component).damage(case.times)


def _unusual(median: Component, units: Units) -> Iterator[str]:
    """Warnings of material constants that are far from those of structural metals."""
    owns = {"MPa√m": (units.intensity, f"{units.stress}√{units.length}"), "m": (units.metres, units.length)}
    work = units.intensity and units.metres and units.intensity * units.metres**0.5
    owns["MPa m"] = work, f"{units.stress} {units.length}"
    for (part, key), (low, high, unit) in _USUAL.items():
        value, (factor, own) = getattr(getattr(median, part), key, None), owns[unit]
        if value is not None and factor is not None and value > 0 and not low <= float(value) * factor <= high:
            yield (
                f"component.{part}.{key}: {float(value):.4g} {own} is {float(value) * factor:.3g} {unit}, outside the "
                f"usual {low:g} to {high:g}. Check its unit"
                + ("." if factor == 1 else f": 1 {unit} is {1 / factor:.4g} {own}.")
            )


def _unusual_rate(key: str, metres: float | None, units: Units) -> Iterator[str]:
    if metres is not None and not _USUAL_RATES[0] <= metres <= _USUAL_RATES[1]:
        yield (
            f"component.{key}: the rate at ΔK = {TYPICAL_DELTA_K:g} MPa√m is {metres:.2g} m a cycle, outside the "
            f"usual {_USUAL_RATES[0]:.0e} to {_USUAL_RATES[1]:.0e}. Check the units of its constants: they are for "
            f"{units.length} a cycle, with ΔK in {units.stress}√{units.length}."
        )


def _laws_kept_after_breakthrough(case: Case) -> Iterator[str]:
    """A chart that gives a buried flaw a law of its own has said that the surface has another."""
    surface_law = without_correlation(case.component).surface_growth
    for number, flaw in enumerate(() if case.chart is None else case.chart.flaws, 1):
        is_buried = flaw.geometry is not None and flaw.geometry.is_buried()
        if is_buried and flaw.growth is not None and flaw.surface_growth is None and surface_law is None:
            yield (
                f"chart.flaws.{number}: this embedded flaw keeps its own growth law after it breaks through. "
                "Add surface_growth, with the law of that surface."
            )


@compiled
def _highest_load(median: Component) -> Array:
    ranges, means, rates = Blend.of(median.ranges)(jnp.zeros(()), jnp.zeros(1))
    return jnp.max(jnp.where(rates > 0, means + ranges / 2, -jnp.inf))


def _of_pipes(median: Component, units: Units) -> Iterator[str]:
    """Warnings of a residual stress that does nothing, and of pressures that seem to be stresses or in another unit."""
    if median.residual_stress is not None and median.fracture is None and crack_of(median).residual is None:
        yield "component.residual_stress: does nothing, with no fracture criterion and a law that has no stress ratio."
    geometry: Any = median.geometry
    if getattr(geometry, "load", None) != "pressure":
        return
    peaks = {"cycles": float(_highest_load(median))} if median.has_cycles and median.ranges.is_discrete() else {}
    if isinstance(median.stress, ExtremeStress) and not median.stress.is_renewed:
        peaks["stress"] = float(median.drawn_stress)
    for key, pressure in peaks.items():
        hoop = pressure * float(geometry.diameter / geometry.thickness - 1) / 2
        if hoop * (megapascals(units.stress) or 0) > _HIGHEST_HOOP_STRESS:
            yield (
                f"component.{key}: a pressure of {pressure:.4g} {units.stress} is a hoop stress of {hoop:.4g} "
                f"{units.stress}. Check its unit, and geometry.load."
            )
    if isinstance(median.growth, HydrogenGrowth) and peaks.get("cycles", 0) > 1.1 * median.growth.pressure:
        yield f"component.growth.pressure: is the highest of the gas, but the cycles reach {peaks['cycles']:.4g}."


def doubts_about(case: Case) -> list[str]:
    """Every warning of an input that is allowed but implausible."""
    doubts = list(case.slips)
    if case.is_fatigue:
        return doubts
    if case.inspections and case.acceptance is not None:
        doubts.append("acceptance: the limit is for new welds, so it takes no account of [[inspections]].")
    doubts += deterministic_doubts(case)
    median, units = median_of(case.component), case.units
    if case.has_law and not isinstance(median.growth, HydrogenGrowth):  # which is converted, and may be fast
        doubts += _unusual_rate("growth", typical_growth(case).metres, units)
    doubts += _of_pipes(median, units)
    if median.surface_growth is not None and units.intensity is not None and units.metres is not None:
        rate = float(median.surface_growth(TYPICAL_DELTA_K / units.intensity))
        doubts += _unusual_rate("surface_growth", rate * units.metres, units)
    doubts += _laws_kept_after_breakthrough(case)
    doubts += _unusual(median, units)
    if median.growth.retardation is not None and isinstance(median.cycles, SequenceRanges):
        unretarded = eqx.tree_at(lambda median: median.growth.retardation, median, None)
        passes = float(time_to_size(unretarded) / median.cycles.duration)
        if 0 < passes < _FEWEST_PASSES:
            doubts.append(
                f"component.cycles: unretarded, the median crack lasts only {passes:.3g} passes of the history. That "
                "is too few for retardation to be steady, and the life will be too long. Check it with "
                "rel.cycle_by_cycle."
            )
    for number, entry in enumerate(case.inspections, 1):
        if entry.measured is not None and float(entry.measured) > float(median.critical_size):
            doubts.append(f"inspections.{number}.measured: is past the critical size. Check the units of both.")
    if float(median.initial_size) >= float(median.critical_size):
        doubts.append(
            "component.initial_size: the median flaw is already past the critical size. Check the units of both."
        )
    return doubts
