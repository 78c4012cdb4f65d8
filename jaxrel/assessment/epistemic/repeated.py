"""A band by repeating a whole assessment at each outer point, for an inspected component or an S-N detail.

Findings also tell something about the epistemic variables. So the outer points are drawn from about their posterior,
and each is weighted by the probability of the findings there (Bayes' rule).
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxrel.assessment.epistemic.band import Inner, Outer, sample_band
from jaxrel.assessment.epistemic.variables import Epistemic, values_at
from jaxrel.assessment.fatigue import limit_state_of_detail
from jaxrel.assessment.inspection.inspection import IMPOSSIBLE, Inspection
from jaxrel.assessment.inspection.updated import Moments
from jaxrel.assessment.model.limit_state import admit, limit_state_of
from jaxrel.core.arrays import Array, in_jax, map_rows, xp
from jaxrel.core.errors import held_warnings
from jaxrel.core.extrema import clip, maximum
from jaxrel.probability import normal, points
from jaxrel.probability.dependence import Shared
from jaxrel.probability.inputs import take_apart, with_values
from jaxrel.probability.transform import Transform
from jaxrel.reliability.drive import as_numpy, is_plain, steering, without_derivative
from jaxrel.reliability.effort import Effort

_POINTS = 128
_INNER_COV = 0.03  # about 0.01 in β
_NARROWEST = 0.02  # of the outer density, in prior standard deviations

# It takes a component, its inspections, the times and an effort, and gives the fields of an `Assessment`.
Analysis = Callable[[Any, tuple[Inspection, ...], Array, Effort], dict[str, Any]]


def _transform_of(component: Any, times: Array, is_cracked: bool) -> Transform:
    """With the rows of any `Samples` sorted by their harm."""
    if not is_cracked:
        return limit_state_of_detail(*take_apart(component), times).transform
    return limit_state_of(component, admit(component, takes_derived=True)).with_rows_sorted(times).transform


def _outer(transform: Transform, epistemic: Epistemic, posterior: dict[str, Moments] | None) -> Outer:
    """The posterior moments of each score. Those of correlated variables and of rows are of other coordinates."""
    layout, means, stds = transform.layout, [], []
    for variable in epistemic.variables:
        size = layout.offsets[variable + 1] - layout.offsets[variable]
        is_own = variable not in transform.row_variables and layout.offsets[variable] not in transform.linked
        moments = posterior[layout.names[variable]] if posterior and is_own else Moments(0, 0, 0.0, 1.0)
        means.append(xp.ravel(moments.score_mean) + xp.zeros(size))
        stds.append(xp.ravel(moments.score_std) + xp.zeros(size))
    return Outer(xp.concatenate(means), maximum(xp.concatenate(stds), _NARROWEST), _POINTS)


def _with_shared(inspections: tuple[Inspection, ...], values: dict[str, Any]) -> tuple[Inspection, ...]:
    """An inspection may share an epistemic variable with the component."""

    def visit(node: Any) -> Any:
        return values.get(node.name, node) if isinstance(node, Shared) else node

    return jax.tree.map(visit, inspections, is_leaf=lambda node: isinstance(node, Shared))


@steering
def band_by_repeating(
    analysis: Analysis,
    component: Any,
    inspections: tuple[Inspection, ...],
    epistemic: Epistemic,
    whole: dict[str, Any],
    effort: Effort,
) -> dict[str, Any]:
    """The figures of a band, beside the fields of the `whole` assessment."""
    with in_jax(), held_warnings():
        transform = without_derivative(_transform_of(component, whole["times"], bool(inspections)))

    def at(values: dict[str, Array], key: Array, times: Array) -> Inner:
        inner = effort._replace(key=key, cov=xp.asarray(_INNER_COV), samples=0 * effort.samples)
        held = with_values(component, transform.layout, values), _with_shared(inspections, values)
        with in_jax(), held_warnings():
            found = analysis(*held, times, inner)
        found = as_numpy(found) if is_plain(found) else found
        pf, cov = (found[f"total_{name}" if inspections else name] for name in ("pf", "cov"))
        # Findings that are impossible at a point leave it no figures, and no weight either.
        log_likelihood, is_lost = xp.nan_to_num(found.get("log_evidence", 0.0), nan=IMPOSSIBLE), xp.isnan(pf).any()
        beta = -normal.score(clip(xp.nan_to_num(pf), 1e-300, 1 - 1e-15))
        error = xp.nan_to_num(cov * pf * xp.exp(-normal.log_density(beta)))
        return Inner(beta, error, log_likelihood, ~is_lost | ("log_evidence" in found), found["evaluations"])

    def analyse(scores: Array, times: Array) -> Inner:
        seeds = points.bits(points.stream(effort.key), np.arange(len(scores)))
        keys = xp.stack([seeds >> 32, seeds], axis=1).astype(np.uint32)
        each = map_rows(lambda row: at(row[0], row[1], times), (values_at(transform, epistemic, scores)[0], keys))
        ok = each.ok.all() & ~xp.isnan(whole["pf"]).any()
        return Inner(each.beta.T, each.error.T, each.log_likelihood, ok, each.evaluations.sum())

    since = xp.max(whole["finding_times"]) if "finding_times" in whole else -1.0
    outer = _outer(transform, epistemic, whole.get("posterior"))
    return sample_band(analyse, transform, epistemic, outer, whole["times"], effort.key, since)
