"""Growth through a history, one cycle at a time. It assumes nothing of how far the crack grows in a pass."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.assessment.model.component import crack_of
from jaxrel.assessment.model.limit_state import Settings, admit, check_component, limit_state_of
from jaxrel.core.checks import as_count
from jaxrel.core.compiling import compiled, concrete
from jaxrel.core.derivatives import absent_unless, nan_unless
from jaxrel.core.errors import AnalysisError, ModelError
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.results import Result, Table, show
from jaxrel.loads.ranges import TINY
from jaxrel.loads.sequence import SequenceRanges
from jaxrel.probability.dependence import without_correlation

MOST_CYCLES = 20_000_000


class CycleByCycle(Result):
    """What `cycle_by_cycle` found. `times`, `sizes` and `factors` have an entry for the end of each cycle.

    Attributes:
        converged: Whether the model gave a number in every cycle.
        times: In the model's unit.
        sizes: Of the crack, in the model's unit of length. They stay at the critical size once they reach it.
        factors: By which retardation multiplied the growth in each cycle; 1 where there was none.
        life: The time at which the critical size is reached. It is NaN unless `failed`.
        failed: Whether it was reached within the passes.
    """

    times: Array
    sizes: Array
    factors: Array
    life: Array
    failed: Array

    def _tables(self) -> list[Table]:
        last = [["cycles", f"{self.sizes.shape[-1]:,}"], ["last size", show(self.sizes[..., -1])]]
        return [last + self._fields("failed", "life")]


@compiled
def _follow(component: Any, rows: Array, settings: Settings) -> CycleByCycle:
    model = limit_state_of(component, settings)
    sample = model.median()
    crack, wheeler, critical = crack_of(sample), sample.growth.retardation, sample.critical_size
    ranges, means, rates = crack.cycles(jnp.zeros(()), jnp.zeros(1))
    step = 1 / rates.sum()
    times = step * jnp.arange(1, len(rows) + 1)

    def cycle(state: Any, load: tuple[Array, Array]) -> tuple[Any, tuple[Array, Array]]:
        (sizes, ahead, lived), (row, time) = state, load
        k = crack.intensity(sizes, time - step)[: len(sizes)]
        k_max, factors = k * (means[row] + ranges[row] / 2), jnp.ones_like(k)
        if (residual_k := crack.residual_intensity(sizes, time - step)) is not None:
            k_max += residual_k[: len(k)]
        if wheeler is not None:
            zones = wheeler.zone(k_max)
            factors, ahead = wheeler.factor(zones, ahead), maximum(ahead, zones)
        advance, left = factors * crack.law(k * ranges[row], k_max), critical - sizes[0]  # of each front
        growth = jnp.append(advance * crack.geometry.fronts(sizes), jnp.zeros(len(sizes) - len(k)))
        ends = growth[0] >= left
        share = jnp.where(ends, maximum(left, 0) / jnp.where(ends, maximum(growth[0], TINY), 1), 1)
        sizes = (sizes + share * growth).at[0].set(minimum(sizes[0] + growth[0], critical))
        return (sizes, ahead - advance, lived + share), (sizes[0], factors[0])

    start = crack.geometry.initial_sizes(minimum(sample.initial_size, critical))
    no_zones = jnp.zeros_like(crack.intensity(start, times[0])[: len(start)])
    (_, _, lived), (sizes, factors) = jax.lax.scan(cycle, (start, no_zones, jnp.zeros(())), (rows, times))
    ok, failed = model.valid & jnp.isfinite(sizes[-1]), sizes[-1] >= critical
    life = absent_unless(failed, jnp.where(failed, lived * step, sizes[-1]))  # so that its derivative is absent too
    sizes, factors, life = nan_unless(ok, (sizes, factors, life))
    return CycleByCycle(ok, times, sizes, factors, life, failed)


def cycle_by_cycle(component: Any, *, passes: int = 1, throw: bool = True) -> CycleByCycle:
    """Grow a crack through its sequence of loads one cycle at a time, with the retardation that its law has.

    Each distribution is taken at its median, and `fracture` is left out. The cycles are evenly spaced in time.

    Args:
        component: A `Component` whose `cycles` are `SequenceRanges`.
        passes: How many times the sequence is applied; by default once. In all there may be 20 million cycles.
        throw: Whether a failed analysis raises `AnalysisError`, as by default, or returns NaN.

    Returns:
        The size after each cycle, and the life.
    """
    settings, bare, passes = admit(component), without_correlation(component), as_count(passes, "passes")
    history = without_correlation(bare.cycles)
    if not isinstance(history, SequenceRanges):
        raise ModelError("must be SequenceRanges(...), which has its cycles in order.", "cycles")
    others = {
        "noise": bare.noise,
        "initiation": bare.initiation,
        "surface_growth": bare.surface_growth,
        "cycles.start": history.start,
        "cycles.end": history.end,
    }
    for key in (key for key, part in others.items() if part is not None):
        raise ModelError("is not followed cycle by cycle. Remove it, or use size_at_time.", key)
    counts = np.ones(history.peaks.shape[-1]) if history.counts is None else concrete(history.counts)
    if counts is None or counts.ndim != 1 or np.any(counts % 1):
        raise ModelError("must be whole numbers, which jit and vmap do not trace.", "cycles.counts")
    if passes * counts.sum() > MOST_CYCLES:
        problem = f"give {passes * counts.sum():,.0f} cycles, and the limit is {MOST_CYCLES:,}. Use size_at_time."
        raise ModelError(problem, "passes")
    rows = np.tile(np.repeat(np.arange(len(counts), dtype=np.int32), counts.astype(int)), passes)
    result = _follow(component, jnp.asarray(rows), settings)
    if throw and (known := concrete(result.converged)) is not None and not known:
        check_component(component)
        raise AnalysisError("The geometry or the growth law gives no number somewhere on the way.")
    return result
