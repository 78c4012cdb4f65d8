"""The interface of a crack geometry, and the bases for a crack with one size and for a change to another geometry."""

import abc
import dataclasses
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.errors import ModelError
from jaxrel.core.model import Scalar, keeps
from jaxrel.fracture.profile import StressProfile
from jaxrel.fracture.validity import Bound
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.part import Part


def with_bending(membrane: Any, bending: Any) -> Scalar:
    """The reference stress of a rectangular section, which is fully plastic when this reaches the yield strength."""
    # The 1e-200 keeps the root's derivative finite under no load.
    return (jnp.abs(bending) + jnp.sqrt(bending**2 + 9 * membrane**2 + 1e-200)) / 3


class Geometry(Part):
    """The base of geometries, which give the stress intensity K of a crack, and the reference stress of its section.

    A crack is a vector of `sizes`, such as a depth and a half length. The first is the one that is screened and that is
    compared with the critical size; a geometry is never asked about one above that. A subclass declares its fields and
    gives `intensity`, and also `initial_sizes` if it has several sizes. The other methods are optional. For a crack
    with one size, subclass `ThroughCrack`.
    """

    @abc.abstractmethod
    def intensity(self, sizes: Array, time: Scalar) -> tuple[Array, Array]:
        """K for a unit of membrane stress, and K for a unit of bending stress.

        Args:
            sizes: The crack's sizes, as a vector.
            time: The time in service, for a section that changes.

        Returns:
            Two vectors, in the root of the unit of length, with an entry for the point at which each size grows. Any
            further points are only checked for fracture, and any further sizes stay as they are.
        """

    def residual_intensity(self, sizes: Array, time: Scalar) -> Array:
        """K per unit of a residual stress that is uniform through the wall."""
        return self.intensity(sizes, time)[0]

    def takes_profiles(self) -> bool:
        """Whether it has weight functions."""
        return not keeps(self, Geometry, "profile_intensity")

    def profile_intensity(self, sizes: Array, profile: StressProfile) -> Array:
        """K under a stress that varies through the wall."""
        raise ModelError("has no weight functions, which a profile needs.", "geometry")

    def stress_profile(self) -> StressProfile | None:
        """The profile of the load's stress through the wall, if it has one."""
        return None

    def with_profile(self, profile: StressProfile) -> "Geometry":
        """The same crack under a load with another profile. The geometry must hold numbers only."""
        raise ModelError("has no weight functions, which a profile needs.", "geometry")

    def can_break_through(self) -> bool:
        """Whether it gives `broken_through`, which the check of a leak before a break needs."""
        return not keeps(self, Geometry, "broken_through")

    def broken_through(self, sizes: Array) -> tuple["Geometry", Array]:
        """The through-wall crack that this one becomes, under the same loads, and its sizes."""
        raise ModelError("cannot break through a wall.", "geometry")

    def fronts(self, sizes: Array) -> Any:
        """How many fronts add their growth to each size."""
        return 1.0

    def reference_stress(self, sizes: Array, time: Scalar, membrane: Any, bending: Any) -> Scalar:
        """The stress that is compared with the yield strength, under these membrane and bending stresses.

        By default the crack takes nothing from the section, and a criterion that asks for this brings a warning.
        """
        return with_bending(membrane, bending)

    def has_reference_stress(self) -> bool:
        """Whether it says what the crack takes from the section, even if that is nothing."""
        return not keeps(self, Geometry, "reference_stress")

    def room(self) -> tuple[str, Any, float] | None:
        """What the first size cannot exceed, for checking inputs: its name, a dimension, and a factor on that."""
        return None

    def initial_sizes(self, size: Scalar) -> Array:
        """All the sizes of a new flaw, from the first."""
        return jnp.reshape(size, 1)

    def breakpoints(self) -> Array:
        """The first sizes, ascending, at which K has a corner or a jump."""
        return jnp.zeros(0)

    def jumps(self, sizes: Array) -> Array:
        """For a crack that starts with several `sizes`: the few first sizes at which its growth changes abruptly."""
        return jnp.zeros(0)

    def is_buried(self) -> bool:
        """Whether a new flaw lies within the wall, out of reach of the environment."""
        return False

    def is_exposed(self, sizes: Array) -> Any:
        """Whether the crack is open to the surface. The first size at which that changes is one of the `jumps`."""
        return True

    def may_slow(self) -> bool:
        """Whether K may fall far as the crack deepens, so that much of the life comes at the end."""
        return False

    def full_length(self, sizes: Array) -> Scalar | None:
        """The flaw's length from end to end, or None if it has no length beside its first size."""
        return None

    def has_length(self) -> bool:
        """Whether it gives `full_length`."""
        return not keeps(self, Geometry, "full_length")

    def least_length(self, size: Any) -> Any:
        """The full length of the shortest flaw of this size that its formulas cover."""
        return 0.0

    def with_length(self, length: Any) -> "Geometry":
        """The same geometry, with new flaws that all have this full length. A chart is drawn with it."""
        raise ModelError("has no length of its own. Use a surface, a pipe or an embedded crack.", "geometry")

    def bounds(self, sizes: Array, bending: Any) -> list[Bound]:
        """The ranges in which its formulas hold, under a steady `bending` stress."""
        return []

    def factors(self, sizes: Array) -> dict[str, Array]:
        """The factors that it applies to K or to the stress, by their symbols, for a report."""
        return {}

    def primary_stresses(self, time: Scalar, membrane: Any, bending: Any) -> tuple[Any, Any]:
        """Pm and Pb at the crack under these loads, for a report."""
        return membrane, bending

    def formulas(self) -> dict[str, str]:
        """The source of each of its formulas, by what the formula gives, for a report."""
        return {}

    def known_sizes(self) -> tuple[Any, Any] | None:
        """The range of first sizes for which K is known, if it is limited."""
        return None

    def is_power_law(self) -> bool:
        """Whether K is a power of the size between breakpoints, so that growth by Paris' law has a closed form."""
        return False


