"""Fitting a mixture to the failure region by cross entropy, with no gradient.

Each level keeps the eighth of its samples with the lowest margins, and fits the next mixture to them by weighted
expectation and maximisation. The number of parts is chosen by Akaike's criterion, since in many dimensions a needless
part is mostly noise.
"""

from typing import NamedTuple

import jax
import numpy as np

from jaxrel.core.arrays import Array, choose, cond, for_loop, is_on_host, map_rows, scan, while_loop, xp
from jaxrel.probability import points
from jaxrel.reliability.function import Function
from jaxrel.reliability.mixture import Mixture, in_use, log_sum
from jaxrel.reliability.search import dot

_PARTS = 8  # of the mixture, at most
_LEVELS = 40  # at most; each lowers the probability eightfold, so these go beyond any Pf of use
_ELITE = 8  # one sample in this many, those with the lowest margins, is fitted to
_FEWEST_ELITE = 6  # with fewer, the level is on a plateau
_POWERS = np.array([1, 0.7, 0.4, 0])  # to which the weights are raised, until they are even enough
_LEAST_EFFECTIVE = 0.15  # of the elite: the effective sample size at which the weights are even enough
_EM_STEPS = 6  # the next level fits again, so this one need not converge
_LEAST_SHARE = 0.04  # of a part that is in use, so that a minor way to fail is still sampled
_WIDENING, _WIDEST = 1.3, 6.0  # of the spread on a plateau: its factor for each level, and its limit
_COMMON = 0.1  # a Pf for which unweighted samples are as good as any


def _tempered(log_weights: Array, elite: Array) -> Array:
    """Normalised weights, flattened where a few samples would otherwise decide the fit."""
    logs = xp.where(elite, _POWERS[:, None] * log_weights, -np.inf)
    weights = xp.exp(logs - log_sum(logs.T)[:, None])
    return weights[xp.argmax(1 / xp.sum(weights**2, axis=1) >= _LEAST_EFFECTIVE * elite.sum())]


def _fit(u: Array, weights: Array) -> Mixture:
    """The mixture of 1, 2, 4 or 8 parts that fits weighted points best."""
    if is_on_host():
        u, weights = u[weights > 0], weights[weights > 0]
    size, effective = u.shape[1], 1 / xp.sum(weights**2)

    def next_seed(distances: Array, _: Array) -> tuple[Array, Array]:
        """The next first guess of a centre: a point of large weight, far from the guesses before it."""
        centre = u[xp.argmax(xp.sqrt(weights) * distances)]
        return xp.minimum(distances, dot(u - centre, u - centre)), centre

    def em_step(_: Array, state: tuple[Mixture, Array]) -> tuple[Mixture, Array]:
        ratios = state[0].log_ratios(u)
        total = log_sum(ratios)
        responsibilities = weights * xp.exp(ratios - total)
        shares = responsibilities.sum(axis=1)
        centres = responsibilities @ u / xp.maximum(shares, 1e-300)[:, None]
        return state[0]._replace(centres=centres, shares=shares), xp.sum(weights * total)

    def with_parts(count: Array) -> tuple[Mixture, Array]:
        begin = Mixture(seeds, xp.ones(_PARTS), (xp.arange(_PARTS) < count) / count)
        mixture, likelihood = for_loop(0, _EM_STEPS, em_step, (begin, xp.zeros(())))
        return mixture, effective * likelihood - count * size  # Akaike's criterion

    seeds = scan(next_seed, xp.full(len(u), 1e9), _PARTS)[1]
    mixtures, scores = map_rows(with_parts, xp.array([1.0, 2, 4, _PARTS]))
    centres, _, shares = jax.tree.map(lambda leaf: leaf[xp.argmax(scores)], mixtures)
    # All parts share one spread. It has a floor, since a density narrower than the failure region has wild weights.
    variance = (xp.sum(weights * dot(u, u)) - xp.sum(shares * dot(centres, centres)) + 1) / size
    spread = xp.sqrt(xp.clip(variance, 1.0 if size < 8 else 0.4, 4.0))
    # In many dimensions most of a fitted centre is noise, so it is shrunk by James and Stein's factor, to half at most.
    noise = max(size - 2, 0) / xp.maximum(effective * shares * dot(centres, centres), 1e-300)
    shares = xp.where(shares > 1e-6, xp.maximum(shares, _LEAST_SHARE), 0.0)
    return Mixture(centres * xp.maximum(1 - noise, 0.5)[:, None], xp.full(_PARTS, spread), shares / shares.sum())


class _State(NamedTuple):
    fitted: Mixture
    pf: Array
    arrivals: Array  # levels whose elite had all failed
    level: Array


def fit_mixture(g: Function, start: Mixture | None, key: Array, budget: Array) -> tuple[Mixture, Array]:
    """The mixture to sample from, and the evaluations that it took. It keeps a share of `start`, if that is given."""
    lanes = 512 if g.external else 2048
    budget = xp.where(g.transform.valid, budget, 0) // g.cost
    count = xp.clip(budget // 6, 48, lanes)  # room for six levels, if each can have its fewest elite
    active, stream = np.arange(lanes) < count, points.bits(points.stream(key), 2**40)
    plain = Mixture(xp.zeros((_PARTS, g.size)), xp.ones(_PARTS), xp.eye(_PARTS)[0])

    def sampler(fitted: Mixture, level: Array) -> Mixture:
        """The density of a level: the fit, a wider copy of it, and `start`. The first level relies on the last two."""
        own = fitted.guarded(xp.where(level == 0, 0.5, 0.25))
        return own if start is None else own.blend(start, xp.where(level == 0, 0.8, 0.3))

    def next_level(state: _State) -> _State:
        mixture = in_use(sampler(state.fitted, state.level))
        u = mixture.place(points.random_normals(stream, state.level * lanes + xp.arange(lanes), g.size + 1))
        margins, log_weights = g.evaluate(g.only_if(active, u)), mixture.log_weights(u)
        margins = xp.where(active & ~xp.isnan(margins), margins, xp.inf)
        threshold, failed = xp.sort(margins)[count // _ELITE], margins <= 0
        elite = failed | (margins < threshold)
        # On a plateau nothing is better than anything else, and the only lead is to look further.
        wider = state.fitted._replace(spreads=xp.minimum(_WIDENING * state.fitted.spreads, _WIDEST))
        fitted = cond(elite.sum() >= _FEWEST_ELITE, lambda: _fit(u, _tempered(log_weights, elite)), lambda: wider)
        pf = xp.sum(xp.where(failed, xp.exp(log_weights), 0)) / count
        return _State(fitted, pf, state.arrivals + (threshold <= 0), state.level + 1)

    def goes_on(state: _State) -> Array:
        return (state.arrivals < 2) & (state.pf < _COMMON) & (state.level < xp.minimum(_LEVELS, budget // count))

    none = xp.zeros((), int)
    state = while_loop(goes_on, next_level, _State(plain, xp.zeros(()), none, none))
    mixture = sampler(state.fitted, state.level)
    unweighted = Mixture(0 * mixture.centres, xp.ones_like(mixture.spreads), xp.eye(len(mixture.shares))[0])
    return choose(state.pf >= _COMMON, unweighted, mixture), state.level * count * g.cost
