"""Toughness as K, from the other ways in which it is measured."""

import math
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp

from jaxrel.core.checks import Rule
from jaxrel.core.errors import unknown
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Fixed, Parameter, Positive, Scalar
from jaxrel.core.units import MEGAPASCALS, METRES, factor_of
from jaxrel.fracture.validity import Bound
from jaxrel.probability.extremes import Weibull
from jaxrel.probability.part import Part


def from_ctod(ctod: Any, yield_strength: Scalar, tensile_strength: Scalar, modulus: Scalar, poisson: Any) -> Scalar:
    """K = √(m σy δ E/(1 − ν²)), with the m of BS 7910."""
    ratio = yield_strength / tensile_strength
    m = jnp.where((ratio > 0.3) & (ratio < 0.98), 1.517 * ratio**-0.3188, 1.5)
    return jnp.sqrt(m * yield_strength * maximum(ctod, 1e-30) * modulus / maximum(1 - poisson**2, 0.5))


class MasterCurve(Part):
    """The cleavage toughness of ferritic steel at a `temperature` in °C (Wallin 1984), for a crack's `front_length`.

    `t0` is the reference temperature. From the Charpy temperature for 27 J, a random one is normal, with a mean of
    T27J − 18 °C and a standard deviation of 15 °C. A fixed one needs a margin of 25 °C for that scatter: it is
    T27J − 18 °C + 25 °C, and goes with `percentile=5` and the thickness as the front length.

    The curve's own Weibull `scatter` is a random variable, unless a `percentile` fixes it.
    """

    temperature: Parameter
    t0: Parameter
    front_length: Positive
    percentile: Fixed | None = eqx.field(default=None, kw_only=True)
    scatter: Positive | None = eqx.field(default=None, kw_only=True)
    stress_unit: str = eqx.field(default="MPa", kw_only=True, static=True)
    length_unit: str = eqx.field(default="mm", kw_only=True, static=True)

    def _stored(self, name: str, value: Any) -> Any:
        if name == "scatter" and value is None and self.percentile is None:
            return Weibull(shape=4, scale=1)
        return super()._stored(name, value)

    def rules(self) -> Iterator[Rule]:
        for key, table in (("stress_unit", MEGAPASCALS), ("length_unit", METRES)):
            yield Rule(
                key, factor_of(getattr(self, key), table) is not None, unknown("unit", getattr(self, key), table)
            )
        yield from super().rules()
        if self.percentile is not None:
            yield Rule("percentile", self.scatter is None, "give this or scatter, and not both")
            in_range = (self.percentile >= 1) & (self.percentile <= 99)
            yield Rule("percentile", in_range, "is in per cent, and must lie from 1 to 99", self.percentile)

    def toughness(self) -> Scalar:
        """In `stress_unit` times the root of `length_unit`."""
        metres = factor_of(self.length_unit, METRES) or math.nan
        unit = (factor_of(self.stress_unit, MEGAPASCALS) or math.nan) * math.sqrt(metres)
        scatter = self.scatter if self.percentile is None else (-jnp.log1p(-self.percentile / 100)) ** 0.25
        scale = 11 + 77 * jnp.exp(0.019 * minimum(self.temperature - self.t0, 1e3))
        return (20 + maximum(scatter, 0) * scale * (0.025 / maximum(self.front_length * metres, 1e-30)) ** 0.25) / unit

    def bounds(self) -> list[Bound]:
        return [Bound("the master curve", "|T − T0| in °C", jnp.abs(self.temperature - self.t0), 50.0)]
