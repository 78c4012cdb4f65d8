import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import numpyro
import pytest
from hypothesis import given, strategies as st
from scipy import special, stats
from support import close

import jaxrel as rel

# Each marginal, made at a scale of units `s`, beside SciPy's at the scale 1.
TWINS = {
    "normal": (lambda s: rel.Normal(mean=3 * s, std=2 * s), stats.norm(3, 2)),
    "lognormal": (lambda s: rel.LogNormal(log_mean=np.log(2 * s), log_std=0.7), stats.lognorm(0.7, scale=2)),
    "gumbel": (lambda s: rel.Gumbel(loc=10 * s, scale=2 * s), stats.gumbel_r(10, 2)),
    "gumbel-min": (lambda s: rel.GumbelMin(loc=10 * s, scale=2 * s), stats.gumbel_l(10, 2)),
    "gev-heavy": (lambda s: rel.GEV(loc=s, scale=2 * s, shape=0.2), stats.genextreme(-0.2, 1, 2)),
    "gev-light": (lambda s: rel.GEV(loc=s, scale=2 * s, shape=-1e-5), stats.genextreme(1e-5, 1, 2)),
    "weibull": (lambda s: rel.Weibull(shape=1.7, scale=3 * s), stats.weibull_min(1.7, scale=3)),
    "exponential": (lambda s: rel.Exponential(mean=3 * s), stats.expon(scale=3)),
    "rayleigh": (lambda s: rel.Rayleigh(scale=3 * s), stats.rayleigh(scale=3)),
    "gamma": (lambda s: rel.Gamma(shape=2.5, scale=3 * s), stats.gamma(2.5, scale=3)),
    "gamma-wide": (lambda s: rel.Gamma(shape=0.8, scale=3 * s), stats.gamma(0.8, scale=3)),
    "gamma-narrow": (lambda s: rel.Gamma(shape=2500, scale=s), stats.gamma(2500)),
    "uniform": (lambda s: rel.Uniform(low=0, high=4 * s), stats.uniform(0, 4)),
    "beta": (lambda s: rel.Beta(alpha=2.5, beta=40, low=0, high=s), stats.beta(2.5, 40)),
    "truncated": (lambda s: rel.Truncated(rel.Normal(mean=s, std=2 * s), low=0), stats.truncnorm(-0.5, np.inf, 1, 2)),
    "tabulated": (
        lambda s: rel.Tabulated(values=[0, s, 3 * s], probabilities=[0, 0.25, 1]),
        stats.rv_histogram(([0.25, 0.75], [0, 1, 3]), density=False),
    ),
}
U = np.array([-30, -15, -9, -4, -0.7, 0.3, 4, 9, 15, 30.0])
BULK = np.array([0.001, 0.2, 0.6, 0.999])


@jax.jit
def there_and_back(marginal, u):
    x = marginal.from_normal(u)
    return x, marginal.to_normal(x), jax.vmap(jax.grad(marginal.from_normal))(u)


@pytest.mark.parametrize("name", TWINS)
def test_a_marginal_agrees_with_scipy(name):
    make, twin = TWINS[name]
    x = twin.ppf(BULK)
    figures = jax.jit(lambda m: (m.icdf(BULK), m.cdf(x), m.sf(x), m.log_prob(x), m.mean, m.variance))(make(1.0))
    variance = twin.var()
    if name == "gev-light":  # SciPy's formula cancels for so small a shape
        with mp.workdps(40):
            variance = float(4e10 * (mp.gamma(1 + mp.mpf("2e-5")) - mp.gamma(1 + mp.mpf("1e-5")) ** 2))
    for ours, theirs in zip(figures, (x, BULK, 1 - BULK, twin.logpdf(x), twin.mean(), variance), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8)


