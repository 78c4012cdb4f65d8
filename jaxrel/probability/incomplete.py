"""The incomplete gamma and beta functions and their inverses, in logs and with derivatives of any order.

Both work in a variable y in which the density is log-concave: ln x for the gamma, and logit x for the beta. Values
come from JAX. It has no derivative of the beta function in its shapes, and only a first for the gamma, so those come
from differentiating a quadrature of the tail.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import betainc, gammainc, gammaincc, gammaln, logsumexp

from jaxrel.core.derivatives import push_forward
from jaxrel.core.extrema import minimum
from jaxrel.core.roots import find_root
from jaxrel.probability import normal

Shapes = tuple[Array, ...]

# The double-exponential rule for an integral from 0 to infinity of a function that decays on a scale near 1.
_STEP = 1 / 14
_T = np.arange(-3.4, 7.0, _STEP)
_NODES = np.exp(_T - np.exp(-_T))
_LOG_WEIGHTS = np.log(_STEP * _NODES * (1 + np.exp(-_T)))


class Family(NamedTuple):
    log_density: Callable[[Array, Shapes], Array]  # of y
    mode: Callable[[Shapes], Array]
    width: Callable[[Shapes], Array]  # of the density at its mode
    log_outer_tail: Callable[[Array, Shapes, Array], Array]  # the lower tail where the flag is set, else the upper


def _gamma_density(y: Array, shapes: Shapes) -> Array:
    return shapes[0] * y - jnp.exp(minimum(y, 300)) - gammaln(shapes[0])


def _gamma_tail(y: Array, shapes: Shapes, lower: Array) -> Array:
    (a,), x = shapes, jnp.exp(y)
    tail = jnp.where(lower, gammainc(a, jnp.where(lower, x, 0)), gammaincc(a, jnp.where(lower, 0, x)))
    # Where the tail underflows, the first terms of its series stand in.
    series = _gamma_density(y, shapes) - jnp.log(jnp.where(lower, a * (1 - x / (a + 1)), x - a + 1))
    return jnp.where((y < -40) | (tail < 1e-305), series, jnp.log(tail))


def _beta_density(y: Array, shapes: Shapes) -> Array:
    a, b = shapes
    return a * jax.nn.log_sigmoid(y) + b * jax.nn.log_sigmoid(-y) + gammaln(a + b) - gammaln(a) - gammaln(b)


def _beta_tail(y: Array, shapes: Shapes, lower: Array) -> Array:
    a, b = jnp.where(lower, shapes[0], shapes[1]), jnp.where(lower, shapes[1], shapes[0])
    y = jnp.where(lower, y, -y)
    x = jax.nn.sigmoid(y)
    tail = betainc(a, b, x)
    series = _beta_density(y, (a, b)) - jnp.log(a * (1 - x * (a + b) / (a + 1)))
    return jnp.where((y < -40) | (tail < 1e-305), series, jnp.log(tail))


GAMMA = Family(_gamma_density, lambda s: jnp.log(s[0]), lambda s: s[0] ** -0.5, _gamma_tail)
BETA = Family(_beta_density, lambda s: jnp.log(s[0] / s[1]), lambda s: jnp.sqrt(1 / s[0] + 1 / s[1]), _beta_tail)


def _tail_by_quadrature(family: Family, y: Array, shapes: Shapes, lower: Array) -> Array:
    slope = jax.grad(family.log_density)(y, shapes)
    scale = jax.lax.stop_gradient(1 / (jnp.abs(slope) + 1 / family.width(shapes)))
    nodes = y + jnp.where(lower, -scale, scale) * _NODES
    return logsumexp(family.log_density(nodes, shapes) + _LOG_WEIGHTS) + jnp.log(scale)


@eqx.filter_custom_jvp
def _outer_tail(y: Array, shapes: Shapes, lower: Array, *, family: Family) -> Array:
    return family.log_outer_tail(y, shapes, lower)


@_outer_tail.def_jvp
def _(primals: Any, tangents: Any, *, family: Family) -> tuple[Array, Array]:
    y, shapes, lower = primals
    value = _outer_tail(y, shapes, lower, family=family)
    change = jnp.zeros_like(value)
    if tangents[0] is not None:
        change += jnp.where(lower, 1, -1) * jnp.exp(family.log_density(y, shapes) - value) * tangents[0]
    if jax.tree.leaves(tangents[1]):
        change += push_forward(lambda shapes: _tail_by_quadrature(family, y, shapes, lower), shapes, tangents[1])
    return value, change


def _tails(family: Family, y: Array, shapes: Shapes) -> tuple[Array, Array]:
    lower = y < family.mode(shapes)
    outer = _outer_tail(y, shapes, lower, family=family)
    inner = normal.log_complement(outer)
    return jnp.where(lower, outer, inner), jnp.where(lower, inner, outer)


def _invert(family: Family, u: Array, shapes: Shapes) -> Array:
    def position(t: Array, shapes: Shapes) -> Array:
        # The stretch keeps the score nearly linear in t, even where a tail is exponential in y.
        return family.mode(shapes) + family.width(shapes) * jnp.sinh(t)

    def gap(t: Array, args: tuple[Array, Shapes]) -> Array:
        return jnp.arcsinh(args[0]) - jnp.arcsinh(normal.score_of_tails(*_tails(family, position(t, args[1]), args[1])))

    root = find_root(gap, (u, shapes), jnp.arcsinh(u), -16.0, 16.0, tolerance=1e-8)
    return position(root.x, shapes) + 0 * u  # a NaN score stays NaN


@eqx.filter_jit
def log_tails(family: Family, y: Array, *shapes: Any) -> tuple[Array, Array]:
    return jnp.vectorize(lambda y, *shapes: _tails(family, y, shapes))(y, *shapes)


@eqx.filter_jit
def from_normal(family: Family, u: Array, *shapes: Any) -> Array:
    """The y whose normal score is `u`."""
    return jnp.vectorize(lambda u, *shapes: _invert(family, u, shapes))(u, *shapes)
