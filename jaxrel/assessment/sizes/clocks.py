"""The classical models of a crack with a noisy growth rate, as distributions of its clock.

Where da/dt = Q(a) X(t), the size follows from the *clock* W = ∫ X dt alone: it is where a crack with no noise is at the
time W. Each model gives one distribution of W/t, as a table of its quantiles at `CLOCK_SCORES`. Line sampling then adds
the random variables.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.sizes.curve import normal_weights, score_of
from jaxrel.assessment.sizes.limit_state import CLOCK_SCORES
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import Scalar
from jaxrel.growth.crack import Crack

_FOREVER = 1e40  # a time that is far longer than any correlation time
_WEIGHTS = normal_weights(CLOCK_SCORES)


class Noisy(NamedTuple):
    """A noise whose parameters are numbers, over a `time`."""

    noise: Any
    crack: Crack
    time: Scalar

    def moments(self) -> tuple[Scalar, Scalar]:
        """The mean and the standard deviation of W/t."""
        mean, variance = self.noise.moments(self.time, self.crack)
        return mean, jnp.sqrt(variance)

    def long_run_moments(self) -> tuple[Scalar, Scalar]:
        """The same for a noise with no memory, whose W gains variance from the start as it does in the long run."""
        mean, variance = self.noise.moments(_FOREVER, self.crack)
        return mean, jnp.sqrt(clip(variance * _FOREVER / self.time, 1e-30 * mean**2, 1e4 * mean**2))


def moments_of(table: Array) -> tuple[Scalar, Scalar]:
    """The mean and the standard deviation of a table of quantiles at `CLOCK_SCORES`."""
    mean = table @ _WEIGHTS
    return mean, jnp.sqrt((table - mean) ** 2 @ _WEIGHTS + 1e-300)


def tabulated(edges: Array, masses: Array, reach: float, atom: Any = 0.0) -> Array:
    """The quantiles at `CLOCK_SCORES` of a distribution with `masses` between `edges`, and an `atom` on the first.

    Beyond a score of `reach`, where the masses are not accurate, the table goes on as a straight line.
    """
    below, above = atom + jnp.append(0.0, jnp.cumsum(masses)), jnp.append(jnp.cumsum(masses[::-1])[::-1], 0.0)
    scores = score_of(below / below[-1], above / below[-1])
    # Ripples of rounding in the far tails must not count, so the scores are made to rise outward from the middle.
    scores = jnp.where(jnp.cumsum((scores < -reach - 0.3)[::-1])[::-1] > 1, -40.0, scores)
    scores = jnp.where(jnp.cumsum(scores > reach + 0.3) > 1, 40.0, scores)
    held = np.clip(CLOCK_SCORES, -reach, reach)
    values, inner = (jnp.interp(at, scores, edges) for at in (held, held - 0.5 * np.sign(held)))
    return values + np.abs(CLOCK_SCORES - held) * (values - inner) / 0.5


def lognormal(noisy: Noisy) -> Array:
    """W is lognormal, with its true mean and variance (Yang and Manning 1996)."""
    mean, std = noisy.moments()
    spread = jnp.sqrt(jnp.log1p((std / mean) ** 2))
    return mean * jnp.exp(spread * CLOCK_SCORES - spread**2 / 2)


def diffusion(noisy: Noisy) -> Array:
    """W is a Wiener process with a drift (Lin and Yang 1985). A crack that would grow backward stays as it was."""
    mean, std = noisy.long_run_moments()
    return maximum(mean + std * CLOCK_SCORES, 0)
