"""A target for the life counts the failures before a scheduled inspection."""

import numpy as np
import pytest
from scipy.special import ndtr
from support import close, plate, simulate_schedule

import jaxrel as rel
from jaxrel.design.check import check_at, judge_constraint

LOOK = rel.Inspection(17.0, pod=rel.ExponentialPOD(mean=2), sizing_std=0.5, repair_above=2)


def weld(stress):
    return plate(rel.LogNormal(mean=1, cov=0.5), 20, rel.LogNormal(mean=3e-13, cov=0.4), stress)


@pytest.fixture(scope="module")
def total_pf():
    return np.mean(simulate_schedule([17], 2, 2, count=1_000_000)[0] <= 18)


def test_a_target_and_its_check_hold_the_total_pf(total_pf):
    target = rel.Target(rel.assess, weld, times=18.0, inspections=[LOOK], beta=3)
    check = check_at(target, 60.0, {})
    assert ndtr(-check.values.own - 3) == close(total_pf, 0.03)
    assert ndtr(-check.values.simulated - 3) == close(total_pf, 0.03)
    assert check.opinions[0].simulated_pf == close(total_pf, 0.03)
    judge_constraint("life", check, True)


def test_a_constraint_that_uses_beta_is_told_of_the_failures_that_it_leaves_out():
    def constraint(stress):
        return rel.assess(weld(stress), times=18.0, inspections=[LOOK]).beta - 3

    with pytest.warns(rel.ReliabilityWarning, match="before the last scheduled inspection. Use total_pf"):
        judge_constraint("life", check_at(constraint, 60.0, {}), False)
