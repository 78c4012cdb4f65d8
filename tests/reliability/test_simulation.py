import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special
from support import close, expectation, slope

import jaxrel as rel
from jaxrel.core.arrays import xp
from jaxrel.reliability.effort import effort_of
from jaxrel.reliability.simulation import Draw, Sampler, simulate, sobol_chunks

UNIT = rel.Normal(mean=0, std=1)
PAIR = [UNIT, UNIT]
METHODS = [rel.monte_carlo, rel.importance_sampling, rel.line_sampling]


def parabola(curvature=0.1, level=3.0):
    return lambda u: level - u[0] + curvature * u[1] ** 2


def parabola_pf(curvature=0.1, level=3.0):
    return expectation(lambda u: special.ndtr(-level - curvature * u**2))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("curvature", [0.1, -0.15])
def test_the_reported_error_matches_the_scatter_over_seeds(method, curvature):
    truth, cov = parabola_pf(curvature, 2.5), 0.05 if method is rel.monte_carlo else 0.02
    runs = [method(parabola(curvature, 2.5), PAIR, key=seed, cov=cov) for seed in range(100)]
    pf, covs, (low, high) = (np.array([getattr(run, name) for run in runs]).T for name in ("pf", "cov", "interval"))
    assert covs.max() <= cov
    assert np.sum((low <= truth) & (truth <= high)) >= 88  # 99.9 % of honest methods pass
    assert 0.7 < np.sqrt(np.mean((pf / truth - 1) ** 2)) / covs.mean() < 1.4


@pytest.mark.parametrize("method", METHODS)
def test_a_run_repeats_and_new_settings_compile_nothing(method, compilations):
    first = method(parabola(), PAIR, samples=20_000)
    with compilations() as seen:
        again, other = method(parabola(), PAIR, samples=20_000), method(parabola(), PAIR, samples=20_001, key=5)
        method(parabola(0.2, 2.0), PAIR, cov=0.1)
    assert (seen, first.pf) == ([], again.pf)
    assert first.pf != other.pf


