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

MOST_ROWS = 200  # of a table of strengths
_WIDEST_GAP = 20  # in ln(Sr/Kr). Beyond it one way to fail rules alone, and the exponentials would lose their digits


class BrittleFracture(FractureCriterion):
    """Linear elastic fracture: the section fails when K reaches the toughness anywhere on the crack's front.

    Args:
        toughness: The critical K, in stress times the root of length.
        yield_strength: If it is given, the section also fails when its reference stress reaches this. By default it
            cannot collapse.
    """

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
    """Plastic collapse: the section fails when the reference stress of its geometry reaches the yield strength.

    Args:
        yield_strength: In the model's unit of stress. Give the flow stress to take credit for hardening.
    """

    yield_strength: Positive

    def margin(self, section: Section, stress: Scalar) -> Scalar:
        return log_ratio(self.yield_strength, section.reference_stress(stress))

    def is_proportional(self) -> bool:
        return keeps(self, PlasticCollapse, "margin")


class StripYield(FractureCriterion):
    """The strip-yield failure assessment line, which joins brittle fracture to plastic collapse.

    The section fails on Kr = Sr [(8/π²) ln sec(π Sr/2)]^−½, where Kr is K over the toughness, and Sr is the reference
    stress over the yield strength.

    Args:
        yield_strength: In the model's unit of stress.
        toughness: The critical K, in stress times the root of length.

    Source:
        The line of the early R6 procedure, as Beck (2003) gives it.
    """

    yield_strength: Positive
    toughness: Positive

    def margin(self, section: Section, stress: Scalar) -> Scalar:
        collapse = log_ratio(self.yield_strength, section.reference_stress(stress))
        brittle = log_ratio(self.toughness, section.peak_intensity(stress))
        # The ray from the origin meets the line where cos(π Sr/2) = exp(−x), with x = (π²/8) (Sr/Kr)².
        gap = brittle - collapse
        x = math.pi**2 / 8 * jnp.exp(2 * clip(gap, -_WIDEST_GAP, _WIDEST_GAP))
        sr_on_line = 2 / math.pi * angle_of(jnp.sqrt(-jnp.expm1(-2 * x)), jnp.exp(-x))
        return collapse + jnp.log(sr_on_line) + minimum(gap + _WIDEST_GAP, 0)

    def is_proportional(self) -> bool:
        return keeps(self, StripYield, "margin")


class TabulatedStrength(FractureCriterion):
    """The residual strength of a cracked section as a table against the crack's size, as tests give it.

    It is linear between rows, and constant below the first. A bending stress is added to the membrane stress.

    Args:
        sizes: Ascending crack sizes, in the model's unit of length. They must reach the critical size.
        strengths: The membrane stress that the section carries at each size. It must not rise.
        bias: A factor on the strengths, for the doubt about them. By default 1.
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
