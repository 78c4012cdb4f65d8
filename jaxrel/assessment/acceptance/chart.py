"""The acceptance chart: the height of flaw that may be left in a weld, against its length.

For each length, the geometry is given that length and the limit is found anew: deterministically, as the largest flaw
that lasts the life, or probabilistically, as the flaw that just meets the target. All the lengths share one kernel.
"""

import csv
import dataclasses
import functools
import io
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxrel.assessment.acceptance import smooth
from jaxrel.assessment.acceptance.acceptable_flaw import TARGET_PERIODS, TargetPeriod
from jaxrel.assessment.acceptance.criterion import FOUND, NOT_NEEDED, schedule_of
from jaxrel.assessment.deterministic import (
    Terms,
    fix,
    is_certain,
    largest_flaws,
    names_of,
    raise_failure,
    terms_of,
)
from jaxrel.assessment.fragility.diagnostics import Diagnostics, announce
from jaxrel.assessment.fragility.estimator import is_tight
from jaxrel.assessment.model.component import Component, at_score
from jaxrel.assessment.model.limit_state import ComponentLimitState, Settings, admit, limit_state_of
from jaxrel.assessment.model.path import Excursion, excursions_from
from jaxrel.core.arrays import running_maximum, stacked, xp
from jaxrel.core.checks import Rule, as_floats, as_scalar, enforce, fraction, positive
from jaxrel.core.compiling import compiled, concrete, is_traced
from jaxrel.core.derivatives import diagnostic, frozen, nan_unless
from jaxrel.core.errors import ModelError, join_path, one_of, warn
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import keeps
from jaxrel.core.results import Result, Table
from jaxrel.core.threads import spread
from jaxrel.crossing.flux import CrossingRate
from jaxrel.fracture.geometry import Geometry, Modified
from jaxrel.probability.dependence import Correlated, without_correlation
from jaxrel.probability.inputs import unwrap
from jaxrel.reliability.drive import as_jax, as_numpy, drive, is_plain, last_step, without_derivative
from jaxrel.reliability.effort import effort_of

MOST_LENGTHS = 200
_STEPS_IN_CRITICAL_SIZE = 50  # at least, with the default step
KINDS = ("deterministic", "probabilistic")


class ChartCurve(eqx.Module):
    """One curve of a chart, with an entry for each length.

    Attributes:
        heights: The acceptable heights, less the sizing allowance. They are rounded down to the step, and are never
            above that of a shorter flaw. Zero accepts nothing.
        exact: The same, before the rounding and the comparison with shorter flaws. These have derivatives.
        cov: The coefficient of variation of each height, before the allowance.
    """

    heights: Array
    exact: Array
    cov: Array


class AcceptanceChart(Result):
    """What `acceptance_chart` found. Lengths and heights are in the model's unit of length.

    Attributes:
        lengths: The full lengths of the flaws.
        deterministic: For the name of each flaw that has one, its deterministic curve. A curve has the `heights` that
            are rounded down, the `exact` ones, which have derivatives, and their `cov`.
        probabilistic: The same for the probabilistic curves.
        step: The step to which the heights are rounded down.
        names: The names of the flaws, in the order in which they were given.
        converged: Whether every height was found to the accuracy that was asked for.
    """

    lengths: Array
    deterministic: dict[str, ChartCurve]
    probabilistic: dict[str, ChartCurve]
    step: Array
    names: tuple[str, ...] = eqx.field(static=True)

    def curves(self) -> list[tuple[str, str, ChartCurve]]:
        """Each curve after the name of its flaw and its kind, which is "deterministic" or "probabilistic"."""
        pairs = ((name, kind) for name in self.names for kind in KINDS if name in getattr(self, kind))
        return [(name, kind, getattr(self, kind)[name]) for name, kind in pairs]

    def table(self, unit: str | None = None) -> Table:
        """The rounded heights as rows of text: a row of headings, and then one for each length.

        Args:
            unit: The unit of length, for the headings. By default they have none.
        """
        suffix, curves = f" ({unit})" if unit else "", self.curves()
        header = [f"length{suffix}", *(f"{kind} {name} height{suffix}" for name, kind, _ in curves)]
        data = [concrete(column) for column in (self.lengths, *(curve.heights for *_, curve in curves))]
        if any(column is None or column.ndim != 1 for column in data):
            return [header]
        return [header, *([f"{value:.10g}" for value in row] for row in zip(*data, strict=True))]

    def csv(self, unit: str | None = None) -> str:
        """The same table as the text of a CSV file.

        Args:
            unit: The unit of length, for the headings. By default they have none.
        """
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(self.table(unit))
        return text.getvalue()

    def _tables(self) -> list[Table]:
        return [self.table(), self._fields("converged")]


