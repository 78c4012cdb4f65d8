"""The paths of a case's cracks as tables, with every figure that a verifier would work out by hand."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxrel.assessment.failing_crack import FailingCrack, failing_crack
from jaxrel.assessment.life import median_of
from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.path import CrackPath, median_path
from jaxrel.assessment.workings import has_reserves, sample_with, standing_at, workings_of
from jaxrel.cases.case import Case
from jaxrel.cases.input_tables import inputs
from jaxrel.cases.run import CaseResult
from jaxrel.cases.wording import duration, time_unit
from jaxrel.core.errors import held_warnings
from jaxrel.core.results import Table, show
from jaxrel.probability.inputs import unwrap
from jaxrel.report.weld_charts import POINTS

_ROWS = 10
_MOST_COLUMNS = 9  # that fit the width of an A4 page
_ORDER = {symbol: place for place, symbol in enumerate(("Mkm", "Mkb", "km", "V", "ρ", "Pm", "Pb", "σref", "Kp", "Ks"))}
_SYMBOLS = {
    "Mkm": "Mkm and Mkb are the magnification by the toe, of the membrane and the bending part of K.",
    "km": "km is the factor for misalignment.",
    "Pm": "Pm and Pb include any scf, and Pb the bending (km − 1) Pm that misalignment brings.",
    "Ks": "Kp is from the load, and Ks from the residual stress.",
}


class Followed(NamedTuple):
    """One sample of the component, and the path of its crack."""

    sample: Component
    path: CrackPath
    about: str
    point: FailingCrack | None = None


class Walk(NamedTuple):
    """One path, as the report shows it."""

    name: str
    caption: str
    tables: list[Table]
    point: Table
    reserves: Table


def _failing(case: Case) -> dict[str, Followed]:
    """The path of a typical crack that fails, if one is found."""
    life, has_findings = case.service.life, not all(entry.is_scheduled for entry in case.inspections)
    with held_warnings():  # they would repeat those of the run
        found = failing_crack(case.component, case.inspections, life, case.analysis.crossings, case.analysis.seed)
    if found is None:
        return {}
    when = "" if case.is_timeless else f" by {duration(case, life)}"
    about = f"These are the likeliest inputs with which it fails{when}{', before screening' * case.seeks_limit}."
    if has_findings:
        about = f"This is the mean, in normal space, of the cracks that fit the findings and then fail{when}."
    about += " The scheduled inspections are left out." * any(entry.is_scheduled for entry in case.inspections)
    return {"Design point": Followed(found.sample, found.path, about, found)}


def cracks_of(result: CaseResult) -> dict[str, Followed]:
    """The cracks that a report follows, by name: the deterministic one, the design point and the median."""
    case, fixed, found = result.case, result.deterministic, {}
    if fixed is not None:
        found["Deterministic"] = Followed(sample_with(case.component, fixed.fixed), fixed.path, "")
    if case.is_fatigue or case.is_certain or case.structure is not None:
        return found
    path = median_path(case.component, case.service.life, crossings=case.analysis.crossings)[1]
    about = f"Every input is at its median{', before any finding' * bool(case.inspections)}."
    return found | _failing(case) | {"Median": Followed(median_of(case.component), path, about)}


def _rows_of(path: CrackPath) -> np.ndarray:
    """The rows of a path to show, spread evenly along the curve of size against time."""
    both = np.stack([path.times, np.log(path.sizes)])
    way = np.sum((both - both[:, :1]) / np.maximum(np.ptp(both, axis=1, keepdims=True), 1e-12), axis=0)
    if not np.isfinite(way[-1]) or way[-1] < 1e-3 or np.ptp(both[1]) == 0:
        return np.zeros(1, int)
    return np.unique([*np.searchsorted(way, np.linspace(0, way[-1], _ROWS)[:-1]), len(way) - 1])


def _by_point(figures: dict[str, Any], unit: str | None = None) -> dict[str, Any]:
    """A column for each figure, or for each point of the front."""
    found = {}
    for name, values in ((name, values) for name, values in figures.items() if values is not None):
        columns = np.atleast_2d(np.transpose(values))
        labels = POINTS if len(columns) == 2 else [f"point {i + 1}" for i in range(len(columns))]
        for label, column in zip(labels, columns, strict=True):
            found[f"{name}{f', {label}' * (len(columns) > 1)}{f' ({unit})' * bool(unit)}"] = column
    return found


def _table(columns: dict[str, Any], rows: np.ndarray) -> Table:
    values = np.stack(list(columns.values()), axis=1)[rows]
    return [list(columns), *([f"{row[0]:.6g}", *(f"{value:.4g}" for value in row[1:])] for row in values)]


def _notes(crack: Followed, case: Case, k_unit: str) -> list[str]:
    path, notes, of_stress = crack.path, [crack.about], f" {case.units.stress}" if case.units.stress else ""
    is_pressure = getattr(unwrap(case.component)[0].geometry, "load", None) == "pressure"
    if path.delta_k is not None:
        notes.append(
            f"ΔK is for the root-mean-cube range{' of pressure' * is_pressure}, "
            f"{float(path.stress_range):.5g}{of_stress}, with any bias. "
            "The growth itself is summed over all the ranges."
        )
    if path.stress is not None:
        figures, load = "Kp and σref" if path.lr is None else "Kr and Lr", "pressure" if is_pressure else "stress"
        notes.append(f"{figures} are for a {load} of {float(path.stress):.5g}{of_stress}")
        notes[-1] += ", which is what the last crack just carries." if path.is_strength else "."
    if path.toughness is not None:
        notes.append(f"The toughness is {float(path.toughness):.5g} {k_unit}".strip() + ".")
    return notes


def _design_point(point: FailingCrack | None, case: Case) -> Table:
    if point is None:
        return []
    units = {name: unit for name, _, unit in inputs(case)}
    rows = [
        [name, show(point.values.get(name, "")), units.get(name, ""), f"{float(score):+.2f}"]
        for name, score in point.scores.items()
        if np.ndim(score) == 0
    ]
    return [["input", "value", "unit", "normal score"], *rows]


def _reserves(crack: Followed, case: Case, required: float) -> Table:
    """The table of reserve factors: at the start, at the `required` life and at the end of the path."""
    path, unit = crack.path, f" ({case.units.length})" if case.units.length else ""
    if not has_reserves(path):
        return []
    moments, end = {"at the start": 0.0}, float(path.times[-1])
    if not case.is_timeless and end > 1e-15 * required:
        moments |= {f"at {duration(case, required)}": required} if required < end * (1 - 1e-9) else {}
        moments[f"at the end of the path, {duration(case, end)}"] = end
    found = standing_at(crack.sample, path, [*moments.values()])
    figures = {f"size{unit}": found.sizes, f"length{unit}": found.lengths, "Lr": found.lr, "Kr": found.kr}
    figures |= {f"reserve factor on {name}": getattr(found.reserves, name) for name in ("load", "size", "toughness")}
    rows = [
        [name, *("no limit" if value == math.inf else f"{value:.4g}" for value in values)]
        for name, values in figures.items()
        if values is not None
    ]
    governs = ["collapse" if by_collapse else "fracture" for by_collapse in found.reserves.by_collapse]
    is_told = crack.sample.fracture is not None and crack.sample.fracture.largest_size() is None
    return [["", *moments], *rows, *[["what governs, as the load rises", *governs]] * is_told]


def _walk(name: str, crack: Followed, result: CaseResult) -> Walk:
    case, path, workings = result.case, crack.path, workings_of(crack.sample, crack.path)
    length, stress = case.units.length, case.units.stress
    k_unit, rows = f"{stress}√{length}" if length and stress else "", _rows_of(path)
    times = path.times * (path.times > 1e-15 * case.service.life)  # a flaw that fails at once
    place = _by_point({"time": times}, time_unit(case)) | _by_point({"size": path.sizes}, length)
    columns = _by_point({"length": path.lengths}, length) | _by_point({"ΔK": path.delta_k}, k_unit)
    if path.lr is not None and path.outline is not None:
        columns |= _by_point({"Kr": path.kr, "Lr": path.lr, "f(Lr)": np.interp(path.lr, *path.outline)})
    tables = [_table(place | columns, rows)]
    ordered = (
        _by_point(dict(sorted(figures.items(), key=lambda item: _ORDER.get(item[0], -1))), unit)
        for figures, unit in zip(workings, (None, stress, k_unit), strict=True)
    )
    further = [item for group in ordered for item in group.items()]
    for some in np.array_split(np.arange(len(further)), -(-len(further) // (_MOST_COLUMNS - 2))) if further else ():
        tables.append(_table(place | dict(further[i] for i in some), rows))
    notes = _notes(crack, case, k_unit) + [text for key, text in _SYMBOLS.items() if any(key in of for of in workings)]
    required = result.deterministic.required_life if name == "Deterministic" and result.deterministic else None
    reserves = _reserves(crack, case, float(case.service.life if required is None else required))
    return Walk(name, " ".join(filter(None, notes)), tables, _design_point(crack.point, case), reserves)


def walks(result: CaseResult, cracks: dict[str, Followed]) -> list[Walk]:
    """The tables of each crack's path."""
    return [_walk(name, crack, result) for name, crack in cracks.items()]
