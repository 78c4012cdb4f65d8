import functools
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist
from scipy.special import ndtr
from support import close

import jaxrel as rel
from jaxrel.probability import normal
from jaxrel.reliability.methods.sensitivities import sensitivities
from jaxrel.reliability.source import adapt


def mean_value(g, inputs, *, throw):
    """An analysis that is exact for a linear margin of normal variables, and far quicker to compile than FORM."""
    pf, beta = _linearised(adapt(g, inputs)[0])
    return SimpleNamespace(pf=pf, beta=beta, converged=jnp.isfinite(beta))


@jax.jit
def _linearised(g):
    value, slope = jax.value_and_grad(g.at)(jnp.zeros(g.size))
    beta = value / jnp.linalg.norm(slope)
    return normal.cdf(-beta), beta


def assert_matches(result, beta, values):
    """Against central differences of a formula for β."""
    assert set(result.value) == set(values)
    for name, value in values.items():
        low, high = (beta(*(values | {name: value * (1 + step)}).values()) for step in (-1e-6, 1e-6))
        slope, middle = (high - low) / (2e-6 * value), beta(*values.values())
        pf_slope = (ndtr(-high) - ndtr(-low)) / (2e-6 * value)
        found = [
            getattr(result, f"{answer}_{kind}")[name]
            for answer in ("beta", "pf")
            for kind in ("derivative", "elasticity")
        ]
        expected = [slope, slope * value / middle, pf_slope, pf_slope * value / ndtr(-middle)]
        assert np.array(found) == close(expected, 1e-6), name


def bars_margin(x):
    return x["bars"] * x["strength"] - x["load"] - x["weights"][x["which"]] * (2 if x["wet"] else 1)


def bars(mean=100):
    random = {"strength": rel.Normal(mean=mean, cov=0.1), "load": dist.Normal(150, 30)}
    fixed = {"bars": 3, "weights": [5.0, 20], "which": 1, "wet": False, "label": "tie"}
    return rel.Joint(random | fixed, {("strength", "load"): 0.3}, space="normal")


def bars_beta(count, mean, cov, loc, scale, unused, weight, rho):
    spread = count * mean * cov
    return (count * mean - loc - weight) / np.sqrt(spread**2 + scale**2 - 2 * rho * spread * scale)


BARS = {"bars": 3, "strength.mean": 100, "strength.cov": 0.1, "load.loc": 150, "load.scale": 30}
BARS |= {"weights.0": 5, "weights.1": 20, "correlation(strength, load)": 0.3}


def test_every_parameter_has_its_derivatives_and_an_index_is_held():
    result = sensitivities(bars_margin, bars(), method=rel.form)
    assert_matches(result, bars_beta, BARS)
    assert result.held == ("which",)
    rows = [line.split()[0] for line in repr(result).splitlines() if line]
    assert set(rows[-8:-6]) == {"bars", "strength.mean"}  # which enter as a product
    assert (rows[-6], rows[-1]) == ("load.loc", "weights.0")
    ax = rel.plot(result, "beta")
    widths = {label.get_text(): bar.get_width() for label, bar in zip(ax.get_yticklabels(), ax.patches, strict=True)}
    assert widths["load.loc"] == close(-150 / 130, 1e-6)


def test_it_works_under_jit_and_a_failure_is_nan_throughout():
    found = jax.jit(lambda mean: sensitivities(bars_margin, bars(mean), method=mean_value))
    assert_matches(found(100.0), bars_beta, BARS)
    failed = found(np.nan)
    assert not failed.converged
    assert np.isnan(jax.tree.leaves([failed.pf_derivative, failed.pf_elasticity, failed.beta_elasticity])).all()


def test_shared_copies_add_up_and_a_vector_has_a_row_for_each_entry():
    shared = rel.Shared("s", rel.Normal(mean=5, std=1))
    inputs = {"a": shared, "b": shared, "v": rel.Normal(mean=[1, 2], std=np.sqrt(2.5))}
    result = sensitivities(lambda x: x["a"] + x["b"] - x["v"].sum(), inputs, method=mean_value)
    assert result.beta_derivative["s.mean"] == close(2 / 3, 1e-12)
    assert result.beta_elasticity["v.mean"] == close([-1 / 7, -2 / 7], 1e-12)
    assert "v.mean[1]" in repr(result)


def test_a_numpyro_model_has_its_arguments_and_param_sites():
    def model(mean, spans, spread=2):
        site = numpyro.sample("site", dist.Normal(numpyro.param("centre", mean), spread))
        with numpyro.plate("spans", spans):
            numpyro.sample("load", dist.Normal(site, numpyro.param("scatter", 1.5)))

    def beta(mean, centre, spread, scatter):
        return (50 - 3 * (mean + centre - 10)) / np.sqrt(9 * spread**2 + 3 * scatter**2)

    result = sensitivities(lambda x: 50 - x["load"].sum(), functools.partial(model, 10, spans=3), method=mean_value)
    assert_matches(result, beta, {"mean": 10, "centre": 10, "spread": 2, "scatter": 1.5})
    assert result.held == ("spans",)


def test_a_method_may_take_the_model_alone_but_must_give_one_probability():
    def decay(model, *, times, throw):
        pf = jnp.exp(-model["rate"] * np.asarray(times))
        return SimpleNamespace(pf=pf, beta=-normal.score(pf), converged=True)

    assert sensitivities({"rate": 2.0}, method=decay, times=[3]).pf_elasticity["rate"] == close(-6, 1e-12)
    with pytest.raises(rel.ModelError, match="gives 2 values of Pf"):
        sensitivities({"rate": 2.0}, method=decay, times=[1, 3])
    with pytest.raises(rel.AnalysisError, match="Pf is zero"):
        sensitivities({"rate": 2.0}, method=decay, times=1000)


def test_a_method_with_no_derivative_raises():
    with pytest.raises(rel.AnalysisError, match="a count has no derivative"):
        sensitivities(lambda x: 3 - x, rel.Normal(mean=0, std=1), method=rel.monte_carlo)
