"""Line sampling: the probability along each line toward a design point is exact, and only the lines are sampled.

Choose it for a small Pf with a continuous limit state, and whenever a simulated Pf must be differentiated. With several
design points, each has the part of space that lies furthest beyond its own tangent plane.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.derivatives import frozen
from jaxrel.core.roots import find_root
from jaxrel.probability import normal
from jaxrel.reliability.design_point import Modes, find_modes
from jaxrel.reliability.effort import effort_of
from jaxrel.reliability.limit_state import LimitState
from jaxrel.reliability.lines import entry, onto_plane, widen
from jaxrel.reliability.simulation import Draw, Sampler, SimulationResult, pick, simulate, sobol_chunk

_CROSSINGS = 3  # solved exactly on each line; any further from the origin are placed midway between two stations
_SCALES = np.array([-1, -1, -1, -0.5, 0, 0.5, 1, 1, 1, 1, 1, 1])
_OFFSETS = np.array([-5, -1, -0.05, 0, 0, 0, -0.5, 0.05, 0.5, 1.2, 2.5, 5])


class _Line(NamedTuple):
    g: LimitState
    origin: Array
    direction: Array
    sense: Array  # 1 to look for a way into failure, −1 for a way out

    def at(self, s: Array) -> Array:
        return self.origin + s * self.direction


def _margin(s: Array, line: _Line) -> Array:
    margin = line.g(line.at(s))
    return jnp.where(line.sense > 0, margin, jnp.where(margin > 0, -margin, jnp.fmax(-margin, 1e-300)))


def _stations(beta: Array, begin: Array) -> Array:
    """Where the line is tried for a change of sign. One is just past the design point, to catch a thin band."""
    stations = _SCALES * jnp.maximum(jnp.abs(beta), 2) + _OFFSETS
    nearest = jnp.argmin(jnp.abs(stations - beta - 0.05))
    return jnp.maximum(jnp.where(np.arange(len(stations)) == nearest, beta + 0.05, stations), begin)


def _beyond(s: Array, signs: Array) -> Array:
    """The sum of signs · Φ(−s), with its whole part kept apart so that a remote failed stretch does not cancel away."""
    return jnp.sum(signs * (s < 0)) + jnp.sum(signs * jnp.where(s < 0, -1, 1) * normal.cdf(jnp.where(s < 0, s, -s)))


def _integrate(line: _Line, beta: Array, begin: Array) -> tuple[Array, Array, Array, Array]:
    """From `begin` on: the failed probability, the probability that met a NaN, a point to show, and the evaluations."""
    stations = _stations(beta, begin)
    values = jax.vmap(lambda s: frozen(line.g)(line.at(s)))(stations)
    failed = ~(values > 0)
    signs = jnp.diff(failed.astype(float))
    middles = (stations[1:] + stations[:-1]) / 2
    order = jax.lax.top_k(jnp.where(signs != 0, -jnp.abs(middles), -jnp.inf), _CROSSINGS)[1]

    def solve(i: Array) -> Any:
        low, high = stations[i], jnp.where(signs[i] != 0, stations[i + 1], stations[i])
        slope = signs[i] * (values[i + 1] - values[i]) / (high - low)
        guess = low - signs[i] * values[i] / slope
        guess = jnp.where(signs[i] == 0, beta, jnp.where(jnp.isfinite(guess), guess, middles[i]))
        low, high = jnp.where(signs[i] == 0, beta, low), jnp.where(signs[i] == 0, beta, high)
        root = find_root(_margin, line._replace(sense=signs[i]), guess, low, high, slope=slope)
        return root._replace(undefined=root.undefined & (signs[i] != 0))

    roots = jax.vmap(solve)(order)
    crossings = middles.at[order].set(roots.x)
    probability = _beyond(jnp.concatenate([begin[None], crossings]), jnp.concatenate([failed[:1], signs]))
    places = jnp.concatenate([stations, frozen(roots.x) + 1e-6])
    undefined = jnp.concatenate([jnp.isnan(values), roots.undefined]) * normal.cdf(-jnp.abs(places))
    shown = jnp.where(jnp.max(undefined) > 1e-6 * probability, places[jnp.argmax(undefined)], crossings[order[0]])
    return probability, jnp.max(undefined), line.at(shown), len(stations) + jnp.sum(roots.evaluations)


class _LineSampling(Sampler):
    name: ClassVar[str] = "line_sampling"
    smooth: ClassVar[bool] = True
    modes: Modes

    @classmethod
    def prepare(cls, g: LimitState, max_evaluations: Array) -> tuple[Self, Any]:
        modes, spent = find_modes(g, g.size, max_evaluations)
        return cls(256, modes), spent

    def _begin(self, mode: Array, origin: Array) -> Array:
        """Where a line enters the part of space that belongs to its mode."""
        directions, betas, shares = self.modes
        rivals = (shares > 0) & (np.arange(len(shares)) != mode)
        entries = entry(origin, directions[mode], betas[mode], directions, betas)
        return jnp.max(jnp.where(rivals, entries, -jnp.inf))

    def draw(self, g: LimitState, state: Array, chunk: Array) -> Draw:
        z = sobol_chunk(state, chunk, self.chunk_size, g.size)
        modes = pick(self.modes.shares, normal.cdf(z[:, -1]))
        offsets, counts = widen(z[:, :-1], math.sqrt(1 + 1.25 / max(g.size - 1, 1) ** 0.75))

        def one(mode: Array, offset: Array) -> tuple[Array, Array, Array, Array]:
            direction = self.modes.directions[mode]
            line = _Line(g, onto_plane(offset, direction), direction, jnp.ones(()))
            return _integrate(line, self.modes.betas[mode], self._begin(mode, line.origin))

        probability, undefined, u, evaluations = jax.vmap(one)(modes, offsets)
        scale = counts / self.modes.shares[modes]
        return Draw(frozen(u), scale * probability, probability > 0, scale * undefined, counts, evaluations)


def line_sampling(
    g: Callable[[Any], Any],
    inputs: Any,
    *,
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    keep: bool | int = False,
    max_evaluations: int = 20_000_000,
    throw: bool = True,
) -> SimulationResult:
    """The probability that `g(x) <= 0`, by integrating exactly along lines toward the design points.

    It stops when the estimate's coefficient of variation is `cov` (0.01 by default), or after `samples` lines. `keep`
    returns the point where each line meets the limit state, weighted by the line's probability. The estimate is smooth,
    so `jax.grad` gives the derivative of Pf.
    """
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=0.01)
    return simulate(_LineSampling, g, inputs, effort, keep, throw)
