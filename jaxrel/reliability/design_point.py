"""Design points: restarts of the search, the check that it found a minimum of distance, and implicit derivatives."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.sparse.linalg import cg

from jaxrel.core.derivatives import push_forward
from jaxrel.probability import normal
from jaxrel.reliability.search import (
    Margin,
    Point,
    Search,
    across,
    choose,
    dot,
    evaluate,
    length,
    search,
    unit_and_length,
)

_PROBE_STEP = 1e-4
_SEARCH_EVALUATIONS = 200
_RADII = (0.5, 1.0, 2.0, 3.0, 4.0, 5.0, 6.5, 8.0)


@functools.cache
def _probes(size: int) -> np.ndarray:
    """Starts that share no symmetry with any limit state, in opposite pairs, further and further out."""
    random = np.random.default_rng(0)
    starts = []
    for radius in _RADII:
        signs = random.choice([-1.0, 1.0], size)
        for pattern in (signs, signs * (-1.0) ** np.arange(size)):
            start = radius * pattern * random.uniform(0.7, 1.2, size)
            starts += [start, -start]
    return np.array(starts)


def _way_down(g: Margin, point: Point) -> tuple[Array, Array]:
    """A direction along the surface in which the distance falls, or zero; and the gradients that it took to tell.

    Conjugate gradients on the curvature of the Lagrangian meet a negative direction if there is one. The curvature is
    from differences of gradients, because an exact Hessian is blind to the ridge where two branches of a `min` tie.
    """
    size = len(point.u)

    def iterate(state: Any) -> Any:
        residual, direction, _, count = state
        unit, norm = unit_and_length(direction)
        near = evaluate(g, point.u + _PROBE_STEP * unit)
        bent = unit - point.beta * across(near.alpha, point.alpha) * near.slope / (point.slope * _PROBE_STEP)
        curvature = dot(unit, bent)
        reduced = residual - dot(residual, residual) / (norm * curvature) * bent
        onward = reduced + dot(reduced, reduced) / dot(residual, residual) * direction
        return reduced, onward, jnp.where(curvature < -1e-3, unit, 0.0), count + 1

    begin = unit_and_length(across(jnp.asarray(_probes(size)[0]), point.alpha))[0]
    _, _, way, count = jax.lax.while_loop(
        lambda state: jnp.all(state[2] == 0) & (length(state[0]) > 1e-4) & (state[3] < min(size - 1, 30)),
        iterate,
        (begin, begin, 0 * begin, jnp.zeros((), int)),
    )
    return way, count


class Attempt(NamedTuple):
    search: Search  # `converged` is set only for a point that passed the checks
    start: Array
    number: Array


def find_design_point(g: Margin, start: Array, max_evaluations: Any) -> Search:
    """Search until a point is on the surface, is a local minimum of distance, and has no nearer crossing before it."""
    probes = jnp.asarray(_probes(len(start)))

    def attempt(state: Attempt) -> Attempt:
        spent = state.search.evaluations
        found = search(g, state.start, jnp.minimum(_SEARCH_EVALUATIONS + 2 * len(start), max_evaluations - spent))
        point = found.point._replace(
            u=found.point.u + jnp.where(found.converged, found.point.gap * found.point.alpha, 0)
        )
        point = point._replace(value=jnp.where(found.converged, 0, point.value))
        way_down, gradients = _way_down(g, point._replace(alpha=jnp.where(found.converged, point.alpha, jnp.nan)))

        ray = jnp.stack([point.u - 1e-3 * point.alpha, point.u + 1e-3 * point.alpha, 0 * point.u, point.u / 2])
        values = jax.vmap(g)(ray)
        crosses = ~(values[0] <= 0) & ~(values[1] > 0)
        blocked = (jnp.abs(point.beta) > 1e-3) & jnp.any(jnp.sign(point.beta) * values[2:] < 0)
        saddle = jnp.any(way_down != 0)

        restart = jnp.where(saddle, point.u + 0.5 * way_down, point.u * 0.7**state.number / 2)
        restart = jnp.where(found.converged & crosses, restart, probes[state.number % len(probes)])
        progress = Search(
            choose(point.usable | ~state.search.point.usable, point, state.search.point),
            found.converged & crosses & ~blocked & ~saddle,
            spent + found.evaluations + gradients + len(ray),
            jnp.fmin(jnp.fmin(state.search.lowest, found.lowest), jnp.nanmin(values)),
            jnp.fmax(jnp.fmax(state.search.highest, found.highest), jnp.nanmax(values)),
        )
        return Attempt(progress, restart, state.number + 1)

    zero, nan, none = jnp.zeros(()), jnp.asarray(jnp.nan), jnp.zeros((), int)
    begin = Search(Point(start, nan, 0 * start, zero), jnp.asarray(False), none, nan, nan)
    return jax.lax.while_loop(
        lambda s: ~s.search.converged & (s.search.evaluations < max_evaluations) & (s.number <= len(probes)),
        attempt,
        Attempt(begin, start, none),
    ).search


class Modes(NamedTuple):
    """Distinct ways to fail, nearest first. A slot that is not in use has no share."""

    directions: Array
    betas: Array
    shares: Array


def direction_of(found: Search) -> tuple[Array, Array]:
    """The direction toward failure, and β. On a corner the search cannot converge, and only its position is of use."""
    point = found.point
    unit, distance = unit_and_length(point.u)
    side = jnp.where(dot(point.u, point.alpha) < 0, -1.0, 1.0)
    return choose(~found.converged & (distance > 0.3), (side * unit, side * distance), (point.alpha, point.beta))


def find_modes(g: Margin, size: int, max_evaluations: Any, most: int = 8) -> tuple[Modes, Array]:
    """Search from many starts at once, so that a simulation is not centred on one of several design points."""
    starts = np.concatenate([np.zeros((1, size)), _probes(size)[8:24], _probes(size)[-4:]])
    budget = jnp.minimum(60, max_evaluations // (4 * len(starts)))
    found = jax.vmap(lambda start: search(g, start, budget, tolerance=1e-6))(starts)
    origin_fails = g(jnp.zeros(size)) <= 0
    directions, betas = jax.vmap(direction_of)(found)
    on_surface = found.point.usable & (jnp.abs(found.point.gap) < 0.1) & (jnp.abs(betas) < normal.FARTHEST)
    on_surface &= (betas <= 0) == origin_fails

    def take_nearest(distances: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        best = jnp.argmin(distances)
        alike = (dot(directions, directions[best]) > 0.9) | origin_fails
        return jnp.where(alike, jnp.inf, distances), (best, distances[best] < jnp.inf)

    # A converged point is preferred to one that stopped beside it.
    distances = jnp.where(on_surface, jnp.abs(betas) + 0.1 * ~found.converged, jnp.inf)
    chosen, used = jax.lax.scan(take_nearest, distances, length=most)[1]
    directions = jnp.where(used[:, None], directions[chosen], size**-0.5)
    betas = jnp.where(used, betas[chosen], 0.0)
    relative = normal.cdf(-betas) / normal.cdf(-betas[0])
    shares = jnp.where((used & (relative > 1e-5)) | (np.arange(most) == 0), jnp.maximum(relative, 0.05), 0.0)
    return Modes(directions, betas, shares / jnp.sum(shares)), jnp.sum(found.evaluations) + 1


@eqx.filter_custom_jvp
def follow_design_point(g: Any, u: Array, beta: Array) -> tuple[Array, Array]:
    """Give a design point of the pytree `g` its derivatives, of any order, from the conditions u = βα and g(u) = 0."""
    return u, beta


@follow_design_point.def_jvp
def _(primals: Any, tangents: Any) -> Any:
    g = primals[0]
    u, beta = follow_design_point(*primals)
    point = evaluate(g, u)
    beta_change = push_forward(lambda g: g(u), g, tangents[0]) / point.slope
    curvature = jax.linearize(jax.grad(g), u)[1]

    def turn(gradient_change: Array) -> Array:
        return beta * across(gradient_change / point.slope, point.alpha)

    pull = push_forward(lambda g: jax.grad(g)(u), g, tangents[0]) + curvature(beta_change * point.alpha)
    sideways = jax.lax.custom_linear_solve(
        lambda move: move + turn(curvature(across(move, point.alpha))),
        -turn(pull),
        lambda operator, right: cg(operator, right, tol=1e-12)[0],
        symmetric=True,
    )
    return (u, beta), (beta_change * point.alpha + sideways, beta_change)
