"""How an answer depends on each number of its model: the per cent that it changes for one per cent of each."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.probability.parameters import parameters_of


def elasticities_of(log_answer: Callable[[Any], tuple[Array, Any]], inputs: Any) -> tuple[dict[str, Array], Any]:
    """d ln(answer) / d ln(input) for every number in `inputs`, and what `log_answer` returns beside the logarithm.

    An array counts as one input, all of whose entries are scaled together.
    """
    names, values, rebuild, _ = parameters_of(inputs)
    moving = {i: value for i, value in enumerate(values) if eqx.is_inexact_array(value)}
    gradient, extra = jax.grad(lambda moving: log_answer(rebuild(moving)), has_aux=True)(moving)
    elasticities: dict[str, Array] = {}
    for i, value in moving.items():
        elasticities[names[i]] = elasticities.get(names[i], 0) + jnp.sum(value * gradient[i])
    return elasticities, extra
