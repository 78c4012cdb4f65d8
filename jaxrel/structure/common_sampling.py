"""The importance-sampling density of the variables that the hot spots have in common.

It is a normal density fitted to their posterior by tempering, then shifted and stretched along α, the direction in
which they bring failure nearest. The same pilot run says how many lines each inspected hot spot needs.
"""

import enum
from typing import NamedTuple

import numpy as np

from jaxrel.assessment.inspection.proposal import Fitted, Trial
from jaxrel.core.arrays import Array, is_on_host, while_loop, xp
from jaxrel.core.extrema import maximum
from jaxrel.probability import normal, points
from jaxrel.reliability.lines import reflect
from jaxrel.reliability.search import dot, unit_and_length
from jaxrel.structure.conditional import ImportantDirections, conditional, important_directions
from jaxrel.structure.hot_spots import Alike, HotSpot, HotSpots

_PILOT, _PILOT_LINES, _MOST_ROUNDS = (
    128,
    4,
    30,
)  # the samples in a round of tempering, the lines of each, and the rounds
# The shift along α and the added spread, in standard deviations, if the common variables held all the uncertainty.
# The samples then reach from −4 to 8, where a Pf of 1e-15 has its design point.
_SHIFT, _STRETCH = 1.8, 1.7
_ACROSS = 1.1  # the spread across α, over the posterior's. A density narrower than its target gives unbounded weights
# The relative variance that the product of all the likelihoods may have, over the c.o.v. that is asked for.
_NOISE = 10.0
_LEAST_NOISE, _MOST_NOISE = 0.1, 0.5
_MOST_LINES = 256  # for one hot spot in one sample
_TRACED_LINES = 4  # under `jit`, where the number cannot depend on the pilot run


class Purpose(enum.IntEnum):
    """The uses of random numbers. Each has streams of its own, so that they are independent."""

    PILOT_COMMON = 0
    PILOT_LINES = 1
    COMMON = 2
    LINES = 3
    WORLD_COMMON = 4
    WORLD_CRACKS = 5


class CommonProposal(NamedTuple):
    """A normal density of the common variables."""

    mean: Array
    factor: Array  # a square root of the covariance, whose first column lies along α

    def draw(self, scores: Array) -> tuple[Array, Array]:
        """The points for these standard normal scores, and the logarithms of their importance weights."""
        common = self.mean + scores @ self.factor.T
        return common, (dot(scores, scores) - dot(common, common)) / 2 + xp.linalg.slogdet(self.factor)[1]


def stretched(mean: Array, factor: Array, alpha: Array) -> CommonProposal:
    """A normal density, moved and widened toward failure.

    `alpha` points that way. It is shorter than 1 where other variables act too, and the change is smaller in step.
    """
    along, strength = unit_and_length(factor.T @ alpha)
    along = xp.where(strength > 0, along, np.eye(len(mean))[0])
    axes, strength = reflect(xp.eye(len(mean)), along), xp.minimum(strength, 1)
    spreads = xp.where(
        np.arange(len(mean)) == 0, 1 + _STRETCH * strength, 1 + (_ACROSS - 1) * xp.minimum(10 * strength, 1)
    )
    return CommonProposal(mean + _SHIFT * strength * factor @ along, factor @ axes * spreads)


class Survey(NamedTuple):
    """What the findings say of the common variables, from a pilot run."""

    mean: Array
    factor: Array  # a square root of their posterior covariance
    log_evidence: Array  # roughly
    noises: list[Array]  # for each group: the mean relative variance of a hot spot's likelihood on one line
    is_settled: Array


def stream_of(key: Array, purpose: Purpose, place: Array) -> Array:
    """The random stream for one purpose and one hot spot, replicate or round."""
    return points.bits(points.bits(points.stream(key), int(purpose)), place)


