import dataclasses
import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, special, stats
from support import close, example, expectation, fatal_flaw, lognormal, lognormal_above, plate, riser, shrinkage, slope

import jaxrel as rel
from jaxrel.report import size_charts
from jaxrel.report.charts import Setting

STUDY = example("noisy_growth")
FLAW, RATE = rel.LogNormal(mean=1, cov=0.4), rel.LogNormal(mean=1e-12, cov=0.3)
NOISE = rel.LogNormalNoise(cov=0.3, correlation_time=1)


def beyond(size, stress=40.0, time=10.0):
    """The probability that the crack of `plate(FLAW, 20, RATE, stress)` exceeds a size."""
    return expectation(lambda u: lognormal_above(1, 0.4, fatal_flaw(size, lognormal(1e-12, 0.3, u), stress, time)))


def grown(flaw, c, stress=40.0, time=10.0):
    return np.maximum(flaw**-0.5 - shrinkage(c, stress, time), 20**-0.5) ** -2


def with_parts(component, **parts):
    return dataclasses.replace(component, **parts)


def brittle(stress=40.0, peak=None):
    fracture = rel.BrittleFracture(toughness=rel.LogNormal(mean=600, cov=0.1))
    return with_parts(plate(FLAW, 20, RATE, stress), fracture=fracture, stress=peak or rel.Gumbel(loc=100, scale=10))


def panel():
    spectrum = rel.Band(omega=[2 * math.pi - 1, 2 * math.pi + 1])
    return rel.Component(
        rel.LogNormal(mean=9, cov=0.2),
        65,
        rel.CentreCrack(width=152.4, net_section="w-a"),
        rel.Paris(c=rel.LogNormal(mean=1e-12, cov=0.2), m=3),
        rel.RayleighRanges(scale=18),
        stress=rel.GaussianProcess(mean=80, std=18, spectrum=spectrum),
        fracture=rel.StripYield(rel.LogNormal(mean=240, cov=0.05), rel.LogNormal(mean=2000, cov=0.05)),
    )


def jacobian(function):
    """By reverse mode, one figure at a time: `jax.jacrev` would compile anew for each number of figures."""

    def at(x, *rest):
        values, back = jax.vjp(lambda x: function(x, *rest), x)
        return np.reshape([back(row.reshape(values.shape))[0] for row in np.eye(values.size)], values.shape)

    return at


def axes():
    return Figure().add_subplot()


def test_the_exact_distribution_is_that_of_a_closed_form():
    found = rel.crack_size(plate(FLAW, 20, RATE, 40), times=[10, 0])
    sizes = [0.5, 1.5, 4, 10]
    assert np.asarray(found.sf(sizes)[0]) == close([beyond(size) for size in sizes], 0.01)
    assert np.asarray(found.cdf(sizes)[1]) == pytest.approx(1 - lognormal_above(1, 0.4, np.array(sizes)), abs=1e-5)
    assert found.failed[0] == close(beyond(20.0), 0.002)
    assert found.quantile(0.9)[0] == close(optimize.brentq(lambda size: beyond(size) - 0.1, 1, 19), 0.002)
    assert (found.quantile(1 - 0.5 * found.failed[0])[0], found.cdf(np.inf)[0]) == (
        np.inf,
        close(1 - beyond(20.0), 1e-5),
    )
    first, second = (
        expectation(lambda u, v, n=n: grown(lognormal(1, 0.4, u), lognormal(1e-12, 0.3, v)) ** n, 2) for n in (1, 2)
    )
    assert (found.mean[0], found.std[0]) == (close(first, 0.002), close((second - first**2) ** 0.5, 0.01))
    assert "at critical size" in repr(found)
    assert len(rel.plot(found, ax=axes()).lines) == 4
    for ask, message in ((lambda: found.quantile(95), "between 0 and 1"), (lambda: found.cdf(-1), "zero or more")):
        with pytest.raises(rel.ModelError, match=message):
            ask()


def test_other_times_numbers_and_methods_share_one_kernel(compilations):
    rel.crack_size(plate(FLAW, 20, RATE, 40), times=10)
    with compilations() as seen:
        found = rel.crack_size(plate(FLAW, 25, RATE, 45), times=[1, 2, 3], samples=64, compare=["weibull-fit"])
        repr(found), found.cdf([1, 2]), found.quantile(0.5), found.fitted(by="chi-square")
    assert not seen
    with compilations() as seen:
        rel.crack_size(plate(FLAW, 20, RATE, 40), times=[4, 5], compare="all")
    assert len(seen) <= 2  # the points of "simulation", and those of "second-moment"


