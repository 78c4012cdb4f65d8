"""The S-N curves of two codes. The figures come from secondary sources, and jaxrel is certified to neither code.

Both are design curves in stress ranges, which lie well below the mean life.
"""

import math
from collections.abc import Iterator
from typing import Any, Literal

import equinox as eqx

from jaxrel.core.checks import Rule, known_unit
from jaxrel.core.model import Positive
from jaxrel.core.units import MEGAPASCALS, METRES, factor_of, size_of_unit
from jaxrel.growth.sn_curve import LN_10, FatigueCurve, Segment, thickness_factor, through_knee

# The first slope; log10 a of it in air, and in seawater with cathodic protection; log10 a of the slope 5; and k.
_DNV = {
    "B1": (4, 15.117, 14.917, 17.146, 0.0),
    "B2": (4, 14.885, 14.685, 16.856, 0.0),
    "C": (3, 12.592, 12.192, 16.320, 0.05),
    "C1": (3, 12.449, 12.049, 16.081, 0.10),
    "C2": (3, 12.301, 11.901, 15.835, 0.15),
    "D": (3, 12.164, 11.764, 15.606, 0.20),
    "E": (3, 12.010, 11.610, 15.350, 0.20),
    "F": (3, 11.855, 11.455, 15.091, 0.25),
    "F1": (3, 11.699, 11.299, 14.832, 0.25),
    "F3": (3, 11.546, 11.146, 14.576, 0.25),
    "G": (3, 11.398, 10.998, 14.330, 0.25),
    "W1": (3, 11.261, 10.861, 14.101, 0.25),
    "W2": (3, 11.107, 10.707, 13.845, 0.25),
    "W3": (3, 10.970, 10.570, 13.617, 0.25),
}
# A in ksi³, and the constant-amplitude limit in ksi.
_AASHTO = {
    "A": (250e8, 24),
    "B": (120e8, 16),
    "B'": (61e8, 12),
    "C": (44e8, 10),
    "C'": (44e8, 12),
    "D": (22e8, 7),
    "E": (11e8, 4.5),
    "E'": (3.9e8, 2.6),
}


class Preset(FatigueCurve):
    """The base of a code's curves, whose constants are converted to `stress_unit`."""

    detail: str = eqx.field(static=True)
    stress_unit: str = eqx.field(default="MPa", kw_only=True, static=True)

    source = ""

    def rules(self) -> Iterator[Rule]:
        yield known_unit("stress_unit", self.stress_unit, MEGAPASCALS)
        yield from super().rules()

    @property
    def _class(self) -> str:
        return str(self.detail).strip().upper().replace("′", "'").replace("’", "'")

    def _in(self, unit: str) -> float:
        """One of the model's units of stress, in `unit`."""
        return size_of_unit(self.stress_unit, MEGAPASCALS) / MEGAPASCALS[unit]


class DNVCurve(Preset):
    """A design S-N curve of DNV-RP-C203, in stress ranges. It lies two standard deviations below the mean life.

    Args:
        detail: The class, from "B1" to "W3".
        environment: "air", or "seawater", which is with cathodic protection.
        thickness: In `length_unit`. Over 25 mm it raises the stress. By default there is no correction.
        stress_unit: The model's unit of stress. By default "MPa".
        length_unit: The model's unit of length. By default "mm".
        offset: Added to log10 N everywhere, so a distribution here is the scatter of the life. By default 0.
        mean_stress: "goodman", "gerber" or "smith-watson-topper", to turn each cycle into a fully reversed one that
            does the same harm. The first two give no credit for a compressive mean. By default the mean is ignored.
        ultimate_strength: In the model's unit of stress. Only "goodman" and "gerber" take it, and they need it.

    Source:
        The editions of 2014 and 2016, from secondary sources, so no compliance is claimed.

    Example:
        ```python
        import jaxrel as rel

        print(f"{rel.DNVCurve('D', environment='air').life(range=100):.4g}")  # 1.459e+06
        ```
    """

    environment: Literal["air", "seawater"] = eqx.field(kw_only=True, static=True)
    thickness: Positive | None = eqx.field(default=None, kw_only=True)
    length_unit: str = eqx.field(default="mm", kw_only=True, static=True)

    source = "DNV-RP-C203 (2014 and 2016), design curve, as given by the programs fatpack and pythagoras"

    def rules(self) -> Iterator[Rule]:
        yield Rule("detail", self._class in _DNV, f"must be one of {', '.join(_DNV)}")
        requirement = 'must be "air", or "seawater", which is with cathodic protection'
        yield Rule("environment", self.environment in ("air", "seawater"), requirement)
        yield known_unit("length_unit", self.length_unit, METRES)
        yield from super().rules()

    def segments(self) -> list[Segment]:
        m, in_air, in_seawater, lower, _ = _DNV[self._class]
        log10_a, knee = (in_air, 1e7) if self.environment == "air" else (in_seawater, 1e6)
        log_unit = math.log(self._in("MPa"))
        return through_knee(m, LN_10 * log10_a - m * log_unit, knee, 5, LN_10 * lower - 5 * log_unit)

    def magnification(self) -> Any:
        if self.thickness is None:
            return 1.0
        return thickness_factor(self.thickness * factor_of(self.length_unit, METRES) / 0.025, _DNV[self._class][-1])


class AASHTOCurve(Preset):
    """A design S-N curve of the AASHTO LRFD specifications, in stress ranges. It has the slope 3, and no cut-off.

    Args:
        detail: The category, from "A" to "E'".
        stress_unit: The model's unit of stress. By default "MPa".
        offset: Added to log10 N everywhere, so a distribution here is the scatter of the life. By default 0.
        mean_stress: "goodman", "gerber" or "smith-watson-topper", to turn each cycle into a fully reversed one that
            does the same harm. The first two give no credit for a compressive mean. By default the mean is ignored.
        ultimate_strength: In the model's unit of stress. Only "goodman" and "gerber" take it, and they need it.

    Source:
        A secondary source, the program CivilPy, so no compliance is claimed.
    """

    source = "AASHTO LRFD, design curve, as given by the program CivilPy"

    def rules(self) -> Iterator[Rule]:
        yield Rule("detail", self._class in _AASHTO, f"must be one of {', '.join(_AASHTO)}")
        yield from super().rules()

    @property
    def constant_amplitude_limit(self) -> float:
        """The code takes the life as infinite if no range is above this. Once any is, the smaller ones do harm too."""
        return _AASHTO[self._class][1] / self._in("ksi")

    def segments(self) -> list[Segment]:
        return [Segment(3.0, math.log(_AASHTO[self._class][0] / self._in("ksi") ** 3), 0.0)]
