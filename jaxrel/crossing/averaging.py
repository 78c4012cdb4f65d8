"""The outer integral: the mean of an `Exposure` over the random variables.

An exposure is a smooth function of the variables. With one auxiliary variable it is also a limit state (Wen and Chen
1987), whose design points say where to sample it. The mean is taken by importance sampling about those, or by FORM. The
quadrature rules over time and over the loads are checked against finer ones at the design point.
"""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxrel.core.arrays import Array, is_on_host, xp
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import frozen, nan_unless
from jaxrel.crossing.exposure import MOST_LEVELS, Exposure
from jaxrel.crossing.passage import OverNormals
from jaxrel.probability import normal
from jaxrel.reliability.drive import drive, last_step, steering
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.function import Function
from jaxrel.reliability.limit_state import LimitState
from jaxrel.reliability.linearization import linearize
from jaxrel.reliability.mixture import Mixture, in_use
from jaxrel.reliability.modes import survey
from jaxrel.reliability.simulation import Draw, Plan, Sampler, follow_plan, sobol_chunks

CLOSE = 0.003  # the relative change between two quadrature rules at which the coarser will do
MOST_FORM_EVALUATIONS = 5000  # a search for a design point that needs more has lost its way
_PARTS = 8  # the most design points that are sampled about
_RESOLUTION = 1e-5  # of a design point. Finite differences tilt a gradient by a tenth of that, and β by far less


class Mean(NamedTuple):
    """The mean of a figure over the variables."""

    value: Array  # NaN where there is none
    cov: Array
    converged: Array
    evaluations: Array
    alpha: Array  # at the design point. Its last entry is that of the loads
    beta: Array  # of that point
    witness: Array  # a point at which the figure is NaN


class _Averaged(OverNormals):
    """An `Exposure` as a limit state. Its searches take finite differences, so they need no further kernel."""

    @property
    def resolution(self) -> float:
        return _RESOLUTION

    def evaluate(self, points: Array, *_: Any) -> Array:
        # A user's loop might never end on an idle point, and only the host can skip one.
        return self.at(points if is_on_host() else xp.where(xp.isnan(points[..., :1]), 0.0, points))

    def gradients(self, points: Array, *_: Any, of: Any = None) -> tuple[Array, Array]:
        is_laplace = self.programs[0].order is not None  # its own differences in time leave too few digits for more
        return (Function if is_laplace else LimitState).gradients(self, points)


class _Smooth(Sampler):
    """Importance sampling of the exposure's value itself, which has less noise than a count of failures."""

    smooth: ClassVar[bool] = True
    mixture: Mixture

    def chunk_size(self, g: Function) -> int:
        return 64  # a gradient keeps every ray at every time, for several chunks

    def together(self, g: Function) -> int:
        return 8

    def first_count(self, g: Function) -> int:
        return 512

    def draw(self, g: Function, state: Array, chunks: Array, active: Array) -> Draw:
        u = self.mixture.place(sobol_chunks(state, chunks, self.chunk_size(g), g.size))
        weights = xp.exp(self.mixture.log_weights(u))
        values = self.weights(g, (u, 1.0))
        # Where failure is likely, dividing by the sum of the weights keeps their noise out of a Pf near 1.
        normaliser = xp.where(xp.all(self.mixture.centres == 0), weights, 1.0)
        padded, undefined = xp.pad(u, ((0, 0), (0, 1))), xp.isnan(values) * weights
        return Draw(padded, weights * values, values > 0, undefined, 1, normaliser, found=(u, weights))

    @classmethod
    def weights(cls, g: Function, found: tuple[Array, Any]) -> Array:
        return found[1] * g.programs[0].scale * g.programs[0].value(found[0])


