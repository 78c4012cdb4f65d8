"""The cost and the constraints, traced once into programs of the design vector."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from jaxrel.core.checks import require_arguments
from jaxrel.core.compiling import compiled
from jaxrel.core.errors import AnalysisError, ModelError
from jaxrel.core.results import Result
from jaxrel.core.tracing import NOT_JAX, stage
from jaxrel.design.calls import record
from jaxrel.design.space import Space
from jaxrel.design.target import Target

Programs = tuple[Callable[[Array], Array], ...]  # the cost, then the constraints; each ends with a flag of accuracy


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
    program: Callable[[Array], Array]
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


class Problem(NamedTuple):
    space: Space
    cost: Part
    constraints: tuple[Part, ...]

    @property
    def programs(self) -> Programs:
        return tuple(part.program for part in (self.cost, *self.constraints))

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
    return isinstance(value, int | float | np.generic | np.ndarray | Array)


def _numbers(value: Any) -> Array:
    if isinstance(value, Result):
        raise ModelError("returns a whole result. Return a number from it, such as result.beta - 3.")
    if _is_numbers(value) and jnp.asarray(value).dtype == bool:
        raise ModelError("returns a Boolean. Return a number; a constraint is met where that is at least zero.")
    if not _is_numbers(value) or jnp.iscomplexobj(jnp.asarray(value)) or jnp.asarray(value).size == 0:
        raise ModelError(f"must return real numbers, but returns {type(value).__name__}.")
    return jnp.asarray(value, float)


def part_of(name: str, function: Any, space: Space) -> Part:
    if not callable(function):
        raise ModelError(f"must be a function of the design, but has type {type(function).__name__}.", name)
    require_arguments(function, name, "It must take the whole design as its one argument.", None)
    facts = []

    def program(x: Array) -> Array:
        seen = record(function, space.tree(x))
        value = _numbers(seen.value)
        facts.append((value.shape, seen.hidden or bool(seen.calls)))
        return jnp.append(value, jnp.all(jnp.array([result.converged for result in seen.results], bool)))

    example = jax.ShapeDtypeStruct((sum(map(math.prod, space.shapes)),), np.float64)
    try:
        try:
            return Part(name, function, stage(program, example), *facts[0])
        except AnalysisError:  # `stage` met a derivative that is refused, which may be one that is never needed
            return Part(name, function, _lifted(program, example), *facts[0])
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


def problem_of(cost: Any, constraints: Any, space: Space) -> Problem:
    if isinstance(cost, Target):
        raise ModelError("must be a function of the design. A Target belongs in constraints=.", "cost")
    part = part_of("cost", cost, space)
    if math.prod(part.shape) != 1:
        raise ModelError(f"must return one number, but returns an array of shape {part.shape}.", "cost")
    others = tuple(part_of(name, function, space) for name, function in named(constraints).items())
    return Problem(space, part._replace(shape=()), others)


def values_at(programs: Programs, x: Array) -> Array:
    return jnp.concatenate([program(x)[:-1] for program in programs])


@compiled
def _with_slopes(program: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    return jax.jacrev(lambda x: ((output := program(x))[:-1], output), has_aux=True)(x)


@compiled
def _gather(x: Array, parts: list[tuple[Array, Array]]) -> Point:
    slopes, outputs = zip(*parts, strict=True)
    values = jnp.concatenate([output[:-1] for output in outputs])
    accurate = jnp.concatenate([jnp.full(len(output) - 1, output[-1] > 0) for output in outputs])
    return Point(x, values, jnp.concatenate(slopes), accurate)


def evaluate(programs: Programs, x: Array) -> Point:
    """Each program is compiled on its own, so that a new cost does not compile the analyses again."""
    return _gather(x, [_with_slopes(program, x) for program in programs])