class _Target(NamedTuple):
    pf: Any
    period: Any
    per: str

    def rules(self) -> list[Rule]:
        return [fraction("target_pf", self.pf), positive("period", self.period)]


def _with_length(geometry: Geometry, length: Any) -> Geometry:
    """A user's geometry that does not define `with_length` may keep the flaw's full length in a field `length`."""
    if isinstance(geometry, Modified) and keeps(geometry, Modified, "with_length"):
        return dataclasses.replace(geometry, base=_with_length(geometry.base, length))
    if not keeps(geometry, Geometry, "with_length"):
        return geometry.with_length(length)
    if any(field.name == "length" for field in dataclasses.fields(geometry)):
        return dataclasses.replace(geometry, length=length)  # type: ignore[call-arg]
    raise ModelError(
        "has no length of its own. Use a surface, a pipe or an embedded crack; or in a class of your own, hold the "
        "flaw's full length in a field named length, or define with_length.",
        "geometry",
    )


def with_parts(component: Any, length: Any = None, **parts: Any) -> Any:
    """The component with other parts, or with flaws of one `length`. A variable that goes takes its correlations."""
    bare, joints = unwrap(component)
    try:
        parts |= {} if length is None else {"geometry": _with_length(bare.geometry, length)}
    except ModelError as error:
        raise error if error.key == "geometry" else error.within("geometry") from None
    changed: Any = dataclasses.replace(bare, **parts)
    kept = names_of(changed)
    for prefix, joint in joints:
        paths = {
            tuple(name if join_path(prefix, name) not in kept else join_path(prefix, name) for name in pair): value
            for pair, value in joint.correlation.items()
        }
        pairs: Any = {pair: value for pair, value in paths.items() if all(name in kept for name in pair)}
        changed = Correlated(changed, pairs, joint.space) if pairs else changed
    return changed


class _Height(NamedTuple):
    """The largest flaw at one length, before the sizing allowance."""

    size: Array
    cov: Array
    accurate: Array


@last_step
def _largest(flaws: Array, critical_size: Array, valid: Array) -> _Height:
    size = nan_unless(valid, minimum(flaws[0], critical_size))
    return _Height(size, xp.zeros(()), ~xp.isnan(size))


@drive
def _deterministic(component: Any, terms: Terms, settings: Settings) -> tuple[_Height, ComponentLimitState, Array]:
    """The largest flaw that lasts, with the model and the point at which the ranges of its formulas are checked."""
    fixed = fix(limit_state_of(component, settings), terms)
    return _largest(largest_flaws(fixed), fixed.critical_size, fixed.model.valid), fixed.model, fixed.point


@last_step
def _at_target(found: smooth.Answer, medians: Array) -> _Height:
    """The critical size if every flaw meets the target, zero if none does, and else the limit."""
    status, critical = found.limit.status, medians[1]
    size = xp.where(status == FOUND, minimum(found.size, critical), xp.where(status == NOT_NEEDED, critical, 0.0))
    cov = xp.where(status == FOUND, found.size_cov, 0.0)
    return _Height(nan_unless(found.diagnostics.ok, size), frozen(cov), found.diagnostics.accurate)


_schedule_of = last_step(schedule_of)


@drive
def _probabilistic(job: smooth.Job, life: Array, target: _Target) -> tuple[_Height, Diagnostics]:
    job = job._replace(model=job.model.requiring([*target.rules(), positive("life", life)]))
    found = smooth.limit_for_flaw(job, _schedule_of(life, target.period, target.per == "year"), target.pf)
    return _at_target(found._replace(sampled=None), job.model.medians), found.diagnostics


def _warn_of_excursions(label: str, lengths: Array, each: list[tuple[Excursion, ...]]) -> None:
    """Warn once for each range of a formula that a curve leaves, with the lengths at which it does."""
    exceeded: dict[str, list[str]] = {}
    for length, excursions in zip(as_numpy(lengths), each, strict=True):
        for excursion in (excursion for excursion in excursions if excursion.matters):
            exceeded.setdefault(excursion.requirement, []).append(f"{length:g}")
    for requirement, listed in exceeded.items():
        warn(f"{requirement}, but the chart's {label} curve goes beyond that at a length of {', '.join(listed)}.")


