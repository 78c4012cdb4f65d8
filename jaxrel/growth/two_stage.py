"""The two-stage law of the codes for welded steel."""

from collections.abc import Iterator

import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.extrema import clip, minimum
from jaxrel.core.model import Positive, keeps, typical
from jaxrel.growth.law import GrowthLaw, PowerLaws
from jaxrel.loads.ranges import safe_log


class TwoStage(GrowthLaw):
    """The two-stage growth law: da/dN is the lower of c1 ΔK^m1 and c2 ΔK^m2.

    Args:
        c1: The coefficient under the knee, in length a cycle, for ΔK in the model's units.
        m1: The exponent there, which must be at least `m2`.
        c2: The coefficient above the knee.
        m2: The exponent there.
        threshold: A cycle with a smaller ΔK does no harm. In stress times the root of length; by default none.
        bias: A factor on the rate, for the doubt about it. By default 1.
        retardation: A `Wheeler` model, by which an overload slows the cycles after it. By default none.
    """

    c1: Positive
    m1: Positive
    c2: Positive
    m2: Positive

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        first, second = typical(self.m1), typical(self.m2)
        yield Rule("m1", first >= second, "is the slope under the knee, and must not be less than m2", first)

    def rate(self, delta_k: Array, k_max: Array) -> Array:
        log_k = safe_log(delta_k)
        return jnp.exp(minimum(safe_log(self.c1) + self.m1 * log_k, safe_log(self.c2) + self.m2 * log_k))

    def breakpoints(self) -> Array:
        gap = self.m1 - self.m2
        log_knee = (safe_log(self.c2) - safe_log(self.c1)) / jnp.where(jnp.abs(gap) < 1e-9, 1e-9, gap)
        return jnp.exp(clip(log_knee, -100, 100))[None]

    def power_laws(self) -> PowerLaws | None:
        if not keeps(self, TwoStage, "rate"):
            return super().power_laws()
        return PowerLaws.lower_of((safe_log(self.c1), self.m1), (safe_log(self.c2), self.m2))
