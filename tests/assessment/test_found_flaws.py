"""Flaws whose length was measured, the time to a target, and the remaining life."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm
from support import ROOT, close, expectation, fatal_flaw, lognormal, lognormal_above, plate, shrinkage, slope

import jaxrel as rel
from jaxrel.assessment.inspection.inspection import Extent
from jaxrel.assessment.inspection.remaining_life import remaining_life

FLAW, C = rel.LogNormal(mean=1, cov=0.5), rel.LogNormal(mean=3e-13, cov=0.4)


def test_a_measured_length_meets_the_reference_values(optimized):
    case = rel.load_case(ROOT / "models" / "indications.toml")
    (first,) = case.inspections
    again = dataclasses.replace(first, time=14, measured=4.6, measured_length=42)
    once = rel.assess(case.component, inspections=[first], times=[12, 25], cov=0.01)
    twice = rel.assess(case.component, inspections=[first, again], times=25, cov=0.01, period=None)
    assert (once.pf[1], twice.pf) == (close(1.16e-2, 0.04), close(9.0e-4, 0.06))
    # By 12 years, a long and shallow flaw that grows fast gives 4e-15. A search from the prior finds only 9e-18.
    assert once.pf[0] > 1e-15


def test_a_length_alone_and_a_curve_against_length_weigh_the_length():
    crack, pod = Extent(np.float64(2), np.float64(30)), rel.ExponentialPOD(20, against="length")
    alone = rel.Inspection(1, measured_length=26, length_std=4, pod=pod)
    both = rel.Inspection(1, measured=2.5, sizing_std=0.5, measured_length=26, length_sizing=rel.AdditiveSizing(4))
    assert alone.fit(crack).log_likelihood == close(norm.logpdf(26, 30, 4) + np.log(-np.expm1(-1.5)), 1e-9)
    assert both.fit(crack).log_likelihood == close(norm.logpdf(26, 30, 4) + norm.logpdf(2.5, 2, 0.5), 1e-9)
    assert rel.Inspection(1, pod=pod).chances(crack).keep == close(-1.5, 1e-9)


SURFACE = rel.SurfaceCrack(thickness=25, aspect=0.3)


@pytest.mark.parametrize(
    ("geometry", "found", "message"),
    [
        (SURFACE, {"measured": 6, "measured_length": 5}, "1.measured_length: is under 6, the shortest"),
        (SURFACE, {"measured": 26, "measured_length": 90}, "1.measured: is more than the thickness, which is 25"),
        (rel.ConstantGeometry(), {"measured_length": 9}, "1.measured_length: this geometry has no length"),
        (rel.ConstantGeometry(), {"pod": rel.ExponentialPOD(2, against="length")}, "against: this geometry has no"),
    ],
)
def test_a_finding_that_the_geometry_cannot_have_is_refused(geometry, found, message):
    component = dataclasses.replace(plate(FLAW, 20, C, 60), geometry=geometry)
    with pytest.raises(rel.ModelError, match=message):
        rel.assess(component, times=5, inspections=[rel.Inspection(1, sizing_std=0.5, length_std=4, **found)])


def test_screening_refuses_a_curve_against_length():
    with pytest.raises(rel.ModelError, match=r"pod\.against"):
        rel.acceptable_flaw(plate(FLAW, 20, C, 60), life=5, target_pf=1e-4, pod=rel.ExponentialPOD(2, against="length"))


def exact_pf(time, stress=60):
    return expectation(lambda u: lognormal_above(1, 0.5, fatal_flaw(20, lognormal(3e-13, 0.4, u), stress, time)))


def test_the_time_to_a_target_and_its_derivative_match_quadrature():
    def time(stress, target_pf=1e-3, **options):
        return rel.time_to_target(plate(FLAW, 20, C, stress), life=20, target_pf=target_pf, **options).time

    def exact(stress):
        return brentq(lambda time: exact_pf(time, stress) - 1e-3, 0.1, 20)

    assert jax.value_and_grad(time)(60.0) == close([exact(60), slope(exact, 60)], 0.006)
    yearly = brentq(lambda time: (exact_pf(time) - exact_pf(time - 1)) / (1 - exact_pf(time - 1)) - 1e-3, 1.1, 20)
    assert time(60.0, target_per="year") == close(yearly, 0.006)
    assert time(20.0) == np.inf
    assert rel.time_to_target(plate(FLAW, 2, C, 60), life=20, target_pf=1e-3).time == 0


def test_after_a_finding_the_times_are_those_of_the_posterior():
    a, c = np.meshgrid(*[np.linspace(-7, 7, 1401)] * 2)
    weights, shrink = norm.pdf(a) * norm.pdf(c), shrinkage(lognormal(3e-13, 0.4, c), 60, 1)
    left = (lognormal(1, 0.5, a) ** -0.5 - 20**-0.5) / shrink - 5
    weights *= (left > 0) * norm.pdf(2, (20**-0.5 + shrink * np.maximum(left, 0)) ** -2, 0.5)
    soon, *lives = np.percentile(left, [1, 5, 50, 95], weights=weights, method="inverted_cdf")

    component, found = plate(FLAW, 20, C, 60), [rel.Inspection(5, measured=2, sizing_std=0.5)]
    until = rel.time_to_target(component, life=30, target_pf=0.01, inspections=found)
    assert (until.start, until.time - 5) == (5, close(soon, 0.01))
    remaining = remaining_life(component, found, 30.0, "rice", None)
    assert np.all(abs(remaining.lives / lives - 1) < 3 * remaining.cov + 0.002)
    assert np.all(remaining.cov < 0.03)
    # Each of many times, in any order and repeated, is a sum of steps.
    times = np.array([15, 9, 12, 9, 30, 70])
    pf = [weights[(left > 0) & (left <= time - 5)].sum() / weights.sum() for time in times]
    assert rel.assess(component, inspections=found, times=times).pf == close(pf, 0.02)