@last_step
def _curve(each: _Height | list[_Height], allowance: Array, step: Array) -> tuple[ChartCurve, Array]:
    largest, cov, accurate = stacked(each) if isinstance(each, list) else each
    exact = maximum(largest - allowance, 0)
    lowest_so_far = -running_maximum(-frozen(exact))
    rounded = step * xp.floor(lowest_so_far / step + 1e-9)  # a height that is a whole number of steps stays so
    heights, cov = diagnostic((rounded, cov), exact)
    return ChartCurve(heights, exact, cov), accurate.all()


def check_lengths(lengths: Any) -> Array:
    lengths = as_floats(lengths, "lengths")
    if lengths.ndim != 1 or not 1 <= len(lengths) <= MOST_LENGTHS:
        raise ModelError(f"must be a list of 1 to {MOST_LENGTHS} numbers.", "lengths")
    rising = Rule("lengths", lengths[1:] > lengths[:-1], "must increase, and {:g} does not", lengths[1:])
    enforce([positive("lengths", lengths), rising])
    return lengths


@compiled
def _default_step(critical_sizes: list[Any]) -> Array:
    largest = xp.max(xp.stack([xp.asarray(at_score(size, 0.0)) for size in critical_sizes]))
    return frozen(10 ** xp.floor(xp.log10(largest / _STEPS_IN_CRITICAL_SIZE)))


