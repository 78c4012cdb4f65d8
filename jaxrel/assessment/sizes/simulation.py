"""The distribution by counting cracks, each grown from one Sobol point. It assumes nothing, and has no derivative."""

import math

import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.sizes.curve import TIE, Curve, deviation, score_of
from jaxrel.assessment.sizes.limit_state import SizeLimitState
from jaxrel.core.arrays import Array, is_on_host, map_rows, with_host_version, xp
from jaxrel.core.compiling import compiled
from jaxrel.core.derivatives import nan_unless
from jaxrel.loads.ranges import TINY
from jaxrel.probability import points

CHUNK = 1024  # cracks
_CHUNKS_IN_A_DRAW = 32  # on the host, so that the kernel has work enough to share among the cores
_CLASSES = 1024  # of the histogram of levels
_UNBORN = np.log(TINY)  # the level of a size of zero
_points = compiled(points.sobol_normals)  # NumPy takes longer to make a point than the kernel takes to grow its crack


@with_host_version(lambda classes, count: np.bincount(classes, minlength=count))
def _counts(classes: Array, count: int) -> Array:
    return jnp.zeros(count, int).at[classes].add(1)


def by_simulation(model: SizeLimitState, key: Array, chunks: int) -> Curve:
    """The distribution at the model's time, from a histogram of so many `chunks` of cracks."""
    stream = points.stream(key)

    def grow(numbers: Array) -> tuple[Array, Array]:
        u = xp.concatenate([xp.asarray(_points(stream, number, CHUNK, model.size)) for number in numbers])
        # A fixed flaw's coordinate does nothing, so it gets the last and least even of Sobol's.
        states = model.evaluate(xp.roll(u, int(model.flaw_at is None), 1))
        return states.level, states.total

    together = math.gcd(chunks, _CHUNKS_IN_A_DRAW) if is_on_host() else 1
    levels, margins = (values.ravel() for values in map_rows(grow, np.arange(chunks).reshape(-1, together)))
    count, born, high = len(levels), levels > _UNBORN + 1, xp.max(levels)
    low = xp.min(xp.where(born, levels, high))
    # The first class holds the cracks that are not born, the second those at the lowest level, and the last the failed.
    classes = xp.ceil((levels - low - TIE) / (high - low + TIE) * _CLASSES).astype(int).clip(0, _CLASSES) + 1
    classes = xp.where(margins > 0, xp.where(born, classes, 0), _CLASSES + 2)
    below = xp.cumsum(_counts(classes, _CLASSES + 3))[:-1]
    below = xp.append(below[:1], below)  # none lies between no crack and the lowest level, where the table jumps
    failed, values = (count - below[-1]) / count, xp.exp(model.sign * levels)
    figures = (
        xp.append(_UNBORN, low + (high - low) * np.append(0, np.linspace(0, 1, _CLASSES + 1))),
        score_of(below / count, (count - below) / count),
        failed,
        values.mean(),
        deviation(values.var(), values.mean()),
        0.5 / count**0.5,
        xp.sqrt((1 - failed) / (count * failed)),
    )
    return Curve(*nan_unless(~xp.isnan(levels + margins).any(), figures))
