"""Reserve factors of a cracked section: by how much the load, the flaw or the toughness could change before it fails.

Each is a root of the criterion's own margin, so any criterion has them.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.model import Parameter, Scalar
from jaxrel.core.roots import locate_root
from jaxrel.fracture.criterion import FractureCriterion, Section
from jaxrel.fracture.geometry import Modified
from jaxrel.fracture.profile import StressProfile

_FARTHEST = 12.0  # the bracket of ln(factor). A factor beyond it is given as zero, or as infinite
_NEAR_COLLAPSE = 0.02  # a section that fails within this share of its collapse load fails by collapse


class Reserves(NamedTuple):
    """Each is 1 at failure, and more while the section stands."""

    load: Scalar  # on the membrane and the bending stress together. A residual stress stays as it is
    size: Scalar  # on the flaw, which keeps its shape, or its length if the geometry gives that
    toughness: Scalar  # the toughness over the least that would do
    by_collapse: Array  # whether a rising load ends in collapse, and not in fracture


class _Weakened(Modified):
    """A geometry whose every K is multiplied by `factor`, which is the same as dividing the toughness by it."""

    factor: Parameter

    def intensity(self, sizes: Array, time: Scalar) -> tuple[Array, Array]:
        membrane, bending = self.base.intensity(sizes, time)
        return self.factor * membrane, self.factor * bending

    def residual_intensity(self, sizes: Array, time: Scalar) -> Array:
        return self.factor * self.base.residual_intensity(sizes, time)

    def profile_intensity(self, sizes: Array, profile: StressProfile) -> Array:
        return self.factor * self.base.profile_intensity(sizes, profile)


def reserves_of(criterion: FractureCriterion, section: Section, stress: Scalar, critical_size: Scalar) -> Reserves:
    """The reserve factors under a membrane `stress`, with no derivative. The flaw stops at the `critical_size`."""
    geometry, sizes = section.geometry, section.sizes

    def margin(logs: Array) -> Scalar:
        load, size, weakening = jnp.exp(logs)
        grown = sizes * geometry.initial_sizes(size * sizes[0]) / geometry.initial_sizes(sizes[0])
        changed: Any = {"geometry": _Weakened(geometry, weakening), "sizes": grown, "bending": load * section.bending}
        return criterion.margin(section._replace(**changed), load * stress)

    # Four roots are sought at once: the factors on the load, the size and K, and then the load at which a steel of
    # unlimited toughness would collapse.
    ways, origins = np.eye(3)[[0, 1, 2, 0]], np.outer([0, 0, 0, 1], [0, 0, -_FARTHEST])
    highs = jnp.full(4, _FARTHEST).at[1].set(jnp.log(critical_size / sizes[0]))
    root = locate_root(lambda x: jax.vmap(margin)(origins + x[:, None] * ways), jnp.zeros(4), -_FARTHEST, highs)
    factors = jnp.where(jnp.abs(root.x) < _FARTHEST, jnp.exp(root.x), jnp.where(root.x > 0, jnp.inf, 0.0))
    load, size, toughness, collapse = jnp.where(root.undefined, jnp.nan, factors)
    return Reserves(load, size, toughness, load >= (1 - _NEAR_COLLAPSE) * collapse)
