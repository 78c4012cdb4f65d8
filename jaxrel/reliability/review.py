"""Weighing the estimates of several methods against each other.

A simulation that is out of its depth misses a part of the failure region, and so comes out low. An estimate therefore
stands when another agrees with it, and none is clearly above it.
"""

from typing import NamedTuple

import numpy as np

from jaxrel.core.arrays import Array, xp
from jaxrel.reliability.estimate import Estimate, Trouble

METHODS = ("monte_carlo", "importance_sampling", "subset_simulation", "directional_simulation")
_STANDARD_ERRORS = 3.3  # within which two estimates agree; honest ones differ by more once in a thousand runs
_TELLING = 0.35  # the c.o.v. beyond which agreement says little
_CLEARLY = 5.0  # standard errors; a warning at 3.3 would be a false alarm in one run of a few hundred
_MARKOV = 2000  # an unbiased estimate is this many times the truth less than once in as many runs


class Review(NamedTuple):
    best: Array  # the number of a method
    usable: Array  # for each method
    agree: Array  # for each method, with the best
    low: Array  # for each method, whether it is clearly below the best
    confirmed: Array  # another method agrees with the best, or it needs none
    converged: Array  # the best is accurate enough, confirmed, and exceeded by none
    settled: Array  # no further method is needed


def review(each: Estimate, cov: Array, checking: Array) -> Review:
    """`each` has a row for each of `METHODS`. `cov` is the accuracy asked for, and `checking` that of a check."""
    usable = (each.trouble <= Trouble.CROWDED) & (each.pf > 0)
    pf, error = xp.where(usable, each.pf, 0), xp.where(usable, xp.minimum(each.cov, 10), 10)
    # Square roots are compared, because the error of a small count is even on that scale.
    rise, variance = 2 * (xp.sqrt(pf) - xp.sqrt(pf)[:, None]), error**2 * pf
    tolerance = _STANDARD_ERRORS * xp.sqrt(variance + variance[:, None]) + 0.01 * xp.sqrt(pf)
    above = (rise > tolerance) | (pf > _MARKOV * pf[:, None])  # [i, j]: method j is clearly above method i
    agree = usable & usable[:, None] & ~above & ~above.T
    counted = np.arange(len(pf)) == 0  # plain Monte Carlo assumes nothing, and needs no second opinion
    confirmed = xp.any(agree & (error < _TELLING) & ~np.eye(len(pf), dtype=bool), axis=1) | (counted & (error < 0.1))
    reached, exceeded = usable & each.converged & (error <= cov), above.any(axis=1)
    stands = reached & confirmed & ~exceeded
    preferred = counted & stands & (cov < xp.inf)
    # In order of weight: no method is above it; it stands; it is plain Monte Carlo; its error is the smallest.
    best = xp.argmin(xp.where(usable, 100 * exceeded + 20 * ~stands + error - 10 * preferred, xp.inf))
    undefined = each.trouble == Trouble.UNDEFINED
    best = xp.where(undefined.any(), xp.argmax(undefined), best)
    seconded = xp.any(agree[best] & (error <= 2 * checking) & (np.arange(len(pf)) != best))
    return Review(
        best, usable, agree[best], _clearly_low(each, best), confirmed[best], stands[best], stands[best] & seconded
    )


def _clearly_low(each: Estimate, best: Array) -> Array:
    """The methods that are sure of a Pf far below that of the best, or saw no failure where it would show many."""
    apart = xp.log(each.pf[best] / each.pf) > _CLEARLY * xp.hypot(each.cov, each.cov[best]) + 0.02
    return (apart & (each.cov < _TELLING)) | ((each.pf == 0) & (4 * each.interval[:, 1] < each.pf[best]))
