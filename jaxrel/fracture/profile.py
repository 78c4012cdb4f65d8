"""A stress that varies through the wall, and the K that it gives a surface crack, by weight functions.

The weight functions are Shen and Glinka's (1991). They are cubics in v = √(1 − x/a) for the deepest point, and in
v = √(x/a) for the surface, so K follows from four moments of the stress. Each has a closed form here.
"""

import math
from collections.abc import Iterator
from typing import Annotated, Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import beta

from jaxrel.core.checks import Rule, rules_of_table
from jaxrel.core.extrema import clip, largest, maximum
from jaxrel.core.model import Column, Positive, Quantity, Scalar
from jaxrel.probability.part import Part

MOST_ROWS, MOST_TERMS = 500, 12  # of a table, and of a polynomial
_K = np.arange(4.0)  # the powers of v
_N = np.arange(MOST_TERMS)[:, None]
_OF_POWERS = np.stack([beta((_K + 1) / 2, _N + 1) / 2, 1 / (2 * _N + _K + 1)], axis=1)  # the moments of (x/a)^n


def moments_of_powers(terms: Array) -> Array:
    """∫ σ v^k dv, with a row for each point, where σ = Σ terms[n] (x/a)^n."""
    return jnp.sum(terms[:, None, None] * _OF_POWERS[: len(terms)], axis=0)


def _moments_of_ramps(starts: Array, slopes: Array) -> Array:
    """The moments of a sum of ramps, each of which starts at some x/a and has its slope from there on."""
    starts = clip(starts, 1e-30, 1 - 1e-15)
    v, w = jnp.sqrt(1 - starts), jnp.sqrt(starts)
    deepest = [2 * v ** (k + 3) / ((k + 1) * (k + 3)) for k in range(4)]
    surface = [(1 - w ** (k + 3)) / (k + 3) - starts * (1 - w ** (k + 1)) / (k + 1) for k in range(4)]
    return jnp.sum(jnp.stack([jnp.stack(deepest), jnp.stack(surface)]) * slopes, axis=-1)


class Influence(NamedTuple):
    """K of a surface crack under two reference stresses on its faces, at the deepest point and at the surface."""

    uniform: Array  # under σ = 1
    linear: Array  # under σ = x/a
    depth: Scalar
    share: Scalar  # a/t

    @property
    def bending(self) -> Array:
        """K under σ = 1 − 2x/t."""
        return self.uniform - 2 * self.share * self.linear

    def weights(self) -> Array:
        """The weight functions' coefficients (1, M1, M2, M3) and (1, N1, N2, N3), fitted to the two known K."""
        g0, g1 = (math.pi * k / jnp.sqrt(math.pi * self.depth) for k in (self.uniform, self.linear))  # π G/√Q
        m1, m3 = (6 * g1[0] - 2 * g0[0]) / 2**0.5 - 4.8, 6 * (g0[0] - 2 * g1[0]) / 2**0.5 + 1.6
        n1, n2 = 3 * (2 * g0[1] - 5 * g1[1]) - 8, 15 * (3 * g1[1] - g0[1]) + 15
        return jnp.array([[1, m1, 3, m3], [1, n1, n2, -(1 + n1 + n2)]])

    def under(self, moments: Array) -> Array:
        """K, from the moments of any stress."""
        return jnp.sqrt(self.depth / math.pi) * np.array([8**0.5, 4]) * jnp.sum(self.weights() * moments, axis=1)


class StressProfile(Part):
    """The stress in the uncracked wall, against the depth x under the cracked surface.

    Give either `depths` and `stresses`, or `coefficients`.

    Args:
        depths: The depths of some points, ascending from zero, in the model's unit of length. The stress is linear
            between them.
        stresses: The stress at each of those.
        coefficients: Those of a polynomial in x over the thickness, from the constant on, in the unit of stress.
        stress: The nominal stress under which the profile was found, such as that of a finite element model. The
            profile is divided by it. By default 1.
        bias: A factor on the whole profile, for the doubt about it. By default 1.

    Source:
        K follows by the weight functions of Shen and Glinka (1991).
    """

    depths: Column | None = None
    stresses: Annotated[Any, Quantity(dimensions=1)] | None = None
    coefficients: Annotated[Any, Quantity(dimensions=1)] | None = eqx.field(default=None, kw_only=True)
    stress: Positive = eqx.field(default=1.0, kw_only=True)
    bias: Positive = eqx.field(default=1.0, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        is_one_way = (self.depths is None) == (self.stresses is None) != (self.coefficients is None)
        yield Rule("", is_one_way, "needs depths and stresses, or else coefficients")
        yield from super().rules()
        if self.coefficients is not None:
            count = self.coefficients.shape[-1]
            yield Rule("coefficients", 1 <= count <= MOST_TERMS, f"must have from 1 to {MOST_TERMS} entries")
        elif self.depths is not None:
            yield from rules_of_table(self, "depths", "stresses", "depth", MOST_ROWS)
            first = self.depths[..., 0]
            yield Rule("depths", first == 0, "must start at 0, the cracked surface, to span the crack", first)

    def reaches(self, key: str, depth: Any, what: str) -> Rule:
        """The input check that the table reaches `depth`, which is called `what` in the message."""
        is_long_enough = self.depths is None or self.depths[..., -1] * (1 + 1e-9) >= depth
        return Rule(key, is_long_enough, f"its depths end before {what}. Extend them to {{:.4g}}", depth)

    @property
    def _scale(self) -> Scalar:
        return maximum(self.bias, 0) / maximum(self.stress, 1e-100)

    def _ramps(self) -> tuple[Scalar, Array, Array]:
        """The stress at the surface, the depths, and the change of slope at each. Beyond the last it is level."""
        depths, stresses = jnp.asarray(self.depths), jnp.asarray(self.stresses)
        return stresses[0], depths, jnp.diff(jnp.pad(jnp.diff(stresses) / jnp.diff(depths), 1))

    def moments(self, depth: Scalar, share: Scalar) -> Array:
        """The moments of the stress, for a crack of this `depth`, which is that `share` of the wall."""
        if self.coefficients is not None:
            powers = jnp.stack([share**n for n in range(len(self.coefficients))])
            return self._scale * moments_of_powers(self.coefficients * powers)
        first, starts, slopes = self._ramps()
        return self._scale * (first * _OF_POWERS[0] + _moments_of_ramps(starts / depth, slopes * depth))

    def linearised(self, thickness: Scalar) -> tuple[Scalar, Scalar]:
        """The membrane and the bending stress that have the same force and moment over the wall."""
        if self.coefficients is not None:
            n, terms = np.arange(len(self.coefficients)), self._scale * self.coefficients
            return jnp.sum(terms / (n + 1)), jnp.sum(terms * -3 * n / ((n + 1) * (n + 2)))
        first, starts, slopes = self._ramps()
        left = maximum(1 - starts / thickness, 0)
        forces = self._scale * slopes * thickness * left**2 / 2
        return self._scale * first + forces.sum(), jnp.sum(forces * (2 * left - 3))

    def peak(self) -> Scalar:
        """The highest stress in the wall."""
        if self.coefficients is None:
            return self._scale * largest(jnp.asarray(self.stresses))
        powers = np.vander(np.linspace(0, 1, 33), len(self.coefficients), increasing=True)
        return self._scale * largest(jnp.asarray(powers) @ jnp.asarray(self.coefficients))
