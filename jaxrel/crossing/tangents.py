"""The first-order crossing rate, by FORM at each instant over the variables and the loads together.

An out-crossing is a parallel system: safe now, and failed a moment later (Hagen and Tvedt 1991). As the moment shrinks,
its rate needs only the time derivatives of β and α, which follow from the conditions on the design point.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.arrays import Array, is_on_host, xp
from jaxrel.core.derivatives import nan_unless
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import Scalar
from jaxrel.core.quadrature import on_panels
from jaxrel.core.tracing import Program
from jaxrel.crossing.flux import falling_speed
from jaxrel.crossing.passage import OverNormals, Passage
from jaxrel.probability import normal
from jaxrel.reliability.design_point import differentiable, find_design_point
from jaxrel.reliability.drive import drive, last_step, steering
from jaxrel.reliability.kernel import Kernel
from jaxrel.reliability.search import Point, Search, dot

_ANGLES = np.append(0, 2.0 ** np.arange(-8, 1))  # edges of the panels of Plackett's integral, which halve toward zero


class AtTime(eqx.Module):
    """The margin at one time, of the variables' coordinates and then the scores."""

    passage: Passage
    time: Scalar

    @property
    def size(self) -> int:
        return self.passage.size + len(self.passage.names)

    def __call__(self, u: Array) -> Scalar:
        scores = u[self.passage.size :]
        return self.passage.margin(self.passage.values(u), scores, jnp.ones_like(scores), self.time)


class Step(NamedTuple):
    """The finite time step of PHI2."""

    length: Scalar
    correlations: Program  # of each channel's scores over it


class Tangent(NamedTuple):
    """The first-order rate at each time, with the tangent plane at its design point."""

    rate: Array
    beta: Array
    alpha: Array
    converged: Array
    evaluations: Array


def _margin_and_gradient(passage: Passage, u: Array, time: Scalar) -> tuple[Scalar, Array]:
    return jax.value_and_grad(AtTime(passage, time))(u)


_MARGIN_AND_GRADIENT = Kernel(_margin_and_gradient)


class _AtTimes(OverNormals):
    """The limit state for searches that run side by side, each at its own time."""

    def gradients(self, points: Array, *_: Any, of: Any = None) -> tuple[Array, Array]:
        if not is_on_host():  # a user's loop might never end on an idle point
            points = jnp.where(jnp.isnan(points[..., :1]), 0.0, points)
        return _MARGIN_AND_GRADIENT(self.programs[0].passage, points, self.programs[0].time)


@steering
def design_points(passage: Passage, times: Array, budget: Array) -> Search:
    g = _AtTimes.around(AtTime(passage, times))
    return find_design_point(g, xp.zeros((*times.shape, g.size)), xp.where(passage.transform.valid, budget, 0))


def plane_at(passage: Passage, time: Scalar, point: Point) -> tuple[Array, Array, Array]:
    """u, β and α of the design point at one time, with their derivatives."""
    return differentiable(OverNormals.around(AtTime(passage, time)), point)


def newly_failed(before: Array, after: Array, correlation: Array) -> Array:
    """The probability of one normal variable being under `before` and another over `after`, by Plackett's integral."""
    widest = 2 * jnp.arcsin(jnp.sqrt(clip((1 - correlation) / 2, 1e-30, 1 - 1e-12)))
    shares, weights = on_panels(jnp.asarray(_ANGLES), 6)
    angles = widest * shares
    exponent = (before - after) ** 2 / (2 * jnp.sin(angles) ** 2) + before * after / (1 + jnp.cos(angles))
    swept = maximum(normal.cdf(-after) - normal.cdf(-before), 0)
    return swept + widest * jnp.sum(weights * jnp.exp(-exponent)) / (2 * math.pi)


def _without_step(passage: Passage, times: Array, found: Search) -> tuple[Array, Array, Array]:
    """The rate φ(β) E[(−V)⁺], β and α. V is the speed of the linearised margin, which has the mean dβ/dt."""
    point = jax.tree.map(lambda field: field[0], found.point)
    (u, beta, alpha), (_, drift, turn) = jax.jvp(lambda time: plane_at(passage, time, point), (times[0],), (1.0,))
    motion, loads = passage.motion(passage.values(u)), alpha[passage.size :]
    spread = jnp.sqrt(dot(turn, turn) + jnp.sum((loads * motion.speed) ** 2) + 1e-200)
    rate = jnp.exp(normal.log_density(beta)) * falling_speed(drift, spread)
    for i in np.flatnonzero(passage.jumps):  # Breitung and Rackwitz (1982)
        rate += motion.arrivals[i] * newly_failed(beta, beta, 1 - loads[i] ** 2)
    return rate, beta, alpha


def _with_step(passage: Passage, times: Array, found: Search, step: Step) -> tuple[Array, Array, Array]:
    """PHI2 (Andrieu-Renaud, Sudret and Lemaire 2004)."""
    u, betas, alphas = jax.vmap(plane_at, (None, 0, 0))(passage, times, found.point)
    kept = jnp.append(jnp.ones(passage.size), step.correlations(*passage.values(u[0]), times[0], step.length)[0])
    return newly_failed(betas[0], betas[1], jnp.sum(alphas[0] * alphas[1] * kept)) / step.length, betas[0], alphas[0]


def _tangent(model: tuple[Passage, Step | None], times: Array, found: Search) -> Tangent:
    """The rate from the design point at one time; and with a step, from that at the next too."""
    passage, step = model
    figures = _without_step(passage, times, found) if step is None else _with_step(passage, times, found, step)
    converged = found.converged.all() & jnp.isfinite(figures[0]) & (times[0] >= 0)
    return Tangent(*nan_unless(converged, figures), converged, found.evaluations.sum())


_TANGENT = Kernel(_tangent)


@last_step
def _rates(passage: Passage, step: Step | None, times: Array, found: Search) -> Tangent:
    return _TANGENT((passage, step), times, found)


@drive
def tangents(passage: Passage, times: Array, budget: Array, step: Step | None) -> Tangent:
    """The first-order rate at each of `times`."""
    times = times[:, None] if step is None else xp.stack([times, times + step.length], axis=1)
    return _rates(passage, step, times, design_points(passage, times, budget))
