"""The parts of a case that may come from a file, and the keys that say how to read it.

`tables/` reads the numbers. This module checks the file's headings against the case: a unit or a duration in a heading
never converts anything, but one that differs from the case's is refused.
"""

import dataclasses
import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

from jaxrel.cases.units import Units, in_a_year, is_strain, is_time, megapascals
from jaxrel.core.errors import ModelError, quoted, warn
from jaxrel.core.model import FixedOrZero, Number
from jaxrel.fracture.criteria import TabulatedStrength
from jaxrel.fracture.profile import StressProfile
from jaxrel.fracture.tabulated import TabulatedGeometry
from jaxrel.growth.curve import GrowthCurve
from jaxrel.growth.tabulated import TabulatedGrowth
from jaxrel.loads.discrete import HistogramRanges
from jaxrel.loads.rainflow import Residue, count_chunks
from jaxrel.loads.record import RecordRanges
from jaxrel.loads.record_classes import pooled
from jaxrel.loads.sequence import SequenceRanges
from jaxrel.loads.spectra.tabulated import TabulatedSpectrum
from jaxrel.loads.spectra.transfer import TabulatedTransfer
from jaxrel.loads.spectra.waves import crossing_period_per
from jaxrel.nde.detection import TabulatedPOD
from jaxrel.tables import columns
from jaxrel.tables.headings import LENGTHS, STRESSES, Heading, Role
from jaxrel.tables.histogram import HISTOGRAM, SEQUENCE, read_histogram, read_sequence
from jaxrel.tables.notation import Decimal
from jaxrel.tables.record import open_record
from jaxrel.tables.scatter import LONG_FORM, Period, Rows, read_scatter

Label = str | int  # a name, or a number from 1
Codes = Number | tuple[Number, ...]
Read = tuple[dict[str, Any], str]  # arguments of a class, and the line that says what was read
_LOAD_UNIT = re.compile(r"[kM]?N[ .·-]?m?|k?N/mm?|kips?|lbf?|kgf?|tonnes?|[Tt]e|barg?|m?V|g|[cm]m|%")
_MEASURES = {
    "another": r"(?i)\b(rpm|cpm|cph|[km]hz|ms|min|deg/s|rad/m)\b",
    "hertz": r"(?i)hz|hertz",
    "omega": r"(?i)rad|omega|ω",
    "period": r"(?i)period|^t[pz]?\b|[(\[](s|secs?|seconds)[)\]]",
}
_EVENTS = ("cycles", "flights", "blocks", "passes")
_SPAN = re.compile(r"(?i)(?:(?<![\w.,])(\d+(?:\.\d+)?)[ -]?|(?:\bper |/ ?))([a-z]+)")
_EVERY = {"annual": "year", "yearly": "year", "monthly": "month", "weekly": "week", "daily": "day", "hourly": "hour"}


def _keys(roles: Sequence[Role]) -> dict[str, Any]:
    return {"sheet": Label, "decimal": Decimal} | {role.key: Label for role in roles}


SCATTER_KEYS = _keys(LONG_FORM) | {"period": Period, "rows": Rows, "height_unit": Literal["m", "ft"]}


class Request(NamedTuple):
    """A file to read, with what the case says about it."""

    path: Path
    options: dict[str, Any]  # the keys of the source that the case gives
    fields: dict[str, Any]  # and those of the class
    units: Units

    def only(self, *keys: str) -> dict[str, Any]:
        return {key: self.options[key] for key in keys if key in self.options}


@dataclasses.dataclass(frozen=True)
class FileSource:
    """How one class is filled from a file.

    `read` gives arguments of the class, in place of the fields in `fills`. An error with no key is the file's.
    """

    read: Callable[[Request], Read]
    keys: Mapping[str, Any]  # beside `table`, with their annotations
    fills: tuple[str, ...]
    may_fill: tuple[str, ...] = ()
    is_required: bool = False


