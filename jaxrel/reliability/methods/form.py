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
from jaxrel.reliability.system_form import Doubts, combine, voice


class FormResult(Result):
    """What `form` found. `u` lists the variables in the order of their names, as `alpha` and `importance` do."""

    pf: Array
    beta: Array  # negative when the median point fails
    design_point: Any  # shaped like the inputs
    alpha: dict[str, Array]  # positive for a variable whose rise leads to failure
    importance: dict[str, Array]  # α², which sums to 1
    u: Array
    evaluations: Array
    bounds: Array | None  # on the Pf of a system, from its parts two at a time
    member_beta: Array | None  # of a system, in the order in which its members first appear

    def _summary(self) -> list[str]:
        return ["pf", "beta", *([] if self.bounds is None else ["bounds", "member_beta"])]

    def _tables(self) -> list[Table]:
        rows = [[name, show(self.alpha[name]), show(self.importance[name])] for name in self.alpha]
        return [
            self._fields(*self._summary(), "converged", "evaluations"),
            [["variable", "alpha", "importance"], *rows],
        ]


class Answer(NamedTuple):
    figures: dict[str, Any]
    values: list[Array]
    doubts: Doubts | None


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
        voice(answer.doubts)
    figures, values = as_jax((answer.figures | {"evaluations": evaluations}, answer.values))
    return figures | {"design_point": source.template.fill(values)}


def budget_of(max_evaluations: Any, g: Function) -> Any:
    """By default, each member may have 5,000 gradients, or 100 by differences where that is more evaluations."""
    if max_evaluations is not None:
        return np.int64(as_count(max_evaluations, "max_evaluations"))
    return np.int64(len(g.programs) * max(5000, 100 * g.size * g.external))


@last_step
def _answer(g: Function, found: Point, ok: Array) -> Answer:
    planes = planes_at(g, found)
    return answer_of(g, planes, planes.beta, ok)


@drive
def _solve(g: Function, start: Any, budget: Array) -> tuple[Answer, Diagnostics]:
    check = 0 if g.logic is None else g.cost
    found, diagnostics = search_members(g, start, budget - check)
    evaluations = diagnostics.evaluations + check * diagnostics.converged
    return _answer(g, found, diagnostics.converged), diagnostics._replace(evaluations=evaluations)


def form(
    g: Callable[[Any], Any], inputs: Any, *, start: Any = None, max_evaluations: int | None = None, throw: bool = True
) -> FormResult:
    """The probability that `g(x) <= 0`, by the first-order reliability method.

    `inputs` is any pytree, and `g` gets the same tree with a value in place of each distribution. The result has exact
    derivatives, of any order, with respect to the inputs and to whatever `g` closes over.

    `start` holds values for some or all of the variables, such as an earlier `design_point`; or it is an earlier `u`.
    The design point is a local minimum of distance: where there are several, FORM reports one. Each member of a
    `series` or `parallel` system has its own, and Pf is a multinormal integral over their tangent planes.
    """
    model, source = adapt(g, inputs)
    answer, diagnostics = _solve(model, start_of(start, model, source), budget_of(max_evaluations, model))
    return FormResult(**fields_of(model, source, answer, diagnostics, throw))
