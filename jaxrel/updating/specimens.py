"""Readings of crack size against cycles, as one rising curve for each specimen."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.optimize import isotonic_regression

from jaxrel.core.checks import as_floats
from jaxrel.core.errors import AnalysisError, ModelError, quoted, warn

MOST_SPECIMENS = 5000
_MOST_FALL = 0.25  # in a size, that an error of measurement explains


class Curve(NamedTuple):
    """Both arrays rise strictly."""

    sizes: np.ndarray
    cycles: np.ndarray
    stress_range: float


def some_of(names: Sequence[str]) -> str:
    """The first few names, for a message."""
    return ", ".join(map(quoted, names[:5])) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def _numbers(value: Any, key: str) -> np.ndarray:
    array = as_floats(value, key)
    if isinstance(array, jax.core.Tracer):
        raise AnalysisError("A fit by NUTS has no derivative, and works under no grad, jit or vmap.")
    return np.asarray(array)


def _long(sizes: np.ndarray, cycles: np.ndarray, stresses: np.ndarray, specimens: Any) -> list[np.ndarray]:
    """The name, the size, the cycles and the stress range of each reading."""
    names = None if specimens is None else np.asarray(specimens).astype(str)
    if max(sizes.ndim, cycles.ndim) == 2:
        sizes, cycles = (array[:, None] if array.ndim == 1 else array for array in (sizes, cycles))
        count = max(array.shape[-1] for array in (sizes, cycles) if array.ndim)
        names = np.arange(1, count + 1).astype(str) if names is None else names
        if names.shape != (count,) or len(set(names)) < count:
            raise ModelError(f"must be a different name for each of the {count} columns.", "specimens")
    elif names is None or not sizes.shape == cycles.shape == names.shape or sizes.ndim != 1:
        raise ModelError(
            "give sizes, cycles and specimens as three lists of one length, with an entry for each reading. Or give "
            "sizes or cycles as a matrix, with a column for each specimen."
        )
    try:
        names, sizes, cycles = np.broadcast_arrays(names, sizes, cycles)
    except ValueError:
        raise ModelError(
            f"sizes have shape {sizes.shape} and cycles {cycles.shape}. Each needs a row for each reading, and a "
            "matrix a column for each specimen."
        ) from None
    if stresses.shape not in ((), sizes.shape[-1:], sizes.shape):
        each = "specimen" if sizes.ndim == 2 else "reading"
        raise ModelError(f"must be one number, or one for each {each}.", "stress_range")
    return [array.T.ravel() for array in (names, sizes, cycles, np.broadcast_to(stresses, sizes.shape))]


def _means_by(keys: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys, and the mean of the values that each has."""
    distinct, places, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return distinct, np.bincount(places, values) / counts


def _curve(name: str, sizes: np.ndarray, cycles: np.ndarray, stresses: np.ndarray) -> Curve:
    """One specimen's readings, checked, and made to rise by isotonic regression."""
    where = f"specimen {quoted(name)}"
    for key, values in (("size", sizes), ("count of cycles", cycles)):
        if (wrong := values[(values < 0) | np.isinf(values)]).size:
            raise ModelError(f"{where}: a {key} must be finite and not negative, but one is {wrong[0]:g}.")
    if (wrong := stresses[~((stresses > 0) & (stresses < np.inf))]).size:
        raise ModelError(f"{where}: the stress range must be positive and finite, but is {wrong[0]:g}.")
    if np.ptp(stresses) > 1e-9 * stresses[0]:
        raise ModelError(f"{where}: its stress range changes. Give each part of such a test a name of its own.")
    order = np.lexsort((sizes, cycles))
    sizes, cycles = sizes[order], cycles[order]
    highest = np.maximum.accumulate(sizes)
    for i in np.flatnonzero(sizes < (1 - _MOST_FALL) * highest)[:1]:
        raise ModelError(
            f"{where}: its size falls from {highest[i]:g} to {sizes[i]:g} at {cycles[i]:,.10g} cycles. Mend the "
            "reading, or give a new test a name of its own. Cycles count from the start, not from the last reading."
        )
    if not sizes.any():
        return Curve(sizes[:0], cycles[:0], float(stresses[0]))
    cycles, sizes = _means_by(cycles[sizes > 0], sizes[sizes > 0])
    return Curve(*_means_by(isotonic_regression(sizes).x, cycles), float(stresses[0]))


def curves_of(sizes: Any, cycles: Any, stress_range: Any, specimens: Any) -> dict[str, Curve]:
    """In the order in which the specimens first appear. NaN is a missing reading, and a size of zero no crack yet."""
    arrays = _numbers(sizes, "sizes"), _numbers(cycles, "cycles"), _numbers(stress_range, "stress_range")
    names, *columns = _long(*arrays, specimens)
    order = list(dict.fromkeys(names.tolist()))
    if len(order) > MOST_SPECIMENS:
        raise ModelError(f"there are {len(order):,} specimens, and the limit is {MOST_SPECIMENS:,}.")
    rows: dict[str, list[int]] = {name: [] for name in order}
    for i in np.flatnonzero(~np.isnan(columns[0]) & ~np.isnan(columns[1])).tolist():
        rows[names[i]].append(i)
    curves = {name: _curve(name, *(column[at] for column in columns)) for name, at in rows.items() if at}
    curves = {name: curve for name, curve in curves.items() if len(curve.sizes) > 1}
    if curves and (idle := [name for name in order if name not in curves]):
        warn(f"Left out, with no two readings between which the crack grew: {some_of(idle)}.")
    return curves
