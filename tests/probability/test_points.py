import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxrel.probability import points

STATE = points.stream(jnp.asarray(points.key_data(1)))


def test_normals_made_in_32_bits_keep_seven_digits_to_the_far_tail():
    tails = np.geomspace(2.0**-62, 0.999, 2000).astype(np.float32)
    scores = points._normal_of(jnp.asarray(tails), jnp.asarray(False))
    np.testing.assert_allclose(scores, special.ndtri(tails.astype(float) / 2), rtol=1e-6, atol=3e-7)


def test_pseudo_random_points_are_normal_and_uncorrelated():
    u = np.asarray(points.random_normals(STATE, jnp.arange(200_000), 3))
    assert stats.kstest(u.ravel(), "norm").pvalue > 1e-3
    np.testing.assert_allclose(np.corrcoef(np.hstack([u[1:], u[:-1]]).T), np.eye(6), atol=0.012)


def test_chunks_of_sobol_points_join_into_a_net():
    chunks = [points.sobol_normals(STATE, jnp.asarray(chunk), 16, 2) for chunk in range(16)]
    cells = np.floor(16 * special.ndtr(np.concatenate(chunks)))
    assert len(np.unique(cells, axis=0)) == 256


def test_one_sobol_point_is_normal_over_scrambles_and_over_periods():
    by_state = jax.vmap(lambda state: points.sobol_normals(state, 3, 4, 3)[2])(points.bits(STATE, np.arange(20_000)))
    by_period = jax.vmap(lambda turn: points.sobol_normals(STATE, turn * 4096, 4, 3)[1])(jnp.arange(20_000))
    for u in (by_state, by_period):
        assert min(stats.kstest(column, "norm").pvalue for column in u.T) > 1e-3
        np.testing.assert_allclose(np.corrcoef(u.T), np.eye(3), atol=0.03)


@pytest.mark.parametrize("key", [jax.random.key(7), jax.random.PRNGKey(7), jnp.asarray(7)])
def test_a_seed_and_both_styles_of_key_mean_the_same(key):
    assert points.key_data(key).tolist() == points.key_data(7).tolist()
