"""How an analysis of a component went, and how the user hears of it: by a warning or an error."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.assessment.model.limit_state import Settings, check_component, limit_state_of
from jaxrel.core.arrays import Array, xp
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.errors import AnalysisError, warn
from jaxrel.core.results import show
from jaxrel.reliability.drive import as_numpy
from jaxrel.reliability.effort import Effort


class Diagnostics(NamedTuple):
    """Whether an analysis has an answer, how accurate it is, and where the model failed if it did."""

    ok: Array  # there is an answer
    accurate: Array  # and its error is within what was asked
    cov: Array
    grid_cov: Array  # its part that more lines cannot lower
    witness: Array  # a point at which the model was NaN
    by_size: Array  # how that point's first coordinate is read


def worst_of(each: Diagnostics) -> Diagnostics:
    """One report from a stack of them."""
    cov, grid_cov = (xp.max(xp.where(each.accurate, 0, values)) for values in (each.cov, each.grid_cov))
    worst = xp.argmin(each.ok)
    return Diagnostics(each.ok.all(), each.accurate.all(), cov, grid_cov, each.witness[worst], each.by_size[worst])


@compiled
def _values(component: Any, settings: Settings, point: Array, by_size: Array) -> dict[str, Array]:
    """The variables at a point, by name."""
    model = limit_state_of(component, settings)
    return dict(
        zip(model.transform.layout.names, model.values(model.flaw_at_point(point, by_size), point[1:]), strict=True)
    )


def announce(
    name: str, diagnostics: Diagnostics, component: Any, settings: Settings, effort: Effort, throw: bool
) -> None:
    """Warn of an answer that is rough, and raise where there is none. A traced one says nothing."""
    if (accurate := concrete(diagnostics.accurate)) is None or accurate:
        return
    known, asked = as_numpy(diagnostics), concrete(effort.cov)
    if known.ok:
        advice = "Raise max_evaluations" if known.grid_cov < 0.5 * asked else "The grid of flaw sizes limits it"  # type: ignore[operator]
        warn(f"{name} reached a c.o.v. of {known.cov:.2g}, not the {asked:.2g} asked for. {advice}.")
    elif throw:
        check_component(component)
        values = jax.tree.map(concrete, _values(component, settings, known.witness, known.by_size))
        where = ", ".join(f"{name} = {show(value)}" for name, value in values.items() if not np.isnan(value).any())
        raise AnalysisError(
            f"The component's growth is NaN{' at ' + where if where else ''}. Each of its parts must give "
            "a number for every value that the distributions can take, and every size up to the critical one."
        )
