"""The unit of each input, in the units of its case."""

from typing import Any

from jaxrel.cases.fields import case_fields, is_own
from jaxrel.cases.kinds import own_kind_of
from jaxrel.cases.units import Units

_NONE = "–"
# The keys that have each unit. K stands for the unit of stress intensity. A key with a kind or a table before it comes
# first. A spectrum has a unit of time of its own, which is the second wherever it is in hertz.
_KEYS = {
    "{length}": """initial_size critical_size size sizes sizing_std sizing_allowance repaired_size repair_above
        measured measured_length length_std lengths chart.step thickness reference_thickness width length diameter
        ligament depths ctod front_length thicker_wall transition misalignment.offset additive.std additive.offset a50
        a90 exponential.mean exponential.threshold""",
    "{stress}": """yield_strength tensile_strength ultimate_strength modulus residual_stress proof_load strength
        strengths cutoff stress stresses reference_stresses pressure value bending load mean std marginal range ranges
        means scale peaks valleys profile.coefficients""",
    "{time}": """life period time times every now start end duration correlation_time squared-exponential.length
        correlation.length""",
    "{K}": "toughness threshold k delta_k opening",
    "1/{time}": "rate",
    "{length}/{time}^exponent": "corroded.rate",
    "{length}/cycle": "rates",
    "{length}/cycle per ({K})^m": "c two-stage.c1 two-stage.c2",
    "{length}/cycle per ({K})^(m − 1)": "forman.c",
    "ln of {length}/cycle per ({K})^m": "log_c",
    "log10 of {length}/cycle": "c4",
    "−log10 of {K}": "c3",
    "log10 of cycles × {stress}^m": "log10_a",
    "log10 of cycles": "offset",
    "cycles": "counts cycles knee cluster",
    "{stress} {length}": "j_integral",
    "{stress} per unit of the record": "stress_per_unit",
    "{stress}, {stress} and cycles": "matrix detail",
    "{stress} per unit of wave height": "stress_per_height",
    "{stress} per unit of the load": "gain",
    "unit of wave height": "height heights",
    "time of the spectrum": "peak_period crossing_period periods",
    "time of the spectrum per {time}": "exposure",
    "rad per time of the spectrum": "omega",
    "Hz": "hertz",
    "square of the load per unit of frequency": "level levels",
    "°C": "temperature t0",
    "J": "energy",
    "%": "percentile",
    "currency": "cost failure_cost repair_cost campaign_cost budget",
    "per period": "discount_rate",
    _NONE: """target_pf life_factor capacity cov welds count classes false_call floor ceiling probabilities spread
        length_per_size m m1 m2 thickness_exponent bias poisson plateau_strain y aspect bending_share scf exponent
        scatter fraction stress_ratio gamma p q constraint peak_over_flow u0 u1 c1 c2 factor coefficients shape slope
        damping lognormal.mean polynomial.marginal scatter.counts chance campaign_size""",
}
_UNITS = {key: unit for unit, keys in _KEYS.items() for key in keys.split()}


def dimension_of(part: Any, place: str, key: str) -> str | None:
    """The unit of the number under `key` in a `part`, which itself stands under the key `place`. None if unknown.

    A class may state its own in `field_units`. The fields that a user adds are never guessed from their names.
    """
    if key in (stated := getattr(part, "field_units", {})):
        return stated[key]
    own_class = next(cls for cls in type(part).__mro__ if is_own(cls) or cls is object)
    if own_class is object or key not in case_fields(own_class):
        return None
    kind = own_kind_of(own_class)
    if key == "spread" and not getattr(part, "is_logarithmic", True):
        return "{length}"
    if kind == "regression" and key != "slope":
        return "{length}" if part.scale == "linear" else "ln of {length}"
    if place == "residual_stress" and key == "value" and part.profile is not None:
        return _NONE
    return next((_UNITS[name] for name in (f"{kind}.{key}", f"{place}.{key}", key) if name in _UNITS), None)


def unit_of(part: Any, place: str, key: str, units: Units) -> str:
    """As `dimension_of`, in the units of a case. One that names no unit gets the name of the quantity."""
    length, stress, time = units.length or "length", units.stress or "stress", units.time or "time"
    unit = dimension_of(part, place, key) or ""
    return unit.format(length=length, stress=stress, time=time, K=f"{stress}√{length}")
