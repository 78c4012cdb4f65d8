"""A line of like welds, which fails when any one does. They are independent, but for their common inputs.

Given those, the line survives with the probability (1 − p)^n. They act through the one combination of them that harms
most. Any other is taken as each weld's own, which errs on the safe side.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.fragility.directions import pulls_of
from jaxrel.assessment.fragility.population import Outcome
from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.core.derivatives import frozen
from jaxrel.core.errors import ModelError, unknown
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.probability import normal
from jaxrel.reliability.search import unit_and_length

_SCORES = np.arange(-4.0, 9.0)  # of the common part, at which one weld's Pf is found
_FINE = np.linspace(-6, 10, 321)
_MASSES = np.exp(-(_FINE**2) / 2) / np.exp(-(_FINE**2) / 2).sum()
_LEFT = np.clip(np.floor(_FINE - _SCORES[0]).astype(int), 0, len(_SCORES) - 2)
_PAST = _FINE - _SCORES[_LEFT]


def _refined(betas: Array) -> Array:
    """Cubic between the scores, but never beyond its neighbours; and straight past the ends."""
    bends = jnp.pad(jnp.diff(betas, 2), 1, mode="edge")
    low, high = betas[_LEFT], betas[_LEFT + 1]
    straight = low + _PAST * (high - low)
    cubic = straight + _PAST * (_PAST - 1) * ((2 - _PAST) * bends[_LEFT] + (1 + _PAST) * bends[_LEFT + 1]) / 6
    return jnp.where((_PAST < 0) | (_PAST > 1), straight, clip(cubic, minimum(low, high), maximum(low, high)))


class WeldLine(NamedTuple):
    welds: Scalar
    has_common: bool

    def occasions(self, times: Array) -> Array:
        """What a problem takes as its time: with common inputs, a row of the time and their score."""
        return jnp.stack(jnp.meshgrid(times, _SCORES, indexing="ij"), -1).reshape(-1, 2) if self.has_common else times

    def outcome(self, of_one: Outcome) -> Outcome:
        """At each time, from that of one weld on each occasion."""
        betas = normal.beta_of(*(clip(part, 1e-300, 1) for part in of_one))
        betas = jax.vmap(_refined)(betas.reshape(-1, len(_SCORES))) if self.has_common else betas[:, None]
        logs, masses = self.welds * normal.log_cdf(betas), _MASSES if self.has_common else np.ones(1)
        return Outcome(-jnp.expm1(logs) @ masses, jnp.exp(logs) @ masses)


def _is_common(problem: ComponentLimitState, names: Sequence[str]) -> np.ndarray:
    """For each coordinate of the variables. A name stands for a variable, or for all within a part."""
    layout, chosen = problem.transform.layout, set()
    for name in names:
        found = {i for path, i in layout.aliases if f"{path}.".startswith(f"{name.removeprefix('component.')}.")}
        if not found:
            raise ModelError(unknown("random input", name, dict(layout.aliases)), "common")
        chosen |= found
    mask = np.array([layout.variable_at(coordinate) in chosen for coordinate in range(layout.size)])
    if problem.flaw_at is not None and mask[problem.flaw_at]:
        raise ModelError("cannot hold the initial size, since each weld has its own flaw.", "common")
    if len(set(mask[list(problem.transform.linked)])) > 1:
        raise ModelError("must hold all the variables that are correlated, or none of them.", "common")
    return mask


def with_common(
    problem: ComponentLimitState, names: Sequence[str], life: Scalar, *, needs_own: bool
) -> ComponentLimitState:
    """The problem of one weld, given the score of the common inputs. `needs_own` if the flaw is no variable here."""
    mask = _is_common(problem, names)
    mask = np.append(mask, np.zeros(sum(problem.auxiliary_sizes), bool))
    mask = mask if problem.flaw_at is None else np.delete(mask, problem.flaw_at)
    if mask.all() and (needs_own or problem.flaw_at is None):
        raise ModelError("holds every random input, so the line is as one weld. Leave it out, and welds.", "common")
    direction, length = unit_and_length(mask * pulls_of(*frozen((problem, life))).together)
    common: Any = jnp.where(length > 0, direction, mask / np.sqrt(mask.sum()))
    return eqx.tree_at(lambda problem: problem.common, problem, common, is_leaf=lambda node: node is None)
