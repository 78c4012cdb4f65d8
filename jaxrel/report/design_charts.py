"""The charts of an optimiser's history and of partial factors."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxrel.design.partial_factors import PartialFactors
from jaxrel.design.problem import named
from jaxrel.design.results import Optimum
from jaxrel.reliability.methods.sensitivities import by_entry
from jaxrel.report.charts import BLUE, GREEN, ORANGE, RED, as_label

_COLOURS = (BLUE, ORANGE, GREEN, "#7b3fa0", "#00838f", "#8d5b4c")


def factors(ax: Axes, result: PartialFactors) -> None:
    """A bar from 1 to each factor, for the 20 that lie farthest from it."""
    known = [(name, float(value)) for name, value in by_entry(result.factors).items() if np.isfinite(value)]
    shown = sorted(sorted(known, key=lambda item: -abs(item[1] - 1))[:20], key=lambda item: item[1])
    values = np.array([value for _, value in shown])
    bars = ax.barh(range(len(shown)), values - 1, left=1, height=0.6, color=[_COLOURS[int(x > 1)] for x in values])
    ax.bar_label(bars, [f"{value:.3f}" for value in values], padding=3)
    ax.set_yticks(range(len(shown)), [as_label(name) for name, _ in shown])
    ax.axvline(1, color="black", linewidth=1)
    ax.use_sticky_edges = False
    ax.margins(x=0.12)
    ax.set_xlabel(f"Design value over nominal value, at β = {float(result.beta):.3g}")


def history(ax: Axes, result: Optimum) -> None:
    """The cost at each step, marked where a constraint is missed; and on a second axis, each target's β."""
    cost = np.asarray(result.history.cost)
    steps = np.flatnonzero(~np.isnan(cost))
    achieved, missed, targets = named(result.constraints), np.zeros(len(steps), bool), []
    for name, values in named(result.history.constraints).items():
        required, is_target = np.ravel(achieved[name].required), achieved[name].target_pf is not None
        surplus = np.reshape(values, (len(cost), len(required)))[steps] - required
        missed |= np.any(surplus < -(5e-3 if is_target else 1e-6 * np.abs(surplus).max(axis=0, initial=0)), axis=1)
        if is_target:
            targets.append((not np.any(achieved[name].active), name, surplus.min(axis=1)))

    cost = cost[steps]
    ax.plot(steps, cost, color="black", marker="o", markersize=4, label="Cost")
    if missed.any():
        style = {"color": "black", "markerfacecolor": "white", "label": "A constraint is missed"}
        ax.plot(steps[missed], cost[missed], "o", markersize=5, **style)  # type: ignore[arg-type]
    if len(cost) and cost.min() > 0 and cost.max() > 30 * cost.min():
        ax.set_yscale("log")
    ax.set(xlabel="Step", ylabel="Cost")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.grid(alpha=0.25)
    lines = list(ax.get_lines())
    if targets:
        right = ax.twinx()
        for colour, (inactive, name, surplus) in zip(_COLOURS, sorted(targets, key=lambda t: t[0]), strict=False):
            label = as_label(name) + ("" if inactive else " (active)")
            lines += right.plot(steps, surplus, color=colour, linewidth=1.2, label=label)
        right.axhline(0, color=RED, linestyle="--", linewidth=1)
        right.set_ylabel("β above its target")
    labels = [str(line.get_label()) for line in lines]
    ax.legend(lines, labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
