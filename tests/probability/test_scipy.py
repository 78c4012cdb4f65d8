"""SciPy's distributions as inputs, against closed forms."""

import math
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy import special, stats
from support import close

import jaxrel as rel
from jaxrel.probability.adoption import adopt
from jaxrel.probability.parameters import parameters_of
from jaxrel.probability.scipy_adapters import _SAME_FAMILIES

U = np.array([-20, -9, -8, -3, -0.4, 0.0, 1.3, 5, 8, 9, 20])
LOG_BELOW, LOG_ABOVE = special.log_ndtr(U), special.log_ndtr(-U)


class DensityOnly(stats.rv_continuous):
    """Weibull's, which declares no support."""

    def _pdf(self, x):
        return np.where(x > 0, 2 * x * np.exp(-(x**2)), 0.0)


class CdfOnly(stats.rv_continuous):
    rate = 1.0

    def _cdf(self, x):
        return -np.expm1(-self.rate * x)


class TwoBlocks(stats.rv_continuous):
    """Uniform on (0, 1) and on (2, 3). It takes one point at a time."""

    def _pdf(self, x):
        return 0.25 if x < 1 else 0.75 if x > 2 else 0.0


# SciPy's own `ppf(ndtr(u))` is infinite beyond u = 8.3, and for several of these its `sf` is only 1 − cdf.
QUANTILES = {
    "log-logistic": (stats.fisk(3.0, scale=2.0), 2 * np.exp((LOG_BELOW - LOG_ABOVE) / 3)),
    "upper-bound": (stats.weibull_max(c=2.0), -np.sqrt(-LOG_BELOW)),
    "kink": (stats.triang(0.5), np.where(U < 0, np.exp(LOG_BELOW / 2), 2**0.5 - np.exp(LOG_ABOVE / 2)) / 2**0.5),
    "poles": (stats.arcsine(), np.sin(np.pi / 2 * special.ndtr(U)) ** 2),
    "unbounded": (stats.johnsonsu(1.0, 2.0, -3.0, 0.5), -3 + 0.5 * np.sinh((U - 1) / 2)),
    "own-density": (DensityOnly(), np.sqrt(-LOG_ABOVE)),
    "new-interface": (stats.exp(stats.Normal(mu=1.0, sigma=0.5)), np.exp(1 + 0.5 * U)),
}


@jax.jit
def there_and_back(marginal):
    x = marginal.from_normal(U)
    return x, marginal.to_normal(x), jax.jvp(marginal.from_normal, (U,), (np.ones_like(U),))[1]


@pytest.mark.parametrize("name", QUANTILES)
def test_an_inverted_distribution_holds_in_both_far_tails(name):
    distribution, expected = QUANTILES[name]
    x, u, slope = map(np.asarray, there_and_back(adopt(distribution)))
    np.testing.assert_allclose(x, expected, rtol=1e-7)
    resolved = np.abs(expected - 1) > 1e-7  # floats cannot come closer to an end at 1
    np.testing.assert_allclose(u[resolved], U[resolved], atol=1e-7)
    exact_slope = stats.norm.pdf(U[resolved]) / distribution.pdf(expected[resolved])
    np.testing.assert_allclose(slope[resolved], exact_slope, rtol=1e-4)


def test_every_family_that_jaxrel_has_too_takes_scipys_parameters():
    frozen = [getattr(stats, name)(*(3.5, 1.5)[: getattr(stats, name).numargs], 2, scale=3) for name in _SAME_FAMILIES]
    frozen += [stats.rv_histogram(([1, 0, 3], [0, 1, 2, 4]), density=False)(loc=1), stats.Normal(mu=2, sigma=3)]
    frozen.append(stats.Uniform(a=1, b=4))
    expected = [(getattr(each, "ppf", None) or each.icdf)(special.ndtr(0.7)) for each in frozen]
    found = jax.jit(lambda u: [adopt(each).from_normal(u) for each in frozen])(0.7)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_array_parameters_give_each_entry_its_own_shape_and_support():
    shapes = np.array([0.3, -0.2, 0.3])
    expected = np.array([[1.0], [2.0]]) * np.expm1(-shapes * LOG_ABOVE[:, None, None]) / shapes
    marginal = adopt(stats.genpareto(shapes, scale=[[1.0], [2.0]]))
    assert marginal.value_shape == (2, 3)
    np.testing.assert_allclose(jax.jit(marginal.from_normal)(U[:, None, None]), expected, rtol=1e-7)


def test_a_density_with_steps_and_a_gap():
    found = jax.jit(adopt(TwoBlocks(a=0, b=3)).icdf)(np.array([0.1, 0.2499, 0.2501, 0.7]))
    np.testing.assert_allclose(found, [0.4, 0.9996, 2 + 1e-4 / 0.75, 2.6], rtol=1e-6)


def test_a_rare_narrow_peak_that_the_integral_steps_over_is_taken_from_the_cdf():
    parts = [stats.Normal(mu=0.0, sigma=1.0), stats.Normal(mu=23.0, sigma=0.001)]
    marginal = adopt(stats.Mixture(parts, weights=[1 - 1e-8, 1e-8]))
    assert jax.jit(marginal.from_normal)(-special.ndtri(0.5e-8)) == close(23, 1e-8)


