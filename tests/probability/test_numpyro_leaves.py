import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpyro import distributions as dist
from numpyro.distributions import transforms
from scipy import stats
from scipy.special import expit, logit, ndtr
from support import close

import jaxrel as rel
from jaxrel.probability.adoption import adopt
from jaxrel.probability.inputs import take_apart
from jaxrel.probability.transform import check_variables, transform_of

U = np.array([-9.0, -2.0, 0.0, 0.4, 9.0])


def quantiles(reference):
    return lambda *p: lambda u: np.where(u < 0, reference(*p).ppf(ndtr(u)), reference(*p).isf(ndtr(-u)))


def through(base, *steps):
    return dist.TransformedDistribution(base, list(steps))


def kumaraswamy(a, b):
    return lambda u: (-np.expm1(stats.norm.logsf(u) / b)) ** (1 / a)


def falling(a, b):
    return through(dist.Exponential(a), transforms.PowerTransform(-b), transforms.AffineTransform(0.0, -b))


# Each is a NumPyro distribution and its quantile at a normal score, as functions of two parameters.
CASES = {
    "Normal": (dist.Normal, quantiles(stats.norm)),
    "LogNormal": (dist.LogNormal, quantiles(lambda a, b: stats.lognorm(b, scale=np.exp(a)))),
    "Gumbel": (dist.Gumbel, quantiles(stats.gumbel_r)),
    "Weibull": (dist.Weibull, quantiles(lambda a, b: stats.weibull_min(b, scale=a))),
    "Exponential": (lambda a, b: dist.Exponential(a), quantiles(lambda a, b: stats.expon(scale=1 / a))),
    "Uniform": (dist.Uniform, quantiles(lambda a, b: stats.uniform(a, b - a))),
    "Logistic": (dist.Logistic, quantiles(stats.logistic)),
    "Laplace": (dist.Laplace, quantiles(stats.laplace)),
    "Cauchy": (dist.Cauchy, quantiles(stats.cauchy)),
    "HalfNormal": (
        lambda a, b: dist.HalfNormal(a),
        lambda a, b: lambda u: a * np.sqrt(quantiles(stats.chi2)(1)(u)),
    ),
    "HalfCauchy": (lambda a, b: dist.HalfCauchy(a), quantiles(lambda a, b: stats.halfcauchy(0, a))),
    "Levy": (dist.Levy, lambda a, b: lambda u: a + b / quantiles(stats.chi2)(1)(-u)),
    "Pareto": (dist.Pareto, quantiles(lambda a, b: stats.pareto(b, scale=a))),
    "Gompertz": (dist.Gompertz, quantiles(lambda a, b: stats.gompertz(a, scale=1 / b))),
    "Kumaraswamy": (dist.Kumaraswamy, kumaraswamy),
    "LogUniform": (dist.LogUniform, quantiles(stats.loguniform)),
    "falling": (falling, lambda a, b: lambda u: -b * quantiles(stats.expon)(0, 1 / a)(u) ** -b),
    "logit-normal": (
        lambda a, b: through(dist.Normal(a, 1 / b), transforms.SigmoidTransform()),
        lambda a, b: lambda u: expit(a + u / b),
    ),
    "log-exponential": (
        lambda a, b: through(dist.Exponential(a), transforms.ExpTransform().inv),
        quantiles(lambda a, b: stats.gumbel_l(-np.log(a))),
    ),
    "StudentT": (lambda a, b: dist.StudentT(b, a, a), quantiles(lambda a, b: stats.t(b, a, a))),
    "InverseGamma": (dist.InverseGamma, quantiles(lambda a, b: stats.invgamma(a, scale=b))),
    "TruncatedNormal": (
        lambda a, b: dist.TruncatedNormal(a, b, low=1.0),
        lambda a, b: (
            lambda u: np.where(
                u < 0,
                stats.truncnorm((1 - a) / b, np.inf, a, b).ppf(ndtr(u)),
                stats.norm(a, b).isf(ndtr(-u) * ndtr((a - 1) / b)),
            )
        ),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_numpyro_distribution_is_mapped_and_differentiated_in_both_tails(name):
    make, exact = CASES[name]
    point, direction, step = np.array([1.5, 2.5, 0.0]), np.array([0.7, -0.4, 0.3]), 1e-6
    inner = U[1:4]

    @jax.jit
    def mapped(point):
        value, slope = jax.jvp(lambda p: adopt(make(p[0], p[1])).native().from_normal(U + p[2]), [point], [direction])
        return value, slope, adopt(make(point[0], point[1])).to_normal(value[1:4])

    def reference(p):
        return exact(p[0], p[1])(U + p[2])

    value, slope, scores = mapped(point)
    difference = (reference(point + step * direction) - reference(point - step * direction)) / (2 * step)
    assert value == close(reference(point), 1e-9)
    assert np.all(np.abs(slope - difference) <= 1e-6 * (np.abs(difference) + np.abs(value)))
    assert scores == pytest.approx(inner, abs=1e-9)


@pytest.mark.parametrize(
    ("distribution", "mean", "variance"),
    [
        (lambda: dist.Gamma(3, 2), 1.5, 0.75),
        (lambda: dist.Chi2(5), 5, 10),
        (lambda: dist.Beta(2, 6), 0.25, 1 / 48),
        (lambda: dist.BetaProportion(0.25, 8.0), 0.25, 1 / 48),
    ],
)
def test_a_family_that_jaxrel_has_keeps_its_moments(distribution, mean, variance):
    same = adopt(distribution()).native()
    assert [same.mean, same.variance] == close([mean, variance], 1e-12)


@jax.jit
def _there_and_back(loc, scale, u):
    logistic = through(dist.Logistic(loc, scale), transforms.AffineTransform(1.0, -2.0))
    marginals = [adopt(d) for d in (dist.Cauchy(loc, scale), dist.HalfNormal(scale), dist.HalfCauchy(scale), logistic)]
    values = [marginal.from_normal(u) for marginal in marginals]
    return values, [marginal.to_normal(value) for marginal, value in zip(marginals, values, strict=True)]


@given(st.floats(-5, 5), st.floats(0.01, 100), st.floats(-25, 25))
def test_scores_come_back_from_far_in_either_tail(loc, scale, u):
    values, scores = _there_and_back(loc, scale, u)
    assert np.array(scores) == pytest.approx([u] * 4, abs=1e-9)
    assert values[3] == pytest.approx(1 - 2 * (loc + scale * np.sign(u) * logit(ndtr(-abs(u)))), rel=1e-9, abs=1e-9)


def values_at(inputs, u):
    return jax.jit(lambda variables: transform_of(variables).values(jnp.asarray(u)))(take_apart(inputs)[0])


def test_vectors_have_a_score_for_each_entry():
    covariance, u = np.array([[4.0, 1.0], [1.0, 2.0]]), np.arange(8) / 4
    inputs = [dist.Normal(1, 2).expand([2, 3]).to_event(1), dist.MultivariateNormal(np.array([1.0, 2.0]), covariance)]
    copies, vector = values_at(inputs, u)
    assert np.ravel(copies) == close(1 + 2 * u[:6], 1e-14)
    assert np.shape(copies) == (2, 3)
    assert vector == close([1, 2] + np.linalg.cholesky(covariance) @ u[6:], 1e-14)


def test_numpyro_leaves_may_be_shared_truncated_and_correlated():
    shared = rel.Shared("s", dist.LogNormal(0, 0.5))
    pair = {"a": shared, "again": shared, "b": dist.LogNormal(0, 0.5)}
    inputs = [rel.Joint(pair, {("a", "b"): 0.6}), rel.Truncated(dist.Laplace(0, 2), low=1)]
    b, truncated, s = values_at(inputs, [1.0, 0.5, 0.0])
    rho = np.log1p(0.6 * np.expm1(0.25)) / 0.25
    assert [b, truncated, s] == close([np.exp(0.5), 1 - 2 * np.log(ndtr(-0.5)), np.exp(0.5 * rho)], 1e-8)


def test_a_heavy_tail_has_no_pearson_correlation_and_no_mean():
    heavy = rel.Truncated(dist.Cauchy(0, 1), high=0)
    found = jax.jit(lambda heavy: (heavy.has_variance, heavy.base.has_variance, heavy.base.mean))(heavy)
    assert not any(found[:2])
    assert np.isnan(found[2])
    assert jax.jit(lambda marginal: marginal.has_variance)(adopt(dist.Pareto(1, 3)))


class Shifted(dist.Normal):
    def sample(self, key, sample_shape=()):
        return super().sample(key, sample_shape) + 1


def plane():
    return dist.MultivariateNormal(np.zeros(2), scale_tril=np.eye(2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dist.Poisson(3), "load: NumPyro's Poisson cannot be mapped.*discrete"),
        (lambda: dist.Bernoulli(0.5).expand([2]), "load: NumPyro's Bernoulli cannot"),
        (lambda: dist.Dirichlet(np.ones(3)), "load: NumPyro's Dirichlet cannot"),
        (lambda: dist.FoldedDistribution(dist.Normal()), "load: NumPyro's FoldedDistribution cannot"),
        (lambda: dist.Normal().mask(False), "load: NumPyro's MaskedDistribution cannot"),
        (lambda: Shifted(), "load: NumPyro's Shifted cannot"),
        (lambda: through(dist.Normal(), transforms.AbsTransform()), "load: .*with AbsTransform cannot"),
        (lambda: through(dist.Normal(), transforms.PowerTransform(2.0)), "load: its power transform needs a base"),
        (lambda: dist.Gamma(2, -1, validate_args=False), "load.rate: must be positive"),
        (lambda: dist.Uniform(2, 1), "load.high: must be above low"),
        (lambda: rel.Truncated(plane(), low=0), "base: is multivariate"),
        (lambda: rel.Joint([plane(), dist.Normal()], {("0[0]", "1"): 0.5}), "0: is multivariate"),
    ],
)
def test_what_cannot_be_mapped_is_refused_by_name(make, message):
    with pytest.raises(rel.ModelError, match=message):
        check_variables(take_apart({"load": make()})[0])
