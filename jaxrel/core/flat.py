"""A result as one flat table: a dict of NumPy columns and scalars, which pandas and polars take as it is."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxrel.core.checks import Checked
from jaxrel.core.compiling import concrete
from jaxrel.core.errors import AnalysisError, ModelError, join_path, unknown

_AXES = ("times", "t", "lengths")  # a result that has one of these fields has a row for each of its values
_NOT_BY_ROW = ("importance", "importance_error", "posterior", "finding_times", "percentiles")
_WIDEST = 32  # an array that is not along the rows gets a column for each entry, unless it has more than this
_FIGURES = (jax.Array, np.ndarray, np.generic, bool, int, float, str)


def _children(node: Any) -> dict[str, Any]:
    """The named parts of a result or of a container. A model, such as a fitted distribution, is no figure."""
    if isinstance(node, Mapping):
        return {str(name): child for name, child in node.items()}
    if isinstance(node, tuple | list):
        return dict(zip(getattr(node, "_fields", map(str, range(len(node)))), node, strict=True))
    if dataclasses.is_dataclass(node) and not isinstance(node, Checked):
        names = [field.name for field in dataclasses.fields(node) if not field.metadata.get("static")]
        return {name: getattr(node, name) for name in names if not name.startswith("_")}
    return {}


def _figure(node: Any) -> np.ndarray | None:
    if not isinstance(node, _FIGURES) and not hasattr(node, "as_words"):
        return None
    value = node.as_words() if hasattr(node, "as_words") else concrete(node)
    if value is None:
        raise AnalysisError("to_dict needs the numbers, so call it outside jit and vmap.")
    return value


def _axis(node: Any) -> np.ndarray | None:
    children = _children(node)
    return next((_figure(children[name]) for name in _AXES if children.get(name) is not None), None)


def _columns(node: Any, name: str, axis: np.ndarray, batch: tuple[int, ...], by_row: bool) -> Iterator[tuple[str, Any]]:
    """`axis` is shaped like the rows, and its leading axes are the `batch` of a result from `vmap`."""
    if (figure := _figure(node)) is None:
        own = _axis(node)
        by_row = by_row and (own is None or np.array_equal(own, axis))
        for key, child in _children(node).items():
            if key in getattr(node, "_LEVELS_FIRST", ()):
                child = np.moveaxis(np.asarray(_figure(child)), len(batch), -1)
            is_along = by_row and key not in _NOT_BY_ROW
            yield from _columns(child, join_path(name, key), axis, batch, is_along)
        return
    lead = axis.shape if by_row and figure.shape[: axis.ndim] == axis.shape else batch
    lead = lead if figure.shape[: len(lead)] == lead else ()
    if np.prod(figure.shape[len(lead) :]) > _WIDEST:
        return
    for index in np.ndindex(figure.shape[len(lead) :]):
        entry = figure[(..., *index)]
        column = np.broadcast_to(entry.reshape(lead + (1,) * (axis.ndim - len(lead))), axis.shape).flatten()
        yield name + "".join(f"[{i}]" for i in index), column if lead else entry[()]


def _first_axis(node: Any) -> np.ndarray:
    """For a part with no axis of its own, such as draws: the first axis of its first array."""
    shapes = (np.shape(leaf) for leaf in jax.tree.leaves(node))
    return np.zeros(next((shape[:1] for shape in shapes if shape), ()))


def flat_table(result: Any, part: str | None = None) -> dict[str, Any]:
    """The columns of `result`, or of its field `part`, which may be a dotted path."""
    node, batch = result, np.shape(getattr(result, "converged", ()))
    for key in part.split(".") if part else ():
        known = {name: child for name, child in _children(node).items() if child is not None}
        if key not in known and not isinstance(getattr(type(node), key, None), property):
            raise ModelError(unknown("field", key, known), "part")
        node = known[key] if key in known else getattr(node, key)
    axis = _axis(node)
    if axis is None:
        axis = _first_axis(node) if part and not batch else np.zeros(batch)
    return dict(_columns(node, part if part and not _children(node) else "", axis, batch, True))
