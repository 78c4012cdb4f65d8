"""The hazard of one process against a barrier that is known at a few times, such as the strength of a cracked part.

This is the special case of `flux.py` and `exposure.py` in which the limit state is a level, so it needs no search. The
rate is Rice's, Vanmarcke's or the envelope's, for a barrier that moves. All is worked in logarithms, so that the hazard
keeps a slope however high the barrier is.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.extrema import clip, maximum, minimum, smallest
from jaxrel.core.model import Scalar
from jaxrel.core.quadrature import gauss_legendre
from jaxrel.crossing.flux import falling_speed, first_of_clumps
from jaxrel.probability import normal
from jaxrel.probability.process import Motion, Process

_EDGES = np.array([0, 0.3, 0.6, 0.8, 0.92, 0.98, 1])  # close at the end, where a structure is weakest
_NODES, _WEIGHTS = gauss_legendre(4)
# From the values at a panel's nodes to the slopes there, by the cubic through them.
_DERIVATIVE = np.vander(_NODES, 3, increasing=True) * [1, 2, 3] @ np.linalg.inv(np.vander(_NODES, increasing=True))[1:]
# The shares of a span of time at which a barrier is wanted: its start, Gauss nodes, and its end.
SHARES = np.concatenate([[0], (_EDGES[:-1, None] + np.diff(_EDGES)[:, None] * _NODES).ravel(), [1]])
WEIGHTS = (np.diff(_EDGES)[:, None] * _WEIGHTS).ravel()
HIGHEST = 1e4  # a cap on a barrier's normal score, which keeps its square finite


class Hazard(NamedTuple):
    """All three are logarithms. The probability of failure is 1 − exp(−H), where H is the total hazard."""

    total: Scalar
    crossings: Scalar  # their expected number
    rate: Scalar  # of crossings, at the last node


def log_sum(logs: Array, weights: Any = 1.0) -> Scalar:
    """ln Σ weights · exp(logs), without overflow."""
    top = jax.lax.stop_gradient(jnp.max(logs))
    return top + jnp.log(jnp.sum(weights * jnp.exp(logs - top)) + 1e-300)


def scores_of(process: Process, levels: Array, times: Array) -> Array:
    """How high each level is at its time, as a normal score. A sum must be of Gaussian processes."""
    if len(process.channels()) > 1:
        return clip((levels - process.mean_at(times)) / process.std_at(times), -HIGHEST, HIGHEST)
    return clip(process.channels()[0].score_of(levels, times), -HIGHEST, HIGHEST)


def motion_of(process: Process, time: Scalar) -> Motion:
    """How a process's normal score moves at that time. The parts of a sum count by their variances."""
    parts = process.channels()
    if len(parts) == 1:
        return parts[0].motion()
    shares = jnp.stack([part.std_at(time) ** 2 for part in parts])
    speeds, frequencies = (jnp.stack([part.motion()[field] for part in parts]) for field in (0, 1))
    return Motion(jnp.sqrt(shares @ speeds**2 / shares.sum()), shares @ frequencies / shares.sum())


def _log_rates(scores: Array, drifts: Array, motion: Motion, crossings: str) -> Array:
    """The log rate of crossings of a barrier at these normal `scores`, which rise at the rates `drifts`."""
    speed, frequency = motion[:2]
    if crossings == "envelope":
        level, spread = maximum(scores, 0.1), jnp.sqrt(maximum(speed**2 - frequency**2, 1e-200))
        flow = level * falling_speed(drifts, spread) / -jnp.expm1(-(level**2) / 2)
        return jnp.log(flow + 1e-300) - level**2 / 2
    flow = falling_speed(drifts, maximum(speed, 1e-100))
    if crossings == "rice":
        return normal.log_density(scores) + jnp.log(flow + 1e-300)
    flow = first_of_clumps(flow, drifts, (frequency / speed) ** 2, scores)
    return normal.log_density(scores) - normal.log_cdf(scores) + jnp.log(flow + 1e-300)


def _log_hazard_at_instant(scores: Array, crossings: str) -> Array:
    """The log hazard that stands for being above the barrier at one instant."""
    if crossings == "envelope":
        scores = -normal.score_of_log(-(maximum(scores, 1.2) ** 2) / 2) + minimum(scores - 1.2, 0)
    return normal.log_exponential(-maximum(scores, -30))


def hazard(process: Process, scores: Array, span: Scalar, end: Scalar, crossings: str) -> Hazard:
    """The hazard over a `span` of time up to `end`, for a barrier whose `scores` are given at `SHARES` of the span."""
    motion, inner, span = motion_of(process, end), scores[1:-1], maximum(span, 1e-100)
    at_start, at_lowest = _log_hazard_at_instant(jnp.stack([scores[0], smallest(scores)]), crossings)
    if process.channels()[0].jumps:
        # A load that stays is met by the falling barrier, and each new one is a further trial.
        rates = jnp.log(motion.arrivals + 1e-300) + normal.log_cdf(-inner)
        count = log_sum(rates, WEIGHTS) + jnp.log(span)
        if process.channels()[0].pauses:
            at_lowest = jnp.log(motion.presence + 1e-300) + normal.log_cdf(-smallest(scores))
        return Hazard(jnp.logaddexp(count, at_lowest), count, rates[-1])
    drifts = (inner.reshape(-1, len(_NODES)) @ _DERIVATIVE.T / np.diff(_EDGES)[:, None]).ravel() / span
    # Rice's rate falls again under the median, but a barrier there is no safer than one at it.
    rates = _log_rates(maximum(inner, 0), jnp.where(inner > 0, drifts, 0), motion, crossings)
    count = log_sum(rates, WEIGHTS) + jnp.log(span)
    # Being failed at any one time is failure, however suddenly it came.
    return Hazard(maximum(jnp.logaddexp(at_start, count), at_lowest), count, rates[-1])
