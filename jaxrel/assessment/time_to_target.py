"""How long a component may stay: the time at which its Pf first exceeds a target.

It is a root of `assess`. β is nearly straight in the logarithm of the time since the last finding, so a table of Pf
over time brackets the root, and two or three secant steps find it.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxrel.assessment.acceptance.acceptable_flaw import TARGET_PERIODS, TargetPeriod
from jaxrel.assessment.assess import Assessment, assess
from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.inspection.timetable import as_entries, last_time, visit_count
from jaxrel.assessment.model.from_numpyro import as_component
from jaxrel.core.arrays import in_jax, xp
from jaxrel.core.checks import Rule, as_scalar, enforce, fraction, positive
from jaxrel.core.compiling import concrete, is_traced
from jaxrel.core.derivatives import diagnostic, frozen, nan_unless
from jaxrel.core.errors import AnalysisError, held_warnings, one_of
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.results import Result, Table
from jaxrel.core.roots import follow_root, locate_root
from jaxrel.crossing.flux import CrossingRate
from jaxrel.probability import normal
from jaxrel.probability.points import key_data
from jaxrel.reliability.drive import as_jax, last_step, steering, without_derivative

DEFAULT_COV = 0.01  # of each Pf on the way, which gives the time to a few parts in a thousand
_SCAN = np.linspace(0, 1, 13)[1:]  # of the time that is left: a yearly Pf may fall as well as rise
# In ln(time since the last finding): a bracket this narrow is interpolated, and a secant step this short ends a search.
# Either leaves an error of about 0.1 %.
_NARROW, _TOLERANCE = 0.2, 0.03
_AT_ONCE = 1e-5  # of the time that is left: a target that is exceeded sooner is exceeded from the start


class TimeToTarget(Result):
    """What `time_to_target` found.

    Attributes:
        converged: Whether every Pf on the way reached its accuracy.
        time: When the target is first exceeded, in the model's unit and from the start of service. It is infinite if
            the target holds to the end of the life.
        cov: The numerical error of the time since `start`, as a coefficient of variation.
        start: The time of the last finding, or zero.
    """

    time: Array
    cov: Array
    start: Array

    def _tables(self) -> list[Table]:
        return [self._fields("time", "cov", "start", "converged")]


class TargetRequest(NamedTuple):
    """The arguments of `time_to_target`. `period` is None for a target over the life; `options` go to `assess`."""

    component: Any
    inspections: tuple[Inspection, ...]
    life: Any
    target_pf: Any
    period: Any
    options: dict[str, Any]

    def assess(self, times: Any, throw: bool = False) -> Assessment:
        options: dict[str, Any] = self.options | {
            "inspections": self.inspections,
            "period": self.period,
            "throw": throw,
        }
        with in_jax():
            return assess(self.component, times=times, **options)


class Curve(NamedTuple):
    """The Pf that the target applies to, at some times."""

    times: Any
    pf: Any
    cov: Any
    converged: Any

    @classmethod
    def of(cls, found: Assessment, is_yearly: bool) -> "Curve":
        whole = (found.pf, found.cov) if found.total_pf is None else (found.total_pf, found.total_cov)
        return cls._make([found.times, *((found.annual_pf, found.annual_cov) if is_yearly else whole), found.converged])


def _score(pf: Array) -> Array:
    return normal.score(clip(pf, 1e-299, 1 - 1e-15))


@last_step
def _spare(pf: Array, target_pf: Array) -> Array:
    """β, less that of the target."""
    return _score(target_pf) - _score(pf)


@last_step
def start_of(inspections: tuple[Inspection, ...]) -> Array:
    """The time of the last finding. What came before it is history."""
    return functools.reduce(maximum, (last_time(each) for each in inspections if not each.is_scheduled), xp.zeros(()))


@last_step
def _time(log_share: Array, start: Array, life: Array) -> Array:
    return start + (life - start) * xp.exp(log_share)


@steering
def _scan_times(request: TargetRequest, counts: tuple[int, ...]) -> Array:
    """Enough to bracket the first root. A yearly Pf also peaks in the first period, and just before each visit."""
    start, life = start_of(request.inspections), request.life
    if request.period is None:
        return life[None]
    scheduled = [each for each in request.inspections if each.is_scheduled]
    visits = [
        each.time + np.arange(count) * (0 if each.every is None else each.every)
        for each, count in zip(scheduled, counts, strict=True)
    ]
    return minimum(xp.concatenate([start + xp.append(request.period, (life - start) * _SCAN), *visits]), life)


class _Crossing(NamedTuple):
    log_share: Array  # of the time that is left
    is_found: Array
    is_exceeded: Array
    cov: Array
    ok: Array


@steering
def _crossing(request: TargetRequest, curve: Curve) -> _Crossing:
    """Bracket the first time at which the curve exceeds the target, and refine it by secant steps on `assess`."""
    start, (times, pf, covs) = start_of(request.inspections), map(xp.ravel, curve[:3])
    places = xp.log(maximum((times - start) / maximum(request.life - start, 1e-100), _AT_ONCE))
    counts, spares = (times > start) & (places < 1e-9), _spare(pf, request.target_pf)
    late = xp.argmin(xp.where(counts & (spares < 0), places, np.inf))
    is_before, is_exceeded = counts & (places < places[late]), xp.any(counts & (spares < 0))
    early, has_early = xp.argmax(xp.where(is_before, places, -np.inf)), xp.any(is_before)
    low, high = xp.where(has_early, places[early], np.log(_AT_ONCE)), places[late]
    slope = xp.where(has_early, (spares[late] - spares[early]) / (high - low), -1.0)
    guess, is_sought = high - maximum(spares[late] / slope, 0), is_exceeded & ~(high - low < _NARROW)

    def spare(log_share: Array) -> Array:
        found = Curve.of(request.assess(_time(log_share, start, request.life)), request.period is not None)
        value = _spare(xp.asarray(found.pf), request.target_pf)
        return xp.where(xp.asarray(found.converged) | (xp.abs(value) > 3 * xp.asarray(found.cov)), value, np.nan)

    first = xp.where(is_sought, maximum(guess, high - 2), np.nan)
    tolerance = maximum(_TOLERANCE, 2 * request.options["cov"])
    with held_warnings():  # they would repeat those of the curve
        root = locate_root(spare, first, low, high, slope=slope, tolerance=tolerance, frugal=True)
    log_share, slope = xp.where(is_sought, root.x, guess), xp.where(is_sought & root.found, root.slope, slope)
    is_found = is_exceeded & (log_share > np.log(_AT_ONCE) + 1e-9)
    of_beta = covs[late] * request.target_pf / xp.exp(normal.log_density(_score(request.target_pf)))
    ok = curve.converged & ~(is_sought & root.undefined) & ~xp.any(xp.isnan(pf))
    return _Crossing(log_share, is_found, is_exceeded, xp.where(is_found, xp.hypot(of_beta / slope, 2e-3), 0), ok)


def _equation(log_share: Array, request: TargetRequest) -> Array:
    """Zero at the root, with the derivatives of β there. The root is taken to be exact, since Pf is noisy."""
    with held_warnings():
        found = request.assess(_time(log_share, start_of(request.inspections), request.life))
    spare = _spare(Curve.of(found, request.period is not None).pf, request.target_pf)
    return spare - frozen(spare)


@last_step
def _figures(log_share: Array, crossing: _Crossing, start: Array, life: Array, is_defined: Array) -> TimeToTarget:
    time = xp.where(crossing.is_found, _time(log_share, start, life), xp.where(crossing.is_exceeded, start, np.inf))
    time = nan_unless(is_defined, time)
    return TimeToTarget(crossing.ok & is_defined, time, diagnostic(crossing.cov, time), start)


def _scanned(request: TargetRequest, throw: bool) -> Curve:
    counts = tuple(visit_count(each, request.life) for each in request.inspections if each.is_scheduled)
    still = without_derivative(request)
    return Curve.of(still.assess(_scan_times(still, counts), throw), request.period is not None)


def worst_margin(request: TargetRequest) -> float:
    """For a plain call: the least β in the time that is left, less that of the target."""
    return float(np.min(_spare(_scanned(request, True).pf, request.target_pf)))


def first_exceedance(request: TargetRequest, curve: Curve | None = None, throw: bool = True) -> TimeToTarget:
    """The time at which the target is first exceeded.

    A `curve` that is at hand saves time. It must hold the life, and for a yearly target many times before.
    """
    curve = _scanned(request, throw) if curve is None else curve
    crossing = _crossing(request, curve)
    log_share = crossing.log_share
    if is_traced():
        log_share = follow_root(_equation, request, log_share, crossing.is_found)
    is_defined = _is_defined(request, curve, crossing)
    if throw and (known := concrete(is_defined)) is not None and not known:
        raise AnalysisError("The time to the target was not found, since Pf has no value at some time before it.")
    return as_jax(_figures(log_share, crossing, start_of(request.inspections), request.life, is_defined))


@steering
def _is_defined(request: TargetRequest, curve: Curve, crossing: _Crossing) -> Array:
    is_valid = (request.target_pf > 0) & (request.target_pf < 1)
    return is_valid & ~xp.any(xp.isnan(curve.pf)) & (crossing.ok | ~curve.converged)


def time_to_target(
    component: Any,
    *,
    life: Any,
    target_pf: Any,
    target_per: TargetPeriod = "life",
    period: Any = 1.0,
    inspections: Sequence[Inspection] = (),
    crossings: CrossingRate = "rice",
    key: Any = None,
    cov: float | None = None,
    throw: bool = True,
) -> TimeToTarget:
    """The time at which the probability of failure first exceeds a target, from the last finding on.

    Args:
        component: A `Component` or a `FatigueDetail`.
        life: The last time of interest, in the model's unit.
        target_pf: The probability of failure that may not be exceeded.
        target_per: "life" applies the target to failure since the last finding, or the start. "year" applies it to
            each `period`. The default is "life".
        period: A year, in the model's unit of time. By default 1.
        inspections: Those with findings, and any that are scheduled. By default none.
        crossings: How crossings of a random stress are counted, as for `assess`. By default "rice".
        key: A seed or a JAX key for the sampling. By default a fixed one.
        cov: The accuracy of each Pf on the way. By default 0.01.
        throw: Whether a failed analysis raises `AnalysisError`, as by default, or returns NaN.

    Returns:
        Its `time` is infinite if the target holds to the end of the life. It has derivatives with respect to the
        model, the findings and the target.
    """
    life, target_pf, period = as_scalar(life, "life"), as_scalar(target_pf, "target_pf"), as_scalar(period, "period")
    enforce([positive("life", life), fraction("target_pf", target_pf), positive("period", period)])
    is_yearly, entries = one_of("target_per", target_per, TARGET_PERIODS) == "year", as_entries(inspections)
    start = start_of(entries)
    enforce([Rule("life", life >= without_derivative(start), "must not be before the last finding, at {:g}", start)])
    options = {"crossings": crossings, "key": key_data(key), "cov": DEFAULT_COV if cov is None else cov}
    return first_exceedance(
        TargetRequest(as_component(component), entries, life, target_pf, period if is_yearly else None, options),
        throw=throw,
    )
