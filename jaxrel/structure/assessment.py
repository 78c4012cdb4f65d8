"""The probability of failure of a structure, given the findings at some of its hot spots.

The common variables are sampled. Given them the hot spots are independent, so each sample takes one line for each hot
spot, and the cost is linear in their number. The times between two findings are worked together.
"""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxrel.assessment.fragility.curve import tidy
from jaxrel.assessment.inspection.diagnostics import warn_of_surprise
from jaxrel.assessment.inspection.inspection import IMPOSSIBLE, Inspection
from jaxrel.assessment.inspection.updated import Moments
from jaxrel.assessment.model.limit_state import check_component
from jaxrel.core.arrays import Array, is_on_host, xp
from jaxrel.core.compiling import concrete, is_traced
from jaxrel.core.derivatives import diagnostic, frozen, nan_unless
from jaxrel.core.errors import AnalysisError, ModelError, warn
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.probability import normal, points
from jaxrel.reliability.drive import as_jax, as_numpy, drive, is_plain, last_step, steering
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.stopping import Loop, Span, Tally, sample
from jaxrel.structure.common_sampling import CommonProposal, harm_of, lines_for, stream_of, stretched, surveyed
from jaxrel.structure.conditional import Aim, Masses, aim_of, conditional, followed
from jaxrel.structure.hot_spots import Alike, HotSpots, finding_times, findings_by_hot_spot, hot_spots_of
from jaxrel.structure.redundancy import Redundancy

if TYPE_CHECKING:
    from jaxrel.structure.structure import Structure

_REPLICATES, _EACH = 16, 16  # in a chunk
_FEWEST_CHUNKS, _OF_A_DERIVATIVE = 2, 8
_MOST_NUMBERS = 4e6  # for each time of each hot spot in each sample, in one draw
_MOST_OF_ONE = 2e4  # and of one hot spot: more would leave the processor's cache
# A figure under this share of the largest of its kind needs only the error that this share would have.
_MINOR = 1e-4
_FEW, _OF_EARLIER = 3, 4.0  # among more than a few times, all but the last may have so many times the c.o.v.


class Risk(eqx.Module):
    """Of one hot spot of a structure."""

    pf: Array  # of having failed by each time, even unseen before the last finding
    cov: Array
    share: Array  # of the risk at the last time, by how often the structure would stand but for this failure
    share_cov: Array


class _Model(NamedTuple):
    spots: HotSpots
    redundancy: Redundancy


class _Plan(NamedTuple):
    times: Array  # ascending. The first is that of the last finding, or else −1
    ends: Array  # the places among them of the times that were asked for
    starts: Array  # and of the start of the period before each
    effort: Effort
    is_last: bool  # whether it has the last of all the times, at which each hot spot's Pf must be accurate too
    aims: Any = None
    proposal: Any = None
    log_scale: Any = None
    lines: Any = None


class _Sums(NamedTuple):
    """Each has a first axis of replicates. They are means jointly with the findings, but for a constant factor."""

    weight: Array
    fallen: Array  # the structure, by each time
    failed: Array  # each hot spot, in a structure that stood at the first time
    decisive: Array  # since the first time and by the last, where the structure would otherwise stand
    common: Array  # the first two powers of the common variables, in a structure that stood
    common_at_failure: Array
    lost: Array


def _common(plan: _Plan, chunks: Array) -> tuple[Array, Array, Array]:
    """The samples of some chunks, replicate by replicate; their log weights; and their numbers."""
    streams = stream_of(plan.effort.key, 2, np.arange(_REPLICATES))[:, None]
    scores = points.sobol_normals(streams, chunks, _EACH, len(plan.proposal.mean)).reshape(-1, len(plan.proposal.mean))
    numbers = (chunks[:, None] * _EACH + np.arange(_EACH)).ravel() * _REPLICATES + np.arange(_REPLICATES)[:, None]
    return *plan.proposal.draw(scores), numbers.ravel()