def _to_stress(request: Request, heading: Heading) -> float:
    """The case's unit of stress in one unit of the column. A heading alone converts nothing, but it must not differ."""
    unit, own = request.options.get("unit"), request.units.stress
    stated, size = heading.unit_in(STRESSES) or ("", 0.0)
    if unit is None:
        if stated and own and not math.isclose(size, megapascals(own) or 0, rel_tol=1e-5):
            if megapascals(stated) is None:
                raise ModelError(f"{heading} is in {stated}, but the case is in {own}. Convert the column.")
            problem = f"this key is missing, and {heading} is in {stated}, not {own}. Add unit = {quoted(stated)}."
            raise ModelError(problem, "unit")
        return 1.0
    if is_strain(unit):
        raise ModelError("must be a unit of stress. For a record of strain, give stress_per_unit instead.", "unit")
    if is_time(unit):
        raise ModelError("must be a unit of stress. The duration is in the case's own unit of time.", "unit")
    factor = request.units.stress_in(unit)
    if stated and not math.isclose(size, megapascals(unit) or 0, rel_tol=1e-5):
        warn(f"{heading} is headed {stated}, but is read in {unit}, as the case says.")
    return factor


def _holds_strains(heading: Heading) -> bool:
    return not heading.unit_in(STRESSES) and any(map(is_strain, [*heading.units, *heading.words]))


def _stresses(request: Request, heading: Heading) -> float:
    """As `_to_stress`, with a warning for a column of something else. A K table may well be for a unit of force."""
    heading.multiplier()
    is_other = _holds_strains(heading) or any(map(_LOAD_UNIT.fullmatch, heading.units))
    if is_other and "unit" not in request.options and request.units.stress and not heading.unit_in(STRESSES):
        fix = ' For pressures, add unit = "bar".' * any(unit.startswith("bar") for unit in heading.units)
        warn(f"{heading} is not headed as a stress, but is read in {request.units.stress}.{fix}")
    return _to_stress(request, heading)


def _years_counted(heading: Heading) -> float | None:
    """The time that a heading such as "Cycles per year" or "n in 25 years" says its counts are for."""
    spans = [
        *_SPAN.findall(heading.label.replace(heading.scale, " ") if heading.scale else heading.label),
        *(("", _EVERY[word]) for word in heading.words if word in _EVERY),
    ]
    for number, word in spans:
        # In "Weld 12a" the letter is no unit.
        is_unit = len(word) > 1 or not number or re.search(rf"(?i)(\b(in|per|for|over) |[(/]){number}", heading.label)
        if (per_year := in_a_year("year" if word.lower() == "annum" else word)) and is_unit:
            return float(number or 1) / per_year
    return None


def _check_duration(request: Request, counted: Heading | None) -> None:
    """A heading sets no duration, but it must not differ."""
    if counted is None:
        return
    years, year, duration = _years_counted(counted), request.units.year, request.fields.get("duration", 1)
    if not years or year is None or not isinstance(duration, int | float):
        return
    if math.isclose(duration, stated := years * year, rel_tol=0.02):
        return
    if "duration" not in request.fields:
        problem = f"this key is missing, and {counted} is not for one {request.units.time}."
        raise ModelError(f"{problem} Add duration = {stated:.6g}.", "duration")
    warn(f"{counted} implies duration = {stated:.6g}, but the case's {duration:g} is used.")


def _histogram(request: Request) -> Read:
    found = read_histogram(request.path, **request.only(*_keys(HISTOGRAM)))
    _check_duration(request, found.counted)
    factor, *_ = (_stresses(request, heading) for heading in found.stresses)
    bins = request.fields.get("bins", found.bins) if found.bins else "centres"
    arguments = {"ranges": found.ranges * factor, "counts": found.counts, "bins": bins}
    if found.means is not None and "mean" in request.fields:
        warn("It gives a mean stress for each row, but the case's mean is used.")
    elif found.means is not None:
        arguments["means"] = found.means * factor
    return arguments, found.account


def _sequence(request: Request) -> Read:
    found = read_sequence(request.path, **request.only(*_keys(SEQUENCE)))
    _check_duration(request, found.counted)
    factors = dict(zip(("peaks", "valleys"), (_stresses(request, h) for h in found.stresses), strict=True))
    return {name: values * factors.get(name, 1) for name, values in found.values.items()}, found.account


