"""The methods that average the crossing rate over the variables first, and then take the crossings as independent.

A weak structure stays weak, so its crossings are far from independent, and these methods overstate Pf.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.compiling import concrete, for_each
from jaxrel.core.derivatives import frozen, nan_unless
from jaxrel.core.errors import ModelError, warn
from jaxrel.core.extrema import maximum, minimum
from jaxrel.crossing.averaging import Mean, nearest_mode
from jaxrel.crossing.correction import Correction
from jaxrel.crossing.exposure import Figure, time_nodes
from jaxrel.crossing.question import Answer, Question
from jaxrel.probability import normal


def _poisson(start: Array, crossings: Array) -> Array:
    return start - (1 - start) * jnp.expm1(-crossings)


def _counts(question: Question) -> tuple[Mean, Mean]:
    question.timed.require_derivatives()
    counts = for_each(lambda time: question.mean(question.exposure(Figure.CROSSINGS, time)), question.times)
    return question.mean(question.exposure(Figure.START, jnp.max(question.times))), counts


def _answer(pf: Array, start: Mean, counts: Mean) -> Answer:
    cov = jnp.hypot(start.value * start.cov, counts.value * counts.cov) / maximum(start.value + counts.value, 1e-300)
    return Answer(pf, frozen(cov), start.converged & counts.converged, counts.evaluations, None)


def _with_dominance(question: Question, answer: Answer, *, warns: bool = True) -> Answer:
    """With the design point of the outer integration, whose Pf shows how far the variables make crossings depend."""
    if not question.timed.passage.names or question.step is not None:
        return answer
    alpha, beta = for_each(
        lambda time: nearest_mode(question.exposure(Figure.FAILURE, time), question.effort), question.times
    )
    ratios = concrete(answer.pf / normal.cdf(-beta))
    if warns and ratios is not None and np.nanmax(ratios, initial=0) > 1.5:
        worst = int(np.nanargmax(ratios))
        when, load = (np.asarray(concrete(column))[worst] for column in (question.times, alpha[:, -1]))
        warn(
            f"By time {when:g} this Pf is about {ratios[worst]:.2g} times too high: the variables decide "
            f'{1 - load**2:.0%} of it, so its crossings are not independent. Use method="outer".'
        )
    elif warns and ratios is not None and np.nanmin(ratios, initial=1) < 0.6:
        warn(
            f'This Pf is only {np.nanmin(ratios):.2g} times that by "fpi". The loads may have several ways to cause '
            'failure, such as either sign, and a first-order rate sees one. Use method="outer".'
        )
    return answer._replace(alpha=alpha)


def ensemble(question: Question) -> Answer:
    start, counts = _counts(question)
    return _with_dominance(question, _answer(_poisson(start.value, counts.value), start, counts))


def upper_bound(question: Question) -> Answer:
    """To fail, a structure must start failed or cross at least once."""
    start, counts = _counts(question)
    return _with_dominance(question, _answer(minimum(start.value + counts.value, 1), start, counts), warns=False)


def lower_bound(question: Question) -> Answer:
    """The largest probability of being failed at one instant, of nine that are evenly spread."""

    def at(time: Array) -> Answer:
        instants = time * np.linspace(0, 1, 9)
        each = for_each(
            lambda now: question.mean(question.exposure(Figure.START, now, now, None, still=True)), instants
        )
        best = jax.tree.map(lambda field: field[jnp.argmax(each.value)], each)
        return Answer(best.value, best.cov, each.converged.all(), each.evaluations.sum(), None)

    return for_each(at, question.times)


def parallel_system(question: Question) -> Answer:
    def integral(time: Array, level: int) -> tuple[Array, Any]:
        nodes, weights = time_nodes(0.0, time, level)
        found = question.tangents(jnp.append(1e-12 * time, nodes))
        return weights @ found.rate[1:], found

    def at(time: Array) -> Answer:
        coarse, (count, found) = integral(frozen(time), 0)[0], integral(time, 1)
        error = frozen(jnp.abs(coarse - count) / maximum(count, 1e-300))
        pf = _poisson(normal.cdf(-found.beta[0]), count)
        return Answer(pf, error, found.converged.all() & (error < 0.05), found.evaluations.sum(), None)

    return _with_dominance(question, for_each(at, question.times))


def corrected(question: Question) -> Answer:
    passage = question.timed.passage
    if len(passage.names) != 1 or passage.jumps[0]:
        raise ModelError('"ensemble-corrected" was fitted for one smooth process. Use "outer".', "method")
    question.timed.require_derivatives()
    speed, frequency = (field[0] for field in passage.motion(passage.values(jnp.zeros(passage.size)))[:2])
    start = question.mean(question.exposure(Figure.START, 0.0, level=None))

    def at(time: Array) -> Answer:
        correction = Correction(time, speed, frequency)
        planes = question.tangents(correction.instants)
        load = jnp.abs(planes.alpha[:, -1])  # the normal barrier that has the same β and α
        factors, fitted = correction.factors(planes.beta / load, 1 / load**2 - 1, '"outer"')
        rates = for_each(lambda node: question.mean(question.exposure(Figure.RATE, node, node, None)), correction.nodes)
        pf = nan_unless(fitted, _poisson(start.value, correction.weights @ (factors * rates.value)))
        return Answer(pf, rates.cov.max(), rates.converged.all() & fitted, rates.evaluations.sum(), None)

    return for_each(at, question.times)
