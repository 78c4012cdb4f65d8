"""Figures with the units of a case, as they stand in a sentence."""

from typing import Any

from jaxrel.cases.case import Case


def length(case: Case, value: Any) -> str:
    return f"{float(value):.4g} {case.units.length or ''}".strip()


def time_unit(case: Case) -> str:
    """The unit of time, in the plural."""
    unit = case.units.time or ""
    return unit + "s" if len(unit) > 2 and unit.isalpha() and unit.isascii() and not unit.endswith("s") else unit


def duration(case: Case, value: Any) -> str:
    number = float(value)
    digits = f"{number:,.0f}" if 1e4 <= number < 1e12 else f"{number:.4g}"
    return f"{digits} {(case.units.time or '') if number == 1 else time_unit(case)}".strip()


def period_name(case: Case) -> str:
    return "year" if case.period == case.units.year else f"period of {duration(case, case.period)}"


def percent(share: Any) -> str:
    return f"{100 * float(share):.3g} %"
