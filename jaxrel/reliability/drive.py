"""Choosing how an estimator runs: in NumPy around calls of a kernel, or as one JAX program.

An analysis has parts that steer (searches, grids, roots) and a last step that turns what they found into figures.

    Call             Steering     Last step
    plain            NumPy        NumPy
    plain `grad`     NumPy        compiled, and differentiated
    `jit`, `vmap`    one program holds both
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from jaxrel.core.arrays import is_on_host, on_host, stacked
from jaxrel.core.compiling import compiled, concrete, is_traced
from jaxrel.core.derivatives import frozen

P = ParamSpec("P")
T = TypeVar("T")
_may_trace: ContextVar[bool] = ContextVar("may_trace", default=True)


class TracedAnalysisError(Exception):
    """An analysis was about to become part of a program, within `tracing_no_analysis`."""


@contextlib.contextmanager
def tracing_no_analysis() -> Iterator[None]:
    """For compiling a user's function only if it is cheap to. One that holds an analysis is better called plainly."""
    token = _may_trace.set(False)
    try:
        yield
    finally:
        _may_trace.reset(token)


def _tracers(tree: Any) -> list[Any]:
    return [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.core.Tracer)] if is_traced() else []


def is_plain(tree: Any) -> bool:
    """Whether every number is known, as it is in a plain call and under plain `grad`."""
    if not is_traced():
        return True
    # Under `jit` even an analysis of constants must become part of the program, and only an operation shows that.
    return all(concrete(leaf) is not None for leaf in _tracers(tree) or [jax.lax.neg(np.int8(0))])


def as_numpy(tree: T) -> T:
    """The values of a plain tree, with no derivative."""
    return jax.tree.map(lambda leaf: concrete(leaf) if isinstance(leaf, jax.Array) else leaf, tree)


def as_jax(tree: T) -> T:
    """A result for the user, whose figures are JAX arrays however they were computed."""
    structure: Any
    leaves, structure = jax.tree.flatten(tree)
    places = [i for i, leaf in enumerate(leaves) if isinstance(leaf, np.ndarray | np.generic)]
    for place, array in zip(places, jax.device_put([leaves[i] for i in places]), strict=True):
        leaves[place] = array
    return structure.unflatten(leaves)


def without_derivative(tree: T) -> T:
    """The tree with no derivative: as NumPy arrays if its numbers are known."""
    if not is_traced():
        return tree
    return as_numpy(tree) if is_plain(tree) else frozen(tree)


def _driver(function: Callable[P, T], under_plain_grad: Callable[..., T] | None, traced: Any) -> Callable[P, T]:
    """`function` in NumPy if all its numbers are known, and otherwise the version for `grad` or for tracing."""

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        if is_on_host():
            return function(*args, **kwargs)
        if not is_plain((args, kwargs)):
            if not _may_trace.get():
                raise TracedAnalysisError
            return traced(*args, **kwargs)
        if under_plain_grad is not None and _tracers((args, kwargs)):
            return under_plain_grad(*args, **kwargs)
        numbers = as_numpy((args, kwargs))
        with on_host():
            return function(*numbers[0], **numbers[1])

    return call


def drive(function: Callable[P, T]) -> Callable[P, T]:
    """Mark a whole analysis. Under plain `grad` it is not compiled, so it should leave its arithmetic to parts that are
    marked with `steering` or `last_step`.
    """
    return _driver(function, function, compiled(function))


def steering(function: Callable[P, T]) -> Callable[P, T]:
    """Mark a part of an analysis whose result has no derivative. It runs in NumPy if its numbers are known."""
    return _driver(function, None, lambda *args, **kwargs: function(*frozen(args), **frozen(kwargs)))


def prepared(function: Callable[P, T], *, optimized: bool = False) -> Callable[P, T]:
    """Compile a small JAX function of fixed shapes. An estimator on the host gets its result in NumPy."""
    program = compiled(function, optimized=optimized)

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        result = program(*args, **kwargs)
        return as_numpy(result) if is_on_host() else result

    return call


def fused(function: Callable[P, T]) -> Callable[P, T]:
    """As `prepared`, but optimised, for a function of many samples that XLA runs faster than NumPy would."""
    return prepared(function, optimized=True)


def last_step(function: Callable[P, T]) -> Callable[P, T]:
    """Mark a part of an analysis that is differentiated. It is compiled, except in a plain call."""
    program = compiled(function)
    return _driver(function, program, program)


_stacked = last_step(stacked)


def for_rows(function: Callable[..., T], *columns: Any, given: Any) -> T:
    """`function` of each row, stacked. Where these and all that it is `given` are known, a row may warn or raise."""
    if not is_plain((columns, given)):
        return jax.lax.map(lambda row: function(*row), columns)
    return _stacked([function(*row) for row in zip(*columns, strict=True)])
