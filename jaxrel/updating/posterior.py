"""The posterior of a component's variables given its inspections, as a NumPyro model and by the No-U-Turn Sampler.

The chains run in standard normal space, where the prior is the same for every model.
"""

from collections.abc import Callable, Sequence
from typing import Any, overload

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.typing import ArrayLike
from numpyro import distributions

from jaxrel.assessment.inspection.diagnostics import surprise_of, warn_of_surprise
from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.inspection.remaining_life import PERCENTILES
from jaxrel.assessment.inspection.repairs import repair_history
from jaxrel.assessment.inspection.timetable import as_entries
from jaxrel.assessment.inspection.updated import Moments
from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.from_numpyro import ComponentLike, as_component
from jaxrel.assessment.model.limit_state import check_component
from jaxrel.core.checks import Rule, as_times, enforce, not_negative
from jaxrel.core.compiling import compiled
from jaxrel.core.errors import ModelError, held_warnings, warn
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Scalar
from jaxrel.core.results import Table, show
from jaxrel.crossing.flux import CrossingRate
from jaxrel.probability import points
from jaxrel.probability.samples import refuse_samples
from jaxrel.structure.hot_spots import shared_names
from jaxrel.structure.structure import Structure
from jaxrel.updating.chains import Mixed, Progress, run_chains
from jaxrel.updating.inspected import Inspected, horizon_of, likelihood_and_fit, record_shared
from jaxrel.updating.ridge import Measurement, band_of
from jaxrel.updating.structure_posterior import InspectedStructure, StructurePosterior, model_of, update_structure

_SCOUTS = 4096  # points of the prior, among which the chains' starts are chosen
_MOST_CHAINS = 64
_TARGET_ACCEPT, _CAUTIOUS_ACCEPT = 0.95, 0.995  # of NUTS: at first, and after divergences
_MOST_FAILED = 0.2  # the share of draws that may sit on the smoothed edge of survival before that draws a warning


@compiled
def _current_sample(inspected: Inspected, scores: Array) -> tuple[Component, list[Array]]:
    """The component of one draw as it is after the last repair, and the values of its variables."""
    crack = inspected.last(scores, inspected.now)
    return crack.sample, crack.values


def _findings_in(inspections: Any) -> tuple[Inspection, ...]:
    """The inspections, each of which must have a finding."""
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
def _fitting_flaws(inspected: Inspected, scores: Array, seen: Measurement) -> Array:
    return band_of(jax.tree_util.Partial(Inspected.last, inspected), scores, inspected.flaw_at, seen)


def _model_of(inspected: Inspected, seen: Measurement | None = None) -> Callable[[], Component]:
    """With a measurement, the site that is drawn is "sheared", and "scores" follows from it."""
    history = inspected.history
    prior = distributions.Normal().expand([history.observed_size]).to_event(1)

    def scores_of_shear(seen: Measurement) -> Array:
        sheared, place = jnp.asarray(numpyro.sample("sheared", prior)), inspected.flaw_at
        middle, width = _fitting_flaws(inspected, sheared, seen)
        scores = sheared.at[place].set(middle + width * sheared[place])
        numpyro.factor("shear", prior.log_prob(scores) - prior.log_prob(sheared) + jnp.log(width))
        return jnp.asarray(numpyro.deterministic("scores", scores))

    def model() -> Component:
        scores = jnp.asarray(numpyro.sample("scores", prior)) if seen is None else scores_of_shear(seen)
        numpyro.factor("findings", likelihood_and_fit(inspected, scores)[0])
        sample, values = _current_sample(inspected, scores)
        named = dict(zip(history.model.layout.names, values, strict=True))
        record_shared({name: named.pop(name) for name in inspected.shared})
        for name, value in (named | ({"initial_size": sample.initial_size} if history.repairs else {})).items():
            numpyro.deterministic(name, value)
        return sample

    return model


def inspection_model(
    component: Structure | ComponentLike,
    inspections: Sequence[Inspection],
    *,
    until: ArrayLike | None = None,
    crossings: CrossingRate = "rice",
) -> Callable[[], Any]:
    """The NumPyro model that `update` samples, to fit in another way or to call within a larger one.

    It draws the standard normal site "scores", records each variable under its own name, and adds the findings and the
    survival as the factor "findings". Two models within one larger model cannot hold the same `Shared` variable: make
    their components one structure.

    Args:
        component: A `Component`, a `Joint` of one, a NumPyro model that returns one, or a `Structure`.
        inspections: One or more, each with a finding.
        until: The last time of interest, in the model's unit. By default 100 times that of the last inspection. It is
            needed where the growth has a noise process.
        crossings: As for `assess`. Default "rice".

    Returns:
        A function of no arguments. It returns the component of that draw, as it is after the last repair; or for a
        structure, the components by their names.

    Raises:
        ModelError: If an inspection is only scheduled, or the component holds `Samples`.
    """
    if isinstance(component, Structure):
        return model_of(InspectedStructure.of(component, _findings_in(inspections), until, crossings))
    return _model_of(_inspected(component, _findings_in(inspections), until, crossings))


