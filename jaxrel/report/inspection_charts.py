"""Charts of inspections: what they showed, what they do to Pf, and the plan."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxrel.assessment.assess import Assessment
from jaxrel.assessment.inspection.remaining_life import PERCENTILES
from jaxrel.assessment.inspection.updated import Moments
from jaxrel.core.results import show
from jaxrel.report.band_charts import draw_band
from jaxrel.report.charts import BLUE, GREY, ORANGE, Setting, as_label, legend_above, log_scale, name_axes, target_line
from jaxrel.updating.calibration import Calibration
from jaxrel.updating.planning import Plan
from jaxrel.updating.posterior import Posterior

_MOST_MARKS = 60
_BAND = 1.645  # standard deviations to each side, which hold 90 %


def _mark(ax: Axes, times: Any, style: str, label: str) -> None:
    """A vertical line at each time, unless there are too many."""
    for number, time in enumerate(np.ravel(times) if np.size(times) <= _MOST_MARKS else ()):
        ax.axvline(time, color=GREY, linestyle=style, linewidth=1, label=None if number else label)


def _broken(times: np.ndarray, values: np.ndarray, breaks: Any) -> tuple[np.ndarray, np.ndarray]:
    """The points of a line with a gap after each inspection, where the figure drops."""
    places = np.unique(np.searchsorted(times, np.ravel(breaks) * (1 + 1e-12), side="right"))
    return np.insert(times, places, np.nan), np.insert(values, places, np.nan)


def pf_over_time(ax: Axes, result: Assessment, setting: Setting) -> None:
    """With a mark at each inspection, and a gap in the lines where Pf drops there."""
    order, shown = np.argsort(np.atleast_1d(result.times)), [draw_band(ax, result.band)]
    times = np.atleast_1d(result.times)[order]
    past = np.ravel([] if result.finding_times is None else result.finding_times)
    ahead = np.ravel([] if result.scheduled is None else result.scheduled.times)
    for values, breaks, color, label in (
        (result.pf, [*past, *ahead], BLUE, "Fails since the last inspection"),
        (
            result.annual_pf if setting.period else None,
            [*past, *ahead],
            ORANGE,
            f"Fails in the {setting.period} before",
        ),
        (result.total_pf if len(ahead) else None, past, "black", "Fails since the last finding, or the start"),
    ):
        if values is not None:
            shown.append(np.atleast_1d(values)[order])
            ax.plot(*_broken(times, shown[-1], breaks), "o-", color=color, markersize=3, label=as_label(label))
    _mark(ax, past, "-", "Inspection with a finding")
    _mark(ax, ahead, ":", "Scheduled inspection")
    target_line(ax, setting)
    log_scale(ax, np.concatenate(shown), setting.target, 10)
    name_axes(ax, "Time", setting.time_unit, "Probability of failure")
    ax.set_xlim(left=0)
    legend_above(ax)


def prior_and_posterior(ax: Axes, moments: Mapping[str, Moments]) -> None:
    """Where the findings have moved each variable's normal score, for the 15 that they move most."""
    items = sorted(moments.items(), key=lambda item: abs(item[1].score_mean) + abs(1 - item[1].score_std))[-15:]
    places = np.arange(len(items))
    means, stds = np.array([[each.score_mean, each.score_std] for _, each in items]).T
    ax.barh(places, 2 * _BAND, 0.6, -_BAND, color=GREY, alpha=0.2, label="Before the findings, 90 %")
    ax.errorbar(means, places, xerr=_BAND * stds, fmt="o", color=BLUE, capsize=4, label="After them, about 90 %")
    ax.set_yticks(
        places, [as_label(f"{name[:40]}") + f"\n{show(each.mean)} ± {show(each.std)}" for name, each in items]
    )
    ax.set_xlabel("Normal score in the prior")
    legend_above(ax)


def sizes(ax: Axes, result: Posterior, times: np.ndarray) -> None:
    """Percentiles of the crack's size over time in the posterior, with the measurements."""
    low, middle, high = np.percentile(result.crack_size(times), PERCENTILES, axis=0)
    ax.fill_between(times, low, high, color=BLUE, alpha=0.15, linewidth=0, label="90 % band")
    ax.plot(times, middle, color=BLUE, label="Median")
    if len(measured := result.measurements):
        ax.plot(*measured.T, "o", color=ORANGE, markersize=3, label="Measured")
    _mark(ax, result.now, "-", "Last inspection")
    name_axes(ax, "Time", "", "Crack size")
    ax.set(xlim=(times.min(), times.max()), ylim=(0, None))
    ax.legend()


def remaining_life(ax: Axes, result: Posterior) -> None:
    lives = np.sort(result.remaining_life)
    shares, is_shown = np.arange(1, len(lives) + 1) / len(lives), lives <= np.quantile(lives, 0.95, method="lower")
    ax.step(lives[is_shown & np.isfinite(lives)], shares[is_shown & np.isfinite(lives)], where="post", color=BLUE)
    name_axes(ax, "Time from the last inspection", "", "Share of the draws that have failed")
    ax.set(xlim=(0, None), ylim=(0, 1))


def plan(ax: Axes, result: Plan, setting: Setting) -> None:
    times, planned, without = map(
        np.asarray, (result.curve.times, result.curve.annual_pf, result.curve.annual_pf_without)
    )
    ax.plot(times, without, color=ORANGE, label="With no further inspection")
    ax.plot(times, planned, "o-", color=BLUE, markersize=3, label="With the plan")
    _mark(ax, result.times, ":", "Planned inspection")
    target_line(ax, setting := setting._replace(target=result.target_pf, yearly=True))
    log_scale(ax, np.append(planned, without), setting.target, 5)
    name_axes(ax, "Time", setting.time_unit, f"Pf in a {setting.period}")
    legend_above(ax)


def calibration(ax: Axes, result: Calibration, setting: Setting) -> None:
    order = np.argsort(result.times)
    ax.plot(result.times[order], result.class_pf[order], color=ORANGE, label="By the S-N curve")
    ax.plot(result.times[order], result.pf[order], "o--", color=BLUE, markersize=4, label="By the calibrated crack")
    log_scale(ax, np.append(result.pf, result.class_pf), None, 10)
    name_axes(ax, "Time", setting.time_unit, "Probability of failure")
    ax.legend()
