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

from jaxrel.assessment.acceptance.acceptable_flaw import Acceptance, acceptable_flaw
from jaxrel.assessment.assess import assess
from jaxrel.assessment.inspection.timetable import timetable_of
from jaxrel.assessment.model.path import has_bounds
from jaxrel.cases.case import AcceptanceSettings, Case
from jaxrel.cases.deterministic import run_deterministic
from jaxrel.cases.plausibility import doubts_about
from jaxrel.cases.run import accept, acceptance_options, calibration_of, common_options
from jaxrel.core.compiling import compiled
from jaxrel.core.errors import AnalysisError, ModelError, held_warnings
from jaxrel.design.calls import whole_pf
from jaxrel.probability.inputs import unwrap
from jaxrel.probability.points import key_data

CHUNK = 32
FEWEST_FOR_LOOP = 300  # rows; fewer do not repay the ten seconds or more that the loop takes to compile
_MOST_FORMS = 24  # each kernel is a memory mapping, and a process may hold only so many
_forms: set[Hashable] = set()
_compiling = threading.Lock()


class Job(NamedTuple):
    index: int  # type: ignore[assignment]
    case: Case
    warnings: list[str]
    has_own_law: bool  # so that its units need checking
    may_loop: bool


class Outcome(NamedTuple):
    index: int  # type: ignore[assignment]
    pf: float
    size: float
    status: str


def failure(index: int, reason: object) -> Outcome:
    return Outcome(index, math.nan, math.nan, f"error: {reason}")


class _Question(NamedTuple):
    component: Any
    assessment: dict[str, Any]
    acceptance: dict[str, Any] | None


def _sought(case: Case) -> AcceptanceSettings | None:
    return case.acceptance if case.seeks_limit else None


def has_deterministic_limit(case: Case) -> bool:
    """Whether that is the one to give, for want of a probabilistic one."""
    return case.is_deterministic and _sought(case) is None


def _question(case: Case) -> _Question:
    common = common_options(case) | {"key": key_data(case.analysis.seed)}
    common["period"] = np.asarray(common["period"])
    assessment = common | {"times": case.service.life, "period": None, "cov": case.analysis.cov}
    acceptance = None if (settings := _sought(case)) is None else common | acceptance_options(case, settings)
    return _Question(case.component, assessment, acceptance)


def suits_loop(case: Case) -> bool:
    """The others have checks that only a plain call makes, and rows so slow that a loop would gain nothing."""
    if case.is_fatigue:
        return True
    bare = unwrap(case.component)[0]
    is_special = bool(case.inspections) or case.calibrate is not None or bare.growth.retardation is not None
    is_special |= bare.leak_before_break
    return not is_special and not has_bounds(bare) and not has_deterministic_limit(case)


def _is_clear(found: Acceptance) -> Array:
    is_close = False if found.target_pf is None else abs(found.pf - found.target_pf) < 2 * found.pf_cov * found.pf
    return found.converged & ~jnp.isnan(found.pf) & (found.rejected <= 0.99) & ~(jnp.isinf(found.size) & is_close)


def _figures(question: _Question) -> Array:
    """Pf, the acceptable size, and whether they stand."""
    found = assess(question.component, **question.assessment)
    if question.acceptance is None:
        return jnp.stack([found.pf, jnp.nan, found.converged])
    limit = acceptable_flaw(question.component, **question.acceptance)
    return jnp.stack([found.pf, limit.size, found.converged & _is_clear(limit)])


@compiled
def _loop(questions: _Question, count: Any) -> Array:
    """A row fills the vector units with its own samples. `vmap` would only make each wait for the slowest."""

    def step(row: Array, figures: Array) -> Array:
        question = jax.tree.map(lambda leaf: leaf[row] if isinstance(leaf, Array) else leaf, questions)
        return figures.at[row].set(_figures(question))

    return jax.lax.fori_loop(0, count, step, jnp.zeros((CHUNK, 3)))


def _is_array(leaf: Any) -> bool:
    return isinstance(leaf, np.ndarray | np.generic | Array)


