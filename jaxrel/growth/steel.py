"""The growth laws of a code for steel. The figures come from secondary sources, and jaxrel is not certified to it."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, rules_of_units
from jaxrel.core.errors import unknown
from jaxrel.core.extrema import minimum
from jaxrel.core.model import Parameter, Scalar, keeps
from jaxrel.core.units import MEGAPASCALS, METRES, size_of_unit
from jaxrel.growth.law import GrowthLaw, PowerLaws
from jaxrel.loads.ranges import safe_log

# Of each stage, in mm a cycle and N/mm^1.5: the median A, that at two standard deviations, m, and the sd of log10 A.
_LOW, _HIGH = (1.21e-26, 4.37e-26, 8.16, 0.279), (4.80e-18, 2.10e-17, 5.10, 0.320)
_STAGES = {
    "air": {"low": (_LOW, (3.98e-13, 6.77e-13, 2.88, 0.115)), "high": (_HIGH, (5.86e-13, 1.29e-12, 2.88, 0.171))},
    "free-corrosion": {
        "low": ((3.00e-14, 8.55e-14, 3.42, 0.227), (1.27e-7, 1.93e-7, 1.30, 0.091)),
        "high": ((5.37e-14, 1.72e-13, 3.42, 0.253), (5.67e-7, 7.48e-7, 1.11, 0.060)),
    },
    "cathodic-850": {
        "low": (_LOW, (5.16e-12, 1.32e-11, 2.67, 0.204)),
        "high": (_HIGH, (6.00e-12, 2.02e-11, 2.67, 0.264)),
    },
    "cathodic-1100": {
        "low": (_LOW, (5.51e-8, 9.24e-8, 1.40, 0.112)),
        "high": (_HIGH, (5.25e-8, 1.02e-7, 1.40, 0.144)),
    },
}
_SIMPLIFIED_IN_AIR, _SIMPLIFIED_IN_SEAWATER = 5.21e-13, 2.3e-12  # A of the upper bounds with m = 3
_THRESHOLD = 63.0  # of welds, in N/mm^1.5


class SteelGrowth(GrowthLaw):
    """The crack growth laws of BS 7910 for steel, in air or in seawater, converted to the model's units.

    Args:
        environment: "air"; or in seawater "free-corrosion", or "cathodic-850" or "cathodic-1100" for cathodic
            protection at that many millivolts below zero.
        curve: "mean", the two-stage median rate; "upper", two standard deviations above it; or "simplified", an upper
            bound with m = 3.
        stress_ratio: "high", the default, for R ≥ 0.5, as in welds; or "low".
        scatter: The standard deviations by which log A of both stages of the mean curve is raised. A standard normal
            distribution here is the scatter of the tests. By default none.
        stress_unit: The model's unit of stress. By default "MPa".
        length_unit: The model's unit of length. By default "mm".
        threshold: A cycle with a smaller ΔK does no harm. By default that of welds: 63 N/mm^1.5, and none in free
            corrosion.
        bias: A factor on the rate, for the doubt about it. By default 1.
        retardation: A `Wheeler` model, by which an overload slows the cycles after it. By default none.

    Source:
        BS 7910, after King (1998), from secondary sources, so no compliance is claimed.

    Example:
        ```python
        import jaxrel as rel

        print(f"{rel.SteelGrowth('air', curve='mean')(500):.3e}")  # 3.475e-05
        ```
    """

    environment: Literal["air", "free-corrosion", "cathodic-850", "cathodic-1100"] = eqx.field(static=True)
    curve: Literal["mean", "upper", "simplified"] = eqx.field(kw_only=True, static=True)
    stress_ratio: Literal["high", "low"] = eqx.field(default="high", kw_only=True, static=True)
    scatter: Parameter | None = eqx.field(default=None, kw_only=True)
    stress_unit: str = eqx.field(default="MPa", kw_only=True, static=True)
    length_unit: str = eqx.field(default="mm", kw_only=True, static=True)

    source = "BS 7910, after King (1998), as given by the program critflaw"

    def _stored(self, name: str, value: Any) -> Any:
        if name == "threshold" and value is None and self.environment != "free-corrosion":
            return _THRESHOLD / self._units()[1]
        return super()._stored(name, value)

    def rules(self) -> Iterator[Rule]:
        options = {"environment": _STAGES, "curve": ("mean", "upper", "simplified"), "stress_ratio": ("high", "low")}
        for key, choices in options.items():
            yield Rule(key, getattr(self, key) in choices, unknown("choice", getattr(self, key), choices))
        yield from rules_of_units(self)
        yield Rule("scatter", self.scatter is None or self.curve == "mean", 'is only for the curve "mean"')
        yield from super().rules()

    def _units(self) -> tuple[float, float]:
        """The model's unit of length in mm, and its unit of K in N/mm^1.5."""
        length = 1e3 * size_of_unit(self.length_unit, METRES)
        return length, size_of_unit(self.stress_unit, MEGAPASCALS) * math.sqrt(length)

    def _lines(self) -> list[tuple[Any, Any]]:
        """ln c and m of each stage, in the model's units."""
        if self.curve == "simplified":
            lines = [(math.log(_SIMPLIFIED_IN_AIR if self.environment == "air" else _SIMPLIFIED_IN_SEAWATER), 3.0)]
        else:
            score: Any = 0.0 if self.scatter is None else self.scatter
            lines = [
                (math.log(median if self.curve == "mean" else upper) + math.log(10) * sd * score, m)
                for median, upper, m, sd in _STAGES[self.environment][self.stress_ratio]
            ]
        length, intensity = self._units()
        return [(log_a + m * math.log(intensity) - math.log(length), m) for log_a, m in lines]

    def rate(self, delta_k: Array, k_max: Array) -> Array:
        logs = [log_c + m * safe_log(delta_k) for log_c, m in self._lines()]
        return jnp.exp(minimum(logs[0], logs[-1]))

    def breakpoints(self) -> Array:
        if self.curve == "simplified":
            return jnp.zeros(0)
        (log_c1, m1), (log_c2, m2) = self._lines()
        return jnp.exp((log_c2 - log_c1) / (m1 - m2))[None]

    def power_law(self) -> tuple[Scalar, Scalar] | None:
        if self.curve != "simplified" or not keeps(self, SteelGrowth, "rate"):
            return None
        log_c, m = self._lines()[0]
        return jnp.asarray(log_c), jnp.asarray(m)

    def power_laws(self) -> PowerLaws | None:
        return PowerLaws.lower_of(*self._lines()) if keeps(self, SteelGrowth, "rate") else super().power_laws()
