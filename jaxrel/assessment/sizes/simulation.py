"""The distribution by counting cracks, each grown from one Sobol point. It assumes nothing, and has no derivative."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.sizes.curve import TIE, Curve, deviation, score_of
from jaxrel.assessment.sizes.subject import Subject
from jaxrel.core.derivatives import nan_unless
from jaxrel.loads.ranges import safe_log
from jaxrel.probability import points

CHUNK = 1024
_CLASSES = 1024


def by_simulation(subject: Subject, key: Array, chunks: int) -> Curve:
    def grow(chunk: Array) -> tuple[Array, Array]:
        def one(u: Array) -> tuple[Array, Array]:
            state = subject(u)
            return state.level, state.margin

        return jax.vmap(one)(points.sobol_normals(points.stream(key), chunk, CHUNK, subject.size))

    levels, margins = (values.ravel() for values in jax.lax.map(grow, jnp.arange(chunks)))
    count, nothing = len(levels), safe_log(0.0)
    born = levels > nothing + 1
    high = jnp.max(levels)
    low = jnp.min(jnp.where(born, levels, high))
    # The first class holds the cracks that are not born, the second those at the lowest level, and the last the failed.
    classes = jnp.ceil((levels - low - TIE) / (high - low + TIE) * _CLASSES).clip(0).astype(int) + 1
    classes = jnp.where(margins > 0, jnp.where(born, classes, 0), _CLASSES + 2)
    below = jnp.cumsum(jnp.zeros(_CLASSES + 3, int).at[classes].add(1))[:-1]
    failed, values = (count - below[-1]) / count, jnp.exp(subject.sign * levels)
    curve = Curve(
        jnp.append(nothing, low + (high - low) * np.linspace(0, 1, _CLASSES + 1)),
        score_of(below / count, (count - below) / count),
        failed,
        values.mean(),
        deviation(values.var(), values.mean()),
        0.5 / count**0.5,
        jnp.sqrt((1 - failed) / (count * failed)),
    )
    return nan_unless(~jnp.isnan(levels + margins).any(), curve)._replace(sound=jnp.asarray(True))
