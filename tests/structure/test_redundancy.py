import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import close, plate

import jaxrel as rel
from jaxrel.core.arrays import on_host

PART = plate(rel.LogNormal(mean=1, cov=0.5), 20, rel.Shared("c", rel.LogNormal(mean=3e-13, cov=0.4)), 60)


def by_enumeration(pf, tolerates, collapse):
    total = 0
    for lost in map(np.array, itertools.product([False, True], repeat=5)):
        names = {str(at + 1) for at in np.flatnonzero(lost)}
        stands = 1.0
        for cluster in ({"1", "2", "3"}, {"4", "5"}):
            alone = np.prod([1 - collapse.get(name, 0) for name in names & cluster])
            groups = [1 - chance for key, chance in collapse.items() if len(key) > 1 and set(key) <= names & cluster]
            stands *= min(alone, 1, *groups)
        total += np.prod(np.where(lost, pf, 1 - pf)) * (1 - stands * (tolerates is None or lost.sum() <= tolerates))
    return total


@given(st.integers(0, 2**32), st.sampled_from([None, 0, 1, 2, 4]), st.booleans())
def test_the_structures_pf_is_that_of_every_state_counted(seed, tolerates, has_groups):
    random = np.random.default_rng(seed)
    keys = ["1", "2", "4", *([("1", "2"), ("2", "3"), ("1", "2", "3"), ("4", "5")] if has_groups else ["3", "5"])]
    pf, collapse = random.random(5) ** 4, dict(zip(keys, random.random(7) ** 2, strict=False))
    redundancy = rel.Structure(PART, 5, tolerates=tolerates, collapse=collapse).redundancy
    with on_host():
        whole, each = redundancy.failure(pf[:, None]), redundancy.given_each(pf[:, None])
    assert whole[0] == close(by_enumeration(pf, tolerates, collapse), 1e-9)
    for state, found in enumerate(each):
        assert found[:, 0] == close(
            [by_enumeration(np.where(at, state, pf), tolerates, collapse) for at in np.eye(5)], 1e-9
        )


def test_a_tiny_pf_keeps_its_digits_and_an_unnamed_hot_spot_is_fatal():
    with on_host():
        assert rel.Structure(PART, 4, tolerates=2).redundancy.failure(np.full(4, 1e-20)) == close(4e-60, 1e-9)
        assert rel.Structure(PART, 2, collapse={1: 0.1}).redundancy.failure(np.full(2, 1e-9)) == close(1.1e-9, 1e-6)


@pytest.mark.parametrize(
    ("hot_spots", "options", "message"),
    [
        (3, {"tolerates": 3}, "tolerates: must be a whole number from 0 to 2"),
        (3, {"between": {"initial_size": 1.2}}, "between.initial_size: must lie from 0 to 1"),
        (3, {"between": {"initial_sise": 0.5}}, 'between.initial_sise: .*Did you mean "initial_size"'),
        (3, {"between": {"growth.c": 0.5}}, '"c" is shared'),
        (3, {"collapse": {("1", "9"): 0.5}}, 'collapse: unknown hot spot "9"'),
        (10**9, {}, "hot_spots: there must be from 1 to 10,000"),
        ({"name": ["a", "a"]}, {}, 'two are named "a"'),
        ({"cycles.range": [50, -1]}, {}, "hot_spots.2.cycles.range: must be"),
        ({"cycles.rang": [50]}, {}, 'Did you mean "range"'),
        ({"growth.c.mean": [1e-13]}, {}, "the same at every hot spot"),
    ],
)
def test_a_bad_structure_is_refused_by_its_key(hot_spots, options, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.Structure(PART, hot_spots, **options)


@pytest.mark.parametrize(
    ("found", "message"),
    [
        ({"found": False, "hot_spots": ["4"]}, 'inspections.1.hot_spots: unknown hot spot "4"'),
        ({"found": False}, "inspections.1.hot_spots: this is missing"),
        ({"hot_spots": [1]}, "inspections.1: has no finding"),
    ],
)
def test_a_finding_must_name_its_hot_spots(found, message):
    with pytest.raises(rel.ModelError, match=message):
        rel.assess(rel.Structure(PART, 3), times=5, inspections=[rel.Inspection(1, pod=rel.ExponentialPOD(2), **found)])
