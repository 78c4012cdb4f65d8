"""Ranges from a wave climate."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxrel.core.checks import Rule, positive
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Column, Grid, Model, Positive, Scalar, keeps
from jaxrel.loads.ranges import TINY, Cycles, RangeModel, from_zero, safe_log
from jaxrel.loads.weibull import exponential_nodes


class ScatterDiagram(Model):
    """How often each sea state occurs: a row of `counts` for each significant wave height, and a column for each
    zero-crossing period. The counts may be on any scale, since they are divided by their sum.
    """

    heights: Column
    periods: Column
    counts: Grid

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield positive("periods", self.periods)
        shape = self.heights.shape[-1], self.periods.shape[-1]
        yield Rule(
            "counts", self.counts.shape[-2:] == shape, "must have a row for each height and a column for each period"
        )
        yield Rule("counts", (self.counts.sum(axis=-1) * self.heights).sum(axis=-1) > 0, "must hold some waves")


class SeaStates(RangeModel):
    """In each sea state of `scatter` the stress is narrow-band Gaussian, with one cycle per zero-crossing period.

    Its standard deviation is `stress_per_height` times the significant wave height. `exposure` is the time at sea in
    one unit of the model's time, in the unit of the periods: 31,557,600 for seconds in a year.
    """

    scatter: ScatterDiagram
    stress_per_height: Positive
    exposure: Positive

    def _rates(self) -> Array:
        """Cycles per unit of time, for each wave height."""
        counts = self.scatter.counts
        return self.exposure * jnp.sum(counts / self.scatter.periods, axis=1) / jnp.sum(counts)

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        # Ranges are Rayleigh with scale 2σ, so x = (range / (√8 σ))² is exponential. All heights share the nodes.
        heights, rates = maximum(self.scatter.heights, 1e-30), self._rates()
        reference = jax.lax.stop_gradient(jnp.max(jnp.where(self.scatter.counts.sum(axis=1) > 0, heights, 0)) / 2.5)
        unit = jnp.sqrt(8.0) * maximum(self.stress_per_height, 1e-30) * reference
        x, weights = exponential_nodes(minimum(edges / unit, 100) ** 2)
        squeeze = (reference / heights) ** 2
        density = sum(rates[i] * squeeze[i] * jnp.exp(-squeeze[i] * x) for i in range(len(heights)))
        return from_zero(unit * jnp.sqrt(x), weights * density)

    def log_moment(self, m: Scalar, time: Scalar) -> Scalar:
        if not keeps(self, SeaStates, "cycles"):
            return super().log_moment(m, time)
        climate = jnp.sum(self._rates() * maximum(self.scatter.heights, TINY) ** m)
        return safe_log(climate) + m * safe_log(jnp.sqrt(8.0) * self.stress_per_height) + gammaln(1 + m / 2)
