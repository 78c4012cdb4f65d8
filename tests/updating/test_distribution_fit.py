import tomllib

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from support import close, slope

import jaxrel as rel
from jaxrel.cases.schema import Reader
from jaxrel.report.fit_charts import plotting_positions

VALUES = np.array([131.0, 148, 152, 167, 174])
SCORES = np.linspace(-6, 6, 49)


def student(values, scores):
    n = len(values)
    t = np.sign(scores) * stats.t.isf(special.ndtr(-np.abs(scores)), n - 1)
    return values.mean() + values.std(ddof=1) * np.sqrt(1 + 1 / n) * t


def pasted(line):
    return Reader(None).value(rel.Parameter, tomllib.loads(line.removeprefix("# "))["x"])


@pytest.mark.parametrize("count", [3, 5, 12, 500])
def test_the_next_of_a_normal_sample_follows_students_t(count):
    values = VALUES if count == 5 else np.random.default_rng(0).normal(150, 15, count)
    fit = rel.fit_distribution(values, "normal")
    assert (fit.fitted.mean, fit.fitted.std) == (close(values.mean(), 1e-12), close(values.std(), 1e-10))
    assert fit.log_likelihood == close(stats.norm(values.mean(), values.std()).logpdf(values).sum(), 1e-10)
    scores = jax.jit(type(fit.predictive).to_normal)(fit.predictive, student(values, SCORES))
    assert scores[::4] == pytest.approx(SCORES[::4], abs=1e-3)
    assert scores == pytest.approx(SCORES, abs=0.01 if count >= 5 else 0.03)


@pytest.mark.parametrize(
    ("name", "family", "fixed"),
    [
        ("normal", stats.norm, {}),
        ("lognormal", stats.lognorm, {"floc": 0}),
        ("weibull", stats.weibull_min, {"floc": 0}),
        ("gumbel", stats.gumbel_r, {}),
        ("gumbel-min", stats.gumbel_l, {}),
        ("exponential", stats.expon, {"floc": 0}),
    ],
)
def test_censored_results_have_the_best_fit_that_scipy_finds_and_its_lines_paste(name, family, fixed):
    def optimizer(*args, **options):
        return optimize.fmin(*args, **options, xtol=1e-9, ftol=1e-13, maxfun=5000, maxiter=5000)

    best = family(*family.fit(stats.CensoredData(VALUES, left=[135], right=[160, 180]), **fixed, optimizer=optimizer))
    fit = rel.fit_distribution(VALUES, name, above=[160, 180], below=[135])
    assert fit.fitted.cdf(VALUES) == close(best.cdf(VALUES), 1e-5)
    assert fit.log_likelihood == close(
        best.logpdf(VALUES).sum() + best.logsf([160, 180]).sum() + best.logcdf(135), 1e-9
    )
    for line, marginal in zip(fit.lines.splitlines()[1::2], (fit.predictive, fit.fitted), strict=True):
        assert pasted(line).cdf(VALUES) == close(marginal.cdf(VALUES), 2e-3)


def test_with_a_known_shape_the_next_result_has_a_closed_form():
    fit = rel.fit_distribution(VALUES, "weibull", above=[180], shift=20, shape=4)
    total, x = np.sum((np.append(VALUES, 180) - 20) ** 4), np.asarray(fit.predictive.values)
    assert fit.fitted.scale == close((total / 5) ** 0.25, 1e-10)
    assert -5 * np.log1p((x - 20) ** 4 / total) == close(special.log_ndtr(-SCORES[::4]), 1e-5)


def test_the_next_of_a_heavily_censored_weibull_sample_matches_quadrature():
    values, above = VALUES[:3] / 150, np.full(20, 155 / 150)

    def above_mass(x):
        """The scale integrates in closed form, which leaves the shape k."""

        def density(k):
            total = np.logaddexp(special.logsumexp(k * np.log(np.append(values, above))), k * np.log(x))
            return k * np.exp(k * np.log(values).sum() - 3 * total) * k

        return integrate.quad(lambda log_k: density(np.exp(log_k)), -25, 8, points=[-5, 0, 3], epsrel=1e-12, epsabs=0)[
            0
        ]

    fit = rel.fit_distribution(values, "weibull", above=above)
    found = [above_mass(x) / above_mass(1e-300) for x in np.asarray(fit.predictive.values)[3:10]]
    assert -special.ndtri(found) == pytest.approx(np.arange(-3, 4), abs=2e-3)


def test_the_derivative_with_respect_to_a_result_is_that_of_students_quantile():
    def quantile(first):
        return rel.fit_distribution([first, *VALUES[1:]], "lognormal").predictive.from_normal(-2.0)

    exact = slope(lambda first: np.exp(student(np.log([first, *VALUES[1:]]), -2.0)), 131.0, 1e-5)
    assert jax.grad(quantile)(131.0) == close(exact, 1e-4)


def test_a_batch_marks_a_bad_sample_and_a_fit_serves_in_an_analysis():
    batch = jax.vmap(lambda values: rel.fit_distribution(values))(np.stack([VALUES, -VALUES]))
    assert (batch.converged.tolist(), np.isnan(batch.log_likelihood[1]), batch.lines) == ([True, False], True, "")
    assert "DistributionFit" in repr(batch)
    beta = rel.form(lambda x: x - np.exp(student(np.log(VALUES), -3.0)), rel.fit_distribution(VALUES).predictive).beta
    assert beta == close(3, 1e-3)


@pytest.mark.parametrize("low", [None, 0.5])
def test_quantiles_are_a_distribution(low):
    marginal, u = rel.Quantiles(scores=[-2, 0, 0.5, 3], values=[1, 2, 2.1, 9], low=low), np.linspace(-5, 6, 23)
    assert marginal.from_normal(np.array([-2, 0, 0.5, 3])) == close([1, 2, 2.1, 9], 1e-12)
    x, slopes = jax.vmap(jax.value_and_grad(marginal.from_normal))(u)
    assert marginal.to_normal(x) == pytest.approx(u, abs=1e-9)
    assert marginal.log_prob(x) == pytest.approx(stats.norm.logpdf(u) - np.log(slopes), abs=1e-8)
    assert np.isfinite(jax.vmap(jax.value_and_grad(marginal.from_normal))(np.array([-37.0, 37]))).all()


def test_plotting_positions_are_kaplan_and_meiers():
    none = np.zeros(0)
    assert plotting_positions(np.arange(4.0), none, none) == close([1 / 8, 3 / 8, 5 / 8, 7 / 8], 1e-12)
    steps = np.array([1 / 10, 1 / 5 + 2 / 15, 1 / 5 + 6 / 15])
    assert plotting_positions(np.array([1.0, 3, 4]), np.array([2.0, 4]), none) == close(steps, 1e-6)
    assert plotting_positions(np.array([-4.0, -3, -1]), none, np.array([-2.0, -4])) == close(1 - steps[::-1], 1e-6)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2], {"above": [3, 4]}, "values: must hold at least 3"),
        ([2, 2, 2], {}, "values: are all equal"),
        ([1, -2, 3], {}, "values: must be positive for a lognormal distribution, but entry 2 is -2"),
        ([1, np.nan, 3], {}, "values: must be finite, but entry 2"),
        ([21, 22, 23], {"below": [19], "shift": 20}, "below: must be above the shift"),
        ([1, 2, 3], {"shape": 4}, "shape: does not apply"),
        ([1, 2, 3], {"distribution": "weibul"}, 'Did you mean "weibull"'),
    ],
)
def test_a_wrong_sample_is_refused_by_name(values, options, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.fit_distribution(values, **options)
