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
from jaxrel.core.compiling import concrete, is_traced
from jaxrel.core.derivatives import diagnostic
from jaxrel.core.errors import AnalysisError, warn
from jaxrel.design.augmented_lagrangian import search_with_optax
from jaxrel.design.check import budget_of
from jaxrel.design.failures import OPTAX_ADVICE, failure
from jaxrel.design.optax_steps import check_optimizer
from jaxrel.design.optimality import Solution, follow_optimum
from jaxrel.design.outcome import achievements, is_converged, simulated_cost
from jaxrel.design.problem import DesignProblem, problem_of
from jaxrel.design.results import History, Optimum
from jaxrel.design.search import Search, search
from jaxrel.design.space import space_of
from jaxrel.reliability.drive import as_jax, is_plain


def _arranged_like(constraints: Any, items: list[Any]) -> Any:
    if isinstance(constraints, Mapping):
        return dict(zip(constraints, items, strict=True))
    return items if constraints is None or isinstance(constraints, list | tuple) else items[0]


def _history(problem: DesignProblem, found: Search, solution: Solution, constraints: Any) -> History:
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
    optimizer: Any = None,
) -> Optimum:
    """The design of least `cost(design)` that meets `constraints`.

    By default the search is sequential quadratic programming, which needs few evaluations of a smooth problem in up to
    some tens of numbers. Each analysis is then checked at the optimum by an independent simulation, which warns if a
    constraint is missed by more than 25 % in Pf.

    Args:
        cost: A JAX function of the design that returns one number. For the least expected total cost, call an
            analysis within it.
        design: The start: a number, an array or any pytree of them, in your own units.
        constraints: One constraint, or a list or dict of them; by default none. Each is a `Target`, or a function of
            the design that must be at least zero, such as `lambda d: rel.form(g, inputs(d)).beta - 3`.
        bounds: `(low, high)`, where each end is a number or is shaped like the design; or a tree shaped like the
            design with a pair in each place. None (the default), or a name left out, is no bound. A start outside
            the bounds is moved onto them.
        check: Whether to check the optimum by simulation, as by default. A number limits the evaluations of each check.
        max_evaluations: The most designs to analyse. By default 1,000.
        throw: Whether a search that finds no design raises `AnalysisError`, as by default, or returns NaN.
        optimizer: Any optax optimiser, such as `optax.adam(0.05)`, for a design of hundreds of numbers or for noisy
            gradients. Its learning rate is in the units of the design, and the constraints are met by an augmented
            Lagrangian. It does not work under `jit` or `vmap`. By default none is used.

    Returns:
        The optimum. It has first derivatives with respect to the bounds, the targets and whatever the functions close
        over.

    Raises:
        AnalysisError: If no design meets the constraints. The message gives the nearest.

    Example:
        ```python
        import jaxrel as rel


        def bar(area):
            return {"strength": rel.LogNormal(mean=300, cov=0.1), "load": rel.Gumbel(mean=150, std=20), "area": area}


        target = rel.Target(rel.form, lambda x: x["strength"] * x["area"] - x["load"], bar, beta=3.8)
        print(f"{rel.optimize(lambda area: area, 2.0, constraints=target, check=False).design:.3f}")  # 1.055
        ```
    """
    budget, most = budget_of(check), as_count(max_evaluations, "max_evaluations")
    if optimizer is not None:
        check_optimizer(optimizer)
    space, box = space_of(design, bounds)
    problem = problem_of(cost, constraints, space, box.start)
    if optimizer is None:
        found = search(problem, box, most)
    elif is_plain((problem.programs, box)):
        found = search_with_optax(problem, box, optimizer, most)
        # A design that has not settled is of use as it stands, but it has no derivative.
        found = found._replace(solved=found.solved & (found.ended | (not is_traced())))
    else:
        raise AnalysisError("optimizer= is steered from Python, so it works under no jit or vmap. Leave it out there.")
    solved = concrete(found.solved)
    if throw and solved is not None and not solved:
        raise failure(problem, found, box.start, by_optax=optimizer is not None)
    if solved and optimizer is not None and not found.ended:
        warn(
            f"The steps had not settled in {found.evaluations} evaluations, so a design may be cheaper. {OPTAX_ADVICE}"
        )
    elif solved and not concrete(found.ended):
        warn("The search ended before it could rule out a cheaper design. Raise max_evaluations.")
    elif solved and not concrete(found.sloped):
        warn(
            "cost: its gradient was zero at every design that was tried, so this one only meets the constraints. "
            "Rounding has no gradient: optimise continuous sizes, and round them afterwards."
        )
    solution = follow_optimum(problem.programs, box, found.best, found.solved)
    optimum = Optimum(
        converged=is_converged(found) if optimizer is None else is_converged(found) & found.ended,
        design=space.tree(solution.x),
        cost=solution.values[0],
        simulated_cost=simulated_cost(problem, found, solution, budget),
        constraints=_arranged_like(constraints, achievements(problem, found, solution, budget)),
        history=_history(problem, found, solution, constraints),
        evaluations=found.evaluations,
    )
    return as_jax(optimum)
