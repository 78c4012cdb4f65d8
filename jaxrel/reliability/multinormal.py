"""The normal probability of a region that planes bound, accurate in the tail and differentiable.

It is Genz's separation of variables: each coordinate is drawn within the limits that those before it leave, and the
probabilities of the limits multiply. The tightest limit comes first. A plane that depends on earlier ones narrows
their limits, so there may be more planes than dimensions. The draws are tilted toward where the probability is.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.derivatives import frozen
from jaxrel.probability import normal, points

_DEPENDENT = 1e-4  # the sine of the angle within which a plane counts as a combination of others
_REPLICATES = 8  # independent Sobol sequences, whose scatter gives the error
_TILT_STEPS = 6  # any tilt is unbiased, so it need not converge
_FAR = 36.0  # stands for an infinite limit; Φ underflows soon after it


class Regions(NamedTuple):
    """Row by row, the planes that bound a region, and its side of each: 1 beyond, −1 before, 0 either."""

    planes: np.ndarray
    sides: np.ndarray


class _Stage(NamedTuple):
    """One coordinate."""

    column: Array  # how far it moves each plane's variable
    closes: Array  # the planes for which it is the last that does


def _stages(normals: Array, offsets: Array, open_: Array) -> _Stage:
    """Gram and Schmidt's process, taking next the plane that is hardest to pass from the expected point so far."""

    def step(state: tuple[Array, Array, Array], _: None) -> tuple[tuple[Array, Array, Array], _Stage]:
        rest, left, open_ = state
        lengths = jnp.sqrt(jnp.where(open_, jnp.sum(rest**2, axis=1), 1.0))
        depths = frozen(jnp.where(open_, left / lengths, -jnp.inf))
        pivot = jnp.argmax(depths)
        axis = rest[pivot] / lengths[pivot] * open_[pivot]
        column = rest @ axis
        rest -= column[:, None] * axis
        closes = open_ & (jnp.sum(rest**2, axis=1) < _DEPENDENT**2)
        depth = jnp.clip(depths[pivot], -_FAR, _FAR)
        expected = jnp.exp(normal.log_density(depth)) / normal.cdf(-depth)
        return (rest, left - column * expected, open_ & ~closes), _Stage(column, closes)

    return jax.lax.scan(step, (normals, offsets, open_), length=min(normals.shape))[1]


def _within(low: Array, high: Array, uniform: Array) -> tuple[Array, Array, Array]:
    """A normal variable between limits: its probability, a draw, and the draw's distance from its mean."""
    flip = jnp.where(low + high > 0, -1.0, 1.0)  # so that both limits come from the lower tail
    below, above = normal.cdf(flip * low), normal.cdf(flip * high)
    possible = (high > low) & (jnp.abs(above - below) > 1e-280)
    mass = jnp.where(possible, flip * (above - below), 0.0)
    draw = flip * normal.score(jnp.where(possible, below + uniform * (above - below), 0.5))
    mean = (jnp.exp(normal.log_density(low)) - jnp.exp(normal.log_density(high))) / jnp.where(possible, mass, 1.0)
    return mass, draw, jnp.where(possible, draw - mean, 0.0)


def _weights(stages: _Stage, offsets: Array, tilts: Array, uniforms: Array) -> tuple[Array, Array]:
    """The weight of each sample, whose mean is the probability; and each draw's deviation from its conditional mean."""

    def step(state: tuple[Array, Array], inputs: tuple[_Stage, Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (left, weight), ((column, closes), tilt, uniform) = state, inputs
        limits = left / jnp.where(closes, column, 1.0)[:, None] - tilt
        low = jnp.max(jnp.where((closes & (column > 0))[:, None], limits, -_FAR), axis=0)
        high = jnp.min(jnp.where((closes & (column < 0))[:, None], limits, _FAR), axis=0)
        mass, draw, deviation = _within(low, high, uniform)
        return (left - column[:, None] * (draw + tilt), weight * mass * jnp.exp(-tilt * (draw + tilt / 2))), deviation

    ones = jnp.ones(uniforms.shape[1])
    (_, weights), deviations = jax.lax.scan(step, (offsets[:, None] * ones, ones), (stages, tilts, uniforms))
    return weights, deviations


def _tilts(stages: _Stage, offsets: Array, uniforms: Array) -> Array:
    """The shift of each coordinate's sampling density, by Newton's steps on the cross entropy. That is least when
    weighting moves no draw's mean.
    """

    def improve(_: Array, tilts: Array) -> Array:
        weights, deviations = _weights(stages, offsets, tilts, uniforms)
        weights /= jnp.maximum(weights.sum(), 1e-300)
        variance = jnp.maximum(jnp.maximum(deviations**2 @ weights, jnp.mean(deviations**2, axis=1)), 1e-4)
        shift = deviations @ weights - deviations.mean(axis=1)
        # A shift within the noise of the weights would only spoil an integrand that is nearly constant.
        noise = (deviations**2) @ (weights - 1 / len(weights)) ** 2
        return tilts + jnp.clip(shift * shift**2 / (shift**2 + noise + 1e-300) / variance, -3, 3)

    return jax.lax.fori_loop(0, _TILT_STEPS, improve, jnp.zeros(len(uniforms)))


def probabilities(alphas: Array, betas: Array, regions: Regions) -> tuple[Array, Array]:
    """The probability of each region, and the standard error of their sum. Plane i is where alphas[i]·u = betas[i]."""
    rank = min(regions.planes.shape[1], alphas.shape[1])
    # About a million draws in all, but from 512 to 8,192 points for each region.
    count = 2 ** int(np.clip(np.log2(2**20 / (len(regions.planes) * rank)), 9, 13))
    states = points.bits(jnp.zeros((), jnp.uint64), np.arange(_REPLICATES + 1))
    draw = jax.vmap(lambda state: points.sobol_normals(state, 0, count // _REPLICATES, rank))
    uniforms = normal.cdf(draw(states[1:]).reshape(count, rank).T)
    pilot = normal.cdf(points.sobol_normals(states[0], 0, max(count // 16, 128), rank).T)

    @jax.checkpoint
    def one(region: Regions) -> Array:
        offsets = region.sides * betas[region.planes]
        stages = _stages(region.sides[:, None] * alphas[region.planes], offsets, region.sides != 0)
        tilts = _tilts(*frozen((stages, offsets)), pilot)
        return _weights(stages, offsets, tilts, uniforms)[0].reshape(_REPLICATES, -1).mean(axis=1)

    estimates = jax.lax.map(one, regions)
    totals = frozen(estimates).sum(axis=0)
    scale = jnp.maximum(totals.mean(), 1e-300)
    return estimates.mean(axis=1), scale * jnp.std(totals / scale, ddof=1) / _REPLICATES**0.5