def _steered(model: _Model, plan: _Plan, chunks: Array, keeps: bool) -> tuple[Masses, list[Any]]:
    common, _, numbers = _common(plan, chunks)

    def of_group(group: Alike, aims: Aim, lines: int) -> tuple[Masses, Any]:
        def of_spot(spot: Any, place: Array, aim: Aim, _: None) -> tuple[Masses, Any]:
            masses, found = conditional(
                spot, aim, plan.times, common, stream_of(plan.effort.key, 3, place), numbers, lines
            )
            return masses, found if keeps else None

        return group.each(of_spot, aims)

    masses, found = zip(*map(of_group, model.spots.groups, plan.aims, plan.lines), strict=True)
    return model.spots.in_order(list(masses)), list(found)


def _sums(redundancy: Redundancy, plan: _Plan, chunks: Array, masses: Masses) -> _Sums:
    (common, log_weights, _), pf = _common(plan, chunks), masses.pf
    weights = xp.exp(minimum(log_weights + masses.log_likelihood.sum(axis=0) - plan.log_scale, 300))
    fallen, (stands, lost) = redundancy.failure(pf), redundancy.given_each(pf[:, np.array([0, -1])])
    rises, powers = pf - pf[:, :1], xp.stack([common.T, common.T**2])
    figures = _Sums(
        xp.ones(len(weights)),
        fallen,
        rises * (1 - stands[:, :1]) + pf[:, :1] * (1 - lost[:, :1]),
        rises[:, -1] * (lost - stands)[:, 1],
        powers * (1 - fallen[0]),
        common.T * (fallen[-1] - fallen[0]),
        1.0 * xp.any(masses.is_lost, axis=0),
    )
    weights = weights.reshape(_REPLICATES, -1) / (len(weights) / _REPLICATES) * len(chunks)
    return jax.tree.map(
        lambda leaf: xp.einsum("...rs,rs->r...", leaf.reshape(*leaf.shape[:-1], *weights.shape), weights), figures
    )


class _Figures(NamedTuple):
    pf: Array
    annual_pf: Array
    of_spots: Array
    shares: Array
    evidence: Array


def _ratios(sums: _Sums, plan: _Plan) -> tuple[_Figures, _Figures]:
    """The numerators and the denominators, with a first axis of replicates."""
    fallen, weight = sums.fallen, sums.weight[:, None]
    stood, before = weight - fallen[:, :1], fallen[:, plan.starts]
    above = (
        fallen[:, plan.ends] - fallen[:, :1],
        fallen[:, plan.ends] - before,
        sums.failed[..., plan.ends],
        sums.decisive,
        stood,
    )
    below = stood, weight - before, stood[..., None], sums.decisive.sum(axis=1, keepdims=True), 1 + 0 * stood
    return _Figures(*above), _Figures(*below)


def _estimates(sums: _Sums, plan: _Plan) -> tuple[_Figures, _Figures]:
    """And their coefficients of variation."""
    above, below = _ratios(sums, plan)
    ratios = jax.tree.map(lambda top, bottom: top.sum(axis=0) / maximum(bottom.sum(axis=0), 1e-300), above, below)

    def cov(top: Array, bottom: Array, ratio: Array) -> Array:
        scale = maximum(xp.abs(top.sum(axis=0)), 1e-300)
        return xp.std((top - ratio * bottom) / scale, axis=0, ddof=1) * _REPLICATES**0.5

    return ratios, jax.tree.map(cov, *frozen((above, below, ratios)))


def _draw(model: _Model, _: Array, plan: _Plan, span: Span, active: Array) -> tuple[Tally, None]:
    sums = _sums(model.redundancy, plan, span.numbers, _steered(model, plan, span.numbers, False)[0])
    return Tally(xp.zeros(1), jax.tree.map(lambda leaf: leaf[None], sums), xp.zeros((1, 0))), None


def _lines_in_a_chunk(model: _Model, plan: _Plan) -> int:
    lines = sum(len(group.places) * lines for group, lines in zip(model.spots.groups, plan.lines, strict=True))
    return _REPLICATES * _EACH * lines


