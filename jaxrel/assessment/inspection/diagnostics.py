"""How an analysis with inspections went, and how the user hears of it: by a warning or an error."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrel.assessment.inspection.estimator import Probability
from jaxrel.assessment.inspection.inspection import IMPOSSIBLE, Inspection
from jaxrel.assessment.inspection.timetable import check_entries
from jaxrel.assessment.model.limit_state import check_component
from jaxrel.core.arrays import Array, xp
from jaxrel.core.compiling import concrete
from jaxrel.core.errors import AnalysisError, warn
from jaxrel.core.extrema import maximum
from jaxrel.reliability.drive import as_numpy
from jaxrel.reliability.effort import Effort

_SURPRISING = 6.0  # about 3.5 standard deviations, or one time in 3,000


class Diagnostics(NamedTuple):
    valid: Array
    defined: Array  # the model gave a number wherever it matters
    possible: Array  # the findings are
    accurate: Array
    cov: Array
    surprise: Array

    @classmethod
    def of(cls, valid: Array, found: Probability, survey: Probability) -> "Diagnostics":
        notes = survey.notes
        return cls(
            valid,
            xp.all(found.log_lost <= maximum(found.log - 9, -600)),
            survey.log > IMPOSSIBLE / 2,
            xp.all(found.is_accurate & found.is_settled),
            xp.max(found.cov),
            surprise_of(notes.coordinates, notes.shortfall, notes.variance),
        )

    @property
    def ok(self) -> Array:
        return self.valid & self.defined & self.possible


def surprise_of(shift: Any, shortfall: Any, variance: Any) -> Array:
    """From posterior means. Findings surprise if they move the variables far, or if no value of those fits them."""
    gap = shortfall - 2 * variance**0.5
    return shift @ shift / 2 + gap * (gap > 0)


def warn_of_surprise(surprise: Any) -> None:
    if surprise > _SURPRISING:
        warn(
            f"The findings contradict the model: they lie about {np.sqrt(2 * surprise):.1f} standard deviations from "
            "what it expects, so the update rests on its far tails. Check both, and their units."
        )


def announce(
    name: str, diagnostics: Diagnostics, component: Any, entries: Sequence[Inspection], effort: Effort, throw: bool
) -> None:
    """Warn of an answer that is rough or surprising, and raise where there is none. A traced one says nothing."""
    if concrete(diagnostics.cov) is None:
        return
    known = as_numpy(diagnostics)
    if known.ok:
        if not known.accurate:
            asked = concrete(effort.cov)
            warn(f"{name} reached a c.o.v. of {known.cov:.2g}, not the {asked:.2g} asked for. Raise max_evaluations.")
        warn_of_surprise(known.surprise)
    elif throw:
        check_component(component)
        check_entries(entries)
        raise AnalysisError(
            "The findings are impossible under the model: no crack gives them, and survives. Check their sizes, their "
            "times, the detection curves and any proof load."
            if known.defined
            else "The component's growth, a detection curve or a sizing error is NaN for some likely values."
        )
