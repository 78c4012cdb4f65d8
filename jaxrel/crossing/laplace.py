"""The number of crossings from the critical time alone, by Laplace's method (Guers and Rackwitz 1986).

The rate is h exp(f) with f = −β²/2. h is held at its value where f is largest, and f is expanded there. Where f bends
down, as at a peak inside the span, that gives a Gaussian integral. Otherwise the first order is exp(f′x), and the
second multiplies it by 1 + f″x²/2.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrel.core.arrays import Array, xp
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.quadrature import on_panels
from jaxrel.crossing.flux import LEAST, Instant
from jaxrel.probability import normal

_STENCIL = np.arange(-2.0, 3)  # the times, in steps, through which a quartic gives f′ and f″
_FIT = np.linalg.inv(np.vander(_STENCIL, increasing=True))
_STEPS = 500  # of that stencil in the whole span
_EDGES: Any = np.append(0, 2.0 ** np.arange(-13, 1))  # of panels that halve toward the peak, however narrow it is


def _exponent(states: Instant) -> Array:
    """f = −β²/2."""
    return -(maximum(-normal.score(clip(states.failed, LEAST, 0.5)), 0) ** 2) / 2


def _critical_time(times: Array, values: Array) -> Array:
    """The time at which the `values` are highest: an end, or the vertex of the parabola through the highest node."""
    best = len(times) - 1 - xp.argmax(values[..., ::-1], axis=-1)
    i = xp.clip(best, 1, len(times) - 2)
    around = i[..., None] + np.arange(-1, 2)
    (a, b, c), (fa, fb, fc) = (xp.moveaxis(x, -1, 0) for x in (times[around], xp.take_along_axis(values, around, -1)))
    left, right = (b - a) * (fb - fc), (c - b) * (fb - fa)
    vertex = b + ((c - b) * right - (b - a) * left) / (2 * maximum(left + right, LEAST))
    return xp.where(best == i, clip(vertex, a, c), times[best])


def crossings(instants: Callable[[Array], Instant], times: Array, states: Instant, order: int) -> Array:
    """The expected number of crossings, to the first or the second `order`.

    `states` are the `instants` at `times`, which include both ends and lie along the last axis.
    """
    start, end, critical = times[0], times[-1], _critical_time(times, _exponent(states))[..., None]
    step = maximum(end - start, 1e-100) / _STEPS
    centre = clip(critical, start + 2 * step, end - 2 * step)
    near = instants(xp.concatenate([centre + step * _STENCIL, critical], axis=-1))
    terms, at = _exponent(near)[..., :-1] @ _FIT.T, (critical - centre) / step
    first, second, third, fourth = (terms[..., power, None] for power in (1, 2, 3, 4))
    slope = first + at * (2 * second + at * (3 * third + at * 4 * fourth))
    bend = 2 * second + at * (6 * third + at * 12 * fourth)

    shares, weights = (part.ravel() for part in on_panels(_EDGES, 4))

    def side(span: Array) -> Array:
        x = span * shares / step
        shape = xp.exp(minimum(slope * x + minimum(bend, 0) * x**2 / 2, 1))
        return (xp.abs(span) * shape * (1 + (order == 2) * maximum(bend, 0) * x**2 / 2)) @ weights

    return near.flux[..., -1] * (side(start - critical) + side(end - critical))
