"""What every method of first passage is given, with the errors and the warnings that they share."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxrel.core.arrays import Array, on_host, xp
from jaxrel.core.checks import as_floats
from jaxrel.core.compiling import concrete, is_traced
from jaxrel.core.derivatives import nan_unless
from jaxrel.core.errors import AnalysisError, ModelError, warn
from jaxrel.core.results import show
from jaxrel.crossing.averaging import MOST_FORM_EVALUATIONS, Mean, by_sampling
from jaxrel.crossing.exposure import Exposure, Figure
from jaxrel.crossing.flux import Scheme
from jaxrel.crossing.passage import Passage, TracedLimitState, median_motion
from jaxrel.crossing.shape import shape_of
from jaxrel.crossing.tangents import Step, Tangent, tangents
from jaxrel.reliability.drive import as_jax, as_numpy, steering
from jaxrel.reliability.effort import Effort
from jaxrel.reliability.source import values_and_effects

T = TypeVar("T")
_MOST_PULSES = 4  # each one doubles the ways for the pulses to be on or off
SEVERAL_WAYS = 'The loads have several ways to cause failure, such as either sign. This method sees one. Use "outer".'


class Curve(NamedTuple):
    """What a method of first passage returns. Each field has an entry for each time."""

    pf: Array
    cov: Array
    converged: Array
    evaluations: Array
    alpha: Array | None  # of the variables and then of the loads as one, where the method has a design point


@steering
def _scale(passage: Passage, figure: Figure, start: Array, end: Array) -> Array:
    """The `scale` of an `Exposure`: a tenth of the inverse of about the most that its figure can be."""
    motion = median_motion(passage)
    pace = xp.sum(motion.speed + motion.arrivals) + 1 / xp.maximum(end, 1e-9)
    return 0.1 / (pace if figure == Figure.RATE else 1 + pace * (end - start))


@dataclasses.dataclass(frozen=True)
class Settings:
    """The arguments of one call, with the steps that the methods share."""

    limit_state: TracedLimitState
    times: Array
    effort: Effort
    scheme: Scheme
    step: Any
    throw: bool

    @property
    def form_budget(self) -> Array:
        """The evaluations that one search for a design point may take."""
        return np.minimum(self.effort.max_evaluations, MOST_FORM_EVALUATIONS)

    def solve(self, method: Callable[["Settings"], T]) -> T:
        """Run a method. A plain call is in NumPy from here on; any other leaves that choice to each of its parts."""
        if is_traced():
            return as_jax(method(self))
        times, effort, step = as_numpy((self.times, self.effort, self.step))
        with on_host():
            found = method(dataclasses.replace(self, times=times, effort=effort, step=step))
        return as_jax(found)

    def exposure(self, figure: Figure, end: Any, start: Any = 0.0, level: int | None = 0, **options: Any) -> Exposure:
        """A figure over the span from `start` to `end`. `options` set fields of the `Scheme`."""
        passage, scheme = self.limit_state.passage, self.scheme._replace(**options)
        channels = len(passage.names) - len(scheme.slow)
        if not channels:
            raise ModelError('the inputs hold no process for this method to cross. Use "outer".', "method")
        if sum(passage.pauses) > _MOST_PULSES:
            raise ModelError(f'takes up to {_MOST_PULSES} processes of pulses. Use "simulation".', "method")
        if scheme.rule == "auto":
            # Rays suit any shape, and are affordable for three channels where one instant stands for all.
            most = 3 if passage.is_steady or level is None else 2
            scheme = scheme._replace(rule="rays" if channels <= most else "lines")
        start, end = as_floats(start, "times"), as_floats(end, "times")
        scale: Any = np.ones(()) if figure in (Figure.FAILURE, Figure.START) else _scale(passage, figure, start, end)
        return Exposure(passage, start, end, np.asarray(figure), scale, scheme, level)

    def _of_sound_shape(self, exposure: Exposure, average: Callable[[Exposure, Effort], Mean]) -> Mean:
        """The mean, by rays where lines would miss a way to fail.

        Under `jit` the rule cannot change, so that is NaN.
        """
        found = average(exposure, self.effort)
        banded, sided = shape_of(
            exposure.passage, exposure.scheme, exposure.start, exposure.end, found.alpha, found.beta
        )
        if self.throw and concrete(banded):
            raise AnalysisError(
                f"At time {show(exposure.end)} or before, some loads fail the structure where greater ones do not, and "
                'this method counts the crossings of one boundary. Use first_passage with method="simulation".'
            )
        if concrete(sided) and exposure.scheme.rule != "plane":
            by_rays = dataclasses.replace(exposure, scheme=exposure.scheme._replace(rule="rays"))
            return self._of_sound_shape(by_rays, average)
        if self.throw and concrete(sided):
            raise AnalysisError(SEVERAL_WAYS)
        if concrete(sided) is not None and not concrete(sided) and not concrete(banded):
            return found
        is_sound = ~(banded | sided)
        return found._replace(value=nan_unless(is_sound, found.value), converged=found.converged & is_sound)

    def mean(self, exposure: Exposure, average: Callable[[Exposure, Effort], Mean] = by_sampling) -> Mean:
        """The mean of a figure over the variables. It raises if that failed, and warns if it is rough."""
        found = self._of_sound_shape(exposure, average)
        value, when = concrete(found.value), f"At time {show(exposure.end)}"
        if value is None or concrete(found.converged):
            return found
        if np.isnan(value) and self.throw:
            witness = np.asarray(concrete(found.witness))
            if np.isnan(witness).any():
                raise AnalysisError(f'{when}, FORM found no design point. Try method="outer" or "simulation".')
            transform, u = as_numpy(self.limit_state.passage.transform), witness[: self.limit_state.passage.size]
            values = zip(transform.layout.names, values_and_effects(transform, u, u)[0], strict=True)
            where = ", ".join(f"{name} = {show(value)}" for name, value in values) or "some load"
            raise AnalysisError(
                f"{when} or before, the limit state or its slope is NaN at {where}. Give such values their physical "
                "meaning, with jnp.maximum and a small positive floor for instance."
            )
        if value > 1e-200:
            warn(
                f"{when}, the estimate has a c.o.v. of {show(found.cov)}, which is more than was asked for. Raise "
                "max_evaluations. If that does not help, the rules over time or over the loads are too coarse: "
                'try "directional" or "simulation".'
            )
        return found._replace(converged=found.value <= 1e-200, cov=xp.where(value == 0, 0.0, found.cov))

    def tangents(self, times: Array) -> Tangent:
        """The first-order rate at each of `times`. It raises if FORM finds no design point."""
        limit_state, step = self.limit_state, None
        if any(limit_state.passage.pauses) or (self.step is not None and any(limit_state.passage.jumps)):
            raise ModelError('FORM at an instant does not suit these jumps. Use "outer" or "simulation".', "method")
        if self.step is not None:
            correlations = limit_state.of_channels(
                lambda channel, *lag: channel.score_correlation(*lag)[None], 1, (), ()
            )
            step = Step(self.step, correlations)
        found = tangents(limit_state.passage, times, self.form_budget, step)
        converged = concrete(found.converged)
        if converged is None or converged.all():
            return found
        if self.step is None:  # a process with no derivative never converges, so a sound call is spared this check
            limit_state.require_derivatives(
                'step=, for crossings that last at least that long, or first_passage\'s "simulation"'
            )
        if self.throw:
            when = np.asarray(concrete(times))[np.argmin(converged)]
            raise AnalysisError(f'At time {when:g}, FORM found no design point. Try method="simulation".')
        return found


def curve_of(found: Mean) -> Curve:
    return Curve(found.value, found.cov, found.converged, found.evaluations, found.alpha)
