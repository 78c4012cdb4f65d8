"""Axial and through-wall cracks, profiles, residual stress, Charpy energy and hydrogen, against check values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.integrate import quad
from support import close

import jaxrel as rel
from jaxrel.fracture import bulging
from jaxrel.fracture.criterion import Section
from jaxrel.fracture.profile import Influence, moments_of_powers

ROOT_M = 1000**0.5  # MPa√mm in one MPa√m
FLAW = np.array([8.0, 32.0])
DEPTHS = np.linspace(0, 20, 401)


@jax.jit
def k_of(geometry, sizes):
    """Per unit of load, in MPa√m."""
    return geometry.intensity(sizes, 0.0)[0] / ROOT_M


def standard_pipe(surface="inner", load="pressure", **others):
    return rel.AxialCrack(20, 440, surface=surface, load=load, aspect=0.25, **others)


@pytest.mark.parametrize(("surface", "expected"), [("inner", [42.899, 24.633]), ("outer", [39.975, 21.170])])
def test_k_of_an_axial_flaw_under_pressure_or_hoop_stress(surface, expected):
    assert 20 * k_of(standard_pipe(surface), FLAW) == close(np.array(expected), 2e-4)
    assert 210 * k_of(standard_pipe(surface, "hoop-stress"), FLAW) == close(np.array(expected), 2e-4)


def test_k_between_the_rows_of_the_table_is_that_of_helpr():
    pipe = rel.AxialCrack(10.312, 2 * (446.89 + 10.312), surface="inner", load="pressure", aspect=0.25)
    assert 5.7876 * k_of(pipe, np.array([2.578, 20.0]))[0] == close(28.77, 1e-3)


@pytest.mark.parametrize(("surface", "expected"), [("inner", [45.10, 25.03]), ("outer", [38.97, 20.95])])
def test_lames_stress_as_a_profile_in_a_plate(surface, expected):
    radius = 200 + DEPTHS if surface == "inner" else 220 - DEPTHS
    stresses = 20 * 200**2 * (1 + 220**2 / radius**2) / (220**2 - 200**2) + 20 * (surface == "inner")
    plate, pipe = (
        rel.StressProfile(DEPTHS, values) for values in (stresses, (stresses - 20 * (surface == "inner")) / 210)
    )
    # The check values are by Wang and Lambert's coefficients, which are within 4 % of Newman and Raju's.
    assert k_of(rel.SurfaceCrack(20, aspect=0.25, profile=plate), FLAW) == close(np.array(expected), 0.04)
    assert k_of(standard_pipe(surface, profile=pipe), FLAW) == close(k_of(standard_pipe(surface), FLAW), 1e-4)


def test_k_of_an_axial_flaw_goes_on_smoothly_and_safely_beyond_the_table():
    pipe = standard_pipe()
    for edge, step in (([8.0, 8.0], [0, -1]), ([8.0, 128.0], [0, 1]), ([16.0, 64.0], [1, 0])):
        assert k_of(pipe, edge + 1e-6 * np.array(step)) == close(k_of(pipe, np.array(edge)), 1e-5)
    assert k_of(pipe, np.array([8.0, 500.0]))[0] > 1.05 * k_of(pipe, np.array([8.0, 128.0]))[0]
    # A small, tall flaw is as in a plate.
    tall, plate = np.array([0.2, 0.1]), rel.SurfaceCrack(20, aspect=1)
    assert k_of(standard_pipe("outer", "hoop-stress"), tall) == close(200 / 210 * k_of(plate, tall), 0.08)


@pytest.mark.parametrize(("code", "expected"), [("bs7910", 278.50), ("api579", 224.09)])
def test_the_reference_stress_of_an_axial_flaw(code, expected):
    assert standard_pipe(code=code).reference_stress(FLAW, 0.0, 20.0, 0.0) == close(expected, 1e-4)


def test_bulging_factors():
    z = (np.array([1.016, 2.032, 4.065, 6.097, 8.130, 12.194]) / 1.818) ** 2
    assert bulging.two_terms(z) == close(np.array([1.225, 1.732, 3.000, 4.358, 5.744, 8.543]), 5e-4)
    assert bulging.rational(z) == close(np.array([1.201, 1.630, 2.635, 3.611, 4.547, 6.380]), 1e-3)
    assert bulging.rational(z) == close(np.array([1.249, 1.691, 2.709, 3.650, 4.605, 6.257]), 0.04)  # published
    assert bulging.of_surface_flaw(0.4, bulging.two_terms(32**2 / 4000)) == close(1.1052, 1e-4)
    # ASME B31G's published lengths of corrosion are those at which Ms = 1.1, with two thirds of the depth.
    for depth, wall, length in ((0.10, 0.5, 9.48), (0.15, 0.5, 4.72), (0.25, 0.625, 3.76)):
        through = bulging.two_terms((length / 2) ** 2 / (10 * wall))
        assert bulging.of_surface_flaw(2 * depth / (3 * wall), through) == close(1.1, 1e-3)


def test_an_axial_through_wall_crack():
    crack, c = rel.ThroughWallCrack(20, 440, orientation="axial", load="pressure"), np.array([60.0])
    assert 20 * k_of(crack, c)[0] == close(140.40 * 1.4688 / 1.5399, 1e-4)
    assert crack.reference_stress(c, 0.0, 20.0, 0.0) == close(393.64, 1e-4)


def test_a_circumferential_through_wall_crack():
    crack = rel.ThroughWallCrack(20, 420, orientation="circumferential", load="axial-stress")
    factors = {15: 1.129, 22.5: 1.238, 45: 1.719, 67.5: 2.517, 90: 3.879}
    for degrees, factor in factors.items():
        c = 200 * np.radians([degrees])
        assert k_of(crack, c) * ROOT_M == close(factor * np.sqrt(np.pi * c), 5e-4)
    c = 200 * np.radians([45])
    assert 100 * k_of(crack, c)[0] == close(120.75, 1e-4)
    assert crack.reference_stress(c, 0.0, 100.0, 0.0) == close(192.33, 1e-4)
    closed = rel.ThroughWallCrack(20, 420, orientation="circumferential", load="pressure")
    assert k_of(closed, c) == close(190**2 / (210**2 - 190**2) * k_of(crack, c), 1e-12)


PROFILES = [np.ones_like(DEPTHS), 1 - DEPTHS / 10, np.cos(np.pi * DEPTHS / 10), np.exp(-DEPTHS / 2)]


@pytest.mark.parametrize(
    ("sizes", "expected"),
    [
        ((2, 4), [(7.1496, 5.5788), (6.2410, 5.3584), (6.4649, 5.4843), (3.9758, 4.6799)]),
        ((5, 20), [(13.9748, 7.8390), (9.8151, 7.1188), (7.2734, 7.1277), (4.2883, 5.5371)]),
        ((10, 20), [(18.2188, 15.2982), (6.9771, 12.2768), (-4.7196, 10.5217), (2.5775, 8.2244)]),
    ],
)
def test_k_under_a_profile_of_points(sizes, expected):
    for stresses, values in zip(PROFILES, expected, strict=True):
        plate = rel.SurfaceCrack(20, aspect=1, profile=rel.StressProfile(DEPTHS, 100 * stresses))
        assert k_of(plate, np.array(sizes, float)) == close(np.array(values), 2e-4)


def test_the_weight_functions_and_the_higher_coefficients():
    unit = np.sqrt(2 * np.pi / (1 + 1.464 * 0.5**1.65))
    influence = Influence(unit * np.array([1.0916, 0.8662]), unit * np.array([0.7004, 0.1459]), 2.0, 0.1)
    expected = np.array([[1, -1.0958, 3, -1.8035], [1, -0.1934, -1.6786, 0.8720]])
    assert np.asarray(influence.weights()) == pytest.approx(expected, abs=8e-3)  # the inputs have four decimals
    found = [influence.under(moments_of_powers(np.eye(5)[n])) / unit for n in (2, 3, 4)]
    assert np.array(found) == pytest.approx(np.array([[0.5496, 0.0570], [0.4660, 0.0299], [0.4116, 0.0183]]), abs=2e-4)


@jax.jit
def figures_of(geometry, sizes):
    return jnp.append(geometry.intensity(sizes, 0.0)[0], geometry.reference_stress(sizes, 0.0, 1.0, 0.3))


@given(st.floats(0, 1), st.floats(1e-6, 19), st.floats(0.05, 2))
def test_a_linear_profile_is_membrane_and_bending(share, depth, aspect):
    common = {"aspect": 1, "toe": rel.WeldToe(15), "misalignment": rel.Misalignment(1), "surface": "outer"}
    sizes = np.array([depth, depth / aspect])
    expected = 1.3 * figures_of(rel.PipeCrack(20, 400, bending_share=share, **common), sizes)
    for form in (
        {"coefficients": [2, -4 * share]},
        {"depths": [0, 7, 20], "stresses": 2 - 4 * share * np.array([0, 0.35, 1])},
    ):
        crack = rel.PipeCrack(20, 400, profile=rel.StressProfile(**form, stress=2), scf=1.3, **common)
        assert np.asarray(figures_of(crack, sizes)) == pytest.approx(np.asarray(expected), rel=1e-8, abs=1e-9)


def test_a_profile_is_linearised_by_its_force_and_moment():
    terms = [3.0, -7, 2, 4]
    stress = np.polynomial.Polynomial(terms)
    expected = quad(stress, 0, 1)[0], quad(lambda x: 6 * stress(x) * (0.5 - x), 0, 1)[0]
    for profile in (rel.StressProfile(coefficients=terms), rel.StressProfile(DEPTHS, stress(DEPTHS / 20))):
        assert np.array(profile.linearised(20.0)) == close(np.array(expected), 1e-4)


def test_k_has_the_derivative_of_finite_differences_in_the_wall_the_sizes_and_the_profile():
    @jax.jit
    def k(x):
        profile = rel.StressProfile([0, 3, 25], jnp.stack([x[3], 1.0, 0.5]))
        pipe = rel.AxialCrack(x[0], 440, surface="inner", load="pressure", aspect=0.25, profile=profile)
        return figures_of(pipe, x[1:3])

    x = np.array([19.0, 6.5, 30.0, 2.0])
    expected = np.stack([(k(x + step) - k(x - step)) / 2e-6 for step in 1e-6 * np.eye(4)], axis=1)
    assert np.asarray(jax.jit(jax.jacrev(k))(x)) == pytest.approx(expected, rel=1e-5, abs=1e-7)


def test_a_load_relaxes_the_residual_stress():
    relaxation, plate = rel.Relaxation(450, 535), rel.ConstantGeometry()
    assert relaxation.most_left(np.array([150, 300, 492.5])) == close(np.array([450, 355.89, 180]), 1e-4)

    def left(value, stress, **options):
        residual = rel.ResidualStress(value, relaxation=rel.Relaxation(450, 535, **options))
        return Section(plate, np.array([1 / np.pi]), 0.0, residual=residual).intensity(stress)[0] - stress

    assert [left(450, 300), left(200, 300), left(450, 150, load=492.5)] == close([355.89, 200, 180], 1e-4)


def test_a_residual_stress_lowers_the_strength_under_each_criterion():
    section = Section(rel.SurfaceCrack(20, aspect=0.25), FLAW, 0.0)
    stressed, k = section._replace(residual=rel.ResidualStress(100)), section.intensity(1.0)[0]
    assert rel.BrittleFracture(2000).strength(stressed) == close(2000 / k - 100, 1e-6)
    steel = 450, 535, 207000, 2000
    as_profile = section._replace(residual=rel.ResidualStress(profile=rel.StressProfile(coefficients=[100])))
    expected = rel.Option1(*steel, residual_stress=100).margin(section, 200.0)
    assert [rel.Option1(*steel).margin(each, 200.0) for each in (stressed, as_profile)] == close([expected] * 2, 1e-9)
    closed = section._replace(residual=rel.ResidualStress(-50))
    assert rel.Option1(*steel).point(closed, 200.0)[1][0] == close(150 * k / 2000, 1e-9)


@pytest.mark.parametrize(
    ("energy", "options", "expected"),
    [
        (27, {"thickness": 25}, 62.35),
        (60, {"thickness": 50}, 81.34),
        (27, {"thickness": 5}, 69.58),  # the cap
        (60, {"thickness": 5}, 87.40),
        (60, {"shelf": "upper"}, 111.18),
        (100, {"shelf": "upper"}, 147.74),
        (200, {"shelf": "upper"}, 215.19),
    ],
)
def test_toughness_from_charpy_energy(energy, options, expected):
    steel = rel.Option1(450, 535, 207000, charpy=rel.Charpy(energy, **options))
    assert steel.material_toughness() / ROOT_M == close(expected, 1e-4)


def test_toughness_from_j_and_in_other_units():
    j = 0.53 * 100**1.28 * 0.2 ** (0.133 * 100**0.256)  # kJ/m², which is MPa mm
    assert rel.Option1(450, 535, 207000, j_integral=j).material_toughness() / ROOT_M == close(147.74, 1e-4)
    for options, expected in (({"shelf": "upper"}, 111.18), ({"thickness": 50 / 25.4}, 81.34)):
        charpy = rel.Charpy(60, **options, stress_unit="ksi", length_unit="in")
        assert rel.Option1(65, 78, 207000 / 6.894757, charpy=charpy).material_toughness() == close(
            expected / 1.09884, 1e-4
        )


@pytest.mark.parametrize(
    ("curve", "pressure", "fraction", "expected"),
    [
        ("asme-2938", 106, 1, [1.8603e-10, 6.3024e-8, 3.4667e-6]),
        ("asme-2938", 10, 1, [1.8603e-10, 1.4168e-8, 3.4667e-6]),
        ("asme-2938", 10, 0.2, [1.8603e-10, 6.3362e-9, 2.4459e-6]),
        ("asme-2938", 10, 0, [1.8603e-10, 6.89e-12 * 8**3, 6.89e-12 * 20**3]),
        ("dvgw", 10, 1, [2.4057e-11, 2.3069e-8, 2.4000e-6]),
    ],
)
def test_growth_in_hydrogen(curve, pressure, fraction, expected):
    delta_k, options = np.array([3.0, 8, 20]), {"temperature": 19.85, "curve": curve}
    law = rel.HydrogenGrowth(pressure, fraction, **options, length_unit="m")
    assert law(delta_k, 2 * delta_k) == close(np.array(expected), 1e-4)
    in_others = rel.HydrogenGrowth(1e3 * pressure, fraction, **options, stress_unit="kPa")
    assert in_others(1e3 * ROOT_M * delta_k, 2e3 * ROOT_M * delta_k) == close(1e3 * np.array(expected), 1e-4)


def test_the_pressure_factor_of_hydrogen():
    law = rel.HydrogenGrowth(np.array([1, 5, 10, 20, 50, 106]), temperature=19.85)
    assert np.exp(law.log_pressure_factor()) == close(np.array([0.0690, 0.1564, 0.2248, 0.3284, 0.5725, 1]), 7e-4)


def component(geometry=None, **others):
    geometry = geometry or rel.SurfaceCrack(20, aspect=0.3)
    return rel.Component(1, 16, geometry, rel.Paris(c=1e-13, m=3), rel.ConstantRanges(50), **others)


SHORT = rel.StressProfile([0, 10], [1, 1])
ENOUGH = rel.SurfaceCrack(20, aspect=0.3, profile=rel.StressProfile([0, 16], [1, 1]))
LOADED = {"stress": 100, "fracture": rel.PlasticCollapse(400)}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: component(rel.SurfaceCrack(20, aspect=0.3, profile=SHORT)), "geometry.profile: .*span the crack.* 16"),
        (lambda: component(ENOUGH, **LOADED), "geometry.profile: .*far side of the wall.* 20"),
        (lambda: component(residual_stress=rel.ResidualStress(profile=SHORT)), "residual_stress.profile: .*span"),
        (lambda: component(**LOADED | {"stress": rel.ExtremeStress(1, profile=SHORT)}), "stress.profile: its depths"),
        (lambda: component(rel.EdgeCrack(50), residual_stress=rel.ResidualStress(profile=SHORT)), "needs a surface"),
        (lambda: rel.StressProfile([1, 20], [1, 1]), "depths: must start at 0"),
        (lambda: rel.StressProfile([0, 20]), "needs depths and stresses"),
        (lambda: rel.SurfaceCrack(20, profile=[1, -2]), "profile: must be StressProfile"),
        (lambda: rel.AxialCrack(40, 440, surface="inner", load="pressure"), "thickness: .*fifth of the inner.* 36.67"),
        (lambda: rel.ThroughWallCrack(9, 440, orientation="axial", load="axial-stress"), "load: "),
        (lambda: rel.HydrogenGrowth(7, temperature=293), "temperature: is in °C"),
        (lambda: rel.HydrogenGrowth(7, 20), "fraction: is a mole fraction"),
        (lambda: rel.Charpy(27), "thickness: this is missing"),
        (lambda: component(leak_before_break=True), "leak_before_break: needs a fracture criterion"),
        (lambda: rel.Component(1, 16, rel.EdgeCrack(50), cycles=rel.ConstantRanges(50)), "growth: .* is missing"),
        (
            lambda: rel.assess(component(), times=5, inspections=[rel.Inspection(1, proof_load=200)]),
            "1.proof_load: needs",
        ),
        (
            lambda: rel.assess(component(**LOADED), times=5, inspections=[rel.Inspection(1, proof_load=90)]),
            "inspections.1.proof_load: is under the load in service, which is 100",
        ),
    ],
)
def test_bad_input_is_refused_by_its_key(make, message):
    with pytest.raises(rel.ModelError, match=message):
        make()
