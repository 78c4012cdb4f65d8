"""Where to sample the common variables: about their posterior, and far out along the combination that harms most."""

from typing import NamedTuple

import numpy as np

from jaxrel.assessment.inspection.proposal import Fitted, Trial
from jaxrel.core.arrays import Array, is_on_host, while_loop, xp
from jaxrel.core.extrema import maximum
from jaxrel.probability import normal, points
from jaxrel.reliability.lines import reflect
from jaxrel.reliability.search import dot, unit_and_length
from jaxrel.structure.conditional import Aim, aim_of, conditional
from jaxrel.structure.hot_spots import Alike, HotSpots

_PILOT, _PILOT_LINES, _MOST_ROUNDS = 128, 4, 30
# Along the harmful combination, in its standard deviations, if that were all of a hot spot's doubt: the samples then
# reach from −4 to 8, where a Pf of 1e-15 has its design point.
_SHIFT, _STRETCH = 1.8, 1.7
_ACROSS = 1.1  # times the posterior's spread
_NOISE = 10.0  # times the c.o.v. that is asked for: the relative variance of the product of all the likelihoods
_MOST_LINES, _TRACED_LINES = 256, 4


class CommonProposal(NamedTuple):
    mean: Array
    factor: Array  # from standard scores. The first of them is along the harmful combination

    def draw(self, scores: Array) -> tuple[Array, Array]:
        """Points, and the logarithms of their weights."""
        common = self.mean + scores @ self.factor.T
        return common, (dot(scores, scores) - dot(common, common)) / 2 + xp.linalg.slogdet(self.factor)[1]


def stretched(mean: Array, factor: Array, harm: Array) -> CommonProposal:
    """A normal density, widened toward failure. `harm` is a unit vector, or shorter where others act too."""
    along, strength = unit_and_length(factor.T @ harm)
    along = xp.where(strength > 0, along, np.eye(len(mean))[0])
    axes, strength = reflect(xp.eye(len(mean)), along), xp.minimum(strength, 1)
    spreads = xp.where(
        np.arange(len(mean)) == 0, 1 + _STRETCH * strength, 1 + (_ACROSS - 1) * xp.minimum(10 * strength, 1)
    )
    return CommonProposal(mean + _SHIFT * strength * factor @ along, factor @ axes * spreads)


class Survey(NamedTuple):
    """What the findings say of the common variables."""

    mean: Array
    factor: Array
    log_evidence: Array  # roughly
    noises: list[Array]  # for each group: the relative variance of a hot spot's likelihood on one line, on average
    is_settled: Array


def stream_of(key: Array, purpose: int, place: Array) -> Array:
    return points.bits(points.bits(points.stream(key), purpose), place)


def surveyed(spots: HotSpots, now: Array, key: Array) -> Survey:
    """By tempering, as for one component."""
    size, seen = spots.size, [group for group in spots.groups if group.has_findings]
    fork, times = xp.zeros((1, size)), now[None]
    aims = [group.each_kind(lambda spot: aim_of(spot, times)) for group in seen]

    def improve(state: tuple[Fitted, list[Array]]) -> tuple[Fitted, list[Array]]:
        fitted, rounds = state[0], state[0].rounds[0]
        scores = points.sobol_normals(stream_of(key, 0, rounds), 0, _PILOT, size + 1)
        (common, log_weight, control), numbers = fitted.proposal.draw(scores[None]), rounds * _PILOT + np.arange(_PILOT)

        def of_group(group: Alike, aims: Aim) -> tuple[Array, Array]:
            def of_spot(spot: object, place: Array, aim: Aim, _: None) -> tuple[Array, Array]:
                found = conditional(spot, aim, times, common[0], stream_of(key, 1, place), numbers, _PILOT_LINES)[0]  # type: ignore[arg-type]
                return found.log_likelihood, found.noise

            logs, noises = group.each(of_spot, aims)
            return logs.sum(axis=0), noises.mean(axis=0)

        logs, noises = zip(*map(of_group, seen, aims), strict=True)
        zero = 0 * log_weight
        trial = Trial(common, log_weight, sum(logs) + zero, zero, zero, zero.astype(int), control)
        return fitted.improved(trial, fork), [trial.weights(xp.ones(1))[0] @ noise for noise in noises]

    fitted, noises = Fitted.unfitted(fork), [xp.zeros(()) for _ in seen]
    if not seen:
        return Survey(xp.zeros(size), xp.eye(size), xp.zeros(()), [xp.zeros(())] * len(spots.groups), xp.ones((), bool))
    fitted, noises = while_loop(
        lambda state: ~state[0].is_settled[0] & (state[0].rounds[0] < _MOST_ROUNDS), improve, (fitted, noises)
    )
    found, proposal = iter(noises), fitted.proposal
    noises = [next(found) if group.has_findings else xp.zeros(()) for group in spots.groups]
    return Survey(proposal.mean[0], proposal.factors[0, 0], fitted.log_scale[0], noises, fitted.is_settled[0])


def lines_for(spots: HotSpots, survey: Survey, cov: Array) -> tuple[int, ...]:
    """For each group. The noises of all the likelihoods multiply, so their sum is kept small."""
    if not is_on_host():
        return tuple(_TRACED_LINES if group.has_findings else 1 for group in spots.groups)
    roots = np.sqrt(np.nan_to_num(survey.noises))
    wanted = (
        roots
        * (roots @ [len(group.places) for group in spots.groups])
        / (np.clip(_NOISE * cov, 0.1, 0.5) if np.isfinite(cov) else 0.1)
    )
    pairs = np.clip(np.ceil(wanted / 2), 1, _MOST_LINES // 2).astype(int).tolist()
    return tuple(2 * count if group.has_findings else 1 for group, count in zip(spots.groups, pairs, strict=True))


def harm_of(spots: HotSpots, aims: list[Aim]) -> Array:
    """Of the common variables, on average over the hot spots. The weak ones count most."""
    harms = [
        group.each(lambda spot, _, aim, __: (spot.common.T @ aim.harm, aim.distances[-1]), aim)
        for group, aim in zip(spots.groups, aims, strict=True)
    ]
    loads, distances = spots.in_order(harms)
    weights = 1 / len(loads) + (shares := normal.cdf(-distances)) / maximum(shares.sum(), 1e-300)
    return weights @ loads / weights.sum()
