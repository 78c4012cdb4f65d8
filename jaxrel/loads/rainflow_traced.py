"""Rainflow counting under JAX. The host finds where each cycle turns, and derivatives flow through those samples."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.checks import as_scalar
from jaxrel.core.compiling import concrete
from jaxrel.loads.rainflow import Rainflow, finite_blocks, least_range, require_one_series
from jaxrel.loads.rainflow_counter import cycle_ends


def _places(series: np.ndarray, gate: Any, repeat: bool) -> np.ndarray:
    """Three rows: the index of each cycle's peak, that of its valley, and its count in half cycles."""
    least, found = least_range(gate), [np.zeros((3, 0))]
    for first, second, count in cycle_ends(finite_blocks([series]), repeat=repeat, positions=True):
        peak, valley = np.where(first[0] > second[0], [first[1], second[1]], [second[1], first[1]])
        found.append(np.stack([peak, valley, np.full(len(peak), 2 * count)])[:, abs(first[0] - second[0]) >= least])
    return np.hstack(found).astype(np.int32)


def _padded_places(series: Any, gate: Any, valid: Any, *, repeat: bool) -> np.ndarray:
    """`_places` for each series of a batch, padded with zeros to the fixed length that JAX needs."""
    series, gate, valid = map(np.asarray, (series, gate, valid))
    padded = np.zeros((*valid.shape, 3, series.shape[-1] - 1), np.int32)
    for row in np.ndindex(valid.shape):
        if valid[row]:
            places = _places(series[row], gate[row], repeat)
            padded[row][:, : places.shape[1]] = places
    return padded


def traced_rainflow(series: Any, gate: Any, repeat: bool) -> Rainflow:
    """`rainflow` for a series or a gate that JAX is tracing."""
    series, gate = jnp.asarray(series, float), as_scalar(gate, "gate")
    require_one_series(series.shape)
    known_series, known_gate = concrete(series), concrete(gate)
    if known_gate is not None:
        least_range(known_gate.item())
    if len(series) < 2:
        return Rainflow(*jnp.zeros((3, 0)))
    valid = jnp.isfinite(series).all() & (gate >= 0) & (gate < np.inf)
    if known_series is not None and known_gate is not None:
        peaks, valleys, halves = _places(known_series, known_gate, repeat)
    else:
        peaks, valleys, halves = jax.pure_callback(
            functools.partial(_padded_places, repeat=repeat),
            jax.ShapeDtypeStruct((3, len(series) - 1), np.int32),
            *jax.lax.stop_gradient((series, gate, valid)),
            vmap_method="broadcast_all",
        )
    mark = jnp.where(valid, 1.0, np.nan)  # a product, unlike a choice, spoils the derivative too
    high, low = series[peaks] * mark, series[valleys] * mark
    return Rainflow(high - low, jnp.where(halves > 0, (high + low) / 2, 0) * mark, halves * mark / 2)
