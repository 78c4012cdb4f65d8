"""The inverse problem: the value of one parameter at which an analysis just meets its target.

A scan of the bounds shows which way is safer. The answer is then the optimum of going the other way, so it has the
search, the derivatives and the check of `optimize`.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrel.core.arrays import running_maximum, stacked, xp
from jaxrel.core.checks import as_count, as_scalar, enforce, finite
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import frozen
from jaxrel.core.errors import AnalysisError, ModelError
from jaxrel.design.check import budget_of
from jaxrel.design.failures import reading, unusable
from jaxrel.design.optimality import follow_optimum
from jaxrel.design.outcome import achievements, is_converged
from jaxrel.design.problem import DesignProblem, Point, evaluate, part_of
from jaxrel.design.results import DesignValue
from jaxrel.design.search import search
from jaxrel.design.space import Box, space_of
from jaxrel.reliability.drive import as_jax, is_plain, steering

_NODES = 17  # of the scan. Two crossings between neighbours go unseen, and each node costs an analysis


class _Scan(NamedTuple):
    nodes: Array
    surplus: Array  # at the entry where it is least
    entries: Array
    crossings: Array  # true at a node that is on the other side of the target from the last that has a value
    nearest: Array
    safer: Array  # 1 if a larger value is, and otherwise −1


@steering
def _nodes(box: Box) -> Array:
    share = np.linspace(0, 1, _NODES)[:, None]
    # From zero the order of magnitude is unknown, and the analysis often fails at zero itself.
    spaced = box.low + xp.where(box.low == 0, share**5, share) * (box.high - box.low)
    nodes = xp.where(box.low > 0, box.low * (box.high / box.low) ** share, spaced)
    return xp.clip(nodes, box.low, box.high)


@steering
def _read(points: Point) -> _Scan:
    order, entries = np.arange(_NODES), xp.argmin(points.values[:, 1:], axis=1)
    surplus, slopes = points.values[order, entries + 1], points.slopes[order, entries + 1, 0]
    known, meets = ~xp.isnan(surplus), surplus >= 0
    before = xp.append(-1, running_maximum(xp.where(known, order, -1))[:-1])
    crossings = known & (before >= 0) & (meets != meets[before])
    crossed, after = xp.any(crossings), xp.argmax(crossings)
    distance = xp.where(known & (~crossed | (order == after) | (order == before[after])), xp.abs(surplus), xp.inf)
    nearest = xp.argmin(distance)
    rises = xp.where(crossed, meets[after], slopes[nearest] > 0)
    return _Scan(points.x[:, 0], surplus, entries, crossings, nearest, xp.where(rises, 1.0, -1.0))


_stacked = steering(stacked)


def _scan(problem: DesignProblem, nodes: Array) -> _Scan:
    programs = frozen(problem.programs)
    if is_plain((programs, nodes)):
        return _read(_stacked([evaluate(programs, x) for x in nodes]))
    return _read(jax.lax.map(lambda x: evaluate(programs, x), nodes))


def _failure(problem: DesignProblem, scan: _Scan, ended: bool) -> AnalysisError:
    scan = jax.tree.map(concrete, scan)
    nodes, nearest, failed = scan.nodes, scan.nearest, np.isnan(scan.surplus)
    if failed.all():
        return unusable(problem, nodes[_NODES // 2, None])
    part, entry = problem.constraints[0], int(scan.entries[nearest])
    target, near = reading(part, entry, 0), ", ".join(f"{node:.4g}" for node in nodes[scan.crossings])
    if np.sum(scan.crossings) > 1:
        return AnalysisError(f"Several values give {target}: there is one below each of {near}. Narrow the bounds.")
    if near:
        return AnalysisError(
            f"The target is passed below {near}, but no value was found that gives {target}. The analysis may jump "
            "or fail there." + ("" if ended else " If it does not, raise max_evaluations.")
        )
    verdict = "Every value that was tried is safer than that" if scan.surplus[nearest] >= 0 else "It is out of reach"
    return AnalysisError(
        f"No value from {nodes[0]:.4g} to {nodes[-1]:.4g} gives {target}. {verdict}: the nearest is "
        f"{reading(part, entry, float(scan.surplus[nearest]))}, at {nodes[nearest]:.4g}. "
        + (f"The analysis failed at {failed.sum()} of {_NODES} values." if failed.any() else "Widen the bounds.")
    )


def design_for(
    target: Callable[[Any], Any],
    *,
    bounds: Any,
    check: bool | int = True,
    max_evaluations: int = 200,
    throw: bool = True,
) -> DesignValue:
    """The value of one number at which a target is just met.

    The number may be a size, a load or a time, and Pf may rise or fall with it. A scan of 17 values finds the crossing,
    and the search of `optimize` refines it.

    Args:
        target: A `Target`, or a function of the number that must be at least zero.
        bounds: `(low, high)`: two finite numbers, in the number's own unit.
        check: Whether to check the answer by simulation, as by default. A number limits the evaluations of the check.
        max_evaluations: The most values to analyse after the scan. By default 200.
        throw: Whether a failed analysis raises `AnalysisError`, as by default, or returns NaN.

    Returns:
        The value. It has first derivatives with respect to whatever `target` closes over.

    Raises:
        AnalysisError: If no value within the bounds just meets the target, or if several do.
    """
    is_sequence = isinstance(bounds, list | tuple) or np.ndim(bounds) == 1
    if not is_sequence or len(bounds) != 2 or any(end is None for end in bounds):
        raise ModelError("must be two numbers, (low, high).", "bounds")
    budget, most = budget_of(check), as_count(max_evaluations, "max_evaluations")
    low, high = (as_scalar(end, "bounds") for end in bounds)
    enforce([finite("bounds", low), finite("bounds", high)])
    space, box = space_of(low, (low, high))
    nodes = _nodes(box)
    part = functools.partial(part_of, space=space, start=nodes[_NODES // 2])
    problem = DesignProblem(space, part("cost", lambda value: value), (part("target", target),))
    scan = _scan(problem, nodes)

    problem = problem._replace(cost=part("cost", lambda value: scan.safer * value))
    box = box._replace(start=scan.nodes[scan.nearest, None])
    found = search(problem, box, most)
    found = found._replace(solved=found.solved & (found.best.plan.multipliers > 0).any() & (scan.crossings.sum() < 2))
    solved = concrete(found.solved)
    if throw and solved is not None and not solved:
        raise _failure(problem, scan, bool(concrete(found.ended)))
    solution = follow_optimum(problem.programs, box, found.best, found.solved)
    [achieved] = achievements(problem, found, solution, budget)
    return as_jax(DesignValue(is_converged(found), solution.x[0], achieved, found.evaluations + _NODES))
