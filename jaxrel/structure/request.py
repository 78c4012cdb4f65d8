"""The question that an adaptive plan and a ranking of hot spots share, with its checks."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.assessment.inspection.consistency import check_measurements
from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.life import median_of
from jaxrel.assessment.model.component import crack_of
from jaxrel.core.arrays import on_host
from jaxrel.core.errors import AnalysisError, ModelError
from jaxrel.core.model import require_numbers
from jaxrel.nde.technique import Technique
from jaxrel.probability.points import key_data
from jaxrel.reliability.drive import as_numpy, is_plain
from jaxrel.structure.assessment import raise_failure
from jaxrel.structure.cracks import Setting, setting_of
from jaxrel.structure.estimator import LEAST_LOG_EVIDENCE
from jaxrel.structure.hot_spots import distinct, findings_by_hot_spot, hot_spots_of
from jaxrel.structure.structure import Structure

# The most kinds of hot spot (another component, or other findings), each of which holds its own cracks in memory;
# and the most hot spots in all.
MOST_KINDS, MOST_PLANNED = 100, 1000


class Request(NamedTuple):
    """The arguments of `plan_inspections` and `rank_inspections`, as plain numbers."""

    structure: Structure
    findings: Sequence[Inspection]
    now: float
    life: float
    period: float
    failure_cost: float
    repair_cost: float
    campaign_cost: float
    discount_rate: float
    repaired_size: Any
    replace: bool
    crossings: str
    key: Any

    @property
    def seed(self) -> list[int]:
        return np.asarray(key_data(self.key)).tolist()

    def discounts(self, times: np.ndarray) -> np.ndarray:
        """The present value of a unit cost at each time."""
        return (1 + self.discount_rate) ** -((times - self.now) / self.period)

    def _require_plain(self, technique: Technique) -> None:
        """All the work is in NumPy, which would drop a derivative without a word."""
        leaves = jax.tree.leaves((self, technique))
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves) or not is_plain(()):
            raise AnalysisError(
                "A ranking and an adaptive plan are worked in NumPy, so they run under no grad, jit or vmap. "
                "Use assess there."
            )

    def setting(self, technique: Technique, times: np.ndarray) -> Setting:
        """Check that the structure can be planned with this technique, and prepare what all its worlds share."""
        self._require_plain(technique)
        structure, findings = self.structure, findings_by_hot_spot(self.structure, self.findings)
        if len(structure.names) > MOST_PLANNED:
            raise ModelError(
                f"a plan takes at most {MOST_PLANNED:,}, and there are {len(structure.names):,}.", "hot_spots"
            )
        spots = as_numpy(hot_spots_of(structure, findings, self.now, self.crossings, padded=True))
        kinds = spots.kinds
        if len(kinds) > MOST_KINDS:
            problem = f"a plan takes at most {MOST_KINDS} that differ from each other, and there are {len(kinds):,}."
            raise ModelError(problem, "hot_spots")
        require_numbers(technique)
        for component in distinct(structure.components):
            _check_repairable(component, technique)
        with on_host():
            found = setting_of(spots, times, technique, self.repaired_size, self.replace, key_data(self.key))
        is_valid = all(kind.valid for kind in kinds)
        if not is_valid or not found.survey.log_evidence > LEAST_LOG_EVIDENCE * len(kinds):
            raise_failure(structure, is_valid, True)
        return found


def _check_repairable(component: Any, technique: Technique) -> None:
    median = median_of(component)
    crack = crack_of(median)
    if crack.cycles.is_scheduled or crack.depends_on_time(median.initial_size):
        problem = "needs loads and a geometry that do not change with time, since a repaired crack is known by its age."
        raise ModelError(problem, "plan")
    try:
        check_measurements(component, [Inspection(0.0, pod=technique.pod)])
    except ModelError as error:
        raise ModelError(error.problem, "pod.against") from None


def as_structure(subject: Any, findings: Sequence[Inspection]) -> tuple[Structure, Sequence[Inspection]]:
    """One component is a structure of one hot spot."""
    if isinstance(subject, Structure):
        return subject, findings
    return Structure(subject, 1), [
        dataclasses.replace(entry, hot_spots=entry.hot_spots or ("1",)) for entry in findings
    ]
