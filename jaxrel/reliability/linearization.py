"""The tangent plane at the design point of a limit state, or of each member of a system. FORM and SORM start here."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.core.arrays import Array, map_rows, scan, xp
from jaxrel.core.checks import as_floats, path_name
from jaxrel.core.compiling import concrete
from jaxrel.core.errors import ModelError, unknown
from jaxrel.probability.transform import Transform
from jaxrel.reliability.design_point import differentiable, find_design_point
from jaxrel.reliability.drive import drive, last_step, prepared, steering
from jaxrel.reliability.function import Function
from jaxrel.reliability.search import Point
from jaxrel.reliability.source import Source

_FURTHEST_START = (
    8  # in standard deviations; a value at or beyond the end of a distribution's range has no finite score
)
_FAIR_TRIAL = 30  # gradients; a search that was allowed more did not fail for its budget alone
_FEWEST_GRADIENTS = 6  # with fewer left, a search has run out
_coordinates = prepared(Transform.coordinates)


class Planes(NamedTuple):
    """Tangent planes: the design point, its distance and direction, and the length of the gradient there. A system has
    one row for each member.
    """

    u: Array
    beta: Array
    alpha: Array
    slope: Array


class _Clues(NamedTuple):
    """What tells why a search failed. It travels as one vector, followed by the last point."""

    member: Array
    lowest: Array  # of the margins that were seen
    highest: Array
    slope: Array
    allowed: Array  # gradients, at the start of the search
    left: Array  # and at its end


class Diagnostics(NamedTuple):
    """How the searches went."""

    converged: Array
    evaluations: Array
    clues: Array  # the `_Clues` and the last point of the first search that failed


def start_of(start: Any, g: Function, source: Source) -> Any:
    """The user's `start=`: None, a vector in normal space, or a list with a value or None for each variable."""
    if start is None:
        return None
    layout = g.transform.layout
    if isinstance(start, np.ndarray | jax.Array) and start.shape == (layout.size,) and layout.names != ("x",):
        return as_floats(start, "start")
    aliases = dict(layout.aliases)
    values: list[Any] = [None] * len(layout.names)
    given = {path_name(path) or "x": leaf for path, leaf in jax.tree.leaves_with_path(start)}
    for name in aliases.keys() & given.keys():
        values[aliases[name]] = as_floats(given[name], f"start.{name}")
    for name in aliases.keys() & start.keys() if isinstance(start, Mapping) else ():
        values[aliases[name]] = as_floats(start[name], f"start.{name}")
    if all(value is None for value in values):
        raise ModelError(unknown("random variable", next(iter(given), ""), aliases), "start")
    return source.template.from_user(values)


def each_member(function: Callable[..., Any], g: Function, rows: Any) -> Any:
    """`function(g, rows)`; or for a system, that of each member and its row."""
    if g.logic is None:
        return function(g, rows)
    return map_rows(lambda row: function(g.alone(row[0]), row[1]), (xp.arange(len(g.programs)), rows))


@steering
def search_members(whole: Function, start: Any, budget: Array) -> tuple[Point, Diagnostics]:
    """The design point of each member in turn, from one budget. After a member that has none, no more is spent."""
    if isinstance(start, list):
        start = xp.clip(_coordinates(whole.transform, start), -_FURTHEST_START, _FURTHEST_START)
    start = xp.zeros(whole.size) if start is None else start

    def solve(left: Array, member: Array | None) -> tuple[Array, tuple[Point, Diagnostics]]:
        g = whole.alone(member)
        found = find_design_point(g, start, left)
        allowed, left = left, left - found.evaluations
        gradients = allowed / g.gradient_cost, left / g.gradient_cost
        figures = _Clues(0 if member is None else member, found.lowest, found.highest, found.point.slope, *gradients)
        clues = xp.concatenate([xp.array(list(figures)), found.point.u])
        return left * found.converged, (found.point, Diagnostics(found.converged, found.evaluations, clues))

    budget = xp.where(whole.transform.valid, budget, 0)
    if whole.logic is None:
        return solve(budget, None)[1]
    found, each = scan(solve, budget, len(whole.programs))[1]
    return found, Diagnostics(each.converged.all(), each.evaluations.sum(), each.clues[xp.argmin(each.converged)])


@last_step
def planes_at(g: Function, found: Point) -> Planes:
    """The tangent planes at the points that were found, with derivatives of any order."""
    return each_member(lambda g, point: Planes(*differentiable(g, point), point.slope), g, found)


@drive
def linearize(g: Function, start: Any, budget: Array) -> tuple[Planes, Diagnostics]:
    found, diagnostics = search_members(g, start, budget)
    return planes_at(g, found), diagnostics


def _cause(lowest: float, highest: float, slope: float, where: str) -> str:
    if np.isnan(lowest):
        return f"The limit state is NaN wherever FORM tried it, as at {where}."
    if lowest > 0 or highest <= 0:
        region, sure = ("failure", "impossible") if lowest > 0 else ("safe", "certain")
        return (
            f"FORM found no {region} region: the limit state stayed between {lowest:.4g} and {highest:.4g}. Failure "
            f"may be {sure}. If it is not, give a start= near the limit state, or try failure_probability."
        )
    if not slope > 0:
        return "The limit state has no usable gradient wherever FORM tried it. Try failure_probability."
    return (
        f"FORM found no point of the limit state that is a minimum of distance; it ended at {where}. The limit state "
        "may have a corner or a jump there. Try failure_probability, or another start=."
    )


def why_not(g: Function, source: Source, diagnostics: Diagnostics) -> str:
    """The message for a search that found no design point."""
    clues = np.asarray(concrete(diagnostics.clues))
    (member, lowest, highest, slope, allowed, left), point = np.split(clues, [len(_Clues._fields)])
    sentences = [] if g.logic is None else [f"Member {member + 1:.0f} of the system has no design point."]
    if allowed > _FAIR_TRIAL or left >= _FEWEST_GRADIENTS:
        sentences.append(_cause(lowest, highest, slope, source.describe(point)))
    if left < _FEWEST_GRADIENTS:
        sentences.append("The search ran out of evaluations: raise max_evaluations.")
    if g.external and allowed > _FAIR_TRIAL and not np.isnan(lowest):
        sentences.append(
            "If the black box rounds its result, give it a larger step=. If it has a gradient=, check that."
        )
    return " ".join(sentences)
