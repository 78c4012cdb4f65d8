"""A detail that is assessed by its S-N curve and Miner's rule."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxrel.core.checks import Rule, as_floats, enforce, not_negative
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Positive, Scalar, require_numbers, require_single
from jaxrel.core.tracing import run
from jaxrel.growth.damage import log_damage
from jaxrel.growth.sn_curve import FatigueCurve
from jaxrel.loads.ranges import RangeModel
from jaxrel.probability.dependence import without_correlation
from jaxrel.probability.inputs import take_apart
from jaxrel.probability.part import Part
from jaxrel.probability.transform import transform_of

_SMALL = 1e-6  # a capacity, under which the margin is linear in it


class FatigueDetail(Part):
    """A detail that fails when Miner's sum of damage reaches its capacity. Any number may be a distribution.

    Args:
        curve: The S-N curve, such as `SNCurve(...)` or `DNVCurve(...)`.
        cycles: The stress ranges and their rate, in the curve's unit of stress.
        capacity: Miner's sum at failure. Default 1.

    Source:
        The Palmgren-Miner rule.
    """

    curve: FatigueCurve
    cycles: RangeModel
    capacity: Positive = 1.0

    def rules(self) -> Iterator[Rule]:
        curve, cycles = without_correlation(self.curve), without_correlation(self.cycles)
        yield Rule("curve", isinstance(curve, FatigueCurve), "must be an S-N curve, such as SNCurve(...)")
        yield Rule("cycles", isinstance(cycles, RangeModel), "must be a RangeModel, such as WeibullRanges(...)")
        yield from super().rules()

    def _log_damage(self, time: Any) -> Array:
        require_numbers((self.curve, self.cycles))
        require_single(self)
        time = as_floats(time, "time")
        enforce([not_negative("time", time)])
        return jnp.vectorize(lambda time: log_damage(self.curve, self.cycles, time))(time)

    def damage(self, time: Any = 1.0) -> Array:
        """Miner's sum, for a curve and cycles with no distribution in them.

        Args:
            time: One time or an array, in the model's unit. Default 1.
        """
        return run(lambda: jnp.exp(self._log_damage(time)))

    def margin(self, time: Any) -> Scalar:
        """ln(capacity / damage), which is the limit state: `rel.form(lambda x: x.margin(25), detail)`.

        Args:
            time: In the model's unit.
        """
        require_numbers(self)
        least = maximum(self.capacity, _SMALL)
        return jnp.log(least) + 100 * (self.capacity - least) - self._log_damage(time)


def median_detail(detail: Any) -> FatigueDetail:
    """The detail with each distribution at its median."""
    variables, template = take_apart(detail)
    return template.fill(transform_of(variables).values(jnp.zeros(variables.layout.size)))
