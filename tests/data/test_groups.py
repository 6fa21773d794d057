from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ermcli.data.dataset import Dataset, Variable
from ermcli.data.groups import Groups, is_sorted_by, sort_order, sorted_data
from ermcli.missing import MISSING, MISSING_BY_NAME

POOLS = [
    np.array([-127, 0, 3, 101, 127], dtype=np.int8),
    np.array([-2_147_483_647, 5, 70_000, 2_147_483_621], dtype=np.int32),
    np.array([-2.5, -0.0, 0.0, 0.1, 1e30, 2.0**127], dtype=np.float32),
    np.array([1, 2, 900], dtype=np.float32),
    np.array([-1e300, 0.1, 7, MISSING, MISSING_BY_NAME[".a"]]),
    np.array([-(2**62), 0, 2**62]),
    np.array([False, True]),
    np.array(["", "B", "a", "ab", "é"], dtype=object),
]


@st.composite
def key_sets(draw):
    rows = draw(st.integers(0, 40))
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    return [random.choice(POOLS[pool], rows) for pool in draw(st.lists(st.integers(0, 7), min_size=1, max_size=5))]


@given(key_sets(), st.lists(st.booleans(), min_size=5, max_size=5))
def test_order_is_that_of_pythons_stable_sort(keys, descending):
    descending = descending[: len(keys)]
    expected = list(range(len(keys[0])))
    for key, reverse in reversed(list(zip(keys, descending, strict=True))):
        expected.sort(key=key.tolist().__getitem__, reverse=reverse)
    assert sort_order(keys, descending).tolist() == expected


@given(key_sets(), st.booleans())
def test_groups_are_numbered_in_sorted_order(keys, presorted):
    if presorted:
        keys = [key[sort_order(keys)] for key in keys]
    rows = list(zip(*(key.tolist() for key in keys), strict=True))
    distinct = sorted(set(rows))
    groups = Groups.of(keys)
    assert groups.codes.tolist() == [distinct.index(row) for row in rows]
    assert groups.sizes.tolist() == [rows.count(row) for row in distinct]
    assert groups.firsts.tolist() == [rows.index(row) for row in distinct]
    assert groups.places.tolist() == [rows[:i].count(row) for i, row in enumerate(rows)]


@pytest.mark.parametrize(("values", "expected"), [([1, 2, 2], True), ([2, 1, 2], False)])
def test_a_sort_mark_is_checked_against_the_rows(values, expected):
    data = replace(Dataset.of([Variable.of("x", np.array(values, dtype=float))]), sorted_by=("x",))
    assert is_sorted_by(data, ["x"]) is expected
    assert sorted_data(data, ["x"])["x"].values.tolist() == [1, 2, 2]
