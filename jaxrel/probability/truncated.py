"""Any marginal, conditioned on lying between two bounds.

The bounds are mapped to normal scores of the base, and probabilities between scores are taken in logarithms. So a
truncation holds even far in a tail of the base.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.compiling import concrete
from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.probability import normal
from jaxrel.probability.marginal import Marginal, outside_support

_NO_BOUND = 1e4  # a normal score beyond any that a bound can usefully have
_CLOSE = 1e-8  # within this probability of a bound, the density there is taken as constant
_LEAST_CUT = 1e6 * _CLOSE  # of the probability that is kept: a bound that cuts off less lies where the density is steep


def _log_between(low: Array, high: Array) -> Array:
    """ln(Φ(high) − Φ(low)), taken on the side where it does not cancel."""
    mirror = low > 0
    low, high = jnp.where(mirror, -high, low), jnp.where(mirror, -low, high)
    return normal.log_cdf(high) + normal.log_complement(normal.log_cdf(low) - normal.log_cdf(high))


@jax.jit
def _has_mass(marginal: "Truncated") -> Array:
    low, high = marginal._scores
    return high > low


class Truncated(Marginal):
    """A distribution that is conditioned on lying between two bounds, such as a flaw that is less deep than the wall.

    Args:
        base: A distribution of jaxrel, NumPyro or SciPy. Its parameters describe the variable before truncation.
        low: The lower bound, in the variable's unit. By default there is none.
        high: The upper bound. By default there is none.

    Raises:
        ModelError: If `base` has no probability between the bounds, or is multivariate.
    """

    forms = (("base",),)
    optional: ClassVar = {"low": -np.inf, "high": np.inf}

    if TYPE_CHECKING:

        def __init__(self, base: Any, *, low: Any = ..., high: Any = ...) -> None: ...

    else:

        def __init__(self, base: Any = None, **bounds: Any) -> None:
            def is_open(name: str, bound: Any) -> bool:
                return isinstance(bound, float) and bound == self.optional.get(name)

            super().__init__(base=base, **{name: bound for name, bound in bounds.items() if not is_open(name, bound)})

    def _convert(self, name: str, value: Any) -> Any:
        if name != "base":
            return super()._convert(name, value)
        # `adoption` imports this class, for NumPyro's own truncations.
        from jaxrel.probability.adoption import adopt, is_distribution

        if not is_distribution(value):
            raise ModelError("must be a distribution, such as Normal(mean=0, std=1).", name, "Truncated")
        base = adopt(value, "Truncated.base")
        if not base.independent:
            raise ModelError("is multivariate, and only independent variables can be truncated.", name, "Truncated")
        return base

    def rules(self) -> Iterator[Rule]:
        yield Rule("high", self.high > self.low, "must be above low", self.high)
        yield Rule("", _has_mass(self), "the base distribution has no probability between low and high")

    def native(self) -> Self:
        return self.tree_unflatten(tuple(self.given), (self.base.native(), *tuple(self.given.values())[1:]))

    @property
    def typical(self) -> Any:
        return self._inner_point

    @property
    def has_variance(self) -> Any:
        return self.base.has_variance is True or self.base.has_variance | self._tails_are_light()

    @property
    def bounds(self) -> tuple[Any, Any]:
        ends = []
        for name, end, inner in zip(("low", "high"), self.base.bounds, (maximum, minimum), strict=True):
            ends.append(
                end if name not in self.given else self.given[name] if end is None else inner(end, self.given[name])
            )
        return ends[0], ends[1]

    @property
    def _support_ends(self) -> tuple[Any, Any]:
        known = (None if end is None else concrete(end) for end in self.bounds)
        low, high = (
            None if k is not None and np.isinf(k).any() else end for end, k in zip(self.bounds, known, strict=True)
        )
        return low, high

    def _base_score(self, x: Any) -> Array:
        return clip(self.base.to_normal(x), -_NO_BOUND, _NO_BOUND)

    @property
    def _scores(self) -> tuple[Array, Array]:
        """The normal scores of the two bounds in the base."""
        low = self._base_score(self.low) if "low" in self.given else jnp.asarray(-_NO_BOUND)
        return low, self._base_score(self.high) if "high" in self.given else jnp.asarray(_NO_BOUND)

    def _ends(self) -> Iterator[tuple[int, Any, Array, Array]]:
        """For each bound: the direction inward, the bound, whether it cuts into the base, and the log density at it.

        A bound cuts into the base if so much probability lies beyond it that the density is nearly constant close to
        it.
        """
        log_mass = _log_between(*self._scores)
        for inward, name, score in zip((1, -1), ("low", "high"), self._scores, strict=True):
            if name in self.given:
                cuts = (jnp.abs(score) < _NO_BOUND) & (normal.log_cdf(inward * score) - log_mass > np.log(_LEAST_CUT))
                at = jnp.where(cuts, self.given[name], jax.lax.stop_gradient(self.base._inner_point))
                yield inward, self.given[name], cuts, self.base.log_prob(at) - log_mass

    def from_normal(self, u: Array) -> Array:
        u = jnp.asarray(u, float)
        low, high = self._scores
        log_mass = _log_between(low, high)
        below = jnp.logaddexp(normal.log_cdf(low), log_mass + normal.log_cdf(u))
        above = jnp.logaddexp(normal.log_cdf(-high), log_mass + normal.log_cdf(-u))
        x = self.base.from_normal(normal.score_of_tails(below, above))
        for inward, bound, cuts, log_density in self._ends():
            # Close to a bound, the base's score cannot resolve the distance from it.
            log_tail = normal.log_cdf(inward * u)
            x = jnp.where(cuts & (log_tail < np.log(_CLOSE)), bound + inward * jnp.exp(log_tail - log_density), x)
        return jnp.where(x < self.low, self.low, jnp.where(x > self.high, self.high, x))

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        low, high = self._scores
        score, log_mass = self._base_score(x), _log_between(low, high)
        tails = [_log_between(low, score) - log_mass, _log_between(score, high) - log_mass]
        for inward, bound, cuts, log_density in self._ends():
            gap = inward * (x - bound)
            close = jnp.log(jnp.where(gap > 0, gap, 1.0)) + log_density
            tails[inward < 0] = jnp.where(cuts & (close < np.log(_CLOSE)), close, tails[inward < 0])
        under, over = (x <= self.low) | (score <= -_NO_BOUND), (x >= self.high) | (score >= _NO_BOUND)
        return outside_support(under, over, (tails[0], tails[1]))

    def _log_density(self, x: Array) -> Array:
        return self.base.log_prob(x) - _log_between(*self._scores)
