"""Growth whose law, load or geometry changes on the way, against SciPy's integration in time."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import close, slope

import jaxrel as rel

C, RATE = 3e-13, 1e5
TOO_LONG = 45.0


def integrated(stress_at, threshold=0.0, initial=1.0):
    """The life to 20 mm, and the size as a function of time, under Paris' law with y = 1.12."""

    def speed(time, size):
        delta_k = 1.12 * stress_at(time) * np.sqrt(np.pi * size)
        return RATE * C * delta_k**3 * (delta_k >= threshold)

    def fails(time, size):
        return size[0] - 20

    fails.terminal = True
    found = solve_ivp(speed, (0, TOO_LONG), [initial], events=fails, rtol=1e-9, max_step=0.05, dense_output=True)
    return np.append(found.t_events[0], np.inf)[0], lambda time: found.sol(time)[0]


def corroding(cycles, threshold=None, rate=0.2):
    geometry = rel.Corroded(rel.ConstantGeometry(1.12), thickness=20, rate=rate)
    return rel.Component(1.0, 20, geometry, rel.Paris(c=C, m=3, threshold=threshold), cycles)


def test_a_crack_under_the_threshold_waits_until_corrosion_has_raised_its_stress():
    def life(threshold):
        return rel.time_to_size(corroding(rel.ConstantRanges(60, rate=RATE), threshold))

    for threshold in (100.0, 140.0):  # ΔK starts at 119
        assert life(threshold) == close(integrated(lambda time: 60 / (1 - time / 100), threshold)[0], 1e-3)
    assert jax.jvp(life, (140.0,), (1.0,))[1] == close(slope(life, 140.0), 1e-4)
    idle = corroding(rel.ConstantRanges(60, rate=RATE), 140.0, rate=0.0)
    assert rel.time_to_size(idle) == np.inf


class Fading(rel.RangeModel):
    first: float

    def cycles(self, time, edges):
        stress = self.first * jnp.exp(-time / 30)
        return stress, stress / 2, RATE


def test_a_crack_stops_for_good_when_its_load_fades():
    def plate(first):
        return rel.Component(1.0, 20, rel.ConstantGeometry(1.12), rel.Paris(c=C, m=3, threshold=110), Fading(first))

    def reference(first):
        return integrated(lambda time: first * np.exp(-time / 30), 110)

    assert rel.time_to_size(plate(90.0)) == close(reference(90)[0], 1e-3)
    assert rel.time_to_size(plate(60.0)) == reference(60)[0] == np.inf
    assert rel.size_at_time(plate(60.0), np.array([5.0, 40.0])) == close(reference(60)[1]([5, 40]), 0.01)


@pytest.mark.parametrize("threshold", [None, 150.0])
def test_loads_that_start_and_end_act_on_a_section_that_corrodes(threshold):
    def life(rate):
        cycles = rel.ConstantRanges(70, rate=RATE, end=10) + rel.ConstantRanges(50, rate=RATE, start=15)
        return rel.time_to_size(corroding(cycles, threshold, rate))

    def stress_at(time):
        return (70 * (time < 10) + 50 * (time > 15)) / (1 - time / 100)

    assert life(0.2) == close(integrated(stress_at, threshold or 0)[0], 2e-3)
    if threshold is None:
        assert jax.jvp(life, (0.2,), (1.0,))[1] == close(slope(life, 0.2), 1e-3)


def test_a_load_that_starts_later_and_stays_under_the_threshold_never_fails_the_crack():
    law, cycles = rel.Paris(c=C, m=3, threshold=140), rel.ConstantRanges(60, rate=RATE, start=2)
    assert rel.time_to_size(rel.Component(1.0, 20, rel.ConstantGeometry(1.12), law, cycles)) == np.inf


def test_an_embedded_flaw_takes_the_law_of_the_surface_once_it_has_broken_through():
    """With one exponent the flaw takes the same shapes, so only the time after breakthrough shrinks."""
    air, cycles = rel.Paris(c=C, m=3), rel.ConstantRanges(60, rate=RATE)
    dry = rel.Component(2.0, 15, rel.EmbeddedCrack(25, ligament=3, aspect=0.2), air, cycles)
    opens, fails = rel.time_to_size(dry, 1.5 * 4), rel.time_to_size(dry, 15.0)

    def life(factor):
        return rel.time_to_size(dataclasses.replace(dry, surface_growth=rel.Paris(c=factor * C, m=3)))

    assert life(4.0) == close(opens + (fails - opens) / 4, 1e-3)
    assert jax.jvp(life, (4.0,), (1.0,))[1] == close(-(fails - opens) / 16, 2e-3)


def test_only_an_embedded_flaw_has_a_law_for_the_surface():
    law = rel.Paris(c=C, m=3)
    with pytest.raises(rel.ModelError, match="surface_growth: is for an embedded flaw"):
        rel.Component(1, 20, rel.SurfaceCrack(25, aspect=0.3), law, rel.ConstantRanges(60), surface_growth=law)
