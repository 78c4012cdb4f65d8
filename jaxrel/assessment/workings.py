"""The figures between the inputs and the answer, along one crack's path, for someone who checks it by hand."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.limit_state import admit, limit_state_of
from jaxrel.assessment.model.path import CrackPath
from jaxrel.core.compiling import compiled
from jaxrel.core.model import Scalar
from jaxrel.fracture.reserves import Reserves, reserves_of
from jaxrel.probability.inputs import Template


class Workings(NamedTuple):
    """Factors, stresses and stress intensities, by their symbols.

    Each has a row for each time of the path, and may have a column for each point of the front.
    """

    factors: dict[str, Array]
    stresses: dict[str, Array]
    intensities: dict[str, Array]


class Standing(NamedTuple):
    """How a section stands against its criterion, with a row for each of some times."""

    sizes: Array
    lengths: Array | None
    lr: Array | None
    kr: Array | None  # the highest on the front
    reserves: Reserves


_filled = compiled(Template.fill, optimized=False)


def sample_with(component: Any, values: Mapping[str, Any]) -> Component:
    """The component with each random variable replaced by its value."""
    model = limit_state_of(component, admit(component, checks_collapse=False))
    return _filled(model.template, [values[name] for name in model.transform.layout.names])


@compiled
def workings_of(sample: Component, path: CrackPath) -> Workings:
    """With no criterion there is no extreme stress, and so only the factors of the geometry."""

    def at(sizes: Array, time: Scalar) -> Workings:
        section = sample.section(sizes, time)
        found = Workings(section.geometry.factors(sizes), {}, {})
        if sample.fracture is None or path.stress is None:
            return found
        primary = section.geometry.primary_stresses(time, path.stress, section.bending)
        found.stresses.update(zip(("Pm", "Pb"), map(jnp.asarray, primary), strict=True))
        found.stresses["σref"] = section.reference_stress(path.stress)
        found.intensities["Kp"], secondary, interaction = sample.fracture.intensities(section, path.stress)
        found.intensities.update({} if secondary is None else {"Ks": secondary})
        found.factors.update(interaction)
        return found

    return jax.vmap(at)(path.fronts, path.times)


def has_reserves(path: CrackPath) -> bool:
    """A stress that varies in time has no one value to set against the strength."""
    return path.stress is not None and not path.is_strength


@compiled
def _standing(sample: Component, fronts: Any, times: Any) -> Standing:
    criterion: Any = sample.fracture

    def at(sizes: Array, time: Scalar) -> Standing:
        section, stress = sample.section(sizes, time), sample.drawn_stress
        point, reserves = (
            criterion.point(section, stress),
            reserves_of(criterion, section, stress, sample.critical_size),
        )
        lr, kr = (None, None) if point is None else (point[0], jnp.max(point[1]))
        return Standing(sizes[0], sample.geometry.full_length(sizes), lr, kr, reserves)

    return jax.vmap(at)(fronts, times)


def standing_at(sample: Component, path: CrackPath, times: Any) -> Standing:
    """For a plain call, and a path that `has_reserves`. The times must lie within it."""
    times, known = np.asarray(times, float), np.asarray(path.times)
    fronts = np.exp(np.stack([np.interp(times, known, logs) for logs in np.log(np.asarray(path.fronts)).T], axis=1))
    return jax.tree.map(np.asarray, _standing(sample, fronts, times))
