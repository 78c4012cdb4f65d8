import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.special import ndtr
from support import close, expectation, slope

import jaxrel as rel

UNIT = rel.Normal(mean=0, std=1)
FOUR = rel.Normal(mean=np.zeros(4), std=1)


def planes(beta, correlation):
    """Three members that share u[0], in very different units."""
    shared, own = jnp.sqrt(correlation), jnp.sqrt(1 - correlation)
    return [lambda u, i=i: 1000.0**i * (beta - shared * u[0] - own * u[i]) for i in (1, 2, 3)]


def exact(of_member, beta, correlation):
    """Given u[0], the members are independent."""
    return expectation(lambda u: of_member(ndtr((np.sqrt(correlation) * u - beta) / np.sqrt(1 - correlation))))


def two_of_three(a, b, c):
    return rel.series(rel.parallel(a, b), rel.parallel(c, rel.series(a, b)))


SYSTEMS = {
    "series": (rel.series, lambda p: p * (3 - 3 * p + p**2)),
    "parallel": (rel.parallel, lambda p: p**3),
    "nested": (two_of_three, lambda p: 3 * p**2 - 2 * p**3),
}


@pytest.mark.parametrize("kind", SYSTEMS)
@settings(max_examples=8)
@given(beta=st.floats(0.5, 6), correlation=st.floats(0.3, 0.999))
def test_form_is_exact_for_planes_far_into_the_tail(kind, beta, correlation):
    system, of_member = SYSTEMS[kind]
    result, truth = rel.form(system(*planes(beta, correlation)), FOUR), exact(of_member, beta, correlation)
    assert result.pf == close(truth, 0.005)
    assert result.member_beta == close([beta] * 3, 1e-6)
    assert result.bounds[0] <= result.pf <= result.bounds[1]


def test_ditlevsens_bounds():
    one, two = ndtr(-2.0), exact(lambda p: p**2, 2.0, 0.6)
    assert rel.form(rel.series(*planes(2.0, 0.6)), FOUR).bounds == close([3 * one - 3 * two, 3 * one - 2 * two], 1e-3)


def test_the_derivative_follows_the_correlation():
    by_beta, by_correlation = jax.grad(lambda *x: rel.form(rel.parallel(*planes(*x)), FOUR).pf, (0, 1))(4.0, 0.5)
    assert by_beta == close(slope(lambda beta: exact(lambda p: p**3, beta, 0.5), 4.0), 0.005)
    assert by_correlation == close(slope(lambda rho: exact(lambda p: p**3, 4.0, rho), 0.5), 0.005)


@pytest.mark.parametrize("method", [rel.sorm, rel.failure_probability, rel.directional_simulation])
def test_other_methods_take_a_nested_system(method):
    assert method(two_of_three(*planes(3.0, 0.5)), FOUR).pf == close(exact(SYSTEMS["nested"][1], 3.0, 0.5), 0.07)


def test_form_warns_when_members_fail_together_far_from_their_design_points():
    system = rel.parallel(lambda u: u[0] ** 2 - 8 * u[1] + 16, lambda u: -16 * u[0] + u[1] + 32)
    with pytest.warns(rel.ReliabilityWarning, match="far from their own design points"):
        rel.form(system, [UNIT, UNIT])


@pytest.mark.parametrize("parts", [(), (1.0,), ([],)])
def test_a_system_needs_limit_states(parts):
    with pytest.raises(rel.ModelError, match="one or more limit states"):
        rel.series(*parts)


def test_design_points_finds_every_branch():
    def branches(u):
        along, across = (u[0] + u[1]) / 2**0.5, (u[0] - u[1]) / 2**0.5
        return jnp.min(
            jnp.array([3 - along + 0.2 * across**2, 3.2 + along + 0.2 * across**2, 3.4 - across, 3.6 + across])
        )

    result = rel.design_points(branches, [UNIT, UNIT])
    assert result.betas == close([3, 3.2, 3.4, 3.6], 1e-6)
    assert result.pf == close(1 - (1 - ndtr(-3) - ndtr(-3.2)) * (1 - ndtr(-3.4) - ndtr(-3.6)), 1e-3)


def test_design_points_of_a_saddle_have_derivatives():
    def betas(level):
        return rel.design_points(lambda u: level - u[0] * u[1], [UNIT, UNIT]).betas

    values, changes = jax.jvp(betas, (3.0,), (1.0,))
    assert (values, changes) == (close([6**0.5] * 2, 1e-6), close([6**-0.5] * 2, 1e-5))
