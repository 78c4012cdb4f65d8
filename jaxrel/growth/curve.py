"""A curve of size against time that was computed elsewhere, in place of a growth law and its loads.

The curve is handed to the integrator as a geometry whose "K" is da/dt, under Paris' law with c = m = 1.
"""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, increasing, rules_of_table
from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Column, Scalar
from jaxrel.fracture.geometry import Geometry
from jaxrel.growth.crack import Crack
from jaxrel.growth.law import GrowthLaw
from jaxrel.growth.paris import Paris
from jaxrel.loads.blend import Blend
from jaxrel.loads.discrete import ConstantRanges
from jaxrel.loads.ranges import TINY

MOST_ROWS = 2000


class _Speed(Geometry):
    """da/dt at each size, from a monotone cubic Hermite interpolation of the time in ln a."""

    times: Column
    sizes: Column

    def intensity(self, sizes: Array, time: Scalar) -> tuple[Array, Array]:
        xs, x = jnp.log(self.sizes), jnp.log(sizes[0])
        widths = jnp.diff(xs)
        means = jnp.diff(self.times) / widths  # of dt / d ln a
        # At each row, Fritsch and Butland's harmonic mean, under which the cubic cannot turn back.
        weight = (widths[:-1] + 2 * widths[1:]) / (3 * (widths[:-1] + widths[1:]))
        inner = 1 / (weight / means[:-1] + (1 - weight) / means[1:])
        trends = jnp.diff(jnp.log(means)) / (widths[:-1] + widths[1:]) * 2
        first, last = (means[i] * minimum(means[i] / inner[i], 2.5) for i in (0, -1))
        paces = jnp.concatenate([first[None], inner, last[None]])

        row = clip(jnp.searchsorted(xs, x, side="right", method="scan_unrolled") - 1, 0, len(widths) - 1)
        s = clip((x - xs[row]) / widths[row], 0, 1)
        pace = 6 * s * (1 - s) * means[row] + (1 - s) * (1 - 3 * s) * paces[row] + s * (3 * s - 2) * paces[row + 1]
        # Beyond the table, the trend of its end rows goes on as a power of the size, if that makes the crack faster.
        beyond = minimum(trends[0], 0) * minimum(x - xs[0], 0) + minimum(trends[-1], 0) * maximum(x - xs[-1], 0)
        speed = sizes / pace * jnp.exp(-clip(beyond, -100, 100))
        return speed, speed

    def breakpoints(self) -> Array:
        return jnp.asarray(self.sizes)


class GrowthCurve(GrowthLaw):
    """The history of one crack, as another program gave it. Every crack follows this curve from its own initial size.

    The curve already holds the loads, so the component has no `cycles`, and its geometry serves only `fracture`. The
    speed must depend on the size alone.

    Args:
        times: At least three ascending times, in the model's unit.
        sizes: The crack's size at each, ascending, in the unit of length. They must reach from the median initial size
            to the critical size.
        bias: A factor on the speed, so a distribution here is the random rate. By default 1.
        threshold: Not allowed here.
        retardation: Not allowed here.
    """

    times: Column
    sizes: Column

    def rules(self) -> Iterator[Rule]:
        for key in ("threshold", "retardation"):
            yield Rule(key, getattr(self, key) is None, "does not apply to a curve of size against time. Remove it")
        yield from super().rules()
        yield from rules_of_table(self, "times", "sizes", "time", MOST_ROWS, least=3)
        yield Rule("sizes", self.sizes > 0, "must be positive", self.sizes)
        yield increasing("sizes", self.sizes)

    def rules_of_span(self, initial: Any, critical: Any) -> Iterator[Rule]:
        """The input checks that the curve reaches from the median `initial` size to the highest `critical` size."""
        early = "the curve must start at or below the median initial size, which is {:.4g}"
        yield Rule("growth", self.sizes[..., 0] <= initial * (1 + 1e-12), early, initial)
        late = "the curve ends before the critical size, or its 99.9th percentile. Extend it to {:.4g}"
        yield Rule("growth", self.sizes[..., -1] * (1 + 1e-12) >= critical, late, critical)

    def rate(self, delta_k: Array, k_max: Array) -> Array:
        raise ModelError("a curve of size against time has no growth per cycle.", "growth")

    def crack(self, geometry: Geometry) -> Crack:
        """The crack that follows the curve. `geometry` is only checked to have one size."""
        if len(geometry.initial_sizes(jnp.ones(()))) > 1:
            raise ModelError("must have one size, since a growth curve gives only one.", "geometry")
        law = Paris(c=1.0, m=1.0, bias=maximum(self.bias, TINY))
        return Crack(_Speed(self.times, self.sizes), law, Blend.of(ConstantRanges(1.0)))
