"""Checks that the failed loads have a shape which the rules of `flux` can integrate over.

A ray or a line is taken to meet the limit state once, and parallel lines see only the way to fail that they point at.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.model import Scalar
from jaxrel.crossing.flux import Loads, Scheme, toward_failure
from jaxrel.crossing.passage import Passage
from jaxrel.crossing.rules import paired_normals
from jaxrel.reliability.drive import prepared, steering

MATTERS = 12.0  # what is this much further than the nearest failure, in squared distance, is 400 times less likely
_RADII = np.arange(0, 12, 0.04)  # at which the margin is read along each axis
# of the span of time, uneven so that a periodic margin is not missed
_SHARES = np.array([1e-9, 0.11, 0.23, 0.38, 0.5, 0.64, 0.77, 0.89, 1])


class Shape(NamedTuple):
    banded: Array  # a load fails the structure, and a greater one does not
    sided: Array  # there is a way to fail that the lines do not point at


def _is_banded(loads: Loads, times: Array) -> Array:
    """Whether the margin turns positive again along some load's axis, near enough to the first failure to matter."""
    size = len(loads.jumps)
    points = (np.concatenate([np.eye(size), -np.eye(size)])[:, None] * _RADII[:, None]).reshape(-1, size)
    margins = jax.vmap(lambda time: jax.vmap(lambda z: loads.margin(z, jnp.ones(size), time))(points))(times)
    margins = margins.reshape(-1, len(_RADII))
    first = jnp.min(jnp.where(margins <= 0, _RADII, jnp.inf), axis=1, keepdims=True)
    return jnp.any((margins > 0) & (first > 0) & (first < _RADII) & (first.min() ** 2 + MATTERS > _RADII**2))


def _is_sided(loads: Loads, times: Array) -> Array:
    """Whether a load that is likely enough to matter fails the structure well short of the design point's plane."""
    size, on = len(loads.jumps), jnp.ones(len(loads.jumps))
    alphas, betas = jax.vmap(lambda time: toward_failure(loads, on, time))(times)
    scouts = np.concatenate([np.eye(size), -np.eye(size), paired_normals(size, 128, 0)])
    scouts /= np.linalg.norm(scouts, axis=1, keepdims=True)

    def at(time: Scalar, alpha: Array, beta: Scalar) -> Array:
        points = jnp.sqrt(jnp.maximum(betas.min(), 0) ** 2 + MATTERS) * jnp.vstack([scouts, -alpha])
        failed = jax.vmap(lambda z: loads.margin(z, on, time))(points) <= 0
        return jnp.any(failed & (points @ alpha < beta - jnp.maximum(beta / 2, 1)))

    return jax.vmap(at)(times, alphas, betas).any()


@steering
@prepared
def shape_of(passage: Passage, scheme: Scheme, start: Scalar, end: Scalar, alpha: Array, beta: Scalar) -> Shape:
    """Check the shape over a span of time, at the medians of the variables and at the design point of an `Exposure`."""
    times = start + (end - start) * _SHARES

    def at(u: Array) -> Shape:
        loads = Loads.at(passage, scheme, u)
        return Shape(_is_banded(loads, times), jnp.asarray(False) if scheme.rule == "rays" else _is_sided(loads, times))

    design_point = jnp.nan_to_num(jnp.maximum(beta, 0) * alpha[:-1])
    return jax.tree.map(jnp.any, jax.vmap(at)(jnp.stack([0 * design_point, design_point])))
