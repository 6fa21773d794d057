import numpy as np
import pytest

from ermcli.model.collinearity import redundant_columns

SHARES = """
clear
set seed 1
set obs 850
generate double a = .5 + rnormal()*.04
generate double b = .01 + runiform()*.013
generate float large = a
generate float rest = 1 - a - b
generate float small = b
generate x = rnormal()
generate z = rnormal()
generate id = ceil(_n/5)
generate t = mod(_n - 1, 5)
xtset id t
generate w = z + rnormal()
generate y = x + a + w + sin(id) + rnormal()
generate d = y > .5
generate s = z + rnormal() > -.5
"""


def redundant(*columns):
    n = len(columns[0])
    return redundant_columns([np.ones(n)], columns, np.ones(n, dtype=bool))


def shares(n, least, spread=0.04):
    rng = np.random.default_rng(n)
    large, small = 0.5 + spread * rng.standard_normal(n), least * (1 + rng.random(n))
    return [share.astype(np.float32) for share in (large, 1 - large - small, small)]


@pytest.mark.parametrize("n", [12, 850, 20_000])
@pytest.mark.parametrize("least", [0.1, 0.01, 1e-5])
@pytest.mark.parametrize("spread", [0.04, 0.004])
def test_the_last_of_float_shares_that_sum_to_one_is_redundant(n, least, spread):
    large, rest, small = shares(n, least, spread)
    assert redundant(large, rest, small) == [2]
    assert redundant(small.astype(float), rest.astype(float), large.astype(float)) == [2]


def test_products_of_float_shares_inherit_their_rounding():
    x = np.random.default_rng(0).standard_normal(850)
    assert redundant(x, *(share * x for share in shares(850, 0.01))) == [3]


def test_shares_that_leave_a_little_out_are_kept():
    large, rest, small = shares(850, 0.01)
    assert redundant(large, rest, small - np.float32(1e-5) * np.random.default_rng(0).random(850, np.float32)) == []


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(("years", "periods"), [(3, 1), (21, 1), (2, 4), (3, 12)])
def test_a_year_and_its_square_are_kept(dtype, years, periods):
    year = np.tile(2000 + np.arange(years * periods) / periods, 10).astype(dtype)
    assert redundant(year, year * year) == []
    assert redundant(year, year.astype(float) ** 2) == []


def test_a_cubic_in_years_and_large_means_are_kept():
    year = np.arange(1990.0, 2011.0)
    assert redundant(year, year**2, year**3) == []
    x, z = np.random.default_rng(0).standard_normal((2, 500))
    assert redundant(1e9 + x, 1e9 + z) == []
    assert redundant(np.float32(1e6 + x), np.float32(1e6 + x + z / 5)) == []


@pytest.mark.parametrize(
    "command",
    [
        "regress y x {}",
        "probit d x {}",
        "eregress y x {}, endogenous(w = z x)",
        "eprobit d x, select(s = z {})",
        "heckman y x {}, select(s = z x) twostep",
        "ivregress 2sls y x {} (w = z)",
        "ivregress 2sls y x (w = z {})",
        "xtreg y x {}, fe",
        "xteregress y x {}",
        "regress y x D.({})",
        "regress y x LD2.({})",
    ],
)
def test_estimators_omit_the_last_share(stata, command):
    stata(SHARES + command.format("large rest"))
    expected = stata.value("_b[x]"), stata.value("_se[x]")
    assert "small omitted because of collinearity" in stata(command.format("large rest small"))
    assert (stata.value("_b[x]"), stata.value("_se[x]")) == pytest.approx(expected, rel=1e-6)


def test_fixed_effects_absorb_float_shares_that_sum_to_a_total_for_each_panel(stata):
    stata(SHARES + "replace rest = 1 + sin(id)/4 - a - b")
    assert "small omitted because of collinearity" in stata("xtreg y x large rest small, fe")


def test_rmcoll_marks_the_last_share(stata):
    assert "large rest o.small" in stata(SHARES + "_rmcoll large rest small\ndisplay r(varlist)")
    assert "D.large D.rest oD.small" in stata("_rmcoll D.(large rest small)\ndisplay r(varlist)")
