import math

import jax
import numpy as np
import pytest
from support import close, slope

import jaxrel as rel

ROWS = [(90, 10, 300), (150, 0, 1), (70, -20, 150), (120, 10, 1), (100, 60, 48)]
HISTORY = rel.SequenceRanges(*zip(*ROWS, strict=True), duration=500)  # the time is in cycles


def part(exponent=1.5, c=2e-11, threshold=None, cycles=HISTORY, **more):
    law = rel.Paris(c, m=3, threshold=threshold, retardation=rel.Wheeler(400, exponent), **more)
    return rel.Component(2, 10, rel.ConstantGeometry(1.0), law, cycles)


def by_hand(exponent=1.5, c=2e-11, threshold=0):
    """The size after each cycle, and the life."""
    a, edge, sizes = 2.0, 0.0, []
    while True:
        for peak, valley, count in ROWS:
            for _ in range(count):
                zone, delta_k = (peak / 400) ** 2 * a / 2, (peak - valley) * math.sqrt(math.pi * a)
                edge = max(edge, a + zone)
                growth = c * delta_k**3 * (zone / (edge - a)) ** exponent * (delta_k >= threshold)
                if a + growth >= 10:
                    return sizes, len(sizes) + (10 - a) / growth
                a += growth
                sizes.append(a)


def test_cycle_by_cycle_is_the_textbook_loop():
    sizes, life = by_hand()
    found = rel.cycle_by_cycle(part(), passes=150)
    np.testing.assert_allclose(found.sizes[: len(sizes)], sizes, rtol=1e-11)
    assert (found.life, found.sizes[-1], found.failed) == (close(life, 1e-10), 10, True)
    assert found.factors[300:302] == close([1, (70 / 150) ** 3], 0.02)


def test_cycle_by_cycle_has_a_derivative_and_no_life_before_failure():
    change = jax.grad(lambda exponent: rel.cycle_by_cycle(part(exponent), passes=150).life)(1.5)
    assert change == close(slope(lambda exponent: by_hand(exponent)[1], 1.5, 1e-7), 1e-3)
    assert np.isnan(jax.grad(lambda exponent: rel.cycle_by_cycle(part(exponent), passes=2).life)(1.5))
    early = rel.cycle_by_cycle(part(), passes=2)
    assert (np.isnan(early.life), early.failed, early.converged) == (True, False, True)


@pytest.mark.parametrize(("c", "threshold"), [(1e-12, None), (2e-11, None), (1e-12, 150)])
def test_the_life_under_a_repeating_history_is_that_of_the_loop_to_within_a_few_passes(c, threshold):
    """The loop starts with no overload behind it, and its K rises within a pass. Neither grows with the life."""

    def exact(exponent):
        return by_hand(exponent, c, threshold or 0)[1]

    life, change = jax.value_and_grad(lambda x: rel.time_to_size(part(x, c, threshold)))(1.5)
    assert abs(life - exact(1.5)) < 5 * 500
    assert change == close(slope(exact, 1.5, 0.05), 10 * 500 / exact(1.5) + 0.002)


@pytest.mark.parametrize("count", [1, 50, 5000])
def test_a_block_of_cycles_at_once_grows_as_its_cycles_do_one_by_one(count):
    wheeler, ahead, grown = rel.Wheeler(1 / math.sqrt(2 * math.pi), 2), 4.0, 0.0
    for _ in range(100 * count):
        grown += 1e-4 * min(1 / (ahead - grown), 1) ** 2 if grown < 3 else 1e-4
    found = wheeler.growth_in_a_pass(np.array([1.0, 2]), np.array([1e-2, 0]), np.array([count, 1.0]))
    assert found == close(grown, 1e-5)


def test_with_no_exponent_nothing_is_retarded():
    moment = sum(count * (peak - valley) ** 3 for peak, valley, count in ROWS) / 500
    assert rel.time_to_size(part(0)) == close(2 * (2**-0.5 - 10**-0.5) / (2e-11 * np.pi**1.5 * moment), 1e-9)


@pytest.mark.parametrize(
    "geometry", [rel.SurfaceCrack(thickness=25, aspect=0.4), rel.EmbeddedCrack(thickness=25, aspect=0.4, ligament=3)]
)
def test_the_loop_and_the_integrator_agree_for_a_crack_with_several_sizes(geometry):
    law = rel.Walker(4e-12, 3, 0.6, retardation=rel.Wheeler(400, 1.5))
    component = rel.Component(2, 10, geometry, law, HISTORY)
    assert rel.cycle_by_cycle(component, passes=4000).life == close(rel.time_to_size(component), 0.01)


def test_a_retarded_crack_is_assessed():
    life = rel.time_to_size(part(c=1e-12 * np.exp(3 * 0.3)))
    random = part(c=1e-12, bias=rel.LogNormal(log_mean=0, log_std=0.3))
    assert rel.assess(random, times=life).beta == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: part(cycles=rel.ConstantRanges(80)), "cycles: must be SequenceRanges"),
        (lambda: rel.Paris(1e-12, m=3, retardation=2), "retardation: must be Wheeler"),
        (lambda: rel.SequenceRanges([1, 2], [0, 3]), "valleys: must each be under its peak, but entry 2 is 3"),
        (lambda: rel.cycle_by_cycle(part(), passes=10**6), "passes: give 500,000,000 cycles"),
        (lambda: rel.cycle_by_cycle(part(cycles=rel.SequenceRanges([2], [0], [1.5]))), "counts: must be whole"),
    ],
)
def test_a_wrong_history_is_refused_by_name(make, message):
    with pytest.raises(rel.ModelError, match=message):
        make()
