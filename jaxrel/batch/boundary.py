"""The acceptance curve that is drawn behind a list of flaws: the depth at which the verdict turns, against the length.

It is for the case as its file gives it. At each length the depth is the smaller of the deterministic limit and the
root, in ln(depth), at which Pf just meets the target.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxrel.assessment.acceptance.chart import with_parts
from jaxrel.assessment.life import median_of
from jaxrel.assessment.time_to_target import worst_margin
from jaxrel.batch.flaws import last_measured
from jaxrel.batch.solving import calibrated, has_deterministic_limit
from jaxrel.cases.case import Case
from jaxrel.cases.deterministic import run_deterministic
from jaxrel.cases.remaining_service import target_request_of
from jaxrel.core.arrays import in_jax, on_host
from jaxrel.core.errors import AnalysisError, ModelError, held_warnings
from jaxrel.core.roots import locate_root

_SHALLOWEST = -7.0  # the end of the search, in ln(depth / critical size): about a thousandth
_COV, _TOLERANCE = 0.03, 0.02  # of each Pf, and of ln(depth): the curve is only drawn


def _with_flaw(case: Case, depth: float | None, length: float | None) -> Case:
    """The case with this flaw in place of the last that was measured, or else of the component's own."""
    if (last := last_measured(case)) is not None:
        new = dataclasses.replace(last, measured=depth, measured_length=length or last.measured_length)
        return dataclasses.replace(
            case, inspections=tuple(new if entry is last else entry for entry in case.inspections)
        )
    component = case.component if length is None else with_parts(case.component, length)
    return dataclasses.replace(
        case, component=component if depth is None else with_parts(component, initial_size=depth)
    )


def _by_target(case: Case, length: float | None, guess: float) -> float:
    """The depth at which a flaw of this length just meets the target; or zero, if none does."""
    median = median_of(case.component)
    critical = float(median.critical_size)
    deepest = critical if length is None else min(critical, length / max(median.geometry.least_length(1.0), 1e-9))

    def margin(log_share: Any) -> Any:
        with in_jax():
            request: Any = target_request_of(_with_flaw(case, 0.999 * deepest * float(np.exp(log_share)), length))
            return worst_margin(request._replace(options=request.options | {"cov": _COV}))

    with on_host():
        root = locate_root(margin, np.log(guess / deepest), _SHALLOWEST, 0.0, slope=-2.0, tolerance=_TOLERANCE)
    if root.undefined:
        return np.nan
    return deepest * float(np.exp(root.x)) if root.x > _SHALLOWEST else 0.0


def _deepest(case: Case, length: float | None, guess: float) -> float:
    limits = []
    if has_deterministic_limit(case) and not any(entry.is_look for entry in case.inspections):
        limits.append(float(run_deterministic(_with_flaw(case, None, length)).size))
    if case.service.target_pf is not None and not case.is_certain:
        limits.append(_by_target(case, length, guess))
    return float(np.min(limits)) if limits else np.nan


def boundary(case: Case, lengths: Sequence[float | None], guess: float) -> np.ndarray:
    """The depth for each length, or for the case's own where that is None. It is NaN where it cannot be found."""
    depths = []
    with held_warnings():  # each row has had its own
        case = calibrated(case)
        for length in lengths:
            try:
                depths.append(_deepest(case, length, guess))
            except (ModelError, AnalysisError):
                depths.append(np.nan)
            guess = depths[-1] if 0 < depths[-1] < np.inf else guess
    return np.array(depths)
