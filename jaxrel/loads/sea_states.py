"""Stress ranges from a wave climate.

In each sea state the stress is stationary and Gaussian, and has the ranges of `mixtures`. The long-term distribution is
their sum over a scatter diagram, each weighted by its share of the time.
"""

import math
from collections.abc import Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule, positive
from jaxrel.core.compiling import concrete
from jaxrel.core.errors import warn
from jaxrel.core.extrema import clip, maximum, minimum
from jaxrel.core.model import Column, Fixed, Grid, Model, Positive, Scalar, keeps
from jaxrel.loads.mixtures import Mixture, mixture_of, orders_for
from jaxrel.loads.ranges import TINY, Cycles, about, safe_log
from jaxrel.loads.spectra.spectrum import nodes_of
from jaxrel.loads.spectra.transfer import TabulatedTransfer, TransferFunction
from jaxrel.loads.spectra.waves import peak_omega, peakedness, wave_density, wave_edges
from jaxrel.loads.spectral import FromSpectrum
from jaxrel.loads.weibull import LARGEST_LOG_X, exponential_nodes

_LOG_X = np.linspace(-17, 9.5, 160)  # the table of the density of x = (range / unit)², which spans the nodes in use
_SCALES_PER_UNIT = 2.5  # the roughest sea state's scale over that unit, so that the nodes suit the milder ones too
_LAST_EDGE = 100  # in units: no cycle lies beyond it
_LEAST = 1e-30  # stands for a height or a stress of zero, and its square is still a float
_PEAK_PER_CROSSING = 4.46  # the peak frequency of Pierson and Moskowitz's spectrum in radians, times Tz
_MOST_UNCOVERED = 0.2  # of the waves' variance, that a table of the transfer function may miss without a warning


class ScatterDiagram(Model):
    """How often each sea state occurs.

    Args:
        heights: The significant wave heights Hs, in any unit of length.
        periods: The zero-crossing periods Tz, usually in seconds.
        counts: A row for each height and a column for each period. They may be on any scale, since they are divided by
            their sum.
    """

    heights: Column
    periods: Column
    counts: Grid

    def rules(self) -> Iterator[Rule]:
        yield from super().rules()
        yield positive("periods", self.periods)
        shape = self.heights.shape[-1], self.periods.shape[-1]
        yield Rule(
            "counts", self.counts.shape[-2:] == shape, "must have a row for each height and a column for each period"
        )
        yield Rule("counts", (self.counts.sum(axis=-1) * self.heights).sum(axis=-1) > 0, "must hold some waves")


