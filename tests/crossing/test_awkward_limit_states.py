"""Limit states with several ways to fail, or that do not simply weaken with time."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr
from support import close, expectation, slope

import jaxrel as rel


def smooth(length=1.0, **options):
    return rel.GaussianProcess(correlation=rel.SquaredExponential(length=length), **{"std": 1} | options)


def rice(level, drift=0.0, speed=2**0.5):
    return stats.norm.pdf(level) * (speed * stats.norm.pdf(drift / speed) - drift * ndtr(-drift / speed))


def moving(level, end, speed=2**0.5):
    """Pf for a level, in deviations of the load, that is a function of time."""
    times = np.linspace(0, end, 200_001)
    count = np.trapezoid(rice(level(times), np.gradient(level(times), times), speed), times)
    return 1 - ndtr(level(0.0)) * np.exp(-count)


def test_a_changed_trend_or_parameter_changes_the_rate():
    shift = [0.0]
    load = smooth(trend=lambda t: shift[0] * t)
    for shift[0] in (0.1, 0.2):
        rate = rel.outcrossing_rate(lambda x, t: 4 - x, load, t=5).rate
        assert rate == close(rice(4 - 5 * shift[0], -shift[0]), 1e-6)


def test_a_rate_that_misses_the_other_sign_is_nan_under_jit():
    result = jax.jit(lambda: rel.outcrossing_rate(lambda x, t: 1 - x**2, smooth(), t=1))()
    assert np.isnan(result.rate)
    assert not result.converged


def test_the_rate_counts_both_signs_of_a_low_level():
    assert rel.outcrossing_rate(lambda x, t: 1 - x**2, smooth(), t=1).rate == close(2 * rice(1), 0.01)


def test_the_rate_counts_each_member_of_a_series_whatever_its_units():
    rate = rel.outcrossing_rate(lambda x, t: jnp.minimum(4 - x[0], 1e3 * (4.1 - x[1])), [smooth()] * 2, t=1).rate
    assert rate == close(rice(4) + rice(4.1), 0.02)


@pytest.mark.usefixtures("optimized")
def test_three_loads_on_a_falling_barrier_fail_by_either_sign():
    pf = rel.first_passage(lambda x, t: 8 - 0.1 * t - jnp.abs(sum(x)), [smooth()] * 3, times=10).pf
    assert pf == close(2 * moving(lambda t: (8 - 0.1 * t) / 3**0.5, 10), 0.02)


@pytest.mark.parametrize("method", ["time-integrated", "nested-form"])
def test_a_method_that_sees_one_sign_refuses_two(method):
    def by(mean, **options):
        inputs = {"r": rel.Normal(mean=4.5 + mean, std=0.3), "s": smooth(mean=mean)}
        return rel.first_passage(lambda x, t: x["r"] - jnp.abs(x["s"]), inputs, times=10, method=method, **options)

    with pytest.raises(rel.AnalysisError, match=r'either sign.*"outer"'):
        by(0.1)
    assert np.isnan(by(0.1, throw=False).pf)
    assert by(3.0).pf == close(expectation(lambda u: ndtr(-4.5 - 0.3 * u) + 10 * rice(4.5 + 0.3 * u)), 0.03)


def test_the_extreme_load_meets_the_structure_when_it_is_weakest():
    pf = rel.first_passage(lambda x, t: 4 + (t - 3) ** 2 / 9 + x, smooth(), times=10, method="time-integrated").pf
    assert pf == close(1 - ndtr(4) * np.exp(-10 * rice(4) / ndtr(4)), 0.002)


def test_a_band_of_failing_loads_is_refused():
    with pytest.raises(rel.AnalysisError, match=r'greater ones do not.*"simulation"'):
        rel.first_passage(lambda x, t: (x - 2) ** 2 - 0.04, smooth(), times=1)


@pytest.mark.usefixtures("optimized")
def test_a_period_that_divides_the_time_is_not_missed():
    def seasonal(x, t):
        return 3 - jnp.sin(2 * np.pi * t) - x

    assert rel.first_passage(seasonal, rel.Normal(mean=0, std=1), times=128).pf == close(ndtr(-2), 0.01)
    by_histories = rel.first_passage(seasonal, smooth(1e5), times=100, method="simulation")
    assert by_histories.pf == close(ndtr(-2), 4 * float(by_histories.cov))


def test_a_seasonal_trend_under_an_envelope_at_repeated_times():
    load = smooth(0.05, trend=lambda t: jnp.sin(2 * np.pi * t), envelope=lambda t: 1 + 0.02 * t)
    result = rel.first_passage(lambda x, t: 6 - x, load, times=[10, 0, 10, 3])
    exact = [moving(lambda t: (6 - np.sin(2 * np.pi * t)) / (1 + 0.02 * t), end, 2**0.5 / 0.05) for end in (10, 3)]
    assert result.pf == close([exact[0], ndtr(-6), *exact], 0.01)
    assert result.hazard[::2] == close([(exact[0] - exact[1]) / 7] * 2, 0.01)


def test_a_process_with_a_random_deviation_and_length():
    load = smooth(rel.LogNormal(log_mean=0, log_std=0.3), std=rel.LogNormal(log_mean=0, log_std=0.1))
    exact = expectation(lambda u: rice(4 / np.exp(0.1 * u))) * np.exp(0.3**2 / 2)
    assert rel.outcrossing_rate(lambda x, t: 4 - x, load, t=1).rate == close(exact, 0.01)


def test_a_long_pulse_under_a_quick_load_gets_a_warning():
    inputs = [rel.Pulses(rel.Normal(mean=3, std=1), rate=0.1, duration=1), smooth(0.001)]
    with pytest.warns(rel.ReliabilityWarning, match='clumps.*"simulation"'):
        rel.first_passage(lambda x, t: 9 - sum(x), inputs, times=1)


def test_turkstras_rule_refuses_two_signs_and_the_parallel_system_warns_of_them():
    with pytest.raises(rel.AnalysisError, match="either sign"):
        rel.first_passage(lambda x, t: 6 - jnp.abs(x[0] + x[1]), [smooth()] * 2, times=10, method="turkstra")
    with pytest.warns(rel.ReliabilityWarning, match="only 0.5.* times"):
        rel.first_passage(lambda x, t: 4 - jnp.abs(x), smooth(mean=0.01), times=10, method="parallel-system")


@pytest.mark.parametrize("rate", [0.001, 2.0])
def test_the_maximum_of_rare_and_of_frequent_pulses(rate):
    def pf(rate):
        load = rel.Pulses(rel.LogNormal(log_mean=0, log_std=0.3), rate=rate, duration=0.01)
        return rel.first_passage(lambda x, t: 2 - x, load, times=10, method="time-integrated").pf

    def exact(rate):
        above = ndtr(-np.log(2) / 0.3)
        return 1 - (1 - 0.01 * rate * above) * np.exp(-10 * rate * above)

    assert jax.value_and_grad(pf)(rate) == close([exact(rate), slope(exact, rate)], 1e-4)


def test_a_nan_counts_as_failure_only_far_out():
    def pf(level, edge):
        return rel.first_passage(lambda x, t: level - x + 0 * jnp.sqrt(edge + x), smooth(), times=10).pf

    def exact(level):
        return ndtr(-level) + 10 * rice(level)

    assert jax.value_and_grad(pf)(5.0, 15.0) == close([exact(5.0), slope(exact, 5.0, 1e-5)], 0.01)
    with pytest.raises(rel.AnalysisError, match="NaN"):
        pf(5.0, 6.0)
    with pytest.warns(rel.ReliabilityWarning, match="NaN for loads about 13 standard deviations out"):
        pf(20.0, 13.0)


def test_a_structure_that_the_median_load_breaks_is_all_but_sure_to_fail():
    """To last, the load must start a deviation under its median and stay there for ten correlation lengths."""
    assert rel.first_passage(lambda x, t: -1 - x, smooth(), times=10).pf > 0.99
