"""The methods that integrate over time first, and over the variables last."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.compiling import for_each
from jaxrel.core.errors import ModelError, warn
from jaxrel.core.extrema import maximum, minimum, smallest
from jaxrel.core.quadrature import gauss_legendre
from jaxrel.core.tracing import run
from jaxrel.crossing.averaging import by_form, by_sampling
from jaxrel.crossing.exposure import Figure, uneven_shares
from jaxrel.crossing.question import Answer, Question, answer_of
from jaxrel.reliability.methods.line_sampling import line_sampling


def _warn_of_slow_loads(question: Question) -> None:
    typical = question.timed.typical(0.618 * jnp.max(question.times) + 1e-9)  # an envelope may vanish at either end
    if typical is None:
        return
    (speed, _, arrivals, presence), slopes = typical
    pace, matters = speed / (2 * np.pi) + arrivals, np.abs(slopes) > 0.3 * np.linalg.norm(slopes)
    quickest = np.max(pace * (np.abs(slopes) > 0.05 * np.linalg.norm(slopes)))
    pace = pace / np.maximum(presence, 1e-300)  # a pulse is adverse for its duration
    for i in np.flatnonzero(matters & (pace < quickest / 20)):
        name, pauses = question.timed.passage.names[i], question.timed.passage.pauses[i]
        instead = '"simulation"' if pauses else f'"slow-barrier" with slow=["{name}"]'
        warn(
            f"{name} changes {quickest / pace[i]:.3g} times more slowly than the quickest load, so crossings come in "
            f"clumps while it is adverse, and Pf is overstated. Try method={instead}."
        )


def _without_loads(question: Question) -> Answer:
    """Failure is then a matter of the lowest margin over time, which is sought at 257 times."""
    timed, (key, cov, samples, budget) = question.timed, question.effort
    effort = {"samples": int(samples)} if samples else {"cov": cov}

    def at(time: Array) -> Answer:
        def lowest(x: Any) -> Array:
            return smallest(jax.vmap(lambda time: jnp.reshape(timed.g(x, time), ()))(time * uneven_shares(255)))

        found = line_sampling(lowest, timed.inputs, key=key, max_evaluations=budget, throw=question.throw, **effort)
        return Answer(found.pf, found.cov, found.converged, found.evaluations, None)

    return for_each(at, question.times)


def conditional(question: Question, *, form: bool = False, order: int | None = None, **scheme: Any) -> Answer:
    if not question.timed.passage.names and not form and not scheme:
        return _without_loads(question)
    question.timed.require_derivatives()
    if order is not None and any(question.timed.passage.jumps):
        raise ModelError('"laplace" needs smooth processes. Use "outer".', "method")

    def at(time: Array) -> Answer:
        exposure = dataclasses.replace(question.exposure(Figure.FAILURE, time, **scheme), order=order)
        return answer_of(question.mean(exposure, by_form if form else by_sampling))

    answer = for_each(at, question.times)
    _warn_of_slow_loads(question)
    return answer


def _block(question: Question) -> Array:
    """The lag at which the correlation of a slow channel first falls to a half."""
    timed, lags = question.timed, jnp.max(question.times) * np.geomspace(1e-7, 1, 400)
    program = timed.of_channels(lambda channel, lags: channel.score_correlation(0 * lags[0], lags), 400, lags.shape)

    def half_life() -> Array:
        values = timed.passage.values(jnp.zeros(timed.passage.size))
        kept = jnp.min(program(*values, lags)[:, np.array(question.scheme.slow)], axis=1)
        i = jnp.maximum(jnp.argmax(kept < 0.5), 1)
        share = (kept[i - 1] - 0.5) / maximum(kept[i - 1] - kept[i], 1e-12)
        return jnp.where(jnp.any(kept < 0.5), lags[i - 1] + share * (lags[i] - lags[i - 1]), lags[-1])

    return run(half_life)


def slow_barrier(question: Question) -> Answer:
    """Beck's interpolation (2003, ch. 6): the slow processes are variables, drawn anew for each block of time."""
    passage, slow = question.timed.passage, question.scheme.slow
    if not slow or any(passage.pauses[i] for i in slow):
        raise ModelError(
            '"slow-barrier" needs the names of the processes that change slowly, and not in pulses.', "slow"
        )
    if passage.size:
        warn('"slow-barrier" draws the variables anew for each block of time too, which overstates Pf.')
    question.timed.require_derivatives(spared=slow)
    block, (shares, weights) = _block(question), gauss_legendre(4)

    def at(time: Array) -> Answer:
        length = minimum(block, time)
        # The mean over the blocks is a quadrature, since there may be thousands.
        starts = jnp.clip(shares * time - length / 2, 0, time - length)
        each = for_each(lambda start: question.mean(question.exposure(Figure.FAILURE, start + length, start)), starts)
        hazards = -jnp.log1p(-minimum(each.value, 1 - 1e-16))
        pf = -jnp.expm1(-(weights @ hazards) * maximum(time / block, 1))
        return Answer(pf, each.cov.max(), each.converged.all(), each.evaluations.sum(), None)

    return for_each(at, question.times)
