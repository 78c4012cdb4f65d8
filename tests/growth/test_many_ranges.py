"""Lives under histograms and records, against the sum over every cycle."""

import dataclasses

import jax
import numpy as np
import pytest
from support import close, slope
from weld_oracle import surface_k

import jaxrel as rel
from jaxrel.loads.rainflow import Rainflow
from jaxrel.loads.ranges import RangeSum

RANDOM = np.random.default_rng(5)
CYCLES = np.sort(RANDOM.rayleigh(12, 20_000))
RECORD = rel.RecordRanges(Rainflow(CYCLES, 30 + 0 * CYCLES, np.ones(len(CYCLES))), duration=1)
EDGE, SURFACE = rel.ConstantGeometry(y=1.12), rel.SurfaceCrack(thickness=25, aspect=0.4)
ROWS = np.array([20.0, 80, 120, 200, 600, 3000]), np.array([1e-14, 3e-8, 3e-7, 2.4e-6, 6e-5, 2e-2])
LAWS = {
    "paris": (rel.Paris(c=5e-13, m=3.4), lambda k, peak: 5e-13 * k**3.4),
    "two-stage": (
        rel.TwoStage(4.8e-18, 5.1, 5.86e-13, 2.88),
        lambda k, peak: np.minimum(4.8e-18 * k**5.1, 5.86e-13 * k**2.88),
    ),
    "table": (rel.TabulatedGrowth(*ROWS), lambda k, peak: np.exp(np.interp(np.log(k), *np.log(ROWS)))),
    "walker": (rel.Walker(c=1e-15, m=4.5, gamma=0.6), lambda k, peak: 1e-15 * (k**0.6 * peak**0.4) ** 4.5),
}


def histogram(bins):
    """Weibull ranges, and a narrow band that does half the damage."""
    edges = np.linspace(0, 70, bins + 1)
    counts = -1e6 * np.diff(np.exp(-edges / 6))
    counts[bins // 3] += 1e5
    return (edges[1:] + edges[:-1]) / 2, counts


def life(geometry, law, cycles, threshold):
    return rel.time_to_size(rel.Component(1.0, 15, geometry, dataclasses.replace(law, threshold=threshold), cycles))


def exact(geometry, law, ranges, counts, threshold):
    """By the midpoint rule, in steps far finer than the gaps between the ranges."""
    ks = np.geomspace(0.5, 12, 300)
    above = np.cumsum((counts * law(ks[:, None] * ranges, ks[:, None] * (30 + ranges / 2)))[:, ::-1], axis=1)[:, ::-1]
    spacing = np.log(ks[1] / ks[0])

    def rate(k):
        first, (row, part) = np.searchsorted(ranges, threshold / k), np.divmod(np.log(k / ks[0]) / spacing, 1)
        at = row.astype(int), np.minimum(first, len(ranges) - 1)
        return above[at] ** (1 - part) * above[at[0] + 1, at[1]] ** part * (first < len(ranges))

    if geometry is EDGE:
        edges = 15 ** np.linspace(0, 1, 400_001) ** 2
        return np.sum(np.diff(edges) / rate(1.12 * np.sqrt(np.pi * (edges[1:] + edges[:-1]) / 2)))
    edges, c, time = 15 ** np.linspace(0, 1, 3001) ** 2, 2.5, 0.0
    for a, step in zip((edges[1:] + edges[:-1]) / 2, np.diff(edges), strict=True):
        down, along = rate(surface_k(a, c, 25))
        time, c = time + step / down, c + step * along / down
    return time


@pytest.mark.parametrize(("name", "bins"), [("paris", 7), ("paris", 500), ("two-stage", 20), ("two-stage", 500)])
def test_a_histogram_of_any_length_gives_the_life_and_its_derivative(name, bins):
    (law, formula), classes = LAWS[name], histogram(bins)

    def right(bias):
        return exact(EDGE, formula, bias * classes[0], classes[1], 63.0)

    found = jax.value_and_grad(lambda bias: life(EDGE, law, rel.HistogramRanges(*classes, bias=bias), 63.0))(1.1)
    assert found[0] == close(right(1.1), 3e-4)
    assert found[1] == close(slope(right, 1.1), 3e-3)


@pytest.mark.parametrize("bins", [14, 200])
def test_a_crack_with_two_sizes_has_no_bias_from_the_blur_of_its_threshold(bins):
    (law, formula), classes = LAWS["two-stage"], histogram(bins)
    errors = [
        life(SURFACE, law, rel.HistogramRanges(*classes), threshold) / exact(SURFACE, formula, *classes, threshold) - 1
        for threshold in np.linspace(25, 65, 6)
    ]
    assert np.abs(errors).max() < 0.01
    assert abs(np.mean(errors)) < 0.003


@pytest.mark.parametrize(
    ("geometry", "name"), [*((EDGE, name) for name in LAWS), (SURFACE, "paris"), (SURFACE, "walker")]
)
def test_a_record_under_a_threshold_gives_the_life_of_all_its_cycles(geometry, name):
    law, formula = LAWS[name]
    for share in (0.1, 0.35, 0.6, 0.75):  # of the first ΔK of the largest range
        threshold = share * CYCLES[-1] * (1.98 if geometry is EDGE else 1.7)
        assert life(geometry, law, RECORD, threshold) == close(exact(geometry, formula, CYCLES, 1, threshold), 3e-3)


@pytest.mark.parametrize("name", ["two-stage", "walker"])
def test_the_life_under_a_record_has_the_derivative_of_that_under_all_its_cycles(name):
    law, formula = LAWS[name]
    right = slope(lambda threshold: exact(EDGE, formula, CYCLES, 1, threshold), 63.0, 0.02)
    assert jax.grad(lambda threshold: life(EDGE, law, RECORD, threshold))(63.0) == close(right, 0.02)


def test_sources_with_their_own_biases_add_up_beside_a_continuous_one():
    (law, formula), (ranges, counts) = LAWS["two-stage"], histogram(40)
    fine = (np.arange(4000) + 0.5) / 40
    parts = rel.HistogramRanges(ranges, counts, bias=0.7), rel.ConstantRanges(33, 2e4), rel.WeibullRanges(4, 1, 1e6)
    every = 1.2 * np.concatenate([0.7 * ranges, [33], fine])
    counts, order = np.concatenate([counts, [2e4], 1e6 / 160 * np.exp(-fine / 4)]), np.argsort(every)
    right = exact(EDGE, formula, every[order], counts[order], 63.0)
    assert life(EDGE, law, RangeSum(parts, bias=1.2), 63.0) == close(right, 3e-4)


def test_a_subclass_that_changes_the_rate_is_not_summed_by_moments():
    class Halved(rel.TwoStage):
        def rate(self, delta_k, k_max):
            return super().rate(delta_k, k_max) / 2

    classes = histogram(40)
    found = life(EDGE, Halved(4.8e-18, 5.1, 5.86e-13, 2.88), rel.HistogramRanges(*classes), 63.0)
    assert found == close(2 * exact(EDGE, LAWS["two-stage"][1], *classes, 63.0), 1e-4)
