"""Why a search found no design, in the user's terms."""

import math

import numpy as np
from jax import Array
from scipy.special import ndtr

from jaxrel.core.compiling import concrete
from jaxrel.core.errors import AnalysisError, ModelError
from jaxrel.design.problem import DesignProblem, Part, evaluate
from jaxrel.design.search import Search
from jaxrel.probability import normal
from jaxrel.reliability.drive import as_numpy

OPTAX_ADVICE = "Raise max_evaluations, or change the learning rate: rel.plot shows the path of a result."


def reading(part: Part, entry: int, value: float) -> str:
    """An entry of a constraint: a target's as a probability."""
    if not part.is_target:
        return f"{value:.4g}"
    beta = value + np.ravel(np.asarray(concrete(part.required)))[entry]
    return f"Pf = {ndtr(-beta):.3g} (β = {beta:.4g})" if abs(beta) < normal.FARTHEST - 1e-6 else f"Pf = {beta < 0:d}"


def _shortfalls(problem: DesignProblem, values: np.ndarray) -> str:
    """The constraints that are missed, each at its worst entry."""
    missed = []
    for part, rows in problem.with_rows():
        own = values[1:][rows.ravel()]
        worst = int(np.argmin(own))
        name = part.name + (f"[{worst}]" if len(own) > 1 else "")
        if own[worst] < 0:
            needed = reading(part, worst, 0) if part.is_target else "at least 0"
            missed.append(f"{name} reaches {reading(part, worst, own[worst])} but needs {needed}")
    return "; ".join(missed)


def unusable(problem: DesignProblem, start: Array) -> AnalysisError:
    """Why no design could be analysed. A plain call of the function at fault may give the reason itself."""
    programs, x = as_numpy((problem.programs, start))
    point = evaluate(programs, x)
    sound = np.isfinite(np.asarray(point.values))
    row = int(np.argmin(sound if not sound.all() else np.isfinite(np.asarray(point.slopes)).all(axis=1)))
    part = next((part for part, rows in problem.with_rows() if row - 1 in rows), problem.cost)
    reason = "Its gradient is not finite." if sound.all() else f"It is {point.values[row]}."
    try:
        if np.isfinite(np.asarray(part.value(problem.space.tree(x)))).all() and not sound.all():
            reason = (
                "It has a value for plain numbers, but none when JAX traces the design. A black_box cannot close over "
                "the design: put that among its inputs."
            )
    except ModelError as error:
        raise ModelError(f"at {problem.space.describe(x)}: {error}", part.name) from error
    except AnalysisError as error:
        reason = str(error)
    return AnalysisError(
        f"No design that was tried could be analysed. At {problem.space.describe(x)}, {part.name} fails: {reason}"
    )


def failure(problem: DesignProblem, found: Search, start: Array, *, by_optax: bool = False) -> AnalysisError:
    """The error for a search that found no optimum."""
    found = as_numpy(found)
    if math.isinf(found.best_miss):
        return unusable(problem, start)
    point = found.best.point
    where, missed = problem.space.describe(point.x), _shortfalls(problem, np.asarray(point.values))
    if by_optax and not found.ended:
        return AnalysisError(
            f"The steps had not settled in {found.evaluations} evaluations. The last design was {where}"
            + (f", where {missed}. The constraints may be out of reach. " if found.best_miss > 0 else ". ")
            + "Raise max_evaluations, or change the learning rate."
        )
    if found.best_miss > 0 and (found.ended or found.descents > 0):
        return AnalysisError(
            f"The constraints cannot be met: none of {found.starts} starts led to a design within the bounds that "
            f"meets them. The nearest is {where}, where {missed}. Widen the bounds or relax the targets."
        )
    best = f"The best design was {where}, with a cost of {point.values[0]:.6g}"
    best += f", where {missed}." if found.best_miss > 0 else "."
    return AnalysisError(
        f"No optimum was found in {found.evaluations} evaluations. {best} "
        + ("" if found.ended else "Raise max_evaluations. ")
        + "Add bounds= if the cost can fall without end, or if an analysis fails just beyond that design; and note "
        "that a constraint is met where it is at least zero. If a function has a corner there, give each way to fail "
        "its own constraint, in place of their minimum."
    )
