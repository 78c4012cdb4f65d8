"""The share that has reached the critical size, by lines of its own, which keep it accurate however small it is.

They run toward the design point. Where the failure surface is curved, a few far lines would carry the estimate, so a
first set finds where those lie, and the second is drawn more widely there.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.sizes.subject import Subject
from jaxrel.core.derivatives import frozen, nan_unless
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import Scalar
from jaxrel.core.roots import find_root
from jaxrel.probability import normal, points
from jaxrel.reliability.search import across, direction_of, evaluate, search

REPLICATES = 8
_RANGE = 9.0  # of a line, on either side of the design point


class Failure(NamedTuple):
    failed: Scalar
    alive: Scalar
    cov: Scalar
    direction: Array


def places_of(key: Array, part: Any, count: int, size: int) -> Array:
    """`count` Sobol points in each of the replicates, end to end."""
    streams = points.bits(points.stream(key), part * REPLICATES + np.arange(REPLICATES))
    return jax.vmap(lambda stream: points.sobol_normals(stream, 0, count, size))(streams).reshape(-1, size)


def standard_error(values: Array) -> Array:
    return values.reshape(REPLICATES, -1, *values.shape[1:]).mean(axis=1).std(axis=0, ddof=1) / REPLICATES**0.5


def _margin(score: Scalar, line: tuple[Subject, Array, Array]) -> Scalar:
    subject, place, direction = line
    return subject(place + score * direction).margin


def _widened(places: Array, shares: Array) -> tuple[Array, Array, Array]:
    """The centre of the places that fail, and axes with a stretch, of 1 or more, along each."""
    weights = (shares + 1e-300) / jnp.sum(shares + 1e-300)
    centre = weights @ places
    variances, axes = jnp.linalg.eigh((weights[:, None] * (places - centre)).T @ (places - centre))
    return centre, axes, jnp.sqrt(clip(2 * variances - 1, 1, 9))


def failure(subject: Subject, otherwise: Array, key: Array, count: int) -> Failure:
    """The lines run in the direction `otherwise` where no design point is in sight."""
    still = frozen(subject)
    found = search(
        functools.partial(evaluate, lambda u: still(u).margin), jnp.zeros(subject.size), 30, tolerance=1e-3, memory=1
    )
    (direction, beta), is_seen = direction_of(found), found.point.usable
    direction, beta = jnp.where(is_seen, direction, otherwise), jnp.where(is_seen, clip(beta, -27, 27), 0)
    slope = jnp.where(is_seen, -found.point.slope, -1.0)

    # The rarer outcome is estimated, and the other follows from it.
    side = jnp.where(jnp.where(is_seen, beta < 0, found.point.value <= 0), 1, -1)

    def on_line(place: Array) -> Scalar:
        line = subject, across(place, direction), direction
        root = find_root(_margin, line, beta, beta - _RANGE, beta + _RANGE, slope=slope, continuous=True)
        return nan_unless(~root.undefined, jnp.where(root.found, normal.cdf(side * root.x), side * (root.x - beta) > 0))

    def step(fitted: tuple[Array, Array, Array], part: Array) -> tuple[tuple[Array, Array, Array], Array]:
        (centre, axes, stretches), scores = fitted, places_of(key, part, 4 * count, subject.size)
        places = centre + (scores * stretches) @ axes.T
        weights = jnp.prod(stretches) * jnp.exp(jnp.sum(scores**2 - places**2, axis=1) / 2)
        shares = weights * jax.lax.map(on_line, places, batch_size=256)
        return _widened(places, frozen(shares)), shares

    plain = jnp.zeros(subject.size), jnp.eye(subject.size), jnp.ones(subject.size)
    shares = jax.lax.scan(step, plain, jnp.arange(1, 3))[1][-1]
    rare = shares.mean()
    failed, alive = jnp.where(side > 0, 1 - rare, rare), jnp.where(side > 0, rare, 1 - rare)
    return Failure(failed, alive, standard_error(shares / maximum(failed, 1e-300)), direction)
