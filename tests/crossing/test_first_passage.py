import jax
import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import log_ndtr, ndtr
from support import close, example, expectation, slope

import jaxrel as rel


def smooth(length, **options):
    return rel.GaussianProcess(correlation=rel.SquaredExponential(length=length), **{"std": 1} | options)


def decay(mean=5.0, length=10.0):
    return {"r": rel.Normal(mean=mean, std=0.3), "s": smooth(length, mean=3, std=0.5)}


def falling(x, t):
    return x["r"] - 0.01 * t - x["s"]


def start_and_count(u, time, mean=5.0, length=10.0):
    """The level of `decay` falls evenly, so the integral of Rice's rate has a closed form."""
    level, speed = (mean + 0.3 * u - 3) / 0.5, 2**0.5 / length
    flow = speed * stats.norm.pdf(0.02 / speed) + 0.02 * ndtr(0.02 / speed)
    return ndtr(-level), flow / 0.02 * (ndtr(0.02 * time - level) - ndtr(-level))


def outer(time, *numbers):
    def conditional(u):
        start, count = start_and_count(u, time, *numbers)
        return start - (1 - start) * np.expm1(-count)

    return expectation(conditional)


def test_the_outer_integration_and_the_ensembles_beside_it():
    result = rel.first_passage(falling, decay(), times=[50, 0, 10])
    assert result.pf == close([1.549e-2, outer(0), outer(10)], 0.015)
    assert result.importance["r"] + result.importance["s"] == close(1, 1e-9)
    start, count = (expectation(lambda u, i=i: start_and_count(u, 50)[i]) for i in (0, 1))
    comparison = rel.compare_methods(falling, decay(), times=[50], methods=["ensemble", "upper-bound"])
    assert comparison.results["ensemble"].pf == close([1 - (1 - start) * np.exp(-count)], 0.015)
    assert comparison.results["upper-bound"].pf == close([start + count], 0.015)
    assert "upper bound on pf" in str(comparison.results["upper-bound"])
    assert len(rel.plot(comparison, "ratio").get_legend().texts) == 3


def test_the_reported_error_matches_the_scatter_over_seeds():
    runs = [rel.first_passage(falling, decay(length=0.01), times=20, key=seed, cov=0.02) for seed in range(30)]
    errors = np.array([run.pf for run in runs]) / outer(20, 5.0, 0.01) - 1
    assert 0.6 < np.sqrt(np.mean(errors**2)) / np.mean([run.cov for run in runs]) < 1.5


def test_the_ensemble_warns_where_the_barrier_dominates():
    with pytest.warns(rel.ReliabilityWarning, match="times too high"):
        result = rel.first_passage(falling, decay(6.0, 1e-6), times=20, method="ensemble")
    assert result.dominance > 0.8


