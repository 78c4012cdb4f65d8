import dataclasses
import json

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.special import gamma, ndtr
from support import ROOT, close, expectation, lognormal, plate, shrinkage, slope

import jaxrel as rel
from jaxrel.cases.as_json import as_json
from jaxrel.report.page import render

pytestmark = pytest.mark.filterwarnings("ignore:component.growth. the rate")
FLAW = rel.LogNormal(mean=1, cov=0.5)
CLASSICAL = ["time-integrated", "fpi", "critical-size"]


def case(name):
    return rel.load_case(ROOT / "models" / f"{name}.toml")


def brittle(stress, toughness=1500.0, initial=FLAW, **law):
    return dataclasses.replace(
        plate(initial, 40, 2e-13, 60, **law), stress=stress, fracture=rel.BrittleFracture(toughness)
    )


def strength(u, time, toughness=1500):
    """Of a `brittle` plate whose flaw has the score u."""
    return (
        toughness / (1.12 * np.sqrt(np.pi)) * np.maximum(lognormal(1, 0.5, u) ** -0.5 - shrinkage(2e-13, 60, time), 0)
    )


@pytest.mark.usefixtures("optimized")
def test_the_panel_meets_its_reference_values_and_fails_by_overload():
    result = rel.run(ROOT / "models" / "panel.toml")
    found, betas = result.assessment, [[3.779, 2.898], [3.948, 3.248], [7.309, 5.418]]
    assert found.pf == close([8.16e-5, 1.00e-3, 2.70e-2], 0.03)
    assert np.all(found.modes["overload"] > 0.99)
    assert np.array([found.methods[name].beta[:2] for name in CLASSICAL]) == pytest.approx(np.array(betas), abs=0.01)
    assert found.methods["ensemble"].pf[:2] == close([1.17e-4, 1.37e-2], 0.03)
    assert json.loads(as_json(result))["methods"]["fpi"]["beta"] == pytest.approx([3.948, 3.248, 2.037], abs=0.01)
    page = render(result)
    assert all(title in page for title in ("Classical methods", "Strength against load"))


@pytest.mark.parametrize(
    ("name", "times", "betas", "pf", "ensemble"),
    [
        ("panel-uncertain-strength", [1e6], [[1.428], [1.797], [3.478]], [6.49e-2], [1]),
        (
            "panel-low-cycle",
            [500, 1e3],
            [[3.25, 2.096], [3.463, 2.651], [5.169, 3.174]],
            [3.94e-4, 7.18e-3],
            [4.04e-4, 0.079],
        ),
    ],
)
@pytest.mark.usefixtures("optimized")
def test_the_classical_methods_give_their_reference_values(name, times, betas, pf, ensemble):
    found = rel.assess(case(name).component, times=times, cov=0.005, compare=[*CLASSICAL, "ensemble"])
    assert np.array([found.methods[method].beta for method in CLASSICAL]) == pytest.approx(np.array(betas), abs=0.01)
    assert found.pf == close(pf, 0.03)
    assert found.methods["ensemble"].pf == close(ensemble, 0.03)


def test_the_steep_law_and_the_true_net_section_give_their_reference_values():
    steep = rel.assess(case("panel-steep-law").component, times=[1e6], cov=0.01, compare=["critical-size"])
    assert steep.methods["critical-size"].beta[0] == pytest.approx(1.034, abs=0.01)
    panel = dataclasses.replace(case("panel").component, geometry=rel.CentreCrack(width=152.4))
    found = rel.assess(panel, times=1e6, cov=0.01, compare=CLASSICAL[:2]).methods
    assert [found[name].beta for name in CLASSICAL[:2]] == pytest.approx([0.842, 1.250], abs=0.01)


@pytest.mark.filterwarnings("ignore:monte_carlo used")
@pytest.mark.usefixtures("optimized")
def test_the_correction_is_nothing_for_a_narrow_barrier_as_in_the_thesis_and_is_left_out_beyond_its_fit():
    names = ["ensemble", "ensemble-corrected", "simulation"]
    found = rel.assess(case("panel-low-cycle").component, times=[1e3], cov=0.005, compare=names)
    plain, corrected, simulated = (found.methods[name].pf for name in names)
    assert corrected == close(plain, 0.04)
    assert simulated[0] == close(7.18e-3, 4 * float(found.methods["simulation"].cov[0]))
    with pytest.warns(rel.ReliabilityWarning, match="4,000 cycles"):
        assert not rel.assess(case("panel").component, times=2e5, cov=0.05, compare=names[1:2]).methods


def test_one_extreme_stress_meets_the_crack_at_its_largest_and_has_a_gradient():
    def exact(toughness):
        return expectation(lambda u: stats.gumbel_r(200, 15).sf(strength(u, 30, toughness)))

    def pf(toughness):
        return rel.assess(brittle(rel.Gumbel(loc=200, scale=15), toughness), times=30).pf

    value, gradient = jax.value_and_grad(pf)(1500.0)
    assert value == close(exact(1500.0), 0.01)
    assert gradient == close(slope(exact, 1500.0), 0.02)


def test_the_risk_of_one_flight_is_right_near_one_in_a_billion():
    flight = 1e-3

    def hazards(u):
        return -stats.gumbel_r(100, 8).logcdf(strength(u, flight * np.arange(1, 10_001)[:, None]))

    u = np.linspace(-8, 8, 1601)
    each, weights = np.minimum(hazards(u), 700), stats.norm.pdf(u)
    alive = weights * np.exp(-each[:-1].sum(axis=0))
    exact = alive @ -np.expm1(-each[-1]) / alive.sum()
    stress = rel.ExtremeStress(rel.Gumbel(loc=100, scale=8), every=flight)
    assert 1e-10 < exact < 1e-8
    assert rel.assess(brittle(stress), times=10, period=flight).annual_pf == close(exact, 0.02)


