"""The check values are those of the formulas as secondary sources give them, with K in MPa√m."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.special import gamma, gammaincc
from support import close, slope
from weld_oracle import embedded_k, grown, surface_k

import jaxrel as rel
from jaxrel.assessment.model.limit_state import admit, limit_state_of, point_of
from jaxrel.fracture.criterion import Section

PER_100 = 100 / np.sqrt(1000)
STEEL = {"yield_strength": 450, "tensile_strength": 535, "modulus": 207000}
C = 2e-13
LIFE = 2e-3  # the error of the steps


def printed(*values, digits=4):
    return pytest.approx(list(values), abs=0.51 * 10**-digits)


def intensity(geometry, *sizes):
    return np.array(geometry.intensity(jnp.array(sizes, float), 0.0))


@pytest.mark.parametrize(
    ("a", "c", "width", "expected"),
    [
        (2, 4, None, (7.1496, 5.5788, 6.2410, 5.3584)),
        (10, 20, 100, (19.1733, 16.0996, 7.3426, 12.9199)),
        (6, 4, None, (7.1323, 9.7923, 3.7769, 8.7636)),
    ],
)
def test_k_of_a_surface_crack_in_tension_and_bending(a, c, width, expected):
    assert (PER_100 * intensity(rel.SurfaceCrack(20, width, aspect=1), a, c)).ravel().tolist() == printed(*expected)


@pytest.mark.parametrize(("a", "c", "expected"), [(5, 10, (10.9501, 7.5388)), (6, 4, (7.1516, 8.5670))])
def test_k_of_an_embedded_crack(a, c, expected):
    flaw = rel.EmbeddedCrack(40, ligament=10 - a, length=2 * c)
    assert (PER_100 * intensity(flaw, *flaw.initial_sizes(2.0 * a))[0]).tolist() == printed(*expected)


@pytest.mark.parametrize(
    ("u", "ell", "expected"), [(0.01, 0.5, (1.7632, 1.6218)), (0.1, 1.5, (1.2584, 1.0532)), (0.1, 3, (1.3155, 1.0532))]
)
def test_a_toe_magnifies_membrane_and_bending_stress_separately(u, ell, expected):
    plain, at_toe = (rel.SurfaceCrack(15, aspect=1, toe=toe) for toe in (None, rel.WeldToe(15 * ell)))
    ratios = intensity(at_toe, 15 * u, 4) / intensity(plain, 15 * u, 4)
    assert ratios[:, 0].tolist() == printed(*expected)
    assert ratios[:, 1] == close(at_toe.toe.magnification(0.15, 15.0), 1e-12)
    assert rel.WeldToe(0.015 * ell, length_unit="m").at_surface(0.015) == close(ratios[:, 1], 1e-12)


@pytest.mark.parametrize(("walls", "expected"), [({}, 1.1159), ({"thicker_wall": 25, "transition": 20}, 1.3101)])
def test_misalignment_adds_bending_to_the_load_but_not_to_residual_stress(walls, expected):
    aligned, offset = (
        rel.PipeCrack(20, 300, surface="outer", aspect=1, misalignment=part)
        for part in (None, rel.Misalignment(1, **walls))
    )
    (membrane, bending), sizes = intensity(aligned, 5, 15), jnp.array([5.0, 15.0])
    assert (1 + (intensity(offset, 5, 15)[0] - membrane) / bending).tolist() == printed(expected, expected)
    assert offset.residual_intensity(sizes, 0.0) == close(membrane, 1e-12)
    bent = aligned.reference_stress(sizes, 0.0, 200.0, 200 * (expected - 1))
    assert offset.reference_stress(sizes, 0.0, 200.0, 0.0) == close(bent, 1e-4)


def test_a_plate_is_misaligned_like_a_very_wide_pipe():
    assert rel.Misalignment(1).concentration(20.0) == close(1.15, 1e-12)
    stepped = rel.Misalignment(1, thicker_wall=25, transition=20).concentration(20.0)
    assert stepped == close(1 + 6 * 3.5 / 20 / (1 + 1.25**1.5), 1e-12)


def test_a_share_of_the_stress_may_be_bending():
    bent = PER_100 * intensity(rel.SurfaceCrack(20, aspect=1, bending_share=0.25), 2, 4)[0]
    assert bent == close(0.75 * np.array([7.1496, 5.5788]) + 0.25 * np.array([6.2410, 5.3584]), 1e-5)


@pytest.mark.parametrize(
    ("flaw", "expected"),
    [
        (rel.SurfaceCrack(20, aspect=1), 245.88),
        (rel.SurfaceCrack(20, aspect=1, restraint="pinned"), 276.83),
        (rel.SurfaceCrack(20, 40, aspect=1), (50 + np.hypot(50, 600 * 0.8125)) / (3 * 0.8125**2)),
        (rel.PipeCrack(20, 300, surface="inner", aspect=1), 248.60),
        (rel.PipeCrack(20, 260, surface="outer", aspect=1), 248.60),
    ],
)
def test_reference_stresses(flaw, expected):
    assert [flaw.reference_stress(jnp.array([5.0, 15.0]), 0.0, 200.0, 50.0)] == printed(expected, digits=2)


def test_the_reference_stress_of_a_long_embedded_flaw_is_that_of_its_plastic_section():
    """The wall yields in tension from the flaw's side to a depth, and in compression beyond, with no net moment."""
    flaw, ligament, height = rel.EmbeddedCrack(20, 4, length=1e12), 4, 3
    turn = np.sqrt(20**2 / 2 + height * (ligament + height / 2 - 10) - 20**2 / 4) + 10
    carried = (2 * turn - 20 - height) / 20
    assert flaw.reference_stress(flaw.initial_sizes(3.0), 0.0, 1.0, 0.0) == close(1 / carried, 1e-9)


