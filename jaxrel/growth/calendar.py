"""The change of time that takes initiation and noise out of the growth equation.

With a noise X(t), da/dt = X(t) f(a). Against the *clock* W(t) = ∫ X dt, counted from the crack's birth, the crack
follows da/dW = f(a), as one with no noise does. So the integrator works by the clock, and a `Calendar` converts.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import Scalar


class Calendar(NamedTuple):
    """Converts between time in service and a crack's clock, for a noise that is constant within blocks."""

    birth: Scalar
    span: Scalar  # the time after the birth that is cut into equal blocks
    factors: Array  # on the rate, as a mean over each block. The last one holds for ever

    def _elapsed(self, lengths: Array, amount: Array) -> Array:
        """How much of `amount` falls in each of the blocks, which have these `lengths`."""
        limits = jnp.where(np.arange(len(lengths)) < len(lengths) - 1, lengths, jnp.inf)
        return clip(amount[..., None] - (jnp.cumsum(lengths) - lengths), 0, limits)

    @property
    def _widths(self) -> Array:
        return jnp.full(len(self.factors), self.span / len(self.factors))

    def clock(self, time: Array) -> Array:
        """The time that a crack with no noise would need, from its birth, to grow as far."""
        return self._elapsed(self._widths, jnp.asarray(time - self.birth)) @ self.factors

    def mean_factor(self, time: Scalar) -> Scalar:
        """The mean factor on the rate from the birth to `time`, over at least one block."""
        age = maximum(time - self.birth, self.span / len(self.factors))
        return self._elapsed(self._widths, age) @ self.factors / age

    def time(self, clock: Array) -> Array:
        """The inverse of `clock`."""
        factors = maximum(self.factors, 1e-100)
        return self.birth + self._elapsed(self._widths * factors, jnp.asarray(clock)) @ (1 / factors)
