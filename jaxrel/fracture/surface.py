"""Semi-elliptical surface cracks, in a plate and around a pipe."""

from collections.abc import Iterator
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.errors import unknown
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Positive, Scalar
from jaxrel.fracture.elliptical import EllipticalFlaw
from jaxrel.fracture.newman_raju import surface_crack
from jaxrel.fracture.plates import share_of
from jaxrel.fracture.validity import Bound
from jaxrel.fracture.welds import WeldToe
from jaxrel.probability.dependence import without_correlation


def choice(key: str, word: str, *choices: str) -> Rule:
    return Rule(key, word in choices, unknown("choice", word, choices))


class _OpenFlaw(EllipticalFlaw):
    toe: WeldToe | None = eqx.field(default=None, kw_only=True)
    shape: Literal["free", "fixed"] = eqx.field(default="free", kw_only=True, static=True)

    def rules(self) -> Iterator[Rule]:
        yield choice("shape", self.shape, "free", "fixed")
        yield Rule("shape", self.shape == "free" or self.length is None, 'must be "free" for a flaw of a given length')
        yield Rule("toe", isinstance(without_correlation(self.toe), WeldToe | None), "must be WeldToe(width=...)")
        yield from super().rules()

    def initial_sizes(self, size: Scalar) -> Array:
        return jnp.stack([size, self._half_length(size)] if self.shape == "free" else [size])

    def full_length(self, sizes: Array) -> Scalar:
        return 2 * (sizes[1] if self.shape == "free" else self._half_length(sizes[0]))

    def _intensity(self, sizes: Array) -> tuple[Array, Array]:
        c, span = self._fitted(sizes)
        return surface_crack(sizes[0], c, share_of(sizes[0], self._wall), span)

    def _notch(self, sizes: Array) -> tuple[Any, Any]:
        if self.toe is None:
            return 1.0, 1.0
        both = jnp.stack([self.toe.magnification(sizes[0], self._wall), self.toe.at_surface(self._wall)], axis=1)
        return both[0], both[1]

    def breakpoints(self) -> Array:
        return jnp.zeros(0) if self.toe is None else self.toe.switches(self._wall)

    def jumps(self, sizes: Array) -> Array:
        return self.breakpoints()

    def bounds(self, sizes: Array, bending: Any) -> list[Bound]:
        return self._bounds(sizes[0], sizes[0] / self._wall, sizes, bending)

    def formulas(self) -> dict[str, str]:
        found = {"K": "Newman and Raju (1981, 1984), surface crack in a plate, at the deepest point and the ends"}
        if self.toe is not None:
            found["weld toe"] = "Maddox and others (1986), two-dimensional Mk; at a depth of 0.15 mm for the ends"
        return found | super().formulas()


class SurfaceCrack(_OpenFlaw):
    """A semi-elliptical crack in a plate (Newman and Raju 1981). Its size is its depth, and its length grows too.

    A new flaw has an `aspect`, depth over half length, which `shape="fixed"` keeps; or else a full `length`. With no
    `width` the plate is wide. `bending_share` is the part of every stress that is through-wall bending.
    `restraint="pinned"` is for ends that are free to turn, which lowers the collapse load.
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
        return self._restrained(sizes[0], sizes, membrane, bending, self.restraint == "pinned")

    def formulas(self) -> dict[str, str]:
        source = f"Willoughby and Davey (1989), surface flaw in a plate, {self.restraint} restraint"
        return super().formulas() | {"reference stress": source}


class PipeCrack(_OpenFlaw):
    """A circumferential crack in the "outer" or "inner" `surface` of a thin pipe of outer `diameter`.

    K is that of a `SurfaceCrack` in a plate as wide as the circumference, and the other fields are the same.
    Bending of the whole pipe counts as membrane stress.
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
        return self._in_pipe(sizes[0], sizes, membrane, bending)

    def formulas(self) -> dict[str, str]:
        return super().formulas() | {"reference stress": "Kastner and others (1981), circumferential flaw in a pipe"}
