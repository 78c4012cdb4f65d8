"""Every design point that matters, and the first-order Pf of their union.

The survey of `modes.py` finds the candidates. Those that are true minima of distance are kept, and Pf is the
multinormal probability of a series system of their tangent planes.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxrel.core.arrays import choose, map_rows, xp
from jaxrel.core.checks import as_count
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import absent_unless, nan_unless
from jaxrel.core.errors import warn
from jaxrel.core.results import Result, Table, show
from jaxrel.probability import normal
from jaxrel.reliability.design_point import descent_direction, differentiable
from jaxrel.reliability.disjoint import events_of, regions_of
from jaxrel.reliability.drive import as_jax, drive, fused, last_step, steering
from jaxrel.reliability.function import Function
from jaxrel.reliability.mixture import in_use
from jaxrel.reliability.modes import Modes, Survey, survey
from jaxrel.reliability.multinormal import probabilities
from jaxrel.reliability.search import Point
from jaxrel.reliability.source import adapt, each_values_and_effects
from jaxrel.reliability.systems import Logic

_LEAST_SHARE = 0.01  # of Pf, from which a way to fail that has no design point is worth a warning
_FEWEST_GRADIENTS = 40  # with a smaller budget, that is the likeliest reason for finding nothing


class DesignPoints(Result):
    """What `design_points` found, nearest first along the first axis. Under `jit`, NaN pads it to 32 rows.

    Attributes:
        pf: The probability of lying beyond any of the tangent planes.
        beta: The reliability index, −Φ⁻¹(pf).
        converged: Whether design points were found, and no descent to fail is known to be left out.
        count: The number of design points.
        betas: The distance of each from the origin of standard normal space.
        design_points: Their values, shaped like the inputs and in their units.
        alpha: The sensitivity factors of each variable, by name, as in `FormResult`.
        u: The points in standard normal space.
        evaluations: Of the limit state.
    """

    pf: Array
    beta: Array
    count: Array
    betas: Array
    design_points: Any
    alpha: dict[str, Array]
    u: Array
    evaluations: Array

    def _tables(self) -> list[Table]:
        summary, shown = self._fields("pf", "beta", "count", "converged", "evaluations"), list(self.alpha)[:6]
        if np.ndim(self.pf) or not concrete(self.count):
            return [summary]
        rows = [[show(self.betas[i]), *(show(self.alpha[name][i]) for name in shown)] for i in range(int(self.count))]
        return [summary, [["beta", *(f"alpha of {name}" for name in shown)], *rows]]


@steering
def _minima(g: Function, budget: Array) -> tuple[Any, Survey, Point, Array]:
    """The members' scales, the survey, its points with the minima of distance first, and which those are."""
    g, spent = g.balanced(budget)
    found = survey(g, (budget - spent) * 2 // 3)
    modes, spent = in_use(found.modes, 4), spent + found.evaluations
    each = (budget - spent) // (g.gradient_cost * xp.maximum(modes.exact.sum(), 1))

    def check(mode: Modes) -> Any:
        tried = mode.exact & (each > 0)
        point = g.tangent(g.only_if(tried, mode.betas * mode.directions))
        descent, gradients = descent_direction(g, point, tried * (each - 1))
        return point, tried & xp.all(descent == 0), (tried + gradients) * g.gradient_cost

    checked, kept, more = map_rows(check, modes)
    order = xp.argsort(~kept, stable=True)
    checked = jax.tree.map(lambda leaf: leaf[xp.where(kept[order], order, order[0])], checked)
    return g.scales, found._replace(modes=modes, evaluations=spent + more.sum()), checked, kept[order]


@fused
def _first_beyond(alphas: Array, betas: Array) -> Array:
    """The probability of being beyond each plane, and before all that come earlier."""
    return probabilities(alphas, betas, regions_of(events_of(Logic(False, tuple(range(len(betas)))))))[0]


@last_step
def _figures(g: Function, found: Survey, checked: Point, kept: Array) -> tuple[dict[str, Any], Any, Array]:
    """The figures, the rows with the values at each point, and whether a descent to fail has no design point."""
    u, betas, alphas = map_rows(lambda point: differentiable(g, point), checked)
    pf, modes = xp.sum(xp.where(kept, _first_beyond(alphas, betas), 0)), found.modes
    values, effects = each_values_and_effects(g.transform, u, alphas, chunk=g.chunk)
    rows = {"betas": betas, "alpha": map_rows(g.transform.layout.by_name, effects), "u": u}, values
    rows = jax.tree.map(lambda leaf: absent_unless(kept.reshape(-1, *[1] * (leaf.ndim - 1)), leaf), rows)
    matters = (modes.shares > 0) & (normal.cdf(-modes.betas) > _LEAST_SHARE * choose(kept[0], pf, 0))
    has_corner = xp.any(matters & ~modes.exact)
    figures = nan_unless(kept[0], {"pf": pf, "beta": -normal.score(pf)})
    return figures | {"count": kept.sum(), "converged": kept[0] & ~has_corner & found.complete}, rows, has_corner


@drive
def _solve(g: Function, budget: Any) -> tuple[dict[str, Any], Any, Array, Survey]:
    scales, found, checked, kept = _minima(g, budget)
    return *_figures(dataclasses.replace(g, scales=scales), found, checked, kept), found


def design_points(
    g: Callable[[Any], Any], inputs: Any, *, max_evaluations: int = 100_000, throw: bool = True
) -> DesignPoints:
    """Every design point that matters, and the first-order Pf of their union.

    Use it to see whether a limit state fails in several ways. It reports up to 32 local minima of distance, leaves out
    those that are 100,000 times less likely than the nearest, and merges those within 25° of one another. Where the
    median point fails, it reports the nearest alone.

    Args:
        g: The limit state: a JAX function of the inputs that returns a margin in any unit, a `black_box`, or a `series`
            or `parallel` system. Failure is where the margin is at most zero.
        inputs: A pytree of distributions and constants, or a NumPyro model. `g` gets the same tree with a value in
            place of each distribution.
        max_evaluations: The most evaluations of `g`. By default 100,000.
        throw: Whether an analysis with no answer raises `AnalysisError` (the default), or returns NaN with `converged`
            False. Under `jit` and `vmap` it always returns NaN.

    Returns:
        The design points, nearest first. It warns if the limit state also fails at a corner, or in more ways than
        these.

    Raises:
        ModelError: An input or an option is wrong.
        AnalysisError: No design point was found.

    Source:
        FORM's search from many starts, some of them failed points of a wide sample; and Genz's multinormal integral.
    """
    (model, source), budget = adapt(g, inputs), np.int64(as_count(max_evaluations, "max_evaluations"))
    figures, rows, has_corner, found = _solve(model, budget)
    figures["evaluations"], count = source.count(found.evaluations), concrete(figures["count"])
    if count == 0 and throw:
        cause = (
            "has a corner or a jump where it fails" if concrete(has_corner) else "may never fail, or have no gradient"
        )
        if budget < _FEWEST_GRADIENTS * (model.size + 1 if model.external else 1):
            raise source.failure("No design point was found in so few evaluations. Raise max_evaluations.")
        raise source.failure(f"No design point was found. The limit state {cause}. Try failure_probability.")
    if count and (concrete(has_corner) or not concrete(found.complete)):
        cause = (
            "at a corner or a jump, which has no design point" if concrete(has_corner) else "in more ways than these"
        )
        warn(f"The limit state also fails {cause}, so Pf may be too low. Use failure_probability.")
    if count is not None:
        rows = jax.tree.map(lambda leaf: leaf[: int(count)], rows)
    figures, (rows, values) = as_jax((figures, rows))
    return DesignPoints(design_points=source.template.fill_many(values), **figures, **rows)
