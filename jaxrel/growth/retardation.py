"""The slowing of a crack after an overload, by Wheeler's model of the plastic zone."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import NotNegative, Positive, Scalar
from jaxrel.probability.part import Part

_SMALLEST = 1e-60  # stands for a plastic zone of no size, so that its logarithm is finite


class Wheeler(Part):
    """The retardation of a crack after an overload: the rate is multiplied by (r/d)^exponent while r < d.

    r = (Kmax/yield_strength)² / (2π constraint) is the cycle's plastic zone. d is the distance from the tip to the
    farthest edge of any earlier cycle's zone. It is a growth law's `retardation`, and needs the cycles in order, as
    `SequenceRanges` gives them. Underloads do not shorten the delay.

    Args:
        yield_strength: In the model's unit of stress.
        exponent: Wheeler's exponent, which must be fitted to tests. At 0 nothing is retarded.
        constraint: 1, the default, in plane stress; and 3 in plane strain.

    Source:
        Wheeler (1972).
    """

    yield_strength: Positive
    exponent: NotNegative
    constraint: Positive = eqx.field(default=1.0, kw_only=True)

    def zone(self, k_max: Array) -> Array:
        """The size r of the plastic zone of a cycle with the peak `k_max`."""
        share = maximum(k_max, 0) / maximum(self.yield_strength, 1e-20)
        return maximum(share**2 / (2 * jnp.pi * maximum(self.constraint, 1e-6)), _SMALLEST)

    def factor(self, zone: Array, ahead: Array) -> Array:
        """The factor on the rate of a cycle with this `zone`, when earlier zones reach `ahead` of the tip."""
        return jnp.exp(maximum(self.exponent, 0) * (jnp.log(zone) - jnp.log(maximum(ahead, zone))))

    def _block(self, ahead: Scalar, row: Array) -> tuple[Scalar, Scalar]:
        """Grow through many equal cycles at once. Returns the new d, and the growth.

        While they are retarded, d^(exponent + 1) falls by the same amount in each cycle.
        """
        zone, step, count = row
        ahead, power = maximum(ahead, zone), maximum(self.exponent, 0) + 1
        factor, free = self.factor(zone, ahead), step * count
        used, room = power * factor * free / ahead, 1 - factor * zone / ahead
        # the growth if every cycle is retarded
        inside = -ahead * jnp.expm1(jnp.log1p(-clip(used, 0, 1 - 1e-15)) / power)
        # and if the crack leaves the zone on the way
        through = ahead - zone + free * (1 - room / maximum(used, _SMALLEST))
        growth = jnp.where(ahead <= zone, free, jnp.where(used < room, inside, through))
        return maximum(ahead - growth, zone - minimum(step, zone)), growth

    def growth_in_a_pass(self, k_max: Array, steps: Array, counts: Array) -> Scalar:
        """The growth in one pass of a repeating history, during which K is taken not to change.

        Each row of the history has `counts` cycles with the peak `k_max`, each of which would grow the crack by `steps`
        if it were not retarded. The highest peak wipes out all memory, so a pass that starts there is the steady state.
        """
        order = (jnp.argmax(k_max) + jnp.arange(len(counts))) % len(counts)
        rows = jnp.stack([self.zone(k_max), steps, counts], axis=1)[order]
        return jax.lax.scan(lambda ahead, row: self._block(ahead, row), jnp.zeros(()), rows)[1].sum()