@pytest.mark.parametrize(
    ("yielding", "expected"), [("continuous", (0.9381, 0.6058, 0.3721)), ("plateau", (0.9428, 0.3081, 0.1892))]
)
def test_the_option_1_line(yielding, expected):
    line = rel.Option1(**STEEL, toughness=1, yielding=yielding).line
    assert line([0.5, 1, 1.05]).tolist() == printed(*expected)
    assert line(1.0944) > 0 == line(1.0945)
    in_pascals = rel.Option1(450e6, 535e6, 207e9, 1, yielding=yielding, stress_unit="Pa")
    assert in_pascals.line(1.05) == close(line(1.05), 1e-12)


def section(k_per_stress):
    return Section(rel.ConstantGeometry(k_per_stress), jnp.array([1 / np.pi]), 0.0)


@pytest.mark.parametrize(("lr", "rho", "v"), [(0.6, 0.0871, 1.1596), (0.9, 0.0668, 1.2556)])
def test_residual_stress_interacts_with_the_load(lr, rho, v):
    stress = 450 * lr  # which gives Kp = 20, and Ks = 30

    def kr(interaction):
        criterion = rel.Option1(**STEEL, toughness=100, residual_stress=1.5 * stress, interaction=interaction)
        return float(criterion.point(section(20 / stress), stress)[1][0])

    assert [kr("rho") - 0.5, (100 * kr("v") - 20) / 30] == printed(rho, v)


def test_toughness_from_ctod_and_from_the_master_curve():
    assert [rel.Option1(**STEEL, ctod=0.2e-3).material_toughness()] == printed(181.16, digits=2)
    curves = [
        rel.MasterCurve(-20, t0, length, percentile=share)
        for t0, length, share in ((-20, 25, 50), (-20, 25, 5), (-60, 50, 5))
    ]
    assert [curve.toughness() / np.sqrt(1000) for curve in curves] == printed(100.30, 61.88, 90.29, digits=2)
    in_metres = rel.MasterCurve(0, 0, 0.025, length_unit="m")
    assert rel.form(lambda curve: curve.toughness() - 61.88, in_metres).pf == close(0.05, 1e-3)


@jax.jit
def margin_and_room(criterion, lr, kr):
    return criterion.margin(section(kr / (450 * lr)), 450 * lr), criterion.line(lr) - kr


