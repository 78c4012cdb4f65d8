"""The acceptance chart, the assessment diagram, and a crack's way to failure."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxrel.assessment.acceptance.chart import AcceptanceChart
from jaxrel.assessment.model.path import CrackPath
from jaxrel.report.charts import BLUE, GREEN, GREY, ORANGE, RED, Setting, as_label, name_axes, with_unit

_COLOURS = (BLUE, ORANGE, GREEN, "#7b3fa0", RED, GREY)
_VERDICTS = {"accept": ("Accepted", BLUE, "o"), "reject": ("Rejected", RED, "x"), "": ("No verdict", GREY, "s")}
POINTS = ("deepest point", "ends")


def acceptance(ax: Axes, chart: AcceptanceChart, unit: str = "") -> None:
    """The acceptable height against length, in steps, since a flaw between two lengths is judged by the longer."""
    lengths = np.append(0, chart.lengths)
    for name, kind, curve in chart.curves():
        colour, style = _COLOURS[chart.names.index(name) % len(_COLOURS)], "-" if kind == "deterministic" else "--"
        heights = np.append(curve.heights[0], curve.heights)
        label = kind.title() if chart.names == ("flaw",) else f"{kind.title()}, {name}"
        ax.step(lengths, heights, where="pre", color=colour, linestyle=style, label=as_label(label))
    name_axes(ax, "Full length of the flaw", unit, with_unit("Acceptable height", unit))
    ax.set(xlim=(0, lengths[-1]), ylim=(0, None))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def flaws(ax: Axes, marks: dict[str, Any], curve: tuple[Any, Any], unit: str | None, by_length: bool) -> None:
    """`marks` has the places and the depths of the flaws, by their verdict. A place is a length, or a row's number."""
    for verdict, (places, depths) in marks.items():
        if count := np.isfinite(depths).sum():
            label, colour, marker = _VERDICTS[verdict]
            style: Any = {"color": colour, "marker": marker, "markersize": 5 if count < 200 else 3, "linestyle": ""}
            ax.plot(places, depths, label=f"{label} ({count:,})", rasterized=count > 2000, **style)
    if np.isfinite(curve[1]).any():
        ax.plot(*curve, color="black", label="Acceptance curve")
    along = ("Full length of the flaw", unit or "") if by_length else ("Flaw, in the order of the list", "")
    name_axes(ax, *along, with_unit("Depth", unit))
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)


def diagram(ax: Axes, paths: dict[str, CrackPath]) -> None:
    """The failure assessment diagram, with each crack's path from its start (dot) to its end (cross)."""
    for (name, path), colour in zip(paths.items(), _COLOURS, strict=False):
        assert path.outline is not None
        assert path.lr is not None
        assert path.kr is not None
        ax.plot(*path.outline, color=colour, linewidth=2.2, alpha=0.45, label=f"{name}: line")
        for kr, point, style in zip(np.transpose(path.kr), POINTS, ("-", "--"), strict=False):
            label = f"{name}: {point if np.shape(path.kr)[1] > 1 else 'crack'}"
            ax.plot(path.lr, kr, color=colour, linestyle=style, marker="o", markersize=4, markevery=[0], label=label)
            ax.plot(path.lr[-1], kr[-1], color=colour, marker="x")
    name_axes(ax, "Lr: reference stress over yield strength", "", "Kr: K over toughness")
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))


def growth(ax: Axes, path: CrackPath, setting: Setting) -> None:
    ax.plot(path.times, path.sizes, color=BLUE, label="Size")
    if path.lengths is not None:
        ax.plot(path.times, path.lengths, color=ORANGE, label="Full length")
    name_axes(ax, "Time", setting.time_unit, with_unit("Crack", setting.length_unit))
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.legend()
