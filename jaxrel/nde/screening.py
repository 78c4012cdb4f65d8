"""Screening of new welds: a flaw is rejected when it is found, and is measured above the limit."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.extrema import maximum
from jaxrel.nde.detection import DetectionCurve
from jaxrel.nde.sizing import SizingLine
from jaxrel.probability import normal

_ERRORS = np.array([-6, -3.5, -1.5, 1.5, 3.5, 6])
_LEVELS = np.array([1e-3, 0.1, 0.5, 0.9, 0.999, 0.99999])


class Screening(NamedTuple):
    pod: DetectionCurve | None  # None finds every flaw
    sizing: SizingLine | None  # None measures exactly

    def outcomes(self, size: Array, limit: Array, under: Array) -> tuple[Array, Array]:
        """The probabilities of keeping and of rejecting a flaw. `under` is the share of it that is within the limit."""
        passes, fails = under, 1 - under
        if self.sizing is not None:
            std = maximum(self.sizing.std, 1e-9 * jnp.abs(self.sizing.scaled(limit)))
            score = dataclasses.replace(self.sizing, std=std).score(limit, size)
            passes, fails = normal.cdf(score), normal.cdf(-score)
        if self.pod is None:
            return passes, fails
        found = jnp.where(size > 0, self.pod.probability(jnp.where(size > 0, size, 1.0)), 0.0)
        return 1 - found + found * passes, found * fails

    def true_size(self, limit: Array) -> Array:
        """That of the flaw which is as likely to be measured above the limit as below."""
        return limit if self.sizing is None else self.sizing.size(limit, 0.0)

    def limit_edges(self, limit: Array) -> Array:
        """Sizes around that one, between which the outcomes are smooth."""
        return jnp.zeros(0) if self.sizing is None else self.sizing.size(limit, -_ERRORS)

    def blurred(self, sizes: Array, spreads: Array) -> "Screening":
        """For flaws that are known only to lie about `sizes`, with these standard deviations."""
        if self.sizing is None:
            return self
        spreads = self.sizing.slope * spreads / (maximum(sizes, 1e-100) if self.sizing.in_logs else 1)
        return self._replace(sizing=dataclasses.replace(self.sizing, std=jnp.hypot(self.sizing.std, spreads)))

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