@given(st.sampled_from(["continuous", "plateau"]), st.floats(450, 2000), st.floats(0.01, 2), st.floats(0.001, 1.2))
def test_the_margin_is_positive_under_the_line_and_nowhere_else(yielding, tensile, lr, kr):
    margin, room = margin_and_room(rel.Option1(450, tensile, 207000, 1, yielding=yielding), lr, kr)
    assert (margin > 0) == (room > 0) or abs(margin) < 1e-9


def test_a_strength_at_the_drop_of_a_plateau_has_its_derivative():
    def strength(yield_strength):
        return rel.Option1(yield_strength, 535, 207000, 900, yielding="plateau").strength(section(1.0))

    assert jax.jit(jax.value_and_grad(strength))(450.0) == close((450, 1), 1e-6)


def test_fracture_is_checked_at_the_ends_of_a_tall_crack():
    tall = Section(rel.SurfaceCrack(20, aspect=1.5, shape="fixed"), jnp.array([6.0]), 0.0)
    brittle = rel.Option1(1e6, 2e6, 1e9, 9.7923 * np.sqrt(1000))
    assert jax.jit(lambda: brittle.strength(tall))() == close(100, 1e-5)


def life(geometry, initial, final=20, **law):
    return rel.time_to_size(rel.Component(initial, final, geometry, rel.Paris(C, m=3, **law), rel.ConstantRanges(80)))


def test_depth_and_length_grow_together_across_the_jumps_of_a_toe():
    def exact(width):
        def mk(a):
            u, ell = a / 25, width / 25
            return max(1, 0.51 * ell**0.27 * u**-0.31 if u <= 0.05 * ell**0.55 else 0.83 * u ** (-0.15 * ell**0.46))

        return grown(lambda a, c: C * (80 * surface_k(a, c, 25) * [mk(a), mk(0.15)]) ** 3, 0.5, 1.0, 20)[0]

    found = jax.value_and_grad(lambda width: life(rel.SurfaceCrack(25, aspect=0.5, toe=rel.WeldToe(width)), 0.5))(30.0)
    assert found == (close(exact(30), LIFE), close(slope(exact, 30), 0.01))


def test_an_embedded_crack_grows_at_both_edges_and_then_from_the_surface():
    def exact(ligament):
        centre = ligament + 1

        def buried(a, c):
            opened = np.clip((a / centre - 0.65) / 0.1, 0, 1)
            return C * (80 * ((1 - opened) * embedded_k(a, c, centre) + opened * surface_k(centre + a, c, 25))) ** 3

        first, c = grown(buried, 1, 5, 0.75 * centre)
        return first + grown(lambda a, c: C * (80 * surface_k(a, c, 25)) ** 3, 1.75 * centre, c, 20)[0]

    found = jax.value_and_grad(lambda ligament: life(rel.EmbeddedCrack(25, ligament, aspect=0.2), 2))(3.0)
    assert found == (close(exact(3), LIFE), close(slope(exact, 3), 0.01))


@pytest.mark.parametrize(("shape", "error"), [(1, LIFE), (2, LIFE), (4, 0.03)])
def test_a_two_stage_law_is_summed_over_the_ranges_at_each_point(shape, error):
    """With the shape 4, one cycle in 1e9 passes the threshold at first, and the steps are at their worst."""

    def rate(k):
        lowest, knee = 63 / k, (5.86e-13 / 4.8e-18) ** (1 / 2.22) / k

        def moment(m, start):
            return 9**m * gamma(1 + m / shape) * gammaincc(1 + m / shape, (start / 9) ** shape)

        return 4.8e-18 * k**5.1 * (moment(5.1, lowest) - moment(5.1, knee)) + 5.86e-13 * k**2.88 * moment(2.88, knee)

    law, cycles = rel.TwoStage(4.8e-18, 5.1, 5.86e-13, 2.88, threshold=63), rel.WeibullRanges(9, shape)
    for initial, aspect in [(5, 0.3), (6, 0.02), (8, 1.0)]:
        found = rel.time_to_size(rel.Component(initial, 20, rel.SurfaceCrack(25, aspect=aspect), law, cycles))
        assert found == close(grown(lambda a, c: rate(surface_k(a, c, 25)), initial, initial / aspect, 20)[0], error)


