"""The methods that replace a process by its maximum over the time, and solve what is left by FORM.

The limit state is taken at the time when the structure is weakest, which is the end if it degrades.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.arrays import Array, stacked, xp
from jaxrel.core.compiling import concrete, for_each
from jaxrel.core.derivatives import frozen, nan_unless
from jaxrel.core.errors import AnalysisError, ModelError
from jaxrel.core.extrema import largest, maximum
from jaxrel.core.model import Scalar
from jaxrel.crossing.exposure import uneven_shares
from jaxrel.crossing.passage import OverNormals, Passage
from jaxrel.crossing.settings import SEVERAL_WAYS, Curve, Settings
from jaxrel.crossing.shape import MATTERS
from jaxrel.loads.processes.extremes import ArrivalMaximum, CrossingMaximum
from jaxrel.probability import normal
from jaxrel.probability.gaussian import Normal
from jaxrel.reliability.drive import drive, last_step, prepared, steering
from jaxrel.reliability.linearization import linearize
from jaxrel.reliability.search import dot, length, unit_and_length

_UNIT = Normal(mean=0, std=1)
_SLOPE = math.sqrt(math.pi / 2)  # of a score in the logarithm of its tail, at the median
_SCORES = np.array([0.3, 1, 2, 3, 4, 5, 6.5, 8])  # of a load, at which the distance to failure is tried
_SHARES = uneven_shares(255)[::-1]  # of the time, likewise. The latest wins a tie


def _are_on(passage: Passage, values: list[Array], channel: int) -> Array:
    """Which channels act while this one is at its extreme: it, and the others that are on half of the time or more."""
    return jnp.where(passage.motion(values).presence < 0.5, 0.0, 1.0).at[channel].set(1.0)


@steering
@prepared
def _weakest(passage: Passage, time: Scalar, channel: int) -> tuple[Scalar, Scalar, Array]:
    """The share of `time` and the sign of the score at which failure is nearest, and whether the other sign matters.

    The sign is negative for a process that strengthens, whose harmful extreme is its lowest. Each distance is estimated
    by one Hasofer-Lind step.
    """
    size, i = passage.size + len(passage.names), passage.size + channel

    def margin(u: Array, time: Scalar) -> Scalar:
        values = passage.values(u)
        return passage.margin(values, u[passage.size :], _are_on(passage, values, channel), time)

    def distance(score: Scalar, time: Scalar) -> Scalar:
        u = jnp.zeros(size).at[i].set(score)
        value, gradient = jax.value_and_grad(margin)(u, time)
        alpha, slope = unit_and_length(-gradient)
        point = u + value / slope * alpha
        signed = jnp.sign(dot(point, alpha)) * length(point)
        return jnp.where((alpha[i] * score > 0) & ~jnp.isnan(signed), signed, jnp.inf)

    distances = jnp.vectorize(distance)(np.outer([1, -1], _SCORES)[:, None], time * _SHARES[:, None]).min(axis=2)
    sides = distances.min(axis=1)
    side, (near, far) = jnp.argmin(sides), jnp.sort(jnp.maximum(sides, 0))
    return jnp.asarray(_SHARES)[jnp.argmin(distances[side])], 1.0 - 2 * side, far**2 < near**2 + MATTERS


class _AtExtreme(eqx.Module):
    """The margin with one channel at its extreme, and the others at an arbitrary instant."""

    passage: Passage
    time: Scalar
    share: Scalar  # of that time, at which the limit state is taken
    sense: Scalar  # 1 for the process's maximum, and −1 for its minimum
    channel: int = eqx.field(static=True)

    @property
    def size(self) -> int:
        return self.passage.size + len(self.passage.names)

    def __call__(self, u: Array) -> Scalar:
        passage, i = self.passage, self.channel
        values, scores = passage.values(u), u[passage.size :]
        speed, _, arrivals, presence = passage.motion(values)
        if passage.jumps[i]:
            figures: Any = _UNIT, arrivals[i] * self.time, presence[i]
            extreme = ArrivalMaximum.tree_unflatten(ArrivalMaximum.forms[0], figures)
            score = extreme.from_normal(scores[i])
            if passage.pauses[i]:  # it is flat where no pulse passes the median, and FORM needs a slope
                median = extreme.rescored(jnp.zeros(()), *figures[1:])
                score -= _SLOPE * jnp.log(maximum(normal.log_cdf(scores[i]) / normal.log_cdf(median), 1))
        else:
            figures = _UNIT, speed[i] / (2 * math.pi) * self.time
            score = CrossingMaximum.tree_unflatten(CrossingMaximum.forms[0], figures).from_normal(scores[i])
        scores = scores.at[i].set(self.sense * score)
        return passage.margin(values, scores, _are_on(passage, values, i), self.share * self.time)


@last_step
def _worst(each: list[tuple[Any, Any, Array]], variables: int) -> tuple[Curve, Array]:
    """The largest Pf over the channels, and whether any of them can cause failure by either sign."""
    planes, diagnostics, are_twofold = stacked(each)
    converged = diagnostics.converged & ~are_twofold
    pfs = nan_unless(converged, normal.cdf(-planes.beta))
    alpha = frozen(planes.alpha[xp.argmax(pfs)])
    alpha = xp.append(alpha[:variables], length(alpha[variables:]))
    return Curve(largest(pfs), xp.zeros(()), converged.all(), diagnostics.evaluations.sum(), alpha), are_twofold.any()


@drive
def _solve(passage: Passage, time: Scalar, budget: Array) -> tuple[Curve, Array]:
    """FORM with each channel at its extreme in turn."""

    def of(channel: int) -> tuple[Any, Any, Array]:
        share, sense, is_twofold = _weakest(passage, time, channel)
        g = OverNormals.around(_AtExtreme(passage, time, share, sense, channel))
        return *linearize(g, None, budget), is_twofold

    return _worst([*map(of, range(len(passage.names)))], passage.size)


def turkstra(settings: Settings) -> Curve:
    """Turkstra's rule (1970): the worst of each load at its maximum, with the others as they are at any instant."""
    if not settings.limit_state.passage.names:
        raise ModelError('the inputs hold no process for this method to take the maximum of. Use "outer".', "method")
    settings.limit_state.require_derivatives()
    budget = settings.form_budget
    curve, are_twofold = for_each(lambda time: _solve(settings.limit_state.passage, time, budget), settings.times)
    if settings.throw and concrete(are_twofold.any()):
        raise AnalysisError(SEVERAL_WAYS)
    converged = concrete(curve.converged)
    if settings.throw and converged is not None and not converged.all():
        raise AnalysisError('FORM found no design point for the extreme load. Try method="outer".')
    return curve


def time_integrated(settings: Settings) -> Curve:
    """FORM with the one process replaced by its maximum."""
    if len(settings.limit_state.passage.names) > 1:
        raise ModelError('"time-integrated" takes one process. Use "turkstra" or "outer".', "method")
    return turkstra(settings)
