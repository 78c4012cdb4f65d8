"""`assess` for a structure: sort the times into batches, estimate each batch, and gather the result.

A figure at one time is conditional on the findings before it, so the times of one service interval, between two
findings, go to `estimator.py` together.
"""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxrel.assessment.inspection.diagnostics import warn_of_surprise
from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.inspection.updated import Moments
from jaxrel.assessment.model.limit_state import check_component
from jaxrel.core.arrays import Array, xp
from jaxrel.core.compiling import concrete
from jaxrel.core.errors import AnalysisError, ModelError, warn
from jaxrel.reliability.drive import as_jax, as_numpy, is_plain, last_step
from jaxrel.reliability.effort import Effort
from jaxrel.structure.estimator import Diagnostics, Plan, estimate
from jaxrel.structure.hot_spots import HotSpots, finding_times, findings_by_hot_spot, hot_spots_of

if TYPE_CHECKING:
    from jaxrel.structure.structure import Structure

# Early times have small Pfs, which cost most. Among more than a few times, all but the last may have a larger c.o.v.
_FEW_TIMES, _LOOSER = 3, 4.0


class Risk(eqx.Module):
    """The risk at one hot spot of a structure, as found in `Assessment.hot_spots`.

    Attributes:
        pf: The probability that it has failed by each time, including a failure that no inspection has seen.
        cov: The numerical error of `pf`, as a coefficient of variation.
        share: Its share of the structure's risk at the last time. This is in proportion to the probability that it
            fails and that the structure would otherwise stand.
        share_cov: The numerical error of `share`.
    """

    pf: Array
    cov: Array
    share: Array
    share_cov: Array


def _announce(structure: "Structure", diagnostics: Diagnostics, effort: Effort, throw: bool) -> None:
    """Warn of a rough estimate, and raise for a failed one. Under `jit` nothing is known, so nothing is said."""
    if concrete(diagnostics.cov) is None:
        return
    diagnostics = as_numpy(diagnostics)
    if diagnostics.valid and diagnostics.defined and diagnostics.possible:
        if not diagnostics.accurate:
            reached, asked = diagnostics.cov, concrete(effort.cov)
            warn(f"assess reached a c.o.v. of {reached:.2g}, not the {asked:.2g} asked for. Raise max_evaluations.")
        warn_of_surprise(diagnostics.surprise)
    elif throw:
        raise_failure(structure, bool(diagnostics.valid), bool(diagnostics.defined))


def raise_failure(structure: "Structure", is_valid: bool, is_defined: bool) -> None:
    """Name the cause of a failed analysis: a bad component or correlation, a NaN, or else impossible findings."""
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


def _plan_of(now: float, times: np.ndarray, period: float, effort: Effort, is_last: bool) -> Plan:
    """The plan for times that follow the finding at `now`, with the start of the period that ends at each.

    A start that differs from one of the times only by rounding is taken as that time, which saves its roots.
    """
    starts = np.maximum(np.where(times > period * (1 + 1e-12), times - period, -1.0), now)
    nearest = np.sort(times)[np.minimum(np.searchsorted(np.sort(times), starts * (1 - 1e-12)), len(times) - 1)]
    starts = np.where(np.abs(nearest - starts) <= 1e-12 * starts, nearest, starts)
    every, places = np.unique(np.concatenate([[now], times, starts]), return_inverse=True)
    return Plan(every, places[1 : 1 + len(times)], places[1 + len(times) :], effort, is_last)


