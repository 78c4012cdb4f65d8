"""Line sampling: the probability along each line toward a design point is exact, and only the lines are sampled.

Choose it for a small Pf with a continuous limit state, and whenever a simulated Pf must be differentiated. With several
design points, each has the part of space that lies furthest beyond its own tangent plane.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.compiling import compiled
from jaxrel.probability import normal, points
from jaxrel.reliability.design_point import probes_of
from jaxrel.reliability.effort import Effort, effort_of
from jaxrel.reliability.estimate import SimulationResult
from jaxrel.reliability.function import Function
from jaxrel.reliability.lines import entry, onto_plane, widen
from jaxrel.reliability.mixture import in_use, pick
from jaxrel.reliability.modes import Modes, Survey, survey
from jaxrel.reliability.problem import Problem, balanced
from jaxrel.reliability.search import across, length
from jaxrel.reliability.simulation import Draw, Plan, Sampler, simulate, sobol_chunk
from jaxrel.reliability.stretches import Line, Measure, Stretches, integrate, most_margins

_SCALES = np.array([-1, -1, -1, -0.5, 0, 0.5, 1, 1, 1, 1, 1, 1, 1, 1])
_OFFSETS = np.array([-5, -1, -0.05, 0, 0, 0, -0.5, 0.05, 0.25, 0.5, 0.85, 1.4, 2.5, 5])


def _stations(beta: Array, begin: Array) -> Array:
    """Where the line is tried for a change of sign. One is just past the design point, to catch a thin band."""
    stations = _SCALES * jnp.maximum(jnp.abs(beta), 2) + _OFFSETS
    nearest = jnp.argmin(jnp.abs(stations - beta - 0.05))
    return jnp.maximum(jnp.where(np.arange(len(stations)) == nearest, beta + 0.05, stations), begin)


def _beyond(s: Array, signs: Array) -> Array:
    """The sum of signs · Φ(−s), with its whole part kept apart so that a remote failed stretch does not cancel away."""
    return jnp.sum(signs * (s < 0)) + jnp.sum(signs * jnp.where(s < 0, -1, 1) * normal.cdf(jnp.where(s < 0, s, -s)))


_NORMAL = Measure(_beyond, lambda s: jnp.exp(normal.log_density(s)))


@compiled
def _tilted(problem: Problem, found: Survey, spent: Array, budget: Array) -> tuple[Modes, Array]:
    """Turn the lines a little if some of them never fail, and count the evaluations so far.

    Such lines may run beside a boundary, whose movement changes Pf but no crossing: the derivative would miss it.
    """
    g, (directions, betas, shares, _) = problem.limit_state(), found.modes
    count, spent = 16 if g.external else 128, spent + found.evaluations
    affordable = budget - spent >= 40 * count * g.cost
    modes = pick(shares, (jnp.arange(count) + 0.5) / count)
    z = points.random_normals(jnp.full((), 2, jnp.uint64), jnp.arange(count), g.size)
    along = (betas[modes] + np.array([[0.05], [4.0]]))[..., None] * directions[modes]
    margins = jax.vmap(jax.vmap(g))(g.only_if(affordable, 1.3 * across(z, directions[modes]) + along))
    aside = across(jnp.asarray(probes_of(g.size)[0]), directions)
    angles = affordable * jnp.any(jnp.all(margins > 0, axis=0)) * 0.6 / jnp.maximum(jnp.abs(betas), 3)
    turned = directions + (angles / jnp.maximum(length(aside), 1e-9))[:, None] * aside
    return found.modes._replace(directions=turned / length(turned)[:, None]), spent + affordable * 2 * count * g.cost


class LineSampling(Sampler):
    smooth: ClassVar[bool] = True
    modes: Modes

    @classmethod
    def plan(cls, problem: Problem, effort: Effort) -> Plan:
        problem, spent = balanced(problem, effort.max_evaluations)
        found = survey(problem, effort.max_evaluations // 2)
        modes, spent = _tilted(problem, found, spent, effort.max_evaluations)
        return Plan(cls(in_use(modes, (8,))), spent, found.complete)

    def chunk_size(self, g: Function) -> int:
        return 256

    def most_margins(self, g: Function) -> int:
        return most_margins(len(_SCALES))

    def _begin(self, mode: Array, origin: Array) -> Array:
        """Where a line enters the part of space that belongs to its mode."""
        directions, betas, shares, _ = self.modes
        rivals = (shares > 0) & (np.arange(len(shares)) != mode)
        entries = entry(origin, directions[mode], betas[mode], directions, betas)
        return jnp.max(jnp.where(rivals, entries, -jnp.inf))

    def draw(self, g: Function, state: Array, chunk: Array, active: Array) -> Draw:
        z = sobol_chunk(state, chunk, len(active), g.size + 1)
        modes = pick(self.modes.shares, normal.cdf(z[:, -2]))
        offsets, counts = widen(z[:, :-2], math.sqrt(1 + 1.25 / max(g.size - 1, 1) ** 0.75))

        def one(mode: Array, offset: Array, chance: Array, active: Array) -> Stretches:
            direction, beta = self.modes.directions[mode], self.modes.betas[mode]
            line = Line(g, onto_plane(offset, direction), direction)
            begin = self._begin(mode, line.origin)
            spot = jnp.maximum(jnp.maximum(beta, 0) - 3 + 6 * chance, begin), jnp.asarray(6.0)
            return integrate(line, _NORMAL, begin, _stations(beta, begin), spot, active)

        found = jax.vmap(one)(modes, offsets, normal.cdf(z[:, -1]), active)
        scale = counts / self.modes.shares[modes]
        weight, rough = scale * found.probability, scale * jnp.abs(found.rough)
        return Draw(found.shown, weight, weight != 0, scale * found.undefined, found.evaluations, counts, rough)


def line_sampling(
    g: Callable[[Any], Any],
    inputs: Any,
    *,
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    keep: bool | int = False,
    max_evaluations: int | None = None,
    throw: bool = True,
) -> SimulationResult:
    """The probability that `g(x) <= 0`, by integrating exactly along lines toward the design points.

    It stops when the estimate's coefficient of variation is `cov` (0.01 by default), or after `samples` lines. `keep`
    returns the point where each line meets the limit state, weighted by the line's probability. The estimate is smooth,
    so `jax.grad` gives the derivative of Pf.
    """
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=0.01, default_budget=2 * 10**7)
    return simulate("line_sampling", LineSampling, g, inputs, effort, keep, throw)
