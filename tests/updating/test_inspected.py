import dataclasses

import jax
import numpy as np
import numpyro
import pytest
from scipy import stats
from support import (
    SHARED,
    close,
    cracked_plate,
    expectation,
    lognormal,
    needs_public_data,
    plate,
    shrinkage,
    simulate_schedule,
)

import jaxrel as rel

POD = rel.ExponentialPOD(mean=2)
SEEN = [rel.Inspection(5, measured=2.5, sizing_std=0.3)]


def weld(stress=60, flaw=1.0):
    return plate(rel.LogNormal(mean=flaw, cov=0.5), 20, rel.LogNormal(mean=3e-13, cov=0.4), stress)


def size(u, v, time):
    return np.maximum(lognormal(1, 0.5, u) ** -0.5 - shrinkage(lognormal(3e-13, 0.4, v), 60, time), 1e-3) ** -2


def posterior_mean(figure):
    def likelihood(u, v):
        return stats.norm.pdf(2.5, size(u, v, 5), 0.3)

    return expectation(lambda u, v: likelihood(u, v) * figure(u, v), 2) / expectation(likelihood, 2)


def test_the_numpyro_model_has_the_likelihood_and_returns_the_component():
    model = numpyro.handlers.substitute(rel.inspection_model(weld(), SEEN), {"scores": np.array([0.5, 0.3, 0.0])})
    sites = numpyro.handlers.trace(model).get_trace()
    assert sites["findings"]["fn"].log_factor == close(stats.norm.logpdf(2.5, size(0.3, 0.5, 5), 0.3), 1e-6)
    assert model().initial_size == sites["initial_size"]["value"] == close(lognormal(1, 0.5, 0.3), 1e-12)


def test_the_posterior_gives_the_inputs_the_size_and_the_life_by_quadrature():
    found = rel.update(weld(), SEEN, draws=500, warmup=300)
    life = posterior_mean(lambda u, v: (size(u, v, 5) ** -0.5 - 20**-0.5) / shrinkage(lognormal(3e-13, 0.4, v), 60, 1))
    for draws, mean in (
        (found.draws["initial_size"], posterior_mean(lambda u, v: lognormal(1, 0.5, u))),
        (found.crack_size(7), posterior_mean(lambda u, v: np.minimum(size(u, v, 7), 20))),
        (found.remaining_life, life),
    ):
        assert abs(draws.mean() - mean) < 4 * draws.std() / found.effective_size**0.5
    assert "remaining life" in repr(found)
    assert [rel.plot(found, kind).has_data() for kind in ("sizes", "posterior", "life")] == [True] * 3


@pytest.mark.slow
def test_the_inspected_plate_mixes_and_agrees_with_its_updated_pf():
    pod = rel.ExponentialPOD(mean=10)
    looks = [rel.Inspection(1e6, pod=pod, found=False), rel.Inspection(2e6, pod=pod, measured=3, sizing_std=0.5)]
    found = rel.update(cracked_plate(), looks)
    assert np.mean(found.remaining_life < 3e6) == pytest.approx(0.1835, abs=4 * 0.39 / found.effective_size**0.5)


@needs_public_data
@pytest.mark.usefixtures("optimized")
@pytest.mark.slow
def test_a_monitored_crack_gives_the_published_posterior():
    rows = np.loadtxt(SHARED / "data" / "crack_monitoring.csv", delimiter=",", skiprows=1)
    error = rel.RegressionSizing(0.01125, 1, 0.15, scale="log")
    looks = [rel.Inspection(time, measured=measured, sizing=error) for time, measured, _ in rows]
    component = rel.Joint(dataclasses.replace(cracked_plate().inputs, critical_size=100), cracked_plate().correlation)
    draws = rel.update(component, looks).draws
    published = {"initial_size": (1.9137, 0.051), "cycles.range": (53.32, 4.98)}
    for name, (mean, std) in (published | {"growth.log_c": (-33.315, 0.232), "growth.m": (3.689, 0.073)}).items():
        assert draws[name].mean() == pytest.approx(mean, abs=0.15 * std)
    found = rel.assess(component, times=1.02e7, period=1e5, inspections=looks, cov=0.02)
    assert found.log_evidence + np.log(rows[:, 1]).sum() == pytest.approx(37.78, abs=0.15)


