"""The crack that stands for the failures by a time: its inputs, and its path."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.fragility.over_time import assess_over_time
from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.inspection.repairs import RepairHistory
from jaxrel.assessment.inspection.updated import mean_failing_point
from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.limit_state import ComponentLimitState, admit, limit_state_of
from jaxrel.assessment.model.path import ROUGHLY, CrackPath, path_at, path_of
from jaxrel.core.compiling import compiled
from jaxrel.core.extrema import minimum
from jaxrel.reliability.effort import effort_of

_NEGLIGIBLE = 1e-100  # a Pf under this has no crack that could stand for it


class FailingCrack(NamedTuple):
    values: dict[str, Array]  # of each variable
    scores: dict[str, Array]  # their own normal scores, and those of the auxiliary variables
    sample: Component
    path: CrackPath


def _named(model: ComponentLimitState, values: list[Array], own: Array, auxiliary: Any) -> tuple[Any, Any]:
    layout, others = model.transform.layout, {"largest stress": auxiliary.stress[0]} if len(auxiliary.stress) else {}
    return dict(zip(layout.names, values, strict=True)), dict(
        zip(layout.names, layout.split(own), strict=True)
    ) | others


@compiled
def _at_design_point(model: ComponentLimitState, point: Array) -> tuple[Any, Any, Component]:
    values, (sample, auxiliary) = model.values(model.flaw_of_score(point[0]), point[1:]), model.sample_at(point, False)
    own = dataclasses.replace(model.transform, factor=None, linked=()).coordinates(values) if values else point[:0]
    return *_named(model, values, own, auxiliary), sample


@compiled
def _after_findings(history: RepairHistory, point: Array, time: Array) -> FailingCrack:
    seen, none = jnp.sum(history.model.observed.times < time), jnp.zeros((), int)
    service = jax.tree.map(lambda leaf: leaf[-1], history.cracks(time, time, seen, none - 1, none).service)
    crack, model = history.model.crack(point, time, service), history.model
    path = path_of(crack.sample, crack.auxiliary, crack.history.stopped(), minimum(crack.failure_time(), time), ROUGHLY)
    named = _named(model.component, crack.values, point[: model.layout.size], crack.auxiliary)
    return FailingCrack(*named, crack.sample, path)


def failing_crack(
    component: Any, inspections: Sequence[Inspection], time: Any, crossings: str, key: Any
) -> FailingCrack | None:
    """The crack that is typical of the failures by `time`, or None if nothing fails. It is for a plain call.

    It is the design point; or with findings, the mean in normal space of the cracks that fit them and fail. Scheduled
    inspections are left out.
    """
    time, effort = np.asarray(time, float), effort_of(key, None, None, 2_000_000, default_cov=0.02)
    if findings := [entry for entry in inspections if not entry.is_scheduled]:
        history, pf, point = mean_failing_point(component, findings, time, crossings, effort)
        return _after_findings(history, point, time) if pf > _NEGLIGIBLE else None
    model = limit_state_of(component, admit(component, crossings))
    figures, _, point = assess_over_time(model, time, None, effort, False)
    if not figures["pf"] > _NEGLIGIBLE:
        return None
    return FailingCrack(*_at_design_point(model, point), path_at(model, point, np.False_, time, ROUGHLY))
