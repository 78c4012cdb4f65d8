"""Screening of new welds: a flaw is rejected when it is found, and is measured above the limit."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.extrema import maximum
from jaxrel.nde.detection import DetectionCurve
from jaxrel.probability import normal

_ERRORS = np.array([-6, -3.5, -1.5, 1.5, 3.5, 6])
_LEVELS = np.array([1e-3, 0.1, 0.5, 0.9, 0.999, 0.99999])


class Screening(NamedTuple):
    pod: DetectionCurve | None  # None finds every flaw
    sizing_std: Any  # of a normal error added to the true size; None measures exactly

    def outcomes(self, size: Array, limit: Array, under: Array) -> tuple[Array, Array]:
        """The probabilities of keeping and of rejecting a flaw. `under` is the share of it that is within the limit."""
        passes, fails = under, 1 - under
        if self.sizing_std is not None:
            score = (limit - size) / maximum(self.sizing_std, 1e-9 * limit + 1e-100)
            passes, fails = normal.cdf(score), normal.cdf(-score)
        if self.pod is None:
            return passes, fails
        found = jnp.where(size > 0, self.pod.probability(jnp.where(size > 0, size, 1.0)), 0.0)
        return 1 - found + found * passes, found * fails

    def limit_edges(self, limit: Array) -> Array:
        """Sizes around the limit, between which the outcomes are smooth."""
        return jnp.zeros(0) if self.sizing_std is None else limit + _ERRORS * self.sizing_std

    def detection_edges(self, typical: Array) -> Array:
        """Sizes that bracket the rise of the detection curve, however steep it is."""
        pod = self.pod
        if pod is None:
            return jnp.zeros(0)

        floor, ceiling = jnp.nan_to_num(pod.probability(typical * np.exp([-16.0, 16.0])), nan=1.0)
        levels = floor + (ceiling - floor) * _LEVELS

        def halve(step: Array, log_sizes: Array) -> Array:
            return log_sizes + jnp.where(pod.probability(jnp.exp(log_sizes)) < levels, 8.0, -8.0) * 0.5**step

        return jnp.exp(jax.lax.fori_loop(0, 24, halve, jnp.full(len(_LEVELS), jnp.log(typical))))
