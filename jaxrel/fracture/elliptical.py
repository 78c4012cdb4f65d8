"""What surface and embedded flaws share: a height and a length that grow together, in the wall of a plate or a pipe.

A load becomes the stress at the flaw in four steps. It gives a nominal stress, which is split into membrane stress Pm
and bending stress Pb. Misalignment adds to Pb, and `scf` multiplies both. The notation is that of BS 7910: depth or
half height a, half length c, wall t, width W, and u = a/t.
"""

import abc
import dataclasses
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import NotNegative, Parameter, Positive, Scalar, typical
from jaxrel.fracture.constant import ConstantGeometry
from jaxrel.fracture.geometry import Geometry, Modified, with_bending
from jaxrel.fracture.plates import CentreCrack, share_of
from jaxrel.fracture.through_wall import ThroughWallCrack
from jaxrel.fracture.validity import Bound
from jaxrel.fracture.welds import Misalignment
from jaxrel.probability.dependence import without_correlation

SOURCE_OF_K = "Newman and Raju's K"
TALLEST = 2.0  # the largest a/c for which that holds


class _BrokenThrough(Modified):
    """A through-wall crack under the loads of the flaw that it came from."""

    direct: Parameter  # the membrane stress for a unit of load
    bent: Parameter  # and the bending stress
    scf: Parameter

    def intensity(self, sizes: Array, time: Scalar) -> tuple[Array, Array]:
        of_membrane, of_bending = self.base.intensity(sizes, time)
        return self.scf * (self.direct * of_membrane + jnp.abs(self.bent) * of_bending), self.scf * of_bending

    def reference_stress(self, sizes: Array, time: Scalar, membrane: Any, bending: Any) -> Scalar:
        return self.scf * self.base.reference_stress(
            sizes, time, self.direct * membrane, bending + self.bent * membrane
        )


