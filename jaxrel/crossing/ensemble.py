"""The methods that average the crossing rate over the variables first, and then take the crossings as independent.

A weak structure stays weak, so its crossings are far from independent, and these methods overstate Pf.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erf

from jaxrel.core.compiling import concrete, for_each
from jaxrel.core.derivatives import frozen, nan_unless
from jaxrel.core.errors import ModelError, warn
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.quadrature import gauss_legendre
from jaxrel.crossing.averaging import Mean, nearest_mode
from jaxrel.crossing.exposure import Figure, time_nodes
from jaxrel.crossing.question import Answer, Question
from jaxrel.probability import normal

# Beck (2003), Table 3.1: cycles, and the largest error then, in powers of ten.
_NARROW = np.array([[0, 47, 314, 543, 863], [0, 2.0, 2.8, 3.1, 3.3]])
_BROAD = np.array([[0, 49, 149, 277, 628], [0, 1.45, 1.95, 2.25, 2.65]])
_FURTHEST = 5  # times the longest of those, as far as he tested the correction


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


def _largest_error(cycles: Array, is_narrow: Array) -> Array:
    """Linear in cycles^0.3, through Beck's points and on beyond the last."""

    def through(points: np.ndarray) -> Array:
        x, y = points[0] ** 0.3, points[1]
        reach = maximum(cycles, 1e-9) ** 0.3
        return jnp.interp(reach, x, y) + maximum(reach - x[-1], 0) * (y[-1] - y[-2]) / (x[-1] - x[-2])

    return jnp.where(is_narrow, through(_NARROW), through(_BROAD))


def corrected(question: Question) -> Answer:
    """Beck's (2003) fit to the error of the rate, (3.12), reduced by (4.7) where the barrier changes."""
    passage = question.timed.passage
    if len(passage.names) != 1 or passage.jumps[0]:
        raise ModelError('"ensemble-corrected" was fitted for one smooth process. Use "outer".', "method")
    question.timed.require_derivatives()
    speed, frequency = (field[0] for field in passage.motion(passage.values(jnp.zeros(passage.size)))[:2])
    is_narrow, cycle = 1 - (frequency / speed) ** 2 < 0.35**2, 2 * math.pi / speed
    (shares, weights), (back, spread) = gauss_legendre(8), gauss_legendre(4)
    start = question.mean(question.exposure(Figure.START, 0.0, level=None))

    def at(time: Array) -> Answer:
        nodes = time * shares**3  # close at the start, where the error grows fastest
        earlier = nodes[:, None] - minimum(nodes, 500 * cycle)[:, None] * np.append(0, back)
        planes = question.tangents(earlier.ravel())
        # The normal barrier, in units of the load, that has the same β and α.
        load = jnp.abs(planes.alpha[:, -1]).reshape(earlier.shape)
        mean, variance = planes.beta.reshape(earlier.shape) / load, 1 / load**2 - 1
        fitted = jnp.all((mean > 2 - 1e-6) & (mean < 10 + 1e-6) & (variance < 2.5**2 + 1e-6))
        fitted &= time / cycle <= _FURTHEST * jnp.where(is_narrow, _NARROW[0, -1], _BROAD[0, -1])
        if concrete(fitted) is not None and not fitted:
            raise ModelError(
                '"ensemble-corrected" was fitted for barriers 2 to 10 deviations of the load away, with a deviation '
                f"up to 2.5, and tested to about 4,000 cycles. This one is {frozen(mean).min():.3g} to "
                f"{frozen(mean).max():.3g} away, with a deviation up to {frozen(abs(variance)).max() ** 0.5:.3g}, "
                f'over {frozen(time / cycle):,.0f} cycles. Use "outer".',
                "method",
            )
        measure = jnp.sqrt((variance + 1) / mean)
        kept = (measure[:, 1:] / measure[:, :1]) ** 0.33 @ (spread * 2 * (1 - 3 * back**2 + 2 * back**3))
        error = (
            _largest_error(nodes / cycle, is_narrow) * maximum(erf(3 / math.sqrt(2) * (measure[:, 0] - 0.5)), 0) * kept
        )
        rates = for_each(lambda node: question.mean(question.exposure(Figure.RATE, node, node, None)), nodes)
        count = time * jnp.sum(3 * shares**2 * weights * rates.value * 10**-error)
        pf = nan_unless(fitted, _poisson(start.value, count))
        return Answer(pf, rates.cov.max(), rates.converged.all() & fitted, rates.evaluations.sum(), None)

    return for_each(at, question.times)
