"""An inspected component as NUTS sees it: a smooth log-likelihood of the normal scores of its variables.

Survival is a step in the margin, which a gradient cannot climb. It is replaced by a narrow logistic function.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro.primitives import _PYRO_STACK, apply_stack

from jaxrel.assessment.inspection.likelihood import Crack
from jaxrel.assessment.inspection.limit_state import InspectedLimitState, Service
from jaxrel.assessment.inspection.repairs import RepairHistory
from jaxrel.core.checks import Rule, as_scalar, enforce
from jaxrel.core.compiling import compiled
from jaxrel.core.errors import ModelError, quoted
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Scalar

WALL = 0.02  # in ln(life): survival is a step of this width, which a gradient can climb
_PROOF_WALL = 0.004  # the same in ln(strength), which is about a fifth as widely spread
_FAR = 100.0  # times the time of the last finding: as far as a life is followed, by default


class Inspected(eqx.Module):
    """A component with its findings and its repairs on record."""

    history: RepairHistory
    until: Scalar  # to which a noise process is laid out
    shared: tuple[str, ...] = eqx.field(default=(), static=True)  # the names of its `Shared` variables

    @property
    def model(self) -> InspectedLimitState:
        return self.history.model

    @property
    def now(self) -> Scalar:
        return self.model.observed.times[-1]

    @property
    def has_noise(self) -> bool:
        return bool(self.model.component.auxiliary_sizes[1])

    @property
    def flaw_at(self) -> Any:
        """The place of the flaw's score, or None if the flaw is fixed."""
        variable = dict(self.model.layout.aliases).get("initial_size")
        return None if variable is None else self.model.layout.offsets[variable]

    def cracks(self, scores: Array, time: Scalar) -> tuple[Array, Array, Service]:
        """The arguments of the limit state for each crack on record. The last is followed to `time`."""
        seen, none = jnp.asarray(len(self.model.observed.times)), jnp.zeros((), int)
        cracks = self.history.cracks(time, self.until if self.has_noise else time, seen, none - 1, none)
        return self.history.points(scores, seen, none - 1)[0], cracks.times, cracks.service

    def last(self, scores: Array, time: Scalar) -> Crack:
        """The crack that is there after the last repair, followed to `time`."""
        return self.model.crack(*jax.tree.map(lambda leaf: leaf[-1], self.cracks(scores, time)))

    def remaining_life(self, scores: Array, now: Scalar) -> Scalar:
        """The time from `now` to the failure of the last crack. It is infinite if that comes after `until`."""
        life = self.last(scores, self.until).failure_time()
        return jnp.where(life > self.until, jnp.inf, maximum(life - now, 0))


@compiled
def likelihood_and_fit(inspected: Inspected, scores: Array) -> tuple[Scalar, Array]:
    """The log-likelihood of the findings and of survival; and the shortfall of the fit, with its variance."""
    found = jax.vmap(inspected.model.at)(*inspected.cracks(scores, inspected.now))
    log, shortfall, variance, _ = (figure.sum() for figure in found.fit or ())
    passed = 0.0 if found.proof is None else jax.nn.log_sigmoid(found.proof[:, 1] / _PROOF_WALL).sum()
    return log + jax.nn.log_sigmoid(found.margins.total / WALL).sum() + passed, jnp.stack([shortfall, variance])


def horizon_of(now: Any, until: Any, has_noise: bool) -> Any:
    """The last time of interest, checked. A noise process must be laid out to a time that the user has chosen."""
    if until is None and has_noise:
        raise ModelError("is needed where the growth has a noise process: give the last time of interest.", "until")
    until = _FAR * now if until is None else as_scalar(until, "until")
    enforce([Rule("until", (until >= now) & (until < np.inf), "must not be before the last inspection", until)])
    return until


def record_shared(values: dict[str, Array]) -> None:
    """Record the `Shared` variables of a model, and refuse one that another model in the same run has drawn.

    Each model draws its own scores. So two of them, each within a `scope`, would hold two variables under one name.
    """
    traces = (handler.trace for handler in _PYRO_STACK if isinstance(handler, numpyro.handlers.trace))
    drawn = {site["shared"] for trace in traces for site in trace.values() if "shared" in site}
    for name, value in values.items():
        if name in drawn:
            raise ModelError(
                f"{quoted(name)} is shared, but two inspection models would each draw it, and so lose the correlation. "
                "Put the components in one Structure, and take its inspection_model."
            )
        apply_stack({"type": "deterministic", "name": name, "value": value, "shared": name})
