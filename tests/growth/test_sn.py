import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, special
from support import close, slope

import jaxrel as rel

AIR = rel.DNVCurve("D", environment="air")
STORMS = rel.WeibullRanges(scale=200 / np.log(1e8), shape=1, rate=1e8)


def damage(curve, cycles, time=1.0):
    return rel.FatigueDetail(curve, cycles).damage(time)


def test_the_second_slope_is_the_one_given():
    curve = rel.SNCurve(m=5, strength=150, cycles=1e6, m2=22, knee=1e6, measure="range")
    assert damage(curve, rel.HistogramRanges([200, 120], [1e4, 1e6])) == close(0.049519, 1e-5)


@given(st.floats(1, 20), st.floats(1, 300))
def test_ranges_are_never_taken_for_amplitudes(m, stress):
    ranges = rel.SNCurve(m=m, strength=100, cycles=1e6, measure="range", cutoff=50)
    amplitudes = rel.SNCurve(m=m, strength=50, cycles=1e6, measure="amplitude", cutoff=25)
    expected = 1e6 * (100 / stress) ** m if stress >= 50 else np.inf
    assert (ranges.life(range=stress), amplitudes.life(range=stress)) == close([expected] * 2, 1e-9)


def test_cycles_between_zero_and_a_stress_have_that_range():
    curve = rel.SNCurve(m=5, strength=100, cycles=1e6, measure="range")
    assert damage(curve, rel.ConstantRanges(100, 1e5)) == close(0.1, 1e-12)


def test_the_presets_in_any_units():
    assert AIR.life(range=[100, 40]) == close([1.4588e6, 3.9418e7], 5e-5)
    thick = rel.DNVCurve("d", environment="seawater", thickness=0.04, length_unit="m", stress_unit="Pa")
    assert thick.life(range=100e6) == close(4.3805e5, 5e-5)
    assert rel.AASHTOCurve("E", stress_unit="ksi").life(range=10) == close(1.1e6, 1e-12)
    assert rel.AASHTOCurve("E").life(range=68.94757) == close(1.1e6, 1e-12)
    assert rel.AASHTOCurve("E′").constant_amplitude_limit == close(2.6 * 6.8948, 1e-5)


def test_weibull_ranges_on_one_and_two_slopes():
    one = rel.SNCurve(m=3, log10_a=12.164, measure="range")
    found = [damage(curve, STORMS) for curve in (one, AIR, rel.DNVCurve("D", environment="seawater"))]
    assert found == close([0.5264, 0.3114, 0.4183], 2e-4)


@pytest.mark.parametrize(
    ("correction", "effective"),
    [
        ({"mean_stress": "goodman", "ultimate_strength": 600}, lambda s: s / (1 - s / 1200)),
        ({"mean_stress": "gerber", "ultimate_strength": 600}, lambda s: s / (1 - (s / 1200) ** 2)),
        ({"mean_stress": "smith-watson-topper"}, lambda s: 2 * np.sqrt(s * s / 2)),
    ],
)
def test_a_cut_off_applies_to_the_corrected_range(correction, effective):
    def exact(scale):
        def term(s):
            return (effective(s) >= 40) * effective(s) ** 3 * np.exp(-s / scale) / scale * 1e8 / 1e12

        return integrate.quad(term, 0, 600, points=[40 / 2**0.5, 1200 / 31, 39.95565], limit=500, epsrel=1e-11)[0]

    curve = rel.SNCurve(m=3, log10_a=12, measure="range", cutoff=40, **correction)
    found = jax.value_and_grad(lambda scale: damage(curve, rel.WeibullRanges(scale, 1, 1e8)))(10.0)
    assert found == close([exact(10.0), slope(exact, 10.0)], 1e-4)


def test_the_probability_over_time_and_its_derivative():
    def detail(stress):
        curve = rel.SNCurve(m=3, log10_a=12, measure="range", offset=rel.Normal(mean=0.4, std=0.2))
        bias = rel.LogNormal(log_mean=0, log_std=0.15)
        cycles = rel.ConstantRanges(stress, 1e5, bias=bias, end=20)
        return rel.FatigueDetail(curve, cycles, rel.LogNormal(log_mean=0, log_std=0.3))

    def exact(time, stress=50.0):
        spread = np.sqrt(0.3**2 + 0.45**2 + (0.2 * np.log(10)) ** 2)
        return special.ndtr(np.log(np.clip(time, 1e-99, 20) * 1e5 * stress**3 / 10**12.4) / spread)

    times = np.array([10, 0, 0.5, 25])
    result = rel.assess(detail(50.0), times=times)
    assert result.converged
    assert result.pf == close(exact(times), 0.006)
    assert result.annual_pf == close((exact(times) - exact(times - 1)) / (1 - exact(times - 1)), 0.006)
    assert result.importance["capacity"] == close(0.09 / (0.09 + 0.45**2 + (0.2 * np.log(10)) ** 2), 1e-6)
    change = jax.grad(lambda stress: rel.form(lambda x: x.margin(10), detail(stress)).pf)(50.0)
    assert change == close(slope(lambda stress: exact(10, stress), 50.0), 1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "stress"}, '"range" or "amplitude"'),
        ({"m2": 5}, "has m2, so it needs knee"),
        ({"m2": 5, "knee": 52.6}, "number of cycles"),
        ({"thickness": 40}, "needs reference_thickness and thickness_exponent"),
        ({"mean_stress": "goodman"}, "ultimate_strength: is needed"),
    ],
)
def test_a_doubtful_curve_is_refused(options, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.SNCurve(**{"m": 3, "log10_a": 12, "measure": "range"} | options)


def test_a_record_keeps_its_means_and_its_cut_off():
    waves = 20 * np.convolve(np.random.default_rng(0).normal(size=100_000), np.ones(4) / 2)
    series = waves + 100 * np.sin(np.arange(len(waves)) / 5000)
    ranges, means, counts = rel.rainflow(series)
    effective = np.sqrt(np.maximum(ranges * (2 * means + ranges), 0))

    def exact(cutoff):
        return np.sum(counts * effective**3 * (effective >= cutoff)) / 1e12

    def found(cutoff):
        curve = rel.SNCurve(m=3, log10_a=12, measure="range", mean_stress="smith-watson-topper", cutoff=cutoff)
        return damage(curve, rel.RecordRanges(series, duration=1))

    value, change = jax.value_and_grad(found)(100.0)
    assert (value, change) == (close(exact(100.0), 0.01), close(slope(exact, 100.0, 0.05), 0.3))
