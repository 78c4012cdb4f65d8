"""Geometries whose factor Y does not change as the crack grows."""

import jax.numpy as jnp

from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Positive, Scalar, keeps
from jaxrel.fracture.geometry import ThroughCrack
from jaxrel.fracture.newman_raju import shape_factor


class ConstantGeometry(ThroughCrack):
    """A crack with K = Y S √(πa) and a constant Y, in a plate so large that the crack takes nothing from its section.

    Args:
        y: The geometry factor Y. The default, 1, is that of a through crack of half length a. A shallow edge crack of
            depth a has 1.12.
    """

    y: Positive = 1.0

    def factor(self, size: Scalar) -> Scalar:
        return self.y

    def has_reference_stress(self) -> bool:
        return keeps(self, ConstantGeometry, "factor", "intensity") or super().has_reference_stress()

    def is_power_law(self) -> bool:
        return keeps(self, ConstantGeometry, "factor", "intensity")


class FixedShape(ThroughCrack):
    """An elliptical flaw that keeps its shape as it grows: K = y S √(πa/Q). Its size a is its depth.

    Args:
        y: The factor on K, apart from the shape factor Q.
        aspect: The depth over the half length, a/c.

    Source:
        Q = 1 + 1.464 r^1.65, where r is the shorter axis over the longer (Newman and Raju 1981).
    """

    y: Positive
    aspect: Positive

    def factor(self, size: Scalar) -> Scalar:
        """Y = y/√Q at any size."""
        aspect = maximum(self.aspect, 1e-30)
        return self.y / jnp.sqrt(shape_factor(minimum(aspect, 1 / aspect)))

    def is_power_law(self) -> bool:
        return keeps(self, FixedShape, "factor", "intensity")
