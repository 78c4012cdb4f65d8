"""Beck's (2003) empirical correction of the ensemble crossing rate, for crossings that are not independent.

The rate is too high by a factor whose log10 he fitted in his (3.12), to the number of load cycles and to the barrier's
mean and variance in units of the load's standard deviation. His (4.7) reduces that where the barrier changes.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxrel.core.arrays import Array, xp
from jaxrel.core.compiling import concrete
from jaxrel.core.derivatives import frozen
from jaxrel.core.errors import ModelError
from jaxrel.core.extrema import maximum, minimum
from jaxrel.core.quadrature import gauss_legendre
from jaxrel.probability import normal

# His Table 3.1, for a narrow and a broad band: numbers of cycles, and log10 of the largest error after each.
_NARROW = np.array([[0, 47, 314, 543, 863], [0, 2.0, 2.8, 3.1, 3.3]])
_BROAD = np.array([[0, 49, 149, 277, 628], [0, 1.45, 1.95, 2.25, 2.65]])
_FURTHEST = 5  # times the most cycles in that table: as far as he tested the correction
_NARROWEST_BROAD = 0.35  # the spectral bandwidth from which a load counts as broad
_MEMORY = 500  # cycles over which the earlier barrier still affects the error
_SHARES, _WEIGHTS = gauss_legendre(8)  # of the integral of the rate
_BACK, _SPREAD = gauss_legendre(4)  # of the mean over the memory


class Correction(NamedTuple):
    """The correction up to a `time`, for a process whose score has this `speed` and mean `frequency`."""

    time: Array
    speed: Array
    frequency: Array

    @property
    def nodes(self) -> Array:
        """The times at which the rate is wanted. They are close at the start, where the error grows fastest."""
        return self.time * _SHARES**3

    @property
    def weights(self) -> Array:
        return self.time * 3 * _SHARES**2 * _WEIGHTS

    @property
    def instants(self) -> Array:
        """The times at which the barrier is wanted: each node, and some within the memory before it."""
        memory = minimum(self.nodes, _MEMORY * self._cycle)
        return (self.nodes[:, None] - memory[:, None] * np.append(0, _BACK)).ravel()

    @property
    def _cycle(self) -> Array:
        """The mean time between upward crossings of the load's median."""
        return 2 * math.pi / self.speed

    def _by_band(self, narrow: Any, broad: Any) -> Array:
        return xp.where(1 - (self.frequency / self.speed) ** 2 < _NARROWEST_BROAD**2, narrow, broad)

    def _largest_error(self) -> Array:
        """log10 of the largest error at each node: linear in cycles^0.3, through Beck's points and beyond the last."""

        def through(points: np.ndarray) -> Array:
            x, y = points[0] ** 0.3, points[1]
            reach = maximum(self.nodes / self._cycle, 1e-9) ** 0.3
            return xp.interp(reach, x, y) + maximum(reach - x[-1], 0) * (y[-1] - y[-2]) / (x[-1] - x[-2])

        return self._by_band(through(_NARROW), through(_BROAD))

    def factors(self, mean: Array, variance: Array, instead: str) -> tuple[Array, Array]:
        """The factor on the rate at each node, and whether the barrier lies where the correction was fitted.

        `mean` and `variance` are the barrier's at the `instants`, in standard deviations of the load. `instead` names
        the method that an error should suggest.
        """
        mean, variance = mean.reshape(len(_SHARES), -1), variance.reshape(len(_SHARES), -1)
        fitted = xp.all((mean > 2 - 1e-6) & (mean < 10 + 1e-6) & (variance < 2.5**2 + 1e-6))
        fitted = fitted & (self.time / self._cycle <= _FURTHEST * self._by_band(_NARROW[0, -1], _BROAD[0, -1]))
        if concrete(fitted) is not None and not fitted:
            raise ModelError(
                '"ensemble-corrected" was fitted for barriers 2 to 10 deviations of the load away, with a deviation '
                f"up to 2.5, and tested to about 4,000 cycles. This one is {xp.nanmin(frozen(mean)):.3g} to "
                f"{xp.nanmax(frozen(mean)):.3g} away, with a deviation up to "
                f"{xp.nanmax(frozen(abs(variance))) ** 0.5:.3g}, over {frozen(self.time / self._cycle):,.0f} cycles. "
                f"Use {instead}.",
                "method",
            )
        measure = xp.sqrt((variance + 1) / mean)  # Beck's parameter of the error
        # his (4.7)
        kept = (measure[:, 1:] / measure[:, :1]) ** 0.33 @ (_SPREAD * 2 * (1 - 3 * _BACK**2 + 2 * _BACK**3))
        error = self._largest_error() * maximum(2 * normal.cdf(3 * (measure[:, 0] - 0.5)) - 1, 0) * kept
        return 10**-error, fitted
