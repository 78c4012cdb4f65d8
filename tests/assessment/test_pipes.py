"""Proof tests, leak or rupture, residual stress in growth, hydrogen and fracture alone, against NumPy and SciPy."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ndtr, ndtri
from scipy.stats import qmc, truncnorm
from support import close, example, expectation, lognormal, lognormal_above, shrinkage, slope

import jaxrel as rel

SERVICE, PROOF, TOUGHNESS, COUNT = 200.0, 330.0, 1500.0, 4_000_000


def critical(stress, toughness=TOUGHNESS):
    return (toughness / (1.12 * stress)) ** 2 / np.pi


def vessel(toughness=TOUGHNESS):
    """A plate of `support`, which breaks when K reaches its toughness."""
    return rel.Component(
        rel.LogNormal(mean=2, cov=0.6),
        100,
        rel.ConstantGeometry(1.12),
        rel.Paris(c=rel.LogNormal(mean=3e-13, cov=0.4), m=3),
        rel.ConstantRanges(range=50, rate=1e5),
        stress=SERVICE,
        fracture=rel.BrittleFracture(toughness),
    )


def beyond(size, time):
    """The probability that its crack has passed a size by a time."""
    return expectation(
        lambda u: lognormal_above(2, 0.6, (size**-0.5 + shrinkage(lognormal(3e-13, 0.4, u), 50, time)) ** -2)
    )


def after_a_test(load, at=2.0, until=15.0):
    def caught_later(u):
        shrink = shrinkage(lognormal(3e-13, 0.4, u), 50, 1)
        fails, caught = (
            lognormal_above(2, 0.6, (critical(stress) ** -0.5 + shrink * time) ** -2)
            for stress, time in ((SERVICE, until), (load, at))
        )
        return np.maximum(fails - caught, 0)

    return expectation(caught_later) / (1 - beyond(critical(load), at))


def tested(load, **options):
    return rel.assess(vessel(), times=15, period=None, inspections=[rel.Inspection(2, proof_load=load)], **options)


tested.__test__ = False


def test_a_proof_test_cuts_off_the_large_flaws():
    found = tested(PROOF)
    before, during = beyond(critical(SERVICE), 2), beyond(critical(PROOF), 2)
    assert found.pf == close(after_a_test(PROOF), 0.015)
    assert found.pf < 0.7 * beyond(critical(SERVICE), 15)
    assert found.evidence == close(1 - during, 0.015)
    tests, shrink = found.proof_tests, shrinkage(lognormal(3e-13, 0.4, 0), 50, 1)
    assert tests.pf[0] == close((during - before) / (1 - before), 0.03)
    assert tests.flaw[0] == close(critical(PROOF), 1e-6)
    assert tests.life[0] == close((critical(PROOF) ** -0.5 - critical(SERVICE) ** -0.5) / shrink, 2e-3)


def test_the_error_after_a_proof_test_is_that_over_seeds():
    found = [tested(PROOF, key=key, cov=0.02) for key in range(20)]
    errors = (np.array([each.pf for each in found]) / after_a_test(PROOF) - 1) / np.array([each.cov for each in found])
    assert 0.5 < np.sqrt(np.mean(errors**2)) < 1.5


def test_what_a_proof_test_shows_has_a_derivative_in_its_load():
    def figures(load, key):
        found = tested(load, key=key)
        return jax.numpy.stack([found.pf, found.proof_tests.flaw[0]])

    slopes = np.mean([jax.jacfwd(figures)(PROOF, key) for key in range(9)], axis=0)  # each scatters by 2.5 %
    assert slopes == close([slope(after_a_test, PROOF), slope(critical, PROOF)], 0.03)


def test_proof_tests_among_a_repair_and_a_scheduled_inspection():
    """The toughness is uncertain too, so the first test tells of the crack that follows the repair."""
    random = np.random.default_rng(0)
    toughness, shrink = (lognormal(*moments, random.standard_normal(COUNT)) for moments in ((1500, 0.15), (3e-13, 0.4)))
    first, second, third = (lognormal(2, 0.6, random.standard_normal(COUNT)) ** -0.5 for _ in range(3))
    shrink, in_service, in_test = shrinkage(shrink, 50, 1), *(critical(s, toughness) ** -0.5 for s in (SERVICE, PROOF))
    reached = (first > in_test) & (first - 3 * shrink > in_service) & (second - 2 * shrink > in_service)
    passed, at_visit = reached & (second - 2 * shrink > in_test), second - 9 * shrink
    is_mended = (at_visit > in_service) & (random.exponential(8, COUNT) < at_visit**-2.0)
    fails = np.where(is_mended, third - 8 * shrink, second - 17 * shrink) < in_service

    entries = [rel.Inspection(0, proof_load=PROOF), rel.Inspection(3, repaired=True)]
    entries += [rel.Inspection(5, proof_load=PROOF), rel.Inspection(12, pod=rel.ExponentialPOD(mean=8))]
    found = rel.assess(vessel(rel.LogNormal(mean=1500, cov=0.15)), times=20, period=None, inspections=entries, cov=0.01)
    assert found.total_pf == close(fails[passed].mean(), 0.03)
    assert found.proof_tests.pf == close([np.mean(first < in_test), 1 - passed[reached].mean()], 0.06)


def test_draws_after_a_proof_test_have_no_flaw_that_it_would_have_broken():
    draws = rel.update(vessel(), [rel.Inspection(0, proof_load=450.0)]).draws["initial_size"]
    median = lognormal(2, 0.6, ndtri((1 - lognormal_above(2, 0.6, critical(450))) / 2))
    assert np.median(draws) == close(median, 0.06)
    assert draws.max() < 1.1 * critical(450)


def pipe(toughness, depth=2.0, c=3e-12):
    """It breaks through at 6 mm, with a length of 48, unless it is too brittle to get there."""
    return rel.Component(
        depth,
        6,
        rel.AxialCrack(10, 410, surface="outer", load="hoop-stress", aspect=0.25, shape="fixed"),
        rel.Paris(c=c, m=3),
        rel.ConstantRanges(50, rate=1e4),
        stress=200.0,
        fracture=rel.BrittleFracture(toughness),
        leak_before_break=True,
    )


def k_through_the_wall(length):
    x = 1.818**2 * (length / 2) ** 2 / (200 * 10)
    return 200 * np.sqrt(
        np.pi * length / 2 * (1.02 + 0.4411 * x + 0.006124 * x**2) / (1 + 0.02642 * x + 1.533e-6 * x**2)
    )


@pytest.mark.parametrize(("share", "outcome"), [(1.01, "leak"), (0.99, "rupture")])
def test_a_flaw_leaks_if_the_crack_that_it_leaves_is_stable(share, outcome):
    found = rel.assess_deterministic(pipe(share * k_through_the_wall(48 + 10)), life=1)
    assert (str(found.outcome), str(found.mode)) == (outcome, "growth")


def split(toughness, times=(10, 20), key=0):
    """Hardly any is so brittle that it fails before it breaks through, so the two events are independent."""
    component = pipe(rel.LogNormal(mean=toughness, cov=0.1), c=rel.LogNormal(mean=3e-12, cov=0.5))
    return rel.assess(component, times=times, period=None, cov=0.005, key=key)


def broken_through():
    return lognormal_above(3e-12, 0.5, 3e-12 * rel.time_to_size(pipe(3000.0)) / 20)


def test_leak_and_rupture_share_the_probability_of_failure():
    pf = broken_through()
    for mean in (2400.0, 3200.0):
        found, leaks = split(mean), lognormal_above(mean, 0.1, k_through_the_wall(58))
        assert [found.breakthrough.leak, found.breakthrough.rupture] == close([pf * leaks, pf * (1 - leaks)], 0.05)
        assert found.breakthrough.leak + found.breakthrough.rupture == close(found.pf[1], 1e-9)
    assert split(1e5).breakthrough.rupture == 0


@pytest.mark.slow
def test_the_derivative_of_a_rupture_is_right_on_average():
    derivative = jax.grad(lambda mean, key: split(mean, [20], key).breakthrough.rupture)
    found = np.array([derivative(2800.0, key) for key in range(12)])
    exact = -broken_through() * slope(lambda mean: lognormal_above(mean, 0.1, k_through_the_wall(58)), 2800.0)
    assert abs(found.mean() - exact) < 3 * found.std(ddof=1) / np.sqrt(len(found))
    assert found.std(ddof=1) < 0.3 * abs(exact)


def walker_life(residual, low=1.0, high=10.0):
    """Of a range of 100 about a mean of 60, with an exponent of a half on 1 − R."""
    peak = 110 + residual
    return quad(lambda a: 1 / (1e-12 * (np.sqrt(100 * peak) * 1.12 * np.sqrt(np.pi * a)) ** 3), low, high)[0]


def test_residual_stress_moves_the_stress_ratio_of_a_law_that_has_one():
    def life(residual, law):
        cycles = rel.ConstantRanges(100, mean=60)
        return rel.time_to_size(rel.Component(1, 10, rel.ConstantGeometry(1.12), law, cycles, residual_stress=residual))

    value, derivative = jax.value_and_grad(life)(150.0, rel.Walker(c=1e-12, m=3, gamma=0.5))
    assert [value, derivative] == close([walker_life(150), slope(walker_life, 150)], 1e-5)
    assert life(150.0, rel.Paris(c=1e-12, m=3)) == close(walker_life(-10), 1e-6)


def test_a_residual_profile_moves_the_ratio_at_each_depth():
    profile = rel.StressProfile(coefficients=[200, -400])
    plate, law = rel.SurfaceCrack(20, aspect=0.4, shape="fixed"), rel.Walker(c=1e-12, m=3, gamma=0.5)
    component = rel.Component(1, 10, plate, law, rel.ConstantRanges(100, mean=60))
    bent = rel.SurfaceCrack(20, aspect=0.4, shape="fixed", bending_share=1)
    depths = np.geomspace(1, 10, 2001)
    k, k_bent = (jax.vmap(lambda a, g=g: g.intensity(g.initial_sizes(a), 0.0)[0][0])(depths) for g in (plate, bent))
    expected = np.trapezoid(1 / (1e-12 * (100 * k * (110 * k + 200 * k_bent)) ** 1.5), depths)
    stressed = dataclasses.replace(component, residual_stress=rel.ResidualStress(profile=profile))
    assert rel.time_to_size(stressed) == close(expected, 1e-4)


def test_a_profile_of_the_cycles_sets_the_life():
    depths, cycles = np.linspace(0, 20, 41), rel.ConstantRanges(100)
    plate = rel.SurfaceCrack(20, aspect=0.4, shape="fixed", profile=rel.StressProfile(depths, 1 + 2 * np.exp(-depths)))
    sizes = np.geomspace(0.2, 10, 4001)
    k = jax.vmap(lambda a: plate.intensity(plate.initial_sizes(a), 0.0)[0][0])(sizes)
    life = rel.time_to_size(rel.Component(0.2, 10, plate, rel.Paris(c=1e-12, m=3), cycles))
    assert life == close(np.trapezoid(1 / (1e-12 * (100 * k) ** 3), sizes), 1e-3)


def test_many_cycles_in_hydrogen_each_have_their_own_ratio():
    random = np.random.default_rng(0)
    ranges, tops = random.uniform(2, 150, 300), random.uniform(150, 220, 300)
    cycles = rel.SequenceRanges(tops, tops - ranges)
    component = rel.Component(1, 10, rel.ConstantGeometry(1), rel.HydrogenGrowth(10, temperature=19.85), cycles)

    def rate(a):
        k, r = ranges * np.sqrt(np.pi * a / 1000), 1 - ranges / tops
        low, high = 3.5e-14 * 0.2248 * (1 + 0.4286 * r) * k**6.5, 1.5e-11 * (1 + 2 * r) * k**3.66
        return 1000 * np.maximum(np.minimum(low, high) / (1 - r), 6.89e-12 * k**3).sum()

    assert rel.time_to_size(component) == close(quad(lambda a: 1 / rate(a), 1, 10, epsrel=1e-5)[0], 0.005)


def test_the_deterministic_demo_of_helpr():
    demo = example("helpr_demo")
    found = rel.assess_deterministic(demo["deterministic"](), life=1000)
    assert found.life == close(5700.86, 1e-3)
    assert found.critical_size / demo["WALL"] == close(0.33351, 1e-3)


def test_the_probabilistic_demo_of_helpr():
    shares = np.array([0.01, 0.025, 0.05, 0.5, 0.95])
    found = rel.assess(example("helpr_demo")["probabilistic"](), times=[701, 1000, 1433, 18_028, 191_613], period=None)
    assert np.all(np.abs(found.pf - shares) < 2 * np.sqrt(shares * (1 - shares) / 1000))


def share_that_fails_in_helprs_demo(cycles):
    """For each draw of the gas, the first depth that just fails within a few cycles is found by bisection."""
    u = qmc.Sobol(4, seed=0).random(4096).T
    highest, lowest = (0.00689 * truncnorm(-3, 3, psi, 20).ppf(x) for psi, x in ((850, u[0]), (638, u[1])))
    factor = np.sqrt(0.2 * u[2] * highest / 106 * np.exp(15.84 / 8.3145 * (highest - 106) / (285 + 15 * u[3])))
    wall, outer, r = 10.3124, 457.2, lowest / highest
    inner, slender = outer - wall, outer / wall - 0.5

    def k_max(a, shape):
        xi, depth = 2 * a / shape / wall, a / wall
        bulge = 1.12 + 0.053 * xi + 0.0055 * xi**2 + (1 + 0.02 * xi + 0.0191 * xi**2) * (20 - slender) ** 2 / 1400
        long = 2 * outer**2 / (outer**2 - inner**2)
        long *= 1.1 + (0.2 * inner / wall - 1) ** 0.25 * (4.951 * depth**2 + 1.092 * depth**4)
        return (
            highest * np.sqrt(np.pi * a / 1000) * np.minimum(slender * bulge / np.sqrt(1 + 1.464 * shape**1.65), long)
        )

    low, high = np.full(4096, 1.0), np.full(4096, 8.0)
    for _ in range(50):
        a = first = (low + high) / 2
        for _ in range(cycles):
            k = k_max(a, first / 20.0025) * (1 - r)
            in_hydrogen = np.minimum(3.5e-14 * factor * (1 + 0.4286 * r) * k**6.5, 1.5e-11 * (1 + 2 * r) * k**3.66)
            a = a + 1000 * np.maximum(in_hydrogen / (1 - r), 6.89e-12 * k**3)
        fails = k_max(a, first / 20.0025) >= 55
        low, high = np.where(fails, low, first), np.where(fails, first, high)
    return ndtr((3.2 - np.log(100 * low / wall)) / 0.17).mean()


def test_a_rare_failure_in_the_demo_of_helpr():
    """One pipe in 500 fails as it is first filled, so a Pf near 1e-5 is that of one which has stood."""
    at_once, by_then = map(share_that_fails_in_helprs_demo, (0, 2))
    options = {"times": 2, "period": None, "inspections": [rel.Inspection(0)], "cov": 0.005}
    found = rel.assess(example("helpr_demo")["probabilistic"](), **options)
    assert found.pf == close((by_then - at_once) / (1 - at_once), 0.02)
    assert 1e-5 < found.pf < 2e-5


def test_fracture_alone():
    def still(toughness):
        parts = {"stress": SERVICE, "fracture": rel.BrittleFracture(toughness)}
        return rel.Component(rel.LogNormal(mean=2, cov=0.6), geometry=rel.ConstantGeometry(1.12), **parts)

    def exact(mean):
        spread = np.log(1.36) + 4 * np.log(1.01)
        return ndtr(np.log(lognormal(2, 0.6, 0) / critical(SERVICE, lognormal(mean, 0.1, 0))) / np.sqrt(spread))

    def pf(mean):
        return rel.assess(still(rel.LogNormal(mean=mean, cov=0.1)), times=1, period=None).pf

    assert list(jax.value_and_grad(pf)(TOUGHNESS)) == close([exact(TOUGHNESS), slope(exact, TOUGHNESS)], 0.01)
    found = rel.assess_deterministic(still(TOUGHNESS), life=1)
    assert (found.life, found.largest) == (np.inf, close(critical(SERVICE), 1e-5))
