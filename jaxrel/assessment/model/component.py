"""A cracked component, as a user describes it."""

import dataclasses
import numbers
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Positive, Random, Scalar
from jaxrel.fracture.criterion import LEAST, FractureCriterion, Section
from jaxrel.fracture.geometry import Geometry, Modified
from jaxrel.fracture.residual import ResidualStress
from jaxrel.growth.crack import Crack
from jaxrel.growth.curve import GrowthCurve
from jaxrel.growth.initiation import Initiation
from jaxrel.growth.law import GrowthLaw
from jaxrel.growth.noise import ConstantNoise, GrowthNoise
from jaxrel.growth.none import NoGrowth
from jaxrel.loads.blend import Blend
from jaxrel.loads.discrete import ConstantRanges
from jaxrel.loads.process_ranges import is_gaussian, kind_of_ranges, ranges_of
from jaxrel.loads.ranges import RangeModel
from jaxrel.loads.sequence import SequenceRanges
from jaxrel.loads.stress import ExtremeStress, Stress
from jaxrel.probability.adoption import is_distribution
from jaxrel.probability.dependence import Shared, without_correlation
from jaxrel.probability.derived import Derived
from jaxrel.probability.inputs import unwrap
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.part import Part
from jaxrel.probability.process import Process, ProcessSum

COVERED = 3.0902  # the normal score of 99.9 %: tables must reach this percentile of the critical size
_BOUNDLESS = 1e4  # times the median flaw: the critical size of one that never grows, in a section with no end
_PARTS = {
    "geometry": (Geometry, "a Geometry, such as ConstantGeometry(...)"),
    "growth": (GrowthLaw, "a GrowthLaw, such as Paris(...)"),
    "surface_growth": (GrowthLaw | None, "a GrowthLaw, such as SteelGrowth(...)"),
    "cycles": (RangeModel | None, "a RangeModel, such as WeibullRanges(...)"),
    "stress": (Stress | None, "a process such as GaussianProcess(...), or ExtremeStress(...)"),
    "fracture": (FractureCriterion | None, "a FractureCriterion, such as StripYield(...)"),
    "noise": (GrowthNoise | None, "a distribution, or a GrowthNoise such as LogNormalNoise(...)"),
    "initiation": (Initiation | None, "a distribution of the time, or Initiation(...)"),
    "residual_stress": (ResidualStress | None, "a number, or ResidualStress(...)"),
    "leak_before_break": (bool, "true or false"),
}
# The class that a bare number or distribution stands for in each of these fields.
_WRAPPERS = {
    "stress": ExtremeStress,
    "noise": ConstantNoise,
    "initiation": Initiation,
    "residual_stress": ResidualStress,
}


