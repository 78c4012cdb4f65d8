"""The history of one sample's crack: when it is born, and its sizes at any time up to a horizon."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrel.assessment.model.component import Component, crack_of
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.growth.calendar import Calendar
from jaxrel.growth.crack import Crack, Path
from jaxrel.growth.integrator import grow
from jaxrel.growth.track import Track
from jaxrel.loads.ranges import safe_log
from jaxrel.loads.stress import ExtremeStress

_WIDEST = 28.0  # in ln a, from a flaw that a tail has made zero or negative to the critical size
UNBORN = 1e-9  # the share of its initial size that stands for a crack which is not there yet


class Auxiliary(NamedTuple):
    """The standard normal coordinates of a sample that belong to no variable."""

    stress: Array  # one, where the stress is a process or is drawn anew: the higher, the sooner an overload comes
    noise: Array

    @staticmethod
    def counts(component: Component) -> tuple[int, int]:
        """How many coordinates the stress has, and how many the noise has."""
        stress, noise = component.stress, component.noise
        is_drawn_once = isinstance(stress, ExtremeStress) and not stress.is_renewed
        return int(component.fracture is not None and not is_drawn_once), 0 if noise is None else noise.coordinates

    @classmethod
    def middling(cls, component: Component) -> "Auxiliary":
        """All at their medians."""
        return cls(*map(jnp.zeros, cls.counts(component)))


class ServiceInterval(NamedTuple):
    """The service of one crack, where that is not simply from zero to the time in question."""

    start: Scalar | None  # of a repair. None is zero
    horizon: Scalar  # to which the noise is laid out, so that all times see the same path
    is_born: Any = False  # whether the crack is there at the start, whatever the component's initiation


def span_of(initial: Scalar, final: Scalar) -> tuple[Scalar, Scalar]:
    """The size to grow from, and ln(final / initial). A flaw that a tail has made negative is next to nothing."""
    log_initial = safe_log(initial)
    log_final = maximum(safe_log(final), log_initial - _WIDEST)
    log_initial = maximum(log_initial, log_final - _WIDEST)
    return jnp.exp(minimum(log_initial, log_final)), log_final - log_initial


def timed_crack(
    sample: Component, auxiliary: Auxiliary, horizon: Scalar, start: Scalar | None = None, is_born: Any = False
) -> Crack:
    """The crack, on its own clock if it has noise or is born late."""
    crack = crack_of(sample)
    if sample.noise is None and sample.initiation is None and start is None:
        return crack
    birth = jnp.zeros(()) if start is None else start
    if sample.initiation is not None:
        birth = jnp.where(is_born, birth, sample.initiation.birth(sample.ranges, start))
    span = maximum(horizon - birth, 1e-9 * horizon) + 1e-100
    factors = (
        jnp.ones(1) if sample.noise is None else maximum(sample.noise.factors(auxiliary.noise, span, crack), 1e-100)
    )
    return crack.on(Calendar(birth, span, factors))


class CrackHistory(NamedTuple):
    """The growth of one sample's crack, from its initial size toward the critical one."""

    crack: Crack
    initial: Scalar
    length: Scalar  # ln(critical size / initial size)
    path: Path

    @property
    def birth(self) -> Scalar:
        return jnp.zeros(()) if self.crack.calendar is None else self.crack.calendar.birth

    @property
    def track(self) -> Track:
        assert self.path.track is not None
        return self.path.track

    @property
    def end(self) -> Scalar:
        """When the critical size is reached. Beyond the horizon, it is only known to be beyond."""
        return self.crack.time(self.track.end)

    def stopped(self) -> "CrackHistory":
        """The history with any arrest at the threshold in it. Otherwise it ignores arrest, so that it is smooth."""
        return self._replace(path=self.path._replace(track=self.track.stopped())) if self.crack.can_arrest() else self

    def sizes(self, times: Array) -> Array:
        """A row for each time. Before the birth they are the initial sizes, and after the end the last."""
        return self.track.sizes(self.crack.clock(times))

    def present(self, times: Array) -> Array:
        """The same, but next to nothing before the birth."""
        return self.sizes(times) * jnp.where(times < self.birth, UNBORN, 1.0)[:, None]

    def size(self, times: Array) -> Array:
        """The first size as an inspector would find it, which is zero before the birth."""
        return jnp.where(times < self.birth, 0.0, self.stopped().sizes(times)[:, 0])


def history_of(
    sample: Component,
    auxiliary: Auxiliary,
    horizon: Scalar,
    *,
    tracked: bool = True,
    interval: ServiceInterval | None = None,
) -> CrackHistory:
    """Grow the crack of a sample as far as the `horizon`. Only a history that is `tracked` can give sizes at times."""
    crack = (
        timed_crack(sample, auxiliary, horizon)
        if interval is None
        else timed_crack(sample, auxiliary, interval.horizon, interval.start, interval.is_born)
    )
    initial, length = span_of(sample.initial_size, sample.critical_size)
    return CrackHistory(crack, initial, length, grow(crack, initial, length, crack.clock(horizon), tracked=tracked))
