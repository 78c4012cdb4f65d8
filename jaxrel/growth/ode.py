"""The life from an ODE, for a crack with several sizes or a rate that depends on time.

The independent variable is ln a of the first size, so the solution does not blow up. The number of steps is fixed and
their widths follow a formula, which keeps the life smooth in every parameter, in both modes of differentiation.

The steps are those of the classical fourth-order Runge-Kutta method, fitted to growth by a power law so that few are
needed. The time is integrated as the exponential of a parabola in ln a. The other sizes are stepped as powers of
themselves: a crack soon settles to a steady shape, which is stiff in logarithms but nearly linear in those powers.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.extrema import clip, largest, maximum, minimum, smallest
from jaxrel.core.model import Scalar
from jaxrel.core.quadrature import gauss_legendre
from jaxrel.growth.classes import Blur
from jaxrel.growth.crack import Crack, Path
from jaxrel.growth.rate_table import tabulated
from jaxrel.growth.summed import SummedLaw
from jaxrel.growth.track import Track
from jaxrel.growth.waiting import wait_of

# The number of steps: for a smooth rate; for a few distinct ranges over a threshold, and for the many of a record; for
# a rate that depends on time; and for a K that may fall with depth, as under bending.
_STEPS = {"smooth": 12, "levels": 16, "record": 32, "timed": 32, "bent": 64}
# Fixed steps cannot follow a jump in the rate, and would lose its derivative. So each range sets in gradually, over
# about one step's rise in ln K on each side of the threshold. These give that width times the number of steps: its
# value at the start, its rise with ln a as the steps lengthen, and its cap.
_FIRST_BLUR, _RISE_OF_BLUR, _MOST_BLUR = 0.45, 0.7, 1.4
_FADE = 0.015  # the width in ln ΔK over which a further size stops at the threshold
_POWER = 2.5  # of the sizes, in which they are stepped. 1 + m/2 is exact for a small surface crack
_OFFSETS = np.array([0, 0.5, 0.5, 1])  # of the four stages, within a step
_WEIGHTS = np.array([1, 2, 2, 1]) / 6
_INSIDE = 1e-10  # in ln a: how far the stages keep from a jump at either end of their step
_NODES, _NODE_WEIGHTS = gauss_legendre(3)
# From the start, the middle and the end of a step, by a parabola, to the Gauss points of each of its halves.
_TO_NODES = (np.vander(np.append(_NODES, 1 + _NODES) / 2, 3) @ np.linalg.inv(np.vander([0, 0.5, 1]))).reshape(2, -1, 3)


class _State(NamedTuple):
    """Where the crack is, between two steps."""

    share: Scalar  # of the way, in ln a
    elapsed: Scalar  # the time, divided by the length of the way
    log_sizes: Array
    steps_left: Scalar  # one that a jump cuts short counts in part


def _table(crack: Crack, sizes: Array) -> Callable[[Array], Array] | None:
    """ln(da/dt) as a fast function of K under a steady load, or None where it cannot be tabulated."""
    now = jnp.zeros(())
    if isinstance(crack.law, SummedLaw):
        return lambda k: crack.log_rate(k, now)
    if not crack.has_smooth_sum():
        return None
    return tabulated(lambda k: crack.log_rate(k, now), crack.intensity(sizes, now)[0])


class _Rate(NamedTuple):
    """The growth under one law."""

    crack: Crack
    table: Callable[[Array], Array] | None  # the logs of the rates from K alone
    steepness: Any  # about half the power of K that the rate goes as, which is high near a threshold

    @classmethod
    def of(cls, crack: Crack, sizes: Array, may_tabulate: bool) -> "_Rate":
        if not may_tabulate or (table := _table(crack, sizes)) is None:
            return cls(crack, None, 3.0)
        rise = jnp.diff(table(crack.intensity(sizes, jnp.zeros(()))[0] * np.exp([0, 0.1])))[0]
        return cls(crack, table, clip(rise / 0.2, 3, 300))

    def logs(self, k: Array, residual_k: Array | None, time: Scalar, blur: Scalar) -> Array:
        """ln(da/dt) at each growing point."""
        crack = self.crack
        if self.table is not None:
            log_rates = self.table(k)
        else:
            keeps_time = np.eye(len(k))[0] * crack.is_discrete()  # the steps are in the first size
            residual_k = None if residual_k is None else residual_k[: len(k)]

            def at_point(k: Scalar, keeps_time: Scalar, residual_k: Scalar | None) -> Scalar:
                return crack.log_rate(k, time, Blur(blur, keeps_time), residual_k)

            log_rates = jax.vmap(at_point)(k, keeps_time, residual_k)
        if crack.can_arrest() and len(k) > 1:  # the first never stands still by itself, since the steps are in it
            log_rates = log_rates.at[1:].add(jax.nn.log_sigmoid(-crack.arrest(k[1:], time) / _FADE))
        return log_rates


def _log_rates(crack: Crack, rates: list[_Rate], sizes: Array, time: Scalar, blur: Scalar) -> tuple[Array, Scalar]:
    """The log rate of each size that grows; and the arrest, which needs every point under the threshold."""
    k, residual_k = crack.intensity(sizes, time)[: len(sizes)], crack.residual_intensity(sizes, time)
    log_rates = crack.in_force(sizes, [rate.logs(k, residual_k, time, blur) for rate in rates])
    arrest = crack.in_force(sizes, [rate.crack.arrest(functools.reduce(maximum, k), time) for rate in rates])
    return log_rates + jnp.log(crack.geometry.fronts(sizes)), arrest


def _rises(rise: Scalar, slopes: Array) -> Array:
    """The rise in the logarithm of each size, for this `rise` in the first's.

    `slopes` are those of the other sizes' powers against the first's, each relative to its value at the step's start.
    """
    return jnp.append(rise, jnp.log1p(jnp.expm1(_POWER * rise) * slopes) / _POWER)


def _width(state: _State, haste: Scalar, length: Scalar, jumps: Array) -> tuple[Scalar, Scalar]:
    """The width of the next step as a share of the way, and how much of a whole step that is if a jump cuts it short.

    Steps lengthen geometrically, since most of the life is spent at the start. With more `haste` they begin shorter
    still. That is for a size that grows much faster than the first, as the length of a tall flaw does, and for a load
    that changes.
    """
    scale = state.share + 1 / (haste * length)
    whole = scale * jnp.expm1(jnp.log1p(maximum(1 - state.share, 0) / scale) / maximum(state.steps_left, 1))
    if not len(jumps):
        return whole, jnp.ones(())
    width = minimum(whole, smallest(jnp.where(jumps > state.share + 1e-14, jumps - state.share, 2.0)))
    return width, width / maximum(whole, 1e-100)


def by_ode(crack: Crack, sizes: Array, length: Scalar, horizon: Scalar, tracked: bool, start: Any = 0.0) -> Path:
    """Grow the crack by `length` in ln a. Loads and geometry are held as they are at the `horizon`.

    The crack's clock reads `start` at first. The horizon and the times of the path count from then.
    """
    is_timed, has_onsets = crack.depends_on_time(sizes[0]), crack.has_threshold() and crack.has_levels()
    may_wait = is_timed and crack.can_arrest()
    jumps, zero = jnp.log(crack.geometry.jumps(sizes) / sizes[0]) / length, jnp.zeros(())
    ratio = crack.cycles.bending_ratio()
    is_bent = len(sizes) > 1 and (crack.geometry.may_slow() or not (isinstance(ratio, float) and ratio == 0))
    is_bent |= crack.residual is not None and crack.residual.profile is not None
    rates = [_Rate.of(each.prepared(), sizes, not (is_timed or is_bent)) for each in crack.by_law()]
    steepness = crack.in_force(sizes, [rate.steepness for rate in rates])
    onsets = "record" if crack.cycles.is_summary() else "levels"
    count = _STEPS["bent" if is_bent else "timed" if is_timed else onsets if has_onsets else "smooth"]
    # A loop that starts from constants is traced again under `vmap` and `grad`, once it is seen that they vary.
    log_first, nothing = jnp.log(sizes[0]), 0 * length

    def step_after_wait(state: _State, _: Any) -> tuple[_State, tuple[Array, ...]]:
        """Wait until the crack can grow, and then step. The wait is a row of the track in which no size changes."""
        now, here = minimum(state.elapsed * length, horizon), jnp.exp(state.log_sizes.at[0].add(_INSIDE))
        wait, arrest = wait_of(crack, here, start + now, horizon - now)
        after, (halves, bends, way, _) = step(state._replace(elapsed=state.elapsed + wait / length), None)
        way = jnp.concatenate([state.log_sizes[None], way])
        return after, (jnp.append(wait / length, halves), jnp.append(0.0, bends), way, jnp.full(3, arrest))

    def step(state: _State, _: Any) -> tuple[_State, tuple[Array, ...]]:
        """One Runge-Kutta step. It gives the track two rows, one for each half."""

        def stage(last: tuple[Array, ...], offset: Scalar) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
            pace, slopes, width, counted = last
            moved = _rises(offset * width * length, slopes)
            log_sizes = state.log_sizes + moved
            clock = start + minimum((state.elapsed + offset * width * pace) * length, horizon)
            blur = minimum(_FIRST_BLUR + _RISE_OF_BLUR * (log_sizes[0] - log_first), _MOST_BLUR) / min(count, 32)
            inside = jnp.exp(log_sizes.at[0].add(_INSIDE * (1 - 2 * offset)))
            log_rates, arrest = _log_rates(crack, rates, inside, crack.time(clock) if is_timed else zero, blur)
            growing = len(log_rates)
            log_speeds = log_rates - log_sizes[:growing]
            log_pace, powered = clip(-log_speeds[0], -300, 300), log_speeds + _POWER * moved[:growing]
            slopes = jnp.append(jnp.exp(clip(powered[1:] - powered[0], -300, 20)), jnp.zeros(len(sizes) - growing))
            # Only the first stage sets the step's width.
            planned = _width(state, 0.5 + steepness * jnp.sum(slopes) + 5 * is_timed, length, jumps)
            width, counted = jnp.where(offset == 0, planned[0], width), jnp.where(offset == 0, planned[1], counted)
            return (jnp.exp(log_pace), slopes, width, counted), (log_pace, slopes, moved, arrest)

        first: tuple[Array, ...] = nothing, nothing + jnp.zeros(len(sizes) - 1), nothing, nothing
        (*_, width, counted), (logs, slopes, moved, arrests) = jax.lax.scan(
            jax.checkpoint(stage, prevent_cse=False), first, jnp.asarray(_OFFSETS)
        )
        # ln(dt / d ln a) at the start, the middle and the end, through which the parabola goes.
        logs = jnp.stack([logs[0], (logs[1] + logs[2]) / 2, logs[3]])
        halves = width / 2 * jnp.sum(jnp.exp(jnp.sum(_TO_NODES * logs, axis=-1)) * _NODE_WEIGHTS, axis=-1)
        weights = _WEIGHTS * jnp.exp(_POWER * width * length * _OFFSETS)
        end = state.log_sizes + _rises(width * length, jnp.sum(weights[:, None] * slopes, axis=0) / jnp.sum(weights))
        way = jnp.stack([state.log_sizes + (moved[1] + moved[2]) / 2, end])
        after = _State(state.share + width, state.elapsed + jnp.sum(halves), end, state.steps_left - counted)
        return after, (halves, jnp.diff(logs), way, maximum(arrests[::2], arrests[1::2]))

    begin = _State(nothing, nothing, nothing + jnp.log(sizes), nothing + count)
    # A last step of no width sees whether the crack has stopped on its way through the one before.
    end, steps = jax.lax.scan(step_after_wait if may_wait else step, begin, length=count + len(jumps) + may_wait)
    halves, bends, way, arrests = (rows.reshape(-1, *rows.shape[2:]) for rows in steps)
    path = Path(jnp.log(end.elapsed), largest(arrests), jnp.exp(end.log_sizes))
    if not tracked:
        return path
    return path._replace(track=Track.of(length * halves, bends, jnp.concatenate([jnp.log(sizes)[None], way]), arrests))
