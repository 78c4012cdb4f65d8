"""S-N curves: the number of equal cycles that a detail survives."""

import abc
import math
import typing
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, TypeAlias

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, as_floats, enforce, not_negative
from jaxrel.core.errors import unknown
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Fixed, FixedOrZero, Parameter, Positive, Scalar, require_numbers
from jaxrel.loads.ranges import TINY, safe_log
from jaxrel.probability.part import Part

Correction: TypeAlias = Literal["goodman", "gerber", "smith-watson-topper"]
LN_10 = math.log(10)


class Segment(NamedTuple):
    """ln N = `log_a` − m ln(range), from the range `low` up to where the next segment begins."""

    m: Any
    log_a: Any
    low: Any


def through_knee(m: Any, log_a: Any, knee: Any, m2: Any, log_a2: Any = None) -> list[Segment]:
    """The two segments that meet at `knee` cycles, the lower range first."""
    log_range = (log_a - jnp.log(knee)) / m
    lower = jnp.log(knee) + m2 * log_range if log_a2 is None else log_a2
    return [Segment(m2, lower, 0.0), Segment(m, log_a, jnp.exp(log_range))]


class FatigueCurve(Part):
    """The base of S-N curves. A subclass gives its fields and `segments`.

    Args:
        offset: Added to log10 N everywhere, so a distribution here is the scatter of the life. By default 0.
        mean_stress: "goodman", "gerber" or "smith-watson-topper", to turn each cycle into a fully reversed one that
            does the same harm. The first two give no credit for a compressive mean. By default the mean is ignored.
        ultimate_strength: In the model's unit of stress. Only "goodman" and "gerber" take it, and they need it.
    """

    offset: Parameter = eqx.field(default=0.0, kw_only=True)
    mean_stress: Correction | None = eqx.field(default=None, kw_only=True, static=True)
    ultimate_strength: Positive | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        choices = typing.get_args(Correction)
        yield Rule(
            "mean_stress", self.mean_stress in (None, *choices), unknown("correction", self.mean_stress, choices)
        )
        needed = self.mean_stress in ("goodman", "gerber")
        requirement = "is needed by this correction" if needed else 'is only for mean_stress "goodman" or "gerber"'
        yield Rule("ultimate_strength", needed == (self.ultimate_strength is not None), requirement)
        yield from super().rules()

    @abc.abstractmethod
    def segments(self) -> list[Segment]:
        """The straight pieces in terms of ranges, from the lowest up.

        Under the first one's `low`, a cycle does no harm.
        """

    def magnification(self) -> Any:
        """The factor on every range, for the thickness."""
        return 1.0

    def effective(self, ranges: Array, means: Array) -> Array:
        """The ranges at which the curve is read, after the corrections for mean stress and thickness."""
        if self.mean_stress == "smith-watson-topper":
            ranges = jnp.sqrt(maximum(ranges * (2 * means + ranges), TINY))
        elif self.mean_stress is not None:
            used = maximum(means, 0) / maximum(self.ultimate_strength, TINY)
            ranges = ranges / maximum(1 - (used if self.mean_stress == "goodman" else used**2), 1e-6)
        return self.magnification() * ranges

    def log_damage(self, effective: Array) -> Array:
        """ln(1/N) of each cycle, which is minus infinity under the cut-off. One cycle can do no more than break it."""
        logs = jnp.full(jnp.shape(effective), -jnp.inf)
        for m, log_a, low in self.segments():
            logs = jnp.where(effective >= low, m * safe_log(effective) - log_a - LN_10 * self.offset, logs)
        return logs if self.mean_stress is None else minimum(logs, 0)

    def life(self, *, range: Any, mean: Any = 0.0) -> Array:
        """The number of equal cycles to failure. The curve must hold no distribution.

        Args:
            range: The stress range from peak to trough, whichever measure the curve was given in.
            mean: The mean stress, which matters only with `mean_stress`. By default 0.

        Returns:
            N, which is infinite under the cut-off.
        """
        require_numbers(self)
        ranges = as_floats(range, "range")
        enforce([not_negative("range", ranges)])
        logs = self.log_damage(self.effective(ranges, as_floats(mean, "mean")))
        return jnp.where(ranges > 0, jnp.exp(-logs), jnp.inf)


