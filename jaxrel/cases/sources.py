"""The parts of a case that may come from a file, and the keys that say how to read it."""

import dataclasses
import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from jaxrel.cases.kinds import COLUMNS
from jaxrel.cases.units import Units, in_a_year, is_strain, is_time, megapascals
from jaxrel.core.errors import ModelError, quoted, warn
from jaxrel.core.model import FixedOrZero
from jaxrel.core.units import MEGAPASCALS, METRES, factor_of
from jaxrel.loads.discrete import HistogramRanges
from jaxrel.loads.rainflow import Residue, count_chunks
from jaxrel.loads.record import RecordRanges
from jaxrel.loads.record_classes import pooled
from jaxrel.loads.sequence import SequenceRanges
from jaxrel.loads.spectra.tabulated import TabulatedSpectrum
from jaxrel.loads.spectra.transfer import TabulatedTransfer
from jaxrel.tables.columns import Names, read_headed
from jaxrel.tables.histogram import read_histogram
from jaxrel.tables.layout import Heading
from jaxrel.tables.notation import Decimal
from jaxrel.tables.record import open_record

Label = str | int  # a name, or a number from 1
FILE_KEYS: Mapping[str, Any] = {"sheet": Label, "decimal": Decimal}
_COLUMN_KEYS = {**FILE_KEYS, "column": Label}
_LOAD_UNIT = re.compile(r"[kM]?N[ .·-]?m?|kips?|lbf|tonnes?|[Tt]e|barg?")
_EVENTS = ("cycles", "flights", "blocks", "passes")
_SPAN = re.compile(r"(?i)(?:(?<![\w.,])(\d+(?:\.\d+)?)[ -]?|(?:\bper |/ ?))([a-z]+)")
_EVERY = {"annual": "year", "yearly": "year", "monthly": "month", "weekly": "week", "daily": "day", "hourly": "hour"}


class Request(NamedTuple):
    path: Path
    options: dict[str, Any]  # the keys of the source that the case gives
    fields: dict[str, Any]  # and those of the class
    units: Units

    def only(self, *keys: str) -> dict[str, Any]:
        return {key: self.options[key] for key in keys if key in self.options}


@dataclasses.dataclass(frozen=True)
class FileSource:
    """`read` gives arguments of the class, in place of the fields in `fills`. An error with no key is the file's."""

    read: Callable[[Request], dict[str, Any]]
    keys: Mapping[str, Any]  # beside `table`, with their annotations
    fills: tuple[str, ...]
    may_fill: tuple[str, ...] = ()
    is_required: bool = False


def _to_stress(request: Request, heading: Heading) -> float:
    """The case's unit of stress in one unit of the column. A heading alone converts nothing, but it must not differ."""
    unit, own = request.options.get("unit"), request.units.stress
    stated = next((word for word in heading.units if megapascals(word)), None)
    if unit is None:
        if stated and own and megapascals(stated) != megapascals(own):
            problem = f"this key is missing, and {heading} is in {stated}, not {own}. Add unit = {quoted(stated)}."
            raise ModelError(problem, "unit")
        return 1.0
    if is_strain(unit):
        raise ModelError("must be a unit of stress. For a record of strain, give stress_per_unit instead.", "unit")
    if is_time(unit):
        raise ModelError("must be a unit of stress. The duration is in the case's own unit of time.", "unit")
    factor = request.units.stress_in(unit)
    if stated and megapascals(stated) != megapascals(unit):
        warn(f"{request.path.name}: {heading} is headed {stated}, but is read in {unit}, as the case says.")
    return factor


def _holds_strains(heading: Heading) -> bool:
    return not any(map(megapascals, heading.units)) and any(map(is_strain, [*heading.units, *heading.words]))


def _stresses(request: Request, heading: Heading) -> float:
    """As `_to_stress`, for a table that has no `stress_per_unit`. A K table may well be for a unit of force."""
    is_other = _holds_strains(heading) or any(map(_LOAD_UNIT.fullmatch, heading.units))
    if is_other and "unit" not in request.options and request.units.stress:
        warn(f"{request.path.name}: {heading} is not headed as a stress, but is read in {request.units.stress}.")
    return _to_stress(request, heading)