def surveyed(spots: HotSpots, now: Array, key: Array) -> Survey:
    """Fit a normal density to the posterior of the common variables, by tempering the likelihood of the findings."""
    size, inspected = spots.size, [group for group in spots.groups if group.has_findings]
    fork, times = xp.zeros((1, size)), now[None]
    aims = [group.each_kind(lambda spot: important_directions(spot, times)) for group in inspected]

    def improve(state: tuple[Fitted, list[Array]]) -> tuple[Fitted, list[Array]]:
        fitted, rounds = state[0], state[0].rounds[0]
        scores = points.sobol_normals(stream_of(key, Purpose.PILOT_COMMON, rounds), 0, _PILOT, size + 1)
        (common, log_weight, control), numbers = fitted.proposal.draw(scores[None]), rounds * _PILOT + np.arange(_PILOT)

        def of_group(group: Alike, aims: ImportantDirections) -> tuple[Array, Array]:
            def of_spot(spot: HotSpot, place: Array, aim: ImportantDirections, _: None) -> tuple[Array, Array]:
                stream = stream_of(key, Purpose.PILOT_LINES, place)
                found = conditional(spot, aim, times, common[0], stream, numbers, _PILOT_LINES)[0]
                return found.log_likelihood, found.noise

            logs, noises = group.each(of_spot, aims)
            return logs.sum(axis=0), noises.mean(axis=0)

        logs, noises = zip(*map(of_group, inspected, aims), strict=True)
        zero = 0 * log_weight
        trial = Trial(common, log_weight, sum(logs) + zero, zero, zero, zero.astype(int), control)
        return fitted.improved(trial, fork), [trial.weights(xp.ones(1))[0] @ noise for noise in noises]

    fitted, noises = Fitted.unfitted(fork), [xp.zeros(()) for _ in inspected]
    if not inspected:
        return Survey(xp.zeros(size), xp.eye(size), xp.zeros(()), [xp.zeros(())] * len(spots.groups), xp.ones((), bool))
    fitted, noises = while_loop(
        lambda state: ~state[0].is_settled[0] & (state[0].rounds[0] < _MOST_ROUNDS), improve, (fitted, noises)
    )
    found, proposal = iter(noises), fitted.proposal
    noises = [next(found) if group.has_findings else xp.zeros(()) for group in spots.groups]
    return Survey(proposal.mean[0], proposal.factors[0, 0], fitted.log_scale[0], noises, fitted.is_settled[0])


def lines_for(spots: HotSpots, survey: Survey, cov: Array) -> tuple[int, ...]:
    """The number of lines that each hot spot of each group takes for one sample of the common variables.

    The relative variances of the likelihoods about add up in their product. The fewest lines that keep that sum within
    bounds are in proportion to the standard deviations (Neyman allocation). They come in antithetic pairs.
    """
    if not is_on_host():
        return tuple(_TRACED_LINES if group.has_findings else 1 for group in spots.groups)
    stds = np.sqrt(np.nan_to_num(survey.noises))
    allowed = np.clip(_NOISE * cov, _LEAST_NOISE, _MOST_NOISE) if np.isfinite(cov) else _LEAST_NOISE
    wanted = stds * (stds @ [len(group.places) for group in spots.groups]) / allowed
    pairs = np.clip(np.ceil(wanted / 2), 1, _MOST_LINES // 2).astype(int).tolist()
    return tuple(2 * count if group.has_findings else 1 for group, count in zip(spots.groups, pairs, strict=True))


def common_alpha(spots: HotSpots, aims: list[ImportantDirections]) -> Array:
    """The direction toward failure among the common variables, as a mean over the hot spots.

    Half of the weight is spread evenly, and half in proportion to each hot spot's first-order Pf.
    """
    by_group = [
        group.each(lambda spot, _, aim, __: (spot.common.T @ aim.alpha, aim.distances[-1]), aim)
        for group, aim in zip(spots.groups, aims, strict=True)
    ]
    alphas, distances = spots.in_order(by_group)
    weights = 1 / len(alphas) + (shares := normal.cdf(-distances)) / maximum(shares.sum(), 1e-300)
    return weights @ alphas / weights.sum()
