"""K as a table against size, as finite-element results come."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, rules_of_table
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Column, Positive, Scalar, keeps
from jaxrel.core.quadrature import interpolate
from jaxrel.fracture.geometry import ThroughCrack, with_bending
from jaxrel.fracture.plates import share_of

MOST_ROWS = 2000


class TabulatedGeometry(ThroughCrack):
    """The stress intensity as a table against the crack's size, such as a finite element model gives.

    K is a power of the size between rows, and goes as √a below the first. For the last 0.1 % of a random critical size,
    the trend of the last two rows goes on, and is never flatter than √a. A criterion with a yield strength also needs
    `reference_stresses` or `thickness`.

    Args:
        sizes: Ascending crack sizes, in the model's unit of length. They must reach the critical size.
        k: K at each size, in stress times the root of length.
        stress: The applied stress under which the table was found. By default 1.
        bias: A factor on K, for the doubt about it. By default 1.
        reference_stresses: The reference stress at each size, under the same `stress`. By default none.
        thickness: In place of those, the wall's thickness. The crack is then taken to be long, so that it cuts its
            whole depth from the section. By default none.
    """

    sizes: Column
    k: Column
    stress: Positive = 1.0
    bias: Positive = 1.0
    reference_stresses: Column | None = eqx.field(default=None, kw_only=True)
    thickness: Positive | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield from rules_of_table(self, "sizes", "k", "size", MOST_ROWS)
        yield Rule("k", (self.k > 0) | (self.sizes == 0), "must be positive", self.k)
        if (stresses := self.reference_stresses) is not None:
            yield Rule("thickness", self.thickness is None, "give this or reference_stresses, and not both")
            yield Rule("reference_stresses", stresses.shape == self.sizes.shape, "must have one entry for each size")
            yield Rule("reference_stresses", stresses > 0, "must be positive", stresses)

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

    def reference_stress(self, sizes: Array, time: Scalar, membrane: Any, bending: Any) -> Scalar:
        if self.reference_stresses is None:  # Willoughby and Davey (1989), for a long flaw under normal restraint
            left = 1.0 if self.thickness is None else 1 - share_of(sizes[0], self.thickness)
            return with_bending(membrane * left, bending) / left**2
        rows, stresses = jnp.asarray(self.sizes), jnp.asarray(self.reference_stresses)
        trend = maximum((stresses[-1] - stresses[-2]) / (rows[-1] - rows[-2]), 0)
        tabulated = interpolate(sizes[0], rows, stresses) + trend * maximum(sizes[0] - rows[-1], 0)
        return (jnp.abs(membrane) + jnp.abs(bending)) * tabulated / self.stress

    def has_reference_stress(self) -> bool:
        is_given = self.reference_stresses is not None or self.thickness is not None
        return is_given or not keeps(self, TabulatedGeometry, "reference_stress")

    def room(self) -> tuple[str, Any, float] | None:
        return None if self.thickness is None else ("the thickness", self.thickness, 1.0)

    def breakpoints(self) -> Array:
        return jnp.exp(self._rows()[0])

    def known_sizes(self) -> tuple[Any, Any]:
        return self.sizes[..., 0], self.sizes[..., -1]

    def is_power_law(self) -> bool:
        return keeps(self, TabulatedGeometry, "factor", "intensity", "breakpoints")
