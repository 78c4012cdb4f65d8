"""The risk and the cost of a schedule of inspections with one technique, as smooth functions of its times."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.inspection.inspection import Inspection
from jaxrel.assessment.inspection.lines import Prices
from jaxrel.assessment.inspection.record import record_of
from jaxrel.assessment.inspection.renewal import Flow
from jaxrel.assessment.inspection.timetable import Timetable
from jaxrel.assessment.inspection.updated import Health, health_of, read, start_of_period
from jaxrel.assessment.inspection.windows import Found, estimate, survey_of, window_of
from jaxrel.assessment.model.limit_state import Settings
from jaxrel.core.compiling import compiled
from jaxrel.core.model import Scalar
from jaxrel.reliability.effort import Effort

_FAILING, _LASTING, _SURVEY = range(3)


class Schedule(NamedTuple):
    times: Any
    repair_above: Any


class Costs(NamedTuple):
    """At `now`."""

    inspection: float
    repair: float
    failure: float
    discount: float  # a continuous rate


class _Query(NamedTuple):
    kind: Any
    start: Any
    end: Any
    prices: Prices


class _Setting(NamedTuple):
    component: Any
    timetable: Timetable
    settings: Settings
    generations: int
    life: float


def _answer(setting: _Setting, schedule: Schedule, query: _Query, effort: Effort) -> tuple[Found, Health]:
    timetable = setting.timetable
    record = record_of(setting.component, timetable, setting.settings, setting.generations)
    record = eqx.tree_at(lambda record: record.orders[1].times, record, schedule.times)
    if schedule.repair_above is not None:
        record = record.with_threshold(schedule.repair_above)
    survey = survey_of(record)._replace(final=jnp.sum(schedule.times < setting.life) - 1)
    choices = window_of(record, query.start, query.end), window_of(record, -1.0, query.end, lasting=True)
    window = jax.tree.map(lambda *leaves: jnp.stack(leaves)[query.kind], *choices, survey)
    batch = jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], (window._replace(prices=query.prices), effort, True))
    found = estimate(record, batch[0], batch[1], batch[2], schedule.times[-1])
    one = jax.tree.map(lambda leaf: leaf[0], found)
    return one, health_of(record, found, one)


_value = compiled(_answer)


@compiled
def _slopes(setting: _Setting, schedule: Schedule, query: _Query, effort: Effort) -> Any:
    def log(schedule: Schedule, ends: Array, visits: Flow) -> tuple[Scalar, Found]:
        moved = query._replace(start=ends[0], end=ends[1], prices=query.prices._replace(visits=visits))
        found = _answer(setting, schedule, moved, effort)[0]
        return found.log, found

    return jax.grad(log, (0, 1, 2), has_aux=True)(schedule, jnp.stack([query.start, query.end]), query.prices.visits)


class Forecast:
    """Every schedule is padded to `room` visits, with ones at the end of the life, so that all compile as one."""

    def __init__(
        self,
        component: Any,
        findings: Sequence[Inspection],
        visit: dict[str, Any],
        span: tuple[float, float, float],
        crossings: str,
        room: int,
        generations: int,
    ) -> None:
        (self.now, self.life, self.period), self.room = span, room
        entry = Inspection(self.life, **visit, every=self.life, count=room)
        self._setting = _Setting(
            component, *read(component, [*findings, entry], self.life, crossings), generations, self.life
        )
        self._start = self.now if findings else -1.0
        self._free = Prices(0.0, 1.0, Flow(*np.zeros((3, room))))  # type: ignore[arg-type]
        self._log_evidence: dict[float, Any] = {}
        self.healths: list[Health] = []

    def _padded(self, schedule: Schedule) -> Schedule:
        return schedule._replace(times=np.append(schedule.times, np.full(self.room - len(schedule.times), self.life)))

    def _ask(
        self, schedule: Schedule, effort: Effort, kind: int, start: float, end: float, prices: Any = None
    ) -> Found:
        query = _Query(np.int64(kind), float(start), float(end), prices or self._free)
        found, health = jax.tree.map(np.asarray, _value(self._setting, self._padded(schedule), query, effort))
        # Only the plain survey is of the findings alone.
        is_plain = kind == _SURVEY and prices is None
        self.healths.append(health if is_plain else health._replace(possible=np.True_, surprise=np.zeros(())))
        return found

    def survey(self, schedule: Schedule, effort: Effort) -> Found:
        return self._ask(schedule, effort, _SURVEY, 0.0, 0.0)

    def _evidence(self, schedule: Schedule, effort: Effort) -> Any:
        if (cov := float(effort.cov)) not in self._log_evidence:
            self._log_evidence[cov] = self.survey(schedule._replace(times=[]), effort).log
        return self._log_evidence[cov]

    def _year_start(self, time: float) -> float:
        return float(start_of_period(time, self.period, np))

    def _share(self, schedule: Schedule, effort: Effort, start: float, end: float) -> float:
        failed, lasted = (self._ask(schedule, effort, kind, start, end).log for kind in (_FAILING, _LASTING))
        return float(np.exp(failed - np.logaddexp(failed, lasted)))

    def annual_pf(self, schedule: Schedule, effort: Effort, time: float) -> float:
        return self._share(schedule, effort, self._year_start(time), time)

    def total_pf(self, schedule: Schedule, effort: Effort) -> float:
        return self._share(schedule, effort, self._start, self.life)

    def _prices(self, times: Any, costs: Costs) -> Prices:
        values = np.append(np.exp(-costs.discount * np.asarray(times)), np.zeros(self.room - len(times)))
        return Prices(costs.discount, 1e-100, Flow(costs.inspection * values, 0 * values, costs.repair * values))  # type: ignore[arg-type]

    def cost(self, schedule: Schedule, effort: Effort, costs: Costs) -> float:
        prices, offset = (
            self._prices(schedule.times, costs),
            costs.discount * self.now - self._evidence(schedule, effort),
        )
        failure = self._ask(schedule, effort, _FAILING, self._start, self.life, prices).log
        upkeep = self._ask(schedule, effort, _SURVEY, 0.0, 0.0, prices).log if len(schedule.times) else -np.inf
        return float(costs.failure * np.exp(failure + offset) + np.exp(upkeep + offset))

    def with_gradients(
        self, schedule: Schedule, effort: Effort, costs: Costs, yearly: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The logarithms of the cost and, if `yearly`, of the yearly Pf before each visit and at the end.

        Also their derivatives, a row for each, with respect to the times and then the threshold.
        """
        count, prices = len(schedule.times), self._prices(schedule.times, costs)
        ends, evidence = np.append(schedule.times, self.life), self._evidence(schedule, effort)

        def ask(kind: int, start: float, end: float, movers: tuple[int, int], prices: Prices) -> Any:
            """`movers` are the visits with which the start and the end move."""
            query = _Query(np.int64(kind), float(start), float(end), prices)
            (own, by_ends, by_prices), found = jax.tree.map(
                np.asarray, _slopes(self._setting, self._padded(schedule), query, effort)
            )
            slopes = own.times - costs.discount * np.sum(np.multiply(by_prices, prices.visits), axis=0)
            slopes = slopes[:count] + by_ends @ (np.array(movers)[:, None] == np.arange(count))
            return found.log - evidence, np.append(slopes, own.repair_above), found.notes.undiscounted

        starts = np.append(self._start, schedule.times)
        pieces = [ask(_FAILING, starts[k], ends[k], (k - 1, k), prices) for k in range(count + 1)]
        logs, slopes, interest = map(np.array, zip(*pieces, ask(_SURVEY, 0.0, 0.0, (-1, -1), prices), strict=True))
        parts = np.exp(logs + costs.discount * self.now) * np.append(np.full(count + 1, costs.failure), 1)
        rows = [(np.log(parts.sum()), parts @ slopes / parts.sum())]
        lasting = np.maximum(1 - np.cumsum(np.exp(logs) * interest), 1e-3)
        for k in range(count + 1) if yearly else ():
            log, slope, _ = ask(_FAILING, self._year_start(ends[k]), ends[k], (k, k), self._free)
            rows.append((log - np.log(lasting[k] + np.exp(log)), slope))
        return np.array([log for log, _ in rows]), np.array([slope for _, slope in rows])
