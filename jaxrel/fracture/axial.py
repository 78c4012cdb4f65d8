"""A semi-elliptical surface crack along a pipe under pressure, such as a flaw in a seam weld.

The influence coefficients G0 and G1 of API 579-1 fix a weight function, which is integrated over Lamé's hoop stress.
The notation is the code's: depth a, half length c, wall t, radii Ri, Rm and Ro, and pressure p.
"""

from collections.abc import Iterator
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule, choice
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Positive, Scalar, typical
from jaxrel.core.quadrature import panel_of
from jaxrel.fracture import bulging
from jaxrel.fracture.axial_coefficients import COEFFICIENTS, DEPTHS, SHAPES, WALLS
from jaxrel.fracture.geometry import Geometry
from jaxrel.fracture.newman_raju import shape_factor
from jaxrel.fracture.plates import share_of
from jaxrel.fracture.profile import Influence, moments_of_powers
from jaxrel.fracture.surface import OpenFlaw
from jaxrel.fracture.through_wall import ThroughWallCrack
from jaxrel.fracture.validity import Bound

_SOURCE = "API 579-1's K of an axial flaw"
_TERMS = 7  # of Lamé's stress in powers of x/R. In the thickest wall the next is under 1e-4


def _place(x: Scalar, grid: np.ndarray) -> tuple[Array, Scalar]:
    """The index of the grid's interval that holds x, and the share of the way across, which may leave 0 to 1."""
    i = panel_of(x, jnp.asarray(grid))
    return i, (x - jnp.asarray(grid)[i]) * jnp.asarray(1 / np.diff(grid))[i]


def _coefficients(surface: str, wall: Scalar, shape: Scalar, depth: Scalar) -> Array:
    """G0 and G1 at each point of the front, interpolated and extrapolated linearly in t/Ri, a/c and a/t."""
    (i, across), (j, along), (k, down) = _place(wall, WALLS), _place(shape, SHAPES), _place(depth, DEPTHS)
    walls = jnp.asarray(COEFFICIENTS[surface])
    grid = walls[i] + across * (walls[i + 1] - walls[i])  # the same all through a crack's life
    near, far = (grid[row, k] + down * (grid[row, k + 1] - grid[row, k]) for row in (j, j + 1))
    # Extrapolated to longer flaws than the table's, K at the surface would fall to nothing, so it is held instead.
    # For longer flaws than the table's, K at the surface would fall to nothing. It is safer held.
    return near + jnp.stack([along, maximum(along, 0)])[:, None] * (far - near)


