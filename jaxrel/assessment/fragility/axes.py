"""The axis along which a conditional failure probability is computed, and the limit state at its positions.

A fragility curve conditions on the flaw, by its normal score or by its size. Either way a position of order one stands
for a typical flaw. The other coordinates of normal space are then integrated by line sampling.
"""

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
_SIZE_RANGE = (-20.0, 6.0)  # of the position by size: from 1e-6 of the reference size to 70 times it
_MOSTLY_FAILED = 0.25  # a squared distance to failure under this means that about half have failed, or more
_NEGLIGIBLE = 40.0  # added to a squared distance, it lowers the normal density by a factor of 2e-9
_SHORTEST_REACH = 8.5  # of the axis of scores, beyond which lies a probability of 1e-17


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
        """For points of the curve, −2 ln of how much each matters to the answer; and the two ends of the axis."""
        to_fail = positions**2 + maximum(betas, 0) ** 2
        at_target = clip(_least(xp.where(betas < self.target_beta, positions, 0)), LOWEST_SCORE, 0)
        within_limit = positions <= maximum(self.limit_score, LOWEST_SCORE)
        radius = maximum(
            _least(xp.where(within_limit, to_fail, xp.inf)),
            xp.where(self.target_beta > 0, self.target_beta**2 + at_target**2, 0),
        )
        # When most have failed, a yearly probability is that of the few survivors.
        to_survive = positions**2 + minimum(betas, 0) ** 2
        of_survivors = xp.where(_least(to_fail) < _MOSTLY_FAILED, to_survive - _least(to_survive), xp.inf)
        end = clip(xp.sqrt(maximum(radius, _least(to_survive)) + _NEGLIGIBLE), _SHORTEST_REACH, normal.FARTHEST)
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
        """As for `ByScore`. What matters here is the part of the curve within about half a unit of the target."""
        miss = (2 * (betas - self.target_beta)) ** 2
        return miss - _least(miss), *_SIZE_RANGE


class Known(NamedTuple):
    """One flaw: of this size, or else the component's own fixed one. Each node is then a further sample of it."""

    size: Any = None

    @property
    def by_size(self) -> bool:
        return self.size is not None

    def coordinate(self, position: Array) -> Array:
        return 0 * position + (0 if self.size is None else xp.log(clip(self.size, 1e-100, 1e100)))


class Given(NamedTuple):
    """Each node holds some variables at values of its own. The flaw is one more variable, which may be held or free."""

    points: Array  # a row for each node, which is zero in the free coordinates
    free: tuple[int, ...]

    @property
    def by_size(self) -> bool:
        return False


Axis = ByScore | BySize | Known


def population_axis(model: ComponentLimitState, **resolved: Any) -> Axis:
    """The axis for an average over all the flaws. The keywords are those of `ByScore`."""
    return Known() if model.flaw_at is None else ByScore(**resolved)


class Occasions(NamedTuple):
    """What each of some curves is for, along leading axes: a time, and perhaps a score of the common inputs."""

    times: Array
    scores: Array | None = None
    common: Array | None = None  # the direction of the other coordinates that is held at those scores


class Slices(NamedTuple):
    """The limit state on each occasion, as a function of the position on the axis and of the `others` coordinates.

    Positions have the axes of the occasions and then one of their own. Any further axes come first.
    """

    model: ComponentLimitState
    axis: Axis | Given
    occasions: Occasions

    @property
    def times(self) -> Array:
        return self.occasions.times[..., None]

    @property
    def others(self) -> np.ndarray:
        """The places of the other coordinates within a point of the model."""
        return np.array(self.axis.free) if isinstance(self.axis, Given) else np.arange(1, self.model.size)

    @property
    def is_rough(self) -> np.ndarray:
        return self.model.is_rough[self.others]

    @property
    def is_continuous(self) -> np.ndarray:
        """False for a coordinate that chooses a row of `Samples`. Lines are spread along it, but never run along it."""
        return ~self.model.is_row[self.others]

    def _uncommon(self, vector: Array) -> Array:
        return vector if self.occasions.common is None else across(vector, self.occasions.common)

    def free(self, vector: Array) -> Array:
        """The part of a vector along which a search or a line may move."""
        return self._uncommon(vector if self.is_continuous.all() else vector * self.is_continuous)

    def points(self, positions: Array, others: Array) -> Array:
        """The points of the model."""
        if isinstance(self.axis, Given):
            return self.axis.points + others @ np.eye(self.model.size)[self.others] + 0 * self.times[..., None]
        _, scores, common = self.occasions
        others = others if scores is None else self._uncommon(others) + scores[..., None, None] * common
        first = self.axis.coordinate(positions) + 0 * others[..., 0] + xp.zeros(self.times.shape)
        return xp.concatenate([first[..., None], xp.broadcast_to(others, first.shape + others.shape[-1:])], axis=-1)

    def margins(self, positions: Array, others: Array) -> Margins:
        return self.model.evaluate(self.points(positions, others), self.times, self.axis.by_size)

    def linearized(self, positions: Array, others: Array) -> Point:
        """The total margin and its gradient in the other coordinates."""
        points = self.points(positions, others)
        value, gradient = self.model.gradients(points, self.times, self.axis.by_size, of=total_of)
        return Point.of(others, value, self.free(gradient[..., self.others]))

    def line(self, positions: Array, others: Array, direction: Array, rise: Any = 0.0, which: Any = TOTAL) -> Line:
        """The line from these coordinates, along which the position also rises by `rise` for a unit of distance."""
        origin = self.points(positions, others)
        direction = self.points(positions + rise, others + direction) - origin
        return Line(origin, direction, self.times, self.axis.by_size, which)
