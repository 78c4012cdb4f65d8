"""Compiling analyses so that a new number compiles nothing, and telling traced values from concrete ones."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

_DYNAMIC = object()
_NUMBERS = (jax.Array, np.ndarray, np.generic, float)


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """`jax.jit` with arrays and floats traced, and every other leaf static.

    `equinox.filter_jit` would compile again for each new Python float, and its overhead exceeds a whole warm FORM.
    """

    def program(dynamic: list[Any], static: tuple[Any, ...], structure: Any) -> T:
        values = iter(dynamic)
        args, kwargs = structure.unflatten([next(values) if leaf is _DYNAMIC else leaf for leaf in static])
        return function(*args, **kwargs)

    program.__name__ = function.__name__
    jitted = jax.jit(program, static_argnums=(1, 2))

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        leaves, structure = jax.tree.flatten((args, kwargs))
        dynamic = [np.float64(leaf) if type(leaf) is float else leaf for leaf in leaves if isinstance(leaf, _NUMBERS)]
        static = tuple(_DYNAMIC if isinstance(leaf, _NUMBERS) else leaf for leaf in leaves)
        return jitted(dynamic, static, structure)

    return call


def concrete(value: Any) -> np.ndarray | None:
    """The value itself where it is known (under plain `grad` too), and None under `jit` or `vmap`."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    return None if value is None else np.asarray(value)
