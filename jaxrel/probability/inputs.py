"""Taking a tree of inputs apart into its random variables, and putting values back in their place."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.checks import path_name
from jaxrel.core.errors import ModelError, join_path, unknown
from jaxrel.probability.adoption import adopt, is_distribution
from jaxrel.probability.dependence import Correlated, Shared
from jaxrel.probability.derived import DerivedTemplate, derived_in
from jaxrel.probability.gaussian import Normal
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.samples import SAME_NAME, RowNumber
from jaxrel.probability.sites import ModelTemplate, is_model, survey
from jaxrel.probability.stacking import FEWEST, Copies, Groups, member, stack
from jaxrel.probability.template import Template


class Layout(NamedTuple):
    """Where each variable sits in the normal vector. Variables are in the order of their names."""

    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]
    offsets: tuple[int, ...]  # one more than there are variables
    aliases: tuple[tuple[str, int], ...]  # every path and name, with its variable

    @property
    def size(self) -> int:
        return self.offsets[-1]

    def split(self, vector: Any) -> list[Any]:
        """The part of a vector that belongs to each variable, in its shape."""
        if isinstance(vector, jax.Array) and len(self.names) >= FEWEST:
            # The derivative of one split is one concatenation, where each slice would add a whole padded vector.
            if not any(self.shapes):
                return list(jnp.unstack(vector))
            parts = jnp.split(vector, self.offsets[1:-1])
            return [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]
        bounds = zip(self.offsets, self.offsets[1:], self.shapes, strict=False)
        return [vector[start:end].reshape(shape) if shape else vector[start] for start, end, shape in bounds]

    def by_name(self, vector: Any) -> dict[str, Any]:
        return dict(zip(self.names, self.split(vector), strict=True))

    def variable_at(self, coordinate: int) -> int:
        """The number of the variable that a coordinate belongs to."""
        return int(np.searchsorted(self.offsets, coordinate, side="right")) - 1

    def label(self, coordinate: int) -> str:
        """The name of a coordinate, such as `growth.c` or `loads[0]`."""
        variable = self.variable_at(coordinate)
        entry = f"[{coordinate - self.offsets[variable]}]" if self.shapes[variable] else ""
        return self.names[variable] + entry

    def coordinate(self, name: str, prefix: str = "") -> int:
        """The coordinate of a scalar variable, or of an entry of a vector written as `loads[0]` or `loads.0`."""
        aliases = dict(self.aliases)
        dotted = re.sub(r"\[(\d+)\]", r".\1", name).lstrip(".")
        for path in (join_path(prefix, name), join_path(prefix, dotted), name, dotted):
            vector, _, entry = path.rpartition(".")
            if path in aliases and not self.shapes[aliases[path]]:
                return self.offsets[aliases[path]]
            if path in aliases:
                raise ModelError(f'"{name}" is a vector. Name one of its entries, as in "{name}[0]".')
            variable = aliases.get(vector)
            if variable is not None and entry.isdecimal() and int(entry) < math.prod(self.shapes[variable]):
                return self.offsets[variable] + int(entry)
        raise ModelError(unknown("random variable", name, [path.removeprefix(f"{prefix}.") for path in aliases]))


class Link(NamedTuple):
    """Two correlated coordinates."""

    first: int
    second: int
    space: str


class Variables(eqx.Module):
    """The random part of a model."""

    blocks: tuple[Copies, ...]  # each is one variable, or a stack of like ones
    coefficients: tuple[Any, ...]
    links: tuple[Link, ...] = eqx.field(static=True)
    layout: Layout = eqx.field(static=True)
    groups: Groups = eqx.field(static=True)

    def copies(self, variable: int) -> Copies:
        return member(self.blocks, self.groups, variable)


def _is_leaf(node: Any) -> bool:
    return isinstance(node, Shared | Correlated) or is_distribution(node)


def unwrap(tree: Any, prefix: str = "") -> tuple[Any, list[tuple[str, Correlated]]]:
    """The tree without its `Joint` wrappers, and those wrappers with their paths."""
    joints: list[tuple[str, Correlated]] = []

    def visit(path: tuple[Any, ...], node: Any) -> Any:
        if not isinstance(node, Correlated):
            return node
        name = join_path(prefix, path_name(path))
        inner, deeper = unwrap(node.inputs, name)
        joints.extend([(name, node), *deeper])
        return inner

    if not any(isinstance(leaf, Correlated) for leaf in jax.tree.leaves(tree, is_leaf=_is_leaf)):
        return tree, joints
    return jax.tree.map_with_path(visit, tree, is_leaf=_is_leaf), joints


def with_values(tree: Any, layout: Layout, values: Mapping[str, Any], prefix: str = "") -> Any:
    """The tree with numbers in place of the variables that are named in `values`, and without their correlations."""
    names = {path: layout.names[variable] for path, variable in layout.aliases}

    def visit(path: tuple[Any, ...], node: Any) -> Any:
        place = join_path(prefix, path_name(path))
        if not isinstance(node, Correlated):
            return values.get(node.name if isinstance(node, Shared) else names.get(place, ""), node)
        kept = {
            pair: coefficient
            for pair, coefficient in node.correlation.items()
            if layout.names[layout.variable_at(layout.coordinate(pair[0], place))] not in values
        }
        inner = with_values(node.inputs, layout, values, place)
        return node.tree_unflatten((tuple(kept), node.space), (inner, tuple(kept.values())))

    return jax.tree.map_with_path(visit, tree, is_leaf=_is_leaf)


def _links(joints: list[tuple[str, Correlated]], layout: Layout) -> dict[Link, Any]:
    """The coefficient of each correlated pair of coordinates."""
    links, seen = {}, set()
    for prefix, joint in joints:
        for (first, second), value in joint.correlation.items():
            pair = layout.coordinate(first, prefix), layout.coordinate(second, prefix)
            if pair[0] == pair[1]:
                raise ModelError(f"{first} and {second} are the same variable, which cannot be correlated with itself.")
            if frozenset(pair) in seen:
                raise ModelError(f"the correlation of {first} and {second} is given twice. Remove one.")
            seen.add(frozenset(pair))
            links[Link(*pair, joint.space)] = value
    return links


def _take_model_apart(model: Any) -> tuple[Variables, Template]:
    """The variables of a NumPyro model are the normal scores of its sites."""
    shapes, valid = survey(model)
    # Invalid parameters that are traced cannot raise, so they spoil the scores, which clears `Transform.valid`.
    std = jnp.where(valid, 1.0, jnp.nan) if isinstance(valid, jax.Array) else np.asarray(1.0 if valid else np.nan)
    scores = {name: Normal.tree_unflatten(("mean", "std"), (np.zeros(shape), std)) for name, shape in shapes.items()}
    variables, _ = take_apart(scores)
    return variables, ModelTemplate((), (), model, variables.layout.names)


def take_apart(inputs: Any) -> tuple[Variables, Template]:
    """The variables of a pytree of inputs, or of a NumPyro model function, and the template that they fill."""
    if is_model(inputs):
        return _take_model_apart(inputs)
    tree, joints = unwrap(inputs)
    if joints and is_model(tree):
        raise ModelError("Joint cannot wrap a NumPyro model. Write the dependence in the model itself.")
    leaves, structure = jax.tree.flatten_with_path(tree, is_leaf=_is_leaf)
    places: dict[str, list[tuple[str, Any]]] = {}
    owners: list[str | None] = []
    for path, leaf in leaves:
        if not _is_leaf(leaf):
            owners.append(None)
            continue
        place = path_name(path) or "x"
        name = leaf.name if isinstance(leaf, Shared) else place
        places.setdefault(name, []).append((place, leaf if isinstance(leaf, Shared) else adopt(leaf, place)))
        owners.append(name)

    index = {name: i for i, name in enumerate(sorted(places))}
    copies = tuple(_copies(name, places[name]) for name in index)
    shapes = tuple(group[0].value_shape for group in copies)
    aliases = {place: index[name] for name, group in places.items() for place, _ in group} | index
    offsets = tuple(np.cumsum([0, *map(math.prod, shapes)]).tolist())
    layout = Layout(tuple(index), shapes, offsets, tuple(aliases.items()))
    links = _links(joints, layout)
    for variable in {layout.variable_at(end) for link in links for end in link[:2]}:
        if not copies[variable][0].independent:
            problem = "is multivariate, so Joint cannot correlate it. Use a vector of Normal, with all pairs in Joint."
            raise ModelError(problem, layout.names[variable])
    constants = tuple(leaf if owner is None else None for owner, (_, leaf) in zip(owners, leaves, strict=True))
    slots = tuple(None if owner is None else index[owner] for owner in owners)
    blocks, groups = stack(copies, shapes)
    variables = Variables(blocks, tuple(links.values()), tuple(links), layout, groups)
    return variables, (DerivedTemplate if derived_in(tree) else Template)(constants, slots, structure)


def _copies(name: str, places: list[tuple[str, Any]]) -> tuple[Marginal, ...]:
    """The distribution of a variable in each of the places that it fills, checked to be alike."""
    if len(places) > 1 and not all(isinstance(leaf, Shared) for _, leaf in places):
        raise ModelError(f'two different variables are named "{name}". Rename one, or make both Shared.')
    first, *others = (leaf.distribution if isinstance(leaf, Shared) else leaf for _, leaf in places)

    def form(marginal: Marginal) -> Any:
        return jax.tree.structure(marginal), [np.shape(leaf) for leaf in jax.tree.leaves(marginal)]

    for (place, _), other in zip(places[1:], others, strict=True):
        if isinstance(first, RowNumber) and isinstance(other, RowNumber) and first.count != other.count:
            raise ModelError(SAME_NAME.format(name) + ".")
        if form(other) != form(first):
            problem = (
                f'is shared as "{name}" with {places[0][0]}, so it needs the same distribution, written the same way.'
            )
            raise ModelError(problem, place)
    return first, *others
