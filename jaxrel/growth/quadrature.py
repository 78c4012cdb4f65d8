"""The life as an integral over ln a, for a crack with one size whose rate does not depend on time.

The integrand dt / d ln a has a closed-form integral where both the law and K are powers. Otherwise it is integrated by
Gauss-Legendre, on panels that are split wherever it has a corner or a jump. A *share* is a position along the way in ln
a, from 0 at the initial size to 1 at the final one.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.extrema import clip, maximum, minimum, smallest
from jaxrel.core.model import Scalar
from jaxrel.core.quadrature import on_panels
from jaxrel.growth.classes import Classes
from jaxrel.growth.crack import NO_ARREST, Crack, Path
from jaxrel.growth.track import Track
from jaxrel.loads.ranges import TINY, safe_log

_NODES = 24  # Gauss points, where one panel spans the whole way
_GRADED = np.array([0.0, 0.04, 0.12, 0.25, 0.45, 0.7, 1.0])  # edges of panels. Most of the life is spent at the start
_STEPS = np.linspace(0, 1, 15) ** 1.5  # edges of the steps of a track
_AMONG_MANY = np.linspace(0, 1, 26)[1:-1] ** 2  # further edges, for the small jumps that have no edge of their own
_CROSSINGS = 3  # the most times that K is followed through one level, since it may rise, fall and rise again


class _Span:
    """The way from `initial` by `length` in ln a. Its methods take shares of that way."""

    def __init__(self, crack: Crack, initial: Scalar, length: Scalar) -> None:
        self.crack, self.start, self.length = crack, jnp.log(initial), length
        self.time = jnp.zeros(())

    def k(self, shares: Array) -> Array:
        def at(share: Scalar) -> Scalar:
            return self.crack.intensity(jnp.exp(self.start + share * self.length)[None], self.time)[0]

        return jnp.vectorize(at)(shares)

    def log_pace(self, shares: Array) -> Array:
        """ln(dt / d ln a)."""
        log_rates = jnp.vectorize(lambda k: self.crack.log_rate(k, self.time))(self.k(shares))
        return self.start + shares * self.length - log_rates

    def corners(self) -> Array:
        """The shares at which K has a corner or a jump."""
        sizes = jnp.atleast_1d(self.crack.geometry.breakpoints())
        return clip((jnp.log(sizes) - self.start) / self.length, 0, 1)


def _mean_of_exponential(first: Array, last: Array) -> tuple[Array, Array]:
    """The mean of exp(y) where y is linear from `first` to `last`, as an exponent and a factor under 1."""
    drop = jnp.abs(last - first)
    small = drop < 1e-3
    safe = jnp.where(small, 1.0, drop)
    exponent = jnp.where(small, (first + last) / 2 + (last - first) ** 2 / 24, maximum(first, last))
    return exponent, jnp.where(small, 1.0, (1 - jnp.exp(-safe)) / safe)


def _exact_log_pace(span: _Span) -> Scalar:
    """The log pace in closed form, for a rate that is a power of the size between corners."""
    corners = span.corners()
    if len(corners) == 0:
        # Two fixed sizes give the power, so the geometry is worked once for all samples, not once for each.
        at_one, at_e = (_Span(span.crack, jnp.ones(()), jnp.ones(())).log_pace(jnp.asarray(x)) for x in (0.0, 1.0))
        first = at_one + (at_e - at_one) * span.start
        exponent, factor = _mean_of_exponential(first, first + (at_e - at_one) * span.length)
        return exponent + jnp.log(factor)
    edges = jnp.concatenate([jnp.zeros(1), corners, jnp.ones(1)])
    logs = span.log_pace(edges)
    exponents, factors = _mean_of_exponential(logs[:-1], logs[1:])
    top = jax.lax.stop_gradient(jnp.max(logs))
    return top + jnp.log(jnp.sum(jnp.diff(edges) * factors * jnp.exp(exponents - top)))


def _exprel(x: Array) -> Array:
    """(e^x − 1)/x, by its series near zero."""
    small = jnp.abs(x) < 1e-2
    safe = jnp.where(small, 1.0, x)
    return jnp.where(small, 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5))), (jnp.exp(safe) - 1) / safe)


def _by_moments(span: _Span, log_c: Scalar, m: Scalar) -> tuple[Scalar, Scalar]:
    """The log pace and the arrest in closed form, for Paris' law with a threshold and K a power of the size.

    From where one range sets in to where the next does, the rate is c K^m times the moment of the ranges above.
    """
    crack = span.crack
    classes = Classes.of(crack.law, crack.cycles, span.time, singly=True)
    order = jnp.argsort(-classes.log_ranges) if len(classes.rates) > 1 else np.zeros(1, int)
    log_ranges = classes.log_ranges[order]
    moments = maximum(jnp.cumsum(classes.rates[order] * jnp.exp(m * log_ranges)), TINY)
    at_one, at_e = jnp.log(_Span(crack, jnp.ones(()), jnp.ones(())).k(jnp.arange(2.0)))
    log_k, rise = classes.log_largest + at_one + (at_e - at_one) * span.start, (at_e - at_one) * span.length
    arrest = safe_log(crack.law.threshold) - log_k
    # Until the largest range sets in, the rate is held at that at the threshold, as in `Crack.log_rate`.
    held, growth = clip(arrest / rise, 0, 1), span.length - m * rise
    ends = jnp.append(clip((arrest - log_ranges[1:]) / rise, 0, 1), 1.0) - held
    spans = jnp.diff(ends * _exprel(growth * ends), prepend=0.0)
    total = held * _exprel(-span.length * held) / moments[0] + jnp.sum(spans / moments)
    log_rate = log_c + safe_log(crack.law.bias) + m * (log_k + maximum(arrest, 0))
    return span.start + span.length * held - log_rate + jnp.log(total), arrest


def _crossings(span: _Span, grid: Array, log_levels: Array) -> Array:
    """The shares at which ln k passes each level. A crossing that does not exist is put at the start."""
    log_k = jnp.log(span.k(grid))
    rising = span.crack.geometry.is_power_law() and len(span.corners()) == 0

    def of_level(level: Scalar) -> Array:
        if rising:
            return clip((level - log_k[0]) / maximum(log_k[-1] - log_k[0], 1e-30), 0, 1)[None]
        passed = jnp.cumsum((log_k[1:] > level) != (log_k[:-1] > level))
        cell = jnp.sum(passed <= np.arange(_CROSSINGS)[:, None], axis=1)
        exists, cell = cell < len(passed), minimum(cell, len(passed) - 1)
        low, high = grid[cell], grid[cell + 1]
        share = low + (high - low) * (level - log_k[cell]) / jnp.where(exists, log_k[cell + 1] - log_k[cell], 1.0)
        # Linear interpolation is exact for a power law. Otherwise two Newton steps refine it.
        for _ in range(0 if span.crack.geometry.is_power_law() else 2):
            share = clip(share, low, high)
            value, slope = jax.jvp(lambda share: jnp.log(span.k(share)), (share,), (jnp.ones_like(share),))
            share -= (value - level) / jnp.where(exists & (slope != 0), slope, 1.0)
        return jnp.where(exists, clip(share, low, high), 0.0)

    return jax.vmap(of_level)(log_levels).ravel()


def _edges(span: _Span, grid: Array | None = None) -> Array:
    """The edges of panels on which the rate is smooth. They move with the parameters, and so differentiate a jump."""
    crack, corners = span.crack, span.corners()
    law_edges = crack.law_edges()[int(crack.law.threshold is None) :]
    peak_edges = crack.law.peak_breakpoints()
    jumps = len(law_edges) + len(peak_edges) > 0 and crack.has_levels()
    if not jumps and len(corners) == 0:
        return jnp.array([0.0, 1.0]) if grid is None else grid
    grid = jnp.sort(jnp.concatenate([_GRADED if grid is None else grid, corners]))
    if not jumps:
        return grid
    classes = crack.classes(span.time)
    levels = safe_log(law_edges)[:, None] - classes.log_ranges
    if len(peak_edges):
        levels = jnp.concatenate([levels, safe_log(peak_edges)[:, None] - safe_log(classes.peaks)])
    if classes.rest is not None:
        grid = jnp.sort(jnp.concatenate([grid, _AMONG_MANY]))
    return jnp.sort(jnp.concatenate([grid, _crossings(span, grid, levels.ravel() - classes.log_largest)]))


def _in_steps(span: _Span, final: Array) -> Path:
    """The path with its track, from an exponential through the two Gauss points of each step.

    That is exact for a power law, and of the fourth order otherwise.
    """
    crack = span.crack
    is_exact = crack.is_power_law() and crack.geometry.is_power_law() and len(span.corners()) == 0
    edges = _edges(span, jnp.asarray([0.0, 1.0] if is_exact else _STEPS))
    shares = on_panels(edges, 2)[0]
    logs = clip(span.log_pace(shares), -300, 300)
    middles, bends = logs.mean(axis=1), 3**0.5 * (logs[:, 1] - logs[:, 0])
    exponents, factors = _mean_of_exponential(middles - bends / 2, middles + bends / 2)
    paces = jnp.diff(edges) * factors * jnp.exp(minimum(exponents, 320))
    arrests = crack.arrest(span.k(shares[:, 0]), span.time)
    track = Track.of(span.length * paces, bends, (span.start + span.length * edges)[:, None], arrests)
    arrest = crack.arrest(smallest(span.k(jnp.concatenate([edges, shares.ravel()]))), span.time)
    return Path(jnp.log(jnp.sum(paces)), arrest, final, track)


def by_quadrature(crack: Crack, initial: Scalar, length: Scalar, tracked: bool) -> Path:
    """Grow the crack from `initial` by `length` in ln a, in closed form where there is one."""
    span = _Span(crack.prepared(), initial, length)
    final = (initial * jnp.exp(length))[None]
    if tracked:
        return _in_steps(span, final)
    if crack.is_power_law() and crack.geometry.is_power_law():
        return Path(_exact_log_pace(span), jnp.asarray(NO_ARREST), final)
    line, is_plain = crack.law.power_law(), crack.law.retardation is None and len(span.corners()) == 0
    if line is not None and is_plain and crack.can_arrest() and crack.geometry.is_power_law():
        return Path(*_by_moments(span, *line), final)
    edges = _edges(span)
    panels = len(edges) - 1
    shares, weights = on_panels(edges, _NODES if panels == 1 else 4 if panels < 24 else 3)
    logs = span.log_pace(shares.ravel())
    top = jax.lax.stop_gradient(jnp.max(logs))
    log_pace = top + jnp.log(jnp.sum(weights.ravel() * jnp.exp(logs - top)))
    least_k = smallest(span.k(jnp.concatenate([edges, shares.ravel()])))
    return Path(log_pace, span.crack.arrest(least_k, span.time), final)
