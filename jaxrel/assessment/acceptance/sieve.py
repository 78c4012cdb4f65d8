"""Screening at a limit, applied to the population of flaws: which of them are kept, and what share is rejected."""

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
_WHOLE = np.array([-12.0, -8.0, 8.0, 12.0])


class Cut(NamedTuple):
    """A limit; and the normal scores of the flaw at it, and of those between which screening is smooth."""

    limit: Array
    scores: Array


class Sieve(NamedTuple):
    screening: Screening
    flaw: Marginal | None
    median: Array  # which is every flaw's size, where there is no distribution
    detection_edges: Array
    settings: Settings  # which change with a user's code, so that the kernels here are then compiled again

    @classmethod
    def of(cls, model: ComponentLimitState, screening: Screening) -> "Sieve":
        flaw, edges = None if model.flaw_at is None else model.initial_size, frozen(screening).detection_edges
        return cls(screening, flaw, model.medians[0], edges(frozen(model.medians[1])), model.settings)

    def size_of(self, score: Array) -> Array:
        return self.median + 0 * score if self.flaw is None else self.flaw.from_normal(score)

    def cut(self, value: Array, *, is_position: bool = False) -> Cut:
        """At a limit. A position is a number of order one that rises with the limit."""
        return _CUT(self, xp.asarray(value)[..., None], is_position)

    def _outcomes(self, edges: Array, cut: Cut) -> tuple[Flaws, Array, Array]:
        """With the chance of keeping and of rejecting each flaw. A last axis of curves follows those of the cut."""
        scores, limit = cut.scores[..., None, :], cut.limit[..., None, None, None]
        flaws = population(edges, xp.concatenate([scores[..., :1] + _UNDER_LIMIT, scores[..., 1:]], axis=-1))
        under = 1.0 * (flaws.positions.mean(axis=-1, keepdims=True) < scores[..., None, :1] + 1e-12)
        if self.screening.pod is None and self.screening.sizing is None:
            return flaws, under, 1 - under
        kept, rejected = _OUTCOMES(self, flaws.positions[..., None], limit, under, chunk=512)
        return flaws, kept, rejected

    def kept(self, edges: Array, cut: Cut) -> Flaws:
        flaws, kept, _ = self._outcomes(edges, cut)
        return flaws._replace(weights=flaws.weights * kept)

    def rejected_share(self, cut: Cut) -> Array:
        flaws, _, rejected = self._outcomes(xp.asarray(_WHOLE[None]), cut)
        return (flaws.weights * rejected).sum(axis=(-3, -2, -1)) / flaws.weights.sum(axis=(-3, -2, -1))


def _cut(sieve: Sieve, value: Array, is_position: Any) -> Cut:
    screening, position = sieve.screening, jnp.where(is_position, value[0], 0.0)
    size = sieve.size_of(position)
    measured = size if screening.sizing is None else screening.sizing.measured(size, position)
    limit = jnp.where(is_position, maximum(measured, 0), value[0])
    sizes = jnp.concatenate([screening.true_size(limit)[None], screening.limit_edges(limit), sieve.detection_edges])
    scores = jnp.where(sizes >= sieve.median, jnp.inf, -jnp.inf) if sieve.flaw is None else sieve.flaw.to_normal(sizes)
    return Cut(limit, clip(scores, -normal.FARTHEST, normal.FARTHEST))


def _outcomes(sieve: Sieve, score: Array, limit: Array, under: Array) -> tuple[Array, Array]:
    return sieve.screening.outcomes(sieve.size_of(score[0]), limit, under)


_CUT, _OUTCOMES = Kernel(_cut), Kernel(_outcomes)