def _record(request: Request) -> Read:
    arguments = request.only("classes")
    with open_record(request.path, **request.only(*_RECORD_KEYS)) as record:
        if "stress_per_unit" in request.fields:
            if "unit" in request.options:
                raise ModelError("give unit or stress_per_unit, not both.", "unit")
        elif "unit" not in request.options and _holds_strains(record.heading):
            problem = f"this key is missing, and {record.heading} holds strains. Add the stress for one unit of them."
            raise ModelError(problem, "stress_per_unit")
        else:
            arguments["stress_per_unit"] = _stresses(request, record.heading)
        cycles = pooled(count_chunks(record.chunks(), **request.only("gate", "residue")))
    if not len(cycles.counts):
        raise ModelError(f"{record.heading} holds no cycles{' as large as the gate' * ('gate' in request.options)}.")
    for doubt in record.doubts:
        warn(doubt)
    if "duration" not in request.fields:
        duration = None if record.seconds is None else request.units.time_of(record.seconds)
        if duration is None:
            why = record.why_no_duration or "[units] time is not a unit such as hour or year"
            problem = f"this key is missing, and the record cannot give it: {why}. Add it, in the case's unit of time."
            raise ModelError(problem, "duration")
        arguments["duration"] = duration
    return {"series": cycles, **arguments}, record.account


def scatter(request: Request) -> Read:
    """The arguments of a `ScatterDiagram`. Other periods become Tz by the spectrum of the sea states."""
    found = read_scatter(request.path, **request.only(*_keys(LONG_FORM), "period", "rows"))
    (stated, metres), wanted = found.unit or ("", 1.0), request.options.get("height_unit")
    if wanted is None and metres not in (1, request.units.metres):
        problem = f"this key is missing, and the wave heights are in {stated}. Give the unit of height that the stress"
        raise ModelError(f'{problem} is for: add height_unit = "m", or height_unit = "ft".', "height_unit")
    factor = metres / LENGTHS[wanted] if stated and wanted else 1.0
    ratio = crossing_period_per(found.period, request.fields.get("gamma", 1.0))
    converted = f"; Tz = {ratio:.5g} {found.period.title()}" if ratio != 1 else ""
    converted += f"; heights × {factor:.5g}" if factor != 1 else ""
    arguments = {"heights": found.heights * factor, "periods": found.periods * ratio, "counts": found.counts}
    return arguments, found.account + converted


def _over_frequency(curve: columns.Curve, field: str, measures: Any) -> FileSource:
    """For a table whose first column is a frequency, of the kind that the case must name."""

    def read(request: Request) -> Read:
        if (measure := request.options.get("frequency")) is None:
            problem = 'this key is missing. Say whether the file is in "hertz", or in radians, which is "omega"'
            raise ModelError(problem + ('; or by "period".' if field == "gain" else "."), "frequency")
        found = columns.read_curve(request.path, curve, **request.only(*_keys(curve.all_roles)))
        heading, steps, values = found.headings["frequencies"], found.values["frequencies"], found.values[field]
        stated = next((name for name, words in _MEASURES.items() if re.search(words, heading.label)), measure)
        if stated == "period" != measure:
            fix = 'Set frequency = "period".' if field == "gain" else "Give frequencies."
            raise ModelError(f"{heading} holds periods. {fix}")
        if stated != measure or (measure == "period" and re.search(r"(?i)^f\b|freq", heading.name)):
            raise ModelError(f"is {quoted(measure)}, but the file's heading says otherwise: {heading}.", "frequency")
        _require_own_units(found.headings[field], request.units, lengths=False)
        _check_response(found.headings[field], field, measure)
        if measure == "period":
            if steps.min() <= 0:
                raise ModelError(f"a period must be positive, but {heading} holds {steps.min():g}.")
            measure, steps = "omega", 2 * math.pi / steps.clip(1e-300)
        rows = slice(None, None, -1 if steps[0] > steps[-1] else 1)
        return {measure: steps[rows], field: values[rows]}, found.account

    return FileSource(read, _keys(curve.all_roles) | {"frequency": measures}, (field, "hertz", "omega"))


def _check_response(heading: Heading, field: str, measure: str) -> None:
    units = " ".join(heading.units)
    if field == "levels" and re.search(r"(?i)hz|hertz" if measure == "omega" else r"(?i)rad", units):
        raise ModelError(f"{heading} is not for each unit of the frequencies, which are {quoted(measure)}. Convert it.")
    if field == "gain" and re.search(r"(?i)/ ?(ft|foot|cm)\b", units):
        warn(f"{heading} is not for each metre. The heights of the waves must be in the same unit.")


