"""Sources of load that act together, each for a share of the time.

Crack growth sees a range model only in this form. Loads that start and end are handled one interval at a time: within
an interval, each source counts by the share of it for which it acts.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.loads.ranges import TINY, Cycles, RangeModel, Source, safe_log


class Blend(NamedTuple):
    """The sources of a range model, and the share of the time for which each acts."""

    sources: list[Source]  # those with distinct ranges come last
    shares: list[Any]

    @classmethod
    def of(cls, model: RangeModel) -> "Blend":
        """All the sources of `model`, acting all the time."""
        sources = model.sources()
        if len(sources) > 1:
            sources.sort(key=lambda source: source.model.is_discrete())
            if any(type(source.model).bending_ratio is not RangeModel.bending_ratio for source in sources):
                raise ModelError("a sum takes only sources with no bending stress.", "cycles")
        return cls(sources, [1.0] * len(sources))

    def __call__(self, time: Scalar, edges: Array) -> Cycles:
        ranges, means, rates = zip(*(source(time, edges) for source in self.sources), strict=True)
        shared = [share * rate for share, rate in zip(self.shares, rates, strict=True)]
        return jnp.concatenate(ranges), jnp.concatenate(means), jnp.concatenate(shared)

    def is_summary(self) -> bool:
        """Whether any source condenses many cycles into a few classes, as a measured record does."""
        return any(source.model.in_detail() is not None for source in self.sources)

    def unscaled(self, time: Scalar, in_detail: bool) -> tuple[Scalar, Cycles]:
        """For distinct ranges: the logarithm of the factor that all their stresses share, and the cycles without it.

        Where only that factor is random, whatever follows from the cycles is computed once for all samples. With
        `in_detail`, a source that condenses its cycles gives its narrow classes.
        """
        log_scale, parts = safe_log(self.sources[0].outer_bias), []
        for source, share in zip(self.sources, self.shares, strict=True):
            detail = source.model.in_detail() if in_detail else None
            factor, cycles = detail or (1.0, source.model.cycles(time, jnp.zeros(1)))
            ranges, means, rates = jnp.broadcast_arrays(*map(jnp.atleast_1d, cycles))
            factor = factor * maximum(source.inner_bias, TINY) * maximum(source.model.bias, TINY)
            if len(self.sources) == 1:
                log_scale += jnp.log(factor)
            else:
                ranges, means = factor * ranges, factor * means
            parts.append((maximum(ranges, TINY), means, share * maximum(rates, 0)))
        ranges, means, rates = map(jnp.concatenate, zip(*parts, strict=True))
        return log_scale, (ranges, means, rates)

    def log_moment(self, m: Scalar, time: Scalar) -> Scalar:
        """ln Σ rate · range^m."""
        logs = [
            source.model.log_moment(m, time)
            + m * (safe_log(source.bias) + safe_log(source.model.bias))
            + safe_log(share)
            for source, share in zip(self.sources, self.shares, strict=True)
        ]
        if len(logs) == 1:
            return logs[0]
        top = jax.lax.stop_gradient(functools.reduce(maximum, logs))
        return top + jnp.log(sum(jnp.exp(log - top) for log in logs))

    def bending_ratio(self) -> Any:
        return self.sources[0].model.bending_ratio()

    def distinct(self) -> "Blend":
        """The sources that have a few distinct ranges."""
        first = sum(not source.model.is_discrete() for source in self.sources)
        return Blend(self.sources[first:], self.shares[first:])

    def continuous(self) -> "Blend":
        """The sources that have a continuous distribution of ranges."""
        count = len(self.sources) - len(self.distinct().sources)
        return Blend(self.sources[:count], self.shares[:count])

    @property
    def is_scheduled(self) -> bool:
        """Whether any source has a start or an end."""
        return any(source.is_limited for source in self.sources)

    def changes(self, time: Scalar) -> Array:
        """The rising times at which the load changes, from zero to `time` and with both of those."""
        limits = [limit for source in self.sources for limit in (source.start, source.end) if limit is not None]
        return jnp.sort(jnp.stack([jnp.zeros(()), *(minimum(limit, time) for limit in limits), time]))

    def between(self, start: Any, end: Any) -> "Blend":
        """The steady load that is the mean of this one over a span of time."""
        shares = []
        for source in self.sources:
            first, last = source.window(end)
            shares.append(maximum(last - maximum(first, start), 0) / maximum(end - start, TINY))
        return Blend([source._replace(start=None, end=None) for source in self.sources], shares)
