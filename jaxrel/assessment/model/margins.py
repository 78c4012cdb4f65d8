"""The margins by which one sample of a component survives for a time, against each way to fail.

Each is smooth and has a slope far into the tails, so that searches and roots can follow it. The margin of life is
nearly ln(life / time).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.crack_history import UNBORN, Auxiliary, CrackHistory, history_of
from jaxrel.assessment.model.overload import Exposed, Span, hazard_margin
from jaxrel.core.arrays import Array, xp
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.growth.integrator import reach
from jaxrel.growth.track import NEVER
from jaxrel.loads.ranges import TINY, safe_log

_CLOSE = 0.05  # in ln a: the margin is a logarithm further from the critical size than this, and linear nearer to it
LIFE, THRESHOLD, START, ARREST, TOTAL = range(5)


class Margins(NamedTuple):
    """The margins of one sample. Each is positive on the safe side."""

    life: Scalar  # against failing in time, were there no threshold to stop the crack
    threshold: Scalar | None  # against growing at all, or failing without growth; None where nothing can stop
    start: Scalar  # against being critical from the start
    arrest: Scalar  # against growing at all
    pace: Scalar  # rises with the life; only its gradient means anything
    strength: Scalar | None = None  # rises with the margin against overload, without growth; likewise
    overload: Scalar | None = None  # against an overload before the critical size is reached

    @property
    def total(self) -> Scalar:
        """Capping an infinite life would hide its derivative, so a crack that stands still has a margin of its own."""
        return self.life if self.threshold is None else maximum(self.life, self.threshold)

    def pick(self, which: Any) -> Scalar:
        """One margin for each point. The total may be flat just past its root, so a line takes its two in turn."""
        choices = self.life, self.life if self.threshold is None else self.threshold, self.start, self.arrest
        if np.ndim(which) == 0 and not isinstance(which, jax.core.Tracer):
            return self.total if which == TOTAL else choices[which]
        margin = self.total
        for number, choice in enumerate(choices):
            margin = xp.where(which == number, choice, margin)
        return margin


def total_of(margins: Margins) -> Scalar:
    return margins.total


def either_margin(first: Scalar, second: Scalar) -> Scalar:
    """The margin against two ways to fail. Each may be flat once the other has failed, and their sum is not."""
    return xp.where((first < 0) & (second < 0), first + second, minimum(first, second))


def growth_margins(sample: Component, history: CrackHistory, since: Scalar, time: Scalar) -> Margins:
    """The margins against reaching the critical size by `time`, in service `since` an earlier time."""
    path, calendar = history.path, history.crack.calendar
    # Past the critical size this is a difference, not a logarithm, so it keeps a slope where that size is negative.
    past = history.length <= 0
    start = jnp.where(past, sample.critical_size / maximum(sample.initial_size, TINY) - 1, history.length)
    room = jnp.where(past, _CLOSE**2 / (_CLOSE - jnp.where(past, start, 0)), _CLOSE + start)
    threshold = minimum(path.arrest, jnp.log(room / _CLOSE)) if history.crack.can_arrest() else None
    if calendar is not None:
        path = path._replace(log_pace=path.log_pace - jnp.log(calendar.mean_factor(time)))
    wait, age = history.birth - since, maximum(time - since, 0)
    if sample.initiation is None:
        return Margins(jnp.log(room / (_CLOSE + reach(path, age))), threshold, start, path.arrest, path.log_pace)
    life = jnp.log((maximum(room, _CLOSE) + reach(path, wait)) / (_CLOSE + reach(path, age)))
    return Margins(life, threshold, start, path.arrest, jnp.logaddexp(path.log_pace, safe_log(wait)))


def _overloads(
    sample: Component,
    history: CrackHistory,
    auxiliary: Auxiliary,
    since: Scalar,
    time: Scalar,
    crossings: str,
    stops: list[Scalar],
) -> tuple[Array, Scalar]:
    """The margin against overload if growth stops at each of these times on the crack's clock; and `Margins.strength`.

    The criterion is most of a model's code, so it is asked once, about all the sizes and times together.
    """
    birth, track, stop = minimum(history.birth, time), history.track, jnp.stack(stops)
    ends = clip(history.crack.time(jnp.where(stop < track.end, NEVER, track.end)), birth, time)
    times = jax.vmap(lambda end: Span(sample, birth, end, crossings).times())(ends)
    sizes = track.sizes(minimum(history.crack.clock(times), stop[:, None]).ravel())
    initial, sound = sample.geometry.initial_sizes(history.initial)[None], Span(sample, since, birth, crossings)
    asked = [(times.ravel(), sizes), (time[None], initial)]
    if sample.initiation is not None:
        asked.append((early := sound.times(), jnp.tile(UNBORN * initial, (len(early), 1))))
    all_times, all_sizes = map(jnp.concatenate, zip(*asked, strict=True))
    figures = Exposed(sample, lambda _: all_sizes, crossings).figures(all_times)
    cracked, still, uncracked = figures[: times.size], figures[times.size], figures[times.size + 1 :]

    earlier = sound.hazard(uncracked) if len(uncracked) and len(auxiliary.stress) else None
    found = jax.vmap(lambda end, row: Span(sample, birth, end, crossings).margin(row, auxiliary, earlier))(
        ends, cracked.reshape(times.shape)
    )
    if sample.initiation is not None:
        before = sound.margin(uncracked, auxiliary) if earlier is None else hazard_margin(earlier, auxiliary, birth)
        found = minimum(before, maximum(found, safe_log(history.birth) - safe_log(time)))
    return found, still - auxiliary.stress[0] / 3 if len(auxiliary.stress) else still


def overload_margin(
    sample: Component, history: CrackHistory, auxiliary: Auxiliary, since: Scalar, time: Scalar, crossings: str
) -> Scalar:
    """The margin against overload of a crack that no threshold stops."""
    return _overloads(sample, history, auxiliary, since, time, crossings, [jnp.asarray(NEVER)])[0][0]


def margins(sample: Component, auxiliary: Auxiliary, time: Scalar, crossings: str = "rice") -> Margins:
    """All the margins of a sample that has been in service from time zero."""
    history = history_of(sample, auxiliary, time, tracked=sample.fracture is not None)
    return margins_of(sample, history, auxiliary, jnp.zeros(()), time, crossings)


def margins_of(
    sample: Component, history: CrackHistory, auxiliary: Auxiliary, since: Scalar, time: Scalar, crossings: str
) -> Margins:
    """From a history that reaches `time`, of a component that has been in service `since` then."""
    found = growth_margins(sample, history, since, time)
    if sample.fracture is None:
        return found
    threshold = found.threshold
    stops = [jnp.asarray(NEVER)] if threshold is None else [jnp.asarray(NEVER), history.track.stop]
    overloads, strength = _overloads(sample, history, auxiliary, since, time, crossings, stops)
    overload, life = overloads[0], either_margin(found.life, overloads[0])
    if threshold is not None:
        stands, standing = found.arrest > 0, overloads[1]
        threshold = jnp.where(stands, minimum(threshold, standing), threshold)
        overload = jnp.where(stands, standing, overload)
    return found._replace(life=life, threshold=threshold, strength=strength, overload=overload)
