"""A crack right through the wall of a pipe, along it or around it."""

from collections.abc import Iterator
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, choice
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Positive, Scalar, typical
from jaxrel.fracture import bulging
from jaxrel.fracture.geometry import Geometry
from jaxrel.fracture.plates import share_of
from jaxrel.fracture.validity import Bound

_LOADS = {"axial": ("pressure", "hoop-stress"), "circumferential": ("pressure", "axial-stress")}


class ThroughWallCrack(Geometry):
    """A crack of length 2c through the wall of a pipe. Its size is the half length c, at the middle of the wall.

    Bending of the whole pipe counts as axial stress, which is safe.

    Args:
        thickness: The wall's thickness, in the model's unit of length.
        diameter: The pipe's outer diameter, in the same unit.
        orientation: "axial" or "circumferential".
        load: What every range and stress of the component stands for: "pressure", with closed ends; or else the
            "hoop-stress" p Rm/t at an axial crack, and the "axial-stress" at a circumferential one.
        scf: A stress concentration factor on all the stresses. By default 1.

    Source:
        For an axial crack, the bulging factor of API 579-1 for K, and that of BS 7910 for the reference stress. For a
        circumferential one, Zahoor (1985) for K, and the collapse load of a thin ring. All are from secondary sources.
    """

    thickness: Positive
    diameter: Positive
    orientation: Literal["axial", "circumferential"] = eqx.field(kw_only=True, static=True)
    load: Literal["pressure", "hoop-stress", "axial-stress"] = eqx.field(kw_only=True, static=True)
    scf: Positive = eqx.field(default=1.0, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield choice("orientation", self.orientation, *_LOADS)
        yield choice("load", self.load, *_LOADS.get(self.orientation, ()))
        yield from super().rules()
        radius, requirement = typical(self.diameter) / 2, "must be less than the pipe's radius, which is {:.4g}"
        yield Rule("thickness", typical(self.thickness) < radius, requirement, radius)

    @property
    def _wall(self) -> Scalar:
        return maximum(self.thickness, 1e-30)

    @property
    def _radius(self) -> Scalar:
        """The mean radius Rm."""
        return maximum(self.diameter - self._wall, 1.001 * self._wall) / 2

    def _per_load(self) -> Any:
        """The membrane stress across the crack, for a unit of load."""
        if self.load != "pressure":
            return 1.0
        slender = self._radius / self._wall
        return slender if self.orientation == "axial" else (slender - 0.5) ** 2 / (2 * slender)

    def _factor(self, c: Scalar) -> Scalar:
        """Y in K = Y S √(πc): the bulging factor MT, or Zahoor's Ft."""
        radius = self._radius
        if self.orientation == "axial":
            return bulging.rational(c**2 / (radius * self._wall))
        x, slender = share_of(c, jnp.pi * radius), maximum(radius / self._wall, 3)
        shell = maximum(0.125 * slender - 0.25, 0.4 * slender - 3) ** 0.25  # his A, whose two fits meet at Rm/t = 10
        return 1 + shell * (5.3303 * x**1.5 + 18.773 * x**4.24)

    def intensity(self, sizes: Array, time: Scalar) -> tuple[Array, Array]:
        k = self.scf * self._factor(sizes[0]) * jnp.sqrt(jnp.pi * sizes)
        return self._per_load() * k, k

    def residual_intensity(self, sizes: Array, time: Scalar) -> Array:
        return jnp.sqrt(jnp.pi * sizes)  # a stress that balances itself makes no bulge

    def reference_stress(self, sizes: Array, time: Scalar, membrane: Any, bending: Any) -> Scalar:
        if self.orientation == "axial":
            factor = 1.2 * bulging.two_terms(sizes[0] ** 2 / ((self._radius - self._wall / 2) * self._wall))
        else:
            angle = jnp.pi * share_of(sizes[0], jnp.pi * self._radius)
            factor = jnp.pi / maximum(jnp.pi - angle - 2 * jnp.arcsin(jnp.sin(angle) / 2), 1e-12)
        return self.scf * (factor * self._per_load() * jnp.abs(membrane) + 2 * jnp.abs(bending) / 3)

    def primary_stresses(self, time: Scalar, membrane: Any, bending: Any) -> tuple[Any, Any]:
        return self.scf * self._per_load() * membrane, self.scf * bending

    def room(self) -> tuple[str, Any, float] | None:
        return None if self.orientation == "axial" else ("half the circumference", self.diameter, jnp.pi / 2)

    def full_length(self, sizes: Array) -> Scalar:
        return 2 * sizes[0]

    def bounds(self, sizes: Array, bending: Any) -> list[Bound]:
        source, slender = f"K of the {self.orientation} through-wall crack", self._radius / self._wall
        walls = [
            Bound(source, "t/Rm", 1 / slender, 0.2),
            Bound(source, "Rm/t", slender, 100.0 if self.orientation == "axial" else 20.0),
        ]
        if self.orientation == "axial":
            shell = 1.818 * sizes[0] / jnp.sqrt(self._radius * self._wall)
            return [*walls, Bound(source, "λ = 1.818 c/√(Rm t)", shell, bulging.LONGEST)]
        return [*walls, Bound(source, "the half angle over π", sizes[0] / (jnp.pi * self._radius), 0.55)]

    def formulas(self) -> dict[str, str]:
        if self.orientation == "axial":
            return {
                "K": "MT Pm √(πc), with the rational bulging factor of API 579-1, and Pm = p Rm/t",
                "reference stress": "BS 7910, axial through-wall crack: 1.2 MT Pm + 2 Pb/3, MT = √(1 + 1.6 c²/(Ri t))",
            }
        return {
            "K": "Zahoor (1985), circumferential through-wall crack in tension",
            "reference stress": "π Pm/[π − θ − 2 asin(½ sin θ)] + 2 Pb/3, with θ = c/Rm",
        }
