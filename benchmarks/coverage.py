"""Run each method over 100 seeds on a collection of problems, and rewrite the tables of docs/reference/coverage.md."""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import jaxrel as rel
from benchmarks import pages
from benchmarks.collection import Problem, read

SEEDS = 100


class Method(NamedTuple):
    cov: float
    suits: Callable[[Problem], bool] = lambda _: True


METHODS = {
    "monte_carlo": Method(0.05, lambda problem: problem.pf > 1e-4),
    "importance_sampling": Method(0.02),
    "cross_entropy": Method(0.02, lambda problem: len(problem.inputs) <= 20),
    "line_sampling": Method(0.02),
    "directional_simulation": Method(0.02, lambda problem: len(problem.inputs) <= 10),
    "subset_simulation": Method(0.05),
    "failure_probability": Method(0.02),
}


class Score(NamedTuple):
    held: int
    ratio: float  # of the reported error to the scatter; NaN where the estimate is exact
    worst: float

    def __str__(self) -> str:
        return f"{self.held}, " + ("exact" if np.isnan(self.ratio) else f"{self.ratio:.2f}")


def score(name: str, problem: Problem) -> Score:
    runs = [getattr(rel, name)(problem.g, problem.inputs, key=seed, cov=METHODS[name].cov) for seed in range(SEEDS)]
    pf, cov, (low, high) = (np.array([getattr(run, field) for run in runs]).T for field in ("pf", "cov", "interval"))
    held = (low <= problem.pf + problem.rounding) & (problem.pf - problem.rounding <= high)
    scatter = np.std(pf, ddof=1) / pf.mean()
    ratio = np.sqrt(np.mean(cov**2)) / scatter if scatter > 1e-4 else np.nan
    return Score(int(held.sum()), ratio, np.max(np.abs(pf / problem.pf - 1)))


def _rows(problems: list[Problem], scores: dict[str, list[Score]]) -> Iterator[list[str]]:
    for problem in problems:
        found = {name: score(name, problem) for name, method in METHODS.items() if method.suits(problem)}
        for name, each in found.items():
            scores[name].append(each)
        cells = (str(found.get(name, "")) for name in METHODS)
        yield [problem.name, str(len(problem.inputs)), f"{problem.pf:.1e}", *cells]
        jax.clear_caches()


def _summary(name: str, scores: list[Score]) -> list[str]:
    held, ratios, worst = np.array(scores).T
    return [
        f"`{name}`",
        f"{METHODS[name].cov}",
        f"{len(scores)}",
        f"{held.mean() / SEEDS:.1%}",
        f"{held.min():.0f}",
        f"{np.nanmin(ratios):.2f} to {np.nanmax(ratios):.2f}",
        f"{worst.max():.1%}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", type=Path, help="a JSON file, as docs/reference/coverage.md describes")
    scores: dict[str, list[Score]] = {name: [] for name in METHODS}
    headings = ["Problem", "Variables", "Pf", *(name.split("_")[0] for name in METHODS)]
    each = pages.table(headings, _rows(read(parser.parse_args().problems), scores))
    headings = ["Method", "`cov`", "Problems", "Held", "Fewest", "Error over scatter", "Worst run"]
    overall = pages.table(headings, (_summary(*pair) for pair in scores.items()))
    pages.rewrite("reference/coverage.md", "make coverage", ["## By method", overall, "## By problem", each])
