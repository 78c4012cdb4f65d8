"""The windows of many times, laid end to end so that each stretch of the life is sampled once.

Between two findings, failing by a time is failing in one of the steps up to it. Lasting to it is failing in a later
step, or lasting to the last time. So all the times need one step each, and share one window of lasting.
"""

from typing import NamedTuple

import jax
import numpy as np

from jaxrel.assessment.inspection import windows
from jaxrel.assessment.inspection.estimator import Probability
from jaxrel.assessment.inspection.inspection import IMPOSSIBLE
from jaxrel.assessment.inspection.limit_state import InspectedLimitState
from jaxrel.assessment.inspection.proposal import normalised
from jaxrel.core.arrays import Array, xp
from jaxrel.core.derivatives import frozen

MOST_CHAINED = 256  # times. The sums take a matrix with a row for each
# The shares of the c.o.v. that is asked for, whose squares add up to under 1. One window of lasting is cheaper to
# refine than many steps.
_OF_FEW, _OF_MANY = (0.7, 0.7), (0.86, 0.5)


class Chain(NamedTuple):
    """Each matrix has a row for each time, with marks on the windows that add up to its figure: of lasting, and then
    the steps."""

    failed: Array
    lasted: Array


def chain_of(model: InspectedLimitState, times: Array) -> tuple[windows.Window, windows.Window, Chain]:
    """For each time: the window of lasting, which few of them want; and the step to it from the time before."""
    ranks, (of_step, of_lasting) = xp.argsort(xp.argsort(times, stable=True)), _OF_MANY if len(times) > 3 else _OF_FEW
    before = xp.append(-1.0, xp.sort(times))[ranks]
    steps = windows.failing(model, before, times, of_step * (before < times))
    is_alike, is_later = steps.seen[:, None] == steps.seen, ranks[:, None] < ranks
    is_last = ~xp.any(is_alike & is_later, axis=1)
    failed, lasted = (is_alike & ~is_alike, is_alike & ~is_later), (is_alike & is_last, is_alike & is_later)
    chain = Chain(xp.concatenate(failed, axis=1), xp.concatenate(lasted, axis=1))
    return windows.lasting(model, times, of_lasting * is_last), steps, chain


def union(found: Probability, marks: Array) -> Probability:
    """Of the first windows, for each row of marks. The steps have the same random numbers, so their errors add up."""
    found = found.rows(np.arange(marks.shape[1]))
    shares, log = normalised(xp.where(marks, found.log, 2 * IMPOSSIBLE))
    cov, notes = jax.tree.map(lambda leaf: xp.tensordot(frozen(shares), leaf, 1), (found.cov, found.notes))
    flags = (xp.all(flag | ~marks, axis=1) for flag in (found.is_settled, found.is_accurate))
    lost = xp.max(xp.where(marks, found.log_lost, IMPOSSIBLE), axis=1)
    return Probability._make([log, cov, notes, *flags, lost, xp.sum(marks * found.evaluations, axis=1)])
