"""A crack under its loads: the growth law, summed over the stress ranges, gives each size's rate in time.

    da/dt = Σ n · law(ΔK = k s)

s is a range, n its number of cycles in a unit of time, and k the stress intensity for a unit of stress. Under distinct
ranges a crack can stop for good. The *arrest* is its threshold margin, ln(threshold / largest ΔK), which is positive
while the crack cannot grow.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import Scalar
from jaxrel.core.tracing import uses_argument
from jaxrel.fracture.geometry import Geometry
from jaxrel.fracture.residual import ResidualStress
from jaxrel.growth.calendar import Calendar
from jaxrel.growth.classes import Blur, Classes
from jaxrel.growth.law import GrowthLaw
from jaxrel.growth.summed import SummedLaw
from jaxrel.growth.track import Track
from jaxrel.loads.blend import Blend
from jaxrel.loads.ranges import TINY, safe_log

NO_ARREST = -1e3  # the arrest of a crack that cannot stop
_SLOWEST, _FASTEST = 1e-150, 1e150  # bounds on da/dt, which keep its logarithm and its inverse finite


class Crack(NamedTuple):
    """One sample of a crack, in which every parameter is a number."""

    geometry: Geometry
    law: GrowthLaw
    cycles: Blend
    calendar: Calendar | None = None
    surface_law: GrowthLaw | None = None  # takes over once a buried crack is exposed
    steady_classes: Classes | None = None  # the distinct ranges of a crack with one law, once it is `prepared`
    residual: ResidualStress | None = None  # only where it moves the stress ratio of a law that has one

    def by_law(self) -> list["Crack"]:
        """The crack under each of its laws alone. `prepared`, `log_rate` and `arrest` take only such a crack."""
        return [self._replace(law=law, surface_law=None) for law in (self.law, self.surface_law) if law is not None]

    def in_force(self, sizes: Array, by_law: list[Array]) -> Array:
        """Pick, from a figure for each law, the one for the law that holds at these sizes."""
        return by_law[0] if len(by_law) == 1 else jnp.where(self.geometry.is_exposed(sizes), by_law[1], by_law[0])

    def on(self, calendar: Calendar) -> "Crack":
        """The same crack on a clock of its own. The integrator's times, and the loads' starts and ends, follow it."""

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

    def residual_intensity(self, sizes: Array, time: Scalar) -> Array | None:
        """What a residual stress adds to Kmin and Kmax, at each growing point."""
        return None if self.residual is None else jnp.atleast_1d(self.residual.intensity(self.geometry, sizes, time))

    def law_edges(self) -> Array:
        """The values of ΔK that split the sum over the ranges. Under the first, nothing grows."""
        lowest = jnp.reshape(0.0 if self.law.threshold is None else maximum(self.law.threshold, 0), 1)
        return jnp.concatenate([lowest, maximum(jnp.atleast_1d(self.law.breakpoints()), lowest)])

    def _range_edges(self, k: Scalar, time: Scalar, lift: Any) -> Array:
        """The ranges at which the law has a corner, which split the quadrature over a continuous distribution.

        A corner in Kmax maps to a range, since the mean stress is either constant or proportional to the range.
        """
        edges, corners, first = self.law_edges() / k, self.law.peak_breakpoints(), self.cycles.sources[0]
        if len(corners) == 0 or first.model.is_discrete():
            return edges
        ranges, means, _ = first(time, jnp.zeros(1))
        peaks = means + ranges / 2 + lift
        more = ranges[0] + (corners / k - peaks[0]) * (ranges[-1] - ranges[0]) / (peaks[-1] - peaks[0])
        more = jnp.nan_to_num(jax.lax.stop_gradient(more), posinf=0)  # the rate has no jump there
        return jnp.sort(jnp.concatenate([edges, maximum(more, edges[0])]))

    def has_levels(self) -> bool:
        """Whether some ranges are distinct, so that the rate jumps as each passes the threshold."""
        return len(self.cycles.distinct().sources) > 0

    def is_discrete(self) -> bool:
        """Whether all the ranges are distinct, so that there is a largest one."""
        return len(self.cycles.distinct().sources) == len(self.cycles.sources)

    def can_arrest(self) -> bool:
        return self.has_threshold() and self.is_discrete()

    def has_threshold(self) -> bool:
        return any(crack.law.threshold is not None for crack in self.by_law())

    def is_power_law(self) -> bool:
        """Whether da/dt is exactly c k^m Σ n s^m."""
        is_plain = self.surface_law is None and self.law.threshold is None and self.law.retardation is None
        return is_plain and self.law.power_law() is not None

    def has_smooth_sum(self) -> bool:
        """Whether the sum over the ranges is both costly and smooth in K, and so worth tabulating."""
        is_rough = self.has_levels() or len(self.law.peak_breakpoints())
        return self.residual is None and not (self.is_power_law() or is_rough)

    def depends_on_time(self, size: Scalar) -> bool:
        """Whether K or the load changes with time, which is seen by tracing them."""
        sizes = self.geometry.initial_sizes(size)
        return uses_argument(lambda t: (self.intensity(sizes, t), self.cycles(t, jnp.zeros(1))), jnp.zeros(()))

    def prepared(self) -> "Crack":
        """The same crack, with its steady distinct ranges sorted once for all the rates that follow."""
        distinct, now = self.cycles.distinct(), jnp.zeros(())
        if self.is_power_law() or isinstance(self.law, SummedLaw) or not distinct.sources:
            return self
        if uses_argument(lambda time: distinct(time, jnp.zeros(1)), now):
            return self
        return self._replace(steady_classes=self.classes(now))

    def classes(self, time: Scalar) -> Classes:
        """The distinct ranges that act at `time`."""
        if self.steady_classes is not None:
            return self.steady_classes
        return Classes.of(self.law, self.cycles.distinct(), time, singly=self.law.retardation is not None)

    def arrest(self, k: Array, time: Scalar) -> Array:
        """ln(threshold / largest ΔK), which is positive where the crack stands still."""
        if not self.can_arrest():
            return jnp.full(jnp.shape(k), NO_ARREST)
        return safe_log(self.law.threshold) - self.classes(time).log_largest - jnp.log(k)

    def arrest_of_front(self, sizes: Array, time: Scalar) -> Scalar:
        """A crack stands still only while every point that can grow is under the threshold."""
        k = functools.reduce(maximum, self.intensity(sizes, time)[: len(sizes)])
        return self.in_force(sizes, [crack.arrest(k, time) for crack in self.by_law()])

    def log_rate(self, k: Scalar, time: Scalar, blur: Blur | None = None, residual_k: Scalar | None = None) -> Scalar:
        """ln(da/dt) at a point with `k` per unit of range."""
        law, power_law = self.law, self.law.power_law()
        if power_law is not None and self.is_power_law():
            log_c, m = power_law
            return log_c + safe_log(law.bias) + self.cycles.log_moment(m, time) + m * jnp.log(k)
        if isinstance(law, SummedLaw):
            return clip(law.log_rate(k) + safe_log(law.bias), np.log(_SLOWEST), np.log(_FASTEST))
        lift = 0.0 if residual_k is None else residual_k / k  # the mean stress that would do the same
        rate = self._of_distinct(self.classes(time).lifted(lift), k, blur) if self.has_levels() else 0.0
        if not self.is_discrete():
            ranges, means, rates = self.cycles.continuous()(time, self._range_edges(k, time, lift))
            growths = maximum(law.rate(k * ranges, k * (means + ranges / 2 + lift)), 0)
            rate += maximum(law.bias, 0) * jnp.sum(rates * growths)
        return jnp.log(clip(rate, _SLOWEST, _FASTEST))

    def _of_distinct(self, classes: Classes, k: Scalar, blur: Blur | None) -> Scalar:
        """The rate from the distinct ranges.

        If there is no other load, the largest always counts, even under the threshold: life then stays finite and
        smooth, and `arrest` says that it does not apply.
        """
        law, can_arrest = self.law, self.can_arrest()
        log_k, bias = jnp.log(k) + classes.log_largest, maximum(law.bias, 0)
        if can_arrest:
            log_k = maximum(log_k, safe_log(law.threshold))
        if law.retardation is None:
            return bias * classes.rate(log_k, blur, spare_largest=can_arrest)
        history: Any = self.cycles.sources[0].model
        counts, steps = history.repeats, bias * classes.counted(log_k, blur, spare_largest=can_arrest)
        in_a_pass = law.retardation.growth_in_a_pass(jnp.exp(log_k) * classes.peaks, steps, counts)
        return in_a_pass * classes.rates.sum() / counts.sum()


class Path(NamedTuple):
    """Growth from one size to another. The life is ln(final / initial) · exp(`log_pace`), unless `arrest` is positive.

    The *pace* is the mean of dt / d ln a along the way. It stays finite and smooth as the two sizes meet, where the
    logarithm of the life does not.
    """

    log_pace: Scalar
    arrest: Scalar  # the largest along the way
    sizes: Array  # at the end
    track: Track | None = None  # the whole history, if it was asked for
