"""Run the benchmarks, or only the sections that are named, and rewrite their tables in docs/reference/speed.md."""

import argparse
from collections.abc import Callable, Iterable
from itertools import chain

import jax

from benchmarks import (
    batch,
    cold,
    crossing,
    form,
    gradients,
    hot_spots,
    imp_marl,
    indications,
    inspections,
    kernels,
    marginals,
    memory,
    noise,
    pages,
    panel,
    rainflow,
    riser,
    scaling,
    simulation,
    surface_crack,
)
from benchmarks.timing import Row

_OF_PLANS = (
    "Hot spots | Their heuristic, here (published) | Best learned | Ours, true cracks | Ours, their chain | Wait"
)
_PEERS = "Job | jaxrel | Peer | Times faster | Aim"


def _cells(row: Row) -> list[str]:
    ratio = f"{row.ratio:,.0f}" if row.ratio >= 20 else f"{row.ratio:.2f}" if row.ratio < 2 else f"{row.ratio:.1f}"
    return [row.job, row.ours, row.theirs, ratio, row.target]


def _table(headings: str, *sources: Callable[[], Iterable[Row]]) -> Callable[[], str]:
    return lambda: pages.table(headings.split(" | "), map(_cells, chain.from_iterable(rows() for rows in sources)))


SECTIONS = {
    "cold": ("First answers", _table("Job | CPU time | Importing JAX and NumPyro | Ratio | Aim, at most", cold.rows)),
    "batch": ("A batch of welds", _table("Measure | The batch | Against | Ratio | Aim, at most", batch.rows)),
    "indications": (
        "A list of indications",
        _table("Measure | The batch | Against | Ratio | Aim, at most", indications.rows),
    ),
    "reliability": ("Limit states, warm", _table(_PEERS, form.rows, simulation.rows, crossing.rows)),
    "marginals": ("Distributions, warm", _table(_PEERS, marginals.rows)),
    "riser": ("The riser, warm", _table(_PEERS, riser.rows)),
    "panel": ("Growth with overload, warm", _table(_PEERS, panel.rows)),
    "surface-crack": ("A surface crack, warm", _table(_PEERS, surface_crack.rows)),
    "chart": (
        "The chart, warm",
        _table("Job | 20 lengths | One length | Ratio | Aim, at most", surface_crack.chart_rows),
    ),
    "noise": ("Noisy growth, warm", _table(_PEERS, noise.rows)),
    "inspections": ("Inspections, warm", _table(_PEERS, inspections.rows)),
    "hot-spots": ("Many hot spots", _table("What | CPU time | A tenth as many | Ratio | Aim, at most", hot_spots.rows)),
    "imp-marl": ("Adaptive plans", lambda: pages.table(_OF_PLANS.split(" | "), imp_marl.rows())),
    "rainflow": ("Rainflow counting", _table(_PEERS, rainflow.rows)),
    "records": ("Longer records", _table("Job | Ten times as long | The record | Ratio | Aim", rainflow.scaling_rows)),
    "kernels": ("The kernels", _table("Kernel | For each | Its bare calls | Ratio | Aim, at most", kernels.rows)),
    "scaling": ("Ten times the work", _table("What | Ten times | Once | Ratio | Aim, at most", scaling.rows)),
    "gradients": ("Gradients, warm", _table("Analysis | Gradient | Value | Ratio | Aim, at most", gradients.rows)),
    "memory": ("Peak memory", _table("Analysis | Many samples | Few samples | Ratio | Aim", memory.rows)),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--only", nargs="+", choices=SECTIONS, default=list(SECTIONS))
written = pages.sections_of("reference/speed.md")
for name in parser.parse_args().only:
    title, measure = SECTIONS[name]
    written[title] = measure()
    jax.clear_caches()
    pages.rewrite_speeds({each: written[each] for each, _ in SECTIONS.values() if each in written}, [title])
    written = pages.sections_of("reference/speed.md")
