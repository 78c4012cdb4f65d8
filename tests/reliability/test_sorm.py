import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import special, stats
from support import close, expectation, slope

import jaxrel as rel

UNIT = rel.Normal(mean=0, std=1)
PAIR = [UNIT, UNIT]


def parabola(curvature, level=3.0):
    return lambda u: level - u[0] + curvature * u[1] ** 2


def test_the_formulas_on_a_parabola():
    result = rel.sorm(parabola(0.1), PAIR)
    assert result.breitung == close(1.067188e-3, 1e-6)
    assert result.hohenbichler == close(
        special.ndtr(-3) / np.sqrt(1 + 0.2 * stats.norm.pdf(3) / special.ndtr(-3)), 1e-6
    )
    assert result.tvedt == close(1.043599e-3, 1e-3)  # the exact Pf
    assert (result.formula, result.pf, result.form_beta) == ("tvedt", close(result.tvedt, 1e-12), close(3, 1e-7))


def test_a_failed_median_point_gives_the_complement():
    result = rel.sorm(parabola(-0.1, -3.0), PAIR)
    assert 1 - result.breitung == close(1.067188e-3, 1e-6)
    assert result.beta < -3


def test_a_formula_that_does_not_apply_is_nan_and_named():
    with pytest.warns(rel.ReliabilityWarning, match="Tvedt does not apply"):
        result = rel.sorm(parabola(-0.14), PAIR)
    assert np.isnan(result.tvedt)
    assert result.formula == "hohenbichler"
    assert result.breitung == close(special.ndtr(-3) / np.sqrt(1 - 3 * 0.28), 1e-5)


def test_no_formula_applies_to_a_sphere():
    with pytest.raises(rel.AnalysisError, match="No SORM formula applies"):
        rel.sorm(lambda u: 9 - u[0] ** 2 - u[1] ** 2, PAIR)


@given(st.lists(st.floats(-0.05, 0.2), min_size=3, max_size=3), st.integers(0, 99), st.floats(-6, 6))
def test_curvatures_depend_on_neither_the_axes_nor_the_units(curvatures, seed, log_unit):
    turn, curvatures = stats.ortho_group.rvs(4, random_state=seed), np.sort(curvatures)

    def g(u):
        v = turn @ u
        return 10**log_unit * (3 - v[0] + jnp.sum(curvatures * v[1:] ** 2) / 2)

    result = rel.sorm(g, rel.Normal(mean=np.zeros(4), std=1))
    assert result.curvatures == pytest.approx(curvatures, abs=1e-6)


def test_the_derivative_follows_the_curvature():
    def exact(curvature):
        return expectation(lambda u: special.ndtr(-3 - curvature * u**2))

    assert jax.grad(lambda curvature: rel.sorm(parabola(curvature), PAIR).pf)(0.1) == close(slope(exact, 0.1), 0.01)