@compiled
def _starts(inspected: Inspected, key: Array, count: int) -> Array:
    """Distinct points of the prior, drawn in proportion to their likelihood."""
    size = inspected.history.observed_size
    scouts = points.sobol_normals(points.stream(key), 0, _SCOUTS, size + 1)
    logs = jax.lax.map(lambda scores: likelihood_and_fit(inspected, scores)[0], scouts[:, :size], batch_size=256)
    return scouts[jax.lax.top_k(jnp.nan_to_num(logs, nan=-jnp.inf) + scouts[:, -1], count)[1], :size]


@compiled
def _sizes(inspected: Inspected, draws: Array, times: Array) -> Array:
    """For each draw and time, the size of the crack that was there then."""

    def of_draw(scores: Array) -> Array:
        def of_crack(*arguments: Any) -> tuple[Array, Scalar]:
            crack = inspected.model.crack(*arguments)
            has_failed = times > crack.failure_time()
            return jnp.where(has_failed, crack.sample.critical_size, crack.history.size(times)), crack.start

        sizes, starts = jax.vmap(of_crack)(*inspected.cracks(scores, maximum(times.max(), inspected.now)))
        return sizes[jnp.sum(times[:, None] > starts[1:], axis=1), np.arange(len(times))]

    return jax.lax.map(of_draw, draws, batch_size=128)


@compiled
def _lives_and_fits(inspected: Inspected, draws: Array) -> tuple[Array, Array]:
    def of_draw(scores: Array) -> tuple[Scalar, Array]:
        return inspected.remaining_life(scores, inspected.now), likelihood_and_fit(inspected, scores)[1]

    return jax.lax.map(of_draw, draws, batch_size=128)


@compiled
def _own_scores(inspected: Inspected, draws: Array) -> Array:
    """For each draw, the normal score of each variable in its own prior."""
    return jax.vmap(lambda scores: inspected.cracks(scores, inspected.now)[0][-1, : inspected.model.layout.size])(draws)


@compiled
def _findings(inspected: Inspected) -> list[Inspection]:
    """The inspections, stacked by their forms, with any distribution at its median."""
    return inspected.last(jnp.zeros(inspected.history.observed_size), inspected.now).observed.groups


class Posterior(Mixed):
    """What `update` found for a component. For a small failure probability use `assess`, since few draws fail.

    Attributes:
        draws: Of each variable by name, over all chains. `samples()` gives them as an input of another analysis.
        remaining_life: For each draw, the time from the last inspection to failure; infinite if it outlasts `until`.
        now: The time of the last inspection.
        measurements: A row of the time and the size for each measured size.
        inspected: The model that was sampled.
        r_hat: The highest split R-hat of any coordinate. It should be under 1.05.
        effective_size: The lowest effective sample size of any coordinate.
        divergences: The number of draws that diverged.
        chains: The raw draws by chain, with the sampler's statistics.
        converged: Whether the chains have mixed.
    """

    remaining_life: Array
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
        """The posterior mean and standard deviation of each variable, and those of its normal score in the prior."""
        scores = np.asarray(_own_scores(self.inspected, self.chains.pooled["scores"]))
        return {
            name: Moments(self.draws[name].mean(), self.draws[name].std(), own.mean(), own.std())
            for name, own in zip(self.inspected.model.layout.names, scores.T, strict=True)
        }

    def crack_size(self, times: ArrayLike | Sequence[float]) -> Array:
        """The size of the crack of each draw. One that has failed counts at its critical size.

        Args:
            times: One time or a list, before or after the inspections. With a noise process, none may be after `until`.

        Returns:
            A row for each draw, in the model's unit of length.
        """
        when = as_times(times)
        is_covered = (when <= self.inspected.until) | (not self.inspected.has_noise)
        enforce([not_negative("times", when), Rule("times", is_covered, "must not be after until", when)])
        return _sizes(self.inspected, self.chains.pooled["scores"], when.ravel()).reshape(-1, *when.shape)

    def _tables(self) -> list[Table]:
        rows = [["variable", "mean", "std", *(f"{level:g} %" for level in PERCENTILES)]]
        derived = {"crack size now": self.crack_size(self.inspected.now), "remaining life": self.remaining_life}
        for name, draws in (self.draws | derived).items():
            moments = (
                [show(np.mean(draws, 0)), show(np.std(draws, 0))] if np.isfinite(np.asarray(draws)).all() else ["", ""]
            )
            rows.append([name, *moments, *map(show, np.percentile(draws, PERCENTILES, axis=0, method="nearest"))])
        return [rows, self._fields("converged", "r_hat", "effective_size", "divergences")]


