"""Where to compute P(failure | flaw): panels along the flaw's size, placed where the answer comes from.

A cheap pilot traces the limit state in the plane of the flaw's position and one direction of the other variables.
Its rays run at 45°, so it follows a curve that is flat, steep or a step equally well.
"""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.fragility.directions import CERTAIN, Pulls
from jaxrel.assessment.model.limit_state import ComponentLimitState, Flaw
from jaxrel.core.derivatives import frozen
from jaxrel.core.model import Scalar
from jaxrel.core.quadrature import interpolate
from jaxrel.core.roots import find_root, locate_root
from jaxrel.probability import normal
from jaxrel.reliability.search import dot, unit_and_length

_RAYS = 1 + 4 * np.sinh(np.linspace(-3.65, 3.15, 48))  # where each meets the axis of the flaw's position
_FINE = np.linspace(0, len(_RAYS) - 1, 4 * len(_RAYS) - 3)
_REFINE = np.maximum(1 - np.abs(_FINE[:, None] - np.arange(len(_RAYS))), 0)  # linear interpolation, as a matrix
_TEMPER = 3.0  # panels are as dense as the probability to this root, so that the tails get some
LOWEST_SCORE = -6.5  # of a limit: screening that keeps fewer than 1 weld in 1e10 is no screening


class Axis(eqx.Module):
    """A position of order one that stands for the flaw, and the part of it that matters."""

    @abc.abstractmethod
    def flaw(self, problem: ComponentLimitState, position: Scalar) -> Flaw: ...

    @abc.abstractmethod
    def remoteness(self, positions: Array, betas: Array) -> tuple[Array, Array]:
        """For points of the curve, −2 ln of how much each matters; and the two ends of the axis."""


class ByScore(Axis):
    """The normal score of the initial size, for averages over the population of flaws."""

    target_beta: Scalar  # screening down to this reliability must be resolved too; 0 for none
    limit_score: Scalar  # and so must screening at this limit; infinite for none

    def flaw(self, problem: ComponentLimitState, position: Scalar) -> Flaw:
        return problem.flaw_of_score(position)

    def remoteness(self, positions: Array, betas: Array) -> tuple[Array, Array]:
        to_fail = positions**2 + jnp.maximum(betas, 0) ** 2
        at_target = jnp.clip(jnp.min(jnp.where(betas < self.target_beta, positions, 0)), LOWEST_SCORE, 0)
        within_limit = positions <= jnp.maximum(self.limit_score, LOWEST_SCORE)
        radius = jnp.maximum(
            jnp.min(jnp.where(within_limit, to_fail, jnp.inf)),
            jnp.where(self.target_beta > 0, self.target_beta**2 + at_target**2, 0),
        )
        # When most have failed, a yearly probability is that of the few survivors.
        to_survive = positions**2 + jnp.minimum(betas, 0) ** 2
        of_survivors = jnp.where(jnp.min(to_fail) < 0.25, to_survive - jnp.min(to_survive), jnp.inf)
        end = jnp.clip(jnp.sqrt(jnp.maximum(radius, jnp.min(to_survive)) + 40), 8.5, normal.FARTHEST)
        return jnp.minimum(jnp.maximum(to_fail - radius, 0), of_survivors), jnp.stack([-end, end])


class BySize(Axis):
    """The logarithm of a known size, for the flaw whose own reliability is the target."""

    reference: Scalar
    target_beta: Scalar

    def size(self, position: Array) -> Array:
        return self.reference * jnp.exp(0.7 * position)

    def position(self, size: Array) -> Array:
        return jnp.log(size / self.reference) / 0.7

    def flaw(self, problem: ComponentLimitState, position: Scalar) -> Flaw:
        return problem.flaw_of_size(self.size(position))

    def remoteness(self, positions: Array, betas: Array) -> tuple[Array, Array]:
        miss = (2 * (betas - self.target_beta)) ** 2
        return miss - jnp.min(miss), jnp.array([-20.0, 6.0])


class Known(Axis):
    """One flaw. Every node has it, so each is a further sample."""

    known: Flaw

    def flaw(self, problem: ComponentLimitState, position: Scalar) -> Flaw:
        return self.known

    def remoteness(self, positions: Array, betas: Array) -> tuple[Array, Array]:
        return 0 * positions, jnp.array([0.0, 1.0])


