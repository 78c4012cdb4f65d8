"""Cracked components."""

import dataclasses
import warnings
from collections.abc import Generator, Iterator
from typing import Any

import jax
import numpy as np

import jaxrel as rel
from benchmarks.validation.rows import Row, component, each, script
from jaxrel.fracture.criterion import Section


def noise() -> Iterator[Row]:
    """The fastener hole of Zheng and Ellingwood (1998), §4.1, after 8,000 hours, from `models/noisy_growth.py`."""
    study = script("noisy_growth")
    long, short = (
        rel.crack_size(study["fastener_hole"](study["lognormal"](alpha)), times=8000, method="kolmogorov")
        for alpha in (2.5e-4, 2.5e-2)
    )
    ours = [long.mean, long.std / long.mean, long.quantile(0.999)]
    yield from each("Long memory: {}", ["mean", "c.o.v.", "99.9th percentile"], "0.014504 0.195 0.0285", ours)
    yield from each("Short memory: {}", ["mean", "c.o.v."], "0.014270 0.0245", [short.mean, short.std / short.mean])
    quadratic = rel.PolynomialNoise.fit(study["FACTOR"], correlation_time=4000).coefficients
    yield from each("The quadratic: coefficient {}", range(3), "0.99808 0.21689 0.02143", quadratic)


def riser() -> Iterator[Row]:
    """`models/riser.toml` and `models/riser-ultrasonic.toml`. Sizes are in mm. The paper on risers gives no figures."""
    weld = component("riser")

    def scaled(scale: Any) -> Any:
        return dataclasses.replace(weld, cycles=dataclasses.replace(weld.cycles, scale=scale))

    def limit(weld: Any = weld, **options: Any) -> Any:
        return rel.acceptable_flaw(weld, life=25, **options)

    times = [5, 10, 24, 25]
    yield from each("Pf at {} years", times, "2.010e-5 5.910e-5 7.659e-4 8.777e-4", rel.assess(weld, times=times).pf)
    yield Row("d Pf / d scale", "1.759e-3", jax.grad(lambda scale: rel.assess(scaled(scale), times=25).pf)(5.0))
    yield Row("Perfect screening, target 1e-3", "not-needed", limit(target_pf=1e-3).status)
    ultrasonics = {"pod": rel.LogLogisticPOD(a50=0.8, a90=1.3), "sizing_std": 0.4}
    for name, options, target, references in [
        ("Perfect screening", {}, "1e-4", "2.636 0.0707"),
        ("Perfect screening", {}, "1e-5", "1.199 0.363"),
        ("Perfect screening", {}, "1e-6", "0.639 0.707"),
        ("Ultrasonics", ultrasonics, "1e-4", "2.590 0.0817"),
        ("Ultrasonics", ultrasonics, "3e-5", "1.516 0.263"),
    ]:
        found = limit(target_pf=float(target), **options)
        ours = [found.size, found.rejected]
        yield from each(f"{name}, target {target}: {{}}", ["limit", "share rejected"], references, ours)
    yield Row("Ultrasonics: the lowest Pf", "1.02e-5", limit(target_pf=1e-6, throw=False, **ultrasonics).pf)
    yield Row("Target 1e-5: Pf of a flaw at the limit", "5.03e-5", limit(target_pf=1e-5).pf_at_limit)
    slope = jax.grad(lambda scale: limit(scaled(scale), target_pf=1e-5).size)(5.0)
    yield Row("Target 1e-5: d limit / d scale", "-1.417", slope)
    yield Row("Target 1e-5 in the worst year: limit", "1.957", limit(target_pf=1e-5, target_per="year").size)
    yield Row("Target 1e-5 for a flaw at the limit: limit", "0.821", limit(target_pf=1e-5, basis="flaw").size)
    given = limit(size=2)
    yield from each("A limit of 2: {}", ["Pf", "share rejected"], "4.867e-5 0.1405", [given.pf, given.rejected])


