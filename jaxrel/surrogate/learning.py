"""The loop of active learning: fit the surrogate, estimate Pf on it, call the solver where that helps most.

Most rounds keep the hyperparameters and the sampling density of an earlier one. Before it stops, the loop fits both
afresh and draws many samples, so the answer depends only on the calls and the key: not on their order, nor on a resume.
"""

import enum
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from jaxrel.core.arrays import Array
from jaxrel.probability import points
from jaxrel.reliability.mixture import Mixture
from jaxrel.reliability.systems import Logic
from jaxrel.surrogate.calls import Calls, Space
from jaxrel.surrogate.kriging import Hyperparameters, Kriging, fit_hyperparameters
from jaxrel.surrogate.last_look import LastLook
from jaxrel.surrogate.model import CONFIDENCE, NEGLIGIBLE, Population, Surrogate, around_failures, sampling_density
from jaxrel.surrogate.proposals import Request, first_design, most_informative, unseen
from jaxrel.surrogate.runner import Runner

_REFIT_GROWTH = 1.15  # the hyperparameters are fitted again when the calls have grown by this factor
_SAMPLES_OF_A_ROUND = 2**12
_SAMPLES_OF_AN_ANSWER = (2**15, 2**18)  # the second if the first leaves over half of the error that is allowed
_FEWEST_MARGINS = 3  # of a member, to fit anything
_MOST_EARLIER_CALLS = 500  # of a member; a fit takes a time that grows with their cube
_NUDGE = 0.02  # in standard deviations: how far beside a call that gave no margin it is tried again
_MOST_FAILED_CALLS = 24, 0.3  # the run ends when more than this number, and this share, gave no margin
_OF_DESIGN, _OF_PROBES, _OF_ROUNDS = range(3)  # streams of random numbers; each round has two more


class Stop(enum.Enum):
    CONVERGED = enum.auto()
    BUDGET = enum.auto()
    NO_FAILURE = enum.auto()
    FAILED_CALLS = enum.auto()
    SAMPLING = enum.auto()  # the surrogate is good enough, but the samples on it are not


class Settings(NamedTuple):
    key: Array
    cov: float
    batch: int
    max_evaluations: int


class _Fit(NamedTuple):
    """What is kept from round to round."""

    hyperparameters: list[Hyperparameters]
    density: Mixture
    calls: int  # that it was fitted to


