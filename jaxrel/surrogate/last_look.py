"""The calls that must be made before a surrogate is believed.

A Gaussian process can be sure and wrong: it may place the limit state by extrapolation alone, or know nothing of a way
to fail that no call has shown. So three checks follow its own verdict. Each depends only on the calls so far, and asks
for nothing once its calls are among them.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard
from scipy.spatial.distance import cdist

from jaxrel.probability import normal
from jaxrel.reliability.search import across, length, unit_and_length
from jaxrel.surrogate.calls import Calls
from jaxrel.surrogate.model import NEGLIGIBLE, Population, Surrogate
from jaxrel.surrogate.proposals import Request, resample, spread_directions, unseen

_FAILURES_SEEN = 3  # calls that must have failed within the radius that holds most of Pf
_SHARE_WITHIN_RADIUS = 0.9
_PROBES_ON_A_SPHERE = 8  # beside the corners, for a region that bends around the median point
_MOST_BEYOND_PROBES = 0.01  # a probability; it keeps the probes out from the median point when Pf is large
# In standard deviations:
_STEP = 0.5  # of a difference; long, since a solver may round its result
_SLACK = 0.75  # how far before a tangent plane a failed call may lie and still belong to it; over `_STEP`
_SAME_POINT = 0.05  # over the distance of a retry


class LastLook(NamedTuple):
    surrogate: Surrogate
    population: Population
    design_points: np.ndarray  # of the surrogate
    calls: list[Calls]  # of each member
    cov: float
    state: np.ndarray

    def request(self) -> Request:
        """The calls that the first unfinished check asks for. There are none when all are done."""
        for check in (self._confirm_failure, self._probe, self._trace_strays):
            if len((request := check()).u):
                break
        return request

    @property
    def _reach(self) -> float:
        """The distance beyond which a plane cuts off less than a share `cov` of Pf."""
        share = np.clip(self.cov * self.population.probability(), NEGLIGIBLE, _MOST_BEYOND_PROBES)
        return float(-normal.score(share))

    @property
    def _radius(self) -> float:
        """The distance within which most of Pf lies."""
        weights = self.population.failed_weights
        if not weights.any():
            return 0.0
        return np.quantile(length(self.population.u), _SHARE_WITHIN_RADIUS, weights=weights, method="inverted_cdf")

    def _failed(self, calls: Calls) -> Calls:
        """Those of a member's calls at which it failed, and the whole limit state is taken to fail."""
        failed = calls.rows(calls.margin <= 0)
        if len(self.calls) == 1 or not len(failed.u):
            return failed
        return failed.rows(self.surrogate.score(failed.u) <= 0)

    def _confirm_failure(self) -> Request:
        """The solver must really have failed where the surrogate puts Pf."""
        radius, population = self._radius, self.population
        seen = sum(np.sum(length(self._failed(calls).u) <= radius) for calls in self.calls)
        weights = population.failed_weights * (length(population.u) <= radius)
        rows = np.unique(resample(weights, max(_FAILURES_SEEN - seen, 0), self.state))
        return Request(population.u[rows], population.member[rows])

    def _probe(self) -> Request:
        """Points where the surrogate expects safety, to look for a way to fail of which it has seen no sign.

        The rows of a Hadamard matrix and their opposites, as corners of a cube, put a point beyond every plane that is
        nearer than its half-width, and yet take no single variable further out than that. A corner in a known failure
        region would show nothing new, so it is moved out sideways.
        """
        (u, weights), reach = (self.population.u, self.population.failed_weights), self._reach
        size = u.shape[1]
        signs = hadamard(2 ** (size - 1).bit_length())[:, :size]
        wanted = reach * np.vstack([signs, -signs, spread_directions(_PROBES_ON_A_SPHERE, size, self.state)])
        for row in np.flatnonzero(self.surrogate.score(wanted) <= 0):
            toward_failure = unit_and_length((weights * (u @ wanted[row] > 0)) @ u)[0]
            wanted[row] = np.clip(across(wanted[row], toward_failure), -reach, reach)
        wanted = wanted[self.surrogate.score(wanted) > 0]
        return Request.of_each([unseen(wanted, calls.u) for calls in self.calls])

    def _strays(self, calls: Calls) -> Calls:
        """Failed calls that lie far out, and belong to no way to fail that counts in Pf."""
        failed = self._failed(calls)
        far = failed.rows(length(failed.u) > self._radius)
        if not len(far.u):
            return far
        directions, betas = unit_and_length(self.design_points[length(self.design_points) < self._reach])
        is_beyond_a_plane = np.any(far.u @ directions.T > betas - _SLACK, axis=1)
        fails_further_in = self.surrogate.score(self._radius * unit_and_length(far.u)[0]) <= 0
        return far.rows(~is_beyond_a_plane & ~fails_further_in & np.isfinite(far.margin))

    def _trace(self, calls: Calls) -> np.ndarray:
        """The next points that one member's strays need."""
        strays = self._strays(calls)
        while len(strays.u):
            # A stray whose differences are made comes first: it has the most calls one step away.
            row = np.argmax(np.sum(np.abs(cdist(strays.u, calls.u) - _STEP) < _SAME_POINT, axis=1))
            start, steps = strays.u[row], np.where(strays.u[row] > 0, -_STEP, _STEP)
            neighbours = start + np.diag(steps)
            distances = cdist(neighbours, calls.u)
            if (is_missing := distances.min(axis=1) > _SAME_POINT).any():
                return neighbours[is_missing]
            alpha, slope = unit_and_length((strays.margin[row] - calls.margin[distances.argmin(axis=1)]) / steps)
            if not slope > 0:  # flat or undefined, so the only lead is toward the median point
                alpha, beta = unit_and_length(start)[0], min(length(start), self._radius) - _STEP
            else:
                beta = start @ alpha + strays.margin[row] / slope
            target = (max(beta, 0) + _STEP) * alpha[None]
            if beta < self._reach and cdist(target, calls.u).min() > _STEP:
                return target
            strays = strays.rows((strays.u @ alpha < beta - _SLACK) & (np.arange(len(strays.u)) != row))
        return strays.u

    def _trace_strays(self) -> Request:
        """A process takes one remote failure for a local dip. A step of FORM shows whether it reaches further in."""
        return Request.of_each([self._trace(calls) for calls in self.calls])
