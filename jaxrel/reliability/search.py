"""The one search for the point of a limit state that is nearest to the origin.

Each step has two parts: Newton's step onto the surface, and a limited-memory BFGS step along it. With no memory, that
is the step of Hasofer, Lind, Rackwitz and Fiessler. Steps are shortened until an augmented Lagrangian falls. Only
distances in normal space are compared, so the units of the limit state do not matter.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.core.arrays import Array, choose, is_on_host, while_loop, with_host_version, xp
from jaxrel.core.derivatives import frozen

_PENALTY = 10.0  # of the augmented Lagrangian, on the squared distance from the surface
_BACKTRACK = 0.4  # the factor on a step that is refused
_LONGEST_STEP = (
    4.0  # in standard deviations, or the distance from the origin if more; a flat margin asks for far longer
)
_FARTHEST = 1e3  # in standard deviations: a search that gets here is lost
_MOST_UNROLLED = 6  # coordinates; more would only lengthen the program


class Point(NamedTuple):
    """The limit state linearised at `u`. Here and below, leading axes are searches that run side by side."""

    u: Array
    value: Array
    alpha: Array  # the unit vector in which the margin falls
    slope: Array  # how fast it falls

    @classmethod
    def of(cls, u: Array, value: Array, gradient: Array) -> "Point":
        return cls(u, value, *unit_and_length(-gradient))

    @property
    def gap(self) -> Array:
        """How far ahead the surface lies, to first order."""
        return self.value / self.slope

    @property
    def beta(self) -> Array:
        """The signed distance from the origin to the tangent plane."""
        return dot(self.u, self.alpha) + self.gap

    @property
    def usable(self) -> Array:
        return xp.isfinite(self.value) & (self.slope > 0) & (self.slope < xp.inf)


class Search(NamedTuple):
    """Where a search ended, and what it saw on the way."""

    point: Point
    converged: Array
    evaluations: Array
    lowest: Array  # of the margins that were seen
    highest: Array


class _State(NamedTuple):
    search: Search
    step: Array
    refusals: Array  # of this step, which is shorter each time
    moves: tuple[Array, ...]  # the BFGS memory, newest first
    changes: tuple[Array, ...]


def _fold(combine: Any, reduce: Any, values: Array) -> Array:
    """Reduce the last axis. For XLA a short one is unrolled, since in a batch a reduction does not vectorise."""
    if is_on_host() or not 0 < values.shape[-1] <= _MOST_UNROLLED:
        return reduce(values, axis=-1)
    return functools.reduce(combine, [jax.lax.index_in_dim(values, i, -1, False) for i in range(values.shape[-1])])


@with_host_version(np.vecdot)
def dot(a: Array, b: Array) -> Array:
    return _fold(jax.lax.add, xp.sum, a * b)


def length(vector: Array) -> Array:
    return xp.sqrt(dot(vector, vector))


def across(vector: Array, unit: Array) -> Array:
    """The part of `vector` at right angles to `unit`."""
    return vector - dot(vector, unit)[..., None] * unit


def unit_and_length(vector: Array) -> tuple[Array, Array]:
    """Safe for any scale. A vector that is zero, or not finite, has no direction: its unit vector is zero."""
    largest = _fold(jax.lax.max, xp.max, xp.abs(frozen(vector)))
    usable = (largest > 0) & (largest < xp.inf)
    scaled = xp.where(usable[..., None], vector, 1.0) * (1 / xp.where(usable, largest, 1.0))[..., None]
    size = length(scaled)
    return xp.where(usable[..., None], scaled * (1 / size)[..., None], 0.0), xp.where(usable, size * largest, 0.0)


def _along_surface(point: Point, moves: tuple[Array, ...], changes: tuple[Array, ...]) -> Array:
    """The quasi-Newton step within the tangent plane, by the two-loop recursion of L-BFGS. An empty slot of the memory
    is zero, and has no effect.
    """
    step, passes = -across(point.u, point.alpha), []
    for move, change in zip(moves, changes, strict=True):
        curvature = dot(move, change)
        inverse = xp.where(curvature > 0, 1 / curvature, 0)
        share = inverse * dot(move, step)
        step = step - share[..., None] * change
        passes.append((move, change, inverse, share))
    for move, change, inverse, share in reversed(passes):
        step = step + (share - inverse * dot(change, step))[..., None] * move
    return across(step, point.alpha)


def _updated_memory(old: Point, new: Point, moves: tuple[Array, ...], changes: tuple[Array, ...]) -> Any:
    """The L-BFGS memory with this step: the move along the surface, and the change in the Lagrangian's gradient."""
    whole = new.u - old.u
    move = across(whole, new.alpha)
    change = move + (dot(new.u, new.alpha) * old.slope / new.slope)[..., None] * across(old.alpha, new.alpha)
    # A step that mostly went toward the surface says little of the curvature along it.
    square = dot(move, move)
    is_informative = ((square > 0.2 * dot(whole, whole)) & (dot(move, change) > 0.01 * square))[..., None]
    return [
        tuple(xp.where(is_informative, vector, 0.0) for vector in (newest, *memory[:-1]))
        for newest, memory in ((move, moves), (change, changes))
    ]


