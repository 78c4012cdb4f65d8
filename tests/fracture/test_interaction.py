import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st

from jaxrel.fracture.interaction import RULES, Flaws, joined


def join(rule, *flaws, around=None):
    """Each flaw is its start, its length, its height and its ligament."""
    starts, lengths, *rest = np.array([(*flaw, 0)[:4] for flaw in flaws], float).T
    owners, merged = joined(Flaws(starts + lengths / 2, lengths, *rest), RULES[rule], 25.0, around)
    return owners.tolist(), sorted(zip(merged.heights.tolist(), merged.lengths.tolist(), strict=True))


@pytest.mark.parametrize(("rule", "gap"), [("bs7910", 2), ("bs7910-proposed", 2), ("asme-xi", 2), ("api579", 25)])
def test_two_surface_flaws_join_up_to_the_gap_of_the_rule(rule, gap):
    assert join(rule, (0, 20, 3), (20 + gap, 30, 4))[1] == [(4, 50 + gap)]
    assert join(rule, (0, 20, 3), (20.01 + gap, 30, 4))[1] == [(3, 20), (4, 30)]


def test_tall_deep_and_embedded_flaws_have_their_own_gaps():
    assert [len(join("bs7910", (0, 6, 4), (6 + gap, 30, 4))[1]) for gap in (6, 6.1)] == [1, 2]
    assert [len(join("bs7910-proposed", (0, 40, 13), (40 + gap, 40, 14))[1]) for gap in (14, 14.1)] == [1, 2]
    assert join("bs7910", (0, 20, 4, 3), (23, 20, 6, 5))[1] == [(8, 43)]
    assert len(join("bs7910", (0, 20, 2, 1), (0, 20, 2, 5.1))[1]) == 2


def test_a_joined_flaw_reaches_one_that_neither_of_its_parts_did():
    assert join("asme-xi", (0, 30, 8), (33, 10, 1), (46, 10, 1), (61, 10, 1)) == ([0, 0, 0, 1], [(1, 10), (8, 56)])


def test_flaws_join_across_the_datum_of_a_girth_weld():
    assert join("asme-xi", (1, 10, 4), (500, 10, 4), (989, 10, 4), around=1000.0) == ([0, 1, 0], [(4, 10), (4, 22)])


@given(st.lists(st.tuples(st.integers(0, 300), st.integers(4, 30), st.integers(1, 8)), min_size=1, max_size=12))
def test_the_result_is_that_of_joining_pair_by_pair_in_any_order(flaws):
    left = [(start, start + length, depth) for start, length, depth in flaws]
    while near := [
        (p, q) for p, q in itertools.combinations(left, 2) if max(p[0] - q[1], q[0] - p[1]) <= max(p[2], q[2]) / 2
    ]:
        p, q = near[0]
        left.remove(p)
        left.remove(q)
        left.append((min(p[0], q[0]), max(p[1], q[1]), max(p[2], q[2])))
    expected = sorted((depth, end - start) for start, end, depth in left)
    assert join("asme-xi", *flaws)[1] == join("asme-xi", *flaws[::-1])[1] == expected