def test_chains_that_have_not_mixed_raise():
    with pytest.raises(rel.AnalysisError, match=r"not mixed|diverged"):
        rel.update(weld(), SEEN, draws=10, warmup=300)


def test_calibration_finds_the_flaw_at_which_the_two_models_are_one():
    # With a fixed flaw, the crack's life is that of an S-N curve with the scatter of c.
    spread = np.log1p(0.16) ** 0.5
    log_a = np.log(1e5 * (0.2**-0.5 - 20**-0.5) / shrinkage(lognormal(3e-13, 0.4, 0), 1, 1))
    curve = rel.SNCurve(m=3, measure="range", log10_a=rel.Normal(mean=log_a / np.log(10), std=spread / np.log(10)))
    found = rel.calibrate(dataclasses.replace(weld(), initial_size=1.0), curve, times=[20, 40, 60])
    assert found.component.initial_size == close(0.2, 0.01)
    assert found.beta == pytest.approx(np.asarray(found.class_beta), abs=0.01)
    assert rel.plot(found).has_data()


def simulated_cost(times, repair_above):
    lives, _, repairs = simulate_schedule(times, 2, repair_above, stress=55)
    reached = np.array([np.mean(lives > time) for time in times])
    upkeep = np.sum(reached * (1 + 10 * repairs) * 1.03 ** -np.asarray(times))
    return upkeep + 2000 * np.mean((lives <= 25) * 1.03**-lives), lives


def worst_year(lives, ends):
    return np.array([np.mean(lives[lives > end - 1] <= end) for end in ends])


def test_the_latest_times_just_meet_the_target_in_a_plain_simulation():
    technique = rel.Technique(POD, sizing_std=0.5)
    plan = rel.plan_inspections(weld(55), life=25, techniques=technique, target_pf=2e-3, repair_above=1)
    lives = simulate_schedule(plan.times, 2, 1, stress=55)[0]
    assert len(plan.times) > 1
    assert worst_year(lives, plan.times) == close([1.96e-3] * len(plan.times), 0.06)
    assert worst_year(lives, np.arange(1, 26)).max() < 2e-3 * 1.04
    assert plan.total_pf == close(np.mean(lives <= 25), 0.04)
    assert np.all(plan.pf_removed > 0)
    assert rel.plot(plan).has_data()


@pytest.mark.parametrize("target", [pytest.param(None, marks=pytest.mark.slow), 3e-4])
@pytest.mark.usefixtures("optimized")
def test_the_cheapest_plan_beats_every_even_one_in_a_plain_simulation(target):
    technique = rel.Technique(POD, sizing_std=0.5, cost=1)
    costs = {"failure_cost": 2000, "repair_cost": 10, "discount_rate": 0.03}
    plan = rel.plan_inspections(weld(55), life=25, techniques=technique, target_pf=target, cov=0.02, **costs)
    cost, lives = simulated_cost(plan.times, plan.repair_above)
    assert plan.cost == close(cost, 0.03)
    assert target is None or worst_year(lives, [*plan.times, 25]).max() < 1.1 * target
    for count in range(max(len(plan.times) - 2, 1), len(plan.times) + 3):
        times = np.linspace(0, 25, count + 2)[1:]
        even, lives = simulated_cost(times[:-1], plan.repair_above)
        assert even >= cost or (target is not None and worst_year(lives, times).max() > target)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "target_pf: a plan needs this"),
        ({"failure_cost": 9}, "each needs a cost"),
        ({"target_pf": 1e-3, "now": 30}, "now: must be before the end"),
        ({"target_pf": 1e-3, "now": 2, "inspections": SEEN}, "now: must not be before the last finding"),
    ],
)
def test_a_wrong_plan_names_its_key(options, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.plan_inspections(weld(), life=25, techniques=POD, **options)


def test_a_plan_has_no_derivative():
    with pytest.raises(rel.AnalysisError, match="no grad"):
        jax.grad(lambda s: rel.plan_inspections(weld(s), life=25, techniques=POD, target_pf=1e-3).total_pf)(60.0)
