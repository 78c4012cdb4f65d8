"""The margins by which one sample of a component survives for a time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.assessment.component import Component
from jaxrel.assessment.course import UNBORN, Course, Era, Luck, course_of
from jaxrel.assessment.overload import Exposed, hazard_margin
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.growth.integrator import reach
from jaxrel.growth.track import Track
from jaxrel.loads.ranges import TINY, safe_log

_CLOSE = 0.05  # in ln a: the margin is a logarithm further from the critical size than this, and linear nearer to it


class Margins(NamedTuple):
    """Each is positive on the safe side."""

    life: Scalar  # against failing in time, were there no threshold to stop the crack
    gate: Scalar | None  # against growing at all, or failing without growth; None where nothing can stop
    start: Scalar  # against being critical from the start
    arrest: Scalar  # against growing at all
    pace: Scalar  # rises with the life; only its gradient means anything
    strength: Scalar | None = None  # rises with the margin against overload, without growth; likewise
    overload: Scalar | None = None  # against an overload before the critical size is reached

    @property
    def total(self) -> Scalar:
        """Capping an infinite life would hide its derivative, so a crack that stands still has a margin of its own."""
        return self.life if self.gate is None else maximum(self.life, self.gate)

    def one(self, of_gate: Array | None) -> Scalar:
        """The larger of the two may be flat just past its root, so a search takes each in turn."""
        return self.life if of_gate is None or self.gate is None else jnp.where(of_gate, self.gate, self.life)


def _either(first: Scalar, second: Scalar) -> Scalar:
    """The margin against two ways to fail. Each may be flat once the other has failed, and their sum is not."""
    return jnp.where((first < 0) & (second < 0), first + second, minimum(first, second))


def _of_growth(sample: Component, course: Course, since: Scalar, time: Scalar) -> Margins:
    path, calendar = course.path, course.crack.calendar
    # Past the critical size this is a difference, not a logarithm, so it keeps a slope where that size is negative.
    past = course.length <= 0
    start = jnp.where(past, sample.critical_size / maximum(sample.initial_size, TINY) - 1, course.length)
    room = jnp.where(past, _CLOSE**2 / (_CLOSE - jnp.where(past, start, 0)), _CLOSE + start)
    gate = minimum(path.arrest, jnp.log(room / _CLOSE)) if course.crack.can_arrest() else None
    if calendar is not None:
        path = path._replace(log_pace=path.log_pace - jnp.log(calendar.mean_factor(time)))
    wait, age = course.birth - since, maximum(time - since, 0)
    if sample.initiation is None:
        return Margins(jnp.log(room / (_CLOSE + reach(path, age))), gate, start, path.arrest, path.log_pace)
    life = jnp.log((maximum(room, _CLOSE) + reach(path, wait)) / (_CLOSE + reach(path, age)))
    return Margins(life, gate, start, path.arrest, jnp.logaddexp(path.log_pace, safe_log(wait)))


def overload_margin(
    sample: Component, course: Course, luck: Luck, since: Scalar, time: Scalar, crossings: str
) -> Scalar:
    cracked, birth = Exposed(sample, course.sizes, crossings), minimum(course.birth, time)
    end = clip(course.end, birth, time)
    if sample.initiation is None:
        return cracked.margin(luck, birth, end)
    sound = cracked._replace(sizes=lambda times: UNBORN * course.sizes(0 * times))
    if len(luck.stress):
        earlier = sound.hazard(since, birth)
        before, after = hazard_margin(earlier, luck, birth), cracked.margin(luck, birth, end, earlier)
    else:
        before, after = sound.margin(luck, since, birth), cracked.margin(luck, birth, end)
    return minimum(before, maximum(after, safe_log(course.birth) - safe_log(time)))


def margins(sample: Component, luck: Luck, time: Scalar, crossings: str = "rice", era: Era | None = None) -> Margins:
    course = course_of(sample, luck, time, tracked=sample.fracture is not None, era=era)
    since = jnp.zeros(()) if era is None or era.start is None else era.start
    found = _of_growth(sample, course, since, time)
    if sample.fracture is None:
        return found

    def along(track: Track) -> Scalar:
        return overload_margin(
            sample, course._replace(path=course.path._replace(track=track)), luck, since, time, crossings
        )

    gate: Any = found.gate
    overload: Any
    if gate is None:
        life = _either(found.life, overload := along(course.track))
    else:  # as one batch, which compiles once
        overload, standing = jax.vmap(along)(
            jax.tree.map(lambda *both: jnp.stack(both), course.track, course.stopped().track)
        )
        life = _either(found.life, overload)
        gate, overload = (
            jnp.where(found.arrest > 0, *pair) for pair in ((minimum(gate, standing), gate), (standing, overload))
        )
    still = Exposed(sample, lambda times: sample.geometry.initial_sizes(course.initial)[None])
    return found._replace(life=life, gate=gate, strength=still.headroom(luck, time), overload=overload)
