"""Charts of a growth law that was fitted to specimens."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogFormatter

from jaxrel.core.errors import ModelError, printable
from jaxrel.report.charts import BLUE, GREY, ORANGE, name_axes
from jaxrel.updating.growth_fit import BAND, GrowthCheck, GrowthFit

_MOST_BANDS, _MOST_NAMES = 6, 40


def curves(ax: Axes, fit: GrowthFit) -> None:
    """Each specimen's size against cycles, on the fitted band. Those of one stress range start at a common size."""
    stresses = sorted({curve.stress_range for curve in fit.curves})
    for number, stress in enumerate(stresses[:: -(-len(stresses) // _MOST_BANDS)]):
        group = [curve for curve in fit.curves if curve.stress_range == stress]
        first, last = max(curve.sizes[0] for curve in group), max(curve.sizes[-1] for curve in group)
        for curve in group:
            cycles = curve.cycles - np.interp(first, curve.sizes, curve.cycles)
            ax.plot(cycles, curve.sizes, color=GREY, linewidth=0.5, alpha=0.6)
        sizes, colour = np.geomspace(first, last, 60)[1:], f"C{number}" if number else BLUE
        median, spread = fit.law.life(fit.geometry, first, sizes, stress)
        label = "Median and 90 % band" + (f", range {stress:.4g}" if len(stresses) > 1 else "")
        ax.fill_betweenx(
            sizes, median * np.exp(-BAND * spread), median * np.exp(BAND * spread), color=colour, alpha=0.25
        )
        ax.plot(median, sizes, color=colour, linewidth=2, label=label)
    ax.plot([], [], color=GREY, linewidth=0.5, label="Specimens")
    ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    name_axes(ax, "Cycles from a common size", "", "Crack size")
    ax.legend(loc="upper left")


def rates(ax: Axes, fit: GrowthFit) -> None:
    """The growth rate of each stretch against ΔK, with the median law."""
    log_k, log_rate = (column[fit.stretches.shares > 0] for column in fit.stretches[:2])
    ends = np.array([log_k.min(), log_k.max()])
    ax.loglog(np.exp(log_k), np.exp(log_rate), ".", color=GREY, markersize=3, label="Stretches of the specimens")
    ax.loglog(np.exp(ends), np.exp(np.polyval(fit.law.means[::-1], ends)), color=BLUE, linewidth=2, label="Median law")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 1)))
    name_axes(ax, "ΔK" if fit.knows_stress else "ΔK for a stress range of 1", "", "Growth per cycle")
    ax.legend(loc="upper left")


def check(ax: Axes, found: GrowthCheck) -> None:
    """The lives of the specimens that were left out, beside the bands that were foretold for them."""
    order, places = np.argsort(found.errors / found.log_stds), np.arange(1, len(found.lives) + 1)
    lives, medians, reach = found.lives[order], found.medians[order], np.exp(BAND * found.log_stds[order])
    errors = medians - medians / reach, medians * reach - medians
    ax.errorbar(places, medians, errors, fmt="_", color=BLUE, alpha=0.6, label="Predicted without them: 90 % band")
    ax.plot(places, lives, "o", color=ORANGE, markersize=4, label=f"Measured: {100 * found.inside:.0f} % inside")
    if len(places) <= _MOST_NAMES:
        names = [printable(found.specimens[i])[-16:] for i in order]
        ax.set_xticks(places, names, rotation=90, fontsize=7, parse_math=False)
    if medians.max() > 10 * medians.min():
        ax.set_yscale("log")
    ax.yaxis.set_major_formatter(EngFormatter(sep=""))
    name_axes(ax, "Specimens left out", "", "Cycles from first reading to last")
    ax.margins(y=0.2)
    ax.legend(loc="upper left")


def charts_of(fit: GrowthFit) -> dict[str, Callable[[Axes], None]]:
    if not fit.converged:
        raise ModelError("is a fit whose chains have not mixed.", "result")
    found: dict[str, Callable[[Axes], None]] = {
        "curves": lambda ax: curves(ax, fit),
        "rates": lambda ax: rates(ax, fit),
    }
    if (checked := fit.check) is not None and checked.converged:
        found["check"] = lambda ax: check(ax, checked)
    return found
