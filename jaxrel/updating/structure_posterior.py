"""The posterior of a structure's variables, given its findings, as a NumPyro model and by NUTS.

The common variables are drawn once. That the structure stood at its last finding is a factor too.
"""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro import distributions

from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.inspection.remaining_life import PERCENTILES
from jaxrel.assessment.model.component import Component
from jaxrel.core.compiling import compiled
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Scalar
from jaxrel.core.results import Table, show
from jaxrel.structure.assessment import raise_failure
from jaxrel.structure.hot_spots import (
    Alike,
    HotSpot,
    HotSpots,
    finding_times,
    findings_by_hot_spot,
    hot_spots_of,
    shared_names,
)
from jaxrel.structure.redundancy import Redundancy
from jaxrel.structure.structure import Structure
from jaxrel.updating.chains import Chains, Mixed, run_chains
from jaxrel.updating.inspected import WALL, Inspected, horizon_of, likelihood_and_fit, record_shared

_LEAST = 1e-30  # stands for the chance that a structure stands, where that is lost in rounding


class InspectedStructure(eqx.Module):
    """A structure with its findings. Its scores are those of the common variables, and then each hot spot's own."""

    spots: HotSpots
    redundancy: Redundancy
    now: Scalar
    until: Scalar
    names: tuple[str, ...] = eqx.field(static=True)
    shared: tuple[str, ...] = eqx.field(static=True)

    @classmethod
    def of(
        cls, structure: Structure, entries: Sequence[Inspection], until: Any, crossings: str
    ) -> "InspectedStructure":
        findings, now = findings_by_hot_spot(structure, entries), finding_times(entries)[-1]
        spots = hot_spots_of(structure, findings, now, crossings, padded=False)
        kinds = [kind for group in spots.groups for kind in group.kinds]
        if not all(kind.valid for kind in kinds):
            raise_failure(structure, False, True)
        until = horizon_of(now, until, any(kind.history.model.component.auxiliary_sizes[1] for kind in kinds))
        shared = tuple(sorted(shared_names((structure.components, entries))))
        return cls(spots, structure.redundancy, jnp.asarray(now), until, structure.names, shared)

    def each(self, function: Callable[[Inspected, Array], Any], common: Array, own: list[Array]) -> list[Any]:
        """`function` of each hot spot and its scores, stacked by group."""

        def of_spot(spot: HotSpot, _: Array, __: None, scores: Array) -> Any:
            return function(Inspected(spot.history, self.until), spot.common @ common + spot.own @ scores)

        return [
            group.each(of_spot, None, rows, together=True) for group, rows in zip(self.spots.groups, own, strict=True)
        ]

    def split(self, scores: Array) -> tuple[Array, list[Array]]:
        """The common scores; and for each group of like hot spots, a row of its own scores for each."""
        shapes = [(len(group.places), group.kinds[0].history.size) for group in self.spots.groups]
        common, *parts = jnp.split(scores, np.cumsum([self.spots.size, *map(np.prod, shapes[:-1])]))
        return common, [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    @property
    def size(self) -> int:
        return self.spots.size + sum(len(group.places) * group.kinds[0].history.size for group in self.spots.groups)


@compiled
def _log_likelihood(structure: InspectedStructure, scores: Array) -> Scalar:
    """Of the findings at every hot spot, and of the structure still standing."""

    def of_spot(inspected: Inspected, scores: Array) -> tuple[Scalar, Scalar]:
        point, time, service = jax.tree.map(lambda leaf: leaf[-1], inspected.cracks(scores, structure.now))
        margin = inspected.model.at(point, time, service._replace(seen=None)).margins.total
        log_likelihood = likelihood_and_fit(inspected, scores)[0] if inspected.model.has_findings else 0 * margin
        return log_likelihood, jax.nn.sigmoid(-margin / WALL)

    logs, failed = structure.spots.in_order(structure.each(of_spot, *structure.split(scores)))
    return logs.sum() + jnp.log(maximum(1 - structure.redundancy.failure(failed), _LEAST))


@compiled
def _samples(structure: InspectedStructure, scores: Array) -> list[tuple[Component, list[Array]]]:
    """For each hot spot, in the order of the groups."""

    def of_spot(inspected: Inspected, scores: Array) -> tuple[Component, list[Array]]:
        crack = inspected.last(scores, structure.now)
        return crack.sample, crack.values

    stacks = zip(structure.spots.groups, structure.each(of_spot, *structure.split(scores)), strict=True)
    return [
        jax.tree.map(lambda leaf, at=at: leaf[at], rows) for group, rows in stacks for at in range(len(group.places))
    ]


def model_of(structure: InspectedStructure) -> Callable[[], dict[str, Component]]:
    """The NumPyro model, which returns the component of each hot spot by its name."""
    prior = distributions.Normal().expand([structure.size]).to_event(1)
    places: list[tuple[Alike, int]] = [(group, place) for group in structure.spots.groups for place in group.places]

    def model() -> dict[str, Component]:
        scores, found, shared = jnp.asarray(numpyro.sample("scores", prior)), {}, {}
        numpyro.factor("findings", _log_likelihood(structure, scores))
        for (group, place), (sample, values) in zip(places, _samples(structure, scores), strict=True):
            found[structure.names[place]] = sample
            for name, value in zip(group.kinds[0].history.model.layout.names, values, strict=True):
                if name in structure.shared:
                    shared[name] = value
                else:
                    numpyro.deterministic(f"{structure.names[place]}/{name}", value)
        record_shared(shared)
        for label, score in zip(structure.spots.common, scores, strict=False):
            numpyro.deterministic(f"common:{label}", score)
        return {name: found[name] for name in structure.names}

    return model


@compiled
def _lives(structure: InspectedStructure, draws: Array) -> Array:
    def of_spot(inspected: Inspected, scores: Array) -> Scalar:
        return inspected.remaining_life(scores, structure.now)

    def of_draw(scores: Array) -> Array:
        return structure.spots.in_order(structure.each(of_spot, *structure.split(scores)))

    return jax.lax.map(of_draw, draws, batch_size=32)


class StructurePosterior(Mixed):
    """What `update` found for a structure. For a small failure probability use `assess`, since few draws fail.

    Attributes:
        draws: By name, over all chains. "H01/growth.c" is a variable of one hot spot, "common:growth.c" is the normal
            score of the part that all have in common, and a `Shared` variable has its own name.
        remaining_life: For each hot spot and draw, the time from the last finding to failure; infinite beyond `until`.
        r_hat: The highest split R-hat of any coordinate. It should be under 1.05.
        effective_size: The lowest effective sample size of any coordinate.
        divergences: The number of draws that diverged.
        chains: The raw draws by chain, with the sampler's statistics.
        converged: Whether the chains have mixed.
    """

    remaining_life: dict[str, Array]

    def _tables(self) -> list[Table]:
        rows = [["variable", *(f"{level:g} %" for level in PERCENTILES)]]
        shown = {name: draws for name, draws in self.draws.items() if "/" not in name}
        shown |= {f"remaining life of {name}": life for name, life in self.remaining_life.items()}
        for name, draws in shown.items():
            rows.append([name, *map(show, np.percentile(draws, PERCENTILES, axis=0, method="nearest"))])
        return [rows, self._fields("converged", "r_hat", "effective_size", "divergences")]


def update_structure(structure: InspectedStructure, options: dict[str, Any], throw: bool) -> StructurePosterior:
    """The chains start near the medians, where every hot spot stands."""
    starts = 0.1 * np.random.default_rng(0).standard_normal((options["chains"], structure.size))
    found: Chains = run_chains(
        model_of(structure), **options, initial={"scores": starts}, target_accept=0.95, throw=throw
    )
    lives = np.asarray(_lives(structure, found.pooled["scores"])).T
    return StructurePosterior(found.converged, found, dict(zip(structure.names, lives, strict=True)))
