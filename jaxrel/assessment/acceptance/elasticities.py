"""Elasticities: the per cent by which an answer changes for one per cent of each number of its model."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax

from jaxrel.core.arrays import Array, is_on_host, xp
from jaxrel.probability.parameters import parameters_of
from jaxrel.reliability.drive import last_step

_STEP = 1e-6  # relative. The roots are good to about 1e-11, so a difference keeps five digits


@last_step
def _summed(inputs: list[tuple[str, Array, Array]], answer: Array) -> dict[str, Array]:
    """Σ value × slope / answer for each name, over the entries of an array and the copies of a shared variable."""
    elasticities: dict[str, Array] = {}
    for name, value, slope in inputs:
        elasticities[name] = elasticities.get(name, 0) + (value * slope).sum() / answer
    return elasticities


def _by_difference(scaled: Callable[[float], Array], answer: Array) -> Array:
    """A step down may leave an input's range, as it does for a single weld, and then the step is up."""
    down = xp.log(scaled(1 - _STEP) / answer) / xp.log1p(-_STEP)
    return xp.log(scaled(1 + _STEP) / answer) / xp.log1p(_STEP) if xp.isnan(down) and 0 < answer < xp.inf else down


def elasticities_of(answer_of: Callable[[Any], tuple[Array, Any]], inputs: Any) -> tuple[dict[str, Array], Any]:
    """d ln(answer) / d ln(input) for every number in `inputs`, and what `answer_of` returns beside the answer.

    An array counts as one input, all of whose entries are scaled together. A plain call takes differences, for
    which `answer_of` must repeat its samples: the derivative of a small model would take longer to compile than all
    the rest of a run.
    """
    names, values, rebuild, _ = parameters_of(inputs)
    moving = {i: value for i, value in enumerate(values) if eqx.is_inexact_array(value)}
    if is_on_host():
        answer, extra = answer_of(inputs)

        def scaled(name: str, factor: float) -> Array:
            return answer_of(rebuild({i: value * factor for i, value in moving.items() if names[i] == name}))[0]

        distinct = dict.fromkeys(names[i] for i in moving)
        return {name: _by_difference(functools.partial(scaled, name), answer) for name in distinct}, extra
    static = []

    def arrays_of(moving: dict[int, Array]) -> tuple[Array, Any]:
        answer, extra = answer_of(rebuild(moving))
        arrays, rest = eqx.partition(extra, eqx.is_array)
        static.append(rest)
        return answer, arrays

    (answer, arrays), slopes = jax.value_and_grad(arrays_of, has_aux=True)(moving)
    return _summed([(names[i], moving[i], slopes[i]) for i in moving], answer), eqx.combine(arrays, static[0])
