"""The growth rate under a continuous distribution of ranges, as cubics in ln K.

An ODE asks for the rate about a hundred times, and each is a sum over fifty ranges or more. That sum is smooth in K.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.model import Scalar
from jaxrel.core.quadrature import panel_of

_KNOTS = 0.5 * np.sinh(np.linspace(-1.2, 2.4, 16))  # in ln(K / first K): close where most of the life is spent


def _to_powers(first: int, count: int) -> np.ndarray:
    """From the values at all the knots to the coefficients of the polynomial through some of them."""
    matrix = np.zeros((4, len(_KNOTS)))
    matrix[:count, first : first + count] = np.linalg.inv(np.vander(_KNOTS[first : first + count], increasing=True))
    return matrix


_CUBICS = [_to_powers(min(max(i - 1, 0), len(_KNOTS) - 4), 4) for i in range(len(_KNOTS) - 1)]
_PIECES = np.stack([_to_powers(0, 2), *_CUBICS, _to_powers(len(_KNOTS) - 2, 2)])  # straight beyond the ends
_EDGES = np.concatenate([[-np.inf], _KNOTS, [np.inf]])


def tabulated(log_rate: Callable[[Scalar], Scalar], first_k: Scalar) -> Callable[[Array], Array]:
    """A fast interpolation of `log_rate`, for a vector of K that lie mostly above `first_k`."""
    pieces = _PIECES @ jax.vmap(log_rate)(first_k * np.exp(_KNOTS))

    def look_up(k: Array) -> Array:
        y = jnp.log(k / first_k)
        a, b, c, d = jnp.unstack(pieces[panel_of(y, jnp.asarray(_EDGES))], axis=-1)
        return a + y * (b + y * (c + y * d))

    return look_up
