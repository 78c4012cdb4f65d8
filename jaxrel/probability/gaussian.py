"""The normal and lognormal distributions, whose maps from normal space are a line and an exponential."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import distributions as dist

from jaxrel.core.checks import Rule
from jaxrel.probability import normal
from jaxrel.probability.marginal import MOMENTS, Marginal, above_shift, outside_support


class Normal(Marginal, dist.Normal):
    """The normal distribution. Give `mean` with `std` or `cov`.

    It is NumPyro's `Normal` too, so it also takes and answers to `loc` and `scale`, which NumPyro's truncations and
    reparameterisations use.

    Args:
        mean: The mean, in the variable's unit.
        std: The standard deviation, in the variable's unit.
        cov: The coefficient of variation, std / |mean|, in place of `std`.

    Example:
        ```python
        import jaxrel as rel

        load = rel.Normal(mean=100, cov=0.1)
        print(f"{load.from_normal(2.0):.0f}")  # 120
        ```
    """

    forms = MOMENTS

    if TYPE_CHECKING:

        def __init__(
            self, *, mean: Any = ..., std: Any = ..., cov: Any = ..., loc: Any = ..., scale: Any = ...
        ) -> None: ...

    else:

        def __init__(self, *unnamed: Any, **keywords: Any) -> None:
            if keywords.keys() == {"loc", "scale"}:
                keywords = {"mean": keywords["loc"], "std": keywords["scale"]}
            super().__init__(*unnamed, **keywords)

    @property
    def loc(self) -> Any:
        return self.mean

    @property
    def scale(self) -> Any:
        return self._given_std

    def _in_numpyro(self) -> dist.Distribution:
        return dist.Normal(self.loc, self.scale)

    def _native(self) -> tuple[Any, ...]:
        return self.mean, self._given_std

    def from_normal(self, u: Array) -> Array:
        return self.mean + self._given_std * u

    def to_normal(self, x: Any) -> Array:
        return (jnp.asarray(x, float) - self.mean) / self._given_std

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        u = self.to_normal(x)
        return normal.log_cdf(u), normal.log_cdf(-u)

    def _log_density(self, x: Array) -> Array:
        return normal.log_density(self.to_normal(x)) - jnp.log(self._given_std)


class LogNormal(Marginal):
    """The lognormal distribution, for a positive quantity such as a strength or a growth coefficient.

    Give `mean` with `std` or `cov`, which describe the variable itself; or give `log_mean` and `log_std`.

    Args:
        mean: The mean, in the variable's unit.
        std: The standard deviation, in the variable's unit.
        cov: The coefficient of variation, std / |mean|, in place of `std`.
        log_mean: The mean of the natural logarithm of X − shift.
        log_std: The standard deviation of that logarithm.
        shift: The lower bound, in the variable's unit. By default 0. `mean`, `std` and `cov` still describe X.

    Example:
        ```python
        import jaxrel as rel

        strength = rel.LogNormal(mean=300, cov=0.1)
        print(f"{strength.log_std:.4f}")  # 0.0998
        ```
    """

    forms = (("log_mean", "log_std"), *MOMENTS)
    optional: ClassVar = {"shift": 0.0}

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            mean: Any = ...,
            cov: Any = ...,
            std: Any = ...,
            log_mean: Any = ...,
            log_std: Any = ...,
            shift: Any = ...,
        ) -> None: ...

    def rules(self) -> Iterator[Rule]:
        yield from above_shift(self)
        yield from super().rules()

    def _native(self) -> tuple[Any, ...]:
        excess = self.mean - self.shift
        log_variance = jnp.log1p((self._given_std / excess) ** 2)
        return jnp.log(excess) - log_variance / 2, jnp.sqrt(log_variance)

    def _moments(self) -> tuple[Any, Any]:
        excess = jnp.exp(self.log_mean + self.log_std**2 / 2)
        return self.shift + excess, excess**2 * jnp.expm1(self.log_std**2)

    @property
    def typical(self) -> Any:
        return self.mean if "mean" in self.given else self.shift + np.e**self.log_mean

    @property
    def bounds(self) -> tuple[Any, Any]:
        return self.shift, None

    def from_normal(self, u: Array) -> Array:
        return self.shift + jnp.exp(self.log_mean + self.log_std * u)

    def _in_numpyro(self) -> dist.Distribution | None:
        return None if "shift" in self.given else dist.LogNormal(self.log_mean, self.log_std)

    def _score(self, x: Array) -> Array:
        return (jnp.log(jnp.where(x <= self.shift, 1.0, x - self.shift)) - self.log_mean) / self.log_std

    def to_normal(self, x: Any) -> Array:
        x = jnp.asarray(x, float)
        return jnp.where(x <= self.shift, -jnp.inf, self._score(x))

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        u = self._score(x)
        return outside_support(x <= self.shift, jnp.asarray(False), (normal.log_cdf(u), normal.log_cdf(-u)))

    def _log_density(self, x: Array) -> Array:
        u = self._score(x)
        density = normal.log_density(u) - self.log_mean - self.log_std * u - jnp.log(self.log_std)
        return jnp.where(x <= self.shift, -jnp.inf, density)
