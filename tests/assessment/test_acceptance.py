import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize
from scipy.special import ndtr, ndtri
from support import close, expectation, fatal_flaw, lognormal, lognormal_above, plate, riser, shrinkage, slope

import jaxrel as rel

ULTRASONIC = {"pod": rel.LogLogisticPOD(a50=0.8, a90=1.3), "sizing_std": 0.4}
C = 2.5e-13


def accept(target_pf=None, **options):
    return rel.acceptable_flaw(riser(), life=25, target_pf=target_pf, **options)


@pytest.mark.parametrize(
    ("options", "target", "size", "rejected"),
    [
        ({}, 1e-4, 2.636, 0.0707),
        ({}, 1e-5, 1.199, 0.363),
        ({}, 1e-6, 0.639, 0.707),
        (ULTRASONIC, 1e-4, 2.590, 0.0817),
        (ULTRASONIC, 3e-5, 1.516, 0.263),
    ],
)
def test_the_riser_meets_its_reference_values(options, target, size, rejected):
    result = accept(target, **options)
    assert (result.status, result.method, result.converged) == ("found", "smooth", True)
    assert (result.size, result.rejected, result.pf) == close((size, rejected, target), 0.002)


def test_a_flaw_at_the_limit_is_riskier_than_the_average():
    assert accept(1e-5).pf_at_limit == close(5.03e-5, 0.005)


def test_no_limit_is_needed_for_a_loose_target():
    result = accept(1e-3)
    assert (str(result.status), result.size, result.rejected) == ("not-needed", np.inf, 0)
    assert result.pf == close(8.777e-4, 0.005)


def test_an_unreachable_target_gives_the_floor():
    with pytest.raises(rel.AnalysisError, match=r"lowest Pf that screening can reach is 1\.02e-05"):
        accept(1e-6, **ULTRASONIC)
    result = accept(1e-6, **ULTRASONIC, throw=False)
    assert (result.status, result.converged, np.isnan(result.size)) == ("unreachable", False, True)
    assert accept(1.01 * result.pf, **ULTRASONIC).status == "found"


def riser_limit(target):
    """By quadrature over the flaw and the critical size. Given those, ln(c bias³) is normal."""
    log_variances = np.log(1.25), np.log(1.0225)
    log_median = np.log(C) - log_variances[0] / 2 - 1.5 * log_variances[1]
    stress = 5 * 6 ** (1 / 3) / np.sqrt(1 + 1.464 * 0.2**1.65)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)

    def failing(u):
        fatal = (lognormal(1.2, 0.8, u) ** -0.5 - lognormal(20, 0.1, nodes) ** -0.5) / shrinkage(1, stress, 25 * 40)
        fails = ndtr((log_median - np.log(fatal)) / np.sqrt(log_variances[0] + 9 * log_variances[1]))
        return np.exp(-(u**2) / 2) * (weights @ fails) / (2 * np.pi)

    score = optimize.brentq(lambda u: integrate.quad(failing, -9, u, epsabs=1e-14)[0] / ndtr(u) - target, 0, 2)
    return lognormal(1.2, 0.8, score)


def test_the_size_has_an_honest_error_and_new_numbers_compile_nothing(compilations):
    accept(1e-5)
    with compilations() as seen:
        runs = [accept(1e-4, key=seed) for seed in range(40)]
    sizes, covs = np.array([(run.size, run.size_cov) for run in runs]).T
    assert seen == []
    # The error bounds the grid's part as well as the scatter, so it may be cautious, but not useless.
    assert 0.1 < np.sqrt(np.mean((sizes / riser_limit(1e-4) - 1) ** 2)) / covs.mean() < 1.3


def test_a_given_limit_is_evaluated():
    result = accept(size=2)
    assert (result.status, result.size) == ("given", 2)
    assert (result.pf, result.rejected) == close((4.867e-5, 0.1405), 0.002)
    assert accept(size=1.199).pf_at_limit == close(5.03e-5, 0.005)


def test_a_limit_that_keeps_no_weld_has_no_pf():
    with pytest.warns(rel.ReliabilityWarning, match="rejects every weld"):
        result = accept(size=1e-4)
    assert (np.isnan(result.pf), result.rejected) == (True, pytest.approx(1))


def test_a_yearly_target():
    assert accept(1e-5, target_per="year").size == close(1.957, 0.002)


def test_the_target_may_apply_to_a_flaw_of_known_size():
    result = accept(1e-5, basis="flaw")
    assert (result.size, result.pf_at_limit) == close((0.821, 1e-5), 0.002)
    assert result.rejected == close(lognormal_above(1.2, 0.8, float(result.size)), 1e-6)


def test_jit_vmap_and_grad_compose():
    def size(scale, target):
        result = rel.acceptable_flaw(riser(scale), life=25, target_pf=target)
        return result.size, result.status

    solve = jax.jit(jax.vmap(jax.value_and_grad(size, has_aux=True), (None, 0)))
    (sizes, statuses), slopes = solve(5.0, jnp.array([1e-5, 1e-3, 2.0]))
    np.testing.assert_allclose([sizes, slopes], [[1.199, np.inf, np.nan], [-1.417, 0, np.nan]], rtol=0.002)
    assert (statuses == "found").tolist() == [True, False, False]


def screened_limit(mean_found=0.5, sizing_std=0.3, stress=30.0, life=25.0, too_large=None):
    """The limit for a plate with a random flaw and rate, by plain quadrature."""
    u = np.linspace(-8, 9, 20_001)
    size, mass = lognormal(1.2, 0.8, u), np.exp(-(u**2) / 2)
    fatal_rate = (size**-0.5 - 20**-0.5) / shrinkage(1, stress, life)
    fails = lognormal_above(C, 0.5, fatal_rate)

    def pf(limit):
        score = (size - limit) / sizing_std if too_large is None else too_large(size, limit)
        kept = mass * (1 + np.expm1(-size / mean_found) * ndtr(score))
        return kept @ fails / kept.sum()

    return optimize.brentq(lambda limit: pf(limit) - 2e-5, 1, 10, xtol=1e-12)


