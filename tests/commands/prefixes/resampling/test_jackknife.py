import numpy as np
import pytest
from numpy.testing import assert_allclose


@pytest.fixture
def small(stata):
    stata.use("training")
    stata("set processors 1\nkeep in 1/50\ngenerate row = _n")
    return stata


def by_hand(stata, command, variable, values):
    rows = []
    for value in values:
        stata(f"quietly {command.format(f'if {variable} != {value}')}")
        rows.append(stata.session.estimates.b)
    return np.cov(np.transpose(rows), ddof=0) * (len(rows) - 1)


@pytest.mark.parametrize(
    "command",
    ["eprobit works age {},", "ivregress 2sls age (school = parent_school) {},", "regress age school [pw=weight] {},"],
)
def test_variance_is_that_of_fits_that_leave_one_out(small, command):
    small(command.format("") + " vce(jackknife)")
    V = small.session.estimates.V
    assert (small.value("e(df_r)"), small.value("e(N_reps)")) == (49, 50)
    assert small.value("e(F)") == pytest.approx(small.session.estimates.b[0] ** 2 / V[0, 0])
    assert_allclose(V, by_hand(small, command, "row", range(1, 51)), rtol=1e-5)


@pytest.mark.parametrize("command", ["xtprobit healthy insured {}", "xtreg fitness L.premium {}, fe"])
def test_panels_are_left_out_whole(stata, command):
    stata.use("patients")
    stata(f"set processors 1\nkeep if id <= 25\nxtset id year\njackknife: {command.format('')}")
    assert_allclose(stata.session.estimates.V, by_hand(stata, command, "id", range(1, 26)), rtol=1e-3)
    assert "not nested" in stata.fails(f"jackknife, cluster(year): {command.format('')}").message


def test_a_row_left_out_still_serves_as_a_lag(small):
    command = "ivregress 2sls age (school = L.school parent_school) {}"
    small(f"tsset row\njackknife: {command.format('')}")
    assert_allclose(small.session.estimates.V, by_hand(small, command, "row", range(2, 51)), rtol=1e-8)


@pytest.mark.parametrize("line", ["jackknife: probit works age", "jackknife r(sd): summarize age"])
def test_frequencies_equal_repeated_rows(small, line):
    small(f"generate copies = 1 + mod(row, 3)\n{line} [fweight = copies]")
    weighted, df = small.session.estimates.V, small.value("e(df_r)")
    small(f"expand copies\n{line}")
    assert df == small.value("e(df_r)") == small.session.data.n_rows - 1
    assert_allclose(weighted, small.session.estimates.V, rtol=1e-5)


def test_the_pseudovalues_of_a_mean_are_the_values_used(small):
    small("jackknife m=r(mean), keep: summarize lwage")
    values = np.array(small.column("lwage"), dtype=float)
    assert_allclose(np.array(small.column("m"), dtype=float), values, rtol=1e-10)
    n = np.count_nonzero(~np.isnan(values))
    assert small.value("e(df_r)") == n - 1 < 49
    assert small.value("_se[m]") == pytest.approx(np.nanstd(values, ddof=1) / np.sqrt(n))
    assert small.fails("jackknife m=r(mean), keep: summarize lwage").code == 110


def test_mse_centres_on_the_observed_value(small):
    small("jackknife top=r(max), mse: summarize distance")
    second, first = sorted(small.column("distance"))[-2:]
    assert small.value("_se[top]") == pytest.approx((first - second) * np.sqrt(49 / 50))


def test_only_the_observations_that_the_command_used_are_counted(small):
    small("replace age = . in 1/5\njackknife r(mean): summarize age")
    assert small.value("e(N)") == small.value("e(N_reps)") == 45
    small("generate twice = 2\njackknife r(mean): summarize age [fweight = twice]")
    assert small.value("e(N)") == 90
