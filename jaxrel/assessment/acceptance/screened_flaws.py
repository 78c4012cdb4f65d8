"""The flaws after screening at a limit: the weights of those that are kept, and the share that is rejected.

Both are integrals over the normal score of the flaw, by Gauss quadrature. The intervals are split at the limit and
wherever the detection curve or the sizing error changes quickly, so the integrand is smooth within each.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.fragility.curve import Flaws
from jaxrel.assessment.fragility.population import population
from jaxrel.assessment.model.limit_state import ComponentLimitState, Settings
from jaxrel.core.arrays import Array, xp
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import clip, maximum
from jaxrel.nde.screening import Screening
from jaxrel.probability import normal
from jaxrel.probability.marginal import Marginal
from jaxrel.reliability.kernel import Kernel

_UNDER_LIMIT = np.array([-1.5, -0.5, 0.0])  # in normal scores: most of the risk is just under the limit
_WHOLE = np.array([-12.0, -8.0, 8.0, 12.0])  # the edges, in normal scores, of an integral over every flaw


class TrialLimit(NamedTuple):
    """An acceptance limit, with the normal scores of the flaw at it and then of the other edges of the quadrature."""

    limit: Array
    scores: Array


class ScreenedFlaws(NamedTuple):
    """The flaws of new welds, with the inspection that screens them."""

    screening: Screening
    flaw: Marginal | None  # the distribution of the initial size, if it is random
    median: Array  # which is every flaw's size, where there is no distribution
    detection_edges: Array  # the sizes that bracket the rise of the detection curve
    settings: Settings  # which change with a user's code, so that the kernels here are then compiled again

    @classmethod
    def of(cls, model: ComponentLimitState, screening: Screening) -> "ScreenedFlaws":
        flaw = None if model.flaw_at is None else model.initial_size
        edges = frozen(screening).detection_edges(frozen(model.medians[1]))
        return cls(screening, flaw, model.medians[0], edges, model.settings)

    def size_of(self, score: Array) -> Array:
        return self.median + 0 * score if self.flaw is None else self.flaw.from_normal(score)

    def trial(self, value: Array, *, is_position: bool = False) -> TrialLimit:
        """The trial limit at a size, or at a position, which is a normal score that rises with the limit."""
        return _TRIAL(self, xp.asarray(value)[..., None], is_position)

    def _outcomes(self, edges: Array, trial: TrialLimit) -> tuple[Flaws, Array, Array]:
        """The nodes of the quadrature for each trial and each curve, with the chances of keeping and rejecting each."""
        scores, limit = trial.scores[..., None, :], trial.limit[..., None, None, None]
        flaws = population(edges, xp.concatenate([scores[..., :1] + _UNDER_LIMIT, scores[..., 1:]], axis=-1))
        under = 1.0 * (flaws.positions.mean(axis=-1, keepdims=True) < scores[..., None, :1] + 1e-12)
        if self.screening.pod is None and self.screening.sizing is None:
            return flaws, under, 1 - under
        kept, rejected = _OUTCOMES(self, flaws.positions[..., None], limit, under, chunk=512)
        return flaws, kept, rejected

    def kept(self, edges: Array, trial: TrialLimit) -> Flaws:
        """The nodes of the quadrature, weighted by the chance of passing the inspection."""
        flaws, kept, _ = self._outcomes(edges, trial)
        return flaws._replace(weights=flaws.weights * kept)

    def rejected_share(self, trial: TrialLimit) -> Array:
        flaws, _, rejected = self._outcomes(xp.asarray(_WHOLE[None]), trial)
        return (flaws.weights * rejected).sum(axis=(-3, -2, -1)) / flaws.weights.sum(axis=(-3, -2, -1))


def _trial(screened: ScreenedFlaws, value: Array, is_position: Any) -> TrialLimit:
    """At a position, the flaw and its sizing error both have that normal score, so limits span all measurements."""
    screening, position = screened.screening, jnp.where(is_position, value[0], 0.0)
    size = screened.size_of(position)
    measured = size if screening.sizing is None else screening.sizing.measured(size, position)
    limit = jnp.where(is_position, maximum(measured, 0), value[0])
    sizes = jnp.concatenate([screening.true_size(limit)[None], screening.limit_edges(limit), screened.detection_edges])
    scores = (
        jnp.where(sizes >= screened.median, jnp.inf, -jnp.inf)
        if screened.flaw is None
        else screened.flaw.to_normal(sizes)
    )
    return TrialLimit(limit, clip(scores, -normal.FARTHEST, normal.FARTHEST))


def _outcomes(screened: ScreenedFlaws, score: Array, limit: Array, under: Array) -> tuple[Array, Array]:
    return screened.screening.outcomes(screened.size_of(score[0]), limit, under)


_TRIAL, _OUTCOMES = Kernel(_trial), Kernel(_outcomes)
