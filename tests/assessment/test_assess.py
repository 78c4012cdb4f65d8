import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from support import close, expectation, fatal_flaw, lognormal, lognormal_above, plate, riser, shrinkage, slope

import jaxrel as rel

C = 2.5e-13
FLAW, RATE = rel.LogNormal(mean=1.2, cov=0.8), rel.LogNormal(mean=C, cov=0.5)


def test_the_riser_meets_its_reference_values_with_times_in_any_order():
    result = rel.assess(riser(), times=[25, 5, 0, 10, 24, 1])
    at_start = ndtr(-np.log(20 / 1.2 * np.sqrt(1.64 / 1.01)) / np.sqrt(np.log(1.64 * 1.01)))
    np.testing.assert_allclose(result.pf[:5], [8.777e-4, 2.010e-5, at_start, 5.910e-5, 7.659e-4], rtol=0.005)
    np.testing.assert_allclose(result.beta, -ndtri(result.pf))
    assert result.annual_pf[0] == close((8.777e-4 - 7.659e-4) / (1 - 7.659e-4), 0.005)
    assert result.annual_pf[5] == result.pf[5]
    assert result.converged
    assert "annual_pf" in repr(result)

    first_order = rel.form(lambda sample: jnp.log(rel.time_to_size(sample) / 25), riser())
    assert result.importance == pytest.approx(jax.tree.map(float, first_order.importance), abs=1e-3)


@pytest.mark.parametrize(("time", "truth"), [(5, 2.0096e-5), (25, 8.7775e-4)])
def test_the_reported_error_matches_the_scatter_over_seeds(time, truth):
    runs = [rel.assess(riser(), times=time, key=seed) for seed in range(60)]
    for name, error in (("pf", "cov"), ("annual_pf", "annual_cov")):
        values, covs = (np.array([getattr(run, field) for run in runs]) for field in (name, error))
        assert 0.6 < values.std() / values.mean() / covs.mean() < 1.5
    assert np.mean([run.pf for run in runs]) == close(truth, 1e-3)


def test_new_numbers_and_settings_compile_nothing(compilations):
    first = rel.assess(riser(), times=25)
    with compilations() as seen:
        other = rel.assess(riser(6, growth=rel.Paris(c=RATE, m=3.1)), times=20.5, key=3, period=0.5, samples=10_000)
    assert seen == []
    assert other.pf > first.pf


def test_the_probability_in_a_very_short_period_is_the_hazard_rate():
    pf = [rel.assess(riser(), times=time).pf for time in (24.75, 25.25)]
    assert rel.assess(riser(), times=25, period=1e-7).annual_pf == close((pf[1] - pf[0]) / 0.5 * 1e-7, 0.005)


def test_without_a_period_there_is_no_annual_pf_and_half_the_work():
    both, alone = (rel.assess(riser(), times=25, period=period) for period in (1, None))
    assert (alone.pf, alone.annual_pf, alone.annual_cov) == (close(8.777e-4, 0.005), None, None)
    assert alone.evaluations < 0.6 * both.evaluations
    assert "annual" not in repr(alone)
    assert len(rel.plot(alone).get_legend().texts) == 1


def test_a_period_may_be_left_out_for_inspections_and_details_too():
    curve = rel.SNCurve(m=3, strength=rel.LogNormal(mean=60, cov=0.15), cycles=1e6, measure="range")
    detail = rel.FatigueDetail(curve, riser().cycles)
    missed = rel.Inspection(time=10, pod=rel.ExponentialPOD(mean=2), found=False)
    for component, options in ((detail, {}), (riser(), {"inspections": [missed]})):
        both, alone = (rel.assess(component, times=25, period=period, **options) for period in (1, None))
        assert (alone.pf, alone.annual_pf) == (close(both.pf, 0.02), None)


def test_an_exhausted_budget_warns_and_keeps_its_estimate():
    with pytest.warns(rel.ReliabilityWarning, match="Raise max_evaluations"):
        result = rel.assess(riser(), times=5, cov=0.0006, max_evaluations=100)
    assert (result.converged, result.pf) == (False, close(2.010e-5, 0.01))


def test_an_input_changed_behind_the_constructor_is_still_named():
    broken = eqx.tree_at(lambda weld: weld.cycles.scale, riser(), np.asarray(-5.0))
    with pytest.raises(rel.ModelError, match=r"cycles\.scale: must be positive"):
        rel.assess(broken, times=25)
    assert np.isnan(rel.assess(broken, times=25, throw=False).pf)


def test_jit_vmap_and_grad_compose_and_a_bad_row_stays_alone():
    def pf(scale):
        result = rel.assess(riser(scale), times=25)
        return result.pf, result.converged

    (values, converged), slopes = jax.jit(jax.vmap(jax.value_and_grad(pf, has_aux=True)))(jnp.array([5.0, -1.0]))
    np.testing.assert_allclose([values, slopes], [[8.777e-4, np.nan], [1.759e-3, np.nan]], rtol=0.005)
    assert converged.tolist() == [True, False]


def two_ways(std, time):
    def given_rate(u):
        left = 1 - shrinkage(lognormal(C, 0.5, u), 30, time)
        return np.where(left > 0, ndtr((np.maximum(left, 1e-9) ** -2 - 20) / std), 1)

    return expectation(given_rate)


