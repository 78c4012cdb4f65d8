"""The probability that a structure fails by some times, all of which follow the same findings.

The common variables V are drawn by importance sampling, in scrambled Sobol sequences. Given V the hot spots are
independent, so each gets its likelihood L and its Pf by line sampling (`conditional.py`), and `Redundancy` combines
those. With s the time of the last finding,

    Pf(t) = E[∏ L(V) · P(stands at s, failed by t | V)] / E[∏ L(V) · P(stands at s | V)]

The cost is linear in the number of hot spots up to a few hundred, and grows faster beyond. So it does with the
inspected ones: the noises of their likelihoods multiply, so the more there are, the more lines each needs.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.assessment.fragility.curve import tidy
from jaxrel.assessment.inspection.inspection import IMPOSSIBLE
from jaxrel.core.arrays import Array, is_on_host, xp
from jaxrel.core.compiling import is_traced
from jaxrel.core.derivatives import diagnostic, frozen, nan_unless
from jaxrel.core.errors import warn
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.probability import normal, points
from jaxrel.reliability.drive import drive, is_plain, last_step, steering
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.stopping import Loop, Span, Tally, sample
from jaxrel.structure.common_sampling import (
    CommonProposal,
    Purpose,
    common_alpha,
    lines_for,
    stream_of,
    stretched,
    surveyed,
)
from jaxrel.structure.conditional import (
    GivenCommon,
    ImportantDirections,
    conditional,
    followed,
    has_own_scatter,
    important_directions,
)
from jaxrel.structure.hot_spots import Alike, HotSpot, HotSpots
from jaxrel.structure.redundancy import Redundancy

_REPLICATES, _EACH = (
    16,
    16,
)  # independent Sobol sequences, whose scatter is the error; and the points of each in a chunk
_CHUNK = _REPLICATES * _EACH
_FEWEST_CHUNKS = 2
_CHUNKS_OF_A_DERIVATIVE = 8  # a fixed number, so that the differentiated program has one shape
# Bounds on lines times times in one draw: over all hot spots, for the memory; and for one, for the processor's cache.
_MOST_NUMBERS, _MOST_OF_ONE = 4e6, 2e4
# A figure under this share of the largest of its kind needs only the absolute error that this share would have.
_MINOR = 1e-4
_EVALUATIONS_OF_A_LINE = 100  # what one line is charged against `max_evaluations`
_MOST_LOG_WEIGHT = 300  # so that the square of a weight does not overflow
LEAST_LOG_EVIDENCE = -680  # for one hot spot. It is near the smallest float, so findings that give less are impossible
_LEAST_STANDING = 1e-9  # a smaller probability of having stood is lost in the rounding of 1 − Pf
_MOST_UNDEFINED = 1e-6  # the share of the weight at which the model may be NaN


class _Model(NamedTuple):
    """A structure as the estimator sees it."""

    spots: HotSpots
    redundancy: Redundancy


class Plan(NamedTuple):
    """The times to work at, and how to sample. The last four fields are filled in by `_sampled`."""

    times: Array  # ascending. The first is that of the last finding, or else −1
    ends: Array  # the indices in `times` of those that were asked for
    starts: Array  # the index of the start of the period that ends at each of those
    effort: Effort
    is_last: bool  # whether it has the last of all the times, at which each hot spot's Pf must be accurate too
    aims: Any = None  # the important directions of each group of hot spots
    proposal: Any = None  # the sampling density of the common variables
    log_scale: Any = None  # roughly the log evidence, which is taken out of the weights to keep them near 1
    lines: Any = None  # how many each hot spot of each group takes for one sample


class _Sums(NamedTuple):
    """Weighted sums over the samples, with a first axis of replicates.

    Each is an expectation taken jointly with the findings, apart from a factor that is the same for all.
    """

    weight: Array  # the likelihood of the findings alone
    fallen: Array  # the structure has failed by each time
    failed: Array  # each hot spot has failed by each time, in a structure that stood at the first time
    decisive: Array  # each hot spot fails between the first time and the last, and the structure would otherwise stand
    common: Array  # the common variables and their squares, in a structure that stood at the first time
    common_at_failure: Array  # the common variables, in one that fails by the last time
    undefined: Array  # the model is NaN at some hot spot


class _CommonSamples(NamedTuple):
    """Samples of the common variables, ordered replicate by replicate."""

    points: Array
    log_weights: Array
    numbers: Array  # one for each sample of the whole run. It seeds that sample's lines


def _common_samples(plan: Plan, chunks: Array) -> _CommonSamples:
    size = len(plan.proposal.mean)
    streams = stream_of(plan.effort.key, Purpose.COMMON, np.arange(_REPLICATES))[:, None]
    scores = points.sobol_normals(streams, chunks, _EACH, size).reshape(-1, size)
    in_sequence = (chunks[:, None] * _EACH + np.arange(_EACH)).ravel()
    numbers = in_sequence * _REPLICATES + np.arange(_REPLICATES)[:, None]
    common, log_weights = plan.proposal.draw(scores)
    return _CommonSamples(common, log_weights, numbers.ravel())


def _given_common(model: _Model, plan: Plan, samples: _CommonSamples, keeps: bool) -> tuple[GivenCommon, list[Any]]:
    """Each hot spot's likelihood and Pf at the samples. If it `keeps` them, also the roots that a derivative needs."""

    def of_group(group: Alike, aims: ImportantDirections, lines: int) -> tuple[GivenCommon, Any]:
        def of_spot(spot: HotSpot, place: Array, aim: ImportantDirections, _: None) -> tuple[GivenCommon, Any]:
            stream = stream_of(plan.effort.key, Purpose.LINES, place)
            given, roots = conditional(spot, aim, plan.times, samples.points, stream, samples.numbers, lines)
            return given, roots if keeps else None

        return group.each(of_spot, aims)

    given, roots = zip(*map(of_group, model.spots.groups, plan.aims, plan.lines), strict=True)
    return model.spots.in_order(list(given)), list(roots)


