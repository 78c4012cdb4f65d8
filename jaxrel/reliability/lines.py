"""The geometry of line sampling: parallel lines in normal space, each through a point of the plane that is at right
angles to them.
"""

from typing import Any

import numpy as np

from jaxrel.core.arrays import Array, xp
from jaxrel.reliability.search import dot


def reflect(vector: Array, unit: Array) -> Array:
    """The Householder reflection that swaps the first axis with ±`unit`. It is its own inverse."""
    mirror = unit + xp.where(unit[..., :1] < 0, -1.0, 1.0) * (np.arange(unit.shape[-1]) == 0)
    return vector - (2 * dot(vector, mirror) / dot(mirror, mirror))[..., None] * mirror


def onto_plane(z: Array, direction: Array) -> Array:
    """Turn points of one dimension fewer into points of the plane through the origin that is normal to `direction`."""
    return reflect(xp.concatenate([xp.zeros((*z.shape[:-1], 1)), z], axis=-1), direction)


def widen(z: Array, spread: Any) -> tuple[Array, Array]:
    """Normal points spread more widely, and their weights.

    Where a limit state bends toward the origin, much of Pf is on remote lines. Without the spread, a run that misses
    them is both low and sure of itself.
    """
    spread = xp.broadcast_to(spread, z.shape[-1:])
    return spread * z, xp.exp(xp.sum(xp.log(spread)) - dot(z * z, spread**2 - 1) / 2)


def entry(origin: Array, direction: Array, beta: Array, rival: Array, rival_beta: Array) -> Array:
    """The distance along a line from which it lies further beyond its own tangent plane than beyond that of a `rival`
    design point.

    That splits space between design points, so that each has its own lines and nothing is counted twice.
    """
    return (dot(rival, origin) - rival_beta + beta) / (1 - dot(rival, direction))
