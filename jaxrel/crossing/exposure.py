"""With the variables fixed: the crossings that are expected over a span of time, and what follows from them."""

import enum
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.extrema import largest, maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.core.quadrature import on_panels
from jaxrel.crossing import laplace
from jaxrel.crossing.flux import LEAST, Instant, Loads, Scheme, instant
from jaxrel.crossing.passage import Passage
from jaxrel.probability import normal

_EDGES = np.array([0, 0.06, 0.25, 0.5, 0.72, 0.87, 0.95, 0.985, 1])  # close at the end, where a structure is weakest
MOST_LEVELS = 4


def time_nodes(start: Any, end: Any, level: int) -> tuple[Array, Array]:
    """Times and their weights. Each level has four times as many."""
    edges = np.interp(np.arange((len(_EDGES) - 1) * 4**level + 1) / 4**level, np.arange(len(_EDGES)), _EDGES)
    shares, weights = on_panels(jnp.asarray(edges), 4)
    return start + (end - start) * shares.ravel(), (end - start) * weights.ravel()


def uneven_shares(count: int) -> np.ndarray:
    """Points from 0 to 1, one in each of `count` equal parts. Even ones can miss every dip of a periodic margin."""
    number = np.arange(count)
    return np.concatenate([[0], (number + (number + 1) ** 2 * 0.6180339887 % 1) / count, [1]])


class Figure(enum.IntEnum):
    FAILURE = 0  # the probability of failing within the span
    CROSSINGS = 1  # their expected number
    START = 2  # the probability of being failed at its start
    RATE = 3  # of crossings, at its end


def _hazard_of(state: Instant) -> Array:
    """−ln of the probability of being safe."""
    rare = state.failed < 0.5
    return jnp.where(rare, -jnp.log1p(-jnp.where(rare, state.failed, 0)), -jnp.log(maximum(state.safe, LEAST)))


class Exposure(eqx.Module):
    """One `figure` as a function of the normal coordinates of the variables and of the slow channels.

    Called with one more coordinate, it is a limit state whose Pf is the figure's mean (Wen and Chen 1987). For that a
    number or a rate of crossings is scaled down until it may pass for a probability.
    """

    passage: Passage
    start: Scalar
    end: Scalar
    figure: Array
    scheme: Scheme = eqx.field(static=True)
    level: int | None = eqx.field(static=True)  # of the rule in time. None is its two ends alone
    order: int | None = eqx.field(default=None, static=True)  # of Laplace's method, in place of that rule

    @property
    def size(self) -> int:
        """A model with no variable has one that does nothing."""
        return max(1, self.passage.size + len(self.scheme.slow))

    def loads(self, u: Array) -> Loads:
        passage, slow = self.passage, self.scheme.slow
        values, quick = passage.values(u), [i for i in range(len(passage.names)) if i not in slow]
        motion = jax.tree.map(lambda field: field[np.array(quick)], passage.motion(values))
        motion = motion._replace(speed=np.zeros(len(quick))) if self.scheme.still else motion
        kinds = (tuple(kind[i] for i in quick) for kind in (passage.jumps, passage.pauses))
        # Rays suit any shape, and are affordable for three channels where one instant stands for all.
        by_rays = self.scheme.rule == "auto" and len(quick) == 3 and (passage.is_steady or self.level is None)
        scheme = self.scheme._replace(rule="rays") if by_rays else self.scheme
        return Loads(passage, values, u[passage.size :][: len(slow)], motion, scheme, *kinds)

    def _figure(self, u: Array) -> Scalar:
        """A probability is given as its hazard."""
        loads, start = self.loads(u), self.start + 1e-12 * (self.end - self.start) + 1e-100  # as √t has no slope at 0
        nodes, weights = (jnp.zeros(0),) * 2 if self.level is None else time_nodes(start, self.end, self.level)
        times = jnp.concatenate([start[None], nodes, maximum(self.end, start)[None]])
        if self.passage.is_steady:
            states = jax.tree.map(
                lambda field: jnp.broadcast_to(field, (len(times), *field.shape)), instant(loads, start)
            )
        elif len(times) < 40:
            states = jax.vmap(lambda time: instant(loads, time))(times)
        else:  # in batches of one size, which compile once
            padded = jnp.pad(times, (0, -len(times) % 32), mode="edge")
            states = jax.lax.map(lambda time: instant(loads, time), padded, batch_size=32)
            states = jax.tree.map(lambda field: field[: len(times)], states)
        hazards, count = _hazard_of(states), jnp.sum(weights * states.flux[1:-1])
        if self.order is None:
            # Rice's rate is taken as it is. The others are for a structure that is on the safe side.
            is_plain = self.scheme.crossings == "rice" and not any(loads.jumps)
            rates = states.flux if is_plain else states.flux / maximum(states.safe, LEAST)
            # Being failed at any one time is failure, however suddenly it came.
            total = maximum(hazards[0] + jnp.sum(weights * rates[1:-1]), largest(hazards))
        else:
            count = laplace.crossings(loads, times, states, self.order)
            total = hazards[0] + count
        return jnp.stack([total, count, hazards[0], states.flux[-1]])[self.figure]

    def scale(self) -> Scalar:
        motion = self.loads(jnp.zeros(self.size)).motion
        pace = jnp.sum(motion.speed + motion.arrivals) + 1 / maximum(self.end, 1e-9)
        scales = jnp.stack([1, 0.1 / (1 + pace * (self.end - self.start)), 1, 0.1 / pace])
        return jax.lax.stop_gradient(scales[self.figure])

    def value(self, u: Array) -> Scalar:
        figure = self._figure(u)
        return jnp.where((self.figure == Figure.FAILURE) | (self.figure == Figure.START), -jnp.expm1(-figure), figure)

    def __call__(self, coordinates: Array) -> Scalar:
        """In logarithms, which a search follows far better than it does probabilities."""
        endured = -normal.log_cdf(minimum(coordinates[-1], 36))
        return jnp.log(endured) - jnp.log(self.scale() * self._figure(coordinates[:-1]) + LEAST)
