"""Tracing and checking a user's limit state and inputs, and putting what an analysis finds in the user's terms."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import path_name, require_arguments
from jaxrel.core.compiling import concrete
from jaxrel.core.errors import AnalysisError, ModelError
from jaxrel.core.results import show
from jaxrel.core.tracing import NOT_JAX, Program, stage
from jaxrel.probability.inputs import Template, Variables, take_apart, unwrap
from jaxrel.probability.process import Process
from jaxrel.probability.samples import refuse_samples
from jaxrel.probability.transform import Transform, check_variables
from jaxrel.reliability.drive import as_numpy, prepared
from jaxrel.reliability.function import Function
from jaxrel.reliability.kernel import Kernel
from jaxrel.reliability.row_order import with_rows_sorted
from jaxrel.reliability.systems import System

_WRAP = "If it calls NumPy, SciPy or an external program, wrap it in rel.black_box."


def _margin(value: Any) -> Array:
    """What the limit state returned, as one float, or an error that says what it should return."""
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
    """Whether an error, or one that led to it, comes from giving a traced value to code that is not JAX."""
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
                "such as rel.Normal(mean=, std=), of NumPyro's or of SciPy's; or give its CDF to rel.Tabulated."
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


def _values_and_effects(transform: Transform, u: Any, alpha: Any) -> tuple[list[Array], Array]:
    """The variables at a point, and a direction there in terms of each variable's own score."""
    return transform.values(u), transform.own_effects(alpha)


values_and_effects, each_values_and_effects = prepared(_values_and_effects), Kernel(_values_and_effects)


class Source:
    """The user's side of one call of an analysis: it counts a black box's calls, and words points and errors in the
    user's terms.
    """

    def __init__(self, g: Function, variables: Variables, template: Template) -> None:
        self._transform, self._variables, self.template = g.transform, variables, template
        self._calls = {solver: solver.calls for boxes in g.boxes for solver in boxes.solvers}
        for solver in self._calls:
            solver.error = None

    def count(self, evaluations: Any) -> Any:
        """What the black boxes have counted, once the analysis has run. It includes the calls that `grad` added."""
        if not self._calls or concrete(evaluations) is None:
            return evaluations
        for solver in self._calls:
            if isinstance(solver.error, ModelError):
                raise solver.error
        return np.asarray(sum(solver.calls - before for solver, before in self._calls.items()))

    def describe(self, u: Any) -> str:
        """A point, for a message."""
        transform, u = as_numpy((self._transform, u))
        values = self.template.to_user(values_and_effects(transform, u, u)[0])
        named = list(zip(transform.layout.names, values, strict=True))
        return ", ".join(f"{name} = {show(value)}" for name, value in named[:12])

    def failure(self, message: str) -> AnalysisError:
        """The error for an analysis that has no answer. A wrong input is raised first, since it is the cause."""
        check_variables(self._variables)
        cause = next((solver.error for solver in self._calls if solver.error), None)
        error = AnalysisError((f"The black box raised {cause!r}, which counts as NaN. " if cause else "") + message)
        error.__cause__ = cause
        return error


def _refuse_processes(inputs: Any) -> None:
    def is_process(node: Any) -> bool:
        return isinstance(node, Process)

    for path, leaf in jax.tree.leaves_with_path(unwrap(inputs)[0], is_leaf=is_process):
        if is_process(leaf):
            raise ModelError(
                f"is a random process of time ({type(leaf).__name__}), and this method takes only random variables. "
                "Use rel.first_passage(g, inputs, times) with a limit state g(x, t), or give the distribution of the "
                "process' extreme over the period in its place.",
                path_name(path) or "inputs",
            )


def variables_of(function: Any, inputs: Any, *, takes_samples: bool = False) -> tuple[Variables, Template]:
    """Check the two arguments of a time-invariant method, and split the inputs into random variables and the rest."""
    if not callable(function):
        raise ModelError("the first argument must be the limit state, a function of the inputs.")
    _refuse_processes(inputs)
    if not takes_samples:
        refuse_samples(inputs, "this method", "Use failure_probability, or fit distributions to the draws.")
    variables, template = take_apart(inputs)
    if variables.layout.size == 0:
        _refuse_foreign(template)
        raise ModelError("the inputs hold no distribution, so nothing is random.")
    return variables, template


def adapt(function: Callable[[Any], Any], inputs: Any, *, takes_samples: bool = False) -> tuple[Function, Source]:
    """A user's function and inputs as a limit state. The function is traced with its constants as they are, so it may
    branch or index on them.
    """
    variables, template = variables_of(function, inputs, takes_samples=takes_samples)
    members, logic = (function.members, function.logic) if isinstance(function, System) else ([function], None)
    g = Function.of(tuple(trace(member, variables, template) for member in members), variables, logic)
    g = g if g.external else with_rows_sorted(g, Function.evaluate)
    return g, Source(g, variables, template)
