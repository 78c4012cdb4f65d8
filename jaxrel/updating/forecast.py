"""The risk and the cost of a schedule of inspections with one technique, as smooth functions of its times."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxrel.assessment.inspection import windows
from jaxrel.assessment.inspection.diagnostics import Diagnostics
from jaxrel.assessment.inspection.estimator import Probability, Sampled, plan_of, probabilities, sampled
from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.inspection.limit_state import InspectedLimitState, Prices
from jaxrel.assessment.inspection.proposal import Fitted
from jaxrel.assessment.inspection.repairs import RepairHistory, repair_history
from jaxrel.assessment.inspection.timetable import ROOMS
from jaxrel.assessment.inspection.updated import share_of
from jaxrel.core.arrays import Array, on_host, xp
from jaxrel.core.derivatives import frozen
from jaxrel.growth.track import NEVER
from jaxrel.reliability.drive import as_numpy, last_step, without_derivative
from jaxrel.reliability.effort import Effort


class Schedule(NamedTuple):
    """The times of the visits, and the measured size above which a crack is repaired."""

    times: Any
    repair_above: Any


class Costs(NamedTuple):
    """Of one inspection, one repair and the failure, as they are at `now`."""

    inspection: float
    repair: float
    failure: float
    discount: float  # a continuous rate


def _with_times(model: InspectedLimitState, times: Array, **others: Any) -> InspectedLimitState:
    return dataclasses.replace(model, scheduled=model.scheduled._replace(times=times), **others)


def _padded(model: InspectedLimitState, times: Any) -> Array:
    """The times, followed by visits that never come, so that every schedule has the model's length."""
    return xp.append(xp.asarray(times, float), np.full(len(model.scheduled.times) - len(times), NEVER))


@last_step
def _posed(model: InspectedLimitState, times: Array, span: Array, yearly: bool) -> tuple[Array, windows.Window]:
    """The survey of costs; failure between each two visits; and if `yearly`, in the year before each and the end."""
    model, ends = _with_times(model, _padded(model, times)), xp.append(times, span[1])
    asked = [windows.survey(model, priced=True), windows.failing(model, xp.append(-1.0, times), ends, priced=True)]
    asked += [windows.failing(model, windows.start_of_period(ends, span[2]), ends)] * yearly
    return model.scheduled.times, windows.parts_of(model, *asked)


@last_step
def _logs(found: Sampled, count: int, times: Array, span: Array, costs: Any, log_evidence: Array) -> Array:
    """ln of the expected cost, and then ln of each yearly Pf."""
    masses = xp.exp(probabilities(found, count).log - log_evidence)
    maintenance, failed, years = masses[0], masses[1 : len(times) + 2], masses[len(times) + 2 :]
    cost = xp.log(maintenance + costs.failure * failed.sum()) + costs.discount * span[0]
    # Those that reach a year are taken as all but the failures before, which came at about the end of their piece.
    lasted = xp.maximum(1 - xp.cumsum(frozen(failed * xp.exp(costs.discount * xp.append(times, span[1])))), 1e-3)
    return xp.append(cost, xp.log((years + 1e-100) / (lasted[: len(years)] + years)))


