"""Solving a chunk of rows: by plain calls, which share one kernel; or, for a long table, in one compiled loop.

Both run the same estimators on the same samples. But compiled code can neither refine its grid nor warn. So the loop's
answer stands only where the plain call would have had nothing to add, and any other row is solved again plainly.
"""

import contextlib
import dataclasses
import math
import threading
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.acceptance.acceptable_flaw import NEARLY_ALL, Acceptance, acceptable_flaw
from jaxrel.assessment.assess import Assessment, assess
from jaxrel.assessment.deterministic import DeterministicAssessment
from jaxrel.assessment.inspection.timetable import timetable_of
from jaxrel.assessment.model.path import has_bounds
from jaxrel.assessment.time_to_target import Curve, TargetRequest, first_exceedance
from jaxrel.batch.verdict import Check, check_of, meets_target, verdict_of
from jaxrel.cases.case import AcceptanceSettings, Case
from jaxrel.cases.deterministic import run_deterministic
from jaxrel.cases.plausibility import doubts_about
from jaxrel.cases.plugin_code import code_digest
from jaxrel.cases.plugins import Plugin, reporting_faults_of
from jaxrel.cases.remaining_service import target_request_of, time_to_certain_failure
from jaxrel.cases.run import accept, acceptance_options, calibration_of, common_options
from jaxrel.core.compiling import compiled
from jaxrel.core.errors import AnalysisError, ModelError, held_warnings, warn
from jaxrel.design.calls import whole_pf
from jaxrel.probability.inputs import unwrap
from jaxrel.probability.points import key_data

CHUNK = 32  # rows in one call of the compiled loop
FEWEST_FOR_LOOP = 300  # rows; fewer do not repay the ten seconds or more that the loop takes to compile
_MOST_FORMS = 24  # each kernel is a memory mapping, and a process may hold only so many
_FAR_UNDER = 1e-3  # times the target: such a Pf meets it, however roughly it is known
_NOTABLY = 1.1  # a Pf that is higher by this factor is more than noise, and gets a warning
_SUSPECT_PF = 0.25  # a mistake in a unit puts Pf near a half or above, so a row under this is not checked for one
_NO_FLAW_LASTS = "unreachable: no flaw lasts."
_forms: set[Hashable] = set()
_compiling = threading.Lock()


class Job(NamedTuple):
    """One row to solve. It holds all that a worker needs, and names no file to read."""

    index: int  # type: ignore[assignment]
    case: Case
    warnings: list[str]
    has_own_law: bool  # whether a column sets the growth law, whose units then need checking
    may_loop: bool  # whether the table is long enough for the compiled loop
    alone: Case | None = None  # for a measured flaw that has been joined to others, its case as it was
    plugins: Sequence[Plugin] = ()  # those that the case names


class Outcome(NamedTuple):
    """The result of one row, as the journal keeps it. `BatchResult` explains the fields."""

    index: int  # type: ignore[assignment]
    status: str
    verdict: str = ""
    pf: float = math.nan
    acceptable_size: float = math.nan
    time_to_target: float = math.nan
    life: float = math.nan
    kr: float = math.nan
    lr: float = math.nan
    reserve_factor: float = math.nan


FIGURES = Outcome._fields[3:]


def failure(index: int, reason: object) -> Outcome:
    return Outcome(index, f"error: {reason}")


class _Found(NamedTuple):
    """The figures of a row, before its verdict."""

    pf: float
    size: float
    time_to_target: float
    criteria: list[bool | None]  # whether the flaw meets each that the case has
    check: Check = Check()
    remark: str = ""  # why there is no size


class _Requests(NamedTuple):
    """What a row asks: the arguments of `assess`, of `acceptable_flaw`, and of the time to its target."""

    component: Any
    assessment: dict[str, Any]
    acceptance: dict[str, Any] | None
    target: TargetRequest | None


def _acceptance_sought(case: Case) -> AcceptanceSettings | None:
    return case.acceptance if case.seeks_limit else None


def has_deterministic_limit(case: Case) -> bool:
    """Whether a row's acceptable size is the deterministic one, as it is where no probabilistic limit is sought."""
    return case.is_deterministic and _acceptance_sought(case) is None


def _requests_of(case: Case) -> _Requests:
    common = common_options(case) | {"key": key_data(case.analysis.seed)}
    common["period"] = np.asarray(common["period"])
    assessment = common | {"times": case.service.life, "period": None, "cov": case.analysis.cov}
    acceptance = None if (settings := _acceptance_sought(case)) is None else common | acceptance_options(case, settings)
    return _Requests(case.subject, assessment, acceptance, target_request_of(case))


