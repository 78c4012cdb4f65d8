"""`load_case`: from a case file to a `Case`.

`document.py` parses the TOML, and `schema.py` builds an object from each table. This module then checks the tables
against each other, so that a mistake is reported before any analysis starts.
"""

import dataclasses
import hashlib
import os
from pathlib import Path
from typing import Any

from jaxrel.assessment.approximations import check_methods
from jaxrel.assessment.assess import check_epistemic, check_request
from jaxrel.assessment.inspection.limit_state import read
from jaxrel.assessment.inspection.timetable import as_entries, last_time
from jaxrel.assessment.model.from_numpyro import convert
from jaxrel.assessment.model.limit_state import admit
from jaxrel.cases.case import Case, Service, Tables
from jaxrel.cases.deterministic import check_deterministic
from jaxrel.cases.document import about, read_document
from jaxrel.cases.likely_mistakes import likely_mistakes_in
from jaxrel.cases.plausibility import doubts_about
from jaxrel.cases.plugin_code import code_digest
from jaxrel.cases.plugins import plugins_in, reporting_faults_of, warn_of_ignored_plugins
from jaxrel.cases.schema import Reader
from jaxrel.cases.structure import structure_of
from jaxrel.core.checks import Rule, enforce
from jaxrel.core.errors import ModelError, warn
from jaxrel.probability.inputs import take_apart
from jaxrel.probability.joint import Joint
from jaxrel.probability.transform import check_variables
from jaxrel.structure.hot_spots import findings_by_hot_spot
from jaxrel.tables.files import opened
from jaxrel.updating.planning import findings_until, rules_of_plan


def _correlated(tables: Tables) -> Any:
    """The case's component or S-N detail, within a `Joint` if it has correlations."""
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
    try:
        check_request(case.subject, case.inspections, case.analysis.crossings, case.analysis.compare)
        check_epistemic(case.analysis.epistemic, convert(case.subject), case.inspections)
        if not case.is_fatigue:
            admit(case.component, case.analysis.crossings, checks_collapse=False)
            check_methods(case.component, case.analysis.compare)
    except ModelError as error:
        raise error.within("analysis" if error.key in ("compare", "crossings", "epistemic") else "") from None


def _check_inspections(case: Case) -> None:
    """Check the inspections against the life, and the plan against the targets and the findings."""
    life, plan = case.service.life, case.plan
    for key in ("plan", "calibrate") if case.is_fatigue else ():
        enforce([Rule(key, getattr(case, key) is None, "is for a cracked component, not an S-N detail")])
    for number, entry in enumerate(as_entries(case.inspections), 1):
        key = f"inspections.{number}.{'time' if entry.time > life else 'count'}"
        enforce([Rule(key, last_time(entry) <= life * (1 + 1e-12), "puts it after the life, which is {:g}", life)])
    if case.structure is not None:
        findings_by_hot_spot(case.structure, case.inspections)
    elif case.inspections:
        read(case.component, case.inspections, case.times.max(), case.analysis.crossings)
    if plan is None:
        return
    problem = 'this is missing. Add it, for each year; or target_per = "year" in [service]; or a failure_cost'
    rules = [Rule("plan.target_pf", case.yearly_target is not None or plan.failure_cost is not None, problem)]
    problem = 'it needs a year. Set [units] time to a unit such as "year", or give [service] period'
    enforce([*rules, Rule("plan", case.period is not None, problem)])
    try:
        if case.ranks:
            enforce([Rule("failure_cost", plan.failure_cost is not None, "this is missing, and a ranking needs it")])
            enforce([Rule("techniques", len(plan.choices) == 1, "a ranking is for one. Remove the others")])
        elif plan.sets_a_campaign:
            raise ModelError("is for a structure.", "budget" if plan.campaign_size is None else "campaign_size")
        enforce(rules_of_plan(False, plan.adaptive or case.ranks, plan.replace, plan.campaign_cost, plan.repair_above))
        findings_until([entry for entry in case.inspections if not entry.is_scheduled], plan.now, float(life))
    except ModelError as error:
        raise error.within("plan") from None


def _check_targets(case: Case) -> None:
    if case.is_fatigue and case.acceptance is not None:
        raise ModelError("an S-N case has no flaw to accept. Remove this table.", "acceptance")
    if case.service.target_per == "year" and case.period is None:
        problem = 'a yearly target needs a year. Set [units] time to a unit such as "year", or give [service] period.'
        raise ModelError(problem, "service.target_per")
    is_open = case.acceptance is not None and case.acceptance.size is None and case.service.target_pf is None
    if is_open and not case.is_deterministic:
        raise ModelError("this key is missing, and [acceptance] needs it to find a limit. Add it.", "service.target_pf")


def digest(path: Path) -> str:
    """The SHA-256 of a file, or nothing for a pipe."""
    if not path.is_file():
        return ""
    with opened(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def checked_case(document: dict[str, Any], path: Path, reader: Reader) -> Case:
    """The case that a document describes. A batch calls this for each row, with a `reader` that reuses its parts."""
    tables: Tables = reader.instance(Tables, document)
    files = (path, *reader.files)
    title = tables.title.strip() or path.stem
    if tables.service is None and (tables.component is None or not tables.component.is_timeless):
        raise ModelError("this table is missing. Add it.", "service")
    service = tables.service or Service(life=1.0)
    case = Case(title, _correlated(tables), tables.units, service, tables.analysis, tables.acceptance, files)
    case = dataclasses.replace(case, inspections=tables.inspections, calibrate=tables.calibrate, plan=tables.plan)
    case = dataclasses.replace(case, characteristic=tables.characteristic, chart=tables.chart, report=tables.report)
    if tables.structure is not None:
        for key in (key for key in ("acceptance", "calibrate", "characteristic", "chart") if key in document):
            raise ModelError("is for one component, and not a structure. Remove it, or [structure].", key)
        case = dataclasses.replace(case, structure=structure_of(tables, document, reader, _correlated))
        case = dataclasses.replace(case, files=(path, *reader.files))
    case = dataclasses.replace(case, slips=likely_mistakes_in(document, case.units))
    _check_targets(case)
    check_deterministic(case)
    _check_analysis(case)
    _check_inspections(case)
    return case


def build_case(document: dict[str, Any], path: Path) -> Case:
    """The case that a document describes, with the digests of its files, and warnings of what is doubtful."""
    plugins = plugins_in(document)
    with about(path), reporting_faults_of(plugins):
        case = checked_case(document, path, reader := Reader(path.parent, document.get("units")))
        if plugins:
            code_digest(case)  # which runs their methods, so that a fault shows now and not midway through a run
        warn_of_ignored_plugins(document)
        case = dataclasses.replace(case, digests=tuple(map(digest, case.files)), accounts=tuple(reader.accounts))
        for doubt in doubts_about(case):
            warn(doubt)
    return case


def load_case(path: str | os.PathLike[str]) -> Case:
    """Read and check a case file, with the tables that it names.

    Nothing in the file is run as code. A doubtful input, such as a growth rate in the wrong unit, gives a
    `ReliabilityWarning`.

    Args:
        path: The TOML file. The names of its tables are taken relative to its folder.

    Returns:
        The case, for `run`. Its `component` can also be given to any analysis.

    Raises:
        ModelError: For any mistake. The message names the file and the key, and says what to do.

    Example:
        ```python
        import jaxrel as rel

        case = rel.load_case("models/riser.toml")
        print(case.title, case.service.life)  # Riser girth weld 25.0
        ```
    """
    return build_case(read_document(Path(path)), Path(path))
