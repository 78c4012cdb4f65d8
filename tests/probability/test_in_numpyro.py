"""The marginals within NumPyro's own machinery, against SciPy."""

import jax
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist, handlers
from numpyro.contrib.control_flow import scan
from numpyro.infer.reparam import LocScaleReparam
from numpyro.infer.util import log_density
from scipy import stats
from support import close

import jaxrel as rel

TWO, WEIGHTS = np.array([2.0, 3.0]), np.array([0.3, 0.7])


@pytest.mark.parametrize(
    ("make", "twin"),
    [
        (lambda two: rel.LogNormal(log_mean=0, log_std=two), stats.lognorm(TWO)),
        (lambda two: rel.Weibull(shape=two, scale=1), stats.weibull_min(TWO)),
        (lambda two: rel.Beta(alpha=two, beta=4), stats.beta(TWO, 4)),
        (lambda two: rel.Truncated(rel.Normal(mean=0, std=two), low=0), stats.halfnorm(0, TWO)),
    ],
)
def test_a_mixture_of_one_family_has_the_weighted_density(make, twin):
    def density(two):
        return dist.MixtureSameFamily(dist.Categorical(WEIGHTS), make(two)).log_prob(0.4)

    assert jax.jit(density)(TWO) == close(np.log(WEIGHTS @ twin.pdf(0.4)), 1e-9)


def test_a_shifted_support_is_not_taken_for_the_positive_numbers():
    assert rel.LogNormal(mean=3, std=1, shift=1).support(np.array([0.5, 1.5])).tolist() == [False, True]


def test_numpyro_truncates_a_normal_and_the_result_is_an_input():
    cut, twin = dist.TruncatedDistribution(rel.Normal(mean=2, cov=0.5), low=1, high=4), stats.truncnorm(-1, 2, 2, 1)
    figures = jax.jit(lambda cut: (cut.log_prob(3.0), cut.icdf(0.2), cut.mean))(cut)
    assert figures == close((twin.logpdf(3), twin.ppf(0.2), twin.mean()), 1e-9)
    assert rel.form(lambda x: 3.9 - x, cut).pf == close(twin.sf(3.9), 1e-5)


@pytest.mark.parametrize(
    ("marginal", "loc", "scale", "standard"),
    [(rel.Normal(mean=10, cov=0.2), 10, 2, stats.norm), (rel.Gumbel(loc=5, scale=3), 5, 3, stats.gumbel_r)],
)
def test_a_site_is_decentred(marginal, loc, scale, standard):
    model = handlers.reparam(lambda: numpyro.sample("x", marginal), {"x": LocScaleReparam(0)})
    density, sites = log_density(model, (), {}, {"x_decentered": 0.7})
    assert (sites["x"]["value"], density) == close((loc + 0.7 * scale, standard.logpdf(0.7)), 1e-9)


@pytest.mark.parametrize(
    ("p", "q", "first", "second"),
    [
        (rel.Normal(mean=1, std=2), rel.Normal(mean=3, cov=0.5), stats.norm(1, 2), stats.norm(3, 1.5)),
        (dist.Normal(1, 2), rel.Normal(mean=3, cov=0.5), stats.norm(1, 2), stats.norm(3, 1.5)),
        (rel.LogNormal(log_mean=0, log_std=0.5), dist.LogNormal(0, 0.8), stats.lognorm(0.5), stats.lognorm(0.8)),
        (rel.Gamma(shape=3, scale=2), rel.Exponential(mean=4), stats.gamma(3, scale=2), stats.expon(0, 4)),
        (rel.Rayleigh(scale=2), rel.Gamma(mean=6, std=3), stats.rayleigh(0, 2), stats.gamma(4, scale=1.5)),
        (rel.Beta(alpha=2, beta=5), rel.Beta(alpha=3, beta=3), stats.beta(2, 5), stats.beta(3, 3)),
    ],
)
def test_the_divergence_and_the_entropy_are_those_by_quadrature(p, q, first, second):
    divergence = first.expect(lambda x: first.logpdf(x) - second.logpdf(x))
    assert jax.jit(lambda: (dist.kl_divergence(p, q), p.entropy()))() == close((divergence, first.entropy()), 1e-6)


def test_the_entropy_of_a_uniform_and_of_a_gumbel():
    assert rel.Uniform(low=1, high=4).entropy() == close(np.log(3), 1e-9)
    assert rel.Gumbel(loc=1, scale=2).entropy() == close(stats.gumbel_r(1, 2).entropy(), 1e-9)


@pytest.mark.parametrize("other", [rel.LogNormal(mean=3, std=1, shift=1), rel.Normal(mean=3, std=1)])
def test_a_divergence_with_no_formula_raises_what_numpyro_expects(other):
    with pytest.raises(NotImplementedError):
        dist.kl_divergence(other, rel.LogNormal(mean=3, std=1))


def test_a_normal_serves_in_a_scan():
    def model():
        scan(lambda last, _: (numpyro.sample("x", rel.Normal(mean=last, std=2)), None), 0.0, None, length=2)

    assert log_density(model, (), {}, {"x": jax.numpy.asarray(TWO)})[0] == close(
        stats.norm.logpdf([2, 1], 0, 2).sum(), 1e-9
    )