def acceptance_chart(
    flaws: Component | Correlated | Mapping[str, Component | Correlated],
    *,
    lengths: Any,
    life: ArrayLike,
    target_pf: ArrayLike | None = None,
    target_per: TargetPeriod = "life",
    period: ArrayLike = 1.0,
    life_factor: ArrayLike = 1.0,
    characteristic: Mapping[str, Any] | None = None,
    sizing_allowance: ArrayLike = 0.0,
    step: ArrayLike | None = None,
    crossings: CrossingRate = "rice",
    key: int | Array | None = None,
    cov: float | None = None,
    samples: int | None = None,
    max_evaluations: int = 20_000_000,
    progress: Callable[[int, int], None] | None = None,
    throw: bool = True,
) -> AcceptanceChart:
    """The acceptable height of a flaw at each of several lengths, as a chart for the inspection of new welds.

    A flaw with no distributions has a deterministic curve, as by `assess_deterministic`, and so has every flaw if
    `characteristic` is given. With a `target_pf`, a flaw with distributions has a probabilistic curve, on which a flaw
    of exactly that height and length meets the target. Every number is in the model's own units.

    Args:
        flaws: A component, or a dict of them by name, such as `{"outer": ..., "embedded": ...}`. Its geometry must
            have a length: a surface, pipe or embedded crack, or your own class with a field `length` or a method
            `with_length`.
        lengths: The full lengths of the flaw, from end to end: 1 to 200 of them, rising.
        life: The service life, in the unit of time.
        target_pf: The largest probability of failure that is allowed. By default there is no probabilistic curve.
        target_per: "life" (the default) applies the target to the whole life, and "year" to the worst `period` in it.
        period: The length of a year in the unit of time, by default 1. It matters only for a yearly target.
        life_factor: The safety factor on the life, for the deterministic curves. By default 1.
        characteristic: For the deterministic curves, the percentile (in per cent, or "mean") at which each variable is
            fixed, as in `{"growth.c": 97.7}`. A variable that it leaves out is at its median.
        sizing_allowance: A length that is taken off every height, for the error of sizing. By default 0.
        step: The length to which heights are rounded down. By default, the power of ten under a fiftieth of the
            critical size.
        crossings: For a stress that is a smooth process, the rate of overloads: "rice" (the default), "vanmarcke" or
            "envelope".
        key: The seed of the samples: a whole number or a JAX key. By default 0.
        cov: The coefficient of variation to reach in each probabilistic height. By default 0.005.
        samples: A fixed number of samples for each height, in place of `cov`. By default `cov` decides.
        max_evaluations: The most evaluations of the model for each height. By default 2e7.
        progress: A function that a plain call gives the number of heights found and the number in all, after each
            curve. By default there is none.
        throw: Whether a failed analysis raises (the default), or gives NaN.

    Returns:
        The curves, which print as a table and can be written as CSV.

    Raises:
        ModelError: If a geometry has no length, or the model or an argument is wrong.
        AnalysisError: If the model gives no number somewhere.

    Source:
        Each height is that of `assess_deterministic`, or of `acceptable_flaw` with `basis="flaw"`.
    """
    flaws = dict(flaws) if isinstance(flaws, Mapping) else {"flaw": flaws}
    if not flaws or not all(isinstance(name, str) for name in flaws):
        raise ModelError('must be a component, or name one or more, as in {"outer": ...}.', "flaws")
    lengths = check_lengths(lengths)
    for flaw in (flaw for flaw in flaws.values() if not isinstance(without_correlation(flaw), Component)):
        raise ModelError(f"must be components, but one is a {type(flaw).__name__}.", "flaws")
    settings = {name: admit(with_parts(flaw, lengths[0]), crossings=crossings) for name, flaw in flaws.items()}
    names = {alias: variable for flaw in flaws.values() for alias, variable in names_of(flaw).items()}
    terms = terms_of(names, life, life_factor, sizing_allowance, characteristic)

    def terms_for(flaw: Any) -> Terms:
        """One name may stand for another variable in each flaw, as it does where only one of them shares it."""
        own = names_of(flaw)
        chosen = {own[name]: terms.characteristic[names[name]] for name in characteristic or () if name in own}
        return terms._replace(characteristic=chosen)

    step = (
        _default_step([unwrap(flaw)[0].critical_size for flaw in flaws.values()])
        if step is None
        else as_scalar(step, "step")
    )
    pf = None if target_pf is None else as_scalar(target_pf, "target_pf")
    target = _Target(pf, as_scalar(period, "period"), one_of("target_per", target_per, TARGET_PERIODS))
    enforce([positive("step", step), *([] if pf is None else target.rules())])
    effort = effort_of(key, cov, samples, max_evaluations, default_cov=0.005)

    def probabilistic(name: str, length: Array) -> tuple[_Height, tuple[Excursion, ...]]:
        component = with_parts(flaws[name], length)
        model = limit_state_of(component, settings[name])
        height, diagnostics = _probabilistic(smooth.Job(model, effort, is_tight(effort)), terms.life, target)
        announce("acceptance_chart", diagnostics, component, settings[name], effort, throw)
        return height, excursions_from(model, np.zeros(model.size), height.size, terms.life)

    def deterministic(name: str, length: Array) -> tuple[_Height, tuple[Excursion, ...]]:
        component = with_parts(flaws[name], length)
        height, model, point = _deterministic(component, terms_for(flaws[name]), settings[name])
        if throw and (known := concrete(height.size)) is not None and np.isnan(known):
            raise_failure(component)
        return height, excursions_from(model, point, height.size, terms.life)

    solvers: dict[tuple[str, str], Any] = {}
    for name, flaw in flaws.items():
        certain = is_certain(with_parts(flaw, lengths[0]))
        if not certain and characteristic is None and pf is None:
            raise ModelError(
                "is needed for a chart of a component with distributions, or else characteristic.", "target_pf"
            )
        solvers |= {(name, KINDS[0]): deterministic} if certain or characteristic is not None else {}
        solvers |= {(name, KINDS[1]): probabilistic} if not certain and pf is not None else {}
    curves: dict[str, dict[str, ChartCurve]] = {kind: {} for kind in KINDS}
    converged = (lengths[1:] > lengths[:-1]).all() & (without_derivative(step) > 0)
    for number, ((name, kind), solver) in enumerate(solvers.items(), 1):
        solve = functools.partial(solver, name)
        if is_plain((flaws, lengths, terms, target, effort)):
            rows = list(map(solve, lengths)) if is_traced() else spread(solve, list(np.asarray(lengths)))
            _warn_of_excursions(f"{kind} {name}", lengths, [excursions for _, excursions in rows])
            each = [height for height, _ in rows]
            if progress is not None:
                progress(number * len(lengths), len(solvers) * len(lengths))
        else:
            each = jax.lax.map(solve, xp.asarray(lengths))[0]
        curves[kind][name], settled = _curve(each, terms.sizing_allowance, step)
        converged = converged & settled
    return AcceptanceChart(*as_jax((converged, lengths, curves[KINDS[0]], curves[KINDS[1]], step)), tuple(flaws))
