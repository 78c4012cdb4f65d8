"""The gamma and beta distributions from tiny to huge shapes, against mpmath and SciPy."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
from hypothesis import given, strategies as st
from scipy import special

from jaxrel.probability import incomplete

U = np.array([-30, -12, -8, -4.1, -3.9, -1, 0, 0.3, 2.5, 3.9, 4.7, 8, 12, 30.0])
SHAPES = np.array([1e-3, 0.02, 0.11, 0.5, 1, 2.5, 8, 40, 1e3])[:, None]


def score(below, above):
    return np.where(below < above, special.ndtri(below), -special.ndtri(above))


def test_gamma_quantiles_hold_in_both_tails_for_small_and_large_shapes():
    y = np.asarray(incomplete.gamma_from_normal(U, SHAPES))
    # Where x underflows, the CDF is x^a / Γ(a + 1).
    below = np.where(
        y < -50, np.exp(SHAPES * np.minimum(y, 0) - special.gammaln(SHAPES + 1)), special.gammainc(SHAPES, np.exp(y))
    )
    above = np.where(y < -50, 1 - below, special.gammaincc(SHAPES, np.exp(y)))
    np.testing.assert_allclose(score(below, above) - U, 0, atol=1e-9)


def test_beta_quantiles_and_tails_hold_for_every_pair_of_shapes():
    a, b = SHAPES[:, None], SHAPES
    y = np.asarray(incomplete.beta_from_normal(U, a, b))
    near, far, depth = np.where(y < 0, a, b), np.where(y < 0, b, a), np.abs(y)  # from the nearer end
    with np.errstate(over="ignore"):
        power_law = np.exp(-near * depth - np.log(near) - special.betaln(a, b))
    inner = np.where(depth > 50, power_law, special.betainc(near, far, special.expit(-depth)))
    outer = np.where(depth > 50, 1 - inner, special.betaincc(near, far, special.expit(-depth)))
    np.testing.assert_allclose(np.where(y < 0, 1, -1) * score(inner, outer) - U, 0, atol=1e-9)
    for ours, sign in zip(incomplete.beta_log_tails(y, a, b), (1, -1), strict=True):
        np.testing.assert_allclose(ours / special.log_ndtr(sign * U), 1, rtol=1e-8)


def test_a_huge_shape_follows_the_cornish_fisher_series():
    a = np.geomspace(1e8, 1e16, len(SHAPES))[:, None]
    expected = U + (U**2 - 1) / (3 * np.sqrt(a)) + (U**3 - 7 * U) / (36 * a)
    found = np.expm1(incomplete.gamma_from_normal(U, a) - np.log(a)) * np.sqrt(a)
    rounding = 2 * np.spacing(np.log(a)) * np.sqrt(a)  # of ln x and ln a, in standard deviations
    assert (np.abs(found - expected) < 1e-8 + rounding).all()


@given(log_shape=st.floats(-18, 30), shift=st.floats(-8, 8))
def test_a_gamma_quantile_is_finite_and_rises_with_the_score(log_shape, shift):
    y = np.asarray(incomplete.gamma_from_normal(U + shift, np.exp(log_shape) * SHAPES))
    assert np.isfinite(y).all()
    assert (np.diff(y) > 0).all()


def test_a_score_that_is_not_finite_spoils_no_other():
    u = np.concatenate([[np.nan, -np.inf, np.inf], U[3:]])
    found, expected = (np.asarray(incomplete.gamma_from_normal(each, SHAPES)) for each in (u, U))
    np.testing.assert_array_equal(found, np.where(np.isfinite(u), expected, u))


def test_derivatives_in_the_score_and_the_shape_match_mpmath():
    shapes, u = np.array([0.01, 0.01, 0.6, 3, 3, 400]), np.array([-2, 5, 0.2, -9, 9, 1.5])
    y, slopes = jax.vmap(jax.value_and_grad(incomplete.gamma_from_normal, (0, 1)))(jnp.asarray(u), jnp.asarray(shapes))
    with mp.workdps(40):
        for a, score, log_x, in_u, in_shape in np.transpose([shapes, u, y, *slopes]).tolist():
            x = mp.exp(log_x)
            density = mp.exp(a * mp.mpf(log_x) - x - mp.loggamma(a))  # of ln x
            change = mp.diff(lambda a: mp.gammainc(a, 0, x, regularized=True), a)  # noqa: B023
            np.testing.assert_allclose(
                [in_u, in_shape], [float(mp.npdf(score) / density), float(-change / density)], rtol=1e-8
            )
