"""The chance of what the inspections saw, or will see, of one sample's crack."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from jaxrel.assessment.inspection.inspection import IMPOSSIBLE, Extent, Fit, Inspection
from jaxrel.assessment.inspection.timetable import Visits
from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.crack_history import Auxiliary, CrackHistory
from jaxrel.assessment.model.margins import overload_margin
from jaxrel.core.arrays import Array, xp
from jaxrel.core.derivatives import frozen
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.core.roots import find_root
from jaxrel.fracture.criterion import Section

T = TypeVar("T")
# The widths within which samples give the derivative of a jump: in ln ΔK, and as a share of the time between visits.
_ARREST_BAND, _BIRTH_BAND = 0.05, 0.1
_BEYOND = 1.1  # times the time to which a crack was grown, as far as its history is exact


def either(x: Array, log_on: Any, log_off: Any) -> Array:
    """`log_on` where x is positive, and else `log_off`, with the derivative that the moving jump gives to a mean.

    That comes from the samples with |x| under 1 on the likelier side, by a kernel with no error of the first order.
    """
    is_on, depth, rise = x > 0, xp.abs(x), log_on - log_off
    kernel = xp.where((is_on == (rise > 0)) & (depth < 1), 4 - 6 * depth, 0.0)
    x = clip(x, -2, 2)
    return xp.where(is_on, log_on, log_off) - frozen(kernel * xp.sign(rise) * xp.expm1(-abs(rise))) * (x - frozen(x))


def _overload_room(share: Scalar, args: Any) -> Scalar:
    sample, history, auxiliary, start, span, crossings = args
    return overload_margin(sample, history, auxiliary, start, start + share * span, crossings)


class Crack(NamedTuple):
    """One sample of a component from its `start`, or a repair, to a `time`; and the visits that may see it."""

    sample: Component
    auxiliary: Auxiliary
    values: list[Array]
    history: CrackHistory
    start: Scalar
    time: Scalar
    observed: Visits
    scheduled: Visits
    crossings: str
    is_birth_random: bool

    def failure_time(self) -> Scalar:
        """When the crack fails, by growth or by overload. A value beyond `time` says only that it is beyond."""
        history = self.history.stopped()
        if self.sample.fracture is None:
            return history.end
        span = maximum(minimum(history.end, _BEYOND * self.time) - self.start, 1e-100)
        args = self.sample, history, self.auxiliary, self.start, span, self.crossings
        root = find_root(_overload_room, args, 1.0, 0.0, 1.0, tolerance=1e-4, continuous=True)
        return jnp.where(root.found | (root.x < 0.5), self.start + root.x * span, history.end)

    def proof_margins(self, after: Array, before: Array) -> Array:
        """The least, in the tests between two ranks: were there no threshold to stop the crack, and as it is."""
        sample, histories = self.sample, [self.history, self.history.stopped()][: 1 + self.history.crack.can_arrest()]

        def margins(visit: Inspection, rank: Array) -> Array:
            def margin(sizes: Array) -> Scalar:
                section = Section(sample.geometry, sizes, time, residual=sample.residual_stress)
                criterion: Any = sample.fracture if visit.fracture is None else visit.fracture
                return criterion.margin(section, visit.proof_load)

            time = minimum(self.observed.times[rank], self.time)
            return jax.vmap(margin)(jnp.concatenate([history.present(time[None]) for history in histories]))

        return jnp.broadcast_to(self.observed.of_tests(margins, after, before), 2)

    def seen(self, visits: Visits, logs: Callable[[Inspection, Extent], T], visit: Inspection, rank: Array) -> T:
        """The `logs` of one of the visits, for the size that the crack then has."""
        time, initiation = minimum(visits.times[rank], self.time), self.sample.initiation
        sizes = self.history.sizes(time[None])[0]
        found = logs(visit, Extent(sizes[0], self.sample.geometry.full_length(sizes)))
        if initiation is None:
            return found
        lead = (time - self.history.birth) / (_BIRTH_BAND * visits.gaps[rank]) + 1e-9
        lead = lead if self.is_birth_random or initiation.curve is not None else frozen(lead)
        return jax.tree.map(functools.partial(either, lead), found, logs(visit, Extent(0 * time, 0 * time)))

    def stopped_or_not(self, logs: Callable[["Crack", bool], T], root_time: Scalar) -> T:
        """`logs` of the crack as it is, which jump where a threshold stops it. They are told whether it is stopped.

        If it would fail by `root_time` once it moved, that jump is an end of a line, which has its own derivative.
        """
        history = self.history
        if not history.crack.can_arrest():
            return logs(self, False)
        arrests = history.track.arrests
        stuck = history.track._replace(arrests=jnp.where(arrests == jnp.max(arrests), 1.0, arrests)).stopped()
        stopped = self._replace(history=history._replace(path=history.path._replace(track=stuck)))
        arrest = history.path.arrest / _ARREST_BAND
        arrest = jnp.where(history.end > root_time, arrest, frozen(arrest))
        return jax.tree.map(functools.partial(either, arrest), logs(stopped, True), logs(self, False))

    def fit(self, findings: tuple[Array, Array], visits: tuple[Array, Array]) -> Fit:
        """The likelihood of the findings between two ranks, and of passing the scheduled visits between two others."""

        def kept(visit: Inspection, crack: Extent) -> Scalar:
            return visit.chances(crack).keep

        def logs(crack: Crack, _: bool) -> Fit:
            observed, scheduled, zero = crack.observed, crack.scheduled, jnp.zeros(())
            fit = observed.total(functools.partial(crack.seen, observed, Inspection.fit), Fit(*[zero] * 4), *findings)
            log = fit.log_likelihood + scheduled.total(functools.partial(crack.seen, scheduled, kept), zero, *visits)
            return Fit(maximum(log, IMPOSSIBLE), *fit[1:])

        fit = self.stopped_or_not(logs, self.time)
        return Fit(fit.log_likelihood, *frozen(fit[1:]))