def with_threshold(threshold, time):
    smallest = (threshold / (1.12 * 30)) ** 2 / np.pi
    return expectation(
        lambda u: lognormal_above(1.2, 0.8, np.maximum(smallest, fatal_flaw(20, lognormal(C, 0.5, u), 30, time)))
    )


def correlated(rho, time):
    def given_rate(u):
        score = -ndtri(lognormal_above(1.2, 0.8, fatal_flaw(20, lognormal(C, 0.5, u), 30, time)))
        return ndtr((rho * u - score) / np.sqrt(1 - rho**2))

    return expectation(given_rate)


def unphysical(mean, time):
    def given(u, v):
        return ndtr((mean - fatal_flaw(10, np.maximum(C * (1 + 0.4 * u), 0), 30 + 10 * v, time)) / 0.8)

    return expectation(given, 2)


# A model with one parameter, its exact Pf, the parameter's value, and times.
AWKWARD = {
    "the flaw is the only variable": (
        lambda stress: plate(FLAW, 20, C, stress),
        lambda stress, time: lognormal_above(1.2, 0.8, fatal_flaw(20, C, stress, time)),
        30.0,
        [0.5, 25, 300],
    ),
    "a fixed flaw, with two ways to fail": (
        lambda std: plate(1, rel.Normal(mean=20, std=std), RATE, 30),
        two_ways,
        4.0,
        [0, 25, 35, 45],
    ),
    "a threshold makes the fragility jump": (
        lambda threshold: plate(FLAW, 20, RATE, 30, threshold=threshold),
        with_threshold,
        130.0,
        [50, 100],
    ),
    "the flaw is correlated with the rate": (
        lambda rho: rel.Joint(plate(FLAW, 20, RATE, 30), {("initial_size", "growth.c"): rho}, space="normal"),
        correlated,
        -0.7,
        [2, 25, 200],
    ),
    "normal tails leave the physics": (
        lambda mean: plate(
            rel.Normal(mean=mean, std=0.8), 10, rel.Normal(mean=C, cov=0.4), rel.Normal(mean=30, std=10)
        ),
        unphysical,
        1.0,
        [0, 1, 25, 500],
    ),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_models_have_the_right_pf_and_derivative(name):
    make, exact, value, times = AWKWARD[name]
    solve = jax.value_and_grad(lambda value, time: rel.assess(make(value), times=time).pf)
    for time in times:
        pf, change = solve(value, float(time))
        assert pf == close(exact(value, time), 0.008)
        assert change == close(slope(lambda value, time=time: exact(value, time), value), 0.02)


def test_a_rare_hump_in_the_load_converges_with_an_honest_error():
    stress = rel.Empirical(values=[15.0] * 396 + [30.0] * 4)
    component, v = plate(FLAW, 20, RATE, stress), np.linspace(-7, 7, 281)[:, None]
    u = np.linspace(-8, 8, 8001)
    fatal = fatal_flaw(20, lognormal(C, 0.5, v), np.asarray(stress.from_normal(u)), 25)
    weights = np.exp(-(u**2 + v**2) / 2)
    exact = np.sum(weights * lognormal_above(1.2, 0.8, fatal)) / weights.sum()
    runs = [rel.assess(component, times=25, period=None, cov=0.01, key=key) for key in range(8)]
    errors = np.array([(run.pf / exact - 1) / run.cov for run in runs])
    assert all(run.converged for run in runs)
    assert np.sqrt(np.mean(errors**2)) < 2


def test_a_step_in_the_flaws_converges_with_an_honest_error():
    found = rel.assess(riser(initial_size=rel.Empirical(values=[0.5] * 380 + [4.0] * 20)), times=25)
    assert found.converged
    assert found.pf == close(3.2080e-4, 2.5 * float(found.cov))


def test_correlated_paris_constants_with_time_in_cycles():
    growth = rel.Paris(log_c=rel.Normal(mean=-33, std=0.47), m=rel.Normal(mean=3.5, std=0.3))
    cycles = rel.ConstantRanges(range=rel.Normal(mean=60, std=10))
    part = rel.Component(
        rel.Exponential(mean=1), 50, rel.ConstantGeometry(), rel.Joint(growth, {("log_c", "m"): -0.9}), cycles
    )
    assert rel.assess(part, times=5e6).pf == close(0.1082, 0.005)


def test_with_nothing_random_failure_is_a_step_in_time():
    life = (1 - 20**-0.5) / shrinkage(C, 30, 1)
    result = rel.assess(plate(1, 20, C, 30), times=[0.999 * life, 1.001 * life])
    assert (result.pf.tolist(), result.importance) == ([0, pytest.approx(1)], {})


def test_nan_in_a_users_geometry_raises_with_the_place():
    class Wall(rel.ThroughCrack):
        def factor(self, size):
            return 1 / jnp.sqrt(1 - size / 18)

    with pytest.raises(rel.AnalysisError, match=r"growth is NaN at .*initial_size = "):
        rel.assess(riser(geometry=Wall(), critical_size=20), times=25)


@pytest.mark.parametrize(
    ("times", "message"),
    [([1, -2], "not negative"), (np.inf, "finite"), ([], "one or more"), (range(10_001), "limit is 10,000")],
)
def test_wrong_times_are_refused(times, message):
    with pytest.raises(rel.ModelError, match=f"times: .*{message}"):
        rel.assess(riser(), times=times)