@pytest.mark.parametrize(
    ("sizing", "too_large"),
    [
        (rel.RegressionSizing(0.4, 0.7, 0.2), lambda size, limit: (0.4 + 0.7 * size - limit) / 0.2),
        (rel.ProportionalSizing(0.2, bias=0.7), lambda size, limit: ndtri(lognormal_above(0.7 * size, 0.2, limit))),
    ],
)
def test_a_limit_allows_for_a_biased_measurement(sizing, too_large):
    part = plate(rel.LogNormal(mean=1.2, cov=0.8), 20, rel.LogNormal(mean=C, cov=0.5), 30)
    result = rel.acceptable_flaw(part, life=25, target_pf=2e-5, pod=rel.ExponentialPOD(mean=0.5), sizing=sizing)
    assert result.size == close(screened_limit(too_large=too_large), 1e-3)


def test_the_limit_follows_the_slope_of_a_sizing_line_and_the_hybrid_method_agrees():
    part = plate(rel.LogNormal(mean=1.2, cov=0.8), 20, rel.LogNormal(mean=C, cov=0.5), 30)
    sizing = rel.RegressionSizing(-0.1, 0.8, 0.1, scale="log")
    options = {"life": 25, "target_pf": 2e-5, "pod": rel.ExponentialPOD(mean=0.5), "sizing": sizing}

    def exact(power):
        return screened_limit(too_large=lambda size, limit: (-0.1 + power * np.log(size) - np.log(limit)) / 0.1)

    found = rel.acceptable_flaw(part, elasticities=True, **options)
    assert found.elasticities["sizing.slope"] == close(slope(exact, 0.8) * 0.8 / exact(0.8), 0.01)
    sampled = rel.acceptable_flaw(part, method="hybrid", **options)
    assert abs(sampled.size / exact(0.8) - 1) < 3 * sampled.size_cov


def test_elasticities_match_differences_of_an_independent_solution():
    part = plate(rel.LogNormal(mean=1.2, cov=0.8), 20, rel.Shared("steel", rel.LogNormal(mean=C, cov=0.5)), 30)
    options = {"pod": rel.ExponentialPOD(mean=0.5), "sizing_std": 0.3, "elasticities": True}
    result = rel.acceptable_flaw(part, life=25, target_pf=2e-5, **options)
    assert result.size == close(screened_limit(), 1e-3)
    for name, key, value in [
        ("pod.mean", "mean_found", 0.5),
        ("sizing_std", "sizing_std", 0.3),
        ("cycles.range", "stress", 30.0),
        ("life", "life", 25.0),
    ]:
        exact = slope(lambda x, key=key: screened_limit(**{key: x}), value) * value / screened_limit()
        assert result.elasticities[name] == close(exact, 0.01)
    assert result.elasticities["steel.mean"] == close(result.elasticities["life"], 1e-3)


def test_when_the_flaw_is_the_only_variable_the_limit_is_just_above_the_fatal_size():
    result = rel.acceptable_flaw(plate(rel.LogNormal(mean=1.2, cov=0.8), 20, C, 30), life=100, target_pf=1e-5)
    survive = 1 - lognormal_above(1.2, 0.8, fatal_flaw(20, C, 30, 100))
    assert (result.size, result.pf_at_limit) == close((lognormal(1.2, 0.8, ndtri(survive / (1 - 1e-5))), 1), 1e-6)


def test_with_nothing_random_the_limit_for_a_known_flaw_is_the_fatal_size():
    def solve(stress):
        result = rel.acceptable_flaw(plate(1, 20, C, stress), life=100, target_pf=1e-5, basis="flaw")
        return result.size, result.pf_at_limit

    (size, pf_at_limit), change = jax.value_and_grad(solve, has_aux=True)(30.0)
    exact = fatal_flaw(20, C, 30, 100), slope(lambda stress: fatal_flaw(20, C, stress, 100), 30.0)
    assert ((size, change), pf_at_limit) == (close(exact, 1e-4), 0)


def test_screening_cannot_change_a_flaw_of_fixed_size():
    part = plate(1, 20, rel.LogNormal(mean=C, cov=0.5), 30)
    exact = expectation(lambda u: fatal_flaw(20, lognormal(C, 0.5, u), 30, 100) <= 1)
    for target, status in ((1e-2, "not-needed"), (1e-3, "unreachable")):
        result = rel.acceptable_flaw(part, life=100, target_pf=target, throw=False)
        assert (result.status, result.pf) == (status, close(exact, 1e-3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target_pf": 1.5}, "target_pf: must lie between 0 and 1"),
        ({}, "target_pf: is needed"),
        ({"size": -1}, "size: must be positive"),
        ({"target_pf": 1e-5, "basis": "flaws"}, 'Did you mean "flaw"'),
        ({"target_pf": 1e-5, "pod": 0.9}, "pod: must be a detection curve"),
        ({"target_pf": 1e-5, "sizing": 0.4}, "sizing: must be AdditiveSizing"),
        ({"target_pf": 1e-5, "sizing": rel.AdditiveSizing(1), "sizing_std": 1}, "sizing: give this or sizing_std"),
        ({"target_pf": 1e-5, "sizing_std": -1}, "sizing_std: must be finite and not negative"),
    ],
)
def test_a_wrong_request_is_refused(options, message):
    with pytest.raises(rel.ModelError, match=message):
        accept(**options)
