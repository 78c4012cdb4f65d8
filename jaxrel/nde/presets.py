"""Detection curves of a code. The figures come from secondary sources, and jaxrel is not certified to it."""

from collections.abc import Iterator
from typing import Literal

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, known_unit
from jaxrel.core.errors import unknown
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Positive
from jaxrel.core.units import METRES, size_of_unit
from jaxrel.nde.detection import RisingCurve, logistic_tails
from jaxrel.nde.tails import Tails

# X0 in mm, and b.
_ELECTROMAGNETIC = {"good": (0.40, 1.43), "normal": (0.45, 0.90), "poor": (1.16, 0.90)}
_CURVES = {
    **dict.fromkeys(("eddy-current", "magnetic-particle", "acfm"), _ELECTROMAGNETIC),
    "visual": {"moderate": (37.15, 0.954)},
}


class DNVPOD(RisingCurve):
    """The detection curves of DNV-RP-C210: POD = 1 − 1/(1 + (x/X0)^b).

    Args:
        technique: "eddy-current", "magnetic-particle" or "acfm", for which x is the depth; or "visual", for which x is
            the length at the surface.
        conditions: "good", "normal" or "poor"; or for "visual", "moderate" access.
        length_per_size: For "visual", the flaw's length over its size. Give this, or else `against="length"` to use
            the flaw's own length.
        length_unit: The model's unit of length, to which X0 is converted. By default "mm".
        floor: The POD of the smallest flaws, by default 0. The curve is scaled to rise from there.
        ceiling: The POD of the largest flaws, by default 1.
        false_call: The chance that an inspection gives an indication that no flaw has caused. By default, none.
        against: "size" (the default), or "length" if the curve is of the flaw's full length.

    Source:
        DNV-RP-C210 (2015), with each curve as one open-source program gives it. jaxrel is not certified to the code.
    """

    technique: Literal["eddy-current", "magnetic-particle", "acfm", "visual"] = eqx.field(static=True)
    conditions: Literal["good", "normal", "poor", "moderate"] = eqx.field(kw_only=True, static=True)
    length_per_size: Positive | None = eqx.field(default=None, kw_only=True)
    length_unit: str = eqx.field(default="mm", kw_only=True, static=True)

    source = "DNV-RP-C210 (2015), each curve as given by one open-source program"

    def rules(self) -> Iterator[Rule]:
        yield Rule("technique", self.technique in _CURVES, unknown("technique", self.technique, _CURVES))
        choices = _CURVES[self.technique]
        yield Rule("conditions", self.conditions in choices, f"must be {' or '.join(choices)} for this technique")
        if self.technique == "visual":
            problem = 'a crack is seen by its length, so give that length over the size, or else against = "length"'
            yield Rule("length_per_size", (self.length_per_size is None) == (self.against == "length"), problem)
        else:
            yield Rule("against", self.against == "size", 'must be "size", since this curve is of the depth')
            yield Rule("length_per_size", self.length_per_size is None, "is only for visual inspection")
        yield known_unit("length_unit", self.length_unit, METRES)
        yield from super().rules()

    def rise(self, size: Array) -> Tails:
        x0, b = _CURVES[self.technique][self.conditions]
        x = size * 1e3 * size_of_unit(self.length_unit, METRES)  # in mm
        if self.length_per_size is not None:
            x *= maximum(self.length_per_size, 1e-100)
        return logistic_tails(b * jnp.log(x / x0))