def population_axis(problem: ComponentLimitState, target_beta: Any = 0.0, limit_score: Any = np.inf) -> Axis:
    if problem.flaw_at is None:
        return Known(problem.flaw_of_score(jnp.zeros(())))
    return ByScore(*frozen((jnp.asarray(target_beta), jnp.asarray(limit_score))))


class Pilot(NamedTuple):
    positions: Array
    reaches: Array  # how far along the pilot's direction the limit state lies
    betas: Array  # the distance to its tangent plane there
    evaluations: Array


def trace(problem: ComponentLimitState, axis: Axis, time: Scalar, pulls: Pulls) -> Pilot:
    direction = pulls.together

    def margin(position: Scalar, others: Array) -> Scalar:
        flaw = axis.flaw(problem, jnp.clip(position, -normal.FARTHEST, normal.FARTHEST))
        return problem.margins(flaw, others, time).total

    def follow(ray: Scalar) -> Pilot:
        root = locate_root(lambda b: margin(ray + b, b * direction), -ray / 2, CERTAIN, normal.FARTHEST, tolerance=1e-4)
        across = problem.sloped(lambda others: margin(ray + root.x, others))
        alpha, slope = unit_and_length(-jax.grad(across)(root.x * direction))
        cosine = jnp.where(root.found & (slope > 0), jnp.clip(dot(alpha, direction), 0.3, 1), 1.0)
        return Pilot(ray + root.x, root.x, root.x * cosine, root.evaluations + 1)

    pilot = jax.vmap(follow)(_RAYS[23:24] if isinstance(axis, Known) else _RAYS)
    return pilot._replace(positions=jax.lax.cummax(pilot.positions), evaluations=jnp.sum(pilot.evaluations))


def _corner_margin(position: Scalar, args: tuple[ComponentLimitState, Axis, Scalar, Array]) -> Scalar:
    problem, axis, time, which = args
    margins = problem.margins(axis.flaw(problem, position), jnp.zeros(problem.others), time)
    return jnp.where(which == 0, margins.life, jnp.where(which == 1, margins.start, margins.arrest))


def edges_of(problem: ComponentLimitState, axis: Axis, time: Scalar, pilot: Pilot, inner: int) -> Array:
    """Ascending edges: `inner` panels where it matters, one beyond each end, and an edge at each possible jump."""
    if isinstance(axis, Known):
        return jnp.linspace(0, 1, 5)
    positions, betas = _REFINE @ pilot.positions, _REFINE @ pilot.betas
    remoteness, ends = frozen(axis).remoteness(positions, betas)
    density = jnp.exp(-remoteness / (2 * _TEMPER))
    lengths = jnp.hypot(jnp.diff(positions), jnp.diff(jnp.maximum(betas, -4)))
    mass = jnp.concatenate([jnp.zeros(1), jnp.cumsum((density[1:] + density[:-1]) * lengths + 1e-12)])
    levels = 0.5 - 0.498 * np.cos(np.linspace(0, np.pi, inner + 1))
    edges = jnp.clip(interpolate(mass[-1] * levels, mass, positions), ends[0] + 0.01, ends[1] - 0.01)

    # P(failure | flaw) jumps where a margin that no other variable moves passes zero. These edges follow the
    # parameters, and so carry the jump's derivative. Those beside them go along, which keeps a steep curve still.
    def corner(which: Array) -> Scalar:
        args = problem, axis, time, which
        return find_root(_corner_margin, args, 2.0, ends[0], ends[1], tolerance=1e-9, continuous=True).x

    corners = jax.vmap(corner)(jnp.arange(3 if problem.can_arrest else 2))
    fixed = frozen(corners)
    edges -= jnp.where(jnp.min(jnp.abs(edges[:, None] - fixed), axis=1) < 1e-6, 1e-5 * np.arange(1, inner + 2), 0)
    edges += jnp.exp(-4 * (edges - fixed[0]) ** 2) * (corners[0] - fixed[0])
    return jnp.concatenate([ends[:1], jnp.sort(jnp.concatenate([edges, corners])), ends[1:]])