class AxialCrack(OpenFlaw):
    """An axial crack in the wall of a pipe under internal pressure. Its size is its depth, and its length grows too.

    The influence coefficients already include the bulging. The pressure also acts on the faces of an inner crack. They
    cover a/t ≤ 0.8 and 1/16 ≤ a/c ≤ 1.

    Args:
        thickness: The wall's thickness, which is at most a fifth of the inner radius. All lengths are in the model's
            unit.
        diameter: The pipe's outer diameter.
        surface: The cracked surface, "inner" or "outer".
        load: What every range and stress of the component stands for: "pressure", or the "hoop-stress" p Rm/t.
        code: Whose reference stress to take: "bs7910", the default, or "api579", which is about a fifth lower.
        aspect: A new flaw's depth over its half length, a/c. Give this or `length`; only a chart needs neither.
        length: A new flaw's full length, 2c.
        shape: "free", the default, where the length grows by its own K; or "fixed", which keeps the `aspect`.
        toe: A `WeldToe`, for a flaw at the toe of a weld. By default none.
        profile: A `StressProfile` to take the place of Lamé's stress, as a factor on the hoop stress. By default none.
        bending_share: Not allowed here. Give a `profile`.
        misalignment: A `Misalignment`, which adds bending. By default none.
        scf: A stress concentration factor on every stress that the loads bring. By default none.

    Source:
        API 579-1, annex 9B, as the program HELPR gives it. The reference stress of BS 7910 is from secondary sources.
    """

    diameter: Positive
    surface: Literal["inner", "outer"] = eqx.field(kw_only=True, static=True)
    load: Literal["pressure", "hoop-stress"] = eqx.field(kw_only=True, static=True)
    code: Literal["bs7910", "api579"] = eqx.field(default="bs7910", kw_only=True, static=True)

    def rules(self) -> Iterator[Rule]:
        yield choice("surface", self.surface, "inner", "outer")
        yield choice("load", self.load, "pressure", "hoop-stress")
        yield choice("code", self.code, "bs7910", "api579")
        yield Rule("bending_share", self.bending_share is None, "is not for a pipe under pressure. Give a profile")
        yield from super().rules()
        most = typical(self.diameter) / 12
        requirement = "must be at most a fifth of the inner radius, where the coefficients of K end. That is {:.4g}"
        yield Rule("thickness", typical(self.thickness) <= most * (1 + 1e-9), requirement, most)

    @property
    def _width(self) -> None:
        return None

    @property
    def _inner_radius(self) -> Scalar:
        return maximum(self.diameter / 2 - self._wall, self._wall)

    @property
    def _slenderness(self) -> Scalar:
        """Rm/t, the hoop stress for a unit of pressure."""
        return self._inner_radius / self._wall + 0.5

    def _nominal(self) -> Any:
        return self._slenderness if self.load == "pressure" else 1.0

    def _influence(self, sizes: Array) -> Influence:
        a, c = sizes[0], self.full_length(sizes) / 2
        u, r = share_of(a, self._wall), minimum(a / c, c / a)
        wall_ratio = minimum(self._wall / self._inner_radius, WALLS[-1])
        g = _coefficients(self.surface, wall_ratio, minimum(a / c, 1), u)
        # A flaw that is deeper than its half length takes a semicircle's G, scaled as for an ellipse in a plate.
        ellipse = jnp.where(a <= c, 1.0, jnp.stack([r, jnp.sqrt(r)]))
        k = g * (ellipse * jnp.sqrt(jnp.pi * a / shape_factor(r)))[:, None]
        return Influence(k[:, 0], k[:, 1], a, u)

    def _nominal_intensity(self, influence: Influence) -> Array:
        """K under Lamé's stress or the profile, for a unit of hoop stress, with the pressure on the faces."""
        is_inner, inner = self.surface == "inner", self._inner_radius
        on_faces = is_inner * influence.uniform / self._slenderness
        if self.profile is not None:
            return super()._nominal_intensity(influence) + on_faces
        outer = inner + self._wall
        # σ = p Ri² (1 + Ro²/r²)/(Ro² − Ri²), where the radius r is that of the cracked surface times 1 − s x/a.
        s, ratio = (-influence.depth / inner, (outer / inner) ** 2) if is_inner else (influence.depth / outer, 1.0)
        terms = jnp.stack([1 + ratio, *(ratio * (n + 1) * s**n for n in range(1, _TERMS))])
        return influence.under(moments_of_powers(terms)) * 2 * (inner / (inner + outer)) ** 2 + on_faces

    def _reference_stress(self, sizes: Array, membrane: Any, bending: Any) -> Scalar:
        a, c, wall, inner = sizes[0], self.full_length(sizes) / 2, self._wall, self._inner_radius
        u, alpha = share_of(a, wall), self._lost_area(a, sizes)
        pm, pb = jnp.abs(membrane), jnp.abs(bending)
        if self.code == "bs7910":
            radius = inner + wall * (self.surface == "outer")
            ms = bulging.of_surface_flaw(u, bulging.two_terms(c**2 / (radius * wall)))
            return 1.2 * ms * pm + 2 * pb / (3 * (1 - alpha) ** 2)
        if self.profile is None:  # the code's own Pm = p Ri/t and Pb = ±p/2
            pressure = pm / self._slenderness
            pm, pb = pressure * inner / wall, pb + pressure * (0.5 if self.surface == "inner" else -0.5)
        area = jnp.pi / 4 * u  # a semi-ellipse's share of the wall along its length
        ms = 1 / (1 - area + area / bulging.rational(c**2 / (inner * a)))
        g = clip(1 - 20 * (a / (2 * c)) ** 0.75 * alpha**3, 0, 1)
        # The 1e-200 keeps the root's derivative finite under no load.
        root = jnp.sqrt((g * pb) ** 2 + 9 * (ms * pm * (1 - alpha) ** 2) ** 2 + 1e-200)
        return (g * pb + root) / (3 * (1 - alpha) ** 2)

    def _through_wall(self) -> Geometry:
        return ThroughWallCrack(self.thickness, self.diameter, orientation="axial", load="hoop-stress")

    def breakpoints(self) -> Array:
        corners = jnp.asarray(DEPTHS[1:-1]) * self._wall
        return corners if self.toe is None else jnp.sort(jnp.append(corners, super().breakpoints()))

    def bounds(self, sizes: Array, bending: Any) -> list[Bound]:
        shape = 2 * sizes[0] / self.full_length(sizes)
        return [
            Bound(_SOURCE, "a/t", sizes[0] / self._wall, DEPTHS[-1]),
            Bound(_SOURCE, "a/c", shape, SHAPES[-1]),
            Bound(_SOURCE, "c/a", 1 / shape, 1 / SHAPES[0]),
        ]

    def formulas(self) -> dict[str, str]:
        stress = "Lamé's hoop stress" if self.profile is None else "the profile"
        faces = ", with the pressure on its faces" * (self.surface == "inner")
        codes = {
            "bs7910": "BS 7910, axial surface flaw: 1.2 Ms Pm + 2 Pb/[3 (1 − α)²], with Pm = p Rm/t",
            "api579": "API 579-1, axial surface flaw, as HELPR has it: Ms for a semi-ellipse, with Pm = p Ri/t",
        }
        source = f"API 579-1's G0 and G1 of an axial flaw, as HELPR gives them, under {stress}{faces}"
        return super().formulas() | {"K": source, "reference stress": codes[self.code]}