def suits_loop(case: Case) -> bool:
    """Whether the compiled loop can solve this case.

    The others have checks that only a plain call makes, and rows so slow that a loop would gain nothing.
    """
    if case.is_fatigue:
        return True
    bare = unwrap(case.component)[0]
    is_special = bool(case.inspections) or case.calibrate is not None or bare.growth.retardation is not None
    is_special |= bare.leak_before_break or case.structure is not None
    return not is_special and not has_bounds(bare) and not has_deterministic_limit(case)


def _needs_no_warning(found: Acceptance) -> Array:
    """Whether a plain call would have given this limit with no warning or error."""
    is_close = False if found.target_pf is None else abs(found.pf - found.target_pf) < 2 * found.pf_cov * found.pf
    return found.converged & ~jnp.isnan(found.pf) & (found.rejected <= NEARLY_ALL) & ~(jnp.isinf(found.size) & is_close)


def _until_target(target: TargetRequest | None, found: Assessment) -> tuple[Any, Any]:
    """The time at which the target is first exceeded, and whether that has converged."""
    if target is None:
        return math.nan, True
    until = first_exceedance(target, Curve.of(found, False) if target.period is None else None, throw=False)
    return until.time, until.converged


def _figures(requests: _Requests) -> Array:
    """Pf, the acceptable size, the time to the target, and whether they are final or need a plain call."""
    found = assess(requests.component, **requests.assessment)
    time, is_final = _until_target(requests.target, found)
    if requests.acceptance is None:
        return jnp.stack([found.pf, jnp.nan, time, found.converged & is_final])
    limit = acceptable_flaw(requests.component, **requests.acceptance)
    return jnp.stack([found.pf, limit.size, time, found.converged & is_final & _needs_no_warning(limit)])


@compiled
def _loop(stacked: _Requests, count: Any, code: str) -> Array:
    """The figures of the first `count` rows. A new digest of the plug-ins' `code` makes it compile again.

    A row fills the vector units with its own samples, so `vmap` would only make each wait for the slowest.
    """

    def step(row: Array, figures: Array) -> Array:
        requests = jax.tree.map(lambda leaf: leaf[row] if isinstance(leaf, Array) else leaf, stacked)
        return figures.at[row].set(_figures(requests))

    return jax.lax.fori_loop(0, count, step, jnp.zeros((CHUNK, 4)))


def _is_array(leaf: Any) -> bool:
    return isinstance(leaf, np.ndarray | np.generic | Array)


def _flatten(tree: Any) -> tuple[list[Any], Hashable]:
    """The leaves, and all that decides which compiled program takes them."""
    leaves, structure = jax.tree.flatten(tree)
    return leaves, (structure, tuple(leaf.shape if _is_array(leaf) else leaf for leaf in leaves))


@contextlib.contextmanager
def _first_alone(form: Hashable) -> Iterator[None]:
    """Lets only one thread run the first job of each form, so that threads do not each compile the same program."""
    with _compiling:
        if form not in _forms:
            if len(_forms) >= _MOST_FORMS:
                _forms.clear()
                jax.clear_caches()
            yield
            _forms.add(form)
            return
    yield


def _outcome(job: Job, found: _Found, warnings: Sequence[str]) -> Outcome:
    if not found.pf >= 0:
        return failure(job.index, " ".join(warnings) or "the analysis gave no number.")
    # The batch has said once what the case's [acceptance] ignores.
    notes = [
        note
        for note in dict.fromkeys([*job.warnings, *warnings])
        if not note.startswith(("acceptance:", "acceptance."))
    ]
    status = " ".join(filter(None, [found.remark, f"warning: {' '.join(notes)}" if notes else ""]))
    return Outcome(job.index, status or "ok", verdict_of(*found.criteria), *found[:3], *found.check)


def calibrated(case: Case) -> Case:
    """The case with its component fitted to an S-N curve, if it asks for that."""
    if case.calibrate is None:
        return case
    return dataclasses.replace(case, component=calibration_of(case, case.calibrate).component)


