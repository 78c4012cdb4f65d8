"""A user's limit state and inputs, traced and checked, and what an analysis says when they let it down."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import require_arguments
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import frozen
from jaxrel.core.errors import AnalysisError, ModelError
from jaxrel.core.results import show
from jaxrel.core.tracing import NOT_JAX, Program, stage
from jaxrel.probability import points
from jaxrel.probability.inputs import Template, Variables, take_apart
from jaxrel.probability.transform import check_variables, transform_of
from jaxrel.reliability.black_box import Boxes
from jaxrel.reliability.function import Function
from jaxrel.reliability.systems import Logic, System

_WRAP = "If it calls NumPy, SciPy or an external program, wrap it in rel.black_box."
_BALANCING_POINTS = 12


class Problem(eqx.Module):
    """All that compiled code needs."""

    programs: tuple[Program, ...]
    variables: Variables
    scales: Array | None
    logic: Logic | None = eqx.field(static=True)
    boxes: tuple[Boxes, ...] = eqx.field(static=True)

    def limit_state(self) -> Function:
        return Function(self.programs, transform_of(self.variables), self.scales, None, self.logic, self.boxes)

    @property
    def size(self) -> int:
        return self.variables.layout.size

    @property
    def external(self) -> bool:
        return any(boxes.solvers for boxes in self.boxes)


def _margin(value: Any) -> Array:
    if isinstance(value, bool | np.bool_) or getattr(value, "dtype", None) == np.dtype(bool):
        raise ModelError("the limit state returns a Boolean. Return a margin, such as strength - load.")
    if not isinstance(value, int | float | np.number | np.ndarray | Array) or jnp.iscomplexobj(value):
        raise ModelError(f"the limit state must return one real number, but returns {type(value).__name__}.")
    if np.size(value) != 1:
        raise ModelError(
            f"the limit state must return one number, but returns an array of shape {np.shape(value)}. "
            "For failure in any of several ways, use rel.series, or return their jnp.min."
        )
    return jnp.asarray(value, float).reshape(())


def _from_tracing(error: BaseException | None) -> bool:
    if error is None:
        return False
    named = isinstance(error, TypeError | ValueError) and any(word in str(error) for word in ("Tracer", "immutable"))
    return isinstance(error, NOT_JAX) or named or _from_tracing(error.__cause__ or error.__context__)


def _refuse_foreign(template: Template) -> None:
    """For when the inputs have let an analysis down. Until then, any object may be a constant."""
    for leaf in template.constants:
        if hasattr(leaf, "ppf") or hasattr(leaf, "icdf") or hasattr(leaf, "computeQuantile"):
            library = type(leaf).__module__.partition(".")[0]
            raise ModelError(
                f"the inputs hold a distribution from {library}, which JAX cannot differentiate. Use one of jaxrel's, "
                "such as rel.Normal(mean=, std=), or of NumPyro's; or give its CDF to rel.Tabulated."
            )


def trace(g: Callable[..., Any], variables: Variables, template: Template, *shapes: tuple[int, ...]) -> Program:
    """`g` as a program of the variables' values, and then of further arguments of these `shapes`."""
    count = len(variables.layout.shapes)

    def margin(*arguments: Array) -> Array:
        return template.apply(lambda x: _margin(g(x, *arguments[count:])), arguments[:count])

    try:
        return stage(margin, *(jax.ShapeDtypeStruct(shape, np.float64) for shape in variables.layout.shapes + shapes))
    except ModelError:
        raise
    except Exception as error:
        _refuse_foreign(template)
        advice = 'It gets all the inputs in one argument, as in lambda x: x["strength"] - x["load"]'
        advice += ", and the time in a second." if shapes else "."
        require_arguments(g, "the limit state", advice, *[None] * (1 + len(shapes)))
        if not _from_tracing(error):
            error.add_note(f"This happened while JAX traced the limit state. {_WRAP}")
            raise
        raise ModelError(
            "JAX cannot trace the limit state. Use jax.numpy in place of numpy and math, and jnp.where, "
            f"jnp.minimum or jnp.maximum in place of if, min and max. {_WRAP}"
        ) from error


@compiled
def _values(variables: Variables, u: Any) -> list[Array]:
    return transform_of(variables).values(u)


class Posed:
    """One call of an analysis. `g` is traced with its constants as they are, so it may branch or index on them."""

    def __init__(self, g: Callable[[Any], Any], inputs: Any) -> None:
        if not callable(g):
            raise ModelError("the first argument must be the limit state, a function of the inputs.")
        variables, self.template = take_apart(inputs)
        if variables.layout.size == 0:
            _refuse_foreign(self.template)
            raise ModelError("the inputs hold no distribution, so nothing is random.")
        members, logic = (g.members, g.logic) if isinstance(g, System) else ([g], None)
        programs = tuple(trace(member, variables, self.template) for member in members)
        self.problem = Problem(programs, variables, None, logic, tuple(map(Boxes.of, programs)))
        self._calls = {solver: solver.calls for boxes in self.problem.boxes for solver in boxes.solvers}
        for solver in self._calls:
            solver.error = None

    def count(self, evaluations: Array) -> Array:
        """What the black boxes have counted, once the analysis has run. It includes the calls that `grad` added."""
        if not self._calls or concrete(evaluations) is None:
            return evaluations
        for solver in self._calls:
            if isinstance(solver.error, ModelError):
                raise solver.error
        return jnp.asarray(sum(solver.calls - before for solver, before in self._calls.items()))

    def describe(self, u: Any) -> str:
        """A point in the user's terms, for a message."""
        variables = jax.tree.map(concrete, self.problem.variables)
        values = self.template.to_user(_values(variables, np.asarray(concrete(u))))
        named = list(zip(variables.layout.names, values, strict=True))
        return ", ".join(f"{name} = {show(value)}" for name, value in named[:12])

    def failure(self, message: str) -> AnalysisError:
        """The error for an analysis that has no answer. A wrong input is raised first, since it is the cause."""
        check_variables(self.problem.variables)
        cause = next((solver.error for solver in self._calls if solver.error), None)
        error = AnalysisError((f"The black box raised {cause!r}, which counts as NaN. " if cause else "") + message)
        error.__cause__ = cause
        return error


@compiled
def _spreads(problem: Problem, budget: Array) -> tuple[Array, Array]:
    g = problem.limit_state()
    affordable = budget >= 4 * _BALANCING_POINTS * g.cost
    u = g.only_if(affordable, points.random_normals(jnp.zeros((), jnp.uint64), jnp.arange(_BALANCING_POINTS), g.size))
    margins = jax.vmap(g.margins)(u)
    scales = jnp.ones(len(g.programs))
    for scale in (jnp.nanmean(jnp.abs(margins), axis=0), jnp.nanstd(margins, axis=0)):
        scales = jnp.where(affordable & (scale > 1e-12 * jnp.abs(margins[0])) & (scale < jnp.inf), scale, scales)
    return scales, affordable * _BALANCING_POINTS * g.cost


def balanced(problem: Problem, budget: Any) -> tuple[Problem, Any]:
    """The problem with each member's margin in units of its own spread, and the evaluations that it took.

    Otherwise the member with the smallest units hides the others from whatever follows the margin downhill.
    """
    if problem.logic is None or problem.scales is not None:
        return problem, np.int64(0)
    scales, spent = _spreads(frozen(problem), budget)
    return dataclasses.replace(problem, scales=scales), spent
