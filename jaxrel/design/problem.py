"""The cost and the constraints, as functions of the design vector that give their values and gradients."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from jaxrel.core.arrays import Array, xp
from jaxrel.core.checks import require_arguments
from jaxrel.core.compiling import compiled, is_traced
from jaxrel.core.errors import AnalysisError, ModelError, held_warnings
from jaxrel.core.results import Result
from jaxrel.core.tracing import NOT_JAX, stage
from jaxrel.design.calls import record
from jaxrel.design.space import Space
from jaxrel.design.target import Target
from jaxrel.reliability.drive import TracedAnalysisError, as_jax, steering, tracing_no_analysis

Programs = tuple[Any, ...]  # the cost, then the constraints; each ends with a flag of accuracy


class Point(NamedTuple):
    """A design that has been analysed. Row 0 is the cost, and each other row is met where it is at least zero."""

    x: Array
    values: Array
    slopes: Array
    accurate: Array  # for each row, whether its analyses reached their accuracy


class Part(NamedTuple):
    """The cost, or a constraint."""

    name: str
    function: Callable[[Any], Any]  # of the design
    program: Any  # traced, or a `_PlainProgram`
    shape: tuple[int, ...]
    analysed: bool  # whether it calls an analysis

    @property
    def is_target(self) -> bool:
        return isinstance(self.function, Target)

    @property
    def required(self) -> Any:
        return np.zeros(self.shape) + (self.function.beta if isinstance(self.function, Target) else 0)

    def value(self, design: Any) -> Array:
        return _numbers(self.function(design)).reshape(self.shape)


class DesignProblem(NamedTuple):
    space: Space
    cost: Part
    constraints: tuple[Part, ...]

    @property
    def programs(self) -> Programs:
        return tuple(part.program for part in (self.cost, *self.constraints))

    @property
    def is_target(self) -> np.ndarray:
        """For each entry of each constraint, whether it is of a `Target`."""
        return np.array([part.is_target for part, rows in self.with_rows() for _ in rows.flat], bool)

    def with_rows(self) -> list[tuple[Part, np.ndarray]]:
        """Each constraint, and the place of each of its entries among those of all."""
        starts = np.cumsum([0, *(math.prod(part.shape) for part in self.constraints)])
        spans = zip(self.constraints, starts, starts[1:], strict=False)
        return [(part, np.arange(start, end).reshape(part.shape)) for part, start, end in spans]


def _lifted(function: Callable[..., Array], *examples: Any) -> Callable[..., Array]:
    """`function` as a pytree of all that it closes over. Unlike `stage`, it traces no rule of differentiation."""
    traced = jax.make_jaxpr(lambda *args: function(*args))(*examples)
    return jax.tree_util.Partial(
        lambda constants, *args: jaxpr_as_fun(ClosedJaxpr(traced.jaxpr, constants))(*args)[0], list(traced.consts)
    )


def _is_numbers(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_numbers, value))
    return isinstance(value, int | float | np.generic | np.ndarray | jax.Array)


def _numbers(value: Any) -> Array:
    if isinstance(value, Result):
        raise ModelError("returns a whole result. Return a number from it, such as result.beta - 3.")
    if _is_numbers(value) and jnp.asarray(value).dtype == bool:
        raise ModelError("returns a Boolean. Return a number; a constraint is met where that is at least zero.")
    if not _is_numbers(value) or jnp.iscomplexobj(jnp.asarray(value)) or jnp.asarray(value).size == 0:
        raise ModelError(f"must return real numbers, but returns {type(value).__name__}.")
    return jnp.asarray(value, float)


def _analysed(function: Callable[[Any], Any], design: Any) -> tuple[Array, tuple[list[Array], bool]]:
    """With whether each analysis converged, and whether there was any."""
    seen = record(function, design)
    return _numbers(seen.value), ([result.converged for result in seen.results], seen.hidden or bool(seen.calls))


def _traced_part(name: str, function: Callable[[Any], Any], space: Space) -> Part:
    facts = []

    def program(x: Array) -> Array:
        value, (converged, analysed) = _analysed(function, space.tree(x))
        facts.append((value.shape, analysed))
        return jnp.append(value, jnp.all(jnp.array(converged, bool)))

    example = jax.ShapeDtypeStruct((sum(map(math.prod, space.shapes)),), np.float64)
    try:
        return Part(name, function, stage(program, example), *facts[0])
    except AnalysisError:  # `stage` met a derivative that is refused, which may be one that is never needed
        return Part(name, function, _lifted(program, example), *facts[0])


@dataclasses.dataclass
class _PlainProgram:
    """A function that is called under plain `grad` at each design, so that its analyses run on their own kernels.

    There a bad design makes a model or an analysis raise, where a traced one gives NaN. That counts as NaN too.
    """

    function: Callable[[Any], Any]
    space: Space
    shape: tuple[int, ...] = ()
    analysed: bool = False
    last: tuple[Any, ...] = (None,)  # the design that was analysed last, and its figures

    def run(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        function: Any = functools.partial(_analysed, self.function)
        with held_warnings():  # only those at the optimum matter, and the check gives them
            value, pull_back, (converged, analysed) = jax.vjp(function, as_jax(self.space.tree(x)), has_aux=True)
        basis = np.eye(value.size).reshape(-1, *value.shape)
        rows = jax.tree.leaves(pull_back(basis[0]) if value.size == 1 else jax.vmap(pull_back)(basis))
        slopes = np.hstack([np.reshape(np.asarray(row), (value.size, -1)) for row in rows])
        self.shape, self.analysed = value.shape, self.analysed or bool(analysed)
        self.last = x, slopes, np.append(np.asarray(value), all(np.asarray(each).all() for each in converged))
        return self.last[1:]

    def __call__(self, x: np.ndarray) -> tuple[Any, Any]:
        try:
            return self.last[1:] if np.array_equal(x, self.last[0]) else self.run(x)
        except (ModelError, AnalysisError):
            rows = math.prod(self.shape)
            return np.full((rows, len(x)), np.nan), np.full(rows + 1, np.nan)


def _plain_part(name: str, function: Callable[[Any], Any], space: Space, start: Any) -> Part:
    program = _PlainProgram(function, space)
    try:
        program.run(start)
    except (ModelError, AnalysisError):
        # Tracing raises only what is wrong at every design. Otherwise the start is at fault, and others will be tried.
        traced = _traced_part(name, function, space)
        jax.eval_shape(lambda: _with_slopes(traced.program, start))
        program.shape, program.analysed = traced.shape, traced.analysed
    return Part(name, function, program, program.shape, program.analysed)


def part_of(name: str, function: Any, space: Space, start: Any) -> Part:
    """A function that holds an analysis is called plainly, and any other is compiled.

    Under a transformation each is traced, since only that shows the traced values that it closes over.
    """
    if not callable(function):
        raise ModelError(f"must be a function of the design, but has type {type(function).__name__}.", name)
    require_arguments(function, name, "It must take the whole design as its one argument.", None)
    try:
        if is_traced():
            return _traced_part(name, function, space)
        with contextlib.suppress(TracedAnalysisError), tracing_no_analysis():
            return _traced_part(name, function, space)
        return _plain_part(name, function, space, np.asarray(start))
    except ModelError as error:
        raise ModelError(str(error), name) from error
    except NOT_JAX as error:
        raise ModelError(
            "JAX cannot trace it. Use jax.numpy in place of numpy, math and float, and jnp.where in place of if.", name
        ) from error


def named(constraints: Any) -> dict[str, Any]:
    """The constraints by the names that messages and tables give them."""
    if isinstance(constraints, Mapping):
        return {str(name): function for name, function in constraints.items()}
    if isinstance(constraints, list | tuple):
        return {f"constraints[{i}]": function for i, function in enumerate(constraints)}
    return {} if constraints is None else {"constraint": constraints}


def problem_of(cost: Any, constraints: Any, space: Space, start: Any) -> DesignProblem:
    if isinstance(cost, Target):
        raise ModelError("must be a function of the design. A Target belongs in constraints=.", "cost")
    part = part_of("cost", cost, space, start)
    if math.prod(part.shape) != 1:
        raise ModelError(f"must return one number, but returns an array of shape {part.shape}.", "cost")
    others = tuple(part_of(name, function, space, start) for name, function in named(constraints).items())
    return DesignProblem(space, part._replace(shape=()), others)


def values_at(programs: Programs, x: Array) -> Array:
    return jnp.concatenate([program(x)[:-1] for program in programs])


@compiled
def _with_slopes(program: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    return jax.jacrev(lambda x: ((output := program(x))[:-1], output), has_aux=True)(x)


@steering
def _gather(x: Array, parts: list[tuple[Array, Array]]) -> Point:
    slopes, outputs = zip(*parts, strict=True)
    values = xp.concatenate([output[:-1] for output in outputs])
    accurate = xp.concatenate([xp.full(len(output) - 1, output[-1] > 0) for output in outputs])
    return Point(x, values, xp.concatenate(slopes), accurate)


def evaluate(programs: Programs, x: Any) -> Point:
    """Each traced program is compiled on its own, so that a new cost does not compile the analyses again."""
    return _gather(x, [each(x) if isinstance(each, _PlainProgram) else _with_slopes(each, x) for each in programs])
