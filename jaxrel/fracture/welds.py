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
    """The magnification Mk of K at a sharp 45° toe, in two dimensions (Maddox and others 1986).

    `width` is that of the weld or the attachment, from toe to toe, in `length_unit`.
    """

    width: Positive
    length_unit: str = eqx.field(default="mm", kw_only=True, static=True)

    def rules(self) -> Iterator[Rule]:
        yield known_unit("length_unit", self.length_unit, METRES)
        yield from super().rules()

    def _fits(self, thickness: Scalar) -> Array:
        """In Mk = v u^w: the u at which the fit changes, v under it, and v and w over it. Membrane, then bending."""
        ell = maximum(self.width / thickness, 1e-9)
        membrane = jnp.stack([0.05 * ell**0.55, 0.51 * ell**0.27, 0.83, -0.15 * ell**0.46])
        bending = jnp.stack([0.03 * ell**0.55, 0.45 * ell**0.21, 0.68, -0.19 * ell**0.21])
        membrane = jnp.where(ell <= 2, membrane, jnp.array([0.073, 0.615, 0.83, -0.20]))
        return jnp.stack([membrane, jnp.where(ell <= 1, bending, jnp.array([0.03, 0.45, 0.68, -0.19]))], axis=1)

    def magnification(self, depth: Scalar, thickness: Scalar) -> Array:
        """Of the membrane and of the bending part of K."""
        (switch, shallow, deep, power), u = self._fits(thickness), depth / thickness
        fit = jnp.where(u <= switch, shallow, deep) * jnp.exp(jnp.where(u <= switch, -0.31, power) * jnp.log(u))
        return maximum(fit, 1)

    def at_surface(self, thickness: Scalar) -> Array:
        return self.magnification(jnp.asarray(_AT_SURFACE / size_of_unit(self.length_unit, METRES)), thickness)

    def switches(self, thickness: Scalar) -> Array:
        """The depths, ascending, at which Mk jumps by a few per cent."""
        return self._fits(thickness)[0, ::-1] * thickness


class Misalignment(Part):
    """An `offset` between the two walls of a butt weld, which bends the wall so as to open the flaw (DNV-RP-C203).

    Where the other wall is thicker, give it as `thicker_wall`, with the length of the `transition` to it.
    """

    offset: NotNegative
    thicker_wall: Positive | None = eqx.field(default=None, kw_only=True)
    transition: Positive | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        paired = (self.thicker_wall is None) == (self.transition is None)
        yield Rule("transition", paired, "and thicker_wall go together. Give both, or neither")
        yield from super().rules()

    def concentration(self, thickness: Scalar, diameter: Any = None) -> Scalar:
        """The stress at the surface over the membrane stress. A plate is a pipe with no `diameter`."""
        offset = jnp.abs(self.offset)
        slender = None if diameter is None else clip(diameter / thickness, 2, 1e12)
        if self.thicker_wall is None:
            return 1 + 3 * offset / thickness * (1.0 if slender is None else jnp.exp(-(slender**-0.5)))
        step, inverse = clip(self.thicker_wall / thickness, 1, 1e3), 0.0 if slender is None else 1 / jnp.log10(slender)
        k = 1 / (1 + step ** (1.5 - inverse + 3 * inverse**2))
        decay = 0.0 if slender is None else 1.82 * k * maximum(self.transition, 0) / (thickness * jnp.sqrt(slender))
        return 1 + 6 * k * ((step - 1) / 2 + offset / thickness) * jnp.exp(-decay)
