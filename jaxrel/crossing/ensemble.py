"""The methods that average the crossing rate over the variables first, and then take the crossings as independent.

A weak structure stays weak, so its crossings are far from independent, and these methods overstate Pf.
"""

from typing import Any

import jax
import numpy as np

from jaxrel.core.arrays import Array, xp
from jaxrel.core.compiling import concrete, for_each
from jaxrel.core.derivatives import frozen, nan_unless
from jaxrel.core.errors import ModelError, warn
from jaxrel.core.extrema import maximum, minimum
from jaxrel.crossing.averaging import Mean, plan_of
from jaxrel.crossing.correction import Correction
from jaxrel.crossing.exposure import Figure, time_nodes
from jaxrel.crossing.passage import median_motion
from jaxrel.crossing.settings import Curve, Settings
from jaxrel.probability import normal

_TOO_HIGH, _TOO_LOW = 1.5, 0.6  # ratios to the first-order Pf that are beyond what FORM's own error would explain


def _poisson(start: Array, crossings: Array) -> Array:
    """Pf, from the probability of being failed at the start and the expected number of independent crossings."""
    return start - (1 - start) * xp.expm1(-crossings)


def _counts(settings: Settings) -> tuple[Mean, Mean]:
    """The probability of being failed at the start, and the mean number of crossings by each time."""
    settings.limit_state.require_derivatives()
    counts = for_each(lambda time: settings.mean(settings.exposure(Figure.CROSSINGS, time)), settings.times)
    return settings.mean(settings.exposure(Figure.START, xp.max(settings.times))), counts


def _curve(pf: Array, start: Mean, counts: Mean) -> Curve:
    cov = xp.hypot(start.value * start.cov, counts.value * counts.cov) / maximum(start.value + counts.value, 1e-300)
    return Curve(pf, frozen(cov), start.converged & counts.converged, counts.evaluations, None)


def _with_dominance(settings: Settings, curve: Curve, *, warns: bool = True) -> Curve:
    """Add α of the outer integration's design point, and warn where Pf is far from the first-order Pf there."""
    if not settings.limit_state.passage.names or settings.step is not None:
        return curve
    alpha, beta = for_each(
        lambda time: plan_of(settings.exposure(Figure.FAILURE, time), settings.effort)[1:], settings.times
    )
    ratios = concrete(curve.pf / normal.cdf(-beta))
    if warns and ratios is not None and np.nanmax(ratios, initial=0) > _TOO_HIGH:
        worst = int(np.nanargmax(ratios))
        when, load = (np.asarray(concrete(column))[worst] for column in (settings.times, alpha[:, -1]))
        warn(
            f"By time {when:g} this Pf is about {ratios[worst]:.2g} times too high: the variables decide "
            f'{1 - load**2:.0%} of it, so its crossings are not independent. Use method="outer".'
        )
    elif warns and ratios is not None and np.nanmin(ratios, initial=1) < _TOO_LOW:
        warn(
            f'This Pf is only {np.nanmin(ratios):.2g} times that by "fpi". The loads may have several ways to cause '
            'failure, such as either sign, and a first-order rate sees one. Use method="outer".'
        )
    return curve._replace(alpha=alpha)


def ensemble(settings: Settings) -> Curve:
    """Pf = 1 − (1 − Pf₀) exp(−∫E[ν] dt), where ν is the crossing rate for fixed variables."""
    start, counts = _counts(settings)
    return _with_dominance(settings, _curve(_poisson(start.value, counts.value), start, counts))


def upper_bound(settings: Settings) -> Curve:
    """To fail, a structure must start failed or cross at least once."""
    start, counts = _counts(settings)
    return _with_dominance(settings, _curve(minimum(start.value + counts.value, 1), start, counts), warns=False)


def lower_bound(settings: Settings) -> Curve:
    """The largest probability of being failed at one instant, of nine that are evenly spread."""

    def at(time: Array) -> Curve:
        instants = time * np.linspace(0, 1, 9)
        each = for_each(
            lambda now: settings.mean(settings.exposure(Figure.START, now, now, None, still=True)), instants
        )
        best = jax.tree.map(lambda field: field[xp.argmax(each.value)], each)
        return Curve(best.value, best.cov, each.converged.all(), each.evaluations.sum(), None)

    return for_each(at, settings.times)


def parallel_system(settings: Settings) -> Curve:
    """The ensemble formula with the first-order rate. Its error is the change between two rules in time."""

    def integral(time: Array, level: int) -> tuple[Array, Any]:
        nodes, weights = time_nodes(0.0, time, level)
        found = settings.tangents(xp.append(1e-12 * time, nodes))
        return weights @ found.rate[1:], found

    def at(time: Array) -> Curve:
        coarse, (count, found) = integral(frozen(time), 0)[0], integral(time, 1)
        error = frozen(xp.abs(coarse - count) / maximum(count, 1e-300))
        pf = _poisson(normal.cdf(-found.beta[0]), count)
        return Curve(pf, error, found.converged.all() & (error < 0.05), found.evaluations.sum(), None)

    return _with_dominance(settings, for_each(at, settings.times))


def corrected(settings: Settings) -> Curve:
    """The ensemble formula with Beck's correction of the rate."""
    passage = settings.limit_state.passage
    if len(passage.names) != 1 or passage.jumps[0]:
        raise ModelError('"ensemble-corrected" was fitted for one smooth process. Use "outer".', "method")
    settings.limit_state.require_derivatives()
    speed, frequency = (field[0] for field in median_motion(passage)[:2])
    start = settings.mean(settings.exposure(Figure.START, 0.0, level=None))

    def at(time: Array) -> Curve:
        correction = Correction(time, speed, frequency)
        planes = settings.tangents(correction.instants)
        load = xp.abs(planes.alpha[:, -1])  # the normal barrier that has the same β and α
        factors, fitted = correction.factors(planes.beta / load, 1 / load**2 - 1, '"outer"')
        rates = for_each(lambda node: settings.mean(settings.exposure(Figure.RATE, node, node, None)), correction.nodes)
        pf = nan_unless(fitted, _poisson(start.value, correction.weights @ (factors * rates.value)))
        return Curve(pf, rates.cov.max(), rates.converged.all() & fitted, rates.evaluations.sum(), None)

    return for_each(at, settings.times)
