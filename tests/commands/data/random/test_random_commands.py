import numpy as np
import pytest
from numpy.testing import assert_allclose

from ermcli.data.random import Generator
from ermcli.data.random.variates import normals


def test_saved_state_repeats_the_draws(stata):
    stata("set seed 123\nlocal state = c(rngstate)")
    assert stata.value("runiform()") == 0.31320017867847072
    for line in ("set rngstate `state'", "set seed `state'"):
        stata(line)
        assert stata.value("runiform()") == 0.31320017867847072


def test_an_old_version_is_told_that_its_draws_differ(stata):
    assert "Stata 14 and later" in stata("version 12: set seed 1")


def test_drawnorm_fills_one_variable_after_another(stata):
    stata(r"drawnorm a b, n(5) seed(8) means(1 2) cov(4, 1 \ 1, 2) double")
    z = normals(Generator(8), 10).reshape(2, 5)
    expected = (np.linalg.cholesky([[4, 1], [1, 2]]) @ z).astype(np.float32) + np.array([[1.0], [2.0]])
    assert_allclose([stata.column("a"), stata.column("b")], expected, rtol=1e-15)


def test_corr2data_has_exactly_the_moments(stata):
    stata("matrix C = (1, .5, 1)\ncorr2data a b, n(20) corr(C) cstorage(lower) sds(2 3) double")
    assert_allclose(np.cov(stata.column("a"), stata.column("b")), [[4, 3], [3, 9]])


def test_sample_within_groups(stata):
    stata.load(g=np.repeat([1, 2], [10, 30]))
    assert stata("sample 50, by(g)") == "(20 observations deleted)\n"
    assert stata.column("g") == [1] * 5 + [2] * 15


def test_bsample_size_counts_within_strata_and_weights_count_the_draws(stata):
    stata.load(g=np.tile([2, 1, 2], 4), id=np.arange(12), w=np.zeros(12))
    stata("set seed 1\nbsample _N/2, strata(g) weight(w)")
    weights = stata.column("w")
    stata("set seed 1\nbsample _N/2, strata(g)")
    assert stata.column("g") == [1, 1, 2, 2, 2, 2]
    assert np.bincount(np.array(stata.column("id"), dtype=int), minlength=12).tolist() == weights


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("set seed 1.5", 198),
        ("set rngstate X12", 198),
        ("sample 101", 198),
        ("bsample 4", 498),
        ("bsample, idcluster(k)", 198),
        ("drawnorm x", 110),
        ("drawnorm a, n(9)", 4),
        (r"drawnorm a b, corr(1, 2 \ 2, 1) clear", 506),
        (r"drawnorm a b, cov(1, 0 \ .5, 1)", 505),
        ("drawnorm a b, means(1)", 503),
    ],
)
def test_refusals_keep_the_data_and_the_stream(stata, line, code):
    stata.load(x=[1, 2, 3])
    before = stata.session.data, stata.session.rng.state
    assert stata.fails(line).code == code
    assert (stata.session.data, stata.session.rng.state) == before


def test_generate_draws_row_by_row_and_only_where_selected(stata):
    stata("set seed 4\nset obs 4\ngenerate double x = rnormal(_n) + runiform() if _n != 2\nset seed 4")
    one_by_one = [None if row == 2 else stata.value(f"rnormal({row}) + runiform()") for row in range(1, 5)]
    assert stata.column("x") == one_by_one
