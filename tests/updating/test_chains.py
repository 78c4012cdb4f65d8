import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import jaxrel as rel
from jaxrel.updating import mixing
from jaxrel.updating.chains import run_chains

SHORT = {"draws": 530, "warmup": 220}


def conjugate(seen):
    """ln(size) is standard normal, and is seen once with an error of 0.5."""

    def model():
        size = numpyro.sample("size", rel.LogNormal(log_mean=0, log_std=1))
        numpyro.sample("pair", dist.Normal(jnp.array([1.0, -1.0]), 2))
        numpyro.sample("seen", dist.Normal(numpyro.deterministic("log", jnp.log(size)), 0.5), obs=seen)

    return model


def test_a_conjugate_posterior_follows_its_data_and_prints_nothing(capsys):
    told = []
    for seen in (1.0, -2.0):
        found = run_chains(conjugate(seen), progress=lambda *steps: told.append(steps), **SHORT)
        assert found.converged
        assert found.draws["pair"].shape == (4, 530, 2)
        error = (0.2 / found.effective_size["log"]) ** 0.5
        assert found.pooled["log"].mean() == pytest.approx(0.8 * seen, abs=4 * error)
        assert found.pooled["log"].var() == pytest.approx(0.2, rel=0.2)
    assert (told[0], told[-1]) == ((0, 750), (750, 750))
    assert "pair[1]" in str(found)
    assert capsys.readouterr() == ("", "")


def test_too_few_draws_never_pass_and_arviz_is_named(monkeypatch, capsys):
    with pytest.raises(rel.AnalysisError, match="have not mixed"):
        run_chains(conjugate(1.0), draws=10, warmup=220)
    found = run_chains(conjugate(1.0), draws=10, warmup=220, throw=False, progress=rel.progress_bar())
    assert not found.converged
    assert "230/230" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"pip install 'jaxrel\[arviz\]'"):
        found.to_arviz()


def test_arviz_finds_the_same_diagnostics():
    arviz = pytest.importorskip("arviz")
    found = run_chains(conjugate(1.0), **SHORT)
    assert float(arviz.rhat(found.to_arviz())["size"]) == pytest.approx(found.r_hat["size"], abs=1e-3)
    assert float(arviz.ess(found.to_arviz())["size"]) == pytest.approx(found.effective_size["size"], rel=0.1)


def test_the_diagnostics_of_known_sequences():
    noise = np.random.default_rng(0).normal(size=(4, 20_000))
    sticky = np.apply_along_axis(np.convolve, 1, noise, 0.8 ** np.arange(100), "valid")
    assert mixing.effective_size(sticky) == pytest.approx(sticky.size * 0.2 / 1.8, rel=0.15)
    assert mixing.r_hat(noise) < 1.001
    assert mixing.r_hat(noise * [[1], [1], [1], [4]]) > 1.05


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lambda: None, {}, "nothing to infer"),
        (lambda: numpyro.sample("coin", dist.Bernoulli(0.5)), {}, "coin: is discrete"),
        (conjugate(1.0), {"initial": {"sise": 1}}, 'Did you mean "size"'),
        (conjugate(1.0), {"initial": {"pair": [1, 2, 3]}}, r"initial.pair: must have shape \(2,\) or \(4, 2\)"),
        (conjugate(1.0), {"dense_mass": [("size", "log")]}, "dense_mass: unknown site"),
        (conjugate(1.0), {"progress": True}, "progress_bar"),
        (conjugate(1.0), {"draws": 2}, "at least 8"),
    ],
)
def test_bad_input_is_named(model, options, message):
    with pytest.raises(rel.ModelError, match=message):
        run_chains(model, **options)


def test_a_derivative_is_refused():
    with pytest.raises(rel.AnalysisError, match="no derivative"):
        jax.grad(lambda seen: run_chains(conjugate(seen)).draws["log"].mean())(1.0)


def test_chains_in_two_modes_have_not_mixed():
    def model():
        numpyro.sample("seen", dist.Normal(numpyro.sample("x", dist.Normal(0, 5)) ** 2, 0.1), obs=9.0)

    with pytest.raises(rel.AnalysisError, match=r"R-hat is .* for x"):
        run_chains(model, initial={"x": [-3, -3, 3, 3]}, dense_mass=True, **SHORT)


def test_a_cliff_diverges_and_impossible_data_have_no_start():
    def model(edge):
        x = numpyro.sample("x", dist.Normal(0, 1))
        numpyro.factor("cliff", jnp.where(x > edge, 0, -jnp.inf))

    with pytest.raises(rel.AnalysisError, match="diverged"):
        run_chains(lambda: model(0.0), **SHORT)
    with pytest.raises(rel.AnalysisError, match="starting points"):
        run_chains(lambda: model(99.0), **SHORT)
