"""The growth rate as a table against ΔK, as tests give it."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, rules_of_table
from jaxrel.core.extrema import minimum
from jaxrel.core.model import Column, keeps
from jaxrel.core.quadrature import panel_of
from jaxrel.growth.law import GrowthLaw, PowerLaws
from jaxrel.loads.ranges import safe_log

MOST_ROWS = 200
_CORNERS = 4  # at which the sums are split. Each costs as much as the whole sum, and a mild one changes nothing


class TabulatedGrowth(GrowthLaw):
    """The growth rate as a table against ΔK, as tests give it. It is a power of ΔK between rows.

    The slope of the first two rows goes on below the table, down to the `threshold`, and that of the last two above it.

    Args:
        delta_k: Ascending values of ΔK, in stress times the root of length.
        rates: da/dN at each, in length a cycle. They must be positive and must not fall.
        threshold: A cycle with a smaller ΔK does no harm. In stress times the root of length; by default none.
        bias: A factor on the rate, for the doubt about it. By default 1.
        retardation: A `Wheeler` model, by which an overload slows the cycles after it. By default none.
    """

    delta_k: Column
    rates: Column

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        ranges, rates = self.delta_k, self.rates
        yield from rules_of_table(self, "delta_k", "rates", "ΔK", MOST_ROWS)
        yield Rule("delta_k", ranges > 0, "must be positive", ranges)
        yield Rule("rates", rates > 0, "must be positive, and {:g} is not. For no growth, give a threshold", rates)
        falling = "must not fall as ΔK rises, and {:g} does. Give a curve through the test points, not the points"
        yield Rule("rates", rates[..., 1:] >= rates[..., :-1], falling, rates[..., 1:])

    def _lines(self) -> tuple[Array, Array, Array]:
        xs, ys = jnp.log(self.delta_k), jnp.log(self.rates)
        return xs, ys, jnp.diff(ys) / jnp.diff(xs)

    def rate(self, delta_k: Array, k_max: Array) -> Array:
        (xs, ys, slopes), x = self._lines(), safe_log(delta_k)
        row = panel_of(x, xs)
        return jnp.exp(minimum(ys[row] + slopes[row] * (x - xs[row]), 300))

    def breakpoints(self) -> Array:
        bends = jnp.abs(jnp.diff(jax.lax.stop_gradient(self._lines()[2])))
        return jnp.asarray(self.delta_k)[1 + jnp.sort(jnp.argsort(-bends)[:_CORNERS])]

    def power_laws(self) -> PowerLaws | None:
        if not keeps(self, TabulatedGrowth, "rate"):
            return super().power_laws()
        xs, ys, slopes = self._lines()
        return PowerLaws(ys[:-1] - slopes * xs[:-1], slopes, xs[1:-1])
