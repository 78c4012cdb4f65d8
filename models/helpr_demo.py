"""The two demonstrations of HELPR 2.1.0 (Sandia National Laboratories): an axial flaw in a hydrogen pipeline.

Its K and its cycles are written here as a user's own parts. Units are MPa and mm, and time is in cycles.
"""

import math
from typing import Any

import jax.numpy as jnp

import jaxrel as rel

DIAMETER, WALL, LENGTH, PSI = 914.4, 10.3124, 40.005, 0.00689
TOUGHNESS = 55 * 1000**0.5


class Anderson(rel.ThroughCrack):
    """The lesser of Anderson's K for a finite and a long flaw, for a unit of pressure. The flaw keeps its shape."""

    first_depth: rel.Parameter

    def factor(self, size: Any) -> Any:
        outer, shape = DIAMETER / 2, 2 * self.first_depth / LENGTH
        inner, u, xi = outer - WALL, size / WALL, 2 * size / shape / WALL
        slender = (inner + outer) / (2 * WALL)
        bulge = 1.12 + 0.053 * xi + 0.0055 * xi**2 + (1 + 0.02 * xi + 0.0191 * xi**2) * (20 - slender) ** 2 / 1400
        long = 1.1 + (0.2 * inner / WALL - 1) ** 0.25 * (4.951 * u**2 + 1.092 * u**4)
        finite = slender * bulge / jnp.sqrt(1 + 1.464 * shape**1.65)
        return jnp.minimum(finite, 2 * outer**2 / (outer**2 - inner**2) * long)


class PressureCycle(rel.RangeModel):
    highest: rel.Parameter
    lowest: rel.Parameter

    def cycles(self, time: Any, edges: Any) -> Any:
        return self.highest - self.lowest, (self.highest + self.lowest) / 2, 1.0


def pipe(depth: Any, highest: Any, lowest: Any, fraction: Any, celsius: Any) -> Any:
    return rel.Component(
        initial_size=depth,
        critical_size=0.8 * WALL,
        geometry=Anderson(depth),
        growth=rel.HydrogenGrowth(highest, fraction, temperature=celsius),
        cycles=PressureCycle(highest, lowest),
        stress=rel.ExtremeStress(highest),
        fracture=rel.BrittleFracture(TOUGHNESS),
    )


def deterministic() -> Any:
    return pipe(WALL / 4, 840 * PSI, 638 * PSI, 1.0, 293 - 273.15)


def probabilistic() -> Any:
    def pressure(psi: float) -> Any:
        return rel.Truncated(rel.Normal(mean=psi * PSI, std=20 * PSI), low=(psi - 60) * PSI, high=(psi + 60) * PSI)

    depth = rel.Truncated(rel.LogNormal(log_mean=3.2 + math.log(WALL / 100), log_std=0.17), high=0.8 * WALL)
    celsius = rel.Uniform(low=285 - 273.15, high=300 - 273.15)
    highest = rel.Shared("highest", pressure(850))
    return pipe(rel.Shared("depth", depth), highest, pressure(638), rel.Uniform(low=0, high=0.2), celsius)


if __name__ == "__main__":
    print(rel.assess_deterministic(deterministic(), life=1000))
    print(rel.assess(probabilistic(), times=[701, 1000, 1433, 18_028, 191_613], period=None))