@pytest.mark.parametrize("method", METHODS)
def test_kept_samples_give_back_the_estimate(method):
    result = method(parabola(0.1, 2.0), PAIR, samples=5000, keep=True)
    kept = result.samples
    assert kept.u.shape == (5000, 2)
    assert jnp.sum(kept.weights * kept.failed) == close(result.pf, 1e-9)
    assert np.all(parabola(0.1, 2.0)(kept.values)[kept.failed] < 1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_an_exhausted_budget_warns_and_keeps_its_estimate(method):
    with pytest.warns(rel.ReliabilityWarning, match="Raise max_evaluations"):
        result = method(parabola(0.1, 2.0), PAIR, cov=1e-6, max_evaluations=30_000)
    assert not result.converged
    assert result.evaluations <= 30_000
    assert result.pf == close(parabola_pf(0.1, 2.0), 4 * float(result.cov))


@pytest.mark.parametrize("method", METHODS)
def test_impossible_failure_is_zero_with_a_bound_and_certain_failure_is_one(method):
    inputs = {"r": rel.Uniform(low=2, high=3), "s": rel.Uniform(low=0, high=1)}
    with pytest.warns(rel.ReliabilityWarning, match="saw no failure"):
        result = method(lambda x: x["r"] - x["s"], inputs, max_evaluations=100_000)
    assert (result.pf, result.converged, result.interval[0]) == (0, False, 0)
    assert 0 < result.interval[1] < 1e-3
    swapped = {"r": inputs["s"], "s": inputs["r"]}
    assert method(lambda x: x["r"] - x["s"], swapped).pf == close(1, 1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_nan_raises_with_a_point_where_it_happened(method):
    def solve(**options):
        return method(lambda x: jnp.sqrt(x["r"]) - 1, {"r": rel.Normal(mean=3, std=1)}, **options)

    with pytest.raises(rel.AnalysisError, match="NaN at r = -"):
        solve()
    assert np.isnan(solve(throw=False).pf)


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize(
    ("g", "truth"),
    [
        (lambda u: 3 - u[0] * u[1], 9.8193e-3),
        (lambda u: jnp.minimum(1, 3.5 - u[0]), 2.326e-4),
        (lambda u: jnp.maximum(3 - u[0], 3 - u[1]), special.ndtr(-3) ** 2),
        (lambda u: jnp.abs(u[0] - 3.1) - 0.1, special.ndtr(-3) - special.ndtr(-3.2)),
    ],
    ids=["two design points", "plateau", "corner", "thin band"],
)
def test_awkward_failure_regions(method, g, truth):
    assert method(g, PAIR).pf == close(truth, 0.04)


def test_tiny_probabilities_keep_their_digits():
    assert rel.line_sampling(parabola(0.0, 25.0), PAIR).pf == close(special.ndtr(-25), 1e-6)
    assert rel.importance_sampling(parabola(0.0, 25.0), PAIR).pf == close(special.ndtr(-25), 0.04)


def test_line_sampling_has_the_right_derivatives_under_jit_and_vmap():
    def pf(level, std):
        return rel.line_sampling(parabola(0.1, level), [UNIT, rel.Normal(mean=0, std=std)], cov=0.001).pf

    levels = jnp.array([2.0, 4.0])
    by_level, by_std = jax.jit(jax.vmap(jax.grad(pf, (0, 1)), (0, None)))(levels, 1.0)
    for i, level in enumerate(levels.tolist()):
        assert by_level[i] == close(slope(lambda level: parabola_pf(0.1, level), level), 0.01)
        assert by_std[i] == close(slope(lambda std, level=level: parabola_pf(0.1 * std**2, level), 1.0), 0.01)
    second = slope(lambda x: slope(lambda level: parabola_pf(0.1, level), x), 3.0)
    assert jax.hessian(pf)(3.0, 1.0) == close(second, 0.01)


@pytest.mark.parametrize("method", METHODS[:2])
def test_differentiating_a_count_raises(method):
    with pytest.raises(rel.AnalysisError, match="has no derivative"):
        jax.grad(lambda level: method(parabola(0.1, level), PAIR).pf)(2.0)


def test_the_derivative_of_an_error_estimate_is_nan_not_zero():
    with pytest.raises(RuntimeError, match="a figure that has none"):
        float(jax.grad(lambda level: rel.line_sampling(parabola(0.1, level), PAIR).cov)(2.0))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"cov": 0.1, "samples": 100}, "not both"), ({"cov": 0}, "cov: must lie"), ({"samples": 2.5}, "whole number")],
)
def test_a_wrong_effort_is_refused(options, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.monte_carlo(parabola(), PAIR, **options)


class Shifted(Sampler):
    shift: float
    chunk: int = eqx.field(static=True)

    def chunk_size(self, g):
        return self.chunk

    def draw(self, g, state, chunks, active):
        u = sobol_chunks(state, chunks, self.chunk, g.size) + self.shift * np.eye(g.size)[0]
        margin = g.evaluate(u)
        return Draw(u, xp.exp(self.shift**2 / 2 - self.shift * u[:, 0]), margin <= 0, 0.0 * margin)


def shifted(shift, chunk=1024):
    effort = effort_of(None, None, 4096, None, default_cov=0.01)
    return simulate("shifted", Shifted(shift, chunk), parabola(level=5.0), PAIR, effort, keep=False, throw=True)


def test_a_new_sampler_gets_its_options_plainly_and_under_jit():
    assert shifted(5.0).pf == close(parabola_pf(level=5.0), 0.03)  # with no shift, no sample would fail
    assert jax.jit(lambda shift: shifted(shift).pf)(5.0) == close(shifted(5.0).pf, 1e-9)


@pytest.mark.parametrize(
    ("chunk", "message"), [(1000, "Shifted.chunk_size must be a multiple of 32"), (96, "power of 2")]
)
def test_a_new_sampler_is_told_the_rule_for_its_chunks(chunk, message):
    with pytest.raises(ValueError, match=message):
        shifted(5.0, chunk)
