"""Measure over 100 seeds how often each stated error holds, and rewrite the tables of docs/reference/coverage.md.

With no argument it measures the analyses of cracks. With a collection of problems, it measures the general methods.
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import jaxrel as rel
from benchmarks import cracks, pages
from benchmarks.collection import Problem, read

PAGE, SEEDS = "reference/coverage.md", 100
TITLES = (*cracks.SECTIONS, "By method", "By problem")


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


def of_methods(problems: list[Problem]) -> dict[str, str]:
    scores: dict[str, list[Score]] = {name: [] for name in METHODS}
    headings = ["Problem", "Variables", "Pf", *(name.split("_")[0] for name in METHODS)]
    each = pages.table(headings, _rows(problems, scores))
    headings = ["Method", "`cov`", "Problems", "Held", "Fewest", "Error over scatter", "Worst run"]
    return {"By method": pages.table(headings, (_summary(*pair) for pair in scores.items())), "By problem": each}


def _rows_of_study(study: cracks.Study, seeds: int) -> Iterator[list[str]]:
    runs = [study.run(seed) for seed in range(seeds)]
    for number, figure in enumerate(study.figures):
        values, covs = np.array([figure.read(run) for run in runs], float).T
        errors = values / figure.reference - 1
        stated, actual = np.sqrt(np.mean(covs**2)), np.sqrt(np.mean(errors**2))
        held = np.sum(np.abs(errors) <= 2 * covs)
        shares = (f"{100 * share:.2g} %" for share in (stated, actual, np.abs(errors).max()))
        yield ["" if number else study.name, figure.name, f"{figure.reference:.5g}", f"{held} of {seeds}", *shares]


def of_cracks(title: str, seeds: int) -> str:
    headings = ["Model", "Figure", "Reference", "Held", "Stated error", "Actual error", "Worst run"]
    return pages.table(headings, (row for study in cracks.SECTIONS[title]() for row in _rows_of_study(study, seeds)))


def _write(tables: dict[str, str]) -> None:
    written = pages.sections_of(PAGE) | tables
    pages.rewrite(PAGE, "make coverage", [f"## {title}\n\n{written[title]}" for title in TITLES if title in written])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", type=Path, nargs="?", help="a JSON file, as docs/reference/coverage.md describes")
    parser.add_argument("--only", nargs="+", choices=cracks.SECTIONS, help="tables of the analyses of cracks")
    parser.add_argument("--seeds", type=int, default=SEEDS, help="for those tables")
    arguments = parser.parse_args()
    if arguments.problems is not None:
        _write(of_methods(read(arguments.problems)))
    for title in arguments.only or (() if arguments.problems else cracks.SECTIONS):
        _write({title: of_cracks(title, arguments.seeds)})
