"""A NumPy function or an external program, as a JAX function.

A traced program calls back to the host for its values and its slopes. `solver.py` makes the calls there, and `Boxes`
finds the black boxes in a traced limit state, so that a method knows what a margin costs.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.arrays import Array, in_jax
from jaxrel.core.checks import as_scalar, enforce, fraction, path_name
from jaxrel.core.derivatives import refuse_derivative
from jaxrel.core.errors import ModelError
from jaxrel.core.tracing import Program, inner_programs
from jaxrel.reliability.solver import SOLVERS, Options, Other, Signature, Solver, as_workers, solver_of

FIRST_ORDER_ONLY = "A black box has first derivatives only."


@dataclasses.dataclass(frozen=True)
class _Call:
    """The callback for a value, or with `moving` for slopes. Equal ones share compiled code."""

    solver: Solver
    signature: Signature
    moving: tuple[int, ...] = ()

    def __call__(self, *numbers: Any) -> np.ndarray:
        batch = numbers[0].shape[: numbers[0].ndim - len(self.signature.shapes[0])]
        pairs = zip(numbers, self.signature.shapes, strict=True)
        columns = [np.asarray(array).reshape(-1, *shape) for array, shape in pairs]
        with in_jax():  # the user's code may call jaxrel, and may run on the thread of an estimator
            if self.moving:
                return self.solver.slopes(self.signature, columns, self.moving).reshape(*batch, -1)
            return self.solver.values(self.signature, columns).reshape(batch)

    def bind(self, numbers: list[Array]) -> Array:
        shape = (sum(numbers[i].size for i in self.moving),) if self.moving else ()
        return jax.pure_callback(self, jax.ShapeDtypeStruct(shape, np.float64), *numbers, vmap_method="broadcast_all")


@eqx.filter_custom_jvp
def _evaluate(numbers: list[Array], *, call: _Call) -> Array:
    return call.bind(numbers)


@_evaluate.def_jvp
def _(primals: Any, tangents: Any, *, call: _Call) -> tuple[Array, Array]:
    numbers = refuse_derivative(primals[0], FIRST_ORDER_ONLY)
    moving = tuple(i for i, change in enumerate(tangents[0]) if change is not None)
    slopes = dataclasses.replace(call, moving=moving).bind(numbers)
    return call.bind(numbers), jnp.sum(slopes * jnp.concatenate([tangents[0][i].ravel() for i in moving]))


def _is_number(leaf: Any) -> bool:
    return isinstance(leaf, float) or (isinstance(leaf, jax.Array | np.ndarray | np.generic) and leaf.dtype.kind == "f")


def as_batch(arguments: list[Any]) -> Any:
    """The argument of a vectorized function: each float of the trees is stacked along a leading axis of points."""
    return jax.tree.map(lambda *leaves: np.stack(leaves) if _is_number(leaves[0]) else leaves[0], *arguments)


@dataclasses.dataclass(frozen=True, eq=False)
class BlackBox:
    """What `black_box` returns. Known numbers go straight to the user's function, and traced ones by a callback."""

    solver: Solver

    def __call__(self, x: Any) -> Any:
        leaves, structure = jax.tree.flatten_with_path(x)
        numbers = {path_name(path): leaf for path, leaf in leaves if _is_number(leaf)}
        if not any(isinstance(leaf, jax.core.Tracer) for leaf in numbers.values()):
            return self.solver.function(as_batch([x]))[0] if self.solver.options.vectorized else self.solver.function(x)
        others = tuple(None if _is_number(leaf) else Other(leaf) for _, leaf in leaves)
        signature = Signature(structure, others, tuple(numbers), tuple(map(np.shape, numbers.values())))
        return _evaluate([jnp.asarray(leaf, float) for leaf in numbers.values()], call=_Call(self.solver, signature))


def black_box(
    function: Callable[[Any], Any],
    *,
    vectorized: bool = False,
    step: float | None = None,
    gradient: Callable[[Any], Any] | None = None,
    workers: int | Executor = 1,
) -> Callable[[Any], Any]:
    """Wrap a function that JAX cannot trace, so that it serves as a limit state or as a part of one.

    An exception in the function counts as NaN. A result's `evaluations` counts the points that were sent to it. For a
    solver that takes minutes a call, see `active_learning`.

    Args:
        function: Takes a tree of NumPy values, shaped like the inputs, and returns one number.
        vectorized: Whether each float of the tree has a leading axis of points, and `function` returns one number for
            each. By default False.
        step: Of the forward differences that give gradients, in standard deviations. By default 0.001, or 1e-5 with
            `gradient`. Raise it to about 0.05 for a solver that prints few digits.
        gradient: A function that returns the derivatives, shaped like its argument. By default, differences are used.
        workers: A number of threads, which suits an external program, or a `concurrent.futures.Executor`. By default 1.

    Returns:
        A function that JAX can trace, with first derivatives only.

    Source:
        `jax.pure_callback`, with a custom derivative.

    Example:
        ```python
        import jaxrel as rel

        inputs = {"strength": rel.Normal(mean=10, std=1.6), "load": rel.Normal(mean=4, std=1.2)}
        solver = rel.black_box(lambda x: float(x["strength"]) - float(x["load"]))
        print(f"{rel.form(solver, inputs).beta:.3f}")  # 3.000
        ```
    """
    if not callable(function):
        raise ModelError("must be a function of the inputs.", "function")
    if gradient is not None and not callable(gradient):
        raise ModelError("must be a function of the inputs.", "gradient")
    size = as_scalar((1e-3 if gradient is None else 1e-5) if step is None else step, "step")
    enforce([fraction("step", size)])
    return BlackBox(solver_of(function, gradient, Options(float(size), as_workers(workers), bool(vectorized))))


def _calls(jaxpr: Any, times: int = 1) -> Iterator[tuple[Solver, int]]:
    """Each black box in a program, with the number of times that one run of the program calls it."""
    for equation in jaxpr.eqns:
        call = getattr(equation.params.get("callback"), "callback_func", None)
        if isinstance(call, _Call):
            yield call.solver, times * math.prod(equation.outvars[0].aval.shape)
        for inner in inner_programs(equation):
            yield from _calls(inner, times * equation.params.get("length", 1))


class Boxes(NamedTuple):
    """The black boxes in a program."""

    solvers: tuple[Solver, ...]
    calls: int  # for one margin

    @classmethod
    def of(cls, program: Program) -> "Boxes":
        found = list(_calls(program.code.jaxpr)) if SOLVERS else []
        return cls(tuple(dict.fromkeys(solver for solver, _ in found)), sum(count for _, count in found))