class SNCurve(FatigueCurve):
    """An S-N curve N = a / S^m, with one slope or two. Give `log10_a`, or else `strength` and `cycles`.

    Args:
        m: The slope.
        measure: Whether S is the stress "range" or the "amplitude".
        log10_a: log10 a, for S in the model's unit of stress.
        strength: The S at which the life is `cycles`.
        cycles: That life.
        m2: The slope beyond `knee`. By default there is one slope.
        knee: The life, in cycles, at which the slope changes.
        cutoff: A cycle with S under this does no harm. By default every cycle does.
        thickness: The detail's thickness. Over `reference_thickness`, S is multiplied by their ratio to the power
            `thickness_exponent`. Give all three, or by default none.
        reference_thickness: In the same unit as `thickness`.
        thickness_exponent: That power.
        offset: Added to log10 N everywhere, so a distribution here is the scatter of the life. By default 0.
        mean_stress: "goodman", "gerber" or "smith-watson-topper", to turn each cycle into a fully reversed one that
            does the same harm. The first two give no credit for a compressive mean. By default the mean is ignored.
        ultimate_strength: In the model's unit of stress. Only "goodman" and "gerber" take it, and they need it.

    Example:
        ```python
        import jaxrel as rel

        curve = rel.SNCurve(m=3, measure="range", strength=90, cycles=2e6)
        print(f"{curve.life(range=180):.0f}")  # 250000
        ```
    """

    m: Positive = eqx.field(kw_only=True)
    measure: Literal["range", "amplitude"] = eqx.field(kw_only=True, static=True)
    log10_a: Parameter | None = eqx.field(default=None, kw_only=True)
    strength: Positive | None = eqx.field(default=None, kw_only=True)
    cycles: Fixed | None = eqx.field(default=None, kw_only=True)
    m2: Positive | None = eqx.field(default=None, kw_only=True)
    knee: Fixed | None = eqx.field(default=None, kw_only=True)
    cutoff: Positive | None = eqx.field(default=None, kw_only=True)
    thickness: Positive | None = eqx.field(default=None, kw_only=True)
    reference_thickness: Fixed | None = eqx.field(default=None, kw_only=True)
    thickness_exponent: FixedOrZero | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield Rule("measure", self.measure in ("range", "amplitude"), 'must be "range" or "amplitude"')
        yield Rule("", (self.log10_a is None) != (self.strength is None), "needs log10_a, or strength and cycles")
        for group in (
            ("strength", "cycles"),
            ("m2", "knee"),
            ("thickness", "reference_thickness", "thickness_exponent"),
        ):
            given = [name for name in group if getattr(self, name) is not None]
            missing = [name for name in group if name not in given]
            yield Rule("", not (given and missing), f"has {' and '.join(given)}, so it needs {' and '.join(missing)}")
        yield from super().rules()
        if self.knee is not None:
            yield Rule("knee", self.knee >= 1000, "is a number of cycles, such as 1e7, and not a stress", self.knee)

    def segments(self) -> list[Segment]:
        size, m = 2.0 if self.measure == "amplitude" else 1.0, maximum(self.m, 1e-3)
        log_a = safe_log(self.cycles) + m * safe_log(self.strength) if self.log10_a is None else LN_10 * self.log10_a
        log_a += m * math.log(size)
        segments = [Segment(m, log_a, 0.0)] if self.knee is None else through_knee(m, log_a, self.knee, self.m2)
        if self.cutoff is None:
            return segments
        return [segment._replace(low=maximum(segment.low, size * self.cutoff)) for segment in segments]

    def magnification(self) -> Any:
        if self.thickness is None:
            return 1.0
        return thickness_factor(self.thickness / self.reference_thickness, self.thickness_exponent)


def thickness_factor(ratio: Scalar, exponent: Any) -> Scalar:
    """The factor on the stress for a thickness that is this `ratio` of the reference. A thinner one gets no credit."""
    return maximum(ratio, 1) ** exponent
