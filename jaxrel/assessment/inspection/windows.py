"""Windows of the time of failure. Every figure of an inspected component is a ratio of their probabilities."""

import itertools
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.assessment.inspection.limit_state import InspectedLimitState
from jaxrel.core.arrays import Array, xp
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import maximum, minimum
from jaxrel.growth.track import NEVER

# A window holds the failures of the crack that no scheduled visit has repaired; those of one that has; the components
# that stand at its end; or all that lasted to its start, to survey the findings and the visits.
ORIGINAL, REPAIRED, LASTING, SURVEY = range(4)
ANY, LEAK, RUPTURE = range(3)  # the failures that count
_LAGS = (0, 1, 2, 4, 10**6)  # the visits since a repair, at which the parts of a window are split


class Window(NamedTuple):
    """From a start to an end, jointly with the findings before. A start under zero is none. There are leading axes."""

    span: Array
    kind: Array
    seen: Array  # the number of findings that count
    first: Array  # the scheduled visits that are made by the start, and before the end
    last: Array
    is_priced: Array  # a failure then counts at its present value, and a survey by its cost
    looseness: Array  # the factor on the c.o.v. that is asked for; zero if it is not wanted
    pieces: Array  # of a part: the least and the most visits that are made before the failure
    lags: Array  # and the range of those since the repair
    is_test: Array  # it has no length, and is of failing or passing the proof test that follows the findings
    outcome: Array

    @property
    def start(self) -> Array:
        return self.span[..., 0]

    @property
    def end(self) -> Array:
        return self.span[..., 1]


def _windows(start: Any, end: Array, *fields: Any, is_priced: bool, looseness: Any) -> Window:
    none, pairs = xp.zeros(end.shape, int), xp.zeros((*end.shape, 2), int)
    span = xp.stack([start + xp.zeros(end.shape), end], axis=-1)
    flags = xp.full(end.shape, is_priced), looseness + xp.zeros(end.shape)
    return Window._make([span, *(field + none for field in fields), *flags, pairs, pairs, none != 0, none + ANY])


def count_before(times: Array, end: Any) -> Array:
    return xp.sum(frozen(times < xp.asarray(end)[..., None] * (1 - 1e-12)), axis=-1)


def latest(times: Array, count: Array) -> Array:
    """The last of the first `count` times, or −1."""
    return xp.append(-1.0, times)[count]


def start_of_period(time: Array, period: Any) -> Array:
    """The first period includes failure at the start, so it begins before that."""
    return xp.where(time > period * (1 + 1e-12), time - period, -1.0)


def failing(model: InspectedLimitState, start: Any, end: Array, looseness: Any = 1.0, priced: bool = False) -> Window:
    """The start is moved up to the last finding before the end, which the component survived."""
    seen, last = count_before(model.observed.times, end), count_before(model.scheduled.times, end)
    start = maximum(start, latest(model.observed.times, seen))
    first = minimum(xp.sum(frozen(model.scheduled.times <= start[..., None] * (1 + 1e-12)), axis=-1), last)
    return _windows(start, end, ORIGINAL, seen, first, last, is_priced=priced, looseness=looseness)


def lasting(model: InspectedLimitState, end: Array, looseness: Any = 1.0) -> Window:
    """The crack on record lasts to the start. If there are scheduled visits, the rest is left to their tree."""
    seen, last = count_before(model.observed.times, end), count_before(model.scheduled.times, end)
    start = xp.where(last > 0, latest(model.observed.times, seen), end)
    return _windows(start, end, LASTING, seen, 0, last, is_priced=False, looseness=looseness)


def survey(model: InspectedLimitState, priced: bool = False) -> Window:
    """All the findings, with survival to the last of them."""
    seen, count = (count_before(visits.times, xp.full(1, NEVER)) for visits in (model.observed, model.scheduled))
    start = latest(model.observed.times, seen)
    end = maximum(maximum(start, latest(model.scheduled.times, count)), 0)
    return _windows(start, end, SURVEY, seen, 0, count - 1, is_priced=priced, looseness=1.0)


def proof_tests(model: InspectedLimitState) -> list[Window]:
    """Failing each test, and passing it."""
    times, ranks = model.observed.times[model.tests], model.tests
    both = (_windows(times, times, kind, ranks, 0, 0, is_priced=False, looseness=2.0) for kind in (ORIGINAL, LASTING))
    return [window._replace(is_test=~window.is_test) for window in both]


def _lags(model: InspectedLimitState) -> np.ndarray:
    lags = [(0, 0), *(lag for lag in itertools.pairwise(_LAGS) if lag[0] < len(model.scheduled.times))]
    return np.array(lags * (1 + model.is_scheduled))


def part_count(model: InspectedLimitState) -> int:
    return len(_lags(model))


def parts_of(model: InspectedLimitState, *windows: Window) -> Window:
    """Those of one window after another. Each has one likeliest way to fail, and so can have one proposal.

    A part fails in the last piece of its window, between two visits, or before; and by a crack of about one age.
    """
    lags = _lags(model)
    window = jax.tree.map(lambda *leaves: xp.repeat(xp.concatenate(leaves), len(lags), axis=0), *windows)
    number = np.arange(len(window.kind)) % len(lags)
    lags, is_early, fails = lags[number], number >= max(len(lags) / 2, 1), window.kind == ORIGINAL
    least, most = xp.where(is_early, window.first, window.last) * fails, (window.last - is_early) * fails
    exists = xp.where(fails, (least <= most) & ((lags[:, 1] == 0) | (lags[:, 0] < most)), number == 0)
    return window._replace(
        kind=xp.where(fails & (lags[:, 1] > 0), REPAIRED, window.kind),
        looseness=window.looseness * exists,
        pieces=xp.stack([least, most], axis=-1),
        lags=xp.asarray(lags),
    )
