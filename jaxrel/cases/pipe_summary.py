"""Proof tests, leak or rupture, and a check of fracture alone, in words, in small tables and for the JSON."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxrel.cases.wording import duration, length, percent
from jaxrel.core.results import Table, show

if TYPE_CHECKING:
    from jaxrel.cases.run import CaseResult


def _lasts(result: "CaseResult", life: Any) -> str:
    return duration(result.case, life) if life < math.inf else "for ever"


def answer(result: "CaseResult") -> str:
    case, tests, split, sentences = result.case, result.assessment.proof_tests, result.assessment.breakthrough, []
    if split is not None:
        whose = "Before screening, a" if result.acceptance is not None and not case.inspections else "A"
        sentences.append(
            f"{whose} leak has a probability of {float(split.leak):.3g}, and a rupture {float(split.rupture):.3g}."
        )
    if tests is not None:
        subject = "It" if case.has_no_variables else "With the inputs at their medians, it"
        sentences.append(
            f"The proof test at {duration(case, tests.times[-1])} had a chance of {float(tests.pf[-1]):.3g} to fail. "
            f"{subject} leaves a flaw of at most {length(case, tests.flaw[-1])}, which lasts "
            f"{_lasts(result, tests.life[-1])} from then."
        )
    return " ".join(sentences)


def sections(result: "CaseResult") -> dict[str, Table]:
    case, tests, split = result.case, result.assessment.proof_tests, result.assessment.breakthrough
    found: dict[str, Table] = {"Proof tests": [], "Leak or rupture, by the last time": []}
    if tests is not None:
        rows = zip(*map(np.asarray, (tests.times, tests.pf, tests.cov, tests.flaw, tests.life)), strict=True)
        found["Proof tests"] = [
            ["time", "chance of failing it", "c.o.v.", "largest flaw that survives", "its life"]
        ] + [
            [f"{time:.10g}", show(pf), percent(cov), length(case, flaw), _lasts(result, life)]
            for time, pf, cov, flaw, life in rows
        ]
    if split is not None:
        found["Leak or rupture, by the last time"] = [
            ["failure", "probability", "c.o.v."],
            ["leak", show(split.leak), percent(split.leak_cov)],
            ["rupture", show(split.rupture), percent(split.rupture_cov)],
        ]
    return found
