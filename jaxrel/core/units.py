"""The sizes of units, for converting the constants that jaxrel itself brings."""

import math
from collections.abc import Mapping

METRES = {
    "m": 1.0,
    "cm": 1e-2,
    "mm": 1e-3,
    "um": 1e-6,
    "µm": 1e-6,
    "in": 0.0254,
    "inch": 0.0254,
    "ft": 0.3048,
    "mil": 2.54e-5,
}
MEGAPASCALS = {
    "Pa": 1e-6,
    "kPa": 1e-3,
    "MPa": 1.0,
    "GPa": 1e3,
    "N/mm2": 1.0,
    "N/mm²": 1.0,
    "N/mm^2": 1.0,
    "N/m2": 1e-6,
    "N/m²": 1e-6,
    "N/m^2": 1e-6,
    "kN/m2": 1e-3,
    "kN/m²": 1e-3,
    "kN/m^2": 1e-3,
    "psi": 6.894757e-3,
    "ksi": 6.894757,
}


def factor_of(unit: str | None, table: Mapping[str, float]) -> float | None:
    by_lower = {name.lower(): factor for name, factor in table.items()}
    word = (unit or "").strip().lower()
    return by_lower.get(word, by_lower.get(word.removesuffix("s")) if len(word) > 2 else None)


def size_of_unit(unit: str, table: Mapping[str, float]) -> float:
    """For a preset, whose rules refuse a unit that is unknown."""
    return factor_of(unit, table) or math.nan
