import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtri
from support import ROOT, close, fatal_flaw, lognormal, plate, shrinkage, slope
from weld_oracle import grown, surface_k

import jaxrel as rel

MEANS = dict.fromkeys(
    ["initial_size", "geometry.aspect", "growth.bias", "cycles.bias", "stress.value", "fracture.yield_strength"], "mean"
)


def surface_crack():
    return rel.load_case(ROOT / "models" / "surface-crack.toml").component


def test_the_limit_is_the_flaw_that_lasts_the_factored_life_less_the_allowance():
    weld = plate(0.5, 20, rel.LogNormal(mean=2e-13, cov=0.5), rel.Normal(mean=40, std=4))

    def limit(factor, percentile):
        options = {"life_factor": factor, "sizing_allowance": 0.3, "characteristic": {"growth.c": percentile}}
        result = rel.assess_deterministic(weld, life=5, **options)
        return result.size, result

    def exact(factor, percentile):
        return fatal_flaw(20, lognormal(2e-13, 0.5, ndtri(percentile / 100)), 40, 5 * factor) - 0.3

    (size, result), slopes = jax.value_and_grad(limit, (0, 1), has_aux=True)(3.0, 95.0)
    assert (result.status, result.mode, result.critical_size) == ("found", "growth", close(20, 1e-6))
    assert size == close(exact(3, 95), 1e-8)
    assert result.life == close((0.5**-0.5 - 20**-0.5) / shrinkage(result.fixed["growth.c"], 40, 1), 1e-8)
    assert slopes == close((slope(lambda x: exact(x, 95), 3), slope(lambda x: exact(3, x), 95, 1e-5)), 1e-5)


def brittle(initial, stress=200.0, threshold=1.0, **options):
    weld = dataclasses.replace(
        plate(initial, 20, 2e-13, 40, threshold=threshold), stress=stress, fracture=rel.BrittleFracture(1000)
    )
    return rel.assess_deterministic(weld, life=10, **options)


def test_fracture_may_come_first_or_at_once_or_never():
    critical = (1000 / 224) ** 2 / np.pi
    grows, broken, stands = brittle(1), brittle(8), brittle(1, threshold=200)
    assert [result.critical_size for result in (grows, broken, stands)] == close([critical] * 3, 1e-4)
    assert (grows.mode, grows.largest) == ("overload", close(fatal_flaw(critical, 2e-13, 40, 10), 1e-4))
    assert (broken.life, broken.mode, stands.life, stands.mode) == (0, "overload", np.inf, "none")
    assert stands.largest == close((200 / 44.8) ** 2 / np.pi, 1e-2)
    assert (brittle(1, sizing_allowance=7).status, brittle(1, stress=1e7).size) == ("unreachable", 0)
    assert "overload" in repr(grows)


