import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import close, slope

import jaxrel as rel
from jaxrel.fracture.criterion import Section

PANEL = rel.CentreCrack(width=152.4, net_section="w-a")
STRIP = rel.StripYield(yield_strength=240, toughness=2000)


@jax.jit
def strength(criterion, geometry, size, time=0.0):
    return criterion.strength(Section(geometry, jnp.reshape(size, 1), time))


def test_the_panel_has_its_published_strength_by_either_net_section():
    assert strength(STRIP, PANEL, 9.0) == close(220.85, 1e-4)
    assert strength(STRIP, rel.CentreCrack(width=152.4), 9.0) == close(208.73, 1e-4)


@given(st.floats(1, 70))
def test_the_strip_yield_strength_lies_on_its_line_and_under_both_limits(size):
    stress = float(strength(STRIP, PANEL, size))
    sr = stress / (1 - size / 152.4) / 240
    kr = stress * np.sqrt(np.pi * size / np.cos(np.pi * size / 152.4)) / 2000
    assert sr <= 1
    assert kr < 1
    if sr < 0.9999:
        assert kr == close(sr / np.sqrt(-8 / np.pi**2 * np.log(np.cos(np.pi / 2 * sr))), 1e-8)


def test_toughness_collapse_and_a_table_give_their_formulas():
    wide = rel.ConstantGeometry(1.12)
    assert strength(rel.BrittleFracture(2000), wide, 10.0) == close(2000 / 1.12 / np.sqrt(10 * np.pi), 1e-12)
    assert strength(rel.BrittleFracture(2000, 230), wide, 10.0) == close(230, 1e-12)
    assert strength(rel.PlasticCollapse(240), rel.CentreCrack(width=100), 10.0) == close(192, 1e-12)
    assert strength(rel.TabulatedStrength([5, 15], [300, 100], bias=0.5), wide, 10.0) == close(100, 1e-12)


def test_an_edge_crack_agrees_with_the_polynomials_of_brown_and_srawley():
    for x in (0.1, 0.3, 0.5):
        membrane, bending = np.ravel(rel.EdgeCrack(width=1).intensity(jnp.array([x]), 0.0)) / np.sqrt(np.pi * x)
        assert membrane == close(np.polyval([30.39, -21.72, 10.55, -0.231, 1.12], x), 0.015)
        assert bending == close(np.polyval([14.0, -13.08, 7.33, -1.40, 1.122], x), 0.025)


def test_corrosion_takes_its_share_of_the_strength():
    corroded = rel.Corroded(PANEL, thickness=10, rate=0.14, exponent=0.67, start=5)
    assert strength(STRIP, corroded, 9.0, 4.0) == close(220.85, 1e-4)
    assert strength(STRIP, corroded, 9.0, 45.0) == close(220.85 * (1 - 0.014 * 40**0.67), 1e-4)


def test_the_strength_has_its_derivative():
    assert jax.grad(strength, 2)(STRIP, PANEL, 20.0) == close(slope(lambda a: strength(STRIP, PANEL, a), 20.0), 1e-5)


def test_a_table_of_strengths_that_rises_is_refused():
    with pytest.raises(rel.ModelError, match="must not rise"):
        rel.TabulatedStrength([5, 15], [100, 300])
