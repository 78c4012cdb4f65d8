"""The margins by which one sample of a component survives for a time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.crack_history import UNBORN, Auxiliary, CrackHistory, history_of
from jaxrel.assessment.model.overload import Exposed, hazard_margin
from jaxrel.core.arrays import xp
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.growth.integrator import reach
from jaxrel.growth.track import Track
from jaxrel.loads.ranges import TINY, safe_log

_CLOSE = 0.05  # in ln a: the margin is a logarithm further from the critical size than this, and linear nearer to it
LIFE, THRESHOLD, START, ARREST, TOTAL = range(5)


class Margins(NamedTuple):
    """Each is positive on the safe side."""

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


def _either(first: Scalar, second: Scalar) -> Scalar:
    """The margin against two ways to fail. Each may be flat once the other has failed, and their sum is not."""
    return jnp.where((first < 0) & (second < 0), first + second, minimum(first, second))


def growth_margins(sample: Component, history: CrackHistory, since: Scalar, time: Scalar) -> Margins:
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


def overload_margin(
    sample: Component, history: CrackHistory, auxiliary: Auxiliary, since: Scalar, time: Scalar, crossings: str
) -> Scalar:
    cracked, birth = Exposed(sample, history.sizes, crossings), minimum(history.birth, time)
    end = clip(history.end, birth, time)
    if sample.initiation is None:
        return cracked.margin(auxiliary, birth, end)
    sound = cracked._replace(sizes=lambda times: UNBORN * history.sizes(0 * times))
    if len(auxiliary.stress):
        earlier = sound.hazard(since, birth)
        before, after = hazard_margin(earlier, auxiliary, birth), cracked.margin(auxiliary, birth, end, earlier)
    else:
        before, after = sound.margin(auxiliary, since, birth), cracked.margin(auxiliary, birth, end)
    return minimum(before, maximum(after, safe_log(history.birth) - safe_log(time)))


def margins(sample: Component, auxiliary: Auxiliary, time: Scalar, crossings: str = "rice") -> Margins:
    history = history_of(sample, auxiliary, time, tracked=sample.fracture is not None)
    return margins_of(sample, history, auxiliary, jnp.zeros(()), time, crossings)


def margins_of(
    sample: Component, history: CrackHistory, auxiliary: Auxiliary, since: Scalar, time: Scalar, crossings: str
) -> Margins:
    """From a history that reaches `time`, of a component that has been in service `since` then."""
    found = growth_margins(sample, history, since, time)
    if sample.fracture is None:
        return found

    def along(track: Track) -> Scalar:
        return overload_margin(
            sample, history._replace(path=history.path._replace(track=track)), auxiliary, since, time, crossings
        )

    threshold: Any = found.threshold
    overload: Any
    if threshold is None:
        life = _either(found.life, overload := along(history.track))
    else:  # as one batch, which compiles once
        overload, standing = jax.vmap(along)(
            jax.tree.map(lambda *both: jnp.stack(both), history.track, history.stopped().track)
        )
        life = _either(found.life, overload)
        threshold, overload = (
            jnp.where(found.arrest > 0, *pair)
            for pair in ((minimum(threshold, standing), threshold), (standing, overload))
        )
    still = Exposed(sample, lambda times: sample.geometry.initial_sizes(history.initial)[None])
    return found._replace(life=life, threshold=threshold, strength=still.headroom(auxiliary, time), overload=overload)
