"""Life from an ODE, for a crack with several sizes or a rate that depends on time.

The first size is the independent variable, in logs, so the solution does not blow up. The steps are fixed shares of
the way, which keeps the life smooth in every parameter, in both modes of differentiation and to any order.

They are Runge and Kutta's, fitted to growth by a power law so that few are needed. The time is the integral of an
exponential. A crack soon settles to a steady shape, which is stiff in logs but nearly linear in a power of the sizes.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import clip, largest, minimum
from jaxrel.core.model import Scalar
from jaxrel.core.quadrature import gauss_legendre
from jaxrel.growth.crack import Crack, Path
from jaxrel.growth.track import Track

_STEPS = {"smooth": 10, "levels": 20, "timed": 32}
_BLUR = 0.015  # of ln ΔK: fixed steps cannot follow a jump in the rate, and would lose its derivative
_POWER = 3.0  # 1 + m/2 would be exact for a small surface crack
_OFFSETS = np.array([1e-8, 0.5, 0.5, 1 - 1e-8])  # of the stages, which keep inside a step that ends at a jump
_WEIGHTS = np.array([1, 2, 2, 1]) / 6
_NODES, _NODE_WEIGHTS = gauss_legendre(3)
# From the start, the middle and the end of a step, by a parabola, to the Gauss points of each of its halves.
_TO_NODES = (np.vander(np.append(_NODES, 1 + _NODES) / 2, 3) @ np.linalg.inv(np.vander([0, 0.5, 1]))).reshape(2, -1, 3)


def _shares(crack: Crack, sizes: Array, length: Scalar, is_timed: bool) -> Array:
    """The edges of the steps, which are short at the start, where most of the life is spent."""
    has_onsets = crack.law.threshold is not None and crack.has_levels()
    shares = np.linspace(0, 1, 1 + _STEPS["timed" if is_timed else "levels" if has_onsets else "smooth"]) ** 1.5
    jumps = clip(jnp.log(crack.geometry.jumps(sizes) / sizes[0]) / length, 0, 1)
    return jnp.sort(jnp.concatenate([shares, jumps])) if len(jumps) else jnp.asarray(shares)


def _log_speeds(crack: Crack, sizes: Array, time: Scalar) -> tuple[Array, Scalar]:
    """ln(d ln size / dt) of each size that grows; and the arrest, which needs every point under the threshold."""
    k = crack.intensity(sizes, time)[: len(sizes)]
    log_rates = jax.vmap(lambda k: crack.log_rate(k, time, _BLUR))(k)
    if crack.can_arrest() and len(k) > 1:  # the first never stands still by itself, since the steps are in it
        log_rates = log_rates.at[1:].add(jax.nn.log_sigmoid(-crack.arrest(k[1:], time) / _BLUR))
    return log_rates + jnp.log(crack.geometry.fronts(sizes)), crack.arrest(largest(k), time)


def by_ode(crack: Crack, sizes: Array, length: Scalar, horizon: Scalar, tracked: bool) -> Path:
    is_timed = crack.depends_on_time(sizes[0])
    if crack.can_arrest() and is_timed:
        problem = "with distinct ranges, needs a geometry and a range model that do not change with time."
        raise ModelError(problem, "growth.threshold")

    def rises(rise: Scalar, slopes: Array) -> Array:
        """In the log of each size, as the first's rises. `slopes` are of the others' powers against the first's."""
        return jnp.append(rise, jnp.log1p(jnp.expm1(_POWER * rise) * slopes) / _POWER)

    def step(state: tuple[Scalar, Array], width: Scalar) -> tuple[tuple[Scalar, Array], tuple[Array, ...]]:
        (elapsed, log_sizes), rise = state, width * length  # the time is divided by `length`

        def stage(last: tuple[Scalar, Array], offset: Scalar) -> tuple[tuple[Scalar, Array], tuple[Array, ...]]:
            moved = rises(offset * rise, last[1])
            time = crack.time(minimum((elapsed + offset * width * last[0]) * length, horizon)) if is_timed else 0 * offset
            log_rates, arrest = _log_speeds(crack, jnp.exp(log_sizes + moved), time)
            count = len(log_rates)
            log_speeds = log_rates - (log_sizes + moved)[:count]
            log_pace = clip(-log_speeds[0], -300, 300)
            slopes = jnp.exp(clip(log_speeds[1:] - log_speeds[0] + _POWER * (moved[1:count] - moved[0]), -300, 8))
            slopes = jnp.append(slopes, jnp.zeros(len(sizes) - count))
            return (jnp.exp(log_pace), slopes), (log_pace, slopes, moved, arrest)

        still = jnp.zeros(()), jnp.zeros(len(sizes) - 1)
        logs, slopes, moved, arrests = jax.lax.scan(stage, still, jnp.asarray(_OFFSETS))[1]
        logs = jnp.stack([logs[0], (logs[1] + logs[2]) / 2, logs[3]])
        halves = width / 2 * jnp.sum(jnp.exp(jnp.sum(_TO_NODES * logs, axis=-1)) * _NODE_WEIGHTS, axis=-1)
        weights = _WEIGHTS * jnp.exp(_POWER * rise * _OFFSETS)
        end = log_sizes + rises(rise, jnp.sum(weights[:, None] * slopes, axis=0) / jnp.sum(weights))
        way = jnp.stack([log_sizes + (moved[1] + moved[2]) / 2, end])
        arrests = jnp.stack([largest(arrests[:2]), largest(arrests[2:])])
        return (elapsed + jnp.sum(halves), end), (halves, jnp.diff(logs), way, arrests)

    widths = jnp.diff(_shares(crack, sizes, length, is_timed))
    (elapsed, end), steps = jax.lax.scan(step, (jnp.zeros(()), jnp.log(sizes)), widths)
    halves, bends, way, arrests = (rows.reshape(-1, *rows.shape[2:]) for rows in steps)
    path = Path(jnp.log(elapsed), largest(arrests), jnp.exp(end))
    if not tracked:
        return path
    return path._replace(track=Track.of(length * halves, bends, jnp.concatenate([jnp.log(sizes)[None], way]), arrests))