def _years_counted(heading: Heading) -> float | None:
    """The time that a heading such as "Cycles per year" or "n in 25 years" says its counts are for."""
    spans = [*_SPAN.findall(heading.label), *(("", _EVERY[word]) for word in heading.words if word in _EVERY)]
    for number, word in spans:
        # In "Weld 12a" the letter is no unit.
        if (per_year := in_a_year("year" if word.lower() == "annum" else word)) and (len(word) > 1 or not number):
            return float(number or 1) / per_year
    return None


def _check_duration(request: Request, counted: Heading) -> None:
    """A heading sets no duration, but it must not differ."""
    years, year, duration = _years_counted(counted), request.units.year, request.fields.get("duration", 1)
    if not years or year is None or not isinstance(duration, int | float):
        return
    if math.isclose(duration, stated := years * year, rel_tol=0.02):
        return
    if "duration" not in request.fields:
        problem = f"this key is missing, and {counted} is not for one {request.units.time}."
        raise ModelError(f"{problem} Add duration = {stated:.6g}.", "duration")
    warn(f"{request.path.name}: {counted} implies duration = {stated:.6g}, but the case's {duration:g} is used.")


def _histogram(request: Request) -> dict[str, Any]:
    found = read_histogram(request.path, **request.only(*_COLUMN_KEYS))
    bins = "centres" if found.spans else request.fields.get("bins", found.bins)
    _check_duration(request, found.counted)
    return {"ranges": found.ranges * _stresses(request, found.heading), "counts": found.counts, "bins": bins}


def _record(request: Request) -> dict[str, Any]:
    arguments = request.only("classes")
    with open_record(request.path, **request.only(*_COLUMN_KEYS)) as record:
        if "stress_per_unit" in request.fields:
            if "unit" in request.options:
                raise ModelError("give unit or stress_per_unit, not both.", "unit")
        elif "unit" not in request.options and _holds_strains(record.heading):
            problem = f"this key is missing, and {record.heading} holds strains. Add the stress for one unit of them."
            raise ModelError(problem, "stress_per_unit")
        else:
            arguments["stress_per_unit"] = _to_stress(request, record.heading)
        cycles = pooled(count_chunks(record.chunks(), **request.only("gate", "residue")))
    if not len(cycles.counts):
        raise ModelError(f"{record.heading} holds no cycles{' as large as the gate' * ('gate' in request.options)}.")
    for doubt in record.doubts:
        warn(f"{request.path.name}: {doubt}")
    if "duration" not in request.fields:
        duration = None if record.seconds is None else request.units.time_of(record.seconds)
        if duration is None:
            why = record.why_no_duration or "[units] time is not a unit such as hour or year"
            problem = f"this key is missing, and the record cannot give it: {why}. Add it, in the case's unit of time."
            raise ModelError(problem, "duration")
        arguments["duration"] = duration
    return {"series": cycles, **arguments}


def _over_frequency(field: str, words: tuple[str, ...]) -> FileSource:
    """For a table whose first column is a frequency, of the kind that the case must name."""

    def read(request: Request) -> dict[str, Any]:
        measure = request.options.get("frequency")
        if measure is None:
            problem = 'this key is missing. Say whether the file is in "hertz", or in radians, which is "omega".'
            raise ModelError(problem, "frequency")
        names = {measure: ("frequency", "f", "freq", "hertz", "hz", "omega", "w", "ω", "period", "t"), field: words}
        found = read_headed(request.path, names, **request.only(*_COLUMN_KEYS))
        heading, frequencies = found[measure]
        label = " ".join([*heading.words, *heading.units]).lower()
        if re.search(r"^(period|t)\b", label):
            raise ModelError(f"{heading} holds periods. Give frequencies.")
        if re.search(r"hz|hertz" if measure == "omega" else r"rad|omega|ω", label):
            raise ModelError(f"is {quoted(measure)}, but the file's heading says otherwise: {heading}.", "frequency")
        own, column = request.units.stress, found[field][0]
        for word in re.findall(r"k?N/mm?\^?[2²]|[A-Za-z]+", " ".join(column.units)):
            if megapascals(word) and own and megapascals(word) != megapascals(own):
                raise ModelError(f"{column} is in {word}, but the case is in {own}. Convert the column.")
        rows = slice(None, None, -1 if frequencies[0] > frequencies[-1] else 1)
        return {measure: frequencies[rows], field: found[field][1][rows]}

    return FileSource(read, {**_COLUMN_KEYS, "frequency": Literal["hertz", "omega"]}, (field, "hertz", "omega"))


