"""What a verifier needs to check a case by hand: the title block, the formulas by name, and which files were read."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxrel.cases.case import Case, TitleBlock
from jaxrel.cases.plugins import kind_of
from jaxrel.core.results import Table
from jaxrel.fracture.geometry import Modified
from jaxrel.growth.none import NoGrowth
from jaxrel.growth.steel import SteelGrowth
from jaxrel.probability.inputs import unwrap

_PARTS = {
    "geometry": "K",
    "growth": "growth law",
    "surface_growth": "law after breakthrough",
    "fracture": "criterion",
    "residual_stress": "residual K",
}


def _steel_constants(law: SteelGrowth) -> str:
    """The inputs name a preset, and a verifier needs its figures."""
    lines = [f"{np.exp(log_c):.3g} ΔK^{m:g}" for log_c, m in dataclasses.replace(law, scatter=None)._lines()]
    rate = lines[0] if len(lines) == 1 else f"the lower of {' and '.join(lines)}"
    units = f"{law.length_unit} a cycle with ΔK in {law.stress_unit}√{law.length_unit}"
    return f"da/dN = {rate}, in {units}, before any scatter, bias or threshold"


def _documented(part: Any) -> str:
    """The first paragraph of the part's docstring, and its section on the source."""
    summary, *others = (" ".join(each.split()) for each in (inspect.getdoc(part) or "").replace("`", "").split("\n\n"))
    summary = re.sub(r" Give .*", "", summary)  # how to call the class is no part of its formula
    return " ".join([summary, *(each for each in others if each.startswith("Source:"))])


def _formulas_of(role: str, part: Any) -> Iterator[tuple[str, str]]:
    if isinstance(part, Modified):
        yield from _formulas_of(role, part.base)
    named = part.formulas() if hasattr(part, "formulas") else {}
    yield from named.items() or [(role, f"{kind_of(part)}: {getattr(part, 'source', _documented(part))}")]
    if isinstance(part, SteelGrowth):
        yield "its constants" if role == "growth law" else f"the constants of the {role}", _steel_constants(part)


def formulas(case: Case) -> Table:
    """The formulas of the component by name, and any others that a curve of the chart has."""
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
    """The files that were read, with their digests."""
    rows = dict.fromkeys(
        (path.name, digest or "not a file") for path, digest in zip(case.files, case.digests, strict=False)
    )
    return [["file", "SHA-256, as it was loaded"], *map(list, rows)]


def title_block(case: Case) -> Table:
    """The head of the report. What the case leaves out is left blank, to be filled in by hand."""
    given = dataclasses.asdict(case.report or TitleBlock())
    return [[key.replace("_", " ").capitalize() for key in given], [value or "" for value in given.values()]]
