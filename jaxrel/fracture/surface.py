"""Semi-elliptical surface cracks, in a plate and around a pipe, with Newman and Raju's K.

A crack has two sizes, its depth a and its half length c, which grow by K at the deepest point and at the surface.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, choice
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Positive, Scalar
from jaxrel.fracture.elliptical import TALLEST, EllipticalFlaw
from jaxrel.fracture.geometry import Geometry
from jaxrel.fracture.newman_raju import surface_crack
from jaxrel.fracture.plates import share_of
from jaxrel.fracture.profile import Influence, StressProfile
from jaxrel.fracture.validity import Bound
from jaxrel.fracture.welds import WeldToe
from jaxrel.probability.dependence import without_correlation


class OpenFlaw(EllipticalFlaw):
    """The base of flaws that are open to a surface. By default K is that of a plate."""

    toe: WeldToe | None = eqx.field(default=None, kw_only=True)
    shape: Literal["free", "fixed"] = eqx.field(default="free", kw_only=True, static=True)
    profile: StressProfile | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        is_profile = isinstance(without_correlation(self.profile), StressProfile | None)
        yield Rule("profile", is_profile, "must be StressProfile(...)")
        is_once = self.profile is None or self.bending_share is None
        yield Rule("bending_share", is_once, "give this or profile, and not both")
        yield choice("shape", self.shape, "free", "fixed")
        yield Rule("shape", self.shape == "free" or self.length is None, 'must be "free" for a flaw of a given length')
        yield Rule("toe", isinstance(without_correlation(self.toe), WeldToe | None), "must be WeldToe(width=...)")
        yield from super().rules()

    def initial_sizes(self, size: Scalar) -> Array:
        return jnp.stack([size, self._half_length(size)] if self.shape == "free" else [size])

    def full_length(self, sizes: Array) -> Scalar:
        return 2 * (sizes[1] if self.shape == "free" else self._half_length(sizes[0]))

    def least_length(self, size: Any) -> Any:
        return 2 * size / TALLEST

    def _influence(self, sizes: Array) -> Influence:
        """K under a uniform and under a linear stress, from which that under any other follows."""
        (c, span), u = self._length_and_span(sizes), share_of(sizes[0], self._wall)
        return Influence(*surface_crack(sizes[0], c, u, span), sizes[0], u)

    def _linearised(self) -> tuple[Any, Any]:
        return super()._linearised() if self.profile is None else self.profile.linearised(self._wall)

    def _nominal_intensity(self, influence: Influence) -> Array:
        """K for a unit of nominal stress, with no notch."""
        if self.profile is not None:
            return influence.under(self.profile.moments(influence.depth, influence.share))
        if self.bending_share is None:
            return influence.uniform
        return influence.uniform - 2 * self._linearised()[1] * influence.share * influence.linear

    def _magnification(self, toe: WeldToe, sizes: Array) -> Array:
        """Mk, with rows for membrane and for bending stress, and a column for each point."""
        return jnp.stack([toe.magnification(sizes[0], self._wall), toe.at_surface(self._wall)], axis=1)

    def factors(self, sizes: Array) -> dict[str, Array]:
        of_toe = () if self.toe is None else self._magnification(self.toe, sizes)
        return dict(zip(("Mkm", "Mkb"), of_toe, strict=False)) | super().factors(sizes)

    def intensity(self, sizes: Array, time: Scalar) -> tuple[Array, Array]:
        influence = self._influence(sizes)
        of_nominal, of_bending = self._nominal_intensity(influence), influence.bending
        if self.toe is None:
            return self._per_load(of_nominal, of_bending)
        # The toe magnifies the bending part by its own factor, and all the rest as a membrane stress.
        mkm, mkb = self._magnification(self.toe, sizes)
        if self.profile is None and self.bending_share is None:
            return self._per_load(mkm * of_nominal, mkb * of_bending)
        bending_share = self._linearised()[1]
        return self._per_load(mkm * of_nominal + (mkb - mkm) * bending_share * of_bending, mkb * of_bending)

    def residual_intensity(self, sizes: Array, time: Scalar) -> Array:
        return self._influence(sizes).uniform

    def profile_intensity(self, sizes: Array, profile: StressProfile) -> Array:
        influence = self._influence(sizes)
        return influence.under(profile.moments(influence.depth, influence.share))

    def stress_profile(self) -> StressProfile | None:
        return without_correlation(self.profile)

    def with_profile(self, profile: StressProfile) -> Geometry:
        return dataclasses.replace(self, profile=profile, bending_share=None)

    def may_slow(self) -> bool:
        return self.profile is not None or super().may_slow()

    def breakpoints(self) -> Array:
        return self.jumps(jnp.zeros(0))

    def jumps(self, sizes: Array) -> Array:
        return jnp.zeros(0) if self.toe is None else self.toe.switches(self._wall)

    def bounds(self, sizes: Array, bending: Any) -> list[Bound]:
        return self._bounds(sizes[0], sizes[0] / self._wall, sizes, bending)

    def formulas(self) -> dict[str, str]:
        found = {"K": "Newman and Raju (1981, 1984), surface crack in a plate, at the deepest point and the ends"}
        if self.profile is not None:
            found["stress profile"] = "weight functions of Shen and Glinka (1991); linearised for the reference stress"
        if self.toe is not None:
            found["weld toe"] = "Maddox and others (1986), two-dimensional Mk; at a depth of 0.15 mm for the ends"
        return found | super().formulas()


class SurfaceCrack(OpenFlaw):
    """A semi-elliptical crack in the surface of a plate. Its size is its depth, and its length grows too.

    Args:
        thickness: The plate's thickness. All lengths are in the model's unit.
        width: The plate's full width. By default it is wide.
        aspect: A new flaw's depth over its half length, a/c. Give this or `length`; only a chart needs neither.
        length: A new flaw's full length, 2c.
        shape: "free", the default, where the length grows by its own K; or "fixed", which keeps the `aspect`.
        toe: A `WeldToe`, for a flaw at the toe of a weld. By default none.
        bending_share: The part of every stress that is through-wall bending, from 0 to 1. By default none.
        profile: In place of that, a `StressProfile`: the stress at each depth for a unit of load.
        misalignment: A `Misalignment`, which adds bending. By default none.
        scf: A stress concentration factor on every stress that the loads bring. By default none.
        restraint: "normal", the default, or "pinned" for ends that are free to turn, which lowers the collapse load.

    Source:
        Newman and Raju (1981, 1984) for K, which holds for a/c ≤ 2 and 2c/width ≤ 0.5. Willoughby and Davey (1989) for
        the reference stress. Both are from secondary sources.

    Example:
        ```python
        import jaxrel as rel

        crack = rel.SurfaceCrack(thickness=20, aspect=0.5)
        (deepest, surface), _ = crack.intensity(crack.initial_sizes(2.0), time=0.0)
        print(f"{100 * deepest:.0f} {100 * surface:.0f}")  # 226 176
        ```
    """

    width: Positive | None = None
    restraint: Literal["normal", "pinned"] = eqx.field(default="normal", kw_only=True, static=True)

    def rules(self) -> Iterator[Rule]:
        yield choice("restraint", self.restraint, "normal", "pinned")
        yield from super().rules()

    @property
    def _width(self) -> Any:
        return self.width

    def _reference_stress(self, sizes: Array, membrane: Any, bending: Any) -> Scalar:
        return self._reference_in_plate(sizes[0], sizes, membrane, bending, self.restraint == "pinned")

    def formulas(self) -> dict[str, str]:
        source = f"Willoughby and Davey (1989), surface flaw in a plate, {self.restraint} restraint"
        return super().formulas() | {"reference stress": source}


class PipeCrack(OpenFlaw):
    """A circumferential surface crack in a thin pipe, such as a flaw in a girth weld. Its size is its depth.

    K is that of a `SurfaceCrack` in a plate as wide as the circumference. Bending of the whole pipe counts as membrane
    stress.

    Args:
        thickness: The wall's thickness. All lengths are in the model's unit.
        diameter: The pipe's outer diameter.
        surface: The cracked surface, "outer" or "inner".
        aspect: A new flaw's depth over its half length, a/c. Give this or `length`; only a chart needs neither.
        length: A new flaw's full length, 2c.
        shape: "free", the default, where the length grows by its own K; or "fixed", which keeps the `aspect`.
        toe: A `WeldToe`, for a flaw at the toe of a weld. By default none.
        bending_share: The part of every stress that is through-wall bending, from 0 to 1. By default none.
        profile: In place of that, a `StressProfile`: the stress at each depth for a unit of load.
        misalignment: A `Misalignment`, which adds bending. By default none.
        scf: A stress concentration factor on every stress that the loads bring. By default none.

    Source:
        Newman and Raju (1981, 1984) for K, and Kastner and others (1981) for the reference stress, from secondary
        sources.
    """

    diameter: Positive
    surface: Literal["outer", "inner"] = eqx.field(kw_only=True, static=True)

    def rules(self) -> Iterator[Rule]:
        yield choice("surface", self.surface, "outer", "inner")
        yield from super().rules()

    @property
    def _diameter(self) -> Any:
        return self.diameter

    @property
    def _width(self) -> Any:
        return jnp.pi * maximum(self.diameter - 2 * self._wall * (self.surface == "inner"), 1e-3 * self._wall)

    def _reference_stress(self, sizes: Array, membrane: Any, bending: Any) -> Scalar:
        return self._reference_in_pipe(sizes[0], sizes, membrane, bending)

    def formulas(self) -> dict[str, str]:
        return super().formulas() | {"reference stress": "Kastner and others (1981), circumferential flaw in a pipe"}
