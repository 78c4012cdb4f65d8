"""How an answer depends on each number of its model: the per cent that it changes for one per cent of each."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import path_name
from jaxrel.core.errors import join_path
from jaxrel.probability.dependence import Shared
from jaxrel.probability.inputs import unwrap


def _named(tree: Any) -> list[tuple[str, Any]]:
    """The leaves by the names that users know. All the copies of a shared variable have the same names."""
    bare, joints = unwrap(tree)
    named = []
    for path, node in jax.tree.leaves_with_path(bare, is_leaf=lambda node: isinstance(node, Shared)):
        if isinstance(node, Shared):
            named += [(join_path(node.name, name), leaf) for name, leaf in _named(node.distribution)]
        else:
            named.append((path_name(path).lstrip("."), node))
    pairs = (item for _, joint in joints for item in joint.correlation.items())
    return named + [(f"correlation({first}, {second})", value) for (first, second), value in pairs]


def elasticities_of(log_answer: Callable[[Any], tuple[Array, Any]], inputs: Any) -> tuple[dict[str, Array], Any]:
    """d ln(answer) / d ln(input) for every number in `inputs`, and what `log_answer` returns beside the logarithm.

    An array counts as one input, all of whose entries are scaled together.
    """
    gradient, extra = eqx.filter_grad(log_answer, has_aux=True)(inputs)
    elasticities: dict[str, Array] = {}
    for (name, value), (_, slope) in zip(
        _named(eqx.filter(inputs, eqx.is_inexact_array)), _named(gradient), strict=True
    ):
        elasticities[name] = elasticities.get(name, 0) + jnp.sum(value * slope)
    return elasticities, extra