def _require_own_units(heading: Heading, units: Units, lengths: bool = True) -> None:
    """A heading converts nothing, so a unit of stress or length in it must be that of the case."""
    for sizes, own, size in (
        (STRESSES, units.stress, megapascals(units.stress)),
        (LENGTHS, units.length, units.metres),
    ):
        stated = heading.unit_in(sizes) if lengths or sizes is STRESSES else None
        if stated and size and not math.isclose(stated[1], size, rel_tol=1e-5):
            raise ModelError(f"{heading} is in {stated[0]}, but the case is in {own}. Convert the column.")


def _require_own_time(heading: Heading, own: str) -> None:
    named = ["cycles"] if heading.name == "N" and not heading.units else [w for w in heading.words if len(w) > 1]
    for word in [*heading.units, *named]:
        if (is_time(word) or word.lower() in _EVENTS) and in_a_year(word) != in_a_year(own):
            raise ModelError(f"{heading} is in {word}, but the case is in {own}. Convert the column.")


def _check_reference(heading: Heading, stress: Any) -> None:
    """A heading such as "K at 100 MPa" sets no stress, but it must not differ."""
    stated = re.search(r"(?<![\w.^/])(\d+(?:\.\d+)?) ?(?:[kMG]?Pa|[kp]si|N/mm\^?[2²])", heading.label)
    if stated and isinstance(stress, int | float) and float(stated[1]) != stress:
        warn(f"{heading} implies stress = {stated[1]}, but the table is taken to be for a stress of {stress:g}.")


def _of_columns(curve: columns.Curve) -> FileSource:
    def read(request: Request) -> Read:
        found = columns.read_curve(request.path, curve, **request.options)
        for heading in found.headings.values():
            _require_own_units(heading, request.units)
        if "times" in found.headings and request.units.time:
            _require_own_time(found.headings["times"], request.units.time)
        for heading in (found.headings[key] for key in ("k", "stresses") if key in found.headings):
            _check_reference(heading, request.fields.get("stress", 1))
        if columns.Y.key in request.options and "stress" in request.fields:
            raise ModelError("is the stress at which K was found, and Y has none. Leave it out.", "stress")
        for key in ("thickness", "reference_stresses"):
            if key in request.fields and found.values.pop("reference_stresses", None) is not None:
                warn(f"It has a column of reference stresses, but the case's {key} is used.")
        return found.values, found.account

    return FileSource(read, _keys(curve.all_roles), (*curve.roles,))


_RECORD_KEYS = _keys(()) | {"column": Label, "time_column": Label, "missing": Codes}
_SOURCES: Mapping[type, FileSource] = {
    HistogramRanges: FileSource(_histogram, _keys(HISTOGRAM) | {"unit": str}, ("ranges", "counts", "means")),
    SequenceRanges: FileSource(_sequence, _keys(SEQUENCE) | {"unit": str}, ("peaks", "valleys", "counts")),
    TabulatedSpectrum: _over_frequency(columns.SPECTRUM, "levels", Literal["hertz", "omega"]),
    TabulatedTransfer: _over_frequency(columns.TRANSFER, "gain", Literal["hertz", "omega", "period"]),
    TabulatedGeometry: _of_columns(columns.K_TABLE),
    TabulatedStrength: _of_columns(columns.STRENGTHS),
    StressProfile: _of_columns(columns.PROFILE),
    TabulatedGrowth: _of_columns(columns.GROWTH_RATES),
    GrowthCurve: _of_columns(columns.GROWTH_CURVE),
    TabulatedPOD: _of_columns(columns.DETECTION),
    RecordRanges: FileSource(
        _record,
        _RECORD_KEYS | {"unit": str, "gate": FixedOrZero, "residue": Residue, "classes": int},
        fills=("ranges", "means", "counts", "matrix", "detail"),
        may_fill=("duration", "stress_per_unit"),
        is_required=True,
    ),
}


def source_of(cls: type) -> FileSource | None:
    """How a file fills the class's fields. A subclass reads the same files as its base."""
    return next((_SOURCES[base] for base in cls.__mro__ if base in _SOURCES), None)
