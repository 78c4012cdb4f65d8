import math

import jax
import numpy as np
import pytest
from scipy import special, stats
from support import RISER, close, fatal_flaw, plate, slope
from typer.testing import CliRunner

import jaxrel as rel
from jaxrel.assessment.model.component import crack_of
from jaxrel.cli.main import app

SCORES = special.ndtri(stats.qmc.Sobol(32, seed=0).random_base2(15))
SIGMA = 0.087635 * math.log(10)


@jax.jit
def blocks(noise, span, component=None):
    crack = None if component is None else crack_of(component)
    return jax.vmap(lambda scores: noise.factors(scores[: noise.coordinates], span, crack))(SCORES)


def lognormal_moments(cov, length):
    """The variance and the skewness of the mean over a length, by the midpoint rule on its definition."""
    times = (np.arange(160) + 0.5) * length / 160
    c = np.expm1(np.log1p(cov**2) * np.exp(-np.abs(times[:, None] - times)))
    return c.mean(), (3 * np.mean(c.mean(axis=0) ** 2) + np.trace(c @ c @ c) / 160**3) / c.mean() ** 1.5


def under(cycles, **law):
    return rel.Component(1, 20, rel.ConstantGeometry(1.12), rel.Paris(c=1e-12, m=3, **law), cycles)


@pytest.mark.parametrize("length", [1e-9, 0.1, 2, 25])
def test_the_time_integral_has_the_variance_and_the_skewness_of_the_process(length):
    found = np.asarray(blocks(rel.LogNormalNoise(cov=0.4, correlation_time=3, space="normal"), 3.0 * length))
    for part, share in ((found, 1), (found[:, :4], 0.25)):
        variance, skewness = lognormal_moments(0.4, share * length)
        assert part.mean() == close(1, 1e-3)
        assert part.mean(axis=1).var() == close(variance, 0.01)
        assert stats.skew(part.mean(axis=1)) == close(skewness, 0.04)


@pytest.mark.parametrize(
    ("noise", "variance"),
    [
        (rel.LogNormalNoise(cov=1, correlation_time=2), 1),
        (rel.PolynomialNoise(marginal=rel.Uniform(low=0.4, high=1.6), correlation_time=2), 0.12),
        (rel.PolynomialNoise([0.8, 0.3, 0.2], correlation_time=2), 0.17),
    ],
)
def test_the_correlation_time_is_that_of_the_factor_itself(noise, variance):
    assert np.var(np.mean(blocks(noise, 1e5), axis=1)) == close(2 * variance * 2 / 1e5, 0.005)
    assert np.var(blocks(noise, 1e-100)) == close(variance, 0.02)
    assert np.asarray(blocks(noise, 1e60)) == pytest.approx(1, abs=1e-3)


def test_the_quadratic_of_the_source():
    noise = rel.PolynomialNoise.fit(rel.LogNormal(log_mean=0, log_std=SIGMA), correlation_time=4000)
    assert noise.coefficients.tolist() == pytest.approx([0.99808, 0.21689, 0.02143], abs=1e-5)


@pytest.mark.parametrize("time", [0.01, 3.0, 1e4])
def test_a_block_has_derivatives_by_the_parameters(time):
    assert np.asarray(jax.grad(_block, (0, 1))(0.3, time)) == close(
        [slope(lambda cov: _block(cov, time), 0.3), slope(lambda time: _block(0.3, time), time)], 1e-4
    )


@jax.jit
def _block(cov, time):
    return rel.LogNormalNoise(cov=cov, correlation_time=time).factors(SCORES[5, :16], 10.0, None)[3]


@pytest.mark.parametrize("count", [30, 1e6])
def test_the_noise_of_cycles_is_that_of_a_sum_of_cubes(count):
    first, second, third = (math.gamma(1 + 1.5 * power) for power in (1, 2, 3))
    variance = second / first**2 - 1
    skewness = (third / first**3 - 3 * variance - 1) / variance**1.5
    found = np.mean(blocks(rel.CycleNoise(cluster=2), count, under(rel.RayleighRanges(scale=18, rate=2))), axis=1)
    assert found.mean() == close(1, 1e-3)
    assert found.var() == close(variance / count, 0.005)
    assert stats.skew(found) == pytest.approx(skewness / count**0.5, abs=0.02)


