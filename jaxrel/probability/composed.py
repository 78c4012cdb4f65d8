"""Marginals for what NumPyro builds from other distributions.

These are independent copies of one variable (`expand`), monotone functions of one (`TransformedDistribution`), and the
multivariate normal vector, which its Cholesky factor maps to normal space.
"""

from collections.abc import Iterator
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule, finite, positive
from jaxrel.core.derivatives import frozen
from jaxrel.probability.by_score import ByScore
from jaxrel.probability.marginal import Form, Marginal

UNNAMED = ""  # the key of a base whose parameters need no prefix, since its wrapper has none of its own


class _Wrapper(ByScore):
    """A marginal that is built on another, which is its first parameter."""

    forms: ClassVar[tuple[Form, ...]] = ((UNNAMED,),)

    @property
    def _base(self) -> Marginal:
        return self.given[self.forms[0][0]]

    @property
    def independent(self) -> bool:
        return self._base.independent

    def native(self) -> Any:
        return self.tree_unflatten(tuple(self.given), (self._base.native(), *tuple(self.given.values())[1:]))


@jax.tree_util.register_static
class Shape(tuple[int, ...]):
    """A shape that is part of a pytree's structure."""


class Expanded(_Wrapper):
    """Independent copies of a variable, which share their parameters."""

    forms = ((UNNAMED, "size"),)

    def rules(self) -> Iterator[Rule]:
        yield from ()

    @property
    def value_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self._base.value_shape, tuple(self.size))

    @property
    def bounds(self) -> tuple[Any, Any]:
        return self._base.bounds

    def _broadcast(self, x: Array) -> Array:
        return jnp.broadcast_to(x, np.broadcast_shapes(jnp.shape(x), self.value_shape))

    def from_normal(self, u: Array) -> Array:
        return self._base.from_normal(self._broadcast(u))

    def _score(self, x: Array) -> Array:
        return self._base.to_normal(self._broadcast(x))


class _Monotone(_Wrapper):
    """A monotone function of each entry of a base variable.

    Where the function falls, the base is taken at the score −u, so that the result still rises with u.
    """

    domain: ClassVar[tuple[float, float]] = (-np.inf, np.inf)

    def _forward(self, x: Array) -> Array:
        raise TypeError(f"{type(self).__name__} must define _forward")

    def _inverse(self, y: Array) -> Array:
        raise TypeError(f"{type(self).__name__} must define _inverse")

    @property
    def _direction(self) -> Any:
        """1 where the function rises, and −1 where it falls."""
        return 1.0

    @property
    def _base_ends(self) -> tuple[Any, Any]:
        low, high = self._base.bounds
        return -np.inf if low is None else low, np.inf if high is None else high

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        (low, high), (least, most) = self._base_ends, self.domain
        requirement = f"its {type(self).__name__.lower()} transform needs a base between {least:g} and {most:g}"
        yield Rule("", (low >= least) & (high <= most), requirement)

    @property
    def bounds(self) -> tuple[Any, Any]:
        fixed = frozen(self)  # an infinite end would give the parameters a derivative of NaN
        one, other = (fixed._forward(jnp.asarray(end, float)) for end in fixed._base_ends)
        return jnp.minimum(one, other), jnp.maximum(one, other)

    def from_normal(self, u: Array) -> Array:
        return self._forward(self._base.from_normal(self._direction * u))

    def _score(self, x: Array) -> Array:
        return self._direction * self._base.to_normal(self._inverse(x))


class Affine(_Monotone):
    """loc + scale · X."""

    forms = (("base", "loc", "scale"),)
    signed = ("loc", "scale")

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule("scale", self.scale != 0, "must not be zero")

    @property
    def _direction(self) -> Any:
        return jnp.sign(self.scale)

    def _forward(self, x: Array) -> Array:
        return self.loc + self.scale * x

    def _inverse(self, y: Array) -> Array:
        return (y - self.loc) / self.scale


class Power(_Monotone):
    """X to the power of `exponent`."""

    forms = (("base", "exponent"),)
    signed = ("exponent",)
    domain = (0.0, np.inf)

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield Rule("exponent", self.exponent != 0, "must not be zero")

    @property
    def _direction(self) -> Any:
        return jnp.sign(self.exponent)

    def _forward(self, x: Array) -> Array:
        return x**self.exponent

    def _inverse(self, y: Array) -> Array:
        return y ** (1 / self.exponent)


class Exp(_Monotone):
    def _forward(self, x: Array) -> Array:
        return jnp.exp(x)

    def _inverse(self, y: Array) -> Array:
        return jnp.log(y)


class Log(_Monotone):
    domain = (0.0, np.inf)

    def _forward(self, x: Array) -> Array:
        return jnp.log(x)

    def _inverse(self, y: Array) -> Array:
        return jnp.exp(y)


class Sigmoid(_Monotone):
    def _forward(self, x: Array) -> Array:
        return jax.nn.sigmoid(x)

    def _inverse(self, y: Array) -> Array:
        return jax.scipy.special.logit(y)


class Softplus(_Monotone):
    def _forward(self, x: Array) -> Array:
        return jax.nn.softplus(x)

    def _inverse(self, y: Array) -> Array:
        return y + jnp.log(-jnp.expm1(-y))


class MultivariateNormal(ByScore):
    """X = loc + L u along the last axis. The score of an entry is that given the entries before it."""

    forms = (("loc", "scale_tril"),)
    lists = ("scale_tril",)

    @property
    def independent(self) -> bool:
        return False

    def rules(self) -> Iterator[Rule]:
        yield finite("loc", self.loc)
        diagonal = positive("scale_tril", self.scale_tril.diagonal(axis1=-2, axis2=-1))
        yield diagonal._replace(requirement="must come from a positive definite covariance matrix", value=None)
        yield finite("scale_tril", self.scale_tril)
        above = ~np.tri(self.scale_tril.shape[-1], dtype=bool)
        yield Rule("scale_tril", self.scale_tril * above == 0, "must be lower triangular")

    def from_normal(self, u: Array) -> Array:
        return self.loc + jnp.sum(jnp.tril(self.scale_tril) * u[..., None, :], axis=-1)

    def _score(self, x: Array) -> Array:
        def solve(factor: Array, offset: Array) -> Array:
            return jax.scipy.linalg.solve_triangular(factor, offset, lower=True)

        offset = jnp.broadcast_to(x - self.loc, np.broadcast_shapes(x.shape, self.value_shape))
        return jnp.vectorize(solve, signature="(n,n),(n)->(n)")(self.scale_tril, offset)
