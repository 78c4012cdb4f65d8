"""Warnings of values that are allowed, but are usually a mistake: in a unit, or of per cent for a share."""

from collections.abc import Iterator
from typing import Any

from jaxrel.cases.document import tables_in
from jaxrel.cases.schema import Reader
from jaxrel.cases.units import Units, in_a_year, megapascals
from jaxrel.loads.discrete import ConstantRanges
from jaxrel.loads.ranges import RangeModel
from jaxrel.loads.weibull import RayleighRanges, WeibullRanges

# From these values on, a share was probably written in per cent. The widest scatter in use, of flaws, is under 2.
_PER_CENT = {"cov": 2.0, "log_std": 3.0, "discount_rate": 1.0}
_OF_NAMES = ("characteristic", "structure")  # their keys name the variables, and do not give them
_STRONGEST = 5000.0  # MPa, which is above the yield strength of any structural metal
_SMALLEST_CRITICAL = 1e-4  # metres
_FASTEST = 1e5  # cycles a second, which is past ultrasonic testing


def _typical(value: Any) -> float | None:
    """A number itself, or the mean or median by which a distribution is given."""
    value = value.get("mean", value.get("median")) if isinstance(value, dict) else value
    return value if isinstance(value, int | float) else None


def _in_per_cent(path: str, table: dict[str, Any]) -> Iterator[str]:
    for key, least in _PER_CENT.items():
        if (value := _typical(table.get(key))) is not None and value >= least:
            yield (
                f"{path}.{key}: {value:g} means {100 * value:,.0f} %, since it is a share. "
                f"For {value:g} %, write {value / 100:g}."
            )


def _of_rate(path: str, table: dict[str, Any], units: Units) -> Iterator[str]:
    """A rate of cycles that is missing, or seems to be in hertz or for another unit of time."""
    *_, last = (step for step in ("", *path.split(".")) if step != "parts" and not step.isdigit())
    if last != "cycles" or units.year is None:
        return
    kind, rate = Reader.choose("kind", RangeModel, table)[0], _typical(table.get("rate"))
    if kind not in (ConstantRanges, RayleighRanges, WeibullRanges):
        return
    seconds = (in_a_year("second") or 0) / units.year
    if "rate" not in table and kind is ConstantRanges and ".parts." in path:
        return  # beside other loads, one cycle a year is a likely shutdown
    if "rate" not in table:
        yield f"{path}.rate: this is missing, so there is one cycle a {units.time}. Add it, even if that is meant."
    elif rate is not None and kind is not ConstantRanges and rate * units.year < 10:
        yield (
            f"{path}.rate: {rate:g} cycles a {units.time} are very few for a distribution of ranges. "
            f"For {rate:g} Hz, write {rate * seconds:.4g}."
        )
    elif rate is not None and rate / seconds > _FASTEST:
        yield f"{path}.rate: {rate:g} cycles a {units.time} are {rate / seconds:.3g} Hz. Check the unit of time."


def _in_other_units(path: str, table: dict[str, Any], units: Units) -> Iterator[str]:
    strength, size = _typical(table.get("yield_strength")), _typical(table.get("critical_size"))
    if strength is not None and strength * (megapascals(units.stress) or 0) > _STRONGEST:
        yield f"{path}.yield_strength: {strength:g} {units.stress} is more than any metal has. Check its unit."
    if size is not None and units.metres is not None and size * units.metres < _SMALLEST_CRITICAL:
        yield f"{path}.critical_size: {size:g} {units.length} is very small. Check the unit of every size."


def likely_mistakes_in(document: dict[str, Any], units: Units) -> tuple[str, ...]:
    """The warnings for a valid document. Only the document tells a default from the same value written out."""
    return tuple(
        mistake
        for path, table in tables_in({key: value for key, value in document.items() if key not in _OF_NAMES})
        for mistake in (*_in_per_cent(path, table), *_of_rate(path, table, units), *_in_other_units(path, table, units))
    )
