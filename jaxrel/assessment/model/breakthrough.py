"""Leak or rupture: whether the through-wall crack that a failed flaw leaves behind is stable.

The flaw is replaced by a through-wall crack that is one thickness longer, which is then held against the same
criterion and the same stress. The rule is that of the codes as it is commonly quoted, and is unconfirmed.
"""

from typing import Any

import jax.numpy as jnp

from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.crack_history import CrackHistory
from jaxrel.core.extrema import minimum
from jaxrel.core.model import Scalar
from jaxrel.core.roots import find_root
from jaxrel.fracture.criterion import Section

OUTCOMES = ("leak", "rupture", "none")
_BEYOND = 1.1  # times the time to which a crack was grown, as far as its history is exact


def leak_margin(sample: Component, section: Section) -> Scalar:
    """Positive if a flaw that breaks through at this size only leaks."""
    assert sample.fracture is not None
    return sample.fracture.margin(section.broken_through(), sample.drawn_stress)


def _section_at(share: Scalar, args: tuple[Component, CrackHistory, Scalar]) -> Section:
    """The section at a share of the way along the crack's history."""
    sample, history, last = args
    clock = last * (1 - (1 - share) ** 3)  # a crack does most of its growing at the end
    return sample.section(history.track.sizes(clock[None])[0], history.crack.time(clock))


def _fracture_margin(share: Scalar, args: Any) -> Scalar:
    return args[0].fracture.margin(_section_at(share, args), args[0].drawn_stress)


def leak_margin_at_failure(sample: Component, history: CrackHistory, time: Scalar) -> Scalar:
    """The `leak_margin` of a crack that fails by `time`, at the size at which it does."""
    history = history.stopped()
    args = sample, history, minimum(history.track.end, history.crack.clock(jnp.asarray(_BEYOND * time)))
    share = find_root(_fracture_margin, args, 0.5, 0.0, 1.0, tolerance=1e-4, continuous=True).x
    return leak_margin(sample, _section_at(share, args))
