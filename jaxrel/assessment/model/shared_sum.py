"""Summing the growth law over the stress ranges once, for all the samples of a component.

That is possible where the only random parts of the rate are a factor on it and a factor on the load.
"""

from collections.abc import Iterable

import equinox as eqx
import jax.numpy as jnp

from jaxrel.assessment.model.component import Component, crack_of
from jaxrel.assessment.model.crack_history import span_of
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Scalar
from jaxrel.growth.law import GrowthLaw
from jaxrel.growth.paris import Paris
from jaxrel.growth.summed import SummedLaw
from jaxrel.loads.discrete import ConstantRanges


def _factor(law: GrowthLaw) -> Scalar:
    """All that only multiplies the rate."""
    power_law = law.power_law() if type(law) is Paris else None
    return maximum(law.bias, 0) * (1.0 if power_law is None else jnp.exp(power_law[0]))


def summed_law(median: Component, variables: Iterable[str]) -> SummedLaw | None:
    """The sum for a factor of one and a load with no bias; or None if anything else in the rate is random."""
    if (
        median.cycles is None
        or median.noise is not None
        or median.initiation is not None
        or median.surface_growth is not None
    ):
        return None
    crack, now = crack_of(median), jnp.zeros(())
    scales = {"growth.bias", "cycles.bias", *("growth.c", "growth.log_c") * (type(median.growth) is Paris)}
    if any(path.startswith(("growth.", "cycles.")) and path not in scales for path in variables):
        return None
    ratio = crack.cycles.bending_ratio()
    if not crack.has_smooth_sum() or crack.cycles.is_scheduled or not (isinstance(ratio, float) and ratio == 0):
        return None
    initial, length = span_of(median.initial_size, median.critical_size)
    if crack.depends_on_time(initial):
        return None
    k = crack.intensity(median.geometry.initial_sizes(initial * jnp.exp(maximum(length, 0) / 4)), now)[0]
    bias, log_factor = median.cycles.bias, jnp.log(_factor(median.growth))
    return SummedLaw.of(lambda k: crack.log_rate(k / bias, now) - log_factor, k * bias)


def with_summed(sample: Component, summed: SummedLaw) -> Component:
    """The sample with the shared sum, scaled by its own two factors, in place of its law and its cycles."""
    parts = summed.scaled(sample.ranges.bias, _factor(sample.growth)), ConstantRanges(1.0)
    return eqx.tree_at(lambda sample: (sample.growth, sample.cycles), sample, parts)