def _sums(redundancy: Redundancy, plan: Plan, samples: _CommonSamples, given: GivenCommon) -> _Sums:
    """The sum, over the chunks of these samples, of each chunk's weighted mean."""
    pf, common = given.pf, samples.points.T
    log_weights = samples.log_weights + given.log_likelihood.sum(axis=0) - plan.log_scale
    weights = xp.exp(minimum(log_weights, _MOST_LOG_WEIGHT))
    fallen = redundancy.failure(pf)
    if_stands, if_lost = redundancy.given_each(pf[:, np.array([0, -1])])  # at the first time and at the last
    since_first = pf - pf[:, :1]
    terms = _Sums(
        weight=xp.ones(len(weights)),
        fallen=fallen,
        failed=since_first * (1 - if_stands[:, :1]) + pf[:, :1] * (1 - if_lost[:, :1]),
        decisive=since_first[:, -1] * (if_lost - if_stands)[:, 1],
        common=xp.stack([common, common**2]) * (1 - fallen[0]),
        common_at_failure=common * (fallen[-1] - fallen[0]),
        undefined=1.0 * xp.any(given.is_undefined, axis=0),
    )
    weights = weights.reshape(_REPLICATES, -1) / _EACH
    return jax.tree.map(
        lambda leaf: xp.einsum("...rs,rs->r...", leaf.reshape(*leaf.shape[:-1], *weights.shape), weights), terms
    )


class _Figures(NamedTuple):
    """The figures that are ratios of two sums."""

    pf: Array
    annual_pf: Array
    of_spots: Array
    shares: Array
    evidence: Array


def _ratios(sums: _Sums, plan: Plan) -> tuple[_Figures, _Figures]:
    """The numerators and the denominators, with a first axis of replicates."""
    fallen, weight = sums.fallen, sums.weight[:, None]
    stood, before = weight - fallen[:, :1], fallen[:, plan.starts]
    numerators = (
        fallen[:, plan.ends] - fallen[:, :1],
        fallen[:, plan.ends] - before,
        sums.failed[..., plan.ends],
        sums.decisive,
        stood,
    )
    denominators = stood, weight - before, stood[..., None], sums.decisive.sum(axis=1, keepdims=True), 1 + 0 * stood
    return _Figures(*numerators), _Figures(*denominators)


def _estimates(sums: _Sums, plan: Plan) -> tuple[_Figures, _Figures]:
    """The ratio estimates, and their coefficients of variation by the delta method."""
    numerators, denominators = _ratios(sums, plan)
    ratios = jax.tree.map(
        lambda top, bottom: top.sum(axis=0) / maximum(bottom.sum(axis=0), 1e-300), numerators, denominators
    )

    def cov(top: Array, bottom: Array, ratio: Array) -> Array:
        scale = maximum(xp.abs(top.sum(axis=0)), 1e-300)
        return xp.std((top - ratio * bottom) / scale, axis=0, ddof=1) * _REPLICATES**0.5

    return ratios, jax.tree.map(cov, *frozen((numerators, denominators, ratios)))


