"""What a case holds. Each class is one table of the file."""

import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import equinox as eqx
import numpy as np

from jaxrel.assessment.acceptance.acceptable_flaw import Basis, TargetPeriod
from jaxrel.assessment.acceptance.figures import Method
from jaxrel.assessment.deterministic import is_certain
from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.detail import FatigueDetail
from jaxrel.cases.codes import ChartSettings, Percentiles
from jaxrel.cases.document import FORMAT
from jaxrel.cases.inspection_planning import CalibrationSettings, PlanSettings
from jaxrel.cases.sources import Label
from jaxrel.cases.structure_settings import StructureSettings
from jaxrel.cases.units import Units
from jaxrel.core.checks import Rule
from jaxrel.core.model import Column, Fixed, FixedOrZero, Fraction, Model, Number, Positive
from jaxrel.crossing.flux import CrossingRate
from jaxrel.growth.none import NoGrowth
from jaxrel.nde.detection import DetectionCurve
from jaxrel.nde.sizing import SizingError
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.points import DEFAULT_SEED
from jaxrel.structure.structure import Structure

# By default Pf is given at the end of each period, if the life has from 5 to 50, and otherwise at 20 even steps.
_FEWEST_DEFAULT_PERIODS, _MOST_DEFAULT_PERIODS, _DEFAULT_STEPS = 5, 50, 20


class Service(Model):
    """`[service]`: the life, and the target that applies over it."""

    life: Fixed
    target_pf: Fraction | None = None
    target_per: TargetPeriod = eqx.field(default="life", static=True)
    period: Fixed | None = None
    life_factor: Fixed | None = None


class AnalysisSettings(Model):
    """`[analysis]`: the options of `assess`."""

    times: Column | None = None
    cov: Fraction | None = None
    seed: int = eqx.field(default=DEFAULT_SEED, static=True)
    crossings: CrossingRate = eqx.field(default="rice", static=True)
    compare: tuple[str, ...] = eqx.field(default=(), static=True)
    epistemic: tuple[str, ...] = eqx.field(default=(), static=True)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule("seed", 0 <= self.seed < 2**63, "must be a whole number from 0 to 2^63 - 1")


class AcceptanceSettings(Model):
    """`[acceptance]`: the options of `acceptable_flaw`."""

    pod: DetectionCurve | None = None
    sizing_std: FixedOrZero | None = None
    sizing: SizingError | None = None
    sizing_allowance: FixedOrZero | None = None
    basis: Basis = eqx.field(default="population", static=True)
    method: Method = eqx.field(default="smooth", static=True)
    size: Fixed | None = None
    repaired_size: Positive | None = None
    welds: Fixed | None = None
    common: tuple[str, ...] = eqx.field(default=(), static=True)
    cov: Fraction | None = None


@dataclasses.dataclass(frozen=True)
class TitleBlock:
    """The head of a report."""

    document: Label | None = None
    revision: Label | None = None
    date: Label | None = None
    prepared_by: str | None = None
    checked_by: str | None = None


class Correlation(Model):
    """One entry of `[[correlations]]`."""

    between: tuple[str, str] = eqx.field(static=True)
    rho: Number
    space: Literal["physical", "normal"] = eqx.field(default="physical", static=True)


@dataclasses.dataclass(frozen=True)
class Tables:
    """The top level of a case file."""

    service: Service | None = None  # which only a check of fracture alone can do without
    component: Component | None = None
    fatigue: FatigueDetail | None = None
    format: int = FORMAT
    title: str = ""
    units: Units = dataclasses.field(default_factory=Units)
    correlations: tuple[Correlation, ...] = ()
    analysis: AnalysisSettings = dataclasses.field(default_factory=AnalysisSettings)
    acceptance: AcceptanceSettings | None = None
    inspections: tuple[Inspection, ...] = ()
    calibrate: CalibrationSettings | None = None
    plan: PlanSettings | None = None
    characteristic: Percentiles | None = None
    chart: ChartSettings | None = None
    report: TitleBlock | None = None
    structure: StructureSettings | None = None