class ThroughCrack(Geometry):
    """The base of geometries with one size a, and K = Y S √(πa). A subclass declares its fields and gives `factor`.

    Bending stress is counted as membrane stress.

    Example:
        ```python
        import jaxrel as rel


        class AtHole(rel.ThroughCrack):
            radius: float

            def factor(self, size):
                return 1 + 2 * self.radius / (self.radius + size)


        print(AtHole(radius=5.0).factor(5.0))  # 2.0
        ```
    """

    @abc.abstractmethod
    def factor(self, size: Scalar) -> Scalar:
        """The geometry factor Y at the crack size `size`."""

    def intensity(self, sizes: Array, time: Scalar) -> tuple[Array, Array]:
        k = self.factor(sizes[0]) * jnp.sqrt(jnp.pi * sizes)
        return k, k


class Modified(Geometry):
    """The base of geometries that change the K or the stresses of another. All else is passed on to that `base`."""

    base: Geometry

    def rules(self) -> Iterator[Rule]:
        is_geometry = isinstance(without_correlation(self.base), Geometry)
        yield Rule("base", is_geometry, "must be a Geometry, such as EdgeCrack(...)")
        yield from super().rules()

    def reference_stress(self, sizes: Array, time: Scalar, membrane: Any, bending: Any) -> Scalar:
        return self.base.reference_stress(sizes, time, membrane, bending)

    def has_reference_stress(self) -> bool:
        return not keeps(self, Modified, "reference_stress") or without_correlation(self.base).has_reference_stress()

    def room(self) -> tuple[str, Any, float] | None:
        return self.base.room()

    def initial_sizes(self, size: Scalar) -> Array:
        return self.base.initial_sizes(size)

    def breakpoints(self) -> Array:
        return self.base.breakpoints()

    def known_sizes(self) -> tuple[Any, Any] | None:
        return self.base.known_sizes()

    def residual_intensity(self, sizes: Array, time: Scalar) -> Array:
        return self.base.residual_intensity(sizes, time)

    def takes_profiles(self) -> bool:
        return without_correlation(self.base).takes_profiles()

    def profile_intensity(self, sizes: Array, profile: StressProfile) -> Array:
        return self.base.profile_intensity(sizes, profile)

    def stress_profile(self) -> StressProfile | None:
        return without_correlation(self.base).stress_profile()

    def with_profile(self, profile: StressProfile) -> Geometry:
        return eqx.tree_at(lambda modified: modified.base, self, self.base.with_profile(profile))

    def can_break_through(self) -> bool:
        return without_correlation(self.base).can_break_through()

    def broken_through(self, sizes: Array) -> tuple[Geometry, Array]:
        base, sizes = self.base.broken_through(sizes)
        return eqx.tree_at(lambda modified: modified.base, self, base), sizes

    def fronts(self, sizes: Array) -> Any:
        return self.base.fronts(sizes)

    def jumps(self, sizes: Array) -> Array:
        return self.base.jumps(sizes)

    def is_buried(self) -> bool:
        return without_correlation(self.base).is_buried()

    def is_exposed(self, sizes: Array) -> Any:
        return self.base.is_exposed(sizes)

    def may_slow(self) -> bool:
        return self.base.may_slow()

    def full_length(self, sizes: Array) -> Scalar | None:
        return self.base.full_length(sizes)

    def has_length(self) -> bool:
        return not keeps(self, Modified, "full_length") or without_correlation(self.base).has_length()

    def least_length(self, size: Any) -> Any:
        return without_correlation(self.base).least_length(size)

    def with_length(self, length: Any) -> Geometry:
        return dataclasses.replace(self, base=self.base.with_length(length))

    def bounds(self, sizes: Array, bending: Any) -> list[Bound]:
        return self.base.bounds(sizes, bending)

    def factors(self, sizes: Array) -> dict[str, Array]:
        return self.base.factors(sizes)

    def primary_stresses(self, time: Scalar, membrane: Any, bending: Any) -> tuple[Any, Any]:
        return self.base.primary_stresses(time, membrane, bending)