class EllipticalFlaw(Geometry):
    """The base of elliptical flaws. A subclass gives K and the reference stress for the stresses at the flaw."""

    thickness: Positive
    aspect: Positive | None = eqx.field(default=None, kw_only=True)
    length: Positive | None = eqx.field(default=None, kw_only=True)
    bending_share: NotNegative | None = eqx.field(default=None, kw_only=True)
    misalignment: Misalignment | None = eqx.field(default=None, kw_only=True)
    scf: Positive | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield Rule("aspect", self.aspect is None or self.length is None, "give this or length, and not both")
        misalignment = without_correlation(self.misalignment)
        yield Rule("misalignment", isinstance(misalignment, Misalignment | None), "must be Misalignment(offset=...)")
        yield from super().rules()
        thickness = typical(self.thickness)
        if self.bending_share is not None:
            share = typical(self.bending_share)
            yield Rule("bending_share", share <= 1, "must lie from 0 to 1", share)
        if misalignment is not None:
            offset, other = typical(misalignment.offset), typical(misalignment.thicker_wall)
            yield Rule("misalignment.offset", offset < thickness, "must be less than the thickness", offset)
            if other is not None:
                yield Rule("misalignment.thicker_wall", other >= thickness, "must be at least the thickness", other)
        if self._diameter is not None:
            radius = typical(self._diameter) / 2
            yield Rule("thickness", thickness < radius, "must be less than the pipe's radius, which is {:.4g}", radius)

    @property
    def _diameter(self) -> Any:
        """The outer diameter of the pipe that the flaw runs around, or None."""
        return None

    def circumference(self) -> Any:
        """The outer circumference of the pipe that the flaw runs around, or None."""
        return None if self._diameter is None else jnp.pi * self._diameter

    @property
    def _wall(self) -> Scalar:
        """The thickness, kept positive in a far tail."""
        return maximum(self.thickness, 1e-30)

    @property
    @abc.abstractmethod
    def _width(self) -> Any:
        """The section's width W along the flaw, or None for a wide one."""

    @abc.abstractmethod
    def _reference_stress(self, sizes: Array, membrane: Any, bending: Any) -> Scalar:
        """σref, from Pm and Pb at the flaw."""

    def _nominal(self) -> Any:
        """The nominal stress for a unit of load."""
        return 1.0

    def _linearised(self) -> tuple[Any, Any]:
        """The membrane and the bending stress for a unit of nominal stress."""
        share = 0.0 if self.bending_share is None else clip(self.bending_share, 0, 1)
        return 1 - share, share

    def _misalignment_bending(self) -> Any:
        """The bending stress that misalignment adds, (km − 1) Pm, for a unit of nominal stress."""
        if self.misalignment is None:
            return 0.0
        return self._linearised()[0] * (self.misalignment.concentration(self._wall, self._diameter) - 1)

    def _stresses_per_load(self) -> tuple[Any, Any]:
        """The membrane and the bending stress for a unit of load, before the `scf`."""
        (membrane, bending), nominal = self._linearised(), self._nominal()
        return nominal * membrane, nominal * (bending + self._misalignment_bending())

    def _concentrated(self, value: Any) -> Any:
        return value if self.scf is None else maximum(self.scf, 1e-30) * value

    def _per_load(self, of_nominal: Array, of_bending: Array) -> tuple[Array, Array]:
        """`intensity`, from K for a unit of the nominal stress and of a bending stress."""
        if self.misalignment is not None:
            of_nominal = of_nominal + self._misalignment_bending() * of_bending
        return self._concentrated(self._nominal() * of_nominal), self._concentrated(of_bending)

    def reference_stress(self, sizes: Array, time: Scalar, membrane: Any, bending: Any) -> Scalar:
        direct, bent = self._stresses_per_load()
        return self._concentrated(self._reference_stress(sizes, direct * membrane, bending + bent * membrane))

    def primary_stresses(self, time: Scalar, membrane: Any, bending: Any) -> tuple[Any, Any]:
        direct, bent = self._stresses_per_load()
        return self._concentrated(direct * membrane), self._concentrated(bending + bent * membrane)

    def factors(self, sizes: Array) -> dict[str, Array]:
        return {} if self.misalignment is None else {"km": self.misalignment.concentration(self._wall, self._diameter)}

    def _through_wall(self) -> Geometry:
        """The through-wall crack in the same section, under a plain membrane stress."""
        if self._diameter is not None:
            return ThroughWallCrack(self.thickness, self._diameter, orientation="circumferential", load="axial-stress")
        return ConstantGeometry() if self._width is None else CentreCrack(self._width)

    def broken_through(self, sizes: Array) -> tuple[Geometry, Array]:
        """The through-wall crack is taken to be longer than the flaw by one thickness."""
        crack = _BrokenThrough(self._through_wall(), *self._stresses_per_load(), self._concentrated(1.0))
        return crack, jnp.reshape((self.full_length(sizes) + self._wall) / 2, 1)

    def room(self) -> tuple[str, Any, float]:
        return "the thickness", self.thickness, 1.0

    def _half_length(self, half_axis: Scalar) -> Scalar:
        """The half length c of a new flaw whose half axis through the wall is a."""
        if self.length is None and self.aspect is None:
            raise ModelError("this is missing. Give it, or length: only a chart needs neither.", "geometry.aspect")
        if self.length is None:
            return half_axis / clip(self.aspect, 1e-6, 1e3)
        return maximum(self.length / 2, 1e-3 * half_axis)

    def may_slow(self) -> bool:
        return self.bending_share is not None

    def full_length(self, sizes: Array) -> Scalar:
        return 2 * sizes[1]

    def with_length(self, length: Any) -> Geometry:
        return dataclasses.replace(self, aspect=None, length=length)

    def _length_and_span(self, sizes: Array) -> tuple[Scalar, Any]:
        """The half length, which stops at the edges of the section; and the share of the width that the flaw takes."""
        length, width = self.full_length(sizes), self._width
        if width is None:
            return length / 2, None
        span = share_of(length, width)
        return span * maximum(width, 1e-100) / 2, span

    def _lost_area(self, height: Scalar, sizes: Array) -> Scalar:
        """α: the flaw's share of a strip that reaches one thickness past each of its ends, or to the edges."""
        c, span = self._length_and_span(sizes)
        along = c / (c + self._wall)
        return share_of(height, self._wall) * (along if span is None else maximum(along, span))

    def _reference_in_plate(
        self, depth: Scalar, sizes: Array, membrane: Any, bending: Any, pinned: bool = False
    ) -> Scalar:
        """The reference stress of a surface flaw in a plate (Willoughby and Davey 1989)."""
        alpha = self._lost_area(depth, sizes)
        return with_bending(membrane * (1 - alpha), bending + 3 * membrane * alpha * pinned) / (1 - alpha) ** 2

    def _reference_in_pipe(self, depth: Scalar, sizes: Array, membrane: Any, bending: Any) -> Scalar:
        """The reference stress of a circumferential surface flaw in a pipe (Kastner and others 1981)."""
        u, alpha = share_of(depth, self._wall), self._lost_area(depth, sizes)
        angle = jnp.pi * self._length_and_span(sizes)[1]  # c/R
        on_membrane = (jnp.pi * (1 - u) + 2 * u * jnp.sin(angle)) / ((1 - u) * (jnp.pi - u * angle))
        return jnp.abs(membrane) * on_membrane + 2 * jnp.abs(bending) / (3 * (1 - alpha) ** 2)

    def _bounds(self, a: Scalar, u: Any, sizes: Array, bending: Any) -> list[Bound]:
        """The ranges of Newman and Raju's K. `u` is a/t for a flaw that is open to the surface, and otherwise 0."""
        ratio, is_bent = 2 * a / self.full_length(sizes), (self._stresses_per_load()[1] != 0) | (bending != 0)
        bounds = [
            Bound(SOURCE_OF_K, "a/c", ratio, TALLEST),
            Bound(f"{SOURCE_OF_K} for a/c ≤ 0.2", "(a/t)/(a/c + 0.6)", u / (minimum(ratio, 0.2) + 0.6), 1.25),
            Bound(f"{SOURCE_OF_K} in bending", "a/t", u * is_bent, 0.8),
        ]
        if self._width is not None:
            quantity = f"the length over the {'width' if self._diameter is None else 'circumference'}"
            bounds.append(Bound(SOURCE_OF_K, quantity, self.full_length(sizes) / self._width, 0.5))
        return bounds

    def formulas(self) -> dict[str, str]:
        if self.misalignment is None:
            return {}
        walls = "equal" if self.misalignment.thicker_wall is None else "unequal"
        return {"misalignment": f"DNV-RP-C203's factor for {walls} walls, as primary bending that opens the flaw"}
