"""The two searches for a schedule: the latest times that meet a yearly target, and the least expected cost."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.core.arrays import Array, in_jax, on_host, xp
from jaxrel.core.derivatives import frozen
from jaxrel.core.roots import locate_root
from jaxrel.reliability.drive import as_numpy, last_step
from jaxrel.reliability.effort import Effort
from jaxrel.updating.forecast import Forecast, Schedule

MOST_VISITS = 100
_SCAN = 8  # times at which the yearly Pf is tried, to bracket where it reaches the target
_ROUGH = 0.03  # the c.o.v. of figures that only steer a search
_NEAR = -0.15  # in ln(Pf / target): five of those errors, so a rough figure above this is looked at closely
_CLOSEST = 0.05  # in periods: the shortest gap between two inspections
_STEPS, _RATE = 24, 0.12  # of Adam. Its first steps change each gap by about 12 %
_STIFFNESS = 2.0  # the penalty of the augmented Lagrangian, on ln(Pf / target)
_REFIT = 6  # the steps of a descent for which the importance densities are kept
_LINES = 64  # for each probability at each step: few, since the steps average out the noise


class TooManyVisitsError(Exception):
    """The schedule needs over `MOST_VISITS`."""


@last_step
def _schedule_at(point: Array, now: float, life: float) -> Schedule:
    """The schedule at a point, which holds the logarithms of the gaps and then that of the threshold."""
    ends = xp.cumsum(xp.exp(point[:-1]))
    return Schedule(now + (life - now) * ends[:-1] / ends[-1], xp.exp(point[-1]))


@last_step
def _lagrangian(logs: Array, multipliers: Array, log_target: float) -> tuple[Array, Array]:
    """A value that has the gradient of the augmented Lagrangian; and the next multipliers, smoothed."""
    weights = frozen(xp.maximum(multipliers + _STIFFNESS * (logs[1:] - log_target), 0))
    return logs[0] + weights @ logs[1:], 0.8 * multipliers + 0.2 * weights


class Search(NamedTuple):
    """The searches for one technique."""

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

    def excess(self, schedule: Schedule, times: Any, effort: Effort) -> np.ndarray:
        """ln(yearly Pf / aim) at some times."""
        with in_jax():
            return np.log(np.maximum(self.forecast.annual_pf(schedule, effort, times), 1e-30) / self.aim)

    def due(self, schedule: Schedule, until: float) -> float | None:
        """When the yearly Pf next reaches the target: `until` if it does not by then, and None if it does at once."""
        last, period = max([self.forecast.now, *schedule.times]), self.forecast.period
        first = last + _CLOSEST * min(period, until - last)
        times = np.append(first, np.unique(np.linspace(min(last + period, until), until, _SCAN)))
        # In the logarithm of the time since the last visit, that of the yearly Pf is nearly straight.
        ages, rough = np.log(times - last), np.append(-10, self.excess(schedule, times[1:], self.rough))

        def spare(age: Array) -> Any:
            excess = self.excess(schedule, [last + np.exp(age)], self.effort)[0]
            return -excess * (abs(excess) > min(self.effort.cov, 0.2) / 2)  # any closer is lost in the noise

        for k in np.flatnonzero(rough > _NEAR):
            slope = max((rough[k] - rough[k - 1]) / (ages[k] - ages[k - 1]), 0.1)
            with on_host():
                root = locate_root(spare, ages[k] - rough[k] / slope, ages[0], ages[k], slope=-slope, tolerance=2e-3)
            if root.x < ages[k]:
                return float(last + np.exp(root.x)) if root.found else None
            if root.found:
                return float(times[k])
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
            if count == MOST_VISITS:
                raise TooManyVisitsError
            schedule = schedule._replace(times=[*schedule.times, time])

    def _even(self, count: int, repair_above: float) -> Schedule:
        return Schedule(list(np.linspace(self.forecast.now, self.forecast.life, count + 2)[1:-1]), repair_above)

    def _descend(self, start: Schedule, moves_threshold: bool, steps: int = _STEPS) -> Schedule:
        """Adam on the logarithms of the gaps and of the threshold, with an augmented Lagrangian for the target."""
        import optax  # type: ignore[import-untyped]  # every case imports this module, and few have a plan

        now, life, count, yearly = self.forecast.now, self.forecast.life, len(start.times), self.target is not None
        point = np.log([*np.diff([now, *start.times, life]), start.repair_above])
        optimiser = optax.adam(optax.cosine_decay_schedule(_RATE, steps, 0.03), b1=0.6, b2=0.9)
        state, update, multipliers = optimiser.init(point), jax.jit(optimiser.update), np.zeros((count + 1) * yearly)
        effort, proposals = self.effort._replace(cov=np.asarray(np.inf), samples=np.int64(_LINES)), None

        def merit(point: Array) -> Any:
            logs, fitted = self.forecast.logs(_schedule_at(point, now, life), effort, yearly, proposals)
            value, after = _lagrangian(logs, multipliers, float(np.log(0.97 * self.aim)) if yearly else 0.0)
            return value, (after, fitted)

        for step in range(steps):
            self.tell(f"Lowering the cost of {count} inspections: step {step + 1} of {steps}")
            # New lines at each step average out their noise.
            effort = effort._replace(key=self.effort.key + np.uint32(step))
            proposals = proposals if step % _REFIT else None
            gradient, (multipliers, proposals) = as_numpy(jax.grad(merit, has_aux=True)(point))
            change, state = update(np.nan_to_num(gradient), state)
            point = point + np.asarray(change) * np.append(np.ones(count + 1), 2 * moves_threshold)
        times, threshold = _schedule_at(point, now, life)
        return Schedule(list(times), float(threshold))

    def cheapest(self, thresholds: list[float]) -> tuple[float, Schedule] | None:
        """The least expected cost and its schedule; or None if the target is out of reach.

        Evenly spaced visits give the number to start from, and their times are then optimised. A single threshold of
        repair is held, and of several the best is optimised too.
        """
        forecast, candidates = self.forecast, []

        def cost(schedule: Schedule, effort: Effort = self.rough) -> float:
            return forecast.cost(schedule, effort)

        fewest = 0
        if self.target is not None:
            if (latest := self.latest(thresholds[0])) is None:
                return None
            candidates, fewest = [latest], len(latest.times)
        evens: list[tuple[float, Schedule]] = []
        for count in range(fewest, MOST_VISITS + 1):
            self.tell(f"Pricing {count} evenly spaced inspections")
            tried = [self._even(count, threshold) for threshold in thresholds[: None if count else 1]]
            evens.append(min(((cost(schedule), schedule) for schedule in tried), key=lambda pair: pair[0]))
            if len(evens) > 2 and min(pair[0] for pair in evens[-2:]) > min(pair[0] for pair in evens[:-2]):
                break
        else:
            raise TooManyVisitsError
        best = min(evens, key=lambda pair: pair[0])[1]
        first = self._descend(best if best.times else evens[1][1], len(thresholds) > 1)
        found = [first]
        # The best times and threshold may favour another number of visits than even times do.
        for step in (1, -1):
            last = first
            while max(fewest, 1) <= len(last.times) + step <= MOST_VISITS:
                start = self._even(len(last.times) + step, last.repair_above)
                found.append(self._descend(start, len(thresholds) > 1, _STEPS // 2))  # its threshold is near the best
                if cost(found[-1]) >= cost(last):
                    break
                last = found[-1]
            if last is not first:
                break
        for schedule in (*found, best):
            kept = schedule if self.target is None else self.latest(schedule.repair_above, tuple(schedule.times))
            candidates += [] if kept is None else [kept]
        return min(((cost(schedule, self.effort), schedule) for schedule in candidates), key=lambda pair: pair[0])