def test_a_stress_that_is_drawn_every_year_is_fixed_by_its_largest_value():
    stress = rel.ExtremeStress(rel.Gumbel(loc=200, scale=10), every=1)
    weld = dataclasses.replace(plate(1, 20, 1e-30, 40), stress=stress, fracture=rel.BrittleFracture(1000))
    highest = 200 - 10 * np.log(-np.log(0.9) / 10)
    result = rel.assess_deterministic(weld, life=10, characteristic={"stress": 90})
    assert result.largest == close((1000 / 1.12 / highest) ** 2 / np.pi, 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"life_factor": 0.5}, "life_factor: multiplies the life"),
        ({"sizing_allowance": -1}, "sizing_allowance: must be finite and not negative"),
        ({"characteristic": {"growth.cc": 5}}, 'Did you mean "growth.c"'),
        ({"characteristic": {"growth.c": 100}}, "characteristic.growth.c: is a percentile"),
        ({"characteristic": {"growth.c": "high"}}, "must be a percentile"),
    ],
)
def test_wrong_terms_are_refused_by_name(options, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.assess_deterministic(plate(1, 20, rel.LogNormal(mean=2e-13, cov=0.5), 40), life=5, **options)


def test_a_share_given_for_a_percentile_gets_a_warning():
    with pytest.raises(rel.ReliabilityWarning, match="Did you mean 95"):
        rel.assess_deterministic(plate(1, 20, rel.Normal(mean=1, std=1), 40), life=5, characteristic={"growth.c": 0.95})


@pytest.mark.parametrize(("toughness", "expected"), [(4500, (1755.7, 19.35, 25.54)), (2500, (1714.7, 11.785, 14.366))])
def test_the_surface_crack_meets_its_reference_values_at_the_means(toughness, expected):
    weld = eqx.tree_at(lambda weld: weld.fracture.toughness, surface_crack(), np.float64(toughness))
    result = rel.assess_deterministic(weld, life=25, characteristic=MEANS)
    assert (result.life, result.critical_size, result.critical_length / 2) == close(expected, 0.005)
    assert result.path.kr[-1].max() == close(
        weld.fracture.__class__(450, 620, 207000, 1).line(result.path.lr[-1]), 1e-6
    )


def test_the_surface_crack_meets_its_reference_probabilities():
    result = rel.acceptable_flaw(surface_crack(), life=25, target_pf=1e-4)
    assert (result.size, result.curve.pf[-1]) == close((3.417, 2.49e-3), 0.01)


def weld(geometry, c=2e-13, critical=20):
    return rel.Component(1, critical, geometry, rel.Paris(c, m=3), rel.ConstantRanges(30, 1e5))


@pytest.mark.slow
def test_every_figure_of_an_embedded_flaw_that_breaks_on_reaching_the_surface_has_its_derivative():
    def figures(ligament):
        flaw = rel.EmbeddedCrack(25, ligament, diameter=324, aspect=0.2, misalignment=rel.Misalignment(1))
        criterion = rel.Option1(450, 535, 207e3, 1150, residual_stress=150, interaction="rho")
        result = rel.assess_deterministic(dataclasses.replace(weld(flaw), stress=200, fracture=criterion), life=100)
        return jax.numpy.stack([result.life, result.critical_size, result.critical_length, result.size])

    assert 0.65 < figures(4.0)[1] / 9 < 0.75
    assert jax.jacfwd(figures)(4.0) == close(slope(figures, 4.0, 1e-5), 1e-4)


def test_a_formula_warns_only_where_its_range_matters():
    def assess(width):
        flaw = rel.SurfaceCrack(25, width, aspect=0.02)
        return rel.assess(weld(flaw, rel.LogNormal(mean=2e-13, cov=0.5)), times=10, samples=100)

    assess(900)
    with pytest.warns(
        rel.ReliabilityWarning, match="the length over the width is at most 0.5, but at the design point"
    ):
        assess(150)


def test_a_formula_warns_after_an_inspection_too():
    def assess(width):
        part = weld(rel.SurfaceCrack(25, width, aspect=0.02), rel.LogNormal(mean=2e-13, cov=0.5))
        return rel.assess(part, times=10, inspections=[rel.Inspection(1)], samples=100)

    assess(900)
    with pytest.warns(rel.ReliabilityWarning, match="the length over the width is at most 0.5, but for a typical"):
        assess(150)


def exact_height(length, c, time):
    def spare(a):
        return grown(lambda a, half: 1e5 * c * (30 * surface_k(a, half, 25)) ** 3, a, length / 2, 20)[0] - time

    return brentq(spare, 0.2, 15, xtol=1e-5)


def test_a_chart_is_rounded_down_and_compiles_once(compilations):
    def chart(lengths):
        flaws = {"=plate": weld(rel.SurfaceCrack(25))}
        return rel.acceptance_chart(flaws, lengths=lengths, life=25, life_factor=4, sizing_allowance=0.5, step=0.25)

    found, exact = chart([20, 40, 80]), np.array([exact_height(length, 2e-13, 100) - 0.5 for length in (20, 40, 80)])
    assert found.deterministic["=plate"].exact == close(exact, 0.005)
    assert found.deterministic["=plate"].heights.tolist() == (np.floor(4 * exact) / 4).tolist()
    assert found.csv("mm").splitlines()[:2] == [
        "length (mm),deterministic =plate height (mm)",
        f"20,{np.floor(4 * exact[0]) / 4:g}",
    ]
    with compilations() as seen:
        chart([25, 30, 60])
    assert not seen
    with pytest.warns(rel.ReliabilityWarning, match="a/c is at most 2, but the chart's .* at a length of 0.01"):
        chart([0.01, 30, 60])


def test_a_chart_has_both_kinds_of_curve_and_their_derivatives():
    """With one random variable, a target is a percentile of it."""
    flaw = rel.SurfaceCrack(25, aspect=rel.LogNormal(mean=0.3, cov=0.3))
    joint = rel.Joint(weld(flaw, rel.LogNormal(mean=2e-13, cov=0.5)), {("geometry.aspect", "growth.c"): 0.3})

    def heights(life):
        options = {"target_pf": 1e-3, "characteristic": {"growth.c": 99.9, "geometry.aspect": 5}}
        chart = rel.acceptance_chart(joint, lengths=[20, 80], life=life, **options)
        return jax.numpy.stack([chart.deterministic["flaw"].exact, chart.probabilistic["flaw"].exact])

    def exact(life):
        return np.array([exact_height(length, lognormal(2e-13, 0.5, ndtri(0.999)), life) for length in (20, 80)])

    found, slopes = jax.jvp(heights, (25.0,), (1.0,))
    assert found.ravel() == close(np.tile(exact(25), 2), 0.005)
    assert slopes.ravel() == close(np.tile(slope(exact, 25, 0.01), 2), 0.02)


@pytest.mark.parametrize(
    ("component", "lengths", "message"),
    [
        (plate(1, 20, 2e-13, 40), [10], "geometry: has no length of its own"),
        (weld(rel.SurfaceCrack(25)), [20, 10], "lengths: must increase"),
        (weld(rel.SurfaceCrack(25), rel.LogNormal(mean=2e-13, cov=0.5)), [10], "target_pf: is needed"),
    ],
)
def test_a_wrong_chart_is_refused_by_name(component, lengths, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.acceptance_chart(component, lengths=lengths, life=25)
