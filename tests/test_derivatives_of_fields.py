"""Each figure of a crossing, a size or a structure has its true derivative, or refuses to give one."""

import jax
import numpy as np
import pytest
from scipy.stats import norm
from support import close, expectation, fatal_flaw, lognormal, lognormal_above, plate, shrinkage, slope

import jaxrel as rel
from jaxrel.assessment.sizes.form import _once_differentiable

FLAW = rel.LogNormal(mean=1, cov=0.5)
# Within a compiled program, JAX hands the error on in a class of its own.
REFUSED = rel.AnalysisError, jax.errors.JaxRuntimeError, ValueError


def derivatives(function, x, refused=()):
    """The derivative of each figure in the dict that `function` returns, but for those that must be refused."""
    figures, backward = jax.vjp(function, x)

    def of(name):
        return float(backward({key: np.full(np.shape(figures[key]), float(key == name)) for key in figures})[0])

    for name in refused:
        with pytest.raises(REFUSED, match="figure that has none"):
            of(name)
    return {name: of(name) for name in figures if name not in refused}


def test_a_crossing_rate_and_its_beta_have_derivatives_in_time_under_jit():
    load = rel.GaussianProcess(mean=3, std=0.5, correlation=rel.SquaredExponential(length=10))
    inputs = {"strength": rel.Normal(mean=5, std=0.3), "load": load}

    @jax.jit
    def figures(t):
        found = rel.outcrossing_rate(lambda x, t: x["strength"] - 0.01 * t - x["load"], inputs, t=t)
        return {"rate": found.rate, "beta": found.beta, "cov": found.cov}

    def beta(t):
        return (2 - 0.01 * t) / np.hypot(0.3, 0.5)

    def rice(t):
        speed = 0.5 * 2**0.5 / 10
        falling = speed * norm.pdf(0.01 / speed) + 0.01 * norm.cdf(0.01 / speed)
        return norm.pdf(beta(t)) / np.hypot(0.3, 0.5) * falling

    found = derivatives(figures, 20.0, refused=["cov"])
    assert [found["rate"], found["beta"]] == close([slope(rice, 20), slope(beta, 20)], 1e-4)


def test_first_passage_has_derivatives_in_time_and_refuses_those_of_its_diagnostics():
    load = rel.GaussianProcess(mean=3, std=0.5, correlation=rel.SquaredExponential(length=10))
    inputs = {"strength": rel.Normal(mean=5, std=0.3), "load": load}

    def figures(time):
        found = rel.first_passage(lambda x, t: x["strength"] - x["load"], inputs, times=time)
        fields = {name: getattr(found, name) for name in ("pf", "beta", "cov", "hazard", "dominance")}
        return fields | {"importance": found.importance["load"]}

    def pf(time):
        def given(u):
            level = (2 + 0.3 * u) / 0.5
            return 1 - norm.cdf(level) * np.exp(-time * 2**0.5 / 10 / (2 * np.pi) * np.exp(-(level**2) / 2))

        return expectation(given)

    found = derivatives(figures, 20.0, refused=["cov", "hazard", "dominance", "importance"])
    assert [found["pf"], found["beta"]] == close([slope(pf, 20), slope(lambda t: norm.isf(pf(t)), 20)], 0.02)


def test_every_figure_of_a_size_has_its_derivative_in_time():
    part = plate(FLAW, 10, 1e-12, 60)

    def figures(time):
        found = rel.crack_size(part, times=time, samples=128)
        fields = {name: getattr(found, name) for name in ("failed", "mean", "std", "error", "failed_cov")}
        return fields | {"cdf": found.cdf(3.0), "sf": found.sf(3.0), "quantile": found.quantile(0.7)}

    def exact(time):
        def size(u):
            return np.maximum(lognormal(1, 0.5, u) ** -0.5 - shrinkage(1e-12, 60, time), 10**-0.5) ** -2

        failed, above = lognormal_above(1, 0.5, fatal_flaw(np.array([10, 3]), 1e-12, 60, time))
        mean = expectation(size)
        std = expectation(lambda u: (size(u) - mean) ** 2) ** 0.5
        return {"failed": failed, "mean": mean, "std": std, "cdf": -above, "sf": above, "quantile": size(norm.ppf(0.7))}

    found = derivatives(figures, 4.0, refused=["error", "failed_cov"])
    assert [*found.values()] == close([slope(lambda time, name=name: exact(time)[name], 4) for name in found], 0.02)


def test_a_level_by_form_has_a_first_derivative_and_refuses_a_second():
    square = jax.jit(lambda x: _once_differentiable(x) ** 2)
    assert jax.grad(square)(3.0) == 6
    with pytest.raises(rel.AnalysisError, match="first derivatives only"):
        jax.hessian(square)(3.0)


def series_of_two(stress, rho):
    spots = {"a": plate(FLAW, 20, 1e-12, stress), "b": plate(FLAW, 20, 1e-12, 55)}
    found = rel.assess(rel.Structure(spots, between={"initial_size": rho}), times=6, period=None)
    risk = found.hot_spots["a"]
    return {"pf": found.pf, "own": risk.pf, "share": risk.share, "cov": risk.cov, "share_cov": risk.share_cov}


def test_the_risk_at_a_hot_spot_has_its_derivatives():
    def exact(stress):
        a, b = lognormal_above(1, 0.5, fatal_flaw(20, 1e-12, np.array([stress, 55]), 6))
        return {"pf": a + b - a * b, "own": a, "share": a * (1 - b) / (a + b - 2 * a * b)}

    found = derivatives(lambda stress: series_of_two(stress, 0.0), 60.0, refused=["cov", "share_cov"])
    assert [*found.values()] == close([slope(lambda x, name=name: exact(x)[name], 60) for name in found], 0.01)


def test_a_hot_spot_with_no_scatter_of_its_own_refuses_a_derivative():
    with pytest.warns(rel.ReliabilityWarning, match="common variables alone"):
        derivatives(lambda stress: series_of_two(stress, 1.0), 60.0, refused=["pf", "own", "share", "cov", "share_cov"])


@pytest.mark.parametrize("argument", ["earlier", "pod", "repaired_size"])
@pytest.mark.parametrize("is_plan", [False, True])
def test_a_ranking_and_an_adaptive_plan_refuse_grad_and_jit(argument, is_plan):
    def cost(earlier=2.0, pod=2.0, repaired_size=0.01):
        technique = rel.Technique(rel.ExponentialPOD(pod), cost=1)
        missed = rel.Inspection(4, pod=rel.ExponentialPOD(earlier), found=False, hot_spots=["1"])
        structure = rel.Structure(plate(FLAW, 20, 3e-13, 60), 2)
        given = {"life": 13, "inspections": [missed], "failure_cost": 1000, "repair_cost": 10}
        if is_plan:
            return rel.plan_inspections(
                structure, techniques=technique, adaptive=True, repaired_size=repaired_size, **given
            ).cost
        return rel.rank_inspections(structure, technique=technique, repaired_size=repaired_size, **given).cost_without

    for transformed in (jax.grad, jax.jit):
        with pytest.raises(rel.AnalysisError, match="no grad, jit or vmap"):
            transformed(lambda value: cost(**{argument: value}))(1.0)
