"""Charts of first passage and of crossing rates."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from jaxrel.crossing.first_passage import FirstPassage
from jaxrel.crossing.outcrossing_rate import OutcrossingRate
from jaxrel.report.charts import BLUE, log_scale, name_axes

_MARKERS = "os^vDPX<>"


def _in_order(times: Any, *columns: Any) -> list[np.ndarray]:
    order = np.argsort(np.ravel(times))
    return [np.ravel(column)[order] for column in (times, *columns)]


def over_time(ax: Axes, results: list[FirstPassage], reference: FirstPassage | None = None) -> None:
    """Each Pf, or its ratio to the `reference`."""
    shown = []
    for number, result in enumerate(results):
        times, pf, cov = _in_order(result.times, result.pf / (1 if reference is None else reference.pf), result.cov)
        style: dict[str, Any] = {"color": "black", "linewidth": 2.2} if number == 0 else {"linewidth": 1.2}
        style |= {
            "marker": _MARKERS[number % len(_MARKERS)],
            "markersize": 4,
            "linestyle": "--" if result.bound else "-",
        }
        ax.errorbar(times, pf, 1.96 * np.where(np.isfinite(cov), cov, 0) * pf, label=result.method, **style)
        shown.append(pf)
    if reference is None:
        log_scale(ax, np.concatenate(shown), None, 10)
    else:
        ax.set_yscale("log")
        low, high = ax.get_ylim()
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if high < 30 * low else (1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(NullFormatter())
    name_axes(ax, "Time", "", "Probability of failure" if reference is None else f"Pf over that of {reference.method}")
    ax.set_xlim(left=0)
    ax.legend()


def rate(ax: Axes, result: OutcrossingRate) -> None:
    ax.semilogy(*_in_order(result.t, result.rate), color=BLUE, marker="o" if np.size(result.t) <= 60 else "")
    name_axes(ax, "Time", "", "Out-crossings in a unit of time")
