"""The acceptance chart: the height of flaw that may be left in a weld, against its length."""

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

from jaxrel.assessment.acceptance import smooth
from jaxrel.assessment.acceptance.acceptable_flaw import TARGET_PERIODS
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
from jaxrel.fracture.geometry import Geometry, Modified
from jaxrel.probability.dependence import Correlated, without_correlation
from jaxrel.probability.inputs import unwrap
from jaxrel.reliability.drive import as_jax, as_numpy, drive, is_plain, last_step, without_derivative
from jaxrel.reliability.effort import effort_of

MOST_LENGTHS = 200
KINDS = ("deterministic", "probabilistic")


class ChartCurve(eqx.Module):
    """A value for each length."""

    heights: Array  # rounded down, and never above that of a shorter flaw. Zero accepts nothing
    exact: Array  # before either, with derivatives
    cov: Array  # of the height before the allowance


class AcceptanceChart(Result):
    """What `acceptance_chart` found. Each of the two kinds of curve maps the name of a flaw to a `ChartCurve`."""

    lengths: Array
    deterministic: dict[str, ChartCurve]
    probabilistic: dict[str, ChartCurve]
    step: Array
    names: tuple[str, ...] = eqx.field(static=True)

    def curves(self) -> list[tuple[str, str, ChartCurve]]:
        """With the name and the kind of each, side by side."""
        pairs = ((name, kind) for name in self.names for kind in KINDS if name in getattr(self, kind))
        return [(name, kind, getattr(self, kind)[name]) for name, kind in pairs]

    def table(self, unit: str | None = None) -> Table:
        suffix, curves = f" ({unit})" if unit else "", self.curves()
        header = [f"length{suffix}", *(f"{kind} {name} height{suffix}" for name, kind, _ in curves)]
        data = [concrete(column) for column in (self.lengths, *(curve.heights for *_, curve in curves))]
        if any(column is None or column.ndim != 1 for column in data):
            return [header]
        return [header, *([f"{value:.10g}" for value in row] for row in zip(*data, strict=True))]

    def csv(self, unit: str | None = None) -> str:
        """The rounded heights, as text."""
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
    size: Array
    cov: Array
    accurate: Array


@last_step
def _largest(flaws: Array, critical_size: Array, valid: Array) -> _Height:
    size = nan_unless(valid, minimum(flaws[0], critical_size))
    return _Height(size, xp.zeros(()), ~xp.isnan(size))


@drive
def _deterministic(component: Any, terms: Terms, settings: Settings) -> tuple[_Height, ComponentLimitState, Array]:
    """With the sample whose formulas are checked."""
    fixed = fix(limit_state_of(component, settings), terms)
    return _largest(largest_flaws(fixed), fixed.critical_size, fixed.model.valid), fixed.model, fixed.point


@last_step
def _at_target(found: smooth.Answer, medians: Array) -> _Height:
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
    outrun: dict[str, list[str]] = {}
    for length, excursions in zip(as_numpy(lengths), each, strict=True):
        for excursion in (excursion for excursion in excursions if excursion.matters):
            outrun.setdefault(excursion.requirement, []).append(f"{length:g}")
    for requirement, listed in outrun.items():
        warn(f"{requirement}, but the chart's {label} curve goes beyond that at a length of {', '.join(listed)}.")


@last_step
def _curve(each: _Height | list[_Height], allowance: Array, step: Array) -> tuple[ChartCurve, Array]:
    largest, cov, accurate = stacked(each) if isinstance(each, list) else each
    exact = maximum(largest - allowance, 0)
    rounded = step * xp.floor(-running_maximum(-frozen(exact)) / step + 1e-9)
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
    return frozen(10 ** xp.floor(xp.log10(largest / 50)))


def acceptance_chart(
    flaws: Any,
    *,
    lengths: Any,
    life: Any,
    target_pf: Any = None,
    target_per: str = "life",
    period: Any = 1.0,
    life_factor: Any = 1.0,
    characteristic: Mapping[str, Any] | None = None,
    sizing_allowance: Any = 0.0,
    step: Any = None,
    crossings: str = "rice",
    key: Any = None,
    cov: float | None = None,
    samples: int | None = None,
    max_evaluations: int = 20_000_000,
    progress: Callable[[int, int], None] | None = None,
    throw: bool = True,
) -> AcceptanceChart:
    """The acceptable height of a flaw at each of `lengths`, which are from end to end.

    `flaws` is a component with a surface, pipe or embedded crack, or a dict of them by name. One with no
    distributions, or any if `characteristic` is given, has a deterministic curve, as by `assess_deterministic`. With a
    `target_pf`, one with distributions has a probabilistic curve, on which a flaw of exactly that height and length
    meets the target. Both are less the `sizing_allowance`, and are rounded down to a `step`: by default the power of
    ten under a fiftieth of the critical size. `cov` is the accuracy of a height (0.005). `progress` is told of the
    heights that are found, and of the heights in all, after each curve of a plain call.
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