def _thinned(calls: Calls) -> Calls:
    """Of too many calls, half are those nearest to the limit state, and the rest are spread as widely as can be."""
    if len(calls.margin) <= _MOST_EARLIER_CALLS:
        return calls
    kept = list(np.argsort(np.abs(calls.margin))[: _MOST_EARLIER_CALLS // 2])
    gaps = cdist(calls.u, calls.u[kept]).min(axis=1)
    while len(kept) < _MOST_EARLIER_CALLS:
        kept.append(np.argmax(gaps))
        gaps = np.minimum(gaps, np.linalg.norm(calls.u - calls.u[kept[-1]], axis=1))
    return calls.rows(kept)


def _finite(margins: np.ndarray) -> np.ndarray:
    """An infinite margin has a sign, and stands as the largest that is finite."""
    largest = np.abs(margins[np.isfinite(margins)]).max(initial=0) or 1.0
    return np.clip(margins, -largest, largest)


class Learner:
    def __init__(self, logic: Logic, space: Space, runner: Runner, earlier: Calls, settings: Settings) -> None:
        """An earlier call that gave no margin is left out, since its cause may have been mended."""
        self._logic, self._space, self._runner, self._settings = logic, space, runner, settings
        usable = earlier.rows(~np.isnan(earlier.u[:, 0]) & ~np.isnan(earlier.margin)).distinct()
        self._earlier = [_thinned(usable.rows(usable.member == number)) for number in range(space.members)]
        self._fit: _Fit | None = None

    def calls(self) -> list[Calls]:
        """Those of each member that the surrogate rests on."""
        new = self._runner.calls
        return [old.plus(new.rows(new.member == number)).distinct() for number, old in enumerate(self._earlier)]

    def _count(self) -> int:
        return sum(len(calls.margin) for calls in self.calls())

    def _state(self, purpose: int) -> Array:
        """The seed of one stream of random numbers."""
        return points.bits(points.stream(self._settings.key), purpose)

    def _left(self) -> int:
        return self._settings.max_evaluations - len(self._runner.calls.margin)

    def _call(self, request: Request) -> Calls:
        """Make these calls, as far as the budget goes, and return those that gave no margin."""
        before, count = len(self._runner.calls.margin), min(len(request.u), self._left())
        if count:
            self._runner.run(request.u[:count], request.member[:count])
        made = self._runner.calls.rows(slice(before, None)).distinct()
        return made.rows(np.isnan(made.margin))

    def _call_with_retry(self, request: Request) -> None:
        """A call that gives no margin is tried once more, a little aside, to tell a mishap from a region."""
        failed = self._call(request)
        self._call(Request(failed.u + _NUDGE / self._space.size**0.5, failed.member))

    def _undefined(self, calls: Calls) -> tuple[np.ndarray, np.ndarray]:
        """The points with no margin, but for those whose retry gave one; and the points with a margin."""
        bad, good = calls.u[np.isnan(calls.margin)], calls.u[~np.isnan(calls.margin)]
        return bad[cdist(bad, good).min(axis=1) > 1.5 * _NUDGE], good

    def _surrogate(self, afresh: bool) -> tuple[Surrogate, Mixture]:
        calls, fit = self.calls(), self._fit
        if afresh or (fit is not None and self._count() >= _REFIT_GROWTH * fit.calls):
            fit = None
        with_margins = [each.rows(~np.isnan(each.margin)) for each in calls]
        data = [(each.u, _finite(each.margin)) for each in with_margins]
        hyperparameters = [fit_hyperparameters(*pair) for pair in data] if fit is None else fit.hyperparameters
        members = [Kriging(*pair, chosen) for pair, chosen in zip(data, hyperparameters, strict=True)]
        surrogate = Surrogate(self._logic, members, list(map(self._undefined, calls)))
        if fit is None:
            density = sampling_density(surrogate, self._space.transform, self._settings.key)
            fit = self._fit = _Fit(hyperparameters, density, self._count())
        return surrogate, fit.density

    def _estimate(self, thorough: bool) -> tuple[Surrogate, Mixture, Population]:
        surrogate, density = self._surrogate(afresh=thorough)
        called = np.vstack([calls.u for calls in self.calls()])
        proposal = around_failures(density, called[surrogate.score(called) <= 0])
        for count in _SAMPLES_OF_AN_ANSWER if thorough else [_SAMPLES_OF_A_ROUND]:
            population = Population.draw(surrogate, proposal, self._state(_OF_ROUNDS + 2 * self._count()), count)
            if population.sampling_cov <= self._settings.cov / 2 or population.surrogate_cov > self._settings.cov:
                break
        return surrogate, density, population

    def _has_failed_too_often(self, population: Population) -> bool:
        """Whether the solver keeps giving no margin in a region that matters."""
        failed, (most, share) = np.isnan(self._runner.calls.margin), _MOST_FAILED_CALLS
        matters = population.weights[population.unknown].sum() > self._settings.cov * population.probability()
        return bool(matters and failed.sum() > max(most, share * len(failed)))

    def _why_no_more_calls(self, population: Population) -> Stop | None:
        if self._has_failed_too_often(population):
            return Stop.FAILED_CALLS
        return None if self._left() else Stop.BUDGET

    def _verdict(self, population: Population, thorough: bool) -> Stop | None:
        """Why the surrogate needs no more calls, if it needs none."""
        if population.probability(CONFIDENCE) < NEGLIGIBLE:
            return Stop.NO_FAILURE
        if (population.cov if thorough else population.surrogate_cov) <= self._settings.cov:
            return Stop.CONVERGED
        return Stop.SAMPLING if population.surrogate_cov <= self._settings.cov / 2 else None

    def _start(self) -> None:
        """Make the first design, but for a member that has calls enough, and for points that have a call near them."""
        design = first_design(self._space.size, self._state(_OF_DESIGN))
        wanted = [unseen(design, calls.u) if len(calls.u) < 2 * len(design) else design[:0] for calls in self.calls()]
        self._call_with_retry(Request.of_each(wanted))

    def learn(self) -> tuple[Population | None, Stop]:
        """Samples on the last surrogate, if there were margins enough for one, and why the loop ended."""
        thorough, (_, cov, batch, _) = self._count() > 0, self._settings  # a resumed run may be finished already
        self._start()
        if any(np.sum(~np.isnan(calls.margin)) < _FEWEST_MARGINS for calls in self.calls()):
            return None, Stop.BUDGET
        while True:
            surrogate, density, population = self._estimate(thorough)
            verdict, must_end = self._verdict(population, thorough), self._why_no_more_calls(population)
            if (verdict or must_end) and not thorough:
                thorough = True
                continue
            if verdict is None:
                state = self._state(_OF_ROUNDS + 2 * self._count() + 1)
                request, thorough = most_informative(surrogate, population, batch, state), False
            else:
                request = LastLook(
                    surrogate, population, density.centres, self.calls(), cov, self._state(_OF_PROBES)
                ).request()
                if not len(request.u):
                    return population, verdict
            if must_end is not None:
                return population, must_end
            self._call_with_retry(request)
