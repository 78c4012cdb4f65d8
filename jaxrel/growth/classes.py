"""The sum of a growth law over distinct stress ranges, at a cost that hardly depends on how many they are.

The rate jumps as each range passes the threshold. The ranges at which it jumps most are summed one by one, and an
integrator can step to each. The rest make it rise almost smoothly, and are summed by their cumulative moments.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.extrema import clip, largest, maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.growth.cumulative import Cumulative
from jaxrel.growth.law import GrowthLaw
from jaxrel.loads.blend import Blend
from jaxrel.loads.ranges import TINY, safe_log

MOST_SINGLE = 32  # ranges that are summed one by one
# For a law that is no power of ΔK, the rest are put in classes with these edges: shares of the way in √range, from the
# threshold to the largest range.
_CUTS = np.linspace(0, 1, 33) ** 1.5
_LARGEST_LOG = 300.0  # of a factor, so that a product of two cannot overflow


def _onset(excess: Array) -> Array:
    """The share of a range that counts, when ln ΔK is so many blur widths above the threshold.

    It is a quintic smoothstep, which rises from 0 to 1 as `excess` goes from −1 to 1.
    """
    x = clip(excess, -1, 1)
    return 0.5 + x * (15 / 16 - x * x * (10 / 16 - 3 / 16 * x * x))


def _jumps(log_ranges: Array, rates: Array, m: Scalar | float) -> Array:
    """The share of each range in Σ n s^m over itself and the larger ones: how much the rate jumps as it sets in."""
    if len(rates) == 1:
        return jnp.ones(1)
    falling = jnp.argsort(-log_ranges)
    terms = (rates * jnp.exp(m * log_ranges))[falling]
    return jnp.zeros(len(rates)).at[falling].set(terms / maximum(jnp.cumsum(terms), 1e-100))


class Blur(NamedTuple):
    """A smoothing of the threshold, for an integrator whose steps cannot follow a jump in the rate."""

    width: Scalar  # of ln ΔK, on each side of the threshold
    keeps_time: Scalar  # 1 to keep the mean of 1/rate across the jump, as a life needs, and 0 to keep that of the rate


class Classes(NamedTuple):
    """The distinct ranges of a load under one law, as shares of the largest range.

    `log_k` is always ln ΔK of that largest range. s is a range, and n its number of cycles in a unit of time.
    """

    law: GrowthLaw
    log_largest: Scalar
    log_ranges: Array  # of the ranges that are summed one by one, as are the next three
    peaks: Array
    rates: Array  # cycles in a unit of time
    jumps: Array  # the share by which the growth rate jumps as each passes the threshold
    rest: Cumulative | None = None  # the cumulative moments of all the other ranges
    log_top_of_rest: Scalar | None = None
    lift: Scalar | float = 0.0  # what a residual stress adds to every peak

    @classmethod
    def of(cls, law: GrowthLaw, cycles: Blend, time: Scalar, *, singly: bool = False) -> "Classes":
        """Sort the ranges that act at `time`. With `singly`, all are summed one by one and stay in their order."""
        lines = law.power_laws()
        in_detail = cycles.is_summary() and (law.threshold is not None or lines is not None)
        log_scale, (ranges, means, rates) = cycles.unscaled(time, in_detail)
        ranges = jnp.where(rates > 0, ranges, TINY)
        top = largest(ranges)
        log_ranges, peaks = jnp.log(ranges / top), (means + ranges / 2) / top
        jumps = _jumps(log_ranges, rates, 3.0 if lines is None else clip(lines.m[0], 3.0, 5.0))
        found = cls(law, log_scale + jnp.log(top), log_ranges, peaks, rates, jumps)
        if singly or len(ranges) <= MOST_SINGLE or not (in_detail or lines is not None):
            return found
        single, rest = jnp.split(jnp.argsort(-_jumps(log_ranges, rates, 3.0)), [MOST_SINGLE])
        if lines is None:
            cubes = rates[rest] * jnp.exp(3 * log_ranges[rest])
            terms = cubes * jnp.stack([jnp.ones(len(rest)), ranges[rest] / top, peaks[rest]])
        else:
            terms = rates[rest] * jnp.exp(lines.m[:, None] * log_ranges[rest])
        return found._replace(
            log_ranges=log_ranges[single],
            peaks=peaks[single],
            rates=rates[single],
            jumps=jumps[single],
            rest=Cumulative.of(log_ranges[rest], terms),
            log_top_of_rest=largest(log_ranges[rest]),
        )

    def lifted(self, stress: Scalar | float) -> "Classes":
        """The same with a steady stress added to every cycle, which moves the peaks and not the ranges."""
        if isinstance(stress, float) and stress == 0:
            return self
        lift = stress * jnp.exp(-self.log_largest)
        return self._replace(peaks=self.peaks + lift, lift=lift)

    @property
    def _log_threshold(self) -> Scalar:
        return safe_log(0.0 if self.law.threshold is None else self.law.threshold)

    def growths(self, log_k: Scalar) -> Array:
        """The growth in one cycle of each range that is summed singly, before the threshold and the bias."""
        lines = self.law.power_laws()
        if lines is None or not lines.is_lowest:
            return maximum(self.law.rate(jnp.exp(log_k + self.log_ranges), jnp.exp(log_k) * self.peaks), 0)
        # The powers of the ranges do not depend on K, so they are taken once for the whole life.
        factors = jnp.exp(minimum(lines.log_c + lines.m * log_k, _LARGEST_LOG))
        powers = jnp.exp(lines.m[:, None] * self.log_ranges)
        return minimum(factors[0] * powers[0], factors[-1] * powers[-1])

    def counted(self, log_k: Scalar, blur: Blur | None, *, spare_largest: bool) -> Array:
        """`growths`, for the ranges that pass the threshold, and zero for the rest.

        With no `blur`, each range sets in at once. With `spare_largest`, the largest range counts even under the
        threshold.
        """
        growths = self.growths(log_k)
        if self.law.threshold is None:
            return growths
        leads = jnp.where(self.log_ranges > -1e-12, 1e3, self.log_ranges) if spare_largest else self.log_ranges
        excess = leads + (log_k - self._log_threshold)
        if blur is None:
            return jnp.where(excess >= 0, growths, 0.0)
        onset, jumps = _onset(excess * (1 / blur.width)), blur.keeps_time * minimum(self.jumps, 0.9)
        return growths * onset * (1 - jumps) / (1 - jumps * onset)

    def rate(self, log_k: Scalar, blur: Blur | None, *, spare_largest: bool) -> Scalar:
        """The growth in a unit of time, before the bias."""
        return jnp.sum(self.rates * self.counted(log_k, blur, spare_largest=spare_largest)) + self._of_rest(log_k)

    def _of_rest(self, log_k: Scalar) -> Scalar | float:
        """The growth from the other ranges: on each piece c ΔK^m of the law, c k^m times their moment Σ n s^m there."""
        if self.rest is None:
            return 0.0
        lines, lowest = self.law.power_laws(), self._log_threshold
        if lines is None:
            return self._by_cuts(self.rest, log_k)
        edges = jnp.concatenate([lowest[None], maximum(lines.log_corners, lowest), jnp.full(1, 1e3)]) - log_k
        moments = self.rest.below(jnp.stack([edges[:-1], edges[1:]], axis=1))
        factors = jnp.exp(minimum(lines.log_c + lines.m * log_k, _LARGEST_LOG))
        return jnp.sum(factors * (moments[:, 1] - moments[:, 0]))

    def _by_cuts(self, rest: Cumulative, log_k: Scalar) -> Scalar:
        """The same for any law, on classes that start at the threshold and preserve Σ n s³ and Σ n s⁴."""
        assert self.log_top_of_rest is not None
        top = self.log_top_of_rest + 0.06  # where the cumulative sums have levelled off
        low, high = jnp.exp(clip(self._log_threshold - log_k, -40, top) / 2), jnp.exp(top / 2)
        cuts = (low + (high - low) * _CUTS) ** 2
        sums = rest.below(jnp.broadcast_to(jnp.log(cuts), (3, len(cuts))))
        cubes, of_ranges, of_peaks = jnp.diff(sums, axis=1)
        # An empty class has no centre, and is put in its middle.
        middles, inverse = (cuts[1:] + cuts[:-1]) / 2, cubes / (cubes**2 + (1e-9 * sums[0, -1]) ** 2 + TINY)
        ranges = clip(middles + (of_ranges - middles * cubes) * inverse, cuts[:-1], cuts[1:])
        peaks = of_peaks * inverse + self.lift
        k = jnp.exp(log_k)
        return jnp.sum(cubes / ranges**3 * maximum(self.law.rate(k * ranges, k * peaks), 0))
