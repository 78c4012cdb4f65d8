"""Reliability-based optimisation: the design of least cost that meets its targets.

Each step analyses the design in full, with the exact gradient of every analysis. It finds a local optimum of smooth
functions of continuous variables.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.checks import as_count
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import diagnostic
from jaxrel.core.errors import warn
from jaxrel.design.check import budget_of
from jaxrel.design.failures import failure
from jaxrel.design.optimality import Solution, follow_optimum
from jaxrel.design.outcome import achievements, is_converged, simulated_cost
from jaxrel.design.problem import Problem, problem_of
from jaxrel.design.results import History, Optimum
from jaxrel.design.search import Search, search
from jaxrel.design.space import space_of
from jaxrel.reliability.drive import as_jax


def _arranged_like(constraints: Any, items: list[Any]) -> Any:
    if isinstance(constraints, Mapping):
        return dict(zip(constraints, items, strict=True))
    return items if constraints is None or isinstance(constraints, list | tuple) else items[0]


def _history(problem: Problem, found: Search, solution: Solution, constraints: Any) -> History:
    rows, size = concrete(found.rows), len(solution.x)
    table: Any = found.history if rows is None else np.asarray(concrete(found.history))[: int(rows)]
    if isinstance(solution.x, jax.core.Tracer):
        table = diagnostic(table, jnp.append(solution.x, solution.values))
    values = table[:, size + 1 :]
    each = [values[:, entries] + part.required for part, entries in problem.with_rows()]
    return History(problem.space.tree(table[:, :size]), table[:, size], _arranged_like(constraints, each))


def optimize(
    cost: Callable[[Any], Any],
    design: Any,
    *,
    constraints: Any = None,
    bounds: Any = None,
    check: bool | int = True,
    max_evaluations: int = 1000,
    throw: bool = True,
) -> Optimum:
    """The design of least `cost(design)` that meets `constraints`, starting from `design`, any pytree of numbers.

    `constraints` is one constraint, or a list or dict of them. Each is a function of the design that must be at least
    zero, as a margin is, such as `lambda d: rel.form(g, inputs(d)).beta - 3`; or it is a `Target`. For the least
    expected total cost, call an analysis within `cost`.

    `bounds` is `(low, high)`, where each end is a number or is shaped like the design; or it is shaped like the design
    with a pair in each place. None, or a name left out, is no bound. A start outside them is moved onto them.

    Each analysis is then checked at the optimum by an independent simulation, which warns if a constraint is missed by
    more than 25 % in Pf. `check=False` skips that, and `check=n` limits each to n evaluations. `max_evaluations` counts
    designs.

    The optimum has first derivatives with respect to the bounds, the targets and whatever the functions close over.
    """
    budget, most = budget_of(check), as_count(max_evaluations, "max_evaluations")
    space, box = space_of(design, bounds)
    problem = problem_of(cost, constraints, space, box.start)
    found = search(problem, box, most)
    solved = concrete(found.solved)
    if throw and solved is not None and not solved:
        raise failure(problem, found, box.start)
    if solved and not concrete(found.ended):
        warn("The search ended before it could rule out a cheaper design. Raise max_evaluations.")
    elif solved and not concrete(found.sloped):
        warn(
            "cost: its gradient was zero at every design that was tried, so this one only meets the constraints. "
            "Rounding has no gradient: optimise continuous sizes, and round them afterwards."
        )
    solution = follow_optimum(problem.programs, box, found.best, found.solved)
    optimum = Optimum(
        converged=is_converged(found),
        design=space.tree(solution.x),
        cost=solution.values[0],
        simulated_cost=simulated_cost(problem, found, solution, budget),
        constraints=_arranged_like(constraints, achievements(problem, found, solution, budget)),
        history=_history(problem, found, solution, constraints),
        evaluations=found.evaluations,
    )
    return as_jax(optimum)