class Forecast:
    """The times and the threshold of a schedule are numbers of one model, so all schedules share its kernels."""

    def __init__(
        self,
        component: Any,
        findings: Sequence[Inspection],
        visit: dict[str, Any],
        span: tuple[float, float, float],
        crossings: str,
        costs: Costs | None,
        effort: Effort,
    ) -> None:
        (self.now, self.life, self.period), self.costs = span, costs
        self._histories: dict[int, RepairHistory] = {}
        self._inputs = component, findings, visit, crossings
        self._surveyed = self._ask(Schedule([], visit["repair_above"]), effort, lambda m: [windows.survey(m)]).rows(0)
        self.diagnostics = [self._diagnosed(self._surveyed)]

    def _history(self, count: int) -> RepairHistory:
        """With room for so many visits."""
        component, findings, visit, crossings = self._inputs
        if (room := next(room for room in ROOMS if room >= count)) not in self._histories:
            entries = [*findings, Inspection(self.life, **visit, every=self.life, count=room)]
            history = as_numpy(repair_history(component, entries, self.life, crossings, padded=True)[0])
            prices = self.costs and Prices(self.costs.discount, self.costs.inspection, self.costs.repair)
            self._histories[room] = history._replace(model=dataclasses.replace(history.model, prices=prices))
        return self._histories[room]

    def _diagnosed(self, found: Probability) -> Diagnostics:
        valid = self._history(0).model.component.valid
        with on_host():
            return Diagnostics.of(valid, found, self._surveyed)

    def _ask(self, schedule: Schedule, effort: Effort, pose: Callable[[Any], list[windows.Window]]) -> Probability:
        """The probability of each window of time that `pose` gives, jointly with the findings."""
        history, threshold = self._history(len(schedule.times)), self.costs and np.float64(schedule.repair_above)
        with on_host():
            model = _with_times(history.model, _padded(history.model, schedule.times), repair_above=threshold)
            history, parts = history._replace(model=model), windows.parts_of(model, *pose(model))
            plan = plan_of(history, parts, effort)
            return probabilities(sampled(history, parts.span, plan), windows.part_count(model))

    def _checked(self, *arguments: Any) -> Probability:
        """As `_ask`, and keeps its diagnostics."""
        self.diagnostics.append(self._diagnosed(found := self._ask(*arguments)))
        return found

    def survey(self, schedule: Schedule, effort: Effort) -> Probability:
        """What is known of a component that lasts: here, the chances of each find and repair."""
        return self._checked(schedule, effort, lambda model: [windows.survey(model)]).rows(0)

    def _share(self, schedule: Schedule, effort: Effort, period: float, ends: np.ndarray) -> np.ndarray:
        """The probability of failing in the `period` before each of the `ends`, given survival to its start."""

        def pose(model: InspectedLimitState) -> list[windows.Window]:
            return [windows.failing(model, windows.start_of_period(ends, period), ends), windows.lasting(model, ends)]

        found = self._checked(schedule, effort, pose)
        with on_host():
            return np.asarray(share_of(*map(found.rows, np.arange(2 * len(ends)).reshape(2, -1)))[0])

    def annual_pf(self, schedule: Schedule, effort: Effort, times: Any) -> np.ndarray:
        return self._share(schedule, effort, self.period, np.asarray(times, float))

    def total_pf(self, schedule: Schedule, effort: Effort) -> float:
        return float(self._share(schedule, effort, np.inf, np.array([self.life]))[0])

    def cost(self, schedule: Schedule, effort: Effort) -> float:
        """The expected cost of the inspections, the repairs and failure, discounted to now."""

        def pose(model: InspectedLimitState) -> list[windows.Window]:
            failures = windows.failing(model, -1.0, np.array([self.life]), priced=True)
            return [failures, windows.survey(model, priced=True)][: 1 + bool(len(schedule.times))]

        assert self.costs is not None
        logs = self._checked(schedule, effort, pose).log + self.costs.discount * self.now - self._surveyed.log
        return float(np.exp(logs) @ np.array([self.costs.failure, 1])[: len(logs)])

    def logs(self, schedule: Schedule, effort: Effort, yearly: bool, start: Fitted | None) -> tuple[Array, Fitted]:
        """Of the cost and, if `yearly`, of the yearly Pf before each visit and at the end, with their derivatives.

        Also the proposals, from which a nearby schedule may `start`.
        """
        history, span = self._history(len(schedule.times)), np.array([self.now, self.life, self.period])
        times, parts = _posed(history.model, schedule.times, span, yearly)
        history = history._replace(model=_with_times(history.model, times, repair_above=schedule.repair_above))
        found = sampled(history, parts.span, plan_of(history, parts, effort, start))
        count = windows.part_count(history.model)
        logs = _logs(found, count, schedule.times, span, self.costs, self._surveyed.log)
        return logs, without_derivative(found.plan.fitted)
