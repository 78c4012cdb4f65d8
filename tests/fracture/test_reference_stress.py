import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import close, slope

import jaxrel as rel

TABLE = {"sizes": [1, 3, 6, 9, 12.7], "k": [2.1, 4.2, 8.2, 12, 15]}
STEEL = rel.Option1(450, 535, 207000, 1e5)


def weld(geometry, fracture=STEEL):
    law, cycles = rel.Paris(c=2e-13, m=3), rel.ConstantRanges(60, rate=1e5)
    return rel.Component(3, 12, geometry, law, cycles, stress=324, fracture=fracture)


def test_a_table_with_a_thickness_collapses_when_the_ligament_reaches_the_flow_stress():
    found = rel.assess_deterministic(weld(rel.TabulatedGeometry(**TABLE, thickness=12.7)), life=1)
    assert found.critical_size == close(12.7 * (1 - 324 / 492.5), 1e-4)
    assert found.path.lr == close(0.72 / (1 - found.path.sizes / 12.7), 1e-9)


def test_a_column_of_reference_stresses_is_for_the_stress_of_the_table():
    def reference(size, stress=100.0):
        table = rel.TabulatedGeometry(**TABLE, stress=stress, bias=2, reference_stresses=[101, 110, 140, 200, 570])
        return table.reference_stress(jnp.reshape(size, 1), 0.0, 50.0, 0.0)

    sizes = np.array([0.5, 4.5, 13.7])
    assert jax.jit(jax.vmap(reference))(sizes) == close([50.5, 62.5, 335], 1e-12)
    assert jax.grad(reference)(4.5) == close(slope(reference, 4.5), 1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"reference_stresses": [1, 2]}, "must have one entry for each size"),
        ({"reference_stresses": [1, 2, 3, 4, 5], "thickness": 13}, "and not both"),
        ({"thickness": 10}, "critical_size: must not exceed the thickness"),
    ],
)
def test_a_wrong_section_is_refused(keys, message):
    with pytest.raises(rel.ModelError, match=message):
        weld(rel.TabulatedGeometry(**TABLE, **keys))


class Notch(rel.ThroughCrack):
    def factor(self, size):
        return 1 + 1 / (1 + size)


class NotchInBar(Notch):
    def reference_stress(self, sizes, time, membrane, bending):
        return membrane / (1 - sizes[0] / 50)


class OwnCollapse(rel.FractureCriterion):
    def margin(self, section, stress):
        return jnp.log(450 / section.reference_stress(stress))


def admitted(component):
    """The analysis that does least: it reads the component, and then refuses its cycles."""
    with pytest.raises(rel.ModelError, match="must be SequenceRanges"):
        rel.cycle_by_cycle(component)


@pytest.mark.parametrize("fracture", [STEEL, rel.BrittleFracture(2000, rel.Normal(mean=450, std=9)), OwnCollapse()])
@pytest.mark.parametrize(
    "geometry",
    [rel.TabulatedGeometry(**TABLE), rel.FixedShape(1.12, 0.2), Notch(), rel.Corroded(Notch(), thickness=20, rate=0.1)],
)
def test_a_criterion_that_needs_a_reference_stress_warns_of_a_geometry_with_none(geometry, fracture):
    with pytest.warns(rel.ReliabilityWarning, match="geometry: it has no reference stress"):
        admitted(weld(geometry, fracture))


def test_there_is_no_warning_where_the_geometry_has_one_or_the_criterion_needs_none():
    admitted(weld(NotchInBar()))
    admitted(weld(rel.Corroded(NotchInBar(), thickness=20, rate=0.1)))
    admitted(dataclasses.replace(weld(Notch()), fracture=rel.BrittleFracture(2000)))
