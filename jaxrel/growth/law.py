"""The interface of a growth law, which gives da/dN for one cycle from its ΔK and Kmax."""

import abc
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import NotNegative, Positive, Scalar
from jaxrel.core.tracing import uses_argument
from jaxrel.growth.retardation import Wheeler
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.part import Part


class PowerLaws(NamedTuple):
    """A rate that is c ΔK^m between corners, with an entry of `log_c` and of `m` for each piece."""

    log_c: Array
    m: Array
    log_corners: Array  # in ΔK, ascending
    is_lowest: bool = False  # whether the rate is also simply the lower of the first line and the last

    @classmethod
    def lower_of(cls, *lines: tuple[Any, Any]) -> "PowerLaws":
        """The lower of one or two lines, each given as ln c and m."""
        if len(lines) == 1:
            return cls._make([*(jnp.reshape(value, 1) for value in lines[0]), jnp.zeros(0), True])
        (log_c1, m1), (log_c2, m2) = lines
        log_c, m = jnp.stack([log_c1, log_c2]), jnp.stack([m1, m2])
        if not isinstance(m1, float):  # a far tail may make the second line the steeper
            log_c, m = (jnp.where(m1 >= m2, both, both[::-1]) for both in (log_c, m))
        knee = (log_c[1] - log_c[0]) / maximum(m[0] - m[1], 1e-9)
        return cls(log_c, m, clip(knee, -100, 100)[None], True)


class GrowthLaw(Part):
    """The base of growth laws. A subclass declares its fields and gives `rate`.

    A law is called as `law(delta_k)`. The other methods are optional, and only make the integration faster or more
    exact. Every law takes these keywords:

    Args:
        threshold: A cycle with a smaller ΔK does no harm. In stress times the root of length; by default none.
        bias: A factor on the rate, for the doubt about it. By default 1.
        retardation: A `Wheeler` model, by which an overload slows the cycles after it. By default none.

    Example:
        ```python
        import jaxrel as rel


        class Cubic(rel.GrowthLaw):
            c: float

            def rate(self, delta_k, k_max):
                return self.c * delta_k**3


        print(f"{Cubic(c=1e-12, bias=2)(100):.1e}")  # 2.0e-06
        ```
    """

    threshold: NotNegative | None = eqx.field(default=None, kw_only=True)
    bias: Positive = eqx.field(default=1.0, kw_only=True)
    retardation: Wheeler | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        is_model = isinstance(without_correlation(self.retardation), Wheeler | None)
        yield Rule("retardation", is_model, "must be Wheeler(...)")
        yield from super().rules()

    @abc.abstractmethod
    def rate(self, delta_k: Array, k_max: Array) -> Array:
        """The growth in one cycle, before the threshold and the bias, for each entry of the arrays.

        A law with a pole must cap its rate, since instability belongs to the fracture criterion.

        Args:
            delta_k: The range of the stress intensity, in stress times the root of length.
            k_max: Its peak, in the same unit.
        """

    def breakpoints(self) -> Array:
        """The values of ΔK, ascending, at which `rate` has a corner or a jump."""
        return jnp.zeros(0)

    def peak_breakpoints(self) -> Array:
        """The values of Kmax at which `rate` has a corner."""
        return jnp.zeros(0)

    def power_law(self) -> tuple[Scalar, Scalar] | None:
        """ln C and m, if `rate` is exactly C ΔK^m."""
        return None

    def power_laws(self) -> PowerLaws | None:
        """The pieces of `rate`, if each is exactly a power of ΔK."""
        line = self.power_law()
        return None if line is None else PowerLaws.lower_of(line)

    def reads_peak(self) -> bool:
        """Whether Kmax matters, and so the mean and the residual stress do."""
        return self.retardation is not None or uses_argument(lambda k_max: self.rate(jnp.ones(1), k_max), jnp.ones(1))

    def __call__(self, delta_k: Any, k_max: Any = None) -> Array:
        """The growth in one cycle, with the threshold and the bias but no retardation.

        Args:
            delta_k: The range of the stress intensity, in stress times the root of length.
            k_max: Its peak. By default `delta_k`, for a cycle that rises from zero.

        Returns:
            da/dN, in the model's unit of length.
        """
        delta_k = jnp.asarray(delta_k, float)
        rate = maximum(self.bias, 0) * maximum(self.rate(delta_k, delta_k if k_max is None else k_max), 0)
        return rate if self.threshold is None else jnp.where(delta_k < self.threshold, 0.0, rate)
