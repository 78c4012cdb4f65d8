import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, special
from support import close, plate, shrinkage, slope

import jaxrel as rel

BANDS = rel.Band(hertz=[0.05, 0.15], level=1000, sides="one") + rel.Band(hertz=[0.45, 0.55], level=250, sides="one")
DAMAGES = {"narrow-band": 1.0196e-8, "dirlik": 7.0386e-9, "tovo-benasciutti": 7.3136e-9, "wirsching-light": 8.4484e-9}
SCATTER = rel.ScatterDiagram([1.0, 3, 8], [5.0, 9], [[50, 20], [9, 20], [0, 1]])


def spectral(spectrum, method):
    return rel.SpectralRanges(spectrum, method=method, exposure=1, m=3 if method == "wirsching-light" else None)


@jax.jit
def cubes(model, threshold=0.0):
    """Σ rate · range³, in closed form and over the nodes."""
    ranges, _, rates = model(0.0, jnp.array([threshold]))
    return jnp.exp(model.log_moment(3.0, 0.0)), jnp.sum(rates * ranges**3)


@pytest.mark.parametrize("method", DAMAGES)
def test_damage_from_two_bands_and_from_a_single_frequency(method):
    assert cubes(spectral(BANDS, method)) == close([1e12 * DAMAGES[method]] * 2, 6e-5)
    if method != "wirsching-light":
        line = spectral(rel.Band(hertz=[2, 2 + 1e-9], std=1), method)
        assert cubes(line) == close([2 * 8**1.5 * special.gamma(2.5)] * 2, 1e-5)


def test_sea_states_through_a_transfer_function_are_the_sum_of_their_spectra():
    transfer = rel.Oscillator(omega=1.5, damping=0.05, gain=4)
    seas = rel.SeaStates(SCATTER, transfer=transfer, gamma=2, exposure=100)
    each = [
        count
        * np.array(cubes(spectral(rel.Jonswap(height, 2, crossing_period=period).through(transfer), "dirlik"), 20.0))
        for height, row in zip(SCATTER.heights, SCATTER.counts, strict=True)
        for period, count in zip(SCATTER.periods, row, strict=True)
    ]
    assert cubes(seas, 20.0) == close(np.sum(each, axis=0), 1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: spectral(rel.Band(hertz=[1, 2]), "dirlik"), "only a shape"),
        (lambda: spectral(rel.PiersonMoskowitz(4, peak_period=9), "dirlik"), "countless peaks"),
        (lambda: spectral(BANDS, "dirlick"), 'Did you mean "dirlik"'),
        (lambda: rel.SpectralRanges(BANDS, method="wirsching-light", exposure=1), "m: is needed"),
        (lambda: rel.SeaStates(SCATTER, exposure=1), "stress_per_height or transfer"),
        (lambda: rel.ConstantRanges(1, start=2, end=1), "after the start"),
    ],
)
def test_a_doubtful_range_model_is_refused(make, message):
    with pytest.raises(rel.ModelError, match=message):
        make()


def installed(end, **law):
    """A harsh installation, a pause, and then service."""
    cycles = rel.ConstantRanges(150, 1e5, end=end) + rel.RayleighRanges(30, 1e5, start=2)
    return rel.Component(1.0, 20.0, rel.ConstantGeometry(1.12), rel.Paris(c=5e-13, m=3, **law), cycles)


def test_under_a_power_law_each_source_adds_its_own_damage():
    waves = shrinkage(5e-13, 30 * 2**0.5, special.gamma(2.5))
    life, change = jax.value_and_grad(lambda end: rel.time_to_size(installed(end)))(0.5)
    assert life == close(2 + (1 - 20**-0.5 - shrinkage(5e-13, 150, 0.5)) / waves, 1e-7)
    assert change == close(-shrinkage(5e-13, 150, 1) / waves, 1e-6)


