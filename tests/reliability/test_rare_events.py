"""Subset simulation, directional simulation and cross entropy, and the choice among methods."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtr
from support import close, expectation, slope

import jaxrel as rel
from jaxrel.reliability.methods import failure_probability

pytestmark = pytest.mark.usefixtures("optimized")
UNIT = rel.Normal(mean=0, std=1)
PAIR = [UNIT, UNIT]
METHODS = [rel.subset_simulation, rel.directional_simulation, rel.cross_entropy, rel.failure_probability]


def surface(level=3.0, tilt=1.0, curvature=0.0, twist=0.0, cap=np.inf):
    """One program for many problems, so that each method compiles once."""
    return lambda u: jnp.minimum(cap, level - tilt * u[0] + curvature * u[1] ** 2 - twist * u[0] * u[1])


def parabola_pf(level, curvature):
    return expectation(lambda u: ndtr(-level - curvature * u**2))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("level", "curvature"), [(4.0, 0.1), (3.5, -0.15)])
def test_the_reported_error_matches_the_scatter_over_seeds(method, level, curvature):
    truth = parabola_pf(level, curvature)
    runs = [method(surface(level, curvature=curvature), PAIR, key=seed, cov=0.08) for seed in range(100)]
    pf, covs, (low, high) = (np.array([getattr(run, name) for run in runs]).T for name in ("pf", "cov", "interval"))
    assert covs.max() <= 0.08
    assert np.sum((low <= truth) & (truth <= high)) >= 88  # 99.9 % of honest methods pass
    assert 0.5 < np.sqrt(np.mean((pf / truth - 1) ** 2)) / covs.mean() < 1.4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("g", "truth"),
    [(surface(tilt=0.0, twist=1.0), 9.8193e-3), (surface(3.5, cap=1.0), 2.326e-4), (surface(-1.0, 0.0), 1)],
    ids=["two design points", "plateau", "certain"],
)
def test_awkward_limit_states(method, g, truth):
    result = method(g, PAIR)
    assert result.converged
    assert result.pf == close(truth, max(4 * float(result.cov), 1e-9))


@pytest.mark.parametrize("method", METHODS)
def test_impossible_failure_is_zero_with_a_bound(method):
    with pytest.warns(rel.ReliabilityWarning, match="saw no failure"):
        result = method(surface(1.0, 0.0, 1.0), PAIR, max_evaluations=2_000_000)
    assert (result.pf, result.converged) == (0, False)
    assert 0 < result.interval[1] < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_nan_raises_with_a_point_where_it_happened(method):
    with pytest.raises(rel.AnalysisError, match="NaN at r = -"):
        method(lambda x: jnp.sqrt(x["r"]) - 1, {"r": rel.Normal(mean=3, std=1)})


@pytest.mark.parametrize(
    ("g", "message"), [(lambda u: u[0] > 3, "Boolean"), (lambda u: jnp.stack(u), r"array of shape \(2,\)")]
)
def test_a_margin_must_be_one_number(g, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.failure_probability(g, PAIR)


def test_subset_simulation_never_reports_a_level_short_of_failure():
    with pytest.raises(rel.AnalysisError, match="stopped before it reached failure"):
        rel.subset_simulation(surface(12.0), PAIR, max_evaluations=20_000)
    assert rel.subset_simulation(surface(12.0), PAIR, cov=0.1).pf == close(ndtr(-12), 0.4)


def test_subset_simulation_is_right_in_a_thousand_dimensions():
    result = rel.subset_simulation(lambda u: 4 - u.sum() / 1000**0.5, rel.Normal(mean=np.zeros(1000), std=1), cov=0.06)
    assert result.pf == close(ndtr(-4), 0.2)


@pytest.mark.parametrize("method", [rel.subset_simulation, rel.cross_entropy])
def test_differentiating_a_count_raises(method):
    with pytest.raises(rel.AnalysisError, match="has no derivative"):
        jax.grad(lambda level: method(surface(level), PAIR).pf)(3.0)


@pytest.mark.parametrize("method", [rel.directional_simulation, rel.failure_probability])
def test_the_derivative_is_right(method):
    def pf(level, curvature):
        return method(surface(level, curvature=curvature), PAIR, cov=0.005).pf

    by_level, by_curvature = jax.grad(pf, (0, 1))(3.5, 0.1)
    assert by_level == close(slope(lambda level: parabola_pf(level, 0.1), 3.5), 0.02)
    assert by_curvature == close(slope(lambda curvature: parabola_pf(3.5, curvature), 0.1), 0.03)


def test_it_says_which_method_it_used_and_which_checked_it():
    common, rare = rel.failure_probability(surface(1.0), PAIR), rel.failure_probability(surface(6.0), PAIR)
    assert (common.method, rare.method) == ("monte_carlo", "importance_sampling")
    assert rare.estimates["subset_simulation"][0] == close(ndtr(-6), 0.15)
    assert "subset_simulation" in str(rare)


def test_a_hidden_way_to_fail_is_found_and_the_disagreement_is_told():
    def g(u):
        return jnp.where(u[1] > 6, -1.0, 8 - u[0])

    with pytest.warns(rel.ReliabilityWarning, match="disagree.*subset_simulation gives"):
        result = rel.failure_probability(g, rel.Normal(mean=np.zeros(30), std=1), max_evaluations=3_000_000)
    assert result.pf == close(ndtr(-6), 0.1)
    assert not result.converged


def test_a_method_that_comes_out_low_is_told_though_two_others_agree(monkeypatch):
    by_subsets = failure_probability.by_subsets

    def blind(*args):
        found, moments = by_subsets(*args)
        return found._replace(pf=found.pf / 10), moments

    monkeypatch.setattr(failure_probability, "by_subsets", blind)
    with pytest.warns(rel.ReliabilityWarning, match="disagree.*but subset_simulation gives.*bears it out"):
        result = rel.failure_probability(surface(4.0), PAIR)
    assert (result.converged, result.pf) == (True, close(ndtr(-4), 0.06))


def test_an_estimate_that_nothing_could_check_is_not_converged():
    with pytest.warns(rel.ReliabilityWarning, match="No second method could check"):
        result = rel.failure_probability(surface(9.0), PAIR, cov=0.2, max_evaluations=4000)
    assert not result.converged
    assert result.evaluations <= 4000
