"""A design point that can be trusted, and its derivatives.

`search.py` finds a stationary point of the distance on the limit state. Here it is checked to be a local minimum with
no nearer crossing before it, and the search is restarted if it is not. The derivatives of β, α and the point follow
from the conditions that it meets, by the implicit function theorem.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.scipy.sparse.linalg import cg

from jaxrel.core.arrays import Array, choose, is_on_host, while_loop, xp
from jaxrel.core.derivatives import diagnostic, push_forward
from jaxrel.reliability.function import Function
from jaxrel.reliability.search import Point, Search, across, dot, length, search, unit_and_length

_SEARCH_EVALUATIONS = 200  # of one search; one that needs more is better restarted
_MOST_CG_STEPS = 30  # of the test for a saddle; a negative curvature shows in the first few
# In standard deviations:
_CURVATURE_STEP = 1e-4  # between the two gradients whose difference gives a curvature
_REMOTE = 20.0  # Pf is nothing beyond this
_RADII = (0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 6.5, 8.0)  # of the restarts, in each coordinate


@functools.cache
def probes_of(size: int) -> np.ndarray:
    """Fixed starts for a search, in opposite pairs and further and further out. They are irregular, so that none lies
    on a plane of symmetry of a limit state, where a search would stay.
    """
    random = np.random.default_rng(0)
    starts = []
    for radius in _RADII:
        signs = random.choice([-1.0, 1.0], size)
        for pattern in (signs, signs * (-1.0) ** np.arange(size)):
            start = radius * pattern * random.uniform(0.7, 1.2, size)
            starts += [start, -start]
    return np.array(starts)


def _resolvable_distance(g: Function) -> float:
    """How far apart two points must be for a black box to tell their gradients apart."""
    return min(0.5, 50 * g.resolution)


def descent_direction(g: Function, point: Point, most: Any = _MOST_CG_STEPS) -> tuple[Array, Array]:
    """A direction along the surface in which the distance falls, or zero; and the gradients that it took to tell.

    Conjugate gradients on the curvature of the Lagrangian meet a negative direction if there is one. The curvature is
    from differences of gradients, because an exact Hessian is blind to the ridge where two branches of a `min` tie.
    """
    size, step, tolerance = g.size, max(_CURVATURE_STEP, _resolvable_distance(g)), 0.05 if g.external else 1e-4

    def iterate(state: Any) -> Any:
        residual, direction, _, count = state
        unit, norm = unit_and_length(direction)
        near = g.tangent(point.u + step * unit)
        hessian_times_unit = unit - (point.beta * near.slope / (point.slope * step))[..., None] * across(
            near.alpha, point.alpha
        )
        curvature = dot(unit, hessian_times_unit)
        next_residual = residual - (dot(residual, residual) / (norm * curvature))[..., None] * hessian_times_unit
        next_direction = (
            next_residual + (dot(next_residual, next_residual) / dot(residual, residual))[..., None] * direction
        )
        new = next_residual, next_direction, choose(curvature < -max(1e-3, tolerance), unit, 0.0), count + 1
        return choose(goes_on(state), new, state) if count.shape else new

    def goes_on(state: Any) -> Array:
        return xp.all(state[2] == 0, axis=-1) & (length(state[0]) > tolerance) & (state[3] < most)

    begin = unit_and_length(across(xp.asarray(probes_of(size)[0]), point.alpha))[0]
    most = xp.minimum(most, min(size - 1, _MOST_CG_STEPS))
    state = begin, begin, 0 * begin, xp.zeros(begin.shape[:-1], int)
    return while_loop(lambda state: xp.any(goes_on(state)), iterate, state)[2:]


def _has_wrong_gradient(g: Function, point: Point, active: Array) -> Array:
    """Whether a black box's margin changes along the plane that its gradient calls level. It takes two margins.

    Rounding or a wrong `gradient=` does that, and the search then settles on a point that is not the nearest.
    """
    move = _resolvable_distance(g) * unit_and_length(across(xp.asarray(probes_of(g.size)[0]), point.alpha))[0]
    ahead, behind = g.evaluate(g.only_if(active, xp.stack([point.u + move, point.u - move])))
    return xp.abs(ahead - behind) / (2 * _resolvable_distance(g) * point.slope) > max(0.04 / g.size**0.5, g.resolution)


class Attempt(NamedTuple):
    """The best search so far, the start of the next, and how many there have been."""

    search: Search  # `converged` is set only for a point that passed the checks
    start: Array
    number: Array


def find_design_point(g: Function, start: Array, max_evaluations: Any) -> Search:
    """Search until a point is on the surface, is a local minimum of distance, and has no nearer crossing before it.

    Leading axes of `start` are searches that run side by side.
    """
    probes, reach, batch = xp.asarray(probes_of(g.size)), max(1e-3, _resolvable_distance(g)), start.shape[:-1]

    def gradients_left(state: Attempt) -> Array:
        """The budget, less the margins that the checks take."""
        return (max_evaluations - state.search.evaluations - (6 if g.external else 4) * g.cost) // g.gradient_cost

    def attempt(state: Attempt) -> Attempt:
        most = xp.minimum(_SEARCH_EVALUATIONS + 2 * g.size, gradients_left(state) - 1) * goes_on(state)
        found = search(g.tangent, state.start, most, resolution=g.resolution)
        point = found.point._replace(
            u=found.point.u + choose(found.converged, found.point.gap[..., None] * found.point.alpha, 0)
        )
        point = point._replace(value=xp.where(found.converged, 0, point.value))
        descent, gradients = descent_direction(
            g, point, xp.where(found.converged, gradients_left(state) - found.evaluations, 0)
        )

        # The margin must change sign across the point, and not at the origin or halfway to it.
        ray = xp.stack([point.u - reach * point.alpha, point.u + reach * point.alpha, 0 * point.u, point.u / 2])
        values = g.evaluate(ray) if g.external else g.gradients(ray)[0]  # which spares FORM a second kernel
        crosses = ~(values[0] <= 0) & ~(values[1] > 0)
        blocked = (xp.abs(point.beta) > reach) & xp.any(xp.sign(point.beta) * values[2:] < 0, axis=0)
        saddle = xp.any(descent != 0, axis=-1)
        wrong_gradient = _has_wrong_gradient(g, point, found.converged) & ~saddle if g.external else np.False_
        margins = len(ray) + 2 * g.external * found.converged

        # Restart downhill of a saddle, or inward of a point that a nearer crossing blocks, or else from a fixed start.
        restart = choose(saddle, point.u + 0.5 * descent, point.u * 0.7 ** state.number[..., None] / 2)
        restart = choose(found.converged & crosses, restart, probes[state.number % len(probes)])
        progress = Search(
            choose(point.usable | ~state.search.point.usable, point, state.search.point),
            found.converged & crosses & ~blocked & ~saddle & ~wrong_gradient,
            state.search.evaluations + (found.evaluations + gradients) * g.gradient_cost + margins * g.cost,
            functools.reduce(xp.fmin, [state.search.lowest, found.lowest, *values]),
            functools.reduce(xp.fmax, [state.search.highest, found.highest, *values]),
        )
        # Another start is unlikely to mend a wrong gradient, or a search that went on for long where Pf is nothing.
        is_futile = wrong_gradient | (found.evaluations >= _SEARCH_EVALUATIONS) & (length(point.u) > _REMOTE)
        new = Attempt(progress, restart, state.number + 1 + is_futile * len(probes) // 2)
        return choose(goes_on(state), new, state) if batch else new

    def goes_on(state: Attempt) -> Array:
        return ~state.search.converged & (gradients_left(state) > 1) & (state.number <= len(probes))

    zero, nan, none = xp.zeros(batch), xp.full(batch, np.nan), xp.zeros(batch, int)
    begin = Search(Point(start, nan, 0 * start, zero), xp.zeros(batch, bool), none, nan, nan)
    return while_loop(lambda state: xp.any(goes_on(state)), attempt, Attempt(begin, start, none)).search


@eqx.filter_custom_jvp
def _with_derivatives(g: Function, u: Array, beta: Array, alpha: Array) -> tuple[Array, Array, Array]:
    """Give a design point its derivatives, of any order, from the conditions u = βα and g(u) = 0."""
    return u, beta, alpha


@_with_derivatives.def_jvp
def _(primals: Any, tangents: Any) -> Any:
    g = primals[0]
    u, beta, alpha = _with_derivatives(*primals)
    gradient, curvature = jax.linearize(jax.grad(g.at), u)
    slope = unit_and_length(gradient)[1]
    beta_change = push_forward(lambda g: g.at(u), g, tangents[0]) / slope

    def turn(gradient_change: Array) -> Array:
        return -across(gradient_change / slope, alpha)

    gradient_change = push_forward(lambda g: jax.grad(g.at)(u), g, tangents[0]) + curvature(beta_change * alpha)
    # The point moves sideways by β times the turn of α, and that move turns α in its turn.
    alpha_change = jax.lax.custom_linear_solve(
        lambda change: change - beta * turn(curvature(across(change, alpha))),
        turn(gradient_change),
        lambda operator, right: cg(operator, right, tol=1e-12)[0],
        symmetric=True,
    )
    return (u, beta, alpha), (beta_change * alpha + beta * alpha_change, beta_change, alpha_change)


@eqx.filter_custom_jvp
def _beta_with_derivative(g: Function, point: Point) -> Array:
    """β with its first derivative, ∂g/∂θ over the length of the gradient, which needs no Hessian."""
    return point.beta


@_beta_with_derivative.def_jvp
def _(primals: Any, tangents: Any) -> Any:
    g, point = primals
    return _beta_with_derivative(g, point), push_forward(lambda g: g.at(point.u), g, tangents[0]) / point.slope


def differentiable(g: Function, point: Point) -> tuple[Array, Array, Array]:
    """u, β and α of a design point. Those of u and α need the Hessian, so with a black box only β has a derivative."""
    if is_on_host():
        return point.u, point.beta, point.alpha
    if g.external:
        beta = _beta_with_derivative(g, point)
        return diagnostic(point.u, beta), beta, diagnostic(point.alpha, beta)
    return _with_derivatives(g, point.u, point.beta, point.alpha)
