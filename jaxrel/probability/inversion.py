"""Numerical inversion of a continuous distribution that is known only by NumPy functions, such as one of SciPy's.

The result is a table for `interpolated`. Many libraries find a tail probability as 1 − CDF, which is noise below 1e-16,
while their densities hold far further. So each tail is integrated from the density, in logarithms and from its far end
inwards, by Gauss-Legendre panels. The CDF is used only where there is no density that integrates to 1.

Knots are added until each of them is predicted by the spline through its two neighbours. Where that fails, the
functions are noisy: the table ends there, and a message says that the rest of the tail is extrapolated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxrel.core.errors import ModelError
from jaxrel.core.quadrature import gauss_legendre
from jaxrel.probability.interpolated import LARGEST_LOG, Axis, Table, hermite, relative_slope, reversed_hazard

Function = Callable[[np.ndarray], np.ndarray]

_TOLERANCE = 2e-8  # of a knot's score, predicted without it; with it, a cubic is 16 times as close
_NOISE = 1e-5  # an error in the score beyond which a table is not trusted
_FAR_ENOUGH = 12.0  # a tail that is known to this score, a probability of 2e-33, needs no warning
_BULK = 3.0  # the scores within which a distribution must be known, or it is refused
_MOST_KNOTS = (2000, 400)  # for each unit of the score, in the bulk and in a tail: noise would draw knots without end
_MOST_ROUNDS = 48  # of halving panels, which brings one at a jump of the density down to rounding
_ORDER = 5  # of the rule on each panel
_UNDERFLOW = -700.0  # the log of a density below which floats begin to lose digits
_ABRUPT = -100.0  # a density that drops to zero from above this log has reached the end of its support
_FAR_IN_A_TAIL = -12.0  # the log of a density in y, at about five standard deviations of a normal variable
_STEADY = 1e-3  # the change in a tail's rate of decay under which it counts as a power law
_CLIFF = 3.0  # such a tail has collapsed if its rate of decay then grows by this factor
_NEAREST = 1e-7  # to an end of the support, relative to that end: any nearer, x keeps under 9 digits of the distance
_MASS_ERROR = 1e-6  # by which the integral of a density may miss 1
_SMALLEST_PEAK = 1e-11  # the probability of a missed peak that can be told from the error of that integral
_DISAGREEMENT = 1e-4  # by which a CDF may differ from the integral of the density


class Functions(NamedTuple):
    """One continuous variable. A function that the distribution does not define for itself is None."""

    log_density: Function | None
    cdf: Function | None
    sf: Function | None  # given whenever `cdf` is
    low: float
    high: float
    quartiles: np.ndarray


class Inverse(NamedTuple):
    table: Table
    doubts: tuple[str, ...]  # a sentence for each tail that is extrapolated where it may matter


class _Knots(NamedTuple):
    coordinates: np.ndarray
    scores: np.ndarray
    slopes: np.ndarray  # dy/du


def _remembering(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """The function of arrays, evaluated only for the entries that it has not seen. Some densities take milliseconds."""
    known: dict[tuple[float, ...], float] = {}

    def call(*columns: np.ndarray) -> np.ndarray:
        keys = list(zip(*(column.tolist() for column in columns), strict=True))
        if new := [key for key in keys if key not in known]:
            known.update(zip(new, function(*np.array(new).T).tolist(), strict=True))
        return np.array([known[key] for key in keys])

    return call


def _scores(log_below: np.ndarray, log_above: np.ndarray) -> np.ndarray:
    return np.where(log_below < log_above, 1, -1) * special.ndtri_exp(np.minimum(log_below, log_above))


def _limits(axis: Axis) -> tuple[float, float]:
    """The range of y in which floats resolve x."""
    limits = []
    for end, outward in ((axis.low, -1), (axis.high, 1)):
        if np.isinf(end):
            is_unbounded = np.isinf(axis.low) and np.isinf(axis.high)
            limits.append(outward * (LARGEST_LOG - (max(np.log(axis.spread), 0) if is_unbounded else 0)))
        else:
            distance = min(_NEAREST * abs(end), 1e-3 * abs(axis.median - end))
            distance = max(distance, 1e3 * np.spacing(abs(end)), np.exp(-LARGEST_LOG))
            limits.append(np.clip(axis.coordinate(np.float64(end - outward * distance)), -LARGEST_LOG, LARGEST_LOG))
    return float(limits[0]), float(limits[1])


def _first_grid(axis: Axis, quartiles: np.ndarray) -> np.ndarray:
    """Coordinates that are close together in the bulk, and ever further apart out to the limits of floats."""
    lower, median, upper = axis.coordinate(quartiles)
    (first, last), spread = _limits(axis), (upper - lower) / 2
    if not (first < median < last and 0 < spread < np.inf):
        raise ModelError("has most of its probability closer to one value than floats can resolve.")
    y = median + spread * np.sinh(np.arange(-40, 40, 1 / 16) + 1 / 37)  # the offset avoids a pole at the median
    return np.concatenate([[first], y[(y > first) & (y < last)], [last]])


def _usable(y: np.ndarray, is_usable: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The grid without its unusable ends, but with the last usable coordinate on each side, found by bisection."""
    good = np.flatnonzero(is_usable(y))
    if len(good) < 3:
        raise ModelError("has no density or CDF that can be evaluated about its median.")
    inner, outer = y[[good[0], good[-1]]], y[[max(good[0] - 1, 0), min(good[-1] + 1, len(y) - 1)]]
    for _ in range(60):
        middle = (inner + outer) / 2
        is_good = is_usable(middle)
        inner, outer = np.where(is_good, middle, inner), np.where(is_good, outer, middle)
    kept = y[good[0] : good[-1] + 1]
    return np.concatenate([inner[:1], kept[(kept > inner[0] + 1e-9) & (kept < inner[1] - 1e-9)], inner[1:]])