def _improves(old: Point, new: Point, resolution: float) -> Array:
    """Whether a step lowers the augmented Lagrangian, to within rounding or the resolution of a black box."""
    multiplier, gap, move = dot(old.u, old.alpha), new.value / old.slope, new.u - old.u
    rise = dot(move, old.u + move / 2) + multiplier * (gap - old.gap) + _PENALTY / 2 * (gap**2 - old.gap**2)
    return new.usable & (rise < max(1e-13, resolution**2) * (1 + multiplier**2))


def search(
    linearize: Callable[[Array], Point],
    start: Array,
    max_evaluations: Any,
    tolerance: float = 1e-7,
    memory: int = 3,
    resolution: float = 0.0,
) -> Search:
    """Descend from `start`. It stops at once where the margin has no gradient, and may stop on a saddle.

    A black box has a `resolution`, below which nothing is asked of it. In a batch, finished searches pass NaN.
    """
    tolerance, batch = max(tolerance, resolution), start.shape[:-1]

    def iterate(state: _State) -> _State:
        before, active = state.search, goes_on(state)
        old, trial = before.point, before.point.u + state.step
        new = linearize(xp.where(active[..., None], trial, xp.nan) if batch or resolution else trial)
        moves, changes = _updated_memory(old, new, state.moves, state.changes)
        step, distance = new.gap[..., None] * new.alpha + _along_surface(new, moves, changes), length(new.u)
        step = step * xp.minimum(1.0, xp.maximum(_LONGEST_STEP, distance) / length(step))[..., None]
        # At a design point u is on the surface and parallel to α. A miss of the first changes β, so counts tenfold.
        miss = xp.maximum(10 * xp.abs(new.gap), length(across(new.u, new.alpha)))
        converged = active & new.usable & (miss < tolerance * xp.maximum(1, distance))
        accept = active & ((before.evaluations == 0) | _improves(old, new, resolution) | converged)
        refused = old, _BACKTRACK * state.step, state.refusals + 1, state.moves, state.changes
        point, *rest = choose(accept, (new, step, 0, moves, changes), refused)
        value = xp.where(active, new.value, xp.nan)
        seen = xp.fmin(before.lowest, value), xp.fmax(before.highest, value)
        return _State(Search(point, before.converged | converged, before.evaluations + active, *seen), *rest)

    def goes_on(state: _State) -> Array:
        point, evaluations = state.search.point, state.search.evaluations
        moving = point.usable & (state.refusals < (8 if resolution else 20)) & (dot(point.u, point.u) < _FARTHEST**2)
        return ~state.search.converged & (moving | (evaluations == 0)) & (evaluations < max_evaluations)

    zero, none, still = xp.zeros(batch), xp.zeros(batch, int), xp.zeros(start.shape)
    empty = (still,) * max(1, min(start.shape[-1] - 1, memory))
    begin = Search(Point(start, zero, still, zero), xp.zeros(batch, bool), none, zero + xp.nan, zero + xp.nan)
    return while_loop(lambda state: xp.any(goes_on(state)), iterate, _State(begin, still, none, empty, empty)).search


def direction_of(found: Search) -> tuple[Array, Array]:
    """The direction toward failure, and β. On a corner the search cannot converge, and only its position is of use."""
    point = found.point
    unit, distance = unit_and_length(point.u)
    side = xp.where(dot(point.u, point.alpha) < 0, -1.0, 1.0)
    by_position = side[..., None] * unit, side * distance
    return choose(~found.converged & (distance > 0.3), by_position, (point.alpha, point.beta))
