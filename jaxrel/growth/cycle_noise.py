"""The noise in the growth rate that comes from a random load: a finite number of cycles scatters about its mean.

The sum Σ s^m over the cycles of a span is taken as a gamma variable with its true first three moments.
"""

import math
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule
from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import Fixed, Positive, Scalar
from jaxrel.core.tracing import uses_argument
from jaxrel.growth.block_means import BLOCKS, SCORES, WAVES, standardised
from jaxrel.growth.crack import Crack
from jaxrel.growth.noise import GrowthNoise
from jaxrel.probability.dependence import without_correlation


def _gamma(score: Array, skewness: Scalar) -> Array:
    """A gamma variable of this skewness, up to a shift and a scale, by the cube of Wilson and Hilferty (1931).

    The cube is expanded so that it keeps its digits near the normal distribution.
    """
    bend = skewness / 6
    x = maximum(score - bend, -1 / bend)
    return x + bend * x**2 + bend**2 * x**3 / 3


class CycleNoise(GrowthNoise):
    """The scatter in the sum of range^m, over cycles that are drawn at random from the component's ranges.

    It is a component's `noise`. The load must not start, end or change with time.

    Args:
        material: A further noise, such as a `LogNormalNoise`, which multiplies this one. By default none.
        cluster: The number of cycles in a row that act as one draw. It is 1, the default, for independent ranges; and
            the rate of cycles over the bandwidth in hertz for a flat narrow band.
        m: The slope of ln(da/dN) on ln ΔK. By default that of Paris' law. It must be given for another law, or with a
            threshold.
    """

    material: GrowthNoise | None = None
    cluster: Positive = eqx.field(default=1.0, kw_only=True)
    m: Fixed | None = eqx.field(default=None, kw_only=True)

    def rules(self) -> Iterator[Rule]:
        material = without_correlation(self.material)
        is_noise = isinstance(material, GrowthNoise | None) and not isinstance(material, CycleNoise)
        yield Rule("material", is_noise, "must be the noise of the material, such as LogNormalNoise(...)")
        yield from super().rules()

    @property
    def coordinates(self) -> int:  # type: ignore[override]
        return BLOCKS + (0 if self.material is None else without_correlation(self.material).coordinates)

    def _exponent(self, crack: Crack) -> Any:
        if self.m is not None:
            return self.m
        power_law = crack.law.power_law()
        if power_law is None or not crack.is_power_law():
            problem = "is needed, since the growth is no plain power of the range. Give the slope of ln rate on ln ΔK."
            raise ModelError(problem, "noise.m")
        return power_law[1]

    def _of_mean(self, span: Scalar, crack: Crack) -> tuple[Scalar, Scalar]:
        """The variance and the skewness of the mean factor over a `span`, which counts as at least one draw."""
        m = self._exponent(crack)

        def log_sums(time: Scalar) -> Array:
            return jax.vmap(lambda power: crack.cycles.log_moment(power * m, time))(np.arange(4.0))

        if crack.cycles.is_scheduled or uses_argument(log_sums, jnp.zeros(())):
            raise ModelError("CycleNoise needs a load that does not start, end or change with time.", "noise")
        logs = log_sums(jnp.zeros(()))
        # The second and third moments of s^m, over the powers of its mean.
        second, third = jnp.exp(logs[2] + logs[0] - 2 * logs[1]), jnp.exp(logs[3] + 2 * logs[0] - 3 * logs[1])
        draws = maximum(span * jnp.exp(logs[0]) / maximum(self.cluster, 1e-30), 1)
        variance = maximum(second - 1, 1e-12)
        return variance / draws, (third - 3 * second + 2) / variance**1.5 / jnp.sqrt(draws)

    def factors(self, scores: Array, span: Scalar, crack: Crack) -> Array:
        """The first score gives the sum over the whole span, and the later ones share it out among the blocks."""
        variance, skewness = self._of_mean(span, crack)
        skewness = clip(skewness, 1e-6, 4)
        centre, spread, _ = standardised(_gamma(jnp.asarray(SCORES), skewness))
        total = maximum(1 + jnp.sqrt(variance) * (_gamma(scores[0], skewness) - centre) / spread, 0)
        waves = scores[len(scores) - BLOCKS + 1 :] @ WAVES[1:]
        own = BLOCKS * total * jax.nn.softmax(jnp.sqrt(jnp.log1p(BLOCKS * variance)) * waves)
        if self.material is None:
            return own
        other = self.material.factors(scores[1 : len(scores) - BLOCKS + 1], span, crack)
        count = math.lcm(BLOCKS, len(other))
        return jnp.repeat(own, count // BLOCKS) * jnp.repeat(other, count // len(other))

    def moments(self, span: Scalar, crack: Crack) -> tuple[Scalar, Scalar] | None:
        own = self._of_mean(span, crack)[0]
        if self.material is None:
            return jnp.ones(()), own
        whole, block = self.material.moments(span, crack), self.material.moments(span / BLOCKS, crack)
        if whole is None or block is None:
            return None
        return whole[0], whole[1] + own * (block[0] ** 2 + block[1])