def _judge(tally: Tally, chunks: Array, model: _Model, plan: _Plan) -> tuple[Array, tuple[Array, Array]]:
    """The verdict is the worst c.o.v. that counts, and the chunks."""
    found, covs = _estimates(jax.tree.map(lambda leaf: leaf[0], tally.sums), plan)
    last, effort = xp.argmax(plan.ends), plan.effort
    pairs = [(found.pf, covs.pf), *[(found.of_spots[:, last], covs.of_spots[:, last])] * plan.is_last]
    worst = xp.max(xp.concatenate([cov * minimum(pf / (_MINOR * pf.max() + 1e-290), 1) for pf, cov in pairs]))
    most = maximum(effort.max_evaluations // (100 * _REPLICATES * _EACH * max(plan.lines)), _FEWEST_CHUNKS)
    is_rough = (worst > effort.cov) & (2 * chunks <= most)
    return xp.where(is_rough, 2 * chunks, chunks), (worst, chunks)


class _Sampled(NamedTuple):
    plan: _Plan
    sums: _Sums
    worst: Array
    chunks: Array
    is_settled: Array


@steering
def _sampled(model: _Model, plan: _Plan) -> _Sampled:
    spots, effort = model.spots, plan.effort
    survey = surveyed(spots, plan.times[0], effort.key)
    aims = [group.each_kind(lambda spot: aim_of(spot, plan.times)) for group in spots.groups]
    proposal: CommonProposal = stretched(survey.mean, survey.factor, harm_of(spots, aims))
    plan = plan._replace(
        aims=aims, proposal=proposal, log_scale=survey.log_evidence, lines=lines_for(spots, survey, effort.cov)
    )
    sizes = _lines_in_a_chunk(model, plan) / _MOST_NUMBERS, _REPLICATES * _EACH * max(plan.lines) / _MOST_OF_ONE
    together = max(1, int(1 / (max(sizes) * len(plan.times))))
    first = xp.where(effort.samples > 0, -(-effort.samples // (_REPLICATES * _EACH)), _FEWEST_CHUNKS)
    tally, (worst, chunks) = sample(Loop(_draw, _judge, together=together), model, xp.zeros((1, 1)), plan, first)
    return _Sampled(plan, jax.tree.map(lambda leaf: leaf[0] / chunks, tally.sums), worst, chunks, survey.is_settled)


_steer = steering(_steered)


@last_step
def _with_derivatives(model: _Model, plan: _Plan, sums: _Sums, masses: Masses, found: list[Any]) -> _Sums:
    """The values stay those of all the samples, and the derivatives are from the first."""
    chunks = np.arange(_OF_A_DERIVATIVE)
    common = _common(plan, chunks)[0]

    def of_group(group: Alike, aims: Aim, found: Any) -> tuple[Array, Array]:
        return group.each(lambda spot, _, aim, own: followed(spot, aim, plan.times, common, own), aims, found)

    log, pf = model.spots.in_order(list(map(of_group, model.spots.groups, plan.aims, found)))
    masses = masses._replace(
        log_likelihood=masses.log_likelihood + (log - frozen(log)), pf=masses.pf + (pf - frozen(pf))
    )
    some = _sums(model.redundancy, plan, chunks, masses)
    return jax.tree.map(lambda whole, part: whole + (part - frozen(part)) / len(chunks), sums, some)


class _Health(NamedTuple):
    valid: Array
    defined: Array
    possible: Array
    cov: Array
    accurate: Array
    surprise: Array


@last_step
def _figures(model: _Model, sampled: _Sampled, sums: _Sums) -> tuple[dict[str, Any], _Health]:
    plan, spots = sampled.plan, model.spots
    (found, covs), whole = _estimates(sums, plan), frozen(jax.tree.map(lambda leaf: leaf.sum(axis=0), sums))
    stood = maximum(whole.weight - whole.fallen[0], 1e-300)
    (mean, square), log_evidence = whole.common / stood, xp.log(maximum(found.evidence[0], 1e-300)) + plan.log_scale
    shift = whole.common_at_failure / maximum(whole.fallen[-1] - whole.fallen[0], 1e-300) - mean
    valid = xp.all(xp.stack([kind.valid for group in spots.groups for kind in group.kinds]))
    is_possible = (
        (plan.log_scale > IMPOSSIBLE / 2)
        & (log_evidence > -680 * len(model.redundancy.alone))
        & (stood > 1e-9 * whole.weight)
    )
    is_accurate = (sampled.worst <= plan.effort.cov) & sampled.is_settled
    health = _Health(valid, whole.lost <= 1e-6 * whole.weight, is_possible, sampled.worst, is_accurate, mean @ mean / 2)
    pf, annual, of_spots = (tidy(clip(each, 0, 1)) for each in found[:3])
    figures = {"pf": pf, "annual_pf": annual, "beta": normal.beta_of(pf, 1 - pf), "of_spots": of_spots.T}
    figures |= {"shares": found.shares, "log_evidence": log_evidence}
    notes = {"cov": covs.pf, "annual_cov": covs.annual_pf, "spot_covs": covs.of_spots.T, "share_covs": covs.shares}
    notes |= {"evidence_cov": covs.evidence[0], "mean": mean, "std": xp.sqrt(maximum(square - mean**2, 0))}
    notes["importance"] = shift**2 / maximum(shift @ shift, 1e-300)
    ok = health.valid & health.defined & health.possible
    figures = nan_unless(ok, figures)
    evaluations = sampled.chunks * _lines_in_a_chunk(model, plan) * len(plan.times)
    return figures | diagnostic(nan_unless(ok, notes), figures["pf"]) | {
        "evaluations": evaluations,
        "converged": ok & is_accurate,
    }, health


@drive
def _between_findings(model: _Model, plan: _Plan) -> tuple[dict[str, Any], _Health]:
    sampled = _sampled(model, plan)
    if not is_traced() or is_on_host():
        return _figures(model, sampled, sampled.sums)
    plan = sampled.plan._replace(times=plan.times)
    masses, found = _steer(model, plan, np.arange(_OF_A_DERIVATIVE), True)
    return _figures(model, sampled, _with_derivatives(model, plan, sampled.sums, masses, found))


def _announce(structure: "Structure", health: _Health, effort: Effort, throw: bool) -> None:
    if concrete(health.cov) is None:
        return
    health = as_numpy(health)
    if health.valid and health.defined and health.possible:
        if not health.accurate:
            asked = concrete(effort.cov)
            warn(f"assess reached a c.o.v. of {health.cov:.2g}, not the {asked:.2g} asked for. Raise max_evaluations.")
        warn_of_surprise(health.surprise)
    elif throw:
        raise_failure(structure, bool(health.valid), bool(health.defined))


def raise_failure(structure: "Structure", is_valid: bool, is_defined: bool) -> None:
    for component in () if is_valid else structure.components:
        check_component(component)
    if not is_valid:
        problem = "contradicts the correlations within a hot spot. Give correlated variables more alike values."
        raise ModelError(problem, "between")
    raise AnalysisError(
        "The findings are impossible under the model: no structure gives them, and stands. Check their sizes and times."
        if is_defined
        else "The growth at a hot spot, a detection curve or a sizing error is NaN for some likely values."
    )


def _plan_of(now: float, times: np.ndarray, period: float, effort: Effort, is_last: bool) -> _Plan:
    """A start of a period that is one of the times, but for rounding, is taken as that one."""
    starts = np.maximum(np.where(times > period * (1 + 1e-12), times - period, -1.0), now)
    nearest = np.sort(times)[np.minimum(np.searchsorted(np.sort(times), starts * (1 - 1e-12)), len(times) - 1)]
    starts = np.where(np.abs(nearest - starts) <= 1e-12 * starts, nearest, starts)
    every, places = np.unique(np.concatenate([[now], times, starts]), return_inverse=True)
    return _Plan(every, places[1 : 1 + len(times)], places[1 + len(times) :], effort, is_last)


@last_step
def _gathered(parts: list[dict[str, Any]], order: Array, latest: int, shape: tuple[int, ...]) -> dict[str, Any]:
    """The figures of each time from its own part, and the rest from the `latest` or the last."""
    by_time = ("pf", "annual_pf", "beta", "cov", "annual_cov", "of_spots", "spot_covs")
    rows = {name: xp.concatenate([part[name] for part in parts[: latest + 1]])[order] for name in by_time}
    found = parts[latest] | {name: values.reshape(shape + values.shape[1:]) for name, values in rows.items()}
    found |= {name: parts[-1][name] for name in ("log_evidence", "evidence_cov", "mean", "std")}
    found["evaluations"] = sum(part["evaluations"] for part in parts)
    risks = [list(xp.moveaxis(found.pop(name), -1, 0)) for name in ("of_spots", "spot_covs", "shares", "share_covs")]
    common = [list(found.pop(name)) for name in ("mean", "std", "importance")]
    whole = {"evidence": xp.exp(found["log_evidence"]), "converged": xp.all(xp.stack([p["converged"] for p in parts]))}
    return found | whole | {"risks": list(map(Risk, *risks)), "common": common}


def assess_structure(
    structure: "Structure",
    entries: Sequence[Inspection],
    times: Any,
    period: Any,
    crossings: str,
    effort: Effort,
    throw: bool,
) -> dict[str, Any]:
    """The fields of an `Assessment`."""
    known, span = concrete(times), concrete(period)
    if known is None or span is None or isinstance(period, jax.core.Tracer):
        raise ModelError("those of a structure, and its period, must be known numbers. Make them static.", "times")
    findings, seen = findings_by_hot_spot(structure, entries), np.append(-1.0, finding_times(entries))
    epochs = np.searchsorted(seen, known.ravel() * (1 - 1e-12)) - 1
    padded, flat, parts = is_plain((structure, entries, effort)), known.ravel(), []
    is_exact = (flat == flat.max()) | (len(flat) <= _FEW)
    batches = [
        (epoch, (epochs == epoch) & (is_exact == exact)) for epoch in np.unique(epochs) for exact in (False, True)
    ]
    batches = [(epoch, np.flatnonzero(chosen)) for epoch, chosen in batches if chosen.any()]
    beyond = [(len(seen) - 1, np.zeros(0, int))] * int(epochs.max() < len(seen) - 1)  # it tells of all the findings
    at_epoch = functools.lru_cache(1)(
        lambda epoch: hot_spots_of(structure, findings, seen[epoch], crossings, padded=padded)
    )
    for epoch, at in batches + beyond:
        spots, asked = at_epoch(epoch), effort if is_exact[at].all() else effort._replace(cov=_OF_EARLIER * effort.cov)
        plan = _plan_of(seen[epoch], flat[at] if len(at) else seen[-1:], float(span), asked, flat.max() in flat[at])
        if isinstance(times, jax.core.Tracer) and len(at):
            plan = _moving(plan, times.ravel()[at], float(span))
        figures, health = _between_findings(_Model(spots, structure.redundancy), plan)
        _announce(structure, health, asked, throw)
        parts.append(figures)
    order = np.argsort(np.concatenate([at for _, at in batches]))
    found = as_jax(_gathered(parts, order, len(batches) - 1, known.shape))
    (means, stds, importance), risks = found.pop("common"), found.pop("risks")
    found |= {"times": times, "total_pf": found["pf"], "total_cov": found["cov"]}
    found |= {"hot_spots": dict(zip(structure.names, risks, strict=True))}
    found["importance"] = dict(zip(spots.common, importance, strict=False))
    if not entries:
        return found | dict.fromkeys(("evidence", "evidence_cov", "log_evidence"))
    posterior = dict(zip(spots.common, map(Moments, means, stds, means, stds), strict=False))
    return found | {"finding_times": as_jax(seen[1:]), "posterior": posterior}


def _moving(plan: _Plan, times: Array, period: float) -> _Plan:
    """With the derivatives of the times. Each then has places of its own, for itself and for its period's start."""
    starts = jax.numpy.where(plan.times[plan.starts] > plan.times[0], times - period, plan.times[0])
    order = np.argsort(np.concatenate([plan.times[:1], plan.times[plan.starts], plan.times[plan.ends]]), kind="stable")
    places = np.argsort(order)[1:]
    every = jax.numpy.concatenate([plan.times[:1], starts, times])[order]
    return plan._replace(times=every, starts=places[: len(times)], ends=places[len(times) :])
