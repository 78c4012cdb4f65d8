"""Compiling analyses so that a new number compiles nothing, and telling traced values from concrete ones."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxrel.core import keeping
from jaxrel.core.arrays import in_jax, xp
from jaxrel.core.derivatives import with_packed_residuals
from jaxrel.core.threads import FirstAlone, is_worker, spread

P = ParamSpec("P")
T = TypeVar("T")

_DYNAMIC = ...  # stands for a traced leaf among the static ones
NUMBERS = (jax.Array, np.ndarray, np.generic, float)
with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


def _is_known(option: str, value: Any) -> bool:
    try:
        jax.jit(lambda: 0).lower().compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def _quick_compiling() -> dict[str, Any]:
    """Those of our compiler options that this release of JAX knows. It takes them only for an outermost call.

    XLA's older code generator, where it still exists, compiles our hundreds of small kernels in 60 % of the time, and
    they run as fast. Vectors are as wide as the processor has.
    """
    options = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_prefer_vector_width": 512}
    return {option: value for option, value in options.items() if _is_known(option, value)}


def jit(function: Callable[..., T]) -> Callable[..., T]:
    """`jax.jit`, for a function that is only ever called outside any other."""
    return jax.jit(function, compiler_options=_quick_compiling())


def is_traced() -> bool:
    """Whether the caller is under `jit`, `vmap` or `grad`."""
    return get_opaque_trace_state() != _UNTRACED


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """`jax.jit` with arrays and floats traced, and every other leaf static.

    `equinox.filter_jit` would compile again for each new Python float, and its overhead exceeds a whole warm FORM.
    """

    def program(dynamic: list[Any], static: tuple[Any, ...], structure: Any, plain_grad: bool) -> T:
        if plain_grad:
            return with_packed_residuals(lambda dynamic: program(dynamic, static, structure, False), dynamic)
        values = iter(dynamic)
        args, kwargs = structure.unflatten([next(values) if leaf is _DYNAMIC else leaf for leaf in static])
        with in_jax():
            return function(*args, **kwargs)

    program.__name__ = function.__name__

    @functools.cache
    def jitted(outermost: bool) -> Callable[..., T]:
        return jax.jit(program, static_argnums=(1, 2, 3), compiler_options=_quick_compiling() if outermost else None)

    def run(*arguments: Any) -> T:
        return jitted(True)(*arguments) if keeping.keeper is None else keeping.keeper(function, jitted(True), arguments)

    first_alone = FirstAlone()

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        leaves, structure = jax.tree.flatten((args, kwargs))
        dynamic = [np.float64(leaf) if type(leaf) is float else leaf for leaf in leaves if isinstance(leaf, NUMBERS)]
        static = tuple(_DYNAMIC if isinstance(leaf, NUMBERS) else leaf for leaf in leaves)
        if is_traced():
            tracers = [leaf for leaf in dynamic if isinstance(leaf, jax.core.Tracer)]
            plain_grad = bool(tracers) and all(tracer.to_concrete_value() is not None for tracer in tracers)
            return jitted(False)(dynamic, static, structure, plain_grad)
        if not is_worker.get():
            return run(dynamic, static, structure, False)
        with first_alone((static, structure, *map(np.shape, dynamic))):
            return run(dynamic, static, structure, False)

    return call


def concrete(value: Any) -> np.ndarray | None:
    """The value itself where it is known (under plain `grad` too), and None under `jit` or `vmap`."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    return None if value is None else np.asarray(value)


def for_each(function: Callable[..., T], *columns: Any, on_all_cores: bool = False) -> T:
    """`function` of each row of `columns`, stacked. It loops in Python if it can, so that a row may raise."""
    columns = tuple(map(xp.ravel, columns))
    if concrete(columns[0]) is None:
        return jax.lax.map(lambda row: function(*row), columns)
    rows = list(zip(*columns, strict=True))
    if on_all_cores and not is_traced():
        return stacked(spread(lambda row: jax.block_until_ready(function(*row)), rows), jnp)
    return stacked([function(*row) for row in rows], xp)


def stacked(trees: list[T], library: Any = np) -> T:
    return jax.tree.map(lambda *leaves: library.stack(leaves), *trees)