@last_step
def _gathered(parts: list[dict[str, Any]], order: Array, latest: int, shape: tuple[int, ...]) -> dict[str, Any]:
    """Join the batches. The figures of each time come from its own batch, in the `order` that was asked for.

    The shares and importances are those of the `latest` batch of times. The evidence and the posterior are those of the
    last part, which has all the findings.
    """
    by_time = ("pf", "annual_pf", "beta", "cov", "annual_cov", "of_spots", "spot_covs")
    rows = {name: xp.concatenate([part[name] for part in parts[: latest + 1]])[order] for name in by_time}
    found = parts[latest] | {name: values.reshape(shape + values.shape[1:]) for name, values in rows.items()}
    found |= {name: parts[-1][name] for name in ("log_evidence", "evidence_cov", "mean", "std")}
    found["evaluations"] = sum(part["evaluations"] for part in parts)
    risks = [list(xp.moveaxis(found.pop(name), -1, 0)) for name in ("of_spots", "spot_covs", "shares", "share_covs")]
    common = [list(found.pop(name)) for name in ("mean", "std", "importance")]
    whole = {"evidence": xp.exp(found["log_evidence"]), "converged": xp.all(xp.stack([p["converged"] for p in parts]))}
    return found | whole | {"risks": list(map(Risk, *risks)), "common": common}


def _with_moving_times(plan: Plan, times: Array, period: float) -> Plan:
    """The plan for traced `times`. No two entries are merged, since each has a derivative of its own."""
    starts = jax.numpy.where(plan.times[plan.starts] > plan.times[0], times - period, plan.times[0])
    order = np.argsort(np.concatenate([plan.times[:1], plan.times[plan.starts], plan.times[plan.ends]]), kind="stable")
    places = np.argsort(order)[1:]
    every = jax.numpy.concatenate([plan.times[:1], starts, times])[order]
    return plan._replace(times=every, starts=places[: len(times)], ends=places[len(times) :])


class _Batch(NamedTuple):
    """Times that are estimated together."""

    interval: int  # the service interval that they lie in: the number of times of findings before them
    at: np.ndarray  # their indices among all the times
    is_strict: bool  # whether they get the c.o.v. that was asked for


def _batches(times: np.ndarray, interval_starts: np.ndarray) -> list[_Batch]:
    """Sort the times into batches, from the earliest on."""
    intervals = np.searchsorted(interval_starts, times * (1 - 1e-12)) - 1
    is_strict = (times == times.max()) | (len(times) <= _FEW_TIMES)
    batches = (
        _Batch(interval, np.flatnonzero((intervals == interval) & (is_strict == strict)), strict)
        for interval in np.unique(intervals)
        for strict in (False, True)
    )
    return [batch for batch in batches if len(batch.at)]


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
    findings, starts = findings_by_hot_spot(structure, entries), np.append(-1.0, finding_times(entries))
    padded, flat = is_plain((structure, entries, effort)), known.ravel()
    batches, last = _batches(flat, starts), len(starts) - 1
    # The evidence and the posterior take in all the findings, even those after the last time.
    beyond = [_Batch(last, np.zeros(0, int), True)] if batches[-1].interval < last else []

    @functools.lru_cache(1)
    def spots_in(interval: int) -> HotSpots:
        return hot_spots_of(structure, findings, starts[interval], crossings, padded=padded)

    parts = []
    for interval, at, is_strict in batches + beyond:
        spots, asked = spots_in(interval), effort if is_strict else effort._replace(cov=_LOOSER * effort.cov)
        plan = _plan_of(
            starts[interval], flat[at] if len(at) else starts[-1:], float(span), asked, flat.max() in flat[at]
        )
        if isinstance(times, jax.core.Tracer) and len(at):
            plan = _with_moving_times(plan, times.ravel()[at], float(span))
        figures, diagnostics = estimate(spots, structure.redundancy, plan)
        _announce(structure, diagnostics, asked, throw)
        parts.append(figures)

    order = np.argsort(np.concatenate([batch.at for batch in batches]))
    found = as_jax(_gathered(parts, order, len(batches) - 1, known.shape))
    (means, stds, importance), risks = found.pop("common"), found.pop("risks")
    found |= {"times": times, "total_pf": found["pf"], "total_cov": found["cov"]}
    found["hot_spots"] = dict(zip(structure.names, risks, strict=True))
    found["importance"] = dict(zip(spots.common, importance, strict=False))
    if not entries:
        return found | dict.fromkeys(("evidence", "evidence_cov", "log_evidence"))
    posterior = dict(zip(spots.common, map(Moments, means, stds, means, stds), strict=False))
    return found | {"finding_times": as_jax(starts[1:]), "posterior": posterior}
