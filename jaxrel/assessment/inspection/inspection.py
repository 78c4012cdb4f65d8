"""An inspection, as a user describes it, and the chances of its outcomes for a crack of known size."""

import numbers
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxrel.core.checks import Rule
from jaxrel.core.derivatives import frozen
from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Fixed, FixedOrZero, Positive, Scalar
from jaxrel.fracture.criterion import FractureCriterion
from jaxrel.loads.ranges import safe_log
from jaxrel.nde.detection import DetectionCurve
from jaxrel.nde.sizing import AdditiveSizing, SizingError
from jaxrel.probability import normal
from jaxrel.probability.adoption import is_distribution
from jaxrel.probability.dependence import Shared, without_correlation
from jaxrel.probability.derived import Derived
from jaxrel.probability.part import Part
from jaxrel.probability.process import Held

MOST_INSPECTIONS = 10_000
IMPOSSIBLE = -1e30  # stands for ln 0, with a finite derivative
_SHARP = 0.01  # of ln a: an exact size is compared with `repair_above` over this width, which gives it a derivative
# The keys of a measurement and of its two kinds of error, for each part of an `Extent`.
_MEASUREMENTS = ("measured", "sizing_std", "sizing"), ("measured_length", "length_std", "length_sizing")


def _as_flag(value: Any) -> Any:
    return bool(value) if isinstance(value, numbers.Real | np.bool_) and value in (0, 1) else value


def _as_names(names: Any) -> tuple[str, ...]:
    return tuple(map(str, [names] if isinstance(names, str) or not isinstance(names, Iterable) else names))


class Extent(NamedTuple):
    """What an inspector can see of a crack. Both are zero where there is none."""

    size: Scalar
    length: Scalar | None = None  # from end to end


class Fit(NamedTuple):
    """How well a finding fits a crack."""

    log_likelihood: Scalar
    shortfall: Scalar  # by how much the log likelihood is under its mean over all possible findings
    variance: Scalar  # of the log likelihood, over all possible findings
    residual: Scalar  # about how many standard deviations the finding lies above what this crack would give


class Chances(NamedTuple):
    """The logarithms of the chances, at a scheduled inspection, that a crack is found, repaired, or left alone."""

    find: Scalar
    repair: Scalar
    keep: Scalar


