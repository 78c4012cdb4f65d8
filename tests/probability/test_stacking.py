import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import close, lognormal

import jaxrel as rel
from jaxrel.probability.inputs import take_apart
from jaxrel.probability.transform import check_variables, transform_of

COUNT = 20
EVEN = np.arange(COUNT) % 2 == 0


def alternating(means):
    return {
        f"x{i:03}": rel.Normal(mean=mean, std=2) if i % 2 else rel.LogNormal(mean=mean, cov=0.3)
        for i, mean in enumerate(means)
    }


@jax.jit
def there_and_back(variables, u):
    transform = transform_of(variables)
    values = transform.values(u)
    return values, transform.coordinates([None, *values[1:]]), transform.marginals[3].mean


@given(st.lists(st.floats(0.1, 100), min_size=COUNT, max_size=COUNT), st.integers(0, 1000))
def test_stacked_variables_keep_their_own_parameters_and_places(means, seed):
    u, means = np.random.default_rng(seed).normal(size=COUNT + 2), np.array(means)
    inputs = alternating(means) | {"x009v": rel.Normal(mean=[5, 6], std=1)}
    values, back, fourth = there_and_back(take_apart(inputs)[0], u)
    scalars = np.delete(u, [10, 11])
    assert values.pop(10) == close(np.array([5, 6]) + u[10:12], 1e-13)
    assert np.array(values) == close(np.where(EVEN, lognormal(means, 0.3, scalars), means + 2 * scalars), 1e-11)
    assert back == pytest.approx([0, *u[1:]], abs=1e-11)
    assert fourth == means[3]


def test_the_code_for_the_map_does_not_grow_with_the_variables():
    def length(count):
        variables = take_apart(alternating(np.ones(count)))[0]
        return len(
            jax.make_jaxpr(lambda variables, u: transform_of(variables).vector(u))(variables, np.ones(count)).eqns
        )

    assert length(400) == length(COUNT)


def test_a_derivative_reaches_a_stacked_variable_through_a_correlation():
    def total(mean, rho):
        inputs = rel.Joint(alternating([1.0, 2.0, mean, *[1.0] * 17]), {("x001", "x003"): rho}, space="normal")
        values = transform_of(take_apart(inputs)[0]).values(jnp.ones(COUNT))
        return values[2] + values[3]

    slopes = jax.jit(jax.grad(total, (0, 1)))(3.0, 0.6)
    assert np.array(slopes) == close([lognormal(1, 0.3, 1), 2 * (1 - 0.6 / 0.8)], 1e-12)


def test_a_wrong_parameter_in_a_stack_is_refused_by_its_own_name():
    inputs = alternating(np.ones(COUNT))
    inputs["x007"] = jax.tree.map(np.negative, inputs["x007"])
    with pytest.raises(rel.ModelError, match=r"^x007.std: must be positive and finite, but is -2\.$"):
        check_variables(take_apart(inputs)[0])
