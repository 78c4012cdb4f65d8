"""Running an analysis of a component on finer panels until it is accurate, and saying so when it is not."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.fragility.estimator import Estimate
from jaxrel.assessment.model.limit_state import check_component
from jaxrel.core.compiling import concrete
from jaxrel.core.errors import AnalysisError, warn
from jaxrel.core.results import show
from jaxrel.probability.inputs import take_apart
from jaxrel.reliability.effort import Effort

T = TypeVar("T")
_PANELS = (9, 24, 64)
_TIGHT = 5e-4  # an accuracy for which the coarsest panels are seldom enough


class Health(NamedTuple):
    """How an analysis went."""

    ok: Array  # there is an answer
    accurate: Array  # and its error is within what was asked
    cov: Array
    grid_cov: Array
    witness: list[Array]


def health_of(estimate: Estimate, valid: Array) -> Health:
    verdict = estimate.verdict
    return Health(valid & ~verdict.undefined, estimate.converged, verdict.cov, verdict.grid_cov, estimate.witness)


def worst_of(healths: Health) -> Health:
    """One report from a stack of them."""
    witness = jax.tree.map(lambda values: values[jnp.argmin(healths.ok)], healths.witness)
    cov, grid_cov = (jnp.max(jnp.where(healths.accurate, 0, values)) for values in (healths.cov, healths.grid_cov))
    return Health(jnp.all(healths.ok), jnp.all(healths.accurate), cov, grid_cov, witness)


def _asked(effort: Effort) -> float:
    return np.inf if (known := concrete(effort.cov)) is None else float(known)


def on_enough_panels(solve: Callable[[int], tuple[T, Health]], effort: Effort) -> tuple[T, Health]:
    """Call `solve` with more and more panels. Under `jit` and `vmap` only the first try is possible."""
    for panels in _PANELS[int(_asked(effort) < _TIGHT) :]:
        result, health = solve(panels)
        if (accurate := concrete(health.accurate)) is None or accurate:
            break
        known = jax.tree.map(concrete, health)
        if not known.ok or known.grid_cov < 0.5 * _asked(effort):
            break
    return result, health


def refine(name: str, solve: Callable[[int], tuple[T, Health]], component: Any, effort: Effort, throw: bool) -> T:
    result, health = on_enough_panels(solve, effort)
    voice(name, health, component, effort, throw)
    return result


def voice(name: str, health: Health, component: Any, effort: Effort, throw: bool) -> None:
    """Warn of an answer that is rough, and raise where there is none."""
    if (accurate := concrete(health.accurate)) is None or accurate:
        return
    known, asked = jax.tree.map(concrete, health), _asked(effort)
    if known.ok:
        advice = "Raise max_evaluations" if known.grid_cov < 0.5 * asked else "The panels of flaw size limit it"
        warn(f"{name} reached a c.o.v. of {known.cov:.2g}, not the {asked:.2g} asked for. {advice}.")
    elif throw:
        check_component(component)
        values = zip(take_apart(component)[0].layout.names, known.witness, strict=True)
        where = ", ".join(f"{name} = {show(value)}" for name, value in values if not np.any(np.isnan(value)))
        raise AnalysisError(
            f"The component's growth is NaN{' at ' + where if where else ''}. Each of its parts must give "
            "a number for every value that the distributions can take, and every size up to the critical one."
        )
