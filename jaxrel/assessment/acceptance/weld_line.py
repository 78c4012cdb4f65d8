"""A line of like welds: a series system, which fails when any weld does.

The welds are independent given their common inputs W, so Pf = 1 − E[(1 − p(W))^n]. Several common inputs act through
the one combination of them that harms most. The rest of their effect is taken as each weld's own, which errs on the
safe side. The β of one weld is found at a few normal scores of W, and interpolated for the expectation.
"""

from collections.abc import Sequence

import equinox as eqx
import numpy as np

from jaxrel.assessment.fragility.axes import Occasions
from jaxrel.assessment.fragility.curve import Outcome
from jaxrel.assessment.fragility.directions import failure_directions
from jaxrel.assessment.model.common import common_mask
from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.core.arrays import Array, xp
from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.probability import normal
from jaxrel.reliability.drive import steering
from jaxrel.reliability.search import unit_and_length

# The normal scores of W at which one weld's Pf is found, and the finer ones over which the expectation is summed.
# Both reach further on the harmful side, where the failures are.
_SCORES = np.arange(-4.0, 9.0)
_FINE = np.linspace(-6, 10, 321)
_MASSES = np.exp(-(_FINE**2) / 2) / np.exp(-(_FINE**2) / 2).sum()
# For each fine score, the index of the coarse one on its left, and how far past that it lies.
_LEFT = np.clip(np.floor(_FINE - _SCORES[0]).astype(int), 0, len(_SCORES) - 2)
_PAST = _FINE - _SCORES[_LEFT]


def _interpolated(betas: Array) -> Array:
    """β at the fine scores: cubic between the coarse ones, with no overshoot, and straight past the ends."""
    bends = xp.diff(betas, 2)[..., np.clip(np.arange(len(_SCORES)) - 1, 0, len(_SCORES) - 3)]
    low, high = betas[..., _LEFT], betas[..., _LEFT + 1]
    straight = low + _PAST * (high - low)
    bend = (2 - _PAST) * bends[..., _LEFT] + (1 + _PAST) * bends[..., _LEFT + 1]
    cubic = straight + _PAST * (_PAST - 1) * bend / 6
    return xp.where((_PAST < 0) | (_PAST > 1), straight, clip(cubic, minimum(low, high), maximum(low, high)))


class WeldLine(eqx.Module):
    """The number of welds, and whether they have any inputs in common."""

    welds: Array
    has_common: bool = eqx.field(static=True)

    def occasions(self, times: Array) -> tuple[Array, Array | None]:
        """The times of the curves that it needs, and the score of the common inputs for each."""
        return (xp.repeat(times, len(_SCORES)), xp.tile(_SCORES, len(times))) if self.has_common else (times, None)

    def outcome(self, of_one: Outcome) -> Outcome:
        """The line's chances of failure and survival at each time, from those of one weld on each of `occasions`."""
        betas = normal.beta_of(*(clip(part, 1e-300, 1) for part in of_one))
        betas = (
            _interpolated(betas.reshape(*betas.shape[:-1], -1, len(_SCORES))) if self.has_common else betas[..., None]
        )
        logs, masses = self.welds * normal.log_cdf(betas), _MASSES if self.has_common else np.ones(1)
        return Outcome(-xp.expm1(logs) @ masses, xp.exp(logs) @ masses)


def _is_common(model: ComponentLimitState, names: Sequence[str]) -> np.ndarray:
    """For each coordinate of the variables. A name stands for a variable, or for all within a part."""
    mask = common_mask(model.transform.layout, names, "common")
    if model.flaw_at is not None and mask[model.flaw_at]:
        raise ModelError("cannot hold the initial size, since each weld has its own flaw.", "common")
    if len(set(mask[list(model.transform.linked)])) > 1:
        raise ModelError("must hold all the variables that are correlated, or none of them.", "common")
    return mask


@steering
def common_direction(model: ComponentLimitState, names: Sequence[str], life: Array, needs_own: bool) -> Array:
    """The unit vector in normal space, without the flaw's coordinate, along which the common inputs harm most.

    `needs_own` says that the flaw's size is fixed here, so that some other input must be each weld's own.
    """
    mask = np.append(_is_common(model, names), np.zeros(sum(model.auxiliary_sizes), bool))
    mask = mask if model.flaw_at is None else np.delete(mask, model.flaw_at)
    if mask.all() and (needs_own or model.flaw_at is None):
        raise ModelError("holds every random input, so the line is as one weld. Leave it out, and welds.", "common")
    direction, length = unit_and_length(mask * failure_directions(model, Occasions(life)).together[0])
    return xp.where(length > 0, direction, mask / np.sqrt(mask.sum()))
