"""Beck's (2003) fit to the error of the ensemble rate, (3.12), reduced by (4.7) where the barrier changes."""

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

# His Table 3.1: cycles, and the largest error then, in powers of ten.
_NARROW = np.array([[0, 47, 314, 543, 863], [0, 2.0, 2.8, 3.1, 3.3]])
_BROAD = np.array([[0, 49, 149, 277, 628], [0, 1.45, 1.95, 2.25, 2.65]])
_FURTHEST = 5  # times the longest of those, as far as he tested the correction
(_SHARES, _WEIGHTS), (_BACK, _SPREAD) = gauss_legendre(8), gauss_legendre(4)


class Correction(NamedTuple):
    """Up to a `time`, for a process whose score has this `speed` and mean `frequency`."""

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
        """The times at which the barrier is wanted."""
        return (self.nodes[:, None] - minimum(self.nodes, 500 * self._cycle)[:, None] * np.append(0, _BACK)).ravel()

    @property
    def _cycle(self) -> Array:
        return 2 * math.pi / self.speed

    def _by_band(self, narrow: Any, broad: Any) -> Array:
        return xp.where(1 - (self.frequency / self.speed) ** 2 < 0.35**2, narrow, broad)

    def _largest_error(self) -> Array:
        """Linear in cycles^0.3, through Beck's points and on beyond the last."""

        def through(points: np.ndarray) -> Array:
            x, y = points[0] ** 0.3, points[1]
            reach = maximum(self.nodes / self._cycle, 1e-9) ** 0.3
            return xp.interp(reach, x, y) + maximum(reach - x[-1], 0) * (y[-1] - y[-2]) / (x[-1] - x[-2])

        return self._by_band(through(_NARROW), through(_BROAD))

    def factors(self, mean: Array, variance: Array, instead: str) -> tuple[Array, Array]:
        """On the rate at each node, from the barrier at the instants in the load's units; and whether they apply."""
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
        measure = xp.sqrt((variance + 1) / mean)
        kept = (measure[:, 1:] / measure[:, :1]) ** 0.33 @ (_SPREAD * 2 * (1 - 3 * _BACK**2 + 2 * _BACK**3))
        error = self._largest_error() * maximum(2 * normal.cdf(3 * (measure[:, 0] - 0.5)) - 1, 0) * kept
        return 10**-error, fitted
