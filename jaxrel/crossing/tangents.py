"""The crossing rate by FORM at each instant, over the variables and the loads together.

An out-crossing is a parallel system: safe now, and failed a moment later (Hagen and Tvedt 1991). As the moment shrinks,
its rate needs only the time derivatives of β and α, which follow from the conditions on the design point.
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.compiling import compiled
from jaxrel.core.derivatives import frozen, nan_unless
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import Scalar
from jaxrel.core.quadrature import on_panels
from jaxrel.core.tracing import Program
from jaxrel.crossing.flux import falling_speed
from jaxrel.crossing.passage import Passage, over_normals
from jaxrel.probability import normal
from jaxrel.reliability.design_point import differentiable, find_design_point
from jaxrel.reliability.function import Function
from jaxrel.reliability.search import Search, dot

_ANGLES = np.append(0, 2.0 ** np.arange(-8, 1))


class AtTime(eqx.Module):
    """The margin at one time, of the variables' coordinates and then the scores."""

    passage: Passage
    time: Scalar

    def __call__(self, u: Array) -> Scalar:
        scores = u[self.passage.size :]
        return self.passage.margin(self.passage.values(u), scores, jnp.ones_like(scores), self.time)


class Tangent(NamedTuple):
    rate: Array
    beta: Array
    alpha: Array
    converged: Array
    evaluations: Array


def limit_state_at(passage: Passage, time: Scalar) -> Function:
    return over_normals(AtTime(passage, time), passage.size + len(passage.names), passage.is_valid())


def search_at(passage: Passage, time: Scalar, budget: Array) -> Search:
    g = frozen(limit_state_at(passage, time))
    return find_design_point(g, jnp.zeros(g.size), jnp.where(g.transform.valid, budget, 0))


def newly_failed(before: Array, after: Array, correlation: Array) -> Array:
    """The probability of one normal variable being under `before` and another over `after`, by Plackett's integral."""
    widest = 2 * jnp.arcsin(jnp.sqrt(clip((1 - correlation) / 2, 1e-30, 1 - 1e-12)))
    shares, weights = on_panels(jnp.asarray(_ANGLES), 6)
    angles = widest * shares
    exponent = (before - after) ** 2 / (2 * jnp.sin(angles) ** 2) + before * after / (1 + jnp.cos(angles))
    swept = maximum(normal.cdf(-after) - normal.cdf(-before), 0)
    return swept + widest * jnp.sum(weights * jnp.exp(-exponent)) / (2 * math.pi)


def _without_step(passage: Passage, time: Scalar, budget: Array) -> Tangent:
    found = search_at(passage, time, budget)

    def plane(time: Scalar) -> tuple[Array, Array, Array]:
        return differentiable(limit_state_at(passage, time), found.point)

    (u, beta, alpha), (_, drift, turn) = jax.jvp(plane, (time,), (jnp.ones(()),))
    motion, loads = passage.motion(passage.values(u)), alpha[passage.size :]
    spread = jnp.sqrt(dot(turn, turn) + jnp.sum((loads * motion.speed) ** 2) + 1e-200)
    rate = jnp.exp(normal.log_density(beta)) * falling_speed(drift, spread)
    for i in np.flatnonzero(passage.jumps):  # Breitung and Rackwitz (1982)
        rate += motion.arrivals[i] * newly_failed(beta, beta, 1 - loads[i] ** 2)
    return Tangent(rate, beta, alpha, found.converged, found.evaluations)


def _with_step(passage: Passage, time: Scalar, budget: Array, step: Scalar, correlations: Program) -> Tangent:
    """PHI2 (Andrieu-Renaud, Sudret and Lemaire 2004)."""

    def plane(time: Scalar) -> tuple[Search, tuple[Array, Array, Array]]:
        found = search_at(passage, time, budget)
        return found, differentiable(limit_state_at(passage, time), found.point)

    found, (u, betas, alphas) = jax.vmap(plane)(jnp.stack([time, time + step]))
    kept = jnp.append(jnp.ones(passage.size), correlations(*passage.values(u[0]), time, step)[0])
    rate = newly_failed(betas[0], betas[1], jnp.sum(alphas[0] * alphas[1] * kept)) / step
    return Tangent(rate, betas[0], alphas[0], found.converged.all(), found.evaluations.sum())


@compiled
def tangents(
    passage: Passage, times: Array, budget: Array, step: Scalar | None, correlations: Program | None
) -> Tangent:
    def at(time: Scalar) -> Tangent:
        if step is None or correlations is None:
            found = _without_step(passage, time, budget)
        else:
            found = _with_step(passage, time, budget, step, correlations)
        converged = found.converged & jnp.isfinite(found.rate) & (time >= 0)
        return Tangent(*nan_unless(converged, found[:3]), converged, found.evaluations)

    return jax.lax.map(at, times, batch_size=256) if len(times) > 256 else jax.vmap(at)(times)