def surface_crack() -> Iterator[Row]:
    """`models/surface-crack.toml`, in mm and years. Its path to fracture is with every input at its mean."""
    weld = component("surface-crack")
    names = ["initial_size", "geometry.aspect", "growth.bias", "cycles.bias", "stress.value", "fracture.yield_strength"]
    for toughness, references in {4500: "1755.7 19.35 25.54", 2500: "1714.7 11.785 14.366"}.items():
        fixed = dataclasses.replace(weld, fracture=dataclasses.replace(weld.fracture, toughness=toughness))
        found = rel.assess_deterministic(fixed, life=25, characteristic=dict.fromkeys(names, "mean"))
        ours = [found.life, found.critical_size, found.critical_length / 2]
        yield from each(f"Toughness {toughness:,}: {{}}", ["life", "last depth", "last half length"], references, ours)
    limit = rel.acceptable_flaw(weld, life=25, target_pf=1e-4)
    yield Row("Pf with no screening", "2.49e-3", limit.curve.pf[-1])
    yield Row("Acceptable depth", "3.417", limit.size)


def _classical(name: str, panel: Any, times: list[float], references: dict[str, str]) -> Generator[Row, None, Any]:
    """The references are β for a method that uses FORM, and otherwise Pf. "outer" is the accurate method."""
    tenths = np.linspace(0.1, 1, 10) * times[-1]  # one shape for all the panels, so that they compile once
    chosen = np.round(10 * np.array(times) / times[-1]).astype(int) - 1
    found = rel.assess(panel, times=tenths, cov=0.005, compare=[method for method in references if method != "outer"])
    for method, values in references.items():
        result = found if method == "outer" else found.methods[method]
        symbol, ours = ("Pf", result.pf) if method in ("outer", "ensemble") else ("β", result.beta)
        yield from each(f"{symbol} by `{method}`: {name}, {{:,.0f}} cycles", times, values, ours[chosen])
    return found


def panel() -> Iterator[Row]:
    """The panels of Beck (2003), ch. 8 and 11, from `models/panel*.toml`. `outer` is what `assess` itself gives."""
    beck = component("panel")
    at_means = rel.Component(9, 65, beck.geometry, rel.Paris(c=1e-12, m=3), beck.cycles)
    yield Row("At the means: size after 1e6 cycles", "13.741", rel.size_at_time(at_means, 1e6))
    physical = dataclasses.replace(beck, geometry=rel.CentreCrack(width=152.4))
    for name, geometry, reference in (("w − a", beck.geometry, "220.85"), ("w − 2a", physical.geometry, "208.73")):
        strength = rel.StripYield(240, 2000).strength(Section(geometry, np.array([9.0]), 0.0))
        yield Row(f"At the means: first strength, net section {name}", reference, strength)
    betas = {"time-integrated": "3.779 2.898 1.645", "fpi": "3.948 3.248 2.037", "critical-size": "7.309 5.418 3.478"}
    pfs = {"outer": "8.16e-5 1.00e-3 2.70e-2", "ensemble": "1.17e-4 1.37e-2 1.0"}
    found = yield from _classical("reference", beck, [2e5, 5e5, 1e6], betas | pfs)
    variables = ["stress", "initial_size", "growth.c", "fracture.yield_strength", "fracture.toughness"]
    for method, independent, published in [
        ("time-integrated", "0.036 0.718 0.171 0.041 0.035", "0.03 0.70 0.18 0.04 0.04"),
        ("fpi", "0.038 0.725 0.175 0.030 0.033", "0.03 0.72 0.20 0.03 0.02"),
    ]:
        ours = [found.methods[method].importance[name] for name in variables]
        yield from each(f"α² of `{{}}` by `{method}`", variables, independent, ours)
        yield from each(f"α² of `{{}}` by `{method}`", variables, published, ours, "Beck (2003)")
    references = {"time-integrated": "1.428", "fpi": "1.797", "critical-size": "3.478", "outer": "6.49e-2"}
    yield from _classical("uncertain strengths", component("panel-uncertain-strength"), [1e6], references)
    with warnings.catch_warnings(action="ignore"):  # the thesis grows these cracks faster than any metal would
        steep, low_cycle = component("panel-steep-law"), component("panel-low-cycle")
    yield from _classical("steep law", steep, [1e6], {"critical-size": "1.034"})
    betas = {"time-integrated": "3.250 2.096", "fpi": "3.463 2.651", "critical-size": "5.169 3.174"}
    pfs = {"outer": "3.94e-4 7.18e-3", "ensemble": "4.04e-4 7.90e-2"}
    yield from _classical("low cycle", low_cycle, [500, 1000], betas | pfs)
    yield from _classical("net section w − 2a", physical, [1e6], {"time-integrated": "0.842", "fpi": "1.250"})
