"""The surrogate of a limit state or a system, and the Pf that it gives, by importance sampling.

Each member has its own Gaussian process. At a point, a member's *score* is its predicted mean over its standard
deviation: the U of Echard, Gayton and Lemaire (2011), with its sign. The member fails with probability Φ(−score). A
system is a minimum or a maximum of its members, so its score is that of the member which decides it.
"""

from typing import Any, NamedTuple, cast

import numpy as np
from scipy.spatial import KDTree

from jaxrel.probability.transform import Transform
from jaxrel.reliability.effort import effort_of
from jaxrel.reliability.function import Function
from jaxrel.reliability.methods.importance_sampling import ImportanceSampling
from jaxrel.reliability.mixture import Mixture
from jaxrel.reliability.simulation import REPLICATES, sobol_chunks
from jaxrel.reliability.systems import Logic
from jaxrel.surrogate.kriging import Kriging

CONFIDENCE = 2.0  # standard deviations of the surrogate, on each side of its mean, for a 95 % interval
NEGLIGIBLE = 1e-15  # a Pf that no call is spent on, and the least that a surrogate can vouch for
_PLANNING_POINTS = 40_000  # predictions that the search for design points and cross entropy may take
_STEP = 1e-3  # of differences, in standard deviations; a prediction has fewer good digits than a formula
_SHARE_AROUND_FAILURES = 0.15


class Surrogate:
    def __init__(self, logic: Logic, members: list[Kriging], undefined: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """`undefined` has, for each member, the points where its solver gave no margin, and those where it gave one."""
        self.logic, self.members = logic, members
        self._trees = [(KDTree(bad), KDTree(good)) if len(bad) else None for bad, good in undefined]

    def lowest_margin(self, u: np.ndarray) -> np.ndarray:
        """At most zero wherever failure is plausible."""
        predictions = [member.predict(u) for member in self.members]
        return self.logic.margin([mean - CONFIDENCE * std for mean, std in predictions])

    def score(self, u: np.ndarray) -> np.ndarray:
        """Of the whole limit state."""
        return self.logic.margin(list(self.scores(u)[0]))

    def scores(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A row of scores for each member, and where they are unknown.

        A score is unknown, and zero, where the nearest call gave no margin, unless failure is sure there anyway.
        """
        scores = np.array([np.divide(*member.predict(u)) for member in self.members])
        unknown = np.zeros(scores.shape, bool)
        for number, trees in enumerate(self._trees):
            if trees is not None:
                unknown[number] = (trees[0].query(u)[0] < trees[1].query(u)[0]) & (scores[number] > -CONFIDENCE)
        return np.where(unknown, 0.0, scores), unknown


class _Plausible(Function):
    """The surrogate as a limit state for the library's samplers, on the host. It fails wherever that is plausible."""

    def evaluate(self, points: np.ndarray, *_: Any) -> np.ndarray:
        margins, is_active = np.full(points.shape[:-1], np.nan), np.isfinite(points).all(axis=-1)
        if is_active.any():
            margins[is_active] = self.programs[0].lowest_margin(points[is_active])
        return margins

    def gradients(self, points: np.ndarray, *_: Any, of: Any = None) -> tuple[np.ndarray, np.ndarray]:
        margins = self.evaluate(points[..., None, :] + _STEP * np.eye(self.size + 1, self.size, -1))
        return margins[..., 0], (margins[..., 1:] - margins[..., :1]) / _STEP

    @property
    def resolution(self) -> float:
        return _STEP


def sampling_density(surrogate: Surrogate, transform: Transform, key: np.ndarray) -> Mixture:
    """The mixture that `importance_sampling` would use for the region where failure is plausible."""
    g = _Plausible((surrogate,), transform, None, None, None, (), False)
    sampler = ImportanceSampling().plan(g, effort_of(key, None, None, _PLANNING_POINTS, default_cov=0.01)).sampler
    return cast(ImportanceSampling, sampler).mixture


def around_failures(density: Mixture, failed: np.ndarray) -> Mixture:
    """With a share of the samples around the points where the solver has `failed`, which no search can then lose."""
    if not len(failed):
        return density
    radii = np.linalg.norm(failed, axis=1)
    shares = np.exp(radii.min() - radii)
    return density.blend(Mixture(failed, np.ones(len(failed)), shares / shares.sum()), _SHARE_AROUND_FAILURES)


class Population(NamedTuple):
    """Weighted samples. The sum of the weights in a region is its probability."""

    u: np.ndarray
    weights: np.ndarray
    score: np.ndarray
    member: np.ndarray  # the one that decides
    unknown: np.ndarray  # whether the solver is taken to give no margin here

    @classmethod
    def draw(cls, surrogate: Surrogate, proposal: Mixture, state: np.ndarray, count: int) -> "Population":
        u = proposal.place(sobol_chunks(state, np.arange(1), count, proposal.centres.shape[1] + 1))
        scores, unknown = surrogate.scores(u)
        score = surrogate.logic.margin(list(scores))
        member = np.argmax(scores == score, axis=0)
        return cls(u, np.exp(proposal.log_weights(u)) / count, score, member, unknown[member, np.arange(count)])

    @property
    def failed_weights(self) -> np.ndarray:
        return self.weights * (self.score <= 0)

    def probability(self, shift: float = 0.0) -> float:
        """Pf if the margin were `shift` standard deviations lower everywhere than the surrogate's mean."""
        return min(self.weights[self.score <= shift].sum(), 1.0)

    @property
    def surrogate_cov(self) -> float:
        """The surrogate's doubt, as a c.o.v. of Pf. It takes the errors at all points to have the same sign."""
        width = self.probability(CONFIDENCE) - self.probability(-CONFIDENCE)
        # A region with no margin is counted as failed, so all of its doubt lies on one side of Pf, and counts twice.
        width += self.weights[self.unknown & (self.score <= 0)].sum()
        return width / (2 * CONFIDENCE * self.probability()) if self.probability() > 0 else np.inf

    @property
    def sampling_cov(self) -> float:
        """From the scatter between the independent Sobol sequences, and no less than that of one sample."""
        failed = self.score <= 0
        sums = self.failed_weights.reshape(-1, REPLICATES).sum(axis=0)
        return max(np.std(sums, ddof=1) / sums.mean() / REPLICATES**0.5, 1 / failed.sum()) if sums.any() else np.inf

    @property
    def cov(self) -> float:
        return float(np.hypot(self.surrogate_cov, self.sampling_cov))

    @property
    def interval(self) -> np.ndarray:
        """The surrogate's own bounds, each moved out by the sampling error."""
        widening = np.exp(CONFIDENCE * min(self.sampling_cov, 1))
        highest = max(self.probability(CONFIDENCE) * widening, NEGLIGIBLE)
        return np.array([self.probability(-CONFIDENCE) / widening, min(highest, 1)])