def _flatten(tree: Any) -> tuple[list[Any], Hashable]:
    """The leaves, and all that decides which compiled program takes them."""
    leaves, structure = jax.tree.flatten(tree)
    return leaves, (structure, tuple(leaf.shape if _is_array(leaf) else leaf for leaf in leaves))


@contextlib.contextmanager
def _first_alone(form: Hashable) -> Iterator[None]:
    """So that threads do not each compile the same program."""
    with _compiling:
        if form not in _forms:
            if len(_forms) >= _MOST_FORMS:
                _forms.clear()
                jax.clear_caches()
            yield
            _forms.add(form)
            return
    yield


def _outcome(job: Job, pf: float, size: float, heard: Sequence[str], remark: str = "") -> Outcome:
    if not pf >= 0:
        return failure(job.index, " ".join(heard) or "the analysis gave no number.")
    # The batch has said once what the case's [acceptance] ignores.
    notes = [
        note for note in dict.fromkeys([*job.warnings, *heard]) if not note.startswith(("acceptance:", "acceptance."))
    ]
    status = " ".join(filter(None, [remark, f"warning: {' '.join(notes)}" if notes else ""]))
    return Outcome(job.index, pf, size, status or "ok")


def _plain_figures(case: Case) -> tuple[float, float, str]:
    """Pf, the acceptable size, and why there is none."""
    if case.calibrate is not None:
        case = dataclasses.replace(case, component=calibration_of(case, case.calibrate).component)
    fixed = run_deterministic(case) if has_deterministic_limit(case) else None
    if fixed is not None and case.is_certain:
        pf = float(fixed.life <= case.service.life)
    else:
        pf = float(whole_pf(assess(case.component, inspections=case.inspections, **_question(case).assessment)))
    if fixed is not None:
        return (pf, math.nan, "unreachable: no flaw lasts.") if fixed.size == 0 else (pf, float(fixed.size), "")
    if (settings := _sought(case)) is None:
        return pf, math.nan, ""
    limit = accept(case, settings, common_options(case), elasticities=False)
    if limit.status == "unreachable":
        return pf, math.nan, f"unreachable: the lowest Pf that screening can give is {float(limit.pf):.3g}."
    return pf, float(limit.size), ""


def _plainly(job: Job) -> Outcome:
    try:
        form = _flatten((_question(job.case), timetable_of(job.case.inspections, job.case.service.life)))[1]
        with _first_alone(form), held_warnings() as heard:
            pf, size, remark = _plain_figures(job.case)
            heard += _doubts(job, pf, always=not suits_loop(job.case))
    except (ModelError, AnalysisError) as error:
        return failure(job.index, error)
    return _outcome(job, pf, size, heard, remark)


def _doubts(job: Job, pf: float, *, always: bool = False) -> list[str]:
    """They cost a tenth of a row. All else that they find puts Pf near a half or above."""
    return doubts_about(job.case) if always or job.has_own_law or pf > 0.25 else list(job.case.slips)


def _in_loop(form: Any, members: list[tuple[Job, list[Any]]]) -> Iterator[Outcome]:
    rows = [leaves for _, leaves in members]
    rows += rows[-1:] * (CHUNK - len(rows))
    stacked = [np.stack(column) if _is_array(column[0]) else column[0] for column in zip(*rows, strict=True)]
    try:
        with _first_alone(form), held_warnings():
            figures = np.asarray(_loop(form[0].unflatten(stacked), np.int64(len(members))))
    except (ModelError, AnalysisError):  # the plain calls will say why
        figures = np.zeros((CHUNK, 3))
    for (job, _), (pf, size, stands) in zip(members, figures.tolist(), strict=False):
        yield _outcome(job, pf, size, _doubts(job, pf)) if stands else _plainly(job)


def solve(jobs: Sequence[Job]) -> list[Outcome]:
    """At most a `CHUNK` of them, in any order."""
    outcomes: list[Outcome] = []
    alike: dict[Hashable, list[tuple[Job, list[Any]]]] = {}
    for job in jobs:
        if job.may_loop and suits_loop(job.case):
            leaves, form = _flatten(_question(job.case))
            alike.setdefault(form, []).append((job, leaves))
        else:
            outcomes.append(_plainly(job))
    return outcomes + [outcome for form, members in alike.items() for outcome in _in_loop(form, members)]