@dataclasses.dataclass(frozen=True)
class Case:
    """A case file as it was understood. `load_case` gives one, and `dataclasses.replace` changes it.

    Attributes:
        title: For the head of the summary and the report.
        component: A `Component` or a `FatigueDetail`, or a `Joint` of one. With a structure, it is what the hot spots
            have in common.
        units: The names of the units of length, stress and time.
        service: The life, the target and the period.
        analysis: The times, the accuracy, the seed and the other options of `assess`.
        acceptance: The options of `acceptable_flaw`, or None.
        files: The case itself, and then the tables that it names.
        inspections: Those with findings, and those that are scheduled.
        calibrate: The S-N curve to calibrate to, or None.
        plan: The options of an inspection plan, or None.
        characteristic: The percentiles of a deterministic assessment, or None.
        chart: The options of an acceptance chart, or None.
        digests: The SHA-256 of each file; empty for a pipe.
        slips: Warnings of values in the file that were probably not meant.
        accounts: A line for each table, that says what was read from it.
        report: The title block of the report, or None.
        structure: The `Structure` of its hot spots, or None.
        subject: What is assessed: the structure, or else the component.
        times: Those given; or else the end of each period, or of even steps, up to the life.
        period: The span that the yearly Pf is for, in the unit of time; or None if the case has no year.
    """

    title: str
    component: Any
    units: Units
    service: Service
    analysis: AnalysisSettings
    acceptance: AcceptanceSettings | None
    files: tuple[Path, ...]
    inspections: tuple[Inspection, ...] = ()
    calibrate: CalibrationSettings | None = None
    plan: PlanSettings | None = None
    characteristic: Percentiles | None = None
    chart: ChartSettings | None = None
    digests: tuple[str, ...] = ()
    slips: tuple[str, ...] = ()
    accounts: tuple[str, ...] = ()
    report: TitleBlock | None = None
    structure: Structure | None = None

    @property
    def subject(self) -> Any:
        """What is assessed."""
        return self.component if self.structure is None else self.structure

    @property
    def ranks(self) -> bool:
        """Whether it asks what to inspect now."""
        return (
            self.plan is not None
            and self.structure is not None
            and (self.plan.sets_a_campaign or not self.plan.adaptive)
        )

    @property
    def is_certain(self) -> bool:
        """Whether it is a crack with nothing random, and asks for nothing that needs a probability."""
        needs_pf = self.inspections or self.plan or self.calibrate or self.analysis.compare or self.structure
        return not needs_pf and self.has_no_variables

    @property
    def seeks_limit(self) -> bool:
        """Whether it asks for a probabilistic acceptance limit, or for what a given one does."""
        if self.acceptance is None or self.is_certain:
            return False
        return self.acceptance.size is not None or self.service.target_pf is not None

    @property
    def is_deterministic(self) -> bool:
        """Whether it has a deterministic assessment, with or without a probabilistic one."""
        return self.characteristic is not None or self.is_certain

    @property
    def is_fatigue(self) -> bool:
        """Whether it is assessed by an S-N curve."""
        return isinstance(without_correlation(self.component), FatigueDetail)

    @property
    def has_no_variables(self) -> bool:
        return not self.is_fatigue and is_certain(self.component)

    @property
    def has_law(self) -> bool:
        """Whether it is a crack that grows by a law of ΔK under cycles."""
        return not self.is_fatigue and without_correlation(self.component).has_cycles

    @property
    def is_fracture_alone(self) -> bool:
        return not self.is_fatigue and isinstance(without_correlation(self.component).growth, NoGrowth)

    @property
    def is_timeless(self) -> bool:
        """Whether neither the crack nor the chance of its overload changes with time."""
        return self.is_fracture_alone and without_correlation(self.component).is_timeless

    @property
    def period(self) -> float | None:
        """The span that `annual_pf` is for, in the unit of time."""
        return self.units.year if self.service.period is None else float(self.service.period)

    @property
    def yearly_target(self) -> Any:
        """The target of a plan: its own, or else that of the service if that is yearly."""
        own = None if self.plan is None else self.plan.target_pf
        return self.service.target_pf if own is None and self.service.target_per == "year" else own

    @property
    def times(self) -> np.ndarray:
        """Those given; or else the end of each period, or of even steps, up to the life."""
        if self.analysis.times is not None:
            return self.analysis.times
        life = float(self.service.life)
        if self.is_timeless and not self.inspections:
            return np.array([life])
        periods = life / (self.period or life)
        step = (
            self.period
            if self.period and _FEWEST_DEFAULT_PERIODS <= periods <= _MOST_DEFAULT_PERIODS
            else life / _DEFAULT_STEPS
        )
        return np.append(step * np.arange(1, math.ceil(life / step - 1e-9)), life)
