"""How an answer depends on each number of its model: the per cent that it changes for one per cent of each."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jax import Array

from jaxrel.probability.parameters import parameters_of
from jaxrel.reliability.drive import last_step


@last_step
def _summed(names: list[str], values: list[Array], slopes: list[Array], answer: Array) -> dict[str, Array]:
    elasticities: dict[str, Array] = {}
    for name, value, slope in zip(names, values, slopes, strict=True):
        elasticities[name] = elasticities.get(name, 0) + (value * slope).sum() / answer
    return elasticities


def elasticities_of(answer_of: Callable[[Any], tuple[Array, Any]], inputs: Any) -> tuple[dict[str, Array], Any]:
    """d ln(answer) / d ln(input) for every number in `inputs`, and what `answer_of` returns beside the answer.

    An array counts as one input, all of whose entries are scaled together.
    """
    names, values, rebuild, _ = parameters_of(inputs)
    moving = {i: value for i, value in enumerate(values) if eqx.is_inexact_array(value)}
    static = []

    def arrays_of(moving: dict[int, Array]) -> tuple[Array, Any]:
        answer, extra = answer_of(rebuild(moving))
        arrays, rest = eqx.partition(extra, eqx.is_array)
        static.append(rest)
        return answer, arrays

    (answer, arrays), slopes = jax.value_and_grad(arrays_of, has_aux=True)(moving)
    columns = ([column[i] for i in moving] for column in (names, moving, slopes))
    return _summed(*columns, answer), eqx.combine(arrays, static[0])
