"""Charts of fits to test results."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter
from scipy.special import ndtr, ndtri

from jaxrel.core.errors import ModelError
from jaxrel.core.tracing import run
from jaxrel.nde.pod_fit import PODFit
from jaxrel.nde.sizing_fit import SizingFit
from jaxrel.report.charts import BLUE, ORANGE, name_axes
from jaxrel.updating.distribution_fit import FAMILIES, DistributionFit

_DOTS: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 3.5, "color": "#333333", "alpha": 0.55}


def plotting_positions(values: np.ndarray, above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """The share under each of the sorted `values`, half way up its step, by Turnbull's estimate."""
    first, last = np.searchsorted(values, above, side="right") + 1, np.searchsorted(values, below)
    own = np.concatenate([[0], np.ones(len(values)), [0]])  # and a place beyond each end
    mass = np.full(len(own), 1 / len(own))
    for _ in range(2000):
        rising = np.bincount(first, 1 / np.cumsum(mass[::-1])[::-1][first], len(own)).cumsum()
        falling = np.bincount(last, 1 / np.cumsum(mass)[last], len(own))[::-1].cumsum()[::-1]
        mass, before = (own + mass * (rising + falling)) / (len(values) + len(above) + len(below)), mass
        if np.abs(mass - before).sum() < 1e-9:
            break
    return (np.cumsum(mass) - mass / 2)[1:-1]


def _log_axis(ax: Axes, which: str) -> None:
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_formatter("{x:g}")
    sparse = LogFormatter(minor_thresholds=(2, 0.5))
    sparse.set_axis(axis)

    def label(value: float, _: float) -> str:
        sparse.set_locs()
        return f"{value:g}" if sparse(value) else ""

    axis.set_minor_formatter(label)


def _probability(ax: Axes, fit: DistributionFit) -> None:
    """The results and the fit, on the probability paper on which the fitted distribution is a straight line."""
    family, values = FAMILIES[fit.distribution], np.sort(fit.values)
    shift, above, below = float(fit.fitted.given.get("shift", 0)), np.asarray(fit.above), np.asarray(fit.below)

    def height(p: np.ndarray) -> np.ndarray:
        return ndtri(p) if family.is_normal else family.sign * np.log(-np.log(1 - p if family.sign > 0 else p))

    shares = plotting_positions(values, above, below)
    scores: Any = np.linspace(min(-2.6, ndtri(shares[0]) - 0.3), max(2.6, ndtri(shares[-1]) + 0.3), 101)
    best, predictive = (np.asarray(run(functools.partial(m.from_normal, scores))) for m in (fit.fitted, fit.predictive))
    if family.is_log:
        _log_axis(ax, "x")
    ax.plot(values - shift, height(shares), label="Results", **_DOTS)
    ax.plot(best - shift, height(ndtr(scores)), color=BLUE, label=f"Fitted {fit.distribution}")
    ax.plot(predictive - shift, height(ndtr(scores)), "--", color=ORANGE, label="With the uncertainty of the sample")
    for limits, marker, word in ((above, ">", "above"), (below, "<", "below")):
        if len(limits):
            label, edge = f"Known only to be {word} ({len(limits)})", np.full(len(limits), 0.03)
            ax.plot(limits - shift, edge, marker, color="#666666", transform=ax.get_xaxis_transform(), label=label)
    ticks = np.array([0.001, 0.01, 0.1, 1, 5, 20, 50, 80, 95, 99, 99.9, 99.99]) / 100
    ticks = ticks[(ticks > ndtr(scores[0])) & (ticks < ndtr(scores[-1]))]
    ax.set_yticks(height(ticks), [f"{100 * tick:g}" for tick in ticks])
    name_axes(ax, f"Value less the shift of {shift:g}" if shift else "Value", "", "Probability of a lower value (%)")
    ax.legend(loc="upper left")


