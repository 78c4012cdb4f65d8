"""A line of like welds, which fails when any one does. They are independent, but for their common inputs.

Given those, the line survives with the probability (1 − p)^n. They act through the one combination of them that harms
most. Any other is taken as each weld's own, which errs on the safe side.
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

_SCORES = np.arange(-4.0, 9.0)  # of the common part, at which one weld's Pf is found
_FINE = np.linspace(-6, 10, 321)
_MASSES = np.exp(-(_FINE**2) / 2) / np.exp(-(_FINE**2) / 2).sum()
_LEFT = np.clip(np.floor(_FINE - _SCORES[0]).astype(int), 0, len(_SCORES) - 2)
_PAST = _FINE - _SCORES[_LEFT]


def _refined(betas: Array) -> Array:
    """Cubic between the scores, but never beyond its neighbours; and straight past the ends."""
    bends = xp.diff(betas, 2)[..., np.clip(np.arange(len(_SCORES)) - 1, 0, len(_SCORES) - 3)]
    low, high = betas[..., _LEFT], betas[..., _LEFT + 1]
    straight, bend = low + _PAST * (high - low), (2 - _PAST) * bends[..., _LEFT] + (1 + _PAST) * bends[..., _LEFT + 1]
    cubic = straight + _PAST * (_PAST - 1) * bend / 6
    return xp.where((_PAST < 0) | (_PAST > 1), straight, clip(cubic, minimum(low, high), maximum(low, high)))


class WeldLine(eqx.Module):
    welds: Array
    has_common: bool = eqx.field(static=True)

    def occasions(self, times: Array) -> tuple[Array, Array | None]:
        """The times of the curves that it needs, and the score of the common inputs for each."""
        return (xp.repeat(times, len(_SCORES)), xp.tile(_SCORES, len(times))) if self.has_common else (times, None)

    def outcome(self, of_one: Outcome) -> Outcome:
        """At each time, from that of one weld on each occasion."""
        betas = normal.beta_of(*(clip(part, 1e-300, 1) for part in of_one))
        betas = _refined(betas.reshape(*betas.shape[:-1], -1, len(_SCORES))) if self.has_common else betas[..., None]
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
    """Among the other coordinates. A weld `needs_own` ones if its flaw is no variable here."""
    mask = np.append(_is_common(model, names), np.zeros(sum(model.auxiliary_sizes), bool))
    mask = mask if model.flaw_at is None else np.delete(mask, model.flaw_at)
    if mask.all() and (needs_own or model.flaw_at is None):
        raise ModelError("holds every random input, so the line is as one weld. Leave it out, and welds.", "common")
    direction, length = unit_and_length(mask * failure_directions(model, Occasions(life)).together[0])
    return xp.where(length > 0, direction, mask / np.sqrt(mask.sum()))
