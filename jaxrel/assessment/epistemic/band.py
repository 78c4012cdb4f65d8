"""The percentiles of Pf over the epistemic variables, by nested sampling.

The outer sample is of scrambled Sobol points, turned so that their most even axis lies along the direction in which
the reliability index changes. Each point gets an inner analysis of its own, with the epistemic variables held there.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxrel.assessment.epistemic.statistics import REPLICATES, first_order_index, linear_predictor, quantiles
from jaxrel.assessment.epistemic.variables import Epistemic, values_at
from jaxrel.assessment.fragility.conditional import betas_given
from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.core.arrays import Array, map_rows, stacked, xp
from jaxrel.core.compiling import concrete, is_traced
from jaxrel.core.derivatives import diagnostic, nan_unless
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.results import Result, Table, columns, show
from jaxrel.probability import normal, points
from jaxrel.probability.transform import Transform
from jaxrel.reliability.drive import as_jax, steering
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.lines import reflect
from jaxrel.reliability.search import unit_and_length

PERCENTILES = (5.0, 50.0, 95.0)
_POINTS = {False: 1024, True: 256}  # of the outer sample, for a crack of one size and for one of several
_SPREAD = (
    1.4  # of the outer points along the direction that matters, so that more of them fall near the outer percentiles
)
_LARGEST_ERROR = 0.15  # in β, of a band that has converged: about 50 % in a Pf of 1e-3
_FEWEST_EFFECTIVE = 30  # outer points, after findings have weighted them
# A Pf that is far smaller than the band's top is as good as zero, and its scatter is not worth measuring away.
_NEGLIGIBLE_BETA, _NEGLIGIBLE_GAP = 8.0, 6.0


class PfBand(Result):
    """How far Pf could be from its stated value, for lack of knowledge. It is the `band` of an `Assessment`.

    Its figures have no derivative, and to ask for one raises.

    Attributes:
        percentiles: The levels, in per cent: 5, 50 and 95.
        times: Those of the assessment.
        pf: A row for each percentile, with a value for each time. With inspections it is of `total_pf`, and is NaN
            at times up to the last finding.
        cov: The numerical error of each, as a coefficient of variation.
        importance: For each epistemic quantity, the share of the variance of β at the last time that would go, on
            average, if it alone were known exactly (its first-order Sobol' index). `Samples` and correlated inputs
            have a share as a whole, and one for each member, so the shares need not add up to 1.
        importance_error: The standard error of each share.
        most_worth_measuring: The name with the largest share.
        evaluations: Of the model, for the band alone.
        converged: Whether each percentile is known to 0.15 in β, where it is not negligible.
    """

    _LEVELS_FIRST = ("pf", "cov")  # for `to_dict`, whose rows are the times

    percentiles: Array
    times: Array
    pf: Array
    cov: Array
    importance: dict[str, Array]
    importance_error: dict[str, Array]
    evaluations: Array

    @property
    def most_worth_measuring(self) -> str:
        return max(self.importance, key=lambda name: float(self.importance[name]))

    def _tables(self) -> list[Table]:
        is_single = concrete(self.pf) is not None and np.ndim(self.converged) == 0
        rows = {f"pf {level:g} %": self.pf[i] for i, level in enumerate(PERCENTILES)} if is_single else {"pf": self.pf}
        largest = {"largest cov": np.max(np.asarray(self.cov), axis=0)} if is_single else {}
        shares = ([name, show(share), show(self.importance_error[name])] for name, share in self.importance.items())
        return [columns(time=self.times, **rows, **largest), [["worth measuring", "share", "error"], *shares]]


class Inner(NamedTuple):
    """The inner analyses, with a row for each time and a column for each outer point."""

    beta: Array
    error: Array
    log_likelihood: Array  # of any findings, with one value for each point
    ok: Array
    evaluations: Array


class Outer(NamedTuple):
    """The normal density that the outer points are drawn from, and their number."""

    mean: Array
    std: Array
    points: int


def _outer_points(analyse: Callable[[Array, Array], Inner], outer: Outer, last: Array, key: Array) -> tuple[Array, ...]:
    """Their scores, the logarithms of their weights under the prior, and the evaluations of the pilot."""
    size = len(outer.mean)
    direction, spent = xp.ones(1), xp.zeros((), int)
    if size > 1:
        pilot = analyse(outer.mean + outer.std * np.concatenate([np.eye(size), -np.eye(size)]), last[None])
        betas = xp.nan_to_num(clip(pilot.beta[0], -normal.FARTHEST, normal.FARTHEST))
        direction, length = unit_and_length(betas[:size] - betas[size:])
        direction, spent = xp.where(length > 0, direction, np.eye(size)[0]), pilot.evaluations
    # These streams must differ from those of the inner lines, which are numbered from zero.
    streams = points.bits(points.stream(key), 2**40 + np.arange(REPLICATES))
    z = points.sobol_normals(streams, 0, outer.points // REPLICATES, size).reshape(outer.points, size).astype(float)
    scores = outer.mean + outer.std * reflect(z * np.where(np.arange(size) == 0, _SPREAD, 1), direction)
    return scores, ((z**2).sum(axis=1) - (scores**2).sum(axis=1)) / 2, spent


def sample_band(
    analyse: Callable[[Array, Array], Inner],
    transform: Transform,
    epistemic: Epistemic,
    outer: Outer,
    times: Array,
    key: Array,
    since: Any = -1.0,
) -> dict[str, Any]:
    """The figures of a band at the `times` after `since`, from `analyse(scores, times)`. It is part of the steering."""
    scores, log_weights, spent = _outer_points(analyse, outer, times.max(), key)
    inner = analyse(scores, times.ravel())
    log_weights = log_weights + inner.log_likelihood
    weights = xp.exp(log_weights - log_weights.max())
    weights, betas = weights / weights.sum(), clip(inner.beta, -normal.FARTHEST, normal.FARTHEST)
    levels = 1 - np.array(PERCENTILES) / 100  # a high Pf is a low β
    beta, error = map_rows(lambda row: quantiles(row[0], row[1], weights, levels), (betas, inner.error))
    pf = normal.cdf(-beta)
    cov = xp.where(pf > 1e-290, error * xp.exp(normal.log_density(beta) - normal.log_cdf(-beta)), 0)

    negligible, last = maximum(_NEGLIGIBLE_BETA, beta[:, -1:] + _NEGLIGIBLE_GAP), xp.argmax(times.ravel())
    response = clip(betas[last], -_NEGLIGIBLE_BETA, negligible[last])
    numbers = values_at(transform, epistemic, scores)[1]
    for name, members in epistemic.groups.items():
        numbers[name] = linear_predictor(response, scores[:, np.array(members)], weights)
    shares = stacked([first_order_index(response, values, weights) for values in numbers.values()])
    applies = times.ravel()[:, None] > since
    is_known = (error <= _LARGEST_ERROR) | (xp.abs(beta) > _NEGLIGIBLE_BETA) | ~applies
    pf, cov = (nan_unless(applies, each).T.reshape(-1, *times.shape) for each in (xp.where(pf > 1e-290, pf, 0), cov))
    figures = {"pf": pf, "cov": cov}
    for name, column in zip(("importance", "importance_error"), shares, strict=True):
        figures[name] = dict(zip(numbers, column, strict=True))
    converged = inner.ok & is_known.all() & (1 / (weights @ weights) >= _FEWEST_EFFECTIVE)
    return {"figures": nan_unless(inner.ok, figures), "converged": converged, "evaluations": spent + inner.evaluations}


@steering
def band_by_lines(model: ComponentLimitState, epistemic: Epistemic, times: Array, effort: Effort) -> dict[str, Any]:
    """For a component with no inspections, all of whose inner analyses run together."""

    def analyse(scores: Array, times: Array) -> Inner:
        found = map_rows(functools.partial(betas_given, model, scores, epistemic.coordinates, effort), times)
        return Inner(found.beta, found.error, xp.zeros(()), found.ok.all(), found.evaluations.sum())

    size = len(epistemic.coordinates)
    outer = Outer(xp.zeros(size), xp.ones(size), _POINTS[model.has_several_sizes])
    return sample_band(analyse, model.transform, epistemic, outer, times, effort.key)


def band_of(found: dict[str, Any], times: Array, pf: Array) -> PfBand:
    """The result for what `sample_band` found, beside the assessment's own `pf`."""
    figures = diagnostic(found["figures"], pf) if is_traced() else found["figures"]
    fields = figures | {"percentiles": np.array(PERCENTILES), "times": times}
    return as_jax(PfBand(converged=found["converged"], evaluations=found["evaluations"], **fields))
