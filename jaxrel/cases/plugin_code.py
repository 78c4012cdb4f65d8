"""A digest of what the users' classes in a case compute, by which a batch notices that their code has changed.

It is taken from the program that JAX traces, and not from the source. So it also follows a global, a helper in another
module, and a class that is defined in a notebook. It is the same in every process that has the same code.
"""

import hashlib
import re
from collections.abc import Hashable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.model.limit_state import admit
from jaxrel.cases.case import Case
from jaxrel.core.errors import held_warnings
from jaxrel.core.tracing import fingerprint
from jaxrel.nde.detection import DetectionCurve
from jaxrel.nde.screening import evaluate_at
from jaxrel.nde.sizing import SizingError
from jaxrel.probability.inputs import take_apart


def _is_of_inspection(part: Any) -> bool:
    return isinstance(part, DetectionCurve | SizingError)


def _one_of_each_form(parts: Any) -> list[Any]:
    return list({jax.tree.structure(part): part for part in parts}.values())


def _code_of_detail(detail: Any) -> Hashable:
    numbers, rest = eqx.partition(detail, eqx.is_array_like)

    def margin(numbers: Any, time: Any) -> Any:
        variables, template = take_apart(eqx.combine(numbers, rest))
        return template.fill([jnp.ones(shape) for shape in variables.layout.shapes]).margin(time)

    return fingerprint(margin, numbers, np.ones(()))


def _code_of_cracks(case: Case) -> list[Hashable]:
    leaves = jax.tree.leaves((case.acceptance, case.inspections, case.plan), is_leaf=_is_of_inspection)
    inspection = _one_of_each_form(filter(_is_of_inspection, leaves))
    components = [case.component, *(() if case.structure is None else case.structure.components)]
    components += [] if case.chart is None else case.chart.components(case.component).values()
    options = {"checks_collapse": False, "takes_derived": True}
    return [
        admit(component, case.analysis.crossings, inspection, evaluate_at, **options).code
        for component in _one_of_each_form(components)
    ]


def code_digest(case: Case) -> str:
    """It runs the users' methods, and raises whatever they do. The numbers in the case's fields are no part of it."""
    with held_warnings():
        code = _code_of_detail(case.component) if case.is_fatigue else _code_of_cracks(case)
    # A custom derivative rule is shown with its address, which differs from process to process.
    return hashlib.sha256(re.sub(r" at 0x[0-9a-fA-F]+", "", repr(code)).encode()).hexdigest()
