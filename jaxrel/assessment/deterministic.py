"""The assessment that the codes ask for: each input at one value, a factor on the life, and an allowance for sizing."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.crack_history import Auxiliary
from jaxrel.assessment.model.limit_state import ComponentLimitState, Settings, admit, check_component, limit_state_of
from jaxrel.assessment.model.margins import margins
from jaxrel.assessment.model.path import CrackPath, to_failure, warn_of_excursions
from jaxrel.core.checks import Rule, all_hold, as_scalar, enforce, not_negative, positive
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import absent_unless, diagnostic, frozen, nan_unless
from jaxrel.core.errors import AnalysisError, ModelError, unknown, warn
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.core.results import Choice, Result, Table, show
from jaxrel.core.roots import find_root
from jaxrel.probability import normal
from jaxrel.probability.inputs import take_apart, unwrap

STATUSES = ("found", "not-needed", "unreachable", "failed")
MODES = ("growth", "overload", "none")
_SMALLEST = -16.0  # in ln(flaw / critical size)
_AT_ONCE = 1e-12  # of the service life


class DeterministicAssessment(Result):
    """What `assess_deterministic` found.

    `status` is "found"; "unreachable", with a `size` of zero, where no flaw lasts or the allowance takes it all;
    "not-needed", with an infinite size, where no crack is born in time; or "failed".
    """

    life: Array  # of the component's own flaw
    mode: Choice  # of its failure: "growth" to `critical_size`, "overload" before that, or "none"
    critical_size: Array  # at that failure. Where the life is zero or endless, that of a new flaw which fails at once
    critical_length: Array | None  # from end to end
    required_life: Array
    status: Choice
    largest: Array  # the flaw that just lasts the required life
    size: Array  # that, less the sizing allowance: the limit on a measured flaw
    fixed: dict[str, Array]  # the value of each random variable
    path: CrackPath  # of the component's own flaw

    def _tables(self) -> list[Table]:
        names = ["life", "mode", "critical_size", *["critical_length"] * (self.critical_length is not None)]
        fields = self._fields(*names, "required_life", "status", "largest", "size", "converged")
        rows = [[name, show(value)] for name, value in self.fixed.items()]
        return [fields, [["variable", "fixed at"], *rows] if rows else []]


class Terms(NamedTuple):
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


def fixed_sample(
    problem: ComponentLimitState, characteristic: Mapping[str, Any]
) -> tuple[Component, Auxiliary, dict[str, Array]]:
    """Each variable at its own percentile, whatever its correlations; or else at its median."""

    def value(variable: int, name: str) -> Array:
        marginal, choice = problem.transform.marginal(variable), characteristic.get(name, 50.0)
        return (
            marginal.mean if isinstance(choice, str) else marginal.from_normal(normal.score(jnp.asarray(choice / 100)))
        )

    values = {name: value(variable, name) for variable, name in enumerate(problem.transform.layout.names)}
    sample = problem.template.fill(list(values.values()))
    auxiliary = Auxiliary.middling(sample)
    if len(auxiliary.stress) and "stress" in characteristic:
        auxiliary = auxiliary._replace(stress=normal.score(characteristic["stress"] / 100)[None])
    return sample, auxiliary, values


def with_flaw(sample: Component, size: Scalar) -> Component:
    return eqx.tree_at(lambda sample: sample.initial_size, sample, size)


def _margin_of_flaw(log_share: Scalar, args: tuple[Component, Auxiliary, Scalar, Settings]) -> Scalar:
    sample, auxiliary, time, settings = args
    return margins(
        with_flaw(sample, sample.critical_size * jnp.exp(log_share)), auxiliary, time, settings.crossings
    ).total


def largest_flaw(sample: Component, auxiliary: Auxiliary, time: Scalar, settings: Settings) -> Scalar:
    """That survives for `time`: zero if none does, and infinite if all do. A larger flaw is taken to fail sooner."""
    root = find_root(_margin_of_flaw, (sample, auxiliary, time, settings), -1.5, _SMALLEST, 0.1, tolerance=1e-9)
    size = jnp.where(root.found, sample.critical_size * jnp.exp(root.x), jnp.where(root.x > 0, jnp.inf, 0.0))
    return size + jnp.where(root.undefined, jnp.nan, 0.0) * root.x


@compiled
def _solve(component: Any, terms: Terms, settings: Settings) -> tuple[dict[str, Any], Any]:
    problem, required = limit_state_of(component, settings), terms.life_factor * terms.life
    sample, auxiliary, fixed = fixed_sample(problem, terms.characteristic)
    times = jnp.stack([required, _AT_ONCE * terms.life])
    largest, at_once = jax.vmap(lambda time: largest_flaw(sample, auxiliary, time, settings))(times)
    at_once = minimum(at_once, sample.critical_size)
    starts = jnp.stack(
        [sample.initial_size, jnp.where((largest > 0) & (largest < jnp.inf), largest, sample.initial_size)]
    )
    lives, paths = jax.vmap(lambda size: to_failure(with_flaw(sample, size), auxiliary, terms.life, settings))(starts)
    (life, path), at_limit = (jax.tree.map(lambda both, i=i: both[i], (lives, paths)) for i in (0, 1))

    grows, size = (life > 0) & (life < jnp.inf), maximum(largest - terms.sizing_allowance, 0)
    ok = problem.valid & all_hold(terms.rules()) & ~jnp.isnan(life + largest + at_once)
    figures = {
        "life": life,
        "critical_size": jnp.where(grows, path.sizes[-1], at_once),
        "largest": largest,
        "size": size,
    }
    figures = nan_unless(ok, figures | {"fixed": fixed})
    status = jnp.where(ok, jnp.where(size == jnp.inf, 1, jnp.where(size > 0, 0, 2)), 3)
    length = None if path.lengths is None else nan_unless(ok, absent_unless(grows, path.lengths[-1]))
    floats, rest = eqx.partition(path, eqx.is_inexact_array)
    return figures | {
        "critical_length": length,
        "required_life": required,
        "mode": Choice(jnp.where(life < jnp.inf, path.by_overload.astype(int), 2), MODES),
        "status": Choice(status, STATUSES),
        "path": eqx.combine(diagnostic(floats, life), rest),
        "converged": ok,
    }, frozen(at_limit[1].excursions)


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
    crossings: str = "rice",
    throw: bool = True,
) -> DeterministicAssessment:
    """The life and the critical size of `component`, and the largest flaw that lasts `life_factor` times `life`.

    The result's `size` is that flaw less the `sizing_allowance`. `characteristic` maps the names of random variables
    to the percentile at which to fix each, such as 97.7, or to "mean". The rest are at their medians.
    `acceptable_flaw(component, life=life, size=result.size)` gives the Pf that this limit carries.
    """
    settings = admit(component, crossings=crossings)
    terms = terms_of(names_of(component), life, life_factor, sizing_allowance, characteristic)
    figures, at_limit = _solve(component, terms, settings)
    result = DeterministicAssessment(**figures)
    if (ok := concrete(result.converged)) is not None and not ok:
        if throw:
            raise_failure(component)
        return result
    warn_of_excursions(result.path.excursions, "along the path of the deterministic flaw")
    warn_of_excursions(at_limit, "along the path of the largest flaw that lasts")
    return result
