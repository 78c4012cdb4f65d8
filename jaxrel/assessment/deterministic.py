"""The assessment that the codes ask for: each input at one value, a factor on the life, and an allowance for sizing."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.model.breakthrough import OUTCOMES
from jaxrel.assessment.model.crack_history import Auxiliary
from jaxrel.assessment.model.from_numpyro import as_component
from jaxrel.assessment.model.limit_state import (
    ComponentLimitState,
    Settings,
    admit,
    check_component,
    limit_state_of,
    point_of,
)
from jaxrel.assessment.model.lines import Line, followed, roots_on
from jaxrel.assessment.model.path import CrackPath, excursions_from, to_failure, warn_of_excursions
from jaxrel.core.arrays import xp
from jaxrel.core.checks import Rule, as_scalar, enforce, not_negative, positive
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import absent_unless, diagnostic, nan_unless
from jaxrel.core.errors import AnalysisError, ModelError, unknown, warn
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.results import Choice, Result, Table, show
from jaxrel.core.roots import Root
from jaxrel.crossing.flux import CrossingRate
from jaxrel.probability import normal
from jaxrel.probability.inputs import take_apart, unwrap
from jaxrel.probability.marginal import Marginal
from jaxrel.reliability.drive import as_jax, drive, last_step, prepared, steering

STATUSES = ("found", "not-needed", "unreachable", "failed")
MODES = ("growth", "overload", "none")
# The search for a flaw, in ln(flaw / critical size), starts at about a fifth and stops at one part in ten million.
_SMALLEST, _FIRST_TRY = -16.0, -1.5
_AT_ONCE = 1e-12  # a failure within this share of the service life is one with no growth


class DeterministicAssessment(Result):
    """What `assess_deterministic` found. Sizes and times are in the model's units.

    Attributes:
        converged: Whether the model gave a number everywhere on the way.
        life: Of the component's own flaw.
        mode: How that flaw fails: by "growth" to the critical size, by "overload" before that, or "none".
        critical_size: Its size at that failure. Where the life is zero or endless, it is the size of a new flaw that
            fails at once.
        critical_length: Its length then, from end to end; None for a geometry with no length.
        required_life: The life times the factor on it.
        status: "found"; "unreachable", with a `size` of zero, where no flaw lasts or the allowance takes it all;
            "not-needed", with an infinite size, where no crack is born in time; or "failed".
        largest: The flaw that just lasts the required life.
        size: That flaw less the sizing allowance, which is the limit on a measured flaw.
        fixed: The value that each random variable was given, by name.
        path: The sizes of the component's own flaw over time. It has no derivative.
        outcome: With `leak_before_break`, whether that flaw ends in a "leak", a "rupture" or "none".
    """

    life: Array
    mode: Choice
    critical_size: Array
    critical_length: Array | None
    required_life: Array
    status: Choice
    largest: Array
    size: Array
    fixed: dict[str, Array]
    path: CrackPath
    outcome: Choice | None = None

    def _tables(self) -> list[Table]:
        names = ["life", "mode", "critical_size", *["critical_length"] * (self.critical_length is not None)]
        names += ["outcome"] * (self.outcome is not None)
        fields = self._fields(*names, "required_life", "status", "largest", "size", "converged")
        rows = [[name, show(value)] for name, value in self.fixed.items()]
        return [fields, [["variable", "fixed at"], *rows] if rows else []]


class Terms(NamedTuple):
    """The safety margins of a deterministic assessment."""

    life: Any
    life_factor: Any
    sizing_allowance: Any
    characteristic: dict[str, Any]  # a percentile, or "mean", for some of the variables

    def rules(self) -> Iterator[Rule]:
        yield positive("life", self.life)
        at_least_one = (self.life_factor >= 1) & (self.life_factor < np.inf)
        yield Rule("life_factor", at_least_one, "multiplies the life, and must be 1 or more", self.life_factor)
        yield not_negative("sizing_allowance", self.sizing_allowance)
        for name, value in self.characteristic.items():
            if not isinstance(value, str):
                requirement = "is a percentile, and must lie between 0 and 100"
                yield Rule(f"characteristic.{name}", (value > 0) & (value < 100), requirement, value)


def names_of(component: Any) -> dict[str, str]:
    """The variable that each name stands for. "stress" is the largest of a stress that varies in time."""
    layout = take_apart(component)[0].layout
    names = {alias: layout.names[variable] for alias, variable in layout.aliases}
    return names | ({"stress": "stress"} if Auxiliary.counts(unwrap(component)[0])[0] else {})


def is_certain(component: Any) -> bool:
    return not names_of(component) and not any(Auxiliary.counts(unwrap(component)[0]))


def terms_of(names: Mapping[str, str], life: Any, life_factor: Any, allowance: Any, characteristic: Any) -> Terms:
    if not isinstance(characteristic, Mapping | None):
        raise ModelError('must map names to percentiles, as in {"growth.c": 97.7}.', "characteristic")
    chosen: dict[str, Any] = {}
    for name, value in (characteristic or {}).items():
        key = f"characteristic.{name}"
        if name not in names:
            raise ModelError(unknown("random variable", name, names), "characteristic")
        if names[name] in chosen:
            raise ModelError(f'is the variable "{names[name]}", which is given twice. Remove one.', key)
        if isinstance(value, str) and (value != "mean" or name == "stress"):
            raise ModelError("must be a percentile, such as 5" + ', or "mean"' * (name != "stress") + ".", key)
        chosen[names[name]] = value if isinstance(value, str) else as_scalar(value, key)
        if not isinstance(value, str) and (known := concrete(chosen[names[name]])) is not None and 0 < known < 1:
            warn(f"{key} is in per cent, so {known:g} is far in the lower tail. Did you mean {100 * known:g}?")
    numbers = {"life": life, "life_factor": life_factor, "sizing_allowance": allowance}
    terms = Terms(*(as_scalar(value, name) for name, value in numbers.items()), chosen)  # type: ignore[call-arg]
    enforce(terms.rules())
    return terms


class Fixed(NamedTuple):
    """The one sample that is assessed."""

    model: ComponentLimitState
    point: Array
    critical_size: Array
    values: dict[str, Array]
    times: Array  # the life that is required, and an instant


@prepared
def fix(model: ComponentLimitState, terms: Terms) -> Fixed:
    """Each variable at its own percentile, whatever its correlations; or else at its median."""
    model, chosen = model.requiring(terms.rules()).with_free_flaw(), terms.characteristic

    def value(marginal: Marginal, choice: Any) -> Array:
        return marginal.mean if isinstance(choice, str) else marginal.from_normal(normal.score(choice / 100))

    pairs = list(zip(model.transform.layout.names, model.transform.marginals, strict=True))
    values = {name: value(marginal, chosen.get(name, jnp.asarray(50.0))) for name, marginal in pairs}
    u = [model.transform.coordinates([values[name] if name in chosen else None for name in values])] if values else []
    stress, noise = map(jnp.zeros, model.auxiliary_sizes)
    point = point_of(model, jnp.concatenate([*u, stress + normal.score(chosen.get("stress", 50.0) / 100), noise]))
    critical_size = jnp.asarray(model.template.fill(list(values.values())).critical_size)
    times = terms.life * jnp.stack([terms.life_factor, _AT_ONCE])
    return Fixed(model, point, critical_size, values, times)


@last_step
def _at_critical_size(point: Array, critical_size: Array) -> Array:
    return xp.concatenate([xp.log(critical_size)[None], point[1:]])


@steering
def _flaw_roots(model: ComponentLimitState, line: Line) -> Root:
    return roots_on(model, line, _FIRST_TRY, _SMALLEST, 0.1, tolerance=1e-9)


@last_step
def _flaws(root: Root, log_shares: Array, critical_size: Array) -> Array:
    sizes = xp.where(root.found, critical_size * xp.exp(log_shares), xp.where(root.x > 0, xp.inf, 0.0))
    return sizes + xp.where(root.undefined, xp.nan, 0.0) * log_shares


def largest_flaws(fixed: Fixed) -> Array:
    """The largest flaw that survives each of the times: zero if none does, and infinite if all do."""
    model, origin = fixed.model, _at_critical_size(fixed.point, fixed.critical_size)
    line = Line(origin, np.eye(model.size)[0], fixed.times, True)
    root = _flaw_roots(model, line)
    return _flaws(root, followed(model, line, root, _FIRST_TRY, continuous=False), fixed.critical_size)


@last_step
def _figures(fixed: Fixed, flaws: Array, life: Array, path: CrackPath, allowance: Array) -> dict[str, Any]:
    largest, at_once = flaws[0], minimum(flaws[1], fixed.critical_size)
    grows, size = (life > 0) & (life < xp.inf), maximum(largest - allowance, 0)
    ok = fixed.model.valid & ~xp.isnan(life + largest + at_once)
    figures = {"life": life, "critical_size": xp.where(grows, path.sizes[-1], at_once), "largest": largest}
    status = xp.where(ok, xp.where(size == xp.inf, 1, xp.where(size > 0, 0, 2)), 3)
    floats, rest = eqx.partition(path, eqx.is_inexact_array)
    return nan_unless(ok, figures | {"size": size, "fixed": fixed.values}) | {
        "critical_length": None if path.lengths is None else nan_unless(ok, absent_unless(grows, path.lengths[-1])),
        "required_life": fixed.times[0],
        "mode": Choice(xp.where(life < xp.inf, path.by_overload.astype(int), 2), MODES),
        "outcome": None
        if path.leak_margin is None
        else Choice(xp.where(life < xp.inf, 1 * (path.leak_margin <= 0), 2), OUTCOMES),
        "status": Choice(status, STATUSES),
        "path": eqx.combine(diagnostic(floats, life), rest),
        "converged": ok,
    }


@drive
def _solve(component: Any, terms: Terms, settings: Settings) -> tuple[dict[str, Any], Fixed]:
    fixed = fix(limit_state_of(component, settings), terms)
    life, path = to_failure(fixed.model, fixed.point, False, terms.life)
    return _figures(fixed, largest_flaws(fixed), life, path, terms.sizing_allowance), fixed


def raise_failure(component: Any) -> None:
    check_component(component)
    raise AnalysisError("A part of the component gives no number somewhere on the way to the critical size.")


def assess_deterministic(
    component: Any,
    *,
    life: Any,
    life_factor: Any = 1.0,
    sizing_allowance: Any = 0.0,
    characteristic: Mapping[str, Any] | None = None,
    crossings: CrossingRate = "rice",
    throw: bool = True,
) -> DeterministicAssessment:
    """The life and the critical size of a flaw, and the largest flaw that lasts, with every input at one value.

    This is the assessment that the codes ask for. `acceptable_flaw(component, life=life, size=result.size)` then gives
    the Pf that its limit carries.

    Args:
        component: The cracked `Component`.
        life: The service life, in the model's unit of time.
        life_factor: The factor on that life which a flaw must last; at least 1, which is the default.
        sizing_allowance: What is taken off the largest flaw for the error of measuring it, in the model's unit of
            length. By default 0.
        characteristic: The percentile at which to fix each random variable, or "mean", by name, such as
            `{"growth.c": 97.7}`. Those left out, by default all, are at their medians.
        crossings: How crossings of a random stress are counted, as for `assess`. By default "rice".
        throw: Whether a failed analysis raises `AnalysisError`, as by default, or returns NaN.

    Returns:
        The life of the component's own flaw, and the limit `size` on a measured flaw.
    """
    settings = admit(component := as_component(component), crossings=crossings)
    terms = terms_of(names_of(component), life, life_factor, sizing_allowance, characteristic)
    figures, fixed = _solve(component, terms, settings)
    result = DeterministicAssessment(**as_jax(figures))
    if (ok := concrete(result.converged)) is not None and not ok:
        if throw:
            raise_failure(component)
        return result
    warn_of_excursions(result.path.excursions, "along the path of the deterministic flaw")
    at_limit = excursions_from(fixed.model, fixed.point, result.largest, terms.life)
    warn_of_excursions(at_limit, "along the path of the largest flaw that lasts")
    return result
