"""The units of a case. They label the output, and convert the constants that jaxrel itself brings."""

import math
import re
from collections.abc import Iterator

import equinox as eqx

from jaxrel.core.checks import Rule
from jaxrel.core.errors import ModelError, unknown
from jaxrel.core.model import Model
from jaxrel.core.units import MEGAPASCALS, METRES, factor_of

_PRESSURES = {"bar": 0.1, "barg": 0.1, "psig": MEGAPASCALS["psi"]}  # which only a file may be in
_IN_A_YEAR = {
    **dict.fromkeys(("year", "yr", "y", "a"), 1.0),
    "month": 12.0,
    "week": 365.25 / 7,
    **dict.fromkeys(("day", "d"), 365.25),
    **dict.fromkeys(("hour", "hr", "h"), 8766.0),
    **dict.fromkeys(("minute", "min"), 525_960.0),
    **dict.fromkeys(("second", "sec", "s"), 31_557_600.0),
}


def megapascals(unit: str | None) -> float | None:
    """How many MPa one of this unit of stress is. None for any other word."""
    return factor_of(unit, MEGAPASCALS)


def in_a_year(unit: str | None) -> float | None:
    """How many of this unit of time a year has. None for any other word."""
    return factor_of(unit, _IN_A_YEAR)


def is_time(unit: str) -> bool:
    return in_a_year(unit) is not None


def is_strain(unit: str) -> bool:
    return re.fullmatch(r"(?i)(micro[ -]?|[µμu])?strains?|[µμu](e|ε|eps|m/m)|mm?/mm?", unit.strip()) is not None


class Units(Model):
    """`time` may be any word, such as "cycle" or "flight". Only a unit of the calendar or the clock sets the year."""

    length: str | None = eqx.field(default=None, static=True)
    stress: str | None = eqx.field(default=None, static=True)
    time: str | None = eqx.field(default=None, static=True)

    def rules(self) -> Iterator[Rule]:
        for key, table in (("length", METRES), ("stress", MEGAPASCALS)):
            unit = getattr(self, key)
            yield Rule(key, unit is None or factor_of(unit, table) is not None, unknown("unit", unit, table))
        yield Rule("time", len(self.time or "") <= 40, "must be a short word, such as year or cycle")

    @property
    def year(self) -> float | None:
        """A year in the case's unit of time, if that is one of the calendar or the clock."""
        return factor_of(self.time, _IN_A_YEAR)

    def time_of(self, seconds: float) -> float | None:
        return None if self.year is None else seconds / _IN_A_YEAR["second"] * self.year

    def allows(self, unit: str) -> bool:
        """Whether `unit` is one of these, or else no unit of length, stress or time."""
        tables = ((METRES, self.length), (MEGAPASCALS, self.stress), (_IN_A_YEAR, self.time))
        return all(factor_of(unit, table) in (None, factor_of(own or unit, table)) for table, own in tables)

    def stress_in(self, unit: str) -> float:
        """The stress, in the case's unit, of one `unit`."""
        given, own = megapascals(unit) or factor_of(unit, _PRESSURES), megapascals(self.stress)
        if given is None:
            raise ModelError(unknown("unit", unit, MEGAPASCALS | _PRESSURES), "unit")
        if own is None:
            raise ModelError("needs a unit to convert to. Add stress to [units].", "unit")
        return given / own

    @property
    def metres(self) -> float | None:
        """The case's unit of length, in metres."""
        return factor_of(self.length, METRES)

    @property
    def intensity(self) -> float | None:
        """The case's unit of K, in MPa√m."""
        stress = megapascals(self.stress)
        return None if stress is None or self.metres is None else stress * math.sqrt(self.metres)