class SeaStates(FromSpectrum):
    """The long-term stress ranges from waves, summed over the sea states of a scatter diagram.

    In each sea state the stress is stationary and Gaussian. Give either `stress_per_height` or `transfer`.

    Args:
        scatter: How often each sea state occurs.
        stress_per_height: The standard deviation of the stress for each unit of significant wave height. The stress is
            then narrow-band, with one cycle in each zero-crossing period.
        exposure: The time at sea in one unit of the model's time, in the unit of the periods: 31,557,600 for seconds
            and years.
        transfer: The amplitude of the stress for each unit of wave amplitude. The waves then have the JONSWAP spectrum,
            and `method` gives the ranges.
        gamma: The peak enhancement of that spectrum, from 1 to 7. By default 1, which is Pierson and Moskowitz's.
        method: `"dirlik"` (the default), `"tovo-benasciutti"`, `"wirsching-light"` or `"narrow-band"`.
        m: The slope of the growth law or the S-N curve. `"wirsching-light"` needs it, and no other method takes it.
        mean: The mean stress of the cycles, in the model's unit of stress. By default each cycle rises from zero (R =
            0).
        bias: A factor on every stress, for the uncertainty of the load model. It may be a distribution. By default 1.
        start: When the load begins to act, in the model's unit of time. By default at zero.
        end: When it stops. By default never.

    Source:
        That of `SpectralRanges` for the ranges, and that of `Jonswap` for the waves.
    """

    scatter: ScatterDiagram
    stress_per_height: Positive | None = None
    exposure: Positive = eqx.field(kw_only=True)
    transfer: TransferFunction | None = eqx.field(default=None, kw_only=True)
    gamma: Fixed = eqx.field(default=1.0, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        yield Rule("scatter", isinstance(self.scatter, ScatterDiagram), "must be a ScatterDiagram")
        one = (self.stress_per_height is None) != (self.transfer is None)
        yield Rule("", one, "needs stress_per_height or transfer, and not both")
        yield Rule("transfer", isinstance(self.transfer, TransferFunction | None), "must be such as Oscillator(...)")
        yield from super().rules()
        yield peakedness(self.gamma)
        if self.transfer is not None:
            yield self._finite_moments("transfer", 5 + self.transfer.decay())
        else:
            yield Rule("gamma", self.gamma == 1, "is only for a transfer function")
            yield Rule("method", self.method in ("dirlik", "narrow-band"), "is only for a transfer function")

    def __check_init__(self) -> None:
        if not isinstance(self.transfer, TabulatedTransfer) or not isinstance(self.scatter, ScatterDiagram):
            return
        known = jax.tree.map(
            concrete, [self.transfer.edges(), self.scatter.heights, self.scatter.periods, self.scatter.counts]
        )
        if all(part is not None for part in known):
            edges, heights, periods, counts = known
            # The share of the variance of Pierson and Moskowitz's spectrum that lies below each end of the table.
            below = np.exp(-1.25 * (_PEAK_PER_CROSSING / periods / np.maximum(edges[[0, -1], None], 1e-9)) ** 4)
            share = 1 - np.average(below[1] - below[0], weights=heights**2 @ counts)
            if share > _MOST_UNCOVERED:
                warn(f"transfer: {share:.0%} of the waves' variance lies outside its table, where it is taken as zero.")

    def _at_unit_height(self) -> Mixture:
        """The ranges for a significant wave height of 1, with a row for each period."""
        periods, transfer = self.scatter.periods[:, None], self.transfer
        if transfer is None:
            return Mixture(1 / periods, math.sqrt(8) * maximum(self.stress_per_height, _LEAST), np.array([2.0]))

        def moments(peak: Scalar) -> Array:
            omega, weights = nodes_of(jnp.sort(jnp.concatenate([wave_edges(peak), transfer.edges()])))
            masses = weights * wave_density(omega, peak, self.gamma) * transfer.squared_gain(omega)
            return jnp.stack([jnp.sum(masses * omega**order) for order in orders_for(self.method)])

        return mixture_of(self.method, jax.vmap(moments, out_axes=1)(peak_omega(periods[:, 0], self.gamma)), self.m)

    def _mixture(self) -> Mixture:
        """The ranges, with axes of heights and periods. A period that changes only the rate is summed over."""
        (rates, scales, shapes), counts = self._at_unit_height(), self.scatter.counts
        rates = counts[..., None] / jnp.sum(counts) * rates
        scales = maximum(self.scatter.heights, _LEAST)[:, None, None] * scales
        return Mixture(rates.sum(axis=1, keepdims=True) if self.transfer is None else rates, scales, shapes)

    def cycles(self, time: Scalar, edges: Array) -> Cycles:
        # All sea states share the nodes, which are in x = (range / unit)². A narrow band is exponential in x.
        rates, scales, shapes = self._mixture()
        unit = jax.lax.stop_gradient(jnp.max(jnp.where(rates > 0, scales, 0)) / _SCALES_PER_UNIT)
        x, weights = exponential_nodes(minimum(edges / unit, _LAST_EDGE) ** 2)
        if self.transfer is None:
            decays = (unit / scales.ravel()) ** 2
            density = sum(rate * s * jnp.exp(-s * x) for rate, s in zip(rates.ravel(), decays, strict=True))
        else:
            density = _tabulated_density(Mixture(rates, scales / unit, shapes), x)
        return about(self.mean, unit * jnp.sqrt(x), self.exposure * weights * density)

    def log_moment(self, m: Scalar, time: Scalar) -> Scalar:
        if not keeps(self, SeaStates, "cycles"):
            return super().log_moment(m, time)
        # Height and period are taken apart, since a random stress would otherwise cost a power for every sea state.
        (rates, scales, shapes), counts = self._at_unit_height(), self.scatter.counts
        climate = maximum(self.scatter.heights, TINY) ** m @ counts / jnp.sum(counts)
        rates = climate[:, None] * rates
        rates = rates.sum(keepdims=True) if self.transfer is None else rates
        return safe_log(self.exposure) + Mixture(rates, scales, shapes).log_moment(m)


def _tabulated_density(mixture: Mixture, x: Array) -> Array:
    """The density of x = range², from a cubic through a table of its logarithm, since there are hundreds of parts."""
    rates, scales, shapes = mixture
    logs = shapes / 2 * (_LOG_X[:, None, None, None] - 2 * jnp.log(scales))
    table = safe_log(
        jnp.sum(rates * shapes / 2 * jnp.exp(logs - jnp.exp(minimum(logs, LARGEST_LOG_X))), axis=(1, 2, 3))
    )
    place = clip((jnp.log(x) - _LOG_X[0]) / (_LOG_X[1] - _LOG_X[0]), 1, len(_LOG_X) - 2.001)
    i = jnp.floor(place).astype(int)
    t, (a, b, c, d) = place - i, (table[i + offset] for offset in (-1, 0, 1, 2))
    cubic = (1 - t) * b + t * c + t * (t - 1) / 6 * ((2 - t) * (a - 2 * b + c) + (1 + t) * (b - 2 * c + d))
    return jnp.exp(cubic) / x
