"""Listing the numbers of a model by the names that users know, and rebuilding it with other numbers in their place.

Sensitivities differentiate with respect to these numbers. In a pytree of inputs they are the leaves and the
correlations. In a NumPyro model they are its arguments and its param sites.
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro.primitives import Messenger

from jaxrel.core.checks import path_name
from jaxrel.core.derivatives import frozen
from jaxrel.core.errors import join_path
from jaxrel.probability.adoption import adopt, is_foreign
from jaxrel.probability.dependence import Shared
from jaxrel.probability.derived import is_derived
from jaxrel.probability.inputs import take_apart, unwrap
from jaxrel.probability.scipy_adapters import Family
from jaxrel.probability.sites import Run, is_model


class Parameters(NamedTuple):
    """The numbers of a model, with a name for each. All the copies of a shared variable have the same names."""

    names: list[str]
    values: list[Any]
    rebuild: Callable[[Mapping[int, Any]], Any]  # the model, with new values at some positions of these lists
    opaque: tuple[str, ...] = ()  # what holds numbers that cannot be reached


def with_marginals(tree: Any) -> Any:
    """The tree with a marginal in place of each NumPyro distribution."""
    if not any(map(is_foreign, jax.tree.leaves(tree, is_leaf=is_foreign))):
        return tree
    take_apart(tree)  # which refuses by the name that a variable has within any `Joint`
    return jax.tree.map(lambda node: adopt(node) if is_foreign(node) else node, tree, is_leaf=is_foreign)


def _named(tree: Any, is_leaf: Callable[[Any], bool] = lambda _: False) -> list[tuple[str, Any]]:
    """Each leaf with its path. A shared variable goes by its own name, and a correlation by those of its pair."""
    bare, joints = unwrap(tree)
    named = []
    for path, node in jax.tree.leaves_with_path(bare, is_leaf=lambda node: isinstance(node, Shared) or is_leaf(node)):
        if isinstance(node, Shared):
            named += [(join_path(node.name, name), leaf) for name, leaf in _named(node.distribution, is_leaf)]
        else:
            named.append((join_path(*path_name(path).split(".")), node))
    for prefix, joint in joints:
        for pair, value in joint.correlation.items():
            first, second = (join_path(prefix.lstrip("."), name) for name in pair)
            named.append((f"correlation({first}, {second})", value))
    return named


def _is_number(leaf: Any) -> bool:
    if isinstance(leaf, jax.Array | np.ndarray | np.generic):
        return any(jax.dtypes.issubdtype(leaf.dtype, kind) for kind in (np.floating, np.integer))
    return type(leaf) in (int, float)


def _is_opaque(node: Any) -> bool:
    return is_foreign(node) or is_derived(node)


def _held_shapes(tree: Any) -> list[str]:
    """The shape parameters of the SciPy distributions that were inverted numerically, which are fixed in a table."""
    named = _named(tree, is_leaf=lambda node: isinstance(node, Family))
    return [
        name.removesuffix("family") + shape for name, node in named if isinstance(node, Family) for shape in node.held
    ]


def _of_tree(tree: Any) -> Parameters:
    leaves, structure = jax.tree.flatten(tree, is_leaf=_is_opaque)
    named = _named(jax.tree.unflatten(structure, range(len(leaves))))
    numbers = [(name, at) for name, at in named if _is_number(leaves[at])]

    def rebuild(new: Mapping[int, Any]) -> Any:
        changed = {numbers[i][1]: value for i, value in new.items()}
        return jax.tree.unflatten(structure, [changed.get(at, leaf) for at, leaf in enumerate(leaves)])

    opaque = (*(name for name, at in named if _is_opaque(leaves[at])), *_held_shapes(tree))
    return Parameters([name for name, _ in numbers], [leaves[at] for _, at in numbers], rebuild, opaque)


def _of_arguments(model: Callable[[], Any]) -> Parameters:
    """The arguments that a model has been given or has by default, and the leaves of one that is a pytree."""
    given: Any = model if isinstance(model, functools.partial) else functools.partial(model)
    bound = inspect.signature(given.func).bind(*given.args, **given.keywords)
    bound.apply_defaults()
    inner = _of_tree({"": given.func, **bound.arguments})

    def rebuild(new: Mapping[int, Any]) -> Any:
        arguments = inner.rebuild(new)
        function = arguments.pop("")
        call = inspect.BoundArguments(bound.signature, arguments)
        return functools.partial(function, *call.args, **call.kwargs)

    return inner._replace(rebuild=rebuild)


class _AddToParams(Messenger):
    """Adds a change to param sites. Replacing them would cut off the derivative in an argument that sets one."""

    def __init__(self, changes: Mapping[str, Any]) -> None:
        super().__init__()
        self.changes = changes

    def postprocess_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] == "param" and msg["name"] in self.changes:
            msg["value"] = msg["value"] + self.changes[msg["name"]]


def _of_model(model: Callable[[], Any]) -> Parameters:
    """The arguments of a NumPyro model, followed by its param sites."""
    take_apart(model)  # for its refusals
    arguments, params = _of_arguments(model), Run(model, {}).params
    sites = [name for name, value in params.items() if _is_number(value)]
    count = len(arguments.names)

    def rebuild(new: Mapping[int, Any]) -> Any:
        inner = arguments.rebuild({i: value for i, value in new.items() if i < count})
        changes = {sites[i - count]: value - frozen(params[sites[i - count]]) for i, value in new.items() if i >= count}

        def moved() -> Any:
            with _AddToParams(changes):
                return inner()

        return moved

    names = arguments.names + [f"param({name})" if name in arguments.names else name for name in sites]
    opaque = (*arguments.opaque, *(name for name in params if name not in sites))
    return Parameters(names, arguments.values + [params[name] for name in sites], rebuild, opaque)


def parameters_of(inputs: Any) -> Parameters:
    """Every number in a pytree of inputs; or, for a NumPyro model, its arguments and its param sites."""
    return _of_model(inputs) if is_model(inputs) else _of_tree(with_marginals(inputs))
