"""Loss of section by general corrosion, as a power of time."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.extrema import maximum
from jaxrel.core.model import NotNegative, Positive, Scalar
from jaxrel.fracture.geometry import Modified
from jaxrel.fracture.plates import share_of
from jaxrel.probability.dependence import without_correlation


class Corroded(Modified):
    """A geometry in a section that loses rate · (t − start)^exponent of its thickness by the time t.

    Membrane stress rises in inverse proportion to the thickness that is left, and bending stress to its square. The
    dimensions of `base` itself do not change.

    Args:
        base: The geometry before any corrosion.
        thickness: The first thickness, in the model's unit of length. Where both faces corrode, give half of it.
        rate: The loss in the first unit of time, in the unit of length.
        exponent: The power of time. By default 1, which is a steady loss.
        start: The time at which corrosion begins, such as the life of a coating. By default 0.
    """

    thickness: Positive = eqx.field(kw_only=True)
    rate: NotNegative = eqx.field(kw_only=True)
    exponent: Positive = eqx.field(default=1.0, kw_only=True)
    start: NotNegative = eqx.field(default=0.0, kw_only=True)

    def remaining(self, time: Scalar) -> Scalar:
        """The share of the thickness that is left at `time`."""
        begun = time > self.start
        loss = maximum(self.rate, 0) * jnp.where(begun, time - self.start, 1.0) ** self.exponent
        return 1 - share_of(jnp.where(begun, loss, 0.0), self.thickness)

    def intensity(self, sizes: Array, time: Scalar) -> tuple[Array, Array]:
        (membrane, bending), left = self.base.intensity(sizes, time), self.remaining(time)
        return membrane / left, bending / left**2

    def reference_stress(self, sizes: Array, time: Scalar, membrane: Any, bending: Any) -> Scalar:
        left = self.remaining(time)
        return self.base.reference_stress(sizes, time, membrane / left, bending / left**2)

    def primary_stresses(self, time: Scalar, membrane: Any, bending: Any) -> tuple[Any, Any]:
        left = self.remaining(time)
        return self.base.primary_stresses(time, membrane / left, bending / left**2)

    def has_reference_stress(self) -> bool:
        return without_correlation(self.base).has_reference_stress()
