"""Residual stress: uniform or a profile through the wall, and how a load relaxes it."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Parameter, Positive, Scalar, typical
from jaxrel.fracture.geometry import Geometry
from jaxrel.fracture.profile import StressProfile
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.part import Part


class Relaxation(Part):
    """The relaxation of residual stress by a load: at most σy (1.4 − σref/σf) is left, within 0.4 σy to σy.

    σref is the load's reference stress, and σf = (σy + σu)/2 is the flow stress.

    Args:
        yield_strength: σy, in the model's unit of stress. Give the actual one or an upper bound: the specified minimum
            would relax too much.
        tensile_strength: σu, likewise.
        load: A load that the component has already carried, such as a proof load, in the unit of its other loads. Only
            this relaxes the stress that a growing crack sees. By default none.

    Source:
        The rule is that of BS 7910, and is unconfirmed: it has not been checked against a source.
    """

    yield_strength: Positive
    tensile_strength: Positive
    load: Positive | None = None

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        lower, requirement = typical(self.yield_strength), "must be at least the yield strength, which is {:.4g}"
        yield Rule("tensile_strength", typical(self.tensile_strength) >= lower, requirement, lower)

    def most_left(self, reference_stress: Any) -> Scalar:
        """The highest residual stress that is left after a load with this reference stress."""
        lower = maximum(self.yield_strength, 1e-30)
        return lower * clip(1.4 - 2 * reference_stress / (lower + maximum(self.tensile_strength, lower)), 0.4, 1)


class ResidualStress(Part):
    """A secondary stress. It adds to K for fracture, and moves the stress ratio of a growth law that has one.

    Give a `value`, a `profile`, or both.

    Args:
        value: The stress, if it is uniform through the wall, in the model's unit; tension is positive. With a profile
            it is a factor on that, and is 1 by default.
        profile: A `StressProfile`, for a surface crack. By default the stress is uniform.
        relaxation: A `Relaxation`. A profile is scaled down as a whole, by its peak. By default nothing relaxes.
    """

    value: Parameter | None = None
    profile: StressProfile | None = eqx.field(default=None, kw_only=True)
    relaxation: Relaxation | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield Rule("", self.value is not None or self.profile is not None, "needs a value, or a profile")
        for key, kind in (("profile", StressProfile), ("relaxation", Relaxation)):
            is_right = isinstance(without_correlation(getattr(self, key)), kind | None)
            yield Rule(key, is_right, f"must be {kind.__name__}(...)")
        yield from super().rules()

    @property
    def _factor(self) -> Any:
        return 1.0 if self.value is None else self.value

    def peak(self) -> Scalar:
        """The highest residual stress in the wall, before any relaxation."""
        return self._factor * (1.0 if self.profile is None else self.profile.peak())

    def as_uniform(self) -> "ResidualStress":
        """A uniform stress at this one's peak, for a crack that has no weight function."""
        return ResidualStress(maximum(self.peak(), 0), relaxation=self.relaxation)

    def intensity(self, geometry: Geometry, sizes: Array, time: Scalar, reference_stress: Any = 0.0) -> Array:
        """K at each point of the front, while a load gives the section this reference stress."""
        if self.profile is None:
            k = self._factor * geometry.residual_intensity(sizes, time)
        else:
            k = self._factor * geometry.profile_intensity(sizes, self.profile)
        if self.relaxation is None:
            return k
        if self.relaxation.load is not None:
            # The crack was smaller under that earlier load. No crack at all relaxes the least, so that is safe.
            uncracked = geometry.initial_sizes(1e-9 * sizes[0])
            earlier = geometry.reference_stress(uncracked, 0 * time, self.relaxation.load, 0.0)
            reference_stress = maximum(reference_stress, earlier)
        return k * minimum(self.relaxation.most_left(reference_stress) / maximum(self.peak(), 1e-30), 1)

    def formulas(self) -> dict[str, str]:
        """The source of its formula, for a report."""
        form = "uniform" if self.profile is None else "a profile, by the weight functions of Shen and Glinka (1991)"
        relaxed = "not relaxed" if self.relaxation is None else "relaxed to σy (1.4 − σref/σf), which is unconfirmed"
        return {"residual K": f"{form}; {relaxed}; not magnified by a toe, misalignment or scf"}
