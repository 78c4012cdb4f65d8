"""Run `active_learning` over some seeds on a collection of problems, and rewrite the table of its page."""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np

import jaxrel as rel
from benchmarks import pages
from benchmarks.collection import Problem, read

MOST_VARIABLES = 10
HEADINGS = ["Problem", "Variables", "Pf", "Calls: median (most)", "Worst error", "Held", "Flagged", "CPU s"]
RUN = np.dtype([("calls", int), ("error", float), ("held", bool), ("flagged", bool), ("seconds", float)])


def run(problem: Problem, seed: int) -> tuple[int, float, bool, bool, float]:
    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=rel.ReliabilityWarning):
        result = rel.active_learning(problem.g, problem.inputs, key=seed)
    held = result.interval[0] - problem.rounding <= problem.pf <= result.interval[1] + problem.rounding
    return result.evaluations, abs(result.pf / problem.pf - 1), held, not result.converged, time.process_time() - start


def cells(runs: np.ndarray) -> list[str]:
    counts = (f"{runs[field].sum()} of {len(runs)}" for field in ("held", "flagged"))
    calls = f"{np.median(runs['calls']):.0f} ({runs['calls'].max()})"
    return [calls, f"{runs['error'].max():.1%}", *counts, f"{np.median(runs['seconds']):.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", type=Path, help="a JSON file, as docs/reference/coverage.md describes")
    parser.add_argument("--seeds", type=int, default=8)
    options, rows, every = parser.parse_args(), [], []
    for problem in read(options.problems):
        if len(problem.inputs) <= MOST_VARIABLES:
            every.append(np.array([run(problem, seed) for seed in range(options.seeds)], RUN))
            rows.append([problem.name, str(len(problem.inputs)), f"{problem.pf:.1e}", *cells(every[-1])])
    table = pages.table(HEADINGS, [*rows, ["**All**", "", "", *cells(np.concatenate(every))]])
    pages.rewrite("how-to/costly-solvers.md", "python -m benchmarks.active_learning", [table])
