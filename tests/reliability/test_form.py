import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given, strategies as st
from scipy import optimize, special, stats
from support import close

import jaxrel as rel

UNIT = rel.Normal(mean=0, std=1)
PAIR = [UNIT, UNIT]
STEEP = optimize.minimize_scalar(lambda v: math.hypot(v, 3 + 10 * (v - 0.5) ** 2), (0, 1)).fun


class Foreign:
    """A distribution of some other library."""

    def ppf(self, probability):
        return probability


def bar(area, load_std=20.0, **options):
    inputs = {"strength": rel.LogNormal(mean=300, cov=0.1), "load": rel.Gumbel(mean=150, std=load_std)}
    return rel.form(lambda x: x["strength"] * area - x["load"], inputs, **options)


def bar_by_scipy(area, load_std=20.0):
    spread, scale = math.sqrt(math.log(1.01)), load_std * math.sqrt(6) / math.pi
    load = stats.gumbel_r(150 - np.euler_gamma * scale, scale)

    def distance(u):
        return math.hypot(u, special.ndtri(load.sf(area * 300 * math.exp(spread * u - spread**2 / 2))))

    return optimize.minimize_scalar(distance, (-3, 0), tol=1e-12).fun


def test_the_design_point_matches_a_direct_minimisation():
    result = bar(1.0)
    assert (result.beta, result.pf) == close((bar_by_scipy(1.0), special.ndtr(-bar_by_scipy(1.0))), 1e-9)
    assert result.design_point["strength"] == close(result.design_point["load"], 1e-9)
    assert result.alpha["strength"] < 0 < result.alpha["load"]
    np.testing.assert_allclose(result.u, result.beta * np.array(list(result.alpha.values())), rtol=1e-6)
    assert "importance" in repr(result)
    assert "<table>" in result._repr_html_()


def test_first_and_second_derivatives_in_a_closure_and_in_a_distribution():
    point, steps = np.array([1.0, 20.0]), np.diag([1e-3, 2e-2])

    def difference(function, step):
        return lambda p: (function(p + step) - function(p - step)) / (2 * step.sum())

    firsts = [difference(lambda p: bar_by_scipy(*p), step) for step in steps]
    np.testing.assert_allclose(jax.grad(lambda p: bar(*p).beta)(point), [first(point) for first in firsts], rtol=1e-5)
    seconds = [[difference(first, step)(point) for step in steps] for first in firsts]
    np.testing.assert_allclose(jax.hessian(lambda p: bar(*p).beta)(point), seconds, rtol=1e-4)
    assert jax.grad(jax.grad(lambda area: bar(area).beta))(1.0) == close(seconds[0][0], 1e-4)


def test_the_design_point_and_the_importance_have_derivatives():
    def figures(area):
        result = bar(area)
        return jnp.stack([result.design_point["load"], result.importance["load"]])

    np.testing.assert_allclose(jax.jacrev(figures)(1.0), (figures(1.001) - figures(0.999)) / 0.002, rtol=1e-3)


def test_a_batch_under_jit_keeps_its_good_rows_when_one_is_bad():
    batch = jax.jit(jax.vmap(bar))(jnp.array([0.9, 1.1, 1.0]), jnp.array([20.0, 25.0, -1.0]))
    assert batch.converged.tolist() == [True, True, False]
    np.testing.assert_allclose(batch.beta, [bar_by_scipy(0.9), bar_by_scipy(1.1, 25), np.nan], rtol=1e-8)


@given(st.lists(st.floats(0.1, 5), min_size=4, max_size=4), st.floats(-8, 30), st.floats(-100, 100))
def test_a_linear_limit_state_is_exact_at_any_scale(weights, beta, log_scale):
    w, scale = np.array(weights), 10**log_scale
    result = rel.form(lambda x: scale * (beta * np.linalg.norm(w) - x @ w), rel.Normal(mean=np.zeros(4), std=1))
    assert result.beta == pytest.approx(beta, abs=1e-8)
    np.testing.assert_allclose(result.importance["x"], w**2 / (w @ w), atol=1e-9)