def test_the_noises_of_the_load_and_of_the_material_add_their_variances():
    noise = rel.CycleNoise(rel.LogNormalNoise(cov=0.2, correlation_time=30))
    found = np.mean(blocks(noise, 1e5, under(rel.RayleighRanges(scale=18))), axis=1)
    assert found.var() == close((6 / math.gamma(2.5) ** 2 - 1 + 2 * 0.04 * 30) / 1e5, 0.005)
    assert np.asarray(blocks(rel.CycleNoise(), 10.0, under(rel.ConstantRanges(range=50)))) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rel.LogNormalNoise(cov=20, correlation_time=1), "cov: is a ratio"),
        (lambda: rel.LogNormalNoise(cov=0.2, correlation_time=0), "correlation_time: must be positive"),
        (lambda: rel.PolynomialNoise(correlation_time=1), "needs coefficients or a marginal"),
        (lambda: rel.PolynomialNoise([1], correlation_time=1), "from 2 to 7"),
        (lambda: rel.PolynomialNoise(1, correlation_time=1), "must be a list"),
        (lambda: rel.PolynomialNoise([0.02, 0.2, 1], correlation_time=1), "Put the constant first"),
        (lambda: rel.PolynomialNoise(marginal=rel.Normal(mean=0, std=1), correlation_time=1), "positive mean"),
        (lambda: rel.CycleNoise(rel.LogNormal(mean=1, cov=0.1)), "material: must be the noise"),
        (lambda: blocks(rel.CycleNoise(), 1.0, under(rel.RayleighRanges(18), threshold=5)), "noise.m: is needed"),
        (lambda: blocks(rel.CycleNoise(), 1.0, under(rel.RayleighRanges(18, end=5))), "does not start, end"),
    ],
)
def test_a_wrong_noise_is_named(make, message):
    with pytest.raises(rel.ModelError, match=message):
        make()


@pytest.mark.parametrize(
    ("table", "shown"),
    [
        ('kind = "lognormal"\ncov = 0.2\ncorrelation_time = 2', "correlation_time"),
        ('kind = "polynomial"\ncoefficients = [1, 0.2, -0.001]\ncorrelation_time = 2\nspace = "normal"', "polynomial"),
        (
            'kind = "polynomial"\nmarginal = {distribution="uniform", low=0.5, high=1.5}\ncorrelation_time = 2',
            "low 0.5",
        ),
        ('kind = "cycles"\nmaterial = { kind = "lognormal", cov = 0.2, correlation_time = 2 }', "material"),
    ],
)
def test_a_case_has_noise(table, shown, tmp_path):
    (path := tmp_path / "case.toml").write_text(f"{RISER}\n[component.noise]\n{table}\n")
    result = CliRunner().invoke(app, ["check", str(path)])
    assert (result.exit_code, shown in result.stdout) == (0, True), result.output


def test_the_pf_of_a_noisy_crack_is_that_of_finely_stepped_paths():
    random, steps, total = np.random.default_rng(0), 200, 0
    g, kept = random.standard_normal(400_000), math.exp(-10 / steps / 2)
    for _ in range(steps):
        total += np.exp(math.sqrt(math.log(1.25)) * g) / math.sqrt(1.25) / steps
        g = kept * g + math.sqrt(1 - kept**2) * random.standard_normal(len(g))
    expected = stats.lognorm(0.3).sf(fatal_flaw(20, 1e-12 * total, 46, 10)).mean()

    bare = plate(rel.LogNormal(log_mean=0, log_std=0.3), 20, 1e-12, 46)
    noise = rel.LogNormalNoise(cov=0.5, correlation_time=2, space="normal")
    noisy = rel.Component(bare.initial_size, 20, bare.geometry, bare.growth, bare.cycles, noise=noise)
    assert rel.assess(noisy, times=10).pf == close(expected, 0.05)