def test_under_a_threshold_the_sources_act_in_their_order():
    def pace(size):
        x = (150 / (1.12 * np.sqrt(np.pi * size) * 30 * 2**0.5)) ** 2
        return 0.5 * size**-1.5 / shrinkage(5e-13, 30 * 2**0.5, special.gamma(2.5) * special.gammaincc(2.5, x))

    def size(end):
        start = (1 - shrinkage(5e-13, 150, end)) ** -2
        return optimize.brentq(lambda size: 2 + integrate.quad(pace, start, size)[0] - 6, start, 20, xtol=1e-12)

    found = jax.value_and_grad(lambda end: rel.size_at_time(installed(end, threshold=150), 6.0))(0.5)
    assert found == close([size(0.5), slope(size, 0.5)], 1e-4)


def test_a_distinct_range_in_a_sum_sets_in_at_the_threshold():
    alone = plate(1.0, 20.0, 5e-13, 50.0, threshold=150)
    both = rel.Component(1.0, 20.0, alone.geometry, alone.growth, alone.cycles + rel.RayleighRanges(30, 1e5))
    onset = (150 / 50 / 1.12) ** 2 / np.pi

    def pace(size):
        x = (150 / (1.12 * np.sqrt(np.pi * size) * 30 * 2**0.5)) ** 2
        waves = shrinkage(5e-13, 30 * 2**0.5, special.gamma(2.5) * special.gammaincc(2.5, x))
        return 0.5 * size**-1.5 / (waves + (size > onset) * shrinkage(5e-13, 50, 1))

    assert rel.time_to_size(both) == close(integrate.quad(pace, 1, 20, points=[onset])[0], 1e-5)


SPECTRA = [
    rel.Band(omega=[0, 4 * np.pi], level=60 / np.pi, sides="one"),
    rel.Band(omega=[np.pi, 3 * np.pi], level=120 / np.pi, sides="one"),
    rel.TabulatedSpectrum(omega=[0, 2 * np.pi, 4 * np.pi], levels=[0, 120 / np.pi, 0], sides="one"),
    rel.Band(omega=[np.pi, 3 * np.pi], level=60 / np.pi, sides="one"),
]


@pytest.mark.parametrize(
    ("number", "step", "rate", "equivalent", "size", "moments"),
    [
        (0, 1 / 8, 1.510, 36.08, 1.786, (27.92, 0.734)),
        (1, 1 / 8, 1.168, 40.83, 1.866, (33.37, 0.636)),
        (2, 1 / 8, 1.301, 38.84, 1.850, (30.70, 0.699)),
        (3, 1 / 8, 1.165, 28.85, 0.657, (23.59, 0.636)),
        (0, 1 / 32, 1.548, 37.34, 2.22, None),
        (1, 1 / 32, 1.182, 41.98, 2.19, None),
        (2, 1 / 32, 1.332, 39.82, 2.20, None),
        (3, 1 / 32, 1.182, 29.63, 0.70, None),
    ],
)
def test_zheng_and_ellingwoods_table(number, step, rate, equivalent, size, moments):
    cycles = rel.simulated_ranges(
        rel.GaussianProcess(spectrum=SPECTRA[number]), step=step, exposure=1, points=2**21 - 1
    )
    shares = cycles.counts / cycles.counts.sum()
    assert (cycles.counts.sum() / cycles.duration, (shares @ cycles.ranges**2.25) ** (1 / 2.25)) == close(
        [rate, equivalent], 0.01
    )
    plate = rel.Component(0.3, 100, rel.ConstantGeometry(1.12), rel.Paris(c=0.66e-8, m=2.25), cycles)
    # The size magnifies an error in the range five times.
    assert rel.size_at_time(plate, 12_500) == close(size, 0.03)
    if moments:
        mean = shares @ cycles.ranges
        assert (mean, np.sqrt(shares @ cycles.ranges**2 / mean**2 - 1)) == close(moments, 0.01)


def test_simulated_ranges_have_the_derivative_of_their_process():
    def log_damage(std):
        process = rel.GaussianProcess(std=std, spectrum=SPECTRA[1])
        return rel.simulated_ranges(process, step=0.05, exposure=1, points=4000).log_moment(3.0, 0.0)

    assert jax.grad(log_damage)(2.0) == close(3 / 2, 1e-6)


def test_a_transfer_table_that_misses_the_waves_warns():
    with pytest.warns(rel.ReliabilityWarning, match="outside its table"):
        rel.SeaStates(SCATTER, transfer=rel.TabulatedTransfer(hertz=[0.2, 0.5], gain=[1, 1]), exposure=1)
