import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, signal
from support import SHARED, close, needs_public_data

import jaxrel as rel

TURN = 2 * np.pi


def test_the_figures_of_a_band():
    band = rel.Band(omega=[TURN - 1, TURN + 1])
    assert (band.regularity, band.crossing_rate, band.bandwidth) == close([0.98377, 1.00421, 0.09150], 6e-5)
    lags = np.array([0.01, 0.3, 40.1, 3000.0])
    assert band.correlation(lags) == pytest.approx(np.cos(TURN * lags) * np.sin(lags) / lags, abs=1e-9)


def test_a_sum_of_bands():
    both = rel.Band(hertz=[0.05, 0.15], level=1000, sides="one") + rel.Band(hertz=[0.45, 0.55], std=5)
    assert (both.variance, both.crossing_rate, both.peak_rate) == close([125, 0.2426, 0.4677], 2e-4)
    assert both.moment(1, "hertz") == close(100 * 0.1 + 25 * 0.5, 1e-12)


@given(st.floats(0.01, 100), st.floats(1.01, 9), st.floats(1e-6, 1e6))
def test_every_convention_gives_the_same_spectrum(low, ratio, level):
    hertz = np.array([low, low * ratio])
    for spectrum in (
        rel.Band(hertz=hertz, level=level, sides="one"),
        rel.Band(omega=TURN * hertz, level=level / TURN / 2, sides="two"),
        rel.TabulatedSpectrum(hertz=hertz, levels=[level / 2] * 2, sides="two"),
        rel.TabulatedSpectrum(omega=TURN * hertz, levels=[level / TURN] * 2, sides="one"),
    ):
        assert spectrum.variance == close(level * (hertz[1] - low), 1e-9)
        assert spectrum.density(hertz=hertz.mean()) == close(level, 1e-12)


def test_wave_spectra():
    developed, growing = rel.PiersonMoskowitz(4, peak_period=10), rel.Jonswap(4, peak_period=10)
    assert (developed.density(omega=TURN / 10), 1 / developed.crossing_rate) == close([2.2799, 7.1037], 3e-5)
    assert (growing.density(omega=TURN / 10), 1 / growing.crossing_rate) == close([4.9457, 7.7740], 3e-5)
    assert 4 * growing.variance**0.5 == close(4.0048, 2e-5)
    assert rel.Jonswap(4, crossing_period=7).crossing_rate == close(1 / 7, 1e-9)


def test_a_moment_that_diverges_is_infinite():
    ground = rel.KanaiTajimi(omega=15, damping=0.6, level=0.01, sides="two")
    assert ground.variance == close(np.pi * 0.01 * 15 * (1 + 4 * 0.36) / 1.2, 1e-6)
    assert (ground.crossing_rate, ground.peak_rate, ground.regularity, ground.bandwidth) == (np.inf, np.inf, 0, 1)
    assert rel.PiersonMoskowitz(4, peak_period=10).peak_rate == np.inf
    assert rel.Spectrum.correlation(rel.MarkovSpectrum(omega=2, std=3), 0.7) == close(np.exp(-1.4), 1e-4)


def test_a_lightly_damped_oscillator_under_white_noise_and_its_derivative():
    def variance(damping):
        noise = rel.Band(omega=[0, 1e5], level=3, sides="one")
        return noise.through(rel.Oscillator(hertz=2, damping=damping, gain=5)).variance

    exact = 25 * np.pi * 3 * 2 * TURN / (4 * 0.002)
    assert jax.value_and_grad(variance)(0.002) == close([exact, -exact / 0.002], 1e-5)


def test_an_estimate_finds_the_spectrum_of_a_filtered_noise():
    series = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=200_000))
    found = rel.estimate_spectrum(series + 7, step=0.1, segment=128)
    hertz = np.array([0.5, 1, 4])
    assert found.density(hertz=hertz) == close(0.2 / np.abs(1 - 0.8 * np.exp(-0.1j * TURN * hertz)) ** 2, 0.07)
    assert found.variance == close(series.var(), 0.01)


@needs_public_data
def test_the_estimate_of_the_wave_record():
    found = rel.estimate_spectrum(
        np.loadtxt(SHARED / "data/wave_record.csv", delimiter=",", skiprows=1)[:, 1], step=0.25
    )
    assert (4 * found.variance**0.5, 1 / found.crossing_rate) == close([1.892, 4.105], 0.02)


def test_a_response_spectrum_and_back():
    ground = rel.KanaiTajimi(omega=15, damping=0.6, std=1.0)
    periods = np.geomspace(0.1, 3, 40)

    def moment(order):
        def density(w):
            shape = (1 + (1.2 * w / 15) ** 2) / ((1 - (w / 15) ** 2) ** 2 + (1.2 * w / 15) ** 2)
            return (
                w**order * shape / (np.pi * 15 * (0.6 + 1 / 2.4)) / ((1 - (w / TURN) ** 2) ** 2 + (0.1 * w / TURN) ** 2)
            )

        return integrate.quad(density, 0, 500, points=[TURN, 15], limit=200)[0]

    crossings = np.sqrt(moment(2) / moment(0)) / np.pi * 30
    by_rice = np.sqrt(2 * moment(0) * np.log(crossings / -np.log(0.84)))
    assert rel.response_spectrum(ground, 1.0, duration=30, crossings="rice") == close(by_rice, 1e-5)

    wanted = rel.response_spectrum(ground, periods, duration=30)
    fitted = rel.compatible_spectrum(periods, wanted, duration=30)
    assert rel.response_spectrum(fitted, periods, duration=30) == close(wanted, 0.02)
    assert fitted.density(omega=np.array([6.0, 15])) == close(ground.density(omega=np.array([6.0, 15])), 0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rel.Band(std=1), "omega .* or hertz"),
        (lambda: rel.Band(omega=[1, 2], hertz=[1, 2]), "not both"),
        (lambda: rel.Band(hertz=[1, 2], level=1), 'sides: must be "one"'),
        (lambda: rel.Band(hertz=[2, 1]), "rising order"),
        (lambda: rel.Band(hertz=[1, 2]) + rel.Band(hertz=[3, 4]), "only a shape"),
        (lambda: rel.Band(hertz=[1, 2]).density(), "omega .* or hertz"),
        (lambda: rel.Band(hertz=[1, 2], std=rel.LogNormal(mean=1, cov=0.1)).variance, "std: is a distribution"),
        (lambda: rel.Jonswap(4), "peak_period"),
        (lambda: rel.TabulatedSpectrum(hertz=[1, 2], levels=[1], sides="one"), "one entry for each"),
        (lambda: rel.estimate_spectrum([0, 1, np.nan] * 9, step=1), "entry 3 is nan"),
    ],
)
def test_a_doubtful_spectrum_is_refused(make, message):
    with pytest.raises(rel.ModelError, match=message):
        make()
