"""Gauss-Legendre rules on panels, and the look-up that panels need."""

import functools

import numpy as np
from jax import Array

from jaxrel.core.arrays import xp
from jaxrel.core.extrema import clip


@functools.cache
def gauss_legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes on (0, 1), and weights that sum to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def on_panels(edges: Array, order: int) -> tuple[Array, Array]:
    """Nodes and weights between ascending `edges`, one row a panel. They move with the edges under `grad`."""
    nodes, weights = gauss_legendre(order)
    widths = (edges[..., 1:] - edges[..., :-1])[..., None]
    return edges[..., :-1, None] + widths * nodes, widths * weights


def panel_of(x: Array, edges: Array) -> Array:
    """The panel between ascending `edges` that holds each `x`. The outer panels reach to infinity."""
    return xp.sum(x[..., None] >= edges[1:-1], axis=-1)


def interpolate(x: Array, xs: Array, ys: Array) -> Array:
    """Linear interpolation in a short table, constant beyond its ends. Unlike `jnp.interp`, it has no loop."""
    i = panel_of(x, xs)
    step = xs[i + 1] - xs[i]
    return ys[i] + (ys[i + 1] - ys[i]) * clip((x - xs[i]) / xp.where(step > 0, step, 1.0), 0, 1)
