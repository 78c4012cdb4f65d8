"""The axis of a fragility curve, on which a position of order one stands for a flaw; and the margins along it."""

from typing import Any, NamedTuple

import numpy as np

from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.assessment.model.lines import Line
from jaxrel.assessment.model.margins import TOTAL, Margins, total_of
from jaxrel.core.arrays import Array, xp
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.probability import normal
from jaxrel.reliability.search import Point, across

LOWEST_SCORE = -6.5  # of a limit: screening that keeps fewer than 1 weld in 1e10 is no screening
_LOG_SCALE = 0.7  # the change in ln a for a unit of position, which is that of a typical flaw's score


def _least(values: Array) -> Array:
    return values.min(axis=-1, keepdims=True)


class ByScore(NamedTuple):
    """The normal score of the initial size, for averages over the population of flaws."""

    target_beta: Any = 0.0  # screening down to this reliability must be resolved too; 0 for none
    limit_score: Any = np.inf  # and so must screening at this limit; infinite for none

    @property
    def by_size(self) -> bool:
        return False

    def coordinate(self, position: Array) -> Array:
        return position

    def remoteness(self, positions: Array, betas: Array) -> tuple[Array, Any, Any]:
        """For points of the curve, −2 ln of how much each matters; and the two ends of the axis."""
        to_fail = positions**2 + maximum(betas, 0) ** 2
        at_target = clip(_least(xp.where(betas < self.target_beta, positions, 0)), LOWEST_SCORE, 0)
        within_limit = positions <= maximum(self.limit_score, LOWEST_SCORE)
        radius = maximum(
            _least(xp.where(within_limit, to_fail, xp.inf)),
            xp.where(self.target_beta > 0, self.target_beta**2 + at_target**2, 0),
        )
        # When most have failed, a yearly probability is that of the few survivors.
        to_survive = positions**2 + minimum(betas, 0) ** 2
        of_survivors = xp.where(_least(to_fail) < 0.25, to_survive - _least(to_survive), xp.inf)
        end = clip(xp.sqrt(maximum(radius, _least(to_survive)) + 40), 8.5, normal.FARTHEST)
        return minimum(maximum(to_fail - radius, 0), of_survivors), -end, end


class BySize(NamedTuple):
    """The logarithm of a known size, for the flaw whose own reliability is the target."""

    reference: Array
    target_beta: Array

    @property
    def by_size(self) -> bool:
        return True

    def coordinate(self, position: Array) -> Array:
        return xp.log(self.reference) + _LOG_SCALE * position

    def position(self, size: Array) -> Array:
        return xp.log(size / self.reference) / _LOG_SCALE

    def remoteness(self, positions: Array, betas: Array) -> tuple[Array, Any, Any]:
        miss = (2 * (betas - self.target_beta)) ** 2
        return miss - _least(miss), -20.0, 6.0


class Known(NamedTuple):
    """One flaw: of this size, or else the component's own fixed one. Each node is then a further sample of it."""

    size: Any = None

    @property
    def by_size(self) -> bool:
        return self.size is not None

    def coordinate(self, position: Array) -> Array:
        return 0 * position + (0 if self.size is None else xp.log(clip(self.size, 1e-100, 1e100)))


Axis = ByScore | BySize | Known


def population_axis(model: ComponentLimitState, **resolved: Any) -> Axis:
    return Known() if model.flaw_at is None else ByScore(**resolved)


class Occasions(NamedTuple):
    """What each of some curves is for, along leading axes: a time, and perhaps a score of the common inputs."""

    times: Array
    scores: Array | None = None
    common: Array | None = None  # the direction of the other coordinates that is held at those scores


class Slices(NamedTuple):
    """The limit state on each occasion, by the flaw's position and the other coordinates.

    Positions have the axes of the occasions and then one of their own. Any further axes come first.
    """

    model: ComponentLimitState
    axis: Axis
    occasions: Occasions

    @property
    def times(self) -> Array:
        return self.occasions.times[..., None]

    def free(self, vector: Array) -> Array:
        """Its part that is not held."""
        return vector if self.occasions.common is None else across(vector, self.occasions.common)

    def points(self, positions: Array, others: Array) -> Array:
        _, scores, common = self.occasions
        others = others if scores is None else self.free(others) + scores[..., None, None] * common
        first = self.axis.coordinate(positions) + 0 * others[..., 0] + xp.zeros(self.times.shape)
        return xp.concatenate([first[..., None], xp.broadcast_to(others, first.shape + others.shape[-1:])], axis=-1)

    def margins(self, positions: Array, others: Array) -> Margins:
        return self.model.evaluate(self.points(positions, others), self.times, self.axis.by_size)

    def linearized(self, positions: Array, others: Array) -> Point:
        points = self.points(positions, others)
        value, gradient = self.model.gradients(points, self.times, self.axis.by_size, of=total_of)
        return Point.of(others, value, self.free(gradient[..., 1:]))

    def line(self, positions: Array, others: Array, direction: Array, rise: Any = 0.0, which: Any = TOTAL) -> Line:
        """Along which the position rises by `rise` for a unit of distance."""
        origin = self.points(positions, others)
        direction = self.points(positions + rise, others + direction) - origin
        return Line(origin, direction, self.times, self.axis.by_size, which)
