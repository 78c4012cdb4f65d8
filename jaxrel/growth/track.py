"""A crack's history, in steps, from which its sizes can be read at any time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.extrema import clip, maximum, smallest
from jaxrel.core.model import Scalar

NEVER = 1e150  # a time that stands for infinity, and keeps derivatives finite
_STEEPEST = 30.0  # a cap on a step's bend, so that its exponential keeps its digits


class Track(NamedTuple):
    """Each field but `end` has a row for each step. Within one, dt / d ln a is an exponential in ln a."""

    opens: Array  # the time at which the step begins
    durations: Array
    bends: Array  # the rise over the step in the logarithm of dt / d ln a
    log_sizes: Array  # at its start
    log_rises: Array  # of each size, over the step
    arrests: Array  # positive where the threshold stops the crack
    end: Scalar  # the time at which the last size is reached

    @classmethod
    def of(cls, durations: Array, bends: Array, log_sizes: Array, arrests: Array) -> "Track":
        """`log_sizes` has a further row, for the end of the last step."""
        closes = jnp.cumsum(durations)
        opens = jnp.concatenate([jnp.zeros(1), closes[:-1]])
        return cls(opens, durations, bends, log_sizes[:-1], jnp.diff(log_sizes, axis=0), arrests, closes[-1])

    @property
    def stop(self) -> Scalar:
        """The time at which the threshold stops the crack, or `NEVER`."""
        return smallest(jnp.where(self.arrests > 0, self.opens, NEVER))

    def stopped(self) -> "Track":
        """The history with the arrest applied: from the first step at which the crack stops, nothing grows."""
        stuck = jnp.cumsum(self.arrests > 0)
        return self._replace(
            opens=jnp.where(stuck > (self.arrests > 0), NEVER, self.opens),
            log_rises=jnp.where(stuck[:, None] > 0, 0.0, self.log_rises),
            end=jnp.where(stuck[-1] > 0, NEVER, self.end),
        )

    def sizes(self, times: Array) -> Array:
        """The sizes, with a row for each time. After the end they stay as they were."""
        step = jnp.sum(jax.lax.stop_gradient(times[:, None] >= self.opens[1:]), axis=1)
        done = clip((times - self.opens[step]) / maximum(self.durations[step], 1e-140), 0, 1)
        bend = clip(self.bends[step], -_STEEPEST, _STEEPEST)
        straight = jnp.abs(bend) < 1e-5
        safe = jnp.where(straight, 1.0, bend)
        # The inverse of the time within a step, which is an exponential in the share of its rise in ln a.
        share = jnp.where(straight, done + done * (1 - done) * bend / 2, jnp.log1p(done * jnp.expm1(safe)) / safe)
        share = jnp.where(done >= 1, 1.0, share)
        return jnp.exp(self.log_sizes[step] + share[:, None] * self.log_rises[step])