def test_the_failed_share_is_within_its_stated_error():
    found = rel.crack_size(plate(FLAW, 20, RATE, 40), times=10, samples=8)
    assert abs(found.failed / beyond(20.0) - 1) < 2 * found.failed_cov < 0.01


@pytest.mark.parametrize(
    ("parts", "options", "message"),
    [
        ({"noise": NOISE}, {"method": "exact"}, 'this noise is a process. Use "line-sampling"'),
        ({}, {"method": "kolmogorov"}, 'this model has none. Use "exact"'),
        ({}, {"method": "kolmogorof"}, 'Did you mean "kolmogorov"'),
        ({}, {"compare": ["jumps"]}, 'compare: "jumps" needs a noise'),
        ({}, {"compare": "simulation"}, "must be a list"),
        ({}, {"samples": 1e9}, "at most 16,384 lines"),
        ({}, {"times": -1}, "times: must be finite and not negative"),
        ({"noise": NOISE, "initiation": 2.0}, {"method": "diffusion"}, "there from the start"),
        ({"initiation": 2.0}, {"method": "second-moment"}, "needs a smooth model"),
        ({"noise": rel.CycleNoise()}, {"method": "convolution"}, "needs a LogNormalNoise"),
        ({"noise": rel.LogNormalNoise(0.2, correlation_time=FLAW)}, {"method": "lognormal"}, "parameters are numbers"),
    ],
)
def test_a_method_that_does_not_suit_is_refused(parts, options, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.crack_size(with_parts(plate(FLAW, 20, RATE, 40), **parts), **{"times": 1} | options)


def test_a_strength_needs_a_criterion():
    with pytest.raises(rel.ModelError, match="fracture: is needed"):
        rel.strength(riser(), times=1)


def test_the_sizes_of_the_fastener_hole_are_the_reference_ones():
    long, short = (
        rel.crack_size(STUDY["fastener_hole"](STUDY["lognormal"](alpha)), times=8000, compare="all")
        for alpha in (2.5e-4, 2.5e-2)
    )
    for found in (long, *(long.methods[name] for name in ("simulation", "kolmogorov", "lognormal"))):
        assert (found.mean, found.std / found.mean) == (close(0.014504, 2e-4), close(0.195, 0.005))
        assert found.quantile(0.999) == close(0.0285, 0.005)
    for name, found in {"": short, **short.methods}.items():
        assert (found.mean, found.std / found.mean) == (close(0.014270, 1e-4), close(0.0245, 0.02)), name
    assert long.sf(0.045) == close(long.methods["kolmogorov"].sf(0.045), 0.02)
    assert len(rel.plot(long, ax=axes()).lines) == 11
    for method in ("diffusion", "convolution"):
        with pytest.warns(rel.ReliabilityWarning, match="times its true scatter"):
            rel.crack_size(STUDY["fastener_hole"](STUDY["lognormal"](2.5e-4)), times=8000, method=method)


def test_the_edge_crack_under_a_random_load_is_that_of_the_source():
    alone, noisy = (
        rel.crack_size(STUDY["edge_crack"](rel.CycleNoise(material)), times=12_500)
        for material in (None, STUDY["lognormal"](3.0))
    )
    assert alone.mean == close(1.786, 0.02)
    assert alone.quantile(0.5) / noisy.quantile(0.5) == pytest.approx(0.96, abs=0.005)
    assert alone.std < noisy.std < 1.1 * alone.std  # the load's scatter outweighs that of a noise with no memory


def test_a_bounded_noise_has_the_sizes_of_finely_stepped_paths():
    random, kept = np.random.default_rng(0), math.exp(-2 / 50)
    scores, mean = random.standard_normal(400_000), 0
    for _ in range(50):
        mean += (0.6 + 0.8 * special.ndtr(scores)) / 50
        scores = kept * scores + math.sqrt(1 - kept**2) * random.standard_normal(len(scores))
    noise = rel.PolynomialNoise(marginal=rel.Uniform(low=0.6, high=1.4), correlation_time=5, space="normal")
    found = rel.crack_size(with_parts(plate(1, 20, 1e-12, 40), noise=noise), times=10, compare=["kolmogorov"])
    shares = [0.01, 0.5, 0.99]
    for each in (found, found.methods["kolmogorov"]):
        assert np.asarray(each.quantile(shares)) == close(np.quantile(grown(1, 1e-12 * mean), shares), 0.003)


def test_a_jump_model_leaves_some_cracks_as_they_were():
    with pytest.warns(rel.ReliabilityWarning):
        found = rel.crack_size(with_parts(plate(1, 20, 1e-12, 40), noise=NOISE), times=0.18, method="jumps")
    assert (found.cdf(0.999), found.cdf(1)) == (0, close(math.exp(-2), 0.03))


def test_the_failed_share_of_the_riser_is_its_pf():
    assert np.asarray(rel.crack_size(riser(), times=[5, 10, 25]).failed) == close([2.010e-5, 5.910e-5, 8.777e-4], 0.005)


def figures(found):
    return jnp.stack([found.failed, found.sf(2.5), found.quantile(0.9), found.mean, found.std])


def noisy_figures(cov, **options):
    noise = rel.LogNormalNoise(cov, correlation_time=1)
    return figures(rel.crack_size(with_parts(plate(1.3, 20, 1e-12, 40), noise=noise), times=10, **options))[1:]


def with_a_threshold(stress, threshold, flaw=1.0):
    """A derivative in either number is taken in both, so that the two are one compiled program."""
    stress, threshold = stress + 0 * threshold, threshold + 0 * stress
    component = plate(rel.LogNormal(mean=flaw, cov=0.4), 20, RATE, stress, threshold=threshold)
    return figures(rel.crack_size(component, times=10))


def test_every_figure_has_its_derivative():
    def expected(stress):
        sizes = lambda u, v: grown(lognormal(1, 0.4, u), lognormal(1e-12, 0.3, v), stress)  # noqa: E731
        mean = expectation(sizes, 2)
        std = expectation(lambda u, v: (sizes(u, v) - mean) ** 2, 2) ** 0.5
        ninetieth = optimize.brentq(lambda size: beyond(size, stress) - 0.1, 1, 19)
        return np.array([beyond(20.0, stress), beyond(2.5, stress), ninetieth, mean, std])

    found = jacobian(with_a_threshold)(40.0, 1.0)  # under which lies no likely flaw
    assert np.asarray(found) == close(slope(expected, 40.0), 0.02)


@pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")
@pytest.mark.parametrize("method", ["kolmogorov", "convolution", "markov-chain", "jumps", "second-moment"])
def test_a_noisy_method_has_its_derivative(method):
    find = functools.partial(noisy_figures, method=method)
    assert np.asarray(jacobian(find)(0.3)) == close(slope(find, 0.3, 0.02), 0.03)


@pytest.mark.filterwarnings("ignore::jaxrel.ReliabilityWarning")
@pytest.mark.slow
def test_the_derivative_by_lines_is_that_of_the_kolmogorov_equation():
    """Differences of the lines themselves would be noisier than the derivative, since the lines move with the model."""
    found = jacobian(functools.partial(noisy_figures, method="line-sampling", samples=2048))(0.3)
    assert np.asarray(found) == close(slope(functools.partial(noisy_figures, method="kolmogorov"), 0.3, 0.02), 0.03)


def test_a_flaw_under_the_threshold_stays_and_one_that_is_critical_has_failed():
    find = functools.partial(with_a_threshold, 40.0)

    def expected(threshold):
        """The failed share, that over a size of 2.5, and the mean. No flaw under the least size grows."""
        least, spread = (threshold / (1.12 * 40)) ** 2 / math.pi, math.log1p(0.16) ** 0.5

        def over(size, u):
            return lognormal_above(1, 0.4, np.maximum(fatal_flaw(size, lognormal(1e-12, 0.3, u), 40, 10), least))

        def growth(u, v):
            score = math.log(least) / spread + spread / 2 + (u + 10) / 2  # the grid starts at the least size
            flaw, weight = lognormal(1, 0.4, score), np.exp((u**2 - score**2) / 2) / np.where(u == -10, 4, 2)
            return weight * (grown(flaw, lognormal(1e-12, 0.3, v)) - flaw)

        return np.array(
            [*(expectation(functools.partial(over, size)) for size in (20, 2.5)), 1 + expectation(growth, 2)]
        )

    chosen = np.array([0, 1, 3])
    assert np.asarray(find(100.0))[chosen] == close(expected(100.0), 0.002)
    assert jacobian(find)(100.0)[chosen[1:]] == close(slope(expected, 100.0, 0.01)[1:], 0.02)
    still = rel.crack_size(plate(FLAW, 1e4, 1e-12, 40, threshold=1e4), times=10)
    assert [still.failed, still.sf(1.3), still.mean] == pytest.approx([0, lognormal_above(1, 0.4, 1.3), 1], abs=1e-4)
    assert np.asarray(find(100.0, 1e5))[chosen] == pytest.approx([1, 1, 20])
    assert np.isfinite([jacobian(find)(1e4)[chosen], jacobian(find)(100.0, 1e5)[chosen]]).all()


def test_a_crack_that_is_not_born_has_no_size():
    def find(mean, method=None):
        late = with_parts(plate(1, 20, 1e-12, 40), initiation=rel.LogNormal(mean=mean, cov=0.5))
        return rel.crack_size(late, times=10, method=method)

    def expected(mean):
        return lognormal_above(mean, 0.5, np.array([10, 10, 10 - (1 - 1.3**-0.5) / shrinkage(1e-12, 40, 1)]))

    for found in (find(8.0), find(8.0, "simulation")):
        assert np.asarray(found.cdf([0, 0.9, 1.3])) == close(expected(8.0), 0.002)
        assert found.quantile(0.1) == 0
    assert np.asarray(jacobian(lambda mean: find(mean).cdf([0, 0.9, 1.3]))(8.0)) == close(slope(expected, 8.0), 0.02)
    with pytest.raises(rel.AnalysisError, match=r'no derivative\. Use "exact"'):
        jax.grad(lambda mean: find(mean, "simulation").mean)(8.0)
    with pytest.raises(rel.ModelError, match='further out than "simulation" reaches'):
        find(8.0, "simulation").quantile(1 - 1e-7)


def test_a_model_with_nothing_random_has_one_size():
    def find(stress):
        found = rel.crack_size(plate(1, 20, 1e-12, stress), times=[10, 100])
        return jnp.stack([found.failed, found.mean, found.std, found.cdf(1.0), found.cdf(19.0), found.quantile(0.3)])

    size = grown(1, 1e-12)
    assert np.asarray(find(40.0)[:-1]) == pytest.approx(np.array([[0, 1], [size, 20], [0, 0], [0, 0], [1, 0]]))
    assert find(40.0)[-1].tolist() == [pytest.approx(size), np.inf]
    *slopes, of_quantile = jacobian(find)(40.0)
    assert np.isfinite(slopes).all()
    assert [slopes[1][0], of_quantile[0]] == close([slope(lambda stress: grown(1, 1e-12, stress), 40.0)] * 2, 1e-4)


def test_a_bad_row_of_a_batch_is_nan():
    found = jax.vmap(lambda stress: rel.crack_size(plate(FLAW, 20, RATE, stress), times=10))(jnp.array([40.0, -1.0]))
    assert found.converged.tolist() == [True, False]
    assert np.isnan([found.mean, found.failed, found.cdf(2), found.quantile(0.5)]).tolist() == [[False, True]] * 4
    assert "converged" in repr(found)


def test_fits_find_a_distribution_of_their_own_family():
    weibull = rel.crack_size(plate(rel.Weibull(shape=3, scale=2), 20, RATE, 40), times=0)
    for by in ("moments", "chi-square", "least-squares"):
        found = weibull.fitted("weibull", by=by)
        assert [found.distribution.parameter("shape"), found.distribution.scale] == close([3, 2], 0.002)
        assert found.misfit < 1e-3
    with pytest.warns(rel.ReliabilityWarning, match="misses the distribution"):
        by_moments = weibull.fitted("lognormal")
    shares = np.arange(1, 32) / 32
    best = optimize.least_squares(
        lambda p: special.ndtr((np.log(stats.weibull_min(3, scale=2).ppf(shares)) - p[0]) / p[1]) - shares, [0.5, 0.4]
    )
    found = weibull.fitted("lognormal", by="least-squares")
    assert [found.distribution.log_mean, found.distribution.log_std] == close(best.x, 0.002)
    assert by_moments.mean == close(2 * math.gamma(4 / 3), 1e-3)


def test_second_moments_are_those_of_the_series():
    pair = rel.Joint(plate(FLAW, 20, RATE, 40), {("initial_size", "growth.c"): 0.5})
    found = rel.crack_size(pair, times=5, method="second-moment")
    size = lambda x: (x[0] ** -0.5 - x[1] * shrinkage(1e-12, 40, 5)) ** -2  # noqa: E731
    covariance, means = np.array([[0.16, 0.06], [0.06, 0.09]]), np.ones(2)
    slopes = jax.grad(size)(means)
    assert found.mean == close(size(means) + np.sum(jax.hessian(size)(means) * covariance) / 2, 1e-4)
    assert found.std == close(math.sqrt(slopes @ covariance @ slopes), 1e-3)
    with pytest.raises(rel.AnalysisError, match=r'mean crack has reached the critical size.*Use "exact"'):
        rel.crack_size(pair, times=500, method="second-moment")


def test_the_strength_of_a_brittle_plate():
    def under(level, stress=40.0):
        def given_rate_and_toughness(u, v):
            size = np.minimum((lognormal(600, 0.1, v) / (1.12 * level)) ** 2 / math.pi, 20)
            return lognormal_above(1, 0.4, fatal_flaw(size, lognormal(1e-12, 0.3, u), stress, 10))

        return expectation(given_rate_and_toughness, 2)

    def by_form(level, stress=40.0):
        def flaw_score(uv):
            size = (lognormal(600, 0.1, uv[1]) / (1.12 * level)) ** 2 / math.pi
            return -special.ndtri(lognormal_above(1, 0.4, fatal_flaw(size, lognormal(1e-12, 0.3, uv[0]), stress, 10)))

        return special.ndtr(-math.sqrt(optimize.minimize(lambda uv: uv @ uv + flaw_score(uv) ** 2, [0.5, -0.5]).fun))

    found = rel.strength(brittle(), times=[0, 10], compare="all")
    levels = [120, 200, 300]
    for each, tolerance in ((found, 0.02), (found.methods["simulation"], 0.03)):
        assert np.asarray(each.cdf(levels)[1]) == close([under(level) for level in levels], tolerance)
    assert np.asarray(found.methods["form"].cdf(levels[:2])[1]) == close([by_form(120), by_form(200)], 0.002)
    assert (found.cdf(0)[1], found.quantile(1e-6)[1]) == (close(beyond(20.0), 0.002), 0)
    mean = 600 / (1.12 * math.sqrt(math.pi)) * 1.16**0.375  # at the start it is lognormal, and FORM is exact
    assert [each.mean[0] for each in (found, *found.methods.values())] == close([mean] * 4, 0.005)
    assert found.methods["form"].quantile(1e-6)[0] == close(found.quantile(1e-6)[0], 1e-3)
    assert np.asarray(found.load[1]) == close(stats.gumbel_r(100, 10).ppf([0.01, 0.5, 0.99]), 0.015)
    for method, expected in (("exact", under), ("form", by_form)):
        derivative = jax.grad(lambda s, method=method: rel.strength(brittle(s), times=10, method=method).cdf(200))(40.0)
        assert derivative == close(slope(functools.partial(expected, 200), 40.0), 0.02)


def test_the_panel_by_form_has_the_reference_indices():
    found = rel.strength(panel(), times=[2e5, 5e5, 1e6], method="form")
    assert -special.ndtri(found.failed) == pytest.approx([7.309, 5.418, 3.478], abs=0.003)
    median = 80 + 18 * math.sqrt(2 * math.log(1.00421e6 / math.log(2)))
    assert found.load[-1, 1] == close(median, 1e-3)
    size_charts.strength_over_time(ax := axes(), panel(), np.linspace(0, 1e6, 6), None, Setting(), "$MPa$")
    assert (len(ax.lines), ax.get_ylabel()) == (7, r"Stress (\$MPa\$)")


class Valley(rel.GrowthLaw):
    """Its rate is least where `x` is zero, and no number under −`edge`."""

    x: rel.Parameter
    edge: rel.Parameter

    def rate(self, delta_k, k_max):
        return 1e-13 * (self.x**2 + 0 * jnp.sqrt(self.x + self.edge)) * delta_k**3


@pytest.mark.parametrize(("edge", "message"), [(100, r'better in another\. Use "simulation"'), (2, "gives NaN")])
def test_a_model_that_lines_cannot_follow_is_an_error(edge, message):
    with pytest.raises(rel.AnalysisError, match=message):
        rel.crack_size(with_parts(plate(1, 20, 1e-12, 40), growth=Valley(rel.Normal(mean=1, std=1), edge)), times=10)


def test_a_size_that_many_simulated_cracks_share_is_every_quantile_among_them():
    component = plate(2.0, 20, rel.LogNormal(mean=3e-13, cov=0.4), 60)
    found = rel.crack_size(component, times=0.0, method="simulation", samples=1024)
    assert found.quantile(np.array([0.01, 0.5, 0.99])) == close([2, 2, 2], 1e-9)
    assert found.cdf(np.array([1.9, 2.1])) == pytest.approx([0, 1], abs=1e-12)
