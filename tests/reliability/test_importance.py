import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel as rel

FOUR = rel.Normal(mean=np.zeros(4), std=1)
ALPHA = np.array([0.8, -0.48, 0.36, 0.0])


def shares(beta, alpha=ALPHA, bend=0.0, other_beta=30.0, other_alpha=ALPHA):
    """Of a plane that may be bent, in series with another. One form of limit state serves, and compiles once."""
    result = rel.failure_probability(
        lambda u: jnp.minimum(beta - u @ alpha + bend * u[1] ** 2, other_beta - u @ other_alpha), FOUR, cov=0.01
    )
    return np.asarray(result.importance["x"])


@pytest.mark.parametrize("beta", [0.0, 1.5, 5.0])
def test_a_plane_has_the_importance_of_form_at_any_beta(beta):
    assert shares(beta) == pytest.approx(ALPHA**2, abs=0.03)


def test_design_points_on_opposite_sides_do_not_cancel():
    assert shares(4.0, other_beta=4.0, other_alpha=-ALPHA) == pytest.approx(ALPHA**2, abs=0.02)


def test_each_design_point_counts_by_its_share_of_pf():
    # Beyond one plane, the mean of u² is 1 + β φ(β) / Φ(−β). The overlap of the two regions is negligible.
    betas = np.array([4.0, 4.2])
    expected = betas * stats.norm.pdf(betas)
    found = shares(4.0, np.eye(4)[0], other_beta=4.2, other_alpha=-np.eye(4)[1])
    assert found == pytest.approx([*expected / expected.sum(), 0, 0], abs=0.02)


def test_a_variable_matters_if_failure_narrows_it_although_form_sees_no_part_for_it():
    def over_failure(function):
        return integrate.quad(lambda y: stats.norm.pdf(y) * function(y, 3 + y**2), -6, 6)[0]

    pf = over_failure(lambda y, t: stats.norm.sf(t))
    mean = over_failure(lambda y, t: stats.norm.pdf(t)) / pf
    variance = 1 + over_failure(lambda y, t: t * stats.norm.pdf(t)) / pf - mean**2
    effects = np.array([mean**2 + abs(variance - 1), 1 - over_failure(lambda y, t: y**2 * stats.norm.sf(t)) / pf, 0, 0])
    assert shares(3.0, np.eye(4)[0], bend=1.0) == pytest.approx(effects / effects.sum(), abs=0.015)


def test_correlated_variables_have_the_shares_of_their_own_gradients():
    pair = {"a": rel.Normal(mean=0, std=1), "b": rel.Normal(mean=0, std=2)}
    inputs = rel.Joint(pair, correlation={("a", "b"): 0.6}, space="normal")
    result = rel.failure_probability(lambda x: 4 - x["a"] - x["b"], inputs, cov=0.01)
    assert list(map(float, result.importance.values())) == pytest.approx([0.2, 0.8], abs=0.02)


def test_there_are_no_shares_when_everything_fails():
    assert np.isnan(shares(-30.0)).all()


@pytest.mark.parametrize(
    "method", [rel.form, rel.sorm, rel.design_points, rel.monte_carlo, rel.failure_probability, rel.sensitivities]
)
@pytest.mark.parametrize("strength", [3.0, rel.Normal(mean=3, std=1)])
def test_a_process_is_refused_with_a_pointer_to_first_passage(method, strength):
    load = rel.OrnsteinUhlenbeck(mean=0, std=1, rate=1)
    with pytest.raises(rel.ModelError, match=r"load: is a random process.*first_passage"):
        method(lambda x: x["strength"] - x["load"], {"strength": strength, "load": load})
