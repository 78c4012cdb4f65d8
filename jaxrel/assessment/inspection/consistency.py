"""Checks that what an inspection records can be true of the component that it looked at."""

import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.model.component import COVERED, at_score
from jaxrel.core.checks import Rule, enforce
from jaxrel.fracture.geometry import Geometry
from jaxrel.loads.stress import ExtremeStress
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.inputs import unwrap
from jaxrel.probability.process import Held


def check_proof_loads(component: Any, entries: Sequence[Inspection]) -> None:
    """A test shows something only if it can break the component, and if it loads it more than its service does."""
    bare = without_correlation(component)
    for number, entry in enumerate(entries, 1):
        if entry.proof_load is None:
            continue
        key, stress = f"inspections.{number}.proof_load", without_correlation(bare.stress)
        has_criterion = bare.fracture is not None or entry.fracture is not None
        enforce([Rule(key, has_criterion, "needs a criterion. Add fracture to the component, or to this test")])
        level = stress.value if isinstance(stress, ExtremeStress) else getattr(stress, "mean", 0.0)
        level = at_score(level.distribution if isinstance(level, Held) else level, 0.0)
        if isinstance(level, numbers.Real | np.ndarray | jax.Array):
            problem = "is under the load in service, which is {:.4g}. Check that both are in the same unit"
            enforce([Rule(key, at_score(entry.proof_load, 0.0) >= level, problem, level)])


def rules_of_flaw(geometry: Geometry, size: tuple[str, Any], length: tuple[str, Any]) -> Iterator[Rule]:
    """On the size and the full length of a flaw. Each comes with its key, and is None where it is not known."""
    if length[1] is not None:
        problem = "this geometry has no length. Use a surface, a pipe, an axial or an embedded crack, or remove it"
        yield Rule(length[0], geometry.has_length(), problem)
    if size[1] is not None and (room := geometry.room()) is not None:
        most = at_score(room[1], COVERED) * room[2]
        yield Rule(size[0], size[1] <= most, f"is more than {room[0]}, which is {{:.4g}}. Check its unit", most)
    if size[1] is not None and length[1] is not None:
        least = geometry.least_length(size[1])
        problem = "is under {:.4g}, the shortest that the geometry allows for that depth. Give the full length"
        yield Rule(length[0], length[1] >= least, problem, least)


def check_measurements(component: Any, entries: Sequence[Inspection]) -> None:
    geometry = unwrap(component)[0].geometry
    for number, entry in enumerate(entries, 1):
        key, pod = f"inspections.{number}", without_correlation(entry.pod)
        enforce([Rule(f"{key}.hot_spots", not entry.hot_spots, "is for a structure, and this is one component")])
        if pod is not None and pod.against == "length":
            enforce(rules_of_flaw(geometry, (key, None), (f"{key}.pod.against", True)))
        if entry.is_measured:
            size, length = (f"{key}.measured", entry.measured), (f"{key}.measured_length", entry.measured_length)
            enforce(rules_of_flaw(geometry, size, length))
