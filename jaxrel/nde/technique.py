"""A way to inspect, as a plan takes it."""

from collections.abc import Iterator

import equinox as eqx

from jaxrel.core.checks import Rule
from jaxrel.core.model import FixedOrZero, Positive
from jaxrel.nde.detection import DetectionCurve
from jaxrel.nde.sizing import SizingError
from jaxrel.probability.part import Part


class Technique(Part):
    """A way to inspect, among which a plan may choose.

    Args:
        pod: Its detection curve.
        sizing_std: The standard deviation of an unbiased normal error in the measured size, in the model's unit of
            length. By default sizes are exact.
        sizing: Any other sizing error, in place of `sizing_std`.
        cost: The cost of one inspection, in the same currency as the plan's other costs. By default 0.
        name: Its name in results and reports. By default it has none.
    """

    pod: DetectionCurve
    sizing_std: Positive | None = eqx.field(default=None, kw_only=True)
    sizing: SizingError | None = eqx.field(default=None, kw_only=True)
    cost: FixedOrZero = eqx.field(default=0.0, kw_only=True)
    name: str = eqx.field(default="", kw_only=True, static=True)

    def rules(self) -> Iterator[Rule]:
        yield Rule("pod", isinstance(self.pod, DetectionCurve), "must be a detection curve, such as ExponentialPOD(2)")
        yield Rule("sizing", self.sizing is None or self.sizing_std is None, "give this or sizing_std, but not both")
        yield from super().rules()
