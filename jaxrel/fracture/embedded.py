"""An elliptical crack within the wall, which is recharacterised as a surface crack as its ligament is lost."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Positive, Scalar, typical
from jaxrel.fracture.elliptical import TALLEST, EllipticalFlaw
from jaxrel.fracture.geometry import with_bending
from jaxrel.fracture.newman_raju import embedded_crack, surface_crack
from jaxrel.fracture.plates import share_of
from jaxrel.fracture.validity import Bound

# The crack turns into a surface crack between these ratios of its half height to the depth of its centre. The embedded
# K holds up to 0.75 for every shape. The change is gradual, since a strength that fell in one step would hide its
# derivative.
_STARTS_TO_OPEN, _IS_OPEN = 0.65, 0.75


class EmbeddedCrack(EllipticalFlaw):
    """An elliptical crack within the wall of a plate or around a pipe. Its size is its full height, 2a.

    Both edges grow as fast as the one nearer a surface, and the length grows too. Once the ligament is a sixth of the
    height it counts as lost, and the flaw is a surface crack down to its far edge. From then on it grows by the
    component's `surface_growth`, if that is given.

    Args:
        thickness: The wall's thickness. All lengths are in the model's unit.
        ligament: The distance from a new flaw's edge to the nearer surface.
        aspect: A new flaw's height over its full length, a/c. Give this or `length`; only a chart needs neither.
        length: A new flaw's full length, 2c.
        width: The plate's full width. By default it is wide.
        diameter: In place of `width`, the outer diameter of the pipe that the flaw runs around.
        bending_share: The part of every stress that is through-wall bending, from 0 to 1. By default none.
        misalignment: A `Misalignment`, which adds bending. By default none.
        scf: A stress concentration factor on every stress that the loads bring. By default none.

    Source:
        Newman and Raju (1984) for K, and Willoughby and Davey (1989) for the reference stress, from secondary sources.
    """

    ligament: Positive
    width: Positive | None = eqx.field(default=None, kw_only=True)
    diameter: Positive | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield Rule("width", self.width is None or self.diameter is None, "give this or diameter, and not both")
        yield from super().rules()
        ligament = typical(self.ligament)
        requirement = "is to the nearer surface, so it must be under half the thickness"
        yield Rule("ligament", ligament < typical(self.thickness) / 2, requirement, ligament)

    @property
    def _diameter(self) -> Any:
        return self.diameter

    @property
    def _width(self) -> Any:
        return self.width if self.diameter is None else jnp.pi * maximum(self.diameter - self._wall, self._wall)

    def initial_sizes(self, size: Scalar) -> Array:
        """The height, the half length, and the distance of the centre from the nearer surface, which stays."""
        centre = maximum(self.ligament, 0) + size / 2
        centre = maximum(minimum(centre, self._wall - centre), size / 4)
        return jnp.stack([size, self._half_length(size / 2), centre])

    def least_length(self, size: Any) -> Any:
        return size / TALLEST

    def fronts(self, sizes: Array) -> Array:
        return jnp.stack([jnp.where(sizes[0] < 2 * sizes[2], 2.0, 1.0), 1.0])

    def jumps(self, sizes: Array) -> Array:
        return 2 * sizes[2] * jnp.array([_STARTS_TO_OPEN, _IS_OPEN, 1.0])

    def is_buried(self) -> bool:
        return True

    def is_exposed(self, sizes: Array) -> Array:
        return sizes[0] >= 2 * sizes[2] * _IS_OPEN

    def _state(self, sizes: Array) -> tuple[Scalar, Scalar, Scalar]:
        """How far it has become a surface crack, from 0 to 1; the ligament; and the depth of the far edge."""
        height, _, centre = sizes
        opened = clip((height / (2 * centre) - _STARTS_TO_OPEN) / (_IS_OPEN - _STARTS_TO_OPEN), 0, 1)
        return opened, maximum(centre - height / 2, 0), maximum(centre + height / 2, height)

    def _intensity(self, sizes: Array) -> tuple[Array, Array]:
        """K for a unit of membrane and of bending stress, blended from the embedded crack's to the surface crack's."""
        (opened, ligament, depth), (c, span) = self._state(sizes), self._length_and_span(sizes)
        buried = embedded_crack(sizes[0] / 2, c, minimum(sizes[0] / (2 * sizes[2]), _IS_OPEN), span)
        # At each point, the bending stress there is taken to act on the whole crack.
        bent = buried * maximum(1 - 2 * jnp.stack([ligament, sizes[2]]) / self._wall, 0)
        u = share_of(depth, self._wall)
        membrane, linear = surface_crack(depth, c, u, span)
        bending = membrane - 2 * u * linear
        return buried + opened * (membrane - buried), bent + opened * (bending - bent)

    def intensity(self, sizes: Array, time: Scalar) -> tuple[Array, Array]:
        of_membrane, of_bending = self._intensity(sizes)
        membrane, bending = self._linearised()
        is_plain = self.bending_share is None
        return self._per_load(of_membrane if is_plain else membrane * of_membrane + bending * of_bending, of_bending)

    def residual_intensity(self, sizes: Array, time: Scalar) -> Array:
        return self._intensity(sizes)[0]

    def _reference_stress(self, sizes: Array, membrane: Any, bending: Any) -> Scalar:
        """While it is buried, by Willoughby and Davey (1989), ASTM STP 1020, as the program critflaw gives it."""
        (opened, ligament, depth), alpha = self._state(sizes), self._lost_area(sizes[0], sizes)
        net = (1 - alpha) ** 2 + 4 * share_of(ligament, self._wall) * alpha
        buried = with_bending(membrane * jnp.sqrt(net), bending + 3 * membrane * alpha) / net
        of_surface_flaw = self._reference_in_plate if self.diameter is None else self._reference_in_pipe
        open_flaw = of_surface_flaw(depth, sizes, membrane, bending)
        # Losing the ligament must not add strength, though the surface flaw's formulas assume more restraint.
        return buried + opened * maximum(open_flaw - buried, 0)

    def bounds(self, sizes: Array, bending: Any) -> list[Bound]:
        opened, _, depth = self._state(sizes)
        a = jnp.where(opened > 0, depth, sizes[0] / 2)
        return self._bounds(a, (opened > 0) * depth / self._wall, sizes, bending)

    def formulas(self) -> dict[str, str]:
        later = "their surface flaw" if self.diameter is None else "Kastner and others (1981)"
        return {
            "K": "Newman and Raju (1984), embedded crack, at the edge nearer the surface and at the ends",
            "breakthrough": "blended into their surface crack as the half height goes "
            f"from {_STARTS_TO_OPEN} to {_IS_OPEN} of the depth of the centre",
            "reference stress": f"Willoughby and Davey (1989), embedded flaw; after breakthrough, {later} if higher",
        } | super().formulas()
