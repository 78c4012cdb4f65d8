"""Charts of a structure: the risk at each hot spot, the value of inspecting it, and an adaptive plan."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from jaxrel.assessment.assess import Assessment
from jaxrel.report.charts import BLUE, GREY, ORANGE, Setting, as_label, legend_above, log_scale, name_axes, target_line
from jaxrel.structure.adaptive import AdaptivePlan
from jaxrel.structure.ranking import Ranking

_MOST_SHOWN = 40


def _name_spots(ax: Axes, names: list[str], count: int, y: str) -> None:
    ax.set_xticks(range(len(names)), [as_label(name[:14]) for name in names], rotation=90 * (len(names) > 8))
    name_axes(ax, "Hot spot" if count == len(names) else f"The first {len(names)} of {count:,} hot spots", "", y)


def _last(result: Assessment) -> dict[str, float]:
    """The Pf of each hot spot at the last time."""
    at = np.argmax(result.times)
    return {name: float(np.ravel(risk.pf)[at]) for name, risk in (result.hot_spots or {}).items()}


def by_hot_spot(ax: Axes, result: Assessment, before: Assessment | None = None) -> None:
    """From the highest Pf down. `before` is the same assessment with no findings."""
    now = _last(result)
    names = sorted(now, key=lambda name: -now[name])[:_MOST_SHOWN]
    shown = [np.array([figures[name] for name in names]) for figures in [now, *([_last(before)] if before else [])]]
    if before is not None:
        ax.vlines(range(len(names)), shown[0], shown[1], color=GREY, linewidth=1)
        ax.plot(shown[1], "o", color=GREY, markerfacecolor="white", label="Before the findings")
    ax.plot(shown[0], "o", color=BLUE, label="Given the findings")
    log_scale(ax, np.concatenate(shown), None, 10)
    _name_spots(ax, names, len(now), "Its Pf by the last time")
    if before is not None:
        legend_above(ax)


def values(ax: Axes, result: Ranking) -> None:
    """The value of inspecting each hot spot now."""
    names = list(result.order[:_MOST_SHOWN])
    for is_chosen, colour, label in ((True, BLUE, "In the best campaign"), (False, GREY, "Not in it")):
        if places := [at for at, name in enumerate(names) if (name in result.chosen) == is_chosen]:
            heights, errors = ([figures[names[at]] for at in places] for figures in (result.values, result.errors))
            ax.bar(places, heights, yerr=errors, color=colour, label=label)
    _name_spots(ax, names, len(result.order), "Value of inspecting it alone")
    legend_above(ax)


def risk(ax: Axes, result: AdaptivePlan, setting: Setting) -> None:
    """The yearly Pf with an adaptive plan and without."""
    ax.plot(result.times, result.annual_pf_without, color=ORANGE, label="With no further inspection")
    ax.plot(result.times, result.annual_pf, "o-", color=BLUE, markersize=3, label="With the plan")
    target_line(ax, setting := setting._replace(target=result.target_pf, yearly=True))
    log_scale(ax, np.append(result.annual_pf, result.annual_pf_without), setting.target, 5)
    name_axes(ax, "Time", setting.time_unit, f"Pf in a {setting.period}")
    legend_above(ax)


def actions(ax: Axes, result: AdaptivePlan, setting: Setting) -> None:
    """The chance of an inspection and of a repair, for each hot spot and period."""
    names, step = list(result.inspections)[:_MOST_SHOWN], result.times[1] - result.times[0]
    chances, repairs = (np.array([each[name] for name in names]) for each in (result.inspections, result.repairs))
    mesh = ax.pcolormesh(
        result.times, range(len(names)), chances, cmap="Blues", norm=PowerNorm(0.5, 0, 1), shading="nearest"
    )
    rows, years = np.nonzero(repairs > 0.005)
    ax.scatter(
        result.times[years] - step, rows, 5 + 80 * repairs[rows, years], ORANGE, label="Repair, larger if likelier"
    )
    ax.figure.colorbar(mesh, ax=ax, label="Chance of an inspection")
    ax.set_yticks(range(len(names)), [as_label(name[:14]) for name in names], fontsize=10 if len(names) < 16 else 6)
    name_axes(ax, "Time", setting.time_unit, "Hot spot")
    ax.invert_yaxis()
    ax.grid(False)
    legend_above(ax)


def charts_of(result: Any, setting: Setting) -> dict[str, Callable[[Axes], None]]:
    """Of a ranking or an adaptive plan. Anything else has none."""
    if isinstance(result, Ranking):
        return {"values": lambda ax: values(ax, result)}
    if isinstance(result, AdaptivePlan):
        return {"actions": lambda ax: actions(ax, result, setting), "plan": lambda ax: risk(ax, result, setting)}
    return {}