class Component(Part):
    """A structure with one flaw, which grows by fatigue until it is critical or an overload breaks the section.

    Any number in it may be a distribution, or a column of `Samples`. All must be in one consistent set of units, such
    as mm, MPa and years. With no `growth` and no `cycles`, the flaw is checked for fracture alone.

    Args:
        initial_size: The depth or half-length of the flaw, as its geometry defines the size.
        critical_size: The size at which it has failed. It is needed, except for fracture alone, where the default is
            the whole section.
        geometry: What gives the stress intensity K, such as `SurfaceCrack(...)`. It is needed.
        growth: The law of growth, such as `Paris(...)`. It is needed, except for fracture alone.
        cycles: The stress ranges and their rate, such as `WeibullRanges(...)`. By default they follow from a `stress`
            that is a process. A `GrowthCurve` takes none.
        stress: The stress that may overload the cracked section: a number or a distribution that is drawn once, an
            `ExtremeStress`, or a process. By default none.
        fracture: The criterion that says what the section can carry, such as `Option1(...)`. By default none, so that
            only the critical size counts.
        noise: What multiplies the growth rate: a distribution, or a process such as `LogNormalNoise(...)`. By default
            none.
        initiation: The time before there is a crack: a number, a distribution or an `Initiation`. By default the flaw
            is there from the start.
        surface_growth: The law of an embedded flaw once it has broken through, and so has met the environment of that
            surface. By default `growth`.
        residual_stress: A number or a `ResidualStress`. It acts on fracture, and on a law that has a stress ratio. By
            default none.
        leak_before_break: Whether each failure is told to be a leak or a rupture. Default False.

    Raises:
        ModelError: If a part is missing, of the wrong kind, or does not go with another.

    Example:
        ```python
        import jaxrel as rel

        plate = rel.Component(
            initial_size=1.0,
            critical_size=20.0,
            geometry=rel.ConstantGeometry(1.12),
            growth=rel.Paris(c=2e-13, m=3),
            cycles=rel.ConstantRanges(range=50, rate=1e5),
        )
        print(f"{rel.time_to_size(plate):.1f} years")  # 79.4 years
        ```
    """

    initial_size: Positive
    critical_size: Positive = None
    geometry: Geometry = None  # type: ignore[assignment]  # it is required, but follows a field that is not
    growth: GrowthLaw = None  # type: ignore[assignment]
    cycles: RangeModel | None = None
    stress: Stress | None = eqx.field(default=None, kw_only=True)
    fracture: FractureCriterion | None = eqx.field(default=None, kw_only=True)
    noise: GrowthNoise | None = eqx.field(default=None, kw_only=True)
    initiation: Initiation | None = eqx.field(default=None, kw_only=True)
    surface_growth: GrowthLaw | None = eqx.field(default=None, kw_only=True)
    residual_stress: ResidualStress | None = eqx.field(default=None, kw_only=True)
    leak_before_break: bool = eqx.field(default=False, kw_only=True, static=True)

    def _stored(self, name: str, value: Any) -> Any:
        """With the defaults of a check of fracture alone, and a bare number wrapped in the class that it stands for."""
        is_still = self.growth is None or isinstance(self.growth, NoGrowth)
        if value is None and is_still and self.cycles is None and self.fracture is not None:
            if name == "growth":
                return NoGrowth()
            if name == "critical_size" and isinstance(geometry := without_correlation(self.geometry), Geometry):
                room = geometry.room()
                return (
                    _BOUNDLESS * at_score(self.initial_size, 0.0) if room is None else at_score(room[1], 0.0) * room[2]
                )
        if name in _WRAPPERS and (
            isinstance(value, numbers.Real | np.ndarray | Array | Random) or is_distribution(value)
        ):
            return _WRAPPERS[name](value)
        return super()._stored(name, value)

    def rules(self) -> Iterator[Rule]:
        for name in ("geometry", "growth", "critical_size"):
            is_table = "key" if name == "critical_size" else "table"
            yield Rule(name, getattr(self, name) is not None, f"this {is_table} is missing. Add it")
        for name, (kind, example) in _PARTS.items():
            yield Rule(name, isinstance(without_correlation(getattr(self, name)), kind), f"must be {example}")
        yield from self._rules_of_growth(without_correlation(self.growth))
        if self.surface_growth is not None:
            yield from self._rules_of_breakthrough(without_correlation(self.surface_growth))
        yield from self._rules_of_load(unwrap(self.stress)[0])
        yield from super().rules()
        yield from self._rules_of_size(unwrap(self.geometry)[0], without_correlation(self.fracture))
        yield from self._rules_of_wall(
            unwrap(self.geometry)[0], unwrap(self.stress)[0], unwrap(self.residual_stress)[0]
        )

    def _rules_of_growth(self, law: GrowthLaw) -> Iterator[Rule]:
        if law.retardation is not None:
            is_ordered = isinstance(without_correlation(self.cycles), SequenceRanges)
            yield Rule("cycles", is_ordered, 'must be SequenceRanges (kind "sequence"): retardation needs their order')
        for name in ("cycles", "noise", "initiation", "surface_growth") if isinstance(law, NoGrowth) else ():
            yield Rule("growth", getattr(self, name) is None, f"this table is missing, and {name} needs it. Add it")
        if isinstance(law, GrowthCurve):
            yield Rule(
                "cycles", self.cycles is None, "would do nothing, since a growth curve holds its loads. Remove it"
            )
            by_time = self.initiation is None or without_correlation(self.initiation).curve is None
            yield Rule("initiation", by_time, "must be a time, since a growth curve has no cycles")

    def _rules_of_breakthrough(self, law: GrowthLaw) -> Iterator[Rule]:
        is_buried = without_correlation(self.geometry).is_buried()
        yield Rule("surface_growth", is_buried, "is for an embedded flaw. Give any other crack its law in growth")
        has_curve = any(isinstance(each, GrowthCurve) for each in (law, without_correlation(self.growth)))
        yield Rule("surface_growth", not has_curve, "needs two laws of ΔK, and a growth curve is none")
        yield from self._rules_of_growth(law)

    def _rules_of_load(self, stress: Any) -> Iterator[Rule]:
        if self.cycles is None and self.has_cycles:
            hint = " They follow only from a stress that is a Gaussian or a translation process, or pulses"
            yield Rule("cycles", kind_of_ranges(stress) is not None, f"this is missing. Add it.{hint}")
        elif self.fracture is None:
            yield Rule("fracture", stress is None, "this is missing, so the stress would do nothing. Add it")
        yield Rule("stress", stress is not None or self.fracture is None, "this is missing, and fracture needs it")
        if isinstance(stress, Process) and len(stress.channels()) > 1:
            requirement = "may be a sum of Gaussian processes only. For others, use first_passage with size_at_time"
            yield Rule("stress", is_gaussian(stress), requirement)
        if isinstance(stress, ProcessSum):
            is_plain = stress.trend is None and stress.envelope is None
            yield Rule("stress", is_plain, "is a sum, whose trend and envelope belong to its parts here")

    def _rules_of_size(self, geometry: Geometry, fracture: FractureCriterion | None) -> Iterator[Rule]:
        """Every table must reach the critical size, and that must fit in the section."""
        law, known = without_correlation(self.growth), geometry.known_sizes()
        last = None if fracture is None else fracture.largest_size()
        has_table = isinstance(law, GrowthCurve) or known is not None or last is not None
        needed: Any = at_score(self.critical_size, COVERED) if has_table else None  # which compiles ten operations
        reach = (
            "the 99.9th percentile of critical_size, which is {:.4g}" if needed is not self.critical_size else "{:.4g}"
        )
        if isinstance(law, GrowthCurve):
            yield from law.rules_of_span(at_score(self.initial_size, 0.0), needed)
        if known is not None:
            problem = "the K table ends before the critical size, and K is never held constant beyond it."
            yield Rule("geometry", known[1] * (1 + 1e-12) >= needed, f"{problem} Extend it to {reach}", needed)
        if last is not None:
            problem = "the table of strengths ends before the critical size."
            yield Rule("fracture", last * (1 + 1e-12) >= needed, f"{problem} Extend it to {reach}", needed)
        if (room := geometry.room()) is not None:
            limit = at_score(room[1], 0.0) * room[2]
            holds = at_score(self.critical_size, 0.0) <= limit * (1 + 1e-12)
            yield Rule("critical_size", holds, f"must not exceed {room[0]}, which is {{:.4g}}", limit)

    def _rules_of_wall(self, geometry: Geometry, stress: Any, residual: ResidualStress | None) -> Iterator[Rule]:
        """The stress profiles must span the crack, and a leak needs a wall to break through."""
        fracture = without_correlation(self.fracture)
        profiles = {"geometry": geometry.stress_profile(), "stress": getattr(stress, "profile", None)}
        for part, profile in (profiles | {"residual_stress": getattr(residual, "profile", None)}).items():
            if profile is None:
                continue
            yield Rule(f"{part}.profile", geometry.takes_profiles(), "needs a surface, a pipe or an axial crack")
            if part in profiles and fracture is not None and (room := geometry.room()) is not None:
                needed = at_score(room[1], 0.0) * room[2], "the far side of the wall, which the reference stress needs"
            else:
                needed = at_score(self.critical_size, 0.0), "the critical size, so they do not span the crack"
            yield profile.reaches(f"{part}.profile", *needed)
        is_once = residual is None or getattr(fracture, "residual_stress", None) is None
        yield Rule("residual_stress", is_once, "give this or fracture.residual_stress, and not both")
        if self.leak_before_break:
            needs = {
                "a surface, a pipe, an axial or an embedded crack": geometry.can_break_through(),
                "a fracture criterion, other than a table": fracture is not None and fracture.largest_size() is None,
                "an extreme stress that is drawn once": isinstance(stress, ExtremeStress) and not stress.is_renewed,
            }
            yield from (Rule("leak_before_break", is_met, f"needs {need}") for need, is_met in needs.items())

    @property
    def has_cycles(self) -> bool:
        """Whether a law of ΔK grows the crack."""
        return not isinstance(without_correlation(self.growth), GrowthCurve | NoGrowth)

    @property
    def is_timeless(self) -> bool:
        """Whether it has no growth, a stress that is drawn once, and a geometry that is known not to change."""
        stress, geometry = without_correlation(self.stress), without_correlation(self.geometry)
        is_once = isinstance(stress, ExtremeStress) and not stress.is_renewed
        is_ours = type(geometry).__module__.startswith("jaxrel.") and not isinstance(geometry, Modified)
        return isinstance(self.growth, NoGrowth) and is_once and is_ours

    @property
    def drawn_stress(self) -> Scalar:
        """The extreme stress of one sample, with its bias, where that is drawn once."""
        stress: Any = self.stress
        return maximum(stress.bias, LEAST) * stress.value

    def section(self, sizes: Array, time: Scalar) -> Section:
        """The cracked section of one sample, as its `stress` loads it."""
        stress, section = self.stress, Section(self.geometry, sizes, time, residual=self.residual_stress)
        if isinstance(stress, ExtremeStress) and stress.bending is not None:
            section = section._replace(bending=maximum(stress.bias, LEAST) * stress.bending)
        if isinstance(stress, ExtremeStress) and stress.profile is not None:
            section = section._replace(geometry=self.geometry.with_profile(stress.profile))
        return section

    @property
    def ranges(self) -> RangeModel:
        """The stress ranges of one sample: its `cycles`, or those that follow from its stress."""
        if not self.has_cycles:
            return ConstantRanges(1.0)  # a curve's speed is the growth in one cycle for each unit of time
        return ranges_of(self.stress) if self.cycles is None else self.cycles


def at_score(size: Any, score: float) -> Any:
    """The value of a number or a distribution at a normal score."""
    if isinstance(size, Derived):
        return size.at_score(score)
    size = size.distribution if isinstance(size, Shared) else size
    return size.from_normal(jnp.asarray(score)) if isinstance(size, Marginal) else size


def with_fields(component: Any, **fields: Any) -> Any:
    """A component, or a `Joint` of one, with these fields changed."""

    def change(bare: Any) -> Any:
        return dataclasses.replace(bare, **fields) if isinstance(bare, Component) else bare

    return jax.tree.map(change, component, is_leaf=lambda node: isinstance(node, Component))


def crack_of(sample: Component) -> Crack:
    """What the integrator needs of one sample: its geometry, its law and its loads."""
    if isinstance(sample.growth, GrowthCurve):
        return sample.growth.crack(sample.geometry)
    crack = Crack(sample.geometry, sample.growth, Blend.of(sample.ranges), surface_law=sample.surface_growth)
    lifts_ratio = sample.residual_stress is not None and any(each.law.reads_peak() for each in crack.by_law())
    return crack._replace(residual=sample.residual_stress) if lifts_ratio else crack
