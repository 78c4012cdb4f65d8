"""The toughness Kmat, from the other ways in which it is measured: CTOD, J, Charpy energy and the master curve."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp

from jaxrel.core.checks import Rule, choice, rules_of_units
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Fixed, Parameter, Positive, Scalar
from jaxrel.core.units import MEGAPASCALS, METRES, size_of_unit
from jaxrel.fracture.validity import Bound
from jaxrel.probability.extremes import Weibull
from jaxrel.probability.part import Part

_REFERENCE_THICKNESS = 0.025  # metres: that of the specimen to which both correlations for cleavage are referred


def from_ctod(ctod: Any, yield_strength: Scalar, tensile_strength: Scalar, modulus: Scalar, poisson: Any) -> Scalar:
    """K = √(m σy δ E/(1 − ν²)), with the m of BS 7910."""
    ratio = yield_strength / tensile_strength
    m = jnp.where((ratio > 0.3) & (ratio < 0.98), 1.517 * ratio**-0.3188, 1.5)
    return from_j(m * yield_strength * maximum(ctod, 1e-30), modulus, poisson)


def from_j(j: Any, modulus: Scalar, poisson: Any) -> Scalar:
    """K = √(E J/(1 − ν²))."""
    return jnp.sqrt(maximum(j, 1e-60) * modulus / maximum(1 - poisson**2, 0.5))


class Charpy(Part):
    """The toughness of ferritic steel from its Charpy energy. It is a lower bound, not a median.

    Args:
        energy: In joules, of a full-size specimen at the lowest temperature in service.
        thickness: The section's thickness, in `length_unit`. Only the lower shelf needs it.
        shelf: "lower", the default, which also covers the transition; or "upper", for steel that is known to be fully
            ductile.
        stress_unit: The model's unit of stress. By default "MPa".
        length_unit: The model's unit of length. By default "mm".

    Source:
        Annex J of BS 7910, from secondary sources. On the lower shelf Kmat = (12 √Cv − 20)(25 mm/B)^¼ + 20 MPa√m, and
        at most 0.54 Cv + 55. On the upper shelf it is Wallin's J at 0.2 mm of tearing.
    """

    energy: Positive
    thickness: Positive | None = None
    shelf: Literal["lower", "upper"] = eqx.field(default="lower", kw_only=True, static=True)
    stress_unit: str = eqx.field(default="MPa", kw_only=True, static=True)
    length_unit: str = eqx.field(default="mm", kw_only=True, static=True)

    def rules(self) -> Iterator[Rule]:
        yield choice("shelf", self.shelf, "lower", "upper")
        yield Rule("thickness", self.thickness is not None or self.shelf == "upper", "this is missing. Add it")
        yield from rules_of_units(self)
        yield from super().rules()

    @property
    def source(self) -> str:
        """The formula in use, for a report."""
        if self.shelf == "upper":
            return "from Charpy energy on the upper shelf: Wallin's J at 0.2 mm of tearing, and Kmat = √(E J/(1 − ν²))"
        return "from Charpy energy: Kmat = (12 √Cv − 20)(25/B)^¼ + 20 MPa√m, and at most 0.54 Cv + 55"

    def toughness(self, modulus: Scalar, poisson: Any) -> Scalar:
        """Kmat in `stress_unit` times the root of `length_unit`. The upper shelf needs the `modulus` and `poisson`."""
        metres, megapascals = size_of_unit(self.length_unit, METRES), size_of_unit(self.stress_unit, MEGAPASCALS)
        energy = maximum(self.energy, 1e-6)
        if self.shelf == "upper":
            j = 0.53e-3 * energy**1.28 * 0.2 ** (0.133 * energy**0.256)  # in MPa m
            return from_j(j / (megapascals * metres), modulus, poisson)
        thickness = maximum(self.thickness * metres, 1e-30)  # type: ignore[operator]
        thinness = (_REFERENCE_THICKNESS / thickness) ** 0.25
        k = minimum((12 * jnp.sqrt(energy) - 20) * thinness + 20, 0.54 * energy + 55)
        return maximum(k, 1e-3) / (megapascals * math.sqrt(metres))

    def bounds(self, yield_strength: Scalar) -> list[Bound]:
        """The range of `yield_strength` in which the formula holds."""
        strength = yield_strength * size_of_unit(self.stress_unit, MEGAPASCALS)
        cap = Bound("the cap on the toughness from Charpy energy", "the yield strength in MPa", strength, 480.0)
        return [cap] * (self.shelf == "lower")


class MasterCurve(Part):
    """The cleavage toughness of ferritic steel in the transition range, by the master curve.

    Kmat = 20 + W [11 + 77 exp(0.019 (T − T0))] (25 mm/l)^¼ MPa√m, where W is a Weibull variable of shape 4 and scale 1.
    It holds within 50 °C of T0.

    From the Charpy temperature for 27 J, a random T0 is normal, with a mean of T27J − 18 °C and a standard deviation of
    15 °C. A fixed one needs a margin of 25 °C for that scatter: it is T27J − 18 °C + 25 °C, and goes with
    `percentile=5` and the thickness as the front length.

    Args:
        temperature: The temperature T in service, in °C.
        t0: The reference temperature T0, in °C.
        front_length: The length l of the crack's front, in `length_unit`.
        percentile: Fixes W at this percentile, from 1 to 99. By default W is a random variable of the model.
        scatter: In place of that, another number or distribution for W.
        stress_unit: The model's unit of stress. By default "MPa".
        length_unit: The model's unit of length. By default "mm".

    Source:
        Wallin (1984), from secondary sources.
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
        yield from rules_of_units(self)
        yield from super().rules()
        if self.percentile is not None:
            yield Rule("percentile", self.scatter is None, "give this or scatter, and not both")
            in_range = (self.percentile >= 1) & (self.percentile <= 99)
            yield Rule("percentile", in_range, "is in per cent, and must lie from 1 to 99", self.percentile)

    def toughness(self) -> Scalar:
        """Kmat in `stress_unit` times the root of `length_unit`."""
        metres = size_of_unit(self.length_unit, METRES)
        unit = size_of_unit(self.stress_unit, MEGAPASCALS) * math.sqrt(metres)
        scatter = self.scatter if self.percentile is None else (-jnp.log1p(-self.percentile / 100)) ** 0.25
        scale = 11 + 77 * jnp.exp(0.019 * minimum(self.temperature - self.t0, 1e3))
        thinness = (_REFERENCE_THICKNESS / maximum(self.front_length * metres, 1e-30)) ** 0.25
        return (20 + maximum(scatter, 0) * scale * thinness) / unit

    def bounds(self) -> list[Bound]:
        """The range of temperature in which the curve holds."""
        return [Bound("the master curve", "|T − T0| in °C", jnp.abs(self.temperature - self.t0), 50.0)]
