"""What every method of first passage is given, and what it answers."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import frozen, nan_unless
from jaxrel.core.errors import AnalysisError, ModelError, warn
from jaxrel.core.results import show
from jaxrel.crossing.averaging import Mean, by_sampling
from jaxrel.crossing.exposure import Exposure, Figure
from jaxrel.crossing.flux import Scheme
from jaxrel.crossing.passage import Timed
from jaxrel.crossing.shape import shape_of
from jaxrel.crossing.tangents import Tangent, tangents
from jaxrel.reliability.effort import Effort

_MOST_PULSES = 4
SEVERAL_WAYS = 'The loads have several ways to cause failure, such as either sign. This method sees one. Use "outer".'


class Answer(NamedTuple):
    """Each field but the last has an entry for each time."""

    pf: Array
    cov: Array
    converged: Array
    evaluations: Array
    alpha: Array | None  # of the variables and then of the loads as one, where the method has a design point


@dataclasses.dataclass(frozen=True)
class Question:
    timed: Timed
    times: Array
    effort: Effort
    scheme: Scheme
    step: Any
    throw: bool

    def exposure(self, figure: Figure, end: Any, start: Any = 0.0, level: int | None = 0, **scheme: Any) -> Exposure:
        passage = self.timed.passage
        if len(passage.names) == len(self.scheme.slow):
            raise ModelError('the inputs hold no process for this method to cross. Use "outer".', "method")
        if sum(passage.pauses) > _MOST_PULSES:
            raise ModelError(f'takes up to {_MOST_PULSES} processes of pulses. Use "simulation".', "method")
        start, end = jnp.asarray(start, float), jnp.asarray(end, float)
        return Exposure(passage, start, end, jnp.asarray(np.int64(figure)), self.scheme._replace(**scheme), level)

    def _of_sound_shape(self, exposure: Exposure, average: Callable[[Exposure, Effort], Mean]) -> Mean:
        """By rays where lines would miss a way to fail. Under `jit` the rule cannot change, so that gives NaN."""
        found = average(exposure, self.effort)
        banded, sided = shape_of(*frozen((exposure, found.alpha, found.beta)))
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
        """The mean of a figure, with the error or the warning that is due."""
        found = self._of_sound_shape(exposure, average)
        value, when = concrete(found.value), f"At time {show(exposure.end)}"
        if value is None or concrete(found.converged):
            return found
        if np.isnan(value) and self.throw:
            witness = np.asarray(concrete(found.witness))
            if np.isnan(witness).any():
                raise AnalysisError(f'{when}, FORM found no design point. Try method="outer" or "simulation".')
            values = zip(self.timed.variables.layout.names, self.timed.passage.values(found.witness), strict=True)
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
        return found._replace(converged=found.value <= 1e-200, cov=jnp.where(value == 0, 0.0, found.cov))

    def tangents(self, times: Array) -> Tangent:
        """FORM at each of `times`, with the error that is due."""
        timed, correlations = self.timed, None
        if any(timed.passage.pauses) or (self.step is not None and any(timed.passage.jumps)):
            raise ModelError('FORM at an instant does not suit these jumps. Use "outer" or "simulation".', "method")
        if self.step is not None:
            correlations = timed.of_channels(lambda channel, *lag: channel.score_correlation(*lag)[None], 1, (), ())
        found = tangents(timed.passage, times, np.minimum(self.effort.max_evaluations, 5000), self.step, correlations)
        converged = concrete(found.converged)
        if converged is None or converged.all():
            return found
        if self.step is None:  # a process with no derivative never converges, so a sound call is spared this check
            timed.require_derivatives(
                'step=, for crossings that last at least that long, or first_passage\'s "simulation"'
            )
        if self.throw:
            when = np.asarray(concrete(times))[np.argmin(converged)]
            raise AnalysisError(f'At time {when:g}, FORM found no design point. Try method="simulation".')
        return found


def answer_of(found: Mean) -> Answer:
    return Answer(found.value, found.cov, found.converged, found.evaluations, found.alpha)
