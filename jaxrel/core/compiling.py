"""Compiling analyses so that a new number compiles nothing, and telling traced values from concrete ones."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxrel.core import keeping
from jaxrel.core.derivatives import with_packed_residuals

P = ParamSpec("P")
T = TypeVar("T")

_DYNAMIC = ...  # stands for a traced leaf among the static ones
_NUMBERS = (jax.Array, np.ndarray, np.generic, float)
with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


@functools.cache
def _quick_compiling() -> dict[str, Any] | None:
    """XLA's older code generator compiles our hundreds of small kernels in 60 % of the time, and they run as fast.

    JAX takes options only for an outermost call, and only those that its release knows.
    """
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except jax.errors.JaxRuntimeError:
        return None
    return options


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """`jax.jit` with arrays and floats traced, and every other leaf static.

    `equinox.filter_jit` would compile again for each new Python float, and its overhead exceeds a whole warm FORM.
    """

    def program(dynamic: list[Any], static: tuple[Any, ...], structure: Any, plain_grad: bool) -> T:
        if plain_grad:
            return with_packed_residuals(lambda dynamic: program(dynamic, static, structure, False), dynamic)
        values = iter(dynamic)
        args, kwargs = structure.unflatten([next(values) if leaf is _DYNAMIC else leaf for leaf in static])
        return function(*args, **kwargs)

    program.__name__ = function.__name__

    @functools.cache
    def jitted(outermost: bool) -> Callable[..., T]:
        return jax.jit(program, static_argnums=(1, 2, 3), compiler_options=_quick_compiling() if outermost else None)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        leaves, structure = jax.tree.flatten((args, kwargs))
        dynamic = [np.float64(leaf) if type(leaf) is float else leaf for leaf in leaves if isinstance(leaf, _NUMBERS)]
        static = tuple(_DYNAMIC if isinstance(leaf, _NUMBERS) else leaf for leaf in leaves)
        outermost = get_opaque_trace_state() == _UNTRACED
        tracers = [] if outermost else [leaf for leaf in dynamic if isinstance(leaf, jax.core.Tracer)]
        plain_grad = bool(tracers) and all(tracer.to_concrete_value() is not None for tracer in tracers)
        if outermost and keeping.keeper is not None:
            return keeping.keeper(function, jitted(outermost), (dynamic, static, structure, plain_grad))
        return jitted(outermost)(dynamic, static, structure, plain_grad)

    return call


def concrete(value: Any) -> np.ndarray | None:
    """The value itself where it is known (under plain `grad` too), and None under `jit` or `vmap`."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    return None if value is None else np.asarray(value)


def for_each(function: Callable[..., T], *columns: Any) -> T:
    """`function` of each row of `columns`, stacked. It loops in Python if it can, so that a row may raise."""
    columns = tuple(map(jnp.ravel, columns))
    if concrete(columns[0]) is None:
        return jax.lax.map(lambda row: function(*row), columns)
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *(function(*row) for row in zip(*columns, strict=True)))
