import numpy as np
import pytest


def test_range_lengthens_the_data(stata):
    stata("range t 0 2*1 5")
    assert stata.column("t") == [0, 0.5, 1, 1.5, 2]
    assert stata.fails("range u 0 1 1").code == 198


def test_cumul_within_groups_and_with_ties(stata):
    stata.load(g=[1, 1, 1, 1, 2, 2], x=[3, 1, 3, None, 9, 2])
    stata("bysort g: cumul x, gen(count) freq\ncumul x, gen(share) equal")
    assert stata.column("count") == [2, 1, 3, None, 2, 1]
    assert stata.column("share") == pytest.approx([0.8, 0.2, 0.8, None, 1, 0.4])


def test_ipolate(stata):
    stata.load(g=[1, 1, 1, 1, 2], x=[0, 1, 4, 6, 1], y=[2, None, 10, None, None])
    stata("ipolate y x, by(g) gen(inner)\nipolate y x, by(g) gen(outer) epolate")
    assert stata.column("inner") == [2, 4, 10, None, None]
    assert stata.column("outer") == [2, 4, 10, 14, None]


def test_separate(stata):
    stata.load(g=[0, 2, None], x=[5, 6, 7])
    stata("separate x, by(g)")
    assert (stata.column("x0"), stata.column("x2")) == ([5, None, None], [None, 6, None])


def test_winsor2_uses_summarizes_percentiles(stata):
    values = np.random.default_rng(3).standard_t(2, 200)
    stata.load(x=[*values, None])
    stata("winsor2 x, cuts(5 95)\nwinsor2 x, cuts(5 95) trim")
    low, high = np.percentile(values, [5, 95], method="averaged_inverted_cdf")
    assert stata.column("x_w") == pytest.approx([*np.clip(values, low, high), None])
    assert stata.column("x_tr") == [*(x if low <= x <= high else None for x in values), None]


def test_egen_xtile_is_xtile_within_each_group(stata):
    random = np.random.default_rng(4)
    stata.load(g=random.integers(0, 2, 50), x=random.integers(0, 9, 50))
    stata("egen both = xtile(x), by(g) nq(4)\nxtile one = x if g == 1, nq(4)\nassert both == one if g == 1")
    assert set(stata.column("both")) == {1, 2, 3, 4}


def test_insobs_and_the_count_of_dropped_rows(stata):
    stata.load(x=[1, 2, 3])
    stata("insobs 2, before(2)")
    assert stata.column("x") == [1, None, None, 2, 3]
    stata("summarize x\ndrop if missing(x)")
    assert (stata.value("r(N_drop)"), stata.value("r(mean)")) == (2, 2)
