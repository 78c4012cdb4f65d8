"""The size of a crack over time: for one component, and as percentiles over a population."""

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
_HISTORIES = 4096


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
    """With a noise process at its mean, which is what it comes to over a very long time."""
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
    problem = limit_state_of(component, settings)
    sample = problem.median()
    sizes = sample.critical_size if sizes is None else sizes
    lives = jnp.vectorize(lambda size: _life(sample, size))(sizes)
    known = sample.geometry.known_sizes()
    covered = True if known is None else jnp.all(sizes <= known[1] * (1 + 1e-12))
    return nan_unless(problem.valid & covered & all_hold([positive("size", sizes)]), lives)


@compiled
def _sizes(component: Any, times: Array, settings: Settings) -> Array:
    problem = limit_state_of(component, settings)
    sample = problem.median()
    sizes = jnp.vectorize(lambda time: _size_at(sample, steady_crack(sample), time))(times)
    return nan_unless(problem.valid & all_hold([not_negative("times", times)]), sizes)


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
    """The time for the crack to reach `size`, which may be an array, and is the critical size by default.

    Each distribution in `component` is taken at its median. The time is zero for a flaw that is already that large,
    and infinite for one that stops under the threshold.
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
    """The size of the crack at each of `times`. Once it has failed, that is the critical size.

    Each distribution in `component` is taken at its median.
    """
    settings, times = admit(component), as_times(times)
    enforce([not_negative("times", times)])
    return _checked(_sizes(component, times, settings), component, throw)


@compiled
def _percentiles(component: Any, times: Array, key: Array, settings: Settings) -> Array:
    problem = limit_state_of(component, settings)
    u = points.sobol_normals(points.stream(key), 0, _HISTORIES, problem.full_size)

    def at(time: Scalar) -> Array:
        return jax.lax.map(lambda u: size_of(*problem.sample(u), time), u, batch_size=256)

    return jax.lax.map(at, times)


def size_percentiles(component: Any, times: Any, key: Any) -> np.ndarray:
    """A row of sizes for each of `PERCENTILES`. A crack that has failed counts at its critical size."""
    return np.percentile(
        _percentiles(component, times, points.key_data(key), admit(component, takes_derived=True)), PERCENTILES, axis=1
    )
