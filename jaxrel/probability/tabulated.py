"""Distributions that are given by data, with a CDF that is linear between points: a table, or a sample."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.probability import normal
from jaxrel.probability.marginal import Marginal, outside_support

_NEAR_ONE = 0.999  # above this CDF, 1 − CDF loses digits, so the upper tail is interpolated from its own end


def _interpolate(x: Array, xs: Array, ys: Array) -> Array:
    """Like `jnp.interp`, which takes a step under 1e-32 for none and so depends on the units."""
    i = jnp.clip(jnp.searchsorted(xs, x, side="right"), 1, len(xs) - 1)
    step = xs[i] - xs[i - 1]
    return ys[i - 1] + (ys[i] - ys[i - 1]) * ((x - xs[i - 1]) / jnp.where(step > 0, step, 1.0))


class _PiecewiseLinear(Marginal):
    lists = ("values", "probabilities")

    @property
    def may_be_rough(self) -> bool:
        return True

    @property
    def _points(self) -> tuple[Array, Array]:
        """The rising values, and the CDF at each."""
        return jnp.asarray(self.values), jnp.asarray(self.probabilities)

    def rules(self) -> Iterator[Rule]:
        yield Rule(
            "values", np.ndim(self.values) == 1 and len(self.values) > 1, "must be a list of two or more numbers"
        )
        yield from super().rules()
        yield Rule("values", self.values.max() > self.values.min(), "must not all be equal")

    @property
    def bounds(self) -> tuple[Any, Any]:
        return self.values.min(), self.values.max()

    def _moments(self) -> tuple[Any, Any]:
        values, below = self._points
        mass, middle = jnp.diff(below), (values[1:] + values[:-1]) / 2
        mean = jnp.sum(mass * middle)
        return mean, jnp.sum(mass * ((middle - mean) ** 2 + jnp.diff(values) ** 2 / 12))

    def from_normal(self, u: Array) -> Array:
        values, below = self._points
        tail = normal.cdf(jnp.where(u < 0, u, -u))
        return jnp.where(u < 0, _interpolate(tail, below, values), _interpolate(tail, 1 - below[::-1], values[::-1]))

    def log_tails(self, x: Array) -> tuple[Array, Array]:
        values, below = self._points
        lower = _interpolate(x, values, below)
        upper = jnp.where(lower < _NEAR_ONE, 1 - lower, _interpolate(-x, -values[::-1], 1 - below[::-1]))
        under, over = (x < values[0]) | (lower <= 0), (x >= values[-1]) | (upper <= 0)
        tails = jnp.log(jnp.where(under | over, 1.0, lower)), jnp.log(jnp.where(under | over, 1.0, upper))
        return outside_support(under & (x < values[-1]), over, tails)

    def _log_density(self, x: Array) -> Array:
        values, below = self._points
        i = jnp.clip(jnp.searchsorted(values, x, side="right"), 1, len(values) - 1)
        return jnp.log(below[i] - below[i - 1]) - jnp.log(values[i] - values[i - 1])


class Tabulated(_PiecewiseLinear):
    """A distribution whose CDF is linear between given points, as that of a histogram is.

    Args:
        values: Two or more rising values, in the variable's unit. The variable lies between the first and the last.
        probabilities: P(X ≤ value) for each. They start at 0, end at 1, and never fall.
    """

    forms = (("values", "probabilities"),)

    if TYPE_CHECKING:

        def __init__(self, *, values: Any, probabilities: Any) -> None: ...

    @property
    def typical(self) -> Any:
        return ((self.values[1:] + self.values[:-1]) * (self.probabilities[1:] - self.probabilities[:-1])).sum() / 2

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        values, below = self.values, self.probabilities
        yield Rule("probabilities", np.shape(below) == np.shape(values), "must have one entry for each value")
        yield Rule("values", values[1:] > values[:-1], "must increase")
        yield Rule("probabilities", below[1:] >= below[:-1], "must not decrease, since they are cumulative")
        yield Rule("probabilities", (below[0] == 0) & (abs(below[-1] - 1) < 1e-12), "must start at 0 and end at 1")


class Empirical(_PiecewiseLinear):
    """The distribution of a sample, with quantiles that are interpolated as `numpy.quantile` does.

    It has no tail beyond the smallest and the largest value, so it cannot give a probability far below 1/n. Two of them
    are independent: for joint draws of several variables, use `Samples`.

    Args:
        values: Two or more observations in any order, in the variable's unit.
    """

    forms = (("values",),)

    if TYPE_CHECKING:

        def __init__(self, *, values: Any) -> None: ...

    @property
    def typical(self) -> Any:
        return self.values.mean()

    @property
    def _points(self) -> tuple[Array, Array]:
        return jnp.sort(self.values), jnp.linspace(0, 1, len(self.values))

    def native(self) -> Any:
        return Tabulated.tree_unflatten(Tabulated.forms[0], self._points)
