"""Dependence between inputs: variables that are one and the same, and correlations."""

from collections.abc import Iterator, Mapping
from typing import Any

import jax

from jaxrel.core.checks import Rule, as_scalar, enforce
from jaxrel.core.errors import ModelError, one_of
from jaxrel.core.model import Random
from jaxrel.probability.adoption import adopt, is_distribution

SPACES = ("physical", "normal")
Pair = tuple[str, str]


@jax.tree_util.register_pytree_with_keys_class
class Shared(Random):
    """One random variable that appears in several places. Every `Shared` with this name takes the same value.

    It is also one variable for all the hot spots of a `Structure`, and a replacement does not draw it anew.

    Args:
        name: What results call the variable.
        distribution: Its distribution, which must be written the same way in every place.

    Example:
        ```python
        import jaxrel as rel

        load = rel.Shared("load", rel.Normal(mean=10, std=2))
        print(f"{rel.form(lambda x: 32 - x[0] - x[1], [load, load]).beta:.1f}")  # 3.0
        ```
    """

    def __init__(self, name: str, distribution: Any) -> None:
        if not isinstance(name, str) or not name:
            raise ModelError("must be a name, as text.", "name", "Shared")
        if not is_distribution(distribution):
            raise ModelError("must be a distribution, such as Normal(mean=0, std=1).", "distribution", "Shared")
        self.name = name
        self.distribution = adopt(distribution, name)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], str]:
        return [(jax.tree_util.GetAttrKey("distribution"), self.distribution)], self.name

    @classmethod
    def tree_unflatten(cls, name: str, children: Any) -> "Shared":
        shared = object.__new__(cls)
        shared.name, (shared.distribution,) = name, children
        return shared

    @property
    def typical(self) -> Any:
        return self.distribution.typical

    @property
    def value_shape(self) -> tuple[int, ...]:
        return self.distribution.value_shape

    def __repr__(self) -> str:
        return f"Shared({self.name!r}, {self.distribution!r})"


@jax.tree_util.register_pytree_with_keys_class
class Correlated:
    """The data of a `Joint`, which the map to normal space reads."""

    inputs: Any
    coefficients: tuple[Any, ...]
    pairs: tuple[Pair, ...]
    space: str

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys_class(cls)

    def __init__(self, inputs: Any, correlation: Mapping[Pair, Any], space: str) -> None:
        if not isinstance(correlation, Mapping) or not all(map(_is_pair, correlation)):
            raise ModelError('must map pairs of names to numbers, as in {("a", "b"): 0.5}.', "correlation")
        self.inputs = inputs
        self.pairs = tuple(correlation)
        self.coefficients = tuple(as_scalar(value, "correlation") for value in correlation.values())
        self.space = one_of("space", space, SPACES)
        enforce(self._rules())

    def _rules(self) -> Iterator[Rule]:
        for (first, second), value in self.correlation.items():
            requirement = f"the correlation of {first} and {second} must lie between -1 and 1 (for 1, use Shared)"
            yield Rule("", abs(value) < 1, requirement, value)

    @property
    def correlation(self) -> dict[Pair, Any]:
        return dict(zip(self.pairs, self.coefficients, strict=True))

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], Any]:
        key = jax.tree_util.GetAttrKey
        return [(key("inputs"), self.inputs), (key("coefficients"), self.coefficients)], (self.pairs, self.space)

    @classmethod
    def tree_unflatten(cls, static: Any, children: Any) -> "Correlated":
        joint = object.__new__(cls)
        (joint.pairs, joint.space), (joint.inputs, joint.coefficients) = static, children
        return joint

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.inputs!r}, correlation={self.correlation!r}, space={self.space!r})"


def _is_pair(pair: Any) -> bool:
    return isinstance(pair, tuple) and len(pair) == 2 and all(isinstance(name, str) for name in pair)


def without_correlation(inputs: Any) -> Any:
    """The inputs inside any number of `Joint` wrappers."""
    return without_correlation(inputs.inputs) if isinstance(inputs, Correlated) else inputs
