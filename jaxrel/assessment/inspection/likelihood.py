"""The chance of what the inspections saw, or will see, for one sample of the cracks."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.inspection.inspection import IMPOSSIBLE, Fit, Inspection
from jaxrel.assessment.inspection.record import Record, Weld
from jaxrel.assessment.inspection.timetable import Visits
from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.crack_history import CrackHistory
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Scalar

T = TypeVar("T")
_ARREST_BAND, _BIRTH_BAND, _MARGIN_BAND = 0.05, 0.1, 0.1  # in ln ΔK; of the time between visits; in ln(life)


def either(x: Array, log_on: Any, log_off: Any) -> Array:
    """`log_on` where x is positive, and else `log_off`, with the derivative that the moving jump gives to a mean.

    That comes from the samples with |x| under 1 on the likelier side, by a kernel with no error of the first order.
    """
    is_on, depth, rise = x > 0, jnp.abs(x), log_on - log_off
    kernel = jnp.where((is_on == (rise > 0)) & (depth < 1), 4 - 6 * depth, 0.0)
    x = clip(x, -2, 2)
    return jnp.where(is_on, log_on, log_off) - frozen(kernel * jnp.sign(rise) * jnp.expm1(-abs(rise))) * (x - frozen(x))


def as_seen(
    record: Record,
    sample: Component,
    history: CrackHistory,
    horizon: Scalar,
    visits: Visits,
    logs: Callable[[Inspection, Scalar], Any],
    summarise: Callable[[Any], T],
) -> T:
    """`summarise` of the `logs` of each visit to this crack. It too must give logarithms."""
    times = minimum(visits.times, horizon)
    initiation: Any = sample.initiation
    is_random = any(name.startswith("initiation") for name in dict(record.transform.layout.aliases))

    def of(history: CrackHistory) -> T:
        found = visits.each(logs, history.sizes(times)[:, 0])
        if initiation is not None:
            lead = (times - history.birth) / (_BIRTH_BAND * visits.gaps) + 1e-9
            lead = lead if is_random or initiation.curve is not None else frozen(lead)
            found = jax.tree.map(lambda on, off: either(lead, on, off), found, visits.each(logs, 0 * times))
        return summarise(found)

    if not history.crack.can_arrest():
        return of(history)
    # Where the crack would fail if it moved, the jump is an end of a line, which has its own derivative.
    arrest = history.path.arrest / _ARREST_BAND
    arrest = jnp.where(history.end > horizon, arrest, frozen(arrest))
    return jax.tree.map(lambda on, off: either(arrest, on, off), of(history.stopped()), of(history))


def _ends(welds: Weld, horizon: Scalar) -> Array:
    return minimum(jnp.append(welds.start[1:], horizon), horizon)


def fit_of(record: Record, welds: Weld, seen: Array, horizon: Scalar) -> Fit:
    """Of the first `seen` findings together. It leaves out that the cracks survived."""
    count = len(record.orders[0].times)
    if not count:
        return Fit(*jnp.zeros(4))
    epochs = jnp.cumsum(record.renewals()) - record.renewals() if record.repairs else np.zeros(count, int)

    def of_weld(weld: Weld, number: Array, end: Scalar) -> Fit:
        def total(each: Fit) -> Fit:
            return Fit(*(jnp.sum(jnp.where((epochs == number) & (np.arange(count) < seen), f, 0)) for f in each))

        sample, visits = record.sample(weld)[0], record.inputs(weld.values)[1]
        return as_seen(record, sample, record.history(weld, end), end, visits, Inspection.fit, total)

    fits = jax.vmap(of_weld)(welds, jnp.arange(record.repairs + 1), _ends(welds, horizon))
    return Fit(maximum(fits.log_likelihood.sum(), IMPOSSIBLE), *frozen([figure.sum() for figure in fits[1:]]))


def margins_at_ends(record: Record, welds: Weld, time: Scalar, horizon: Scalar) -> Array:
    """Of each crack at its repair, and of the last at `time`."""
    return jax.vmap(lambda *row: record.margins(*row).total)(welds, _ends(welds, time), _ends(welds, horizon))


def log_reached_repairs(record: Record, welds: Weld, seen: Array, horizon: Scalar) -> Scalar:
    """Whether each crack that was repaired, as far as the first `seen` findings tell, lasted until then."""
    if not record.repairs:
        return jnp.zeros(())
    earlier, ends = jax.tree.map(lambda leaf: leaf[:-1], (welds, _ends(welds, horizon)))
    lasted = jax.vmap(lambda weld, end: record.margins(weld, end, end).total)(earlier, ends)
    logs = either(lasted / _MARGIN_BAND, 0.0, IMPOSSIBLE)
    return jnp.sum(jnp.where(np.arange(record.repairs) < record.epoch(seen), logs, 0))
