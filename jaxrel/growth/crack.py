"""A crack under its loads: the growth law, summed over the ranges, gives each size's rate in time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.extrema import clip, largest, maximum
from jaxrel.core.model import Scalar
from jaxrel.core.tracing import uses_argument
from jaxrel.fracture.geometry import Geometry
from jaxrel.growth.calendar import Calendar
from jaxrel.growth.law import GrowthLaw
from jaxrel.growth.summed import SummedLaw
from jaxrel.growth.track import Track
from jaxrel.loads.blend import Blend
from jaxrel.loads.ranges import TINY, safe_log

NO_ARREST = -1e3
_SLOWEST, _FASTEST = 1e-150, 1e150


class Crack(NamedTuple):
    """One sample: every parameter is a number."""

    geometry: Geometry
    law: GrowthLaw
    cycles: Blend
    calendar: Calendar | None = None

    def on(self, calendar: Calendar) -> "Crack":
        """The same crack on a clock of its own. The integrator's times, and the loads' starts and ends, are by that."""

        def moved(limit: Scalar | None) -> Scalar | None:
            return None if limit is None else calendar.clock(limit)

        sources = [source._replace(start=moved(source.start), end=moved(source.end)) for source in self.cycles.sources]
        return self._replace(cycles=self.cycles._replace(sources=sources), calendar=calendar)

    def clock(self, time: Array) -> Array:
        return time if self.calendar is None else self.calendar.clock(time)

    def time(self, clock: Array) -> Array:
        return clock if self.calendar is None else self.calendar.time(clock)

    def intensity(self, sizes: Array, time: Scalar) -> Array:
        """ΔK per unit of stress range, at each growing point."""
        membrane, bending = self.geometry.intensity(sizes, time)
        return maximum(jnp.atleast_1d(membrane + self.cycles.bending_ratio() * bending), TINY)

    def law_edges(self) -> Array:
        """The values of ΔK that split the sum over the ranges. Under the first, nothing grows."""
        lowest = jnp.reshape(0.0 if self.law.threshold is None else maximum(self.law.threshold, 0), 1)
        return jnp.concatenate([lowest, maximum(jnp.atleast_1d(self.law.breakpoints()), lowest)])

    def _range_edges(self, k: Scalar, time: Scalar) -> Array:
        """The ranges that split a continuous model. Its mean is a constant, or in step with the range."""
        edges, corners, first = self.law_edges() / k, self.law.peak_breakpoints(), self.cycles.sources[0]
        if len(corners) == 0 or first.model.is_discrete():
            return edges
        ranges, means, _ = first(time, jnp.zeros(1))
        peaks = means + ranges / 2
        more = ranges[0] + (corners / k - peaks[0]) * (ranges[-1] - ranges[0]) / (peaks[-1] - peaks[0])
        more = jnp.nan_to_num(jax.lax.stop_gradient(more), posinf=0)  # the rate has no jump there
        return jnp.sort(jnp.concatenate([edges, maximum(more, edges[0])]))

    def has_levels(self) -> bool:
        """Whether some ranges are distinct, so that the rate jumps as each passes the threshold."""
        return len(self.cycles.distinct().sources) > 0

    def is_discrete(self) -> bool:
        return len(self.cycles.distinct().sources) == len(self.cycles.sources)

    def can_arrest(self) -> bool:
        return self.law.threshold is not None and self.is_discrete()

    def is_power_law(self) -> bool:
        return self.law.threshold is None and self.law.retardation is None and self.law.power_law() is not None

    def has_smooth_sum(self) -> bool:
        """Whether the sum over the ranges is both costly and smooth in K. That of a law with a pole is not."""
        return not (self.is_power_law() or self.has_levels() or len(self.law.peak_breakpoints()))

    def depends_on_time(self, size: Scalar) -> bool:
        sizes = self.geometry.initial_sizes(size)
        return uses_argument(lambda t: (self.intensity(sizes, t), self.cycles(t, jnp.zeros(1))), jnp.zeros(()))

    def levels(self, time: Scalar) -> Array:
        """The distinct ranges, with those that never occur made negligible."""
        ranges, _, rates = self.cycles.distinct()(time, jnp.zeros(1))
        return jnp.where(rates > 0, ranges, TINY)

    def peaks(self, time: Scalar) -> Array:
        """The highest stress of each distinct range."""
        ranges, means, _ = self.cycles.distinct()(time, jnp.zeros(1))
        return means + ranges / 2

    def arrest(self, k: Array, time: Scalar) -> Array:
        """ln(threshold / largest ΔK), which is positive where the crack stands still."""
        if not self.can_arrest():
            return jnp.full(jnp.shape(k), NO_ARREST)
        return safe_log(self.law.threshold) - jnp.log(k) - jnp.log(largest(self.levels(time)))

    def log_rate(self, k: Scalar, time: Scalar, blur: float = 0.0, log_ranges: Array | None = None) -> Scalar:
        """ln(da/dt) at a point with `k` per unit of range.

        The largest range of a discrete model always counts, even under the threshold: life then stays finite and
        smooth, and `arrest` says that it does not apply. `blur` spreads the others' onset over that much of ln ΔK.
        With the `log_ranges` of a discrete model, XLA cancels the law's own logarithms, which are most of the cost.
        """
        law, power_law = self.law, self.law.power_law()
        if power_law is not None and self.is_power_law():
            log_c, m = power_law
            return log_c + safe_log(law.bias) + self.cycles.log_moment(m, time) + m * jnp.log(k)
        if isinstance(law, SummedLaw):
            return clip(law.log_rate(k) + safe_log(law.bias), np.log(_SLOWEST), np.log(_FASTEST))
        if self.can_arrest():
            k = k * jnp.exp(maximum(self.arrest(k, time), 0))
        ranges, means, rates = self.cycles(time, self._range_edges(k, time))
        delta_k = k * ranges if log_ranges is None else jnp.exp(jnp.log(k) + log_ranges)
        growth = maximum(law.rate(delta_k, k * (means + ranges / 2)), 0)
        if law.threshold is not None and self.has_levels():
            threshold, levels = self.law_edges()[0], self.levels(time)
            excess = jnp.log(delta_k) - safe_log(threshold) if blur else delta_k - threshold
            onset = jax.nn.sigmoid(excess / blur) if blur else excess >= 0
            spared = np.arange(len(ranges)) < len(ranges) - len(levels)
            spared = spared | self.can_arrest() & (ranges > (1 - 1e-12) * jnp.max(levels))
            growth = jnp.where(spared, growth, growth * onset)
        if law.retardation is None:
            return jnp.log(clip(maximum(law.bias, 0) * jnp.sum(rates * growth), _SLOWEST, _FASTEST))
        history: Any = self.cycles.sources[0].model
        counts, steps = history.repeats, maximum(law.bias, 0) * growth
        in_a_pass = law.retardation.growth_in_a_pass(k * (means + ranges / 2), steps, counts)
        return jnp.log(clip(in_a_pass * rates.sum() / counts.sum(), _SLOWEST, _FASTEST))


class Path(NamedTuple):
    """Growth from one size to another. The life is ln(final / initial) · exp(`log_pace`), unless `arrest` is positive.

    The pace, the mean of dt / d ln a, stays finite and smooth as the two sizes meet. The log of the life does not.
    """

    log_pace: Scalar
    arrest: Scalar  # the largest along the way
    sizes: Array  # at the end
    track: Track | None = None
