"""Every figure of every result has a derivative that matches finite differences, or asking for one raises.

All the figures of `design_points` have one, and test_systems.py differentiates it.
"""

import functools

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxrel as rel

LEVEL = 2.5


def bent(x):
    return 5 - x["a"] - 0.5 * x["b"] + 0.05 * x["b"] ** 2


SAMPLED = {"samples": 256}
# The analysis, its limit state, the fields that have a derivative, and the tolerance. Every other field must raise.
CASES = {
    "sorm": (rel.sorm, bent, "pf beta design_point alpha importance u tvedt hohenbichler breitung form_beta", 1e-5),
    "form of a system": (rel.form, rel.series(bent), "pf beta member_beta", 1e-3),
    "form of a black box": (rel.form, rel.black_box(bent), "pf beta", 5e-3),
    "line_sampling": (functools.partial(rel.line_sampling, keep=4, **SAMPLED), bent, "pf beta", 0.02),
    "sensitivities": (
        functools.partial(rel.sensitivities, method=rel.form),
        bent,
        "pf beta value pf_derivative pf_elasticity beta_derivative beta_elasticity",
        1e-5,
    ),
    "failure_probability": (functools.partial(rel.failure_probability, samples=4096), bent, "pf beta", 0.1),
    "directional_simulation": (functools.partial(rel.directional_simulation, **SAMPLED), bent, "pf beta", 0.02),
}


def figures_of(analysis, g, level):
    """The floats of a result, by field."""
    result = analysis(g, {"a": rel.Normal(mean=level, std=level / 3), "b": rel.Normal(mean=0.0, std=1.0)})
    floats = {
        field: [leaf for leaf in jax.tree.leaves(value) if getattr(leaf, "dtype", None) == np.float64]
        for field, value in vars(result).items()
    }
    return {field: ravel_pytree(leaves)[0] for field, leaves in floats.items() if leaves}


def check(name, transformation):
    analysis, g, smooth, tolerance = CASES[name]
    figures = functools.partial(figures_of, analysis, g)
    step = tolerance**0.5 / 10  # a count of failures moves only over a long step
    above, below = figures(LEVEL + step), figures(LEVEL - step)
    if transformation is None:
        pull = jax.vjp(figures, LEVEL)[1]
    else:
        pull = functools.partial(transformation(lambda level, weights: jax.vjp(figures, level)[1](weights)), LEVEL)
    assert set(smooth.split()) <= set(above)
    for field, value in above.items():
        weights = {each: np.zeros_like(above[each]) for each in above} | {field: 1.0 + np.arange(value.size)}
        if field not in smooth.split():
            with pytest.raises(Exception, match="figure that has none"):  # under jit, JAX wraps the error
                jax.block_until_ready(pull(weights))
        else:
            expected = float(weights[field] @ (value - below[field])) / (2 * step)
            assert float(pull(weights)[0]) == pytest.approx(expected, rel=tolerance, abs=1e-9), field


@pytest.mark.parametrize("name", CASES)
def test_each_figure_has_a_true_derivative_or_raises(name):
    check(name, None)


def test_so_it_is_under_jit():
    check("form of a black box", jax.jit)


@pytest.mark.parametrize("transformation", [lambda function: function, jax.jit])
@pytest.mark.parametrize("method", [rel.monte_carlo, rel.importance_sampling, rel.cross_entropy, rel.subset_simulation])
def test_a_method_that_counts_failures_refuses_every_derivative(method, transformation):
    with pytest.raises(rel.AnalysisError, match="a count has no derivative"):
        transformation(jax.grad(lambda level: figures_of(functools.partial(method, **SAMPLED), bent, level)["cov"][0]))(
            LEVEL
        )
