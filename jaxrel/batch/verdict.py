"""Whether the flaw of a row may stay, by the criteria that its case has."""

import math
from typing import NamedTuple

import numpy as np

from jaxrel.assessment.deterministic import DeterministicAssessment
from jaxrel.assessment.workings import has_reserves, sample_with, standing_at
from jaxrel.cases.case import Case

ACCEPT, REJECT = "accept", "reject"


class Check(NamedTuple):
    """The deterministic figures of a flaw. The last three are of the flaw as it is, before it grows."""

    life: float = math.nan
    kr: float = math.nan
    lr: float = math.nan
    reserve_factor: float = math.nan


def check_of(case: Case, fixed: DeterministicAssessment) -> tuple[Check, bool | None]:
    """The deterministic figures of a row's flaw, and whether it is within the limit.

    That limit is for a new flaw. It says nothing of one that is found in service, for which the answer is None.
    """
    sample, path, figures = sample_with(case.component, fixed.fixed), fixed.path, []
    if has_reserves(path):
        found = standing_at(sample, path, [0.0])
        figures = [math.nan if each is None else float(each[0]) for each in (found.kr, found.lr, found.reserves.load)]
    is_within = bool(np.asarray(sample.initial_size) <= np.asarray(fixed.size))
    is_found_later = any(entry.is_look for entry in case.inspections)
    return Check(float(fixed.life), *figures), None if is_found_later else is_within


def meets_target(time_to_target: float, is_sure: bool) -> bool | None:
    """A calculation that fell short of its accuracy can reject a flaw, but cannot accept it."""
    return False if time_to_target < math.inf else True if is_sure and time_to_target == math.inf else None


def verdict_of(*criteria: bool | None) -> str:
    """ "reject" if any criterion fails, "accept" if all hold, and else nothing. None could not be judged."""
    return REJECT if False in criteria else ACCEPT if criteria and all(criteria) else ""
