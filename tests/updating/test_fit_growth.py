import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, stats
from support import RISER, SHARED, close, needs_public_data

import jaxrel as rel
from jaxrel.updating import growth_model
from jaxrel.updating.specimens import curves_of
from jaxrel.updating.stretches import PARTS, Stretches, log_lives, stretches_of

SIZES = np.geomspace(2, 20, 30)


def cycles_to(sizes, log_c, m, stress=100.0, first=2.0):
    """For Y = 1."""
    return (first ** (1 - m / 2) - sizes ** (1 - m / 2)) / ((m / 2 - 1) * np.exp(log_c) * (stress * np.pi**0.5) ** m)


def constants(count, seed=0):
    """The log rate at ΔK = e⁶ has a deviation of 0.2, and is independent of m."""
    level, slope = np.random.default_rng(seed).normal(size=(2, count))
    return -9 + 0.2 * level - 6 * (3.2 + 0.15 * slope), 3.2 + 0.15 * slope


CYCLES = cycles_to(SIZES[:, None], *constants(8))


def test_the_life_and_its_slope_in_m_are_those_of_the_integral():
    def log_life(m):
        return np.log(integrate.quad(lambda a: (50 * np.sqrt(np.pi * a / np.cos(np.pi * a / 150))) ** -m, 9, 50)[0])

    found = log_lives(rel.CentreCrack(width=150), 3.0, 9.0, 50.0, 50.0)
    assert np.array(found) == close([log_life(3), (log_life(2.999) - log_life(3.001)) / 0.002], 1e-6)


def test_the_stretches_of_exact_curves_lie_on_their_law_and_share_the_life():
    stresses = np.array([80.0, 100, 150])
    curves = curves_of(SIZES, cycles_to(SIZES[:, None], -28.0, 3.6, stresses), stresses, None)
    found = stretches_of(list(curves.values()), rel.ConstantGeometry())
    assert found.log_rate == pytest.approx(-28 + 3.6 * found.log_k, abs=1e-6)
    assert found.shares == pytest.approx(np.full((3, PARTS), 1 / PARTS), abs=0.06)


def test_the_likelihood_is_that_of_a_multivariate_normal():
    random = np.random.default_rng(0)
    shares = random.dirichlet(np.full(PARTS, 5), 3) * (np.arange(PARTS) < np.array([[8], [5], [1]]))
    log_k = random.uniform(5, 7, shares.shape)
    data = Stretches(log_k, 3 * log_k - 27 + random.normal(0, 0.2, shares.shape), shares, shares)
    population = growth_model.Population(*map(jnp.asarray, ([-9, 3.1], [0.2, 0.3], 0.5, 0.01, [0.0, 0.0])))
    exact = 0
    for x, y, share in (
        (x[share > 0] - data.centre, y[share > 0], share[share > 0]) for x, y, share, _ in zip(*data, strict=True)
    ):
        between = 0.04 + 0.03 * np.add.outer(x, x) + 0.09 * np.outer(x, x)
        normal = stats.multivariate_normal(-9 + 3.1 * x + 0.005, between + np.diag(0.01 / (PARTS * share)))
        exact += normal.logpdf(y) - np.log(PARTS * share).sum() / 2
    assert jax.jit(lambda population: growth_model.given_population(data, population)[0])(population) == close(
        exact, 1e-9
    )


@given(st.permutations(range(CYCLES.size)))
def test_a_long_table_in_any_order_is_the_wide_one(order):
    columns = (np.broadcast_to(each, CYCLES.shape).ravel()[order] for each in (SIZES[:, None], CYCLES, np.arange(1, 9)))
    sizes, cycles, names = columns
    long = curves_of(sizes, cycles, 1.0, names)
    for name, curve in curves_of(SIZES, CYCLES, 1.0, None).items():
        assert np.array_equal(long[name][:2], curve[:2])


def test_small_falls_are_smoothed_and_a_specimen_that_never_grew_is_named():
    sizes = np.array([[0, 1, 2.1, 1.9, np.nan, 3], [1, 1, 1, 1, 1, 1]]).T
    with pytest.warns(rel.ReliabilityWarning, match='Left out.*"b"'):
        curves = curves_of(sizes, np.arange(6) * 10, 1.0, ["a", "b"])
    assert np.array(curves["a"][:2]).tolist() == [[1, 2, 3], [10, 25, 50]]


