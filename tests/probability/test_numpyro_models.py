import functools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist, handlers
from numpyro.contrib.control_flow import scan
from numpyro.infer.reparam import LocScaleReparam
from support import close

import jaxrel as rel
from jaxrel.probability.inputs import take_apart
from jaxrel.probability.transform import transform_of

SITE_SPREAD = 2.0


def loads(mean=10.0, spread=1.0):
    site = numpyro.sample("site", dist.Normal(mean, SITE_SPREAD))
    with numpyro.plate("spans", 3):
        load = numpyro.sample("load", rel.Normal(mean=site, std=spread))
    numpyro.deterministic("total", load.sum())


def margin(x):
    return 50 - x["total"]


def test_form_is_exact_for_a_hierarchical_normal_model_and_sees_a_changed_global(monkeypatch, compilations):
    result = rel.form(margin, loads)
    assert result.beta == close(20 / np.sqrt(39), 1e-9)
    assert result.design_point["total"] == close(50, 1e-9)
    assert result.design_point["site"] == close(10 + 20 * 12 / 39, 1e-7)
    assert result.importance["load"] == close([1 / 39] * 3, 1e-6)
    monkeypatch.setitem(globals(), "SITE_SPREAD", 1.0)
    with compilations() as seen:
        assert rel.form(margin, loads).beta == close(20 / np.sqrt(12), 1e-9)
    assert seen == []


def test_values_and_scores_translate_both_ways():
    template = take_apart(loads)[1]
    load, site = template.from_user([np.array([13.0, 14.0, 16.0]), np.array(14.0)])
    assert [*load, site] == close([-1, 0, 2, 2], 1e-14)
    assert template.from_user([np.full(3, 11.0), None])[0] == close([1, 1, 1], 1e-14)
    assert template.to_user([load, site])[0] == close([13, 14, 16], 1e-14)
    assert jax.jit(lambda *scores: template.fill_many(scores))(np.zeros((2, 3)), np.array([0.0, 1.0]))[
        "total"
    ] == close([30, 36], 1e-14)


def test_handlers_inside_the_model_apply_and_those_outside_see_nothing():
    model = handlers.substitute(loads, {"site": 4.0})
    with handlers.trace() as outer:
        variables, template = take_apart(model)
        assert template.fill([np.ones(3)])["total"] == 15
    assert (variables.layout.names, outer) == (("load",), {})
    template = take_apart(handlers.reparam(loads, {"site": LocScaleReparam(0)}))[1]
    assert jax.jit(lambda: template.fill([np.zeros(3), 1.0]))()["site"] == 12


def uncertain_spread():
    spread = numpyro.sample("spread", dist.Normal(1, 1))
    numpyro.sample("x", dist.Normal(0, spread))


def test_a_parameter_that_a_tail_makes_invalid_gives_nan_and_then_its_name():
    template = take_apart(uncertain_spread)[1]
    scores = [np.array(-2.0), np.array(0.0)]
    assert np.isnan(template.fill(scores)["x"])
    assert np.isnan(template.apply(lambda x: jnp.where(x["x"] > 3, -1.0, 1.0), scores))
    with pytest.raises(rel.ModelError, match=r"x.scale: must be positive and finite, but is -1\. .* spread = -1\."):
        template.to_user(scores)


def test_a_traced_invalid_parameter_clears_validity():
    def is_valid(spread):
        return transform_of(take_apart(functools.partial(loads, spread=spread))[0]).valid

    assert jax.jit(jax.vmap(is_valid))(np.array([1.0, -1.0])).tolist() == [True, False]


def normal(name="x", **options):
    return numpyro.sample(name, dist.Normal(), **options)


def subsampled():
    with numpyro.plate("welds", 10, subsample_size=2):
        normal()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: normal("y", obs=1.0), "y: this site is observed"),
        (handlers.condition(loads, {"site": 1.0}), "site: this site is observed"),
        (lambda: numpyro.factor("penalty", -(normal() ** 2)), "penalty: this site is a factor"),
        (handlers.scale(normal, 2.0), "x: this site is scaled"),
        (handlers.mask(normal, False), "x: NumPyro's MaskedDistribution"),
        (lambda: numpyro.sample("n", dist.Poisson(2.0)), "n: NumPyro's Poisson"),
        (subsampled, "welds: this plate is subsampled"),
        (lambda: normal() + normal(), "x: two sites"),
        (lambda: jax.vmap(lambda _: normal())(np.ones(2)), "x: this site is inside jit, vmap"),
        (lambda: scan(lambda last, _: (last + normal(), None), 0.0, None, length=3), "scan and cond cannot"),
        (lambda: jax.random.normal(numpyro.prng_key()), "draws from a random key"),
        (lambda: normal("y") if normal() > 0 else None, "cannot trace the model"),
        (lambda mean: normal(), "functools.partial"),
        (lambda: 1.0, "no numpyro.sample site"),
        (lambda: numpyro.sample("x", dist.Normal(0, -1)), "x.scale: must be positive"),
    ],
)
def test_a_model_that_would_be_misread_is_refused_by_name(model, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.form(margin, model)


def test_an_invalid_parameter_is_raised_even_where_the_limit_state_hides_its_nan():
    with pytest.raises(rel.ModelError, match=r"x.scale: must be positive"):
        rel.monte_carlo(lambda x: jnp.where(x["x"] > 3, -1.0, 1.0), uncertain_spread)
