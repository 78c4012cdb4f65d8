"""The interface of a fracture criterion: what a cracked section can carry."""

import abc
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrel.core.derivatives import nan_unless
from jaxrel.core.extrema import largest, maximum
from jaxrel.core.model import Scalar
from jaxrel.core.roots import find_root
from jaxrel.fracture.geometry import Geometry
from jaxrel.fracture.residual import ResidualStress
from jaxrel.fracture.validity import Bound
from jaxrel.probability.part import Part

LEAST = 1e-30  # stands for a stress, a strength or a toughness that a far tail has made zero or negative


class Section(NamedTuple):
    """A crack at one time, under a steady through-wall `bending` stress."""

    geometry: Geometry
    sizes: Array
    time: Scalar
    bending: Any = 0.0
    residual: ResidualStress | None = None

    def primary_intensity(self, stress: Scalar) -> Array:
        """K at each growing point, from a membrane `stress` and the bending."""
        of_membrane, of_bending = self.geometry.intensity(self.sizes, self.time)
        return maximum(jnp.atleast_1d(of_membrane * stress + of_bending * self.bending), LEAST)

    def secondary_intensity(self, stress: Scalar) -> Array:
        """K from the residual stress, which that load may relax. It is negative where it closes the crack."""
        assert self.residual is not None
        relaxing = 0.0 if self.residual.relaxation is None else self.reference_stress(stress)
        return self.residual.intensity(self.geometry, self.sizes, self.time, relaxing)

    def intensity(self, stress: Scalar) -> Array:
        """K at each growing point, under a membrane `stress` and all else."""
        if self.residual is None:
            return self.primary_intensity(stress)
        return maximum(self.primary_intensity(stress) + self.secondary_intensity(stress), LEAST)

    def broken_through(self) -> "Section":
        geometry, sizes = self.geometry.broken_through(self.sizes)
        return self._replace(geometry=geometry, sizes=sizes, residual=self.residual and self.residual.as_uniform())

    def peak_intensity(self, stress: Scalar) -> Scalar:
        return largest(self.intensity(stress))

    def reference_stress(self, stress: Scalar) -> Scalar:
        """The section collapses when this reaches the yield strength."""
        return maximum(self.geometry.reference_stress(self.sizes, self.time, stress, self.bending), LEAST)


def _margin_at(log_stress: Scalar, args: tuple["FractureCriterion", Section]) -> Scalar:
    return args[0].margin(args[1], jnp.exp(log_stress))


class FractureCriterion(Part):
    """The base of fracture criteria. A subclass gives its fields and `margin`."""

    @abc.abstractmethod
    def margin(self, section: Section, stress: Scalar) -> Scalar:
        """Positive while the section carries this membrane stress, and about ln(strength / stress).

        `section.sizes`, `section.intensity(stress)` and `section.reference_stress(stress)` describe the crack.
        """

    def is_proportional(self) -> bool:
        """Whether the margin is exactly ln(strength / stress) when there is no bending."""
        return False

    def largest_size(self) -> Any:
        """The first size up to which the strength is known, if that is limited."""
        return None

    def point(self, section: Section, stress: Scalar) -> tuple[Scalar, Array] | None:
        """For a criterion that is a line on a diagram: Lr, and Kr at each point of the front."""
        return None

    def intensities(self, section: Section, stress: Scalar) -> tuple[Array, Array | None, dict[str, Array]]:
        """For a report: K from the load, K from any residual stress, and by its symbol what joins the two."""
        secondary = None if section.residual is None else section.secondary_intensity(stress)
        return section.primary_intensity(stress), secondary, {}

    def material_toughness(self) -> Scalar | None:
        """The K that Kr is a share of."""
        return None

    def outline(self) -> tuple[Array, Array] | None:
        """Lr and Kr along that line."""
        return None

    def bounds(self, section: Section, stress: Scalar) -> list[Bound]:
        """The ranges in which its formulas hold."""
        return []

    def formulas(self) -> dict[str, str]:
        """The source of each, for a report."""
        return {}

    def strength(self, section: Section) -> Scalar:
        """The membrane stress that the section just carries."""
        guess = self.margin(section, jnp.ones(()))
        is_plain = section.residual is None and isinstance(section.bending, float) and section.bending == 0
        if self.is_proportional() and is_plain:
            return jnp.exp(guess)
        root = find_root(_margin_at, (self, section), guess, -60.0, 100.0, tolerance=1e-7, continuous=True)
        return nan_unless(~root.undefined, jnp.exp(root.x))


def log_ratio(capacity: Any, demand: Any) -> Scalar:
    return jnp.log(maximum(capacity, LEAST) / maximum(demand, LEAST))
