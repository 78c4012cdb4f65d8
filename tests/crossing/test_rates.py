import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats
from scipy.special import ndtr
from support import close, example, slope

import jaxrel as rel


def smooth(length, **options):
    return rel.GaussianProcess(correlation=rel.SquaredExponential(length=length), **{"std": 1} | options)


def rice(level, drift, speed):
    return stats.norm.pdf(level) * (speed * stats.norm.pdf(drift / speed) - drift * ndtr(-drift / speed))


def decay(mean=5.0, length=10.0):
    return {"r": rel.Normal(mean=mean, std=0.3), "s": smooth(length, mean=3, std=0.5)}


def falling(x, t):
    return x["r"] - 0.01 * t - x["s"]


def decay_rate(t, mean=5.0, length=10.0):
    return rice((mean - 3 - 0.01 * t) / 0.34**0.5, -0.01 / 0.34**0.5, 0.5 * 2**0.5 / length / 0.34**0.5)


@pytest.mark.parametrize("options", [{}, {"method": "parallel-system"}, {"step": 0.001}])
def test_the_rate_of_a_decaying_strength(options):
    assert rel.outcrossing_rate(falling, decay(), t=[50, 0], **options).rate == close([8.377e-4, 6.389e-5], 2e-4)


@given(st.floats(3.5, 9), st.floats(0.01, 1000))
def test_a_plane_has_rices_rate_at_any_speed(mean, length):
    rates = rel.outcrossing_rate(falling, decay(mean, length), t=[50, 0]).rate
    assert rates == close(decay_rate(np.array([50, 0]), mean, length), 1e-5)


def test_the_beams_exact_rate():
    beam = example("corroding_beam")
    result = rel.outcrossing_rate(beam["margin"], beam["beam"](), t=[0, 20])
    assert result.rate == close([4.027e-5, 5.621e-4], 0.01)
    assert result.beta == pytest.approx([4.536, 3.912], abs=0.002)


def test_a_limit_state_without_the_time_is_refused():
    with pytest.raises(rel.ModelError, match=r"g\(x, t\)"):
        rel.outcrossing_rate(lambda x: 3 - x, smooth(1.0), t=1)


def test_a_process_with_no_derivative_needs_a_step():
    inputs = {"s": rel.OrnsteinUhlenbeck(std=1, rate=2)}
    with pytest.raises(rel.ModelError, match=r"s: has no derivative.* step="):
        rel.outcrossing_rate(lambda x, t: 2 - x["s"], inputs, t=1)
    rho = np.exp(-0.2)
    both = stats.multivariate_normal(cov=[[1, -rho], [-rho, 1]]).cdf([2, -2])
    assert rel.outcrossing_rate(lambda x, t: 2 - x["s"], inputs, t=1, step=0.1).rate == close(both / 0.1, 1e-4)


def test_the_derivatives_of_the_rate():
    found = jax.grad(lambda *numbers: rel.outcrossing_rate(falling, decay(*numbers), t=20).rate, (0, 1))(5.0, 10.0)
    exact = slope(lambda mean: decay_rate(20, mean), 5.0, 1e-5), slope(lambda length: decay_rate(20, 5, length), 10.0)
    assert found == close(exact, 1e-4)


BAND = rel.GaussianProcess(std=1, spectrum=rel.Band(omega=[2 * np.pi - 1, 2 * np.pi + 1]))
SPEED, NARROW, RAYLEIGH = 2 * np.pi * 1.00421, 0.09150, 3 * np.exp(-4.5)
GUMBEL = stats.gumbel_r(loc=1, scale=0.5)
CASES = {
    "both signs": (lambda x, t: 3 - jnp.abs(x), smooth(1.0), "rice", 2 * rice(3, 0, 2**0.5)),
    "a circle": (lambda x, t: 9 - x[0] ** 2 - x[1] ** 2, [smooth(1.0)] * 2, "rice", RAYLEIGH / np.pi**0.5),
    "vanmarcke": (
        lambda x, t: 3 - x,
        BAND,
        "vanmarcke",
        rice(3, 0, SPEED) * -np.expm1(-(NARROW**1.2) * 3 * np.sqrt(2 * np.pi)),
    ),
    "envelope": (lambda x, t: 3 - x, BAND, "envelope", RAYLEIGH * NARROW * SPEED / np.sqrt(2 * np.pi)),
    "envelope and a random threshold": (
        lambda x, t: x[0] - x[1],
        [smooth(2.0, mean=3, std=0.4), BAND],
        "envelope",
        3 * np.exp(-4.5 / 1.16) / 1.16**1.5 * np.hypot(NARROW * SPEED, 0.4 * 2**0.5 / 2) / np.sqrt(2 * np.pi),
    ),
    "translation": (
        lambda x, t: 5 - x,
        rel.TranslationProcess(rel.Gumbel(loc=1, scale=0.5), correlation=rel.SquaredExponential(1.0), space="normal"),
        "rice",
        rice(stats.norm.isf(GUMBEL.sf(5)), 0, 2**0.5),
    ),
    "square wave": (
        lambda x, t: 2 - x,
        rel.SquareWave(rel.Gumbel(loc=1, scale=0.5), rate=3),
        "rice",
        3 * GUMBEL.sf(2) * GUMBEL.cdf(2),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_each_kind_of_crossing_against_its_formula(name):
    g, inputs, crossings, exact = CASES[name]
    assert rel.outcrossing_rate(g, inputs, t=1, crossings=crossings, cov=0.002).rate == close(exact, 0.008)
