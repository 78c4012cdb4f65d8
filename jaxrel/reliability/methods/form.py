"""The first-order reliability method.

It replaces the limit state by its tangent plane at the design point, the failed point nearest to the origin of normal
space. Choose it for speed and for exact derivatives, when there is one way to fail and the limit state is smooth.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxrel.core.checks import as_count
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import nan_unless
from jaxrel.core.results import Result, Table, show
from jaxrel.probability import normal
from jaxrel.reliability.drive import as_jax, drive, last_step
from jaxrel.reliability.function import Function
from jaxrel.reliability.linearization import Diagnostics, Planes, planes_at, search_members, start_of, why_not
from jaxrel.reliability.search import Point
from jaxrel.reliability.source import Source, adapt, values_and_effects
from jaxrel.reliability.system_form import SystemDiagnostics, combine, warn_of_system

_GRADIENTS_OF_A_MEMBER = 5000  # the default budget, which leaves room for many restarts
_GRADIENTS_BY_DIFFERENCES = 100  # those that a black box of many variables is sure to get


class FormResult(Result):
    """What `form` found. The design point, `alpha`, `importance` and `u` have no derivative for a system or a black
    box.

    Attributes:
        pf: The probability beyond the tangent plane, or in the failure region of the planes of a system.
        beta: The reliability index, −Φ⁻¹(pf). It is negative when the median point fails.
        converged: Whether a design point was found and passed its checks.
        design_point: The most likely failed point, shaped like the inputs and in their units.
        alpha: The sensitivity factor of each variable, by name: positive if its rise leads to failure. For correlated
            variables it is Der Kiureghian's γ, which does not depend on their order.
        importance: α² for each variable, by name. They sum to 1.
        u: The design point in standard normal space, with the variables in the order of their names.
        evaluations: Of the limit state. A value with its exact gradient counts as one.
        bounds: For a system, bounds on Pf from its parts two at a time, with no derivative. Otherwise None.
        member_beta: For a system, β of each member, in the order in which they first appear. Otherwise None.
    """

    pf: Array
    beta: Array
    design_point: Any
    alpha: dict[str, Array]
    importance: dict[str, Array]
    u: Array
    evaluations: Array
    bounds: Array | None
    member_beta: Array | None

    def _summary(self) -> list[str]:
        return ["pf", "beta", *([] if self.bounds is None else ["bounds", "member_beta"])]

    def _tables(self) -> list[Table]:
        rows = [[name, show(self.alpha[name]), show(self.importance[name])] for name in self.alpha]
        return [
            self._fields(*self._summary(), "converged", "evaluations"),
            [["variable", "alpha", "importance"], *rows],
        ]


class Answer(NamedTuple):
    """The fields of a result, the value of each variable at the design point, and the diagnostics of a system."""

    figures: dict[str, Any]
    values: list[Array]
    doubts: SystemDiagnostics | None


def answer_of(g: Function, planes: Planes, beta: Array, ok: Array) -> Answer:
    """The figures of a result. `beta` is that of the planes, or one that is corrected for curvature."""
    figures: dict[str, Any] = {"pf": normal.cdf(-beta), "beta": beta, "bounds": None, "member_beta": None}
    u, alpha, doubts = planes.u, planes.alpha, None
    if g.logic is not None:
        figures, u, alpha, doubts = combine(g, planes, beta, ok)
    figures, (values, alpha), u = nan_unless(ok, (figures, values_and_effects(g.transform, u, alpha), u))
    by_name = g.transform.layout.by_name
    figures |= {"alpha": by_name(alpha), "importance": by_name(alpha**2), "u": u, "converged": ok}
    return Answer(figures, values, doubts)


def fields_of(g: Function, source: Source, answer: Answer, diagnostics: Diagnostics, throw: bool) -> dict[str, Any]:
    """Raise or warn where that is due, and return the fields of a result."""
    evaluations, converged = source.count(diagnostics.evaluations), concrete(diagnostics.converged)
    if throw and converged is not None and not converged:
        raise source.failure(why_not(g, source, diagnostics))
    if answer.doubts is not None and concrete(answer.figures["converged"]):
        warn_of_system(answer.doubts)
    figures, values = as_jax((answer.figures | {"evaluations": evaluations}, answer.values))
    return figures | {"design_point": source.template.fill(values)}


def budget_of(max_evaluations: Any, g: Function) -> Any:
    """The evaluations that the searches of all the members may take together."""
    if max_evaluations is not None:
        return np.int64(as_count(max_evaluations, "max_evaluations"))
    return np.int64(len(g.programs) * max(_GRADIENTS_OF_A_MEMBER, _GRADIENTS_BY_DIFFERENCES * g.size * g.external))


@last_step
def _answer(g: Function, found: Point, ok: Array) -> Answer:
    planes = planes_at(g, found)
    return answer_of(g, planes, planes.beta, ok)


@drive
def _solve(g: Function, start: Any, budget: Array) -> tuple[Answer, Diagnostics]:
    """For a system, one evaluation of each member is kept back to check the planes at its design point."""
    check = 0 if g.logic is None else g.cost
    found, diagnostics = search_members(g, start, budget - check)
    evaluations = diagnostics.evaluations + check * diagnostics.converged
    return _answer(g, found, diagnostics.converged), diagnostics._replace(evaluations=evaluations)


def form(
    g: Callable[[Any], Any], inputs: Any, *, start: Any = None, max_evaluations: int | None = None, throw: bool = True
) -> FormResult:
    """The probability that `g(x) <= 0`, by the first-order reliability method (FORM).

    It replaces the limit state by its tangent plane at the design point, a local minimum of the distance from the
    origin of standard normal space. Where there are several, it reports one. Each member of a system has its own, and
    Pf is then a multinormal integral. The result has exact derivatives, of any order, with respect to the inputs and to
    whatever `g` closes over.

    Args:
        g: The limit state: a JAX function of the inputs that returns a margin in any unit, a `black_box`, or a `series`
            or `parallel` system. Failure is where the margin is at most zero.
        inputs: A pytree of distributions and constants, or a NumPyro model. `g` gets the same tree with a value in
            place of each distribution.
        start: Where the search begins: values for some or all of the variables, such as an earlier `design_point`, or
            an earlier `u`. By default, the median point.
        max_evaluations: The most evaluations of `g`. By default 5,000 for each member, or 100 for each variable of a
            black box if that is more.
        throw: Whether an analysis with no answer raises `AnalysisError` (the default), or returns NaN with `converged`
            False. Under `jit` and `vmap` it always returns NaN.

    Returns:
        Pf, β, the design point and the importance of each variable.

    Raises:
        ModelError: An input or an option is wrong, or a system is too large.
        AnalysisError: No design point was found. The message says why.

    Source:
        The search of Hasofer, Lind, Rackwitz and Fiessler, with BFGS steps along the limit state. A system has Genz's
        multinormal integral, and the bounds of Ditlevsen (1979).

    Example:
        ```python
        import jaxrel as rel

        inputs = {"strength": rel.Normal(mean=10, std=1.6), "load": rel.Normal(mean=4, std=1.2)}
        result = rel.form(lambda x: x["strength"] - x["load"], inputs)
        print(f"{result.beta:.3f} {result.design_point['load']:.2f}")  # 3.000 6.16
        ```
    """
    model, source = adapt(g, inputs)
    answer, diagnostics = _solve(model, start_of(start, model, source), budget_of(max_evaluations, model))
    return FormResult(**fields_of(model, source, answer, diagnostics, throw))