@pytest.mark.usefixtures("optimized")
def test_simulated_histories():
    result = rel.first_passage(falling, decay(), times=[0, 50], method="simulation", samples=200_000)
    assert result.pf[1] == close(1.583e-2, 4 * float(result.cov[1]))
    assert result.hazard[1] == close(-np.log((1 - result.pf[1]) / (1 - result.pf[0])) / 50, 1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": -1}, "times: must be finite and not negative"),
        ({"times": [1, np.inf]}, "entry 2 is inf"),
        ({"method": "fp1"}, 'Did you mean "fpi"'),
        ({"inputs": {"r": 5.0, "s": rel.WienerProcess(std=1)}}, 's: has no derivative.*"simulation"'),
        ({"inputs": {"r": smooth(1.0), "s": smooth(1.0)}, "method": "time-integrated"}, '"turkstra"'),
        ({"method": "slow-barrier", "slow": ["q"]}, "unknown process"),
        ({"method": "simulation", "crossings": "envelope"}, '"outer"'),
        ({"step": 0.1}, '"simulation"'),
    ],
)
def test_what_does_not_suit_is_refused_with_what_does(options, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.first_passage(falling, **{"inputs": decay(), "times": 1} | options)


def test_derivatives_in_a_variable_a_process_and_the_limit_state():
    def pf(mean, length, loss):
        return rel.first_passage(lambda x, t: falling(x, t) - loss, decay(mean, length), times=50).pf

    by_mean, by_length = slope(lambda mean: outer(50, mean), 5.0), slope(lambda length: outer(50, 5.0, length), 10.0)
    assert jax.grad(pf, (0, 1, 2))(5.0, 10.0, 0.0) == close([by_mean, by_length, -by_mean], 0.02)


@pytest.mark.parametrize("method", ["fpi", "nested-form"])
def test_fast_probability_integration_is_the_nearest_point(method):
    def distance(u):
        start, count = start_and_count(u, 50)
        return np.hypot(u, stats.norm.isf(start - (1 - start) * np.expm1(-count)))

    exact = optimize.minimize_scalar(distance, bounds=(-4, 0)).fun
    assert rel.first_passage(falling, decay(), times=50, method=method).beta == close(exact, 1e-4)


def test_the_first_order_methods_and_the_lower_bound():
    def distance(u):
        level = (2 + 0.3 * u - 0.5) / 0.5
        below = log_ndtr(level) - 50 * 2**0.5 / 10 / (2 * np.pi) * np.exp(-(level**2) / 2) / ndtr(level)
        return np.hypot(u, stats.norm.isf(-np.expm1(below)))

    def by(method):
        return rel.first_passage(falling, decay(), times=50, method=method)

    assert by("time-integrated").beta == close(optimize.minimize_scalar(distance, bounds=(-4, 0)).fun, 1e-5)
    start, count = (expectation(lambda u, i=i: start_and_count(u, 50)[i]) for i in (0, 1))
    assert by("parallel-system").pf == close(1 - (1 - start) * np.exp(-count), 1e-5)
    assert by("lower-bound").pf == close(ndtr(-1.5 / 0.34**0.5), 0.015)


def test_the_corroding_beam():
    beam = example("corroding_beam")
    for length, pf in ((1 / 12, 1.131e-3), (1 / 365, 4.41e-3)):
        assert rel.first_passage(beam["margin"], beam["beam"](length), times=20).pf == close(pf, 0.02)
    assert rel.first_passage(beam["margin"], beam["beam"](), times=20, method="upper-bound").pf == close(4.096e-3, 0.02)


@pytest.mark.parametrize(
    ("method", "integrals"),
    [
        ("fpi", [0.37507, 3.9803, 27.108, 52.019, 95.072, 185.19, 493.61]),
        ("laplace-first-order", [0.37506, 3.9757, 26.139, 47.246, 77.642, 127.84, 262.96]),
        ("laplace", [0.37507, 3.9804, 27.246, 52.966, 98.458, 187.19, 423.74]),
    ],
)
def test_the_integrals_of_guers_and_rackwitz(method, integrals):
    worn = example("worn_threshold")
    pf = rel.first_passage(worn["margin"], worn["KNOWN"], times=worn["TIMES"], method=method).pf
    assert 1000 * (log_ndtr(5) - np.log1p(-pf)) == close(integrals, 5e-4)


def test_laplace_finds_a_critical_time_inside_the_span():
    pf = rel.first_passage(lambda x, t: 5 + (t - 4) ** 2 / 2 - x, smooth(0.01), times=10, method="laplace").pf
    assert pf == close(2**0.5 / 0.01 / (2 * np.pi) * np.exp(-12.5) * np.sqrt(2 * np.pi / 5), 0.002)


def test_three_loads_add_as_one_and_the_point_crossing_formula_is_root_three_higher():
    def by(method):
        return rel.first_passage(lambda x, t: 9 - sum(x), [smooth(1.0)] * 3, times=100, method=method).pf

    exact = 100 * 2**0.5 / (2 * np.pi) * np.exp(-13.5)
    assert (by("outer"), by("directional"), by("point-crossing")) == close([exact, exact, 3**0.5 * exact], 0.02)


def test_lines_follow_four_loads_toward_a_falling_barrier():
    pf = rel.first_passage(lambda x, t: 10 - 0.01 * t - sum(x), [smooth(1.0)] * 4, times=100).pf
    flow = 2**0.5 * stats.norm.pdf(0.005 / 2**0.5) + 0.005 * ndtr(0.005 / 2**0.5)
    assert pf == close(ndtr(-5) + flow / 0.005 * (ndtr(-4.5) - ndtr(-5)), 0.02)


@pytest.mark.usefixtures("optimized")
def test_two_kinds_of_pulse_by_wens_formula_and_by_histories():
    inputs = [rel.Pulses(rel.Normal(mean=5, std=1), rate=1, duration=0.05)] * 2

    def by(method, **options):
        return rel.first_passage(lambda x, t: 12 - x[0] - x[1], inputs, times=2, method=method, **options).pf

    both = ndtr(-2 / 2**0.5)
    exact = -np.expm1(-both * (2 * 0.1 + 0.05**2))  # coincidences come at 1 × 1 × (0.05 + 0.05)
    assert by("outer") == close(exact, 0.01)
    assert by("simulation", cov=0.08) == close(exact, 0.25)
    assert by("turkstra") < exact / 100  # the rule is blind to coincidences


def test_the_correction_of_the_ensemble_and_its_range():
    barrier = example("random_barrier")

    def by(method, time):
        return rel.first_passage(barrier["margin"], barrier["INPUTS"], times=time, method=method).pf

    assert 0.5 < by("ensemble-corrected", 863) / by("outer", 863) < 2
    with pytest.raises(rel.ModelError, match=r'was fitted for .* Use "outer"'):
        by("ensemble-corrected", 1e5)


@pytest.mark.usefixtures("optimized")
def test_a_slow_barrier_agrees_with_histories():
    inputs = {"r": rel.OrnsteinUhlenbeck(mean=6, std=1, rate=0.01), "s": smooth(0.3)}

    def by(**options):
        return rel.first_passage(lambda x, t: x["r"] - x["s"], inputs, times=500, **options).pf

    assert by(method="slow-barrier", slow="r") == close(by(method="simulation", step=0.05, cov=0.05), 0.25)


def test_with_no_process_the_lowest_margin_decides():
    pf = rel.first_passage(lambda x, t: x - 0.01 * t, rel.Normal(mean=5, std=1), times=[50, 100]).pf
    assert pf == close(ndtr(np.array([-4.5, -4])), 1e-5)
