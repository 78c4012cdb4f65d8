"""The margin of one sample against overload, as its crack lowers its strength.

A stress that is drawn once is held against the least strength so far. For a process, or a stress that is drawn anew,
the hazard of exceeding the strength is integrated over time, and an auxiliary variable says at what hazard the overload
comes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.model.component import Component
from jaxrel.assessment.model.crack_history import Auxiliary
from jaxrel.core.errors import warn
from jaxrel.core.extrema import clip, maximum, minimum, smallest
from jaxrel.core.model import Scalar
from jaxrel.crossing import barrier
from jaxrel.crossing.barrier import HIGHEST, SHARES, WEIGHTS, Hazard, log_sum
from jaxrel.fracture.criterion import LEAST, Section
from jaxrel.probability import normal
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.inputs import take_apart
from jaxrel.probability.process import Process

_LAST = np.arange(8)  # the periods that are summed one by one, counted back from the last
Sizes = Callable[[Array], Array]


class Exposed(NamedTuple):
    """A sample with a stress and a criterion, and the sizes of its crack as a function of the times."""

    sample: Component
    sizes: Sizes
    crossings: str = "rice"

    def _over(self, times: Array, figure: Callable[[Any, Section], Scalar]) -> Array:
        def at(sizes: Array, time: Scalar) -> Scalar:
            return figure(self.sample.fracture, self.sample.section(sizes, time))

        return jax.vmap(at)(self.sizes(times), times)

    def strengths(self, times: Array) -> Array:
        """The stress that the section can carry at each time."""
        return self._over(times, lambda criterion, section: criterion.strength(section))

    def scores(self, times: Array) -> Array:
        """The normal score of each strength, in the distribution of a stress that is a process or is drawn anew."""
        stress: Any = self.sample.stress
        if isinstance(stress, Process):
            return barrier.scores_of(stress, self.strengths(times), times)
        levels = self.strengths(times) / maximum(stress.bias, LEAST)
        return clip(stress.value.distribution.to_normal(levels), -HIGHEST, HIGHEST)

    def margins(self, times: Array) -> Array:
        """The criterion's margin at each time, against a stress that is drawn once."""
        value = self.sample.drawn_stress
        return self._over(times, lambda criterion, section: criterion.margin(section, value))

    def figures(self, times: Array) -> Array:
        """What overload is judged by: `margins` or `scores`, as the stress has it."""
        return self.margins(times) if _is_drawn_once(self.sample) else self.scores(times)

    def hazard(self, start: Scalar, end: Scalar) -> Hazard:
        span = Span(self.sample, start, end, self.crossings)
        return span.hazard(self.scores(span.times()))

    def margin(self, auxiliary: Auxiliary, start: Scalar, end: Scalar) -> Scalar:
        span = Span(self.sample, start, end, self.crossings)
        return span.margin(self.figures(span.times()), auxiliary)


def _is_drawn_once(sample: Component) -> bool:
    return not Auxiliary.counts(sample)[0]


class Span(NamedTuple):
    """A span of time in which an overload may come. It asks for `Exposed.figures` at its `times`.

    The two steps are apart so that several spans can share one copy of the criterion in a compiled program.
    """

    sample: Component
    start: Scalar
    end: Scalar
    crossings: str

    def times(self) -> Array:
        """The times at which the strength is needed."""
        stress: Any = self.sample.stress
        if _is_drawn_once(self.sample) or isinstance(stress, Process):
            return self.start + (self.end - self.start) * SHARES
        return clip(self._periods(stress.every)[0] * stress.every, self.start, self.end)

    def _periods(self, every: Scalar) -> tuple[Array, Array]:
        """The numbers of some periods of a stress that is drawn anew, and how many periods each stands for."""
        # Each period's stress may come at its end, where the crack is largest. A period that has begun counts whole.
        before = jax.lax.stop_gradient(jnp.floor(self.start / every + 1e-9))
        last = maximum(jax.lax.stop_gradient(jnp.ceil(self.end / every - 1e-9)), before + 1)
        earlier = maximum(last - before - len(_LAST), 0)
        numbers = jnp.concatenate([last - _LAST, before + 0.5 + earlier * SHARES[1:-1]])
        return numbers, jnp.concatenate([last - _LAST > before, earlier * WEIGHTS])

    def hazard(self, scores: Array) -> Hazard:
        """The cumulative hazard of overload over the span, from the scores of the strength at its `times`."""
        stress: Any = self.sample.stress
        if isinstance(stress, Process):
            return barrier.hazard(stress, scores, self.end - self.start, self.end, self.crossings)
        weights, logs = self._periods(stress.every)[1], normal.log_exponential(-maximum(scores, -30))
        total = log_sum(jnp.where(weights > 0, logs, logs[0]), weights)
        return Hazard(total, total, logs[0] - jnp.log(stress.every))

    def margin(self, figures: Array, auxiliary: Auxiliary, earlier: Hazard | None = None) -> Scalar:
        """Positive if there is no overload by the end. Where growth decides, it is near ln(time of overload / end)."""
        if _is_drawn_once(self.sample):
            slope = (figures[-2] - figures[-1]) / (1 - SHARES[-2])
            return smallest(figures) / jnp.sqrt(1 + slope**2)
        return hazard_margin(self.hazard(figures), auxiliary, self.end, earlier)


def hazard_margin(hazard: Hazard, auxiliary: Auxiliary, end: Scalar, earlier: Hazard | None = None) -> Scalar:
    """Overload comes when the hazard reaches −ln Φ(u) (Guers and Rackwitz 1986)."""
    total = hazard.total if earlier is None else jnp.logaddexp(hazard.total, earlier.total)
    steepness = maximum(1, end * jnp.exp(minimum(hazard.rate - total, 200)))
    gap = (normal.log_exponential(-auxiliary.stress[0]) - total) / steepness
    return gap / (1 + (gap / 8) ** 2) ** 0.25  # far off, the logarithm of a hazard is the square of a score


def _asks_for_reference_stress(component: Any) -> bool:
    """Whether the criterion does, which may be a user's own. It is traced, and nothing is computed."""
    asked = []

    class Watched(Section):
        def reference_stress(self, stress: Scalar) -> Scalar:
            asked.append(True)
            return stress

    numbers, rest = eqx.partition(component, eqx.is_array_like)

    def probe(numbers: Any) -> Scalar:
        variables, template = take_apart(eqx.combine(numbers, rest))
        sample, one = template.fill([jnp.ones(shape) for shape in variables.layout.shapes]), jnp.ones(())
        return sample.fracture.margin(Watched(sample.geometry, sample.geometry.initial_sizes(one), one), one)

    jax.eval_shape(probe, numbers)
    return bool(asked)


def warn_of_whole_section(component: Any) -> None:
    """Where a criterion checks for collapse, and the geometry does not say what the crack takes from the section."""
    bare = without_correlation(component)
    if bare.fracture is None or without_correlation(bare.geometry).has_reference_stress():
        return
    if _asks_for_reference_stress(component):
        warn(
            "geometry: it has no reference stress, which the fracture criterion needs. So the crack takes nothing from "
            "the section, Lr does not rise as it grows, and the strength is too high. Give a K table its thickness or "
            "its reference_stresses, take a surface crack for a fixed shape, or give your own class reference_stress."
        )