def _span(sizes: np.ndarray, is_log: bool) -> np.ndarray:
    """The sizes at which to draw a curve through these."""
    sizes = sizes[sizes > 0]
    return (
        np.geomspace(sizes.min() / 1.3, sizes.max() * 1.3, 300)
        if is_log
        else np.linspace(1e-9 * sizes.max(), 1.05 * sizes.max(), 300)
    )


def _pod(ax: Axes, fit: PODFit) -> None:
    sizes, shares = np.asarray(fit.sizes), np.mean(fit.hits, axis=1)
    span = _span(np.append(sizes, [fit.a50, fit.a90_95]), fit.scale == "log")
    if fit.scale == "log":
        _log_axis(ax, "x")
    ax.plot(sizes[sizes > 0], shares[sizes > 0], label="Share found of each flaw", **_DOTS)
    ax.plot(
        span,
        run(lambda: fit.curve.probability(span)),
        color=BLUE,
        label=f"Best fit: a50 = {fit.a50:.4g}, a90 = {fit.a90:.4g}",
    )
    if fit.converged:
        ax.plot(span, run(lambda: fit.cautious.probability(span)), "--", color=ORANGE, label="Moved to a90/95")
        ax.plot(fit.a90_95, 0.9, "D", color=ORANGE, label=f"a90/95 = {fit.a90_95:.4g}")
    name_axes(ax, "Size", "", "Probability of detection")
    ax.legend(loc="center right")


def _about_a_line(
    ax: Axes, sizes: np.ndarray, values: np.ndarray, line: np.ndarray, x_is_log: bool, y_is_log: bool
) -> None:
    """Results about a regression line, which is given as its intercept, its slope and the deviation about it."""
    span = _span(sizes, x_is_log)
    middle = line[0] + line[1] * (np.log(span) if x_is_log else span)
    low, middle, high = (np.exp(y) if y_is_log else y for y in middle + line[2] * np.array([[-1.645], [0], [1.645]]))
    for which in "x" * x_is_log + "y" * y_is_log:
        _log_axis(ax, which)
    ax.plot(np.repeat(sizes, values.size // len(sizes)), values.ravel(), label="Results", **_DOTS)
    ax.plot(span, middle, color=BLUE, label="Fitted line")
    ax.fill_between(span, low, high, color=BLUE, alpha=0.12, label="90 % of the scatter")


def _signal(ax: Axes, fit: PODFit) -> None:
    flawed = np.asarray(fit.sizes) > 0
    sizes, signals = np.asarray(fit.sizes)[flawed], np.asarray(fit.signals)[flawed]
    _about_a_line(ax, sizes, signals, np.asarray(fit.line), fit.scale == "log", fit.signal_scale == "log")
    ax.axhline(float(np.asarray(fit.threshold)), color=ORANGE, linestyle="--", label="Threshold")
    name_axes(ax, "Size", "", "Signal")
    ax.legend(loc="upper left")


def _sizing(ax: Axes, fit: SizingFit) -> None:
    sizes, is_log = np.asarray(fit.sizes), fit.scale == "log"
    _about_a_line(ax, sizes, np.asarray(fit.measured), np.array([fit.intercept, fit.slope, fit.std]), is_log, is_log)
    ax.plot(*[_span(sizes, is_log)] * 2, "--", color=ORANGE, label="No error")
    name_axes(ax, "True size", "", "Measured size")
    ax.legend(loc="upper left")


def charts_of(fit: DistributionFit | PODFit | SizingFit) -> dict[str, Callable[[Axes], None]]:
    if not (math.isfinite(fit.a50) if isinstance(fit, PODFit) else fit.converged):
        raise ModelError("is a fit that failed, and has no plot.", "result")
    if isinstance(fit, DistributionFit):
        return {"probability": lambda ax: _probability(ax, fit)}
    if isinstance(fit, SizingFit):
        return {"sizing": lambda ax: _sizing(ax, fit)}
    return {"pod": lambda ax: _pod(ax, fit)} | ({} if fit.signals is None else {"signal": lambda ax: _signal(ax, fit)})
