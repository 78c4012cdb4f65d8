"""A way to inspect, as a plan takes it."""

from collections.abc import Iterator

import equinox as eqx

from jaxrel.core.checks import Rule
from jaxrel.core.model import FixedOrZero, Positive
from jaxrel.nde.detection import DetectionCurve
from jaxrel.nde.sizing import SizingError
from jaxrel.probability.part import Part


class Technique(Part):
    """A way to inspect: its detection curve, its sizing error, and the `cost` of one inspection."""

    pod: DetectionCurve
    sizing_std: Positive | None = eqx.field(default=None, kw_only=True)
    sizing: SizingError | None = eqx.field(default=None, kw_only=True)
    cost: FixedOrZero = eqx.field(default=0.0, kw_only=True)
    name: str = eqx.field(default="", kw_only=True, static=True)

    def rules(self) -> Iterator[Rule]:
        yield Rule("pod", isinstance(self.pod, DetectionCurve), "must be a detection curve, such as ExponentialPOD(2)")
        yield Rule("sizing", self.sizing is None or self.sizing_std is None, "give this or sizing_std, but not both")
        yield from super().rules()
