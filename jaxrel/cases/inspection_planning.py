"""The tables of a case for inspection planning: `[calibrate]` fits its crack model, and `[plan]` chooses the times."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx

from jaxrel.core.checks import Rule
from jaxrel.core.model import Column, Fixed, FixedOrZero, Fraction, Model, Positive
from jaxrel.growth.sn_curve import FatigueCurve
from jaxrel.nde.detection import DetectionCurve
from jaxrel.nde.sizing import SizingError
from jaxrel.nde.technique import Technique
from jaxrel.updating.calibration import Fitted


class CalibrationSettings(Model):
    """The S-N curve to which the crack model is fitted, and which of its inputs is fitted."""

    curve: FatigueCurve
    capacity: Positive = 1.0
    fit: Fitted = eqx.field(default="initial_size", static=True)
    times: Column | None = None


class PlanSettings(Model):
    """The keys of one technique may stand here in place of `techniques`."""

    now: FixedOrZero | None = None
    target_pf: Fraction | None = None
    techniques: tuple[Technique, ...] = ()
    pod: DetectionCurve | None = None
    sizing_std: Positive | None = None
    sizing: SizingError | None = None
    cost: FixedOrZero | None = None
    repair_above: FixedOrZero | None = None
    repaired_size: Positive | None = None
    failure_cost: Fixed | None = None
    repair_cost: FixedOrZero = 0.0
    discount_rate: FixedOrZero = 0.0
    cov: Fraction = 0.01
    adaptive: bool = eqx.field(default=False, static=True)
    replace: bool = eqx.field(default=False, static=True)
    campaign_cost: FixedOrZero | None = None
    campaign_size: int | None = eqx.field(default=None, static=True)
    budget: FixedOrZero | None = None

    def _own(self) -> dict[str, Any]:
        keys = {name: getattr(self, name) for name in ("pod", "sizing_std", "sizing", "cost")}
        return {name: value for name, value in keys.items() if value is not None}

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule("pod", self.pod is not None or bool(self.techniques), "this is missing. Add it, or techniques")
        for name in self._own() if self.techniques else ():
            yield Rule(name, False, "belongs within each of the techniques")
        yield Rule("campaign_size", self.campaign_size is None or self.campaign_size >= 1, "must be 1 or more")
        if self.failure_cost is not None:
            is_priced = all(technique.cost > 0 for technique in self.choices)
            yield Rule("cost", is_priced, "each technique needs one, or the cheapest plan would never stop inspecting")

    @property
    def sets_a_campaign(self) -> bool:
        return self.campaign_size is not None or self.budget is not None

    @property
    def choices(self) -> tuple[Technique, ...]:
        return self.techniques or (Technique(**self._own()),)
