"""The classical criteria: brittle fracture, plastic collapse, the strip-yield line between them, and a table."""

import math
from collections.abc import Iterator

import jax.numpy as jnp

from jaxrel.core.checks import Rule, rules_of_table
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Column, Positive, Scalar, keeps
from jaxrel.core.quadrature import interpolate
from jaxrel.core.trigonometry import angle_of
from jaxrel.fracture.criterion import FractureCriterion, Section, log_ratio

MOST_ROWS = 200


class BrittleFracture(FractureCriterion):
    """It fails when K reaches the `toughness` anywhere on the front; or, with a `yield_strength`, by collapse first."""

    toughness: Positive
    yield_strength: Positive | None = None

    def margin(self, section: Section, stress: Scalar) -> Scalar:
        brittle = log_ratio(self.toughness, section.peak_intensity(stress))
        if self.yield_strength is None:
            return brittle
        return minimum(brittle, log_ratio(self.yield_strength, section.reference_stress(stress)))

    def is_proportional(self) -> bool:
        return keeps(self, BrittleFracture, "margin")


class PlasticCollapse(FractureCriterion):
    """It fails when the geometry's reference stress, that of the net section, reaches `yield_strength`."""

    yield_strength: Positive

    def margin(self, section: Section, stress: Scalar) -> Scalar:
        return log_ratio(self.yield_strength, section.reference_stress(stress))

    def is_proportional(self) -> bool:
        return keeps(self, PlasticCollapse, "margin")


class StripYield(FractureCriterion):
    """The line Kr = Sr [(8/π²) ln sec(π Sr/2)]^−½, with Kr = K / `toughness` and Sr = net stress / `yield_strength`."""

    yield_strength: Positive
    toughness: Positive

    def margin(self, section: Section, stress: Scalar) -> Scalar:
        collapse = log_ratio(self.yield_strength, section.reference_stress(stress))
        brittle = log_ratio(self.toughness, section.peak_intensity(stress))
        # The ray from the origin meets the line where cos(π Sr/2) = exp(−x), with x = (π²/8) (Sr/Kr)².
        gap = brittle - collapse
        x = math.pi**2 / 8 * jnp.exp(2 * clip(gap, -20, 20))
        limit = 2 / math.pi * angle_of(jnp.sqrt(-jnp.expm1(-2 * x)), jnp.exp(-x))
        return collapse + jnp.log(limit) + minimum(gap + 20, 0)

    def is_proportional(self) -> bool:
        return keeps(self, StripYield, "margin")


class TabulatedStrength(FractureCriterion):
    """The membrane stress that the section carries at each of `sizes`, as tests give it. `bias` multiplies it.

    It is linear between rows, and constant below the first. The table must reach the critical size.
    """

    sizes: Column
    strengths: Column
    bias: Positive = 1.0

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield from rules_of_table(self, "sizes", "strengths", "size", MOST_ROWS)
        falling = "must not rise as the crack grows, and {:g} does"
        yield Rule("strengths", self.strengths[..., 1:] <= self.strengths[..., :-1], falling, self.strengths[..., 1:])

    def margin(self, section: Section, stress: Scalar) -> Scalar:
        sizes, strengths, size = jnp.asarray(self.sizes), jnp.asarray(self.strengths), section.sizes[0]
        # For the last 0.1 % of a random critical size, the strength goes on falling as that of a brittle crack does.
        strength = interpolate(size, sizes, strengths) / jnp.sqrt(maximum(size / sizes[-1], 1))
        return log_ratio(self.bias * strength, stress + section.bending)

    def is_proportional(self) -> bool:
        return keeps(self, TabulatedStrength, "margin")

    def largest_size(self) -> Scalar:
        return self.sizes[..., -1]
