"""What a weld adds to the stress at a flaw: the notch at its toe, and the bending from its misalignment."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, known_unit
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import NotNegative, Positive, Scalar
from jaxrel.core.units import METRES, size_of_unit
from jaxrel.probability.part import Part

_AT_SURFACE = 0.15e-3  # metres: the depth at which Mk is taken for the ends of a crack


class WeldToe(Part):
    """The magnification Mk of K by the notch at a weld's toe. It falls to 1 as the crack deepens.

    Membrane and bending stress each have their own Mk. At the ends of a crack it is taken at a depth of 0.15 mm.

    Args:
        width: The width of the weld or the attachment, from toe to toe, in `length_unit`.
        length_unit: The model's unit of length. By default "mm".

    Source:
        The two-dimensional solution for a sharp 45° toe (Maddox and others 1986; BS 7910), from a secondary source.
    """

    width: Positive
    length_unit: str = eqx.field(default="mm", kw_only=True, static=True)

    def rules(self) -> Iterator[Rule]:
        yield known_unit("length_unit", self.length_unit, METRES)
        yield from super().rules()

    def _fits(self, thickness: Scalar) -> Array:
        """The fit Mk = v u^w, with u = a/t, in columns for membrane and for bending stress.

        The rows are the u at which the fit changes, v below that, and v and w above it. Below it w is −0.31.
        """
        ell = maximum(self.width / thickness, 1e-9)
        membrane = jnp.stack([0.05 * ell**0.55, 0.51 * ell**0.27, 0.83, -0.15 * ell**0.46])
        bending = jnp.stack([0.03 * ell**0.55, 0.45 * ell**0.21, 0.68, -0.19 * ell**0.21])
        membrane = jnp.where(ell <= 2, membrane, jnp.array([0.073, 0.615, 0.83, -0.20]))
        return jnp.stack([membrane, jnp.where(ell <= 1, bending, jnp.array([0.03, 0.45, 0.68, -0.19]))], axis=1)

    def magnification(self, depth: Scalar, thickness: Scalar) -> Array:
        """Mk for membrane and for bending stress, at a crack of this `depth` in a wall of this `thickness`."""
        (switch, shallow, deep, power), u = self._fits(thickness), depth / thickness
        fit = jnp.where(u <= switch, shallow, deep) * jnp.exp(jnp.where(u <= switch, -0.31, power) * jnp.log(u))
        return maximum(fit, 1)

    def at_surface(self, thickness: Scalar) -> Array:
        """The same at the ends of a crack, where they do not depend on its depth."""
        return self.magnification(jnp.asarray(_AT_SURFACE / size_of_unit(self.length_unit, METRES)), thickness)

    def switches(self, thickness: Scalar) -> Array:
        """The depths, ascending, at which Mk jumps by a few per cent."""
        return self._fits(thickness)[0, ::-1] * thickness


class Misalignment(Part):
    """An offset between the two walls of a butt weld. It bends the wall, and is taken to open the flaw.

    For equal walls the stress at the surface rises by km = 1 + 3 (δ/t) exp(−√(t/D)), where D is a pipe's diameter.

    Args:
        offset: The offset δ, in the model's unit of length. No allowance is taken from it.
        thicker_wall: The thickness of the other wall, where that is greater. By default the walls are equal.
        transition: The length of the taper to that wall. It goes with `thicker_wall`.

    Source:
        DNV-RP-C203, from secondary sources.
    """

    offset: NotNegative
    thicker_wall: Positive | None = eqx.field(default=None, kw_only=True)
    transition: Positive | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        paired = (self.thicker_wall is None) == (self.transition is None)
        yield Rule("transition", paired, "and thicker_wall go together. Give both, or neither")
        yield from super().rules()

    def concentration(self, thickness: Scalar, diameter: Any = None) -> Scalar:
        """km in a wall of this `thickness`, in a pipe of this outer `diameter` or else in a plate."""
        offset = jnp.abs(self.offset)
        slender = None if diameter is None else clip(diameter / thickness, 2, 1e12)  # D/t
        if self.thicker_wall is None:
            return 1 + 3 * offset / thickness * (1.0 if slender is None else jnp.exp(-(slender**-0.5)))
        step = clip(self.thicker_wall / thickness, 1, 1e3)  # T/t
        inverse_log = 0.0 if slender is None else 1 / jnp.log10(slender)
        k = 1 / (1 + step ** (1.5 - inverse_log + 3 * inverse_log**2))
        decay = 0.0 if slender is None else 1.82 * k * maximum(self.transition, 0) / (thickness * jnp.sqrt(slender))
        return 1 + 6 * k * ((step - 1) / 2 + offset / thickness) * jnp.exp(-decay)