def test_a_crack_under_the_threshold_can_still_break_and_one_too_large_has_failed():
    def pf(size):
        return rel.assess(brittle(rel.Gumbel(loc=400, scale=40), initial=size, threshold=5000), times=30).pf

    def exact(size):
        return stats.gumbel_r(400, 40).sf(1500 / 1.12 / np.sqrt(np.pi * size))

    assert jax.value_and_grad(pf)(1.5) == close([exact(1.5), slope(exact, 1.5)], 0.01)
    assert jax.value_and_grad(pf)(50.0) == pytest.approx((1, 0), abs=1e-12)


def test_the_acceptable_flaw_allows_for_overload():
    found = rel.acceptable_flaw(brittle(rel.Gumbel(loc=200, scale=15)), life=30, target_pf=1e-5)
    spread = np.sqrt(np.log1p(0.25))
    limit = np.log(found.size) / spread + spread / 2
    kept = expectation(lambda u: (u < limit) * stats.gumbel_r(200, 15).sf(strength(u, 30))) / ndtr(limit)
    assert kept == close(1e-5, 0.03)


def test_initiation_then_growth_then_instability_agrees_with_the_closed_forms_of_the_paper():
    u = stats.norm.ppf(stats.qmc.Sobol(8, seed=1).random(2**15)).T[..., None]
    level, a, c, flaw, y = 230 + 10 * u[0], 1 + 0.2 * u[1], 5e-14 * (1 + 0.3 * u[2]), 2 + 0.5 * u[3], 1 + 0.05 * u[4]
    toughness, mean, std = lognormal(2250, 200 / 2250, u[5]), 50 + 5 * u[6], 25 * (1 + 0.05 * u[7])
    cubes, times = 0.1 * (2 * np.sqrt(2) * std) ** 3 * gamma(2.5), (np.arange(600) + 0.5) * 5e8 / 600
    shrunk = 0.5 * np.maximum(c, 0) * (y * np.sqrt(np.pi)) ** 3 * np.maximum(cubes * times - np.exp(30) * a, 0)
    cracked = toughness / y / np.sqrt(np.pi) * (np.maximum(flaw, 1e-9) ** -0.5 - shrunk)
    rates = 0.1 * np.exp(-(np.maximum(np.minimum(level, cracked) - mean, 0) ** 2) / (2 * std**2))
    exact = np.mean(-np.expm1(-5e8 * rates.mean(axis=1)))
    assert rel.assess(case("initiation-and-instability").component, times=5e8, period=1e7, cov=0.005).pf == close(
        exact, 0.03
    )


def test_the_ranges_of_a_narrow_band_follow_from_its_stress():
    stress = rel.GaussianProcess(mean=80, std=9, spectrum=rel.Band(hertz=[0.999, 1.001]))
    parts = rel.ConstantGeometry(1.0), rel.Paris(c=1e-12, m=3)
    life = 2 * (1 - 20**-0.5) / (1e-12 * (np.sqrt(np.pi) * 2 * np.sqrt(2) * 9) ** 3 * gamma(2.5))
    assert rel.time_to_size(rel.Component(1, 20, *parts, stress=stress)) == close(life, 2e-3)


def test_each_pulse_is_a_cycle():
    stress = rel.Pulses(marginal=rel.Exponential(mean=30), rate=2, duration=0.01)
    life = 2 * (1 - 20**-0.5) / (1e-12 * np.pi**1.5 * 2 * 6 * 30**3)
    component = rel.Component(1, 20, rel.ConstantGeometry(1.0), rel.Paris(c=1e-12, m=3), stress=stress)
    assert rel.time_to_size(component) == close(life, 1e-3)


def test_initiation_delays_the_crack_and_corrosion_hastens_it():
    steady = plate(1, 20, 2e-13, 60)
    life = (1 - 20**-0.5) / shrinkage(2e-13, 60, 1)
    curve = rel.SNCurve(m=3, measure="range", log10_a=12)
    late = dataclasses.replace(steady, initiation=rel.Initiation(curve=curve))
    assert rel.time_to_size(late) == close(life + 1e12 / 60**3 / 1e5, 1e-9)
    corroded = dataclasses.replace(steady, geometry=rel.Corroded(steady.geometry, thickness=20, rate=0.1))
    assert rel.time_to_size(corroded) == close(200 * (1 - (1 + life / 100) ** -0.5), 1e-3)


@pytest.mark.parametrize(
    ("stress", "options", "message"),
    [
        (rel.Gumbel(loc=200, scale=15), {"compare": ["ensemble"]}, 'Use "fpi"'),
        (rel.Gumbel(loc=200, scale=15), {"compare": ["fip"]}, 'Did you mean "fpi"'),
        (rel.Gumbel(loc=200, scale=15), {"crossings": "vanmarcke"}, "smooth process"),
    ],
)
def test_a_method_that_does_not_suit_is_refused(stress, options, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.assess(brittle(stress), times=1, **options)


def test_a_stress_and_a_criterion_need_each_other():
    with pytest.raises(rel.ModelError, match="fracture: this is missing"):
        dataclasses.replace(plate(1, 20, 2e-13, 60), stress=200.0)
    with pytest.raises(rel.ModelError, match="stress: this is missing"):
        dataclasses.replace(plate(1, 20, 2e-13, 60), fracture=rel.BrittleFracture(1500))