def _require_own_units(heading: Heading, units: Units) -> None:
    """A heading converts nothing, so a unit of stress or length in it must be that of the case."""
    label = " ".join([*re.findall(r"[(\[](.*)[)\]]", heading.name), *heading.units])
    for word in re.findall(r"k?N/mm?\^?[2²]|[A-Za-zµ]+", re.sub(r"(?i)sqrt|(?<=pa)(?=m)", " ", label)):
        for table, own in ((MEGAPASCALS, units.stress), (METRES, units.length)):
            if own and factor_of(word, table) not in (None, factor_of(own, table)):
                raise ModelError(f"{heading} is in {word}, but the case is in {own}. Convert the column.")


def _require_own_time(heading: Heading, own: str) -> None:
    named = ["cycles"] if heading.name == "N" and not heading.units else [w for w in heading.words if len(w) > 1]
    for word in [*heading.units, *named]:
        if (is_time(word) or word.lower() in _EVENTS) and in_a_year(word) != in_a_year(own):
            raise ModelError(f"{heading} is in {word}, but the case is in {own}. Convert the column.")


def _of_columns(names: Names) -> FileSource:
    def read(request: Request) -> dict[str, Any]:
        found = read_headed(request.path, names, **request.options)
        for heading, _ in found.values():
            _require_own_units(heading, request.units)
        if "times" in found and request.units.time:
            _require_own_time(found["times"][0], request.units.time)
        return {name: values for name, (_, values) in found.items()}

    return FileSource(read, _COLUMN_KEYS, (*names,))


def _sequence(request: Request) -> dict[str, Any]:
    names = {
        "peaks": ("peak", "peaks", "max", "maximum", "smax", "σmax"),
        "valleys": ("valley", "valleys", "min", "minimum", "smin", "σmin", "trough"),
        "counts": ("count", "counts", "cycles", "n", "repeats", "occurrences"),
    }
    found = read_headed(request.path, names, optional=("counts",), **request.only(*FILE_KEYS))
    for name, (heading, _) in found.items():
        if heading.name and not {*heading.words} & {*names[name]}:
            raise ModelError(f'{heading} is not understood. Head the columns "peak", "valley" and "count".')
    if "counts" in found:
        _check_duration(request, found["counts"][0])
    return {
        name: values * (1 if name == "counts" else _stresses(request, heading))
        for name, (heading, values) in found.items()
    }


_SOURCES: Mapping[type, FileSource] = {
    HistogramRanges: FileSource(_histogram, {**_COLUMN_KEYS, "unit": str}, ("ranges", "counts")),
    SequenceRanges: FileSource(_sequence, {**FILE_KEYS, "unit": str}, ("peaks", "valleys", "counts")),
    TabulatedSpectrum: _over_frequency("levels", ("density", "psd", "level", "levels", "spectrum", "s", "g")),
    TabulatedTransfer: _over_frequency("gain", ("gain", "rao", "amplitude", "magnitude", "h")),
    RecordRanges: FileSource(
        _record,
        {**_COLUMN_KEYS, "unit": str, "gate": FixedOrZero, "residue": Residue, "classes": int},
        fills=("ranges", "means", "counts", "matrix"),
        may_fill=("duration", "stress_per_unit"),
        is_required=True,
    ),
}


def source_of(cls: type) -> FileSource | None:
    return _of_columns(COLUMNS[cls]) if cls in COLUMNS else _SOURCES.get(cls)
