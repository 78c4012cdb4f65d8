"""Paris' law, da/dN = c ΔK^m."""

from collections.abc import Iterator

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.model import Parameter, Positive, Scalar, keeps
from jaxrel.growth.law import GrowthLaw
from jaxrel.loads.ranges import safe_log


class Paris(GrowthLaw):
    """Paris' law of fatigue crack growth, da/dN = c ΔK^m. Give `c` or `log_c`.

    Args:
        c: In length a cycle, for ΔK in the model's units. With m = 3, 5.21e-13 for mm and MPa√mm is 1.65e-11 for m and
            MPa√m.
        m: The exponent.
        log_c: The natural logarithm of `c`.
        threshold: A cycle with a smaller ΔK does no harm. In stress times the root of length; by default none.
        bias: A factor on the rate, for the doubt about it. By default 1.
        retardation: A `Wheeler` model, by which an overload slows the cycles after it. By default none.

    Source:
        Paris and Erdogan (1963).

    Example:
        ```python
        import jaxrel as rel

        law = rel.Paris(c=5.21e-13, m=3, threshold=63)
        print(f"{law(100):.3g} {law(50):.3g}")  # 5.21e-07 0
        ```
    """

    c: Positive | None = None
    m: Positive = eqx.field(kw_only=True)
    log_c: Parameter | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield Rule("", (self.c is None) != (self.log_c is None), "needs c or log_c, and not both")
        yield from super().rules()

    def _log_c(self) -> Scalar:
        return safe_log(self.c) if self.log_c is None else self.log_c

    def rate(self, delta_k: Array, k_max: Array) -> Array:
        return jnp.exp(self._log_c() + self.m * safe_log(delta_k))

    def power_law(self) -> tuple[Scalar, Scalar] | None:
        return (self._log_c(), self.m) if keeps(self, Paris, "rate") else None
