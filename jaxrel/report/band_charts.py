"""The band on Pf, drawn about the curve of Pf over time."""

import numpy as np
from matplotlib.axes import Axes

from jaxrel.assessment.epistemic.band import PfBand

_COLOUR = "#2e7d32"
_FEWEST_FOR_AN_AREA = 5  # times. Straight lines between fewer would misplace the band, so each gets a bar


def draw_band(ax: Axes, band: PfBand | None) -> np.ndarray:
    """Shade from the 5th to the 95th percentile, and mark the median. It returns the values, for the axis' limits."""
    if band is None:
        return np.zeros(0)
    order = np.argsort(np.atleast_1d(band.times))
    times, rows = np.atleast_1d(band.times)[order], np.reshape(band.pf, (3, -1))[:, order]
    is_known = ~np.isnan(rows).any(axis=0)
    times, (low, median, high) = times[is_known], rows[:, is_known]
    label = "Pf if the unknowns were known, 5 % to 95 %"
    if len(times) >= _FEWEST_FOR_AN_AREA:
        ax.fill_between(times, low, high, color=_COLOUR, alpha=0.15, linewidth=0, label=label)
        ax.plot(times, median, ":", color=_COLOUR, label="Its median")
    else:
        ax.vlines(times, low, high, color=_COLOUR, alpha=0.25, linewidth=9, label=label)
        ax.plot(times, median, "_", color=_COLOUR, markersize=9, label="Its median")
    return rows[:, is_known].ravel()