@pytest.mark.parametrize("name", TWINS)
def test_both_tails_hold_to_thirty_standard_deviations_at_any_scale(name):
    make, twin = TWINS[name]
    tails = special.ndtr(-np.minimum(np.abs(U), 15 if name == "beta" else 30))
    expected = np.where(U < 0, twin.ppf(tails), twin.isf(tails))
    if name == "truncated":  # SciPy loses this tail, where the density is constant
        expected[:3] = special.ndtr(U[:3]) / twin.pdf(0)
        expected[-3:] = 1 - 2 * special.ndtri(special.ndtr(-U[-3:]) * special.ndtr(0.5))
    if name == "beta":  # and this one, where the CDF is a power
        expected[:2] = (special.ndtr(U[:2]) * 2.5 * special.beta(2.5, 40)) ** (1 / 2.5)
        expected[-1] = 1 - special.betaincinv(40, 2.5, special.ndtr(-30))
    low, high = twin.support()
    resolved = (expected - low > 1e-6 * abs(low) if low > -np.inf else True) & (high - expected > 1e-6)
    for scale in (1.0, 1e-40, 1e40):
        x, u, slope = there_and_back(make(scale), U)
        np.testing.assert_allclose(x / scale, expected, rtol=1e-8)
        np.testing.assert_allclose(u[resolved], U[resolved], rtol=1e-7)
        exact_slope = np.exp(stats.norm.logpdf(U) - twin.logpdf(expected))
        np.testing.assert_allclose(slope[resolved] / scale, exact_slope[resolved], rtol=1e-5)


@jax.jit
def with_derivatives(marginal, shifts, u, t):
    def value(t):
        return jax.tree.map(lambda leaf, shift: leaf * (1 + t * shift), marginal, shifts).from_normal(u)

    def with_slope(t):
        found, back = jax.vjp(value, t)
        return jax.vmap(back)(jnp.eye(len(u)))[0], found

    first, second, found = jax.jvp(with_slope, (t,), (1.0,), has_aux=True)
    return found, first, second