def _draw(model: _Model, _: Array, plan: Plan, span: Span, active: Array) -> tuple[Tally, None]:
    samples = _common_samples(plan, span.numbers)
    sums = _sums(model.redundancy, plan, samples, _given_common(model, plan, samples, keeps=False)[0])
    return Tally(xp.zeros(1), jax.tree.map(lambda leaf: leaf[None], sums), xp.zeros((1, 0))), None


def _lines_in_a_chunk(model: _Model, plan: Plan) -> int:
    lines = sum(len(group.places) * lines for group, lines in zip(model.spots.groups, plan.lines, strict=True))
    return _CHUNK * lines


def _judge(tally: Tally, chunks: Array, model: _Model, plan: Plan) -> tuple[Array, tuple[Array, Array]]:
    """The stopping rule: double the chunks while the worst c.o.v. that counts is too high and the budget allows."""
    found, covs = _estimates(jax.tree.map(lambda leaf: leaf[0], tally.sums), plan)
    last, effort = xp.argmax(plan.ends), plan.effort
    judged = [(found.pf, covs.pf)]
    if plan.is_last:
        judged.append((found.of_spots[:, last], covs.of_spots[:, last]))
    worst = xp.max(xp.concatenate([cov * minimum(pf / (_MINOR * pf.max() + 1e-290), 1) for pf, cov in judged]))
    most = maximum(effort.max_evaluations // (_EVALUATIONS_OF_A_LINE * _CHUNK * max(plan.lines)), _FEWEST_CHUNKS)
    is_rough = (worst > effort.cov) & (2 * chunks <= most)
    return xp.where(is_rough, 2 * chunks, chunks), (worst, chunks)


class _Sampled(NamedTuple):
    plan: Plan
    sums: _Sums
    worst: Array  # the largest c.o.v. that the stopping rule judged
    chunks: Array
    is_settled: Array  # whether the pilot run found the posterior of the common variables


@steering
def _sampled(model: _Model, plan: Plan) -> _Sampled:
    """Fit the sampling density to the findings and to failure, and then sample until the stopping rule is met."""
    spots, effort = model.spots, plan.effort
    survey = surveyed(spots, plan.times[0], effort.key)
    aims = [group.each_kind(lambda spot: important_directions(spot, plan.times)) for group in spots.groups]
    proposal: CommonProposal = stretched(survey.mean, survey.factor, common_alpha(spots, aims))
    plan = plan._replace(
        aims=aims, proposal=proposal, log_scale=survey.log_evidence, lines=lines_for(spots, survey, effort.cov)
    )
    shares = _lines_in_a_chunk(model, plan) / _MOST_NUMBERS, _CHUNK * max(plan.lines) / _MOST_OF_ONE
    together = max(1, int(1 / (max(shares) * len(plan.times))))  # chunks in one draw
    first = xp.where(effort.samples > 0, -(-effort.samples // _CHUNK), _FEWEST_CHUNKS)
    tally, (worst, chunks) = sample(Loop(_draw, _judge, together=together), model, xp.zeros((1, 1)), plan, first)
    return _Sampled(plan, jax.tree.map(lambda leaf: leaf[0] / chunks, tally.sums), worst, chunks, survey.is_settled)


@steering
def _first_chunks(model: _Model, plan: Plan) -> tuple[_CommonSamples, GivenCommon, list[Any]]:
    """The samples that a derivative is taken on, with the roots on their lines."""
    samples = _common_samples(plan, np.arange(_CHUNKS_OF_A_DERIVATIVE))
    return samples, *_given_common(model, plan, samples, keeps=True)


@steering
def _all_have_own_scatter(spots: HotSpots, aims: list[ImportantDirections]) -> Array:
    groups = zip(spots.groups, aims, strict=True)
    found = [group.each(lambda spot, _, aim, __: has_own_scatter(spot, aim), of_kinds) for group, of_kinds in groups]
    return xp.all(xp.concatenate(found))


def _warn_of_steps(spots: HotSpots, aims: list[ImportantDirections]) -> None:
    """Under a plain `grad`, say why the derivative of a Pf is about to be refused."""
    if not _all_have_own_scatter(spots, aims):
        warn(
            "A hot spot's failure depends on the common variables alone, so its Pf has no derivative here. "
            "Give it some scatter of its own, such as a correlation under 0.99, or use finite differences."
        )


@last_step
def _with_derivatives(
    model: _Model, plan: Plan, sums: _Sums, samples: _CommonSamples, given: GivenCommon, roots: list[Any]
) -> _Sums:
    """The `sums` keep the values of all the samples, and take their derivatives from these few.

    Each `x - frozen(x)` is zero, and has the derivative of `x`.
    """

    def of_group(group: Alike, aims: ImportantDirections, roots: Any) -> tuple[Array, Array]:
        return group.each(lambda spot, _, aim, own: followed(spot, aim, plan.times, samples.points, own), aims, roots)

    log, pf = model.spots.in_order(list(map(of_group, model.spots.groups, plan.aims, roots)))
    given = given._replace(log_likelihood=given.log_likelihood + (log - frozen(log)), pf=given.pf + (pf - frozen(pf)))
    some = _sums(model.redundancy, plan, samples, given)
    return jax.tree.map(lambda whole, part: whole + (part - frozen(part)) / _CHUNKS_OF_A_DERIVATIVE, sums, some)


class Diagnostics(NamedTuple):
    """What decides whether an estimate stands, and what to warn of."""

    valid: Array  # the components and their correlations are sound
    defined: Array  # the model is not NaN where it counts
    possible: Array  # the model can give the findings
    cov: Array
    accurate: Array
    surprise: Array  # half the squared distance by which the findings move the common variables


@last_step
def _figures(model: _Model, sampled: _Sampled, sums: _Sums) -> tuple[dict[str, Any], Diagnostics]:
    plan = sampled.plan
    found, covs = _estimates(sums, plan)
    log_evidence = xp.log(maximum(found.evidence[0], 1e-300)) + plan.log_scale

    whole = frozen(jax.tree.map(lambda leaf: leaf.sum(axis=0), sums))
    stood = maximum(whole.weight - whole.fallen[0], 1e-300)
    mean, square = whole.common / stood
    shift = whole.common_at_failure / maximum(whole.fallen[-1] - whole.fallen[0], 1e-300) - mean

    diagnostics = Diagnostics(
        valid=xp.all(xp.stack([kind.valid for kind in model.spots.kinds])),
        defined=whole.undefined <= _MOST_UNDEFINED * whole.weight,
        possible=(plan.log_scale > IMPOSSIBLE / 2)
        & (log_evidence > LEAST_LOG_EVIDENCE * len(model.redundancy.alone))
        & (stood > _LEAST_STANDING * whole.weight),
        cov=sampled.worst,
        accurate=(sampled.worst <= plan.effort.cov) & sampled.is_settled,
        surprise=mean @ mean / 2,
    )
    ok = diagnostics.valid & diagnostics.defined & diagnostics.possible

    pf, annual, of_spots = (tidy(clip(each, 0, 1)) for each in (found.pf, found.annual_pf, found.of_spots))
    figures = {"pf": pf, "annual_pf": annual, "beta": normal.beta_of(pf, 1 - pf), "of_spots": of_spots.T}
    figures = nan_unless(ok, figures | {"shares": found.shares, "log_evidence": log_evidence})
    notes = {"cov": covs.pf, "annual_cov": covs.annual_pf, "spot_covs": covs.of_spots.T, "share_covs": covs.shares}
    notes |= {"evidence_cov": covs.evidence[0], "mean": mean, "std": xp.sqrt(maximum(square - mean**2, 0))}
    notes["importance"] = shift**2 / maximum(shift @ shift, 1e-300)
    figures |= diagnostic(nan_unless(ok, notes), figures["pf"])
    figures["evaluations"] = sampled.chunks * _lines_in_a_chunk(model, plan) * len(plan.times)
    figures["converged"] = ok & diagnostics.accurate
    return figures, diagnostics


@drive
def estimate(spots: HotSpots, redundancy: Redundancy, plan: Plan) -> tuple[dict[str, Any], Diagnostics]:
    """The figures at the times of the plan, given the findings that the hot spots hold."""
    model = _Model(spots, redundancy)
    sampled = _sampled(model, plan)
    if not is_traced() or is_on_host():
        return _figures(model, sampled, sampled.sums)
    if is_plain((model, plan)):
        _warn_of_steps(spots, sampled.plan.aims)
    plan = sampled.plan._replace(times=plan.times)  # the steering dropped the derivatives of the times
    return _figures(model, sampled, _with_derivatives(model, plan, sampled.sums, *_first_chunks(model, plan)))
