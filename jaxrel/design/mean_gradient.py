"""The gradient of a simulated figure with its error, from repeats on independent samples.

The `cov` of an analysis is the error of its value. Its gradient comes from the same samples and has no bias, but it is
noisier, above all where it is a small difference of large terms. Only repeats show by how much.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxrel.core.arrays import xp
from jaxrel.core.checks import as_count, as_floats, path_name, require_arguments
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import diagnostic
from jaxrel.core.errors import ModelError, join_path, warn
from jaxrel.core.results import Result, Table, show
from jaxrel.probability.points import key_data
from jaxrel.reliability.drive import as_jax, for_rows, last_step


class MeanGradient(Result):
    """What `mean_gradient` found.

    Attributes:
        converged: Whether every repeat gave a finite value and gradient.
        value: The mean of the function over the repeats.
        value_error: The standard error of that mean.
        gradient: The mean gradient, shaped like the argument.
        error: The standard error of each number of `gradient`.
        scatter: The standard deviation of each number in one call of `jax.grad`, which is what an optimiser sees.
    """

    value: Array
    value_error: Array
    gradient: Any
    error: Any
    scatter: Any

    def _tables(self) -> list[Table]:
        names = [path_name(path) or "x" for path, _ in jax.tree.leaves_with_path(self.gradient)]
        figures = (map(show, jax.tree.leaves(tree)) for tree in (self.gradient, self.error, self.scatter))
        rows = [list(row) for row in zip(names, *figures, strict=True)]
        return [self._fields("value", "value_error", "converged"), [["", "gradient", "error", "scatter"], *rows]]


@last_step
def _summary(values: Array, gradients: Any) -> MeanGradient:
    root = len(values) ** 0.5
    value, gradient = jax.tree.map(lambda rows: rows.mean(axis=0), (values, gradients))
    spread, scatter = diagnostic(jax.tree.map(lambda rows: rows.std(axis=0, ddof=1), (values, gradients)), value)
    is_finite = xp.all(xp.stack([xp.isfinite(leaf).all() for leaf in jax.tree.leaves((value, gradient))]))
    return MeanGradient(is_finite, value, spread / root, gradient, jax.tree.map(lambda s: s / root, scatter), scatter)


def mean_gradient(function: Callable[[Any, Any], Any], at: Any, *, repeats: int = 8, key: Any = None) -> MeanGradient:
    """The gradient of `function(at, key)` with respect to `at`, averaged over independent keys, with its error.

    Args:
        function: A JAX function of a pytree of numbers and of a random key, which returns one number. It must hand the
            key to each analysis that it calls, as `key=key`.
        at: Where to differentiate: a number, an array or any pytree of them.
        repeats: How many keys to try; at least 2, and by default 8. The error falls as one over its square root, and
            is itself known to about 27 % with 8.
        key: A seed or a JAX key, from which those of the repeats are made. By default a fixed one.

    Returns:
        The mean value and gradient, their standard errors, and the scatter of a single gradient.
    """
    if not callable(function):
        raise ModelError(f"must be a function, but has type {type(function).__name__}.", "function")
    require_arguments(function, "function", "It must take the point and a random key.", None, None)
    if as_count(repeats, "repeats") < 2:
        raise ModelError("must be at least 2, to show a scatter.", "repeats")
    at = as_jax(jax.tree.map_with_path(lambda path, leaf: as_floats(leaf, join_path("at", path_name(path))), at))
    keys = jax.random.split(jax.random.wrap_key_data(key_data(key), impl="threefry2x32"), repeats)

    def repeat(data: Array) -> Any:
        return jax.value_and_grad(function)(at, jax.random.wrap_key_data(data, impl="threefry2x32"))

    result = _summary(*for_rows(repeat, jax.random.key_data(keys), given=at))
    spread, value, is_finite = map(concrete, (result.value_error, result.value, result.converged))
    if is_finite is not None and not is_finite:
        warn("A repeat gave a value or a gradient that is not finite. Call the function itself to see why.")
    elif spread is not None and value is not None and spread <= 1e-15 * np.abs(value):
        warn("Every repeat gave the same value, so the error is zero. Hand the key to each simulation, as key=key.")
    return as_jax(result)
