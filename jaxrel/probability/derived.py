"""Random inputs that are functions of other random variables.

A column of joint draws is a function of the row that is drawn, and a field that a NumPyro model computes is a function
of the model's sites. Neither has a coordinate of its own in normal space. Its arguments do, and it is evaluated
whenever a template is filled with their values.
"""

import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.checks import path_name
from jaxrel.core.errors import ModelError
from jaxrel.core.model import Random
from jaxrel.probability import normal
from jaxrel.probability.dependence import Shared, without_correlation
from jaxrel.probability.template import Template

_POINTS_FOR_A_QUANTILE = 4096  # enough for the 99.9th percentile, which is the highest that a rule asks for


@jax.tree_util.register_pytree_with_keys_class
class Derived(Random):
    """`function(*arguments)`, where the function is a pytree and each argument is `Shared`, derived, or a number."""

    def __init__(self, function: Callable[..., Any], arguments: Sequence[Any], shape: tuple[int, ...] = ()) -> None:
        self.function, self.arguments, self.shape = function, tuple(arguments), shape

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys_class(cls)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[int, ...]]:
        key = jax.tree_util.GetAttrKey
        return [(key("function"), self.function), (key("arguments"), self.arguments)], self.shape

    @classmethod
    def tree_unflatten(cls, shape: tuple[int, ...], children: Any) -> "Derived":
        derived = object.__new__(cls)
        derived.shape, (derived.function, derived.arguments) = shape, children
        return derived

    @property
    def variables(self) -> dict[str, Shared]:
        """The random variables that it depends on, by name."""
        leaves = jax.tree.leaves(self.arguments, is_leaf=lambda node: isinstance(node, Shared))
        return {leaf.name: leaf for leaf in leaves if isinstance(leaf, Shared)}

    def value(self, variables: Mapping[str, Any]) -> Any:
        """Its value, given those of its `variables`."""

        def of(argument: Any) -> Any:
            if isinstance(argument, Derived):
                return argument.value(variables)
            return variables[argument.name] if isinstance(argument, Shared) else argument

        return self.function(*map(of, self.arguments))

    def _at_scores(self, scores: Mapping[str, Any]) -> Any:
        return self.value({name: each.distribution.from_normal(scores[name]) for name, each in self.variables.items()})

    @property
    def typical(self) -> Any:
        return self._at_scores({name: jnp.zeros(each.value_shape) for name, each in self.variables.items()})

    def at_score(self, score: float) -> Any:
        """Roughly its quantile at a normal score, which is good enough to check a rule."""
        if score == 0 or not self.variables:
            return self.typical
        scores = {
            name: np.random.default_rng(zlib.crc32(name.encode())).normal(
                size=(_POINTS_FOR_A_QUANTILE, *each.value_shape)
            )
            for name, each in self.variables.items()
        }
        return jnp.quantile(jax.vmap(self._at_scores)(scores), normal.cdf(jnp.asarray(score)), axis=0)

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self.shape

    def __repr__(self) -> str:
        return f"a function of {', '.join(self.variables)}"


def is_derived(node: Any) -> bool:
    return isinstance(node, Derived)


def derived_in(tree: Any) -> dict[str, Derived]:
    """The derived inputs of a model, by their paths."""
    leaves = jax.tree.leaves_with_path(tree, is_leaf=is_derived)
    return {path_name(path): leaf for path, leaf in leaves if is_derived(leaf)}


def refuse_derived(tree: Any, user: str, advice: str = "", within: Sequence[str] = ("",)) -> None:
    """For a `user` that needs a distribution of its own for each random field whose path starts as one of `within`."""
    for path, leaf in derived_in(without_correlation(tree)).items():
        if path.startswith(tuple(within)):
            problem = f"is {leaf!r}, and {user} needs a number or a distribution of its own here."
            raise ModelError(f"{problem} {advice}." if advice else problem, path)


class DerivedTemplate(Template):
    """The template of a model that has derived inputs."""

    def fill(self, values: Sequence[Any]) -> Any:
        return jax.tree.map(
            lambda node: node.value({}) if is_derived(node) else node, super().fill(values), is_leaf=is_derived
        )

    def fill_many(self, values: Sequence[Any]) -> Any:
        def evaluated(node: Any) -> Any:
            if not is_derived(node):
                return node
            return jax.vmap(node.function)(*map(evaluated, node.arguments))

        return jax.tree.map(evaluated, super().fill(values), is_leaf=is_derived)
