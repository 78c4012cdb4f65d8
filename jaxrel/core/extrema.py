"""Maxima and minima for code that is differentiated.

JAX finds the derivative of a maximum by testing which operand equals it. XLA may compute an operand twice, with
different rounding, and then none does: the derivative is zero, or 0/0. These select by order instead.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxrel.core.arrays import put, running_maximum, with_host_version, xp
from jaxrel.core.derivatives import frozen


def _extremum(name: str, plain: Primitive, takes_second: Callable[[Array, Array], Array]) -> Callable[..., Array]:
    """JAX's own operation with another derivative. A model has hundreds, and each is then one step to trace."""
    primitive = Primitive(name)
    primitive.def_impl(plain.bind)
    primitive.def_effectful_abstract_eval(plain.abstract_eval)
    mlir.register_lowering(primitive, mlir.lower_fun(plain.bind, multiple_results=False))

    def apply(a: Any, b: Any) -> Array:
        dtype, rank = jnp.result_type(a, b), max(np.ndim(a), np.ndim(b))
        return primitive.bind(_operand(a, dtype, rank), _operand(b, dtype, rank))

    def batched(operands: tuple[Array, Array], axes: tuple[int | None, int | None]) -> tuple[Array, int]:
        rank = max(np.ndim(x) - (axis is not None) for x, axis in zip(operands, axes, strict=True))
        leading = [x if axis is None else _batch_first(x, axis, rank) for x, axis in zip(operands, axes, strict=True)]
        return apply(*leading), 0

    def with_tangent(operands: tuple[Array, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
        a, b = operands
        of_a, of_b = (0.0 if type(tangent) is ad.Zero else tangent for tangent in tangents)
        value = primitive.bind(a, b)
        return value, jnp.where(takes_second(a, b), of_b, of_a).astype(value.dtype)

    batching.primitive_batchers[primitive] = batched
    ad.primitive_jvps[primitive] = with_tangent
    return apply


def _operand(x: Any, dtype: Any, rank: int) -> Any:
    """As XLA takes it: of the common type, and a scalar or of the common rank."""
    if not isinstance(x, Array):
        x = np.asarray(x, dtype)
    elif x.dtype != dtype:
        x = x.astype(dtype)
    return x if x.ndim in (0, rank) else jax.lax.expand_dims(x, range(rank - x.ndim))


def _batch_first(x: Array, axis: int, rank: int) -> Array:
    x = jnp.moveaxis(x, axis, 0) if axis else x
    return x if x.ndim > rank else jax.lax.expand_dims(x, range(1, rank + 1))


maximum = with_host_version(np.maximum)(_extremum("max", jax.lax.max_p, jnp.less))
minimum = with_host_version(np.minimum)(_extremum("min", jax.lax.min_p, jnp.greater))


def clip(x: Any, low: Any, high: Any) -> Array:
    return maximum(minimum(x, high), low)


def largest(vector: Array) -> Array:
    return vector[xp.argmax(vector)]


def smallest(vector: Array) -> Array:
    return vector[xp.argmin(vector)]


def shortfall(values: Array, times: Array) -> Array:
    """What must be added, with no derivative, for `values` never to fall with time.

    Each time is estimated on its own, so where a probability is level the noise could make it fall.
    """
    values, order = frozen(values), xp.argsort(times, stable=True)
    return put(xp.zeros_like(values), order, running_maximum(values[order]) - values[order])
