"""The Palmgren-Miner sum D = Σ n/N of a load on an S-N curve, worked in logarithms."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import clip, largest, maximum, minimum
from jaxrel.core.model import Scalar
from jaxrel.core.roots import find_root
from jaxrel.core.tracing import uses_argument
from jaxrel.growth.sn_curve import LN_10, FatigueCurve
from jaxrel.loads.blend import Blend
from jaxrel.loads.ranges import TINY, RangeModel, Source, safe_log

NO_DAMAGE = -1e3  # stands for ln 0, and keeps derivatives finite


def _below_edge(log_range: Scalar, args: tuple[FatigueCurve, Scalar, Scalar, Scalar]) -> Scalar:
    """ln(edge / effective range), for a cycle whose mean stress is `base` + `rise` · range."""
    curve, edge, base, rise = args
    return safe_log(edge) - safe_log(curve.effective(jnp.exp(log_range), base + rise * jnp.exp(log_range)))


def _edges(curve: FatigueCurve, source: Source) -> Array:
    """The ranges at which the curve's segments begin, before its corrections."""
    lows = jnp.stack([jnp.asarray(segment.low, float) for segment in curve.segments()])
    if curve.mean_stress is None or source.model.is_discrete():
        return lows / curve.magnification()
    ranges, means, _ = source(jnp.zeros(()), jnp.zeros(1))
    rise = (means[-1] - means[0]) / (ranges[-1] - ranges[0])  # the mean is a constant, or in step with the range

    def solve(edge: Scalar) -> Scalar:
        args = curve, edge, means[0] - rise * ranges[0], rise
        return jnp.exp(find_root(_below_edge, args, safe_log(edge), -250.0, 100.0, tolerance=1e-9, continuous=True).x)

    return jax.vmap(solve)(lows)


def _log_rate(curve: FatigueCurve, source: Source) -> Scalar:
    """ln of the damage in a unit of time, while the source acts."""
    now, (first, *others) = jnp.zeros(()), curve.segments()
    if uses_argument(lambda time: source(time, jnp.zeros(1)), now):
        raise ModelError("Miner's sum takes loads that are steady between their start and their end.", "cycles")
    if not others and isinstance(first.low, float) and first.low == 0 and curve.mean_stress is None:
        moment = Blend([source], [1.0]).log_moment(first.m, now)
        return moment + first.m * safe_log(curve.magnification()) - first.log_a - LN_10 * curve.offset
    cells = source.model.cells()
    if cells is None:
        ranges, means, rates = source(now, _edges(curve, source))
        effective = read = curve.effective(ranges, means)
    else:  # a cell that straddles the cut-off counts in part, which also gives the sum its derivative there
        (ranges, means, rates), bias = cells[0], maximum(source.bias * source.model.bias, TINY)
        effective = curve.effective(bias * maximum(ranges, TINY), bias * means)
        share = clip(0.5 + (safe_log(effective) - safe_log(first.low)) / cells[1], 0, 1)
        rates = rates * jnp.where(share > 0, share, 1)
        read = jnp.where(share > 0, maximum(effective, first.low), effective)
    logs = curve.log_damage(read)
    is_harmful = (logs > -jnp.inf) & (rates > 0)
    top = jax.lax.stop_gradient(
        jnp.max(jnp.where(is_harmful, logs + safe_log(rates), NO_DAMAGE))
    )  # factored out of the sum
    total = jnp.sum(jnp.where(is_harmful, rates * jnp.exp(minimum(jnp.where(is_harmful, logs, top) - top, 600)), 0))
    # Where nothing does harm, the margin still falls toward the cut-off, so that a search can find failure.
    near = safe_log(largest(effective * (rates > 0))) - safe_log(first.low)
    return jnp.where(is_harmful.any(), top + jnp.log(maximum(total, TINY)), NO_DAMAGE / 2 + 300 * minimum(near, 0))


def log_damage(curve: FatigueCurve, cycles: RangeModel, time: Scalar) -> Scalar:
    """ln of Miner's sum at `time`. Where there is none, it is far below the logarithm of any float."""
    logs = []
    for source in cycles.sources():
        start, end = source.window(time)
        logs.append(_log_rate(curve, source) + jnp.where(end > start, safe_log(end - start), NO_DAMAGE))
    return jax.nn.logsumexp(jnp.stack(logs)) if len(logs) > 1 else logs[0]