def test_a_crack_stands_still_only_if_its_whole_front_is_under_the_threshold():
    deepest, ends = 80 * surface_k(1, 1, 25)
    flaw = rel.SurfaceCrack(25, aspect=1)
    assert life(flaw, 1, threshold=1.01 * ends) == np.inf
    assert life(flaw, 1, threshold=(deepest + ends) / 2) == close(life(flaw, 1, threshold=1), 0.05)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rel.PipeCrack(30, 50, surface="outer", aspect=1), "thickness: must be less than the pipe's radius"),
        (lambda: rel.EmbeddedCrack(30, 3, diameter=50, aspect=1), "thickness: must be less than the pipe's radius"),
        (lambda: rel.EmbeddedCrack(20, 11, aspect=1), "ligament: .* under half the thickness"),
        (lambda: rel.SurfaceCrack(20, aspect=1, length=2), "aspect: give this or length"),
        (lambda: life(rel.SurfaceCrack(20), 1), "geometry.aspect: this is missing"),
        (lambda: rel.SurfaceCrack(20, aspect=1, misalignment=1), "misalignment: must be Misalignment"),
        (
            lambda: rel.SurfaceCrack(20, aspect=1, misalignment=rel.Misalignment(21)),
            "misalignment.offset: must be less",
        ),
        (lambda: life(rel.SurfaceCrack(15, aspect=1), 1), "critical_size: must not exceed the thickness"),
        (
            lambda: rel.Option1(rel.Normal(mean=450, std=9), 400, 207e3, 1),
            "tensile_strength: must be at least the yield",
        ),
        (lambda: rel.Option1(450, 535, 207, 1), "modulus: must be in the same unit"),
        (
            lambda: rel.Option1(**STEEL, toughness=1, ctod=1),
            "give one of toughness, ctod, j_integral, charpy and master_curve",
        ),
        (lambda: rel.MasterCurve(0, 0, 25, percentile=0.05), "percentile: is in per cent"),
    ],
)
def test_a_wrong_weld_is_refused_by_name(make, message):
    with pytest.raises(rel.ModelError, match=message):
        make()


def test_under_pure_bending_a_deep_crack_waits_for_its_length():
    flaw = rel.SurfaceCrack(25, aspect=1, bending_share=1)
    bent = jax.jit(lambda a, c: flaw.intensity(jnp.stack([a, c]), 0.0)[1])
    assert life(flaw, 1) == close(grown(lambda a, c: C * (80 * np.array(bent(a, c))) ** 3, 1, 1, 20)[0], 0.01)


@pytest.mark.parametrize("kind", ["outer", "embedded"])
def test_far_tails_have_finite_margins_and_derivatives(kind):
    def loose(mean):
        return rel.Normal(mean=mean, cov=0.2)

    common = {
        "aspect": loose(0.3),
        "misalignment": rel.Misalignment(loose(1), thicker_wall=loose(30), transition=loose(20)),
    }
    flaw = rel.EmbeddedCrack(loose(25), loose(3), diameter=loose(300), **common)
    if kind == "outer":
        flaw = rel.PipeCrack(loose(25), loose(300), surface=kind, toe=rel.WeldToe(loose(15)), **common)
    steel = rel.Option1(*map(loose, (450, 535, 207e3)), ctod=loose(0.2), residual_stress=loose(200), interaction="rho")
    law, cycles = rel.SteelGrowth("air", curve="mean"), rel.WeibullRanges(loose(6), 1, 4e6)
    weld = rel.Component(loose(1), loose(20), flaw, law, cycles, stress=loose(200), fracture=steel)
    problem = limit_state_of(weld, admit(weld))
    u = 5 * np.random.default_rng(0).normal(size=(400, problem.full_size))
    found = jax.jit(jax.vmap(jax.value_and_grad(lambda u: problem.at(point_of(problem, u), 25.0, False).total)))(u)
    assert all(np.isfinite(values).all() for values in found)
