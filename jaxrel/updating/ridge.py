"""Coordinates in which a measured size no longer squeezes the posterior into a thin, curved ridge.

Given the other variables, only a narrow band of flaws grows to the measured size, and the faster the growth the
narrower it is. NUTS has one step length, and diverges in that neck. So the flaw's score is measured from the middle of
the band, in units of its width. Any such shear is an exact change of variables, however well it fits.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.inspection.likelihood import Crack
from jaxrel.assessment.model.crack_history import history_of
from jaxrel.assessment.model.margins import growth_margins
from jaxrel.core.extrema import clip
from jaxrel.core.model import Scalar
from jaxrel.core.roots import find_root

_REACH = 9.0  # of the flaw's score. A band further out holds no probability


class Measurement(NamedTuple):
    """The last measured size, about which the flaw's score is sheared."""

    time: Scalar
    sizes: Array  # that which was measured, and one a standard error larger

    @classmethod
    def last_of(cls, groups: list[Inspection]) -> "Measurement | None":
        """Among inspections that are stacked by their form."""
        sized: list[Any] = [each for each in groups if each.measured is not None]
        if not sized:
            return None
        group = max(sized, key=lambda each: each.time.max())
        last = jax.tree.map(lambda leaf: leaf[group.time.argmax()], group)
        slope = jax.grad(lambda size: last._error.score(last.measured, size))(last.measured)
        return cls(last.time, last.measured + jnp.array([0, 1]) / jnp.abs(slope))


def band_of(crack_at: Callable[[Array, Scalar], Crack], scores: Array, place: int, seen: Measurement) -> Array:
    """The mean and the deviation of the score at `place`, roughly, given the other scores and the measurement."""

    def time_to_spare(score: Scalar, args: tuple[Any, Array, Scalar, Scalar]) -> Scalar:
        crack_at, scores, time, size = args
        crack = crack_at(scores.at[place].set(score), time)
        sample = eqx.tree_at(lambda sample: sample.critical_size, crack.sample, size)
        return growth_margins(sample, history_of(sample, crack.auxiliary, time, tracked=False), 0 * time, time).life

    def flaw_that_reaches(size: Scalar) -> Scalar:
        args = crack_at, scores, seen.time, size
        return find_root(time_to_spare, args, 0.0, -_REACH, _REACH, tolerance=1e-9, continuous=True).x

    middle, edge = jax.vmap(flaw_that_reaches)(seen.sizes)
    width = clip(jnp.nan_to_num(edge - middle, nan=1.0), 1e-9, 1e3)
    return jnp.stack([jnp.nan_to_num(middle) / (1 + width**2), width / jnp.sqrt(1 + width**2)])
