"""The tables behind a distribution of sizes: their interpolation, and the noisy clock by each method."""

import math

import jax
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import special, stats
from support import close

import jaxrel as rel
from jaxrel.assessment.sizes import clocks, steps
from jaxrel.assessment.sizes.convolution import convolution
from jaxrel.assessment.sizes.curve import monotone
from jaxrel.assessment.sizes.kolmogorov import kolmogorov
from jaxrel.assessment.sizes.limit_state import CLOCK_SCORES

NOISE = rel.LogNormalNoise(cov=0.3, correlation_time=1)


@settings(max_examples=25, deadline=None)
@given(
    st.lists(st.tuples(st.sampled_from([0, 1e-3, 1, 50]), st.sampled_from([0, 1e-3, 1, 50])), min_size=6, max_size=6)
)
def test_interpolation_never_falls_or_overshoots(rises):
    xs, ys = np.cumsum(rises, axis=0).T
    values = np.asarray(_monotone(np.linspace(xs[0] - 1, xs[-1] + 1, 200), xs, ys))
    assert np.all(np.diff(values) > -1e-9)
    assert values[[0, -1]] == pytest.approx(ys[[0, -1]])


_monotone = jax.jit(monotone)


def table_of(method, noise, time):
    return jax.jit(lambda noise, time: method(clocks.Noisy(noise, None, time)))(noise, time)


@pytest.mark.parametrize("time", [0.3, 5.0, 1e4])
def test_jumps_are_a_poisson_number_of_exponentials(time):
    count, table = time / 0.09, np.asarray(table_of(steps.jumps, NOISE, time))
    at = (CLOCK_SCORES > -1.5) & (CLOCK_SCORES < 6)
    assert special.ndtr(-CLOCK_SCORES[at]) == close(stats.ncx2(1e-12, 2 * count).sf(2 * count * table[at]), 0.003)
    assert special.ndtr(CLOCK_SCORES[table < 1e-12].max(initial=-9)) == pytest.approx(math.exp(-count), abs=0.003)


def test_the_chain_is_the_power_of_its_transition_matrix():
    state = np.eye(120)[0] @ np.linalg.matrix_power(0.9 * np.eye(120) + 0.1 * np.eye(120, k=1), 300)
    table = table_of(steps.markov_chain, NOISE, 6.0)  # which makes 300 duty cycles, and 30 steps on average
    tops = np.arange(15, 50)
    assert special.ndtr(np.interp((tops + 0.5) / 30, table, CLOCK_SCORES)) == close(np.cumsum(state)[tops], 0.003)


def test_a_convolution_of_normal_blocks_is_normal():
    noise = rel.PolynomialNoise([1, 0.1], correlation_time=1)
    std = math.sqrt(0.01 * 2 * (2 - 1 + math.exp(-2)) / 4 / 10)
    assert np.asarray(table_of(convolution, noise, 20.0)) == pytest.approx(1 + std * CLOCK_SCORES, abs=0.01 * std)


@pytest.mark.parametrize("time", [0.2, 3.0, 60.0])
def test_the_kolmogorov_equation_has_the_cumulants_of_a_square(time):
    """A quadratic of G, integrated, is a sum of independent quadratics in the eigenvectors of the correlation."""
    times = (np.arange(1500) + 0.5) * time / 1500
    values, vectors = np.linalg.eigh(np.exp(-np.abs(times[:, None] - times)) / 1500)
    linear, square = 0.3**2 * values * vectors.sum(axis=0) ** 2 / 1500, 0.1 * values
    second, third = np.sum(linear + 2 * square**2), np.sum(6 * linear * square + 8 * square**3)
    fourth = np.sum(48 * linear * square**2 + 48 * square**4)
    table, is_resolved = table_of(
        kolmogorov, rel.PolynomialNoise([1, 0.3, 0.1], correlation_time=1, space="normal"), time
    )
    moments = stats.norm.pdf(CLOCK_SCORES) / 32 @ np.power.outer(np.asarray(table) - 1.1, [2, 3, 4])
    assert is_resolved
    assert moments == close([second, third, fourth + 3 * second**2], 0.02)
