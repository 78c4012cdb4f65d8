"""The uniform and beta distributions, which lie between two bounds.

A value is measured from the nearer bound, so that its distance from that bound keeps its digits far into the tail.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, xlogy
from numpyro import distributions as dist

from jaxrel.core.checks import Rule
from jaxrel.probability import incomplete, normal
from jaxrel.probability.marginal import MOMENTS, Marginal, outside_support


class _Bounded(Marginal):
    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule("high", self.high > self.low, "must be above low", self.high)

    @property
    def bounds(self) -> tuple[Any, Any]:
        return self.low, self.high

    @property
    def _width(self) -> Any:
        return self.high - self.low

    def _from_nearer_end(self, lower: Array, share: Array) -> Array:
        """The value that lies `share` of the width from the `lower` end, or else from the upper."""
        return jnp.where(lower, self.low + self._width * share, self.high - self._width * share)

    def _log_shares(self, x: Array) -> tuple[Array, Array]:
        """The logs of the shares of the width that lie below and above `x`."""
        outside = (x <= self.low) | (x >= self.high)
        below, above = (jnp.where(outside, 0.5, gap / self._width) for gap in (x - self.low, self.high - x))
        return jnp.log(below), jnp.log(above)


class Uniform(_Bounded):
    """The uniform distribution.

    Args:
        low: The lower bound, in the variable's unit.
        high: The upper bound, which must be above `low`.
    """

    forms = (("low", "high"),)

    if TYPE_CHECKING:

        def __init__(self, *, low: Any, high: Any) -> None: ...

    def _moments(self) -> tuple[Any, Any]:
        return (self.low + self.high) / 2, self._width**2 / 12

    def _in_numpyro(self) -> dist.Distribution:
        return dist.Uniform(self.low, self.high)

    def from_normal(self, u: Array) -> Array:
        return self._from_nearer_end(u < 0, normal.cdf(jnp.where(u < 0, u, -u)))

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        return outside_support(x <= self.low, x >= self.high, self._log_shares(x))

    def _log_density(self, x: Array) -> Array:
        return 0 * x - jnp.log(self._width)


class Beta(_Bounded):
    """The beta distribution, for a quantity that lies between two bounds.

    Give `mean` with `std` or `cov`, or give `alpha` and `beta`. The density is proportional to (x − low)^(alpha − 1)
    (high − x)^(beta − 1).

    Args:
        mean: The mean, in the variable's unit.
        std: The standard deviation, in the variable's unit.
        cov: The coefficient of variation, std / |mean|, in place of `std`.
        alpha: The shape that governs the lower end. It is positive, and has no unit.
        beta: The shape that governs the upper end.
        low: The lower bound, in the variable's unit. By default 0.
        high: The upper bound. By default 1.

    Raises:
        ModelError: If the variance is not under (mean − low)(high − mean), which no distribution between the bounds
            reaches.

    Source:
        The tails are by the continued fraction of DiDonato and Morris (1992), ACM Algorithm 708.
    """

    forms = (("alpha", "beta"), *MOMENTS)
    optional: ClassVar = {"low": 0.0, "high": 1.0}

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            mean: Any = ...,
            cov: Any = ...,
            std: Any = ...,
            alpha: Any = ...,
            beta: Any = ...,
            low: Any = ...,
            high: Any = ...,
        ) -> None: ...

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        if "mean" in self.given:
            below, above = self.mean - self.low, self.high - self.mean
            yield Rule("mean", (below > 0) & (above > 0), "must lie between low and high", self.mean)
            possible = (self._given_std / below) * (self._given_std / above) < 1
            key = "std" if "std" in self.given else "cov"
            yield Rule(key, possible, "is too large: the variance must be under (mean − low)(high − mean)")

    def _native(self) -> tuple[Any, ...]:
        below, above = self.mean - self.low, self.high - self.mean
        total = (below / self._given_std) * (above / self._given_std) - 1
        return total * below / self._width, total * above / self._width

    def _moments(self) -> tuple[Any, Any]:
        total = self.alpha + self.beta
        share = self.alpha / total
        return self.low + self._width * share, self._width**2 * share * (1 - share) / (total + 1)

    def _in_numpyro(self) -> dist.Distribution | None:
        return None if self.given.keys() & {"low", "high"} else dist.Beta(self.alpha, self.beta)

    def from_normal(self, u: Array) -> Array:
        y = incomplete.beta_from_normal(jnp.asarray(u, float), self.alpha, self.beta)
        return self._from_nearer_end(y < 0, jax.nn.sigmoid(jnp.where(y < 0, y, -y)))

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        below, above = self._log_shares(x)
        tails = incomplete.beta_log_tails(below - above, self.alpha, self.beta)
        return outside_support(x <= self.low, x >= self.high, tails)

    def _log_density(self, x: Array) -> Array:
        a, b = self.alpha, self.beta
        shape = xlogy(a - 1, (x - self.low) / self._width) + xlogy(b - 1, (self.high - x) / self._width)
        return shape + gammaln(a + b) - gammaln(a) - gammaln(b) - jnp.log(self._width)
