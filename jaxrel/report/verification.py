"""What a verifier needs to check a case by hand: the crack's path, the formulas by name, and which files were read."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxrel.assessment.model.path import CrackPath, median_path
from jaxrel.cases.case import Case
from jaxrel.cases.kinds import kind_of
from jaxrel.cases.run import CaseResult
from jaxrel.cases.wording import time_unit
from jaxrel.core.results import Table
from jaxrel.fracture.geometry import Modified
from jaxrel.growth.none import NoGrowth
from jaxrel.growth.steel import SteelGrowth
from jaxrel.probability.inputs import unwrap
from jaxrel.report.weld_charts import POINTS

_ROWS = 12
_PARTS = {
    "geometry": "K",
    "growth": "growth law",
    "surface_growth": "law after breakthrough",
    "fracture": "criterion",
    "residual_stress": "residual K",
}


class Walk(NamedTuple):
    """One path, as the report shows it."""

    name: str
    caption: str
    table: Table


def paths_of(result: CaseResult) -> dict[str, CrackPath]:
    case = result.case
    found = {} if result.deterministic is None else {"Deterministic": result.deterministic.path}
    if case.is_fatigue or case.is_certain:
        return found
    return found | {"Median": median_path(case.component, case.service.life, crossings=case.analysis.crossings)[1]}


def _rows_of(path: CrackPath) -> np.ndarray:
    """Evenly along the curve of size against time."""
    both = np.stack([path.times, np.log(path.sizes)])
    way = np.sum((both - both[:, :1]) / np.maximum(np.ptp(both, axis=1, keepdims=True), 1e-12), axis=0)
    if not np.isfinite(way[-1]) or way[-1] < 1e-3 or np.ptp(both[1]) == 0:
        return np.zeros(1, int)
    return np.unique([*np.searchsorted(way, np.linspace(0, way[-1], _ROWS)[:-1]), len(way) - 1])


def _by_point(name: str, values: Any, unit: str = "") -> dict[str, Any]:
    if values is None:
        return {}
    columns = np.transpose(values)
    labels = POINTS if len(columns) == 2 else [f"point {i + 1}" for i in range(len(columns))]
    return {
        f"{name}{f', {label}' * (len(columns) > 1)}{unit}": column
        for label, column in zip(labels, columns, strict=True)
    }


def _walk(name: str, path: CrackPath, case: Case) -> Walk:
    length, stress = case.units.length, case.units.stress
    of_length, of_stress = f" ({length})" if length else "", f" {stress}" if stress else ""
    is_pressure = getattr(unwrap(case.component)[0].geometry, "load", None) == "pressure"
    k_unit = f"{stress}√{length}" if length and stress else ""
    columns = {f"time ({time_unit(case)})".removesuffix(" ()"): path.times, f"size{of_length}": path.sizes}
    columns |= {} if path.lengths is None else {f"length{of_length}": path.lengths}
    columns |= _by_point("ΔK", path.delta_k, f" ({k_unit})" if k_unit else "") | _by_point("Kr", path.kr)
    notes = [f"Every input is at its median{', before any finding' * bool(case.inspections)}."] * (name == "Median")
    if path.delta_k is not None:
        notes.append(
            f"ΔK is for the root-mean-cube range{' of pressure' * is_pressure}, "
            f"{float(path.stress_range):.5g}{of_stress}, with any bias. "
            "The growth itself is summed over all the ranges."
        )
    if path.lr is not None and path.outline is not None:
        columns |= {"Lr": path.lr, "f(Lr)": np.interp(path.lr, *path.outline)}
        load = "pressure" if is_pressure else "stress"
        notes.append(f"Kr and Lr are for a {load} of {float(path.stress):.5g}{of_stress}")  # type: ignore[arg-type]
        notes[-1] += ", which is what the last crack just carries." if path.is_strength else "."
    if path.toughness is not None:
        notes.append(f"The toughness is {float(path.toughness):.5g} {k_unit}".strip() + ".")
    values = np.stack(list(columns.values()), axis=1)[_rows_of(path)]
    values[:, 0] *= values[:, 0] > 1e-15 * case.service.life  # a flaw that fails at once
    rows = [[f"{row[0]:.6g}", *(f"{value:.4g}" for value in row[1:])] for row in values]
    return Walk(name, " ".join(notes), [list(columns), *rows])


def walks(result: CaseResult) -> list[Walk]:
    return [_walk(name, path, result.case) for name, path in paths_of(result).items()]


def _steel_constants(law: SteelGrowth) -> str:
    """The inputs name a preset, and a verifier needs its figures."""
    lines = [f"{np.exp(log_c):.3g} ΔK^{m:g}" for log_c, m in dataclasses.replace(law, scatter=None)._lines()]
    rate = lines[0] if len(lines) == 1 else f"the lower of {' and '.join(lines)}"
    units = f"{law.length_unit} a cycle with ΔK in {law.stress_unit}√{law.length_unit}"
    return f"da/dN = {rate}, in {units}, before any scatter, bias or threshold"


def _formulas_of(role: str, part: Any) -> Iterator[tuple[str, str]]:
    if isinstance(part, Modified):
        yield from _formulas_of(role, part.base)
    named = part.formulas() if hasattr(part, "formulas") else {}
    summary = " ".join((inspect.getdoc(part) or "").split("\n\n")[0].split()).replace("`", "")
    summary = re.sub(r" Give .*", "", summary)  # how to call the class is no part of its formula
    yield from named.items() or [(role, f"{kind_of(part)}: {getattr(part, 'source', summary)}")]
    if isinstance(part, SteelGrowth):
        yield "its constants" if role == "growth law" else f"the constants of the {role}", _steel_constants(part)


def formulas(case: Case) -> Table:
    """Those of the component, and any others that a curve of the chart has."""
    if case.is_fatigue:
        return []
    flaws = {"": case.component} | ({} if case.chart is None else case.chart.components(case.component))
    rows: Table = []
    for name, flaw in flaws.items():
        parts = {role: getattr(unwrap(flaw)[0], key) for key, role in _PARTS.items()}
        found = [
            pair
            for role, part in parts.items()
            if part is not None and not isinstance(part, NoGrowth)
            for pair in _formulas_of(role, part)
        ]
        rows += [[f"{role}, {name}" if name else role, text] for role, text in found if [role, text] not in rows]
    if unwrap(case.component)[0].leak_before_break:
        rows.append(
            ["leak or rupture", "it leaks if a through-wall crack of length 2c + t stands. This is unconfirmed"]
        )
    return [["for", "formula"], *rows]


def files(case: Case) -> Table:
    rows = dict.fromkeys(
        (path.name, digest or "not a file") for path, digest in zip(case.files, case.digests, strict=False)
    )
    return [["file", "SHA-256, as it was loaded"], *map(list, rows)]
