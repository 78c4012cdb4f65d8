"""A base for marginals that are defined by their map from standard normal space and by its inverse.

With u(x) the normal score of x, the CDF is Φ(u) and the density is φ(u) du/dx, so a subclass needs no other formula.
"""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, finite, positive
from jaxrel.probability import normal
from jaxrel.probability.marginal import Marginal, outside_support


class ByScore(Marginal):
    """A marginal whose subclass defines `from_normal` and its inverse `_score`. Its tails and density follow."""

    signed: ClassVar[tuple[str, ...]] = ("loc",)  # the parameters that need not be positive

    def rules(self) -> Iterator[Rule]:
        for name, value in self.given.items():
            if not isinstance(value, Marginal):
                yield finite(name, value) if name in self.signed else positive(name, value)

    @property
    def typical(self) -> Any:
        return self._inner_point

    @property
    def has_variance(self) -> Any:
        return self._tails_are_light()

    def _score(self, x: Array) -> Array:
        """The normal score of a point inside the support."""
        raise TypeError(f"{type(self).__name__} must define _score")

    def _located(self, x: Array) -> tuple[Array, Array, Array]:
        """Whether `x` is below or above the support, and its score where it is neither."""
        low, high = self.bounds
        below, above = x <= (-jnp.inf if low is None else low), x >= (jnp.inf if high is None else high)
        return below, above, self._score(jnp.where(below | above, jax.lax.stop_gradient(self._inner_point), x))

    def to_normal(self, x: Any) -> Array:
        below, above, u = self._located(jnp.asarray(x, float))
        return jnp.where(below, -jnp.inf, jnp.where(above, jnp.inf, u))

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        below, above, u = self._located(x)
        return outside_support(below, above, (normal.log_cdf(u), normal.log_cdf(-u)))

    def _log_density(self, x: Array) -> Array:
        u, slope = jax.jvp(self._score, (x,), (jnp.ones_like(x),))
        return normal.log_density(u) + jnp.log(slope)
