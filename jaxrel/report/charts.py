"""The charts of an assessment, an acceptance limit and a rainflow count, and what all charts share."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter
from scipy.interpolate import PchipInterpolator

from jaxrel.assessment.acceptance.acceptable_flaw import Acceptance
from jaxrel.assessment.assess import Assessment
from jaxrel.assessment.epistemic.band import PfBand
from jaxrel.assessment.life import PERCENTILES, median_of, size_percentiles
from jaxrel.cases.summary import ranked
from jaxrel.core.errors import printable
from jaxrel.loads.rainflow import Rainflow
from jaxrel.report.band_charts import draw_band

BLUE, ORANGE, RED, GREY = "#1f5fa8", "#c26a00", "#b3261e", "#666666"
GREEN = "#2e7d32"
_MOST_BARS = 15


class Setting(NamedTuple):
    """What a case adds to a chart."""

    length_unit: str = ""
    time_unit: str = ""
    period: str | None = "period"  # None where the probability per period means nothing
    target: float | None = None
    yearly: bool = False
    by_flaw: bool = False


def as_label(text: str) -> str:
    return printable(text).replace("$", r"\$")  # or matplotlib would read a user's words as a formula


def name_axes(ax: Axes, x: str, unit: str, y: str) -> None:
    """Label both axes, with the `unit` of the first, and draw the grid."""
    ax.set_xlabel(as_label(with_unit(x, unit)))
    ax.set_ylabel(as_label(y))
    ax.grid(alpha=0.25)


def with_unit(quantity: str, unit: str | None) -> str:
    """The name of an axis, such as "Crack size (mm)"."""
    return f"{quantity} ({unit})" if unit else quantity


def log_scale(ax: Axes, values: np.ndarray, target: float | None, decades: float) -> None:
    """Show the top decades, and the target. Probabilities that are all zero stay on a linear scale."""
    shown = np.append(values[values > 0], [] if target is None else target)
    if not np.any(values > 0):
        ax.annotate("Failure is impossible", (0.5, 0.5), xycoords="axes fraction", ha="center")
    if len(shown):
        lowest = min(max(shown.min(), shown.max() * 10**-decades), (target or 1) / 3)
        ax.set_yscale("log")
        ax.set_ylim(lowest / 1.5, min(shown.max() * 2, 1.5))


def legend_above(ax: Axes) -> None:
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def target_line(ax: Axes, setting: Setting) -> None:
    if setting.target is not None:
        span = f"a {setting.period}" if setting.yearly else "over the life"
        ax.axhline(setting.target, color=RED, linestyle="--", label=as_label(f"Target, {setting.target:.3g} {span}"))


def _in_order(result: Assessment, setting: Setting) -> tuple[Any, ...]:
    """The times, Pf and its c.o.v., and the yearly Pf if that means something."""
    order, annual = np.argsort(np.atleast_1d(result.times)), None if setting.period is None else result.annual_pf
    rows = result.times, result.pf, result.cov, annual
    return tuple(None if row is None else np.atleast_1d(row)[order] for row in rows)


def pf_over_time(ax: Axes, result: Assessment, setting: Setting, curve: Assessment | None = None) -> None:
    """Pf with its interval and any band. A `curve` at more times gives the lines between the result's marks."""
    times, pf, cov, annual = _in_order(result, setting)
    style: Any = {"marker": "o" if len(times) <= 60 else "", "markersize": 3, "linestyle": "-" if curve is None else ""}
    ax.errorbar(
        times, pf, 1.96 * cov * pf, color=BLUE, capsize=2, label="Failed by then, with its 95 % interval", **style
    )
    if annual is not None:
        ax.plot(times, annual, color=ORANGE, label=as_label(f"Fails in the {setting.period} before"), **style)
    if curve is not None:
        times, pf, _, annual = _in_order(curve, setting)
        for values, color in ((pf, BLUE), (annual, ORANGE))[: 1 + (annual is not None)]:
            ax.plot(times, values, color=color)
    shown = [pf, draw_band(ax, result.band), *([] if annual is None else [annual])]
    target_line(ax, setting)
    log_scale(ax, np.concatenate(shown), setting.target, 10)
    name_axes(ax, "Time", setting.time_unit, "Probability of failure")
    ax.set_xlim(left=0)
    if result.band is None:
        ax.legend()
    else:
        legend_above(ax)


