"""Sorting the rows of `Samples` from the least harmful to the most.

The order changes no probability. But it makes the limit state fall, by and large, along the coordinate that chooses the
row, so that stratified, importance and subset sampling can concentrate on the rows that matter.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from jaxrel.core.arrays import Array, xp
from jaxrel.core.errors import ModelError
from jaxrel.probability.transform import Transform
from jaxrel.reliability.drive import steering
from jaxrel.reliability.search import unit_and_length

Model = TypeVar("Model")


@steering
def _order(margin: Callable[..., Array], model: Any, variable: int, given: tuple[Any, ...]) -> Array:
    transform = model.transform
    rows, layout = transform.marginal(variable), transform.layout
    points = rows.scores[:, None] * (np.arange(layout.size) == layout.offsets[variable])
    return xp.asarray(rows.order)[xp.argsort(-margin(model, xp.asarray(points), *given), stable=True)]


def across_rows(transform: Transform, directions: Array) -> Array:
    """The nearest unit vectors along which a line stays in one row of each table."""
    if not transform.row_variables:
        return directions
    is_free = ~np.isin(np.arange(transform.layout.size), [transform.layout.offsets[v] for v in transform.row_variables])
    if not is_free.any():
        raise ModelError(
            "line sampling, which also gives the derivative of a Pf, needs a distribution beside the Samples. "
            "With draws alone, Pf is a count: use monte_carlo."
        )
    unit, length = unit_and_length(directions * is_free)
    return xp.where(length[..., None] > 0, unit, is_free / np.sqrt(is_free.sum()))


def with_rows_sorted(model: Model, margin: Callable[..., Array], *given: Any) -> Model:
    """A limit state whose rows are sorted by `margin(model, points, *given)`, with all else at its median."""
    result: Any = model
    for variable in result.transform.row_variables:
        transform = result.transform.with_row_order(variable, _order(margin, result, variable, given))
        result = dataclasses.replace(result, transform=transform)
    return result
