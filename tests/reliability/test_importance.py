import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxrel as rel

FOUR = rel.Normal(mean=np.zeros(4), std=1)
ALPHA = np.array([0.8, -0.48, 0.36, 0.0])


def shares(g, inputs=FOUR, **options):
    return np.concatenate(
        [np.ravel(each) for each in rel.failure_probability(g, inputs, **options).importance.values()]
    )


@pytest.mark.parametrize("beta", [0.0, 1.5, 5.0])
def test_a_plane_has_the_importance_of_form_at_any_beta(beta):
    assert shares(lambda u: beta - u @ ALPHA, cov=0.01) == pytest.approx(ALPHA**2, abs=0.03)


def test_design_points_on_opposite_sides_do_not_cancel():
    assert shares(lambda u: 4 - jnp.abs(u @ ALPHA)) == pytest.approx(ALPHA**2, abs=0.02)


def test_each_design_point_counts_by_its_share_of_pf():
    # Beyond one plane, the mean of u² is 1 + β φ(β) / Φ(−β). The overlap of the two regions is negligible.
    betas = np.array([4.0, 4.2])
    expected = betas * stats.norm.pdf(betas)
    found = shares(rel.series(lambda u: betas[0] - u[0], lambda u: 50 * (betas[1] + u[1])))
    assert found == pytest.approx([*expected / expected.sum(), 0, 0], abs=0.02)


def test_a_variable_matters_if_failure_narrows_it_although_form_sees_no_part_for_it():
    def over_failure(function):
        return integrate.quad(lambda y: stats.norm.pdf(y) * function(y, 3 + y**2), -6, 6)[0]

    pf = over_failure(lambda y, t: stats.norm.sf(t))
    mean = over_failure(lambda y, t: stats.norm.pdf(t)) / pf
    variance = 1 + over_failure(lambda y, t: t * stats.norm.pdf(t)) / pf - mean**2
    effects = np.array([mean**2 + abs(variance - 1), 1 - over_failure(lambda y, t: y**2 * stats.norm.sf(t)) / pf, 0, 0])
    assert shares(lambda u: 3 - u[0] + u[1] ** 2) == pytest.approx(effects / effects.sum(), abs=0.015)


def test_correlated_variables_have_the_shares_of_their_own_gradients():
    inputs = rel.Joint({"a": rel.Normal(mean=0, std=1), "b": rel.Normal(mean=0, std=2)}, correlation={("a", "b"): 0.6})
    assert shares(lambda x: 10 - x["a"] - x["b"], inputs) == pytest.approx([0.2, 0.8], abs=0.02)


def test_there_are_no_shares_when_everything_fails():
    assert np.isnan(shares(lambda u: -30.0 - u @ ALPHA)).all()


@pytest.mark.parametrize(
    "method", [rel.form, rel.sorm, rel.design_points, rel.monte_carlo, rel.failure_probability, rel.sensitivities]
)
@pytest.mark.parametrize("strength", [3.0, rel.Normal(mean=3, std=1)])
def test_a_process_is_refused_with_a_pointer_to_first_passage(method, strength):
    load = rel.OrnsteinUhlenbeck(mean=0, std=1, time=1)
    with pytest.raises(rel.ModelError, match=r"load: is a random process.*first_passage"):
        method(lambda x: x["strength"] - x["load"], {"strength": strength, "load": load})
