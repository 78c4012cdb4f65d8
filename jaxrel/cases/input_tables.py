"""The tables that show every input of a case as it was understood, with its unit, for `jaxrel check` and reports."""

import dataclasses
import functools
from collections.abc import Container, Iterator
from typing import Any

import equinox as eqx
import numpy as np

from jaxrel.cases import dimensions, structure_summary
from jaxrel.cases.case import Case
from jaxrel.cases.fields import case_fields, is_own
from jaxrel.cases.kinds import KINDS, MEANINGS
from jaxrel.cases.plugins import kind_of, plugin_of
from jaxrel.cases.units import Units
from jaxrel.core.errors import ModelError, join_path
from jaxrel.core.model import Model, quantity_of
from jaxrel.core.results import Table
from jaxrel.growth.none import NoGrowth
from jaxrel.probability.dependence import Shared
from jaxrel.probability.inputs import unwrap
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.process import Held

_MOST_ENTRIES = 20  # inspections that are shown
_MOST_LISTED = 200  # rows of a table that is shown in full
_SHOWN_IF_SET = ("leak_before_break", "against", "adaptive", "replace", "hot_spots")


def in_full(value: Any) -> str:
    """A number with all its digits. An array is listed if it is short, and else summed up."""
    if np.ndim(value) == 0:
        return f"{float(value):.10g}"
    if np.ndim(value) == 1 and len(listed := ", ".join(map(in_full, value))) <= 120:
        return listed
    return f"{' × '.join(map(str, np.shape(value)))} values from {np.min(value):.6g} to {np.max(value):.6g}"


def _describe(value: Any) -> str:
    if isinstance(value, Held):
        return _describe(value.distribution)
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Shared):
        return f'{_describe(value.distribution)}; shared as "{value.name}"'
    if not isinstance(value, Marginal):
        return value if isinstance(value, str) else in_full(value)
    parts = (
        f"{key} ({_describe(item)})" if key == "base" else f"{key} {_describe(item)}"
        for key, item in value.given.items()
    )
    return f"{kind_of(value)}: {', '.join(parts)}"


def _note_on(part: Any) -> str | None:
    """What a verifier needs beside the word of a kind: the standard behind a preset, or the code of a plug-in."""
    if (plugin := plugin_of(part)) is None:
        return getattr(part, "source", MEANINGS.get(kind_of(part)))
    return f"the plug-in {plugin.origin}" + (f", with the SHA-256 {plugin.source[:16]}…" if plugin.source else "")


def _keys_of_users(part: Any) -> Container[str]:
    """The fields that can be shown as text. A class that was put into a case from Python may fit no case file."""
    try:
        return case_fields(type(part))
    except ModelError:
        return [field.name for field in dataclasses.fields(part) if quantity_of(field.type) is not None]


def _rows(units: Units, part: Any, path: str = "", unit: str = "") -> Iterator[list[str]]:
    """A row of path, value and unit for each input within `part`."""
    if path.endswith(".hot_spots"):
        yield [path, ", ".join(part)]
        return
    if isinstance(part, tuple):
        for number, item in enumerate(part):
            yield from _rows(units, item, join_path(path, str(number)))
        return
    is_users = isinstance(part, eqx.Module) and not is_own(type(part))
    if isinstance(part, Held) or not (isinstance(part, Model) or is_users):
        yield [path, _describe(part), "" if isinstance(part, str | bool) else unit]
        return
    if isinstance(part, NoGrowth):
        yield [path, "none: the flaw is checked for fracture alone"]
        return
    if isinstance(part, tuple(KINDS)):
        note = _note_on(part)
        yield [path, kind_of(part) + (f": {note}" if note else "")]
    for field in sorted(dataclasses.fields(part), key=lambda field: field.name in ("threshold", "bias")):
        value = getattr(part, field.name)
        if is_users and field.name not in _keys_of_users(part):
            yield [join_path(path, field.name), "set in Python"]
        elif value is not None and not (field.name in _SHOWN_IF_SET and value == field.default):
            unit = dimensions.unit_of(part, path.rpartition(".")[2], field.name, units)
            yield from _rows(units, value, join_path(path, field.name), unit)


def inputs(case: Case) -> Table:
    """Every input as it was understood, with the defaults that apply."""
    component, joints = unwrap(case.component)
    rows_of = functools.partial(_rows, case.units)
    rows = [
        ["input", "value", "unit"],
        *rows_of(case.units, "units"),
        *rows_of(case.service, "service"),
        *rows_of(component),
    ]
    for _, joint in joints:
        kind = "Pearson" if joint.space == "physical" else "in normal space"
        rows += [
            [f"correlation({a}, {b})", f"{in_full(rho)}, {kind}", "–"] for (a, b), rho in joint.correlation.items()
        ]
    rows += structure_summary.inputs(case)
    rows += [["analysis.crossings", case.analysis.crossings]] * (case.analysis.crossings != "rice")
    if case.acceptance is not None:
        rows += rows_of(case.acceptance, "acceptance")
        rows += [["acceptance.pod", "none: every flaw is found"]] * (case.acceptance.pod is None)
        is_exact = case.acceptance.sizing_std is None and case.acceptance.sizing is None
        rows += [["acceptance.sizing_std", "none: sizes are exact"]] * is_exact
    for number, entry in enumerate(case.inspections, 1):
        if number > _MOST_ENTRIES:
            rows.append(["inspections", f"and {len(case.inspections) - _MOST_ENTRIES:,} more"])
            break
        rows += (row for row in rows_of(entry, f"inspections.{number}") if row[1] != "false" or "found" in row[0])
        rows += [[f"inspections.{number}.found", "not yet known: it is scheduled"]] * entry.is_scheduled
    rows += (row for name in ("calibrate", "plan") if getattr(case, name) for row in rows_of(getattr(case, name), name))
    rows += (
        [f"characteristic.{name}", _describe(value), "percentile"]
        for name, value in (case.characteristic or {}).items()
    )
    if case.chart is not None:
        rows += rows_of(dataclasses.replace(case.chart, flaws=()), "chart")
        rows += (
            row for number, flaw in enumerate(case.chart.flaws, 1) for row in rows_of(flaw, f"chart.flaws.{number}")
        )
    rows += [["table", account] for account in case.accounts]
    return [[*row, ""][:3] for row in rows]


def _lists(part: Any, path: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(part, tuple):
        for number, item in enumerate(part):
            yield from _lists(item, join_path(path, str(number)))
    elif isinstance(part, Model):
        values = {field.name: getattr(part, field.name) for field in dataclasses.fields(part)}
        yield path, {name: value for name, value in values.items() if getattr(value, "ndim", 0) == 1}
        for name, value in values.items():
            yield from _lists(value, join_path(path, name))


def long_lists(case: Case) -> list[Table]:
    """Row by row, the tables of the component that `inputs` has no room for."""
    tables = []
    for path, lists in _lists(unwrap(case.component)[0]):
        lengths = {len(values) for values in lists.values()}
        if len(lengths) == 1 and max(lengths) <= _MOST_LISTED and any("from" in in_full(v) for v in lists.values()):
            rows = ([in_full(value) for value in row] for row in zip(*map(np.asarray, lists.values()), strict=True))
            tables.append([[join_path(path, name) for name in lists], *rows])
    return tables
