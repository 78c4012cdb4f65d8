"""The cracks that a component has had, one after another, as a linear map of independent normal coordinates.

The coordinates are those of the component as built and of the inspections' own variables; then a set for each
recorded repair; and, with scheduled inspections, a set for the last of their repairs.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.inspection.limit_state import InspectedLimitState, Service, inspected_limit_state, read
from jaxrel.assessment.model.joint_inputs import OF_THE_FLAW, OF_THE_PART
from jaxrel.assessment.model.limit_state import ComponentLimitState, limit_state_of
from jaxrel.core.arrays import Array, xp
from jaxrel.core.extrema import minimum
from jaxrel.probability.dependence import without_correlation


class Cracks(NamedTuple):
    """Along a first axis: those that may have come before, and last the crack in question."""

    times: Array
    service: Service
    exists: Array
    must_last: Array  # to its time, which is that of a recorded repair


class RepairHistory(NamedTuple):
    model: InspectedLimitState
    repairs: int  # on record

    def with_derivatives(self) -> "RepairHistory":
        return self._replace(model=dataclasses.replace(self.model, has_derivatives=True))

    def _within(self, fields: tuple[str, ...]) -> np.ndarray:
        """Marks on a point. A shared variable has a name of its own, and so is within no field."""
        layout = self.model.layout
        own = np.repeat([name.split(".")[0] in fields for name in layout.names], np.diff(layout.offsets))
        return np.append(own, np.ones(self.model.size - layout.size)).astype(bool)

    @property
    def fresh(self) -> np.ndarray:
        """The coordinates of which a repair has a set of its own."""
        own = np.flatnonzero(self._within(OF_THE_PART if self.model.has_replacements else OF_THE_FLAW))
        linked = np.array(self.model.component.transform.linked, int)
        return np.union1d(own, linked) if np.isin(own, linked).any() else own

    @property
    def of_flaw(self) -> np.ndarray:
        """For each coordinate, whether a repair draws its variable anew."""
        marks = self._within(OF_THE_FLAW)
        return np.resize(np.concatenate([marks, *[marks[self.fresh]] * self.repairs]), self.size)

    @property
    def observed_size(self) -> int:
        return self.model.size + self.repairs * len(self.fresh)

    @property
    def size(self) -> int:
        """A model with one coordinate has a second that does nothing, so that there are lines."""
        return max(2, self.observed_size + len(self.fresh) * self.model.is_scheduled)

    @property
    def _renewals(self) -> Array:
        """The findings at which a crack began, with −1 for the first."""
        return xp.append(-1, xp.argsort(~self.model.renews, stable=True)[: self.repairs])

    @property
    def _earlier(self) -> int:
        """Before a scheduled repair, the last crack on record matters only for its findings."""
        return self.repairs + (self.model.is_scheduled and self.model.has_findings)

    def last_repair(self, seen: Array) -> Array:
        """Among the first `seen` findings, or −1."""
        return xp.max(xp.where(self._renewals < seen[..., None], self._renewals, -1), axis=-1)

    def renewed(self, point: Array, fresh: Array, is_replaced: Any = False) -> Array:
        is_new = self._within(OF_THE_FLAW) | (self._within(OF_THE_PART) & is_replaced)
        return xp.where(is_new, fresh @ self.model.mixing[:, self.fresh].T, point)

    def points(self, u: Array, seen: Array, visit: Array) -> tuple[Array, Array]:
        """Of the `cracks`; and of the last one on record."""
        size, count, renewals = self.model.size, len(self.fresh), self._renewals[1:]
        points = [known := u[..., :size] @ self.model.mixing.T]
        for number in range(self.repairs):
            fresh = u[..., size + number * count : size + (number + 1) * count]
            points.append(self.renewed(points[-1], fresh, self.model.replaces[renewals[number]]))
            known = xp.where((renewals[number] < seen)[..., None], points[-1], known)
        last = known
        if self.model.is_scheduled:
            last = xp.where(visit[..., None] < 0, known, self.renewed(known, u[..., self.observed_size :]))
        return xp.stack([*points[: self._earlier], last]), known

    def cracks(self, time: Array, horizon: Array, seen: Array, visit: Array, made: Array) -> Cracks:
        """By a `time`, after `seen` findings and `made` scheduled visits, of which `visit` began the last crack.

        All the arguments have one shape.
        """
        none, renewals, rows = 0 * seen, self._renewals, []
        for number in range(self._earlier):
            began, ended = renewals[number] + none, renewals[number + 1] + none if number < self.repairs else seen
            is_over = ended < seen
            until = self.model.observed.times[xp.where(is_over, ended, 0)]
            ends = xp.where(is_over, until, time), xp.where(is_over, until, horizon)
            exists = is_over | ((began < seen) & (visit >= 0))
            rows.append((*ends, began, none - 1, minimum(ended + 1, seen), none, exists, is_over))
        rows.append((time, horizon, self.last_repair(seen), visit, seen * (visit < 0), made, none == 0, none != 0))
        times, *service, exists, must_last = map(xp.stack, zip(*rows, strict=True))
        story = Service(*service)
        return Cracks(times, self.model.completed(story, story.seen), exists, must_last)


def repair_history(
    component: Any, entries: Sequence[Inspection], until: Any, crossings: str, *, padded: bool
) -> tuple[RepairHistory, ComponentLimitState]:
    """The limit state with its recorded repairs, and that of the component alone.

    An entry that recurs with no `count` does so `until` that time.
    """
    timetable, settings = read(component, entries, until, crossings, padded=padded)
    plain = limit_state_of(component, settings).with_rows_sorted(until)
    repairs = sum(entry.renews and not entry.is_scheduled for entry in entries)
    return RepairHistory(inspected_limit_state(component, plain, timetable), repairs), plain


def telling_leaks(history: RepairHistory, component: Any) -> RepairHistory:
    """The same history, set to tell a leak from a rupture if the component has `leak_before_break`."""
    tells_leaks = without_correlation(component).leak_before_break
    return history._replace(model=dataclasses.replace(history.model, tells_leaks=tells_leaks))
