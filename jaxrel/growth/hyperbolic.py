"""The hyperbolic sine, which follows the S shape of the rate against ΔK."""

import math

import jax.numpy as jnp
from jax import Array

from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import Parameter, Positive
from jaxrel.growth.law import GrowthLaw
from jaxrel.loads.ranges import safe_log

_LN_10 = math.log(10)
_MOST_DECADES = 4.0  # the cap on the rate, in decades above the point of inflection


class HyperbolicSine(GrowthLaw):
    """The S-shaped growth law log10(da/dN) = c1 sinh(c2 (log10 ΔK + c3)) + c4.

    The rate is capped at 10^(c4 + 4). It would otherwise rise so fast that its mean over random ranges would be
    infinite.

    Args:
        c1: The vertical scale, in decades of the rate.
        c2: The horizontal scale, per decade of ΔK.
        c3: Minus log10 ΔK at the point of inflection, with ΔK in stress times the root of length.
        c4: log10 of the rate there, in length a cycle.
        threshold: A cycle with a smaller ΔK does no harm. In stress times the root of length; by default none.
        bias: A factor on the rate, for the doubt about it. By default 1.
        retardation: A `Wheeler` model, by which an overload slows the cycles after it. By default none.

    Source:
        Yang and others (1987), who fitted it to Virkler's tests.
    """

    c1: Positive
    c2: Positive
    c3: Parameter
    c4: Parameter

    def rate(self, delta_k: Array, k_max: Array) -> Array:
        decades = maximum(self.c1, 1e-6) * jnp.sinh(clip(self.c2 * (safe_log(delta_k) / _LN_10 + self.c3), -50, 50))
        return jnp.exp(_LN_10 * (clip(decades, -100, _MOST_DECADES) + self.c4))

    def breakpoints(self) -> Array:
        rise = jnp.arcsinh(_MOST_DECADES / maximum(self.c1, 1e-6)) / maximum(self.c2, 1e-6)
        return jnp.exp(_LN_10 * clip(jnp.stack([0 * rise, rise]) - self.c3, -100, 100))