def changed(row, value):
    sizes = np.tile(SIZES[:, None], 8)
    sizes[row, 2] = value
    return sizes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cycles": CYCLES[:, :2]}, "at least 3"),
        ({"cycles": CYCLES[:, 0]}, "three lists"),
        ({"cycles": CYCLES.T}, r"shape \(30, 1\) and cycles \(8, 30\)"),
        ({"sizes": changed(4, -1)}, 'specimen "3": a size must be finite and not negative'),
        ({"sizes": changed(4, 27.5)}, 'specimen "3": its size falls from 27.5'),
        ({"cycles": np.diff(CYCLES, axis=0, prepend=0)}, "not from the last reading"),
        ({"sizes": CYCLES + 1, "cycles": SIZES}, "changed places"),
        ({"stress_range": [1, 2]}, "one for each specimen"),
        ({"stress_range": 0}, "must be positive"),
        ({"specimens": "aabbccdd"}, "a different name"),
        ({"geometry": rel.CentreCrack(width=30)}, "does not fit in half the width"),
        ({"geometry": rel.CentreCrack(width=rel.Normal(mean=100, std=1))}, "is a distribution"),
        ({"geometry": "centre-crack"}, "must be a Geometry"),
        ({"check": [9]}, "unknown specimen"),
        ({"check": [1, 2, 3, 4, 5, 6]}, "must leave at least 3"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.fit_growth(**{"sizes": SIZES, "cycles": CYCLES, "stress_range": 100} | options)


def test_a_derivative_is_refused():
    with pytest.raises(rel.AnalysisError, match="no derivative"):
        jax.grad(lambda stress: rel.fit_growth(SIZES, CYCLES, stress_range=stress).law.means[0])(100.0)


@pytest.fixture(scope="module")
def fit():
    """Sizes that are read at even cycles, with an error of 1 %, at two stress ranges."""
    (log_c, m), stresses = constants(60), np.repeat([100.0, 140], 30)
    cycles = np.arange(400)[:, None] * cycles_to(20, -28.2, 3.2, stresses) / 60
    fall = cycles * (m / 2 - 1) * np.exp(log_c) * (stresses * np.pi**0.5) ** m
    sizes = np.maximum(2 ** (1 - m / 2) - fall, 1e-9) ** (1 / (1 - m / 2))
    sizes = np.where(sizes < 20, sizes, np.nan) * np.random.default_rng(1).normal(1, 0.01, sizes.shape)
    return rel.fit_growth(sizes, cycles, stress_range=stresses, draws=400, warmup=300)


def test_the_constants_are_recovered_from_noisy_sizes(fit):
    log_c, m = constants(60)
    truth = {"log_c": log_c.mean(), "m": m.mean(), "m_std": m.std(ddof=1), "correlation": np.corrcoef(log_c, m)[0, 1]}
    for name, value in truth.items():
        assert fit.posterior[name].mean() == pytest.approx(value, abs=2 * fit.posterior[name].std())
    assert np.corrcoef(fit.constants["m"], m)[0, 1] > 0.9
    assert fit.posterior["misfit"].mean() < 0.02
    assert fit.check.specimens[:2] == ("2", "4")
    for kind in ("curves", "rates", "check"):
        assert rel.plot(fit, kind).get_legend().texts


def test_a_component_with_the_fitted_growth_has_the_lives_of_the_specimens(fit):
    logs = np.log(cycles_to(20, *constants(60)))
    panel = rel.Component(2, 20, rel.ConstantGeometry(), fit.growth, rel.ConstantRanges(range=100))
    beta = rel.assess(panel, times=np.exp(logs.mean() - np.array([0, 2]) * logs.std(ddof=1))).beta
    assert beta == pytest.approx([0, 2], abs=0.15)


def test_the_lines_give_a_case_the_same_growth(fit, tmp_path):
    before, after = RISER.split("[component.growth]")[0], RISER[RISER.index("[component.cycles]") :]
    (tmp_path / "case.toml").write_text(f"{before}{fit.lines}\n{after}")
    pasted = rel.load_case(tmp_path / "case.toml").component
    assert jax.tree.leaves((pasted.inputs.growth, pasted.coefficients)) == close(jax.tree.leaves(fit.growth), 1e-3)


def test_a_wrong_reading_few_specimens_and_no_stress_each_warn_and_short_chains_give_no_law():
    cycles = CYCLES[:, :7] * np.exp(np.random.default_rng(0).normal(0, 0.002, (30, 7)))
    cycles[-1, 4] *= 10
    with pytest.warns(rel.ReliabilityWarning) as heard:
        rel.fit_growth(SIZES, cycles, check=None)
    for words in ('Specimen "5" strays', "With 7 specimens", "No stress range"):
        assert any(words in str(each.message) for each in heard)
    with pytest.warns(rel.ReliabilityWarning):
        short = rel.fit_growth(SIZES, cycles, check=None, draws=8, throw=False)
    assert (bool(short.converged), short.lines) == (False, "")
    with pytest.raises(rel.AnalysisError, match="not mixed"):
        _ = short.growth


@needs_public_data
@pytest.mark.usefixtures("optimized")
@pytest.mark.slow
def test_virklers_odd_panels_foretell_the_even_ones():
    table = np.loadtxt(SHARED / "data" / "virkler.csv", delimiter=",", skiprows=1)
    fit = rel.fit_growth(table[:, 0], table[:, 1:], stress_range=48.28, geometry=rel.CentreCrack(width=152.4))
    assert fit.check.lives.tolist() == table[-1, 2::2].tolist()
    assert 0.8 <= fit.check.inside <= 0.97
    assert fit.check.predicted_scatter == close(np.log(table[-1, 2::2]).std(ddof=1), 0.25)
    assert fit.law.life(fit.geometry, 9, 49.8, 48.28)[0] == close(np.exp(12.45505), 0.01)
