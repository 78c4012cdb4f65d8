"""The largest stress that a component has met by a time, to hold its strength against."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.assessment.model.overload import Exposed
from jaxrel.core.arrays import Array, map_rows, xp
from jaxrel.core.derivatives import diagnostic, nan_unless
from jaxrel.core.model import Scalar
from jaxrel.core.roots import locate_root
from jaxrel.fracture.criterion import FractureCriterion, Section, log_ratio
from jaxrel.probability import points
from jaxrel.reliability.drive import drive, last_step, steering
from jaxrel.reliability.limit_state import LimitState

PERCENTILES = (1, 50, 99)
_SAMPLES = 512
_RANGE = 40.0  # the bracket of ln(stress), which is wide enough for any unit


class _Level(FractureCriterion):
    """A strength that is fixed, whatever the crack."""

    level: Array

    def margin(self, section: Section, stress: Scalar) -> Scalar:
        return log_ratio(self.level, stress)

    def strength(self, section: Section) -> Scalar:
        return self.level


class _Load(LimitState):
    """The margin against overload by a time, for a fixed strength. Each point comes with the time and ln(strength)."""

    component: ComponentLimitState

    @property
    def size(self) -> int:
        return max(1, self.component.full_size)

    def at(self, point: Array, *given: Any) -> Scalar:
        (time, log_level), (sample, auxiliary) = given, self.component.sample(point)
        fixed = eqx.tree_at(lambda sample: sample.fracture, sample, _Level(jnp.exp(log_level)))
        return Exposed(fixed, lambda times: jnp.ones((len(times), 1))).margin(auxiliary, 0 * time, time)


@steering
def _percentiles(component: ComponentLimitState, times: Array, key: Array) -> Array:
    """Percentiles over samples, in each of which the largest stress is the fixed strength that would just do."""
    model = _Load(component)
    u = points.sobol_normals(points.stream(key), 0, _SAMPLES, model.size)

    def at(time: Scalar) -> Array:
        def excess(log_level: Array) -> Array:
            return -model.evaluate(u + 0 * log_level[:, None], time, log_level)

        root = locate_root(excess, xp.zeros(_SAMPLES), -_RANGE, _RANGE, tolerance=1e-4, frugal=True)
        return xp.percentile(xp.exp(root.x), np.array(PERCENTILES))

    return nan_unless(component.valid, map_rows(at, times.ravel()).reshape(*times.shape, -1))


@last_step
def _with_no_derivative(values: Array, inputs: Any) -> Array:
    return diagnostic(values, sum(xp.sum(leaf) for leaf in jax.tree.leaves(inputs) if eqx.is_inexact_array(leaf)))


@drive
def largest_stresses(component: ComponentLimitState, times: Array, key: Array) -> Array:
    """The `PERCENTILES` of the largest stress by each time. They have no derivative."""
    return _with_no_derivative(_percentiles(component, times, key), (component, times))
