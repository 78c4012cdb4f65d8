"""From the end of a search to the figures of the cost and of each constraint, each with its check."""

import math
from typing import Any

import numpy as np
from jax import Array

from jaxrel.core.arrays import xp
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import diagnostic, nan_unless
from jaxrel.core.errors import warn
from jaxrel.design.check import Check, check_at, judge_constraint, judge_cost
from jaxrel.design.optimality import Solution
from jaxrel.design.problem import DesignProblem, Part
from jaxrel.design.results import Achieved
from jaxrel.design.search import Search
from jaxrel.probability import normal
from jaxrel.reliability.drive import as_jax, last_step

Budget = dict[str, int] | None


def _check(part: Part, problem: DesignProblem, found: Search, budget: Budget) -> Check | None:
    solved = concrete(found.solved)
    if budget is None or not part.analysed or (solved is not None and not solved):
        return None
    return check_at(part.value, as_jax(problem.space.tree(found.best.point.x)), budget)


def _warn_unless_accurate(name: str, accurate: Any, check: Check | None) -> None:
    if not np.all(accurate) and not (check and check.own_doubts):
        warn(f"{name}: its analysis did not reach its accuracy at this design. Run it there to see why.")


@last_step
def _beside(solution: Solution, figures: Any) -> Any:
    """Figures that come with the solution, but have no derivative."""
    return nan_unless(~xp.isnan(solution.values[0]), diagnostic(figures, xp.append(solution.x, solution.values)))


@last_step
def _figures(solution: Solution, rows: np.ndarray, required: Array, is_target: bool) -> dict[str, Array]:
    value, multiplier = solution.values[1:][rows] + required, solution.multipliers[rows]
    figures = {"value": value, "required": required, "active": multiplier > 0, "multiplier": multiplier}
    return figures | ({"pf": normal.cdf(-value), "target_pf": normal.cdf(-required)} if is_target else {})


def _simulated(part: Part, check: Check, solution: Solution) -> dict[str, Array]:
    figures = {"simulated": check.values.simulated + part.required}
    if len(check.opinions) == 1 and check.opinions[0].pf.size == math.prod(part.shape):
        pf, simulated_pf, interval, _ = check.opinions[0]
        figures |= {"pf": pf.reshape(part.shape), "simulated_pf": simulated_pf.reshape(part.shape)}
        figures["interval"] = interval.reshape(*part.shape, 2)
    return _beside(solution, figures) | {"missed": check.missed}


def achievements(problem: DesignProblem, found: Search, solution: Solution, budget: Budget) -> list[Achieved]:
    """Each constraint at the solution. It warns of what is doubtful."""
    results = []
    for part, rows in problem.with_rows():
        figures, check = _figures(solution, rows, part.required, part.is_target), _check(part, problem, found, budget)
        if concrete(found.solved):
            active, accurate = map(np.asarray, map(concrete, (figures["active"], found.best.point.accurate)))
            _warn_unless_accurate(part.name, accurate[1:][rows] | ~active, check)
            if check:
                judge_constraint(part.name, check, active)
        results.append(Achieved(**(_simulated(part, check, solution) if check and not check.hidden else {}) | figures))
    return results


def simulated_cost(problem: DesignProblem, found: Search, solution: Solution, budget: Budget) -> Array | None:
    """The cost with each Pf taken from the check by simulation, if it has one. It warns of what is doubtful."""
    check = _check(problem.cost, problem, found, budget)
    if concrete(found.solved):
        _warn_unless_accurate("cost", np.asarray(concrete(found.best.point.accurate))[0], check)
        if check:
            judge_cost(check)
    return _beside(solution, check.values.simulated) if check and not check.hidden else None


@last_step
def is_converged(found: Search) -> Array:
    """An analysis that fell short of its accuracy matters only where it sets the design."""
    end = found.best
    return found.solved & xp.all(end.point.accurate | (xp.append(1, end.plan.multipliers) == 0))
