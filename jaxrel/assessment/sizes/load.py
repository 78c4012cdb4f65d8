"""The largest stress that a component has met by a time, to hold its strength against."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.model.limit_state import ComponentLimitState
from jaxrel.assessment.model.overload import Exposed
from jaxrel.core.model import Scalar
from jaxrel.fracture.criterion import FractureCriterion, Section, log_ratio
from jaxrel.probability import points

PERCENTILES = (1, 50, 99)
_SAMPLES, _HALVINGS, _RANGE = 512, 20, 10.0


class _Level(FractureCriterion):
    level: Array

    def margin(self, section: Section, stress: Scalar) -> Scalar:
        return log_ratio(self.level, stress)

    def strength(self, section: Section) -> Scalar:
        return self.level


def largest_stress(problem: ComponentLimitState, time: Scalar, key: Array, near: Scalar) -> Array:
    """At `PERCENTILES`. For each sample it is the fixed strength that would just have done, sought about `near`."""

    def of_sample(u: Array) -> Scalar:
        sample, auxiliary = problem.sample(u)

        def halve(step: Array, log_level: Scalar) -> Scalar:
            fixed = eqx.tree_at(lambda sample: sample.fracture, sample, _Level(jnp.exp(log_level)))
            holds = Exposed(fixed, lambda times: jnp.ones((len(times), 1))).margin(auxiliary, 0 * time, time) > 0
            return log_level + jnp.where(holds, -_RANGE, _RANGE) * 0.5 ** (step + 1)

        return jnp.exp(jax.lax.fori_loop(0, _HALVINGS, halve, jnp.log(near)))

    u = points.sobol_normals(points.stream(key), 0, _SAMPLES, problem.full_size)
    return jnp.percentile(jax.vmap(of_sample)(u), np.array(PERCENTILES))