class Inspection(Part):
    """A look at the component, or a proof test of it. The component had not failed by then.

    An inspection with `found`, a measurement or a `proof_load` is on record, and updates the probabilities by Bayes'
    rule. A time alone says only that the component still stood. One with a `pod` and no finding is scheduled: the
    result is an average over its outcomes, and a crack that it finds is repaired.

    Sizes, times and loads are in the model's units. Each argument but `time` is None or False by default.

    Args:
        time: When it is made, from the start of service.
        pod: The detection curve of the technique.
        found: Whether there was an indication.
        measured: The size that was measured. It needs `sizing_std` or `sizing`.
        sizing_std: The standard deviation of a normal error in the measured size.
        sizing: Any `SizingError`, in place of `sizing_std`.
        every: The interval at which it recurs.
        count: How many times it is made, with `every`. A scheduled one goes on to the last time if this is left out.
        repair_above: For a scheduled one: a crack that is found is repaired only if it is measured above this size.
        repaired_size: The flaw that a repair leaves, as a number or a distribution. Without it, a repair leaves a new
            draw of the initial size.
        repaired: Whether the crack was repaired, so that a new one starts there.
        replaced: Whether the component was replaced. It is then drawn anew, but for its loads and its `Shared`
            variables.
        proof_load: A load that the component survived. It is in the unit of the component's `stress`, and acts alone.
        fracture: The criterion during that test, if the steel is tougher then than in service, as it is out of
            hydrogen.
        measured_length: The full length that was measured, beside the size or alone. It needs `length_std` or
            `length_sizing`.
        length_std: The standard deviation of a normal error in the measured length.
        length_sizing: Any `SizingError`, in place of `length_std`.
        hot_spots: In a `Structure`, the names of those that were looked at. Each of them had this finding.

    Example:
        ```python
        import jaxrel as rel

        pod = rel.LogLogisticPOD(a50=0.8, a90=1.3)
        finding = rel.Inspection(10, pod=pod, measured=2.1, sizing_std=0.5)
        plan = rel.Inspection(14, pod=pod, every=4, repair_above=3, sizing_std=0.5)
        print(finding.is_scheduled, plan.is_scheduled)  # False True
        ```
    """

    time: FixedOrZero
    pod: DetectionCurve | None = eqx.field(default=None, kw_only=True)
    found: bool | None = eqx.field(default=None, kw_only=True, static=True, converter=_as_flag)
    measured: FixedOrZero | None = eqx.field(default=None, kw_only=True)
    sizing_std: Positive | None = eqx.field(default=None, kw_only=True)
    sizing: SizingError | None = eqx.field(default=None, kw_only=True)
    every: Fixed | None = eqx.field(default=None, kw_only=True)
    count: int | None = eqx.field(default=None, kw_only=True, static=True)
    repair_above: FixedOrZero | None = eqx.field(default=None, kw_only=True)
    repaired_size: Positive | None = eqx.field(default=None, kw_only=True)
    repaired: bool = eqx.field(default=False, kw_only=True, static=True, converter=_as_flag)
    replaced: bool = eqx.field(default=False, kw_only=True, static=True, converter=_as_flag)
    proof_load: Positive | None = eqx.field(default=None, kw_only=True)
    fracture: FractureCriterion | None = eqx.field(default=None, kw_only=True)
    measured_length: FixedOrZero | None = eqx.field(default=None, kw_only=True)
    length_std: Positive | None = eqx.field(default=None, kw_only=True)
    length_sizing: SizingError | None = eqx.field(default=None, kw_only=True)
    hot_spots: tuple[str | int, ...] = eqx.field(default=(), kw_only=True, static=True, converter=_as_names)

    def _stored(self, name: str, value: Any) -> Any:
        if name == "repaired_size" and isinstance(value, Shared | Derived):
            raise ModelError("is drawn anew at every repair, so it cannot be shared.", name, "Inspection")
        if name == "repaired_size" and is_distribution(value):
            return Held(value, "Inspection.repaired_size")
        return super()._stored(name, value)

    def rules(self) -> Iterator[Rule]:
        for name, kind, example in (
            ("pod", DetectionCurve | None, "a detection curve, such as LogLogisticPOD(a50=0.8, a90=1.3)"),
            ("sizing", SizingError | None, "a sizing error, such as ProportionalSizing(cov=0.2)"),
            ("length_sizing", SizingError | None, "a sizing error, such as ProportionalSizing(cov=0.2)"),
            ("fracture", FractureCriterion | None, "a FractureCriterion, such as Option1(...)"),
            ("found", bool | None, "true or false"),
            ("repaired", bool, "true or false"),
            ("replaced", bool, "true or false"),
        ):
            yield Rule(name, isinstance(without_correlation(getattr(self, name)), kind), f"must be {example}")
        yield from super().rules()
        for _, std, sizing in _MEASUREMENTS:
            is_once = getattr(self, std) is None or getattr(self, sizing) is None
            yield Rule(sizing, is_once, f"give this or {std}, but not both")
        yield Rule("fracture", self.fracture is None or self.proof_load is not None, "is for a test. Add proof_load")
        yield from self._rules_of_repeats()
        if self.is_scheduled:
            problem = "says what was done, so it needs found. A scheduled inspection repairs what it finds"
            yield Rule("replaced" if self.replaced else "repaired", not (self.repaired or self.replaced), problem)
            return
        yield Rule("pod", self.pod is not None or self.found is not False, "is needed to tell what could be missed")
        has_use = self.pod is None or self.is_look
        yield Rule("found", has_use, "this is missing. A proof test is on record, so say what its inspection found")
        yield Rule("repair_above", self.repair_above is None, "is for a scheduled inspection. Say repaired instead")
        yield Rule("replaced", not (self.repaired and self.replaced), "give this or repaired, but not both")
        for key, std, sizing in (keys for keys in _MEASUREMENTS if getattr(self, keys[0]) is not None):
            yield Rule(key, self.found is not False, "a crack that was not found cannot have been measured")
            has_error = getattr(self, std) is not None or getattr(self, sizing) is not None
            yield Rule(std, has_error, f"this is missing, and a measured size needs it. Add it, or {sizing}")

    def _rules_of_repeats(self) -> Iterator[Rule]:
        if self.count is not None:
            is_count = isinstance(self.count, numbers.Integral) and 1 <= self.count <= MOST_INSPECTIONS
            yield Rule("count", is_count, f"must be a whole number from 1 to {MOST_INSPECTIONS:,}")
            yield Rule("every", self.every is not None, "this is missing, and count needs it")
        if self.every is not None and not self.is_scheduled:
            yield Rule("count", self.count is not None, "is needed to say how often the same thing was found")
            yield Rule("every", not (self.is_measured or self.renews), "cannot repeat a measurement or a repair")

    @property
    def is_measured(self) -> bool:
        return self.measured is not None or self.measured_length is not None

    @property
    def is_look(self) -> bool:
        """Whether it says anything of the crack's size."""
        return self.found is not None or self.is_measured

    @property
    def is_scheduled(self) -> bool:
        plans = (self.pod, self.every, self.repair_above)
        is_known = self.is_look or self.proof_load is not None
        return not is_known and any(plan is not None for plan in plans)

    @property
    def renews(self) -> bool:
        """Of one with a finding: whether a new crack starts there."""
        return self.repaired or self.replaced or self.repaired_size is not None

    @property
    def _error(self) -> SizingError | None:
        return _error_of(self.sizing_std, self.sizing)

    def _log_detection(self, crack: Extent) -> tuple[Scalar, Scalar]:
        """The logarithms of the probability of an indication, and of none."""
        if self.pod is None:
            return jnp.where(crack.size > 0, 0.0, IMPOSSIBLE), jnp.where(crack.size > 0, IMPOSSIBLE, 0.0)
        size = crack.length if self.pod.against == "length" else crack.size
        return maximum(self.pod.log_found(size), IMPOSSIBLE), maximum(self.pod.log_missed(size), IMPOSSIBLE)

    def fit(self, crack: Extent) -> Fit:
        """The likelihood of this finding for a crack of known size."""
        log = shortfall = variance = residual = jnp.zeros(())
        if self.is_look:
            seen, other = self._log_detection(crack)[:: -1 if self.found is False else 1]
            gap = jnp.clip(other - seen, -700, 700)
            log, shortfall, variance = seen, jnp.exp(other) * gap, jnp.exp(seen + other) * gap**2
            residual = (-1 if self.found is False else 1) * jnp.sqrt(jnp.clip(-2 * frozen(seen), 0, 1e6))
        for keys, size in zip(_MEASUREMENTS, crack, strict=True):
            measured, *errors = (getattr(self, key) for key in keys)
            if measured is None or (error := _error_of(*errors)) is None:
                continue
            log += maximum(error.log_density(measured, size), IMPOSSIBLE)
            score = frozen(jnp.clip(error.score(measured, size), -1e6, 1e6))
            shortfall, variance, residual = shortfall + (score**2 - 1) / 2, variance + 0.5, residual + score
        return Fit(log, shortfall, variance, residual)

    def chances(self, crack: Extent) -> Chances:
        """The outcomes of this scheduled inspection for a crack of known size."""
        (found, missed), size = self._log_detection(crack), crack.size
        if self.repair_above is None:
            return Chances(found, found, missed)
        if (error := self._error) is None:
            under = (safe_log(self.repair_above) - safe_log(size)) / _SHARP
        else:
            under = error.score(self.repair_above, size)
        return Chances(found, found + normal.log_cdf(-under), jnp.logaddexp(missed, found + normal.log_cdf(under)))

    def new_flaw(self, score: Scalar, as_built: Scalar) -> Scalar:
        """The flaw that a repair here leaves, at a normal `score`."""
        size = self.repaired_size
        return size.distribution.from_normal(score) if isinstance(size, Held) else as_built if size is None else size


_ADDED = AdditiveSizing(1.0)


def _error_of(std: Any, sizing: SizingError | None) -> SizingError | None:
    return sizing if std is None else eqx.tree_at(lambda error: error.std, _ADDED, std)
