"""The inner integral: with the variables fixed, the crossings that are expected over a span of time.

The rate at each instant (`flux.py`) is integrated over time by Gauss-Legendre. If the crossings are independent, the
probability of failure is 1 − (1 − Pf₀) exp(−∫ν dt), where Pf₀ is that of being failed at the start.
"""

import enum
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxrel.core.arrays import Array, map_rows, xp
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.core.quadrature import on_panels
from jaxrel.crossing import laplace
from jaxrel.crossing.flux import LEAST, Instant, Scheme, instant
from jaxrel.crossing.passage import Passage
from jaxrel.crossing.rules import parts_of_rule
from jaxrel.probability import normal
from jaxrel.reliability.kernel import Kernel

_EDGES = np.array([0, 0.06, 0.25, 0.5, 0.72, 0.87, 0.95, 0.985, 1])  # close at the end, where a structure is weakest
MOST_LEVELS = 4  # a plain call refines its rules one time fewer than this
_RAYS_IN_A_CHUNK = 512  # enough to spread the cost of starting each operation, and few enough to stay in the cache
_INSTANT = Kernel(instant)


def time_nodes(start: Any, end: Any, level: int) -> tuple[Array, Array]:
    """Quadrature nodes in time, and their weights. Each `level` has four times as many."""
    edges: Any = np.interp(np.arange((len(_EDGES) - 1) * 4**level + 1) / 4**level, np.arange(len(_EDGES)), _EDGES)
    shares, weights = on_panels(edges, 4)
    return start + (end - start) * shares.ravel(), (end - start) * weights.ravel()


def uneven_shares(count: int) -> np.ndarray:
    """Points from 0 to 1, one in each of `count` equal parts. Even ones can miss every dip of a periodic margin."""
    number = np.arange(count)
    return np.concatenate([[0], (number + (number + 1) ** 2 * 0.6180339887 % 1) / count, [1]])


class Figure(enum.IntEnum):
    """What an `Exposure` gives."""

    FAILURE = 0  # the probability of failing within the span
    CROSSINGS = 1  # their expected number
    START = 2  # the probability of being failed at its start
    RATE = 3  # of crossings, at its end


def _hazard_of(state: Instant) -> Array:
    """−ln of the probability of being safe."""
    rare = state.failed < 0.5
    return xp.where(rare, -xp.log1p(-xp.where(rare, state.failed, 0)), -xp.log(maximum(state.safe, LEAST)))


class Exposure(eqx.Module):
    """One `figure`, as a function of the normal coordinates of the variables and of the slow channels.

    Called with one auxiliary coordinate more, it is a limit state whose Pf is the figure's mean (Wen and Chen 1987).
    For that, a number or a rate of crossings is multiplied by a `scale` that keeps it well under 1, like a probability.
    """

    passage: Passage
    start: Scalar
    end: Scalar
    figure: Array
    scale: Scalar
    scheme: Scheme = eqx.field(static=True)
    level: int | None = eqx.field(static=True)  # of the rule in time. None is its two ends alone
    order: int | None = eqx.field(default=None, static=True)  # of Laplace's method, in place of that rule
    load_level: int = eqx.field(default=0, static=True)  # of the rule over the loads
    __getattribute__ = object.__getattribute__  # as for `LimitState`

    @property
    def size(self) -> int:
        """The number of coordinates, with the auxiliary one. A model with no variable gets one that does nothing."""
        return max(1, self.passage.size + len(self.scheme.slow)) + 1

    @property
    def channels(self) -> int:
        """The number of channels that are not slow."""
        return len(self.passage.names) - len(self.scheme.slow)

    def _instants(self, u: Array, times: Array) -> Instant:
        """The state at each of the times, which become a new last axis."""
        points = xp.broadcast_to(u[..., None, :], (*u.shape[:-1], times.shape[-1], u.shape[-1]))

        def by(part: Any) -> Instant:
            return _INSTANT(
                (self.passage, self.scheme, part), points, times, chunk=max(4, _RAYS_IN_A_CHUNK // len(part))
            )

        parts = parts_of_rule(self.scheme.rule, self.channels, self.load_level)
        if len(parts) == 1:
            return by(parts[0])
        return jax.tree.map(lambda field: field.mean(axis=0), map_rows(by, np.stack(parts)))

    def _figure(self, u: Array) -> Array:
        """The figure, but with a probability P given as its hazard −ln(1 − P)."""
        start = self.start + 1e-12 * (self.end - self.start) + 1e-100  # as √t has no slope at 0
        nodes, weights = (xp.zeros(0),) * 2 if self.level is None else time_nodes(start, self.end, self.level)
        times = xp.concatenate([start[None], nodes, maximum(self.end, start)[None]])
        states = self._instants(u, times[:1] if self.passage.is_steady else times)
        states = jax.tree.map(lambda field: xp.broadcast_to(field, (*u.shape[:-1], len(times))), states)
        hazards, count = _hazard_of(states), states.flux[..., 1:-1] @ weights
        if self.order is None:
            # The rates are for a structure that is on the safe side. Rice's is taken as it is while that is likely.
            jumps = any(jumps for i, jumps in enumerate(self.passage.jumps) if i not in self.scheme.slow)
            is_plain = self.scheme.crossings == "rice" and not jumps
            safe = minimum(states.safe * (1 + 2 * states.safe), 1) if is_plain else states.safe
            rates = states.flux / maximum(safe, LEAST)
            # Being failed at any one time is failure, however suddenly it came.
            worst = xp.take_along_axis(hazards, xp.argmax(hazards, axis=-1, keepdims=True), -1)[..., 0]
            total = maximum(hazards[..., 0] + rates[..., 1:-1] @ weights, worst)
        else:
            count = laplace.crossings(lambda times: self._instants(u, times), times, states, self.order)
            total = hazards[..., 0] + count
        return xp.stack([total, count, hazards[..., 0], states.flux[..., -1]])[self.figure]

    def value(self, u: Array) -> Array:
        """The figure at the points `u`, which have no auxiliary coordinate."""
        figure = self._figure(u)
        return xp.where((self.figure == Figure.FAILURE) | (self.figure == Figure.START), -xp.expm1(-figure), figure)

    def __call__(self, coordinates: Array) -> Array:
        """Wen and Chen's margin, in logarithms, which a search follows far better than it does probabilities."""
        endured = -normal.log_cdf(minimum(coordinates[..., -1], 36))
        return xp.log(endured) - xp.log(self.scale * self._figure(coordinates[..., :-1]) + LEAST)
