"""The slowing of a crack after an overload."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import NotNegative, Positive, Scalar
from jaxrel.probability.part import Part

_SMALLEST = 1e-60


class Wheeler(Part):
    """Wheeler's (1972) retardation: the rate is multiplied by (r/d)^`exponent` while r < d.

    r = (Kmax/`yield_strength`)² / (2π `constraint`) is the cycle's plastic zone, with a constraint of 1 in plane stress
    and 3 in plane strain. d is the distance from the tip to the farthest edge of any earlier cycle's zone.
    """

    yield_strength: Positive
    exponent: NotNegative
    constraint: Positive = eqx.field(default=1.0, kw_only=True)

    def zone(self, k_max: Array) -> Array:
        share = maximum(k_max, 0) / maximum(self.yield_strength, 1e-20)
        return maximum(share**2 / (2 * jnp.pi * maximum(self.constraint, 1e-6)), _SMALLEST)

    def factor(self, zone: Array, ahead: Array) -> Array:
        """On the rate of a cycle with this `zone`, when earlier ones reach `ahead` of the tip."""
        return jnp.exp(maximum(self.exponent, 0) * (jnp.log(zone) - jnp.log(maximum(ahead, zone))))

    def _block(self, ahead: Scalar, row: Array) -> tuple[Scalar, Scalar]:
        """Many equal cycles at once. While they are retarded, d^(exponent + 1) falls by the same amount in each."""
        zone, step, count = row
        ahead, power = maximum(ahead, zone), maximum(self.exponent, 0) + 1
        factor, free = self.factor(zone, ahead), step * count
        used, room = power * factor * free / ahead, 1 - factor * zone / ahead
        inside = -ahead * jnp.expm1(jnp.log1p(-clip(used, 0, 1 - 1e-15)) / power)
        through = ahead - zone + free * (1 - room / maximum(used, _SMALLEST))
        growth = jnp.where(ahead <= zone, free, jnp.where(used < room, inside, through))
        return maximum(ahead - growth, zone - minimum(step, zone)), growth

    def growth_in_a_pass(self, k_max: Array, steps: Array, counts: Array) -> Scalar:
        """Through a repeating history, in which K does not change: `counts` cycles that unretarded grow by `steps`.

        The highest peak wipes out all memory, so one pass that starts there is the steady state.
        """
        order = (jnp.argmax(k_max) + jnp.arange(len(counts))) % len(counts)
        rows = jnp.stack([self.zone(k_max), steps, counts], axis=1)[order]
        return jax.lax.scan(lambda ahead, row: self._block(ahead, row), jnp.zeros(()), rows)[1].sum()
