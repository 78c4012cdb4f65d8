"""From a case file to a `Case`."""

import os
from pathlib import Path
from typing import Any

from jaxrel.assessment.approximations import check_methods
from jaxrel.assessment.problem import admit
from jaxrel.cases.case import Case, Tables
from jaxrel.cases.document import about, read_document
from jaxrel.cases.plausibility import doubts_about
from jaxrel.cases.schema import Reader
from jaxrel.core.errors import ModelError, warn
from jaxrel.probability.inputs import take_apart
from jaxrel.probability.joint import Joint
from jaxrel.probability.transform import check_variables


def _correlated(tables: Tables) -> Any:
    if (tables.component is None) == (tables.fatigue is None):
        raise ModelError(
            "a case needs this table for a crack, or [fatigue] for an S-N curve, and not both.", "component"
        )
    key = "fatigue" if tables.component is None else "component"
    component: Any = getattr(tables, key)
    try:
        check_variables(take_apart(component)[0])
    except ModelError as error:
        raise error.within(key) from None
    if not tables.correlations:
        return component
    try:
        pairs = {
            (first.removeprefix(f"{key}."), second.removeprefix(f"{key}.")): entry.rho
            for entry in tables.correlations
            for first, second in [entry.between]
        }
        if len(pairs) < len(tables.correlations):
            raise ModelError("a pair of variables appears twice. Remove one.")
        if len({entry.space for entry in tables.correlations}) > 1:
            raise ModelError("all the entries must have the same space.")
        return Joint(component, pairs, space=tables.correlations[0].space)
    except ModelError as error:
        raise error.within("correlations") from None


def _check_analysis(case: Case) -> None:
    if case.is_fatigue:
        return
    try:
        admit(case.component, crossings=case.analysis.crossings)
        check_methods(case.component, case.analysis.compare)
    except ModelError as error:
        raise error.within("analysis") from None


def _check_targets(case: Case) -> None:
    if case.is_fatigue and case.acceptance is not None:
        raise ModelError("an S-N case has no flaw to accept. Remove this table.", "acceptance")
    if case.service.target_per == "year" and case.period is None:
        problem = 'a yearly target needs a year. Set [units] time to a unit such as "year", or give [service] period.'
        raise ModelError(problem, "service.target_per")
    if case.acceptance is not None and case.acceptance.size is None and case.service.target_pf is None:
        raise ModelError("this key is missing, and [acceptance] needs it to find a limit. Add it.", "service.target_pf")


def build_case(document: dict[str, Any], path: Path) -> Case:
    with about(path):
        reader = Reader(path.parent, document.get("units"))
        tables: Tables = reader.instance(Tables, document)
        files = (path, *reader.files)
        title = tables.title.strip() or path.stem
        case = Case(title, _correlated(tables), tables.units, tables.service, tables.analysis, tables.acceptance, files)
        _check_targets(case)
        _check_analysis(case)
        for doubt in doubts_about(case):
            warn(doubt)
    return case


def load_case(path: str | os.PathLike[str]) -> Case:
    """Read a case file. A mistake raises `ModelError`, naming the file and the key. A doubtful input warns."""
    return build_case(read_document(Path(path)), Path(path))
