"""The size of a crack over time, and the time to reach a size, by integrating the growth law in ln a.

`time_to_size` and `size_at_time` follow the one crack whose inputs are all at their medians. `size_percentiles`
follows a quasi-random sample of cracks, for the plots.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.model.component import Component, crack_of
from jaxrel.assessment.model.crack_history import Auxiliary, span_of, timed_crack
from jaxrel.assessment.model.limit_state import ComponentLimitState, Settings, admit, check_component, limit_state_of
from jaxrel.core.checks import Rule, all_hold, as_floats, as_times, enforce, not_negative, positive
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import nan_unless
from jaxrel.core.errors import AnalysisError
from jaxrel.core.extrema import maximum
from jaxrel.core.model import Scalar
from jaxrel.growth.crack import Crack
from jaxrel.growth.integrator import growth_by, life
from jaxrel.probability import points
from jaxrel.probability.dependence import without_correlation

PERCENTILES = (5.0, 50.0, 95.0, 99.0)
_HISTORIES = 4096  # cracks, which leaves about 40 above the highest percentile


def size_of(sample: Component, auxiliary: Auxiliary, time: Scalar) -> Scalar:
    """The size of one sample's crack: zero before its birth, and the critical size once it has reached that."""
    return _size_at(sample, timed_crack(sample, auxiliary, time), time)


def _size_at(sample: Component, crack: Crack, time: Scalar) -> Scalar:
    initial, longest = span_of(sample.initial_size, sample.critical_size)
    growth = growth_by(crack, initial, longest, crack.clock(time))
    grown = maximum(sample.initial_size, initial / 2) * jnp.exp(growth)
    size = jnp.where(growth > longest - 1e-13, sample.critical_size, grown)
    return size if crack.calendar is None else jnp.where(time < crack.calendar.birth, 0.0, size)


def steady_crack(sample: Component) -> Crack:
    """The crack with any noise process held at its mean, which is what the noise comes to over a very long time."""
    if sample.noise is None or not sample.noise.coordinates:
        return timed_crack(sample, Auxiliary.middling(sample), jnp.zeros(()))
    crack = timed_crack(sample, Auxiliary.middling(sample), jnp.asarray(1e60))
    assert crack.calendar is not None
    return crack_of(sample).on(crack.calendar._replace(factors=crack.calendar.factors[:1]))


def _life(sample: Component, size: Scalar) -> Scalar:
    crack = steady_crack(sample)
    clock = life(crack, *span_of(sample.initial_size, size))
    return jnp.where(clock < jnp.inf, crack.time(jnp.where(clock < jnp.inf, clock, 0)), clock)


@compiled
def _lives(component: Any, sizes: Array | None, settings: Settings) -> Array:
    model = limit_state_of(component, settings)
    sample = model.median()
    sizes = sample.critical_size if sizes is None else sizes
    lives = jnp.vectorize(lambda size: _life(sample, size))(sizes)
    known = sample.geometry.known_sizes()
    covered = True if known is None else jnp.all(sizes <= known[1] * (1 + 1e-12))
    return nan_unless(model.valid & covered & all_hold([positive("size", sizes)]), lives)


@compiled
def _sizes(component: Any, times: Array, settings: Settings) -> Array:
    model = limit_state_of(component, settings)
    sample = model.median()
    sizes = jnp.vectorize(lambda time: _size_at(sample, steady_crack(sample), time))(times)
    return nan_unless(model.valid & all_hold([not_negative("times", times)]), sizes)


_median = compiled(ComponentLimitState.median, optimized=False)


def median_of(component: Any) -> Component:
    """The component with each distribution at its median."""
    return _median(limit_state_of(component, admit(component, checks_collapse=False, takes_derived=True)))


def _checked(values: Array, component: Any, throw: bool) -> Array:
    known = concrete(values)
    if throw and known is not None and np.isnan(known).any():
        check_component(component)
        raise AnalysisError("The geometry, the growth law or the range model gives no number somewhere on the way.")
    return values


def time_to_size(component: Any, size: Any = None, *, throw: bool = True) -> Array:
    """The time that a crack takes to grow to `size`, with each distribution at its median.

    Args:
        component: The cracked `Component`.
        size: In the model's unit of length; it may be an array. By default, the critical size.
        throw: Whether a failed analysis raises `AnalysisError`, as by default, or returns NaN.

    Returns:
        The time, in the model's unit, shaped like `size`. It is zero for a flaw that is already that large, and
        infinite for one that stops under the threshold.

    Example:
        ```python
        import jaxrel as rel

        loading = rel.ConstantRanges(range=60, rate=1e5)
        plate = rel.Component(1, 20, rel.ConstantGeometry(1.12), rel.Paris(c=3e-13, m=3), loading)
        print(f"{rel.time_to_size(plate):.1f}")  # 30.6
        ```
    """
    settings = admit(component)
    if size is not None:
        size = as_floats(size, "size")
        enforce([positive("size", size)])
        known = without_correlation(without_correlation(component).geometry).known_sizes()
        if known is not None:
            enforce([Rule("size", size <= known[1] * (1 + 1e-12), "must lie within the K table", size)])
    return _checked(_lives(component, size, settings), component, throw)


def size_at_time(component: Any, times: Any, *, throw: bool = True) -> Array:
    """The size of a crack at each of `times`, with each distribution at its median.

    Args:
        component: The cracked `Component`.
        times: One time or an array of them, in the model's unit, from the start of service.
        throw: Whether a failed analysis raises `AnalysisError`, as by default, or returns NaN.

    Returns:
        The size in the model's unit of length, shaped like `times`. Once the crack has failed, it is the critical size.
    """
    settings, times = admit(component), as_times(times)
    enforce([not_negative("times", times)])
    return _checked(_sizes(component, times, settings), component, throw)


@compiled
def _percentiles(component: Any, times: Array, key: Array, settings: Settings) -> Array:
    model = limit_state_of(component, settings)
    u = points.sobol_normals(points.stream(key), 0, _HISTORIES, model.full_size)

    def at(time: Scalar) -> Array:
        return jax.lax.map(lambda u: size_of(*model.sample(u), time), u, batch_size=256)

    return jax.lax.map(at, times)


def size_percentiles(component: Any, times: Any, key: Any) -> np.ndarray:
    """A row of sizes for each of `PERCENTILES`. A crack that has failed counts at its critical size."""
    return np.percentile(
        _percentiles(component, times, points.key_data(key), admit(component, takes_derived=True)), PERCENTILES, axis=1
    )