class GivesUp(stats.rv_continuous):
    """Lomax's density of shape 2, which is `factor` times too low beyond about 1e7, as a failed quadrature would be."""

    def _pdf(self, x, factor):
        return 2 * (1 + x) ** -3.0 * np.where(factor > 0, factor + 1 / (1 + (x / 1e7) ** 8), x < 1e7)

    def _argcheck(self, factor):
        return factor >= 0


@pytest.mark.parametrize("factor", [0.0, 1e-14])
def test_a_density_that_gives_up_far_in_a_tail_is_flagged_and_its_power_law_goes_on(factor):
    with pytest.warns(rel.ReliabilityWarning, match="its upper tail can be computed only down to"):
        marginal = adopt(GivesUp(a=0)(factor))
    np.testing.assert_allclose(jax.jit(marginal.from_normal)(U[:-1]), np.expm1(-LOG_ABOVE[:-1] / 2), rtol=1e-3)


def test_a_tail_that_is_only_one_minus_the_cdf_is_flagged_and_a_changed_class_is_read_again():
    distribution = CdfOnly(a=0, name="wear")
    for rate in (1.0, 4.0):
        CdfOnly.rate = rate
        with pytest.warns(rel.ReliabilityWarning, match="wear: its upper tail can be computed only down to") as heard:
            marginal = adopt(distribution)
        assert len(heard) == 1
        np.testing.assert_allclose(jax.jit(marginal.from_normal)(U[:8]), -LOG_ABOVE[:8] / rate, rtol=1e-6)


def test_form_and_its_gradient_under_jit_with_a_design_point_that_scipy_cannot_reach():
    def beta(limit):
        return rel.form(lambda x: limit - x["load"], {"load": stats.fisk(20.0)}).beta

    exact = -special.ndtri(1 / (1 + 9.0**20))
    slope = stats.fisk.pdf(9.0, 20.0) / stats.norm.pdf(exact)
    assert exact > 9
    assert jax.jit(jax.value_and_grad(beta))(9.0) == close((exact, slope), 1e-5)


def test_joint_shared_and_truncated_take_them():
    load = rel.Shared("load", stats.norm(3, 2))
    inputs = rel.Joint({"r": stats.Normal(mu=20, sigma=3), "s": load, "again": load}, {("r", "s"): 0.5}, space="normal")
    assert rel.form(lambda x: x["r"] - x["s"] - x["again"], inputs).beta == close(14 / math.sqrt(13), 1e-6)
    assert jax.jit(rel.Truncated(stats.lomax(2.0), low=1.0).sf)(3.0) == close(0.25, 1e-7)


def test_parameters_have_scipys_names_and_a_tabulated_shape_is_held():
    found = parameters_of({"strength": stats.lognorm(0.1, scale=300.0), "load": stats.lomax(4.0, scale=10.0)})
    assert found.names == ["load.loc", "load.scale", "strength.s", "strength.loc", "strength.scale"]
    assert found.opaque == ("load.c",)


def test_the_fields_of_a_model_take_them():
    law = rel.Paris(c=stats.lognorm(0.5, scale=2), m=3)
    assert repr(law.c) == "scipy.stats.lognorm(s=0.5, loc=0, scale=2)"
    assert rel.ExtremeStress(stats.gumbel_r(100, 10), every=1.0).is_renewed
    with pytest.raises(rel.ModelError, match="its typical value must be positive"):
        rel.Paris(c=stats.norm(-1, 1), m=3)


class Unnormalised(stats.rv_continuous):
    def _pdf(self, x):
        return 1.1 * np.exp(-x)


class Inconsistent(CdfOnly):
    def _pdf(self, x):
        return 2.5 * np.exp(-2.5 * x)


@pytest.mark.parametrize(
    ("distribution", "message"),
    [
        (stats.poisson(3), "load: SciPy's poisson is discrete"),
        (stats.multivariate_normal([0, 0]), "SciPy's multivariate_normal is multivariate"),
        (stats.norm, r"SciPy's norm is not frozen. .* norm\(loc=, scale=\)"),
        (stats.Normal, "SciPy's Normal is a class"),
        (stats.gamma(-1), "SciPy's gamma is not defined for a = -1"),
        (stats.Normal(sigma=-1), "SciPy's Normal has parameters for which it is not defined"),
        (stats.norm(0, -1), "load.scale: must be positive"),
        (Unnormalised(a=0), "SciPy's Unnormalised has a density that integrates to 1.1,"),
        (Inconsistent(a=0), "has a CDF that differs"),
    ],
)
def test_what_cannot_be_an_input_is_refused_by_name(distribution, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.form(lambda x: 1 - x["load"], {"load": distribution})


def test_scipy_stats_is_not_imported_for_those_who_do_not_use_it():
    code = "import sys, jaxrel as rel; rel.Gamma, rel.Joint, rel.form; sys.exit('scipy.stats' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
