import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats
from support import RISER, close, slope

import jaxrel as rel
from jaxrel.cases.schema import Reader
from jaxrel.cases.summary import case_text

SIZES = np.array([0.05, 0.7, 1.5, 3.0])
CURVES = {
    "log-logistic": (lambda x=1.0, **more: rel.LogLogisticPOD(x, spread=0.4, **more), lambda a: 1 / (1 + a**-2.5)),
    "lognormal": (lambda x=1.0, **more: rel.LogNormalPOD(x, spread=0.6, **more), stats.lognorm(0.6).cdf),
    "logistic": (lambda x=1.0, **more: rel.LogisticPOD(x, spread=0.4, **more), stats.logistic(1, 0.4).cdf),
    "normal": (lambda x=1.0, **more: rel.NormalPOD(x, spread=0.6, **more), stats.norm(1, 0.6).cdf),
    "exponential": (lambda x=1.0, **more: rel.ExponentialPOD(x, threshold=0.2, **more), stats.expon(0.2).cdf),
    "table": (
        lambda x=1.0, **more: rel.TabulatedPOD([0.5, x, 2], [0.1, 0.6, 1], **more),
        lambda a: np.interp(a, [0, 0.5, 1, 2], [0, 0.1, 0.6, 1]),
    ),
}


@pytest.mark.parametrize("name", CURVES)
def test_a_curve_follows_its_formula_between_floor_and_ceiling(name):
    make, rise = CURVES[name]
    assert make().probability(SIZES) == close(rise(SIZES), 1e-12)
    curve, sizes = make(floor=0.1, ceiling=0.9, false_call=0.05), np.append(SIZES, 0)
    found = np.append(0.1 + 0.8 * rise(SIZES), 0)
    assert curve.probability(sizes) == close(found, 1e-12)
    assert np.exp(curve.log_missed(sizes)) == close(0.95 * (1 - found), 1e-12)
    assert np.exp(curve.log_found(sizes)) == close(0.05 + 0.95 * found, 1e-12)


@pytest.mark.parametrize("name", CURVES)
def test_derivatives_are_right_and_stay_finite_where_an_outcome_is_impossible(name):
    def figures(x):
        curve = CURVES[name][0](x[1], floor=x[2], ceiling=1 - x[3], false_call=x[4])
        return jnp.stack([curve.probability(x[0]), curve.log_found(x[0]), curve.log_missed(x[0])])

    both = jax.jit(lambda x: (figures(x), jax.jacrev(figures)(x)))
    x = np.array([0.7, 1, 0, 0, 0])
    differences = [(both(x + 1e-8 * step)[0] - both(x)[0]) / 1e-8 for step in np.eye(5)]
    np.testing.assert_allclose(both(x)[1].T, differences, rtol=1e-5, atol=1e-7)
    for size in (-1, 0, 1e-30, 1e4):
        values, slopes = both(np.array([size, 1.0, 0, 0, 0]))
        assert np.isfinite(slopes).all()
        assert not np.isnan(values).any()


@pytest.mark.parametrize("kind", [rel.LogLogisticPOD, rel.LogNormalPOD, rel.LogisticPOD, rel.NormalPOD])
def test_a_curve_passes_through_a50_and_a90(kind):
    assert kind(a50=0.8, a90=1.3).probability([0.8, 1.3]) == close([0.5, 0.9], 1e-12)


@pytest.mark.parametrize("false_call", [None, 0.0, 1e-30])
def test_both_tails_keep_their_digits(false_call):
    curve, scores = rel.LogNormalPOD(1, spread=0.1, false_call=false_call), np.array([-50, -12, 12, 50])
    with mpmath.workdps(700):
        missed = [mpmath.ncdf(-int(score)) * (1 - mpmath.mpf(false_call or 0)) for score in scores]
        exact = [[float(mpmath.log(p)) for p in missed], [float(mpmath.log(1 - p)) for p in missed]]
    np.testing.assert_allclose(
        [curve.log_missed(np.exp(scores / 10)), curve.log_found(np.exp(scores / 10))], exact, 1e-10
    )


@pytest.mark.parametrize(("a1", "a2", "published"), [(-1.7, 0.3, 0.07746), (-1.7, 0.15, 0.37166), (-7, 0.3, 0.90007)])
def test_the_chance_that_ultrasonics_finds_nothing_is_that_of_zheng_and_ellingwood(a1, a2, published):
    sizes = np.linspace(1e-6, 40, 2001)
    missed = np.exp(rel.LogisticPOD(-a1 / a2, spread=1 / a2).log_missed(sizes))
    assert integrate.simpson(missed * stats.norm(15, 3).pdf(sizes), x=sizes) == close(published, 1e-4)


def test_a_users_probability_also_gives_the_logarithms():
    class Halved(rel.LogLogisticPOD):
        def probability(self, size):
            return super().probability(size) / 2

    assert np.exp(Halved(1, 2, false_call=0.2).log_missed([0, 1])) == close([0.8, 0.6], 1e-12)


