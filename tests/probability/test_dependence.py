import jax
import numpy as np
import pytest
from support import close, slope

import jaxrel as rel

UNIT = rel.Normal(mean=0, std=1)
WIDE = rel.LogNormal(mean=1, cov=1)


def test_strongly_correlated_lognormals_have_the_exact_normal_correlation():
    inputs = rel.Joint({"a": WIDE, "b": WIDE}, correlation={("a", "b"): 0.999})
    beta = rel.form(lambda x: 1.1 - x["a"] / x["b"], inputs).beta
    assert 1 - (np.log(1.1) / beta) ** 2 / (2 * np.log(2)) == close(0.99927847, 1e-8)


def test_samples_have_the_pearson_correlation_asked_for():
    inputs = rel.Joint({"a": rel.Exponential(mean=2), "b": rel.Uniform(low=0, high=1e-9)}, {("a", "b"): -0.7})
    values = rel.monte_carlo(lambda x: 3 - x["a"], inputs, samples=200_000, keep=True).samples.values
    assert np.corrcoef(values["a"], values["b"])[0, 1] == pytest.approx(-0.7, abs=0.005)


@pytest.mark.parametrize("space", ["physical", "normal"])
def test_a_joint_may_wrap_a_subtree_and_name_entries_of_a_vector(space):
    def beta(rho):
        loads = rel.Joint({"v": rel.Normal(mean=[0, 0], std=1)}, {("v[0]", "v[1]"): rho}, space=space)
        return rel.form(lambda x: 6 + x["r"] - x["loads"]["v"].sum(), {"loads": loads, "r": UNIT}).beta

    assert beta(0.5) == close(3, 1e-7)
    assert jax.grad(beta)(0.5) == close(slope(lambda rho: 6 / np.sqrt(3 + 2 * rho), 0.5), 1e-5)


def test_importance_does_not_depend_on_the_order_of_correlated_variables():
    inputs = rel.Joint({"a": UNIT, "b": UNIT, "unused": UNIT}, {("a", "b"): 0.6, ("unused", "a"): 0.3})
    importance = rel.form(lambda x: 5 - x["a"] - x["b"], inputs).importance
    assert importance == pytest.approx({"a": 0.5, "b": 0.5, "unused": 0})


def test_leaves_are_independent_unless_they_are_shared():
    def beta(first, second):
        return rel.form(lambda x: 6 - x[0] - x[1], [first, second])

    assert beta(UNIT, UNIT).beta == close(6 / np.sqrt(2), 1e-9)
    shared = beta(rel.Shared("load", UNIT), rel.Shared("load", rel.Normal(mean=0, std=1)))
    assert (shared.beta, shared.importance) == (close(3, 1e-9), {"load": pytest.approx(1)})
    assert jax.grad(lambda s: beta(*[rel.Shared("load", rel.Normal(mean=0, std=s))] * 2).beta)(1.0) == close(-3, 1e-9)


@pytest.mark.parametrize(
    ("inputs", "correlation", "message"),
    [
        (
            dict.fromkeys("abc", UNIT),
            {("a", "b"): 0.9, ("a", "c"): 0.9, ("b", "c"): -0.9},
            "between a, b, c contradict",
        ),
        ({"a": WIDE, "b": WIDE}, {("a", "b"): -0.9}, "between a and b is impossible.*between -0.5 and 1"),
        ({"a": UNIT, "b": UNIT}, {("a", "b"): 1.5}, "must lie between -1 and 1"),
        ({"a": UNIT, "load": UNIT}, {("a", "laod"): 0.5}, 'Did you mean "load"'),
        ({"a": UNIT, "b": UNIT}, {("a", "b"): 0.5, ("b", "a"): 0.4}, "given twice"),
        ({"a": UNIT, "b": rel.GEV(loc=0, scale=1, shape=0.6)}, {("a", "b"): 0.1}, "variance is infinite"),
        ({"a": rel.Shared("s", UNIT), "b": rel.Shared("s", rel.Normal(mean=1, std=1))}, {}, "same parameters"),
        ({"a": rel.Shared("s", UNIT), "b": rel.Shared("s", WIDE)}, {}, "same distribution"),
        ({"a": rel.Shared("b", UNIT), "b": UNIT}, {}, 'two different variables are named "b"'),
    ],
)
def test_impossible_dependence_is_refused_by_name(inputs, correlation, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.Joint(inputs, correlation)


def test_an_impossible_traced_correlation_spoils_only_its_own_row():
    def result(rho):
        return rel.form(lambda x: 9 - x["a"] - x["b"], rel.Joint({"a": WIDE, "b": WIDE}, {("a", "b"): rho}))

    batch = jax.vmap(result)(np.array([0.3, -0.9]))
    assert (batch.converged.tolist(), np.isnan(batch.beta).tolist()) == ([True, False], [False, True])
