"""Every design point that matters, and the first-order Pf of their union."""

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
from jaxrel.reliability.design_point import differentiable, way_down
from jaxrel.reliability.disjoint import events_of, regions_of
from jaxrel.reliability.drive import as_jax, drive, fused, last_step, steering
from jaxrel.reliability.function import Function
from jaxrel.reliability.mixture import in_use
from jaxrel.reliability.modes import Modes, Survey, survey
from jaxrel.reliability.multinormal import probabilities
from jaxrel.reliability.search import Point
from jaxrel.reliability.source import adapt, each_values_and_effects
from jaxrel.reliability.systems import Logic


class DesignPoints(Result):
    """What `design_points` found, nearest first along the first axis. Under `jit`, NaN pads it to 32 rows."""

    pf: Array  # beyond any of the tangent planes
    beta: Array  # −Φ⁻¹(pf)
    count: Array
    betas: Array
    design_points: Any  # shaped like the inputs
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
        way, gradients = way_down(g, point, tried * (each - 1))
        return point, tried & xp.all(way == 0), (tried + gradients) * g.gradient_cost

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
    """The figures, the rows with the values at each point, and whether a way to fail has no design point."""
    u, betas, alphas = map_rows(lambda point: differentiable(g, point), checked)
    pf, modes = xp.sum(xp.where(kept, _first_beyond(alphas, betas), 0)), found.modes
    values, effects = each_values_and_effects(g.transform, u, alphas, chunk=g.chunk)
    rows = {"betas": betas, "alpha": map_rows(g.transform.layout.by_name, effects), "u": u}, values
    rows = jax.tree.map(lambda leaf: absent_unless(kept.reshape(-1, *[1] * (leaf.ndim - 1)), leaf), rows)
    rough = xp.any(~modes.exact & (modes.shares > 0) & (normal.cdf(-modes.betas) > 0.01 * choose(kept[0], pf, 0)))
    figures = nan_unless(kept[0], {"pf": pf, "beta": -normal.score(pf)})
    return figures | {"count": kept.sum(), "converged": kept[0] & ~rough & found.complete}, rows, rough


@drive
def _solve(g: Function, budget: Any) -> tuple[dict[str, Any], Any, Array, Survey]:
    scales, found, checked, kept = _minima(g, budget)
    return *_figures(dataclasses.replace(g, scales=scales), found, checked, kept), found


def design_points(
    g: Callable[[Any], Any], inputs: Any, *, max_evaluations: int = 100_000, throw: bool = True
) -> DesignPoints:
    """The local minima of distance on the limit state, by batches of searches from many starts.

    It reports up to 32, leaves out those that are 100,000 times less likely than the nearest, and merges those within
    25° of one another. Where the median point fails, it reports the nearest alone.
    """
    (model, source), budget = adapt(g, inputs), np.int64(as_count(max_evaluations, "max_evaluations"))
    figures, rows, rough, found = _solve(model, budget)
    figures["evaluations"], count = source.count(found.evaluations), concrete(figures["count"])
    if count == 0 and throw:
        cause = "has a corner or a jump where it fails" if concrete(rough) else "may never fail, or have no gradient"
        if budget < 40 * (model.size + 1 if model.external else 1):
            raise source.failure("No design point was found in so few evaluations. Raise max_evaluations.")
        raise source.failure(f"No design point was found. The limit state {cause}. Try failure_probability.")
    if count and (concrete(rough) or not concrete(found.complete)):
        cause = "at a corner or a jump, which has no design point" if concrete(rough) else "in more ways than these"
        warn(f"The limit state also fails {cause}, so Pf may be too low. Use failure_probability.")
    if count is not None:
        rows = jax.tree.map(lambda leaf: leaf[: int(count)], rows)
    figures, (rows, values) = as_jax((figures, rows))
    return DesignPoints(design_points=source.template.fill_many(values), **figures, **rows)
