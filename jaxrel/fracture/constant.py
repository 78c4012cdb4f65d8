"""Geometries whose factor Y does not change as the crack grows."""

import jax.numpy as jnp

from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Positive, Scalar, keeps
from jaxrel.fracture.geometry import ThroughCrack


class ConstantGeometry(ThroughCrack):
    """K = y S √(πa), for a crack in a plate so large that it takes nothing from the section."""

    y: Positive = 1.0

    def factor(self, size: Scalar) -> Scalar:
        return self.y

    def has_reference_stress(self) -> bool:
        return keeps(self, ConstantGeometry, "factor", "intensity") or super().has_reference_stress()

    def is_power_law(self) -> bool:
        return keeps(self, ConstantGeometry, "factor", "intensity")


class FixedShape(ThroughCrack):
    """An elliptical flaw that keeps its `aspect`, depth over half length: K = y S √(πa/Q)."""

    y: Positive
    aspect: Positive

    def factor(self, size: Scalar) -> Scalar:
        """With Q = 1 + 1.464 r^1.65, where r is the shorter axis over the longer (Newman and Raju 1981)."""
        aspect = maximum(self.aspect, 1e-30)
        return self.y / jnp.sqrt(1 + 1.464 * minimum(aspect, 1 / aspect) ** 1.65)

    def is_power_law(self) -> bool:
        return keeps(self, FixedShape, "factor", "intensity")
