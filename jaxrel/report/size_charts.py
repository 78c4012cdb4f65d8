"""Charts of the distributions of crack size and of strength."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter
from scipy.special import ndtr, ndtri

from jaxrel.assessment.life import median_of
from jaxrel.assessment.sizes.results import SizeDistribution, Spread, StrengthDistribution
from jaxrel.assessment.sizes.strength import strength
from jaxrel.core.errors import ModelError
from jaxrel.report.charts import BLUE, ORANGE, Setting, name_axes, with_unit

_TAIL = 1e-5
_TICKS = (1e-5, 1e-4, 1e-3, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999)
_STYLES = ("--", "-.", ":")


def _rows(result: Spread, values: Any) -> tuple[np.ndarray, np.ndarray]:
    """The times in order, and a row of `values` for each."""
    times = np.ravel(result.times)
    order = np.argsort(times)
    return times[order], np.reshape(values, (len(times), -1))[order]


def _percentiles(ax: Axes, result: Spread, percents: tuple[float, ...], name: str) -> np.ndarray:
    """The first and the last of `percents` bound the shading."""
    times, rows = _rows(result, result.quantile(np.array(percents) / 100))
    rows, styles, marker = np.where(np.isfinite(rows), rows, np.nan), iter(_STYLES), "o" if len(times) < 3 else ""
    for percent, row in zip(percents, rows.T, strict=True):
        label, style = ("median", "-") if percent == 50 else (f"{percent:g} %", next(styles))
        ax.plot(times, row, color=BLUE, linestyle=style, marker=marker, label=f"{name}, {label}")
    top = np.where(np.isnan(rows[:, 0]), np.nanmax(rows, initial=0), rows[:, 0])
    ax.fill_between(times, top, rows[:, -1], color=BLUE, alpha=0.1, linewidth=0)
    ax.margins(x=0 if len(times) > 2 else 0.05)
    return rows


def _in_logs(axis: Any, span: tuple[float, float]) -> None:
    decades = np.ptp(np.log10(span))
    axis.set_major_locator(
        LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 7) if decades < 1.3 else (1, 2, 5) if decades < 3.5 else (1,))
    )
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def sizes(ax: Axes, result: SizeDistribution, setting: Setting) -> None:
    rows = _percentiles(ax, result, (99.9, 95, 50, 5), "Size")
    if np.any(rows > 0):
        ax.set_yscale("log")
        _in_logs(ax.yaxis, ax.get_ylim())
    name_axes(ax, "Time", setting.time_unit, with_unit("Crack size", setting.length_unit))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), title="A line ends at failure" if np.isnan(rows).any() else None)


def comparison(ax: Axes, result: Spread, unit: str = "") -> None:
    """The bad tail of each method at the last time, on normal probability paper."""
    is_size, last = result.sign > 0, int(np.argmax(np.ravel(result.times)))
    levels, scores = (np.reshape(table, (np.size(result.times), -1))[last] for table in (result.levels, result.scores))
    shown = levels[(scores > ndtri(1e-3)) & (scores < min(-ndtri(_TAIL), scores[-1] - 1e-3)) & (levels > -200)]
    low, high = (shown[0], shown[-1]) if len(shown) else (levels[-1], levels[-1])
    room = 0.1 * (high - low) or 0.1
    values = np.exp(result.sign * np.linspace(low - room, high + room, 300))
    for number, each in enumerate((result, *(result.methods or {}).values())):
        tail = np.reshape(each.sf(values) if is_size else each.cdf(values), (-1, len(values)))[last]
        style: dict[str, Any] = {"linewidth": 1.3, "linestyle": ("-", *_STYLES)[number % 4]}
        style = {"color": "black", "linewidth": 2.4} if number == 0 else style
        label = each.method + (" (fails)" if np.isnan(tail).all() else "")
        ax.plot(values, np.where(tail > 3 * each.reach, tail, np.nan if tail.any() else 0), label=label, **style)
    ax.set_yscale("function", functions=(lambda p: ndtri(np.clip(p, 1e-15, 1 - 1e-15)), ndtr))
    ax.set_yticks(_TICKS, [f"{tick:g}" for tick in _TICKS])
    ax.set(ylim=(_TAIL, _TICKS[-1]), xlim=(values.min(), values.max()))
    if values.max() > 4 * values.min():
        ax.set_xscale("log")
        _in_logs(ax.xaxis, ax.get_xlim())
    name = f"{'Crack size' if is_size else 'Strength'} at time {np.ravel(result.times)[last]:g}"
    name_axes(
        ax, name, unit, "Probability of a larger crack, or failure" if is_size else "Probability of a lower strength"
    )
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def strength_against_load(ax: Axes, result: StrengthDistribution, setting: Setting, stress_unit: str = "") -> None:
    rows = _percentiles(ax, result, (99, 50, 1, 0.1), "Strength")
    times, loads = _rows(result, result.load)
    marker = "o" if len(times) < 3 else ""
    for column, style, label in ((2, "--", "99 %"), (1, "-", "median"), (0, "-.", "1 %")):
        ax.plot(
            times, loads[:, column], color=ORANGE, linestyle=style, marker=marker, label=f"Peak load so far, {label}"
        )
    ax.fill_between(times, loads[:, 0], loads[:, 2], color=ORANGE, alpha=0.12, linewidth=0)
    # The load of the first instant is far under the rest, and a failed crack has no strength: neither sets the scale.
    shown = np.concatenate([rows[rows > 0], loads[-1], loads[times > 0].ravel()])
    if np.isfinite(shown).all():
        room = 0.08 * np.ptp(shown) or 0.1 * shown.max()
        ax.set_ylim(max(shown.min() - room, 0), shown.max() + room)
    name_axes(ax, "Time", setting.time_unit, with_unit("Stress", stress_unit))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def strength_over_time(ax: Axes, component: Any, times: Any, key: Any, setting: Setting, stress_unit: str = "") -> None:
    """For a report, from any component with a fracture criterion. Simulation suits them all, and compiles soonest."""
    is_costly = len(median_of(component).geometry.initial_sizes(jnp.ones(()))) > 1  # a crack that grows in length too
    found = strength(component, times=times, method="simulation", samples=4096 if is_costly else 16_384, key=key)
    strength_against_load(ax, found, setting, stress_unit)


def charts_of(result: SizeDistribution | StrengthDistribution) -> dict[str, Callable[[Axes], None]]:
    if not result.converged:
        raise ModelError("is of an analysis that failed. Run it with throw=True to see why.", "result")
    found: dict[str, Callable[[Axes], None]] = {"distribution": lambda ax: comparison(ax, result)}
    if isinstance(result, StrengthDistribution):
        found["strength"] = lambda ax: strength_against_load(ax, result, Setting())
    else:
        found["sizes"] = lambda ax: sizes(ax, result, Setting())
    return found if result.methods or np.size(result.times) == 1 else dict(reversed(found.items()))
