"""The two searches for a schedule: the latest times that meet a yearly target, and the least expected cost."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrel.reliability.effort import Effort
from jaxrel.updating.forecast import Costs, Forecast, Schedule

_SCAN, _ROUGH, _CLOSEST = 8, 0.03, 0.05  # times tried on the way; c.o.v. of a search; in periods
_STEPS, _RATE, _STIFFNESS = 24, 0.12, 2.0


class NoRoomError(Exception):
    """The schedule needs more visits than the forecast has room for."""


class Search(NamedTuple):
    forecast: Forecast
    effort: Effort
    target: float | None
    tell: Callable[[str], None]

    @property
    def rough(self) -> Effort:
        return self.effort._replace(cov=np.maximum(self.effort.cov, _ROUGH))

    @property
    def aim(self) -> float:
        """Under the target by twice the error, so that the true figure meets it."""
        assert self.target is not None
        return self.target * (1 - 2 * min(float(self.effort.cov), 0.2))

    def excess(self, schedule: Schedule, time: float, effort: Effort) -> float:
        return float(np.log(max(self.forecast.annual_pf(schedule, effort, time), 1e-30) / self.aim))

    def due(self, schedule: Schedule, until: float) -> float | None:
        """When the yearly Pf next reaches the target: `until` if it does not by then, and None if it does at once."""
        from scipy.optimize import brentq  # every case imports this module, and few have a plan

        last, period = max([self.forecast.now, *schedule.times]), self.forecast.period
        trials = np.linspace(min(last + period, until), until, _SCAN)
        low = last + _CLOSEST * min(period, until - last)
        for time in np.unique(trials):
            if self.excess(schedule, time, self.rough) > -0.15 and self.excess(schedule, time, self.effort) > 0:
                if self.excess(schedule, low, self.effort) > 0:
                    return None
                return brentq(lambda t: self.excess(schedule, t, self.effort), low, time, xtol=2e-3 * (time - last))
            low = time
        return until

    def latest(self, repair_above: float | None, bounds: tuple[float, ...] = ()) -> Schedule | None:
        """Each time is as late as the target allows, but no later than its bound. None if it is out of reach."""
        schedule, life = Schedule([], repair_above), self.forecast.life
        while True:
            count = len(schedule.times)
            self.tell(f"{'Checking' if bounds else 'Finding'} the time of inspection {count + 1}, if one is needed")
            time = self.due(schedule, bounds[count] if count < len(bounds) else life)
            if time is None or time >= life:
                return None if time is None else schedule
            if count == self.forecast.room:
                raise NoRoomError
            schedule = schedule._replace(times=[*schedule.times, time])

    def _even(self, count: int, repair_above: float) -> Schedule:
        return Schedule(list(np.linspace(self.forecast.now, self.forecast.life, count + 2)[1:-1]), repair_above)

    def _descend(self, start: Schedule, costs: Costs, moves_threshold: bool) -> Schedule:
        """Adam on the logarithms of the gaps and of the threshold, with an augmented Lagrangian for the target."""
        import optax  # type: ignore[import-untyped]

        now, life, count = self.forecast.now, self.forecast.life, len(start.times)
        point = np.log([*np.diff([now, *start.times, life]), start.repair_above])
        optimiser = optax.adam(optax.cosine_decay_schedule(_RATE, _STEPS, 0.03), b1=0.6, b2=0.9)
        state, multipliers = optimiser.init(point), np.zeros(count + 1)
        effort = self.effort._replace(cov=np.asarray(np.inf), samples=np.int64(256))
        for step in range(_STEPS + 1):
            gaps = np.exp(point[:-1]) / np.exp(point[:-1]).sum()
            shares, threshold = np.cumsum(gaps)[:-1], float(np.exp(point[-1]))
            schedule = Schedule(list(now + (life - now) * shares), threshold)
            if step == _STEPS:
                break
            self.tell(f"Lowering the cost of {count} inspections: step {step + 1} of {_STEPS}")
            logs, slopes = self.forecast.with_gradients(schedule, effort, costs, self.target is not None)
            slope = slopes[0]
            if self.target is not None:
                pressures = np.maximum(multipliers + _STIFFNESS * (logs[1:] - np.log(0.97 * self.aim)), 0)
                slope, multipliers = slope + pressures @ slopes[1:], 0.8 * multipliers + 0.2 * pressures
            by_gaps = (life - now) * gaps * (slope[:-1] @ (np.tri(count, count + 1) - shares[:, None]))
            gradient = np.append(by_gaps, 3 * slope[-1] * threshold * moves_threshold)
            change, state = optimiser.update(np.nan_to_num(gradient), state)
            point = point + np.asarray(change) * np.append(np.ones(count + 1), 2)
        return schedule

    def cheapest(self, costs: Costs, thresholds: list[float]) -> tuple[float, Schedule] | None:
        """The threshold is held if there is one to try, and is otherwise optimised from the best of them."""
        forecast, candidates = self.forecast, []

        def cost(schedule: Schedule, effort: Effort = self.rough) -> float:
            return forecast.cost(schedule, effort, costs)

        fewest = 0
        if self.target is not None:
            if (latest := self.latest(thresholds[0])) is None:
                return None
            candidates, fewest = [latest], len(latest.times)
        evens: list[tuple[float, Schedule]] = []
        for count in range(fewest, forecast.room + 1):
            self.tell(f"Pricing {count} evenly spaced inspections")
            tried = [self._even(count, threshold) for threshold in thresholds[: None if count else 1]]
            evens.append(min(((cost(schedule), schedule) for schedule in tried), key=lambda pair: pair[0]))
            if len(evens) > 2 and min(pair[0] for pair in evens[-2:]) > min(pair[0] for pair in evens[:-2]):
                break
        else:
            raise NoRoomError
        # Uneven times need no more visits than even ones, and may do with one fewer.
        best = int(np.argmin([pair[0] for pair in evens]))
        starts = [schedule for _, schedule in evens[max(best - 1, 0) : best + 1]]
        starts += [evens[1][1]] * (best == 0)
        found = [self._descend(start, costs, len(thresholds) > 1) for start in starts if start.times]
        for schedule in (*found, evens[best][1]):
            kept = schedule if self.target is None else self.latest(schedule.repair_above, tuple(schedule.times))
            candidates += [] if kept is None else [kept]
        return min(((cost(schedule, self.effort), schedule) for schedule in candidates), key=lambda pair: pair[0])