def methods(ax: Axes, result: Assessment, setting: Setting) -> None:
    """The Pf of each classical method, beside the accurate one."""
    order = np.argsort(np.atleast_1d(result.times))
    times = np.atleast_1d(result.times)[order]
    curves = {name: np.atleast_1d(found.pf)[order] for name, found in (result.methods or {}).items()}
    ax.plot(times, accurate := np.atleast_1d(result.pf)[order], "o-", color="black", linewidth=2.2, label="accurate")
    for (name, pf), marker in zip(curves.items(), "s^vDPX", strict=False):
        ax.plot(times, pf, marker=marker, markersize=4, linewidth=1.2, label=name)
    log_scale(ax, np.concatenate([accurate, *curves.values()]), None, 12)
    name_axes(ax, "Time", setting.time_unit, "Probability of failure")
    ax.set_xlim(left=0)
    ax.legend()


def sizes_over_time(ax: Axes, component: Any, times: np.ndarray, key: Any, setting: Setting) -> None:
    """Percentiles of the crack's size, by simulation."""
    sizes = size_percentiles(component, times, key)
    ax.axhline(float(median_of(component).critical_size), color=RED, linestyle="--", label="Critical size (median)")
    for percentile, row, style in reversed(list(zip(PERCENTILES, sizes, (":", "-", "--", "-."), strict=True))):
        ax.plot(
            times,
            row,
            color=BLUE,
            linestyle=style,
            label="Median" if percentile == 50 else f"{percentile:g}th percentile",
        )
    ax.fill_between(times, sizes[0], sizes[2], color=BLUE, alpha=0.1, linewidth=0)
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if np.ptp(np.log10(ax.get_ylim())) < 3.5 else (1,)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(NullFormatter())
    name_axes(ax, "Time", setting.time_unit, with_unit("Crack size", setting.length_unit))
    ax.set_xlim(times.min(), times.max())
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _limits_to_show(result: Acceptance) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Smooth curves from where nearly all welds are rejected to where nearly none are, and past the limit itself."""
    sizes, first = np.unique(result.curve.sizes, return_index=True)
    pf, rejected, size = (
        np.asarray(result.curve.pf)[first],
        np.asarray(result.curve.rejected)[first],
        float(result.size),
    )
    if len(sizes) < 2 or np.isnan(pf).any():  # a flaw of fixed size leaves no choice of limit
        return sizes, pf, rejected
    inside = np.flatnonzero((rejected < 0.995 * rejected.max()) & (rejected > 1e-3))
    ends = np.clip([inside[0] - 1, inside[-1] + 1], 0, len(sizes) - 1) if len(inside) else [0, -1]
    low, high = (float(sizes[int(end)]) for end in ends)
    if np.isfinite(size):
        low, high = min(low, size / 1.3), max(high, size * 1.3)
    fine = np.linspace(max(low, sizes[0]), min(high, sizes[-1]), 200)
    log_pf, rejected = (PchipInterpolator(sizes, values)(fine) for values in (np.log(pf + 1e-300), rejected))
    return fine, np.where(log_pf > -600, np.exp(log_pf), 0), rejected


def against_limit(ax: Axes, result: Acceptance, setting: Setting) -> None:
    """Pf and the share of welds that are rejected, against the acceptance limit."""
    sizes, pf, rejected = _limits_to_show(result)
    marker = "o" if len(sizes) < 2 else ""
    whose = "a flaw of that size" if setting.by_flaw else "the welds kept"
    ax.plot(sizes, pf, color=BLUE, marker=marker, label=f"Pf of {whose}")
    ax.plot([], [], color=ORANGE, label="Welds rejected (right axis)")
    target_line(ax, setting)
    if math.isfinite(result.size):
        label = as_label(f"Limit, {float(result.size):.4g} {setting.length_unit}")
        ax.axvline(float(result.size), color=GREY, linestyle=":", label=label)
    log_scale(ax, pf, setting.target, 6)
    span = f"in the worst {setting.period}" if setting.yearly else "over the life"
    name_axes(ax, "Acceptance limit", setting.length_unit, f"Pf {span}")
    ax.set_xlim(left=0)
    share = ax.twinx()
    share.plot(sizes, rejected, color=ORANGE, marker=marker)
    share.set(ylabel="Welds rejected", ylim=(0, 1.02))
    share.yaxis.set_major_formatter(PercentFormatter(1))
    legend_above(ax)


def _bars(ax: Axes, values: dict[str, Any], form: str) -> None:
    """The largest values as labelled bars, each written in the format `form`."""
    items = ranked(values)[:_MOST_BARS][::-1]
    lengths = [value for _, value in items]
    bars = ax.barh(range(len(items)), lengths, color=[BLUE if value >= 0 else ORANGE for value in lengths])
    ax.set_yticks(range(len(items)), [as_label(name[:40]) for name, _ in items])
    ax.bar_label(bars, [format(value, form) for value in lengths], padding=3)
    ax.margins(x=0.15)
    if not items:
        ax.annotate("Nothing to show", (0.5, 0.5), xycoords="axes fraction", ha="center")


def importance(ax: Axes, shares: dict[str, Any]) -> None:
    _bars(ax, shares, ".1%")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_xlabel("Share of the uncertainty at the design point (α²)")


def worth_measuring(ax: Axes, band: PfBand) -> None:
    _bars(ax, band.importance, ".0%")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_xlabel("Share of the variance of β that knowing it would remove")


def elasticities(ax: Axes, values: dict[str, Any], answer: str) -> None:
    _bars(ax, values, "+.2f")
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_xlabel(f"Per cent change in {answer} for +1 % in the input")


def cycle_histogram(ax: Axes, cycles: Rainflow) -> None:
    edges, counts, cubes = cycles.tally().classes(40)
    name_axes(ax, "Range", "", "Cycles")
    if not len(counts):
        ax.annotate("No cycles", (0.5, 0.5), xycoords="axes fraction", ha="center")
        return
    ax.bar(edges[:-1], counts, np.diff(edges), align="edge", color=BLUE, edgecolor="white", log=True, label="Cycles")
    ax.plot([], [], color=ORANGE, label="Share of the damage for m = 3 (right axis)")
    ax.set(xlim=(0, edges[-1]), ylim=(0.3, None))
    share = ax.twinx()
    share.stairs(cubes / cubes.sum(), edges, color=ORANGE, linewidth=1.5)
    share.set(ylabel="Share of the damage", ylim=(0, None))
    share.yaxis.set_major_formatter(PercentFormatter(1))
    legend_above(ax)


def cycle_exceedance(ax: Axes, cycles: Rainflow) -> None:
    edges, counts, _ = cycles.tally().classes(1000)
    ax.step(np.cumsum(counts[::-1]), edges[:0:-1], color=BLUE)
    ax.set(xscale="log" if len(counts) else "linear", ylim=(0, None))
    name_axes(ax, "Cycles with at least that range", "", "Range")


def cycle_matrix(ax: Axes, cycles: Rainflow) -> None:
    ranges, means, counts = (np.asarray(values)[np.asarray(cycles.counts) > 0] for values in cycles)
    if len(counts):
        *_, mesh = ax.hist2d(means, ranges, 40, weights=counts, norm="log", cmin=0.25)
        ax.figure.colorbar(mesh, ax=ax, label="Cycles")
    name_axes(ax, "Mean", "", "Range")
