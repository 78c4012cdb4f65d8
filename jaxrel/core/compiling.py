"""Compiling analyses so that a new number compiles nothing, and telling traced values from concrete ones."""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from jaxrel.core.arrays import in_jax, stacked, xp
from jaxrel.core.derivatives import with_packed_residuals
from jaxrel.core.kernel_cache import executable
from jaxrel.core.threads import FirstAlone, is_worker

P = ParamSpec("P")
T = TypeVar("T")

_DYNAMIC = ...  # stands for a traced leaf among the static ones
NUMBERS = (jax.Array, np.ndarray, np.generic, float)
with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


@functools.cache
def _is_known(option: str, value: Any) -> bool:
    try:
        jax.jit(lambda: 0).lower().compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def _quick_compiling(optimized: bool = True) -> dict[str, Any]:
    """Those of our compiler options that this release of JAX knows. It takes them only for an outermost call.

    XLA's older code generator, where it still exists, compiles our hundreds of small kernels in 60 % of the time, and
    they run as fast. Vectors are as wide as the processor has.
    """
    options: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_prefer_vector_width": 512}
    options |= {} if optimized else {"xla_backend_optimization_level": 0}
    return {option: value for option, value in options.items() if _is_known(option, value)}


def jit(function: Callable[..., T], **options: Any) -> Callable[..., T]:
    """`jax.jit`, for a function that is only ever called outside any other."""
    return jax.jit(function, compiler_options=_quick_compiling(), **options)


def is_traced() -> bool:
    """Whether the caller is under `jit`, `vmap` or `grad`."""
    return get_opaque_trace_state() != _UNTRACED


def _strongly_typed(number: Any) -> Any:
    """JAX compiles apart for a float that began as Python's own, which an optimiser's first update then changes."""
    if type(number) is float:
        return np.float64(number)
    is_weak = getattr(number, "weak_type", False) and number.dtype == np.float64
    return jax.lax.convert_element_type(number, np.float64) if is_weak else number


def compiled(function: Callable[P, T], *, optimized: bool = True) -> Callable[P, T]:
    """`jax.jit` with arrays and floats traced, and every other leaf static.

    `equinox.filter_jit` would compile again for each new Python float, and its overhead exceeds a whole warm FORM.
    Machine code that is not `optimized` is made in a third of the time, which suits a function of a few numbers.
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
        options = _quick_compiling(optimized) if outermost else None
        return jax.jit(program, static_argnums=(1, 2, 3), compiler_options=options)

    def run(*arguments: Any) -> T:
        return executable(function, jitted(True), arguments)(arguments[0])

    first_alone = FirstAlone()

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        leaves, structure = jax.tree.flatten((args, kwargs))
        dynamic = [_strongly_typed(leaf) for leaf in leaves if isinstance(leaf, NUMBERS)]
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


def for_each(function: Callable[[Any], T], values: Any) -> T:
    """`function` of each value, stacked. It loops in Python if it can, so that a value may raise."""
    values = xp.ravel(values)
    return jax.lax.map(function, values) if concrete(values) is None else stacked([*map(function, values)])
