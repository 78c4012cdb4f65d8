"""Toughness as K, from the other ways in which it is measured."""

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


def from_ctod(ctod: Any, yield_strength: Scalar, tensile_strength: Scalar, modulus: Scalar, poisson: Any) -> Scalar:
    """K = √(m σy δ E/(1 − ν²)), with the m of BS 7910."""
    ratio = yield_strength / tensile_strength
    m = jnp.where((ratio > 0.3) & (ratio < 0.98), 1.517 * ratio**-0.3188, 1.5)
    return from_j(m * yield_strength * maximum(ctod, 1e-30), modulus, poisson)


def from_j(j: Any, modulus: Scalar, poisson: Any) -> Scalar:
    """K = √(E J/(1 − ν²))."""
    return jnp.sqrt(maximum(j, 1e-60) * modulus / maximum(1 - poisson**2, 0.5))


class Charpy(Part):
    """The toughness of ferritic steel from its Charpy energy, by annex J of BS 7910. It is a lower bound, not a median.

    Args:
        energy: In joules, of a full-size specimen at the lowest temperature in service.
        thickness: Of the section, in `length_unit`. Only the lower shelf needs it.
        shelf: "lower", which also covers the transition; or "upper", for steel that is known to be fully ductile.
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
        if self.shelf == "upper":
            return "from Charpy energy on the upper shelf: Wallin's J at 0.2 mm of tearing, and Kmat = √(E J/(1 − ν²))"
        return "from Charpy energy: Kmat = (12 √Cv − 20)(25/B)^¼ + 20 MPa√m, and at most 0.54 Cv + 55"

    def toughness(self, modulus: Scalar, poisson: Any) -> Scalar:
        """In `stress_unit` times the root of `length_unit`."""
        metres, megapascals = size_of_unit(self.length_unit, METRES), size_of_unit(self.stress_unit, MEGAPASCALS)
        energy = maximum(self.energy, 1e-6)
        if self.shelf == "upper":
            j = 0.53e-3 * energy**1.28 * 0.2 ** (0.133 * energy**0.256)  # in MPa m
            return from_j(j / (megapascals * metres), modulus, poisson)
        thinness = (0.025 / maximum(self.thickness * metres, 1e-30)) ** 0.25  # type: ignore[operator]
        k = minimum((12 * jnp.sqrt(energy) - 20) * thinness + 20, 0.54 * energy + 55)
        return maximum(k, 1e-3) / (megapascals * math.sqrt(metres))

    def bounds(self, yield_strength: Scalar) -> list[Bound]:
        strength = yield_strength * size_of_unit(self.stress_unit, MEGAPASCALS)
        cap = Bound("the cap on the toughness from Charpy energy", "the yield strength in MPa", strength, 480.0)
        return [cap] * (self.shelf == "lower")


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
        yield from rules_of_units(self)
        yield from super().rules()
        if self.percentile is not None:
            yield Rule("percentile", self.scatter is None, "give this or scatter, and not both")
            in_range = (self.percentile >= 1) & (self.percentile <= 99)
            yield Rule("percentile", in_range, "is in per cent, and must lie from 1 to 99", self.percentile)

    def toughness(self) -> Scalar:
        """In `stress_unit` times the root of `length_unit`."""
        metres = size_of_unit(self.length_unit, METRES)
        unit = size_of_unit(self.stress_unit, MEGAPASCALS) * math.sqrt(metres)
        scatter = self.scatter if self.percentile is None else (-jnp.log1p(-self.percentile / 100)) ** 0.25
        scale = 11 + 77 * jnp.exp(0.019 * minimum(self.temperature - self.t0, 1e3))
        return (20 + maximum(scatter, 0) * scale * (0.025 / maximum(self.front_length * metres, 1e-30)) ** 0.25) / unit

    def bounds(self) -> list[Bound]:
        return [Bound("the master curve", "|T − T0| in °C", jnp.abs(self.temperature - self.t0), 50.0)]