@pytest.mark.parametrize("name", [name for name in TWINS if name not in ("tabulated", "gev-light", "gamma-narrow")])
def test_first_and_second_derivatives_in_the_parameters_match_differences(name):
    marginal, u = TWINS[name][0](1.0), jnp.array([-6.0, 0.4, 7.0])
    shifts = jax.tree.unflatten(jax.tree.structure(marginal), [0.3, -0.2, 0.5, 0.1][: len(jax.tree.leaves(marginal))])

    both = functools.partial(with_derivatives, marginal, shifts, u)
    (x, first, second), up, down = both(0.0), both(1e-4), both(-1e-4)
    np.testing.assert_allclose(first / x, (up[0] - down[0]) / 2e-4 / x, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(second / x, (up[1] - down[1]) / 2e-4 / x, rtol=1e-5, atol=1e-7)


@jax.jit
def native_moments(marginal):
    return marginal.native().mean, marginal.native().std


@pytest.mark.parametrize("kind", [rel.LogNormal, rel.Gumbel, rel.GumbelMin, rel.Weibull, rel.Gamma])
@given(log_mean=st.floats(-40, 40), log_cov=st.floats(-9, 1.5))
def test_native_parameters_give_back_the_moments(kind, log_mean, log_cov):
    mean, cov = np.exp(log_mean), np.exp(log_cov)
    assert native_moments(kind(mean=mean, cov=cov)) == close((mean, mean * cov), 1e-6)


@pytest.mark.parametrize("kind", [rel.LogNormal, rel.Weibull])
def test_with_a_shift_the_moments_are_still_those_of_the_variable(kind):
    marginal = kind(mean=10, cov=0.2, shift=4)
    assert native_moments(marginal) == close((10, 2), 1e-8)
    assert (marginal.icdf(0.0), marginal.cdf(3.9), marginal.log_prob(3.9)) == (4, 0, -np.inf)


@pytest.mark.parametrize("name", ["gumbel", "gumbel-min", "gev-light", "rayleigh", "lognormal"])
def test_infinite_arguments(name):
    marginal, ends = TWINS[name][0](1.0), np.array([-np.inf, np.inf])
    assert (marginal.cdf(ends).tolist(), marginal.log_prob(ends).tolist()) == ([0, 1], [-np.inf, -np.inf])


def test_native_parameters_are_not_taken_for_moments():
    gumbel = rel.Gumbel(loc=10, scale=2)
    assert (gumbel.mean, gumbel.std) == close((11.154431, 2.565100), 1e-6)
    assert rel.LogNormal(mean=100, std=1).log_mean == close(4.605120, 1e-6)
    assert rel.Beta(mean=3, std=1, low=1, high=9).native().variance == close(1, 1e-12)


def test_the_cov_of_a_negative_mean_gives_a_positive_spread():
    gumbel = rel.Gumbel(mean=-1, cov=0.1)
    assert (gumbel.std, gumbel.sf(-0.5)) == close((0.1, 9.206549e-4), 1e-6)


def test_truncation_far_in_a_tail():
    marginal = rel.Truncated(rel.Normal(mean=50, std=1), low=3, high=4)
    with mp.workdps(30):
        exact = float((mp.ncdf(3.9 - 50) - mp.ncdf(-47)) / (mp.ncdf(-46) - mp.ncdf(-47)))
    assert (marginal.icdf(0.5), marginal.cdf(3.9)) == close((3.984941, exact), 1e-6)


def test_empirical_quantiles_are_numpys_with_ties_and_in_any_order():
    values = [4.0, 1.0, 2.0, 2.0, 9.0, 3.0]
    q = np.linspace(0, 1, 14)
    np.testing.assert_allclose(rel.Empirical(values=values).icdf(q), np.quantile(values, q))
    assert rel.Empirical(values=values).cdf(np.array([0.0, 2.0, 9.0])).tolist() == pytest.approx([0, 0.4, 1])


def test_array_parameters_make_a_vector_of_independent_variables():
    marginal = rel.Weibull(mean=[1.0, 5.0], cov=0.3)
    draws = marginal.sample(jax.random.key(0), (20_000,))
    assert marginal.batch_shape == (2,)
    np.testing.assert_allclose(draws.mean(axis=0), [1, 5], rtol=0.01)
    assert abs(np.corrcoef(draws.T)[0, 1]) < 0.03


def test_a_gradient_has_the_keywords_that_were_given():
    slopes = jax.grad(lambda marginal: marginal.icdf(special.ndtr(2.0)))(rel.Normal(mean=10, cov=0.1))
    assert (slopes.mean, slopes.cov) == close((1.2, 20), 1e-9)
    assert eqx.tree_at(lambda marginal: marginal.cov, rel.Normal(mean=10, cov=0.1), np.float64(0.3)).std == 3


def test_marginals_work_as_priors_in_numpyro():
    def model():
        rate = numpyro.sample("rate", rel.Gamma(shape=3, scale=0.5))
        with numpyro.plate("tests", 4):
            numpyro.sample("life", rel.Exponential(mean=1 / rate), obs=jnp.array([0.5, 1.0, 1.5, 1.0]))
            numpyro.sample("free", rel.Truncated(rel.Normal(mean=0, std=1), low=0))

    mcmc = numpyro.infer.MCMC(numpyro.infer.NUTS(model), num_warmup=300, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(0))
    assert mcmc.get_samples()["rate"].mean() == close(7 / 6, 0.05)  # the conjugate posterior
    assert mcmc.get_samples()["free"].mean() == close(np.sqrt(2 / np.pi), 0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rel.Normal(mean=1, std=1, cov=1), "std or cov, not both"),
        (lambda: rel.Normal(mean=1), "needs mean and std; or mean and cov"),
        (lambda: rel.Normal(mean=1, std=-1), "Normal.std: must be positive"),
        (lambda: rel.Normal(mean=0, cov=0.1), "needs a mean other than zero"),
        (lambda: rel.Normal(mean=np.nan, std=1), "must be finite"),
        (lambda: rel.Normal(mean="1", std=1), 'is the text "1"'),
        (lambda: rel.Normal(mean=[1, 2], std=[1, 2, 3]), "shapes of its parameters do not match"),
        (lambda: rel.Normal(mean=rel.Normal(mean=0, std=1), std=1), "use a NumPyro model"),
        (lambda: rel.Gumbel(maen=1, std=1), 'Did you mean "mean"'),
        (lambda: rel.Gumbel(mean=1, scale=1), "It has mean and scale"),
        (lambda: rel.LogNormal(mean=-1, cov=0.1), "mean: must be positive"),
        (lambda: rel.Weibull(mean=1, cov=0.1, shift=2), "must be above the shift"),
        (lambda: rel.Uniform(low=2, high=1), "must be above low"),
        (lambda: rel.Beta(mean=0.5, std=0.6), "std: is too large"),
        (lambda: rel.Tabulated(values=[0, 1], probabilities=[0.1, 1]), "must start at 0"),
        (lambda: rel.Empirical(values=[1]), "two or more"),
        (lambda: rel.Truncated(rel.Uniform(low=0, high=1), low=2), "no probability between"),
    ],
)
def test_a_wrong_marginal_is_refused_by_name(make, message):
    with pytest.raises(rel.ModelError, match=message):
        make()