@overload
def update(
    component: Structure,
    inspections: Sequence[Inspection],
    *,
    until: ArrayLike | None = ...,
    crossings: CrossingRate = ...,
    key: Any = ...,
    draws: int = ...,
    warmup: int = ...,
    chains: int = ...,
    progress: Progress | None = ...,
    throw: bool = ...,
) -> StructurePosterior: ...


@overload
def update(
    component: ComponentLike,
    inspections: Sequence[Inspection],
    *,
    until: ArrayLike | None = ...,
    crossings: CrossingRate = ...,
    key: Any = ...,
    draws: int = ...,
    warmup: int = ...,
    chains: int = ...,
    progress: Progress | None = ...,
    throw: bool = ...,
) -> Posterior: ...


def update(
    component: Structure | ComponentLike,
    inspections: Sequence[Inspection],
    *,
    until: ArrayLike | None = None,
    crossings: CrossingRate = "rice",
    key: Any = None,
    draws: int = 1000,
    warmup: int = 1000,
    chains: int = 4,
    progress: Progress | None = None,
    throw: bool = True,
) -> Posterior | StructurePosterior:
    """The posterior of a component's variables and of its remaining life, given the findings of its inspections.

    Args:
        component: A `Component`, a `Joint` of one, a NumPyro model that returns one, or a `Structure`.
        inspections: One or more, each with a finding. Survival to the last of them counts as a finding too.
        until: The last time of interest, in the model's unit. By default 100 times that of the last inspection. It is
            needed where the growth has a noise process.
        crossings: As for `assess`. Default "rice".
        key: A seed or a JAX key. By default a fixed one, so that a call can be repeated.
        draws: The draws to keep from each chain. Default 1,000.
        warmup: The steps of adaptation of each chain, which are dropped. Default 1,000.
        chains: How many, from 1 to 64. Default 4.
        progress: A function of the steps done and their total, such as `rel.progress_bar()`. By default none.
        throw: Whether chains that have not mixed raise (the default), or keep their draws under `converged=False`.

    Returns:
        A `Posterior`; or for a structure a `StructurePosterior`, with the remaining life of each hot spot.

    Raises:
        ModelError: If an inspection is only scheduled, or the component holds `Samples`.
        AnalysisError: If the chains have not mixed, or the call is under `grad`, `jit` or `vmap`.

    Source:
        NumPyro's No-U-Turn Sampler in standard normal space, with the rank-normalised R-hat of Vehtari and others
        (2021).
    """
    entries = _findings_in(inspections)
    if not isinstance(chains, int) or not 1 <= chains <= _MOST_CHAINS:
        raise ModelError(f"must be a whole number from 1 to {_MOST_CHAINS}.", "chains")
    options: dict[str, Any] = {"key": key, "draws": draws, "warmup": warmup, "chains": chains, "progress": progress}
    if isinstance(component, Structure):
        return update_structure(InspectedStructure.of(component, entries, until, crossings), options, throw)
    inspected = _inspected(component, entries, until, crossings)
    starts, options["dense_mass"] = _starts(inspected, points.key_data(key), chains), True
    with held_warnings():
        found = run_chains(
            _model_of(inspected), **options, initial={"scores": starts}, target_accept=_TARGET_ACCEPT, throw=False
        )
    if not found.converged or found.divergences:
        model, initial = _model_of(inspected), {"scores": starts}
        seen = Measurement.last_of(_findings(inspected))
        if seen is not None and inspected.flaw_at is not None and not inspected.history.repairs:
            model = _model_of(inspected, seen)
            initial = {"sheared": starts.at[:, inspected.flaw_at].set(0.0)}
        # A size that blows up is also a cliff, which needs short steps.
        found = run_chains(model, **options, initial=initial, target_accept=_CAUTIOUS_ACCEPT, throw=throw)
    scores = found.pooled["scores"]
    lives, fits = _lives_and_fits(inspected, scores)
    if found.converged:
        warn_of_surprise(surprise_of(np.mean(scores, axis=0), *np.mean(fits, axis=0)))
    if np.mean(lives == 0) > _MOST_FAILED:
        warn("The findings contradict the model: the cracks that fit them best would already have failed.")
    return Posterior(found.converged, found, lives, inspected)
