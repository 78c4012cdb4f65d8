"""A stationary process with any marginal distribution, as a rising function of a Gaussian one (Grigoriu 1984).

That function changes the correlation. The Nataf model gives the change as a power series, which is inverted to find the
correlation that the Gaussian process must have.
"""

from collections.abc import Iterator
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrel.core.checks import Rule, enforce
from jaxrel.core.compiling import compiled
from jaxrel.core.derivatives import frozen
from jaxrel.core.errors import unknown
from jaxrel.core.extrema import clip, maximum
from jaxrel.core.model import Scalar
from jaxrel.loads.processes.gaussian import Described
from jaxrel.loads.processes.synthesis import Recipe, from_correlation
from jaxrel.probability import nataf
from jaxrel.probability.dependence import SPACES
from jaxrel.probability.marginal import Marginal
from jaxrel.probability.process import Instantaneous

_GRID = np.linspace(-1, 1, 401)  # of correlations, fine enough that two of Newton's steps finish the inversion
_LEAST_SLOPE = 1e-3  # of the series, which is nearly flat at the most negative correlation of a skewed variable


def _correlation_of_scores(wanted: Array, series: Array) -> Array:
    """The correlation of the scores that gives the process the `wanted` one, or the nearest that is possible."""
    rho = frozen(jnp.interp(wanted, jax.lax.cummax(nataf.pearson(jnp.asarray(_GRID), series)), _GRID))
    for _ in range(2):
        value, slope = jax.jvp(lambda rho: nataf.pearson(rho, series), (rho,), (jnp.ones_like(rho),))
        rho = clip(rho - (value - wanted) / maximum(slope, _LEAST_SLOPE), -1, 1)
    return rho


@compiled
def _corrected(wanted: Array, series: Array) -> Recipe:
    """The recipe for the scores of a process with the `wanted` correlation, and the correlation that it achieves."""
    shares, achieved = from_correlation(_correlation_of_scores(wanted, series))
    return Recipe(shares, nataf.pearson(achieved, series))


class TranslationProcess(Described):
    """A stationary process that is not Gaussian, with a given distribution at every time.

    Give a `spectrum` or a `correlation`.

    Args:
        marginal: The distribution of the value at any one time.
        spectrum: The shape of the spectrum. Its level is ignored, since the marginal sets the variance.
        correlation: The correlation function, in place of `spectrum`.
        space: With `"physical"`, the default, the spectrum or the correlation is that of the process itself, and the
            Gaussian process behind it is corrected to match. With `"normal"` it is that of the normal scores.
        trend: A JAX function of time that is added to the mean. By default there is none.
        envelope: A JAX function of time that multiplies the departures from the mean. By default there is none.

    Source:
        Grigoriu (1984).
    """

    marginal: Instantaneous
    space: Literal["physical", "normal"] = eqx.field(default="physical", kw_only=True, static=True)

    def rules(self) -> Iterator[Rule]:
        yield Rule("space", self.space in SPACES, unknown("space", self.space, SPACES))
        yield from super().rules()

    def _marginal(self) -> Marginal:
        return self.marginal.distribution

    def _series(self) -> Array:
        """The correlation of the process as a power series in that of its scores."""
        marginal = self._marginal().native()
        enforce([Rule("marginal", marginal.has_variance, 'has no variance, so no correlation. Use space="normal"')])
        return nataf.series_of(marginal.from_normal(jnp.asarray(nataf.SCORES)))

    def autocorrelation(self, lag: Any) -> Array:
        given = super().autocorrelation(lag)
        return given if self.space == "physical" else nataf.pearson(given, self._series())

    def curvatures(self) -> tuple[Scalar, Scalar]:
        second, fourth = super().curvatures()
        if self.space == "normal":
            return second, fourth
        series = self._series()
        powers = np.arange(1, len(series) + 1)
        slope, bend = series @ powers, series @ (powers * (powers - 1))
        second /= slope
        return second, maximum((fourth - 3 * bend * second**2) / slope, second**2)

    def score_correlation(self, time: Array, lag: Array) -> Array:
        given = self._given_correlation(lag)
        return given if self.space == "normal" else _correlation_of_scores(given, self._series())

    def _shaping(self) -> Any:
        return self._source(), self.marginal

    def _recipe(self, step: Array, size: int) -> Recipe:
        given = super()._recipe(step, size)
        return given if self.space == "normal" else _corrected(given.achieved, self._series())