class _ByDensity:
    """Scores from the integral of the density."""

    def __init__(self, log_density: Function, axis: Axis) -> None:
        def in_y(y: np.ndarray) -> np.ndarray:
            x = axis.value(y)
            return np.nan_to_num(log_density(x) + axis.log_stretch(x), nan=-np.inf, posinf=-np.inf, neginf=-np.inf)

        def log_mass(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
            nodes, weights = gauss_legendre(_ORDER)
            y = starts[:, None] + (ends - starts)[:, None] * nodes
            return special.logsumexp(in_y(y.ravel()).reshape(y.shape) + np.log(weights), axis=1) + np.log(ends - starts)

        self.log_density, self._log_mass, self._axis = _remembering(in_y), _remembering(log_mass), axis
        self.mass = np.nan

    def is_usable(self, y: np.ndarray) -> np.ndarray:
        in_y = self.log_density(y)
        return (in_y > _UNDERFLOW) & (in_y - self._axis.log_stretch(self._axis.value(y)) > _UNDERFLOW)

    def _log_remainders(self, y: np.ndarray) -> np.ndarray:
        """The logs of the two tails beyond the grid, each taken to decay exponentially in y."""
        steps = min(0.1, (y[-1] - y[0]) / 100) * np.array([1, -1])
        at_ends = self.log_density(y[[0, -1]])
        decay = (self.log_density(y[[0, -1]] + steps) - at_ends) / abs(steps)
        return at_ends - np.log(np.where((decay > 0) & (decay < np.inf), decay, 1.0))

    def knots(self, y: np.ndarray) -> _Knots:
        masses, (first, last) = self._log_mass(y[:-1], y[1:]), self._log_remainders(y)
        below = np.logaddexp.accumulate(np.append(first, masses))
        above = np.logaddexp.accumulate(np.append(last, masses[::-1]))[::-1]
        log_total = np.logaddexp(below[-1], last)
        self.mass, u = np.exp(log_total), _scores(below - log_total, above - log_total)
        return _Knots(y, u, np.exp(log_total - self.log_density(y) - u * u / 2) / np.sqrt(2 * np.pi))


class _ByCdf:
    """Scores from the CDF and the survival function, with slopes by differences."""

    def __init__(self, cdf: Function, sf: Function, axis: Axis) -> None:
        def scores(y: np.ndarray) -> np.ndarray:
            return _scores(np.log(cdf(axis.value(y))), np.log(sf(axis.value(y))))

        self._scores = _remembering(scores)

    def is_usable(self, y: np.ndarray) -> np.ndarray:
        return np.abs(self._scores(y)) < np.sqrt(-2 * _UNDERFLOW)

    def knots(self, y: np.ndarray) -> _Knots:
        u = self._scores(y)
        return _Knots(y, u, 1 / np.gradient(u, y, edge_order=2))


def _errors(knots: _Knots) -> np.ndarray:
    """How far the score of each inner knot lies from the splines through its neighbours, in either direction."""
    y, u, slopes = knots
    rise, run = y[2:] - y[:-2], u[2:] - u[:-2]
    first, last = relative_slope(slopes[:-2], rise, run), relative_slope(slopes[2:], rise, run)
    along_y, along_u = (y[1:-1] - y[:-2]) / rise, np.where(run == 0, 0.0, (u[1:-1] - u[:-2]) / run)
    forward, backward = hermite(along_u, first, last) - along_y, hermite(along_y, 1 / first, 1 / last) - along_u
    errors = np.abs(run) * np.maximum(np.abs(forward), np.abs(backward))
    return np.nan_to_num(np.maximum(errors, u[:-2] - u[1:-1]), nan=np.inf)  # a score that falls is an error too


def _refined(y: np.ndarray, knots_at: Callable[[np.ndarray], _Knots]) -> _Knots:
    """Halve the panels on both sides of each knot that is predicted badly, while there is room for more."""
    for _ in range(_MOST_ROUNDS):
        knots = knots_at(y)
        units, unit_of, counts = np.unique(np.floor(knots.scores[1:-1]), return_inverse=True, return_counts=True)
        has_room = counts < np.where(np.abs(units + 0.5) < _BULK, *_MOST_KNOTS)
        is_poor = (_errors(knots) > _TOLERANCE) & has_room[unit_of]
        is_wide = np.diff(y) > 16 * np.spacing(np.abs(y[1:]))
        halved = (np.append(is_poor, False) | np.append(False, is_poor)) & is_wide
        if not halved.any():
            break
        y = np.sort(np.append(y, (y[:-1] + y[1:])[halved] / 2))
    return knots


def _trusted(knots: _Knots) -> _Knots:
    """The knots out to the first noisy one on each side, with strictly rising scores."""
    u = knots.scores
    middle = np.nanargmin(np.abs(u))
    noisy = 1 + np.flatnonzero(_errors(knots) > _NOISE)
    first, last = max(noisy[noisy <= middle] + 2, default=0), min(noisy[noisy >= middle] - 2, default=len(u) - 1)
    if last - first < 2 or (first > 0 and u[first] > -_BULK) or (last < len(u) - 1 and u[last] < _BULK):
        raise ModelError("is too rough or too noisy to invert. Give points of its CDF to Tabulated.")
    y, u, slopes = (column[first : last + 1] for column in knots)
    u = np.maximum.accumulate(u)
    # Where the density is zero the score stands still. Only the two ends of such a gap are kept, one float apart.
    rises = np.diff(u) > 0
    kept = np.append(rises, False) | np.append(False, rises)
    y, u, slopes = y[kept], u[kept], slopes[kept]
    while (ties := np.flatnonzero(np.diff(u) <= 0)).size:
        u[ties + 1] = np.maximum(np.nextafter(u[ties], np.inf), u[ties] + 1e-17)
    chords = np.diff(y) / np.diff(u)
    for end in (0, -1):  # the tails go on with these slopes
        slopes[end] = chords[end] * relative_slope(slopes[end], chords[end], np.ones(()))
    return _Knots(y, u, slopes)


def _before_collapse(knots: _Knots, axis: Axis) -> _Knots:
    """The knots short of where a far power-law tail collapses.

    That is how a density fails that is itself a numerical integral, and it is too smooth to show as noise. Should the
    collapse be real, going on with the power law errs on the side of a heavier tail.
    """
    is_kept = np.ones(len(knots.scores), bool)
    for end, outward in ((axis.low, -1), (axis.high, 1)):
        depths, slopes = outward * knots.scores[::outward], knots.slopes[::outward]
        decays = reversed_hazard(-depths) / slopes
        for depth in np.arange(_BULK + 2, min(depths[-1], _FAR_ENOUGH)):
            before, here = np.interp([depth - 1, depth], depths, decays)
            if abs(here / before - 1) < _STEADY:
                if np.isinf(end) and np.any(decays[(depths > depth) & (depths < _FAR_ENOUGH)] > _CLIFF * here):
                    is_kept &= outward * knots.scores <= depth
                break
    return _Knots(*(column[is_kept] for column in knots))


def _doubts(knots: _Knots, axis: Axis) -> tuple[str, ...]:
    """A sentence for each tail whose table ends too soon, unless its extrapolation is known to be right."""
    doubts = []
    for side, end, outward, limit in zip(("lower", "upper"), axis[:2], (-1, 1), _limits(axis), strict=True):
        y, u, slopes = (column[::-outward] for column in knots)  # from the end inwards
        depth, is_exact = outward * u[0], False
        if np.isfinite(end):
            # Near an end of the support the extrapolation is exact for a power law, and otherwise too close to matter.
            inner = int(np.argmax(np.abs(y - y[0]) > 1))
            decays = reversed_hazard(-outward * u[[0, inner]]) / slopes[[0, inner]]
            is_exact = abs(y[0] - limit) < 1 or (inner > 0 and abs(decays[1] / decays[0] - 1) < _STEADY)
        if depth < _FAR_ENOUGH and not is_exact:
            doubts.append(
                f"its {side} tail can be computed only down to a probability of {special.ndtr(-depth):.0e}, a normal "
                f"score of {u[0]:.1f}, and is extrapolated beyond. Do not rely on a result that lies further out."
            )
    return tuple(doubts)


def _from_density(log_density: Function, axis: Axis, quartiles: np.ndarray) -> tuple[_Knots, Axis, float]:
    """The knots, the axis of the true support, and the integral of the density."""
    source = _ByDensity(log_density, axis)
    y = _usable(_first_grid(axis, quartiles), source.is_usable)
    # A density may be zero within the support that its distribution declares. But one that jumps to zero far in a tail
    # has more likely been given up by its implementation, so that tail is extrapolated, with a warning.
    ends, at_ends = axis.value(y[[0, -1]]), source.log_density(y[[0, -1]])
    jumps = np.abs(source.log_density(y[[0, -1]] + [1e-3, -1e-3]) - at_ends) < 1
    is_abrupt = (at_ends > _ABRUPT) & (log_density(ends) > _ABRUPT) & (y[[0, -1]] != _limits(axis))
    is_abrupt &= ~(jumps & (at_ends < _FAR_IN_A_TAIL))
    if is_abrupt.any():
        low, high = np.where(is_abrupt, np.where(np.abs(ends) < 1e-14 * axis.spread, 0.0, ends), axis[:2])
        axis = axis._replace(low=low, high=high)
        source = _ByDensity(log_density, axis)
        y = _usable(_first_grid(axis, quartiles), source.is_usable)
    knots = _refined(y, source.knots)
    return knots, axis, source.mass


def _tail_gaps(knots: _Knots, axis: Axis, cdf: Function, sf: Function, scores: np.ndarray) -> np.ndarray:
    """How far the distribution's own tails lie from those of the table, at the knots next to these scores."""
    at = np.searchsorted(knots.scores[:-1], scores)
    x, u = axis.value(knots.coordinates[at]), knots.scores[at]
    return np.nan_to_num(np.abs(np.where(u < 0, cdf(x), sf(x)) - special.ndtr(-np.abs(u))))


def _misses_a_peak(knots: _Knots, axis: Axis, cdf: Function, sf: Function, mass: float) -> bool:
    """Whether the little that the integral lacks turns up in a tail of the CDF, as a rare and narrow peak would."""
    if 1 - mass < _SMALLEST_PEAK:
        return False
    gaps = _tail_gaps(knots, axis, cdf, sf, np.array([-_BULK, _BULK]))
    return bool(np.any(np.abs(gaps / (1 - mass) - 1) < 0.1))


def invert(functions: Functions) -> Inverse:
    """The table of a variable's map from normal space. A `ModelError` says why there is none."""
    log_density, cdf, sf, low, high, quartiles = functions
    declared, mass = Axis(low, high, quartiles[1], (quartiles[2] - quartiles[0]) / 2), np.nan
    if log_density is not None:
        knots, axis, mass = _from_density(log_density, declared, quartiles)
    is_whole = abs(mass - 1) < _MASS_ERROR
    if cdf is None or sf is None:
        if not is_whole:
            raise ModelError(f"has a density that integrates to {mass:.7g}, not 1. Check it, and its support.")
    elif is_whole and not _misses_a_peak(knots, axis, cdf, sf, mass):
        gap = _tail_gaps(knots, axis, cdf, sf, np.linspace(-_BULK, _BULK, 13)).max()
        if gap > _DISAGREEMENT:
            raise ModelError(f"has a CDF that differs by {gap:.2g} from the integral of its density.")
    else:
        axis, source = declared, _ByCdf(cdf, sf, declared)
        knots = _refined(_usable(_first_grid(axis, quartiles), source.is_usable), source.knots)
    knots = _before_collapse(_trusted(knots), axis)
    return Inverse(Table(axis, knots.scores, knots.coordinates, knots.slopes), _doubts(knots, axis))
