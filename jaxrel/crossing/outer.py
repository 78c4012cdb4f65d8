"""The methods that integrate the crossing rate over time for fixed variables, and then average over the variables.

    Pf = 1 − E[(1 − Pf₀) exp(−∫ν dt)]

They assume only that the crossings of one structure are independent.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.core.arrays import Array, in_jax, xp
from jaxrel.core.compiling import concrete, for_each
from jaxrel.core.errors import ModelError, warn
from jaxrel.core.extrema import maximum, minimum, smallest
from jaxrel.core.quadrature import gauss_legendre
from jaxrel.core.tracing import Program
from jaxrel.crossing.averaging import by_form, by_sampling
from jaxrel.crossing.exposure import Figure, uneven_shares
from jaxrel.crossing.passage import Passage
from jaxrel.crossing.settings import Curve, Settings, curve_of
from jaxrel.reliability.drive import prepared, steering
from jaxrel.reliability.methods.line_sampling import line_sampling

_SLOWER = 20  # a load that changes so many times more slowly than another makes crossings come in clumps


@steering
@prepared
def _slopes(passage: Passage, end: Array) -> Array:
    """The slope of the margin in each load's score, near the medians."""
    ones, time = jnp.ones(len(passage.names)), 0.618 * end + 1e-9  # an envelope may vanish at either end
    return jax.grad(lambda z: passage.margin(passage.medians(), z, ones, time))(0.1 * ones)


def _warn_of_slow_loads(settings: Settings) -> None:
    """Warn of a load that matters, and is much slower than the quickest load that has any effect."""
    motion = settings.limit_state.known_motion() if len(settings.limit_state.passage.names) > 1 else None
    slopes = None if motion is None else concrete(_slopes(settings.limit_state.passage, settings.times.max()))
    if motion is None or slopes is None:
        return
    speed, _, arrivals, presence = motion
    pace, matters = speed / (2 * np.pi) + arrivals, np.abs(slopes) > 0.3 * np.linalg.norm(slopes)
    quickest = np.max(pace * (np.abs(slopes) > 0.05 * np.linalg.norm(slopes)))
    pace = pace / np.maximum(presence, 1e-300)  # a pulse is adverse for its duration
    for i in np.flatnonzero(matters & (pace < quickest / _SLOWER)):
        name, pauses = settings.limit_state.passage.names[i], settings.limit_state.passage.pauses[i]
        instead = '"simulation"' if pauses else f'"slow-barrier" with slow=["{name}"]'
        warn(
            f"{name} changes {quickest / pace[i]:.3g} times more slowly than the quickest load, so crossings come in "
            f"clumps while it is adverse, and Pf is overstated. Try method={instead}."
        )


def _without_loads(settings: Settings) -> Curve:
    """With no process, failure is a matter of the lowest margin over time, which is sought at 257 times."""
    limit_state, (key, cov, samples, budget) = settings.limit_state, settings.effort
    effort = {"samples": int(samples)} if samples else {"cov": cov}

    def at(time: Array) -> Curve:
        def lowest(x: Any) -> Array:
            return smallest(jax.vmap(lambda time: jnp.reshape(limit_state.g(x, time), ()))(time * uneven_shares(255)))

        with in_jax():
            found = line_sampling(
                lowest, limit_state.inputs, key=key, max_evaluations=budget, throw=settings.throw, **effort
            )
        return Curve(found.pf, found.cov, found.converged, found.evaluations, None)

    return for_each(at, settings.times)


def conditional(settings: Settings, *, form: bool = False, order: int | None = None, **scheme: Any) -> Curve:
    """The mean over the variables by importance sampling, or with `form` by FORM.

    `order` is that of Laplace's method for the integral over time, and `scheme` sets fields of the `Scheme`.
    """
    if not settings.limit_state.passage.names and not form and not scheme:
        return _without_loads(settings)
    settings.limit_state.require_derivatives()
    if order is not None and any(settings.limit_state.passage.jumps):
        raise ModelError('"laplace" needs smooth processes. Use "outer".', "method")

    def at(time: Array) -> Curve:
        exposure = dataclasses.replace(settings.exposure(Figure.FAILURE, time, **scheme), order=order)
        return curve_of(settings.mean(exposure, by_form if form else by_sampling))

    curve = for_each(at, settings.times)
    _warn_of_slow_loads(settings)
    return curve


@prepared
def _at_medians(passage: Passage, program: Program, lags: Array) -> Array:
    return program(*passage.medians(), lags)


def _block(settings: Settings) -> Array:
    """The length of a block of time: the lag at which the correlation of a slow channel first falls to a half."""
    limit_state, lags = settings.limit_state, settings.times.max() * np.geomspace(1e-7, 1, 400)
    program = limit_state.of_channels(
        lambda channel, lags: channel.score_correlation(0 * lags[0], lags), 400, lags.shape
    )
    kept = xp.min(_at_medians(limit_state.passage, program, lags)[:, np.array(settings.scheme.slow)], axis=1)
    i = xp.maximum(xp.argmax(kept < 0.5), 1)
    share = (kept[i - 1] - 0.5) / maximum(kept[i - 1] - kept[i], 1e-12)
    return xp.where(xp.any(kept < 0.5), lags[i - 1] + share * (lags[i] - lags[i - 1]), lags[-1])


def slow_barrier(settings: Settings) -> Curve:
    """Beck's interpolation (2003, ch. 6): the slow processes are variables, drawn anew for each block of time."""
    passage, slow = settings.limit_state.passage, settings.scheme.slow
    if not slow or any(passage.pauses[i] for i in slow):
        raise ModelError(
            '"slow-barrier" needs the names of the processes that change slowly, and not in pulses.', "slow"
        )
    if passage.size:
        warn('"slow-barrier" draws the variables anew for each block of time too, which overstates Pf.')
    settings.limit_state.require_derivatives(spared=slow)
    block, (shares, weights) = _block(settings), gauss_legendre(4)

    def at(time: Array) -> Curve:
        length = minimum(block, time)
        # The mean over the blocks is a quadrature, since there may be thousands.
        starts = xp.clip(shares * time - length / 2, 0, time - length)
        each = for_each(lambda start: settings.mean(settings.exposure(Figure.FAILURE, start + length, start)), starts)
        hazards = -xp.log1p(-minimum(each.value, 1 - 1e-16))
        pf = -xp.expm1(-(weights @ hazards) * maximum(time / block, 1))
        return Curve(pf, each.cov.max(), each.converged.all(), each.evaluations.sum(), None)

    return for_each(at, settings.times)
