"""The mean crossing rate at an instant, as the flow through the limit state where lines about its design point meet it.

It is the sensitivity of Hagen and Tvedt's parallel system without their linearisation. The lines are a fixed rule in
opposite pairs, so the rate is smooth, and exact for a plane.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.derivatives import diagnostic, frozen, nan_unless
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Scalar
from jaxrel.core.roots import find_root
from jaxrel.crossing.flux import FARTHEST, LEAST, SurfaceElement
from jaxrel.crossing.passage import Passage
from jaxrel.crossing.rules import paired_normals
from jaxrel.crossing.tangents import AtTime, plane_at
from jaxrel.probability import normal
from jaxrel.reliability.drive import last_step
from jaxrel.reliability.kernel import Kernel
from jaxrel.reliability.lines import onto_plane
from jaxrel.reliability.search import Search, dot, length

_GROUPS = 4  # independent sets of lines, whose scatter is the error


class MeanFlux(NamedTuple):
    rate: Array  # NaN where there is another way to fail
    beta: Array
    cov: Array
    evaluations: Array


def _groups(size: int) -> np.ndarray:
    """Independent sets of normal points in opposite pairs, each with exactly the right covariance."""
    if size == 0:
        return np.zeros((_GROUPS, 1, 0))
    return np.array([paired_normals(size, max(8, 1 << size.bit_length()), seed) for seed in range(_GROUPS)])


def _along(s: Scalar, args: tuple[AtTime, Array, Array]) -> Scalar:
    """The margin at the distance `s` along a line."""
    return args[0](args[1] + s * args[2])


def _at(passage: Passage, times: Array, found: Search) -> MeanFlux:
    """The mean rate at one time, about the design point that was `found` there."""
    (time,), point = times, found.point
    margin = AtTime(passage, time)

    def line(origin: Array) -> tuple[Scalar, Array]:
        root = find_root(_along, (margin, origin, point.alpha), point.beta, -FARTHEST, FARTHEST, slope=-point.slope)
        u = origin + jnp.where(root.found, root.x, point.beta) * point.alpha
        element = SurfaceElement.at(lambda u, time: AtTime(passage, time)(u), u, point.alpha, time)
        speeds = jnp.pad(passage.motion(passage.values(u)).speed, (passage.size, 0))
        flux = jnp.exp(normal.log_density(root.x)) * element.flow(speeds) * element.area
        return nan_unless(~root.undefined, jnp.where(root.found, flux, 0)), root.evaluations + 1

    offsets = _groups(len(point.u) - 1)
    fluxes, counts = jax.vmap(jax.vmap(line))(onto_plane(jnp.asarray(offsets), point.alpha))
    each = fluxes.mean(axis=1)
    # A load that can fail the structure with either sign has a second design point, near the mirror of the first.
    mirror = point.u.at[passage.size :].multiply(-1)
    value, gradient = jax.value_and_grad(frozen(margin))(mirror * (1 + 2 / maximum(length(mirror), 0.1)))
    is_twofold = (value <= 0) & (dot(gradient[passage.size :], point.alpha[passage.size :]) > 0)
    beta = plane_at(passage, time, point)[1]
    rate, beta = nan_unless(found.converged & (time >= 0), (nan_unless(~is_twofold, each.mean()), beta))
    cov = jnp.std(each / maximum(rate, LEAST), ddof=1) / _GROUPS**0.5
    return MeanFlux(rate, beta, diagnostic(cov, rate), found.evaluations + counts.sum())


_AT = Kernel(_at)


@last_step
def rates_by_lines(passage: Passage, times: Array, found: Search) -> MeanFlux:
    """The mean rate at each time, about the design point that was `found` there."""
    return _AT(passage, times[:, None], found, chunk=8)
