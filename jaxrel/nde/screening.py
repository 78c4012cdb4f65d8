"""Screening of new welds: a flaw is rejected when it is found, and is measured above the acceptance limit.

For a flaw of size a and a limit L, P(rejected) = POD(a) × P(measured > L | a). The chance changes quickly where the
detection curve rises and where a is near L, so the sizes that bracket those places are given for the quadrature.
"""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeGuard

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import keeps
from jaxrel.core.roots import locate_root
from jaxrel.nde.detection import DetectionCurve
from jaxrel.nde.sizing import SizingError, SizingLine, StraightSizing
from jaxrel.probability import normal

# The quadrature is split at these normal scores of the sizing error, and at these shares of the detection curve's rise.
_ERROR_SCORES = np.array([-6, -3.5, -1.5, 1.5, 3.5, 6])
_DETECTION_LEVELS = np.array([1e-3, 0.1, 0.5, 0.9, 0.999, 0.99999])
_LOG_RANGE = 16.0  # sizes are sought within a factor of e^16, about ten million, of a typical one
_BISECTIONS = 24  # which place an edge to within two millionths
_TINY = 1e-30  # stands for a size of zero, whose logarithm a user's sizing error may take
_LEAST_SCATTER = 1e-9  # as a share of the limit, so that exact sizing is a steep step and not 0/0


def _size_at_root(falling: Callable[[Array], Array], near: Array, shape: tuple[int, ...]) -> Array:
    """The size at which a falling function of the size is zero; or the end of the range, where it never is."""
    near = maximum(frozen(near), _TINY)
    root = locate_root(lambda x: falling(near * jnp.exp(x)), jnp.zeros(shape), -_LOG_RANGE, _LOG_RANGE, tolerance=1e-10)
    return near * jnp.exp(root.x)


class InvertedSizing(eqx.Module):
    """Any sizing error, with the methods of a `SizingLine`. The two inverses of its score are found as roots.

    They only place trial limits and the edges of the quadrature, so they need no derivative.
    """

    error: SizingError

    def score(self, measured: Any, size: Any) -> Array:
        """A size of zero or less is no flaw, and passes every limit."""
        score = self.error.score(maximum(measured, _TINY), jnp.where(size > 0, size, 1.0))
        return jnp.where(size > 0, clip(score, -normal.FARTHEST, normal.FARTHEST), normal.FARTHEST)

    def measured(self, size: Any, score: Any) -> Array:
        sizing, size, score = frozen((self, size, score))
        return _size_at_root(lambda measured: score - sizing.score(measured, size), size, jnp.shape(score))

    def size(self, measured: Any, score: Any) -> Array:
        sizing, measured, score = frozen((self, measured, score))
        return _size_at_root(lambda size: sizing.score(measured, size) - score, measured, jnp.shape(score))


def is_straight(sizing: SizingError) -> TypeGuard[StraightSizing]:
    """Whether it is a normal error about a straight line, whose inverses have closed forms."""
    return isinstance(sizing, StraightSizing) and keeps(sizing, StraightSizing, "score")


class Screening(NamedTuple):
    """The detection curve and the sizing error of the inspection of new welds."""

    pod: DetectionCurve | None  # None finds every flaw
    sizing: SizingLine | InvertedSizing | None  # None measures exactly

    @classmethod
    def of(cls, pod: DetectionCurve | None, sizing: SizingError | None, sizing_std: Any) -> "Screening":
        if sizing is None:
            return cls(pod, None if sizing_std is None else SizingLine(0.0, 1.0, sizing_std))
        return cls(pod, sizing.line() if is_straight(sizing) else InvertedSizing(sizing))

    def rules(self, typical: Any) -> Iterator[Rule]:
        """A score with the wrong sign would reject the small flaws and keep the large, so it is tried at one size."""
        if isinstance(self.sizing, InvertedSizing):
            low, high = (self.sizing.score(typical * factor, typical) for factor in (0.01, 100.0))
            problem = "its score(measured, size) must be a number that rises with the measured size"
            yield Rule("sizing", (high > low) | (typical <= 0), problem)

    def _score(self, size: Array, limit: Array, size_std: Array | None) -> Array:
        """The normal score of the chance that the flaw is measured within the limit."""
        sizing: Any = self.sizing
        if isinstance(sizing, SizingLine):
            least = _LEAST_SCATTER * jnp.abs(sizing.scaled(limit))
            sizing = dataclasses.replace(sizing, std=maximum(sizing.std, least))
        if size_std is None:
            return sizing.score(limit, size)
        # Doubt about the true size adds to the sizing error, to first order.
        score, change = jax.jvp(lambda size: sizing.score(limit, size), (size,), (size_std,))
        return score / jnp.hypot(1.0, jnp.nan_to_num(change))

    def outcomes(self, size: Array, limit: Array, under: Array, size_std: Array | None = None) -> tuple[Array, Array]:
        """The probabilities of keeping and of rejecting a flaw.

        The flaw may stand for a narrow class of sizes, with the standard deviation `size_std`. `under` is the share of
        it that is within the limit, which is the chance of passing where sizes are measured exactly.
        """
        passes, fails = under, 1 - under
        if self.sizing is not None:
            score = self._score(size, limit, size_std)
            passes, fails = normal.cdf(score), normal.cdf(-score)
        if self.pod is None:
            return passes, fails
        found = jnp.where(size > 0, self.pod.probability(jnp.where(size > 0, size, 1.0)), 0.0)
        return 1 - found + found * passes, found * fails

    def true_size(self, limit: Array) -> Array:
        """The size of the flaw that is as likely to be measured above the limit as below it."""
        return limit if self.sizing is None else self.sizing.size(limit, 0.0)

    def limit_edges(self, limit: Array) -> Array:
        """Sizes around `true_size`, between which the chance of passing is smooth."""
        return jnp.zeros(0) if self.sizing is None else self.sizing.size(limit, -_ERROR_SCORES)

    def detection_edges(self, typical: Array) -> Array:
        """Sizes that bracket the rise of the detection curve, however steep it is. They are found by bisection."""
        pod = self.pod
        if pod is None:
            return jnp.zeros(0)

        floor, ceiling = jnp.nan_to_num(pod.probability(typical * np.exp([-_LOG_RANGE, _LOG_RANGE])), nan=1.0)
        levels = floor + (ceiling - floor) * _DETECTION_LEVELS

        def halve(step: Array, log_sizes: Array) -> Array:
            direction = jnp.where(pod.probability(jnp.exp(log_sizes)) < levels, 1.0, -1.0)
            return log_sizes + direction * _LOG_RANGE / 2 * 0.5**step

        return jnp.exp(jax.lax.fori_loop(0, _BISECTIONS, halve, jnp.full(len(levels), jnp.log(typical))))


def evaluate_at(parts: Any, size: Array) -> list[Array]:
    """Call each detection curve and sizing error once, so that tracing it shows whether a user's code has changed."""
    return [
        part.score(size, size) if isinstance(part, SizingError) else part.probability(size[None])
        for part in parts
        if part is not None
    ]
