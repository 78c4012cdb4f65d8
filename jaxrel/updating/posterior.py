"""The posterior of a component's variables, given its inspections, as a NumPyro model and by NUTS."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import distributions

from jaxrel.assessment.inspection.diagnostics import surprise_of, warn_of_surprise
from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.inspection.remaining_life import PERCENTILES
from jaxrel.assessment.inspection.repairs import repair_history
from jaxrel.assessment.inspection.timetable import as_entries
from jaxrel.assessment.inspection.updated import Moments
from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.from_numpyro import as_component
from jaxrel.assessment.model.limit_state import check_component
from jaxrel.core.checks import Rule, as_times, enforce, not_negative
from jaxrel.core.compiling import compiled
from jaxrel.core.errors import ModelError, held_warnings, warn
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Scalar
from jaxrel.core.results import Table, show
from jaxrel.probability import points
from jaxrel.probability.samples import refuse_samples
from jaxrel.structure.hot_spots import shared_names
from jaxrel.structure.structure import Structure
from jaxrel.updating.chains import Mixed, Progress, run_chains
from jaxrel.updating.inspected import Inspected, horizon_of, judged, record_shared
from jaxrel.updating.ridge import Measurement, band_of
from jaxrel.updating.structure_posterior import InspectedStructure, model_of, update_structure

_SCOUTS = 4096


@compiled
def _as_it_is(inspected: Inspected, scores: Array) -> tuple[Component, list[Array]]:
    crack = inspected.last(scores, inspected.now)
    return crack.sample, crack.values


def _findings_in(inspections: Any) -> tuple[Inspection, ...]:
    entries = as_entries(inspections)
    if not entries:
        raise ModelError("there are none, so there is nothing to learn from.", "inspections")
    for number, entry in enumerate(entries, 1):
        if entry.is_scheduled:
            raise ModelError("it has no finding to learn from. Add found, or leave it out.", f"inspections.{number}")
    return entries


def _inspected(component: Any, entries: Sequence[Inspection], until: Any, crossings: str) -> Inspected:
    component = as_component(component)
    refuse_samples(component, "NUTS", "Give the findings to assess, or fit distributions to the draws.")
    history = repair_history(component, entries, 0.0, crossings, padded=False)[0]
    check_component(component)
    until = horizon_of(history.model.observed.times[-1], until, bool(history.model.component.auxiliary_sizes[1]))
    return Inspected(history, until, tuple(sorted(shared_names((component, entries)))))


@compiled
def _band(inspected: Inspected, scores: Array, seen: Measurement) -> Array:
    return band_of(jax.tree_util.Partial(Inspected.last, inspected), scores, inspected.flaw_at, seen)


def _model_of(inspected: Inspected, seen: Measurement | None = None) -> Callable[[], Component]:
    """With a measurement, the site that is drawn is "sheared", and "scores" follows from it."""
    history = inspected.history
    prior = distributions.Normal().expand([history.observed_size]).to_event(1)

    def scores_of_shear(seen: Measurement) -> Array:
        sheared, place = jnp.asarray(numpyro.sample("sheared", prior)), inspected.flaw_at
        middle, width = _band(inspected, sheared, seen)
        scores = sheared.at[place].set(middle + width * sheared[place])
        numpyro.factor("shear", prior.log_prob(scores) - prior.log_prob(sheared) + jnp.log(width))
        return jnp.asarray(numpyro.deterministic("scores", scores))

    def model() -> Component:
        scores = jnp.asarray(numpyro.sample("scores", prior)) if seen is None else scores_of_shear(seen)
        numpyro.factor("findings", judged(inspected, scores)[0])
        sample, values = _as_it_is(inspected, scores)
        named = dict(zip(history.model.layout.names, values, strict=True))
        record_shared({name: named.pop(name) for name in inspected.shared})
        for name, value in (named | ({"initial_size": sample.initial_size} if history.repairs else {})).items():
            numpyro.deterministic(name, value)
        return sample

    return model


def inspection_model(
    component: Any, inspections: Sequence[Inspection], *, until: Any = None, crossings: str = "rice"
) -> Callable[[], Any]:
    """The NumPyro model that `update` samples, to fit in another way or to call within a larger one.

    It draws the standard normal site "scores", records each variable under its own name, and adds the findings and the
    survival as the factor "findings". It returns the component of that draw, as it is after the last repair.

    For a `Structure` it draws the common variables once, and returns the components by their names. Two models within
    one larger model cannot hold the same `Shared` variable: make their components one structure.
    """
    if isinstance(component, Structure):
        return model_of(InspectedStructure.of(component, _findings_in(inspections), until, crossings))
    return _model_of(_inspected(component, _findings_in(inspections), until, crossings))


@compiled
def _starts(inspected: Inspected, key: Array, count: int) -> Array:
    """Distinct points of the prior, drawn in proportion to their likelihood."""
    size = inspected.history.observed_size
    scouts = points.sobol_normals(points.stream(key), 0, _SCOUTS, size + 1)
    logs = jax.lax.map(lambda scores: judged(inspected, scores)[0], scouts[:, :size], batch_size=256)
    return scouts[jax.lax.top_k(jnp.nan_to_num(logs, nan=-jnp.inf) + scouts[:, -1], count)[1], :size]


@compiled
def _sizes(inspected: Inspected, draws: Array, times: Array) -> Array:
    def of_draw(scores: Array) -> Array:
        def of_crack(*arguments: Any) -> tuple[Array, Scalar]:
            crack = inspected.model.crack(*arguments)
            return jnp.where(
                times > crack.failure_time(), crack.sample.critical_size, crack.history.size(times)
            ), crack.start

        sizes, starts = jax.vmap(of_crack)(*inspected.cracks(scores, maximum(times.max(), inspected.now)))
        return sizes[jnp.sum(times[:, None] > starts[1:], axis=1), np.arange(len(times))]

    return jax.lax.map(of_draw, draws, batch_size=128)


@compiled
def _lives(inspected: Inspected, draws: Array) -> tuple[Array, Array]:
    def of_draw(scores: Array) -> tuple[Scalar, Array]:
        life = inspected.last(scores, inspected.until).failure_time()
        return jnp.where(life > inspected.until, jnp.inf, maximum(life - inspected.now, 0)), judged(inspected, scores)[
            1
        ]

    return jax.lax.map(of_draw, draws, batch_size=128)


@compiled
def _own_scores(inspected: Inspected, draws: Array) -> Array:
    return jax.vmap(lambda scores: inspected.cracks(scores, inspected.now)[0][-1, : inspected.model.layout.size])(draws)


@compiled
def _findings(inspected: Inspected) -> list[Inspection]:
    """By their forms, with any distribution at its median."""
    return inspected.last(jnp.zeros(inspected.history.observed_size), inspected.now).observed.groups


class Posterior(Mixed):
    """What `update` found. For a small failure probability use `assess`, since few draws fail."""

    remaining_life: Array  # of each draw, from the last inspection; infinite if it outlasts `until`
    inspected: Inspected

    @property
    def now(self) -> Scalar:
        """The time of the last inspection."""
        return self.inspected.now

    @property
    def measurements(self) -> np.ndarray:
        """A row of the time and the size for each."""
        groups = _findings(self.inspected)
        rows = [np.stack([group.time, group.measured], axis=1) for group in groups if group.measured is not None]
        return np.concatenate([np.zeros((0, 2)), *rows])

    def moments(self) -> dict[str, Moments]:
        scores = np.asarray(_own_scores(self.inspected, self.chains.pooled["scores"]))
        return {
            name: Moments(self.draws[name].mean(), self.draws[name].std(), own.mean(), own.std())
            for name, own in zip(self.inspected.model.layout.names, scores.T, strict=True)
        }

    def crack_size(self, times: Any) -> Array:
        """A row for each draw. A crack that has failed counts at its critical size."""
        times = as_times(times)
        is_covered = (times <= self.inspected.until) | (not self.inspected.has_noise)
        enforce([not_negative("times", times), Rule("times", is_covered, "must not be after until", times)])
        return _sizes(self.inspected, self.chains.pooled["scores"], times.ravel()).reshape(-1, *times.shape)

    def _tables(self) -> list[Table]:
        rows = [["variable", "mean", "std", *(f"{level:g} %" for level in PERCENTILES)]]
        derived = {"crack size now": self.crack_size(self.inspected.now), "remaining life": self.remaining_life}
        for name, draws in (self.draws | derived).items():
            moments = (
                [show(np.mean(draws, 0)), show(np.std(draws, 0))] if np.isfinite(np.asarray(draws)).all() else ["", ""]
            )
            rows.append([name, *moments, *map(show, np.percentile(draws, PERCENTILES, axis=0, method="nearest"))])
        return [rows, self._fields("converged", "r_hat", "effective_size", "divergences")]


def update(
    component: Any,
    inspections: Sequence[Inspection],
    *,
    until: Any = None,
    crossings: str = "rice",
    key: Any = None,
    draws: int = 1000,
    warmup: int = 1000,
    chains: int = 4,
    progress: Progress | None = None,
    throw: bool = True,
) -> Any:
    """The posterior of the variables of `component`, given the findings of its `inspections`, by NUTS.

    `until` is the last time of interest: by default 100 times that of the last inspection, but needed with a noise
    process. `draws` and `warmup` are for each chain, and `progress=rel.progress_bar()` shows how far they are. Chains
    that have not mixed raise, or with `throw=False` keep their draws under `converged=False`.

    For a `Structure`, the result has the draws and the remaining life of each hot spot.
    """
    entries = _findings_in(inspections)
    if not isinstance(chains, int) or not 1 <= chains <= 64:
        raise ModelError("must be a whole number from 1 to 64.", "chains")
    options: dict[str, Any] = {"key": key, "draws": draws, "warmup": warmup, "chains": chains, "progress": progress}
    if isinstance(component, Structure):
        return update_structure(InspectedStructure.of(component, entries, until, crossings), options, throw)
    inspected = _inspected(component, entries, until, crossings)
    starts, options["dense_mass"] = _starts(inspected, points.key_data(key), chains), True
    with held_warnings():
        found = run_chains(_model_of(inspected), **options, initial={"scores": starts}, target_accept=0.95, throw=False)
    if not found.converged or found.divergences:
        model, initial = _model_of(inspected), {"scores": starts}
        seen = Measurement.last_of(_findings(inspected))
        if seen is not None and inspected.flaw_at is not None and not inspected.history.repairs:
            model = _model_of(inspected, seen)
            initial = {"sheared": starts.at[:, inspected.flaw_at].set(0.0)}
        # A size that blows up is also a cliff, which needs short steps.
        found = run_chains(model, **options, initial=initial, target_accept=0.995, throw=throw)
    scores = found.pooled["scores"]
    lives, fits = _lives(inspected, scores)
    if found.converged:
        warn_of_surprise(surprise_of(np.mean(scores, axis=0), *np.mean(fits, axis=0)))
    if np.mean(lives == 0) > 0.2:
        warn("The findings contradict the model: the cracks that fit them best would already have failed.")
    return Posterior(found.converged, found, lives, inspected)
