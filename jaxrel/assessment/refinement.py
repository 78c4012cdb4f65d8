"""Running an analysis of a component on finer panels until it is accurate, and saying so when it is not."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.fragility import Estimate
from jaxrel.assessment.problem import check_component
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


def refine(name: str, solve: Callable[[int], tuple[T, Health]], component: Any, effort: Effort, throw: bool) -> T:
    """Call `solve` with more and more panels. Under `jit` and `vmap` only the first try is possible."""
    known_cov = concrete(effort.cov)
    asked = np.inf if known_cov is None else float(known_cov)
    for panels in _PANELS[int(asked < _TIGHT) :]:
        result, health = solve(panels)
        accurate = concrete(health.accurate)
        if accurate is None or accurate:
            return result
        known = jax.tree.map(concrete, health)
        if not known.ok or known.grid_cov < 0.5 * asked:
            break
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
    return result