def test_presets_give_their_check_values_in_any_unit():
    for conditions, a90 in {"good": 1.859, "normal": 5.170, "poor": 13.33}.items():
        assert rel.DNVPOD("acfm", conditions=conditions).probability(a90) == close(0.9, 5e-5)
    visual = rel.DNVPOD("visual", conditions="moderate", length_per_size=10, length_unit="in")
    assert visual.probability(37.17 / 25.4) == close(0.9, 5e-5)


def test_a_parameter_may_be_uncertain_and_shared():
    a50 = rel.Shared("crew", rel.LogNormal(log_mean=0, log_std=0.3))
    curves = [rel.LogNormalPOD(a50, spread=0.5), rel.LogNormalPOD(a50, rel.LogNormal(mean=3, cov=0.1))]
    result = rel.form(lambda curves: curves[0].probability(2.0) - 0.5, curves)
    assert (result.beta, len(result.u)) == (close(np.log(2) / 0.3, 1e-5), 2)


SIZINGS = {
    "additive": (rel.AdditiveSizing(0.5, offset=-0.2), lambda a: stats.norm(a - 0.2, 0.5)),
    "proportional": (
        rel.ProportionalSizing(0.3, bias=1.1),
        lambda a: stats.lognorm(np.sqrt(np.log(1.09)), scale=1.1 * a / np.sqrt(1.09)),
    ),
    "linear": (rel.RegressionSizing(0.4, 0.8, 0.5), lambda a: stats.norm(0.4 + 0.8 * a, 0.5)),
    "log": (rel.RegressionSizing(0.4, 0.8, 0.5, scale="log"), lambda a: stats.lognorm(0.5, scale=np.exp(0.4) * a**0.8)),
}


@pytest.mark.parametrize("name", SIZINGS)
def test_a_sizing_error_has_its_density_and_its_score(name):
    sizing, exact = SIZINGS[name]
    assert sizing.log_density(2, SIZES) == close(exact(SIZES).logpdf(2), 1e-12)
    assert sizing.log_density(-1, 2) == close(exact(2).logpdf(-1), 1e-12)
    assert special.ndtr(sizing.score(SIZES, 2)) == close(exact(2).cdf(SIZES), 1e-10)
    change = jax.grad(sizing.log_density, 1)
    assert change(2.0, 1.5) == close(slope(lambda a: exact(a).logpdf(2), 1.5, 1e-5), 1e-6)
    assert np.isfinite(change(2.0, 0.0))


def test_curves_and_errors_come_from_a_case(tmp_path):
    (tmp_path / "pod.csv").write_text("POD;Size (mm)\n10 %;0,5\n90 %;1,5\n")
    reader = Reader(tmp_path)
    assert reader.value(rel.DetectionCurve, {"kind": "table", "table": "pod.csv"}).probability(1) == close(0.5, 1e-12)
    assert reader.value(rel.SizingError, {"kind": "additive", "std": 2}).score(3, 1) == 1
    preset = {"kind": "dnv", "technique": "Eddy current", "conditions": "good"}
    with pytest.raises(rel.ModelError, match=r"Add length to \[units\]"):
        reader.value(rel.DetectionCurve, preset)
    assert Reader(tmp_path, {"length": "m"}).value(rel.DetectionCurve, preset).probability(4e-4) == close(0.5, 1e-12)


def test_a_case_credits_a_preset(tmp_path):
    (tmp_path / "case.toml").write_text(RISER + 'pod = { kind = "dnv", technique = "acfm", conditions = "poor" }\n')
    assert "dnv: DNV-RP-C210" in case_text(rel.load_case(tmp_path / "case.toml"))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rel.LogNormalPOD(1), "needs a90 or spread"),
        (lambda: rel.LogisticPOD(2, rel.Normal(mean=1, std=0.1)), "a90: must be above a50"),
        (lambda: rel.ExponentialPOD(1, floor=0.5, ceiling=0.4), "ceiling: must be above the floor"),
        (lambda: rel.ExponentialPOD(1, false_call=5), "false_call: must be a probability"),
        (lambda: rel.TabulatedPOD([1, 2], [50, 90]), "not per cent"),
        (lambda: rel.TabulatedPOD([1, 2], [0.9, 0.5]), "must not fall"),
        (lambda: rel.DNVPOD("ultrasonic", conditions="good"), "unknown technique"),
        (lambda: rel.DNVPOD("visual", conditions="good"), "conditions: must be moderate"),
        (lambda: rel.DNVPOD("visual", conditions="moderate"), "length_per_size: a crack is seen by its length"),
        (lambda: rel.AdditiveSizing(0), "std: must be positive"),
        (lambda: rel.RegressionSizing(0, 1, 1, scale="logs"), 'Did you mean "log"'),
    ],
)
def test_a_wrong_curve_is_refused_by_name(make, message):
    with pytest.raises(rel.ModelError, match=message):
        make()
