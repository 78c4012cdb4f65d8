"""Design curves for the growth of fatigue cracks in ferritic steel in hydrogen gas, from secondary sources."""

import math
from collections.abc import Iterator
from typing import Literal

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, choice, rules_of_units
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import NotNegative, Parameter, Positive, Scalar, typical
from jaxrel.core.units import MEGAPASCALS, METRES, size_of_unit
from jaxrel.growth.law import GrowthLaw
from jaxrel.loads.ranges import safe_log

_COVOLUME = 15.84 / 8.3145  # b/Rg of hydrogen, in K/MPa
_REFERENCE = 106.0  # MPa: the pressure for which Code Case 2938 was fitted
_COLDEST, _WARMEST = -43.15, 56.85  # °C: 230 to 330 K, over which that fugacity holds
_SOURCES = {
    "asme-2938": "ASME Code Case 2938 (San Marchi and others 2019), with the fugacity and the curve for air of HELPR",
    "dvgw": "DVGW G 202006, as HELPR gives it",
}


class HydrogenGrowth(GrowthLaw):
    """An upper bound on fatigue crack growth in ferritic steel in hydrogen gas, or in a blend.

    The curves depend on the stress ratio of each cycle; one under zero counts as zero. They have no scatter and no
    threshold of their own.

    Args:
        pressure: The highest total pressure of the gas, in `stress_unit`, up to 106 MPa.
        fraction: The mole fraction of hydrogen, from 0 to 1. By default 1.
        temperature: In °C, from −43 to 56. By default 20.
        curve: "asme-2938", the default, which is never slower than in air; or "dvgw", for pipelines, which has no such
            floor.
        stress_unit: The model's unit of stress. By default "MPa".
        length_unit: The model's unit of length. By default "mm".
        threshold: A cycle with a smaller ΔK does no harm. In stress times the root of length; by default none.
        bias: A factor on the rate, for the doubt about it. By default 1.
        retardation: A `Wheeler` model, by which an overload slows the cycles after it. By default none.

    Source:
        ASME Code Case 2938 (San Marchi and others 2019) and DVGW G 202006, as the program HELPR gives them.
    """

    pressure: Positive
    fraction: NotNegative = 1.0
    temperature: Parameter = eqx.field(default=20.0, kw_only=True)
    curve: Literal["asme-2938", "dvgw"] = eqx.field(default="asme-2938", kw_only=True, static=True)
    stress_unit: str = eqx.field(default="MPa", kw_only=True, static=True)
    length_unit: str = eqx.field(default="mm", kw_only=True, static=True)

    @property
    def source(self) -> str:
        """The source of the curve in use, for a report."""
        return _SOURCES[self.curve]

    def rules(self) -> Iterator[Rule]:
        yield choice("curve", self.curve, *_SOURCES)
        yield from rules_of_units(self)
        yield from super().rules()
        share, celsius, most = typical(self.fraction), typical(self.temperature), _REFERENCE / self._megapascals
        yield Rule("fraction", share <= 1, "is a mole fraction, and must lie from 0 to 1", share)
        has_floor = self.curve != "dvgw" or share > 0
        yield Rule("fraction", has_floor, 'must be above 0 for "dvgw", which has no curve for air')
        is_mild = (celsius >= _COLDEST) & (celsius <= _WARMEST)
        yield Rule("temperature", is_mild, "is in °C, and must lie from −43 to 56", celsius)
        yield Rule("pressure", typical(self.pressure) <= most, "must be at most {:.4g}, where the curves end", most)

    @property
    def _megapascals(self) -> float:
        return size_of_unit(self.stress_unit, MEGAPASCALS)

    def _log_partial_pressure(self) -> Scalar:
        return safe_log(clip(self.fraction, 0, 1) * self.pressure * self._megapascals)

    def log_pressure_factor(self) -> Scalar:
        """ln φ, where φ² is the fugacity over that of pure hydrogen at 106 MPa."""
        excess = (self.pressure * self._megapascals - _REFERENCE) / maximum(self.temperature + 273.15, 100)
        return (self._log_partial_pressure() - math.log(_REFERENCE) + _COVOLUME * excess) / 2

    def rate(self, delta_k: Array, k_max: Array) -> Array:
        metres = size_of_unit(self.length_unit, METRES)
        k = clip(delta_k * self._megapascals * math.sqrt(metres), 1e-30, 1e20)  # ΔK in MPa√m
        gain = clip(k_max / maximum(delta_k, 1e-100), 1, 1e12)  # 1/(1 − R)
        r = 1 - 1 / gain
        if self.curve == "dvgw":
            root_of_bars = jnp.exp((self._log_partial_pressure() + math.log(10)) / 2)
            rate = (1 + 3 * r) * minimum(4.4e-16 * root_of_bars * k**7, 1.2e-10 * k**3)
        else:
            low = 3.5e-14 * jnp.exp(self.log_pressure_factor()) * (1 + 0.4286 * r) * k**6 * jnp.sqrt(k)
            high = 1.5e-11 * (1 + 2 * r) * jnp.exp(3.66 * jnp.log(k))
            in_air = 6.89e-12 * k**3
            rate = maximum(gain * minimum(low, high), in_air)
        return jnp.where(k_max <= 0, 0.0, rate / metres)
