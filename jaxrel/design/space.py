"""A user's design and bounds, as a vector in a box."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.arrays import Array
from jaxrel.core.checks import Rule, as_floats, enforce, finite, path_name
from jaxrel.core.compiling import concrete
from jaxrel.core.errors import ModelError, join_path
from jaxrel.core.results import show
from jaxrel.design.bounds import bounds_of
from jaxrel.probability.marginal import Marginal


class Box(NamedTuple):
    """An end that has no bound is infinite."""

    start: Array
    low: Array
    high: Array


class Space(NamedTuple):
    """Where each leaf of the design sits in the vector."""

    names: tuple[str, ...]
    shapes: tuple[tuple[int, ...], ...]
    structure: Any

    def tree(self, vector: Any) -> Any:
        """The design, or a stack of designs from a stack of vectors."""
        ends = np.cumsum([0, *map(math.prod, self.shapes)]).tolist()
        parts = zip(ends, ends[1:], self.shapes, strict=False)
        return self.structure.unflatten([vector[..., a:b].reshape(vector.shape[:-1] + shape) for a, b, shape in parts])

    def describe(self, vector: Any) -> str:
        leaves = jax.tree.leaves(self.tree(concrete(vector)))
        return ", ".join([f"{name or 'design'} = {show(x)}" for name, x in zip(self.names, leaves, strict=True)][:12])


def _library(*parts: Any) -> Any:
    """NumPy where it serves, since JAX would compile each operation."""
    return jnp if any(isinstance(part, jax.core.Tracer) for part in parts) else np


def _joined(parts: Any) -> Any:
    return _library(*parts).concatenate([part.ravel() for part in parts])


def space_of(design: Any, bounds: Any) -> tuple[Space, Box]:
    if any(isinstance(leaf, Marginal) for leaf in jax.tree.leaves(design, lambda node: isinstance(node, Marginal))):
        raise ModelError("holds a distribution. Give its mean here, and build the distribution from that.", "design")
    leaves, structure = jax.tree.flatten_with_path(design)
    names = tuple(path_name(path) for path, _ in leaves)
    starts = [as_floats(leaf, join_path("design", name)) for name, (_, leaf) in zip(names, leaves, strict=True)]
    if not sum(start.size for start in starts):
        raise ModelError("holds no number, so there is nothing to choose.", "design")
    rows = []
    for name, start, (low, high) in zip(names, starts, bounds_of(design, bounds), strict=True):
        order = Rule(join_path("bounds", name), low < high, "must be (low, high) with low < high, but low is {:g}", low)
        enforce([finite(join_path("design", name), start), order])
        rows.append((_library(start, low, high).clip(start, low, high), low, high))
    return Space(names, tuple(start.shape for start in starts), structure), Box(*map(_joined, zip(*rows, strict=True)))
