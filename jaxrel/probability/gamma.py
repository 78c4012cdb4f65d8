"""The gamma distribution. Its tails and quantiles are the incomplete gamma function and its inverse."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, xlogy
from numpyro import distributions as dist

from jaxrel.core.checks import Rule, positive
from jaxrel.probability import incomplete
from jaxrel.probability.marginal import MOMENTS, Marginal, above_shift, outside_support


class Gamma(Marginal):
    """The gamma distribution, for a positive quantity such as the corrosion loss in a period.

    Give `mean` with `std` or `cov`, or give `shape` and `scale`. The density is proportional to x^(shape − 1) exp(−x /
    scale). An array of shapes gives the independent increments of a gamma process.

    Args:
        mean: The mean, in the variable's unit.
        std: The standard deviation, in the variable's unit.
        cov: The coefficient of variation, std / |mean|, in place of `std`.
        shape: 1 / cov². It is read back by `parameter("shape")`.
        scale: mean / shape, in the variable's unit.

    Source:
        The tails are by the continued fraction of DiDonato and Morris (1992), ACM Algorithm 708.
    """

    forms = (("shape", "scale"), *MOMENTS)

    if TYPE_CHECKING:

        def __init__(
            self, *, mean: Any = ..., cov: Any = ..., std: Any = ..., shape: Any = ..., scale: Any = ...
        ) -> None: ...

    def rules(self) -> Iterator[Rule]:
        yield from above_shift(self)
        yield from super().rules()
        if "shape" in self.given:
            yield positive("shape", self._shape)

    def _native(self) -> tuple[Any, ...]:
        cov = self._given_std / self.mean
        return 1 / cov**2, self.mean * cov**2

    def _moments(self) -> tuple[Any, Any]:
        return self._shape * self.scale, self._shape * self.scale**2

    @property
    def bounds(self) -> tuple[Any, Any]:
        return 0.0, None

    def _in_numpyro(self) -> dist.Distribution:
        return dist.Gamma(self._shape, 1 / self.scale)

    def from_normal(self, u: Array) -> Array:
        return self.scale * jnp.exp(incomplete.gamma_from_normal(jnp.asarray(u, float), self._shape))

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        y = jnp.log(jnp.where((x <= 0) | (x == jnp.inf), 1.0, x / self.scale))
        return outside_support(x <= 0, x == jnp.inf, incomplete.gamma_log_tails(y, self._shape))

    def _log_density(self, x: Array) -> Array:
        z = x / self.scale
        return xlogy(self._shape - 1, z) - z - gammaln(self._shape) - jnp.log(self.scale)
