from collections import Counter
from unittest import mock

import jax
import numpy as np
import pytest
import rainflow as oracle
from hypothesis import given, settings, strategies as st
from matplotlib.figure import Figure
from support import close

import jaxrel as rel
from jaxrel.loads import rainflow_counter
from jaxrel.loads.rainflow_tally import Tally

ASTM = np.array([-2.0, 1, -3, 5, -1, 3, -4, 4, -2])
# Few levels give plateaus and ties. Eighths are exact, so no rounding decides between two ranges.
SERIES = st.sampled_from([2, 6, 4000]).flatmap(
    lambda top: st.integers(0, 300).flatmap(
        lambda size: st.integers(0, 2**32).map(lambda seed: np.random.default_rng(seed).integers(-top, top, size) / 8)
    )
) | st.lists(st.integers(-3, 3), max_size=12).map(np.array)


def cycles(count):
    return sorted(zip(*(np.asarray(values).tolist() for values in count), strict=True))


def expected(series):
    return sorted(cycle[:3] for cycle in oracle.extract_cycles(list(series)) if cycle[0] > 0)


def totals(found):
    sums = Counter()
    for size, mean, count in found:
        sums[size, mean] += count
    return sums


def test_the_example_of_the_standard():
    sums = Counter()
    for size, _, count in cycles(rel.rainflow(ASTM)):
        sums[size] += count
    assert sums == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1, 9: 0.5}


@pytest.mark.parametrize(
    ("series", "right"),
    [([0, 1], [(1, 0.5, 0.5)]), ([0, 1, 2, 3], [(3, 1.5, 0.5)]), ([5], []), ([], []), ([2, 2, 2], [])],
)
def test_the_ends_of_a_series(series, right):
    assert cycles(rel.rainflow(series)) == right


@settings(max_examples=200)
@given(SERIES, st.sampled_from([1, 5, 64, 1 << 16]), st.sampled_from([1, 30]))
def test_the_count_is_that_of_the_rainflow_package(series, block, worth):
    # Small limits take a short series through every way of closing cycles.
    with mock.patch.multiple(rainflow_counter, BLOCK=block, _WORTH_A_PASS=worth, _WORTH_A_STEP=worth):
        assert cycles(rel.rainflow(series)) == expected(series)


@pytest.mark.parametrize("shape", ["noise", "beats", "swell", "steady"])
def test_long_series_whose_cycles_nest_deeply(shape):
    steps = np.arange(150_000)
    envelope = {
        "noise": np.random.default_rng(0).integers(-50, 50, len(steps)),
        "beats": abs(steps % 1400 - 700),
        "swell": abs(steps - 80_000),
        "steady": 1 + (steps < 2),
    }[shape]
    series = (envelope * (-1) ** steps).tolist()
    assert cycles(rel.rainflow(series)) == expected(series)


@given(SERIES, st.lists(st.integers(0, 300), max_size=8), st.sampled_from(["half", "repeat"]))
def test_chunks_give_the_same_arrays_as_the_whole(series, cuts, residue):
    with mock.patch.object(rainflow_counter, "BLOCK", 32):
        chunked = rel.rainflow(iter(np.split(series, sorted(cuts))), residue=residue)
        np.testing.assert_array_equal(chunked, rel.rainflow(series, residue=residue))


@settings(max_examples=100)
@given(SERIES)
def test_a_repeated_residue_gives_what_one_more_repetition_adds(series):
    count = rel.rainflow(series, residue="repeat")
    assert set(count.counts) <= {1}
    assert totals(cycles(count)) == totals(expected(np.tile(series, 3))) - totals(expected(np.tile(series, 2)))


def test_a_gate_keeps_the_cycles_that_reach_it():
    assert cycles(rel.rainflow(ASTM, gate=6)) == [cycle for cycle in expected(ASTM) if cycle[0] >= 6]
    assert len(rel.rainflow([0.1, 0.3], gate=0.2).counts) == 1


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        ([0, 5, np.nan, -5, 5, 0], {}, "index 2 is NaN"),
        (iter([[0, 1], [2, np.inf]]), {}, "index 3 is infinite"),
        (np.ma.masked_equal([1, 9, 2], 9), {}, "index 1"),
        ([0, None, 1], {}, "none missing"),
        (np.zeros((2, 3)), {}, "one dimension"),
        (ASTM, {"gate": -1}, "gate: must be"),
        (ASTM, {"residue": "full"}, "half, repeat"),
    ],
)
def test_bad_input_is_named(series, options, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.rainflow(series, **options)


def damage(series):
    ranges, means, counts = rel.rainflow(series)
    return counts @ (ranges**3 + means)


@pytest.mark.parametrize("transform", [lambda function: function, jax.jit], ids=["plain", "jit"])
def test_the_derivative_goes_to_the_turning_points(transform):
    series, right = np.random.default_rng(1).normal(size=30), np.zeros(30)
    for size, _, count, start, end in oracle.extract_cycles(series):
        push = 3 * size**2 * np.sign(series[end] - series[start])
        right[[start, end]] += count * np.array([0.5 - push, 0.5 + push])
    assert transform(jax.grad(damage))(series) == close(right, 1e-12)


@pytest.mark.parametrize("residue", ["half", "repeat"])
def test_a_batch_is_padded_and_a_bad_row_spoils_only_itself(residue):
    batch = np.array([ASTM, np.arange(9.0), np.where(ASTM == 3, np.nan, ASTM)])
    count = jax.jit(jax.vmap(lambda series: rel.rainflow(series, gate=3.5, residue=residue)))(batch)
    assert (count.ranges.shape, count.converged.tolist()) == ((3, 8), [True, True, False])
    for row in range(2):
        right = cycles(rel.rainflow(batch[row], gate=3.5, residue=residue))
        assert cycles(np.asarray(count)[:, row]) == [(0, 0, 0)] * (8 - len(right)) + right
    assert np.isnan(np.asarray(count)[:, 2]).all()


def test_a_tally_does_not_depend_on_when_the_largest_range_comes():
    ranges, tally = np.sort(np.random.default_rng(2).lognormal(0, 3, 500)), Tally()
    for part in np.split(ranges, 10):
        tally.add(part, np.ones(50))
    edges, counts, _ = tally.classes(20)
    assert counts.tolist() == np.histogram(ranges, edges)[0].tolist()
    assert (counts.sum(), 8 < len(counts) <= 20) == (500, True)


def test_a_count_prints_and_plots():
    count = rel.rainflow(ASTM)
    assert "4 (1 whole, 6 half)" in repr(count)
    assert sum(bar.get_height() for bar in rel.plot(count, ax=Figure().add_subplot()).patches) == 4
    for kind in ("exceedance", "matrix"):
        assert rel.plot(count, kind, ax=Figure().add_subplot()).get_ylabel() == "Range"
    assert "no cycles" in repr(rel.rainflow([]))