def _finer(exposure: Exposure) -> list[Exposure]:
    """The exposure with the next finer rule in time, and with the next over the loads, where it has such a rule."""
    found = []
    if exposure.level is not None and exposure.order is None and not exposure.passage.is_steady:
        found.append(dataclasses.replace(exposure, level=exposure.level + 1))
    if exposure.channels > 1 and exposure.scheme.rule != "plane":
        found.append(dataclasses.replace(exposure, load_level=exposure.load_level + 1))
    return found


@drive
@steering
def _changes(exposure: Exposure, alpha: Array, beta: Array) -> tuple[Array, Array]:
    """The relative change that each finer rule makes at a design point, and their root sum of squares."""
    u, options = beta * alpha[:-1], _finer(exposure)
    if not options:
        return xp.zeros(0), xp.zeros(())
    value, *finer = (each.value(u) for each in (exposure, *options))
    changes = xp.where(value > 1e-280, xp.abs(xp.stack(finer) / (value + 1e-300) - 1), 0)
    return changes, xp.linalg.norm(changes)


def _refined(exposure: Exposure, alpha: Array, beta: Array) -> tuple[Exposure, Array]:
    """The exposure with the coarsest rules that will do, and their error. Under `jit` the rules cannot change."""
    while True:
        changes, error = _changes(exposure, alpha, beta)
        known, levels = concrete(changes), (exposure.level or 0) + exposure.load_level
        if known is None or not known.max(initial=0) > CLOSE or levels + 1 >= MOST_LEVELS:
            return exposure, error
        exposure = _finer(exposure)[int(known.argmax())]


@drive
@steering
def plan_of(exposure: Exposure, effort: Effort) -> tuple[Plan, Array, Array]:
    """Where to sample, and α and β of the nearest design point."""
    found = survey(_Averaged.around(exposure), effort.max_evaluations // 2)
    directions, betas, shares = (field[:_PARTS] for field in found.modes[:3])
    # The loads' own coordinate is integrated exactly, so only the rest of each design point is sampled around.
    centres = xp.maximum(betas, 0)[:, None] * directions[:, :-1]
    mixture = in_use(Mixture(centres, xp.ones(_PARTS), shares / shares.sum())).guarded()
    return Plan(_Smooth(mixture), found.evaluations), directions[0], betas[0]


@last_step
def _sampled(found: Any, scale: Array, error: Array, asked: Array, alpha: Array, beta: Array) -> Mean:
    """The mean, with the `error` of the quadrature added to that of the sampling."""
    close = error <= xp.maximum(3 * CLOSE, xp.minimum(asked, 0.05))
    cov = xp.hypot(frozen(found.cov), error)
    return Mean(found.pf / scale, cov, found.converged & close, found.evaluations, alpha, beta, found.witness)


def by_sampling(exposure: Exposure, effort: Effort) -> Mean:
    """The mean by importance sampling about the design points."""
    plan, alpha, beta = plan_of(exposure, effort)
    exposure, error = _refined(exposure, alpha, beta * (beta > 0))
    found = follow_plan(plan, _Averaged.around(exposure), effort).estimate
    return _sampled(found, exposure.scale, error, effort.cov, alpha, beta)


@last_step
def _linearized(planes: Any, diagnostics: Any, error: Array) -> Mean:
    value = nan_unless(diagnostics.converged, normal.cdf(-planes.beta))
    alpha, beta = frozen((planes.alpha, planes.beta))
    converged = diagnostics.converged & (error <= 3 * CLOSE)
    return Mean(value, error, converged, diagnostics.evaluations, alpha, beta, np.nan * alpha)


def by_form(exposure: Exposure, effort: Effort) -> Mean:
    """The mean by FORM, which is Wen and Chen's fast probability integration."""
    budget = np.minimum(effort.max_evaluations, MOST_FORM_EVALUATIONS)
    planes, diagnostics = linearize(_Averaged.around(exposure), None, budget)
    finer, error = _refined(exposure, planes.alpha, planes.beta)
    if finer is not exposure:
        planes, diagnostics = linearize(_Averaged.around(finer), None, budget)
    return _linearized(planes, diagnostics, error)
