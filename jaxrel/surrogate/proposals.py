"""Where to call the solver: first all around the median point, then where a call removes the most doubt about Pf."""

from typing import NamedTuple

import numpy as np

from jaxrel.core.arrays import Array, xp
from jaxrel.probability import normal, points
from jaxrel.surrogate.model import Population, Surrogate

_FIRST_RADII = (4.5, 2.5)  # in standard deviations; a way to fail may show only far out, and a trend only further in
_SPARE_CALLS = 8  # of the first design, beyond those that a linear trend takes
_DIRECTIONS_TRIED = 512
_CANDIDATES = 256  # each round factorises their covariance
_SEEN_WITHIN = 0.4  # of a probe's radius: a call this near to it, about 23°, has looked that way already


class Request(NamedTuple):
    """Calls to make: a point for each, and the member to call there."""

    u: np.ndarray
    member: np.ndarray

    @classmethod
    def of_each(cls, wanted: list[np.ndarray]) -> "Request":
        """From the points of each member."""
        return cls(np.vstack(wanted), np.repeat(np.arange(len(wanted)), [len(u) for u in wanted]))


def spread_directions(count: int, size: int, state: Array) -> np.ndarray:
    """Unit vectors, each as far as can be from those before it (a maximin design)."""
    z = points.random_normals(state, xp.arange(max(_DIRECTIONS_TRIED, 4 * count)), size)
    directions = z / np.linalg.norm(z, axis=1, keepdims=True)
    chosen, nearness = [], np.full(len(z), -np.inf)
    for _ in range(min(count, 2) if size == 1 else count):
        chosen.append(directions[np.argmin(nearness)])
        nearness = np.maximum(nearness, directions @ chosen[-1])
    return np.array(chosen)


def first_design(size: int, state: Array) -> np.ndarray:
    """The median point, and points on two spheres around it."""
    if size == 1:
        return np.array([0, *_FIRST_RADII, *np.negative(_FIRST_RADII)])[:, None]
    directions = spread_directions(size + _SPARE_CALLS, size, state)
    radii = np.where(np.arange(len(directions)) < 0.75 * len(directions), *_FIRST_RADII)
    return np.vstack([np.zeros(size), radii[:, None] * directions])


def unseen(wanted: np.ndarray, called: np.ndarray) -> np.ndarray:
    """Those of the points `wanted` that are near neither a call nor an earlier one of them."""
    seen = called
    for point in wanted:
        if np.all(np.linalg.norm(seen - point, axis=1) > _SEEN_WITHIN * max(np.linalg.norm(point), 1)):
            seen = np.vstack([seen, point])
    return seen[len(called) :]


def resample(weights: np.ndarray, count: int, state: Array) -> np.ndarray:
    """`count` rows in proportion to their weights, by systematic resampling; or none if no row has any weight."""
    ends = np.cumsum(weights)
    offset = normal.cdf(points.random_normals(state, xp.arange(1), 1)[0, 0])
    return np.searchsorted(ends, (np.arange(count if ends[-1] > 0 else 0) + offset) / count * ends[-1])


def most_informative(surrogate: Surrogate, population: Population, count: int, state: Array) -> Request:
    """Up to `count` calls, by stepwise uncertainty reduction.

    Candidates are drawn in proportion to the probability that the surrogate has their sign wrong. A call at one shrinks
    the standard deviation at another by the factor √(1 − ρ²), whatever it returns. So the best call is chosen, the
    correlations are conditioned on it, and the next is chosen for the doubt that remains.
    """
    doubt = population.weights * normal.cdf(-np.abs(population.score))
    rows, shares = np.unique(resample(doubt, max(_CANDIDATES, 4 * count), state), return_counts=True)
    u, members = population.u[rows], population.member[rows]
    covariance = np.zeros((len(u), len(u)))
    for number in np.unique(members):
        covariance[np.ix_(members == number, members == number)] = surrogate.members[number].correlation(
            u[members == number]
        )
    chosen: list[int] = []
    for _ in range(min(count, len(u))):
        variance = np.maximum(np.diag(covariance), 1e-12)
        left = np.maximum(variance[:, None] - covariance**2 / variance, 0)  # at each row, after a call at each column
        gain = shares @ (np.sqrt(variance)[:, None] - np.sqrt(left))
        gain[chosen] = -np.inf
        chosen.append(int(np.argmax(gain)))
        covariance = covariance - np.outer(covariance[chosen[-1]], covariance[chosen[-1]]) / variance[chosen[-1]]
    return Request(u[chosen], members[chosen])