def test_beta_is_negative_when_the_median_point_fails():
    inputs = {"r": rel.Normal(mean=2, std=1), "s": rel.Normal(mean=4, std=1), "unused": rel.Weibull(mean=1, cov=1)}
    result = rel.form(lambda x: x["r"] - x["s"], inputs)
    assert (result.beta, result.pf) == close((-math.sqrt(2), 0.92135), 1e-6)
    assert result.importance["unused"] == 0


@pytest.mark.parametrize(
    ("g", "beta"),
    [
        (lambda u: 3 - u[0] * u[1], math.sqrt(6)),  # no gradient at the start
        (lambda u: jnp.minimum(1, 3.5 - u[0]), 3.5),  # a plateau
        (lambda u: 3 - u[0] - 0.5 * u[1] ** 2, math.sqrt(5)),  # the first stationary point is a saddle
        (lambda u: jnp.minimum(3 - u[0], 3 - u[1]), 3),  # and here it is a ridge
        (lambda u: 9 - u[0] ** 2 - u[1] ** 2, 3),  # every point is a design point
        (lambda u: 3 - u[0] + 10 * (u[1] - 0.5) ** 2, STEEP),  # plain HL-RF steps oscillate
        (lambda u: jnp.sqrt(3 + u[0]) - 0.2, 2.96),  # a full step lands on NaN
        (lambda u: jnp.exp(12 - 3 * u[0]) - 1, 4),
    ],
)
def test_awkward_limit_states_reach_the_nearest_point(g, beta):
    assert rel.form(g, PAIR).beta == close(beta, 1e-6)


def test_start_chooses_among_design_points():
    def point(start):
        return rel.form(lambda x: 3 - x["a"] * x["b"], {"a": UNIT, "b": UNIT}, start=start).design_point["a"]

    assert [point({"a": -1.0, "b": -2.0}), point({"a": 2.0}), point(np.array([-2.0, -2.0]))] == close(
        [-math.sqrt(3), math.sqrt(3), -math.sqrt(3)], 1e-6
    )


def test_impossible_failure_raises_even_under_grad_and_is_nan_on_request():
    def solve(high, **options):
        inputs = {"r": rel.Uniform(low=2, high=3), "s": rel.Uniform(low=0, high=high)}
        return rel.form(lambda x: x["r"] - x["s"], inputs, **options)

    with pytest.raises(rel.AnalysisError, match="no failure region"):
        solve(1.0)
    with pytest.raises(rel.AnalysisError, match="no failure region"):
        jax.grad(lambda high: solve(high).beta)(1.0)
    assert not solve(1.0, throw=False).converged
    assert np.isnan(jax.grad(lambda high: solve(high, throw=False).beta)(1.0))


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (lambda u: (u[0] - 3) ** 2, "no failure region|no point of the limit state"),  # it touches, but never fails
        (lambda u: jnp.where(u[0] > 2, -1.0, 1.0), "no usable gradient"),
        (lambda u: jnp.log(-1 - u[0] ** 2), "NaN wherever"),
    ],
)
def test_a_limit_state_that_form_cannot_solve_raises(g, message):
    with pytest.raises(rel.AnalysisError, match=message):
        rel.form(g, PAIR)


@pytest.mark.parametrize(
    ("g", "inputs", "message"),
    [
        (lambda u: u[0] > 3, PAIR, "returns a Boolean"),
        (lambda u: jnp.stack(u), PAIR, "array of shape"),
        (lambda u: None, PAIR, "returns NoneType"),
        (lambda u: math.sin(u[0]), PAIR, "Use jax.numpy"),
        (lambda u: u[0], [1.0], "nothing is random"),
        (lambda r, s: r - s, PAIR, "all the inputs in one argument"),
        (lambda u: u[0] - u[1], [PAIR[0], Foreign()], "a distribution from"),
        (lambda u: u[0], [Foreign()], "a distribution from"),
        (lambda x: x["a"], {"a": dist.Poisson(3.0)}, "a: NumPyro's Poisson"),
    ],
)
def test_a_wrong_problem_is_refused(g, inputs, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.form(g, inputs)
