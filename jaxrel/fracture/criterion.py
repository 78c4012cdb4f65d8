"""The interface of a fracture criterion, and the cracked section that it judges."""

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
_LOG_STRENGTHS = -60.0, 100.0  # the bracket of ln(strength), which is wide enough for any unit


class Section(NamedTuple):
    """A cracked section at one time, under a steady through-wall `bending` stress and any `residual` stress."""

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
        """The same section once the crack has gone through the wall."""
        geometry, sizes = self.geometry.broken_through(self.sizes)
        return self._replace(geometry=geometry, sizes=sizes, residual=self.residual and self.residual.as_uniform())

    def peak_intensity(self, stress: Scalar) -> Scalar:
        """The highest K on the front."""
        return largest(self.intensity(stress))

    def reference_stress(self, stress: Scalar) -> Scalar:
        """The section collapses when this reaches the yield strength."""
        return maximum(self.geometry.reference_stress(self.sizes, self.time, stress, self.bending), LEAST)


def _margin_at(log_stress: Scalar, args: tuple["FractureCriterion", Section]) -> Scalar:
    return args[0].margin(args[1], jnp.exp(log_stress))


class FractureCriterion(Part):
    """The base of fracture criteria, which say what a cracked section can carry.

    A subclass declares its fields and gives `margin`. The other methods are optional: they speed the analysis up, or
    add to its report.
    """

    @abc.abstractmethod
    def margin(self, section: Section, stress: Scalar) -> Scalar:
        """Positive while the section carries the stress, and about ln(strength / stress).

        Args:
            section: The crack. `section.sizes` are its sizes, `section.intensity(stress)` is K at each point of its
                front, and `section.reference_stress(stress)` is the stress to compare with the yield strength.
            stress: The membrane stress.
        """

    def is_proportional(self) -> bool:
        """Whether the margin is exactly ln(strength / stress) when there is no bending."""
        return False

    def largest_size(self) -> Any:
        """The largest crack for which the strength is known, or None for no limit."""
        return None

    def point(self, section: Section, stress: Scalar) -> tuple[Scalar, Array] | None:
        """For a criterion that is a line on a diagram: Lr, and Kr at each point of the front."""
        return None

    def intensities(self, section: Section, stress: Scalar) -> tuple[Array, Array | None, dict[str, Array]]:
        """For a report: the primary K, any secondary K, and the factor of their interaction by its symbol."""
        secondary = None if section.residual is None else section.secondary_intensity(stress)
        return section.primary_intensity(stress), secondary, {}

    def material_toughness(self) -> Scalar | None:
        """Kmat, by which K is divided to give Kr. None if there is no diagram."""
        return None

    def outline(self) -> tuple[Array, Array] | None:
        """Lr and Kr along the line of the diagram, for drawing it."""
        return None

    def bounds(self, section: Section, stress: Scalar) -> list[Bound]:
        """The ranges in which its formulas hold."""
        return []

    def formulas(self) -> dict[str, str]:
        """The source of each of its formulas, by what the formula gives, for a report."""
        return {}

    def strength(self, section: Section) -> Scalar:
        """The membrane stress that the section just carries."""
        guess = self.margin(section, jnp.ones(()))
        is_plain = section.residual is None and isinstance(section.bending, float) and section.bending == 0
        if self.is_proportional() and is_plain:
            return jnp.exp(guess)
        root = find_root(_margin_at, (self, section), guess, *_LOG_STRENGTHS, tolerance=1e-7, continuous=True)
        return nan_unless(~root.undefined, jnp.exp(root.x))


def log_ratio(capacity: Any, demand: Any) -> Scalar:
    """The margin ln(capacity / demand), kept finite where a far tail makes either one zero or negative."""
    return jnp.log(maximum(capacity, LEAST) / maximum(demand, LEAST))
