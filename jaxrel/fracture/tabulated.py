"""K as a table against size, as finite-element results come."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, rules_of_table
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Column, Positive, Scalar, keeps
from jaxrel.fracture.geometry import ThroughCrack

MOST_ROWS = 2000


class TabulatedGeometry(ThroughCrack):
    """The stress intensity `k` at each of `sizes`, under the reference `stress`. `bias` multiplies K.

    K is a power of the size between rows, and goes as √a below the first. The table must reach the critical size.
    For the last 0.1 % of a random critical size, the last two rows' trend goes on, and is never flatter than √a.
    """

    sizes: Column
    k: Column
    stress: Positive = 1.0
    bias: Positive = 1.0

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield from rules_of_table(self, "sizes", "k", "size", MOST_ROWS)
        yield Rule("k", (self.k > 0) | (self.sizes == 0), "must be positive", self.k)

    def _rows(self) -> tuple[Array, Array]:
        """ln a and ln Y. A row at size zero says nothing of Y, so it repeats the next one."""
        sizes, k = jnp.asarray(self.sizes), jnp.asarray(self.k)
        empty = sizes == 0
        sizes, k = jnp.where(empty, sizes[1] / 4, sizes), jnp.where(empty, k[1] / 2, k)
        return jnp.log(sizes), jnp.log(k / jnp.sqrt(jnp.pi * sizes))

    def factor(self, size: Scalar) -> Scalar:
        (xs, ys), x = self._rows(), jnp.log(size)
        slopes = jnp.diff(ys) / jnp.diff(xs)
        slopes = jnp.concatenate([jnp.zeros(1), slopes, maximum(slopes[-1:], 0)])
        piece = jnp.searchsorted(xs, x, side="right", method="scan_unrolled")
        row = maximum(piece - 1, 0)
        return jnp.exp(ys[row] + slopes[piece] * (x - xs[row])) * self.bias / self.stress

    def breakpoints(self) -> Array:
        return jnp.exp(self._rows()[0])

    def known_sizes(self) -> tuple[Any, Any]:
        return self.sizes[..., 0], self.sizes[..., -1]

    def is_power_law(self) -> bool:
        return keeps(self, TabulatedGeometry, "factor", "intensity", "breakpoints")
