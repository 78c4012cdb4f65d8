"""The maximum of a concave function of a few variables, such as a log likelihood, with its derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.derivatives import frozen

_MOST_STEPS = 200


class Maximum(NamedTuple):
    x: Array
    value: Array
    covariance: Array  # the inverse of minus the Hessian
    found: Array


def maximise(function: Callable[[Array, Any], Array], start: Array, args: Any) -> Maximum:
    """Of `function(x, args)`, by Newton's method. It must not close over traced values, and may be NaN off its domain.

    Two more steps from the maximum carry the first three derivatives with respect to `args`.
    """

    def newton(x: Array, args: Any) -> tuple[Array, Array, Array]:
        def twice(x: Array) -> tuple[Array, Array]:
            return (jax.grad(function)(x, args),) * 2

        hessian, gradient = jax.jacfwd(twice, has_aux=True)(x)
        covariance = -jnp.linalg.inv(hessian)
        return covariance @ gradient, gradient @ covariance @ gradient, covariance

    fixed = frozen(args)

    def climb(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, _, steps = state
        (step, gain, _), here = newton(x, fixed), function(x, fixed)

        def falls(share: Array) -> Array:
            return ~(function(x + share * step, fixed) >= here - 1e-12 * jnp.abs(here)) & (share > 1e-12)

        return x + step * jax.lax.while_loop(falls, lambda share: share / 2, jnp.ones(())), jnp.abs(gain), steps + 1

    state = frozen(jnp.asarray(start, float)), jnp.ones(()), jnp.zeros((), int)
    x, gain, _ = jax.lax.while_loop(lambda state: (state[1] > 1e-12) & (state[2] < _MOST_STEPS), climb, state)

    def polish(x: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        step, _gain, covariance = newton(x, args)
        return x + step, (x, covariance)

    xs, covariances = jax.lax.scan(polish, x, length=3)[1]
    return Maximum(xs[-1], function(xs[-1], args), covariances[-1], (gain <= 1e-12) & jnp.isfinite(xs[-1]).all())
