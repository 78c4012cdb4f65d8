"""`optimize` with an optax optimiser, and a plain optax loop."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from support import close

import jaxrel as rel

PRICES = np.linspace(1, 5, 300)


@pytest.mark.parametrize("optimizer", [optax.adam(0.3), optax.adam(0.01), optax.sgd(0.01, 0.5)])
def test_three_hundred_sizes_reach_the_optimum_of_lagrange(optimizer):
    best = rel.optimize(
        lambda x: PRICES @ x,
        np.ones(300),
        constraints=lambda x: 0.7 - jnp.mean(1 / x),
        bounds=(0.05, 10),
        optimizer=optimizer,
    )
    least = np.sqrt(PRICES).sum() ** 2 / 300 / 0.7
    assert best.converged
    assert best.cost == close(least, 1e-3)
    assert best.constraints.multiplier == close(least / 0.7, 0.01)


def test_a_line_search_gets_the_values_that_it_asks_for():
    best = rel.optimize(
        lambda x: jnp.sum((x - 2) ** 2), np.array([0.5, 0.2]), bounds=(0, np.array([1, 5])), optimizer=optax.lbfgs()
    )
    assert best.design == close(np.array([1, 2]), 1e-4)


def test_a_target_is_met_and_a_partition_sees_the_design_by_its_names():
    def bar(design):
        return {"strength": rel.Normal(mean=300, std=30), "load": rel.Normal(mean=150, std=20), "area": design["area"]}

    target = rel.Target(rel.form, lambda x: x["strength"] * x["area"] - x["load"], bar, beta=3)
    optimizer = optax.multi_transform({"a": optax.adam(0.1), "b": optax.set_to_zero()}, {"area": "a", "held": "b"})
    best = rel.optimize(
        lambda d: d["area"], {"area": 2, "held": 1}, constraints=target, optimizer=optimizer, check=False
    )
    assert best.design["area"] == close(np.roots([300**2 - 9 * 30**2, -2 * 300 * 150, 150**2 - 9 * 20**2]).max(), 1e-3)
    assert best.design["held"] == 1
    assert best.active


def test_noise_in_the_gradients_averages_out():
    def cost(x):
        return jnp.array([1, 4]) @ (x + jax.lax.stop_gradient(0.2 * jnp.sin(1e7 * x)) * (x - jax.lax.stop_gradient(x)))

    best = rel.optimize(
        cost, np.ones(2), constraints=lambda x: jnp.log(x.prod() / 4), bounds=(0.1, 10), optimizer=optax.adam(0.1)
    )
    assert best.cost == close(8, 5e-3)


def test_steps_that_have_not_settled_are_not_called_an_optimum():
    with pytest.warns(rel.ReliabilityWarning, match="had not settled"):
        assert not rel.optimize(lambda x: (x - 5) ** 2, 1.0, optimizer=optax.adam(1e-4), max_evaluations=40).converged


def test_what_cannot_be_done_is_named():
    with pytest.raises(rel.AnalysisError, match="cannot be met"):
        rel.optimize(lambda x: x, 1.0, constraints=lambda x: x - 3, bounds=(0, 2), optimizer=optax.adam(0.1))
    with pytest.raises(rel.ModelError, match="Call it with its learning rate"):
        rel.optimize(lambda x: x**2, 1.0, optimizer=optax.adam)
    with pytest.raises(rel.AnalysisError, match="no jit or vmap"):
        jax.jit(lambda a: rel.optimize(lambda x: (x - a) ** 2, 1.0, optimizer=optax.adam(0.1)).design)(2.0)


def test_the_optimum_has_its_derivative():
    def least(limit):
        return rel.optimize(lambda x: x**2, 3.0, constraints=lambda x: x - limit, optimizer=optax.adam(0.1)).cost

    assert jax.grad(least)(2.0) == close(4, 0.01)


def test_a_loop_from_python_floats_compiles_no_model_after_its_first_step(compilations):
    class Scaled(rel.GrowthLaw):
        weights: dict
        c: rel.Parameter

        def rate(self, delta_k, k_max):
            return self.c * self.weights["gain"] * delta_k**3

    def pf(design):
        law = Scaled(weights={"gain": design["gain"]}, c=rel.LogNormal(mean=3e-13, cov=0.4))
        weld = rel.Component(1.0, 20, rel.ConstantGeometry(1.12), law, rel.ConstantRanges(range=60, rate=1e5))
        return rel.assess(weld, times=design["life"]).pf

    design = {"gain": 1.0, "life": 18.0}
    design = optax.apply_updates(design, jax.grad(pf)(design))
    with compilations() as compiled:
        jax.grad(pf)(design)
    assert compiled == []