def _with_limit(case: Case, found: _Found, fixed: DeterministicAssessment | None) -> _Found:
    """Add the acceptable size: that of the deterministic assessment `fixed`, or else the probabilistic one."""
    if fixed is not None:
        check, is_within = check_of(case, fixed)
        is_left_to_target = is_within is None and bool(found.criteria)
        found = found._replace(check=check, criteria=found.criteria + [is_within] * (not is_left_to_target))
        return found._replace(size=float(fixed.size)) if fixed.size else found._replace(remark=_NO_FLAW_LASTS)
    if (settings := _acceptance_sought(case)) is None:
        return found
    limit = accept(case, settings, common_options(case), elasticities=False)
    if limit.status == "unreachable":
        return found._replace(remark=f"unreachable: the lowest Pf that screening can give is {float(limit.pf):.3g}.")
    return found._replace(size=float(limit.size))


def _plain_figures(case: Case) -> _Found:
    case = calibrated(case)
    fixed = run_deterministic(case) if has_deterministic_limit(case) else None
    if fixed is not None and case.is_certain:
        until = time_to_certain_failure(case, fixed.life)
        time = math.nan if until is None else float(until.time)
        return _with_limit(case, _Found(float(fixed.life <= case.service.life), math.nan, time, []), fixed)
    requests = _requests_of(case)
    found = assess(case.subject, inspections=case.inspections, **requests.assessment)
    pf, (time, is_final) = float(whole_pf(found)), _until_target(requests.target, found)
    is_sure = bool(is_final) or (requests.target is not None and pf < _FAR_UNDER * requests.target.target_pf)
    criteria = [] if requests.target is None else [meets_target(float(time), is_sure)]
    return _with_limit(case, _Found(pf, math.nan, float(time), criteria), fixed)


def _no_better_than(alone: _Found, joined: _Found) -> _Found:
    """The worse of a joined flaw and the same flaw alone.

    An update takes a long flaw to have been large from the start, and so to grow slowly. Joining must not earn that.
    """
    if alone.pf > _NOTABLY * joined.pf:
        warn(f"Alone it has a higher Pf, {alone.pf:.3g}. The verdict and the time are the worse of the two.")
    time = float(np.minimum(alone.time_to_target, joined.time_to_target))
    return joined._replace(time_to_target=time, criteria=joined.criteria + alone.criteria)


def _plainly(job: Job) -> Outcome:
    try:
        form = _flatten((_requests_of(job.case), timetable_of(job.case.inspections, job.case.service.life)))[1]
        with _first_alone(form), held_warnings() as warnings, reporting_faults_of(job.plugins):
            found = _plain_figures(job.case)
            found = found if job.alone is None else _no_better_than(_plain_figures(job.alone), found)
            warnings += _doubts(job, found.pf, always=not suits_loop(job.case))
    except (ModelError, AnalysisError) as error:
        return failure(job.index, error)
    return _outcome(job, found, warnings)


def _doubts(job: Job, pf: float, *, always: bool = False) -> list[str]:
    """Warnings of implausible inputs. The full checks cost a tenth of a row, so they are made only if in doubt."""
    return doubts_about(job.case) if always or job.has_own_law or pf > _SUSPECT_PF else list(job.case.slips)


def _solve_in_loop(form: Any, members: list[tuple[Job, list[Any]]]) -> Iterator[Outcome]:
    """Rows of one form, padded to a whole chunk. One whose figures are not final is solved again plainly."""
    rows = [leaves for _, leaves in members]
    rows += rows[-1:] * (CHUNK - len(rows))
    stacked = [np.stack(column) if _is_array(column[0]) else column[0] for column in zip(*rows, strict=True)]
    first = members[0][0]
    try:
        with _first_alone(form), held_warnings(), reporting_faults_of(first.plugins):
            code = code_digest(first.case) if first.plugins else ""
            figures = np.asarray(_loop(form[0].unflatten(stacked), np.int64(len(members)), code))
    except (ModelError, AnalysisError):  # the plain calls will say why
        figures = np.zeros((CHUNK, 4))
    for (job, _), (pf, size, time, is_final) in zip(members, figures.tolist(), strict=False):
        criteria = [] if job.case.service.target_pf is None else [meets_target(time, True)]
        yield _outcome(job, _Found(pf, size, time, criteria), _doubts(job, pf)) if is_final else _plainly(job)


def solve(jobs: Sequence[Job]) -> list[Outcome]:
    """The outcomes of at most a `CHUNK` of jobs, in any order."""
    outcomes: list[Outcome] = []
    alike: dict[Hashable, list[tuple[Job, list[Any]]]] = {}
    for job in jobs:
        if job.may_loop and suits_loop(job.case):
            leaves, form = _flatten(_requests_of(job.case))
            alike.setdefault(form, []).append((job, leaves))
        else:
            outcomes.append(_plainly(job))
    return outcomes + [outcome for form, members in alike.items() for outcome in _solve_in_loop(form, members)]
