import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st

from jaxrel.core.roots import find_root, locate_root


@jax.jit
def root_of_steep(at, rate, start):
    return locate_root(lambda x: -jnp.expm1(rate * (x - at)), start, -40.0, 40.0)


@given(st.floats(-30, 30), st.floats(0.05, 8), st.floats(-30, 30))
def test_a_root_is_found_from_any_start_however_steep_one_side_is(at, rate, start):
    root = root_of_steep(at, rate, start)
    assert root.found
    assert root.x == pytest.approx(at, abs=1e-7)


@pytest.mark.parametrize(("value", "end"), [(1.0, 9.0), (-1.0, -9.0)])
def test_with_no_root_the_search_ends_on_the_side_where_one_would_be(value, end):
    root = locate_root(lambda x: value + 0 * x, 0.0, -9.0, 9.0)
    assert (root.x, root.found, root.undefined) == (end, False, False)


def test_running_into_nan_is_reported_but_stepping_over_it_is_not():
    assert locate_root(lambda x: 1 + jnp.sqrt(2 - x), 0.0, -9.0, 9.0).undefined
    assert locate_root(lambda x: jnp.sqrt(1.5 - x) - 0.1, 0.0, -9.0, 9.0).x == pytest.approx(1.49)


def test_derivatives_of_a_root_are_implicit_to_second_order():
    def cube_root(a):
        return find_root(lambda x, a: a - x**3, a, 1.0, 0.0, 9.0).x

    assert jax.grad(cube_root)(8.0) == pytest.approx(1 / 12)
    assert jax.grad(jax.grad(cube_root))(8.0) == pytest.approx(-1 / 144)


def test_a_root_at_a_jump_has_a_derivative_of_nan_not_zero():
    assert np.isnan(jax.grad(lambda a: find_root(lambda x, a: jnp.where(x < a, 1.0, -1.0), a, 0.0, -9.0, 9.0).x)(2.0))
